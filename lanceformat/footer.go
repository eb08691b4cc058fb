package lanceformat

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/apache/arrow-go/v18/arrow"
	"google.golang.org/protobuf/proto"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb"
	"github.com/omnigraph-go/omnigraph/internal/lance/lanceschema"
	"github.com/omnigraph-go/omnigraph/internal/storage/checksum"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/leaf"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/source"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// A file, with integers little-endian and buffers aligned to 64 bytes:
//
//	   | buffers of pages, blobs and global buffers 1 and up, in any order |
//	   | the last global buffer: checksums, in a file that we wrote        |
//	   | global buffer 0: a FileDescriptor message                         |
//	A: | a ColumnMetadata message for each column                          |
//	B: | position u64, size u64 of each ColumnMetadata                     |
//	C: | position u64, size u64 of each global buffer                      |
//	   | A u64 | B u64 | C u64 | global buffers u32 | columns u32          |
//	   | major version u16 | minor version u16 | "LANC"                    |
const (
	magic       = "LANC"
	trailerSize = 40
	entrySize   = 16
	alignment   = 64
)

// Opening a file reads all of it if it is this small, and otherwise a quarter
// of that, which usually covers the metadata.
const (
	smallLocalFile  = 32 << 10
	smallRemoteFile = 256 << 10
)

// Footer is the parsed metadata of one file. It holds no open file, and gathers
// the tables and dictionaries of the pages that are read through it, so that a
// program that keeps it pays for those once.
type Footer struct {
	name    string
	size    int64
	minor   int // of the version 2.x
	rows    int64
	schema  *arrow.Schema
	globals []source.Span
	columns []column
	leaves  []int // the column of each leaf of schema

	// tail is the whole file if it is small. Otherwise it is the checksums and
	// the metadata after them, or nil.
	tail   []byte
	sums   *checksum.Blocks // nil if there are none
	memory int64
}

// ReadFooter reads a file's metadata, usually in one request. It keeps a small
// file whole; see [Footer.InMemory].
func ReadFooter(ctx context.Context, object objstore.Object) (*Footer, error) {
	f := &Footer{name: object.Name(), size: object.Size()}
	n := int64(smallLocalFile)
	if source.IsRemote(object) {
		n = smallRemoteFile
	}
	if f.size > n {
		n /= 4
	}
	tail := make([]byte, min(n, f.size))
	if err := object.ReadAt(ctx, tail, f.size-int64(len(tail))); err != nil {
		return nil, fileError(f.name, source.Error{Err: err})
	}
	if err := f.parse(ctx, object, tail); err != nil {
		return nil, fileError(f.name, err)
	}
	return f, nil
}

// Version returns the file's format: 2.0, 2.1 or 2.2.
func (f *Footer) Version() (major, minor int) { return 2, f.minor }

// Schema returns the file's fields and metadata. An extension type appears as
// its storage type, named in the field's metadata, and a blob of version 2 as
// [BlobDescriptorType].
func (f *Footer) Schema() *arrow.Schema { return f.schema }

// NumRows returns the number of rows.
func (f *Footer) NumRows() uint64 { return uint64(f.rows) }

// NumBuffers returns the number of global buffers, counting the schema's and not that of the checksums.
func (f *Footer) NumBuffers() int { return len(f.globals) }

// Size returns the file's length in bytes.
func (f *Footer) Size() int64 { return f.size }

// InMemory reports whether the footer holds the whole file, and so
// [NewReader] needs no object. Which files are kept whole may change.
func (f *Footer) InMemory() bool { return int64(len(f.tail)) == f.size }

// MemorySize estimates the bytes that the footer holds once every page has been read.
func (f *Footer) MemorySize() int64 { return f.memory }

func (f *Footer) parse(ctx context.Context, object objstore.Object, tail []byte) error {
	if int64(len(tail)) == f.size {
		f.tail, f.memory = tail, f.size
	}
	trailer, err := f.checkVersion(tail)
	if err != nil {
		return err
	}
	word := func(i int) uint64 { return binary.LittleEndian.Uint64(trailer[8*i:]) }
	globals, columns := word(3)&math.MaxUint32, word(3)>>32
	if word(0) > uint64(f.size) || globals == 0 {
		return errors.New("the trailer points at no metadata")
	}
	file := source.New(object, f.size, tail)
	if start := int64(word(0)); start < f.size-int64(len(tail)) {
		// The schema lies just before the columns.
		start = max(0, start-smallLocalFile)
		if tail, err = file.Read(ctx, source.Span{Off: start, Len: f.size - start}); err != nil {
			return err
		}
		file = source.New(object, f.size, tail)
	}
	if f.globals, err = readTable(ctx, &file, word(2), globals); err != nil {
		return err
	}
	if err := f.readChecksums(ctx, object, &file); err != nil {
		return err
	}
	table, err := readTable(ctx, &file, word(1), columns)
	if err != nil {
		return err
	}
	if err := f.readDescriptor(ctx, &file); err != nil {
		return err
	}
	if err := f.placeColumns(len(table)); err != nil {
		return err
	}
	return f.readColumns(ctx, &file, table)
}

