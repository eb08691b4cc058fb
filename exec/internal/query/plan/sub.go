package plan

import (
	"math"

	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
)

// subKey lets the orders that a search tries share the plans of their Subs,
// without which planning would be exponential in the depth of nesting.
type subKey struct {
	block     *block
	nodes     VarSet
	enough    uint64
	magnitude int // of the number of rows asked about
	whole     bool
	memo      bool
}

// remembers reports whether at is likely to ask about one value of keys so often
// that a table of counts pays for itself.
func (p *planner) remembers(at *Step, keys VarSet) bool {
	return keys.Len() == 1 && at.Repeats(keys) && at.Rows > max(64, p.size(p.Vars[keys.First()])/16)
}

// sub plans how to count, for each row of at, the matches of some nodes of b. If
// whole, they are all of its nodes, and what it asks of keys alone is tested too.
func (p *planner) sub(b *block, nodes, keys VarSet, at *Step, enough uint64, whole bool) *Sub {
	memo := keys.Len() == 1 && p.choose(p.remembers(at, keys))
	start := &Step{Kind: Start, Bound: keys, Rows: at.Rows, unique: at.unique & keys}
	if keys == 0 {
		start = unit()
	} else if memo {
		start.Rows, start.unique = distinct(at.Rows, p.size(p.Vars[keys.First()])), keys
	}
	_, magnitude := math.Frexp(start.Rows)
	key := subKey{b, nodes, enough, magnitude, whole, memo}
	if sub := p.subs[key]; sub != nil {
		return sub
	}

	s := search{planner: p, block: b, enough: enough, nested: true, share: 1}
	sub := &Sub{Keys: keys, Enough: enough}
	if whole {
		sub.Pattern, sub.Root = b.pattern, s.runAll(start, nodes)
	} else {
		sub.Root = s.run(start, nodes)
	}
	sub.Memo = memo && (sub.Root.Input != start || !sub.Root.isDegree())
	sub.matches, sub.cost = sub.Root.Rows/max(start.Rows, 1e-9), sub.Root.Cost
	if whole && enough == 1 && (sub.cost > 20*costSetup || p.dice != nil) {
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
// for any other block.
func (p *planner) members(b *block) *Set {
	if b.members == nil && b.keys.Len() == 1 && b.nodes != 0 && !p.Vars[b.keys.First()].Entity.IsEdge() {
		b.members = p.values(b, p.Vars[b.keys.First()])
	}
	return b.members
}

// values plans the set of the nodes that v takes in the matches of b.
func (p *planner) values(b *block, v *ir.Var) *Set {
	s := search{planner: p, block: b, needed: Of(v), enough: 1, share: 1}
	return &Set{v, s.runAll(unit(), b.nodes|Of(v))}
}

// nestedPattern is a block in a condition, and the count at which the condition
// stops caring.
type nestedPattern struct {
	*ir.Pattern
	enough uint64
}

// nestedIn appends the blocks of e, without those inside them.
func (p *planner) nestedIn(found []nestedPattern, e ir.Expr) []nestedPattern {
	switch e := e.(type) {
	case *ir.Exists:
		return append(found, nestedPattern{e.Pattern, 1})
	case *ir.Count:
		return append(found, nestedPattern{e.Pattern, Unbounded})
	case *ir.Compare:
		count, _ := e.Left.(*ir.Count)
		if count == nil {
			break
		}
		if n, ok := p.value(e.Right).(int64); ok && n < Unbounded {
			return append(found, nestedPattern{count.Pattern, uint64(max(n, 0)) + 1})
		}
	}
	for _, operand := range ir.Operands(e) {
		found = p.nestedIn(found, operand)
	}
	return found
}
