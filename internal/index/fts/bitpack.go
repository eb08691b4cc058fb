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

func (p packed) at(i int) uint32 {
	bit := uint64(i) * uint64(p.width)
	return uint32(binary.LittleEndian.Uint64(p.data[bit/8:]) >> (bit % 8) & (1<<(p.width%64) - 1))
}

// sumGaps reads the values as gaps less one, and fills dst with where they
// lead from the number before next. It returns the last, which may overflow a
// uint32 if the bytes are malformed.
func (p packed) sumGaps(dst []uint32, next uint32) uint64 {
	width := p.width % 64
	mask := uint64(1)<<width - 1
	sum, bit, i := uint64(next)-1, uint(0), 0
	if width <= 14 { // four values and a part of a byte fit in one load
		for ; i+4 <= len(dst); i, bit = i+4, bit+4*width {
			word := binary.LittleEndian.Uint64(p.data[bit/8:]) >> (bit % 8)
			out := (*[4]uint32)(dst[i:])
			sum += word&mask + 1
			out[0], word = uint32(sum), word>>width
			sum += word&mask + 1
			out[1], word = uint32(sum), word>>width
			sum += word&mask + 1
			out[2], word = uint32(sum), word>>width
			sum += word&mask + 1
			out[3] = uint32(sum)
		}
	}
	for ; i < len(dst); i++ {
		sum += uint64(p.at(i)) + 1
		dst[i] = uint32(sum)
	}
	return sum
}
