package server

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"net/http"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
)

// outcome is an answer, or an error with its status and details, as text.
func outcome(v any, err error) string {
	if err != nil {
		return fmt.Sprint(api.ErrorOf(err).Status, " ", string(api.Marshal(api.ErrorOf(err), false)))
	}
	return string(api.Marshal(v, false))
}

func written(write func(io.Writer) error) (string, error) {
	var text bytes.Buffer
	err := write(&text)
	return fmt.Sprintf("%q", text.Bytes()), err
}

func collect(changes iter.Seq2[api.Change, error]) (all []api.Change, _ error) {
	for change, err := range changes {
		if err != nil {
			return all, err
		}
		all = append(all, change)
	}
	return all, nil
}

func TestTheClientAnswersAsTheGraphDoes(t *testing.T) {
	f, ctx := start(t), t.Context()
	f.branch("a/draft", "main")
	f.load("a/draft", partLine("bolt"))
	f.load("main", `{"type":"Part","data":{"name":"bolt","weight":3,"made":"2024-02-29","tags":["a",null]}}`)
	manyParts(f)
	query := func(s api.Service, req api.QueryRequest) (string, error) {
		result, err := s.Query(ctx, req)
		if err != nil {
			return "", err
		}
		text, err := written(func(w io.Writer) error { return result.WriteJSON(w, false) })
		return result.Schema.String() + text, err
	}
	load := func(s api.Service, csv string) (api.LoadOutput, error) {
		return s.Load(ctx, api.LoadRequest{
			Sources: []omnigraph.Source{{Name: "more.jsonl", Reader: strings.NewReader(partLine("x"))}, {Name: "dir/it's.txt", Type: "Part", Format: omnigraph.CSV, Reader: strings.NewReader(csv)}},
			DryRun:  true, FileOptions: api.FileOptions{Rename: map[string]string{"a=b": "name"}, Delimiter: ";", Null: []string{"-"}},
		})
	}
	transcript := func(s api.Service) (lines []string) {
		add := func(v any, err error) { lines = append(lines, outcome(v, err)) }
		for _, at := range []api.At{{}, {Branch: "a/draft"}, {Snapshot: f.first}, {Branch: "a/draft", Version: 1}, {Branch: "none"}} {
			add(query(s, api.QueryRequest{Statement: api.Statement{Source: readParts}, At: at}))
			add(s.Snapshot(ctx, at))
			add(s.Schema(ctx, at))
			add(s.Commits(ctx, api.CommitListRequest{At: at, Ancestry: true, Limit: 2}))
			add(s.Commits(ctx, api.CommitListRequest{At: at, Type: "Part", ID: "bolt"}))
			add(s.Blame(ctx, api.EntityRequest{At: at, Type: "Part", ID: "bolt"}))
			add(s.Entity(ctx, api.EntityRequest{At: at, Type: "node:Part", ID: "bolt"}))
			add(written(func(w io.Writer) error { return s.Export(ctx, w, api.ExportRequest{At: at}) }))
		}
		for _, statement := range []api.Statement{
			{Source: "query q() { match { $p: Prt } return { $p.name } }", File: "q.gq"},
			{Source: readParts, Params: []byte("{")},
			{Source: `query q($n: I64) { match { $p: Part { serial: $n } } return { $p.name } }`, Params: []byte(`{"n": 9007199254740993}`)},
		} {
			add(query(s, api.QueryRequest{Statement: statement, At: api.At{Snapshot: f.first}}))
			add(s.Mutate(ctx, api.MutateRequest{Statement: statement}))
		}
		add(query(s, api.QueryRequest{Statement: api.Statement{Source: readParts}, Explain: true}))
		add(query(s, api.QueryRequest{Statement: api.Statement{Source: sortedAll}, MemoryLimit: 1 << 10}))
		for _, format := range []string{"csv", "parquet", "xml"} {
			add(written(func(w io.Writer) error {
				return s.Export(ctx, w, api.ExportRequest{Types: []string{"Fits"}, Format: format})
			}))
		}
		for _, r := range [][2]int64{{0, 0}, {3, 2}, {10, 0}, {11, 0}} {
			req := api.BlobRequest{EntityRequest: api.EntityRequest{Type: "Manual", ID: "guide"}, Property: "scan", Offset: r[0], Length: r[1]}
			add(s.StatBlob(ctx, req))
			add(written(func(w io.Writer) error { return s.ReadBlob(ctx, w, req) }))
		}
		add(load(s, "a=b;weight\ny;-\n"))
		add(load(s, "a=b;weight\ny;heavy\n"))
		add(s.Merge(ctx, api.MergeRequest{Source: "a/draft"}))
		add(s.Merge(ctx, api.MergeRequest{Source: "a/draft", Prefer: "theirs", DryRun: true}))
		add(s.Merge(ctx, api.MergeRequest{Source: "a/draft", DryRun: true, Choices: []api.MergeChoice{{Table: "node:Part", ID: "none", Take: "ours"}}}))
		add(s.Merge(ctx, api.MergeRequest{Source: "a/draft", IfSourceCommit: f.first}))
		for _, verb := range []api.PickVerb{api.Revert, api.CherryPick, api.Restore} {
			add(s.Pick(ctx, api.PickRequest{Verb: verb, Commit: "a/draft", DryRun: true}))
			add(s.Pick(ctx, api.PickRequest{Verb: verb, Branch: "a/draft"}))
		}
		add(s.DiffStat(ctx, api.DiffRequest{From: "main", To: "a/draft", MergeBase: true}))
		add(collect(s.Diff(ctx, api.DiffRequest{From: "main", To: "a/draft", MergeBase: true})))
		add(s.CreateBranch(ctx, api.BranchCreateRequest{Name: "b/c", From: f.first}))
		add(s.Branches(ctx))
		add(s.BranchHeads(ctx, api.BranchHeadsRequest{Against: "a/draft~1"}))
		add(s.Commit(ctx, "a/draft@2100-01-01T00:00:00+01:00^1"))
		add(s.CreateTag(ctx, api.TagCreateRequest{Name: "a/b"}))
		add(s.Tags(ctx))
		add(s.DeleteTag(ctx, "none"))
		add(s.DeleteBranch(ctx, "b/c"))
		add(s.DeleteBranch(ctx, "b/c"))
		add(s.ApplySchema(ctx, api.SchemaApplyRequest{Source: "node {", File: "s.pg"}))
		add(s.Commit(ctx, f.first))
		add(s.Commit(ctx, "a/b c"))
		add(collect(s.CommitChanges(ctx, f.first, api.ChangeFilter{Types: []string{"Part", "Fits"}})))
		add(collect(s.Diff(ctx, api.DiffRequest{From: "a/draft", To: "main"})))
		add(collect(s.Diff(ctx, api.DiffRequest{From: "none"})))
		add(s.Poll(ctx, api.PollRequest{Cursor: api.Beginning, Limit: 2}))
		return lines
	}
	local, served := transcript(api.Local{Graph: f.graph, URI: f.graph.URI(), Actor: "owner"}), transcript(f.client("owner"))
	for i := range local {
		if local[i] != served[i] {
			t.Errorf("call %d:\nlocal  %.600s\nserved %.600s", i, local[i], served[i])
		}
	}
}

