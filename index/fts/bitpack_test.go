package fts

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestEveryWidthUnpacks(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for width := range 33 {
		for _, n := range []int{1, 7, 8, 9, 127, blockDocs} {
			values, docs, last := make([]uint32, n), make([]uint32, n), uint64(4)
			for i := range values {
				values[i] = uint32(r.Uint64() >> (64 - width))
				last += uint64(values[i]) + 1
				docs[i] = uint32(last)
			}
			p, _, ok := cutPacked(slices.Clip(append(appendPacked(nil, values), make([]byte, packSlack)...)), uint64(n))
			if !ok {
				t.Fatalf("%d values of %d bits are refused", n, width)
			}
			got, start := make([]uint32, n), r.IntN(n)
			if p.unpack(got, start); !slices.Equal(got[start:], values[start:]) {
				t.Errorf("%d bits, from %d: got %v, want %v", width, start, got, values)
			}
			end, sum := start+r.IntN(n-start+1), uint64(0)
			for _, v := range values[start:end] {
				sum += uint64(v)
			}
			if got := p.sum(start, end); got != sum {
				t.Errorf("%d bits, from %d to %d: the sum is %d, want %d", width, start, end, got, sum)
			}
			if end := p.sumGaps(got, 5); end != last || !slices.Equal(got, docs) {
				t.Errorf("%d bits: the gaps lead to %v and %d, want %v and %d", width, got, end, docs, last)
			}
		}
	}
}
