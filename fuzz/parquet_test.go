package fuzz

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/big"
	"strconv"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/parquet"
	"github.com/apache/arrow-go/v18/parquet/file"
	"github.com/apache/arrow-go/v18/parquet/schema"

	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
)

// A parquetType is a column's type, with the number that 64 bits stand for in it.
// For a date or a time that is milliseconds, and nil is no number.
type parquetType struct {
	physical parquet.Type
	logical  schema.LogicalType
	width    int
	number   func(bits uint64) *big.Rat
}

func parquetTypes() []parquetType {
	types, plain := parquet.Types, schema.NoLogicalType{}
	over := func(d int64) func(uint64) *big.Rat {
		return func(bits uint64) *big.Rat { return big.NewRat(int64(bits), d) }
	}
	float := func(f float64) *big.Rat { return new(big.Rat).SetFloat64(f) }
	half := func(bits uint64) *big.Rat {
		exponent, units := bits>>10&31, int64(bits&1023)
		if exponent == 31 {
			return nil
		} else if exponent > 0 {
			units = (1024 + units) << (exponent - 1)
		}
		return big.NewRat(units*(1-2*int64(bits>>15&1)), 1<<24)
	}
	return []parquetType{
		{types.Int32, plain, 4, func(bits uint64) *big.Rat { return big.NewRat(int64(int32(bits)), 1) }},
		{types.Int32, schema.NewIntLogicalType(32, false), 4, func(bits uint64) *big.Rat { return big.NewRat(int64(uint32(bits)), 1) }},
		{types.Int32, schema.DateLogicalType{}, 4, func(bits uint64) *big.Rat { return big.NewRat(int64(int32(bits))*86_400_000, 1) }},
		{types.Int64, plain, 8, over(1)},
		{types.Int64, schema.NewIntLogicalType(64, false), 8, func(bits uint64) *big.Rat { return new(big.Rat).SetUint64(bits) }},
		{types.Int64, schema.NewDecimalLogicalType(18, 2), 8, over(100)},
		{types.Int64, schema.NewTimestampLogicalType(true, schema.TimeUnitMillis), 8, over(1)},
		{types.Int64, schema.NewTimestampLogicalType(false, schema.TimeUnitNanos), 8, over(1e6)},
		{types.Float, plain, 4, func(bits uint64) *big.Rat { return float(float64(math.Float32frombits(uint32(bits)))) }},
		{types.Double, plain, 8, func(bits uint64) *big.Rat { return float(math.Float64frombits(bits)) }},
		{types.FixedLenByteArray, schema.NewDecimalLogicalType(18, 3), 8, over(1000)},
		{types.FixedLenByteArray, schema.Float16LogicalType{}, 2, half},
		{types.ByteArray, schema.StringLogicalType{}, 8, nil},
		{types.ByteArray, plain, 8, nil},
	}
}

// file returns a Parquet file of one value, in a column with a name.
func (p parquetType) file(t *testing.T, name string, bits uint64) []byte {
	field := schema.MustPrimitive(schema.NewPrimitiveNodeLogical(name, parquet.Repetitions.Required, p.logical, p.physical, p.width, -1))
	var out bytes.Buffer
	w := file.NewParquetWriter(&out, schema.MustGroup(schema.NewGroupNode("schema", parquet.Repetitions.Required, schema.FieldList{field}, -1)))
	group, err := w.AppendBufferedRowGroupChecked()
	storetest.Must(t, err)
	chunk, err := group.Column(0)
	storetest.Must(t, err)
	raw := binary.BigEndian.AppendUint64(nil, bits)
	if p.width == 2 {
		raw = binary.LittleEndian.AppendUint16(nil, uint16(bits))
	}
	switch c := chunk.(type) {
	case *file.Int32ColumnChunkWriter:
		_, err = c.WriteBatch([]int32{int32(bits)}, nil, nil)
	case *file.Int64ColumnChunkWriter:
		_, err = c.WriteBatch([]int64{int64(bits)}, nil, nil)
	case *file.Float32ColumnChunkWriter:
		_, err = c.WriteBatch([]float32{math.Float32frombits(uint32(bits))}, nil, nil)
	case *file.Float64ColumnChunkWriter:
		_, err = c.WriteBatch([]float64{math.Float64frombits(bits)}, nil, nil)
	case *file.FixedLenByteArrayColumnChunkWriter:
		_, err = c.WriteBatch([]parquet.FixedLenByteArray{raw}, nil, nil)
	case *file.ByteArrayColumnChunkWriter:
		_, err = c.WriteBatch([]parquet.ByteArray{raw}, nil, nil)
	}
	storetest.Must(t, err)
	storetest.Must(t, w.Close())
	return out.Bytes()
}

// holds reports whether an array's first value is a number: exactly, or in a float the nearest.
func holds(a arrow.Array, want *big.Rat) bool {
	text := a.ValueStr(0)
	switch a := a.(type) {
	case *array.Float32:
		nearest, _ := want.Float32()
		return a.Value(0) == nearest
	case *array.Float64:
		nearest, _ := want.Float64()
		return a.Value(0) == nearest
	case *array.Boolean:
		text = map[bool]string{false: "0", true: "1"}[a.Value(0)]
	case *array.Date32:
		text = strconv.FormatInt(int64(a.Value(0))*86_400_000, 10)
	case *array.Date64:
		text = strconv.FormatInt(int64(a.Value(0)), 10)
	}
	got, ok := new(big.Rat).SetString(text)
	return ok && got.Cmp(want) == 0
}

// FuzzParquetColumns holds that a value of any column type is refused by a property
// of any type, or stored as the same number. The file's framing is the library's to parse.
func FuzzParquetColumns(f *testing.F) {
	cat, err := compiler.Schema("fuzz.pg", dataSchema)
	storetest.Must(f, err)
	types := parquetTypes()
	for i := range types {
		for _, bits := range []uint64{1, 86_400_000, 1<<53 + 1, 1 << 63, math.MaxUint64} {
			f.Add(uint8(i), bits)
		}
	}
	f.Fuzz(func(t *testing.T, pick uint8, bits uint64) {
		from := types[int(pick)%len(types)]
		for _, p := range cat.Table("node:T").Properties {
			batches := readData(t, cat, from.file(t, p.Name, bits), "parquet", "T")
			if len(batches) != 1 {
				t.Fatalf("one row of %s gave %v", from.logical, batches)
			}
			if batches[0].Rows == nil || from.number == nil {
				continue
			}
			if want, stored := from.number(bits), batches[0].Rows.Column(p.Column); want == nil || stored.IsNull(0) || !holds(stored, want) {
				t.Errorf("%v, a %s %s, was stored in a %s as %v", want, from.physical, from.logical, p.Type, stored)
			}
		}
	})
}
