package rowid

import (
	"math/rand/v2"
	"testing"
)

func TestRoundingNeverHidesAChange(t *testing.T) {
	rounded := 0
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		var created, updated Versions
		for range 1 + random.IntN(40) {
			first := 1 + random.Uint64N(100)
			n := []int{1, 3, minKeptRun, 3 * minKeptRun}[random.IntN(4)]
			created.Add(first, n)
			for n > 0 {
				part := []int{n, n, 1 + random.IntN(n)}[random.IntN(3)]
				updated.Add(first+random.Uint64N(101-first), part)
				n -= part
			}
		}
		horizon := random.Uint64N(110)
		newCreated, newUpdated := Round(&created, &updated, horizon)
		if newCreated == nil {
			continue
		}
		rounded++
		for at := range created.Len() {
			for _, pair := range [][2]uint64{{created.At(at), newCreated.At(at)}, {updated.At(at), newUpdated.At(at)}} {
				if was, is := pair[0], pair[1]; is < was || is > max(was, horizon) {
					t.Fatalf("seed %d, row %d: version %d became %d under the horizon %d", seed, at, was, is, horizon)
				}
			}
			if newCreated.At(at) > newUpdated.At(at) {
				t.Fatalf("seed %d: row %d was created after its last update", seed, at)
			}
		}
	}
	if rounded < 100 {
		t.Errorf("only %d cases were rounded", rounded)
	}
}

func TestRoundingSparesABulkLoad(t *testing.T) {
	var v Versions
	v.Add(2, 50_000)
	for version := range uint64(100) {
		v.Add(3+version, 1)
	}
	created, updated := Round(&v, &v, 90)
	if created.At(0) != 2 || updated.At(0) != 2 || updated.At(50_000) != 90 || len(updated.runs) != 14 {
		t.Errorf("the runs are %v", updated.runs)
	}
}

func TestScatteredIDsTakeTwoBytesEach(t *testing.T) {
	var b Builder
	const n, step = 5000, 211
	for i := range uint64(n) {
		b.Add(i*step, 1)
	}
	encoded := b.Bytes()
	q, err := Parse(encoded)
	if err != nil || q.Len() != n || len(encoded) > 2*n+n/5 {
		t.Fatalf("%d bytes, %v", len(encoded), err)
	}
	for i := range n {
		if at, found := q.Offset(uint64(i) * step); !found || at != i || q.At(i) != uint64(i)*step {
			t.Fatalf("ID %d is at %d", i*step, at)
		}
	}
}
