package column

import (
	"strconv"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// AppendJSON appends cell i as a query result prints it; see value.AppendJSON.
func AppendJSON(dst []byte, a arrow.Array, i int) []byte { return appendJSON(dst, a, i, false) }

// AppendExportJSON appends cell i as an export prints it, which differs from a
// query result in that a Date is its count of days, and a DateTime has no Z and
// no fraction of zero. A load reads both forms.
func AppendExportJSON(dst []byte, a arrow.Array, i int) []byte { return appendJSON(dst, a, i, true) }

func appendJSON(dst []byte, a arrow.Array, i int, export bool) []byte {
	if a.IsNull(i) {
		return append(dst, "null"...)
	}
	switch a := a.(type) {
	case *array.String:
		return value.AppendString(dst, a.Value(i))
	case *array.Int32:
		return strconv.AppendInt(dst, int64(a.Value(i)), 10)
	case *array.Int64:
		return strconv.AppendInt(dst, a.Value(i), 10)
	case *array.Float32:
		return value.AppendFloat(dst, float64(a.Value(i)))
	case *array.Float64:
		return value.AppendFloat(dst, a.Value(i))
	case *array.Date32:
		if export {
			return strconv.AppendInt(dst, int64(a.Value(i)), 10)
		}
	case *array.Date64:
		if export {
			text := strings.TrimSuffix(value.DateTime(a.Value(i)).String(), "Z")
			return value.AppendString(dst, strings.TrimSuffix(text, ".000"))
		}
	case array.ListLike:
		start, end := a.ValueOffsets(i)
		dst = append(dst, '[')
		for j := start; j < end; j++ {
			if j > start {
				dst = append(dst, ',')
			}
			dst = appendJSON(dst, a.ListValues(), int(j), export)
		}
		return append(dst, ']')
	}
	return value.AppendJSON(dst, Value(a, i))
}
