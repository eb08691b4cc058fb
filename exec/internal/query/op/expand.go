package op

import (
	"cmp"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/internal/index/topology"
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
		x := &draw(s.stock.expands[:], &s.stock.drawn.expands, 1)[0]
		x.link, x.adjacency = s, s.adjacency(arms[0])
		return x
	}
	return s.intersection()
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
		approach(&x.adjacency, from, arm.Var != nil)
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
