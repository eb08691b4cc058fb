package dataset

import (
	"context"
	"fmt"
	"iter"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/splice"
	"github.com/omnigraph-go/omnigraph/internal/lance/lanceschema"
	"github.com/omnigraph-go/omnigraph/lanceformat"
)

// ReadOptions says what to read. The zero value is every stored column.
type ReadOptions struct {
	// Columns names the columns, in the order wanted. Nil means all that are
	// stored; an empty slice means none.
	Columns []string
	// WithRowID adds [RowID] after them.
	WithRowID bool
	// WithLineage adds [CreatedAt] and [UpdatedAt] after that. It needs stable row IDs.
	WithLineage bool
	// BlobValues reads blob columns in the form that is written, bytes and all.
	// Otherwise they are Lance's descriptors: kind, position, size, blob_id, blob_uri.
	BlobValues bool
	// BlobRefs is BlobValues, but leaves a large blob where it is and gives a reference.
	// That can be staged for any dataset in the same store, or read with [Dataset.BlobAt].
	BlobRefs bool
	// Fragments, if not nil, limits a scan to these fragments, in this order.
	Fragments []*Fragment

	json jsonForm
}

// reading is a choice of columns from one version.
type reading struct {
	d       *Dataset
	columns []*column // nil for a derived one
	// fields are what the files give, and schema is that with the values of blobs fetched.
	fields     []arrow.Field
	schema     *arrow.Schema
	blobValues bool
	blobRefs   bool
	fetches    bool  // whether the two differ
	asText     []int // the columns with JSON that is read as text
}

func (d *Dataset) newReading(opts *ReadOptions) (*reading, error) {
	o := orZero(opts)
	o.BlobValues = o.BlobValues || o.BlobRefs
	r := &reading{d: d, blobValues: o.BlobValues, blobRefs: o.BlobRefs}
	names := slices.Clip(o.Columns)
	if names == nil {
		for _, c := range d.columns.list {
			names = append(names, c.field.Name)
		}
	}
	if o.WithRowID {
		names = append(names, RowID)
	}
	if o.WithLineage {
		names = append(names, CreatedAt, UpdatedAt)
	}
	r.columns, r.fields = make([]*column, len(names)), make([]arrow.Field, len(names))
	out := make([]arrow.Field, len(names))
	for i, name := range names {
		if name == RowID || name == CreatedAt || name == UpdatedAt {
			if name != RowID && !d.stable() {
				return nil, fmt.Errorf("read %s: it has no column %s, as its row IDs are not stable", d.describe(), name)
			}
			r.fields[i] = arrow.Field{Name: name, Type: arrow.PrimitiveTypes.Uint64}
			out[i] = r.fields[i]
			continue
		}
		c, err := d.columns.lookup(name)
		if err != nil {
			return nil, fmt.Errorf("read %s: %w", d.describe(), err)
		}
		shown, converted := d.home.shown(c, o.json)
		if r.columns[i], r.fields[i], out[i] = c, c.field, shown; converted {
			r.asText = append(r.asText, i)
		}
		switch {
		case !c.hasBlobs():
		case !o.BlobValues:
			r.fields[i], out[i] = asDescriptors(c.field), asDescriptors(shown)
		case c.node.IsBlobV2():
			if r.fields[i], r.fetches = asDescriptors(c.field), true; o.BlobRefs {
				out[i].Type = blobValueType
			}
		case c.hasNestedBlobs():
			return nil, unsupported("read %s: the blobs inside column %q can be read only as descriptors", d.describe(), name)
		}
	}
	r.schema = arrow.NewSchema(out, new(d.columns.schema.Metadata()))
	return r, nil
}

// selection is rows of a fragment: the offsets, or if those are nil, lo up to hi.
type selection struct {
	lo, hi  int
	offsets []uint64
}

func (s selection) len() int {
	if s.offsets != nil {
		return len(s.offsets)
	}
	return s.hi - s.lo
}

func (s selection) runs() iter.Seq2[int, int] {
	return func(yield func(lo, hi int) bool) {
		if s.offsets == nil {
			yield(s.lo, s.hi)
		}
		for _, at := range s.offsets {
			if !yield(int(at), int(at)+1) {
				return
			}
		}
	}
}

// of returns the selected values of a whole column.
func (s selection) of(a arrow.Array) (arrow.Array, error) {
	if s.offsets == nil {
		if s.len() == a.Len() {
			return a, nil
		}
		return array.NewSlice(a, int64(s.lo), int64(s.hi)), nil
	}
	var runs []splice.Run
	for lo, hi := range s.runs() {
		runs = splice.Add(runs, 0, lo, hi)
	}
	return splice.Array(a.DataType(), []arrow.Array{a}, runs)
}

