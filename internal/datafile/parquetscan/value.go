package parquetscan

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/big"
	"strconv"
	"time"

	"github.com/apache/arrow-go/v18/parquet"
	"github.com/apache/arrow-go/v18/parquet/schema"

	"github.com/omnigraph-go/omnigraph/internal/storage/le"
)

// A Kind is a family of Parquet's types.
type Kind uint8

// The kinds, each with the fields of a Value that hold it.
const (
	Null    Kind = iota
	Bool         // Magnitude
	Int          // Negative, Magnitude
	Uint         // Magnitude
	Float        // Float
	Decimal      // Bytes, as digits and an exponent
	Date         // Millis
	Time         // Millis, Nanos
	Text         // Bytes
	Binary       // Bytes
	Nested       // Bytes, as JSON
	Other        // what no property holds
)

// A Type is a Kind and what tells its members apart.
type Type struct {
	Kind  Kind
	Bits  int           // of an Int, a Uint or a Float
	Scale int32         // of a Decimal
	unit  time.Duration // of a Time, or of a Text that is a time of day
	uuid  bool
}

// String names the type's values.
func (t Type) String() string {
	return [...]string{"nulls", "booleans", "integers", "integers", "floats", "decimals", "dates", "timestamps", "strings", "binary values", "nested values", "a type that no property holds"}[t.Kind]
}

func typeOf(n schema.Node) Type {
	primitive, ok := n.(*schema.PrimitiveNode)
	if !ok {
		return Type{Kind: Other}
	}
	switch logical := n.LogicalType().(type) {
	case schema.NullLogicalType:
		return Type{Kind: Null}
	case schema.StringLogicalType, schema.EnumLogicalType, schema.JSONLogicalType:
		return Type{Kind: Text}
	case schema.UUIDLogicalType:
		return Type{Kind: Text, uuid: true}
	case schema.IntLogicalType:
		if logical.IsSigned() {
			return Type{Kind: Int, Bits: int(logical.BitWidth())}
		}
		return Type{Kind: Uint, Bits: int(logical.BitWidth())}
	case schema.Float16LogicalType:
		return Type{Kind: Float, Bits: 16}
	case schema.DecimalLogicalType:
		return Type{Kind: Decimal, Scale: logical.Scale()}
	case schema.DateLogicalType:
		return Type{Kind: Date}
	case schema.TimestampLogicalType:
		return Type{Kind: Time, unit: units[logical.TimeUnit()]}
	case schema.TimeLogicalType:
		return Type{Kind: Text, unit: units[logical.TimeUnit()]}
	default: // such as a geometry, which is kept as its bytes
		switch primitive.PhysicalType() {
		case parquet.Types.Boolean:
			return Type{Kind: Bool}
		case parquet.Types.Int32:
			return Type{Kind: Int, Bits: 32}
		case parquet.Types.Int64:
			return Type{Kind: Int, Bits: 64}
		case parquet.Types.Int96:
			return Type{Kind: Time}
		case parquet.Types.Float:
			return Type{Kind: Float, Bits: 32}
		case parquet.Types.Double:
			return Type{Kind: Float, Bits: 64}
		}
		return Type{Kind: Binary}
	}
}

var units = map[schema.TimeUnitType]time.Duration{schema.TimeUnitMillis: time.Millisecond, schema.TimeUnitMicros: time.Microsecond, schema.TimeUnitNanos: 1}

// A Value is one cell, or one item of a list.
type Value struct {
	Kind      Kind
	Negative  bool
	Magnitude uint64
	Float     float64
	Millis    int64 // since 1970-01-01T00:00:00Z
	Nanos     int64 // after Millis
	Bytes     []byte

	bits int    // of the Float as it was stored
	own  []byte // room for Bytes that are not the file's
}

// Finer reports whether a time has more than milliseconds.
func (v *Value) Finer() bool { return v.Nanos != 0 }

// SetInt sets the fields of an Int.
func (v *Value) SetInt(n int64) {
	if v.Negative, v.Magnitude = n < 0, uint64(n); v.Negative {
		v.Magnitude = -v.Magnitude
	}
}

// SetFloat sets those of a Float that was stored in 32 or 64 bits.
func (v *Value) SetFloat(f float64, bits int) { v.Float, v.bits = f, bits }

