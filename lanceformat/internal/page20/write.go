package page20

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb/arraypb"
	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb/layoutpb"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/codec"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/leaf"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/page"
)

// TypeURL names the message that describes a page.
const TypeURL = "/lance.encodings.ArrayEncoding"

// Strings get a dictionary, with indices of one byte, if they repeat at least this often.
const minRepeats = 4

var errNullStruct = fmt.Errorf("%w: format 2.0 has no way to store a null struct; make its fields null instead, or use a later format", errors.ErrUnsupported)

// Encoded is a page to be written, for one layer of a leaf's path.
type Encoded struct {
	Layer, Rows int
	// Encoding is nil for a struct, whose column has one page for all its rows: see [StructPage].
	Encoding *arraypb.ArrayEncoding
	Buffers  [][]byte
}

// StructPage describes the page of a struct, which has no buffer.
func StructPage() *arraypb.ArrayEncoding { return &arraypb.ArrayEncoding{Struct: new(arraypb.Empty)} }

// Encode returns whole rows of a leaf as pages of its own column and of those above it.
// It changes c's placeholders. The pages are valid until c is used again.
func Encode(c *leaf.Column, options page.Options) ([]Encoded, error) {
	layers, err := c.AppendLayers(nil, c.Rows())
	if err != nil {
		return nil, err
	}
	pages := make([]Encoded, 0, len(layers))
	for k, layer := range layers {
		p, isLeaf := Encoded{Layer: k, Rows: layer.N}, k == len(layers)-1
		isStruct := !c.Path[k].List && (!isLeaf || c.Kind == leaf.Struct && !options.Blob)
		switch {
		case isStruct && layer.Nulls > 0:
			return nil, errNullStruct
		case layer.N == 0:
			continue
		case c.Path[k].List:
			p.Encoding = p.list(layer)
		case isLeaf && !c.IsEmptyStruct():
			if p.Encoding, err = p.leaf(&c.Values, c.ValueNulls(nil), options); errors.Is(err, errKeys) {
				return encodeHalves(c, options)
			} else if err != nil {
				return nil, err
			}
		}
		pages = append(pages, p)
	}
	return pages, nil
}

var errKeys = fmt.Errorf("%w: a row has more distinct values than the index type of its dictionary can count", errors.ErrUnsupported)

func encodeHalves(c *leaf.Column, options page.Options) (pages []Encoded, err error) {
	if c.Rows() == 1 {
		return nil, errKeys
	}
	err = page.EachHalf(c, func(half *leaf.Column) error {
		some, err := Encode(half, options)
		pages = append(pages, some...)
		return err
	})
	return pages, err
}

func (p *Encoded) buffer(b []byte) *arraypb.Buffer {
	p.Buffers = append(p.Buffers, b)
	return &arraypb.Buffer{Index: uint32(len(p.Buffers) - 1)}
}

func (p *Encoded) flat(bits int, b []byte) *arraypb.ArrayEncoding {
	return &arraypb.ArrayEncoding{Flat: &arraypb.Flat{BitsPerValue: uint64(bits), Buffer: p.buffer(b)}}
}

func withoutNulls(values *arraypb.ArrayEncoding) *arraypb.ArrayEncoding {
	return &arraypb.ArrayEncoding{Nullable: &arraypb.Nullable{NoNulls: &arraypb.Nullable_NoNulls{Values: values}}}
}

// ends stores where each string or list ends, and returns what it adds for a null.
func (p *Encoded) ends(offsets []int32, nulls []byte) (*arraypb.ArrayEncoding, uint64) {
	adjustment := uint64(offsets[len(offsets)-1]) + 1
	b := make([]byte, 0, 8*(len(offsets)-1))
	for i, offset := range offsets[1:] {
		end := uint64(offset)
		if i < len(nulls) && nulls[i] != 0 {
			end += adjustment
		}
		b = binary.LittleEndian.AppendUint64(b, end)
	}
	return withoutNulls(p.flat(64, b)), adjustment
}

func (p *Encoded) list(l leaf.Layer) *arraypb.ArrayEncoding {
	ends, adjustment := p.ends(l.Offsets, l.NullFlags())
	return &arraypb.ArrayEncoding{List: &arraypb.List{Ends: ends, NullAdjustment: adjustment, NumItems: adjustment - 1}}
}

func (p *Encoded) leaf(v *leaf.Values, nulls []byte, options page.Options) (*arraypb.ArrayEncoding, error) {
	v.Scrub(nulls)
	var distinct leaf.Dictionary
	switch {
	case options.Blob:
		for i, null := range nulls {
			if null != 0 {
				binary.LittleEndian.PutUint64(v.Children[0].At(i), 1)
				clear(v.Children[1].At(i))
			}
		}
		return p.packed(v)
	case v.Kind == leaf.Struct:
		return p.packed(v)
	case v.IndexWidth > 0:
		return p.arrowDictionary(v, nulls)
	case options.Text && !options.Plain && options.General == 0 &&
		distinct.Build(v, nulls, min(v.N/minRepeats, 254), true) && distinct.Values.N > 0:
		for i := range distinct.Indices {
			if distinct.Indices[i]++; i < len(nulls) && nulls[i] != 0 {
				distinct.Indices[i] = 0
			}
		}
		return p.dictionary(&distinct, 1, nil), nil
	}
	return p.plain(v, nulls, options.General), nil
}