// fileRead is the columns to read from one file.
type fileRead struct {
	file    *dataFile
	slots   []int // their indexes in the reading
	fields  []arrow.Field
	columns []int
	result  arrow.RecordBatch
}

// read returns the selected rows, deleted or not. The blobs of stored files are still descriptors.
func (r *reading) read(ctx context.Context, f *Fragment, rows selection) ([]arrow.Array, error) {
	out := make([]arrow.Array, len(r.fields))
	var reads []*fileRead
	for _, file := range f.files {
		read, err := r.plan(f, file, rows, out)
		if err != nil {
			return nil, err
		}
		if read != nil {
			reads = append(reads, read)
		}
	}
	err := forEach(ctx, len(reads), func(ctx context.Context, i int) error { return reads[i].run(ctx, f, rows) })
	if err != nil {
		return nil, err
	}
	for _, read := range reads {
		for k, i := range read.slots {
			if a := read.result.Column(k); out[i] == nil {
				out[i] = splice.Retype(a, r.fields[i].Type)
			} else {
				out[i] = array.MakeFromData(graft(out[i].Data(), a.Data(), r.columns[i].node, f, read.file))
			}
		}
	}
	for i, c := range r.columns {
		if c == nil {
			out[i], err = derive(f, r.fields[i].Name, rows)
		} else if out[i] == nil {
			out[i] = splice.Nulls(r.fields[i].Type, rows.len())
		}
		if err != nil {
			return nil, err
		}
	}
	for _, i := range r.asText {
		if out[i], err = convertJSON(out[i], r.schema.Field(i).Type); err != nil {
			return nil, fmt.Errorf("read column %q of %s: %w", r.fields[i].Name, r.d.describe(), err)
		}
	}
	return out, nil
}

// plan fills in the columns of a file that are in memory, and returns the read for its others, or nil.
func (r *reading) plan(f *Fragment, file *dataFile, rows selection, out []arrow.Array) (read *fileRead, err error) {
	held := f.home.held(file)
	for i, c := range r.columns {
		if c == nil {
			continue
		}
		columns := make([]int, len(c.leaves))
		found := 0
		for k, id := range c.leaves {
			if in, at := f.find(id); in == file {
				columns[k], found = at, found+1
			} else {
				columns[k] = -1
			}
		}
		if found == 0 {
			continue
		}
		if held != nil && found == len(columns) {
			if a := held.array(c); a != nil {
				if out[i], err = rows.of(a); err != nil {
					return nil, err
				}
				if c.node.IsBlob() && !r.blobValues {
					out[i] = describeHeld(out[i])
				}
				continue
			}
		}
		if read == nil {
			read = &fileRead{file: file}
		}
		read.slots, read.fields, read.columns = append(read.slots, i), append(read.fields, r.fields[i]), append(read.columns, columns...)
	}
	return read, nil
}

func (read *fileRead) run(ctx context.Context, f *Fragment, rows selection) error {
	reader, release, err := f.home.openFile(ctx, read.file)
	if err != nil {
		return err
	}
	defer release()
	if n := reader.NumRows(); n != uint64(f.Len()) {
		return fmt.Errorf("data file %s has %d rows, but the manifest says %d", f.home.name(read.file.object), n, f.Len())
	}
	projection := &lanceformat.Projection{Schema: arrow.NewSchema(read.fields, nil), Columns: read.columns}
	if rows.offsets != nil {
		read.result, err = reader.Take(ctx, projection, rows.offsets)
	} else {
		read.result, err = reader.Read(ctx, projection, uint64(rows.lo), uint64(rows.hi))
	}
	return err
}

// graft returns one reading of a column with the leaves that a file stores taken
// from another. A struct is spread over files once Lance has added a field to it.
func graft(into, from arrow.ArrayData, node *lanceschema.Node, f *Fragment, file *dataFile) arrow.ArrayData {
	if node.IsLeaf() {
		if in, _ := f.find(node.Id); in == file {
			return from
		}
		return into
	}
	stores := func(file *dataFile) bool {
		return slices.ContainsFunc(lanceschema.Leaves(node), func(leaf *lanceschema.Node) bool {
			in, _ := f.find(leaf.Id)
			return in == file
		})
	}
	if !stores(file) {
		return into
	}
	if !slices.ContainsFunc(f.files[:slices.Index(f.files, file)], stores) {
		return from
	}
	children := make([]arrow.ArrayData, len(node.Children))
	for i, child := range node.Children {
		if children[i] = into.Children()[i]; children[i].Len() == from.Children()[i].Len() {
			children[i] = graft(children[i], from.Children()[i], child, f, file)
		}
	}
	return array.NewData(into.DataType(), into.Len(), into.Buffers(), children, into.NullN(), into.Offset())
}

