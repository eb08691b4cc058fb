package filter

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"time"
	"unicode/utf8"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/decimal128"
	"github.com/apache/arrow-go/v18/arrow/decimal256"
	"github.com/apache/arrow-go/v18/arrow/float16"
)

// plain returns the type of the values in a dictionary or an extension, or else t.
func plain(t arrow.DataType) arrow.DataType {
	switch t := t.(type) {
	case *arrow.DictionaryType:
		return plain(t.ValueType)
	case arrow.ExtensionType:
		return plain(t.StorageType())
	}
	return t
}

func kindOf(t arrow.DataType) kind {
	switch id := plain(t).ID(); id {
	case arrow.NULL:
		return kindNull
	case arrow.BOOL:
		return kindBool
	case arrow.FLOAT16, arrow.FLOAT32, arrow.FLOAT64:
		return kindFloat
	case arrow.DECIMAL128, arrow.DECIMAL256:
		return kindExact
	case arrow.STRING, arrow.LARGE_STRING:
		return kindText
	case arrow.BINARY, arrow.LARGE_BINARY, arrow.FIXED_SIZE_BINARY:
		return kindBytes
	case arrow.DATE32, arrow.DATE64, arrow.TIMESTAMP:
		return kindInstant
	case arrow.TIME32, arrow.TIME64:
		return kindTime
	case arrow.DURATION:
		return kindDuration
	case arrow.LIST, arrow.LARGE_LIST, arrow.FIXED_SIZE_LIST:
		return kindList
	default:
		if arrow.IsInteger(id) {
			return kindInt
		}
		return kindOpaque
	}
}

// unitsOf returns how many of the integers that a type stores make 1, or make a second.
func unitsOf(t arrow.DataType) *big.Rat {
	switch t := t.(type) {
	case *arrow.Date32Type:
		return big.NewRat(1, secondsPerDay)
	case *arrow.Date64Type:
		return big.NewRat(1e3, 1)
	case arrow.TemporalWithUnit:
		return big.NewRat(int64(time.Second/t.TimeUnit().Multiplier()), 1)
	case arrow.DecimalType:
		return power10(int(t.GetScale()))
	}
	return big.NewRat(1, 1)
}

func isDate(t arrow.DataType) bool {
	return plain(t).ID() == arrow.DATE32 || plain(t).ID() == arrow.DATE64
}

func bitsOf(t arrow.DataType) int { return t.(arrow.FixedWidthDataType).BitWidth() }

// A cell reads one value of an array.
type cell func(i int) value

func cellsOf(a arrow.Array) cell {
	read := validCells(a)
	if a.NullN() == 0 {
		return read
	}
	return func(i int) value {
		if a.IsNull(i) {
			return value{}
		}
		return read(i)
	}
}

func validCells(a arrow.Array) cell {
	switch a := a.(type) {
	case array.ExtensionArray:
		return cellsOf(a.Storage())
	case *array.Dictionary:
		values := cellsOf(a.Dictionary())
		return func(i int) value { return values(a.GetValueIndex(i)) }
	case *array.Null:
		return func(int) value { return value{} }
	case *array.Boolean:
		return func(i int) value { return boolValue(a.Value(i)) }
	case *array.Float16:
		return func(i int) value { return floatValue(float64(a.Value(i).Float32())) }
	case *array.Float32:
		return func(i int) value { return floatValue(float64(a.Value(i))) }
	case *array.Float64:
		return func(i int) value { return floatValue(a.Value(i)) }
	case array.StringLike:
		return func(i int) value { return textValue(a.Value(i)) }
	case interface{ Value(int) []byte }:
		return func(i int) value { return value{kind: kindBytes, s: string(a.Value(i))} }
	case *array.Decimal128:
		return decimalCells(a, func(i int) *big.Int { return a.Value(i).BigInt() })
	case *array.Decimal256:
		return decimalCells(a, func(i int) *big.Int { return a.Value(i).BigInt() })
	case *array.Uint64:
		return func(i int) value {
			if u := a.Value(i); u > math.MaxInt64 {
				return uintValue(u)
			}
			return intValue(int64(a.Value(i)))
		}
	case *array.Date32:
		return func(i int) value { return value{kind: kindInstant, i: secondsPerDay * int64(a.Value(i))} }
	}
	switch k := kindOf(a.DataType()); {
	case k == kindInt:
		ints := intsOf(a)
		return func(i int) value { return intValue(ints(i)) }
	case k.temporal():
		ints, perSecond := intsOf(a), unitsOf(a.DataType()).Num().Int64()
		return func(i int) value { return ticksValue(k, ints(i), perSecond) }
	}
	return func(int) value { return value{kind: kindOpaque} }
}

