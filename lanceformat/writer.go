package lanceformat

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"runtime"
	"slices"
	"sync"

	"github.com/apache/arrow-go/v18/arrow"
	"google.golang.org/protobuf/proto"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb"
	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb/layoutpb"
	"github.com/omnigraph-go/omnigraph/internal/lance/lanceschema"
	"github.com/omnigraph-go/omnigraph/internal/storage/checksum"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/leaf"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/page"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/page20"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/source"
)

const (
	// Columns share bufferedBytes, and so the pages of a wide schema are smaller.
	bufferedBytes    = 128 << 20
	defaultPageBytes = 4 << 20
	minPageBytes     = 64 << 10
	maxPageBytes     = 1 << 30

	compressionKey = "lance-encoding:compression"
)

var errClosed = errors.New("the Lance file is already closed")

// WriterOptions tunes a [Writer]. The zero value suits most files.
type WriterOptions struct {
	// FieldIDs has the ID of each field of the schema, depth first with parents
	// before children, as a dataset numbers them. The default counts from 0.
	FieldIDs []int32
	// PageBytes is about how many bytes of values, before compression, make a
	// page. The default is 4 MiB, or less if there are over 32 columns.
	PageBytes int
	// Format is "2.0", "2.1" or "2.2", which is the default. The older two are for older
	// readers. They lack some types, and 2.0 cannot store a null struct.
	Format string
}

// Writer writes one file. It holds up to a page of each column,
// and encodes full pages on other cores while the caller goes on.
//
// A field's metadata can steer it, as in Lance: lance-encoding:compression may
// be zstd, lz4 or none, and lance-encoding:packed stores a struct in one column.
//
// After an error the file is of no use, and every call returns that error. A
// Writer that is dropped without Close leaks nothing, and uses its [io.Writer]
// only during its own calls.
type Writer struct {
	out       output
	schema    *arrow.Schema
	stored    *lancepb.Schema
	columns   []columnWriter
	minor     int // of the format 2.x
	pageBytes int
	rows      uint64
	globals   []source.Span
	queue     []*pageJob // in the order in which they will be written
}

type columnWriter struct {
	leaf.Shredder
	field   int // the top-level field
	shape   *leaf.Shape
	options page.Options
	open    *leaf.Column // the rows of the next page, or nil
	columnPages
	layers []*columnPages // in format 2.0: see layerColumns
	// The lengths of the last page's buffers, which the next is likely to need.
	data, offsets int
}

// columnPages is what has been written of one physical column.
type columnPages struct {
	pages []*lancepb.Page
	rows  uint64
	// In format 2.0 these two kinds of column are special.
	isStruct, isBlob bool
}

// pageJob is the encoding of a column's rows.
type pageJob struct {
	column  *columnWriter
	rows    *leaf.Column
	size    int
	encoder *page.Encoder
	minor   int
	pages   []page.Encoded
	pages20 []page20.Encoded
	err     error
	done    sync.WaitGroup
}

var (
	openColumns = sync.Pool{New: func() any { return new(leaf.Column) }}
	encoders    = sync.Pool{New: func() any { return new(page.Encoder) }}
)

// NewWriter starts a file of the given schema. options may be nil.
func NewWriter(w io.Writer, schema *arrow.Schema, options *WriterOptions) (*Writer, error) {
	if options == nil {
		options = new(WriterOptions)
	}
	fields := schema.Fields()
	minor, err := lanceschema.Minor(options.Format)
	if err != nil {
		return nil, err
	}
	stored, err := storedFields(fields, options.FieldIDs, minor)
	if err != nil {
		return nil, err
	}
	writer := &Writer{
		out:     output{w: w, sums: checksum.Summer{BlockSize: firstBlockSize, MaxBlockSize: lastBlockSize}},
		schema:  schema,
		minor:   minor,
		stored:  &lancepb.Schema{Fields: stored, Metadata: lanceschema.FromMetadata(schema.Metadata())},
		columns: make([]columnWriter, 0, len(fields)),
		globals: make([]source.Span, 1),
	}
	var places []leaf.Place
	for i := range fields {
		if places, err = leaf.AppendPlaces(places[:0], fields[i:i+1]); err != nil {
			return nil, err
		}
		for k, place := range places {
			if err := writer.addColumn(i, place, places[:k]); err != nil {
				return nil, fmt.Errorf("field %q: %w", place.Name(), err)
			}
		}
	}
	writer.pageBytes = min(options.PageBytes, maxPageBytes)
	if options.PageBytes <= 0 {
		writer.pageBytes = min(defaultPageBytes, max(minPageBytes, bufferedBytes/max(1, len(writer.columns))))
	}
	return writer, nil
}

