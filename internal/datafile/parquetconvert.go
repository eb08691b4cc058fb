package datafile

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/bits"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/omnigraph-go/omnigraph/internal/datafile/parquetscan"
	"github.com/omnigraph-go/omnigraph/internal/datafile/spelling"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

var (
	errNotFinite = errors.New("is not a finite number; write null where there is no value")
	errHugeFloat = errors.New("is a float too large to stand for an exact integer")
	errNotUTF8   = errors.New("the bytes are not UTF-8 text")
	errHugeValue = fmt.Errorf("the value is longer than the limit of %d MiB", MaxRecord>>20)
	errMismatch  = errors.New("the types differ")
)

// A parquetField copies a Parquet column, of whatever type another program
// chose, into a builder. A value that the builder cannot hold is an error.
type parquetField struct {
	from  parquetscan.Column
	to    *builder
	set   *settings
	style spelling.Style
	// namesNode says that it is an endpoint or a link, which a data frame keeps as floats if it has nulls.
	namesNode bool

	items, bytes int // of the last row
}

// next moves c over a row, and adds its value unless that is null.
func (f *parquetField) next(c cursor) (present bool, err error) {
	f.items, f.bytes = 0, 0
	switch isList := f.to.layout == listLayout || f.to.layout == vectorLayout; {
	case !f.from.List:
		isNull := false
		present, err = c.Next(func(v *parquetscan.Value) error {
			if isNull = f.set.isNullFloat(v); isNull {
				return nil
			}
			return f.add(f.to, v)
		})
		present = present && !isNull
	case f.to.layout == stringLayout:
		present, err = f.addAsJSON(c)
	case !isList:
		if present, _ = c.Next(nil); present {
			err = errMismatch
		}
	default:
		if present, err = c.Next(f.addItem); present && err == nil {
			err = f.to.endItems(f.items)
		}
	}
	if errors.Is(err, errMismatch) {
		err = fmt.Errorf("expected %s, got a column of %s", plainType(f.to.typ), f.from)
	}
	return present, err
}

// isNullFloat reports a NaN or an infinity that --null names.
func (s *settings) isNullFloat(v *parquetscan.Value) bool {
	if v.Kind != parquetscan.Float || !math.IsNaN(v.Float) && !math.IsInf(v.Float, 0) {
		return false
	}
	return s.isNull([]byte(nonFiniteWord(v.Float)))
}

// isWholeFloat reports a float that is an integer, and too small to have been rounded from another.
func isWholeFloat(v *parquetscan.Value, t parquetscan.Type) bool {
	size := math.Abs(v.Float)
	return v.Kind == parquetscan.Float && size == math.Trunc(size) && (t.Bits == 32 && size < 1<<24 || t.Bits == 64 && size < 1e15)
}

func nonFiniteWord(f float64) string {
	return strings.NewReplacer("+", "", "Inf", "Infinity").Replace(fmt.Sprint(f))
}

// addAsJSON puts a list in a String.
func (f *parquetField) addAsJSON(c cursor) (present bool, err error) {
	text := []byte{'['}
	present, err = c.Next(func(v *parquetscan.Value) (err error) {
		if text, err = v.AppendJSON(text); len(text) > MaxRecord {
			return errHugeValue
		}
		text = append(text, ',')
		return err
	})
	if f.bytes = len(text); present && err == nil {
		f.to.addString(append(bytes.TrimSuffix(text, []byte{','}), ']'))
	}
	return present, err
}

func (f *parquetField) addItem(v *parquetscan.Value) error {
	if f.set.isNullFloat(v) {
		v = &parquetscan.Value{}
	}
	if f.items++; v.Kind == parquetscan.Null && f.to.layout == vectorLayout {
		return fmt.Errorf("item %d: expected F32, got null", f.items)
	}
	if err := f.add(f.to.items, v); err != nil {
		return fmt.Errorf("item %d: %w", f.items, err)
	}
	return nil
}

