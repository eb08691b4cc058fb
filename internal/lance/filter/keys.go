package filter

import (
	"math"
	"math/big"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/index/scalar"
)

// cut is a place among the keys of a column: just below key, or above them all.
type cut struct {
	key string
	top bool
}

func (c cut) upTo(end cut) scalar.Range {
	if c.top {
		return scalar.Range{}
	}
	return scalar.Range{Lo: c.key, Hi: end.key, Open: end.top}
}

func around(key string) (below, above cut) {
	r := scalar.Point(key)
	return cut{key: r.Lo}, cut{key: r.Hi}
}

// cuts returns where the keys of a type's values start to be at least v, and to be above
// it. v is not null, and adapted to the type.
func cuts(t arrow.DataType, v value) (below, above cut) {
	top := cut{top: true}
	switch k, unsigned := kindOf(t), arrow.IsUnsignedInteger(t.ID()); {
	case k == kindText || k == kindBytes:
		return around(v.s)
	case k == kindBool:
		return around(scalar.Uint(uint64(v.i)))
	case k == kindFloat && math.IsNaN(v.f):
		return cut{key: highNaNs}, top
	case k == kindFloat:
		return around(scalar.Uint(scalar.Float(v.f)))
	case v.kind == kindFloat && v.f < 0: // adapt has left only those that are not finite
		return cut{}, cut{}
	case v.kind == kindFloat:
		return top, top
	case k == kindInt && v.r == nil && !unsigned:
		return around(scalar.Uint(scalar.Int(v.i)))
	default:
		units := new(big.Rat).Mul(v.rat(), unitsOf(t))
		n, bits := floor(units), max(bitsOf(t), 64)
		switch {
		case !fits(n, bits, unsigned) && n.Sign() < 0:
			return cut{}, cut{}
		case !fits(n, bits, unsigned):
			return top, top
		case unsigned:
			below, above = around(scalar.Uint(n.Uint64()))
		default:
			below, above = around(scalar.Wide(n, bits/8))
		}
		if !units.IsInt() {
			below = above
		}
		return below, above
	}
}

// The keys of NaNs lie at both ends, by their signs: below lowNaNs, and from highNaNs on.
var (
	lowNaNs  = scalar.Uint(scalar.Float(math.Inf(-1)))
	highNaNs = scalar.Uint(scalar.Float(math.Inf(1)) + 1)
)

// appendRanges appends the keys of the values of a type for which a comparison with v is true.
func appendRanges(ranges []scalar.Range, t arrow.DataType, operator string, v value) []scalar.Range {
	t = plain(t)
	var bottom cut
	if kindOf(t) == kindFloat {
		if bottom.key = lowNaNs; holds(operator, compare(floatValue(math.NaN()), v)) {
			ranges = append(ranges, scalar.Range{Hi: lowNaNs})
		}
	}
	below, above := cuts(t, v)
	for order, r := range [3]scalar.Range{bottom.upTo(below), below.upTo(above), above.upTo(cut{top: true})} {
		if holds(operator, order-1) {
			ranges = append(ranges, r)
		}
	}
	return ranges
}
