// Package bitpack packs blocks of 1024 unsigned integers in the FastLanes
// order, which Lance uses for all bit packing.
//
// With integers of T bits, a block is T rows of 1024/T lanes, and so each row
// is 128 bytes. Row r starts at value 16*order[r/8] + 128*(r%8). Each lane is
// packed alone, rows in order and low bits first, into words of T bits, and
// the words are again stored as rows of 128 bytes:
//
//	packed row 0:  | lane 0 word 0 | lane 1 word 0 | ... |
//	packed row 1:  | lane 0 word 1 | lane 1 word 1 | ... |   width rows in all
//
// All lanes of a row shift alike, so a 64-bit operation handles 64/T of them
// at once and one routine serves every T. Integers are little-endian bytes.
package bitpack

import "encoding/binary"

// Block is the number of values that are packed together.
const Block = 1024

const rowBytes = 128

type row = [rowBytes]byte

// order is its own inverse.
var order = [8]int{0, 4, 2, 6, 1, 5, 3, 7}

// Size returns the bytes that a block takes at width bits a value.
func Size(width int) int { return width * rowBytes }

// Unpack fills dst with a block of integers of size bytes each.
func Unpack(dst, src []byte, size, width int) {
	if width == 0 {
		clear(dst[:Block*size])
		return
	}
	bits, ones := size*8, lowBits(size)
	for r := range bits {
		out := valueRow(dst, r, size)
		word, shift := r*width/bits, r*width%bits
		low := min(width, bits-shift)
		first, mask := (*row)(src[word*rowBytes:]), ones*(1<<low-1)
		if low == width {
			extract(out, first, uint(shift), mask)
			continue
		}
		second, rest := (*row)(src[(word+1)*rowBytes:]), ones*(1<<(width-low)-1)
		for i := 0; i <= rowBytes-8; i += 8 {
			store(out, i, load(first, i)>>(shift&63)&mask|(load(second, i)&rest)<<(low&63))
		}
	}
}

func extract(out, in *row, shift uint, mask uint64) {
	shift &= 63
	for i := 0; i <= rowBytes-32; i += 32 {
		store(out, i, load(in, i)>>shift&mask)
		store(out, i+8, load(in, i+8)>>shift&mask)
		store(out, i+16, load(in, i+16)>>shift&mask)
		store(out, i+24, load(in, i+24)>>shift&mask)
	}
}

// Pack fills dst with the low width bits of a block of integers.
func Pack(dst, src []byte, size, width int) {
	if width == 0 {
		return
	}
	clear(dst[:Size(width)])
	bits, ones := size*8, lowBits(size)
	for r := range bits {
		in := valueRow(src, r, size)
		word, shift := r*width/bits, r*width%bits
		low := min(width, bits-shift)
		first, mask := (*row)(dst[word*rowBytes:]), ones*(1<<low-1)
		for i := 0; i <= rowBytes-8; i += 8 {
			store(first, i, load(first, i)|(load(in, i)&mask)<<(shift&63))
		}
		if low < width {
			extract((*row)(dst[(word+1)*rowBytes:]), in, uint(low), ones*(1<<(width-low)-1))
		}
	}
}

// Get returns value i of a packed block.
func Get(src []byte, size, width, i int) uint64 {
	if width == 0 {
		return 0
	}
	bits, lane := size*8, i%(rowBytes/size)
	r := order[(i%128-lane)/16]*8 + i/128
	word, shift := r*width/bits, r*width%bits
	v := integer(src[word*rowBytes+lane*size:], size) >> shift
	if low := bits - shift; low < width {
		v |= integer(src[(word+1)*rowBytes+lane*size:], size) << low
	}
	return v & (1<<width - 1)
}

func integer(b []byte, size int) uint64 {
	var word [8]byte
	copy(word[:], b[:size])
	return binary.LittleEndian.Uint64(word[:])
}

// lowBits has the lowest bit of each lane in a 64-bit word set.
func lowBits(size int) uint64 { return ^uint64(0) / (1<<(size*8) - 1) }

func valueRow(values []byte, r, size int) *row {
	return (*row)(values[(order[r/8]*16+r%8*128)*size:])
}

func load(r *row, i int) uint64     { return binary.LittleEndian.Uint64(r[i : i+8]) }
func store(r *row, i int, v uint64) { binary.LittleEndian.PutUint64(r[i:i+8], v) }
