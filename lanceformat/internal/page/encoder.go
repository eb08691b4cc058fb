package page

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb/layoutpb"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/codec"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/fsst"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/leaf"
)

const (
	// wideValue is the size from which values go in full-zip pages.
	wideValue = 256
	// longValue is the size from which zstd finds more in a value than FSST does.
	longValue = 4 << 10
	// Below these, a dictionary or a symbol table is not worth trying.
	minDictionaryValues = 64
	minFSSTBytes        = 8 << 10
	// maxDictionaryKeys bounds what a take must load to read one row.
	maxDictionaryKeys = 100_000
)

// Options are a column's wishes about its pages.
type Options struct {
	// Plain forbids dictionaries and all compression.
	Plain bool
	// General asks for LZ4 or zstd over whatever else is chosen.
	General codec.Scheme
	// Blob says that the values describe blobs of version 1.
	Blob bool
	// Text says that the values are strings with 32-bit offsets.
	Text bool
	// Format21 keeps to format 2.1. It has no constant pages, does not compress
	// dictionaries, has no runs of levels, and counts the bytes of a chunk in 16 bits.
	Format21 bool
}

// Encoded is a page to be written.
type Encoded struct {
	Rows    int
	Layout  *layoutpb.PageLayout
	Buffers [][]byte
	// Bulk is the buffer to write first, which leaves the others, the ones that
	// [Open] reads, side by side.
	Bulk int
}

// Encoder turns columns into pages. Reusing one saves its buffers.
type Encoder struct {
	options Options
	pages   []Encoded
	out     []byte // the buffers of all pages

	table, rep, def, nulls, trial []byte
	cuts                          []cut
	rowStarts                     []int
	dictionary                    leaf.Dictionary
	derived                       leaf.Values // indices, or compressed strings
}

var symbolEncoders = sync.Pool{New: func() any { return new(fsst.Encoder) }}

// Encode returns a column of at least one row as pages, usually one. It changes
// c's placeholders. The pages are valid until e or c is used again.
func (e *Encoder) Encode(c *leaf.Column, options Options) ([]Encoded, error) {
	clear(e.pages)
	e.options, e.pages, e.out = options, e.pages[:0], e.out[:0]
	if options.Blob {
		return append(e.pages, e.blob(c)), nil
	}
	if c.IsEmptyStruct() && (c.Path.HasLists() || !leaf.AllZero(c.Def)) {
		return nil, fmt.Errorf("%w: a struct without fields that is null or in a list", errors.ErrUnsupported)
	}
	if options.Format21 {
		if err := codec.CheckPacked(&c.Values); err != nil {
			return nil, err
		}
	}
	err := e.add(c)
	return e.pages, err
}

// since returns what was appended to e.out from start on.
func (e *Encoder) since(start int) []byte { return slices.Clip(e.out[start:]) }

func (e *Encoder) keep(b []byte) []byte {
	e.out = append(e.out, b...)
	return e.since(len(e.out) - len(b))
}

// add encodes c as one page if it can, and otherwise as its halves.
func (e *Encoder) add(c *leaf.Column) error {
	if p, ok := e.encode(c); ok {
		e.pages = append(e.pages, p)
		return nil
	}
	if c.Rows() > 1 {
		return EachHalf(c, e.add)
	}
	if c.IndexWidth > 0 || c.Kind == leaf.Bool && len(c.Dims) > 0 || c.Kind == leaf.Struct && e.options.Format21 {
		return fmt.Errorf("%w: a row of this type that is too wide for a chunk, or has over %d null or empty lists in a run", errors.ErrUnsupported, e.maxLevels())
	}
	e.pages = append(e.pages, e.fullZip(c, codec.NewValueEncoder(&c.Values)))
	return nil
}

// EachHalf visits a copy of each half of the rows of c, which has at least two.
func EachHalf(c *leaf.Column, visit func(*leaf.Column) error) error {
	middle := c.Entries / 2
	if c.Path.HasLists() {
		middle = skipRows(c, 0, c.Rows()/2)
	}
	for _, r := range []leaf.Range{{Lo: 0, Hi: middle}, {Lo: middle, Hi: c.Entries}} {
		half := new(leaf.Column)
		half.Reset(c.Path, c.Shape, 0, leaf.MaxBytes)
		if err := half.Append(c, r.Lo, r.Hi); err != nil {
			return err
		}
		if err := visit(half); err != nil {
			return err
		}
	}
	return nil
}