func TestTheClientRunsStoredQueries(t *testing.T) {
	f, ctx := start(t), t.Context()
	c := f.client("owner")
	add := api.Statement{Name: "add", Params: []byte(`{"name":"pin","serial":"9007199254740995"}`)}
	if out := must(c.Mutate(ctx, api.MutateRequest{Statement: add})); out.Nodes != 1 {
		t.Errorf("%+v", out)
	}
	result := must(c.Query(ctx, api.QueryRequest{Statement: api.Statement{Name: "parts"}}))
	if text := must(written(func(w io.Writer) error { return result.WriteJSON(w, false) })); !strings.Contains(text, "9007199254740995") {
		t.Error(text)
	}
	_, err := c.Query(ctx, api.QueryRequest{Statement: add})
	wantKind(t, err, api.Invalid, "is a mutation")
	if queries, graphs := must(c.Queries(ctx)).Queries, must(c.Graphs(ctx)).Graphs; len(queries) != 2 || queries[0].Description != "Add a part." || graphs[0].ID != "g" {
		t.Errorf("%+v in %+v", queries, graphs)
	}
}

func TestAFileThatFailsLoadsNothing(t *testing.T) {
	f := start(t)
	before, broken := f.heads(), errors.New("the disk failed")
	_, err := f.client("owner").Load(t.Context(), api.LoadRequest{Sources: []omnigraph.Source{
		{Name: "a.jsonl", Reader: io.MultiReader(strings.NewReader(partLine("x")), iotest.ErrReader(broken))},
	}})
	if !errors.Is(err, broken) || !strings.HasPrefix(err.Error(), "read a.jsonl") || f.heads() != before {
		t.Errorf("%v, and %s became %s", err, before, f.heads())
	}
}

func TestAStreamThatFailsSaysSo(t *testing.T) {
	// A handle that has cached nothing, so that the edges, which come last, must be read.
	source := start(t)
	manyParts(source)
	source.load("main", `{"edge":"Fits","from":"bolt","to":"nut"}`)
	origin := must(source.graph.Commit(t.Context(), source.first)).Parent
	cold := must(omnigraph.Open(t.Context(), "", &omnigraph.Options{Store: source.store}))
	f := start(t, withGraph(func(g *Graph) { g.Graph = cold }))
	source.before.Store(new(func(_ context.Context, op storetest.Op) error {
		if strings.HasPrefix(op.Key, "edges/") {
			return storetest.ErrInjected
		}
		return nil
	}))
	c, reason := f.client("owner"), storetest.ErrInjected.Error()

	var rows bytes.Buffer
	wantKind(t, c.Export(t.Context(), &rows, api.ExportRequest{}), api.Internal, reason)
	changes, err := collect(c.Diff(t.Context(), api.DiffRequest{From: origin}))
	wantKind(t, err, api.Internal, reason)
	if rows.Len() < replyChunk || len(changes) < 3000 {
		t.Errorf("only %d bytes and %d changes came first, so the status had not gone", rows.Len(), len(changes))
	}
	// A client that knows nothing of our streams still sees no clean end.
	r := must(http.DefaultClient.Do(f.request("owner", "POST ~/export", nil)))
	defer func() { _ = r.Body.Close() }()
	if text, err := io.ReadAll(r.Body); r.StatusCode != 200 || !errors.Is(err, io.ErrUnexpectedEOF) || api.ErrorAtEnd(text) == nil {
		t.Errorf("%d, and after %d bytes: %v", r.StatusCode, len(text), err)
	}
	f.do("owner", "POST ~/export", `{"type_names":["Fits"]}`).want(t, 500, reason)
}

func TestAQueryThatFailsMidwaySaysSo(t *testing.T) {
	f := start(t)
	manyParts(f)
	// However slow the machine, a long enough limit lets rows come before it ends.
	for limit := int64(100); ; limit *= 2 {
		result, err := f.client("owner").Query(t.Context(), api.QueryRequest{Statement: api.Statement{Source: allTriples}, TimeoutMillis: limit})
		if err == nil {
			for _, err = range result.Batches {
			}
		}
		if wantKind(t, err, api.Timeout, "time limit"); result != nil || t.Failed() {
			break
		}
	}
}
