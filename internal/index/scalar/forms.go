package scalar

import (
	"encoding/binary"
	"fmt"
	"math/big"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/bitutil"
	"github.com/apache/arrow-go/v18/arrow/decimal128"
	"github.com/apache/arrow-go/v18/arrow/decimal256"
	"github.com/apache/arrow-go/v18/arrow/float16"
	"github.com/apache/arrow-go/v18/arrow/memory"
)

// form is how the values of a type become keys.
type form int

const (
	keyless form = iota
	coded        // each has a code of 8 bytes
	varying      // the array's own bytes and offsets serve
	copied       // see copyKeys
)

func formOf(t arrow.DataType) form {
	switch id := t.ID(); {
	case id == arrow.STRING || id == arrow.BINARY:
		return varying
	case id == arrow.BOOL || isSigned(id) || arrow.IsUnsignedInteger(id) || arrow.IsFloating(id) || id == arrow.FLOAT16:
		return coded
	case id == arrow.LARGE_STRING || id == arrow.LARGE_BINARY || id == arrow.FIXED_SIZE_BINARY || id == arrow.DECIMAL128 || id == arrow.DECIMAL256:
		return copied
	case id == arrow.DICTIONARY && HasKeys(t.(*arrow.DictionaryType).ValueType):
		return copied
	}
	return keyless
}

// HasKeys reports whether [KeysOf] takes a type. [Builder.Array] gives back all of those but dictionaries.
func HasKeys(t arrow.DataType) bool { return formOf(t) != keyless }

func isSigned(id arrow.Type) bool {
	switch id {
	case arrow.DATE32, arrow.DATE64, arrow.TIMESTAMP, arrow.TIME32, arrow.TIME64, arrow.DURATION:
		return true
	}
	return arrow.IsSignedInteger(id)
}

func widthOf(t arrow.DataType) int { return t.(arrow.FixedWidthDataType).Bytes() }

func bufferOf(a arrow.Array, i int) []byte {
	if b := a.Data().Buffers()[i]; b != nil {
		return b.Bytes()
	}
	return nil
}

func valuesOf[T arrow.FixedWidthType](a arrow.Array) []T {
	if a.Len() == 0 {
		return nil
	}
	return arrow.GetData[T](bufferOf(a, 1))[a.Data().Offset():][:a.Len()]
}

// A coder fills dst with the codes of an array's values from a position on.
type coder func(dst []uint64, from int)

// coderOf takes an array whose form is coded.
func coderOf(a arrow.Array) coder {
	switch a := a.(type) {
	case *array.Boolean:
		return func(dst []uint64, from int) {
			for i := range dst {
				dst[i] = bit(a.Value(from + i))
			}
		}
	case *array.Float16:
		return func(dst []uint64, from int) {
			for i := range dst {
				dst[i] = Float(float64(a.Value(from + i).Float32()))
			}
		}
	case *array.Float32:
		return floatCoder(a.Float32Values())
	case *array.Float64:
		return floatCoder(a.Float64Values())
	}
	switch signed, width := isSigned(a.DataType().ID()), widthOf(a.DataType()); {
	case signed && width == 1:
		return intCoder(valuesOf[int8](a), signBit)
	case signed && width == 2:
		return intCoder(valuesOf[int16](a), signBit)
	case signed && width == 4:
		return intCoder(valuesOf[int32](a), signBit)
	case signed:
		return intCoder(valuesOf[int64](a), signBit)
	case width == 1:
		return intCoder(valuesOf[uint8](a), 0)
	case width == 2:
		return intCoder(valuesOf[uint16](a), 0)
	case width == 4:
		return intCoder(valuesOf[uint32](a), 0)
	}
	return intCoder(valuesOf[uint64](a), 0)
}

func intCoder[T arrow.IntType | arrow.UintType](values []T, flip uint64) coder {
	return func(dst []uint64, from int) {
		for i, v := range values[from:][:len(dst)] {
			dst[i] = uint64(v) ^ flip
		}
	}
}

func floatCoder[T float32 | float64](values []T) coder {
	return func(dst []uint64, from int) {
		for i, v := range values[from:][:len(dst)] {
			dst[i] = Float(float64(v))
		}
	}
}

func bit(b bool) uint64 {
	if b {
		return 1
	}
	return 0
}

// Wide returns the key of a decimal of 16 or 32 bytes, given its digits as an integer that fits.
func Wide(digits *big.Int, width int) string {
	biased := new(big.Int).Lsh(big.NewInt(1), uint(8*width-1))
	return text(biased.Add(biased, digits).FillBytes(make([]byte, width)))
}

