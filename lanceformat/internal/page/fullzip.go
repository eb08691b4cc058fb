package page

import (
	"context"
	"errors"
	"math/bits"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb/layoutpb"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/codec"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/leaf"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/source"
)

// A full-zip page keeps everything about a wide value together, so that a row
// is one range of bytes. Its first buffer has, for each entry:
//
//	| rep << bits_def | def, in 0, 1, 2 or 4 bytes | length | value |
//
// Only values of varying width have a length. An entry for a null or empty list
// ends after its levels, as does a null of varying width. Where rows differ in
// size, a second buffer has rows+1 offsets of 1, 2, 4 or 8 bytes.

var errEntry = errors.New("a value runs past the end of its row")

type fullZip struct {
	data        source.Span
	index       []byte // nil if every row has the same size
	indexWidth  int
	control     int // bytes of levels in an entry
	defBits     uint32
	defLevels   numbering
	values      codec.ValueDecoder
	lengthWidth int
}

func controlWidth(bits uint32) int {
	if bits > 16 {
		return 4
	}
	return int(bits+7) / 8
}

func openFullZip(ctx context.Context, f *source.File, p Stored, l *layoutpb.FullZip, path leaf.Path, shape *leaf.Shape) (Reader, error) {
	if l.BitsRep > 16 || l.BitsDef > 16 || (l.BitsRep > 0) != path.HasLists() {
		return nil, errLayers
	}
	z := &fullZip{control: controlWidth(l.BitsRep + l.BitsDef), defBits: l.BitsDef}
	var err error
	if z.defLevels, err = defLevels(l.Layers, path); err != nil {
		return nil, err
	}
	if z.values, err = codec.NewValueDecoder(l.Values, shape); err != nil {
		return nil, err
	}
	if z.lengthWidth, err = z.values.LengthWidth(uint64(l.GetBitsPerLength())); err != nil {
		return nil, err
	}
	indexed := path.HasLists() || z.values.Size < 0
	if len(p.Buffers) == 0 || indexed && len(p.Buffers) < 2 {
		return nil, errBuffers
	}
	z.data = p.Buffers[0]
	if !indexed {
		if z.stride() == 0 || int64(p.Rows)*z.stride() > z.data.Len {
			return nil, errCounts
		}
		return z, nil
	}
	width := p.Buffers[1].Len / (int64(p.Rows) + 1)
	if leaf.Integer(8*uint64(width)) == nil {
		return nil, errCounts
	}
	z.indexWidth = int(width)
	z.index, err = f.Read(ctx, p.Buffers[1])
	return z, err
}

func (z *fullZip) stride() int64 { return int64(z.control + z.values.Size) }

// span returns the bytes of some rows.
func (z *fullZip) span(r leaf.Range) (source.Span, error) {
	if z.index == nil {
		return source.Span{Off: z.data.Off + int64(r.Lo)*z.stride(), Len: int64(r.Len()) * z.stride()}, nil
	}
	lo, hi := leaf.Uint(z.index[r.Lo*z.indexWidth:], z.indexWidth), leaf.Uint(z.index[r.Hi*z.indexWidth:], z.indexWidth)
	if lo > hi || hi > uint64(z.data.Len) {
		return source.Span{}, errors.New("a row lies outside its page")
	}
	return source.Span{Off: z.data.Off + int64(lo), Len: int64(hi - lo)}, nil
}

func (z *fullZip) Read(ctx context.Context, f *source.File, rows []leaf.Range, out *leaf.Column) error {
	if z.control == 0 && z.values.Verbatim && len(rows) == 1 {
		return z.readInPlace(ctx, f, rows[0], out)
	}
	s := scratches.Get().(*scratch)
	defer scratches.Put(s)
	s.batch.Spans = s.batch.Spans[:0]
	var total int64
	for _, r := range rows {
		span, err := z.span(r)
		if err != nil {
			return err
		}
		s.batch.Spans, total = append(s.batch.Spans, span), total+span.Len
	}
	if total > z.data.Len {
		return errors.New("the rows of a page overlap")
	}
	if total > int64(out.Limit) {
		return leaf.ErrTooLarge
	}
	parts, err := f.Gather(ctx, &s.batch)
	if err != nil {
		return err
	}
	for _, b := range parts {
		if err := z.unzip(&s.input, b, out); err != nil {
			return err
		}
	}
	return nil
}

