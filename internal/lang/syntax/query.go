package syntax

import (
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

	Reads      []*Read // more than one in a union
	Statements []*Statement
}

// Param is `$name: Type`, or `name: Type` in the type of an object.
type Param struct {
	Name Word
	Type Type
}

// Read is a run of stages, of which the last has a return.
type Read struct {
	Union  Word // the word before it, unless it is the first
	All    bool
	Stages []*Stage
}

// Stage is a match, a with or return, or the one and then the other.
type Stage struct {
	Match  *Block
	Output *Output
}

// Output is a with or a return, and what follows it.
type Output struct {
	Word          Word
	Distinct      bool
	Columns       []Projection
	Order         []Ordering
	Offset, Limit Expr
}

// Projection is `expr as alias`.
type Projection struct {
	diag.Span // of the expression, with any parentheses round it
	Expr      Expr
	Alias     Word // without a $, and with no Text when there is none
}

// Ordering is a sort key.
type Ordering struct {
	Expr      Expr
	Direction string // "asc", "desc" or ""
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
	// values are the current query's parameters and the variables that let, for and
	// as give values to, less those that have since been used as nodes; see atTraversal.
	values map[string]bool
	// aliases are those of the with or return being parsed; see atOperator.
	aliases map[string]bool
	// enclosed is set inside parentheses and brackets, where commas part the values.
	enclosed bool
}

func (p *queryParser) query() *Query {
	p.expect("query")
	q := &Query{Name: p.name("a query name")}
	p.values = map[string]bool{}
	p.expect("(")
	p.list(")", func() {
		name := p.take(variableToken, "a parameter such as $name: String")
		p.expect(":")
		q.Params = append(q.Params, Param{name, p.paramType()})
		p.values[name.Text] = true
	})
	for p.accept("@") {
		p.annotation(q)
	}
	p.expect("{")
	p.noteValues()
	stages := p.stages()
	if p.is("return") {
		p.reads(q, stages)
	} else {
		p.mutation(q, stages)
	}
	return q
}

// paramType parses a schema's type, an object, or a list of objects.
func (p *queryParser) paramType() Type {
	if !p.is("{") && (!p.is("[") || p.peek(1).text != "{") {
		return p.typeRef()
	}
	defer p.nest()()
	start := p.tok.Start
	t := Type{List: p.accept("[")}
	p.expect("{")
	for more := true; more; more = !p.accept("}") {
		p.room(len(t.Fields), "fields in one object")
		name := p.name("a field name")
		p.expect(":")
		t.Fields = append(t.Fields, Param{name, p.paramType()})
		p.accept(",")
	}
	if t.List {
		p.expect("]")
	}
	t.Nullable = p.accept("?")
	t.Span = p.from(start)
	return t
}

// noteValues looks through the query's body for the variables of let and for, since
// a clause may use one that a later clause defines.
func (p *queryParser) noteValues() {
	var last [2]token
	for t, depth := p.tok, 1; depth > 0 && t.kind != endToken && t.kind != unclosedToken; t = lex(p.src.Text, t.End) {
		switch {
		case t.text == "{":
			depth++
		case t.text == "}":
			depth--
		case last[1].kind == variableToken && (last[0].text == "let" && t.text == "=" || last[0].text == "for" && t.text == "in"):
			p.values[last[1].text] = true
		}
		last = [2]token{last[1], t}
	}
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

// stages parses any matches and withs.
func (p *queryParser) stages() (all []*Stage) {
	for p.is("match", "with") {
		p.room(len(all), "stages")
		s := &Stage{}
		if p.accept("match") {
			s.Match = p.block()
		}
		if p.is("with") {
			s.Output = p.output()
		}
		all = append(all, s)
	}
	return all
}

// returning ends some stages with the return that stands here.
func (p *queryParser) returning(stages []*Stage) []*Stage {
	if !p.is("return") {
		p.unexpected("'return'", "return", "match", "with")
	}
	if len(stages) == 0 || stages[len(stages)-1].Output != nil {
		stages = append(stages, &Stage{})
	}
	stages[len(stages)-1].Output = p.output()
	return stages
}

func (p *queryParser) reads(q *Query, stages []*Stage) {
	q.Reads = []*Read{{Stages: p.returning(stages)}}
	for p.is("union") {
		p.room(len(q.Reads), "queries in a union")
		r := &Read{Union: p.next(), All: p.accept("all")}
		r.Stages = p.returning(p.stages())
		q.Reads = append(q.Reads, r)
	}
	if !p.accept("}") {
		p.unexpected("'}' after return, order, offset and limit, in that order", "order", "offset", "limit", "union")
	}
}

func (p *queryParser) output() *Output {
	out := &Output{Word: p.next(), Distinct: p.accept("distinct")}
	p.aliases = map[string]bool{}
	defer func() { p.aliases = nil }()
	p.expect("{")
	out.Distinct = out.Distinct || p.accept("distinct")
	for more := true; more; more = !p.accept("}") {
		p.room(len(out.Columns), "result columns")
		out.Columns = append(out.Columns, p.projection())
		p.accept(",")
	}
	if p.is("order") {
		out.Order = p.order()
	}
	p.aliases = nil
	for {
		switch {
		case out.Offset == nil && p.accept("offset"):
			out.Offset = p.amount()
		case out.Limit == nil && p.accept("limit"):
			out.Limit = p.amount()
		default:
			return out
		}
	}
}

func (p *queryParser) projection() Projection {
	start := p.tok.Start
	column := Projection{Expr: p.expression()}
	column.Span = p.from(start)
	if !p.accept("as") {
		return column
	}
	if p.tok.kind == variableToken {
		column.Alias = p.next()
		column.Alias.Text = column.Alias.Text[1:]
	} else {
		column.Alias = p.name("an alias")
	}
	p.aliases[column.Alias.Text], p.values["$"+column.Alias.Text] = true, true
	return column
}

// amount parses what follows offset or limit.
func (p *queryParser) amount() Expr {
	if p.tok.kind != numberToken && p.tok.kind != variableToken && !p.is("(") && p.peek(1).text != "(" {
		p.unexpected("a number or a parameter")
	}
	return p.sum()
}

func (p *queryParser) order() (keys []Ordering) {
	p.expect("order")
	p.expect("{")
	if p.is("}") {
		p.unexpected("a sort key")
	}
	p.list("}", func() {
		p.room(len(keys), "sort keys")
		key := Ordering{Expr: p.expression()}
		if p.is("asc", "desc") {
			key.Direction = p.next().Text
		} else if !p.is(",", "}") {
			p.unexpected("'asc', 'desc', ',' or '}'", "asc", "desc")
		}
		keys = append(keys, key)
	})
	return keys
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
