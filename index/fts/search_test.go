package fts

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
	"strings"
	"testing"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/omnigraph-go/omnigraph/internal/index/blockfile"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
)

// texts is a table: the text of each row.
type texts map[uint64]string

func numbered(list []string) texts {
	rows := texts{}
	for i, text := range list {
		rows[uint64(i)] = text
	}
	return rows
}

// feed gives the rows in no particular order.
func (rows texts) feed(add func(uint64, string) error) error {
	for row, text := range rows {
		if err := add(row, text); err != nil {
			return err
		}
	}
	return nil
}

func built(t testing.TB, a *Analyzer, rows texts, limits limits) []byte {
	t.Helper()
	var file bytes.Buffer
	if err := build(t.Context(), &file, a, rows.feed, limits); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// prose draws words by Zipf's law, some of them inflected or stop words.
type prose struct {
	*rand.Rand
	zipf *rand.Zipf
}

func newProse(seed, vocabulary uint64) prose {
	r := rand.New(rand.NewPCG(seed, 7))
	return prose{r, rand.NewZipf(r, 1.1, 2, vocabulary)}
}

func (p prose) words(n int) string {
	var text strings.Builder
	for range n {
		for rank := p.zipf.Uint64() + 8; rank > 0; rank /= 8 {
			text.WriteString([]string{"ba", "dor", "ki", "lum", "né", "pa", "жу", "tek"}[rank%8])
		}
		text.WriteString([]string{" ", " ", " ", "s ", "ing ", " the ", ". "}[p.IntN(7)])
	}
	return text.String()
}

// split spreads rows over segments, with dead rows among them: deleted ones,
// old texts of live ones, and IDs that the segment never held.
func split(t *testing.T, p *rand.Rand, draw func(words int) string, a *Analyzer, rows texts, n int) []Part {
	pieces, parts := make([]texts, n), make([]Part, n)
	for i := range n {
		pieces[i], parts[i].Dead = texts{}, roaring64.BitmapOf(1<<50)
	}
	for _, row := range slices.Sorted(maps.Keys(rows)) {
		home := min(p.IntN(n), p.IntN(n))
		pieces[home][row] = rows[row]
		if other := p.IntN(8 * n); other < n && other != home {
			pieces[other][row] = draw(p.IntN(200))
			parts[other].Dead.Add(row)
		}
	}
	for i := range n {
		parts[i].Segment = must(InMemory(t.Context(), a, pieces[i].feed))
	}
	return parts
}

// oracle answers by reading every row.
type oracle struct {
	a      *Analyzer
	tokens map[uint64][]token
}

func newOracle(a *Analyzer, rows texts) oracle {
	o := oracle{a, map[uint64][]token{}}
	for row, text := range rows {
		o.tokens[row] = o.read(text)
	}
	return o
}

// read returns the words of prose that are not stop words.
func (o oracle) read(text string) []token {
	return slices.DeleteFunc(slices.Collect(o.a.tokens(text)), func(t token) bool { return t.is(stopWord) })
}

func (o oracle) scores(query string) map[uint64]float64 {
	var total float64
	for _, tokens := range o.tokens {
		total += float64(len(tokens))
	}
	n, scores := float64(len(o.tokens)), map[uint64]float64{}
	for _, term := range slices.Compact(slices.Sorted(slices.Values(o.a.Terms(query)))) {
		counts := map[uint64]float64{}
		for row, tokens := range o.tokens {
			for _, t := range tokens {
				if t.term == term {
					counts[row]++
				}
			}
		}
		df := float64(len(counts))
		for row, tf := range counts {
			length := float64(len(o.tokens[row]))
			scores[row] += math.Log(1+(n-df+0.5)/(df+0.5)) * tf * 2.2 / (tf + 1.2*(0.25+0.75*length/(total/n)))
		}
	}
	return scores
}

func (o oracle) where(holds func(tokens []token, i int) bool) (rows []uint64) {
	for row, tokens := range o.tokens {
		for i := range tokens {
			if holds(tokens, i) {
				rows = append(rows, row)
				break
			}
		}
	}
	slices.Sort(rows)
	return rows
}

func (o oracle) fuzzy(query string, edits int) []uint64 {
	forms, near := o.a.Forms(query), map[string]bool{}
	isNear := func(s string) bool {
		if _, ok := near[s]; !ok {
			near[s] = slices.ContainsFunc(forms, func(f string) bool { return within([]rune(f), []rune(s), edits) })
		}
		return near[s]
	}
	return o.where(func(tokens []token, i int) bool { return isNear(tokens[i].term) || isNear(tokens[i].word) })
}

func within(a, b []rune, edits int) bool {
	switch {
	case edits < 0 || len(a) == 0 || len(b) == 0:
		return len(a)+len(b) <= edits
	case a[0] == b[0]:
		return within(a[1:], b[1:], edits)
	}
	return within(a[1:], b, edits-1) || within(a, b[1:], edits-1) || within(a[1:], b[1:], edits-1)
}

func (o oracle) phrase(query string) []uint64 {
	want := o.read(query)
	return o.where(func(tokens []token, i int) bool {
		for _, w := range want {
			at := tokens[i].position + w.position - want[0].position
			if !slices.ContainsFunc(tokens[i:], func(t token) bool { return t.position == at && t.term == w.term }) {
				return false
			}
		}
		return len(want) > 0
	})
}

func topOf(ids []uint64, scores []float64, k int, filter *roaring64.Bitmap) []Hit {
	var hits []Hit
	for i, row := range ids {
		if scores[i] > 0 && (filter == nil || filter.Contains(row)) {
			hits = append(hits, Hit{row, scores[i]})
		}
	}
	return best(hits, k)
}

func best(hits []Hit, k int) []Hit {
	slices.SortFunc(hits, func(a, b Hit) int { return cmp.Or(cmp.Compare(b.Score, a.Score), cmp.Compare(a.Row, b.Row)) })
	for k < len(hits) && hits[k].Score == hits[k-1].Score {
		k++
	}
	return hits[:min(k, len(hits))]
}

func TestEverySplitGivesThePlainAnswer(t *testing.T) {
	seeds := storetest.Rounds[uint64](8, 200)
	for seed := range seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { checkSplits(t, seed) })
	}
}

