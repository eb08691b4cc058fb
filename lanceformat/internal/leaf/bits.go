package leaf

import (
	"encoding/binary"
	"math/bits"
	"slices"
)

// These routines move between a byte a flag and a bit a flag, lowest bit
// first, eight flags to an operation.

const lowBits = 0x0101010101010101

// Polarity says what a set bit means for a flag.
type Polarity byte

// A flag is 1 where its bit is set, or where its bit is clear, as a null flag
// is in a validity bitmap.
const (
	Set   Polarity = 0
	Clear Polarity = 0xFF
)

// ExpandBits fills flags from bitmap, starting at bit at.
func ExpandBits(flags, bitmap []byte, at int, p Polarity) {
	i := 0
	for ; i < len(flags) && (at+i)%8 != 0; i++ {
		flags[i] = (bitmap[(at+i)/8] ^ byte(p)) >> ((at + i) % 8) & 1
	}
	for ; i+8 <= len(flags); i += 8 {
		spread := uint64(bitmap[(at+i)>>3]^byte(p)) * lowBits & 0x8040201008040201
		binary.LittleEndian.PutUint64(flags[i:], (spread+0x7F*lowBits)>>7&lowBits)
	}
	for ; i < len(flags); i++ {
		flags[i] = (bitmap[(at+i)/8] ^ byte(p)) >> ((at + i) % 8) & 1
	}
}

// AppendBits appends a bitmap of n flags, which may be a short list.
func AppendBits(dst, flags []byte, n int, p Polarity) []byte {
	dst, _ = appendBitmap(dst, flags, n, 1, p)
	return dst
}

// appendBitmap appends a bitmap of n flags, each being whether a level reaches
// threshold, and returns how many do. Levels are below 128, and may be short.
func appendBitmap(dst, levels []byte, n int, threshold byte, p Polarity) ([]byte, int) {
	at, size := len(dst), (n+7)/8
	dst = slices.Grow(dst, size)[:at+size]
	out, count := dst[at:], 0
	bias := uint64(0x80-threshold) * lowBits
	for i := range out {
		var word uint64
		if 8*i+8 <= len(levels) {
			word = binary.LittleEndian.Uint64(levels[8*i:])
		} else if 8*i < len(levels) {
			var last [8]byte
			copy(last[:], levels[8*i:])
			word = binary.LittleEndian.Uint64(last[:])
		}
		b := byte((word + bias) >> 7 & lowBits * 0x0102040810204080 >> 56)
		count += bits.OnesCount8(b)
		out[i] = b ^ byte(p)
	}
	if n%8 != 0 {
		out[size-1] &= 1<<(n%8) - 1
	}
	return dst, count
}

// countAbove counts the levels, all below 128, that exceed highest.
func countAbove(levels []byte, highest byte) int {
	n, bias := 0, uint64(0x7F-highest)*lowBits
	for ; len(levels) >= 8; levels = levels[8:] {
		n += bits.OnesCount64((binary.LittleEndian.Uint64(levels) + bias) & (0x80 * lowBits))
	}
	for _, level := range levels {
		n += int((highest - level) >> 7)
	}
	return n
}

// AllZero reports whether no flag or level is set.
func AllZero(b []byte) bool {
	for ; len(b) >= 8; b = b[8:] {
		if binary.LittleEndian.Uint64(b) != 0 {
			return false
		}
	}
	return !slices.ContainsFunc(b, func(x byte) bool { return x != 0 })
}