// copyKeys takes an array whose form is copied.
func copyKeys(a arrow.Array) (Keys, error) {
	var key func(i int) string
	var wide [32]byte
	words := func(words ...uint64) string {
		for i, word := range words {
			binary.BigEndian.PutUint64(wide[8*i:], word)
		}
		wide[0] ^= 0x80
		return text(wide[:8*len(words)])
	}
	nulls := a
	switch a := a.(type) {
	case *array.LargeString:
		key = a.Value
	case *array.LargeBinary:
		key = a.ValueString
	case *array.FixedSizeBinary:
		key = func(i int) string { return text(a.Value(i)) }
	case *array.Decimal128:
		key = func(i int) string { return words(uint64(a.Value(i).HighBits()), a.Value(i).LowBits()) }
	case *array.Decimal256:
		key = func(i int) string { w := a.Value(i).Array(); return words(w[3], w[2], w[1], w[0]) }
	case *array.Dictionary:
		values, err := KeysOf(a.Dictionary())
		if err != nil {
			return Keys{}, err
		}
		key = func(i int) string { return values.At(a.GetValueIndex(i)) }
		if values.nulls != nil {
			valid := make([]byte, bitutil.BytesForBits(int64(a.Len())))
			for i := range a.Len() {
				bitutil.SetBitTo(valid, i, a.IsValid(i) && !values.Null(a.GetValueIndex(i)))
			}
			nulls = array.NewBoolean(a.Len(), memory.NewBufferBytes(valid), memory.NewBufferBytes(valid), array.UnknownNullCount)
		}
	}
	var b Builder
	for i := range a.Len() {
		next := ""
		if a.IsValid(i) {
			next = key(i)
		}
		if len(next) > MaxBytes-b.Bytes() {
			return Keys{}, fmt.Errorf("%d values of type %s pass 2 GiB, which is too much for keys", a.Len(), a.DataType())
		}
		b.Add(next)
	}
	k := b.Keys()
	if nulls.NullN() > 0 {
		k.nulls = nulls
	}
	return k, nil
}

// fixedValues returns the buffer of the values of a fixed width that keys stand for,
// from the given one on.
func fixedValues(k Keys, t arrow.DataType, from int) []byte {
	if formOf(t) == keyless || t.ID() == arrow.DICTIONARY {
		panic("scalar: keys do not give values of type " + t.String())
	}
	word := func(key string, i int) uint64 { return prefix(key[8*i:]) }
	switch t.ID() {
	case arrow.FLOAT16:
		return decode(k, from, func(key string) float16.Num { return float16.New(float32(FloatOf(prefix(key)))) })
	case arrow.FLOAT32:
		return decode(k, from, func(key string) float32 { return float32(FloatOf(prefix(key))) })
	case arrow.FLOAT64:
		return decode(k, from, func(key string) float64 { return FloatOf(prefix(key)) })
	case arrow.DECIMAL128:
		return decode(k, from, func(key string) decimal128.Num { return decimal128.New(IntOf(word(key, 0)), word(key, 1)) })
	case arrow.DECIMAL256:
		return decode(k, from, func(key string) decimal256.Num {
			return decimal256.New(word(key, 0)^signBit, word(key, 1), word(key, 2), word(key, 3))
		})
	case arrow.FIXED_SIZE_BINARY:
		values := make([]byte, k.n*widthOf(t))
		for i := from; i < k.n; i++ {
			copy(values[i*widthOf(t):], k.At(i))
		}
		return values
	}
	// An integer is the low bytes of its code, but for the sign of the widest.
	switch width := widthOf(t); {
	case width == 1:
		return decode(k, from, func(key string) uint8 { return uint8(prefix(key)) })
	case width == 2:
		return decode(k, from, func(key string) uint16 { return uint16(prefix(key)) })
	case width == 4:
		return decode(k, from, func(key string) uint32 { return uint32(prefix(key)) })
	case isSigned(t.ID()):
		return decode(k, from, func(key string) int64 { return IntOf(prefix(key)) })
	}
	return decode(k, from, prefix)
}

func decode[T arrow.FixedWidthType](k Keys, from int, value func(key string) T) []byte {
	values := make([]T, k.n)
	for i := from; i < k.n; i++ {
		values[i] = value(k.At(i))
	}
	return arrow.GetBytes(values)
}
