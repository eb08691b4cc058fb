package column

import (
	"math"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
)

// AppendCells adds to v, for each of rows, the cell of a at row+shift. The addition
// wraps, so shift may stand for a negative number.
func AppendCells(v *vec.Vec, a arrow.Array, rows []uint64, shift uint64) {
	if a.NullN() == 0 {
		appendValid(v, a, rows, shift)
		return
	}
	begin := 0
	for i, row := range rows {
		if a.IsNull(int(row + shift)) {
			appendValid(v, a, rows[begin:i], shift)
			v.AppendNull()
			begin = i + 1
		}
	}
	appendValid(v, a, rows[begin:], shift)
}

func appendValid(v *vec.Vec, a arrow.Array, rows []uint64, shift uint64) {
	switch a := a.(type) {
	case *array.String:
		if v.Strings == nil {
			v.Strings = make([]string, 0, len(rows))
		}
		for _, row := range rows {
			v.Strings = append(v.Strings, a.Value(int(row+shift)))
		}
	case *array.Boolean:
		for _, row := range rows {
			v.AppendBool(a.Value(int(row + shift)))
		}
	case *array.Int32:
		v.Words = appendIntegers(v.Words, a.Values(), rows, shift, signBit)
	case *array.Int64:
		v.Words = appendIntegers(v.Words, a.Values(), rows, shift, signBit)
	case *array.Date32:
		v.Words = appendIntegers(v.Words, a.Values(), rows, shift, signBit)
	case *array.Date64:
		v.Words = appendIntegers(v.Words, a.Values(), rows, shift, signBit)
	case *array.Uint32:
		v.Words = appendIntegers(v.Words, a.Values(), rows, shift, 0)
	case *array.Uint64:
		v.Words = appendIntegers(v.Words, a.Values(), rows, shift, 0)
	case *array.Float32:
		v.Words = appendFloats(v.Words, a.Values(), rows, shift, v.Verbatim)
	case *array.Float64:
		v.Words = appendFloats(v.Words, a.Values(), rows, shift, v.Verbatim)
	case array.ListLike:
		for _, row := range rows {
			for j, end := a.ValueOffsets(int(row + shift)); j < end; j += int64(len(counting)) {
				AppendCells(v.Items, a.ListValues(), counting[:min(end-j, int64(len(counting)))], uint64(j))
			}
			v.EndList()
		}
	}
}

const signBit = 1 << 63 // see vec.IntWord

var counting = [...]uint64{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}

func appendIntegers[T ~int32 | ~int64 | ~uint32 | ~uint64](words []uint64, cells []T, rows []uint64, shift, flip uint64) []uint64 {
	words, added := vec.Grow(words, len(rows))
	for i, row := range rows {
		added[i] = uint64(cells[row+shift]) ^ flip
	}
	return words
}

func appendFloats[T float32 | float64](words []uint64, cells []T, rows []uint64, shift uint64, verbatim bool) []uint64 {
	words, added := vec.Grow(words, len(rows))
	for i, row := range rows {
		if f := float64(cells[row+shift]); verbatim {
			added[i] = math.Float64bits(f)
		} else {
			added[i] = vec.FloatWord(f)
		}
	}
	return words
}

// FromVec copies v into an Arrow array. t is the type that v was made with.
func FromVec(v *vec.Vec, t catalog.Type) (arrow.Array, error) {
	data, err := dataOf(v, t)
	if err != nil {
		return nil, err
	}
	return array.MakeFromData(data), nil
}

