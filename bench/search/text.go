package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/blevesearch/bleve/v2"

	"github.com/omnigraph-go/omnigraph/bench/internal/harness"
	"github.com/omnigraph-go/omnigraph/index/fts"
)

type textCase struct {
	Name    string   `json:"name"`
	Queries []string `json:"queries"`
}

// textBench is the input, which the Python peers read as JSON, and our index of it.
type textBench struct {
	Texts []string   `json:"texts"`
	Cases []textCase `json:"cases"`

	dir      string
	analyzer *fts.Analyzer
	searcher *fts.Searcher
}

func benchText(ctx context.Context, r *harness.Run) error {
	b := &textBench{dir: filepath.Join(r.Dir, "text")}
	peers := []struct {
		name    string
		target  float64
		quality float64 // the least share of our top scores that its rows must reach
		run     func() (outcome, error)
	}{
		{"tantivy", 1, 0.98, func() (outcome, error) { return python(ctx, "tantivy", b.dir) }},
		{"lancedb", 5, 0.98, func() (outcome, error) { return python(ctx, "lancedb-text", b.dir) }},
		{"bleve", 0, 0.8, b.bleve}, // its BM25 takes the root of a term's count
	}
	if !slices.ContainsFunc([]string{"ours", "tantivy", "lancedb", "bleve"}, func(p string) bool { return r.Wants("text/" + p) }) {
		return nil
	}
	n := harness.Pick(r, 50, 300, 300)
	b.Texts = documents(harness.Pick(r, 10_000, 100_000, 1_000_000))
	b.Cases = []textCase{
		{"1 word", textQueries(n, 1, 20_000)},
		{"2 words", textQueries(n, 2, 20_000)},
		{"5 words", textQueries(n, 5, 20_000)},
		{"3 common words", textQueries(n, 3, 200)},
	}
	if err := writeJSON(b.dir, b); err != nil {
		return err
	}
	ours, err := b.ours(ctx, r)
	if err != nil {
		return err
	}
	if err := b.checkFormula(ctx); err != nil {
		return err
	}
	for _, peer := range peers {
		if !r.Wants("text/" + peer.name) {
			continue
		}
		theirs, err := peer.run()
		if err != nil {
			return err
		}
		report(r, harness.Row{Case: "text build", Unit: "s", Ours: ours.BuildSeconds, PeerName: peer.name, Peer: theirs.BuildSeconds})
		for i, c := range b.Cases {
			quality, err := b.quality(ctx, c, ours.Runs[i], theirs.Runs[i])
			if err != nil {
				return err
			}
			if quality < peer.quality || quality > 1+1e-9 {
				return fmt.Errorf("%s, %s: its rows score %.4f of ours", peer.name, c.Name, quality)
			}
			report(r, harness.Row{Case: "BM25 top-10, " + c.Name, Unit: "ms", Ours: ours.Runs[i].Millis, PeerName: peer.name,
				Peer: theirs.Runs[i].Millis, Target: peer.target, Note: fmt.Sprintf("its rows score %.3f of ours", quality)})
		}
	}
	return os.RemoveAll(b.dir)
}

func writeJSON(dir string, input any) error {
	data, err := json.Marshal(input)
	if err == nil {
		err = os.Mkdir(dir, 0o755)
	}
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(dir, "input.json"), data, 0o644)
}

func (b *textBench) feed(add func(uint64, string) error) error {
	for row, text := range b.Texts {
		if err := add(uint64(row), text); err != nil {
			return err
		}
	}
	return nil
}

func (b *textBench) ours(ctx context.Context, r *harness.Run) (o outcome, err error) {
	if b.analyzer, err = fts.AnalyzerNamed(""); err != nil {
		return o, err
	}
	file, seconds, err := buildFile(ctx, b.dir, func(w io.Writer) error { return fts.Build(ctx, w, b.analyzer, b.feed) })
	if err != nil {
		return o, err
	}
	o.BuildSeconds = seconds
	segment, err := fts.Open(ctx, file)
	if err != nil {
		return o, err
	}
	report(r, harness.Row{Case: fmt.Sprintf("text index of %d documents", len(b.Texts)), Unit: "MB", Ours: float64(file.Size()) / 1e6})
	// Each pass gets a new searcher, so that none starts with its terms looked up.
	fresh := func() (err error) {
		b.searcher, err = fts.NewSearcher(ctx, b.analyzer, []fts.Part{{Segment: segment}})
		return err
	}
	for _, c := range b.Cases {
		result, err := timed(c.Name, len(c.Queries), fresh, func(i int) ([]uint64, error) {
			hits, err := b.searcher.TopK(ctx, c.Queries[i], topK, nil)
			rows := make([]uint64, min(topK, len(hits)))
			for i := range rows {
				rows[i] = hits[i].Row
			}
			return rows, err
		})
		if err != nil {
			return o, err
		}
		o.Runs = append(o.Runs, result)
		report(r, harness.Row{Case: "BM25 top-10, " + c.Name, Unit: "ms", Ours: result.Millis})
	}
	return o, nil
}