// checkVersion returns the trailer of a file that this package can read.
func (f *Footer) checkVersion(tail []byte) ([]byte, error) {
	if len(tail) < 8 || string(tail[len(tail)-4:]) != magic {
		return nil, fmt.Errorf("it does not end in %q: it is cut short, or another kind of file", magic)
	}
	major, minor := binary.LittleEndian.Uint16(tail[len(tail)-8:]), binary.LittleEndian.Uint16(tail[len(tail)-6:])
	switch {
	case major == 0 && minor <= 2:
		return nil, fmt.Errorf("%w: the file has the legacy Lance format 0.1; rewrite it with data_storage_version 2.0, 2.1 or 2.2", errors.ErrUnsupported)
	case major == 0 && minor == 3: // how files spell 2.0
	case major == 2 && minor <= 2:
		f.minor = int(minor)
	default:
		return nil, fmt.Errorf("%w: the file has Lance format %d.%d; only 2.0, 2.1 and 2.2 can be read", errors.ErrUnsupported, major, minor)
	}
	if len(tail) < trailerSize {
		return nil, errors.New("it is shorter than a trailer")
	}
	return tail[len(tail)-trailerSize:], nil
}

// readTable reads n positions and sizes, of parts that do not share bytes.
func readTable(ctx context.Context, file *source.File, position, n uint64) ([]source.Span, error) {
	span, err := source.Within(position, n*entrySize, file.Size())
	if err != nil {
		return nil, err
	}
	b, err := file.Read(ctx, span)
	if err != nil {
		return nil, err
	}
	spans, total := make([]source.Span, n), int64(0)
	for i := range spans {
		entry := b[i*entrySize:]
		if spans[i], err = source.Within(binary.LittleEndian.Uint64(entry), binary.LittleEndian.Uint64(entry[8:]), file.Size()); err != nil {
			return nil, err
		}
		if total += spans[i].Len; total > file.Size() {
			return nil, errors.New("parts of the metadata overlap")
		}
	}
	return spans, nil
}

func readMessage(ctx context.Context, file *source.File, span source.Span, m proto.Message) error {
	b, err := file.Read(ctx, span)
	if err != nil {
		return err
	}
	return proto.UnmarshalOptions{DiscardUnknown: true}.Unmarshal(b, m)
}

func (f *Footer) readDescriptor(ctx context.Context, file *source.File) error {
	var d lancepb.FileDescriptor
	if err := readMessage(ctx, file, f.globals[0], &d); err != nil {
		return fmt.Errorf("the schema: %w", err)
	}
	if d.Schema == nil || d.Length > math.MaxInt64/2 {
		return errors.New("the schema or the number of rows is missing")
	}
	fields, err := describeBlobs(d.Schema.Fields)
	if err != nil {
		return err
	}
	f.rows, f.memory = int64(d.Length), f.memory+2*f.globals[0].Len
	f.schema, err = lanceschema.ToArrow(fields, d.Schema.Metadata)
	return err
}

// placeColumns gives each of n columns its place in the schema.
func (f *Footer) placeColumns(n int) error {
	fields := f.schema.Fields()
	f.columns, f.leaves = make([]column, 0, n), make([]int, 0, n)
	var places []leaf.Place
	for i := range fields {
		var err error
		if places, err = leaf.AppendPlaces(places[:0], fields[i:i+1]); err != nil {
			return err
		}
		var parents []int
		for j, place := range places {
			if f.minor == 0 {
				shared := 0
				for j > 0 && place.Path[shared].Child == places[j-1].Path[shared].Child {
					shared++
				}
				parents = f.addParents(parents[:shared:shared], place)
			}
			shape, err := storedShape(place.Field())
			if err != nil {
				return fmt.Errorf("%w: field %q: %w", errors.ErrUnsupported, place.Name(), err)
			}
			f.leaves = append(f.leaves, len(f.columns))
			f.columns = append(f.columns, column{Place: place, shape: shape, parents: parents, isLeaf: true})
		}
	}
	if len(f.columns) != n {
		return fmt.Errorf("the schema needs %d columns and the file has %d", len(f.columns), n)
	}
	return nil
}

// addParents adds the columns that format 2.0 has for the layers above a leaf.
func (f *Footer) addParents(parents []int, place leaf.Place) []int {
	for k := len(parents); k < len(place.Path)-1; k++ {
		parents = append(parents, len(f.columns))
		f.columns = append(f.columns, column{Place: leaf.Place{Path: place.Path[:k+1], Fields: place.Fields[:k+1]}, shape: leaf.Span})
	}
	return parents
}

func (f *Footer) readColumns(ctx context.Context, file *source.File, table []source.Span) error {
	for i, span := range table {
		var m lancepb.ColumnMetadata
		c := &f.columns[i]
		c.format20 = f.minor == 0
		err := readMessage(ctx, file, span, &m)
		if err == nil {
			err = c.setPages(m.Pages, f.size)
		}
		if err != nil {
			return c.wrap(err)
		}
		f.memory += 2*span.Len + c.memorySize()
	}
	return nil
}