// encode chooses the layout. It fails if c does not fit one mini-block page.
func (e *Encoder) encode(c *leaf.Column) (Encoded, bool) {
	nulls := c.ValueNulls(e.nulls)
	if c.Path.HasLists() {
		e.nulls = nulls
	}
	if c.IsEmptyStruct() || len(nulls) == c.N && bytes.IndexByte(nulls, 0) < 0 {
		return e.allNull(c), true
	}
	if !e.options.Format21 && isConstant(c) {
		return e.constant(c), true
	}
	c.Scrub(nulls)

	values := &c.Values
	var chunker codec.Chunker
	var dictionary *leaf.Values
	switch {
	case c.IndexWidth > 0:
		if !e.dictionary.Build(values, nulls, c.MaxKeys, false) {
			return Encoded{}, false
		}
		chunker, _ = e.indexChunker(c.IndexWidth)
		dictionary = &e.dictionary.Values
	case c.Kind == leaf.Variable:
		if chunker, dictionary = e.tryDictionary(values, nulls, values.Bytes()/2+2*values.N); dictionary != nil {
			break
		}
		if e.isWide(values, nulls) && !hasStructAboveList(c.Path) {
			return e.fullZip(c, e.wideStrings(values, nulls).ValueEncoder()), true
		}
		chunker = e.narrowStrings(values).Chunker()
	case c.Kind == leaf.Struct:
		// Lance 7 reads fixed-size lists only in the variable kind of packed struct.
		if !e.options.Format21 && slices.ContainsFunc(c.Fields, func(f *leaf.Shape) bool { return !f.IsScalar() }) {
			return e.fullZip(c, codec.NewValueEncoder(values)), true
		}
		chunker = codec.PackedChunker(values)
	case c.Kind == leaf.Fixed && c.Size() >= wideValue && !hasStructAboveList(c.Path):
		return e.fullZip(c, codec.NewValueEncoder(values)), true
	default:
		chunker, dictionary = e.fixed(values, nulls)
	}
	if e.options.General != 0 && chunker.Buffers == 1 {
		chunker = chunker.Compressed(e.options.General)
	}
	if !e.planChunks(c, chunker) {
		return Encoded{}, false
	}
	return e.miniBlock(c, chunker, dictionary), true
}

// fixed chooses the encoding of narrow values of one width.
func (e *Encoder) fixed(v *leaf.Values, nulls []byte) (codec.Chunker, *leaf.Values) {
	if e.options.Plain || !v.IsScalar() {
		return codec.FlatChunker(v), nil
	}
	var chunker codec.Chunker
	size := len(v.Data)
	if v.IsInteger() {
		chunker, size = codec.IntegerChunker(v)
	} else {
		chunker = codec.FlatChunker(v)
	}
	if v.Width >= 4 && (!e.options.Format21 || v.Width == 16) {
		if indices, dictionary := e.tryDictionary(v, nulls, size); dictionary != nil {
			return indices, dictionary
		}
	}
	if e.options.General != 0 && (v.Width == 4 || v.Width == 8) && chunker.Encoding.RunLength == nil {
		return codec.SplitChunker(v), nil
	}
	return chunker, nil
}

// tryDictionary returns the encoder of indices and the distinct values, if
// together they take a tenth less than size bytes.
func (e *Encoder) tryDictionary(v *leaf.Values, nulls []byte, size int) (codec.Chunker, *leaf.Values) {
	if e.options.Plain || v.N < minDictionaryValues {
		return codec.Chunker{}, nil
	}
	size -= size / 10
	// Indices as wide as the values that they replace cannot win.
	maxKeys := min(v.N/2, maxDictionaryKeys, 1<<min(8*int64(size)/int64(v.N), 30))
	d := &e.dictionary
	if !d.Build(v, nulls, maxKeys, true) {
		return codec.Chunker{}, nil
	}
	chunker, indices := e.indexChunker(widthFor(d.Values.N - 1))
	distinct := d.Values.Bytes()
	if !e.options.Format21 {
		distinct /= 2 // they will be compressed too
	}
	if indices+distinct >= size {
		return codec.Chunker{}, nil
	}
	return chunker, &d.Values
}

func (e *Encoder) indexChunker(width int) (codec.Chunker, int) {
	e.dictionary.PutIndices(&e.derived, width)
	return codec.IntegerChunker(&e.derived)
}

// isWide reports whether strings are long on average, or one would swell its chunk.
func (e *Encoder) isWide(v *leaf.Values, nulls []byte) bool {
	swelling := int32(16 * longValue)
	if e.options.Format21 {
		swelling = maxValueBytes21 / 4
	}
	valid := v.N - len(nulls) + bytes.Count(nulls, []byte{0})
	return len(v.Data)/valid >= wideValue || longBytes(v, swelling) > 0
}

// longBytes sums the strings of at least n bytes.
func longBytes(v *leaf.Values, n int32) int {
	total := 0
	for i, end := range v.Offsets[1:] {
		if size := end - v.Offsets[i]; size >= n {
			total += int(size)
		}
	}
	return total
}

func (e *Encoder) narrowStrings(v *leaf.Values) codec.Strings {
	if e.options.General != 0 {
		return codec.Plain(v)
	}
	return e.symbols(v)
}

func (e *Encoder) wideStrings(v *leaf.Values, nulls []byte) codec.Strings {
	if !e.options.Plain && (e.options.General != 0 || longBytes(v, longValue) > len(v.Data)/2) {
		return codec.Zstd(v, &e.derived, nulls)
	}
	return e.symbols(v)
}

func (e *Encoder) symbols(v *leaf.Values) codec.Strings {
	if e.options.Plain || len(v.Data) < minFSSTBytes {
		return codec.Plain(v)
	}
	encoder := symbolEncoders.Get().(*fsst.Encoder)
	defer symbolEncoders.Put(encoder)
	return codec.FSST(v, &e.derived, encoder)
}
