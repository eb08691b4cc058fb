// Command reference measures us beside Omnigraph 0.8.0, the binary that
// OMNIGRAPH_REFERENCE names, and does nothing without it.
//
// Both sides run the same commands, a process for each, on graphs that they
// load themselves from one file, so every time includes starting and opening.
// We sync what we write, and on a local disk the reference does not. The parts
// for -only are start, query, commit, merge and s3.
package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/omnigraph-go/omnigraph/bench/internal/harness"
)

const schema = `
node Page { name: String @key  score: I32 }
edge Links: Page -> Page
`

const (
	linksPerPage = 10
	changedRows  = 100
	insert       = `query q($name: String) { insert Page { name: $name, score: 1 } }`
	fromPage     = `query q() { match { $a: Page { name: "p7" }  `
)

var queries = [][2]string{
	{"key look-up", fromPage + `} return { $a.score } }`},
	{"1 hop", fromPage + `$a links $b } return { $b.name } order { $b.name } }`},
	{"within 3 hops", fromPage + `$a links{1,3} $b } return { count($b) as n } }`},
	{"ten most linked", `query q() { match { $a: Page  $a links $b } return { $b.name as name, count($a) as n } order { n desc, name } limit 10 }`},
}

func main() { harness.Main("reference", suite) }

// side is one implementation and its graph.
type side struct{ binary, graph string }

func (s side) run(ctx context.Context, args ...string) (harness.Process, error) {
	return harness.Exec(ctx, s.binary, append(args, "--store", s.graph)...)
}

// pair is our side and then the reference's.
type pair struct {
	*harness.Run
	sides [2]side
}

func suite(ctx context.Context, r *harness.Run) error {
	if r.Binary == "" || r.Reference == "" {
		fmt.Println("reference: skipped, as OMNIGRAPH_BINARY or OMNIGRAPH_REFERENCE is not set")
		return nil
	}
	p, err := newPair(ctx, r, r.Dir, harness.Pick(r, 5_000, 50_000, 200_000))
	for _, part := range []struct {
		name string
		run  func(context.Context) error
	}{{"start", p.start}, {"query", p.query}, {"commit", p.commit}, {"merge", p.merge}, {"s3", p.s3}} {
		if err == nil && r.Wants(part.name) {
			err = part.run(ctx)
		}
	}
	return err
}

// newPair makes both graphs below root, with so many pages. It has no parallel edges.
func newPair(ctx context.Context, r *harness.Run, root string, pages int) (pair, error) {
	p := pair{r, [2]side{{r.Binary, root + "/ours.omni"}, {r.Reference, root + "/theirs.omni"}}}
	data, random := pageLines(0, pages, 0), rand.New(rand.NewPCG(1, 0))
	for from := range pages {
		for targets := []int{from}; len(targets) <= linksPerPage; {
			if to := int(float64(pages) * math.Pow(random.Float64(), 3)); !slices.Contains(targets, to) {
				targets, data = append(targets, to), fmt.Appendf(data, `{"edge":"Links","from":"p%d","to":"p%d"}`+"\n", from, to)
			}
		}
	}
	file := filepath.Join(r.Dir, "schema.pg")
	err := os.WriteFile(file, []byte(schema), 0o644)
	for _, s := range p.sides {
		if err == nil {
			_, err = harness.Exec(ctx, s.binary, "init", "--schema", file, s.graph)
		}
		if err == nil {
			err = p.load(ctx, s, "main", "append", data)
		}
		if err == nil {
			_, err = s.run(ctx, "optimize") // which is when the reference builds any index it lacks
		}
	}
	return p, err
}

func pageLines(first, n, bonus int) (lines []byte) {
	for i := first; i < first+n; i++ {
		lines = fmt.Appendf(lines, `{"type":"Page","data":{"name":"p%d","score":%d}}`+"\n", i, i%100+bonus)
	}
	return lines
}

