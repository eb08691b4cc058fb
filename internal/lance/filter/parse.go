package filter

import (
	"slices"
	"strconv"
	"strings"
)

type op int

const (
	opColumn    op = iota // path
	opLiteral             // value
	opParameter           // index
	opList
	opCast // args[0] to target
	opCall // of the function name
	opNegate
	opArithmetic // name is the operator
	opCompare    // name is the operator
	opDistinct
	opIn      // args[0] among the others
	opBetween // args[0] from args[1] to args[2]
	opLike    // name is "like" or "ilike"
	opIsNull
	opIsTrue
	opIsFalse
	opNot
	opAnd
	opOr
)

// node is a parsed expression.
type node struct {
	op    op
	at    int
	args  []*node
	depth int

	name   string
	path   []token
	value  value
	index  int
	target target
}

// maxDepth bounds the nesting of an expression, and so every recursion over one.
const maxDepth = 200

type parser struct {
	source
	tokens []token
	depth  int
	// parameters is how many the text needs, and style the first that it has.
	parameters int
	style      *token
}

// parse also returns how many parameters the text needs.
func parse(text source) (*node, int, error) {
	tokens, err := text.lex()
	if err != nil {
		return nil, 0, err
	}
	p := &parser{source: text, tokens: tokens}
	n, err := p.expression()
	if err == nil && p.tokens[0].kind != tokenEnd {
		err = p.expected("AND, OR or the end")
	}
	return n, p.parameters, err
}

func (p *parser) next() token {
	t := p.tokens[0]
	if t.kind != tokenEnd {
		p.tokens = p.tokens[1:]
	}
	return t
}

// sees reports whether the next tokens are the given keywords and symbols.
func (p *parser) sees(words ...string) bool {
	for i, word := range words {
		if t := p.tokens[i]; t.kind != tokenWord && t.kind != tokenSymbol || !strings.EqualFold(t.text, word) {
			return false
		}
	}
	return true
}

// takes is sees, and passes over the tokens that it finds.
func (p *parser) takes(words ...string) bool {
	found := p.sees(words...)
	if found {
		p.tokens = p.tokens[len(words):]
	}
	return found
}

func (p *parser) need(word string) error {
	if !p.takes(word) {
		return p.expected(strings.ToUpper(word))
	}
	return nil
}

func (p *parser) expected(what string) error {
	if t := p.tokens[0]; t.kind != tokenEnd {
		return p.errorAt(t.at, "expected %s, and found %s", what, strings.TrimSpace(string(p.source[t.at:p.tokens[1].at])))
	}
	return p.errorAt(len(p.source), "expected %s, and found the end", what)
}

func (p *parser) tooDeep(at int) error {
	return p.errorAt(at, "the expression is nested more than %d deep", maxDepth)
}

func (p *parser) join(n node, args ...*node) (*node, error) {
	n.args = args
	for _, arg := range args {
		n.depth = max(n.depth, arg.depth+1)
	}
	if n.depth > maxDepth {
		return nil, p.tooDeep(n.at)
	}
	return &n, nil
}

// nested calls a rule that may come back to itself.
func (p *parser) nested(rule func() (*node, error)) (*node, error) {
	if p.depth++; p.depth > maxDepth {
		return nil, p.tooDeep(p.tokens[0].at)
	}
	defer func() { p.depth-- }()
	return rule()
}

func (p *parser) expression() (*node, error) {
	and := func() (*node, error) { return p.series(opAnd, "and", p.negation) }
	return p.nested(func() (*node, error) { return p.series(opOr, "or", and) })
}

// series makes one node of any number of operands, so that a long one is not deep.
func (p *parser) series(op op, word string, operand func() (*node, error)) (*node, error) {
	var args []*node
	for more := true; more; more = p.takes(word) {
		arg, err := operand()
		if err != nil {
			return nil, err
		}
		args = append(args, arg)
	}
	if len(args) == 1 {
		return args[0], nil
	}
	return p.join(node{op: op, at: args[0].at}, args...)
}

func (p *parser) negation() (*node, error) {
	at := p.tokens[0].at
	if !p.takes("not") {
		return p.predicate()
	}
	arg, err := p.nested(p.negation)
	if err != nil {
		return nil, err
	}
	return p.join(node{op: opNot, at: at}, arg)
}

// comparisons gives each spelling of an operator its usual one.
var comparisons = map[string]string{"=": "=", "==": "=", "<>": "<>", "!=": "<>", "<": "<", "<=": "<=", ">": ">", ">=": ">="}

