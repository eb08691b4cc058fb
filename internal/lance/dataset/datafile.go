package dataset

import (
	"bytes"
	"context"
	"crypto/rand"
	"io"
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb"
	"github.com/omnigraph-go/omnigraph/internal/lance/lanceschema"
	"github.com/omnigraph-go/omnigraph/internal/storage/batch"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
	"github.com/omnigraph-go/omnigraph/lanceformat"
)

const (
	dataSuffix = ".lance"
	// smallFile is the size up to which a data file is fetched and cached whole.
	smallFile = 256 << 10
)

// dataFile is one of a fragment's Lance files.
type dataFile struct {
	object
	pb        *lancepb.DataFile
	unwritten *heldRows // nil once the file is in the store
}

// heldRows is the content of a data file in memory, each array of its column's heldType.
type heldRows struct {
	columns *columns
	arrays  []arrow.Array
	size    int64
	origins []byte // see [originsMark]
}

// array returns the values of a column, or nil.
func (r *heldRows) array(c *column) arrow.Array {
	for i, held := range r.columns.list {
		if held == c || slices.Equal(held.leaves, c.leaves) && arrow.TypeEqual(held.field.Type, c.field.Type) {
			return r.arrays[i]
		}
	}
	return nil
}

// newDataFile names a file that is to hold the columns. The name is random, which spreads
// a dataset over the partitions of S3, and short, since every manifest repeats it.
func newDataFile(h *home, c *columns, minor int) *dataFile {
	name := strings.ToLower(rand.Text()[:24]) + summedMark + dataSuffix
	pb := &lancepb.DataFile{Path: name, MajorVersion: 2, MinorVersion: uint32(minor)}
	for _, col := range c.list {
		pb.Fields = storedFields(pb.Fields, col.node, minor)
	}
	for i := range pb.Fields {
		pb.Columns = append(pb.Columns, int32(i))
	}
	return &dataFile{object: object{key: h.key(dataDir, name)}, pb: pb}
}

// withoutNulls returns a file that is not yet written without the columns that have only nulls, unless all do.
func (f *dataFile) withoutNulls(h *home) *dataFile {
	rows := f.unwritten
	isNull := func(a arrow.Array) bool { return a.NullN() == a.Len() }
	c := rows.columns.only(func(i int) bool { return !isNull(rows.arrays[i]) })
	if len(c.list) == 0 {
		return f
	}
	lean := newDataFile(h, c, f.minor())
	lean.unwritten = &heldRows{columns: c, arrays: slices.DeleteFunc(slices.Clone(rows.arrays), isNull), size: rows.size}
	return lean
}

func (f *dataFile) size() int64 { return int64(f.pb.Size) }

// sidecars returns the folder of the blobs that are too large for the file itself.
func (f *dataFile) sidecars() object {
	return object{f.base, strings.TrimSuffix(f.key, dataSuffix)}
}

// The cache's keys for a data file.
type (
	heldKey   struct{ store, key string }
	wholeKey  struct{ uri string }
	footerKey struct{ uri string }
)

// held returns the file's rows if they are in memory: not yet written, or written by this process.
func (h *home) held(f *dataFile) *heldRows {
	if f.unwritten != nil {
		return f.unwritten
	}
	rows, _ := cache.Peek[*heldRows](h.cache, heldKey{h.storeURI, f.key})
	return rows
}

// openFile returns a reader and what ends its use.
func (h *home) openFile(ctx context.Context, f *dataFile) (*lanceformat.Reader, func(), error) {
	name := h.name(f.object)
	if f.size() > 0 && f.size() <= smallFile {
		r, err := cache.Get(ctx, h.cache, wholeKey{name}, func() (*lanceformat.Reader, int64, error) {
			b, err := h.get(ctx, f.object)
			if err != nil {
				return nil, 0, err
			}
			r, err := lanceformat.OpenBytes(name, b)
			if err = checkOpened(name, r, err); err != nil {
				return nil, 0, err
			}
			return r, r.MemorySize(), nil
		})
		return r, func() {}, err
	}
	obj, err := h.open(ctx, f.object, f.size())
	if err != nil {
		return nil, nil, err
	}
	release := func() { _ = obj.Close() }
	footer, err := cache.Get(ctx, h.cache, footerKey{name}, func() (*lanceformat.Footer, int64, error) {
		footer, err := lanceformat.ReadFooter(ctx, obj)
		if err = checkOpened(name, footer, err); err != nil {
			return nil, 0, err
		}
		return footer, footer.MemorySize(), nil
	})
	if err != nil {
		release()
		return nil, nil, err
	}
	return lanceformat.NewReader(obj, footer), release, nil
}

