package codec

import (
	"errors"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb/layoutpb"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/leaf"
)

// A packed struct stores the fields of a value side by side. In the variable
// kind, which only full-zip pages have, a string follows its length:
//
//	| fixed field | length u32 or u64 | bytes | fixed field | ... |

var errFields = errors.New("the fields of a packed struct do not fill its value")

// ValueDecoder decodes values that are stored one by one.
type ValueDecoder struct {
	// Size is the bytes in each value, or -1 if it varies.
	Size int
	// Verbatim says that the bytes are just those of [leaf.Values.Data].
	Verbatim bool
	// Append adds the value in b, which has Size bytes, to out.
	Append func(in *Input, b []byte, out *leaf.Values) error
}

// NewValueDecoder returns the decoder of a full-zip page's values.
func NewValueDecoder(e *layoutpb.Encoding, s *leaf.Shape) (ValueDecoder, error) {
	switch {
	case e.GetPackedStruct() != nil:
		size, err := packedSize(e.PackedStruct, s)
		return ValueDecoder{Size: size, Append: func(_ *Input, b []byte, out *leaf.Values) error { return AppendPacked(b, out) }}, err
	case e.GetVariablePackedStruct() != nil:
		return variablePackedDecoder(e.VariablePackedStruct, s)
	case e.GetGeneral() != nil:
		_, err := offsetWidth(e.General.Values, s)
		return ValueDecoder{Size: -1, Append: func(_ *Input, b []byte, out *leaf.Values) error {
			return appendInflated(b, e.General.Compression.GetScheme(), out)
		}}, err
	case s.Kind == leaf.Variable:
		table, e, err := symbols(e)
		if err == nil {
			_, err = offsetWidth(e, s)
		}
		return ValueDecoder{Size: -1, Append: func(in *Input, b []byte, out *leaf.Values) error {
			return in.AppendStrings(b, []int32{0, int32(len(b))}, table, out)
		}}, err
	}
	l, err := parseList(e, s)
	if err != nil {
		return ValueDecoder{}, err
	}
	return ValueDecoder{
		Size:     l.valueSize(s),
		Verbatim: s.Kind == leaf.Fixed && l.buffers() == 1 && !l.allNull,
		Append:   func(_ *Input, b []byte, out *leaf.Values) error { return l.decodeValue(b, out) },
	}, nil
}

func appendInflated(b []byte, scheme Scheme, out *leaf.Values) error {
	if len(b) > 0 {
		n, _, err := inflatedSize(b, scheme)
		if err != nil {
			return err
		}
		if err := out.Reserve(n); err != nil {
			return err
		}
		data, err := Inflate(out.Data, b, scheme)
		if err != nil {
			return err
		}
		out.Data = data
	}
	return out.AppendBytes(nil) // ends the value
}

// PackedSize returns the bytes in a value of a struct of fixed-width fields,
// or 0 for any other shape.
func PackedSize(s *leaf.Shape) int {
	n := 0
	for _, f := range s.Fields {
		if f.Kind != leaf.Fixed || f.Size() > leaf.MaxBytes/8-n {
			return 0
		}
		n += f.Size()
	}
	return n
}

func packedSize(e *layoutpb.PackedStruct, s *leaf.Shape) (int, error) {
	size := PackedSize(s)
	if size == 0 || len(e.BitsPerValue) != len(s.Fields) {
		return 0, errType
	}
	for i, bits := range e.BitsPerValue {
		if bits != uint64(8*s.Fields[i].Size()) {
			return 0, errType
		}
	}
	return size, checkFlat(e.Values, 8*size)
}

// AppendPacked adds whole values of [PackedSize] bytes each.
func AppendPacked(src []byte, out *leaf.Values) error {
	size := PackedSize(out.Shape)
	n, at := len(src)/size, 0
	for i := range out.Children {
		dst, err := out.Children[i].Extend(n)
		if err != nil {
			return err
		}
		width := out.Fields[i].Size()
		for row := range n {
			copy(dst[row*width:][:width], src[row*size+at:])
		}
		at += width
	}
	out.N += n
	return nil
}

func packedDecoder(e *layoutpb.PackedStruct, s *leaf.Shape) (Decoder, error) {
	size, err := packedSize(e, s)
	return func(in *Input, out *leaf.Values) error {
		if in.N > len(in.Buffers[0])/size {
			return errShort
		}
		for _, r := range in.Ranges {
			if err := AppendPacked(in.Buffers[0][r.Lo*size:r.Hi*size], out); err != nil {
				return err
			}
		}
		return nil
	}, err
}

// PackedChunker encodes a struct of fixed-width fields.
func PackedChunker(v *leaf.Values) Chunker {
	bits := 8 * PackedSize(v.Shape)
	e := &layoutpb.PackedStruct{Values: FlatOf(bits)}
	for _, f := range v.Fields {
		e.BitsPerValue = append(e.BitsPerValue, uint64(8*f.Size()))
	}
	return Chunker{
		Encoding: &layoutpb.Encoding{PackedStruct: e},
		Buffers:  1,
		Count:    fixedCount(bits),
		Append:   oneBuffer(func(dst []byte, lo, hi int) []byte { return Pack(dst, v, lo, hi) }),
	}
}

