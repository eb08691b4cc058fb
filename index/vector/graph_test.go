package vector

import (
	"bytes"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
)

// clusters draws vectors around some centres. Row r belongs to centre r mod their number.
type clusters struct {
	*rand.Rand
	centers [][]float32
	spread  float64
}

func newClusters(dim, n int, spread float64) *clusters {
	c := &clusters{rand.New(rand.NewPCG(3, 3)), [][]float32{make([]float32, dim)}, 1}
	var centers [][]float32
	for range n {
		centers = append(centers, c.near(0))
	}
	c.centers, c.spread = centers, spread
	return c
}

func (c *clusters) near(row uint64) []float32 {
	v := slices.Clone(c.centers[row%uint64(len(c.centers))])
	for i := range v {
		v[i] += float32(c.spread * c.NormFloat64())
	}
	return v
}

func (c *clusters) rows(start, end uint64) table {
	rows := table{}
	for row := start; row < end; row++ {
		rows[row] = c.near(row)
	}
	return rows
}

// checkRecall fails unless default searches find 95% of the nearest ten, fill
// the limit and give true distances of allowed rows.
func checkRecall(t *testing.T, what string, s *Searcher, rows table, c *clusters, filter *roaring64.Bitmap) {
	t.Helper()
	var found, wanted int
	for range 50 {
		query := c.near(c.Uint64())
		want := must(s.Search(t.Context(), query, 10, Options{Filter: filter, Exact: true}))
		got := must(s.Search(t.Context(), query, 10, Options{Filter: filter}))
		n := min(10, len(want))
		if len(got) < n {
			t.Fatalf("%s: %d rows came back, want %d", what, len(got), n)
		}
		for i, hit := range got {
			if v, ok := rows[hit.Row]; !ok || hit.Distance != Distance(s.space.Metric, query, v) || filter != nil && !filter.Contains(hit.Row) {
				t.Fatalf("%s: %v is not a row that may come back", what, hit)
			}
			if i < n && hit.Distance <= want[n-1].Distance {
				found++
			}
		}
		wanted += n
	}
	t.Logf("%s: found %d of %d", what, found, wanted)
	if wanted == 0 || float64(found) < 0.95*float64(wanted) {
		t.Errorf("%s: found only %d of the %d nearest", what, found, wanted)
	}
}

func searcherOf(t *testing.T, space Space, rows table) *Searcher {
	return must(NewSearcher(t.Context(), space, []Part{{Segment: opened(t, built(t, space, rows, defaultLimits()))}}))
}

func TestRecall(t *testing.T) {
	for _, metric := range metrics {
		c := newClusters(24, 40, 0.6)
		rows := c.rows(0, 8000)
		s := searcherOf(t, Space{metric, 24}, rows)
		checkRecall(t, string(metric), s, rows, c, nil)
		for _, share := range []float64{0.5, 0.05, 0.001} {
			checkRecall(t, "random filter", s, rows, c, rows.where(func(uint64) bool { return c.Float64() < share }))
		}
		checkRecall(t, "half the clusters", s, rows, c, rows.where(func(row uint64) bool { return row%2 == 0 }))
	}
}

func TestRecallOnAwkwardData(t *testing.T) {
	for _, test := range []struct {
		name   string
		metric Metric
		c      *clusters
		change func(c *clusters, rows table, row uint64)
	}{
		{"clusters tighter than a code's step", L2, newClusters(16, 8, 1e-4), nil},
		{"points on a circle", Cosine, newClusters(2, 50, 1), nil},
		{"copies and zeros", Cosine, newClusters(16, 20, 0.5), func(c *clusters, rows table, row uint64) {
			rows[row+5000], rows[row+10000] = rows[row%7], make([]float32, 16)
		}},
		{"lengths of all sizes", Dot, newClusters(24, 20, 0.8), func(c *clusters, rows table, row uint64) {
			factor := float32(math.Exp(c.NormFloat64() / 2))
			for i := range rows[row] {
				rows[row][i] *= factor
			}
		}},
	} {
		c := test.c
		rows := c.rows(0, 5000)
		for row := uint64(0); test.change != nil && row < 5000; row++ {
			test.change(c, rows, row)
		}
		s := searcherOf(t, Space{test.metric, len(rows[0])}, rows)
		checkRecall(t, test.name, s, rows, c, nil)
		checkRecall(t, test.name+", filtered", s, rows, c, rows.where(func(row uint64) bool { return row > 7 && c.IntN(4) > 0 }))
	}
}

