package page

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb/layoutpb"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/codec"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/leaf"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/source"
)

// A constant page has one value, or none and so only nulls. Its buffers are the
// value, unless the description has it, and then a block of repetition levels
// and one of definition levels, unless the page needs neither. A page of
// top-level nulls has no buffers. The value is the Arrow buffers of one row,
// which for a string are two offsets and the bytes:
//
//	| buffers u32 | a size u32 for each | the buffers |

const maxInlineValue = 32

var errConstant = errors.New("a page's constant does not suit the column's type")

type constant struct {
	value     leaf.Values
	levels    *leaf.Column // nil if every row has the level def
	def       byte
	rowStarts []int32 // rows+1 entries of levels, if there are lists
}

func hasValue(l *layoutpb.ConstantPage, buffers int) bool {
	return l.InlineValue != nil || buffers%2 == 1
}

func openConstant(ctx context.Context, f *source.File, p Stored, l *layoutpb.ConstantPage, path leaf.Path, shape *leaf.Shape) (Reader, error) {
	k := new(constant)
	k.value.Reset(shape, 1, leaf.MaxBytes)
	if shape.IsEmptyStruct() && !path.HasLists() {
		return k, nil // Lance writes it as null, and reads it as valid
	}
	if len(p.Buffers) > 3 {
		return nil, errBuffers
	}
	s := scratches.Get().(*scratch)
	defer scratches.Put(s)
	s.batch.Spans = append(s.batch.Spans[:0], p.Buffers...)
	parts, err := f.Gather(ctx, &s.batch)
	if err != nil {
		return nil, err
	}
	switch {
	case len(parts)%2 == 1:
		err, parts = k.readValue(parts[0]), parts[1:]
	case l.InlineValue != nil:
		err = k.setFixed(l.InlineValue)
	default:
		k.def = path[len(path)-1].Null
	}
	if err != nil {
		return nil, err
	}
	defs, err := defLevels(l.Layers, path)
	if err != nil {
		return nil, err
	}
	if len(parts) == 0 || len(parts[0])+len(parts[1]) == 0 {
		if path.HasLists() {
			return nil, errBuffers
		}
		return k, nil
	}
	return k, k.readLevels(s, l, parts[0], parts[1], path, defs, p.Rows)
}

func (k *constant) setFixed(b []byte) error {
	v := &k.value
	if v.Width == 0 || len(v.Dims) > 0 || len(b) != v.Width {
		return errConstant
	}
	dst, err := v.Extend(1)
	if copy(dst, b); err == nil && v.Kind == leaf.Bool {
		dst[0] &= 1
	}
	return err
}

func (k *constant) readValue(b []byte) error {
	buffers := 1
	if k.value.Kind == leaf.Variable {
		buffers = 2
	}
	header := 4 + 4*buffers
	if len(b) < header || binary.LittleEndian.Uint32(b) != uint32(buffers) {
		return errConstant
	}
	if buffers == 1 {
		return k.setFixed(b[header:])
	}
	size := binary.LittleEndian.Uint32(b[4:])
	if size != 8 && size != 16 || len(b) < header+int(size) {
		return errConstant
	}
	width, data := int(size/2), b[header+int(size):]
	lo, hi := leaf.Uint(b[header:], width), leaf.Uint(b[header+width:], width)
	if lo > hi || hi > uint64(len(data)) {
		return errConstant
	}
	return k.value.AppendBytes(data[lo:hi])
}

func (k *constant) readLevels(s *scratch, l *layoutpb.ConstantPage, rep, def []byte, path leaf.Path, defs numbering, rows int) error {
	read := func(e *layoutpb.Encoding, block []byte, n uint64, levels numbering) ([]byte, error) {
		if len(block) == 0 {
			return nil, nil
		}
		if e == nil {
			e, n = codec.FlatOf(16), uint64(len(block)/2)
		}
		if err := s.readBlock(e, block, n, levelShape, &s.words); err != nil {
			return nil, err
		}
		out := make([]byte, s.words.N)
		return out, levels.narrow(out, s.words.Data)
	}
	c := &leaf.Column{Path: path}
	var err error
	if c.Rep, err = read(l.Rep, rep, l.NumRepValues, repLevels(path)); err != nil {
		return err
	}
	if c.Def, err = read(l.Def, def, l.NumDefValues, defs); err != nil {
		return err
	}
	c.Entries, k.levels = max(len(c.Rep), len(c.Def)), c
	if path.HasLists() && len(c.Rep) != c.Entries || c.Rows() != rows {
		return errCounts
	}
	if path.HasLists() {
		k.rowStarts = make([]int32, 0, rows+1)
		for i, level := range c.Rep {
			if level == path.MaxRep() {
				k.rowStarts = append(k.rowStarts, int32(i))
			}
		}
		k.rowStarts = append(k.rowStarts, int32(c.Entries))
	}
	return nil
}

