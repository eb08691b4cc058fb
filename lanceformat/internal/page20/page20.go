// Package page20 reads and writes the pages of format 2.0.
//
// A page is a tree of array encodings whose leaves are flat buffers:
//
//	nullable          | validity bitmap | values |, or one of them, or nothing
//	fixed-size list   the items of all lists
//	binary            | end u64 of each value | bytes |, perhaps FSST codes or compressed whole
//	list              | end u64 of each list |, counting rows of the next column
//	dictionary        | indices | items |
//	packed struct     the fields of each row side by side
//
// An end that is raised by the page's null adjustment marks a null. Indices
// count from 1, with 0 for a null, unless the column is an Arrow dictionary.
package page20

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"sync/atomic"
	"weak"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb/arraypb"
	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb/layoutpb"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/codec"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/fsst"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/leaf"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/page"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/source"
)

var (
	errType  = errors.New("a page's encoding does not suit the column's type")
	errShort = errors.New("a buffer is too short for its values")
	errEnds  = errors.New("the offsets of a page descend or leave their range")
)

// reader reads a page as a column whose path is [leaf.Flat].
type reader struct {
	page.Stored
	encoding *arraypb.ArrayEncoding

	firstItem  uint64       // of a page of lists
	dictionary *leaf.Column // of a dictionary page

	// A buffer that is compressed whole is kept while memory allows, since a
	// scan comes back to it for every batch.
	inflated atomic.Pointer[weak.Pointer[[]byte]]
}

// Open prepares to read a page. The values of a page of lists are each list's
// first item, counted from firstItem, and its length, in the shape [leaf.Span].
func Open(ctx context.Context, f *source.File, p page.Stored, shape *leaf.Shape, firstItem uint64) (page.Reader, error) {
	r := &reader{Stored: p, encoding: new(arraypb.ArrayEncoding), firstItem: firstItem}
	if err := page.Unmarshal(p.Description, r.encoding); err != nil {
		return nil, err
	}
	if p.Rows > math.MaxInt/max(shape.Items, 1) {
		return nil, leaf.ErrTooLarge
	}
	d := r.encoding.Dictionary
	if d == nil {
		return r, nil
	}
	if d.NumItems > leaf.MaxBytes || d.Items.GetNullable().GetAllNulls() != nil && d.NumItems > 1<<16 {
		return nil, errShort
	}
	r.dictionary = new(leaf.Column)
	r.dictionary.Reset(leaf.Flat, shape, 0, leaf.MaxBytes)
	c := call{r, ctx, f, r.dictionary}
	if shape.IndexWidth == 0 {
		if err := c.nulls(1, 0); err != nil {
			return nil, err
		}
	}
	return r, c.read(d.Items, leaf.AppendRange(nil, 0, int(d.NumItems)), 0)
}

// CountItems returns how many rows of the item column a page of lists covers.
func CountItems(p page.Stored) (uint64, error) {
	var e arraypb.ArrayEncoding
	err := page.Unmarshal(p.Description, &e)
	return e.List.GetNumItems(), err
}

func (r *reader) Read(ctx context.Context, f *source.File, rows []leaf.Range, out *leaf.Column) error {
	c := call{r, ctx, f, out}
	switch {
	case r.dictionary != nil:
		return c.lookUp(rows)
	case r.encoding.List != nil && out.Shape == leaf.Span:
		return c.lists(r.encoding.List, rows)
	}
	return c.read(r.encoding, rows, 0)
}

// call is one read of one page.
type call struct {
	*reader
	ctx context.Context
	f   *source.File
	out *leaf.Column
}

// read appends the values at rows, of an encoding that lies inside depth
// fixed-size lists. Values and entries are added at the innermost encoding.
func (c call) read(e *arraypb.ArrayEncoding, rows []leaf.Range, depth int) error {
	out := c.out
	switch {
	case e.GetNullable().GetNoNulls() != nil:
		return c.read(e.Nullable.NoNulls.Values, rows, depth)
	case e.GetNullable().GetAllNulls() != nil:
		return c.nulls(leaf.Count(rows), depth)
	case e.GetNullable().GetSomeNulls() != nil:
		if err := c.read(e.Nullable.SomeNulls.Values, rows, depth); err != nil {
			return err
		}
		flags, each := c.lastFlags(leaf.Count(rows), depth)
		return c.bits(e.Nullable.SomeNulls.Validity.GetFlat(), rows, each, leaf.Clear, func() ([]byte, error) { return flags, nil })
	case e.GetFixedSizeList() != nil:
		if depth >= len(out.Dims) || uint64(e.FixedSizeList.Dimension) != uint64(out.Dims[depth]) {
			return errType
		}
		return c.read(e.FixedSizeList.Items, rows, depth+1)
	case depth != len(out.Dims):
		return errType
	}
	if err := c.values(e, rows); err != nil {
		return err
	}
	return out.AddEntries(out.N - out.Entries)
}

