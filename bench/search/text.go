package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"runtime/pprof"
	"slices"
	"strconv"
	"time"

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

// textEngine is an engine that has indexed the texts.
type textEngine struct {
	buildSeconds float64
	// answer runs n queries of a case from the first on. It returns no rows if it cannot run that case.
	answer func(c, first, n int) (run, error)
	close  func() error
}

type textPeer struct {
	name    string
	quality float64 // the least share of our top scores that its rows must reach
	most    int     // the queries that it gets in a round, since some take milliseconds
	start   func(*textBench, context.Context, string) (textEngine, error)
}

var textPeers = []textPeer{
	{"tantivy", 0.95, math.MaxInt, (*textBench).python},
	{"lancedb", 0.95, 20, (*textBench).python},
	{"bleve", 0.7, 20, (*textBench).bleve}, // its BM25 takes the root of a term's count
}

func benchText(ctx context.Context, r *harness.Run) (err error) {
	peers := slices.DeleteFunc(slices.Clone(textPeers), func(p textPeer) bool { return !r.Wants("text/" + p.name) })
	if len(peers) == 0 && !r.Wants("text/ours") {
		return nil
	}
	b := &textBench{dir: filepath.Join(r.Dir, "text")}
	if b.textInput, err = newTextInput(ctx, harness.Pick(r, 10_000, 1_000_000, 1_000_000), textRounds*harness.Pick(r, 50, 400, 4000)); err != nil {
		return err
	}
	if err := writeJSON(b.dir, b.textInput); err != nil {
		return err
	}
	ours, err := b.ours(ctx)
	if err != nil {
		return err
	}
	report(r, harness.Row{Case: fmt.Sprintf("load and index %d texts", len(b.Texts)), Unit: "s", Ours: ours.buildSeconds})
	for i := 0; len(peers) == 0 && i < len(b.Cases); i++ {
		alone, err := ours.answer(i, 0, len(b.Cases[i].Queries))
		if err != nil {
			return err
		}
		report(r, harness.Row{Case: b.Cases[i].Name, Unit: "ms", Ours: alone.Millis})
	}
	for _, peer := range peers {
		if err := b.compare(ctx, r, ours, peer); err != nil {
			return fmt.Errorf("%s: %w", peer.name, err)
		}
	}
	if err := b.checkBest(ctx); err != nil {
		return err
	}
	return os.RemoveAll(b.dir)
}

// textRounds is how often we and a peer take turns at a case, so that the machine's moods
// fall on both alike. Each round has new queries, since repeating them would favour an
// engine that remembers its words.
const textRounds = 15

// compare reports, for each case, the round that has the median ratio.
func (b *textBench) compare(ctx context.Context, r *harness.Run, ours textEngine, peer textPeer) (err error) {
	theirs, err := peer.start(b, ctx, peer.name)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, theirs.close()) }()
	report(r, harness.Row{Case: "load and index the texts", Unit: "s", Ours: ours.buildSeconds, PeerName: peer.name, Peer: theirs.buildSeconds})
	for i, c := range b.Cases {
		var rounds []harness.Row
		var our, their run
		size := len(c.Queries) / textRounds
		for round := textRounds - 1; round >= 0; round-- { // which leaves the rows of the first queries
			if their, err = theirs.answer(i, round*size, min(size, peer.most)); err != nil || their.Rows == nil {
				break
			}
			if our, err = ours.answer(i, round*size, size); err != nil {
				break
			}
			rounds = append(rounds, harness.Row{Case: c.Name, Unit: "ms", Ours: our.Millis, PeerName: peer.name, Peer: their.Millis})
		}
		if err != nil {
			return err
		}
		if rounds == nil {
			continue
		}
		quality, err := b.quality(ctx, c, our, their)
		if err != nil {
			return err
		}
		if quality < peer.quality || quality > 1+1e-9 {
			return fmt.Errorf("%s: its rows score %.4f of ours", c.Name, quality)
		}
		slices.SortFunc(rounds, func(a, b harness.Row) int { return cmp.Compare(a.Ratio(), b.Ratio()) })
		row := rounds[textRounds/2]
		row.Note = fmt.Sprintf("half the rounds gave %.2f to %.2f; its rows score %.3f of ours", rounds[textRounds/4].Ratio(), rounds[3*textRounds/4].Ratio(), quality)
		if peer.name == "tantivy" {
			row.Target = c.target
		}
		report(r, row)
	}
	return nil
}

