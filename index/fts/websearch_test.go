package fts

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/internal/test/textmodel"
)

func TestWebsearchAgainstTheModel(t *testing.T) {
	for seed := range storetest.Rounds[uint64](6, 300) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { checkWebsearch(t, seed) })
	}
}

func checkWebsearch(t *testing.T, seed uint64) {
	ctx, a := t.Context(), analyzer(t, "")
	d := textmodel.Draw{Rand: rand.New(rand.NewPCG(seed, 3))}
	shape := []struct{ rows, words int }{{3000, 6}, {300, 150}, {8, 4}}[seed%3]
	rows, read := texts{}, map[uint64]textmodel.Text{}
	for row := seed << 30; len(rows) < shape.rows; row += 1 + uint64(d.IntN(20)/19) {
		rows[row] = d.Text(shape.words)
		read[row] = textmodel.Read(rows[row])
	}
	ids := slices.Sorted(maps.Keys(rows))
	whole := must(NewSearcher(ctx, a, []Part{{Segment: must(InMemory(ctx, a, rows.feed))}}))
	pieces := must(NewSearcher(ctx, a, split(t, d.Rand, d.Text, a, rows, 3)))
	for range 60 {
		query := d.Query()
		want := textmodel.Scores(textmodel.Parse(query), read)
		scores := must(must(whole.Websearch(ctx, query)).Scores(ctx, ids))
		var filter *roaring64.Bitmap
		if share := []float64{1, 1, 0.5, 0.01}[d.IntN(4)]; share < 1 {
			filter = roaring64.BitmapOf(slices.DeleteFunc(slices.Clone(ids), func(uint64) bool { return d.Float64() >= share })...)
		}
		var matches []uint64
		var hits []Hit
		for i, row := range ids {
			if math.Abs(scores[i]-want[row]) > 1e-12*want[row] {
				t.Fatalf("%s: %q scores %v, want %v", query, rows[row], scores[i], want[row])
			}
			if _, ok := want[row]; ok && (filter == nil || filter.Contains(row)) {
				matches, hits = append(matches, row), append(hits, Hit{row, scores[i]})
			}
		}
		k := []int{1, 10, 10, math.MaxInt}[d.IntN(4)]
		for _, s := range []*Searcher{whole, pieces} {
			w := must(s.Websearch(ctx, query))
			if got := must(w.Match(ctx, filter)).ToArray(); !slices.Equal(got, matches) || w.Estimate() < len(want) {
				t.Fatalf("%s in %d parts: got %v, estimated %d; want %v", query, len(s.parts), got, w.Estimate(), matches)
			}
			if got, want := must(w.TopK(ctx, k, filter)), best(hits, k); !slices.Equal(got, want) {
				t.Fatalf("%s, top %d in %d parts: got %v, want %v", query, k, len(s.parts), got, want)
			}
		}
	}
}

// A prefix may stand for keys in several chunks of the dictionary.
func TestAPrefixHasNoCap(t *testing.T) {
	ctx, a, rows := t.Context(), analyzer(t, ""), texts{}
	for row := range uint64(3 * chunkKeys) {
		rows[row] = fmt.Sprintf("lot k%dx%s", row, []string{"", "ings"}[row%2])
	}
	s := must(NewSearcher(ctx, a, []Part{{Segment: must(InMemory(ctx, a, rows.feed))}}))
	for query, want := range map[string]uint64{"k*": 3 * chunkKeys, `"lot k*"`: 3 * chunkKeys, `"k* lot"`: 0, "k1*": 1111, "k77xin*": 1, "a*": 0, "z*": 0} {
		if got := must(must(s.Websearch(ctx, query)).Match(ctx, nil)).GetCardinality(); got != want {
			t.Errorf("%s matches %d rows, want %d", query, got, want)
		}
	}
}

