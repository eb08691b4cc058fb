package vec

import (
	"math"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
)

// AppendCells adds, for each of rows, the cell of a at row+shift. The addition
// wraps, so shift may stand for a negative number.
func (v *Vec) AppendCells(a arrow.Array, rows []uint64, shift uint64) {
	if a.NullN() == 0 {
		v.appendValid(a, rows, shift)
		return
	}
	begin := 0
	for i, row := range rows {
		if a.IsNull(int(row + shift)) {
			v.appendValid(a, rows[begin:i], shift)
			v.AppendNull()
			begin = i + 1
		}
	}
	v.appendValid(a, rows[begin:], shift)
}

func (v *Vec) appendValid(a arrow.Array, rows []uint64, shift uint64) {
	switch a := a.(type) {
	case *array.String:
		if v.Strings == nil {
			v.Strings = make([]string, 0, max(len(rows), 16))
		}
		for _, row := range rows {
			v.Strings = append(v.Strings, a.Value(int(row+shift)))
		}
	case *array.Boolean:
		for _, row := range rows {
			var word uint64
			if a.Value(int(row + shift)) {
				word = 1
			}
			v.Words = append(v.Words, word)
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
				v.Items.AppendCells(a.ListValues(), counting[:min(end-j, int64(len(counting)))], uint64(j))
			}
			v.Ends = append(v.Ends, v.Items.Len())
		}
	}
}

var counting = [...]uint64{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}

func appendIntegers[T ~int32 | ~int64 | ~uint32 | ~uint64](words []uint64, cells []T, rows []uint64, shift, flip uint64) []uint64 {
	words, added := grow(words, len(rows))
	for i, row := range rows {
		added[i] = uint64(cells[row+shift]) ^ flip
	}
	return words
}

func appendFloats[T float32 | float64](words []uint64, cells []T, rows []uint64, shift uint64, verbatim bool) []uint64 {
	words, added := grow(words, len(rows))
	for i, row := range rows {
		if f := float64(cells[row+shift]); verbatim {
			added[i] = math.Float64bits(f)
		} else {
			added[i] = FloatWord(f)
		}
	}
	return words
}

// Result returns value i of a scalar column as it would be read from [Vec.Array].
// It shares no memory with v.
func (v *Vec) Result(i int) any {
	switch {
	case v.IsNull(i):
		return nil
	case v.Kind == catalog.String:
		return strings.Clone(v.Strings[i])
	case v.Verbatim:
		return math.Float64frombits(v.Words[i])
	case v.Kind == catalog.F32:
		return float64(float32(Float(v.Words[i])))
	}
	return decode(v.Kind, v.Words[i])
}

// Array copies v into an Arrow array. t is the type that v was made with.
func (v *Vec) Array(t catalog.Type) (arrow.Array, error) {
	if !t.Scalar() {
		b := column.NewBuilder(t)
		for i := range v.Len() {
			column.Append(b, v.Value(i))
		}
		return b.NewArray(), nil
	}
	float := Float
	if v.Verbatim {
		float = math.Float64frombits
	}
	buffers := make([]*memory.Buffer, 2, 3)
	switch t.Kind {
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
		buffers[1] = convert(v.Words, func(w uint64) int32 { return int32(Int(w)) })
	case catalog.I64, catalog.DateTime:
		buffers[1] = convert(v.Words, Int)
	case catalog.U32:
		buffers[1] = convert(v.Words, func(w uint64) uint32 { return uint32(w) })
	case catalog.U64:
		buffers[1] = convert(v.Words, func(w uint64) uint64 { return w })
	case catalog.F32:
		buffers[1] = convert(v.Words, func(w uint64) float32 { return float32(float(w)) })
	default:
		buffers[1] = convert(v.Words, float)
	}
	valid := v.Len()
	if v.HasNulls() {
		buffers[0], valid = bitmap(v.Len(), func(i int) bool { return !v.IsNull(i) })
	}
	return array.MakeFromData(array.NewData(column.Type(t), v.Len(), buffers, nil, v.Len()-valid, 0)), nil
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
