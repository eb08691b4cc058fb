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
			values := make([]uint32, n)
			for i := range values {
				values[i] = uint32(r.Uint64() >> (64 - width))
			}
			p, _, ok := cutPacked(slices.Clip(append(appendPacked(nil, values), make([]byte, packSlack)...)), uint64(n))
			if !ok {
				t.Fatalf("%d values of %d bits are refused", n, width)
			}
			for i, v := range values {
				if p.at(i) != v {
					t.Errorf("%d bits: value %d is %d, want %d", width, i, p.at(i), v)
				}
			}
			start := r.IntN(n)
			end, sum := start+r.IntN(n-start+1), uint64(0)
			for _, v := range values[start:end] {
				sum += uint64(v)
			}
			if got := p.sum(start, end); got != sum {
				t.Errorf("%d bits, from %d to %d: the sum is %d, want %d", width, start, end, got, sum)
			}
		}
	}
}
