package filter

import (
	"cmp"
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/fault"
)

// Text is an expression and the values of its parameters.
type Text struct {
	SQL  string
	Args []any
}

// Field is a column that an expression reads, or a field inside a struct column.
type Field struct {
	Path []string
	Type arrow.DataType
}

// expr is a bound expression.
type expr struct {
	*node
	args []*expr
	kind kind
	// typ is set if the values are those of a column, and constants beside them are read by it.
	typ      arrow.DataType
	bits     int // of a float; see floatBits
	field    int // of an opColumn
	constant bool
	value    value // of a constant
	eval     func(row []cell, i int) (value, error)
}

type binder struct {
	source
	columns []arrow.Field
	args    []value
	fields  []Field
	root    *node
}

func bind(text Text, columns []arrow.Field) (*expr, *binder, error) {
	b := &binder{source: source(text.SQL), columns: columns}
	n, parameters, err := parse(b.source)
	if err != nil {
		return nil, nil, err
	}
	if parameters != len(text.Args) {
		return nil, nil, b.errorAt(0, "it has %d parameters, and %d values were given for them", parameters, len(text.Args))
	}
	for i, arg := range text.Args {
		v, err := valueOf(arg, 0)
		if err != nil {
			return nil, nil, fault.New(fault.Invalid, "parameter %d: %w", i+1, err)
		}
		b.args = append(b.args, v)
	}
	b.root = n
	e, err := b.bind(n)
	return e, b, err
}

func constant(n *node, v value) *expr {
	return &expr{node: n, kind: v.kind, constant: true, value: v, eval: func([]cell, int) (value, error) { return v, nil }}
}

func (b *binder) bind(n *node) (*expr, error) { return b.bindAs(n, nil) }

// bindAs gives a float type, unless it is nil, to a literal or to those in arithmetic.
func (b *binder) bindAs(n *node, literals arrow.DataType) (*expr, error) {
	switch n.op {
	case opLiteral:
		return literal(n, n.value, literals), nil
	case opParameter:
		return literal(n, b.args[n.index], literals), nil
	case opColumn:
		return b.column(n)
	}
	e := &expr{node: n, kind: kindBool}
	for i, arg := range n.args {
		t := literals
		if t == nil || n.op != opArithmetic {
			t = b.literalType(n, i)
		}
		bound, err := b.bindAs(arg, t)
		switch {
		case err != nil:
			return nil, err
		case n.op == opIn && i > 0 && arg.op == opParameter && bound.kind == kindList:
			for _, item := range *bound.value.list {
				e.args = append(e.args, literal(arg, item, t))
			}
		default:
			e.args = append(e.args, bound)
		}
	}
	if err := b.operation(e); err != nil {
		return nil, err
	}
	if slices.ContainsFunc(e.args, func(arg *expr) bool { return !arg.constant }) {
		return e, nil
	}
	v, err := e.eval(nil, 0)
	folded := constant(n, v)
	folded.bits = e.bits
	return folded, err
}

func (b *binder) column(n *node) (*expr, error) {
	var found Field
	for i, name := range n.path {
		among, what := b.columns, "there is no column"
		if i > 0 {
			parent, isStruct := plain(found.Type).(*arrow.StructType)
			if !isStruct {
				return nil, b.errorAt(name.at, "%s is %s, which has no fields", strings.Join(found.Path, "."), found.Type)
			}
			among, what = parent.Fields(), strings.Join(found.Path, ".")+" has no field"
		}
		at := find(among, name)
		if at < 0 {
			names := make([]string, len(among))
			for k, f := range among {
				names[k] = f.Name
			}
			return nil, b.errorAt(name.at, "%s %q; there are %s", what, name.text, strings.Join(names, ", "))
		}
		found = Field{append(found.Path, among[at].Name), among[at].Type}
	}
	field := slices.IndexFunc(b.fields, func(f Field) bool { return slices.Equal(f.Path, found.Path) })
	if field < 0 {
		field, b.fields = len(b.fields), append(b.fields, found)
	}
	eval := func(row []cell, i int) (value, error) { return row[field](i), nil }
	e := &expr{node: n, kind: kindOf(found.Type), typ: found.Type, field: field, eval: eval}
	if e.kind == kindFloat {
		e.bits = bitsOf(plain(e.typ))
	}
	return e, nil
}

// find returns the position of a name. One without quotes may differ in case, if only one field then has it.
func find(fields []arrow.Field, name token) int {
	if at := slices.IndexFunc(fields, func(f arrow.Field) bool { return f.Name == name.text }); at >= 0 || name.kind != tokenWord {
		return at
	}
	alike := func(f arrow.Field) bool { return strings.EqualFold(f.Name, name.text) }
	if at := slices.IndexFunc(fields, alike); at >= 0 && !slices.ContainsFunc(fields[at+1:], alike) {
		return at
	}
	return -1
}

