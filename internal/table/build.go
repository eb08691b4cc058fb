package table

import (
	"context"
	"io"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/index/btree"
	"github.com/omnigraph-go/omnigraph/index/fts"
	"github.com/omnigraph-go/omnigraph/index/vector"
	"github.com/omnigraph-go/omnigraph/internal/index/scalar"
	"github.com/omnigraph-go/omnigraph/internal/index/topology"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
)

// builder writes the segments of a plan. The topology's job must start first,
// since those of src and dst wait for its result.
type builder struct {
	*plan
	topology  *job          // nil if there is none
	sorted    chan struct{} // closed once adjacency is settled
	adjacency *topology.Adjacency
	vectors   chan struct{} // held by the one vector job that may run, for each takes every core and much memory
}

func newBuilder(p *plan) *builder {
	b := &builder{plan: p, sorted: make(chan struct{}), vectors: make(chan struct{}, 1)}
	if p.jobs[0].index.kind == Topology {
		b.topology = p.jobs[0]
	}
	return b
}

func (b *builder) run(ctx context.Context, j *job) error {
	switch j.index.kind {
	case BTree:
		sizes, err := b.buildBTree(ctx, j)
		j.files = []dataset.IndexFile{{Name: btree.PagesFile, Size: sizes.Pages}, {Name: btree.LookupFile, Size: sizes.Lookup}}
		return err
	case Text:
		return b.writeFile(ctx, j, b.writeText)
	case Vector:
		b.vectors <- struct{}{}
		defer func() { <-b.vectors }()
		return b.writeFile(ctx, j, b.writeVectors)
	}
	return b.writeFile(ctx, j, b.writeTopology)
}

type countingWriter struct {
	io.Writer
	n int64
}

func (w *countingWriter) Write(p []byte) (int, error) {
	n, err := w.Writer.Write(p)
	w.n += int64(n)
	return n, err
}

func (b *builder) writeFile(ctx context.Context, j *job, write func(context.Context, io.Writer, *job) error) error {
	w, err := b.table.ds.Store().NewWriter(ctx, j.dir+"/"+segmentFile)
	if err != nil {
		return err
	}
	defer w.Abort()
	counted := &countingWriter{Writer: w}
	if err := write(ctx, counted, j); err != nil {
		return err
	}
	j.files = []dataset.IndexFile{{Name: segmentFile, Size: counted.n}}
	return w.Commit()
}

// worthMerging reports whether a job should start from its old segments. That
// holds its new rows in memory, and saves little if they are the most.
func (b *builder) worthMerging(j *job) bool {
	return len(j.merged) > 0 && b.rows(j.added...) <= max(b.limits.merge, b.rows(j.all...)/2)
}

func (b *builder) writeText(ctx context.Context, w io.Writer, j *job) error {
	c := j.index.columns[0]
	analyzer, err := fts.AnalyzerNamed(c.property.Analyzer)
	if err != nil {
		return err
	}
	if !b.worthMerging(j) {
		return fts.Build(ctx, w, analyzer, texts(c.live(ctx, j.all)))
	}
	parts, err := c.textParts(ctx, analyzer, j.merged, j.added)
	if err != nil {
		return err
	}
	return fts.Merge(ctx, w, analyzer, parts)
}

func (b *builder) writeVectors(ctx context.Context, w io.Writer, j *job) error {
	c := j.index.columns[0]
	if !b.worthMerging(j) {
		return vector.Build(ctx, w, c.space(), vectors(c.live(ctx, j.all)))
	}
	parts, err := c.vectorParts(ctx, j.merged, j.added)
	if err != nil {
		return err
	}
	return vector.Merge(ctx, w, c.space(), parts)
}

func (b *builder) writeTopology(ctx context.Context, w io.Writer, j *job) (err error) {
	frags := b.table.fragmentsAt(j.all)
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

func (b *builder) buildBTree(ctx context.Context, j *job) (btree.Sizes, error) {
	c := j.index.columns[0]
	w := btree.NewWriter(ctx, b.table.ds.Store(), j.dir, column.Type(c.property.Type))
	defer w.Abort()
	done, err := b.fillFromAdjacency(ctx, w, j)
	if err == nil && !done {
		err = w.Fill(c.live(ctx, j.all))
	}
	if err != nil {
		return btree.Sizes{}, err
	}
	return w.Commit()
}

// fillFromAdjacency writes the BTREE of src or dst without reading or sorting
// the column, if it can: the topology has the edges grouped by node already,
// which leaves only the nodes to sort.
func (b *builder) fillFromAdjacency(ctx context.Context, w *btree.Writer, j *job) (done bool, err error) {
	if b.topology == nil || !slices.Equal(j.all, b.topology.all) {
		return false, nil
	}
	end := slices.Index(b.topology.index.columns, j.index.columns[0])
	if end < 0 || b.links.ids[end].table.Len() > min(b.rows(j.all...), maxHashedRows) {
		return false, nil
	}
	ids := b.links.ids[end]
	var keys scalar.Builder
	var nodes []uint32
	fits := true
	err = ids.live(ctx, ids.table.everyFragment())(func(values arrow.Array, rows []uint64) error {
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
