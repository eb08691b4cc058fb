package syntax

import (
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lang/diag"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
)

// Expr is an expression: one of the pointer types in this file.
type Expr interface{ At() diag.Span }

type (
	// Number is a number as written.
	Number struct{ Word }
	// String is a string, unescaped.
	String struct{ Word }
	// Bool is true or false.
	Bool struct{ Word }
	// Variable is a parameter or a variable.
	Variable struct{ Word }
	// Name is a bare word: an alias, null, or in a mutation a property.
	Name struct{ Word }

	// List is `[item, ...]`.
	List struct {
		diag.Span
		Items []Expr
	}

	// Access is `x.property`. The property may be "*".
	Access struct {
		diag.Span
		Of       Expr
		Property Word
	}

	// Call is `function(argument, ...)`, date() and datetime() included. count(*) has
	// no Args, and `count { }` is count(*) with a Block.
	Call struct {
		diag.Span
		Func     Word
		Distinct bool
		Star     bool
		Args     []Expr
		Order    []Ordering // of collect
		Type     *Type      // of cast
		Edges    []Edge     // of an algorithm
		Options  []Field    // of an algorithm
		Block    *Block     // of an aggregate over a block
	}

	// Operator is arithmetic, or `list[position]`, whose Op is "[".
	Operator struct {
		diag.Span
		Op   Word
		Args []Expr
	}

	// Binary is a comparison, or `in`, `contains`, `starts_with` or `ends_with`.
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

	// Exists is `exists { }`. Its Span is that of the word.
	Exists struct {
		diag.Span
		Block *Block
	}
)

// expression parses one. From loosest to tightest its operators are or, and, not,
// the comparisons, + and -, * and / and %, and the minus sign.
func (p *queryParser) expression() Expr {
	return p.logical("or", func() Expr { return p.logical("and", p.negation) })
}

// atOperator reports whether the current token is one of some words that join values.
// Commas may be left out between fields and between columns, so such a word may
// instead begin the next field, or be the name of an earlier column.
func (p *queryParser) atOperator(words ...string) bool {
	return p.is(words...) && p.peek(1).text != ":" && (p.enclosed || !p.aliases[p.tok.text])
}