func storedFields(fields []arrow.Field, ids []int32, minor int) ([]*lancepb.Field, error) {
	stored, err := lanceschema.FromArrow(fields, 0)
	if err != nil {
		return nil, err
	}
	if minor < lanceschema.NewestMinor {
		nodes, err := lanceschema.Tree(stored)
		if err = cmp.Or(err, lanceschema.CheckFormat(nodes, minor)); err != nil {
			return nil, err
		}
	}
	if ids != nil {
		if len(ids) != len(stored) {
			return nil, fmt.Errorf("FieldIDs has %d IDs for a schema of %d fields, children included", len(ids), len(stored))
		}
		for _, f := range stored {
			if f.Id = ids[f.Id]; f.ParentId >= 0 {
				f.ParentId = ids[f.ParentId]
			}
		}
	}
	return describeBlobs(stored)
}

// addColumn also takes the leaves that come before this one in its top-level field.
func (w *Writer) addColumn(field int, place leaf.Place, before []leaf.Place) (err error) {
	c := columnWriter{Shredder: leaf.Shredder{Place: place}, field: field}
	if c.shape, err = storedShape(place.Field()); err != nil {
		return err
	}
	switch {
	case isBlobV1(place.Field()) && place.Path.HasLists():
		return page.ErrBlobInList
	case isBlobV1(place.Field()):
		c.Store, c.options.Blob = w.storeBlobsV1, true
	case isBlobV2(place.Field()):
		c.Store = w.storeBlobsV2
	}
	c.options.Text, c.options.Format21 = place.Field().Type.ID() == arrow.STRING, w.minor == 1
	if w.minor == 0 {
		c.layers, c.isStruct, c.isBlob = layerColumns(place, before), c.shape.IsEmptyStruct(), c.options.Blob
	}
	var wish string
	for _, f := range place.Fields {
		if value, ok := f.Metadata.GetValue(compressionKey); ok {
			wish = value
		}
	}
	switch wish {
	case "", "fsst":
	case "none":
		c.options.Plain = true
	case "lz4":
		c.options.General = layoutpb.Compression_LZ4
	case "zstd":
		c.options.General = layoutpb.Compression_ZSTD
	default:
		return fmt.Errorf("%s is %q; use zstd, lz4, fsst or none", compressionKey, wish)
	}
	w.columns = append(w.columns, c)
	return nil
}

// Write adds the rows of a batch, whose fields have the schema's names and types.
func (w *Writer) Write(batch arrow.RecordBatch) error {
	if w.out.err != nil {
		return w.out.err
	}
	if err := checkBatch(w.schema, batch); err != nil {
		return w.fail(err)
	}
	if batch.NumRows() == 0 {
		return nil
	}
	for i := range w.columns {
		c := &w.columns[i]
		err := c.Bind(batch.Column(c.field).Data())
		if err == nil {
			err = w.append(c, int(batch.NumRows()))
		}
		c.Unbind()
		if err != nil {
			return w.fail(c.wrap(err))
		}
	}
	w.rows += uint64(batch.NumRows())
	return w.out.err
}

func (w *Writer) fail(err error) error {
	w.out.err = cmp.Or(w.out.err, err)
	return w.out.err
}

func (c *columnWriter) wrap(err error) error {
	if errors.Is(err, leaf.ErrTooLarge) {
		err = errors.New("a row holds over 2 GiB; store such values as blobs")
	}
	return fmt.Errorf("write column %q: %w", c.Name(), err)
}