func (c call) values(e *arraypb.ArrayEncoding, rows []leaf.Range) error {
	out := c.out
	switch {
	case e.GetFlat() != nil && out.Kind == leaf.Bool:
		return c.bits(e.Flat, rows, out.Items, leaf.Set, func() ([]byte, error) { return out.Extend(leaf.Count(rows)) })
	case e.GetFlat() != nil && out.Kind == leaf.Fixed && e.Flat.BitsPerValue == uint64(8*out.Width):
		parts, err := c.fetch(e.Flat, scale(rows, int64(out.Size())))
		if err != nil {
			return err
		}
		dst, err := out.Extend(leaf.Count(rows))
		for _, part := range parts {
			dst = dst[copy(dst, part):]
		}
		return err
	case e.GetBinary() != nil && out.Kind == leaf.Variable:
		return c.strings(e.Binary, nil, rows)
	case e.GetFsst().GetBinary().GetBinary() != nil && out.Kind == leaf.Variable:
		table, err := fsst.Parse(e.Fsst.SymbolTable)
		if err != nil {
			return err
		}
		return c.strings(e.Fsst.Binary.Binary, table, rows)
	case e.GetPackedStruct() != nil && codec.PackedSize(out.Shape) > 0:
		parts, err := c.fetch(&arraypb.Flat{Buffer: e.PackedStruct.Buffer}, scale(rows, int64(codec.PackedSize(out.Shape))))
		for i := 0; err == nil && i < len(parts); i++ {
			err = codec.AppendPacked(parts[i], &out.Values)
		}
		return err
	case e.GetStruct() != nil && out.IsEmptyStruct():
		return out.AppendZeros(leaf.Count(rows))
	case describe(e) == unknown:
		return fmt.Errorf("%w: a page has an experimental encoding of format 2.0", errors.ErrUnsupported)
	}
	return errType
}

// lastFlags returns the null flags, at a depth, of the last n values, and how many a value has.
func (c call) lastFlags(n, depth int) ([]byte, int) {
	if depth == 0 {
		return c.out.LastDefs(n), 1
	}
	return c.out.ItemNulls(depth-1, c.out.N-n, c.out.N), c.out.ItemsAt(depth - 1)
}

// nulls appends n values that are all null at a depth.
func (c call) nulls(n, depth int) error {
	if err := errors.Join(c.out.AddEntries(n), c.out.AppendZeros(n)); err != nil {
		return leaf.ErrTooLarge
	}
	flags, _ := c.lastFlags(n, depth)
	for i := range flags {
		flags[i] = 1
	}
	return nil
}

func scale(rows []leaf.Range, size int64) []source.Span {
	spans := make([]source.Span, len(rows))
	for i, r := range rows {
		spans[i] = source.Span{Off: int64(r.Lo) * size, Len: int64(r.Len()) * size}
	}
	return spans
}

// bits expands a bitmap with each bits a row into the flags that target
// returns once the bitmap is known to be long enough.
func (c call) bits(e *arraypb.Flat, rows []leaf.Range, each int, p leaf.Polarity, target func() ([]byte, error)) error {
	if e.GetBitsPerValue() != 1 {
		return errType
	}
	wanted := scale(rows, int64(each))
	spans := make([]source.Span, len(wanted))
	for i, s := range wanted {
		spans[i] = source.Span{Off: s.Off / 8, Len: (s.End()+7)/8 - s.Off/8}
	}
	parts, err := c.fetch(e, spans)
	if err != nil {
		return err
	}
	flags, err := target()
	if err != nil {
		return err
	}
	for i, s := range wanted {
		leaf.ExpandBits(flags[:s.Len], parts[i], int(s.Off%8), p)
		flags = flags[s.Len:]
	}
	return nil
}

// fetch returns spans of a flat buffer. It changes spans.
func (c call) fetch(e *arraypb.Flat, spans []source.Span) ([][]byte, error) {
	if e.GetBuffer() == nil || e.Buffer.Owner != 0 || uint64(e.Buffer.Index) >= uint64(len(c.Buffers)) {
		return nil, errors.New("a page lacks a buffer that its encoding names")
	}
	buffer, f := c.Buffers[e.Buffer.Index], c.f
	if scheme := e.Compression.GetScheme(); scheme != "" && scheme != "none" {
		plain, err := c.inflate(buffer, scheme)
		if err != nil {
			return nil, err
		}
		buffer, f = source.Span{Len: int64(len(plain))}, new(source.New(nil, int64(len(plain)), plain))
	}
	var total int64
	for i, s := range spans {
		if s.End() > buffer.Len {
			return nil, errShort
		}
		spans[i].Off, total = buffer.Off+s.Off, total+s.Len
	}
	if total > int64(c.out.Limit) {
		return nil, leaf.ErrTooLarge
	}
	return f.Gather(c.ctx, &source.Batch{Spans: spans})
}