// timeQueries runs the queries from first on.
func timeQueries(first, n int, query func(i int) ([]uint64, error)) (result run, err error) {
	result.Rows = make([][]uint64, n)
	began := time.Now()
	for i := 0; i < n && err == nil; i++ {
		result.Rows[i], err = query(first + i)
	}
	result.Millis = harness.Millis(time.Since(began)) / float64(n)
	return result, err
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

// source returns a query that has the conditions of c, more parameters, and then rest.
func (c textCase) source(params, rest string) string {
	conditions := "$c: Comment "
	if c.Filtered {
		params, conditions = params+", $tag: I64", conditions+"$c.tag = $tag "
	}
	if c.All {
		conditions += "websearch($c.body, $q) "
	}
	return "query q($q: String" + params + ") { match { " + conditions + rest + " }"
}

const withScores = "} return { $c.row, bm25($c.body, $q) as score }"

func (c textCase) best() string {
	return c.source("", withScores+" order { score } limit "+strconv.Itoa(topK))
}

// ask runs source for the i-th query of c, and gives each row and its score to yield.
func (b *textBench) ask(ctx context.Context, source string, c *textCase, i int, params map[string]any, yield func(uint64, float64)) error {
	if params["q"] = c.Queries[i]; c.Filtered {
		params["tag"] = i % textTags
	}
	result, err := b.graph.Query(ctx, omnigraph.At{}, omnigraph.Query{Source: source, Params: params}, nil)
	if err != nil {
		return err
	}
	for values, err := range result.Values() {
		if err != nil {
			return err
		}
		yield(uint64(values[0].(int64)), values[1].(float64))
	}
	return nil
}

func (b *textBench) ours(ctx context.Context) (e textEngine, err error) {
	e.answer = func(index, first, n int) (result run, err error) {
		c := &b.Cases[index]
		source, params := c.best(), map[string]any{}
		pprof.Do(ctx, pprof.Labels("case", c.Name), func(context.Context) { // for pprof's -tagfocus
			result, err = timeQueries(first, n, func(i int) ([]uint64, error) {
				rows := make([]uint64, 0, topK)
				err := b.ask(ctx, source, c, i, params, func(row uint64, _ float64) { rows = append(rows, row) })
				return rows, err
			})
		})
		return result, err
	}
	e.buildSeconds, err = b.load(ctx)
	return e, err
}

// checkBest holds the best scores of the first queries to those from scoring every row.
func (b *textBench) checkBest(ctx context.Context) error {
	for _, c := range b.Cases {
		for i, query := range c.Queries[:10] {
			var got, all []float64
			if err := errors.Join(
				b.ask(ctx, c.best(), &c, i, map[string]any{}, func(_ uint64, score float64) { got = append(got, score) }),
				b.ask(ctx, c.source("", "bm25($c.body, $q) > 0 "+withScores), &c, i, map[string]any{}, func(_ uint64, score float64) { all = append(all, score) }),
			); err != nil {
				return err
			}
			slices.Sort(all)
			slices.Reverse(all)
			if all = all[:min(topK, len(all))]; !slices.Equal(got, all) {
				return fmt.Errorf("%s: the best scores are %v, and the search gave %v", query, all, got)
			}
		}
	}
	return nil
}

// quality is the sum of the scores of a peer's rows over that of ours. Peers round
// the lengths of texts and split names in other ways, so their rows differ a little.
func (b *textBench) quality(ctx context.Context, c textCase, ours, theirs run) (float64, error) {
	var sums [2]float64
	source := c.source(", $rows: [I64]", "$c.row in $rows "+withScores)
	for side, result := range []run{ours, theirs} {
		for i := range theirs.Rows {
			among := map[string]any{"rows": append([]uint64{}, result.Rows[i]...)}
			if err := b.ask(ctx, source, &c, i, among, func(_ uint64, score float64) { sums[side] += score }); err != nil {
				return 0, err
			}
		}
	}
	return sums[1] / sums[0], nil
}
