package fsst

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestRoundTrip(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	bytesBelow := func(limit, n int) []byte {
		b := make([]byte, n)
		for i := range b {
			b[i] = byte(255 * random.IntN(limit)) // 0, 255, 254...
		}
		return b
	}
	encoder := new(Encoder)
	for name, c := range map[string]struct {
		value func() []byte
		share float64
	}{
		"keys":              {func() []byte { return fmt.Appendf(nil, "https://quarry.example/stone/%06d", random.IntN(1e6)) }, 0.25},
		"zeros and escapes": {func() []byte { return bytesBelow(2, random.IntN(12)) }, 0.45},
		"noise":             {func() []byte { return bytesBelow(256, random.IntN(40)) }, 1.2},
		"long":              {func() []byte { return bytes.Repeat([]byte("slate "), random.IntN(100)) }, 0.2},
	} {
		data, offsets := []byte(nil), []int32{0}
		for range 3000 {
			data = append(data, c.value()...)
			offsets = append(offsets, int32(len(data)))
		}
		data = slices.Grow(data, MaxSymbol)
		encoder.Train(data, offsets)
		codes, ends := encoder.Encode(nil, nil, data, offsets)
		if share := float64(len(codes)) / float64(len(data)); share > c.share {
			t.Errorf("%s: %.2f of the bytes are left, want at most %.2f", name, share, c.share)
		}

		table, err := Parse(encoder.Bytes())
		if err != nil {
			t.Fatal(err)
		}
		got, starts := make([]byte, MaxSymbol*len(codes)), make([]int32, len(codes)+1)
		if got = got[:table.Decode(got, codes, starts)]; !bytes.Equal(got, data) {
			t.Errorf("%s: the bytes changed", name)
		}
		for i, end := range ends {
			if starts[end] != offsets[i] {
				t.Fatalf("%s: string %d starts at %d, want %d", name, i, starts[end], offsets[i])
			}
		}
	}
}