func (c call) inflate(buffer source.Span, name string) ([]byte, error) {
	scheme := layoutpb.Compression_ZSTD
	if name == "lz4" {
		scheme = layoutpb.Compression_LZ4
	} else if name != "zstd" {
		return nil, fmt.Errorf("%w: compression scheme %.20q", errors.ErrUnsupported, name)
	}
	if pointer := c.inflated.Load(); pointer != nil {
		if kept := pointer.Value(); kept != nil {
			return *kept, nil
		}
	}
	compressed, err := c.f.Read(c.ctx, buffer)
	if err != nil {
		return nil, err
	}
	plain, err := codec.Inflate(nil, compressed, scheme)
	if err == nil {
		c.inflated.Store(new(weak.Make(&plain)))
	}
	return plain, err
}

// ends reads the offsets of strings or lists: for each range its start and
// then each row's end. It also returns which rows are null.
func (c call) ends(e *arraypb.ArrayEncoding, adjustment uint64, rows []leaf.Range) (offsets [][]int64, nulls []byte, err error) {
	if inner := e.GetNullable().GetNoNulls(); inner != nil {
		e = inner.Values
	}
	if e.GetFlat().GetBitsPerValue() != 64 || adjustment == 0 {
		return nil, nil, errType
	}
	spans := scale(rows, 8)
	for i, s := range spans {
		if s.Off > 0 {
			spans[i] = source.Span{Off: s.Off - 8, Len: s.Len + 8}
		}
	}
	parts, err := c.fetch(e.Flat, spans)
	if err != nil {
		return nil, nil, err
	}
	nulls = make([]byte, 0, leaf.Count(rows))
	var previous uint64
	for i, part := range parts {
		ends := make([]int64, 0, rows[i].Len()+1)
		if rows[i].Lo == 0 {
			ends = append(ends, 0)
		}
		for ; len(part) > 0; part = part[8:] {
			end, null := binary.LittleEndian.Uint64(part), byte(0)
			if end >= adjustment {
				end, null = end-adjustment, 1
			}
			if end < previous || end > math.MaxInt64/2 {
				return nil, nil, errEnds
			}
			if len(ends) > 0 {
				nulls = append(nulls, null)
			}
			ends, previous = append(ends, int64(end)), end
		}
		offsets = append(offsets, ends)
	}
	return offsets, nulls, nil
}

// addEntries adds an entry for each of the null flags.
func (c call) addEntries(nulls []byte) error {
	err := c.out.AddEntries(len(nulls))
	if err == nil && !leaf.AllZero(nulls) {
		copy(c.out.LastDefs(len(nulls)), nulls)
	}
	return err
}

func (c call) strings(e *arraypb.Binary, table *fsst.Table, rows []leaf.Range) error {
	offsets, nulls, err := c.ends(e.Ends, e.NullAdjustment, rows)
	if err != nil {
		return err
	}
	spans := make([]source.Span, len(offsets))
	for i, ends := range offsets {
		spans[i] = source.Span{Off: ends[0], Len: ends[len(ends)-1] - ends[0]}
	}
	parts, err := c.fetch(e.Bytes.GetFlat(), spans)
	if err != nil {
		return err
	}
	var in codec.Input
	var narrow []int32
	for i, ends := range offsets {
		narrow = narrow[:0]
		for _, end := range ends {
			narrow = append(narrow, int32(end-ends[0]))
		}
		if err := in.AppendStrings(parts[i], narrow, table, &c.out.Values); err != nil {
			return err
		}
	}
	return c.addEntries(nulls)
}

func (c call) lists(e *arraypb.List, rows []leaf.Range) error {
	offsets, nulls, err := c.ends(e.Ends, e.NullAdjustment, rows)
	if err != nil {
		return err
	}
	var pairs []byte
	for _, ends := range offsets {
		if uint64(ends[len(ends)-1]) > e.NumItems {
			return errEnds
		}
		for i, end := range ends[1:] {
			pairs = binary.LittleEndian.AppendUint64(pairs, c.firstItem+uint64(ends[i]))
			pairs = binary.LittleEndian.AppendUint64(pairs, uint64(end-ends[i]))
		}
	}
	if err := codec.AppendPacked(pairs, &c.out.Values); err != nil {
		return err
	}
	return c.addEntries(nulls)
}

func (c call) lookUp(rows []leaf.Range) error {
	var stored leaf.Column
	stored.Reset(leaf.Flat, leaf.Integer(uint64(8*max(c.out.IndexWidth, 1))), 0, c.out.Limit)
	if err := (call{c.reader, c.ctx, c.f, &stored}).read(c.encoding.Dictionary.Indices, rows, 0); err != nil {
		return err
	}
	indices, err := leaf.Indices(nil, &stored.Values, c.dictionary.N)
	if err != nil {
		return err
	}
	nulls := leaf.Pad(stored.Def, len(indices))
	for i, index := range indices {
		if int(index) < len(c.dictionary.Def) {
			nulls[i] |= c.dictionary.Def[index]
		}
	}
	if err := c.out.AppendIndexed(&c.dictionary.Values, indices); err != nil {
		return err
	}
	return c.addEntries(nulls)
}
