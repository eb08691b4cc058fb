package checksum

import (
	"sync"

	"golang.org/x/sys/cpu"
)

// The processor's CRC instruction takes eight bytes at a time, which is slower
// than a disk's cache can deliver them. Carry-less multiplication takes 256.

//go:noescape
func foldBlocks(sums *uint32, data *byte, blocks, size int, k *[4]uint64)

// foldConstants returns the multipliers that carry the two halves of 16 bytes
// forward by 256 bytes, and then those that carry them by 64.
var foldConstants = sync.OnceValue(func() *[4]uint64 {
	// power returns x to the nth modulo the polynomial, with its bits reversed.
	power := func(n int) uint64 {
		v := uint32(1 << 31)
		for range n {
			v = v>>1 ^ (v&1)*0x82f63b78
		}
		return uint64(v)
	}
	return &[4]uint64{power(2048 + 31), power(2048 - 33), power(512 + 31), power(512 - 33)}
})

// sumBlocks fills sums with the checksums of as many whole blocks at the start of data.
func sumBlocks(sums []uint32, data []byte, size int) {
	if size%256 != 0 || len(sums) == 0 || !cpu.X86.HasAVX512F || !cpu.X86.HasAVX512VPCLMULQDQ {
		sumBlocksPortable(sums, data, size)
		return
	}
	_ = data[len(sums)*size-1]
	foldBlocks(&sums[0], &data[0], len(sums), size, foldConstants())
}
