package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/blevesearch/bleve/v2"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/bench/internal/harness"
)

const textSchema = `node Comment { row: I64 @key  tag: I64 @index  body: String @index }`

// textBench is the input and our graph of it.
type textBench struct {
	textInput
	dir   string
	graph *omnigraph.Graph
}

func benchText(ctx context.Context, r *harness.Run) (err error) {
	b := &textBench{dir: filepath.Join(r.Dir, "text")}
	python := func(peer string) func() (outcome, error) {
		return func() (o outcome, err error) {
			_, err = harness.Python(ctx, &o, "search/text_peers.py", peer, b.dir)
			return o, err
		}
	}
	peers := []struct {
		name    string
		quality float64 // the least share of our top scores that its rows must reach
		run     func() (outcome, error)
	}{
		{"tantivy", 0.95, python("tantivy")},
		{"lancedb", 0.95, python("lancedb")},
		{"bleve", 0.7, b.bleve}, // its BM25 takes the root of a term's count
	}
	if !slices.ContainsFunc([]string{"ours", "tantivy", "lancedb", "bleve"}, func(p string) bool { return r.Wants("text/" + p) }) {
		return nil
	}
	if b.textInput, err = newTextInput(ctx, harness.Pick(r, 10_000, 1_000_000, 1_000_000), harness.Pick(r, 100, 1000, 5000)); err != nil {
		return err
	}
	if err := writeJSON(b.dir, b.textInput); err != nil {
		return err
	}
	ours, err := b.ours(ctx, r)
	if err != nil {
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
		report(r, harness.Row{Case: "load and index the texts", Unit: "s", Ours: ours.BuildSeconds, PeerName: peer.name, Peer: theirs.BuildSeconds})
		for _, their := range theirs.Runs {
			i := slices.IndexFunc(b.Cases, func(c textCase) bool { return c.Name == their.Case })
			quality, err := b.quality(ctx, b.Cases[i], ours.Runs[i], their)
			if err != nil {
				return err
			}
			if quality < peer.quality || quality > 1+1e-9 {
				return fmt.Errorf("%s, %s: its rows score %.4f of ours", peer.name, their.Case, quality)
			}
			row := harness.Row{Case: their.Case, Unit: "ms", Ours: ours.Runs[i].Millis, PeerName: peer.name, Peer: their.Millis}
			if row.Note = fmt.Sprintf("its rows score %.3f of ours", quality); peer.name == "tantivy" {
				row.Target = b.Cases[i].target
			}
			report(r, row)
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

// load leaves a new handle, so that no query gains from what the load cached.
func (b *textBench) load(ctx context.Context) (seconds float64, err error) {
	var lines bytes.Buffer
	for row, text := range b.Texts {
		line := map[string]any{"type": "Comment", "data": map[string]any{"row": row, "tag": row % textTags, "body": text}}
		if err := json.NewEncoder(&lines).Encode(line); err != nil {
			return 0, err
		}
	}
	dir, began := filepath.Join(b.dir, "graph"), time.Now()
	g, err := omnigraph.Init(ctx, dir, textSchema, nil)
	if err == nil {
		_, err = g.Load(ctx, []omnigraph.Source{{Reader: &lines, Name: "comments.jsonl"}}, nil)
	}
	if seconds = time.Since(began).Seconds(); err == nil {
		b.graph, err = omnigraph.Open(ctx, dir, nil)
	}
	return seconds, err
}

// source returns a query that has the conditions of c, and then rest.
func (c textCase) source(rest string) string {
	source := "query q($q: String, $tag: I64, $rows: [I64]?) { match { $c: Comment "
	if c.Filtered {
		source += "$c.tag = $tag "
	}
	if c.All {
		source += "websearch($c.body, $q) "
	}
	return source + rest + " }"
}

// ask runs a query that returns rows and their scores, for the i-th query of c.
func (b *textBench) ask(ctx context.Context, source string, c textCase, i int, among []uint64) (rows []uint64, scores []float64, err error) {
	params := map[string]any{"q": c.Queries[i], "tag": i % textTags}
	if among != nil {
		params["rows"] = among
	}
	result, err := b.graph.Query(ctx, omnigraph.At{}, omnigraph.Query{Source: source, Params: params}, nil)
	if err != nil {
		return nil, nil, err
	}
	rows, scores = make([]uint64, 0, topK), make([]float64, 0, topK)
	for values, err := range result.Values() {
		if err != nil {
			return nil, nil, err
		}
		rows, scores = append(rows, uint64(values[0].(int64))), append(scores, values[1].(float64))
	}
	return rows, scores, nil
}

const withScores = "} return { $c.row, bm25($c.body, $q) as score }"

func (b *textBench) ours(ctx context.Context, r *harness.Run) (o outcome, err error) {
	if o.BuildSeconds, err = b.load(ctx); err != nil {
		return o, err
	}
	report(r, harness.Row{Case: fmt.Sprintf("load and index %d texts", len(b.Texts)), Unit: "s", Ours: o.BuildSeconds})
	for _, c := range b.Cases {
		best := c.source(withScores + " order { score } limit " + strconv.Itoa(topK))
		result, err := timed(c.Name, len(c.Queries), noSetUp, func(i int) ([]uint64, error) {
			rows, _, err := b.ask(ctx, best, c, i, nil)
			return rows, err
		})
		for i := 0; i < 10 && err == nil; i++ {
			err = b.checkBest(ctx, best, c, i)
		}
		if err != nil {
			return o, err
		}
		o.Runs = append(o.Runs, result)
		report(r, harness.Row{Case: c.Name, Unit: "ms", Ours: result.Millis})
	}
	return o, nil
}

// checkBest holds the best scores of a query to those from scoring every row.
func (b *textBench) checkBest(ctx context.Context, best string, c textCase, i int) error {
	_, got, err := b.ask(ctx, best, c, i, nil)
	if err != nil {
		return err
	}
	_, all, err := b.ask(ctx, c.source("bm25($c.body, $q) > 0 "+withScores), c, i, nil)
	slices.Sort(all)
	slices.Reverse(all)
	if all = all[:min(topK, len(all))]; err == nil && !slices.Equal(got, all) {
		err = fmt.Errorf("%s: the best scores are %v, and the search gave %v", c.Queries[i], all, got)
	}
	return err
}

// quality is the sum of the scores of a peer's rows over that of ours. Peers round
// the lengths of texts and split names in other ways, so their rows differ a little.
func (b *textBench) quality(ctx context.Context, c textCase, ours, theirs run) (float64, error) {
	var sums [2]float64
	source := c.source("$c.row in $rows " + withScores)
	for side, result := range []run{ours, theirs} {
		for i := range min(len(theirs.Rows), 200) {
			_, scores, err := b.ask(ctx, source, c, i, append([]uint64{math.MaxInt64}, result.Rows[i]...))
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

// bleve takes milliseconds a query, so it gets only the first of the plain ones. Its
// English analyzer has our stop words.
func (b *textBench) bleve() (o outcome, err error) {
	began := time.Now()
	mapping := bleve.NewIndexMapping()
	mapping.DefaultAnalyzer, mapping.ScoringModel = "en", "bm25"
	field := bleve.NewTextFieldMapping()
	field.IncludeInAll, field.DocValues = false, false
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
		if c.All || c.Filtered {
			continue
		}
		result, err := timed(c.Name, min(len(c.Queries), 100), noSetUp, func(i int) (rows []uint64, err error) {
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
