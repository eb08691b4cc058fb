package api

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

func newLocal(t *testing.T) Local {
	g, err := omnigraph.Init(t.Context(), "", "node Bolt { size: I64 @key }", &omnigraph.Options{Store: objstore.NewMemory()})
	storetest.Must(t, err)
	return Local{Graph: g}
}

func insert(t *testing.T, l Local, branch string, sizes ...int) string {
	var lines strings.Builder
	for _, size := range sizes {
		fmt.Fprintf(&lines, `{"type":"Bolt","data":{"size":%d}}`+"\n", size)
	}
	out, err := l.Load(t.Context(), LoadRequest{Branch: branch, Sources: []omnigraph.Source{{Reader: strings.NewReader(lines.String())}}})
	storetest.Must(t, err)
	return out.Commit
}

func TestErrorOf(t *testing.T) {
	for _, c := range []struct {
		err    error
		status int
		body   string
	}{
		{errors.New("disk"), 500, `{"error":"disk","code":"internal","kind":"internal"}`},
		{fmt.Errorf("x: %w", Errorf(TooLarge, "y")), 413, `{"error":"x: y","code":"bad_request","kind":"too_large"}`},
		{omnigraph.ErrGone, 410, `{"error":"history is gone","code":"not_found","kind":"gone"}`},
		{context.Canceled, 499, `{"error":"context canceled","code":"bad_request","kind":"canceled"}`},
		{&omnigraph.ConflictError{Table: "node:Bolt", Expected: 2, Actual: 3}, 409,
			`{"error":"","code":"conflict","kind":"conflict","manifest_conflict":{"table_key":"node:Bolt","expected":2,"actual":3}}`},
		{errors.Join(&omnigraph.UnsettledError{Commit: "C"}, context.Canceled), 500, `"kind":"unsettled","graph_commit_id":"C"}`},
	} {
		if e := ErrorOf(c.err); e.Status != c.status || !strings.HasSuffix(string(Marshal(e, false)), c.body+"\n") {
			t.Errorf("%v: %d %s", c.err, e.Status, Marshal(e, false))
		}
	}
}

func TestFormatVersionIsWhatIsWritten(t *testing.T) {
	if out, err := newLocal(t).Snapshot(t.Context(), At{}); err != nil || out.FormatVersion != FormatVersion {
		t.Errorf("%+v, %v", out, err)
	}
}

func TestResultIsAReadOutput(t *testing.T) {
	l := newLocal(t)
	commit := insert(t, l, "", 1, 2)
	for _, indent := range []bool{false, true} {
		r, err := l.Query(t.Context(), QueryRequest{Statement: Statement{
			Source: `query rows($n: I64) { match { $b: Bolt } return { $b.size as rows, $n as n } order { $b.size } }`,
			Params: json.RawMessage(`{"n":9007199254740993}`),
		}})
		storetest.Must(t, err)
		var text strings.Builder
		storetest.Must(t, r.WriteJSON(&text, indent))
		want := `{"query_name":"rows","target":{"branch":"main","snapshot":null},"columns":["rows","n"],` +
			`"rows":[{"rows":1,"n":9007199254740993},{"rows":2,"n":9007199254740993}],"row_count":2,"graph_commit_id":"` + commit + `"}`
		if got := strings.Join(strings.Fields(text.String()), ""); got != want {
			t.Errorf("%s\nwant\n%s", got, want)
		}
	}
}

func TestPollGivesEachChangeOnceAtAnyPageSize(t *testing.T) {
	l := newLocal(t)
	insert(t, l, "", 1, 2, 3)
	insert(t, l, "", 4)
	insert(t, l, "", 5, 6)
	for limit := 1; limit <= 7; limit++ {
		var ids []string
		for page := (PollOutput{Cursor: Beginning, More: true}); page.More; {
			var err error
			page, err = l.Poll(t.Context(), PollRequest{Cursor: page.Cursor, Limit: limit})
			if err != nil || len(page.Changes) == 0 || len(page.Changes) > limit {
				t.Fatalf("limit %d: %+v, %v", limit, page, err)
			}
			for _, c := range page.Changes {
				ids = append(ids, c.ID)
			}
		}
		if slices.Sort(ids); strings.Join(ids, "") != "123456" {
			t.Errorf("limit %d: %v", limit, ids)
		}
	}
}

func TestABranchCannotPassForACommit(t *testing.T) {
	l := newLocal(t)
	const unused = "01JC5W3N6H8Q0Z7R4T2V9XKBME"
	commit := insert(t, l, "", 1)
	for name, want := range map[string]At{commit: {Snapshot: commit}, unused: {Branch: unused}} {
		storetest.Must(t, l.Graph.CreateBranch(t.Context(), name, omnigraph.At{}))
		if at, err := l.Resolve(t.Context(), name); at != want || err != nil {
			t.Errorf("%s is %+v, %v", name, at, err)
		}
	}
}

func TestABranchThatMovedOnIsNotDeletedAfterItsMerge(t *testing.T) {
	l := newLocal(t)
	storetest.Must(t, l.Graph.CreateBranch(t.Context(), "trial", omnigraph.At{}))
	insert(t, l, "trial", 1)
	req := MergeRequest{Source: "trial", Conditions: Conditions{IdempotencyKey: "k"}}
	_, err := l.Merge(t.Context(), req)
	storetest.Must(t, err)
	insert(t, l, "trial", 2)
	req.DeleteBranch = true
	out, err := l.Merge(t.Context(), req)
	if list, _ := l.Branches(t.Context()); err != nil || !out.Replayed || *out.BranchDeleted || len(list.Branches) != 2 {
		t.Errorf("%+v, %v, %v", out, err, list)
	}
}
