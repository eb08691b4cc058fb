package table

import (
	"math"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/index/scalar"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// Predicate is a condition on a scalar column that an index can answer. Its
// operands are those of package value and compare exactly, as value.Compare has
// it. A null cell meets only [IsNull].
type Predicate struct {
	op     predicateOp
	values []any
	lo, hi Bound
	prefix string
}

type predicateOp int

const (
	opIn predicateOp = iota
	opBetween
	opPrefix
	opNull
)

// Bound is one end of a range. A nil Value leaves that end open.
type Bound struct {
	Value     any
	Exclusive bool
}

// Equal holds for cells equal to v.
func Equal(v any) Predicate { return In([]any{v}) }

// In holds for cells equal to one of the values.
func In(values []any) Predicate { return Predicate{op: opIn, values: values} }

// Between holds for cells from lo to hi.
func Between(lo, hi Bound) Predicate { return Predicate{op: opBetween, lo: lo, hi: hi} }

// Prefix holds for strings that start with p.
func Prefix(p string) Predicate { return Predicate{op: opPrefix, prefix: p} }

// IsNull holds for null cells.
func IsNull() Predicate { return Predicate{op: opNull} }

// set returns the keys for which p holds in a column of the given kind.
func (p Predicate) set(kind catalog.Kind) *scalar.Set {
	s := new(scalar.Set)
	switch p.op {
	case opNull:
		s.Null = true
	case opPrefix:
		if kind == catalog.String {
			s.Ranges = append(s.Ranges, scalar.Prefix(p.prefix))
		}
	case opIn:
		for _, v := range p.values {
			if isNaN(v) && isFloat(kind) {
				s.Ranges = between(kind, Bound{Value: v}, Bound{Value: v})
			} else if key, ok := keyOf(kind, v); ok {
				s.Points = append(s.Points, key)
			}
		}
		slices.Sort(s.Points)
		s.Points = slices.Compact(s.Points)
	case opBetween:
		s.Ranges = between(kind, p.lo, p.hi)
	}
	return s
}

func isFloat(kind catalog.Kind) bool { return kind == catalog.F32 || kind == catalog.F64 }

func isNaN(v any) bool {
	f, ok := v.(float64)
	return ok && math.IsNaN(f)
}

// keyOf returns the key of the cell that equals v, if a column of the given kind
// can hold one. v is not a NaN, which has many keys.
func keyOf(kind catalog.Kind, v any) (key string, ok bool) {
	if kind == catalog.String {
		key, ok = v.(string)
		return key, ok
	}
	d := domainOf(kind)
	code, ok := d.guess(v)
	if !ok || value.Compare(d.value(code), v) != 0 {
		if code, ok = d.first(Bound{Value: v}); !ok || value.Compare(d.value(code), v) != 0 {
			return "", false
		}
	}
	return scalar.Uint(code), true
}

func between(kind catalog.Kind, lo, hi Bound) []scalar.Range {
	if kind == catalog.String {
		return stringsBetween(lo, hi)
	}
	d := domainOf(kind)
	var ranges []scalar.Range
	// NaNs compare below every number, but their keys lie at both ends.
	nans := isFloat(kind) && admits(lo, hi, math.NaN())
	if nans {
		ranges = append(ranges, scalar.Range{Hi: scalar.Uint(d.min)})
	}
	if begin, ok := d.first(lo); ok {
		r := scalar.Range{Lo: scalar.Uint(begin), Hi: scalar.After(scalar.Uint(d.max))}
		if end, ok := d.first(Bound{hi.Value, !hi.Exclusive}); ok && hi.Value != nil {
			r.Hi = scalar.Uint(end)
		}
		if r.Lo < r.Hi {
			ranges = append(ranges, r)
		}
	}
	if nans {
		ranges = append(ranges, scalar.Range{Lo: scalar.Uint(d.max + 1), Open: true})
	}
	return ranges
}

func stringsBetween(lo, hi Bound) []scalar.Range {
	r := scalar.Range{Open: true}
	if s, ok := lo.Value.(string); ok {
		if r.Lo = s; lo.Exclusive {
			r.Lo = scalar.After(s)
		}
	} else if !admits(lo, Bound{}, "") {
		return nil
	}
	if s, ok := hi.Value.(string); ok {
		if r.Hi, r.Open = s, false; !hi.Exclusive {
			r.Hi = scalar.After(s)
		}
	} else if !admits(Bound{}, hi, "") {
		return nil
	}
	if !r.Open && r.Lo >= r.Hi {
		return nil
	}
	return []scalar.Range{r}
}

func admits(lo, hi Bound, v any) bool {
	within := func(b Bound, sign int) bool {
		order := sign * value.Compare(v, b.Value)
		return b.Value == nil || order > 0 || order == 0 && !b.Exclusive
	}
	return within(lo, +1) && within(hi, -1)
}

// domain is the codes of a fixed-width kind, which ascend with their values.
type domain struct {
	kind     catalog.Kind
	min, max uint64
}

func domainOf(kind catalog.Kind) domain {
	switch kind {
	case catalog.Bool:
		return domain{kind, 0, 1}
	case catalog.F32, catalog.F64:
		return domain{kind, scalar.Float(math.Inf(-1)), scalar.Float(math.Inf(1))}
	case catalog.Date:
		return domain{kind, scalar.Int(math.MinInt32), scalar.Int(math.MaxInt32)}
	}
	return domain{kind, 0, math.MaxUint64}
}

func (d domain) value(code uint64) any {
	switch d.kind {
	case catalog.Bool:
		return code != 0
	case catalog.U32, catalog.U64:
		return code
	case catalog.F32, catalog.F64:
		return scalar.FloatOf(code)
	case catalog.Date:
		return value.Date(scalar.IntOf(code))
	case catalog.DateTime:
		return value.DateTime(scalar.IntOf(code))
	}
	return scalar.IntOf(code)
}

// guess returns the code that v has if it is of the domain's own type.
func (d domain) guess(v any) (code uint64, ok bool) {
	switch v := v.(type) {
	case int64:
		code = scalar.Int(v)
	case uint64:
		code = v
	case float64:
		code = scalar.Float(v)
	case value.Date:
		code = scalar.Int(int64(v))
	case value.DateTime:
		code = scalar.Int(int64(v))
	}
	return code, d.min <= code && code <= d.max
}

// first returns the least code whose value a lower bound admits. Searching with
// value.Compare makes mixed comparisons exact by construction.
func (d domain) first(lo Bound) (code uint64, ok bool) {
	if !admits(lo, Bound{}, d.value(d.max)) {
		return 0, false
	}
	code, last := d.min, d.max
	for code < last {
		if mid := code + (last-code)/2; admits(lo, Bound{}, d.value(mid)) {
			last = mid
		} else {
			code = mid + 1
		}
	}
	if isFloat(d.kind) {
		code = scalar.Float(scalar.FloatOf(code)) // -0 has the code of 0
	}
	return code, true
}
