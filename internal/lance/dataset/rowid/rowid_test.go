package rowid

import (
	"math/rand/v2"
	"slices"
	"testing"
)

// randomIDs joins a few stretches, each with its own density and order.
func randomIDs(r *rand.Rand) (ids []uint64) {
	for part := range 1 + r.IntN(3) {
		start, share := len(ids), []float64{1, 0.99, 0.5, 0.01, 0}[r.IntN(5)]
		id := uint64(3-part) << (24 + 30*r.IntN(2))
		for range []int{1, 20, 700, 5000}[r.IntN(4)] {
			for ids, id = append(ids, id), id+1; share > 0 && r.Float64() > share; {
				id++
			}
			if share == 0 {
				id += 1000
			}
		}
		if stretch := ids[start:]; r.IntN(4) == 0 {
			r.Shuffle(len(stretch), func(i, j int) { stretch[i], stretch[j] = stretch[j], stretch[i] })
		}
	}
	return ids
}

func TestSequenceAgreesWithASlice(t *testing.T) {
	kinds := map[int]bool{}
	for seed := range uint64(60) {
		r := rand.New(rand.NewPCG(seed, 0))
		ids := randomIDs(r)
		var b Builder
		offsets := map[uint64]int{}
		for i, id := range ids {
			b.Add(id, 1)
			offsets[id] = i
		}
		q, err := Parse(b.Bytes())
		if err != nil || q.Len() != len(ids) {
			t.Fatalf("seed %d: %v", seed, err)
		}
		for _, s := range q.segments {
			kinds[s.kind] = true
		}
		for i, id := range ids {
			want, present := offsets[id+1]
			if at, ok := q.Offset(id + 1); q.At(i) != id || ok != present || ok && at != want {
				t.Fatalf("seed %d: At(%d) = %d, want %d; Offset of the next ID = %d, %v, want %d, %v", seed, i, q.At(i), id, at, ok, want, present)
			}
		}
		for range 10 {
			lo := r.IntN(len(ids) + 1)
			hi := lo + r.IntN(len(ids)-lo+1)
			if !slices.Equal(q.Append(nil, lo, hi), ids[lo:hi]) {
				t.Fatalf("seed %d: the IDs from %d to %d differ", seed, lo, hi)
			}
		}
	}
	if len(kinds) != 5 {
		t.Errorf("met only the kinds %v", kinds)
	}
}

func TestSizes(t *testing.T) {
	for name, c := range map[string]struct{ runs, length, gap, most int }{
		"one run of 20 million": {1, 20_000_000, 0, 12},
		"a hole in a thousand":  {1000, 999, 1, 4100},
		"every other":           {8000, 1, 1, 2100},
		"far apart":             {1000, 1, 60, 2100},
	} {
		var b Builder
		for i := range c.runs {
			b.Add(uint64(i*(c.length+c.gap)), c.length)
		}
		if n := len(b.Bytes()); n > c.most {
			t.Errorf("%s takes %d bytes, want at most %d", name, n, c.most)
		}
	}
}

func TestBadSegments(t *testing.T) {
	holes := func(runs ...run) []byte { return appendBytes(appendRange(nil, 10, 20), 3, encodeArray(runs, 0, 99)) }
	for name, segment := range map[string][]byte{
		"no kind":             nil,
		"backwards":           appendBytes(nil, KindRange, appendRange(nil, 5, 4)),
		"too long":            appendBytes(nil, KindRange, appendRange(nil, 0, 1<<31)),
		"a hole outside":      appendBytes(nil, KindHoles, holes(run{20, 1})),
		"holes out of order":  appendBytes(nil, KindHoles, holes(run{15, 1}, run{12, 1})),
		"a short bitmap":      appendBytes(nil, KindBitmap, appendBytes(appendRange(nil, 0, 9), 3, []byte{1})),
		"a bit past the end":  appendBytes(nil, KindBitmap, appendBytes(appendRange(nil, 0, 3), 3, []byte{8})),
		"half an array value": appendBytes(nil, KindArray, appendBytes(nil, 1, appendBytes(nil, 2, []byte{1}))),
	} {
		if _, err := Parse(appendBytes(nil, 1, segment)); err == nil {
			t.Errorf("%s was accepted", name)
		}
	}
}

func TestVersions(t *testing.T) {
	var v Versions
	v.Add(7, 2)
	v.Add(7, 1)
	v.Add(9, 0)
	v.Add(300, 2)
	const want = "\x0a\x08\x0a\x04\x0a\x02\x10\x03\x10\x07" + "\x0a\x09\x0a\x04\x0a\x02\x10\x02\x10\xac\x02"
	parsed, err := ParseVersions([]byte(want))
	if string(v.Bytes()) != want || err != nil || parsed.Len() != 5 || parsed.At(2) != 7 || parsed.At(3) != 300 {
		t.Fatalf("encoded as %x; parsed as %v, %v", v.Bytes(), parsed, err)
	}
}