// operation checks the kinds of e's operands, and gives e its own and its eval.
func (b *binder) operation(e *expr) error {
	switch e.op {
	case opAnd, opOr:
		e.eval = connective(e.op == opOr, e.args)
		return b.need(kindBool, e.args...)
	case opNot:
		b.strict(e, func(v, _ value) (value, error) { return boolValue(v.is(false)), nil })
		return b.need(kindBool, e.args...)
	case opIsNull:
		b.total(e, func(v, _ value) (value, error) { return boolValue(v.null()), nil })
		return nil
	case opIsTrue, opIsFalse:
		b.total(e, func(v, _ value) (value, error) { return boolValue(v.is(e.op == opIsTrue)), nil })
		return b.need(kindBool, e.args...)
	case opCompare, opDistinct, opIn, opBetween:
		return b.comparison(e)
	case opLike:
		return b.like(e)
	case opArithmetic, opNegate:
		return b.arithmetic(e)
	case opList:
		e.kind, e.eval = kindList, listOf(e.args)
		return nil
	case opCast:
		if from := e.args[0].kind; !e.target.takes(from) {
			return b.errorAt(e.at, "%s cannot be cast to %s", from, e.target.kind)
		}
		if e.kind = e.target.kind; e.kind == kindFloat {
			e.bits = e.target.bits
		}
		b.strict(e, func(v, _ value) (value, error) { return e.target.cast(v) })
		return nil
	}
	return b.call(e)
}

// need fails unless each expression is of a kind, or null.
func (b *binder) need(k kind, args ...*expr) error {
	for _, arg := range args {
		if arg.kind != k && arg.kind != kindNull {
			return b.errorAt(arg.at, "%s is needed here, and this is %s%s", k, arg.kind, b.quoteHint(arg))
		}
	}
	return nil
}

// quoteHint explains the commonest mistake: other dialects put names in double quotes.
func (b *binder) quoteHint(args ...*expr) string {
	if slices.ContainsFunc(args, func(e *expr) bool { return b.source[e.at] == '"' }) {
		return "; double quotes make a string, so put a column's name in backticks"
	}
	return ""
}

// total gives e, which has one or two operands, a function of their values.
func (b *binder) total(e *expr, f func(x, y value) (value, error)) {
	e.eval = func(row []cell, i int) (v value, err error) {
		var operands [2]value
		for k, arg := range e.args {
			if operands[k], err = arg.eval(row, i); err != nil {
				return v, err
			}
		}
		if v, err = f(operands[0], operands[1]); err != nil {
			return v, b.errorAt(e.at, "%v", err)
		}
		return v, nil
	}
}

// strict is total for a function that is null if an operand is.
func (b *binder) strict(e *expr, f func(x, y value) (value, error)) {
	b.total(e, func(x, y value) (value, error) {
		if x.null() || len(e.args) > 1 && y.null() {
			return value{}, nil
		}
		return f(x, y)
	})
}

// connective is OR if one true operand decides, and AND if one false one does.
func connective(decides bool, args []*expr) func([]cell, int) (value, error) {
	return func(row []cell, i int) (value, error) {
		result := boolValue(!decides)
		for _, arg := range args {
			v, err := arg.eval(row, i)
			if err != nil || v.is(decides) {
				return v, err
			}
			if v.null() {
				result = v
			}
		}
		return result, nil
	}
}

func listOf(args []*expr) func([]cell, int) (value, error) {
	return func(row []cell, i int) (_ value, err error) {
		items := make([]value, len(args))
		for k := 0; k < len(args) && err == nil; k++ {
			items[k], err = args[k].eval(row, i)
		}
		return value{kind: kindList, list: &items}, err
	}
}

// align reads the constant, if one of two operands is, by the type of the other. It
// fails if the two cannot be compared.
func (b *binder) align(at int, x, y **expr) error {
	for _, pair := range [2][2]**expr{{x, y}, {y, x}} {
		e, other := *pair[0], *pair[1]
		t := other.typ
		switch {
		case other.op == opCast && other.target.date:
			t = arrow.FixedWidthTypes.Date32
		case t == nil && other.kind == kindInstant:
			t = &arrow.TimestampType{}
		case other.kind == kindFloat && e.floatBits() > 0:
			continue // it has a width of its own
		}
		if e.constant && t != nil {
			v, err := adapt(e.value, t)
			if err != nil {
				return b.errorAt(e.at, "%v", err)
			}
			*pair[0] = constant(e.node, v)
			(*pair[0]).bits = other.bits
		}
	}
	if !comparableKinds((*x).kind, (*y).kind) {
		return b.errorAt(at, "%s cannot be compared with %s%s", (*x).kind, (*y).kind, b.quoteHint(*x, *y))
	}
	return nil
}

// holds reports whether a comparison is true of two values in a given order.
func holds(operator string, order int) bool {
	switch {
	case order < 0:
		return operator[0] == '<'
	case order > 0:
		return operator[0] == '>' || operator == "<>"
	}
	return operator[len(operator)-1] == '='
}

