package segments

import (
	"context"
	"io"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/omnigraph-go/omnigraph/index/btree"
	"github.com/omnigraph-go/omnigraph/index/fts"
	"github.com/omnigraph-go/omnigraph/index/vector"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// BuildOptions adapts [Plan.Build] to its caller.
type BuildOptions struct {
	// SmallRows is the size up to which a job's rows are cheap to hold in memory.
	SmallRows int64
	// Topology writes the segment of a topology job.
	Topology func(context.Context, io.Writer, *Job) error
	// Sorted, if not nil, may fill a BTREE without reading its column, and reports whether it did.
	Sorted func(context.Context, *btree.Writer, *Job) (bool, error)
}

// Build writes the files of the jobs, which it starts in order, and removes the
// dropped segments from tx. Each job is then for [Job.Describe].
func (p *Plan) Build(ctx context.Context, tx *dataset.Tx, o BuildOptions) error {
	var most int64
	for _, j := range p.Jobs {
		j.ID, j.Dir = tx.NewIndex()
		most = max(most, p.Set.Rows(j.All...))
	}
	// Small builds mostly wait on the store, and large ones are bounded by memory.
	limit := len(p.Jobs)
	if most > o.SmallRows {
		limit = min(runtime.GOMAXPROCS(0), 4)
	}
	if len(p.Jobs) > 0 {
		b := &builder{o, p.Set, make(chan struct{}, 1)}
		if err := Each(ctx, len(p.Jobs), limit, func(ctx context.Context, i int) error { return b.run(ctx, p.Jobs[i]) }); err != nil {
			return err
		}
	}
	for id := range p.Drops {
		tx.RemoveIndex(id)
	}
	return nil
}

// Discard deletes the files of a plan that failed. Cleanup finds any that it misses.
func (p *Plan) Discard(ctx context.Context) {
	for _, j := range p.Jobs {
		for _, f := range j.files {
			_ = p.Set.ds.Store().Delete(context.WithoutCancel(ctx), j.Dir+"/"+f.Name, objstore.NoSync)
		}
	}
}

type builder struct {
	BuildOptions
	set     *Set
	vectors chan struct{} // held by the one vector job that may run, for each takes every core and much memory
}

func (b *builder) run(ctx context.Context, j *Job) error {
	switch j.Index.Kind {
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
	return b.writeFile(ctx, j, b.Topology)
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

func (b *builder) writeFile(ctx context.Context, j *Job, write func(context.Context, io.Writer, *Job) error) error {
	w, err := b.set.ds.Store().NewWriter(ctx, j.Dir+"/"+File)
	if err != nil {
		return err
	}
	defer w.Abort()
	counted := &countingWriter{Writer: w}
	if err := write(ctx, counted, j); err != nil {
		return err
	}
	j.files = []dataset.IndexFile{{Name: File, Size: counted.n}}
	return w.Commit()
}

// worthMerging reports whether a job should start from its old segments. That
// holds its new rows in memory, and saves little if they are the most.
func (b *builder) worthMerging(j *Job) bool {
	return len(j.merged) > 0 && b.set.Rows(j.added...) <= max(b.SmallRows, b.set.Rows(j.All...)/2)
}

func (b *builder) writeText(ctx context.Context, w io.Writer, j *Job) error {
	analyzer, err := fts.AnalyzerNamed(j.Index.Analyzer)
	if err != nil {
		return err
	}
	if !b.worthMerging(j) {
		return fts.Build(ctx, w, analyzer, texts(j.Index.Columns[0].Live(ctx, j.All)))
	}
	parts, err := j.Index.textParts(ctx, analyzer, j.merged, j.added)
	if err != nil {
		return err
	}
	return fts.Merge(ctx, w, analyzer, parts)
}

func (b *builder) writeVectors(ctx context.Context, w io.Writer, j *Job) error {
	if !b.worthMerging(j) {
		return vector.Build(ctx, w, j.Index.Space, Vectors(j.Index.Columns[0].Live(ctx, j.All)))
	}
	parts, err := j.Index.vectorParts(ctx, j.merged, j.added)
	if err != nil {
		return err
	}
	return vector.Merge(ctx, w, j.Index.Space, parts)
}

func (b *builder) buildBTree(ctx context.Context, j *Job) (_ btree.Sizes, err error) {
	c := j.Index.Columns[0]
	w := btree.NewWriter(ctx, b.set.ds.Store(), j.Dir, c.Type)
	w.Format = b.set.ds.Format() // which its readers know
	defer w.Abort()
	done := false
	if b.Sorted != nil {
		done, err = b.Sorted(ctx, w, j)
	}
	if err == nil && !done {
		err = w.Fill(c.Live(ctx, j.All))
	}
	if err != nil {
		return btree.Sizes{}, err
	}
	return w.Commit()
}

// Naming is what the manifest calls a segment.
type Naming struct {
	// BTree is the name of a segment that is declared to Lance, before a number is added to make it unique.
	BTree string
	// Claim is the column that a segment of our own type names, twice. Lance 7 takes any
	// index that names a vector column for one of its own, and fails an upsert if an index
	// of unknown type names just the key column. It passes over one with two columns.
	Claim string
}

// Describe returns the manifest's record of a built segment. It takes the version
// that is to hold it, and the IDs that its fragments have there.
func (j *Job) Describe(after *dataset.Dataset, covered *roaring.Bitmap, naming Naming) dataset.Index {
	before, name := j.Index.set(), strings.Join(j.Index.Columns[0].Path, ".")
	out := dataset.Index{ID: j.ID, Fragments: covered, Files: j.files}
	if j.Lance {
		out.Name, out.Columns = freeName(naming.BTree, after.Indexes()), []string{name}
		out.TypeURL, out.Version = btree.TypeURL, btree.RowIDVersion
		return out
	}
	ix := j.Index.in(NewSet(after, nil, before.owner))
	d := Details{Kind: ix.Kind, Field: ix.Field(), Params: ix.Params}
	if after.StableRowIDs() {
		d.span = before.SpanOf(before.FragmentsAt(j.All))
	}
	for at, f := range after.Fragments() {
		if !covered.Contains(f.ID()) {
			continue
		}
		d.covers, d.Rows = append(d.covers, ix.fingerprint(at)), d.Rows+uint64(ix.set().Rows(at))
		if !after.StableRowIDs() {
			d.lasts = append(d.lasts, f.RowID(f.Len()-1))
		}
	}
	// Each has a name of its own, because Lance fails if two of one name overlap.
	out.Name = "omnigraph_" + string(ix.Kind) + "_" + name + "_" + j.ID[:8]
	out.Columns, out.TypeURL, out.Version, out.Details = []string{naming.Claim, naming.Claim}, typeURL, typeVersion, d.encode()
	return out
}

// in returns the same index in another version that has its columns.
func (ix Index) in(other *Set) Index {
	ix.Columns = slices.Clone(ix.Columns)
	for i, c := range ix.Columns {
		ix.Columns[i] = other.Column(c.Path...)
	}
	return ix
}

// freeName numbers a name that is taken, as Lance does.
func freeName(base string, others []dataset.Index) string {
	name := base
	for n := 2; slices.ContainsFunc(others, func(ix dataset.Index) bool { return ix.Name == name }); n++ {
		name = base + "_" + strconv.Itoa(n)
	}
	return name
}
