package filter

import (
	"slices"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/index/scalar"
)

// Condition is a test that each row passes or fails. It is one of: all of some
// others, any of them, a field in a set, or an expression that has a wanted truth.
// The zero value passes every row.
type Condition struct {
	Any   bool // of Parts, rather than all
	Parts []*Condition

	Set   *scalar.Set
	Field int // a position in [Filter.Fields]

	matcher *scalar.Matcher
	expr    *expr
	want    bool
}

// always returns the condition that every row passes, or that none does.
func always(passes bool) *Condition { return &Condition{Any: !passes} }

func (c *Condition) compound() bool { return c.Set == nil && c.expr == nil }

// plan returns the condition that e is true, or that it is false. Neither holds where e is null.
func plan(e *expr, want bool) *Condition {
	if e.constant {
		return always(e.value.is(want))
	}
	switch e.op {
	case opNot:
		return plan(e.args[0], !want)
	case opAnd, opOr:
		parts := make([]*Condition, len(e.args))
		for i, arg := range e.args {
			parts[i] = plan(arg, want)
		}
		return combine((e.op == opOr) == want, parts)
	case opIsTrue, opIsFalse:
		c := plan(e.args[0], e.op == opIsTrue)
		if want {
			return c
		} else if c.Set != nil {
			return &Condition{Set: c.Set.Complement(), Field: c.Field}
		}
	default:
		if c := planSet(e, want); c != nil {
			return c
		}
	}
	return &Condition{expr: e, want: want}
}

var (
	negated  = map[string]string{"=": "<>", "<>": "=", "<": ">=", ">=": "<", ">": "<=", "<=": ">"}
	mirrored = map[string]string{"=": "=", "<>": "<>", "<": ">", ">": "<", "<=": ">=", ">=": "<="}
)

func hasKeys(e *expr) bool { return !e.constant && e.op == opColumn && scalar.HasKeys(e.typ) }

// planSet returns nil unless e tests one column against constants.
func planSet(e *expr, want bool) *Condition {
	column, others := e, []*expr{constant(e.node, boolValue(true))}
	operator := e.operator
	switch {
	case e.op == opColumn:
	case e.op == opCompare && e.args[0].constant:
		column, others, operator = e.args[1], e.args[:1], func(int) string { return mirrored[e.name] }
	case len(e.args) > 0:
		column, others = e.args[0], e.args[1:]
	}
	if !hasKeys(column) || slices.ContainsFunc(others, func(other *expr) bool { return !other.constant }) {
		return nil
	}
	c := &Condition{Field: column.field}
	// where returns the values that make the kth comparison true, or false.
	where := func(ranges []scalar.Range, k int, want bool) []scalar.Range {
		switch v := others[k].value; {
		case v.null():
			return ranges
		case want:
			return appendRanges(ranges, column.typ, operator(k), v)
		default:
			return appendRanges(ranges, column.typ, negated[operator(k)], v)
		}
	}
	switch e.op {
	case opIsNull:
		if c.Set = (&scalar.Set{Null: true}); !want {
			c.Set = c.Set.Complement()
		}
	case opColumn, opCompare:
		c.Set = scalar.SetOf(where(nil, 0, want))
	case opIn, opBetween:
		// One comparison that is true decides an IN, and one that is false a BETWEEN.
		var ranges []scalar.Range
		decides := e.op == opIn
		for k := range others {
			ranges = where(ranges, k, decides)
		}
		if c.Set = scalar.SetOf(ranges); want == decides {
			break
		}
		if slices.ContainsFunc(others, func(other *expr) bool { return other.value.null() }) {
			return always(false)
		}
		c.Set = c.Set.Complement()
		c.Set.Null = len(others) == 0
	case opLike:
		return planLike(e, column, others[0].value, want)
	default:
		return nil
	}
	return c
}

// planLike makes a set of the strings that start as the pattern does.
func planLike(e, column *expr, text value, want bool) *Condition {
	p := compilePattern(text.s, false)
	start := p.parts[0][0]
	if text.null() || e.name == "ilike" || start == "" {
		return nil
	}
	c := &Condition{Field: column.field, Set: scalar.SetOf([]scalar.Range{scalar.Prefix(start)})}
	switch literal := len(p.parts[0]) == 1; {
	case literal && len(p.parts) == 1:
		c.Set = &scalar.Set{Points: []string{start}}
	case literal && len(p.parts) == 2 && slices.Equal(p.parts[1], part{""}):
	case want:
		return combine(false, []*Condition{c, {expr: e, want: true}})
	default:
		return nil
	}
	if !want {
		c.Set = c.Set.Complement()
		c.Set.Null = false
	}
	return c
}

// combine returns the condition that any of some others holds, or that all do. It
// joins the sets on each field, and puts them first, as they are the cheapest and cannot fail.
func combine(any bool, conditions []*Condition) *Condition {
	var flat, rest []*Condition
	for _, c := range conditions {
		switch {
		case c.compound() && c.Any == any:
			flat = append(flat, c.Parts...)
		case c.compound() && len(c.Parts) == 0:
			return c
		default:
			flat = append(flat, c)
		}
	}
	var fields []int
	sets := map[int][]*scalar.Set{}
	for _, c := range flat {
		if c.Set == nil {
			rest = append(rest, c)
		} else if sets[c.Field] = append(sets[c.Field], c.Set); len(sets[c.Field]) == 1 {
			fields = append(fields, c.Field)
		}
	}
	whole, join := &Condition{Any: any}, scalar.Intersection
	if any {
		join = scalar.Union
	}
	for _, field := range fields {
		set := sets[field][0]
		if len(sets[field]) > 1 {
			set = join(sets[field]...)
		}
		whole.Parts = append(whole.Parts, &Condition{Field: field, Set: set})
	}
	if whole.Parts = append(whole.Parts, rest...); len(whole.Parts) == 1 {
		return whole.Parts[0]
	}
	return whole
}

// prepare makes the matchers, once the sets are final.
func (c *Condition) prepare(fields []Field) {
	if c.Set != nil {
		c.matcher = c.Set.Matcher(fields[c.Field].Type)
	}
	for _, part := range c.Parts {
		part.prepare(fields)
	}
}

// keep removes from a mask the rows that fail c. It looks at no other row.
func (c *Condition) keep(arrays []arrow.Array, mask scalar.Mask) error {
	switch {
	case c.Set != nil:
		return c.matcher.Keep(arrays[c.Field], mask)
	case c.expr != nil:
		row := rowOf(arrays)
		for i := range mask.All() {
			v, err := c.expr.eval(row, i)
			if err != nil {
				return err
			}
			if !v.is(c.want) {
				mask.Clear(i)
			}
		}
		return nil
	case !c.Any:
		for _, part := range c.Parts {
			if err := part.keep(arrays, mask); err != nil {
				return err
			}
		}
		return nil
	}
	undecided, passed := slices.Clone(mask), make(scalar.Mask, len(mask))
	clear(mask)
	for _, part := range c.Parts {
		copy(passed, undecided)
		if err := part.keep(arrays, passed); err != nil {
			return err
		}
		for i, word := range passed {
			mask[i], undecided[i] = mask[i]|word, undecided[i]&^word
		}
	}
	return nil
}

func rowOf(arrays []arrow.Array) []cell {
	row := make([]cell, len(arrays))
	for i, a := range arrays {
		row[i] = cellsOf(a)
	}
	return row
}