func dataOf(v *vec.Vec, t catalog.Type) (_ arrow.ArrayData, err error) {
	if v.IsView() {
		v = v.Copy(0, v.Len())
	}
	buffers := make([]*memory.Buffer, 1, 3)
	var children []arrow.ArrayData
	switch {
	case t.List:
		if v.Items.Len() > math.MaxInt32 {
			return nil, fault.New(fault.Limit, "%d lists hold %d items, more than an Arrow array can; return shorter lists", v.Len(), v.Items.Len())
		}
		offsets := make([]int32, v.Len()+1)
		for i, end := range v.Ends {
			offsets[i+1] = int32(end)
		}
		buffers, children = append(buffers, memory.NewBufferBytes(arrow.GetBytes(offsets))), make([]arrow.ArrayData, 1)
		children[0], err = dataOf(v.Items, t.Item())
	case t.Kind == catalog.Vector:
		items := make([]float32, v.Len()*t.Dim) // a null takes its room too
		for i := range v.Len() {
			begin, end := v.Span(i)
			for j := begin; j < end; j++ {
				items[i*t.Dim+j-begin] = float32(v.Items.Float(j))
			}
		}
		cells := []*memory.Buffer{nil, memory.NewBufferBytes(arrow.GetBytes(items))}
		children = append(children, array.NewData(arrow.PrimitiveTypes.Float32, len(items), cells, nil, 0, 0))
	case t.Kind == catalog.Object:
		children = make([]arrow.ArrayData, len(v.Fields))
		for i := 0; i < len(children) && err == nil; i++ {
			children[i], err = dataOf(v.Fields[i], t.Fields()[i].Type)
		}
	default:
		buffers, err = scalarBuffers(v, buffers[:2])
	}
	if err != nil {
		return nil, err
	}
	valid := v.Len()
	if v.HasNulls() {
		buffers[0], valid = bitmap(v.Len(), func(i int) bool { return !v.IsNull(i) })
	}
	return array.NewData(Type(t), v.Len(), buffers, children, v.Len()-valid, 0), nil
}

// scalarBuffers fills in the buffers after the first, which is for nulls.
func scalarBuffers(v *vec.Vec, buffers []*memory.Buffer) ([]*memory.Buffer, error) {
	float := vec.Float
	if v.Verbatim {
		float = math.Float64frombits
	}
	switch v.Kind {
	case catalog.String:
		size := int64(0)
		for _, s := range v.Strings {
			size += int64(len(s))
		}
		if size > math.MaxInt32 {
			return nil, fault.New(fault.Limit, "%d rows of one column hold %d bytes of text, more than an Arrow array can; return fewer rows, or keep such values in a Blob", v.Len(), size)
		}
		offsets, text := make([]int32, v.Len()+1), make([]byte, 0, size)
		for i, s := range v.Strings {
			text = append(text, s...)
			offsets[i+1] = int32(len(text))
		}
		buffers = append(buffers[:1], memory.NewBufferBytes(arrow.GetBytes(offsets)), memory.NewBufferBytes(text))
	case catalog.Bool:
		buffers[1], _ = bitmap(v.Len(), func(i int) bool { return v.Words[i] != 0 })
	case catalog.I32, catalog.Date:
		buffers[1] = convert(v.Words, func(w uint64) int32 { return int32(vec.Int(w)) })
	case catalog.I64, catalog.DateTime:
		buffers[1] = convert(v.Words, vec.Int)
	case catalog.U32:
		buffers[1] = convert(v.Words, func(w uint64) uint32 { return uint32(w) })
	case catalog.U64:
		buffers[1] = convert(v.Words, func(w uint64) uint64 { return w })
	case catalog.F32:
		buffers[1] = convert(v.Words, func(w uint64) float32 { return float32(float(w)) })
	default:
		buffers[1] = convert(v.Words, float)
	}
	return buffers, nil
}

func convert[T arrow.NumericType](words []uint64, cell func(uint64) T) *memory.Buffer {
	cells := make([]T, len(words))
	for i, word := range words {
		cells[i] = cell(word)
	}
	return memory.NewBufferBytes(arrow.GetBytes(cells))
}

func bitmap(n int, isSet func(i int) bool) (_ *memory.Buffer, set int) {
	bits := make([]byte, (n+7)/8)
	for i := range n {
		if isSet(i) {
			bits[i/8] |= 1 << (i % 8)
			set++
		}
	}
	return memory.NewBufferBytes(bits), set
}
