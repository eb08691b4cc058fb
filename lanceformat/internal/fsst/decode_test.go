package fsst

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestDecodeIsItsPortableTwin(t *testing.T) {
	r, table := rand.New(rand.NewPCG(1, 2)), new(Table)
	for code := range escape {
		table.symbols[code], table.lengths[code] = r.Uint64(), uint8(r.IntN(MaxSymbol+1))
	}
	for range 5000 {
		codes, rarity := make([]byte, r.IntN(60)), 1+r.IntN(30)
		for i := range codes {
			if codes[i] = byte(r.Uint32()); r.IntN(rarity) == 0 {
				codes[i] = escape
			}
		}
		room := MaxSymbol * len(codes)
		got, want := make([]byte, room+8), make([]byte, room)
		gotStarts, wantStarts := make([]int32, len(codes)+1), make([]int32, len(codes)+1)
		n, m := table.Decode(got[:room], codes, gotStarts), table.decodeFrom(want, codes, wantStarts, 0, 0)
		if !bytes.Equal(got[:n], want[:m]) || !slices.Equal(gotStarts, wantStarts) || !bytes.Equal(got[room:], make([]byte, 8)) {
			t.Fatalf("the codes %x give %x at %v, and want %x at %v", codes, got, gotStarts, want[:m], wantStarts)
		}
	}
}
