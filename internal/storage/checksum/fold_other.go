//go:build !amd64

package checksum

func sumBlocks(sums []uint32, data []byte, size int) { sumBlocksPortable(sums, data, size) }
