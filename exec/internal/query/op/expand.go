package op

import (
	"cmp"
	"slices"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/internal/index/topology"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
)

// stepMask is the Set of an Expand or a Reach, fetched with the first batch.
type stepMask struct {
	mask *bitset // nil if the step has none
	kept []uint32
}

func (m *stepMask) load(s *link) (err error) {
	if m.mask == nil && s.step.Set != nil {
		m.mask, err = s.mask(s.step.Set)
	}
	return err
}

// giveThrough gives those of nodes that are in a set, or all if it is nil.
func (m *stepMask) giveThrough(set *bitset, f *fan, parent int, nodes []uint32) error {
	switch {
	case set == nil:
	case f.step.Counted:
		f.counts[parent] += set.count(nodes, f.enough())
		return nil
	default:
		m.kept = set.members(m.kept, nodes)
		nodes = m.kept
	}
	return give(f, parent, nodes, nil)
}

func (s *link) enough() uint64 {
	if s.tally == nil {
		return plan.Unbounded
	}
	return s.tally.enough
}

func (s link) expand() operator {
	arms := s.step.Arms
	if len(arms) == 1 {
		return &expand{fan: s.fan(), adjacency: s.adjacency(arms[0])}
	}
	x := &intersection{fan: s.fan()}
	// The end that was bound first changes least often from row to row.
	age := func(a plan.Arm) (n int) {
		for step := s.step; step != nil && step.Kind != plan.Carry && step.Bound.Covers(ir.SetOf(a.From())); step = step.Input {
			n++
		}
		return n
	}
	for _, a := range slices.SortedStableFunc(slices.Values(arms), func(a, b plan.Arm) int { return age(b) - age(a) }) {
		x.arms = append(x.arms, heldList{adjacency: s.adjacency(a), from: a.From().Index})
	}
	return x
}

// expand follows one arm for one hop.
type expand struct {
	fan
	stepMask
	adjacency adjacency
	keptEdges []uint64
}

func (x *expand) push(in *batch) error {
	if err := cmp.Or(x.load(&x.link), x.adjacency.expect(in.n)); err != nil {
		return err
	}
	x.begin(in)
	arm := x.step.Arms[0]
	from := in.cols[arm.From().Index][:in.n]
	var err error
	switch {
	case x.step.Counted && x.mask == nil && !arm.Undirected && (x.enough() == plan.Unbounded || x.adjacency.graph.Plain()):
		degree := x.adjacency.cursor.Degree
		if arm.Var != nil {
			degree = x.adjacency.cursor.EdgeCount
		}
		for i, node := range from {
			x.counts[i] = uint64(degree(uint32(node)))
		}
	default:
		for i := 0; i < len(from) && err == nil; i++ {
			// A long list is read in pieces, since its first rows may be all that is wanted.
			for w := topology.First(x.batchRows); err == nil && !x.done(i); {
				if arm.Var == nil {
					err = x.giveThrough(x.mask, &x.fan, i, x.adjacency.neighborsIn(uint32(from[i]), &w))
				} else {
					err = x.giveEdges(i, uint32(from[i]), &w)
				}
				if !w.Next() {
					break
				}
				if err == nil {
					err = x.nudge()
				}
			}
		}
	}
	if err = cmp.Or(err, x.adjacency.err()); err != nil {
		return err
	}
	return x.end()
}

func (x *expand) giveEdges(parent int, node uint32, w *topology.Window) error {
	nodes, edges := x.adjacency.edgesIn(node, w)
	if x.mask != nil {
		x.kept, x.keptEdges = x.kept[:0], x.keptEdges[:0]
		for j, far := range nodes {
			if x.mask.has(uint64(far)) {
				x.kept, x.keptEdges = append(x.kept, far), append(x.keptEdges, edges[j])
			}
		}
		nodes, edges = x.kept, x.keptEdges
	}
	return give(&x.fan, parent, nodes, edges)
}

// heldList is the neighbours of the last node that an arm was at.
type heldList struct {
	adjacency
	from  int
	node  uint64
	list  []uint32
	valid bool
}

func (h *heldList) moveTo(node uint64) []uint32 {
	if !h.valid || h.node != node {
		h.node, h.list, h.valid = node, h.neighbors(uint32(node)), true
	}
	return h.list
}

// intersection binds the nodes that several arms all lead to, which closes
// cycles without making the paths that do not close. While the first arm stays
// at one node, its neighbours are marked in a bitset, against which the second
// arm's are tested with no branches.
type intersection struct {
	fan
	stepMask
	arms   []heldList
	common []uint32

	marks  *bitset
	marked bool
}

func (x *intersection) push(in *batch) error {
	err := x.load(&x.link)
	for i := range x.arms {
		err = cmp.Or(err, x.arms[i].expect(in.n))
	}
	x.begin(in)
	x.marks, x.marked = x.borrow(x.step.Var), false
	for i := 0; i < in.n && err == nil; i++ {
		if !x.settled(in, i) {
			err = x.row(in, i)
		}
	}
	if err == nil {
		x.unmark()
		scratch.Put(x.marks)
	}
	for i := range x.arms {
		err = cmp.Or(err, x.arms[i].err())
	}
	if err != nil {
		return err
	}
	return x.end()
}

func (x *intersection) unmark() {
	if x.marked {
		x.marks.empty(x.arms[0].list)
		x.marked = false
	}
}

func (x *intersection) row(in *batch, i int) error {
	first, second := &x.arms[0], &x.arms[1]
	from := in.cols[first.from]
	if from[i] != first.node {
		x.unmark()
	}
	held := first.moveTo(from[i])
	if len(held) == 0 {
		return nil
	}
	other := second.moveTo(in.cols[second.from][i])
	const gallopFrom = 24 // times as long as the list that gallops
	marking := len(other) < gallopFrom*len(held)
	if marking && !x.marked {
		if marking = len(held) < gallopFrom*len(other) || i+8 < in.n && from[i+8] == from[i]; marking {
			x.marked = true
			if err := x.marks.addAll(held); err != nil {
				return err
			}
		}
	}
	switch {
	case marking && x.mask == nil && len(x.arms) == 2:
		return x.giveThrough(x.marks, &x.fan, i, other)
	case marking:
		x.common = x.marks.members(x.common, other)
	default:
		x.common = intersect(x.common, held, other)
	}
	for j := 2; j < len(x.arms); j++ {
		x.common = intersect(x.common, x.common, x.arms[j].moveTo(in.cols[x.arms[j].from][i]))
	}
	return x.giveThrough(x.mask, &x.fan, i, x.common)
}
