package vector

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/omnigraph-go/omnigraph/internal/index/blockfile"
)

// table is the vector of each row.
type table map[uint64][]float32

// feed gives the rows in no particular order.
func (rows table) feed(add func(uint64, []float32) error) error {
	for row, v := range rows {
		if err := add(row, v); err != nil {
			return err
		}
	}
	return nil
}

func (rows table) where(keep func(row uint64) bool) *roaring64.Bitmap {
	set := roaring64.New()
	for _, row := range slices.Sorted(maps.Keys(rows)) {
		if keep(row) {
			set.Add(row)
		}
	}
	return set
}

// nearest answers by measuring every row.
func (rows table) nearest(m Metric, query []float32, k int, filter *roaring64.Bitmap) []Hit {
	var best, ties []Hit // ties are with the k-th
	order := func(a, b Hit) int { return cmp.Or(cmp.Compare(a.Distance, b.Distance), cmp.Compare(a.Row, b.Row)) }
	for row, v := range rows {
		if filter != nil && !filter.Contains(row) {
			continue
		}
		if hit := (Hit{row, Distance(m, query, v)}); !math.IsNaN(hit.Distance) && (len(best) < k || hit.Distance <= best[k-1].Distance) {
			at, _ := slices.BinarySearchFunc(best, hit, order)
			if best = slices.Insert(best, at, hit); len(best) > k {
				best, ties = best[:k], append(ties, best[k])
			}
		}
	}
	ties = slices.DeleteFunc(ties, func(h Hit) bool { return h.Distance > best[k-1].Distance })
	slices.SortFunc(ties, order)
	return append(best, ties...)
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func built(t testing.TB, space Space, rows table, limits limits) []byte {
	t.Helper()
	var file bytes.Buffer
	if err := build(t.Context(), &file, space, rows.feed, nil, limits); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func opened(t testing.TB, file []byte) *Segment {
	return must(Open(t.Context(), blockfile.FromBytes(file)))
}

func TestDistance(t *testing.T) {
	nan, inf := float32(math.NaN()), float32(math.Inf(1))
	for _, c := range []struct {
		a, b            []float32
		cosine, l2, dot float64
	}{
		{[]float32{3, 4}, []float32{3, 4}, 0, 0, -24},
		{[]float32{1, 0}, []float32{0, 2}, 1, 5, 1},
		{[]float32{1, 0}, []float32{-3, 0}, 2, 16, 4},
		{[]float32{0, 0}, []float32{3, 4}, 1, 25, 1},
		{[]float32{0, 0}, []float32{0, 0}, 1, 0, 1},
		{[]float32{0x1p100, 0}, []float32{0x1p101, 0}, 0, 0x1p200, -0x1p201},
		{[]float32{0x1p-140, 0}, []float32{0x1p-141, 0}, 0, 0x1p-282, 1},
		{[]float32{0, 0}, []float32{nan, 1}, math.NaN(), math.NaN(), math.NaN()},
		{[]float32{1, 1}, []float32{inf, 1}, math.NaN(), math.NaN(), math.NaN()},
	} {
		for m, want := range map[Metric]float64{Cosine: c.cosine, L2: c.l2, Dot: c.dot} {
			if got, back := Distance(m, c.a, c.b), Distance(m, c.b, c.a); cmp.Compare(got, want) != 0 || cmp.Compare(back, want) != 0 {
				t.Errorf("%s of %v and %v is %v and %v, want %v", m, c.a, c.b, got, back, want)
			}
		}
	}
}

// awkward draws vectors that codes stand for badly.
var awkward = map[string]func(r *rand.Rand, i int) float64{
	"normal":       func(r *rand.Rand, _ int) float64 { return r.NormFloat64() },
	"far offset":   func(r *rand.Rand, _ int) float64 { return 1e4 + r.NormFloat64()/100 },
	"one big axis": func(r *rand.Rand, i int) float64 { return r.NormFloat64() * (1 + 1e3*float64(1/(i+1))) },
	"few values":   func(r *rand.Rand, _ int) float64 { return float64(r.IntN(5) / 2 * (1 - 2*r.IntN(2))) },
	"tiny":         func(r *rand.Rand, _ int) float64 { return r.NormFloat64() * math.Pow(10, -10-30*r.Float64()) },
	"any size":     func(r *rand.Rand, _ int) float64 { return r.NormFloat64() * math.Pow(10, 75*r.Float64()-40) },
}

func TestScansAreExactHoweverRowsAreSplit(t *testing.T) {
	for name, draw := range awkward {
		for _, metric := range metrics {
			for _, dim := range []int{1, 3, 37} {
				t.Run(fmt.Sprint(name, metric, dim), func(t *testing.T) { checkScans(t, Space{metric, dim}, draw) })
			}
		}
	}
}

func checkScans(t *testing.T, space Space, draw func(*rand.Rand, int) float64) {
	ctx, r := t.Context(), rand.New(rand.NewPCG(uint64(space.Dim), 1))
	vector := func() []float32 {
		v := make([]float32, space.Dim)
		for i := range v {
			v[i] = float32(draw(r, i))
		}
		return v
	}
	rows, pieces := table{}, [3]table{{}, {}, {}}
	parts := []Part{{Dead: roaring64.New()}, {Dead: roaring64.New()}, {Dead: roaring64.BitmapOf(1 << 40)}}
	for i := range uint64(300) {
		row, home, other := i+i/7, r.IntN(3), r.IntN(12)
		switch rows[row] = vector(); r.IntN(50) {
		case 0:
			clear(rows[row])
		case 1:
			rows[row][0] = float32(math.NaN())
		}
		if pieces[home][row] = rows[row]; other < 3 && other != home {
			pieces[other][row] = vector()
			parts[other].Dead.Add(row)
		}
	}
	parts[0].Segment = must(InMemory(space, pieces[0].feed))
	parts[1].Segment = opened(t, built(t, space, pieces[1], defaultLimits()))
	parts[2].Segment = opened(t, built(t, space, pieces[2], limits{workers: 2, spool: 20_000, flat: 2}))
	var merged bytes.Buffer
	if err := merge(ctx, &merged, space, parts, limits{workers: 2, spool: 1 << 20, flat: 2}); err != nil {
		t.Fatal(err)
	}
	for _, parts := range [][]Part{parts, {{Segment: opened(t, merged.Bytes())}}} {
		s := must(NewSearcher(ctx, space, parts))
		for round := range 12 {
			query, k := vector(), []int{1, 10, 10, 1000}[round%4]
			if round == 1 {
				clear(query)
			}
			var filter *roaring64.Bitmap
			if round%3 > 0 {
				filter = rows.where(func(uint64) bool { return r.IntN(round) == 0 })
			}
			want := rows.nearest(space.Metric, query, k, filter)
			if got := must(s.Search(ctx, query, k, Options{Filter: filter})); !slices.Equal(got, want) {
				t.Fatalf("round %d in %d parts: got %v, want %v", round, len(parts), got, want)
			}
			ids := []uint64{7, r.Uint64N(360), r.Uint64N(360), 1 << 40}
			for i, got := range must(s.Distances(ctx, query, ids)) {
				want := math.NaN()
				if v, ok := rows[ids[i]]; ok {
					want = Distance(space.Metric, query, v)
				}
				if cmp.Compare(got, want) != 0 {
					t.Fatalf("row %d is at %v, want %v", ids[i], got, want)
				}
			}
		}
	}
}

type fullDisk struct{}

var errFull = errors.New("disk full")

func (fullDisk) Write([]byte) (int, error) { return 0, errFull }

func TestErrors(t *testing.T) {
	ctx, space, rows := t.Context(), Space{L2, 2}, table{1: {1, 2}}
	parts := []Part{{Segment: opened(t, built(t, space, rows, defaultLimits()))}, {Segment: opened(t, built(t, space, nil, defaultLimits()))}}
	s := must(NewSearcher(ctx, space, parts))
	second := func(_ any, err error) error { return err }
	for what, err := range map[string]error{
		"a failed write":      Build(ctx, fullDisk{}, space, rows.feed),
		"a short row":         Build(ctx, &bytes.Buffer{}, Space{L2, 3}, rows.feed),
		"an unknown metric":   second(InMemory(Space{"taxicab", 2}, rows.feed)),
		"another metric":      second(NewSearcher(ctx, Space{Dot, 2}, parts)),
		"a row live twice":    Merge(ctx, &bytes.Buffer{}, space, append(parts, parts...)),
		"a short query":       second(s.Search(ctx, []float32{1}, 1, Options{})),
		"a query with a NaN":  second(s.Search(ctx, []float32{1, float32(math.NaN())}, 1, Options{})),
		"distances from +Inf": second(s.Distances(ctx, []float32{1, float32(math.Inf(1))}, nil)),
	} {
		if err == nil {
			t.Errorf("%s gave no error", what)
		}
	}
	ctx, cancel := context.WithCancel(ctx)
	cancel()
	for i, err := range []error{second(s.Search(ctx, rows[1], 1, Options{})), Build(ctx, &bytes.Buffer{}, space, rows.feed)} {
		if !errors.Is(err, context.Canceled) {
			t.Errorf("call %d after cancelling gave %v", i, err)
		}
	}
}
