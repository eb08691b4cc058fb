package vec

import (
	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/column"
	"github.com/omnigraph-go/omnigraph/internal/compiler/catalog"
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
		v.Words = appendFloats(v.Words, a.Values(), rows, shift)
	case *array.Float64:
		v.Words = appendFloats(v.Words, a.Values(), rows, shift)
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

func appendFloats[T float32 | float64](words []uint64, cells []T, rows []uint64, shift uint64) []uint64 {
	words, added := grow(words, len(rows))
	for i, row := range rows {
		added[i] = FloatWord(float64(cells[row+shift]))
	}
	return words
}

// Array copies v into an Arrow array. t is the type that v was made with.
func (v *Vec) Array(t catalog.Type) arrow.Array {
	b := column.NewBuilder(t)
	b.Reserve(v.Len())
	for i := range v.Len() {
		column.Append(b, v.Value(i))
	}
	return b.NewArray()
}
