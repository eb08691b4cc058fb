package bitpack

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"testing"
)

// packBitByBit follows the package's description literally.
func packBitByBit(values []uint64, size, width int) []byte {
	out, bits := make([]byte, Size(width)), 8*size
	for r := range bits {
		for lane := range Block / bits {
			for b := range width {
				word, at := (r*width+b)/bits, (r*width+b)%bits
				out[word*rowBytes+lane*size+at/8] |= byte(values[16*order[r/8]+128*(r%8)+lane]>>b&1) << (at % 8)
			}
		}
	}
	return out
}

func TestEverySizeAndWidth(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, size := range []int{1, 2, 4, 8} {
		for width := range 8*size + 1 {
			values := make([]uint64, Block)
			var plain []byte
			for i := range values {
				values[i] = random.Uint64() & (1<<width - 1)
				plain = binary.LittleEndian.AppendUint64(plain, values[i])[:(i+1)*size]
			}
			want := packBitByBit(values, size, width)
			packed, unpacked := bytes.Repeat([]byte{0xFF}, len(want)), bytes.Repeat([]byte{0xFF}, len(plain))
			Pack(packed, plain, size, width)
			Unpack(unpacked, want, size, width)
			if !bytes.Equal(packed, want) || !bytes.Equal(unpacked, plain) {
				t.Fatalf("%d of %d bits: wrong bytes", width, 8*size)
			}
			for i, value := range values {
				if got := Get(want, size, width, i); got != value {
					t.Fatalf("%d of %d bits: value %d is %d, want %d", width, 8*size, i, got, value)
				}
			}
		}
	}
}
