// Package le moves between little-endian bytes and slices of numbers.
//
// Where the machine's byte order and the data's alignment allow, the result
// shares the argument's memory; elsewhere it is a copy. So callers treat both
// as read-only, and keep alive whatever owns a mapping that they view.
package le

import (
	"slices"
	"unsafe"

	"golang.org/x/sys/cpu"
)

// Number is a number of the same width on every machine.
type Number interface {
	~int8 | ~uint8 | ~int16 | ~uint16 | ~int32 | ~uint32 | ~int64 | ~uint64 | ~float32 | ~float64
}

// View returns the numbers in b, ignoring a partial one at the end.
func View[T Number](b []byte) []T {
	var zero T
	n := len(b) / width[T]()
	if n == 0 {
		return nil
	}
	start := unsafe.Pointer(unsafe.SliceData(b))
	if !cpu.IsBigEndian && uintptr(start)%unsafe.Alignof(zero) == 0 {
		return unsafe.Slice((*T)(start), n)
	}
	values := make([]T, n)
	Decode(values, b)
	return values
}

// Decode fills dst from the start of b, which must be long enough.
func Decode[T Number](dst []T, b []byte) {
	to := native(dst)
	copy(to, b[:len(to):len(b)])
	if cpu.IsBigEndian {
		reverseEach(to, width[T]())
	}
}

// Bytes returns values as little-endian bytes.
func Bytes[T Number](values []T) []byte {
	if cpu.IsBigEndian {
		return Append(nil, values)
	}
	return native(values)
}

// Append appends values to dst as little-endian bytes.
func Append[T Number](dst []byte, values []T) []byte {
	start := len(dst)
	dst = append(dst, native(values)...)
	if cpu.IsBigEndian {
		reverseEach(dst[start:], width[T]())
	}
	return dst
}

func width[T Number]() int {
	var zero T
	return int(unsafe.Sizeof(zero))
}

func native[T Number](values []T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(values))), len(values)*width[T]())
}

func reverseEach(b []byte, width int) {
	for word := range slices.Chunk(b, width) {
		slices.Reverse(word)
	}
}