// append adds the n rows that c is bound to, closing pages as they fill.
func (w *Writer) append(c *columnWriter, n int) error {
	for lo := 0; lo < n && w.out.err == nil; {
		if c.open == nil {
			c.open = openColumns.Get().(*leaf.Column)
			c.open.Reset(c.Path, c.shape, 0, leaf.MaxBytes)
			c.open.Data, c.open.Offsets = slices.Grow(c.open.Data, c.data+c.data/16), slices.Grow(c.open.Offsets, c.offsets+c.offsets/16)
		}
		room, rows := int64(w.pageBytes-c.open.Bytes()), n-lo
		for size := c.Weigh(c.shape, lo, n); size > room && rows > 1; size = c.Weigh(c.shape, lo, lo+rows) {
			rows = max(1, min(int(float64(rows)*float64(room)/float64(size)), rows-1-rows/64))
		}
		if err := c.Append(c.open, lo, lo+rows); err != nil {
			return err
		}
		if lo += rows; c.open.Bytes() >= w.pageBytes-w.pageBytes/32 {
			w.closePage(c)
		}
	}
	return nil
}

// closePage starts to encode a column's open rows, and writes earlier pages so
// that only one for each core is in memory.
func (w *Writer) closePage(c *columnWriter) {
	job := &pageJob{column: c, rows: c.open, size: c.open.Bytes(), minor: w.minor, encoder: encoders.Get().(*page.Encoder)}
	c.data, c.offsets = min(len(c.open.Data), w.pageBytes), min(len(c.open.Offsets), w.pageBytes/4)
	c.open, w.queue = nil, append(w.queue, job)
	if job.size >= minPageBytes/2 {
		job.done.Go(job.encode)
	} else if job.encode(); len(w.queue) == 1 {
		w.drain(0)
	}
	w.drain(runtime.GOMAXPROCS(0) + 1)
}

func (j *pageJob) encode() {
	if j.minor == 0 {
		j.pages20, j.err = page20.Encode(j.rows, j.column.options)
	} else {
		j.pages, j.err = j.encoder.Encode(j.rows, j.column.options)
	}
}

// drain writes pages until at most keep jobs are left.
func (w *Writer) drain(keep int) {
	for len(w.queue) > keep {
		job := w.queue[0]
		w.queue = w.queue[:copy(w.queue, w.queue[1:])]
		job.done.Wait()
		for i := 0; job.err == nil && i < len(job.pages); i++ {
			p := job.pages[i]
			job.err = w.addPage(&job.column.columnPages, uint64(p.Rows), page.TypeURL, p.Layout, p.Buffers, p.Bulk)
		}
		for i := 0; job.err == nil && i < len(job.pages20); i++ {
			job.err = w.writePage20(job.column, job.pages20[i])
		}
		if job.err != nil {
			w.out.err = cmp.Or(w.out.err, job.column.wrap(job.err))
		}
		openColumns.Put(job.rows)
		encoders.Put(job.encoder)
	}
}

// addPage writes a page's buffers, starting with number bulk.
func (w *Writer) addPage(c *columnPages, rows uint64, typeURL string, layout proto.Message, buffers [][]byte, bulk int) error {
	description, err := proto.Marshal(layout)
	if err != nil {
		return err
	}
	n := len(buffers)
	words := make([]uint64, 2*n)
	m := &lancepb.Page{BufferOffsets: words[:n], BufferSizes: words[n:], Length: rows, Priority: c.rows, Encoding: encoding(typeURL, description)}
	put := func(i int) {
		span := w.out.buffer(buffers[i])
		m.BufferOffsets[i], m.BufferSizes[i] = uint64(span.Off), uint64(span.Len)
	}
	if bulk > 0 {
		put(bulk)
	}
	for i := range n {
		if i == 0 || i != bulk {
			put(i)
		}
	}
	c.pages, c.rows = append(c.pages, m), c.rows+m.Length
	return nil
}

func encoding(typeURL string, description []byte) *lancepb.Encoding {
	return &lancepb.Encoding{Direct: &lancepb.Encoding_Direct{Encoding: &lancepb.Encoding_Description{TypeUrl: typeURL, Value: description}}}
}

// These are ColumnEncoding messages. Field 1 is "plain values", which is empty, and field 3 wraps that for blobs.
var (
	plainColumn = encoding("/lance.encodings.ColumnEncoding", []byte{1<<3 | 2, 0})
	blobColumn  = encoding("/lance.encodings.ColumnEncoding", []byte{3<<3 | 2, 4, 1<<3 | 2, 2, 1<<3 | 2, 0})
)

