package fts

import (
	"encoding/binary"
	"math/bits"
)

// packSlack is how far past the end of packed values a read may reach.
const packSlack = 8

// packed is a run of integers of one width, lowest bit first. Its stored form
// is a byte for the width, 0 to 32, and then the bits.
type packed struct {
	data  []byte // with packSlack to spare
	width uint
}

func appendPacked(dst []byte, values []uint32) []byte {
	var all uint32
	for _, v := range values {
		all |= v
	}
	width := bits.Len32(all)
	dst = append(dst, byte(width))
	var pending uint64
	filled := 0
	for _, v := range values {
		pending |= uint64(v) << filled
		if filled += width; filled >= 32 {
			dst = binary.LittleEndian.AppendUint32(dst, uint32(pending))
			pending, filled = pending>>32, filled-32
		}
	}
	for ; filled > 0; filled -= 8 {
		dst, pending = append(dst, byte(pending)), pending>>8
	}
	return dst
}

// cutPacked splits n values off the start of data.
func cutPacked(data []byte, n uint64) (p packed, rest []byte, ok bool) {
	if len(data) == 0 || data[0] > 32 {
		return packed{}, nil, false
	}
	size := (n*uint64(data[0]) + 7) / 8
	if 1+size+packSlack > uint64(len(data)) {
		return packed{}, nil, false
	}
	return packed{data[1:], uint(data[0])}, data[1+size:], true
}

// word returns the eight bytes from offset on. A slice of fixed capacity
// takes fewer instructions to make.
func (p packed) word(offset uint) uint64 {
	return binary.LittleEndian.Uint64(p.data[offset : offset+8 : offset+8])
}

func (p packed) at(i int) uint32 {
	bit := uint64(i) * uint64(p.width)
	return uint32(p.word(uint(bit/8)) >> (bit % 8) & (1<<(p.width%64) - 1))
}

// lowestBits has, for each width, the lowest bit of each value that fits in 56 bits.
var lowestBits = func() (masks [9]uint64) {
	for width := 1; width < len(masks); width++ {
		for bit := 0; bit+width <= 56; bit += width {
			masks[width] |= 1 << bit
		}
	}
	return masks
}()

// sum adds the values from start up to end. Narrow values are added many at a time, by
// counting the bits of each significance.
func (p packed) sum(start, end int) (sum uint64) {
	if p.width == 0 {
		return 0
	}
	if p.width >= uint(len(lowestBits)) {
		for i := start; i < end; i++ {
			sum += uint64(p.at(i))
		}
		return sum
	}
	lowest := lowestBits[p.width]
	step := uint(bits.OnesCount64(lowest)) * p.width
	for bit, last := uint(start)*p.width, uint(end)*p.width; bit < last; bit += step {
		word := p.word(bit/8) >> (bit % 8) & (1<<(min(last-bit, step)%64) - 1)
		for b := range p.width {
			sum += uint64(bits.OnesCount64(word>>(b%64)&lowest)) << (b % 64)
		}
	}
	return sum
}
