package lancecmd

import (
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"math"
	"math/big"
	"strconv"
	"strings"
	"time"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/lance/lanceschema"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
	"github.com/omnigraph-go/omnigraph/internal/storage/le"
)

const (
	dateLayout     = time.DateOnly
	timeLayout     = "15:04:05.999999999"
	dateTimeLayout = dateLayout + "T" + timeLayout
)

// encoder appends one value of an array as JSON.
type encoder func(dst []byte, i int) []byte

func newEncoder(f arrow.Field, a arrow.Array) (encoder, error) {
	present, err := presentEncoder(f, a)
	return func(dst []byte, i int) []byte {
		if present == nil || a.IsNull(i) {
			return append(dst, "null"...)
		}
		return present(dst, i)
	}, err
}

// presentEncoder encodes the values that are not null. It is nil if there can be none.
func presentEncoder(f arrow.Field, a arrow.Array) (encoder, error) {
	switch a := a.(type) {
	case *array.Null:
		return nil, nil
	case *array.Dictionary:
		values, err := newEncoder(f, a.Dictionary())
		return func(dst []byte, i int) []byte { return values(dst, a.GetValueIndex(i)) }, err
	case *array.Struct:
		children := make([]arrow.Array, a.NumField())
		for k := range children {
			children[k] = a.Field(k)
		}
		return objectEncoder(a.DataType().(*arrow.StructType).Fields(), children)
	case array.ListLike:
		item, err := newEncoder(a.DataType().(arrow.ListLikeType).ElemField(), a.ListValues())
		return func(dst []byte, i int) []byte {
			dst = append(dst, '[')
			lo, hi := a.ValueOffsets(i)
			for k := lo; k < hi; k++ {
				if k > lo {
					dst = append(dst, ',')
				}
				dst = item(dst, int(k))
			}
			return append(dst, ']')
		}, err
	case interface{ Value(int) string }:
		return func(dst []byte, i int) []byte { return value.AppendString(dst, a.Value(i)) }, nil
	case interface{ Value(int) []byte }:
		return bytesEncoder(f, a.Value), nil
	}
	if e := numberEncoder(a); e != nil {
		return e, nil
	}
	if e := timeEncoder(a); e != nil {
		return e, nil
	}
	return nil, fmt.Errorf("values of type %s cannot be printed", a.DataType())
}

func bytesEncoder(f arrow.Field, at func(int) []byte) encoder {
	extension, _ := f.Metadata.GetValue(lanceschema.ExtensionKey)
	return func(dst []byte, i int) []byte {
		b := at(i)
		if extension == "lance.bfloat16" && len(b) == 2 {
			return appendFloat(dst, float64(math.Float32frombits(uint32(binary.LittleEndian.Uint16(b))<<16)), 32)
		}
		return append(base64.StdEncoding.AppendEncode(append(dst, '"'), b), '"')
	}
}

func numberEncoder(a arrow.Array) encoder {
	switch a := a.(type) {
	case *array.Float16:
		return func(dst []byte, i int) []byte { return appendFloat(dst, float64(le.Half(a.Value(i).Uint16())), 32) }
	case *array.Float32:
		return func(dst []byte, i int) []byte { return appendFloat(dst, float64(a.Value(i)), 32) }
	case *array.Float64:
		return func(dst []byte, i int) []byte { return appendFloat(dst, a.Value(i), 64) }
	case *array.Duration:
		return func(dst []byte, i int) []byte { return strconv.AppendInt(dst, int64(a.Value(i)), 10) }
	case *array.Decimal128:
		return func(dst []byte, i int) []byte { return appendDecimal(dst, a.Value(i).BigInt(), a.DataType()) }
	case *array.Decimal256:
		return func(dst []byte, i int) []byte { return appendDecimal(dst, a.Value(i).BigInt(), a.DataType()) }
	}
	if id := a.DataType().ID(); arrow.IsInteger(id) || id == arrow.BOOL {
		return func(dst []byte, i int) []byte { return append(dst, a.ValueStr(i)...) }
	}
	return nil
}

func appendFloat(dst []byte, x float64, bits int) []byte {
	switch {
	case math.IsNaN(x):
		return append(dst, `"NaN"`...)
	case math.IsInf(x, 1):
		return append(dst, `"Infinity"`...)
	case math.IsInf(x, -1):
		return append(dst, `"-Infinity"`...)
	case x != 0 && (math.Abs(x) < 1e-6 || math.Abs(x) >= 1e21):
		return strconv.AppendFloat(dst, x, 'e', -1, bits)
	}
	return strconv.AppendFloat(dst, x, 'f', -1, bits)
}

func appendDecimal(dst []byte, n *big.Int, t arrow.DataType) []byte {
	scale := int(t.(arrow.DecimalType).GetScale())
	switch {
	case scale == 0:
		return n.Append(dst, 10)
	case scale < 0 || scale > 100:
		return fmt.Appendf(dst, "%de%d", n, -scale)
	case n.Sign() < 0:
		dst = append(dst, '-')
	}
	digits := new(big.Int).Abs(n).String()
	digits = strings.Repeat("0", max(scale+1-len(digits), 0)) + digits
	return fmt.Appendf(dst, "%s.%s", digits[:len(digits)-scale], digits[len(digits)-scale:])
}

func timeEncoder(a arrow.Array) encoder {
	var at func(int) time.Time
	layout := timeLayout
	switch a := a.(type) {
	case *array.Date32:
		layout, at = dateLayout, func(i int) time.Time { return instant(86400*int64(a.Value(i)), arrow.Second) }
	case *array.Date64:
		// Graphs, among others, keep a time of day in one.
		layout, at = dateTimeLayout, func(i int) time.Time { return instant(int64(a.Value(i)), arrow.Millisecond) }
	case *array.Time32:
		at = func(i int) time.Time { return instant(int64(a.Value(i)), a.DataType().(*arrow.Time32Type).Unit) }
	case *array.Time64:
		at = func(i int) time.Time { return instant(int64(a.Value(i)), a.DataType().(*arrow.Time64Type).Unit) }
	case *array.Timestamp:
		t := a.DataType().(*arrow.TimestampType)
		if layout = dateTimeLayout; t.TimeZone != "" {
			layout += "Z07:00"
		}
		at = func(i int) time.Time { return instant(int64(a.Value(i)), t.Unit) }
	default:
		return nil
	}
	return func(dst []byte, i int) []byte { return append(at(i).AppendFormat(append(dst, '"'), layout), '"') }
}

func instant(n int64, unit arrow.TimeUnit) time.Time {
	tick := int64(unit.Multiplier())
	perSecond := int64(time.Second) / tick
	return time.Unix(n/perSecond, n%perSecond*tick).UTC()
}