func TestWebsearchSyntax(t *testing.T) {
	for _, c := range []struct{ analyzer, text, matched, unmatched string }{
		{"", "United Mills makes the best flour", `“united mills”|"united mills|flour,united|(flour)|+flour|- flour|--flour|or flour or|-"mills united"|` +
			`"makes a best"|"the united"|"united mil"*|bread or -cake|bread cake or flour|flour the|united-mills|FLO*|-bread`,
			`|"|""|*|-|or|the|-the|"the"|-flour|mills-united|"makes best"|flour bread or cake|"united or mills"|*lour|the*`},
		{"", "see www.example.com, or set_up 1,000 units", `example.com|example|www.exam*|.com|set_up|1,000|"see www.example.com"`, `example.org|set_in|1,001|000`},
		{"", "C++ and ASP.NET, R & D", `C++|c|.NET|"c++ and asp"|R&D`, `C#|.asp.org|"c# and asp"`},
		{"", "vitamin C in a net", `c|net`, `C++|.NET`},
		{"standard", "Portland OR", `"or"|"portland or"`, `or|-or`},
		{"code", "conn.SetReadDeadline(t) in javascript", `read_deadline|ReadDead*|setreadd*|conn.SetRead|JavaScript|setreaddeadline`, `DeadlineRead|SetDeadline|java`},
		{"cjk", "東京タワーと京都", `東京|タワー|京|東京タワー|"東京 タワー"|京都，東京|タワ*`, `東京都|都京|-京都`},
		{"", "ฉันมี\u200bแมวสองตัว", `แมว|มีแมว|มี`, `หมา|แมวมี`},
		{"fi", "hyvässä pöydässä", `"hyvä pöydässä"|"hyvassa poydassa"|hyväss*`, `"pöydässä hyvä"`},
	} {
		ctx, a := t.Context(), analyzer(t, c.analyzer)
		s := must(NewSearcher(ctx, a, []Part{{Segment: must(InMemory(ctx, a, texts{0: c.text}.feed))}}))
		for want, queries := range map[bool]string{true: c.matched, false: c.unmatched} {
			for query := range strings.SplitSeq(queries, "|") {
				if got := must(must(s.Websearch(ctx, query)).Match(ctx, nil)).Contains(0); got != want {
					t.Errorf("%s in %q: got %v", query, c.text, got)
				}
			}
		}
	}
}

func TestSnippets(t *testing.T) {
	filler := strings.Repeat("lorem ipsum ", 30)
	for _, c := range []struct{ analyzer, text, query, want string }{
		{"", "The United Mills were milling.", "mill", "The United [Mills] were [milling]."},
		{"", "mills united; United Mills", `"united mills" -flour`, "mills united; [United Mills]"},
		{"", "a millstone of the mill", `millst* or -mill`, "a [millstone] of the mill"},
		{"", "Lord of the Rings", `"lord of the rings"`, "[Lord of the Rings]"},
		{"", "an inter\u00adnational café, _vital_", "cafe vital international", "an [inter\u00adnational] [café], _[vital]_"},
		{"", "known for C++, not C", "well-known c++", "[known] for [C++], not C"},
		{"", "at example.com", "exam*", "at [example].com"},
		{"code", "parseHTTPHeader(x)", "http", "parse[HTTP]Header(x)"},
		{"cjk", "我在东京塔看猫", "东京塔 猫", "我在[东京塔]看[猫]"},
		{"", "", "mill", ""},
		{"", filler, "mill", filler[:197] + "…"},
		{"", "mill " + filler + "flour mill " + filler, "mill flour", "…" + filler[6:96] + "[flour] [mill] " + filler[:89] + "…"},
		{"cjk", strings.Repeat("雨", 300) + "猫", "猫", "…" + strings.Repeat("雨", 199) + "[猫]"},
		{"", strings.Repeat("x", 300), "x*", "[" + strings.Repeat("x", 200) + "]…"},
	} {
		if got := analyzer(t, c.analyzer).Highlighter(c.query).Snippet(c.text, "[", "]"); got != c.want {
			t.Errorf("%s in %q:\ngot  %q\nwant %q", c.query, c.text, got, c.want)
		}
	}
	h := analyzer(t, "").Highlighter("R&D")
	if got, want := h.Snippet("<i>R&D</i>", "<b>", "</b>"), "&lt;i&gt;<b>R&amp;D</b>&lt;/i&gt;"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
