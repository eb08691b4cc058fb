package leaf

import (
	"errors"
	"fmt"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/endian"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/internal/lance/lanceschema"
)

// Part is one leaf's share of an Arrow array: every layer above the leaf, the
// leaf's own, and its values. A part without layers is a leaf that is all null.
type Part struct {
	Layers []Layer
	Values *Values
}

// Gather returns the part with the given rows, in that order.
func (p Part) Gather(path Path, rows []uint32) (Part, error) {
	out := Part{Layers: make([]Layer, len(p.Layers)), Values: new(Values)}
	for k, step := range path {
		from := &p.Layers[k]
		var nulls []byte
		if from.Validity != nil {
			nulls = make([]byte, len(rows))
			for i, row := range rows {
				nulls[i] = ^from.Validity[row/8] >> (row % 8) & 1
			}
		}
		out.Layers[k] = NewLayer(len(rows), nulls)
		if !step.List && step.Dim == 0 {
			continue
		}
		var items []uint32
		offsets := make([]int32, 1, len(rows)+1)
		for _, row := range rows {
			lo, hi := int(row)*step.Dim, int(row+1)*step.Dim
			if step.List {
				lo, hi = int(from.Offsets[row]), int(from.Offsets[row+1])
			}
			if hi-lo > MaxBytes/4-len(items) {
				return Part{}, ErrTooLarge
			}
			for item := lo; item < hi; item++ {
				items = append(items, uint32(item))
			}
			offsets = append(offsets, int32(len(items)))
		}
		out.Layers[k].Offsets, rows = offsets, items
	}
	out.Values.Reset(p.Values.Shape, len(rows), MaxBytes)
	return out, out.Values.AppendIndexed(p.Values, rows)
}

// Assemble builds n rows of a top-level field from the parts of its leaves.
// The array takes over their memory.
func Assemble(f arrow.Field, parts []Part, n int) (arrow.Array, error) {
	data, err := assemble(f, parts, 0, n)
	if err != nil {
		return nil, err
	}
	return array.MakeFromData(data), nil
}

// CountLeaves returns the number of physical columns of a field.
func CountLeaves(f arrow.Field) int {
	if IsLeaf(f) {
		return 1
	}
	n := 0
	for _, child := range lanceschema.Children(lanceschema.Storage(f).Type) {
		n += CountLeaves(child)
	}
	return n
}

func assemble(f arrow.Field, parts []Part, depth, n int) (arrow.ArrayData, error) {
	// Every leaf repeats the layers above it, and any one of them will do.
	first := slices.IndexFunc(parts, func(p Part) bool { return p.Layers != nil })
	if first < 0 {
		return array.MakeArrayOfNull(memory.DefaultAllocator, f.Type, n).Data(), nil
	}
	layer := &parts[first].Layers[depth]
	if layer.N != n {
		return nil, errLevels
	}
	if IsLeaf(f) {
		return parts[0].Values.arrow(f.Type, layer)
	}
	t := storage(f.Type)
	buffers, items := []*memory.Buffer{buffer(layer.Validity)}, n
	if list, ok := t.(*arrow.FixedSizeListType); ok {
		items *= int(list.Len())
	} else if t.ID() != arrow.STRUCT {
		buffers, items = append(buffers, offsetBuffer(layer.Offsets, t.ID() == arrow.LARGE_LIST)), int(layer.Offsets[n])
	}
	var children []arrow.ArrayData
	for _, field := range lanceschema.Children(t) {
		leaves := CountLeaves(field)
		child, err := assemble(field, parts[:leaves], depth+1, items)
		if err != nil {
			return nil, err
		}
		children, parts = append(children, child), parts[leaves:]
	}
	if t.ID() == arrow.MAP && (children[0].NullN() > 0 || children[0].Children()[0].NullN() > 0) {
		return nil, errors.New("a map has a null key")
	}
	return array.NewData(f.Type, n, buffers, children, layer.Nulls, 0), nil
}

func storage(t arrow.DataType) arrow.DataType {
	if ext, ok := t.(arrow.ExtensionType); ok {
		return ext.StorageType()
	}
	return t
}