func (p *parser) predicate() (*node, error) {
	left, err := p.sum()
	for err == nil {
		t := p.tokens[0]
		negated := p.takes("not")
		switch {
		case !negated && t.kind == tokenSymbol && comparisons[t.text] != "":
			p.next()
			left, err = p.binary(node{op: opCompare, at: t.at, name: comparisons[t.text]}, left, p.sum)
		case !negated && p.takes("is"):
			negated = p.takes("not")
			left, err = p.is(t.at, left)
		case p.takes("in"):
			left, err = p.in(t.at, left)
		case p.takes("between"):
			left, err = p.between(t.at, left)
		case p.sees("like") || p.sees("ilike"):
			left, err = p.like(left)
		case negated:
			return nil, p.expected("IN, BETWEEN or LIKE")
		default:
			return left, nil
		}
		if negated && err == nil {
			left, err = p.join(node{op: opNot, at: t.at}, left)
		}
	}
	return nil, err
}

func (p *parser) binary(n node, left *node, operand func() (*node, error)) (*node, error) {
	right, err := operand()
	if err != nil {
		return nil, err
	}
	return p.join(n, left, right)
}

func (p *parser) is(at int, left *node) (*node, error) {
	switch {
	case p.takes("null"):
		return p.join(node{op: opIsNull, at: at}, left)
	case p.takes("true"):
		return p.join(node{op: opIsTrue, at: at}, left)
	case p.takes("false"):
		return p.join(node{op: opIsFalse, at: at}, left)
	case p.takes("distinct", "from"):
		return p.binary(node{op: opDistinct, at: at}, left, p.sum)
	}
	return nil, p.expected("NULL, TRUE, FALSE or DISTINCT FROM")
}

func (p *parser) in(at int, left *node) (*node, error) {
	if err := p.need("("); err != nil {
		return nil, err
	}
	if p.sees(")") {
		return nil, p.expected("a value")
	}
	items, err := p.list(")")
	if err != nil {
		return nil, err
	}
	return p.join(node{op: opIn, at: at}, slices.Insert(items, 0, left)...)
}

// list reads expressions with commas between them, and the symbol that ends them.
func (p *parser) list(end string) (items []*node, _ error) {
	for !p.takes(end) {
		if items != nil && !p.takes(",") {
			return nil, p.expected("a comma or " + end)
		}
		item, err := p.expression()
		if err != nil {
			return nil, err
		}
		items = append(items, item)
	}
	return items, nil
}

func (p *parser) between(at int, left *node) (*node, error) {
	lo, err := p.sum()
	if err == nil {
		err = p.need("and")
	}
	if err != nil {
		return nil, err
	}
	hi, err := p.sum()
	if err != nil {
		return nil, err
	}
	return p.join(node{op: opBetween, at: at}, left, lo, hi)
}

func (p *parser) like(left *node) (*node, error) {
	t := p.next()
	n, err := p.binary(node{op: opLike, at: t.at, name: strings.ToLower(t.text)}, left, p.sum)
	if err == nil && p.takes("escape") {
		if escape := p.next(); escape.kind != tokenString || escape.text != `\` {
			return nil, p.errorAt(escape.at, `the only escape character is '\'`)
		}
	}
	return n, err
}

func (p *parser) sum() (*node, error) {
	return p.chain(func() (*node, error) { return p.chain(p.signed, "*", "/", "%") }, "+", "-", "||")
}

// chain reads operands with operators between them, which bind to the left.
func (p *parser) chain(operand func() (*node, error), operators ...string) (*node, error) {
	left, err := operand()
	for err == nil && p.tokens[0].kind == tokenSymbol && slices.Contains(operators, p.tokens[0].text) {
		t := p.next()
		left, err = p.binary(node{op: opArithmetic, at: t.at, name: t.text}, left, operand)
	}
	return left, err
}

func (p *parser) signed() (*node, error) {
	at := p.tokens[0].at
	if !p.takes("-") {
		return p.primary()
	}
	if p.tokens[0].kind == tokenNumber {
		return p.number(at, "-"+p.next().text)
	}
	arg, err := p.nested(p.signed)
	if err != nil {
		return nil, err
	}
	return p.join(node{op: opNegate, at: at}, arg)
}

func (p *parser) number(at int, text string) (*node, error) {
	v, ok := parseNumber(text)
	if !ok {
		return nil, p.errorAt(at, "the number is too large, too small or too long")
	}
	return &node{op: opLiteral, at: at, value: v}, nil
}

// reserved are the keywords that cannot be a column's name without backticks.
var reserved = []string{"and", "or", "not", "is", "in", "between", "like", "ilike", "select"}

