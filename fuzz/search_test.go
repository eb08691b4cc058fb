package fuzz

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/omnigraph-go/omnigraph/index/fts"
	"github.com/omnigraph-go/omnigraph/index/vector"
	"github.com/omnigraph-go/omnigraph/internal/index/blockfile"
	"github.com/omnigraph-go/omnigraph/internal/index/segment"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
)

// patchedSegment changes a segment file and gives it checksums that pass, so
// that the changes reach the decoders. A patch is a u24 place, counted back from
// the end of the header, and the byte to put there.
func patchedSegment(t *testing.T, file, patches []byte) *blockfile.File {
	trailer := file[len(file)-20:]
	size := int(binary.LittleEndian.Uint64(trailer))
	sums := 4 * ((size + segment.PageSize - 1) / segment.PageSize)
	data := slices.Concat(file[:size], file[size+sums:len(file)-20])
	for ; len(patches) >= 4; patches = patches[4:] {
		data[len(data)-1-int(binary.LittleEndian.Uint32(patches)&0xffffff)%len(data)] = patches[3]
	}
	var out bytes.Buffer
	w := segment.NewWriter(&out)
	w.Append(data[:size])
	format := segment.Format{Magic: string(trailer[16:]), Version: binary.LittleEndian.Uint32(trailer[12:])}
	if err := w.Finish(format, data[size:]); err != nil {
		t.Fatal(err)
	}
	return blockfile.FromBytes(out.Bytes())
}

func addSegmentPatches(f *testing.F, n int) {
	r := rand.New(rand.NewPCG(1, 1))
	f.Add([]byte{})
	for i := range n {
		var patches []byte
		for range 1 << r.IntN(5) {
			patches = binary.LittleEndian.AppendUint32(patches, r.Uint32()&^0xffffff|r.Uint32N([]uint32{600, 1 << 24, 1 << 24}[i%3]))
		}
		f.Add(patches)
	}
}

// onlyDamage fails on an error that does not say that the file is damaged, and
// on any error if it is not.
func onlyDamage(t *testing.T, patches []byte, errs ...error) {
	t.Helper()
	for i, err := range errs {
		if err != nil && (len(patches) < 4 || !errors.Is(err, segment.ErrDamaged)) {
			t.Fatalf("call %d: %v", i, err)
		}
	}
}

func errorOf[T any](_ T, err error) error { return err }

func FuzzTextSegment(f *testing.F) {
	a, err := fts.AnalyzerNamed("")
	if err != nil {
		f.Fatal(err)
	}
	var file bytes.Buffer
	err = fts.Build(f.Context(), &file, a, func(add func(uint64, string) error) (err error) {
		for i := uint64(0); i < 300 && err == nil; i++ {
			err = add(i+i/100, fmt.Sprintf("fog %s deck%d fog", []string{"rains", "hail hail", "", "snowing"}[i*i%7%4], i%9))
		}
		return err
	})
	if err != nil {
		f.Fatal(err)
	}
	addSegmentPatches(f, 600)
	f.Fuzz(func(t *testing.T, patches []byte) {
		ctx := t.Context()
		opened, err := fts.Open(ctx, patchedSegment(t, file.Bytes(), patches))
		if onlyDamage(t, patches, err); err != nil {
			return
		}
		parts := []fts.Part{{Segment: opened, Dead: roaring64.BitmapOf(3, 250)}}
		s, err := fts.NewSearcher(ctx, a, parts)
		if err != nil && len(patches) >= 4 { // it may name another analyzer
			return
		}
		const query = "fog rain hail deck4"
		if web, err := s.Websearch(ctx, `"fog hail hail" or "snow* deck*" -deck4`); err == nil {
			onlyDamage(t, patches, errorOf(web.Match(ctx, nil)), errorOf(web.TopK(ctx, 3, nil)))
		} else {
			onlyDamage(t, patches, err)
		}
		onlyDamage(t, patches, err,
			errorOf(s.TopK(ctx, query, 3, nil)),
			errorOf(s.TopK(ctx, query, 1, roaring64.BitmapOf(4, 200))),
			errorOf(s.Scores(ctx, query, []uint64{301, 0, 150})),
			errorOf(s.Match(ctx, query)),
			errorOf(s.Fuzzy(ctx, "snowng dek", 2)),
			errorOf(s.Phrase(ctx, "fog hail hail")),
			fts.Merge(ctx, io.Discard, a, parts))
	})
}

