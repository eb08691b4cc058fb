package syntax

import (
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/diag"
)

const (
	// MaxDepth is how deeply blocks, parentheses, calls and `not` may nest.
	MaxDepth = 64
	// MaxClauses is how many clauses a block may hold, and how many columns a
	// query may return or sort by.
	MaxClauses = 1024
)

// Query is a query declaration: a mutation if it has Statements, else a read.
type Query struct {
	Name        Word
	Params      []Param
	Description string
	Instruction string

	Match    *Block
	Distinct bool
	Return   []Projection
	Order    []Ordering
	Limit    Expr

	Statements []*Statement
}

// Param is `$name: Type`.
type Param struct {
	Name Word
	Type Type
}

// Block is the clauses between a pair of braces.
type Block struct {
	Bindings   []*Binding
	Traversals []*Traversal
	Conditions []Expr
}

// Binding is `$var: Type { field: value, ... }`.
type Binding struct {
	Var, Type Word
	Fields    []Field
}

// Field is `name: value`. The name may be "@id", "@src" or "@dst".
type Field struct {
	Name  Word
	Value Expr
}

// Traversal is `$left $var:edge{min,max} $right`.
type Traversal struct {
	Left, Right Word
	Var         Word // no Text when the edge is not bound
	Edge        Word
	Undirected  bool
	Hops        *Bounds
}

// Projection is `expr as alias`.
type Projection struct {
	Expr  Expr
	Alias Word // no Text when there is none
}

// Ordering is a sort key.
type Ordering struct {
	Expr      Expr
	Direction string // "asc", "desc" or ""
}

// Statement is an insert, an update or a delete.
type Statement struct {
	Verb, Type Word
	Fields     []Field
	Where      Expr
}

// ParseQueries parses a .gq file.
func ParseQueries(src *diag.Source) (queries []*Query, err error) {
	defer diag.Catch(&err)
	p := queryParser{parser: newParser(src)}
	for p.tok.kind != endToken {
		queries = append(queries, p.query())
	}
	return queries, nil
}

type queryParser struct {
	parser
	depth int
	// params are the current query's parameters, less those whose names have
	// since been given to nodes; see atTraversal.
	params map[string]bool
}

func (p *queryParser) query() *Query {
	p.expect("query")
	q := &Query{Name: p.name("a query name")}
	p.params = map[string]bool{}
	p.expect("(")
	p.list(")", func() {
		name := p.take(variableToken, "a parameter such as $name: String")
		p.expect(":")
		q.Params = append(q.Params, Param{name, p.typeRef()})
		p.params[name.Text] = true
	})
	for p.accept("@") {
		p.annotation(q)
	}
	p.expect("{")
	if p.accept("match") {
		p.read(q)
	} else {
		p.mutation(q)
	}
	return q
}

// list parses items separated by commas, and the closing symbol.
func (p *queryParser) list(closing string, item func()) {
	for !p.accept(closing) {
		item()
		if !p.accept(",") && !p.is(closing) {
			p.unexpected("',' or '" + closing + "'")
		}
	}
}

func (p *queryParser) annotation(q *Query) {
	target := &q.Description
	if p.is("instruction") {
		target = &q.Instruction
	} else if !p.is("description") {
		p.unexpected("@description or @instruction", "description", "instruction")
	}
	if name := p.next(); *target != "" {
		p.src.Fail(name.Span, "", "query %s has @%s twice", q.Name.Text, name.Text)
	}
	p.expect("(")
	*target = p.text().Text
	p.expect(")")
}

func (p *queryParser) read(q *Query) {
	q.Match = p.block()
	p.expect("return")
	q.Distinct = p.accept("distinct")
	p.expect("{")
	q.Distinct = q.Distinct || p.accept("distinct")
	for more := true; more; more = !p.accept("}") {
		p.room(len(q.Return), "result columns")
		projection := Projection{Expr: p.operand()}
		if p.accept("as") {
			projection.Alias = p.name("an alias")
		}
		q.Return = append(q.Return, projection)
		p.accept(",")
	}
	if p.accept("order") {
		p.expect("{")
		if p.is("}") {
			p.unexpected("a sort key")
		}
		p.list("}", func() {
			p.room(len(q.Order), "sort keys")
			key := Ordering{Expr: p.operand()}
			if p.is("asc", "desc") {
				key.Direction = p.next().Text
			} else if !p.is(",", "}") {
				p.unexpected("'asc', 'desc', ',' or '}'", "asc", "desc")
			}
			q.Order = append(q.Order, key)
		})
	}
	if p.accept("limit") {
		if p.tok.kind != numberToken && p.tok.kind != variableToken {
			p.unexpected("a number or a parameter")
		}
		q.Limit = p.operand()
	}
	if !p.accept("}") {
		p.unexpected("'}' after return, order and limit, in that order", "order", "limit")
	}
}

