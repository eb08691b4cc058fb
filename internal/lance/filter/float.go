package filter

import (
	"math"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"
)

// Floats follow Lance's rules of width, since those decide which rows pass:
//
//   - An operation is done at the width of its widest float. Integers and decimals are
//     rounded to that width first.
//   - A number written with a fraction or an exponent is a 64-bit float, except where it
//     stands directly beside a float column and so takes the column's type. See literalType.

// floatBits returns the width of e beside a float, or 0 if it takes that of the float.
func (e *expr) floatBits() int {
	if e.bits == 0 && isLiteral(e.node) && (e.kind == kindExact || e.kind == kindFloat) {
		return 64
	}
	return e.bits
}

func widest(args ...*expr) (bits int) {
	for _, arg := range args {
		bits = max(bits, arg.floatBits())
	}
	return bits
}

// asFloat rounds a number to a float of a width. One that is too large becomes infinite.
func asFloat(v value, bits int) value {
	f := v.float()
	switch {
	case bits == 32 && v.kind == kindInt && v.r == nil:
		f = float64(float32(v.i)) // by way of a float64 it would be rounded twice
	case bits == 32:
		f = float64(float32(f))
	case bits == 16:
		// It has 11 significant bits, and none below 2^-24.
		_, exponent := math.Frexp(f)
		step := math.Ldexp(1, max(exponent-11, -24))
		if f = math.RoundToEven(f/step) * step; math.Abs(f) > 65504 {
			f = math.Copysign(math.Inf(1), f)
		}
	}
	return floatValue(f)
}

// compareAt is compare, but rounds an integer or a decimal beside a float to a width.
func compareAt(bits int, x, y value) int {
	switch {
	case x.kind == kindFloat && y.kind != kindFloat:
		y = asFloat(y, bits)
	case x.kind != kindFloat && y.kind == kindFloat:
		x = asFloat(x, bits)
	}
	return compare(x, y)
}

func isLiteral(n *node) bool { return n.op == opLiteral || n.op == opParameter }

// ofLiterals reports whether n is a literal, or arithmetic on nothing else.
func ofLiterals(n *node) bool {
	return isLiteral(n) || n.op == opArithmetic && !slices.ContainsFunc(n.args, func(arg *node) bool { return !ofLiterals(arg) })
}

// literalType returns the type that the literals in the ith operand of n take, or nil if
// they keep their own. It is that of a float column which is the other operand of a
// comparison, or of the arithmetic that is a column's whole new value.
func (b *binder) literalType(n *node, i int) arrow.DataType {
	var other *node
	switch n.op {
	case opIn, opBetween:
		if i > 0 {
			other = n.args[0]
		}
	case opCompare, opDistinct, opArithmetic:
		if (n.op != opArithmetic || n == b.root) && (isLiteral(n.args[i]) || i == 1 && ofLiterals(n.args[i])) {
			other = n.args[1-i]
		}
	}
	if other == nil || other.op != opColumn {
		return nil
	}
	// A wrong name is reported when the operand itself is bound.
	if column, err := b.column(other); err == nil && column.kind == kindFloat {
		return column.typ
	}
	return nil
}

// literal binds a literal or a parameter. A number takes the float type t, unless that is nil.
func literal(n *node, v value, t arrow.DataType) *expr {
	if t == nil || !v.kind.numeric() {
		return constant(n, v)
	}
	e := constant(n, floatValue(roundFloat(v, plain(t))))
	e.bits = bitsOf(plain(t))
	return e
}

// roundFloat returns the float of a type's width that is nearest to v, or a wider one if that is out of range.
func roundFloat(v value, t arrow.DataType) float64 {
	if rounded := asFloat(v, bitsOf(t)).f; !math.IsInf(rounded, 0) {
		return rounded
	}
	return v.float()
}