// readInPlace reads values that need no decoding, such as vectors, straight
// into the memory that Arrow will have.
func (z *fullZip) readInPlace(ctx context.Context, f *source.File, r leaf.Range, out *leaf.Column) error {
	if err := out.AddEntries(r.Len()); err != nil {
		return err
	}
	dst, err := out.Extend(r.Len())
	if err != nil {
		return err
	}
	return f.ReadAt(ctx, dst, z.data.Off+int64(r.Lo)*z.stride())
}

func (z *fullZip) unzip(in *codec.Input, b []byte, out *leaf.Column) error {
	for len(b) > 0 {
		if len(b) < z.control {
			return errEntry
		}
		def, err := z.readLevels(b, out)
		if err != nil {
			return err
		}
		switch b = b[z.control:]; {
		case def > out.Path.MaxVisible():
		case def > 0 && z.values.Size < 0:
			err = out.AppendZeros(1)
		default:
			value, rest, ok := codec.CutValue(b, z.values.Size, z.lengthWidth)
			if !ok {
				return errEntry
			}
			b, err = rest, z.values.Append(in, value, &out.Values)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// readLevels adds the entry at the start of b and returns its definition level.
func (z *fullZip) readLevels(b []byte, out *leaf.Column) (byte, error) {
	if err := out.AddEntries(1); err != nil || z.control == 0 {
		return 0, err
	}
	word := leaf.Uint(b, z.control)
	rep, def := word>>z.defBits, word&(1<<z.defBits-1)
	if rep > uint64(out.Path.MaxRep()) || def >= uint64(len(z.defLevels)) {
		return 0, errLevel
	}
	if out.Path.HasLists() {
		out.Rep = append(out.Rep, byte(rep))
	}
	if def > 0 {
		out.LastDefs(1)[0] = z.defLevels[def]
	}
	return z.defLevels[def], nil
}

func (e *Encoder) fullZip(c *leaf.Column, values codec.ValueEncoder) Encoded {
	d := declare(c, true)
	l := &layoutpb.FullZip{
		BitsRep:   uint32(bits.Len8(c.Path.MaxRep())),
		BitsDef:   uint32(bits.Len(uint(d.highest))),
		NumLevels: uint32(c.Entries),
		NumValues: uint32(c.N),
		Values:    values.Encoding,
		Layers:    d.layers,
	}
	if values.Size < 0 {
		l.BitsPerLength = new(uint32(8 * values.LengthWidth))
	} else {
		l.BitsPerValue = new(uint32(8 * values.Size))
	}
	p := Encoded{Layout: &layoutpb.PageLayout{FullZip: l}, Rows: c.Rows()}
	control := controlWidth(l.BitsRep + l.BitsDef)
	if control == 0 && values.Verbatim {
		p.Buffers = [][]byte{c.Data}
		return p
	}

	start, value := len(e.out), 0
	out := slices.Grow(e.out, c.Bytes()+c.Entries*control)
	e.rowStarts = e.rowStarts[:0]
	for i := range c.Entries {
		var rep, def byte
		if i < len(c.Rep) {
			rep = c.Rep[i]
		}
		if i < len(c.Def) {
			def = c.Def[i]
		}
		if rep == c.Path.MaxRep() {
			e.rowStarts = append(e.rowStarts, len(out)-start)
		}
		out = leaf.AppendUint(out, control, uint64(rep)<<l.BitsDef|uint64(d.toPage[def]))
		if def <= c.Path.MaxVisible() {
			if def == 0 || values.Size >= 0 {
				out = values.Append(out, value)
			}
			value++
		}
	}
	e.out = out
	p.Buffers = [][]byte{e.since(start)}
	if c.Path.HasLists() || values.Size < 0 {
		size := len(e.out) - start
		start = len(e.out)
		for _, offset := range append(e.rowStarts, size) {
			e.out = leaf.AppendUint(e.out, widthFor(size), uint64(offset))
		}
		p.Buffers = append(p.Buffers, e.since(start))
	}
	return p
}

// widthFor returns the bytes of the narrowest integer that holds n.
func widthFor(n int) int {
	width := 1
	for uint64(n)>>(8*width) != 0 {
		width *= 2
	}
	return width
}
