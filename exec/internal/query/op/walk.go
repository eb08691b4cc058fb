package op

import (
	"slices"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/internal/index/topology"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
)

// walk follows a traversal of several edge types or node types. It binds the far end or,
// in a Check step, tests it.
type walk struct {
	fan
	stepMask
	*router
	arm                plan.Arm
	ahead, back, looks *labels

	moved         []move
	ends, crossed []uint64
}

func (s link) walk() operator {
	arm := s.step.Arms[0]
	r := s.router(arm.Traversal)
	return &walk{fan: s.fan(), router: r, arm: arm, ahead: r.labels(), back: r.labels(), looks: r.labels()}
}

func (x *walk) push(in *batch) error {
	err := x.load(&x.link)
	x.begin(in)
	for i := 0; i < in.n && err == nil; i++ {
		from, to := x.state(x.arm.From(), in, i), uint64(noState)
		if x.step.Kind == plan.Check {
			to = x.state(x.arm.To(), in, i)
		}
		switch {
		case x.done(i):
		case x.arm.Var != nil:
			err = x.edgesFrom(i, from, to)
		case to == noState:
			err = x.reachFrom(i, from)
		default:
			err = x.test(i, from, to)
		}
	}
	if err != nil {
		return err
	}
	return x.end()
}

// accepts reports whether a variable may take a node: it is of one of the variable's types,
// and in the mask if there is one.
func (r *run) accepts(v *ir.Var, mask *bitset, node uint64) bool {
	if v.Entity == nil {
		return slices.Contains(v.T.Entities(), r.typeOf(node))
	}
	return r.typeOf(node) == v.Entity && (mask == nil || mask.has(heldAs(v, node)))
}

func (x *walk) backward() bool { return x.arm.Direction == topology.In }

func (x *walk) edgesFrom(row int, from, to uint64) (err error) {
	if x.moved, err = x.moves(x.moved[:0], from, x.backward(), true, to); err != nil {
		return err
	}
	x.ends, x.crossed = x.ends[:0], x.crossed[:0]
	for _, m := range x.moved {
		if x.accepts(x.step.Var, x.mask, m.to) {
			x.ends, x.crossed = append(x.ends, heldAs(x.step.Var, m.to)), append(x.crossed, heldAs(x.arm.Var, m.edge))
		}
	}
	return give(&x.fan, row, x.ends, x.crossed)
}

func (x *walk) reachFrom(row int, from uint64) error {
	l := x.ahead
	l.start(from, x.backward())
	for hops := 0; len(l.level()) > 0 && !x.done(row); hops++ {
		x.ends = x.ends[:0]
		for i := 0; hops >= x.arm.Min-1 && i < len(l.level()); i++ {
			node := l.level()[i]
			ok, err := x.accepts(x.step.Var, x.mask, node), error(nil)
			if ok && hops < x.arm.Min {
				ok, err = x.loopsAtDst(from, node)
			}
			if err != nil {
				return err
			}
			if ok {
				x.ends = append(x.ends, heldAs(x.step.Var, node))
			}
		}
		if err := give(&x.fan, row, x.ends, nil); err != nil || hops == x.arm.Max {
			return err
		}
		if err := x.nudge(); err != nil || x.done(row) {
			return err
		}
		if err := l.advanceTo(x.router.edges(hops + 1)); err != nil {
			return err
		}
	}
	return nil
}

// loopsAtDst reports whether one hop leads from the traversal's Dst to itself, given the
// nodes at the near end and at the far one.
func (x *walk) loopsAtDst(near, far uint64) (_ bool, err error) {
	if x.backward() {
		far = near
	}
	l := x.looks
	l.start(far, false)
	if err := l.advanceTo(len(x.t.Route) - 1); err != nil {
		return false, err
	}
	for _, state := range l.level() {
		if x.moved, err = x.moves(x.moved[:0], state, false, false, far); err != nil || len(x.moved) > 0 {
			return err == nil, err
		}
	}
	return false, nil
}

func (x *walk) test(row int, from, to uint64) (err error) {
	src, dst := from, to
	if x.backward() {
		src, dst = to, from
	}
	var holds bool
	if len(x.t.Route) == 1 && x.arm.Min == 1 && x.arm.Max == 1 {
		x.moved, err = x.moves(x.moved[:0], from, x.backward(), false, to)
		holds = len(x.moved) > 0
	} else {
		var met []uint64
		met, err = meet(x.ahead, x.back, src, dst, x.router.edges(x.arm.Max))
		hops := (x.ahead.depth + x.back.depth) / len(x.t.Route)
		if holds = met != nil && hops >= x.arm.Min; met != nil && hops == x.arm.Min-1 {
			holds, err = x.loopsAtDst(from, to)
		}
	}
	if err != nil || !holds {
		return err
	}
	return give(&x.fan, row, append(x.ends[:0], heldAs(x.step.Var, to)), nil)
}
