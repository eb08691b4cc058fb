package plan

import (
	"math"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
)

// use is what becomes of the matches of a Sub.
type use uint8

const (
	forWeight   use = iota // they are of some of a block's variables, and are counted
	forExists              // it matters only whether there is one
	forCount               // they are counted
	forFold                // an aggregate folds them
	forOptional            // they become rows
)

// subKey says what a Sub must do. It also lets the orders that a search tries share the
// plans of their Subs, without which planning would be exponential in the depth of nesting.
type subKey struct {
	block       *block
	nodes, keys ir.VarSet // the variables to bind, and those that the rows asked about have
	needed      ir.VarSet // those of the matches that are read
	from        link      // if it is set, the key is its edge, and the Sub begins by binding its ends
	use         use
	aggregate   *ir.Aggregate
	enough      uint64

	magnitude int // of the number of rows asked about
	memo      bool
}

// remembers reports whether at is likely to ask about one value of keys so often
// that a table of counts pays for itself. Where the table would be small, it costs so little
// that no estimate of at is trusted: skewed degrees make those far too low.
func (p *planner) remembers(at *Step, keys ir.VarSet) bool {
	if !p.onePlain(keys) || !at.Repeats(keys) {
		return false
	}
	size := p.size(p.vars[keys.First()])
	return at.Rows > max(64, size/16) || at.Rows > 16 && size < 1<<16
}

func (p *planner) onePlain(vars ir.VarSet) bool {
	return vars.Len() == 1 && plain(p.vars[vars.First()])
}

// sub plans how to find, for each row of at, the matches of some variables of a block.
// Unless they are for a weight, they are all of its variables, and what the block asks of
// the keys alone is tested too.
func (p *planner) sub(at *Step, key subKey) *Sub {
	b, counts := key.block, key.use <= forCount
	key.memo = counts && p.onePlain(key.keys) && p.choose(p.remembers(at, key.keys))
	start := &Step{Kind: Start, Bound: key.keys, Rows: at.Rows, unique: at.unique & key.keys, asked: true}
	switch {
	case key.keys == 0 && key.use != forOptional:
		start.Rows, start.asked = 1, !counts || key.use == forExists && b.fallible != nil
	case key.memo:
		start.Rows, start.unique = distinct(at.Rows, p.size(p.vars[key.keys.First()])), key.keys
	}
	_, key.magnitude = math.Frexp(start.Rows)
	if sub := p.subs[key]; sub != nil {
		return sub
	}

	s := search{planner: p, block: b, needed: key.needed, enough: key.enough, nested: true, counts: counts, share: 1}
	sub := &Sub{Keys: key.keys, Vars: p.vars, Enough: key.enough, Exists: key.use == forExists}
	if key.use == forFold {
		sub.Output = &Output{Limit: Unbounded}
		s.needed, s.enough = p.fold(sub.Output, key.aggregate)
	}
	switch {
	case key.use == forWeight:
		sub.Root = s.run(start, key.nodes)
	case key.from.Traversal != nil:
		sub.Pattern, sub.Root = b.pattern, s.runAll(p.ends(start, key.from), key.nodes)
	default:
		sub.Pattern, sub.Root = b.pattern, s.runAll(start, key.nodes)
	}
	if key.use == forFold {
		sub.Subs = p.subsOf(sub.Root, ir.Operands(key.aggregate)...)
	}
	sub.Memo = key.memo && (sub.Root.Input != start || !sub.Root.isDegree())
	sub.matches, sub.cost = sub.Root.Rows/max(start.Rows, 1e-9), sub.Root.Cost
	if counts && key.use != forWeight && key.enough == 1 && key.nodes == b.unbound && (sub.cost > 20*costSetup || p.dice != nil) {
		if set := p.members(b); set != nil && p.choose(set.Root.Cost+costSetup < sub.cost) {
			sub.Root, sub.Members, sub.Memo, sub.cost = nil, set, false, set.Root.Cost+costSetup
		}
	}
	if p.subs == nil {
		p.subs = map[subKey]*Sub{}
	}
	p.subs[key] = sub
	return sub
}

// members plans a block that depends on one node as a query of its own, free to
// start anywhere, for the values of that node that have a match. It returns nil
// for any other block, and for one that may fail for nodes that nobody asks about.
func (p *planner) members(b *block) *Set {
	if b.members == nil && p.onePlain(b.keys) && b.nodes != 0 && b.watched == 0 && b.fallible == nil {
		if v := p.vars[b.keys.First()]; v.T.Kind == catalog.Node {
			b.members = p.values(b, v, unit())
		}
	}
	return b.members
}

// values plans the set of the nodes or edges that v takes in the matches of b that go on from at.
func (p *planner) values(b *block, v *ir.Var, at *Step) *Set {
	s := search{planner: p, block: b, needed: ir.SetOf(v), enough: 1, share: 1}
	left := b.unbound
	if v.T.Kind != catalog.Edge { // which comes with its ends
		left |= ir.SetOf(v)
	}
	return &Set{v, s.runAll(at, left&^at.Bound)}
}

// subsOf plans the blocks in some expressions that are evaluated for the rows of at. It
// leaves out those inside other blocks and inside the aggregates of a stage.
func (p *planner) subsOf(at *Step, exprs ...ir.Expr) (subs []*Sub) {
	var visit func(e ir.Expr, enough uint64)
	visit = func(e ir.Expr, enough uint64) {
		key := subKey{use: forExists, enough: 1}
		switch e := e.(type) {
		case *ir.Aggregate:
			return
		case *ir.Fold:
			if key.use, key.enough = forCount, enough; !e.Counts() {
				key.use, key.aggregate = forFold, e.Aggregate
			}
		case *ir.Compare:
			if count, ok := e.Left.(*ir.Fold); ok && count.Counts() && !p.args.Fallible(count) {
				if n, ok := p.value(e.Right).(int64); ok && n < Unbounded {
					visit(count, uint64(max(n, 0))+1)
					return
				}
			}
		}
		if ir.Nested(e) == nil {
			for _, operand := range ir.Operands(e) {
				visit(operand, Unbounded)
			}
			return
		}
		key.block = p.block(ir.Nested(e))
		key.nodes, key.keys = key.block.unbound, ir.Reads(e)
		// A let can put one block in several places, and the Sub must count far enough for all.
		i := slices.IndexFunc(subs, func(sub *Sub) bool { return sub.Pattern == key.block.pattern })
		if i < 0 {
			subs = append(subs, p.sub(at, key))
		} else if subs[i].Enough < key.enough {
			subs[i] = p.sub(at, key)
		}
	}
	for _, e := range exprs {
		visit(e, Unbounded)
	}
	return subs
}