func (p *queryParser) block() *Block {
	defer p.nest()()
	var b Block
	p.expect("{")
	for n := 0; n == 0 || !p.accept("}"); n++ {
		p.room(n, "clauses in one block")
		switch {
		case p.is("}"):
			p.unexpected("a binding, a traversal or a condition")
		case p.is(",", ";"):
			p.src.Fail(p.tok.Span, "", "clauses are separated by white space alone; remove the '%s'", p.tok.text)
		case p.tok.kind == variableToken && p.peek(1).text == ":":
			b.Bindings = append(b.Bindings, p.binding())
		case p.atTraversal():
			b.Traversals = append(b.Traversals, p.traversal())
		default:
			b.Conditions = append(b.Conditions, p.condition())
			continue
		}
		if p.is("and", "or") {
			p.src.Fail(p.tok.Span, "", "'%s' joins conditions; put a binding or a traversal in exists { } to use it as one", p.tok.text)
		}
	}
	return &b
}

// room fails if a list that has n items may have no more.
func (p *queryParser) room(n int, what string) {
	if n == MaxClauses {
		p.src.Fail(p.tok.Span, "", "a query may have at most %d %s", MaxClauses, what)
	}
}

// nest counts one level of nesting until the function it returns is called.
func (p *queryParser) nest() func() {
	if p.depth++; p.depth > MaxDepth {
		p.src.Fail(p.tok.Span, "", "a query may nest at most %d levels deep", MaxDepth)
	}
	return func() { p.depth-- }
}

func (p *queryParser) binding() *Binding {
	b := &Binding{Var: p.node()}
	p.expect(":")
	b.Type = p.typeName()
	if p.accept("{") {
		p.list("}", func() { b.Fields = append(b.Fields, p.field()) })
	}
	return b
}

func (p *queryParser) node() Word {
	w := p.take(variableToken, "a variable such as $x")
	delete(p.params, w.Text)
	return w
}

func (p *queryParser) field() Field {
	name := p.property()
	p.expect(":")
	return Field{name, p.operand()}
}

// atTraversal tells a traversal from a condition that starts with a variable.
// An edge may be named like an operator, so `$a in $b` is a traversal unless a
// parameter takes part.
func (p *queryParser) atTraversal() bool {
	if p.tok.kind != variableToken {
		return false
	}
	second, third := p.peek(1), p.peek(2)
	switch {
	case second.kind == variableToken:
		return third.text == ":" && p.peek(3).kind != typeToken
	case second.text == "<":
		return (third.kind == wordToken || third.kind == typeToken) && p.peek(3).text == ">"
	case second.kind != wordToken && second.kind != typeToken, second.text == "not":
		return false
	}
	switch second.text {
	case "and", "or", "in", "is", "contains", "starts_with":
		return third.text == "{" || third.kind == variableToken && p.peek(3).text != "." && !p.params[p.tok.text] && !p.params[third.text]
	}
	return !p.params[p.tok.text] || third.kind == variableToken
}

func (p *queryParser) traversal() *Traversal {
	t := &Traversal{Left: p.node()}
	if p.tok.kind == variableToken {
		t.Var = p.next()
		p.expect(":")
	}
	t.Undirected = p.accept("<")
	if name := p.tok.text; p.tok.kind == typeToken {
		p.src.Fail(p.tok.Span, "", "a traversal starts an edge's name in lower case: %s", strings.ToLower(name[:1])+name[1:])
	}
	t.Edge = p.name("an edge name")
	if t.Undirected {
		p.expect(">")
	}
	if start := p.tok.Start; p.accept("{") {
		t.Hops = &Bounds{Min: p.count("the least number of hops")}
		p.expect(",")
		if !p.is("}") {
			t.Hops.Max = p.count("the greatest number of hops")
		}
		p.expect("}")
		t.Hops.Span = p.from(start)
	}
	t.Right = p.node()
	return t
}

func (p *queryParser) mutation(q *Query) {
	if !p.is("insert", "update", "delete") {
		p.unexpected("'match', 'insert', 'update' or 'delete'", "match", "insert", "update", "delete")
	}
	for p.is("insert", "update", "delete") {
		s := &Statement{Verb: p.next(), Type: p.typeName()}
		if s.Verb.Text == "update" {
			p.expect("set")
		}
		if s.Verb.Text != "delete" {
			p.expect("{")
			for more := true; more; more = !p.accept("}") {
				s.Fields = append(s.Fields, p.field())
				p.accept(",")
			}
		}
		if s.Verb.Text != "insert" {
			p.expect("where")
			s.Where = p.condition()
		}
		q.Statements = append(q.Statements, s)
	}
	if !p.accept("}") {
		p.unexpected("'insert', 'update', 'delete' or '}'", "insert", "update", "delete")
	}
}