func buffer(b []byte) *memory.Buffer {
	if b == nil {
		return nil
	}
	return memory.NewBufferBytes(b)
}

func offsetBuffer(offsets []int32, large bool) *memory.Buffer {
	if !large {
		return memory.NewBufferBytes(arrow.Int32Traits.CastToBytes(offsets))
	}
	wide := make([]int64, len(offsets))
	for i, offset := range offsets {
		wide[i] = int64(offset)
	}
	return memory.NewBufferBytes(arrow.Int64Traits.CastToBytes(wide))
}

// arrow returns the values as an array of type t with the layer's nulls.
func (v *Values) arrow(t arrow.DataType, layer *Layer) (arrow.ArrayData, error) {
	validity := buffer(layer.Validity)
	switch s := storage(t).(type) {
	case *arrow.NullType:
		return array.NewData(t, v.N, []*memory.Buffer{nil}, nil, v.N, 0), nil
	case *arrow.DictionaryType:
		return v.dictionary(s, layer)
	case *arrow.StructType:
		children := make([]arrow.ArrayData, len(v.Children))
		for i := range children {
			var err error
			if children[i], err = v.Children[i].arrow(s.Field(i).Type, &Layer{N: v.N}); err != nil {
				return nil, err
			}
		}
		return array.NewData(t, v.N, []*memory.Buffer{validity}, children, layer.Nulls, 0), nil
	case arrow.BinaryDataType:
		offsets := offsetBuffer(v.Offsets, s.ID() == arrow.LARGE_STRING || s.ID() == arrow.LARGE_BINARY)
		return array.NewData(t, v.N, []*memory.Buffer{validity, offsets, memory.NewBufferBytes(v.Data)}, nil, layer.Nulls, 0), nil
	}
	return v.items(t, layer, 0), nil
}

// items returns what lies inside the first depth of Dims.
func (v *Values) items(t arrow.DataType, layer *Layer, depth int) arrow.ArrayData {
	validity := buffer(layer.Validity)
	if depth < len(v.Dims) {
		inner := NewLayer(layer.N*v.Dims[depth], v.Nulls[depth])
		child := v.items(storage(t).(*arrow.FixedSizeListType).Elem(), &inner, depth+1)
		return array.NewData(t, layer.N, []*memory.Buffer{validity}, []arrow.ArrayData{child}, layer.Nulls, 0)
	}
	data := v.Data
	if v.Kind == Bool {
		data = AppendBits(nil, data, layer.N, Set)
	}
	swapOnBigEndian(data, t)
	return array.NewData(t, layer.N, []*memory.Buffer{validity, memory.NewBufferBytes(data)}, nil, layer.Nulls, 0)
}

func (v *Values) dictionary(t *arrow.DictionaryType, layer *Layer) (arrow.ArrayData, error) {
	shape, err := ShapeOf(t)
	if err != nil {
		return nil, err
	}
	var d Dictionary
	if !d.Build(v, layer.NullFlags(), shape.MaxKeys, false) {
		return nil, fmt.Errorf("over %d distinct values for %s: %w", shape.MaxKeys, t, ErrTooLarge)
	}
	var indices Values
	d.PutIndices(&indices, shape.IndexWidth)
	swapOnBigEndian(indices.Data, t.IndexType)
	values, err := d.Values.arrow(t.ValueType, &Layer{N: d.Values.N})
	if err != nil {
		return nil, err
	}
	buffers := []*memory.Buffer{buffer(layer.Validity), memory.NewBufferBytes(indices.Data)}
	return array.NewDataWithDictionary(t, v.N, buffers, layer.Nulls, 0, values.(*array.Data)), nil
}

// swapOnBigEndian converts items of type t between the file's byte order and
// the machine's. Arrow keeps a decimal as 64-bit words, the lowest first.
func swapOnBigEndian(data []byte, t arrow.DataType) {
	if !endian.IsBigEndian {
		return
	}
	fixed := storage(t).(arrow.FixedWidthDataType)
	width := min(fixed.BitWidth()/8, 8)
	if width < 2 || fixed.ID() == arrow.FIXED_SIZE_BINARY {
		return
	}
	for item := range slices.Chunk(data, width) {
		slices.Reverse(item)
	}
}
