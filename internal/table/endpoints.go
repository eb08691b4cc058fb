package table

import (
	"context"
	"math"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/index/topology"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lance/segments"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// noNode stands for an end that names no node.
const noNode = math.MaxUint32

func (l *links) newEdges(s segments.Span, n int64) (topology.Edges, error) {
	if s.Hi-s.Lo > math.MaxUint32 {
		return topology.Edges{}, errRowIDsSpent(l.edges)
	}
	return topology.Edges{Base: s.Lo, Src: make([]uint32, 0, n), Dst: make([]uint32, 0, n), Rows: make([]uint32, 0, n)}, nil
}

func errRowIDsSpent(t *Table) error {
	return fault.New(fault.Limit, "table %s has used more row IDs than traversals can address (2^32); export the graph and load it into a new one", t.entity.Key())
}

// Ends holds the nodes that some of a transaction's edges join. Finding them is
// most of the work both of checking edges and of building their topology, so the
// check hands them on to [Ends.Maintain].
type Ends struct {
	frags []*dataset.Fragment
	edges topology.Edges
}

// Ends finds the nodes of the live edges in some fragments of an edge table. It
// returns nil if an edge lacks one. The result takes 12 bytes for each edge.
func (v *View) Ends(ctx context.Context, edge *catalog.Entity, frags []*dataset.Fragment) (*Ends, error) {
	l, err := v.linksOf(ctx, edge)
	if err != nil {
		return nil, err
	}
	edges, err := l.resolveFragments(ctx, frags, false)
	if err != nil || edges.Skipped != nil {
		return nil, err
	}
	return &Ends{frags, edges}, nil
}

// Maintain is [Maintain] for the transaction whose edges these are. No node may
// have been added or removed since they were found. ends may be nil.
func (ends *Ends) Maintain(ctx context.Context, tx *dataset.Tx, v *View, e *catalog.Entity, effort Effort) (changed bool, err error) {
	return maintain(ctx, tx, v, e, effort, defaultLimits, ends)
}

// take gives the edges away, if they are those of the given fragments.
func (ends *Ends) take(frags []*dataset.Fragment) (edges topology.Edges, ok bool) {
	if ends == nil {
		return edges, false
	}
	held := *ends
	*ends = Ends{}
	if !slices.EqualFunc(held.frags, frags, func(a, b *dataset.Fragment) bool { return a.Key() == b.Key() && a.DeletedKey() == b.DeletedKey() }) {
		return edges, false
	}
	return held.edges, true
}

// resolveFragments finds the nodes of the live edges in some fragments.
func (l *links) resolveFragments(ctx context.Context, frags []*dataset.Fragment, skipDeleted bool) (topology.Edges, error) {
	t := l.edges
	edges, err := l.newEdges(t.set.SpanOf(frags), liveRows(frags...))
	if err != nil {
		return edges, err
	}
	err = t.set.Scan(ctx, frags, []string{"src", "dst"}, func(ends []arrow.Array, rows []uint64) error {
		return l.resolve(ctx, &edges, ends, rows)
	})
	if err != nil || !skipDeleted {
		return edges, err
	}
	deleted, err := deletions(ctx, frags)
	for i, offsets := range deleted {
		if offsets != nil {
			for it := offsets.Iterator(); it.HasNext(); {
				edges.Skipped = append(edges.Skipped, uint32(frags[i].RowID(int(it.Next()))-edges.Base))
			}
		}
	}
	return edges, err
}

// resolveRows finds the nodes of some live edges.
func (l *links) resolveRows(ctx context.Context, rows []uint64) (topology.Edges, error) {
	edges, err := l.newEdges(segments.Span{Lo: slices.Min(rows), Hi: slices.Max(rows) + 1}, int64(len(rows)))
	if err != nil {
		return edges, err
	}
	for part := range slices.Chunk(rows, 64*MorselRows) {
		ends := make([]arrow.Array, 2)
		for end, c := range l.ends {
			if ends[end], err = c.Take(ctx, part); err != nil {
				return edges, err
			}
		}
		if err := l.resolve(ctx, &edges, ends, part); err != nil {
			return edges, err
		}
	}
	return edges, nil
}

// resolve appends a batch of edges, for which e has room.
func (l *links) resolve(ctx context.Context, e *topology.Edges, ends []arrow.Array, rows []uint64) error {
	had := len(e.Rows)
	src, dst := e.Src[had:had+len(rows)], e.Dst[had:had+len(rows)]
	for end, nodes := range [2][]uint32{src, dst} {
		for i := range nodes {
			nodes[i] = noNode
		}
		spent := false
		err := l.ids[end].Find(ctx, ends[end], func(i int, node uint64) {
			// The lowest row wins, should another writer have left an ID twice.
			nodes[i], spent = min(nodes[i], uint32(node)), spent || node >= noNode
		})
		if err != nil {
			return err
		} else if spent {
			return errRowIDsSpent(l.ids[end].table)
		}
	}
	for i, row := range rows {
		if src[i] == noNode || dst[i] == noNode {
			e.Skipped = append(e.Skipped, uint32(row-e.Base))
			continue
		}
		e.Src, e.Dst, e.Rows = append(e.Src, src[i]), append(e.Dst, dst[i]), append(e.Rows, uint32(row-e.Base))
	}
	return nil
}
