package table

import (
	"context"
	"io"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/index/btree"
	"github.com/omnigraph-go/omnigraph/internal/index/scalar"
	"github.com/omnigraph-go/omnigraph/internal/index/topology"
	"github.com/omnigraph-go/omnigraph/internal/lance/segments"
)

// builder adds to the building of a plan what only an edge table needs. The topology's job must start first,
// since those of src and dst wait for its result.
type builder struct {
	*plan
	topology  *segments.Job // nil if there is none
	sorted    chan struct{} // closed once adjacency is settled
	adjacency *topology.Adjacency
}

func newBuilder(p *plan) *builder {
	b := &builder{plan: p, sorted: make(chan struct{})}
	if len(p.Jobs) > 0 && p.Jobs[0].Index.Kind == Topology {
		b.topology = p.Jobs[0]
	}
	return b
}

func (b *builder) writeTopology(ctx context.Context, w io.Writer, j *segments.Job) (err error) {
	frags := b.table.set.FragmentsAt(j.All)
	edges, known := b.ends.take(frags)
	if !known {
		if edges, err = b.links.resolveFragments(ctx, frags, false); err != nil {
			return err
		}
	}
	complete := edges.Skipped == nil
	adjacency, err := topology.Build(ctx, edges)
	if err != nil {
		return err
	}
	if complete {
		b.adjacency = adjacency
	}
	close(b.sorted)
	return adjacency.Write(ctx, w)
}

// fillFromAdjacency writes the BTREE of src or dst without reading or sorting
// the column, if it can: the topology has the edges grouped by node already,
// which leaves only the nodes to sort.
func (b *builder) fillFromAdjacency(ctx context.Context, w *btree.Writer, j *segments.Job) (done bool, err error) {
	if b.topology == nil || !slices.Equal(j.All, b.topology.All) {
		return false, nil
	}
	end := slices.Index(b.topology.Index.Columns, j.Index.Columns[0])
	if end < 0 || b.links.ids[end].table.Len() > min(b.rows(j.All...), maxHashedRows) {
		return false, nil
	}
	ids := b.links.ids[end]
	var keys scalar.Builder
	var nodes []uint32
	fits := true
	err = ids.stored.Live(ctx, ids.table.everyFragment())(func(values arrow.Array, rows []uint64) error {
		batch, err := scalar.KeysOf(values)
		for i, row := range rows[:batch.Len()] {
			if fits = fits && row < noNode && len(batch.At(i)) <= scalar.MaxBytes/4-keys.Bytes(); fits {
				keys.Add(batch.At(i))
				nodes = append(nodes, uint32(row))
			}
		}
		return err
	})
	if err != nil || !fits {
		return false, err
	}
	all := keys.Keys()
	order := all.Order()
	select {
	case <-b.sorted:
	case <-ctx.Done():
		return false, ctx.Err()
	}
	if b.adjacency == nil {
		return false, nil
	}
	var edges []uint64
	for _, i := range order {
		edges = b.adjacency.AppendEdges(edges[:0], topology.Direction(end), nodes[i])
		if err := w.Add(all.At(int(i)), edges...); err != nil {
			return false, err
		}
	}
	return true, nil
}