// checkFormula holds the first queries of each case to BM25 over every document.
func (b *textBench) checkFormula(ctx context.Context) error {
	stems := strings.NewReplacer("rks", "rk", "rking", "rk", ".", "")
	var queries []string
	counts := map[string]map[int]float64{}
	for _, c := range b.Cases {
		for _, query := range c.Queries[:5] {
			queries = append(queries, query)
			for term := range strings.FieldsSeq(query) {
				counts[term] = map[int]float64{}
			}
		}
	}
	n, lengths, total := float64(len(b.Texts)), make([]float64, len(b.Texts)), 0.0
	for row, text := range b.Texts {
		for term := range strings.FieldsSeq(stems.Replace(text)) {
			if lengths[row], total = lengths[row]+1, total+1; counts[term] != nil {
				counts[term][row]++
			}
		}
	}
	for _, query := range queries {
		scores := make([]float64, len(b.Texts))
		for term := range strings.FieldsSeq(query) {
			df := float64(len(counts[term]))
			for row, tf := range counts[term] {
				scores[row] += math.Log(1+(n-df+0.5)/(df+0.5)) * 2.2 * tf / (tf + 1.2*(0.25+0.75*lengths[row]*n/total))
			}
		}
		hits, err := b.searcher.TopK(ctx, query, topK, nil)
		if err != nil {
			return err
		}
		ranked := slices.Sorted(slices.Values(scores))
		for i := range topK {
			want := ranked[len(ranked)-1-i]
			if want > 0 && (i >= len(hits) || math.Abs(hits[i].Score-want) > 1e-9 || math.Abs(scores[hits[i].Row]-want) > 1e-9) {
				return fmt.Errorf("%q: the formula puts %v in place %d of %v", query, want, i+1, hits)
			}
		}
	}
	return nil
}

// quality is the sum of the scores of a peer's rows over that of ours. Peers
// round the lengths of documents, so their rows differ a little.
func (b *textBench) quality(ctx context.Context, c textCase, ours, theirs run) (float64, error) {
	var sums [2]float64
	for side, result := range []run{ours, theirs} {
		for i, rows := range result.Rows {
			scores, err := b.searcher.Scores(ctx, c.Queries[i], rows)
			if err != nil {
				return 0, err
			}
			for _, score := range scores {
				sums[side] += score
			}
		}
	}
	return sums[1] / sums[0], nil
}

func (b *textBench) bleve() (o outcome, err error) {
	began := time.Now()
	mapping := bleve.NewIndexMapping()
	mapping.DefaultAnalyzer, mapping.ScoringModel = "en", "bm25"
	field := bleve.NewTextFieldMapping()
	field.Store, field.IncludeInAll, field.DocValues = false, false, false
	mapping.DefaultMapping.AddFieldMappingsAt("body", field)
	index, err := bleve.New(filepath.Join(b.dir, "bleve"), mapping)
	if err != nil {
		return o, err
	}
	defer index.Close()
	batch := index.NewBatch()
	for row, text := range b.Texts {
		if err = batch.Index(strconv.Itoa(row), map[string]any{"body": text}); err == nil && (batch.Size() == 10_000 || row == len(b.Texts)-1) {
			err = index.Batch(batch)
			batch.Reset()
		}
		if err != nil {
			return o, err
		}
	}
	o.BuildSeconds = time.Since(began).Seconds()
	for _, c := range b.Cases {
		result, err := timed(c.Name, len(c.Queries), noSetUp, func(i int) (rows []uint64, err error) {
			query := bleve.NewMatchQuery(c.Queries[i])
			query.SetField("body")
			answer, err := index.Search(bleve.NewSearchRequestOptions(query, topK, 0, false))
			for j := 0; err == nil && j < len(answer.Hits); j++ {
				var row uint64
				row, err = strconv.ParseUint(answer.Hits[j].ID, 10, 64)
				rows = append(rows, row)
			}
			return rows, err
		})
		if err != nil {
			return o, err
		}
		o.Runs = append(o.Runs, result)
	}
	return o, nil
}
