package compat

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/test/querytest"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
)

// TestRandomQueriesAgreeWithReference loads one random graph into both
// implementations and holds both to the naive evaluator, which knows which
// differences, in order or under a bare limit, the language allows.
func TestRandomQueriesAgreeWithReference(t *testing.T) {
	reference := peer(t, "OMNIGRAPH_REFERENCE")
	worlds := storetest.Rounds[uint64](3, 50)
	for seed := range worlds {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			w, err := querytest.New(seed, querytest.Reference)
			if err != nil {
				t.Fatal(err)
			}
			w.Fill()
			pair := newQueryPair(t, reference, w)
			for range 25 {
				q := w.Query()
				args := q.Arguments()
				want, ok := w.Answer(q, args)
				if !ok {
					continue
				}
				source, params := q.Source(), args.Params()
				for name, ask := range map[string]func(string, map[string]any, querytest.Answer) ([][]any, error){"ours": pair.ours, "the reference": pair.theirs} {
					err := want.Check(ask(source, params, want))
					if err != nil {
						t.Errorf("%s: %v\n%s%v", name, err, source, params)
					}
				}
			}
		})
	}
}

// queryPair is one graph, loaded by each implementation.
type queryPair struct {
	t                *testing.T
	graph            *omnigraph.Graph
	reference, store string
}

func newQueryPair(t *testing.T, reference string, w *querytest.World) *queryPair {
	dir := t.TempDir()
	p := &queryPair{t: t, reference: reference, store: filepath.Join(dir, "theirs")}
	schema, data := filepath.Join(dir, "schema.pg"), filepath.Join(dir, "data.jsonl")
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatalf("%v\n%s", err, w.Schema)
		}
	}
	must(os.WriteFile(schema, []byte(w.Schema), 0o644))
	must(os.WriteFile(data, w.JSONL(), 0o644))
	_, err := p.call("init", "--schema", schema, p.store)
	must(err)
	_, err = p.call("load", "--data", data, "--mode", "append", p.store)
	must(err)
	_, err = p.call("optimize", p.store) // it searches only indexed text
	must(err)
	p.graph, err = omnigraph.Init(t.Context(), filepath.Join(dir, "ours"), w.Schema, nil)
	must(err)
	_, err = p.graph.Load(t.Context(), []omnigraph.Source{{Reader: bytes.NewReader(w.JSONL()), Name: data}}, nil)
	must(err)
	return p
}

func (p *queryPair) call(args ...string) ([]byte, error) {
	cmd := exec.CommandContext(p.t.Context(), p.reference, args...)
	cmd.Env = append(os.Environ(), "RUST_BACKTRACE=0", "NO_COLOR=1")
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w\n%s", args[0], err, &stderr)
	}
	return out, nil
}

func (p *queryPair) ours(source string, params map[string]any, _ querytest.Answer) (rows [][]any, err error) {
	result, err := p.graph.Query(p.t.Context(), omnigraph.At{}, omnigraph.Query{Source: source, Params: params}, nil)
	if err != nil {
		return nil, err
	}
	for batch, err := range result.Batches() {
		if err != nil {
			return nil, err
		}
		for i := range int(batch.NumRows()) {
			row := make([]any, batch.NumCols())
			for j := range row {
				row[j] = column.Value(batch.Column(j), i)
			}
			rows = append(rows, row)
		}
	}
	return rows, nil
}

func (p *queryPair) theirs(source string, params map[string]any, want querytest.Answer) (rows [][]any, err error) {
	encoded, err := json.Marshal(params)
	if err != nil {
		return nil, err
	}
	out, err := p.call("query", "--store", p.store, "-e", source, "--params", string(encoded), "--json")
	if err != nil {
		return nil, err
	}
	var answer struct{ Rows []map[string]any }
	decoder := json.NewDecoder(bytes.NewReader(out))
	decoder.UseNumber()
	if err := decoder.Decode(&answer); err != nil {
		return nil, err
	}
	for _, cells := range answer.Rows {
		rows = append(rows, want.FromJSON(cells))
	}
	return rows, nil
}
