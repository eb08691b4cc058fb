// Package scalar turns scalar columns into keys, and sorts, hashes and bounds them.
//
// A key is a string whose byte order is the order of the values. That of a
// string is itself. That of anything else is 8 big-endian bytes: see [Int],
// [Uint] and [Float]. So one code path serves every type.
package scalar

import (
	"encoding/binary"
	"fmt"
	"math"
	"unsafe"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/bitutil"
	"github.com/apache/arrow-go/v18/arrow/memory"
)

const signBit = 1 << 63

// Int returns the code of a signed integer, a date or a time. Codes order as
// their values do, and [Uint] makes a key of one.
func Int(v int64) uint64 { return uint64(v) ^ signBit }

// IntOf is the inverse of [Int].
func IntOf(code uint64) int64 { return int64(code ^ signBit) }

// Float returns the code of a float. Both zeros have one code, and NaNs lie
// beyond the infinity of their sign.
func Float(v float64) uint64 {
	if v == 0 {
		return signBit
	}
	bits := math.Float64bits(v)
	if bits&signBit != 0 {
		return ^bits
	}
	return bits | signBit
}

// FloatOf is the inverse of [Float].
func FloatOf(code uint64) float64 {
	if code&signBit == 0 {
		return math.Float64frombits(^code)
	}
	return math.Float64frombits(code &^ signBit)
}

// Uint returns the key of a code, of an unsigned integer, or of a boolean as 0 or 1.
func Uint(code uint64) string {
	var b [8]byte
	binary.BigEndian.PutUint64(b[:], code)
	return string(b[:])
}

// Keys is an immutable column of keys, some of which may be null.
type Keys struct {
	n       int
	data    string
	offsets []int32     // nil when every key is 8 bytes
	nulls   arrow.Array // nil when there are none
}

// KeysOf returns the keys of a column. Those of strings share its memory.
func KeysOf(a arrow.Array) (Keys, error) {
	k := Keys{n: a.Len()}
	if a.NullN() > 0 {
		k.nulls = a
	}
	switch a := a.(type) {
	case *array.String:
		if k.n > 0 {
			k.offsets = a.ValueOffsets()
		}
		if buf := a.Data().Buffers()[2]; buf != nil {
			k.data = text(buf.Bytes())
		}
	case *array.Boolean:
		b := make([]byte, 8*k.n)
		for i := range k.n {
			if a.Value(i) {
				b[8*i+7] = 1
			}
		}
		k.data = text(b)
	case *array.Int32:
		k.data = signed(a.Int32Values())
	case *array.Int64:
		k.data = signed(a.Int64Values())
	case *array.Date32:
		k.data = signed(a.Date32Values())
	case *array.Date64:
		k.data = signed(a.Date64Values())
	case *array.Uint32:
		k.data = encode(a.Uint32Values(), func(v uint32) uint64 { return uint64(v) })
	case *array.Uint64:
		k.data = encode(a.Uint64Values(), func(v uint64) uint64 { return v })
	case *array.Float32:
		k.data = encode(a.Float32Values(), func(v float32) uint64 { return Float(float64(v)) })
	case *array.Float64:
		k.data = encode(a.Float64Values(), Float)
	default:
		return Keys{}, fmt.Errorf("values of type %s cannot be keys", a.DataType())
	}
	return k, nil
}

func signed[T ~int32 | ~int64](values []T) string {
	return encode(values, func(v T) uint64 { return Int(int64(v)) })
}

func encode[T any](values []T, code func(T) uint64) string {
	b := make([]byte, 8*len(values))
	for i, v := range values {
		binary.BigEndian.PutUint64(b[8*i:], code(v))
	}
	return text(b)
}

