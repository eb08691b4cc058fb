// Package checksum has the CRC-32C checksums that guard stored files: one for each
// block of a large file, and one inside a JSON object.
package checksum

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math/bits"
	"sync"
)

// Making the table takes a moment, which a program that reads no file is spared.
var table = sync.OnceValue(func() *crc32.Table { return crc32.MakeTable(crc32.Castagnoli) })

// Of returns the checksum of b.
func Of(b []byte) uint32 { return Add(0, b) }

// Add returns the checksum of some bytes, which have the given one, and then b.
func Add(sum uint32, b []byte) uint32 { return crc32.Update(sum, table(), b) }

// Summer works out the checksum of each block of what is written to it.
type Summer struct {
	BlockSize int
	// MaxBlockSize, if it is larger, lets BlockSize double whenever the checksums
	// reach a mebibyte, so that those of a large file stay quick to fetch.
	MaxBlockSize int

	sums   []byte
	sum    uint32 // of the open block
	filled int
}

// Write never fails.
func (s *Summer) Write(b []byte) (int, error) {
	for rest := b; len(rest) > 0; {
		n := min(len(rest), s.BlockSize-s.filled)
		s.sum, s.filled, rest = Add(s.sum, rest[:n]), s.filled+n, rest[n:]
		if s.filled == s.BlockSize {
			s.sums, s.sum, s.filled = binary.LittleEndian.AppendUint32(s.sums, s.sum), 0, 0
			if len(s.sums) == maxSums && s.BlockSize < s.MaxBlockSize {
				s.double()
			}
		}
	}
	return len(b), nil
}

const maxSums = 1 << 20

// double joins the blocks in pairs. The checksum of a pair is that of its second
// block plus a linear function of that of its first.
func (s *Summer) double() {
	zeros := make([]byte, s.BlockSize)
	var image [32]uint32 // of each bit
	for bit := range image {
		image[bit] = Add(1<<bit, zeros) ^ Of(zeros)
	}
	for at := 0; at < len(s.sums); at += 8 {
		sum := binary.LittleEndian.Uint32(s.sums[at+4:])
		for first := binary.LittleEndian.Uint32(s.sums[at:]); first != 0; first &= first - 1 {
			sum ^= image[bits.TrailingZeros32(first)]
		}
		binary.LittleEndian.PutUint32(s.sums[at/2:], sum)
	}
	s.sums, s.BlockSize = s.sums[:len(s.sums)/2], 2*s.BlockSize
}

// Finish returns four little-endian bytes for each block. The last block may be short.
func (s *Summer) Finish() []byte {
	if s.filled > 0 {
		s.sums, s.sum, s.filled = binary.LittleEndian.AppendUint32(s.sums, s.sum), 0, 0
	}
	return s.sums
}

// Blocks are the checksums of the first Covered bytes of a file, as a [Summer] gives them.
type Blocks struct {
	BlockSize, Covered int64
	Sums               []byte
}

// Valid reports whether there is exactly one checksum for each block.
func (b *Blocks) Valid() bool {
	return b.BlockSize > 0 && b.Covered >= 0 && int64(len(b.Sums)) == 4*((b.Covered+b.BlockSize-1)/b.BlockSize)
}

// Around returns the whole blocks that hold the bytes from off up to end.
func (b *Blocks) Around(off, end int64) (from, to int64) {
	return off - off%b.BlockSize, min(b.Covered, (end+b.BlockSize-1)/b.BlockSize*b.BlockSize)
}

// Check checks the bytes of whole blocks, which were read from offset off.
func (b *Blocks) Check(data []byte, off int64) error {
	var got [64]uint32
	size, want := int(b.BlockSize), b.Sums[4*(off/b.BlockSize):]
	for len(data) > 0 {
		n := min(len(data)/size, len(got))
		if sumBlocks(got[:n], data, size); n == 0 {
			got[0], n, size = Of(data), 1, len(data)
		}
		for i, sum := range got[:n] {
			if sum != binary.LittleEndian.Uint32(want[4*i:]) {
				return fmt.Errorf("the %d bytes at offset %d fail their checksum", size, off+int64(i*size))
			}
		}
		data, want, off = data[n*size:], want[4*n:], off+int64(n*size)
	}
	return nil
}

func sumBlocksPortable(sums []uint32, data []byte, size int) {
	t := table()
	for i := range sums {
		sums[i] = crc32.Update(0, t, data[i*size:][:size])
	}
}