func (b *binder) comparison(e *expr) error {
	if err := b.checkDays(e); err != nil {
		return err
	}
	if e.op == opIn || e.op == opBetween {
		return b.expand(e)
	}
	if err := b.align(e.at, &e.args[0], &e.args[1]); err != nil {
		return err
	}
	bits := widest(e.args...)
	if e.op == opCompare {
		b.strict(e, func(x, y value) (value, error) { return boolValue(holds(e.name, compareAt(bits, x, y))), nil })
		return nil
	}
	b.total(e, func(x, y value) (value, error) {
		return boolValue(x.null() != y.null() || !x.null() && compareAt(bits, x, y) != 0), nil
	})
	return nil
}

// checkDays refuses to ask whether a date equals a Go time that is not a midnight, as none does.
func (b *binder) checkDays(e *expr) error {
	isDates := func(arg *expr) bool { return arg.typ != nil && isDate(arg.typ) || arg.op == opCast && arg.target.date }
	if e.op == opBetween || e.op == opCompare && e.name != "=" && e.name != "<>" || !slices.ContainsFunc(e.args, isDates) {
		return nil
	}
	for _, arg := range e.args {
		if arg.value.zoned {
			if err := checkMidnight(arg.value); err != nil {
				return b.errorAt(arg.at, "%v", err)
			}
		}
	}
	return nil
}

// expand binds IN as an OR of equalities and BETWEEN as an AND of two comparisons. They
// share their left side, which is evaluated once.
func (b *binder) expand(e *expr) error {
	left, rights := e.args[0], e.args[1:]
	lefts := make([]*expr, len(rights))
	for k := range rights {
		lefts[k] = left
		if err := b.align(rights[k].at, &lefts[k], &rights[k]); err != nil {
			return err
		}
	}
	decides := e.op == opIn
	// An IN has one width, and each end of a BETWEEN has its own.
	bits := slices.Repeat([]int{widest(e.args...)}, len(rights))
	if !decides {
		bits = []int{widest(left, rights[0]), widest(left, rights[1])}
	}
	e.eval = func(row []cell, i int) (value, error) {
		x, err := left.eval(row, i)
		result := boolValue(!decides)
		for k := 0; k < len(rights) && err == nil; k++ {
			if left.constant {
				x = lefts[k].value
			}
			var y value
			if y, err = rights[k].eval(row, i); x.null() || y.null() {
				result = value{}
			} else if holds(e.operator(k), compareAt(bits[k], x, y)) == decides {
				return boolValue(decides), err
			}
		}
		return result, err
	}
	return nil
}

// operator returns how a comparison, an IN or a BETWEEN compares its left side with its kth right side.
func (e *expr) operator(k int) string {
	if e.op == opBetween {
		return [2]string{">=", "<="}[k]
	}
	return cmp.Or(e.name, "=")
}

func (b *binder) arithmetic(e *expr) error {
	if e.op == opNegate {
		// Subtracting from zero would not give -0.
		e.args = append(e.args, constant(e.node, intValue(-1)))
	}
	operator := cmp.Or(e.name, "*")
	if operator == "||" {
		e.kind = kindText
		b.strict(e, func(x, y value) (value, error) { return textValue(x.s + y.s), nil })
		return b.need(kindText, e.args...)
	}
	isDecimal := func(arg *expr) bool { return arg.kind == kindExact && (!arg.constant || arg.op == opCast) }
	decimal := slices.ContainsFunc(e.args, isDecimal)
	e.kind = kindInt
	for k, arg := range e.args {
		switch {
		case !arg.kind.numeric() && arg.kind != kindNull:
			return b.errorAt(arg.at, "%s needs numbers, and this is %s%s", cmp.Or(e.name, "-"), arg.kind, b.quoteHint(arg))
		case arg.constant && decimal:
			v, _ := exactly(arg.value, kindExact)
			e.args[k] = constant(arg.node, v)
		case arg.constant && arg.kind == kindExact:
			// As in Lance, 1.5 is a float unless it meets a decimal.
			e.args[k] = constant(arg.node, floatValue(arg.value.float()))
		}
		e.kind = max(e.kind, e.args[k].kind)
	}
	if e.kind == kindFloat {
		e.bits = cmp.Or(widest(e.args...), 64)
		b.strict(e, func(x, y value) (value, error) {
			return asFloat(floatValue(floatArithmetic(operator[0], asFloat(x, e.bits).f, asFloat(y, e.bits).f)), e.bits), nil
		})
		return nil
	}
	b.strict(e, func(x, y value) (value, error) { return arithmetic(operator[0], x, y) })
	return nil
}

func (b *binder) arity(e *expr, n int) error {
	if len(e.args) != n {
		return b.errorAt(e.at, "%s takes %d arguments, and has %d", e.name, n, len(e.args))
	}
	return nil
}
