package table

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"strconv"

	"github.com/omnigraph-go/omnigraph/internal/index/blockfile"
	"github.com/omnigraph-go/omnigraph/internal/index/topology"
	"github.com/omnigraph-go/omnigraph/internal/lance/segments"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
)

// Topology returns the adjacency of an edge type. An edge with an end that
// names no node is not in it.
func (v *View) Topology(ctx context.Context, edge *catalog.Entity) (*topology.Graph, error) {
	if v.watched != nil {
		v.opened(edge)
		v.opened(edge.From)
		v.opened(edge.To)
		return v.watched.Topology(ctx, edge)
	}
	v.crossed.LoadOrStore(edge, nil)
	return v.topology(ctx, edge)
}

// Warm opens the topologies that were asked of the view before, so that the
// next traversal need not. What it cannot open, that traversal reports.
// It returns whether there were any.
func (v *View) Warm(ctx context.Context) bool {
	for _, edge := range v.crossedBefore {
		_, _ = v.topology(ctx, edge)
	}
	return v.crossedBefore != nil
}

func (v *View) topology(ctx context.Context, edge *catalog.Entity) (*topology.Graph, error) {
	if g, ok := v.topologies.Load(edge); ok {
		t, err := v.Table(ctx, edge)
		if err == nil {
			err = t.set.Intact()
		}
		return g.(*topology.Graph), err
	}
	l, err := v.linksOf(ctx, edge)
	if err != nil {
		return nil, err
	}
	g, err := l.open(ctx)
	if err != nil {
		return nil, err
	}
	first, _ := v.topologies.LoadOrStore(edge, g)
	return first.(*topology.Graph), nil
}

// links joins an edge table to its two node tables.
type links struct {
	edges *Table
	index segments.Index
	ends  [2]*Column // src and dst
	ids   [2]*Column // the ID columns that they refer to
}

// linksOf is links for the view's own table of an edge type.
func (v *View) linksOf(ctx context.Context, edge *catalog.Entity) (*links, error) {
	t, err := v.Table(ctx, edge)
	if err != nil {
		return nil, err
	}
	return v.links(ctx, t)
}

func (v *View) links(ctx context.Context, edges *Table) (*links, error) {
	e := edges.entity
	if !e.IsEdge() {
		return nil, fmt.Errorf("%s is not an edge type", e.Key())
	}
	l := &links{edges: edges, index: segments.Index{Kind: Topology}}
	for end, node := range [2]*catalog.Entity{e.From, e.To} {
		nodes, err := v.Table(ctx, node)
		if err != nil {
			return nil, err
		}
		if l.ids[end], err = nodes.column(node.Columns[catalog.IDColumn]); err != nil {
			return nil, err
		}
		if l.ends[end], err = edges.column(e.Columns[catalog.SrcColumn+end]); err != nil {
			return nil, err
		}
		l.index.Columns = append(l.index.Columns, l.ends[end].stored)
	}
	l.index.Params = strconv.Itoa(topology.Version) + " " + l.ids[0].table.rowEpoch() + " " + l.ids[1].table.rowEpoch()
	return l, nil
}

func (l *links) open(ctx context.Context) (*topology.Graph, error) {
	t := l.edges
	cov := l.index.Cover(nil)
	stored, err := segments.Open(ctx, t.set, cov.Segments, topology.Open)
	if err != nil {
		return nil, err
	}
	overlays, err := l.overlays(ctx, cov.Tail)
	if err != nil {
		return nil, err
	}
	parts := make([]topology.Part, 0, len(stored)+len(overlays)+1)
	var skipped []uint64
	for i, s := range cov.Segments {
		part := topology.Part{Segment: stored[i]}
		if part.Dead, err = l.storedMask(ctx, s, stored[i]); err != nil {
			return nil, err
		}
		if skipped, err = l.appendSkipped(ctx, skipped, stored[i], s.Covers); err != nil {
			return nil, err
		}
		parts = append(parts, part)
	}
	for i, at := range cov.Tail {
		part := topology.Part{Segment: overlays[i].segment}
		if part.Dead, err = l.overlayMask(ctx, at, part.Segment); err != nil {
			return nil, err
		}
		if skipped, err = l.appendSkipped(ctx, skipped, part.Segment, cov.Tail[i:i+1]); err != nil {
			return nil, err
		}
		parts = append(parts, part)
	}
	if skipped == nil {
		return topology.NewGraph(parts, t.Len()), nil
	}
	late, err := l.resolveRows(ctx, skipped)
	if err != nil {
		return nil, err
	}
	o, _, err := newOverlay(ctx, late)
	if err != nil {
		return nil, err
	}
	return topology.NewGraph(append(parts, topology.Part{Segment: o.segment}), t.Len()-int64(len(late.Skipped))), nil
}

