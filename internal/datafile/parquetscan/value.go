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
	Time         // Millis, Finer
	Text         // Bytes
	Binary       // Bytes
	Other        // nested values, times of day, intervals
)

// A Type is a Kind and what tells its members apart.
type Type struct {
	Kind     Kind
	Bits     int   // of an Int, a Uint or a Float
	Scale    int32 // of a Decimal
	perMilli int64 // how many of a Time's units make a millisecond
	uuid     bool
}

// String names the type's values.
func (t Type) String() string {
	return [...]string{"nulls", "booleans", "integers", "integers", "floats", "decimals", "dates", "timestamps", "strings", "binary values", "a type that no property holds"}[t.Kind]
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
		units := map[schema.TimeUnitType]int64{schema.TimeUnitMillis: 1, schema.TimeUnitMicros: 1e3, schema.TimeUnitNanos: 1e6}
		if perMilli, ok := units[logical.TimeUnit()]; ok {
			return Type{Kind: Time, perMilli: perMilli}
		}
	case nil, schema.NoLogicalType:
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
	return Type{Kind: Other}
}

// A Value is one cell, or one item of a list.
type Value struct {
	Kind      Kind
	Negative  bool
	Finer     bool // there is more than Millis, which is rounded down
	Magnitude uint64
	Float     float64
	Millis    int64 // since 1970-01-01T00:00:00Z
	Bytes     []byte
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
		if dst = time.UnixMilli(v.Millis).UTC().AppendFormat(dst, "2006-01-02T15:04:05.000"); v.Finer {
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
		if v.Negative, v.Magnitude = n < 0, uint64(n); v.Negative {
			v.Magnitude = -v.Magnitude
		}
	case Uint:
		if v.Magnitude = uint64(n); t.Bits <= 32 {
			v.Magnitude &= math.MaxUint32
		}
	case Decimal:
		v.Bytes = appendScale(strconv.AppendInt(v.Bytes[:0], n, 10), t.Scale)
	case Date:
		v.Millis = n * 86_400_000
	case Time:
		if v.Millis, v.Finer = n/t.perMilli, n%t.perMilli != 0; v.Finer && n < 0 {
			v.Millis--
		}
	}
}

// setBytes takes a physical byte array.
func (v *Value) setBytes(b []byte, t Type) {
	switch {
	case t.uuid:
		v.Bytes = fmt.Appendf(v.Bytes[:0], "%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:])
	case t.Kind == Float:
		v.Float = float64(le.Half(binary.LittleEndian.Uint16(b)))
	case t.Kind == Decimal && len(b) > maxDecimalBytes:
		v.Kind = Other
	case t.Kind == Decimal: // big-endian two's complement
		n := new(big.Int).SetBytes(b)
		if len(b) > 0 && b[0] >= 0x80 {
			n.Sub(n, new(big.Int).Lsh(big.NewInt(1), 8*uint(len(b))))
		}
		v.Bytes = appendScale(n.Append(v.Bytes[:0], 10), t.Scale)
	default:
		v.Bytes = b
	}
}

// maxDecimalBytes holds more digits than a float's range, and keeps printing
// them quick.
const maxDecimalBytes = 256

func appendScale(digits []byte, scale int32) []byte {
	if scale == 0 {
		return digits
	}
	return strconv.AppendInt(append(digits, 'e'), -int64(scale), 10)
}