func decimalCells(a arrow.Array, digits func(i int) *big.Int) cell {
	units := unitsOf(a.DataType())
	return func(i int) value {
		r := new(big.Rat).SetInt(digits(i))
		return value{kind: kindExact, r: r.Quo(r, units)}
	}
}

// intsOf reads an array whose values are stored as integers that fit in an int64.
func intsOf(a arrow.Array) func(i int) int64 {
	switch bits, unsigned := bitsOf(a.DataType()), arrow.IsUnsignedInteger(a.DataType().ID()); {
	case unsigned && bits == 8:
		return widen[uint8](a)
	case unsigned && bits == 16:
		return widen[uint16](a)
	case unsigned:
		return widen[uint32](a)
	case bits == 8:
		return widen[int8](a)
	case bits == 16:
		return widen[int16](a)
	case bits == 32:
		return widen[int32](a)
	}
	return widen[int64](a)
}

func widen[T arrow.IntType | arrow.UintType](a arrow.Array) func(int) int64 {
	var values []T
	if a.Len() > 0 {
		values = arrow.GetValues[T](a.Data(), 1)
	}
	return func(i int) int64 { return int64(values[i]) }
}

// store appends a value to the builder of a column, or fails if the column cannot hold
// it. Only floats, decimals and fractions of a second are rounded.
func store(b array.Builder, v value) (err error) {
	t := b.Type()
	if v, err = adapt(v, t); err != nil {
		return err
	}
	if v.null() {
		b.AppendNull()
		return nil
	}
	if k := kindOf(t); !storable(v.kind, k) {
		return fmt.Errorf("it is %s, and the value is %s", t, v.kind)
	}
	switch b := b.(type) {
	case *array.BooleanBuilder:
		b.Append(v.i != 0)
	case *array.Float64Builder:
		b.Append(v.float())
	case *array.Float32Builder:
		if err = checkFloat(v, math.MaxFloat32); err == nil {
			b.Append(float32(v.float()))
		}
	case *array.Float16Builder:
		if err = checkFloat(v, 65504); err == nil {
			b.Append(float16.New(float32(v.float())))
		}
	case *array.FixedSizeBinaryBuilder:
		if width := bitsOf(t) / 8; len(v.s) != width {
			return fmt.Errorf("it holds %d bytes, and the value has %d", width, len(v.s))
		}
		b.Append([]byte(v.s))
	case *array.BinaryBuilder:
		b.AppendString(v.s)
	case interface{ Append(string) }:
		if !utf8.ValidString(v.s) {
			return fmt.Errorf("the string %q is not UTF-8", v.s)
		}
		b.Append(v.s)
	case array.ListLikeBuilder:
		return storeList(b, *v.list)
	default:
		return storeDigits(b, v)
	}
	return err
}

// checkExact fails if store would round a value, other than a fraction to a float.
func checkExact(given value, t arrow.DataType) error {
	t = plain(t)
	v, err := adapt(given, t)
	switch k := kindOf(t); {
	case err != nil || v.null() || !storable(v.kind, k):
		return err
	case k == kindList:
		for i := 0; i < len(*v.list) && err == nil; i++ {
			err = checkExact((*v.list)[i], t.(arrow.ListLikeType).Elem())
		}
		return err
	case k == kindFloat && given.kind == kindInt:
		if stored, finite := exactly(v, kindInt); finite && compare(stored, given) != 0 {
			return fmt.Errorf("the integer %s would be rounded to %s as %s: to allow that, give it as a float", given, stored, t)
		}
	case isDate(t) && given.zoned:
		return checkMidnight(given)
	case isDate(t):
		return checkMidnight(v)
	case v.kind == kindFloat || k != kindExact && !k.temporal() || new(big.Rat).Mul(v.rat(), unitsOf(t)).IsInt():
	case k == kindExact:
		return fmt.Errorf("%s has more digits after the point than %s holds: round it first, or CAST it to that type", v, t)
	default:
		return fmt.Errorf("%s is finer than the unit of %s: round or truncate it first", given, t)
	}
	return nil
}

// storable reports whether a column of one kind takes some values of another.
func storable(from, into kind) bool {
	return from == kindNull || from == into && into != kindOpaque || from.numeric() && into.numeric()
}

func checkFloat(v value, largest float64) error {
	if f := math.Abs(v.float()); f > largest && !math.IsInf(f, 0) {
		return fmt.Errorf("%s is out of its range", v)
	}
	return nil
}