func (p *parser) primary() (*node, error) {
	t := p.tokens[0]
	literal := func(v value) (*node, error) { return &node{op: opLiteral, at: t.at, value: v}, nil }
	switch {
	case t.kind == tokenNumber:
		return p.number(t.at, p.next().text)
	case t.kind == tokenString:
		return literal(textValue(p.next().text))
	case t.kind == tokenBytes:
		return literal(value{kind: kindBytes, s: p.next().text})
	case t.kind == tokenParameter:
		return p.parameter(p.next())
	case p.takes("null"):
		return literal(value{})
	case p.takes("true"):
		return literal(boolValue(true))
	case p.takes("false"):
		return literal(boolValue(false))
	case p.takes("("):
		n, err := p.expression()
		if err != nil {
			return nil, err
		}
		return n, p.need(")")
	case p.takes("["):
		return p.closed(node{op: opList, at: t.at}, "]")
	case p.takes("cast", "("):
		return p.cast(t.at)
	case t.kind == tokenName:
		return p.column()
	case t.kind != tokenWord || slices.Contains(reserved, strings.ToLower(t.text)):
		return nil, p.expected("a column or a value")
	case typeNames[strings.ToLower(t.text)] != (target{}) && (p.tokens[1].kind == tokenString || p.sees(t.text, "(") && p.tokens[2].kind == tokenNumber):
		return p.typedLiteral()
	case p.takes(t.text, "("):
		return p.closed(node{op: opCall, at: t.at, name: strings.ToLower(t.text)}, ")")
	}
	return p.column()
}

func (p *parser) closed(n node, end string) (*node, error) {
	items, err := p.list(end)
	if err != nil {
		return nil, err
	}
	return p.join(n, items...)
}

func (p *parser) parameter(t token) (*node, error) {
	if p.style == nil {
		p.style = &t
	}
	if (t.text == "") != (p.style.text == "") {
		return nil, p.errorAt(t.at, "write every parameter as ?, or every one as $1, $2 and so on")
	}
	number := p.parameters + 1
	if t.text != "" {
		var err error
		if number, err = strconv.Atoi(t.text); err != nil || number < 1 {
			return nil, p.errorAt(t.at, "there is no parameter $%s: they count from $1", t.text)
		}
	}
	p.parameters = max(p.parameters, number)
	return &node{op: opParameter, at: t.at, index: number - 1}, nil
}

// column reads a name, and those of the fields after it: a.b or a['b'].
func (p *parser) column() (*node, error) {
	name := p.next()
	n := &node{op: opColumn, at: name.at, path: []token{name}}
	for {
		switch {
		case p.takes("."):
			if kind := p.tokens[0].kind; kind != tokenWord && kind != tokenName {
				return nil, p.expected("the name of a field")
			}
			n.path = append(n.path, p.next())
		case p.takes("["):
			if p.tokens[0].kind != tokenString {
				return nil, p.expected("the name of a field, in quotes")
			}
			n.path = append(n.path, p.next())
			if err := p.need("]"); err != nil {
				return nil, err
			}
		default:
			return n, nil
		}
	}
}

// typedLiteral reads, for instance, date '2020-01-01'.
func (p *parser) typedLiteral() (*node, error) {
	at := p.tokens[0].at
	to, err := p.target()
	if err != nil {
		return nil, err
	}
	if p.tokens[0].kind != tokenString {
		return nil, p.expected("a value in quotes")
	}
	return p.join(node{op: opCast, at: at, target: to}, &node{op: opLiteral, at: at, value: textValue(p.next().text)})
}

func (p *parser) cast(at int) (*node, error) {
	arg, err := p.expression()
	if err == nil {
		err = p.need("as")
	}
	if err != nil {
		return nil, err
	}
	to, err := p.target()
	if err == nil {
		err = p.need(")")
	}
	if err != nil {
		return nil, err
	}
	return p.join(node{op: opCast, at: at, target: to}, arg)
}

// target reads the name of a type, and its precision and scale if it has them.
func (p *parser) target() (target, error) {
	t := p.tokens[0]
	to, known := typeNames[strings.ToLower(t.text)]
	if t.kind != tokenWord || !known {
		return to, p.expected("a type: boolean, tinyint, smallint, int, bigint, float, double, decimal(p, s), string, binary, date, time or timestamp")
	}
	p.next()
	to.unsigned = to.kind == kindInt && p.takes("unsigned")
	var numbers []int
	for more := p.takes("("); more; more = !p.takes(")") {
		if numbers != nil && !p.takes(",") {
			return to, p.expected("a comma or )")
		}
		n, err := strconv.Atoi(p.tokens[0].text)
		if err != nil || p.tokens[0].kind != tokenNumber {
			return to, p.expected("a number of digits")
		}
		p.next()
		numbers = append(numbers, n)
	}
	switch {
	case to.kind == kindExact && len(numbers) == 2 && numbers[0] >= 1 && numbers[0] <= 76 && numbers[1] <= numbers[0]:
		to.precision, to.scale = numbers[0], numbers[1]
	case to.kind == kindExact:
		return to, p.errorAt(t.at, "write decimal(p, s), with a precision p from 1 to 76 and a scale s of at most p")
	case to.kind == kindInstant && !to.date && len(numbers) == 1 && numbers[0] <= 9:
		to.scale = numbers[0]
	case numbers != nil:
		return to, p.errorAt(t.at, "only a decimal and a timestamp have a precision, and that of a timestamp is from 0 to 9")
	}
	return to, nil
}