func (f *parquetField) add(b *builder, v *parquetscan.Value) (err error) {
	if f.bytes += 8 + len(v.Bytes); f.bytes > MaxRecord {
		return errHugeValue
	}
	switch kind := b.typ.Kind; {
	case v.Kind == parquetscan.Null && b.typ.Nullable:
		b.addNull()
	case v.Kind == parquetscan.Binary && b.layout == blobLayout:
		b.items.addString(v.Bytes)
		b.endBlob()
	case v.Kind == parquetscan.Text, v.Kind == parquetscan.Binary && b.layout == stringLayout:
		if !utf8.Valid(v.Bytes) {
			return errNotUTF8
		}
		style := f.style
		style.Mark = spelling.LikelyPoint // text may have come from anywhere
		return b.addText(v.Bytes, style)
	case !b.typ.Scalar():
		return errMismatch
	case f.namesNode && isWholeFloat(v, f.from.Type):
		b.bytes = strconv.AppendInt(b.bytes, int64(v.Float), 10)
		b.endString()
	case v.Kind == parquetscan.Nested && kind == catalog.String:
		b.addString(v.Bytes)
	case v.Kind == parquetscan.Decimal && kind == catalog.String:
		b.bytes = v.AppendDecimal(b.bytes)
		b.endString()
	case v.Kind == parquetscan.Decimal && kind.Numeric():
		return b.addText(v.Bytes, f.style)
	case v.Kind == parquetscan.Bool && kind == catalog.Bool:
		b.addBits(v.Magnitude)
	case kind == catalog.Date || kind == catalog.DateTime:
		if v.Kind != parquetscan.Date && v.Kind != parquetscan.Time {
			return errMismatch // nothing says what a number counts
		}
		err = b.fromTime(v, f.style.TruncateTimes)
	case v.Kind == parquetscan.Int || v.Kind == parquetscan.Uint:
		err = b.fromInteger(v)
	case v.Kind == parquetscan.Float && kind.Numeric():
		err = b.fromFloat(v.Float, f.from.Bits)
	default:
		return errMismatch
	}
	if err != nil {
		return b.refuse(v.AppendText(nil), err)
	}
	return nil
}

func (b *builder) fromInteger(v *parquetscan.Value) error {
	switch kind, digits := b.typ.Kind, bits.Len64(v.Magnitude)-bits.TrailingZeros64(v.Magnitude); {
	case kind.Integer():
		return b.addInteger(v.Negative, v.Magnitude)
	case kind == catalog.String:
		b.bytes = v.AppendText(b.bytes)
		b.endString()
	case kind == catalog.Bool && (v.Negative || v.Magnitude > 1):
		return spelling.ErrRange
	case kind == catalog.Bool:
		b.addBits(v.Magnitude)
	case digits > 53 || kind == catalog.F32 && digits > 24:
		return spelling.ErrInexact
	case v.Negative:
		return b.fromFloat(-float64(v.Magnitude), 64)
	default:
		return b.fromFloat(float64(v.Magnitude), 64)
	}
	return nil
}

// fromFloat also fills integer columns, which data frames turn into floats of
// some width when they hold a null.
func (b *builder) fromFloat(f float64, width int) error {
	switch kind, size := b.typ.Kind, math.Abs(f); {
	case math.IsNaN(f) || math.IsInf(f, 0):
		return fmt.Errorf("%w, or pass --null %s", errNotFinite, nonFiniteWord(f))
	case kind == catalog.F64:
		b.addBits(math.Float64bits(f))
	case kind == catalog.F32 && math.IsInf(float64(float32(f)), 0):
		return spelling.ErrRange
	case kind == catalog.F32:
		b.addBits(uint64(math.Float32bits(float32(f))))
	case f != math.Trunc(f):
		return spelling.ErrFraction
	case size >= 1<<53 || width == 32 && size >= 1<<24 || width == 16 && size >= 1<<11:
		return errHugeFloat
	default:
		return b.addInteger(f < 0, uint64(size))
	}
	return nil
}

func (b *builder) fromTime(v *parquetscan.Value, truncate bool) error {
	count := v.Millis
	switch isDate := b.typ.Kind == catalog.Date; {
	case isDate && (v.Finer() || count%spelling.DayMillis != 0):
		return spelling.ErrTimeOfDay
	case isDate:
		count /= spelling.DayMillis
	case v.Finer() && !truncate:
		return spelling.ErrTooFine
	}
	if count < 0 {
		return b.addInteger(true, -uint64(count))
	}
	return b.addInteger(false, uint64(count))
}