// SetDecimal sets those of a Decimal, and keeps digits.
func (v *Value) SetDecimal(digits []byte, scale int32) {
	if v.own = digits; scale != 0 {
		v.own = strconv.AppendInt(append(digits, 'e'), -int64(scale), 10)
	}
	v.Bytes = v.own
}

// SetTime sets those of a Time to n units since 1970. One beyond the range of Millis becomes Other.
func (v *Value) SetTime(n int64, unit time.Duration) {
	if unit == time.Second {
		if v.Millis, v.Nanos = n*1000, 0; v.Millis/1000 != n {
			v.Kind = Other
		}
		return
	}
	perMilli := int64(time.Millisecond / unit)
	if v.Millis, v.Nanos = n/perMilli, n%perMilli*int64(unit); v.Nanos < 0 {
		v.Millis, v.Nanos = v.Millis-1, v.Nanos+1e6
	}
}

// SetClock sets those of a Text to a time of day.
func (v *Value) SetClock(sinceMidnight time.Duration) {
	v.own = time.Time{}.Add(sinceMidnight).AppendFormat(v.own[:0], "15:04:05.999999999")
	v.Bytes = v.own
}

// setInt96 takes nanoseconds and a Julian day. Spark computes them in microseconds, which
// wrap around in the far future, so the same arithmetic is what gives its times back.
func (v *Value) setInt96(n parquet.Int96) {
	const julianEpoch, dayMicros = 2_440_588, 86_400_000_000
	nanos, day := int64(binary.LittleEndian.Uint64(n[:8])), int64(int32(binary.LittleEndian.Uint32(n[8:])))
	v.SetTime((day-julianEpoch)*dayMicros+nanos/1000, time.Microsecond)
	v.Nanos += max(nanos%1000, 0)
}

// AppendText appends the value as text.
func (v *Value) AppendText(dst []byte) []byte {
	switch v.Kind {
	case Bool:
		return strconv.AppendBool(dst, v.Magnitude != 0)
	case Int, Uint:
		if v.Negative {
			dst = append(dst, '-')
		}
		return strconv.AppendUint(dst, v.Magnitude, 10)
	case Float:
		return strconv.AppendFloat(dst, v.Float, 'g', -1, 64)
	case Date, Time:
		if dst = time.UnixMilli(v.Millis).UTC().AppendFormat(dst, "2006-01-02T15:04:05.000"); v.Finer() {
			dst = append(dst, "…"...)
		}
		return dst
	}
	return append(dst, v.Bytes...)
}

// setInteger takes a physical integer, which its type may mean otherwise.
func (v *Value) setInteger(n int64, t Type) {
	switch t.Kind {
	case Int:
		v.SetInt(n)
	case Uint:
		if v.Magnitude = uint64(n); t.Bits <= 32 {
			v.Magnitude &= math.MaxUint32
		}
	case Decimal:
		v.SetDecimal(strconv.AppendInt(v.own[:0], n, 10), t.Scale)
	case Date:
		v.Millis = n * 86_400_000
	case Time:
		v.SetTime(n, t.unit)
	case Text:
		v.SetClock(time.Duration(n) * t.unit)
	}
}

// setBytes takes a physical byte array.
func (v *Value) setBytes(b []byte, t Type) {
	switch {
	case t.uuid:
		v.Bytes = fmt.Appendf(v.Bytes[:0], "%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:])
	case t.Kind == Float:
		v.SetFloat(float64(le.Half(binary.LittleEndian.Uint16(b))), 32)
	case t.Kind == Decimal && len(b) > maxDecimalBytes:
		v.Kind = Other
	case t.Kind == Decimal: // big-endian two's complement
		n := new(big.Int).SetBytes(b)
		if len(b) > 0 && b[0] >= 0x80 {
			n.Sub(n, new(big.Int).Lsh(big.NewInt(1), 8*uint(len(b))))
		}
		v.SetDecimal(n.Append(v.own[:0], 10), t.Scale)
	default:
		v.Bytes = b
	}
}

// maxDecimalBytes holds more digits than a float's range, and keeps printing
// them quick.
const maxDecimalBytes = 256
