// Package scalar turns scalar columns into keys, and sorts, hashes and bounds them.
//
// A key is a string whose byte order is the order of the values. That of a string
// or of bytes is itself. That of a wide decimal is [Wide]. That of anything else is 8
// big-endian bytes: see [Int], [Uint] and [Float]. So one code path serves every type.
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
	return bits ^ (uint64(int64(bits)>>63) | signBit)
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
	switch typ := a.DataType(); formOf(typ) {
	case varying:
		if d := a.Data(); k.n > 0 {
			k.offsets, k.data = arrow.GetData[int32](bufferOf(a, 1))[d.Offset():][:k.n+1], text(bufferOf(a, 2))
		}
	case coded:
		b, codes := make([]byte, 8*k.n), coderOf(a)
		var block [64]uint64
		for lo := 0; lo < k.n; lo += len(block) {
			part := block[:min(len(block), k.n-lo)]
			codes(part, lo)
			for i, code := range part {
				binary.BigEndian.PutUint64(b[8*(lo+i):], code)
			}
		}
		k.data = text(b)
	case copied:
		return copyKeys(a)
	default:
		return Keys{}, fmt.Errorf("values of type %s cannot be keys", typ)
	}
	return k, nil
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
	case arrow.STRING, arrow.BINARY:
		if values = arrow.GetBytes(b.offsets); k.n == 0 {
			values = make([]byte, 4)
		}
		buffers = append(buffers, memory.NewBufferBytes(b.data))
	case arrow.LARGE_STRING, arrow.LARGE_BINARY:
		offsets := make([]int64, k.n+1)
		for i, offset := range b.offsets {
			offsets[i] = int64(offset)
		}
		values, buffers = arrow.GetBytes(offsets), append(buffers, memory.NewBufferBytes(b.data))
	case arrow.BOOL:
		values = make([]byte, bitutil.BytesForBits(int64(k.n)))
		for i := nulls; i < k.n; i++ {
			bitutil.SetBitTo(values, i, prefix(k.At(i)) != 0)
		}
	default:
		values = fixedValues(k, typ, nulls)
	}
	buffers[1] = memory.NewBufferBytes(values)
	return array.MakeFromData(array.NewData(typ, k.n, buffers, nil, nulls, 0))
}

// prefix returns a key's first 8 bytes, padded with zeros, as a number.
func prefix(key string) uint64 {
	var b [8]byte
	copy(b[:], key)
	return binary.BigEndian.Uint64(b[:])
}