// text views bytes that nobody changes afterwards.
func text(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

// Len counts the keys, nulls included.
func (k *Keys) Len() int { return k.n }

// Null reports whether key i is null.
func (k *Keys) Null(i int) bool { return k.nulls != nil && k.nulls.IsNull(i) }

// At returns key i, which means nothing if it is null.
func (k *Keys) At(i int) string {
	if k.offsets == nil {
		return k.data[8*i : 8*i+8]
	}
	return k.data[k.offsets[i]:k.offsets[i+1]]
}

// MemorySize is about how many bytes k holds.
func (k *Keys) MemorySize() int64 { return int64(len(k.data)) + 4*int64(len(k.offsets)) }

// Builder collects copies of keys. The zero value is empty.
type Builder struct {
	data    []byte
	offsets []int32
}

// MaxBytes is the most that the keys in a [Builder] may add up to.
const MaxBytes = math.MaxInt32

// Reset empties the builder. What it gave out before lasts until the next Add.
func (b *Builder) Reset() { b.data, b.offsets = b.data[:0], b.offsets[:0] }

// Add appends a key.
func (b *Builder) Add(key string) {
	if len(b.offsets) == 0 {
		b.offsets = append(b.offsets, 0)
	}
	b.data = append(b.data, key...)
	b.offsets = append(b.offsets, int32(len(b.data)))
}

// AddRange appends keys lo to hi of k.
func (b *Builder) AddRange(k *Keys, lo, hi int) {
	if k.offsets == nil {
		for i := lo; i < hi; i++ {
			b.Add(k.At(i))
		}
		return
	}
	if len(b.offsets) == 0 {
		b.offsets = append(b.offsets, 0)
	}
	shift := int32(len(b.data)) - k.offsets[lo]
	b.data = append(b.data, k.data[k.offsets[lo]:k.offsets[hi]]...)
	b.offsets = append(b.offsets, k.offsets[lo+1:hi+1]...)
	for i := len(b.offsets) - (hi - lo); i < len(b.offsets); i++ {
		b.offsets[i] += shift
	}
}

// Len counts the keys.
func (b *Builder) Len() int { return max(0, len(b.offsets)-1) }

// Bytes is the keys' total size.
func (b *Builder) Bytes() int { return len(b.data) }

// Keys returns the keys so far.
func (b *Builder) Keys() Keys { return Keys{n: b.Len(), data: text(b.data), offsets: b.offsets} }

// Array returns the values that the keys stand for, given their type. The first
// nulls keys are placeholders for nulls.
func (b *Builder) Array(typ arrow.DataType, nulls int) arrow.Array {
	k := b.Keys()
	buffers := []*memory.Buffer{nil, nil}
	if nulls > 0 {
		valid := make([]byte, bitutil.BytesForBits(int64(k.n)))
		bitutil.SetBitsTo(valid, int64(nulls), int64(k.n-nulls), true)
		buffers[0] = memory.NewBufferBytes(valid)
	}
	var values []byte
	switch typ.ID() {
	case arrow.STRING:
		if values = arrow.GetBytes(b.offsets); k.n == 0 {
			values = make([]byte, 4)
		}
		buffers = append(buffers, memory.NewBufferBytes(b.data))
	case arrow.BOOL:
		values = make([]byte, bitutil.BytesForBits(int64(k.n)))
		for i := nulls; i < k.n; i++ {
			bitutil.SetBitTo(values, i, prefix(k.At(i)) != 0)
		}
	case arrow.INT32, arrow.DATE32:
		values = decode(k, nulls, func(code uint64) int32 { return int32(IntOf(code)) })
	case arrow.INT64, arrow.DATE64:
		values = decode(k, nulls, IntOf)
	case arrow.UINT32:
		values = decode(k, nulls, func(code uint64) uint32 { return uint32(code) })
	case arrow.UINT64:
		values = decode(k, nulls, func(code uint64) uint64 { return code })
	case arrow.FLOAT32:
		values = decode(k, nulls, func(code uint64) float32 { return float32(FloatOf(code)) })
	case arrow.FLOAT64:
		values = decode(k, nulls, FloatOf)
	default:
		panic("scalar: KeysOf makes no keys of type " + typ.String())
	}
	buffers[1] = memory.NewBufferBytes(values)
	return array.MakeFromData(array.NewData(typ, k.n, buffers, nil, nulls, 0))
}

func decode[T arrow.NumericType](k Keys, nulls int, value func(uint64) T) []byte {
	values := make([]T, k.n)
	for i := nulls; i < k.n; i++ {
		values[i] = value(prefix(k.At(i)))
	}
	return arrow.GetBytes(values)
}

// prefix returns a key's first 8 bytes, padded with zeros, as a number.
func prefix(key string) uint64 {
	var b [8]byte
	copy(b[:], key)
	return binary.BigEndian.Uint64(b[:])
}
