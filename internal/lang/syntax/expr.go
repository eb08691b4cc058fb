package syntax

import "github.com/omnigraph-go/omnigraph/internal/lang/diag"

// Expr is an expression: one of the pointer types in this file.
type Expr interface{ At() diag.Span }

type (
	// Number is a number as written.
	Number struct{ Word }
	// String is a string, unescaped.
	String struct{ Word }
	// Bool is true or false.
	Bool struct{ Word }
	// Variable is a parameter, a node or an edge.
	Variable struct{ Word }
	// Name is a bare word: an alias, null, or in a mutation a property.
	Name struct{ Word }

	// List is `[item, ...]`.
	List struct {
		diag.Span
		Items []Expr
	}

	// Access is `$var.property`.
	Access struct {
		diag.Span
		Var, Property Word
	}

	// Call is `function(argument, ...)`, date() and datetime() included.
	Call struct {
		diag.Span
		Func     Word
		Distinct bool
		Args     []Expr
	}

	// Binary is a comparison, or `in`, `contains` or `starts_with`.
	Binary struct {
		diag.Span
		Op          Word
		Left, Right Expr
	}

	// Logical is two or more terms joined by "and" or by "or".
	Logical struct {
		diag.Span
		Op    string
		Terms []Expr
	}

	// Not is `not x`, and the negative half of `not { }`, `not in` and `is not null`.
	Not struct {
		diag.Span
		X Expr
	}

	// IsNull is `x is null`.
	IsNull struct {
		diag.Span
		X Expr
	}

	// Nested is `exists { }` or `count { }`. Its Span is that of the word.
	Nested struct {
		diag.Span
		Count bool
		Block *Block
	}
)

// condition parses an expression with operators. From loosest to tightest they
// are or, and, not, and the comparisons.
func (p *queryParser) condition() Expr {
	return p.logical("or", func() Expr { return p.logical("and", p.negation) })
}

func (p *queryParser) logical(op string, term func() Expr) Expr {
	start := p.tok.Start
	terms := []Expr{term()}
	for p.accept(op) {
		terms = append(terms, term())
	}
	if len(terms) == 1 {
		return terms[0]
	}
	return &Logical{p.from(start), op, terms}
}

func isComparison(text string) bool {
	switch text {
	case "=", "!=", "<", "<=", ">", ">=":
		return true
	}
	return false
}

func (p *queryParser) negation() Expr {
	if !p.is("not") || isComparison(p.peek(1).text) { // `where not = 1` tests a property
		return p.comparison()
	}
	word := p.next()
	if p.is("{") {
		return &Not{word.Span, &Nested{Span: word.Span, Block: p.block()}}
	}
	defer p.nest()()
	x := p.negation()
	return &Not{p.from(word.Start), x}
}

func (p *queryParser) comparison() Expr {
	start := p.tok.Start
	if p.accept("(") {
		defer p.nest()()
		inner := p.condition()
		p.expect(")")
		return inner
	}
	e, negated := p.operand(), false
	switch {
	case p.accept("is"):
		negated = p.accept("not")
		p.expect("null")
		e = &IsNull{p.from(start), e}
	case p.is("not") && p.peek(1).text == "in":
		negated = p.accept("not")
		fallthrough
	case isComparison(p.tok.text), p.is("in", "contains", "starts_with"):
		op := p.next()
		if p.is("=", ">") {
			p.src.Fail(p.tok.Span, "", "the comparisons are =, !=, <, <=, > and >=")
		}
		right := p.operand()
		e = &Binary{p.from(start), op, e, right}
	}
	if negated {
		return &Not{e.At(), e}
	}
	return e
}

func (p *queryParser) operand() Expr {
	switch start := p.tok.Start; {
	case p.tok.kind == numberToken:
		return &Number{p.next()}
	case p.tok.kind == stringToken:
		return &String{p.text()}
	case p.is("true", "false"):
		return &Bool{p.next()}
	case p.tok.kind == variableToken:
		v := p.next()
		if !p.accept(".") {
			return &Variable{v}
		}
		property := p.property()
		return &Access{p.from(start), v, property}
	case p.accept("["):
		items := p.operands("]")
		return &List{p.from(start), items}
	case p.tok.kind != wordToken && !p.is("@"):
		p.unexpected("a value, such as $x.name, $param or a literal")
	case p.tok.kind == wordToken && p.peek(1).text == "(":
		call := &Call{Func: p.next()}
		p.expect("(")
		call.Distinct = p.is("distinct") && p.peek(1).text != ")" && p.accept("distinct")
		call.Args = p.operands(")")
		call.Span = p.from(start)
		return call
	case p.is("exists", "count") && p.peek(1).text == "{":
		word := p.next()
		return &Nested{word.Span, word.Text == "count", p.block()}
	}
	return &Name{p.property()}
}

func (p *queryParser) operands(closing string) []Expr {
	defer p.nest()()
	var all []Expr
	p.list(closing, func() { all = append(all, p.operand()) })
	return all
}

// property takes a property name, or a system column with its @.
func (p *queryParser) property() Word {
	start := p.tok.Start
	if !p.accept("@") {
		return p.name("a property name")
	}
	name := p.take(wordToken, "id, src or dst")
	return Word{p.from(start), "@" + name.Text}
}
