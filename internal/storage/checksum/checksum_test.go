package checksum

import (
	"bytes"
	"encoding/json"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestTheChecksumIsCRC32C(t *testing.T) {
	if got := Of([]byte("123456789")); got != 0xe3069283 {
		t.Errorf("got %08x, which is not the standard's check value", got)
	}
}

func TestBlocksDoNotDependOnHowTheBytesArrive(t *testing.T) {
	data := bytes.Repeat([]byte("0123456789"), 10)
	for step := 1; step < 40; step++ {
		s := Summer{BlockSize: 16}
		for part := range slices.Chunk(data, step) {
			_, _ = s.Write(part)
		}
		b := Blocks{16, 100, s.Finish()}
		from, to := b.Around(90, 99)
		if !b.Valid() || b.Check(data, 0) != nil || from != 80 || to != 100 || b.Check(data[from:to], from) != nil || b.Check(data[:16], 16) == nil {
			t.Fatalf("in steps of %d: %+v", step, b)
		}
	}
}

func TestEveryFlipInSealedJSONIsFound(t *testing.T) {
	text := SealJSON([]byte(`{"version":7}`))
	var got struct{ Version int }
	if sealed, err := CheckJSON(text); !sealed || err != nil || json.Unmarshal(text, &got) != nil || got.Version != 7 {
		t.Fatalf("%s: %v", text, err)
	}
	for bit := range 8 * len(text) {
		flipped := slices.Clone(text)
		flipped[bit/8] ^= 1 << (bit % 8)
		if _, err := CheckJSON(flipped); err == nil {
			t.Errorf("%q passes", flipped)
		}
	}
}

func TestBlocksDoubleAsTheFileGrows(t *testing.T) {
	data := make([]byte, 5*maxSums+3)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	s := Summer{BlockSize: 4, MaxBlockSize: 16}
	_, _ = s.Write(data)
	b := Blocks{int64(s.BlockSize), int64(len(data)), s.Finish()}
	if err := b.Check(data, 0); err != nil || s.BlockSize != 16 || !b.Valid() {
		t.Errorf("blocks of %d bytes: %v", s.BlockSize, err)
	}
}

func TestTheFastSumsEqualThePortableOnes(t *testing.T) {
	data := make([]byte, 5*16384+1)
	_, _ = rand.NewChaCha8([32]byte{1}).Read(data)
	for _, size := range []int{100, 256, 512, 768, 1024, 16384} {
		var fast, portable [5]uint32
		sumBlocks(fast[:], data[1:], size)
		if sumBlocksPortable(portable[:], data[1:], size); fast != portable {
			t.Errorf("blocks of %d bytes: %x, not %x", size, fast, portable)
		}
	}
}
