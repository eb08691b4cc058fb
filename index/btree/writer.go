package btree

import (
	"context"
	"errors"
	"strconv"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/internal/index/scalar"
	"github.com/omnigraph-go/omnigraph/lanceformat"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// Writer writes one segment, from entries in order ([Writer.Add]) or in any
// order ([Writer.Fill]). It is for one goroutine.
type Writer struct {
	// Format is that of the files, as [lanceformat.WriterOptions] has it. Set it before adding.
	Format string

	ctx   context.Context
	store objstore.Store
	dir   string
	typ   arrow.DataType
	// The most entries, and bytes of keys, that Fill sorts in memory.
	runEntries, runBytes int

	progress
}

// progress is what a writer forgets when it starts again.
type progress struct {
	object objstore.Writer // nil until the first batch is full
	file   *lanceformat.Writer

	keys  scalar.Builder // of the batch
	ids   []uint64
	nulls int64 // in the whole segment
	added int64 // before the batch

	mins, maxes scalar.Builder
}

// A batch goes to the file when it has this many entries or bytes.
const (
	batchEntries = 4 * pageRows
	batchBytes   = 4 << 20
)

// filePageBytes is small enough for a page of the file to be encoded in cache.
// Sorted keys repeat only side by side, so larger ones compress no better.
const filePageBytes = 1 << 20

// NewWriter starts a segment in a folder, for values of a type that
// [scalar.Builder.Array] gives.
func NewWriter(ctx context.Context, store objstore.Store, dir string, typ arrow.DataType) *Writer {
	return &Writer{ctx: ctx, store: store, dir: dir, typ: typ, runEntries: 1 << 21, runBytes: 64 << 20}
}

// Add adds an entry for each id. key is not below any added before.
func (w *Writer) Add(key string, ids ...uint64) error {
	for _, id := range ids {
		if w.full() {
			if err := w.flush(); err != nil {
				return err
			}
		}
		w.keys.Add(key)
		w.ids = append(w.ids, id)
	}
	return nil
}

// addAll is Add for each key and the id beside it.
func (w *Writer) addAll(keys *scalar.Keys, ids []uint64) error {
	for lo := 0; lo < len(ids); {
		if w.full() {
			if err := w.flush(); err != nil {
				return err
			}
		}
		hi := min(len(ids), lo+batchEntries-len(w.ids))
		w.keys.AddRange(keys, lo, hi)
		w.ids, lo = append(w.ids, ids[lo:hi]...), hi
	}
	return nil
}

func (w *Writer) full() bool { return len(w.ids) == batchEntries || w.keys.Bytes() >= batchBytes }

// AddNulls adds a null entry for each id. Nulls come before all others.
func (w *Writer) AddNulls(ids ...uint64) error {
	w.nulls += int64(len(ids))
	return w.Add("", ids...)
}

func (w *Writer) pagesSchema() *arrow.Schema {
	values := arrow.Field{Name: "values", Type: w.typ, Nullable: true}
	if w.typ.ID() == arrow.STRING {
		// On sorted strings LZ4 does as well as the default, FSST, for less work.
		values.Metadata = arrow.NewMetadata([]string{"lance-encoding:compression"}, []string{"lz4"})
	}
	return arrow.NewSchema([]arrow.Field{values, {Name: "ids", Type: arrow.PrimitiveTypes.Uint64}}, nil)
}

// flush writes the batch, and notes the first and last keys of pages in it.
func (w *Writer) flush() (err error) {
	if err := w.ctx.Err(); err != nil {
		return err
	}
	if w.object == nil {
		if w.object, w.file, err = w.create(PagesFile, w.pagesSchema()); err != nil {
			return err
		}
	}
	keys, n := w.keys.Keys(), int64(len(w.ids))
	for i := -w.added & (pageRows - 1); i < n; i += pageRows {
		w.mins.Add(keys.At(int(i)))
	}
	for i := -(w.added + 1) & (pageRows - 1); i < n; i += pageRows {
		w.maxes.Add(keys.At(int(i)))
	}
	values := w.keys.Array(w.typ, int(min(max(w.nulls-w.added, 0), n)))
	ids := fixedWidth(arrow.PrimitiveTypes.Uint64, w.ids)
	if err := w.file.Write(array.NewRecordBatch(w.pagesSchema(), []arrow.Array{values, ids}, n)); err != nil {
		return err
	}
	w.added, w.ids = w.added+n, w.ids[:0]
	w.keys.Reset()
	return nil
}

func fixedWidth[T uint32 | uint64](typ arrow.DataType, values []T) arrow.Array {
	buffers := []*memory.Buffer{nil, memory.NewBufferBytes(arrow.GetBytes(values))}
	return array.MakeFromData(array.NewData(typ, len(values), buffers, nil, 0, 0))
}

func (w *Writer) create(name string, schema *arrow.Schema) (objstore.Writer, *lanceformat.Writer, error) {
	object, err := w.store.NewWriter(w.ctx, w.dir+"/"+name)
	if err != nil {
		return nil, nil, err
	}
	file, err := lanceformat.NewWriter(object, schema, &lanceformat.WriterOptions{PageBytes: filePageBytes, Format: w.Format})
	if err != nil {
		object.Abort()
		return nil, nil, err
	}
	return object, file, nil
}

// Commit finishes both files.
func (w *Writer) Commit() (sizes Sizes, err error) {
	// Add flushes only to make room, so the last entry is still in the batch.
	last := w.keys.Keys()
	if err := w.flush(); err != nil {
		return sizes, err
	}
	if w.maxes.Len() < w.mins.Len() {
		w.maxes.Add(last.At(last.Len() - 1))
	}
	summaryWritten := make(chan error, 1)
	var lookupSize int64
	go func() {
		var err error
		lookupSize, err = w.writeSummary()
		summaryWritten <- err
	}()
	if err = w.file.Close(); err == nil {
		err = w.object.Commit()
	}
	err = errors.Join(err, <-summaryWritten)
	return Sizes{Lookup: lookupSize, Pages: w.file.Size()}, err
}

func (w *Writer) writeSummary() (int64, error) {
	pages := w.mins.Len()
	nulls, numbers := make([]uint32, pages), make([]uint32, pages)
	for p := range pages {
		begin := int64(p) * pageRows
		nulls[p], numbers[p] = uint32(min(max(w.nulls-begin, 0), pageRows)), uint32(p)
	}
	nullMaxes := int(w.nulls / pageRows)
	if w.nulls == w.added {
		nullMaxes = pages
	}
	metadata := arrow.NewMetadata([]string{pageRowsKey, partitionedKey, oursKey}, []string{strconv.Itoa(pageRows), "false", "1"})
	schema := arrow.NewSchema([]arrow.Field{
		{Name: "min", Type: w.typ, Nullable: true},
		{Name: "max", Type: w.typ, Nullable: true},
		{Name: "null_count", Type: arrow.PrimitiveTypes.Uint32},
		{Name: "page_idx", Type: arrow.PrimitiveTypes.Uint32},
	}, &metadata)
	object, file, err := w.create(LookupFile, schema)
	if err != nil {
		return 0, err
	}
	defer object.Abort()
	err = file.Write(array.NewRecordBatch(schema, []arrow.Array{
		w.mins.Array(w.typ, int((w.nulls+pageRows-1)/pageRows)),
		w.maxes.Array(w.typ, nullMaxes),
		fixedWidth(arrow.PrimitiveTypes.Uint32, nulls),
		fixedWidth(arrow.PrimitiveTypes.Uint32, numbers),
	}, int64(pages)))
	if err == nil {
		err = file.Close()
	}
	if err == nil {
		err = object.Commit()
	}
	return file.Size(), err
}

// Abort discards what was added, which leaves w as new. After Commit it does nothing.
func (w *Writer) Abort() {
	if w.object != nil {
		w.object.Abort()
	}
	w.progress = progress{}
}