// appendSkipped appends the edges that a segment left out and that are live in
// its fragments. Their nodes may have come since.
func (l *links) appendSkipped(ctx context.Context, dst []uint64, s *topology.Segment, covers []int) ([]uint64, error) {
	rows, err := s.Skipped(ctx)
	if err != nil {
		return nil, err
	}
	for _, row := range rows {
		at, _, err := l.edges.ds.Locate(ctx, row)
		if err != nil {
			return nil, err
		}
		if slices.Contains(covers, at) {
			dst = append(dst, row)
		}
	}
	return dst, nil
}

type storedMaskKey struct{ segments.DeadKey }

func (l *links) storedMask(ctx context.Context, s *segments.Segment, opened *topology.Segment) (*topology.Mask, error) {
	key, some := l.edges.set.DeadKey(s)
	if !some {
		return nil, nil
	}
	return cache.Get(ctx, l.edges.cache, storedMaskKey{key}, func() (*topology.Mask, int64, error) {
		dead, err := l.edges.set.Dead(ctx, s)
		mask := opened.Mask(dead)
		return mask, mask.MemorySize(), err
	})
}

type overlayMaskKey struct{ fragment, deleted string }

func (l *links) overlayMask(ctx context.Context, at int, opened *topology.Segment) (*topology.Mask, error) {
	f := l.edges.frags[at]
	if f.NumDeleted() == 0 {
		return nil, nil
	}
	key := overlayMaskKey{f.Key(), f.DeletedKey()}
	return cache.Get(ctx, l.edges.cache, key, func() (*topology.Mask, int64, error) {
		sets, err := l.edges.set.RowSets(ctx, f)
		if err != nil {
			return nil, 0, err
		}
		mask := opened.Mask(sets[0].Deleted)
		return mask, mask.MemorySize(), nil
	})
}

// overlay is the segment of one tail fragment, in memory. Edges that were
// deleted when it was built are among its skipped ones, since a version that
// still has them may give their nodes other row IDs.
type overlay struct {
	segment *topology.Segment
	needs   [2]uint64 // above every node row ID at each end
}

// overlayKey names the node tables' branches because two branches may give one
// row ID to different nodes.
type overlayKey struct {
	fragment         string
	id               uint32
	epochs, from, to string
}

func (l *links) overlays(ctx context.Context, tail []int) ([]overlay, error) {
	if len(tail) == 0 {
		return nil, nil
	}
	t, from, to := l.edges, l.ids[0].table.ds, l.ids[1].table.ds
	c := t.cache
	// A transaction that loses gives its row IDs up.
	if t.preview || l.ids[0].table.preview || l.ids[1].table.preview {
		c = nil
	}
	fromURI, toURI := from.URI(), to.URI()
	key := func(at int) any {
		return overlayKey{t.frags[at].Key(), t.frags[at].ID(), l.index.Params, fromURI, toURI}
	}
	overlays, err := segments.LoadAll(ctx, c, tail, key, l.buildOverlay)
	for i := 0; i < len(tail) && err == nil; i++ {
		// An overlay from a later version may have found nodes that this one lacks.
		if o := &overlays[i]; o.needs[0] > from.NextRowID() || o.needs[1] > to.NextRowID() {
			*o, _, err = l.buildOverlay(ctx, tail[i])
		}
	}
	return overlays, err
}

func (l *links) buildOverlay(ctx context.Context, at int) (overlay, int64, error) {
	edges, err := l.resolveFragments(ctx, l.edges.frags[at:at+1], true)
	if err != nil {
		return overlay{}, 0, err
	}
	return newOverlay(ctx, edges)
}

func newOverlay(ctx context.Context, edges topology.Edges) (o overlay, size int64, err error) {
	if len(edges.Rows) > 0 {
		o.needs = [2]uint64{uint64(slices.Max(edges.Src)) + 1, uint64(slices.Max(edges.Dst)) + 1}
	}
	adjacency, err := topology.Build(ctx, edges)
	if err != nil {
		return o, 0, err
	}
	var buf bytes.Buffer
	buf.Grow(int(adjacency.Size()))
	if err := adjacency.Write(ctx, &buf); err != nil {
		return o, 0, err
	}
	o.segment, err = topology.Open(ctx, blockfile.FromBytes(buf.Bytes()))
	return o, int64(buf.Cap()), err
}