func storeList(b array.ListLikeBuilder, items []value) error {
	t := b.Type().(arrow.ListLikeType)
	if fixed, ok := t.(*arrow.FixedSizeListType); ok && int(fixed.Len()) != len(items) {
		return fmt.Errorf("it holds lists of %d values, and this has %d", fixed.Len(), len(items))
	}
	b.Append(true)
	for _, item := range items {
		if item.null() && !t.ElemField().Nullable {
			return errors.New("its lists cannot hold a null")
		}
		if err := store(b.ValueBuilder(), item); err != nil {
			return err
		}
	}
	return nil
}

// storeDigits takes the builder of an integer, a decimal or a temporal type.
func storeDigits(b array.Builder, v value) error {
	t := b.Type()
	if _, isDictionary := t.(*arrow.DictionaryType); isDictionary || v.kind == kindFloat {
		return fmt.Errorf("%s cannot be stored as %s", v, t)
	}
	if ints, ok := b.(*array.Int64Builder); ok && v.r == nil {
		ints.Append(v.i)
		return nil
	}
	units := new(big.Rat).Mul(v.rat(), unitsOf(t))
	n := round(units)
	if v.kind.temporal() && t.ID() != arrow.DATE32 {
		n = floor(units)
		units.SetInt(n)
	}
	if decimal, ok := t.(arrow.DecimalType); ok && n.CmpAbs(power10(int(decimal.GetPrecision())).Num()) >= 0 ||
		!fits(n, bitsOf(t), arrow.IsUnsignedInteger(t.ID())) {
		return fmt.Errorf("%s is out of the range of %s", v, t)
	} else if isDate(t) && !units.IsInt() {
		return checkMidnight(v)
	} else if !ok && !units.IsInt() {
		return fmt.Errorf("%s would lose its fraction as %s: use CAST to drop it", v, t)
	}
	switch b := b.(type) {
	case *array.Decimal128Builder:
		b.Append(decimal128.FromBigInt(n))
	case *array.Decimal256Builder:
		b.Append(decimal256.FromBigInt(n))
	case *array.Uint64Builder:
		b.Append(n.Uint64())
	default:
		i := n.Int64()
		if !appendAs[int8](b, i) && !appendAs[int16](b, i) && !appendAs[int32](b, i) && !appendAs[int64](b, i) &&
			!appendAs[uint8](b, i) && !appendAs[uint16](b, i) && !appendAs[uint32](b, i) &&
			!appendAs[arrow.Date32](b, i) && !appendAs[arrow.Date64](b, i) && !appendAs[arrow.Timestamp](b, i) &&
			!appendAs[arrow.Time32](b, i) && !appendAs[arrow.Time64](b, i) && !appendAs[arrow.Duration](b, i) {
			return fmt.Errorf("%s cannot be stored as %s", v, t)
		}
	}
	return nil
}

// appendAs reports whether b is a builder of T.
func appendAs[T arrow.IntType | arrow.UintType](b array.Builder, i int64) bool {
	typed, ok := b.(interface{ Append(T) })
	if ok {
		typed.Append(T(i))
	}
	return ok
}

// adapt returns a value as it is meant beside a column of a type. A string is read as a
// date, a time or bytes, a number is rounded to the width of a float, a timestamp with
// no zone is in the column's, and a Go time beside a date is read on its own clock.
func adapt(v value, t arrow.DataType) (_ value, err error) {
	t = plain(t)
	k := kindOf(t)
	if v.kind == kindText && (k == kindInstant || k == kindTime || k == kindBytes) {
		if v, err = parseAs(k, v.s); err != nil {
			return v, err
		}
	}
	switch timestamp, isTimestamp := t.(*arrow.TimestampType); {
	case k == kindFloat && v.kind.numeric():
		return floatValue(roundFloat(v, t)), nil
	case k == kindInt || k == kindExact:
		v, _ = exactly(v, k)
	case v.zoned && isDate(t):
		return v.onItsClock(), nil
	case v.local && isTimestamp && timestamp.TimeZone != "":
		zone, err := timestamp.GetZone()
		if err != nil {
			return v, fmt.Errorf("the column's time zone %q is unknown here: end the timestamp with Z or an offset", timestamp.TimeZone)
		}
		wall := time.Unix(v.i, 0).UTC()
		return timeValue(time.Date(wall.Year(), wall.Month(), wall.Day(), wall.Hour(), wall.Minute(), wall.Second(), int(v.nanos), zone)), nil
	}
	return v, nil
}