func (p *Encoded) plain(v *leaf.Values, nulls []byte, scheme codec.Scheme) *arraypb.ArrayEncoding {
	if v.Kind != leaf.Variable {
		return p.fixed(v, nulls, v.N, 0)
	}
	e := new(arraypb.Binary)
	e.Ends, e.NullAdjustment = p.ends(v.Offsets, nulls)
	if scheme == 0 || len(v.Data) == 0 {
		e.Bytes = p.flat(8, v.Data)
	} else {
		// Of the two schemes, this is the one that every Lance reads.
		e.Bytes = p.flat(8, codec.Compress(nil, v.Data, layoutpb.Compression_ZSTD))
		e.Bytes.Flat.Compression = &arraypb.Flat_Compression{Scheme: "zstd"}
	}
	return &arraypb.ArrayEncoding{Binary: e}
}

// fixed stores the n items of v that lie inside depth fixed-size lists.
func (p *Encoded) fixed(v *leaf.Values, nulls []byte, n, depth int) *arraypb.ArrayEncoding {
	if v.Kind == leaf.Null || depth == 0 && len(nulls) == n && !slices.Contains(nulls, 0) {
		return &arraypb.ArrayEncoding{Nullable: &arraypb.Nullable{AllNulls: new(arraypb.Empty)}}
	}
	var validity, values *arraypb.ArrayEncoding
	if !leaf.AllZero(nulls) {
		validity = p.flat(1, leaf.AppendBits(nil, nulls, n, leaf.Clear))
	}
	switch {
	case depth < len(v.Dims):
		values = fixedList(v.Dims[depth], p.fixed(v, v.Nulls[depth], n*v.Dims[depth], depth+1))
	case v.Kind == leaf.Bool:
		values = p.flat(1, leaf.AppendBits(nil, v.Data, n, leaf.Set))
	default:
		values = p.flat(8*v.Width, v.Data)
	}
	if validity == nil {
		return withoutNulls(values)
	}
	return &arraypb.ArrayEncoding{Nullable: &arraypb.Nullable{SomeNulls: &arraypb.Nullable_SomeNulls{Validity: validity, Values: values}}}
}

func fixedList(n int, items *arraypb.ArrayEncoding) *arraypb.ArrayEncoding {
	return &arraypb.ArrayEncoding{FixedSizeList: &arraypb.FixedSizeList{Dimension: uint32(n), Items: items}}
}

func (p *Encoded) packed(v *leaf.Values) (*arraypb.ArrayEncoding, error) {
	if err := codec.CheckPacked(v); err != nil {
		return nil, err
	}
	e := &arraypb.PackedStruct{Buffer: p.buffer(codec.Pack(nil, v, 0, v.N))}
	for _, f := range v.Fields {
		field := withoutNulls(&arraypb.ArrayEncoding{Flat: &arraypb.Flat{BitsPerValue: uint64(8 * f.Width), Buffer: e.Buffer}})
		for _, dim := range slices.Backward(f.Dims) {
			field = withoutNulls(fixedList(dim, field))
		}
		e.Fields = append(e.Fields, field)
	}
	return &arraypb.ArrayEncoding{PackedStruct: e}, nil
}

// arrowDictionary stores a column of a dictionary type, in which a null is one more item.
func (p *Encoded) arrowDictionary(v *leaf.Values, nulls []byte) (*arraypb.ArrayEncoding, error) {
	var d leaf.Dictionary
	var nullItem []byte
	room, hasNulls := v.MaxKeys, !leaf.AllZero(nulls)
	if hasNulls {
		room--
	}
	if !d.Build(v, nulls, room, false) {
		return nil, errKeys
	}
	if hasNulls {
		for i, null := range nulls {
			if null != 0 {
				d.Indices[i] = uint32(d.Values.N)
			}
		}
		nullItem = append(make([]byte, d.Values.N), 1)
		if err := d.Values.AppendZeros(1); err != nil {
			return nil, err
		}
	}
	return p.dictionary(&d, v.IndexWidth, nullItem), nil
}

func (p *Encoded) dictionary(d *leaf.Dictionary, width int, nullItems []byte) *arraypb.ArrayEncoding {
	var indices leaf.Values
	d.PutIndices(&indices, width)
	return &arraypb.ArrayEncoding{Dictionary: &arraypb.Dictionary{
		Indices: withoutNulls(p.flat(8*width, indices.Data)), Items: p.plain(&d.Values, nullItems, 0), NumItems: uint32(d.Values.N),
	}}
}