func (p *queryParser) logical(op string, term func() Expr) Expr {
	start := p.tok.Start
	terms := []Expr{term()}
	for p.atOperator(op) {
		p.next()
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
	if !p.is("not") || p.aliases["not"] || isComparison(p.peek(1).text) { // `where not = 1` tests a property
		return p.comparison()
	}
	word := p.next()
	if p.is("{") {
		return &Not{word.Span, &Exists{word.Span, p.block()}}
	}
	defer p.nest()()
	x := p.negation()
	return &Not{p.from(word.Start), x}
}

func (p *queryParser) comparison() Expr {
	start := p.tok.Start
	e, negated := p.sum(), false
	switch {
	case p.atOperator("is"):
		p.next()
		negated = p.accept("not")
		p.expect("null")
		e = &IsNull{p.from(start), e}
	case p.atOperator("not") && p.peek(1).text == "in":
		negated = p.accept("not")
		fallthrough
	case isComparison(p.tok.text), p.atOperator("in", "contains", "starts_with", "ends_with"):
		op := p.next()
		if p.is("=", ">") {
			p.src.Fail(p.tok.Span, "", "the comparisons are =, !=, <, <=, > and >=")
		}
		right := p.sum()
		e = &Binary{p.from(start), op, e, right}
	}
	if negated {
		return &Not{e.At(), e}
	}
	return e
}

// touches reports whether no space or comment comes before the current token.
func (p *queryParser) touches() bool { return p.tok.Start == p.end }

func (p *queryParser) sum() Expr {
	return p.chain(p.product, func() bool {
		// `a -5` is two values wherever two may stand side by side.
		negative := p.tok.kind == numberToken && p.tok.text[0] == '-'
		return p.is("+", "-") || negative && (p.touches() || p.enclosed)
	})
}

func (p *queryParser) product() Expr {
	return p.chain(p.signed, func() bool { return p.is("*", "/", "%") })
}

// chain parses operands joined, from the left, by operators of one character.
func (p *queryParser) chain(operand func() Expr, atOperator func() bool) Expr {
	start := p.tok.Start
	e := operand()
	for n := 1; atOperator(); n++ {
		p.room(n, "operands in one sum or product")
		op := p.cut(p.tok.Start + 1)
		right := operand()
		e = &Operator{p.from(start), op, []Expr{e, right}}
	}
	return e
}

func (p *queryParser) signed() Expr {
	if !p.is("-") {
		return p.postfix()
	}
	defer p.nest()()
	op := p.next()
	x := p.signed()
	return &Operator{p.from(op.Start), op, []Expr{x}}
}

func (p *queryParser) postfix() Expr {
	start := p.tok.Start
	e := p.operand()
	for n := 0; ; n++ {
		p.room(n, "properties and positions in a row")
		switch {
		case p.is(".") && p.peek(1).text == "*":
			p.next()
			all := p.next()
			return &Access{p.from(start), e, all}
		case p.accept("."):
			property := p.property()
			e = &Access{p.from(start), e, property}
		case p.is("[") && (p.touches() || p.enclosed):
			op := p.next()
			position := p.inner("]")
			e = &Operator{p.from(start), op, []Expr{e, position}}
		default:
			return e
		}
	}
}

// enclose notes, until its result is called, whether values must be parted by commas.
func (p *queryParser) enclose(enclosed bool) func() {
	was, unnest := p.enclosed, p.nest()
	p.enclosed = enclosed
	return func() {
		p.enclosed = was
		unnest()
	}
}

// inner parses an expression and the symbol that closes it.
func (p *queryParser) inner(closing string) Expr {
	defer p.enclose(true)()
	e := p.expression()
	p.expect(closing)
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
		return &Variable{p.next()}
	case p.accept("("):
		return p.inner(")")
	case p.accept("["):
		defer p.enclose(true)()
		var items []Expr
		p.list("]", func() { items = append(items, p.expression()) })
		return &List{p.from(start), items}
	case p.tok.kind != wordToken && !p.is("@"):
		p.unexpected("a value, such as $x.name, $param or a literal")
	case p.tok.kind == wordToken && p.peek(1).text == "(":
		return p.call()
	case p.is("exists") && p.peek(1).text == "{":
		return &Exists{p.next().Span, p.block()}
	case p.is("count") && p.peek(1).text == "{":
		word := p.next()
		return &Call{Span: word.Span, Func: word, Star: true, Block: p.block()}
	}
	return &Name{p.property()}
}

func (p *queryParser) call() *Call {
	call := &Call{Func: p.next()}
	p.arguments(call)
	call.Span = p.from(call.Func.Start)
	if p.is("{") {
		call.Block = p.block()
	}
	return call
}

func (p *queryParser) arguments(call *Call) {
	defer p.enclose(true)()
	p.expect("(")
	call.Distinct = p.is("distinct") && p.peek(1).text != ")" && p.accept("distinct")
	isAlgorithm := slices.Contains(ir.AlgorithmNames, call.Func.Text)
	p.list(")", func() {
		p.room(len(call.Args), "arguments in one call")
		switch {
		case call.Args == nil && !call.Star && p.accept("*"):
			call.Star = true
		case call.Func.Text == "cast" && len(call.Args) == 1 && call.Type == nil:
			call.Type = new(p.typeRef())
		case isAlgorithm && call.Edges != nil:
			call.Options = append(call.Options, p.field())
		case isAlgorithm && len(call.Args) == 1:
			call.Edges = p.alternatives()
		default:
			call.Args = append(call.Args, p.expression())
			if p.is("order") && p.peek(1).text == "{" {
				call.Order = p.order()
			}
		}
	})
}

// property takes a property name, or a system column with its @.
func (p *queryParser) property() Word {
	start := p.tok.Start
	if !p.accept("@") {
		return p.name("a property name")
	}
	name := p.take(wordToken, "id, type, src or dst")
	return Word{p.from(start), "@" + name.Text}
}
