package querytest

import "slices"

// visitor is told of each part of a query, the outer ones first.
type visitor struct {
	output func(*output)
	block  func(*block)
	expr   func(*expr)
}

func (q *Query) visit(v visitor) {
	for _, p := range q.parts {
		for _, s := range p.stages {
			for _, b := range s.matches {
				v.inBlock(b)
			}
			v.inOutput(&s.output)
		}
	}
	if q.last != nil {
		v.inOutput(q.last)
	}
}

func (v visitor) inOutput(o *output) {
	v.output(o)
	v.inExprs(each(o.columns, func(c *column) *expr { return c.expr })...)
	v.inExprs(each(o.order, func(k sortKey) *expr { return k.expr })...)
	v.inExprs(o.offset, o.limit)
}

func (v visitor) inBlock(b *block) {
	if b == nil {
		return
	}
	v.block(b)
	for _, c := range b.clauses {
		for _, e := range c.inline {
			v.inExprs(e.args[1])
		}
		v.inExprs(slices.Concat(c.onEdge, c.onInner, []*expr{c.e})...)
		v.inBlock(c.block)
	}
}

func (v visitor) inExprs(all ...*expr) {
	for _, e := range all {
		if e != nil {
			v.expr(e)
			v.inExprs(e.args...)
			v.inExprs(each(e.keys, func(k sortKey) *expr { return k.expr })...)
			v.inBlock(e.block)
		}
	}
}

// mentions counts the uses of some variables, and lists the parameters in use.
func (q *Query) mentions(slots []int) (n int, params []string) {
	q.visit(visitor{
		output: func(*output) {},
		block: func(b *block) {
			for _, c := range b.clauses {
				bare := clause{form: c.form, v: c.v, traversal: c.traversal}
				n += len(where(bare.uses(), func(slot int) bool { return slices.Contains(slots, slot) && !slices.Contains(c.fresh, slot) }))
			}
		},
		expr: func(e *expr) {
			if e.op == "variable" && slices.Contains(slots, e.slot) {
				n++
			} else if e.op == "parameter" {
				params = append(params, e.name)
			}
		},
	})
	return n, params
}

// Shrink takes parts out of the query for as long as it still fails. A part may be
// needed for the query to compile, so fails should ask for the same kind of failure.
func (q *Query) Shrink(fails func() bool) {
	for progress := true; progress; {
		progress = false
		s := shrinker(func() bool {
			failing := fails()
			progress = progress || failing
			return failing
		})
		q.visit(visitor{
			output: func(o *output) {
				if q.last == nil {
					without(s, &o.columns, func(c *column) bool {
						n, _ := q.mentions([]int{c.into})
						return c.star == "" && (c.into == 0 || n == 0)
					})
				}
				replace(s, &o.offset, nil)
				replace(s, &o.limit, nil)
				replace(s, &o.distinct, false)
				without(s, &o.order, func(sortKey) bool { return q.last == nil && (len(o.order) > 0 || o.limit == nil && o.offset == nil) })
			},
			block: func(b *block) {
				without(s, &b.clauses, func(c *clause) bool {
					n, _ := q.mentions(c.fresh)
					return n == 0
				})
			},
			expr: s.simplify,
		})
	}
	_, used := q.mentions(nil)
	q.params = where(q.params, func(p *param) bool { return slices.Contains(used, p.name) })
}

// shrinker reports whether the query still fails.
type shrinker func() bool

func replace[T comparable](fails shrinker, place *T, with T) {
	if old := *place; old != with {
		if *place = with; !fails() {
			*place = old
		}
	}
}

// without drops items from a list. It asks sound about each once the item is gone.
func without[T any](fails shrinker, list *[]T, sound func(T) bool) {
	for i := len(*list) - 1; i >= 0; i-- {
		old := *list
		if *list = slices.Concat(old[:i], old[i+1:]); !sound(old[i]) || !fails() {
			*list = old
		}
	}
}

// simplify puts an argument of the same type in the place of e.
func (fails shrinker) simplify(e *expr) {
	if e.op == "alias" || e.block != nil || !e.t.single() || e.ranking() {
		return
	}
	old := *e
	for _, arg := range old.args {
		if arg.t.kind == e.t.kind && arg.grouping() == e.grouping() && (arg.op != "literal" || arg.value != nil) {
			if *e = *arg; fails() {
				return
			}
			*e = old
		}
	}
}