func checkSplits(t *testing.T, seed uint64) {
	ctx, a := t.Context(), analyzer(t, "")
	shape := []struct{ rows, words, vocabulary int }{{5, 4, 3}, {400, 300, 5000}, {12000, 4, 40}, {6000, 16, 2000}}[seed%4]
	p, rows := newProse(seed, uint64(shape.vocabulary)), texts{}
	for row := seed % 3 << 31; len(rows) < shape.rows; row += 1 + uint64(p.IntN(20)/19) {
		rows[row] = p.words(p.IntN(shape.words + 1))
	}
	ids, plain := slices.Sorted(maps.Keys(rows)), newOracle(a, rows)
	whole := must(NewSearcher(ctx, a, []Part{{Segment: must(InMemory(ctx, a, rows.feed))}}))
	parts := split(t, p.Rand, p.words, a, rows, 2+p.IntN(3))
	pieces := must(NewSearcher(ctx, a, parts))

	var merged bytes.Buffer
	if err := Merge(ctx, &merged, a, parts); err != nil {
		t.Fatal(err)
	}
	spilled := built(t, a, rows, limits{workers: 3, batch: 2000, inverter: 100_000, spool: 5000})
	if want := built(t, a, rows, defaultLimits()); !bytes.Equal(merged.Bytes(), want) || !bytes.Equal(spilled, want) {
		t.Error("a merge, a build in little memory and a plain build give different files")
	}

	for round := range 14 {
		query := p.words(1 + round%7)
		want, scores := plain.scores(query), must(whole.Scores(ctx, query, ids))
		for i, row := range ids {
			if math.Abs(scores[i]-want[row]) > 1e-12*want[row] {
				t.Fatalf("%q: row %d scores %v, want %v", query, row, scores[i], want[row])
			}
		}
		if !slices.Equal(must(pieces.Scores(ctx, query, ids)), scores) {
			t.Fatalf("%q: scores depend on the split", query)
		}
		for _, share := range []float64{1, 0.5, 0.02, 0} {
			var filter *roaring64.Bitmap
			if share < 1 {
				filter = roaring64.BitmapOf(slices.DeleteFunc(slices.Clone(ids), func(uint64) bool { return p.Float64() >= share })...)
			}
			k := []int{1, 10, 10, 300, math.MaxInt}[p.IntN(5)]
			want := topOf(ids, scores, k, filter)
			for _, s := range []*Searcher{whole, pieces} {
				if got := must(s.TopK(ctx, query, k, filter)); !slices.Equal(got, want) {
					t.Fatalf("%q, top %d of %v in %d parts: got %v, want %v", query, k, share, len(s.parts), got, want)
				}
			}
		}
		same := func(what string, got *roaring64.Bitmap, want []uint64) {
			if !slices.Equal(got.ToArray(), want) {
				t.Fatalf("%s %q: got %v, want %v", what, query, got, want)
			}
		}
		same("match", must(pieces.Match(ctx, query)), slices.Sorted(maps.Keys(want)))
		if estimate := must(pieces.Estimate(ctx, query)); round%7 == 0 && estimate != len(want) || estimate > 2*len(want) || 2*estimate < len(want) {
			t.Errorf("%q: estimated %d of %d matches", query, estimate, len(want))
		}
		if round%7 < 3 {
			same("phrase", must(pieces.Phrase(ctx, query)), plain.phrase(query))
			same("fuzzy", must(pieces.Fuzzy(ctx, query, (round+int(seed))%3)), plain.fuzzy(query, (round+int(seed))%3))
		}
	}
}