// AddBuffer stores a global buffer and returns its number, counting from 1,
// for [Reader.Buffer].
func (w *Writer) AddBuffer(b []byte) (int, error) {
	w.globals = append(w.globals, w.out.buffer(b))
	return len(w.globals) - 1, w.out.err
}

// SetMetadata sets an entry of the schema's metadata, at any time before Close.
func (w *Writer) SetMetadata(key, value string) {
	if w.stored.Metadata == nil {
		w.stored.Metadata = map[string][]byte{}
	}
	w.stored.Metadata[key] = []byte(value)
}

// NumRows returns the number of rows written.
func (w *Writer) NumRows() uint64 { return w.rows }

// Size returns the file's length after Close. Before, it is an estimate that
// counts the rows not yet encoded at their plain size.
func (w *Writer) Size() int64 {
	n := w.out.size
	for i := range w.columns {
		if open := w.columns[i].open; open != nil {
			n += int64(open.Bytes())
		}
	}
	for _, job := range w.queue {
		n += int64(job.size)
	}
	return n
}

// Close writes the last pages and the metadata. It does not close the [io.Writer].
func (w *Writer) Close() error {
	for i := range w.columns {
		if c := &w.columns[i]; c.open != nil && w.out.err == nil {
			w.closePage(c)
		}
	}
	w.drain(0)
	if w.out.err == nil {
		w.out.err = w.writeMetadata()
	}
	err := w.out.err
	w.out.err = cmp.Or(err, errClosed)
	return err
}

// writeMetadata writes the file's tail, which it builds in memory so as to seal it.
func (w *Writer) writeMetadata() (err error) {
	w.out.align()
	start, tail := w.out.size, encodeChecksums(&w.out.sums)
	sums := source.Span{Off: start, Len: int64(len(tail))}
	tail = leaf.Pad(slices.Grow(tail, 1024), (len(tail)+alignment-1)&-alignment)
	end := func() int64 { return start + int64(len(tail)) }
	add := func(m proto.Message) (span source.Span, err error) {
		span.Off = end()
		tail, err = proto.MarshalOptions{Deterministic: true}.MarshalAppend(tail, m)
		span.Len = end() - span.Off
		return span, err
	}
	if w.globals[0], err = add(&lancepb.FileDescriptor{Schema: w.stored, Length: w.rows}); err != nil {
		return fmt.Errorf("write the schema: %w", err)
	}

	first, columns := end(), make([]source.Span, 0, len(w.columns))
	m := new(lancepb.ColumnMetadata)
	describe := func(c *columnPages) (err error) {
		if c.isStruct {
			err = w.closeStruct(c)
		}
		if m.Encoding, m.Pages = plainColumn, c.pages; c.isBlob {
			m.Encoding = blobColumn
		}
		span, failure := add(m)
		columns = append(columns, span)
		return cmp.Or(err, failure)
	}
	for i := range w.columns {
		c := &w.columns[i]
		for _, layer := range c.layers {
			if layer != nil && err == nil {
				err = describe(layer)
			}
		}
		if err = cmp.Or(err, describe(&c.columnPages)); err != nil {
			return c.wrap(err)
		}
	}
	word := func(x int64) { tail = binary.LittleEndian.AppendUint64(tail, uint64(x)) }
	tables, globals := end(), append(w.globals, sums)
	for _, s := range slices.Concat(columns, globals) {
		word(s.Off)
		word(s.Len)
	}
	word(first)
	word(tables)
	word(tables + entrySize*int64(len(columns)))
	word(int64(len(globals)) | int64(len(columns))<<32)
	version := [4]byte{2, 0, byte(w.minor), 0}
	if w.minor == 0 {
		version = [4]byte{0, 0, 3, 0} // how files spell 2.0
	}
	tail = append(append(tail, version[:]...), magic...)
	binary.LittleEndian.PutUint32(tail[sums.Len-sealSize:], sealOf(tail, sums.Len))
	w.out.write(tail)
	w.out.flush()
	return w.out.err
}