func (k *constant) Read(_ context.Context, _ *source.File, rows []leaf.Range, out *leaf.Column) error {
	if k.levels == nil {
		n := leaf.Count(rows)
		if err := out.AddEntries(n); err != nil {
			return err
		}
		if k.def > 0 {
			defs := out.LastDefs(n)
			defs[0] = k.def
			leaf.Fill(defs, 1)
		}
		return k.repeat(n, &out.Values)
	}
	n := 0
	for _, r := range rows {
		if k.rowStarts != nil {
			r = leaf.Range{Lo: int(k.rowStarts[r.Lo]), Hi: int(k.rowStarts[r.Hi])}
		}
		if err := out.AppendLevels(k.levels, r.Lo, r.Hi); err != nil {
			return err
		}
		n += k.levels.Visible(r.Lo, r.Hi)
	}
	return k.repeat(n, &out.Values)
}

// firstValue is indices that all pick the one value.
var firstValue [1024]uint32

func (k *constant) repeat(n int, out *leaf.Values) error {
	if k.value.N == 0 {
		return out.AppendZeros(n)
	}
	for ; n > 0; n -= len(firstValue) {
		if err := out.AppendIndexed(&k.value, firstValue[:min(n, len(firstValue))]); err != nil {
			return err
		}
	}
	return nil
}

// isConstant reports whether a constant page holds c in the least space. With
// levels it does not, as they would be stored uncompressed.
func isConstant(c *leaf.Column) bool {
	if c.Path.HasLists() || c.Path[0].Stride > 1 || !leaf.AllZero(c.Def) || c.IndexWidth > 0 || len(c.Dims) > 0 || c.Kind == leaf.Struct {
		return false
	}
	size := len(c.At(0))
	for i, offset := range c.Offsets {
		if int64(offset) != int64(i)*int64(size) {
			return false
		}
	}
	return bytes.Equal(c.Data[size:], c.Data[:len(c.Data)-size])
}

func (e *Encoder) constant(c *leaf.Column) Encoded {
	l := &layoutpb.ConstantPage{Layers: declare(c, false).layers}
	p := Encoded{Layout: &layoutpb.PageLayout{Constant: l}, Rows: c.Entries}
	value, start := c.At(0), len(e.out)
	word := func(n int) { e.out = binary.LittleEndian.AppendUint32(e.out, uint32(n)) }
	switch {
	case c.Kind == leaf.Variable:
		width := 4
		if c.Large {
			width = 8
		}
		word(2)
		word(2 * width)
		word(len(value))
		e.out = leaf.AppendUint(leaf.AppendUint(e.out, width, 0), width, uint64(len(value)))
	case len(value) > maxInlineValue:
		word(1)
		word(len(value))
	default:
		l.InlineValue = value
		return p
	}
	e.out = append(e.out, value...)
	p.Buffers = [][]byte{e.since(start)}
	return p
}

func (e *Encoder) allNull(c *leaf.Column) Encoded {
	l := &layoutpb.ConstantPage{Layers: []layoutpb.Layer{layoutpb.Layer_NULLABLE_ITEM}}
	p := Encoded{Layout: &layoutpb.PageLayout{Constant: l}, Rows: c.Rows()}
	if len(c.Path) == 1 || c.IsEmptyStruct() {
		return p
	}
	d := declare(c, false)
	if e.options.Format21 {
		l.Layers, p.Buffers = d.layers, [][]byte{nil, e.keep(d.toPage.widen(e.def[:0], c.Def, c.Entries))}
		if c.Path.HasLists() {
			p.Buffers[0] = e.keep(repLevels(c.Path).widen(e.rep[:0], c.Rep, c.Entries))
		}
		return p
	}
	var levels []levelWriter
	l.Layers, l.NumDefValues = d.layers, uint64(c.Entries)
	if levels, l.Rep, l.Def = e.levelWriters(c, d, 1); l.Rep != nil {
		l.NumRepValues = uint64(c.Entries)
	} else {
		p.Buffers = append(p.Buffers, nil)
	}
	for _, w := range levels {
		start := len(e.out)
		e.out = w.encode(e.out, w.wide)
		p.Buffers = append(p.Buffers, e.since(start))
	}
	return p
}
