package datafile

import (
	"errors"
	"fmt"
	"math"
	"math/bits"
	"strconv"
	"unicode/utf8"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/compiler/catalog"
	"github.com/omnigraph-go/omnigraph/internal/datafile/spelling"
)

// arrowCells copies cells from an array of whatever type another program chose
// into a builder. A cell that the builder's type cannot hold is an error.
type arrowCells struct {
	isNull func(i int) bool
	add    func(i int) error // of a cell that is not null
}

var (
	errNotFinite  = errors.New("is not a finite number; write null where there is no value")
	errHugeFloat  = errors.New("is a float too large to stand for an exact integer")
	errNotUTF8    = errors.New("the bytes are not UTF-8 text")
	errHugeValue  = fmt.Errorf("the value is longer than the limit of %d MiB", MaxRecord>>20)
	errBlobFields = errors.New(`a Blob has exactly one of "data" and "uri"`)
)

// cellsOf adds to *size the bytes that it copies of strings, blobs and lists.
func cellsOf(a arrow.Array, b *builder, style spelling.Style, size *int) arrowCells {
	c := arrowCells{isNull: a.IsNull}
	switch a := a.(type) {
	case *array.Null:
		c.isNull = func(int) bool { return true }
	case *array.Dictionary:
		values := cellsOf(a.Dictionary(), b, style, size)
		c.isNull = func(i int) bool { return a.IsNull(i) || values.isNull(a.GetValueIndex(i)) }
		c.add = func(i int) error { return values.add(a.GetValueIndex(i)) }
	case array.ExtensionArray:
		if a.ExtensionType().ExtensionName() != "arrow.uuid" || b.layout != stringLayout {
			return cellsOf(a.Storage(), b, style, size)
		}
		c.add = func(i int) error { return b.addText([]byte(a.ValueStr(i)), style) }
	case *array.Struct:
		c.add = blobCells(a, b, style, size)
	case array.ListLike:
		c.add = listCells(a, b, style, size)
	case interface{ Value(int) string }:
		var text []byte
		c.add = func(i int) error {
			text = append(text[:0], a.Value(i)...)
			return b.addBytes(text, true, style, size)
		}
	case interface{ Value(int) []byte }:
		if b.layout == stringLayout || b.layout == blobLayout {
			c.add = func(i int) error { return b.addBytes(a.Value(i), false, style, size) }
		}
	default:
		if b.typ.Scalar() {
			c.add = scalarCells(a, b, style)
		}
	}
	if c.add == nil {
		c.add = func(int) error { return fmt.Errorf("expected %s, got a column of %s", plainType(b.typ), a.DataType()) }
	}
	return c
}

func (b *builder) addBytes(data []byte, isText bool, style spelling.Style, size *int) error {
	switch *size += len(data); {
	case len(data) > MaxRecord:
		return errHugeValue
	case b.layout == blobLayout && !isText:
		b.items.addString(data)
		b.endBlob()
		return nil
	case !utf8.Valid(data):
		return errNotUTF8
	}
	style.Mark = spelling.LikelyPoint // text may have come from anywhere
	return b.addText(data, style)
}

func listCells(a array.ListLike, b *builder, style spelling.Style, size *int) func(int) error {
	if b.layout != listLayout && b.layout != vectorLayout {
		return nil
	}
	items := cellsOf(a.ListValues(), b.items, style, size)
	span := spansOf(a)
	if span == nil {
		return func(int) error { return errors.New("the file is damaged: its lists and their items do not add up") }
	}
	return func(i int) error {
		start, end := span(i)
		before := *size
		for j := int(start); j < int(end); j++ {
			var err error
			switch *size += 4; {
			case *size-before > MaxRecord:
				return errHugeValue
			case !items.isNull(j):
				err = items.add(j)
			case b.layout == listLayout:
				b.items.addNull()
			default:
				err = errors.New("expected F32, got null")
			}
			if err != nil {
				return fmt.Errorf("item %d: %w", j-int(start)+1, err)
			}
		}
		return b.endItems(int(end - start))
	}
}

// spansOf returns where each list's items are, or nil if that is unknown.
//
// DuckDB writes a null array of fixed size as a run of levels. The library
// makes of them a null list that spans items it does not have, which would
// shift every later list.
func spansOf(a array.ListLike) func(i int) (start, end int64) {
	items := int64(a.ListValues().Len())
	if a.Len() == 0 {
		return a.ValueOffsets
	}
	if _, end := a.ValueOffsets(a.Len() - 1); end <= items {
		return a.ValueOffsets
	}
	offsets := make([]int64, a.Len()+1)
	for i := range a.Len() {
		if offsets[i+1] = offsets[i]; a.IsValid(i) {
			start, end := a.ValueOffsets(i)
			offsets[i+1] += end - start
		}
	}
	if offsets[a.Len()] != items {
		return nil
	}
	return func(i int) (start, end int64) { return offsets[i], offsets[i+1] }
}

// isBlobStruct reports whether t is how a Parquet export keeps a Blob.
func isBlobStruct(t *arrow.StructType) bool {
	return t.NumFields() == 2 && t.Field(0).Name == "data" && t.Field(1).Name == "uri"
}

func blobCells(a *array.Struct, b *builder, style spelling.Style, size *int) func(int) error {
	if b.layout != blobLayout || !isBlobStruct(a.DataType().(*arrow.StructType)) {
		return nil
	}
	data, uri := cellsOf(a.Field(0), b, style, size), cellsOf(a.Field(1), b, style, size)
	return func(i int) error {
		switch {
		case data.isNull(i) == uri.isNull(i):
			return errBlobFields
		case uri.isNull(i):
			return data.add(i)
		}
		return uri.add(i)
	}
}