// fileWriter encodes rows as one data file and the sidecars of its blobs.
type fileWriter struct {
	columns *columns
	encoder *lanceformat.Writer
	blobs   sidecarWriter
}

func newFileWriter(h *home, f *dataFile, c *columns, out io.Writer) (*fileWriter, error) {
	opts := &lanceformat.WriterOptions{FieldIDs: make([]int32, len(c.fields)), Format: lanceschema.Format(f.minor())}
	for i, field := range c.fields {
		opts.FieldIDs[i] = field.Id
	}
	encoder, err := lanceformat.NewWriter(out, c.schema, opts)
	return &fileWriter{columns: c, encoder: encoder, blobs: sidecarWriter{home: h, dir: f.sidecars().key}}, err
}

func (w *fileWriter) write(ctx context.Context, arrays []arrow.Array) (err error) {
	schema := w.columns.schema
	for i, c := range w.columns.list {
		if !c.node.IsBlobV2() {
			continue
		}
		arrays = slices.Clone(arrays)
		if arrays[i], err = w.blobs.place(ctx, c, arrays[i].(*array.Struct)); err != nil {
			return err
		}
		fields := schema.Fields()
		fields[i].Type = arrays[i].DataType()
		schema = arrow.NewSchema(fields, nil)
	}
	return w.encoder.Write(array.NewRecordBatch(schema, arrays, int64(arrays[0].Len())))
}

func (w *fileWriter) close(origins []byte) error {
	if origins != nil {
		if _, err := w.encoder.AddBuffer(origins); err != nil {
			return err
		}
	}
	if err := w.encoder.Close(); err != nil {
		return err
	}
	return w.blobs.closePack()
}

// encodeHeld returns a file whose rows are in memory as it will be stored, and its bytes. It
// writes the sidecars. It also returns the keys of them all, even if it fails.
func (h *home) encodeHeld(ctx context.Context, f *dataFile) (*dataFile, *batch.File, []string, error) {
	var out bytes.Buffer
	w, err := newFileWriter(h, f, f.unwritten.columns, &out)
	if err != nil {
		return nil, nil, nil, err
	}
	defer w.blobs.abort()
	if err = w.write(ctx, f.unwritten.arrays); err == nil {
		err = w.close(f.unwritten.origins)
	}
	keys := append(w.blobs.keys, f.key)
	if err != nil {
		return nil, nil, keys, err
	}
	h.remember(f, out.Bytes())
	return f.stored(int64(out.Len())), &batch.File{Key: f.key, Data: out.Bytes(), Role: batch.Unlisted}, keys, nil
}

// remember spares the next reader of a file just written from fetching it.
func (h *home) remember(f *dataFile, content []byte) {
	rows := f.unwritten
	if !slices.ContainsFunc(rows.columns.list, (*column).hasBlobs) {
		size := int64(1024*len(rows.arrays) + len(rows.origins))
		for _, a := range rows.arrays {
			size += int64(a.Data().SizeInBytes()) * 5 / 4 // buffers are rounded up
		}
		cache.Put(h.cache, heldKey{h.storeURI, f.key}, rows, size)
	} else if name := h.name(f.object); len(content) <= smallFile {
		// Descriptors of blobs hold positions, which only the file has.
		if r, err := lanceformat.OpenBytes(name, content); err == nil {
			cache.Put(h.cache, wholeKey{name}, r, r.MemorySize())
		}
	}
}

// forgetReplaced frees what the cache holds of the files that a version's branch wrote and
// its successor has replaced. Every small commit replaces some, and they would crowd out all else.
func (s *state) forgetReplaced(successor *state) {
	h, own := s.home, s.home.key(dataDir, "")+"/"
	for _, old := range s.fragments {
		now := successor.fragment(old.id)
		if d := old.deletions; d != nil && d.pb.BaseId == nil && (now == nil || now.deletions != d) {
			h.cache.Forget(deletionsKey{h.name(d.object)})
		}
		for _, file := range old.files {
			if now == nil && strings.HasPrefix(file.key, own) {
				h.cache.Forget(heldKey{h.storeURI, file.key})
			}
		}
	}
}

func (f *dataFile) stored(size int64) *dataFile {
	pb := f.pb
	return &dataFile{object: f.object, pb: &lancepb.DataFile{
		Path: pb.Path, Fields: pb.Fields, Columns: pb.Columns,
		MajorVersion: pb.MajorVersion, MinorVersion: pb.MinorVersion, Size: uint64(size),
	}}
}