// A block of postings ends where the upper bits of its docs change, and a segment's impacts
// must serve a table whose rows are on average much longer or shorter than its own.
func TestManyRowsAndUnlikeSegments(t *testing.T) {
	ctx, a, p := t.Context(), analyzer(t, "standard"), newProse(1, 300)
	short, long := texts{}, texts{}
	for row := range uint64(140_000) {
		if short[row] = ""; row%8 == 0 || row>>8 == 1<<8-1 || row>>8 == 1<<8 {
			short[row] = p.words(1 + p.IntN(3))
		}
		if row < 1500 {
			long[row+1<<20] = p.words(p.IntN(100))
		}
	}
	parts := []Part{{Segment: must(InMemory(ctx, a, long.feed))}, {Segment: must(InMemory(ctx, a, short.feed))}}
	s := must(NewSearcher(ctx, a, parts))
	maps.Copy(short, long)
	maps.DeleteFunc(short, func(_ uint64, text string) bool { return text == "" })
	ids, plain := slices.Sorted(maps.Keys(short)), newOracle(a, short)
	for round := range 12 {
		query := p.words(1 + round%4)
		if got, want := must(s.TopK(ctx, query, 10, nil)), topOf(ids, must(s.Scores(ctx, query, ids)), 10, nil); !slices.Equal(got, want) {
			t.Fatalf("%q: got %v, want %v", query, got, want)
		}
		if got, want := must(s.Phrase(ctx, query)).ToArray(), plain.phrase(query); !slices.Equal(got, want) {
			t.Fatalf("the phrase %q: got %v, want %v", query, got, want)
		}
	}
}

func TestFuzzyComparesWordsAsWellAsStems(t *testing.T) {
	ctx, a := t.Context(), analyzer(t, "")
	rows := numbered([]string{"information retrieval", "inform", "walnuts", "книга"})
	s := must(NewSearcher(ctx, a, []Part{{Segment: must(InMemory(ctx, a, rows.feed))}}))
	for query, want := range map[string][]uint64{"informaton": {0}, "walnot": {2}, "wolnot": nil, "кнега": {3}, "wlanut": nil, "the": nil} {
		if got := must(s.Fuzzy(ctx, query, 1)).ToArray(); !slices.Equal(got, want) {
			t.Errorf("%q matches %v, want %v", query, got, want)
		}
	}
}

func TestVeryLongRowsAndNoRows(t *testing.T) {
	ctx, a := t.Context(), analyzer(t, "")
	for _, rows := range []texts{{}, {7: ""}, {1: strings.Repeat("fog ", 70000), 2: "fog rain", math.MaxUint64: "rain"}} {
		s := must(NewSearcher(ctx, a, []Part{{Segment: must(InMemory(ctx, a, rows.feed))}}))
		want, hits := newOracle(a, rows).scores("fog rain"), must(s.TopK(ctx, "fog rain", 5, nil))
		if len(hits) != len(want) || must(s.Estimate(ctx, "fog rain")) > len(rows) {
			t.Errorf("got %v, want %v", hits, want)
		}
		for _, hit := range hits {
			if math.Abs(hit.Score-want[hit.Row]) > 1e-12 {
				t.Errorf("got %v, want %v", hits, want)
			}
		}
	}
}

type fullDisk struct{}

var errFull = errors.New("disk full")

func (fullDisk) Write([]byte) (int, error) { return 0, errFull }

func TestErrors(t *testing.T) {
	ctx, a := t.Context(), analyzer(t, "")
	rows := texts{1: "fog"}
	if err := Build(ctx, fullDisk{}, a, rows.feed); !errors.Is(err, errFull) {
		t.Errorf("a failed write gave %v", err)
	}
	if _, err := InMemory(ctx, a, func(func(uint64, string) error) error { return errFull }); !errors.Is(err, errFull) {
		t.Errorf("a failed feed gave %v", err)
	}
	parts := []Part{{Segment: must(Open(ctx, blockfile.FromBytes(built(t, a, rows, defaultLimits()))))}}
	if _, err := NewSearcher(ctx, analyzer(t, "de"), parts); err == nil || !strings.Contains(err.Error(), fmt.Sprintf("%q, not %q", Params("en"), Params("de"))) {
		t.Errorf("another analyzer gave %v", err)
	}
	if err := Merge(ctx, &bytes.Buffer{}, a, append(parts, parts...)); err == nil {
		t.Error("a row that is live twice was merged")
	}
	s := must(NewSearcher(ctx, a, parts))
	ctx, cancel := context.WithCancel(ctx)
	cancel()
	_, top := s.TopK(ctx, "fog", 1, nil)
	_, fuzzy := s.Fuzzy(ctx, "fog", 1)
	for i, err := range []error{top, fuzzy, Build(ctx, &bytes.Buffer{}, a, rows.feed), Merge(ctx, &bytes.Buffer{}, a, parts)} {
		if !errors.Is(err, context.Canceled) {
			t.Errorf("call %d after cancelling gave %v", i, err)
		}
	}
}