// scalarCells returns nil if no cell of a could go into b.
func scalarCells(a arrow.Array, b *builder, style spelling.Style) func(int) error {
	var add func(int) error
	switch a := a.(type) {
	case *array.Boolean:
		if b.layout == boolLayout {
			return func(i int) error { return b.addText(strconv.AppendBool(make([]byte, 0, 5), a.Value(i)), style) }
		}
	case *array.Int8:
		add = integerCells(a.Value, b)
	case *array.Int16:
		add = integerCells(a.Value, b)
	case *array.Int32:
		add = integerCells(a.Value, b)
	case *array.Int64:
		add = integerCells(a.Value, b)
	case *array.Uint8:
		add = integerCells(a.Value, b)
	case *array.Uint16:
		add = integerCells(a.Value, b)
	case *array.Uint32:
		add = integerCells(a.Value, b)
	case *array.Uint64:
		add = integerCells(a.Value, b)
	case *array.Float16:
		add = floatCells(func(i int) float32 { return a.Value(i).Float32() }, 1<<11, b)
	case *array.Float32:
		add = floatCells(a.Value, 1<<24, b)
	case *array.Float64:
		add = floatCells(a.Value, 1<<53, b)
	case *array.Decimal128:
		return decimalCells(func(i int) string { return a.Value(i).BigInt().String() }, a.DataType(), b, style)
	case *array.Decimal256:
		return decimalCells(func(i int) string { return a.Value(i).BigInt().String() }, a.DataType(), b, style)
	case *array.Date32:
		add = timeCells(a.Value, spelling.DayMillis, 1, b, style)
	case *array.Date64:
		add = timeCells(a.Value, 1, 1, b, style)
	case *array.Timestamp:
		nanos := int64(a.DataType().(*arrow.TimestampType).Unit.Multiplier())
		add = timeCells(a.Value, max(1, nanos/1e6), max(1, 1e6/nanos), b, style)
	}
	if add == nil {
		return nil
	}
	return func(i int) error {
		if err := add(i); err != nil {
			return b.refuse([]byte(a.ValueStr(i)), err)
		}
		return nil
	}
}

func integerCells[T arrow.IntType | arrow.UintType](value func(int) T, b *builder) func(int) error {
	kind := b.typ.Kind
	if kind == catalog.Date || kind == catalog.DateTime {
		return nil // nothing says what the numbers count
	}
	return func(i int) error {
		n := value(i)
		magnitude := uint64(n)
		if n < 0 {
			magnitude = -magnitude
		}
		switch digits := bits.Len64(magnitude) - bits.TrailingZeros64(magnitude); {
		case kind.Integer():
			return b.addInteger(n < 0, magnitude)
		case kind == catalog.String:
			if n < 0 {
				b.bytes = append(b.bytes, '-')
			}
			b.bytes = strconv.AppendUint(b.bytes, magnitude, 10)
			b.endString()
		case kind == catalog.Bool && (n == 0 || n == 1):
			b.addBits(magnitude)
		case kind == catalog.Bool:
			return spelling.ErrRange
		case digits > 53 || kind == catalog.F32 && digits > 24:
			return spelling.ErrInexact
		default:
			return b.addFloat(float64(n))
		}
		return nil
	}
}

// floatCells also fills integer columns, which data frames turn into floats
// when they hold a null. From exactBelow up, T has lost digits.
func floatCells[T float32 | float64](value func(int) T, exactBelow float64, b *builder) func(int) error {
	if !b.typ.Kind.Numeric() {
		return nil
	}
	return func(i int) error {
		switch f := float64(value(i)); {
		case math.IsNaN(f) || math.IsInf(f, 0):
			return errNotFinite
		case !b.typ.Kind.Integer():
			return b.addFloat(f)
		case f != math.Trunc(f):
			return spelling.ErrFraction
		case math.Abs(f) >= exactBelow:
			return errHugeFloat
		default:
			return b.addInteger(f < 0, uint64(math.Abs(f)))
		}
	}
}

func (b *builder) addFloat(f float64) error {
	switch {
	case b.typ.Kind == catalog.F64:
		b.addBits(math.Float64bits(f))
	case math.IsInf(float64(float32(f)), 0):
		return spelling.ErrRange
	default:
		b.addBits(uint64(math.Float32bits(float32(f))))
	}
	return nil
}

func decimalCells(unscaled func(int) string, t arrow.DataType, b *builder, style spelling.Style) func(int) error {
	scale, exponent := t.(arrow.DecimalType).GetScale(), ""
	if scale != 0 {
		exponent = fmt.Sprintf("e%d", -scale)
	}
	if !b.typ.Kind.Numeric() && (b.layout != stringLayout || scale != 0) {
		return nil
	}
	return func(i int) error { return b.addText([]byte(unscaled(i)+exponent), style) }
}

// timeCells reads counts of a unit that is times/per milliseconds long.
func timeCells[T ~int32 | ~int64](value func(int) T, times, per int64, b *builder, style spelling.Style) func(int) error {
	kind := b.typ.Kind
	if kind != catalog.Date && kind != catalog.DateTime {
		return nil
	}
	return func(i int) error {
		n := int64(value(i))
		if n > math.MaxInt64/times || n < math.MinInt64/times {
			return spelling.ErrRange
		}
		count, rest := n*times/per, n%per
		switch {
		case kind == catalog.Date && (rest != 0 || count%spelling.DayMillis != 0):
			return spelling.ErrTimeOfDay
		case kind == catalog.Date:
			count /= spelling.DayMillis
		case rest != 0 && !style.TruncateTimes:
			return spelling.ErrTooFine
		case rest < 0:
			count--
		}
		if count < 0 {
			return b.addInteger(true, -uint64(count))
		}
		return b.addInteger(false, uint64(count))
	}
}