func FuzzVectorSegment(f *testing.F) {
	space, r := vector.Space{Metric: vector.L2, Dim: 5}, rand.New(rand.NewPCG(2, 2))
	var file bytes.Buffer
	err := vector.Build(f.Context(), &file, space, func(add func(uint64, []float32) error) (err error) {
		v := make([]float32, space.Dim)
		for i := uint64(0); i < 2200 && err == nil; i++ {
			for j := 0; j < len(v) && i%100 != 1; j++ { // some rows repeat the one before
				v[j] = r.Float32()
			}
			err = add(i+i/1000, v)
		}
		return err
	})
	if err != nil {
		f.Fatal(err)
	}
	addSegmentPatches(f, 200)
	filter := roaring64.New()
	filter.AddRange(100, 1900)
	f.Fuzz(func(t *testing.T, patches []byte) {
		ctx := t.Context()
		opened, err := vector.Open(ctx, patchedSegment(t, file.Bytes(), patches))
		if onlyDamage(t, patches, err); err != nil {
			return
		}
		parts := []vector.Part{{Segment: opened, Dead: roaring64.BitmapOf(0, 700)}}
		s, err := vector.NewSearcher(ctx, space, parts)
		if err != nil && len(patches) >= 4 { // it may name another metric
			return
		}
		query := []float32{0.1, 0.9, 0.5, 0.5, 0.3}
		onlyDamage(t, patches, err,
			errorOf(s.Search(ctx, query, 10, vector.Options{})),
			errorOf(s.Search(ctx, query, 10, vector.Options{Beam: 40})),
			errorOf(s.Search(ctx, query, 2, vector.Options{Beam: 20, Filter: filter})),
			errorOf(s.Distances(ctx, query, []uint64{5, 2201, 9999})))
		if len(patches)%64 == 0 { // a merge takes as long as a hundred searches
			onlyDamage(t, patches, vector.Merge(ctx, io.Discard, space, parts))
		}
	})
}

// FuzzAnalyzers holds that any text can be indexed, and is found by its own words.
func FuzzAnalyzers(f *testing.F) {
	names := fts.AnalyzerNames()
	for i := range names {
		f.Add(uint8(i), "L'İzmir's Häuser, 3.14 книги 東京都ｶﾞ الكتاب किताबें ᾼ \u200c e\u0301 \xff _")
	}
	f.Fuzz(func(t *testing.T, which uint8, text string) {
		ctx := t.Context()
		a, err := fts.AnalyzerNamed(names[int(which)%len(names)])
		if err != nil {
			t.Fatal(err)
		}
		terms := a.Terms(text)
		if slices.ContainsFunc(terms, func(term string) bool { return term == "" || !utf8.ValidString(term) }) {
			t.Fatalf("the terms are %q", terms)
		}
		built, err := fts.InMemory(ctx, a, func(add func(uint64, string) error) error { return add(7, text) })
		if err != nil {
			t.Fatal(err)
		}
		s, err := fts.NewSearcher(ctx, a, []fts.Part{{Segment: built}})
		if err != nil {
			t.Fatal(err)
		}
		// A query of stop words alone finds nothing, though some of them are indexed.
		words, err := s.Match(ctx, text)
		if err != nil || words.Contains(7) && len(terms) == 0 {
			t.Fatalf("a search for the text itself, with terms %q, gave %v, %v", terms, words, err)
		}
		if rows, err := s.Phrase(ctx, text); err != nil || words.Contains(7) && !rows.Contains(7) {
			t.Fatalf("the text as a phrase, with terms %q, gave %v, %v", terms, rows, err)
		}
	})
}

// FuzzWebsearch holds that any text is a query, that its answer does not depend on how the
// rows are split among segments, and that a snippet is a stretch of its text.
func FuzzWebsearch(f *testing.F) {
	names := fts.AnalyzerNames()
	for i, query := range []string{
		`"united mills" or millst* -flour`, `-"`, `or or -or "or`, `*-* "a* b*"* --x`, "“東京 タワー”，C++ .NET* is_a* ÿ\u200b*", `-mill`, `l'hôtel* 1,000,`,
	} {
		f.Add(uint8(i), query, "United Mills: a millstone, 東京タワー, C++ in ASP.NET is_a l'hôtel for 1,000")
	}
	f.Fuzz(func(t *testing.T, which uint8, query, text string) {
		ctx := t.Context()
		a, err := fts.AnalyzerNamed(names[int(which)%len(names)])
		if err != nil {
			t.Fatal(err)
		}
		rows := []string{text, query, "", "mills of flour"}
		ranked := func(splits ...[]string) []fts.Hit {
			var parts []fts.Part
			var row uint64
			for _, texts := range splits {
				built, err := fts.InMemory(ctx, a, func(add func(uint64, string) error) (err error) {
					for i := 0; i < len(texts) && err == nil; i, row = i+1, row+1 {
						err = add(row, texts[i])
					}
					return err
				})
				storetest.Must(t, err)
				parts = append(parts, fts.Part{Segment: built})
			}
			s, err := fts.NewSearcher(ctx, a, parts)
			storetest.Must(t, err)
			web, err := s.Websearch(ctx, query)
			storetest.Must(t, err)
			hits, err := web.TopK(ctx, len(rows), nil)
			storetest.Must(t, err)
			return hits
		}
		if whole, split := ranked(rows), ranked(rows[:1], rows[1:]); !slices.Equal(whole, split) {
			t.Fatalf("one segment gives %v, and two give %v", whole, split)
		}
		snippet := a.Highlighter(query).Snippet(text, "", "")
		if !strings.Contains(text, strings.TrimSuffix(strings.TrimPrefix(snippet, "…"), "…")) || utf8.RuneCountInString(snippet) > 202 {
			t.Fatalf("the snippet is %q", snippet)
		}
	})
}