func TestWalkFindsEveryAllowedCopy(t *testing.T) {
	c := newClusters(8, 10, 1)
	rows := c.rows(0, 4000)
	for row := uint64(4000); row < 4300; row++ {
		rows[row] = rows[5]
	}
	s, filter := searcherOf(t, Space{L2, 8}, rows), rows.where(func(row uint64) bool { return row%5 != 0 })
	if got, want := must(s.Search(t.Context(), rows[5], 3, Options{Filter: filter})), rows.nearest(L2, rows[5], 3, filter); !slices.Equal(got, want) {
		t.Errorf("got %d rows, want %d", len(got), len(want))
	}
}

// Each round deletes a fifth of the rows, whole clusters among them, and
// changes or adds as many.
func TestRecallSurvivesRepeatedMerges(t *testing.T) {
	ctx, space, c := t.Context(), Space{Cosine, 24}, newClusters(24, 40, 0.6)
	rows := c.rows(0, 5000)
	base := opened(t, built(t, space, rows, defaultLimits()))
	for round := range uint64(8) {
		dead := rows.where(func(row uint64) bool { return row%40 == round || c.IntN(6) == 0 })
		added := c.rows(5000+500*round, 5500+500*round)
		for i, row := range dead.ToArray() {
			if delete(rows, row); i%2 == 0 {
				added[row] = c.near(row + 1)
			}
		}
		for row, v := range added {
			rows[row] = v
		}
		parts := []Part{{Segment: must(InMemory(space, added.feed))}, {base, dead}}
		checkRecall(t, "before a merge", must(NewSearcher(ctx, space, parts)), rows, c, nil)
		var file bytes.Buffer
		if err := Merge(ctx, &file, space, parts); err != nil {
			t.Fatal(err)
		}
		if base = opened(t, file.Bytes()); base.Len() != len(rows) {
			t.Fatalf("the merge holds %d rows, want %d", base.Len(), len(rows))
		}
	}
	checkRecall(t, "after the merges", must(NewSearcher(ctx, space, []Part{{Segment: base}})), rows, c, nil)
}

func TestMergeKeepsTheLargestGraph(t *testing.T) {
	ctx, space, c := t.Context(), Space{L2, 8}, newClusters(8, 10, 1)
	edges := func(s *Segment) map[[2]uint32]bool {
		var r reader
		r.open(ctx, s)
		ordinals, set := make([]uint32, s.Len()), map[[2]uint32]bool{}
		for ordinal, node := range r.rowNodes() {
			ordinals[node] = uint32(ordinal)
		}
		for node, from := range ordinals {
			for _, to := range r.links(make([]uint32, baseLinks), 0, uint32(node)) {
				set[[2]uint32{from, ordinals[to]}] = true
			}
		}
		return set
	}
	base := opened(t, built(t, space, c.rows(0, 3000), defaultLimits()))
	var file bytes.Buffer
	if err := Merge(ctx, &file, space, []Part{{Segment: must(InMemory(space, c.rows(3000, 3020).feed))}, {Segment: base}}); err != nil {
		t.Fatal(err)
	}
	before, gained := edges(base), 0
	for edge := range edges(opened(t, file.Bytes())) {
		if edge[0] < 3000 && edge[1] < 3000 && !before[edge] {
			gained++
		}
	}
	if gained > 2 { // an orphan may be adopted
		t.Errorf("the old rows gained %d links among themselves, so they were inserted again", gained)
	}
}