func derive(f *Fragment, name string, rows selection) (arrow.Array, error) {
	values := make([]uint64, 0, rows.len())
	if name == RowID {
		for lo, hi := range rows.runs() {
			values = f.AppendRowIDs(values, lo, hi)
		}
	} else {
		l := &f.rows.created
		if name == UpdatedAt {
			l = &f.rows.updated
		}
		versions, err := f.versions(l)
		if err != nil {
			return nil, err
		}
		for lo, hi := range rows.runs() {
			for version, n := range versions.Runs(lo, hi) {
				for range n {
					values = append(values, version)
				}
			}
		}
	}
	buffers := []*memory.Buffer{nil, memory.NewBufferBytes(arrow.GetBytes(values))}
	return array.NewUint64Data(array.NewData(arrow.PrimitiveTypes.Uint64, len(values), buffers, nil, 0, 0)), nil
}

// readWhole is read with the values of blobs fetched.
func (r *reading) readWhole(ctx context.Context, f *Fragment, rows selection) ([]arrow.Array, error) {
	arrays, err := r.read(ctx, f, rows)
	if err != nil {
		return nil, err
	}
	return arrays, r.fetchBlobs(ctx, f, arrays)
}

func (r *reading) batch(arrays []arrow.Array, n int) arrow.RecordBatch {
	return array.NewRecordBatch(r.schema, arrays, int64(n))
}

// ReadRange returns a fragment's rows from offset lo up to hi, deleted ones included.
func (d *Dataset) ReadRange(ctx context.Context, f *Fragment, lo, hi int, opts *ReadOptions) (arrow.RecordBatch, error) {
	if lo < 0 || lo > hi || hi > f.Len() {
		return nil, fmt.Errorf("read offsets %d to %d of fragment %d of %s, which has %d rows", lo, hi, f.id, d.describe(), f.Len())
	}
	r, err := d.newReading(opts)
	if err != nil {
		return nil, err
	}
	arrays, err := r.readWhole(ctx, f, selection{lo: lo, hi: hi})
	if err != nil {
		return nil, err
	}
	return r.batch(arrays, hi-lo), nil
}

// Take returns the rows with the given IDs, in that order, reading only the
// chunks that hold them. An ID may repeat. One that names no live row fails with [ErrNoRow].
func (d *Dataset) Take(ctx context.Context, rowIDs []uint64, opts *ReadOptions) (arrow.RecordBatch, error) {
	r, err := d.newReading(opts)
	if err != nil {
		return nil, err
	}
	if err := d.loadDeletions(ctx, rowIDs); err != nil {
		return nil, err
	}
	type part struct {
		fragment *Fragment
		offsets  []uint64
		arrays   []arrow.Array
	}
	var parts []part
	var order []splice.Run
	partOf := map[int]int{}
	for _, id := range rowIDs {
		fragment, offset, err := d.locateLive(ctx, id)
		if err != nil {
			return nil, err
		}
		k, ok := partOf[fragment]
		if !ok {
			k, parts = len(parts), append(parts, part{fragment: d.fragments[fragment]})
			partOf[fragment] = k
		}
		p := &parts[k]
		order, p.offsets = splice.Add(order, k, len(p.offsets), len(p.offsets)+1), append(p.offsets, uint64(offset))
	}
	err = forEach(ctx, len(parts), func(ctx context.Context, k int) (err error) {
		parts[k].arrays, err = r.readWhole(ctx, parts[k].fragment, selection{offsets: parts[k].offsets})
		return err
	})
	if err != nil {
		return nil, err
	}
	arrays, sources := make([]arrow.Array, len(r.fields)), make([]arrow.Array, len(parts))
	for i := range arrays {
		for k, p := range parts {
			sources[k] = p.arrays[i]
		}
		if arrays[i], err = splice.Array(r.schema.Field(i).Type, sources, order); err != nil {
			return nil, fmt.Errorf("take column %q of %s: %w", r.fields[i].Name, d.describe(), err)
		}
	}
	return r.batch(arrays, len(rowIDs)), nil
}
