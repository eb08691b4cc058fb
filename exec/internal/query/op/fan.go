package op

import "github.com/omnigraph-go/omnigraph/exec/internal/query/plan"

// fan makes any number of rows of each of its input's, a batch at a time. If
// its step is Counted, it only counts them.
type fan struct {
	link
	in           *batch
	parents      []int32
	nodes, edges []uint64
	counts       []uint64
	eager        int // see nudge
}

func (s link) fan() fan { return fan{link: s} }

func (f *fan) begin(in *batch) {
	f.in, f.parents, f.nodes, f.edges = in, f.parents[:0], f.nodes[:0], f.edges[:0]
	if f.step.Counted {
		f.counts = sized(f.counts, in.n)
		clear(f.counts)
	}
}

// give makes a row from row parent of the input for each of nodes, and with it
// the edge at the same place, if there are edges.
func give[T uint32 | uint64](f *fan, parent int, nodes []T, edges []uint64) error {
	if f.step.Counted {
		f.counts[parent] += uint64(len(nodes))
		return nil
	}
	for len(nodes) > 0 {
		held := len(f.parents)
		n := min(len(nodes), f.batchRows-held)
		f.parents, f.nodes = sized(f.parents, held+n), sized(f.nodes, held+n)
		parents, wide := f.parents[held:], f.nodes[held:]
		for i, node := range nodes[:n] {
			parents[i], wide[i] = int32(parent), uint64(node)
		}
		nodes = nodes[n:]
		if edges != nil {
			f.edges, edges = append(f.edges, edges[:n]...), edges[n:]
		}
		if held+n == f.batchRows {
			if err := f.flush(); err != nil || f.settled(f.in, parent) {
				return err
			}
		}
	}
	return nil
}

func (f *fan) flush() error {
	if err := f.check(); err != nil || len(f.parents) == 0 {
		return err
	}
	f.out.take(f.in, f.carry, f.parents)
	if v := f.step.Var.Index; f.carry&(1<<v) == 0 {
		f.out.cols[v] = f.nodes
	}
	if len(f.edges) > 0 {
		f.out.cols[f.step.Arms[0].Var.Index] = f.edges
	}
	f.parents, f.nodes, f.edges = f.parents[:0], f.nodes[:0], f.edges[:0]
	return f.next.push(&f.out)
}

// done reports whether row i of the input needs no more rows made of it.
func (f *fan) done(i int) bool {
	return f.settled(f.in, i) || f.step.Counted && f.counts[i] >= f.enough()
}

// nudge is called between the rounds of a search that may go on for long. It passes on
// a batch that is not full, since those rows may be all that a limit or an exists needs.
// It does that ever more seldom, except for a count that is soon enough.
func (f *fan) nudge() error {
	if len(f.parents) <= f.eager {
		return nil
	}
	if f.enough() == plan.Unbounded {
		f.eager = 2 * len(f.parents)
	}
	return f.flush()
}

// end passes on what is left of the rows made from the current input.
func (f *fan) end() error {
	if !f.step.Counted {
		return f.flush()
	}
	for i, weight := range f.in.weights {
		f.counts[i] = multiplyWeights(f.counts[i], weight)
	}
	f.out.n, f.out.origin, f.out.weights = f.in.n, f.in.origin, f.counts
	return f.next.push(&f.out)
}