// Pack appends values lo to hi of a struct of fixed-width fields.
func Pack(dst []byte, v *leaf.Values, lo, hi int) []byte {
	for row := lo; row < hi; row++ {
		for i := range v.Children {
			dst = append(dst, v.Children[i].At(row)...)
		}
	}
	return dst
}

// CheckPacked fails if [Pack] would lose the null items of a fixed-size list.
func CheckPacked(v *leaf.Values) error {
	for i := range v.Children {
		if listOf(&v.Children[i]).buffers() > 1 {
			return unsupported("a null item in a fixed-size list of a packed struct needs format 2.2")
		}
	}
	return nil
}

// CutValue splits the first value off b. It has size bytes or, if size is -1,
// follows a length of lengthWidth bytes.
func CutValue(b []byte, size, lengthWidth int) (value, rest []byte, ok bool) {
	if size < 0 {
		if len(b) < lengthWidth || leaf.Uint(b, lengthWidth) > uint64(len(b)) {
			return nil, nil, false
		}
		size, b = int(leaf.Uint(b, lengthWidth)), b[lengthWidth:]
	}
	if size > len(b) {
		return nil, nil, false
	}
	return b[:size], b[size:], true
}

// LengthWidth checks the bits that a page gives the length of a value.
func (d ValueDecoder) LengthWidth(bits uint64) (int, error) {
	if (d.Size < 0) != (leaf.Integer(bits) != nil) {
		return 0, errType
	}
	return int(bits / 8), nil
}

func variablePackedDecoder(e *layoutpb.VariablePackedStruct, s *leaf.Shape) (ValueDecoder, error) {
	if len(e.Fields) != len(s.Fields) || len(s.Fields) == 0 {
		return ValueDecoder{}, errType
	}
	fields, widths := make([]ValueDecoder, len(e.Fields)), make([]int, len(e.Fields))
	for i, f := range e.Fields {
		var err error
		if fields[i], err = NewValueDecoder(f.Values, s.Fields[i]); err != nil {
			return ValueDecoder{}, err
		}
		if widths[i], err = fields[i].LengthWidth(f.GetBitsPerLength()); err != nil {
			return ValueDecoder{}, err
		}
	}
	return ValueDecoder{Size: -1, Append: func(in *Input, b []byte, out *leaf.Values) error {
		for i, f := range fields {
			value, rest, ok := CutValue(b, f.Size, widths[i])
			if !ok {
				return errFields
			}
			if err := f.Append(in, value, &out.Children[i]); err != nil {
				return err
			}
			b = rest
		}
		if out.N++; len(b) > 0 {
			return errFields
		}
		return nil
	}}, nil
}

// ValueEncoder encodes values one by one.
type ValueEncoder struct {
	Encoding *layoutpb.Encoding
	// Size is the bytes in each value, or -1 if each follows a length of LengthWidth bytes.
	Size, LengthWidth int
	// Verbatim is as in [ValueDecoder].
	Verbatim bool
	// Append appends value i, after its length if it needs one.
	Append func(dst []byte, i int) []byte
}

// ValueEncoder returns the strings' encoder for a full-zip page.
func (s Strings) ValueEncoder() ValueEncoder {
	width := widthOf(s.Values.Shape)
	return ValueEncoder{Encoding: s.Encoding, Size: -1, LengthWidth: width, Append: func(dst []byte, i int) []byte {
		b := s.Values.At(i)
		return append(leaf.AppendUint(dst, width, uint64(len(b))), b...)
	}}
}

// NewValueEncoder returns the encoder that stores values of any shape uncompressed.
func NewValueEncoder(v *leaf.Values) ValueEncoder {
	switch v.Kind {
	case leaf.Variable:
		return Plain(v).ValueEncoder()
	case leaf.Struct:
		return variablePackedEncoder(v)
	}
	l := listOf(v)
	l.bits = false // a value is whole bytes
	return ValueEncoder{
		Encoding: l.describe(v.Shape),
		Size:     l.valueSize(v.Shape),
		Verbatim: l.buffers() == 1,
		Append:   func(dst []byte, i int) []byte { return l.encode(dst, v, i, i+1, unpadded) },
	}
}

func variablePackedEncoder(v *leaf.Values) ValueEncoder {
	e := new(layoutpb.VariablePackedStruct)
	fields := make([]ValueEncoder, len(v.Children))
	for i := range fields {
		f := NewValueEncoder(&v.Children[i])
		described := &layoutpb.VariablePackedStruct_Field{Values: f.Encoding}
		if f.Size < 0 {
			described.BitsPerLength = new(uint64(8 * f.LengthWidth))
		} else {
			described.BitsPerValue = new(uint64(8 * f.Size))
		}
		fields[i], e.Fields = f, append(e.Fields, described)
	}
	return ValueEncoder{Encoding: &layoutpb.Encoding{VariablePackedStruct: e}, Size: -1, LengthWidth: 4, Append: func(dst []byte, i int) []byte {
		at := len(dst)
		dst = leaf.AppendUint(dst, 4, 0)
		for _, f := range fields {
			dst = f.Append(dst, i)
		}
		leaf.PutUint(dst[at:], 4, uint64(len(dst)-at-4))
		return dst
	}}
}
