package syntax

import (
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/diag"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
)

// Block is the clauses between a pair of braces.
type Block struct {
	diag.Span   // of the opening brace
	Bindings    []*Binding
	Traversals  []*Traversal
	Definitions []*Definition
	Optionals   []*Block
	Conditions  []Expr
	Through     []Word // the variables after `through`, which belongs in a path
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
	// Route has, for each edge of a sequence, the choices for it.
	Route [][]Edge
	// Plain says that the route is one name, or one between < and >, with no parentheses.
	Plain bool
	Hops  *Bounds
}

// Edge is the name of an edge type, or "*".
type Edge struct {
	Word
	Undirected bool
}

// Definition is `let $var = x`, `for $var in x` or `$var = mode(x) { block }`.
type Definition struct {
	Word  Word // let, for, or the mode of a path
	Var   Word
	X     Expr
	Block *Block
}

func (p *queryParser) block() *Block {
	defer p.enclose(false)()
	aliases := p.aliases
	p.aliases = nil
	defer func() { p.aliases = aliases }()
	b := Block{Span: p.tok.Span}
	p.expect("{")
	for n := 0; n == 0 || !p.accept("}"); n++ {
		p.room(n, "clauses in one block")
		switch next := p.peek(1); {
		case p.is("}"):
			p.unexpected("a binding, a traversal or a condition")
		case p.is(",", ";"):
			p.src.Fail(p.tok.Span, "", "clauses are separated by white space alone; remove the '%s'", p.tok.text)
		case p.tok.kind == variableToken && next.text == ":":
			b.Bindings = append(b.Bindings, p.binding())
		case p.is("let", "for") && next.kind == variableToken:
			b.Definitions = append(b.Definitions, p.definition())
		case p.is("optional") && next.text == "{":
			p.next()
			b.Optionals = append(b.Optionals, p.block())
		case p.is("through") && next.kind == variableToken:
			p.next()
			b.Through = append(b.Through, p.node())
		case p.tok.kind == variableToken && next.text == "=" && slices.Contains(ir.PathModes, p.peek(2).text):
			b.Definitions = append(b.Definitions, p.path())
		case p.atTraversal():
			b.Traversals = append(b.Traversals, p.traversal())
		default:
			b.Conditions = append(b.Conditions, p.expression())
			continue
		}
		if p.is("and", "or") {
			p.src.Fail(p.tok.Span, "", "'%s' joins conditions; put a binding or a traversal in exists { } to use it as one", p.tok.text)
		}
	}
	return &b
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
	delete(p.values, w.Text)
	return w
}

func (p *queryParser) field() Field {
	name := p.property()
	p.expect(":")
	return Field{name, p.expression()}
}

func (p *queryParser) definition() *Definition {
	d := &Definition{Word: p.next(), Var: p.next()}
	p.values[d.Var.Text] = true
	if d.Word.Text == "let" {
		p.expect("=")
	} else {
		p.expect("in")
	}
	d.X = p.expression()
	return d
}

func (p *queryParser) path() *Definition {
	d := &Definition{Var: p.next()}
	p.expect("=")
	if d.Word = p.next(); d.Word.Text == ir.PathModes[ir.Cheapest] {
		p.expect("(")
		d.X = p.inner(")")
	}
	d.Block = p.block()
	return d
}

// atTraversal tells a traversal from a condition that starts with a variable.
// An edge may be named like an operator, so `$a in $b` is a traversal unless a
// value takes part.
func (p *queryParser) atTraversal() bool {
	if p.tok.kind != variableToken {
		return false
	}
	second, third, fourth := p.peek(1), p.peek(2), p.peek(3)
	isValue := p.values[p.tok.text]
	switch {
	case second.kind == variableToken:
		return third.text == ":" && fourth.kind != typeToken
	case second.text == "<", second.text == "(":
		return p.atRoute(second)
	case second.kind != wordToken && second.kind != typeToken, second.text == "not":
		return false
	case third.text == "{":
		return !isValue || fourth.kind == numberToken && p.peek(4).text == ","
	}
	switch second.text {
	case "and", "or", "in", "is", "contains", "starts_with", "ends_with":
		return third.kind == variableToken && fourth.text != "." && !isValue && !p.values[third.text]
	case "let", "for":
		return third.kind == variableToken && fourth.text != "=" && fourth.text != "in"
	}
	return !isValue || third.kind == variableToken
}

// atRoute reports whether an opening < or ( is closed with only the parts of a route between.
func (p *queryParser) atRoute(t token) bool {
	for depth := 0; ; t = lex(p.src.Text, t.End) {
		switch t.text {
		case "<", "(":
			depth++
		case ">", ")":
			if depth--; depth == 0 {
				return true
			}
		case "true", "false", "null":
			if p.values[p.tok.text] {
				return false
			}
		default:
			if t.kind != wordToken && t.kind != typeToken && t.text != "|" && t.text != "*" {
				return false
			}
		}
	}
}

func (p *queryParser) traversal() *Traversal {
	t := &Traversal{Left: p.node()}
	if p.tok.kind == variableToken {
		t.Var = p.next()
		p.expect(":")
	}
	t.Plain = !p.is("(", "*") && (!p.is("<") || p.peek(1).text != "*" && p.peek(2).text == ">")
	if p.accept("(") {
		for more := true; more; more = !p.accept(")") {
			p.room(len(t.Route), "edges in one sequence")
			start, choices := p.tok.Start, p.choice()
			if p.is("|") {
				choices = p.moreChoices(choices)
				if t.Route != nil || !p.is(")") {
					p.src.Fail(p.from(start), "", "a choice within a sequence needs parentheses of its own")
				}
			}
			t.Route = append(t.Route, choices)
		}
	} else {
		t.Route = [][]Edge{p.choice()}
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

// alternatives parses `a | b | ...`.
func (p *queryParser) alternatives() []Edge { return p.moreChoices(p.choice()) }

func (p *queryParser) moreChoices(edges []Edge) []Edge {
	for p.accept("|") {
		p.room(len(edges), "edges in one choice")
		edges = append(edges, p.choice()...)
	}
	return edges
}

// choice parses a name or *, or alternatives between parentheses or between < and >.
func (p *queryParser) choice() []Edge {
	defer p.nest()()
	switch name := p.tok.text; {
	case p.accept("("):
		edges := p.alternatives()
		p.expect(")")
		return edges
	case p.accept("<"):
		edges := p.alternatives()
		p.expect(">")
		for i := range edges {
			edges[i].Undirected = true
		}
		return edges
	case p.is("*"):
		return []Edge{{Word: p.next()}}
	case p.tok.kind == typeToken:
		p.src.Fail(p.tok.Span, "", "a traversal starts an edge's name in lower case: %s", strings.ToLower(name[:1])+name[1:])
	}
	return []Edge{{Word: p.name("an edge name")}}
}