func (p pair) load(ctx context.Context, s side, branch, mode string, data []byte) error {
	file := filepath.Join(p.Dir, "data.jsonl")
	if err := os.WriteFile(file, data, 0o644); err != nil {
		return err
	}
	_, err := s.run(ctx, "load", "--data", file, "--mode", mode, "--branch", branch)
	return err
}

// compare reports the median of the processes that step returns, taking turns between the sides.
func (p pair) compare(name string, rounds int, step func(s side, round int) (harness.Process, error)) error {
	var times [2][]time.Duration
	var peak [2]int64
	for round := range rounds {
		for i, s := range p.sides {
			process, err := step(s, round)
			if err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
			times[i], peak[i] = append(times[i], process.Elapsed), max(peak[i], process.PeakMemory)
		}
	}
	median := func(i int) float64 { return harness.Millis(slices.Sorted(slices.Values(times[i]))[rounds/2]) }
	p.Report(harness.Row{Case: name, Unit: "ms", Ours: median(0), PeerName: "0.8.0", Peer: median(1), Note: fmt.Sprintf("at most %d and %d MB", peak[0]/1e6, peak[1]/1e6)})
	return nil
}

func ask(ctx context.Context, s side, query string) (harness.Process, error) {
	return s.run(ctx, "query", "-e", query, "--format", "csv")
}

// agree checks that both sides give one answer to a query, and that it has a row.
func (p pair) agree(ctx context.Context, query string) error {
	ours, err := ask(ctx, p.sides[0], query)
	theirs, theirErr := ask(ctx, p.sides[1], query)
	if err = errors.Join(err, theirErr); err == nil && (!bytes.Equal(ours.Stdout, theirs.Stdout) || len(strings.Fields(string(ours.Stdout))) < 2) {
		err = fmt.Errorf("to %s we answer\n%sand the reference\n%s", query, ours.Stdout, theirs.Stdout)
	}
	return err
}

const totals = `query q() { match { $a: Page } return { count($a) as n, min($a.name) as first, max($a.score) as most } }`

func (p pair) start(ctx context.Context) error {
	return errors.Join(
		p.compare("start and print the version", 21, func(s side, _ int) (harness.Process, error) { return harness.Exec(ctx, s.binary, "version") }),
		p.compare("start and open a graph", 21, func(s side, _ int) (harness.Process, error) { return s.run(ctx, "snapshot") }))
}

func (p pair) query(ctx context.Context) error {
	for _, q := range queries {
		if err := p.agree(ctx, q[1]); err != nil {
			return err
		}
		if err := p.compare("query: "+q[0], 7, func(s side, _ int) (harness.Process, error) { return ask(ctx, s, q[1]) }); err != nil {
			return err
		}
	}
	return nil
}

func (p pair) commit(ctx context.Context) error { return p.commits(ctx, "commit one row, on disk", 15) }

func (p pair) commits(ctx context.Context, name string, rounds int) error {
	err := p.compare(name, rounds, func(s side, round int) (harness.Process, error) {
		return s.run(ctx, "mutate", "-e", insert, "--params", fmt.Sprintf(`{"name":"new%d"}`, round))
	})
	if err != nil {
		return err
	}
	return p.agree(ctx, totals)
}

// merge times a three-way merge in which each side has changed its own rows.
func (p pair) merge(ctx context.Context) error {
	err := p.compare(fmt.Sprintf("merge %d changed rows", changedRows), 5, func(s side, round int) (harness.Process, error) {
		branch, first := fmt.Sprint("round", round), 2*round*changedRows
		_, err := s.run(ctx, "branch", "create", branch)
		err = errors.Join(err,
			p.load(ctx, s, branch, "merge", pageLines(first, changedRows, 1000)),
			p.load(ctx, s, "main", "merge", pageLines(first+changedRows, changedRows, 1)))
		if err != nil {
			return harness.Process{}, err
		}
		return s.run(ctx, "branch", "merge", branch, "--into", "main")
	})
	if err != nil {
		return err
	}
	return p.agree(ctx, `query q() { match { $a: Page  $a.score >= 100 } return { $a.name, $a.score } order { $a.name } }`)
}
