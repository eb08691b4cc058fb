package server

import (
	"context"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/internal/serving/remote"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
)

func (f *fixture) tag(name, commit string) {
	must(f.graph.CreateTag(f.t.Context(), name, omnigraph.At{Commit: commit}, nil))
}

func TestACommitsNameNeedsReadWhereItLeads(t *testing.T) {
	f := start(t)
	// The drafter may not read main, which had a secret before the fork.
	past := f.load("main", partLine("secret"))
	f.do("owner", "POST ~/mutate", jsonOf("query", `query q() { delete Part where name = "secret" }`, "message", "hide the secret")).want(t, 200)
	f.branch("draft", "main")
	f.load("draft", partLine("pin"))
	own := f.load("draft", partLine("rod"))
	f.do("owner", "POST ~/branches/merge", `{"source":"draft"}`).want(t, 200)
	f.tag("hidden", past)
	f.tag("merged", "main")
	f.tag("mine", own)

	// The last two lead to the drafter's own commit, but by way of main.
	for _, name := range []string{"hidden", past[:22], strings.ToLower(past), "main", "main~2", "draft~3", "mine~3", "main@2100-01-01", "main~99", "main^2", "merged^2"} {
		escaped := url.QueryEscape(name)
		for _, r := range [][2]string{
			{"POST ~/query", jsonOf("query", readParts, "snapshot", name)},
			{"POST ~/export", jsonOf("snapshot", name)},
			{"GET ~/entity?type=Part&id=nut&branch=draft&snapshot=" + escaped},
			{"GET ~/commits?snapshot=" + escaped},
			{"GET ~/commits/" + escaped},
			{"GET ~/commits/" + escaped + "/changes"},
			{"GET ~/diff?to=draft&from=" + escaped},
			{"POST ~/branches", jsonOf("name", "copy", "from", name)},
			{"POST ~/load", jsonOf("data", "", "branch", "copy", "from", name)},
			{"POST ~/tags", jsonOf("name", "copy", "commit", name)},
		} {
			f.do("drafter", r[0], r[1]).want(t, 403)
		}
	}
	f.do("drafter", "GET ~/changes?branch=draft&cursor=hidden", "").want(t, 403)
	f.do("drafter", "DELETE ~/tags/hidden", "").want(t, 403)
	f.do("drafter", "DELETE ~/tags/mine", "").want(t, 403, "branch_delete")
	f.do("viewer", "POST ~/tags", `{"name":"x"}`).want(t, 403)
	f.do("viewer", "DELETE ~/tags/hidden", "").want(t, 403)

	for _, r := range []response{
		f.do("drafter", "POST ~/query", jsonOf("query", readParts, "snapshot", "mine~1")).want(t, 200, "pin"),
		f.do("drafter", "GET ~/changes?branch=draft&cursor=mine~1", "").want(t, 200, "rod"),
		f.do("drafter", "POST ~/tags", `{"name":"also","commit":"draft"}`).want(t, 200, own, `"actor_id":"drafter"`),
		f.do("owner", "DELETE ~/tags/also", "").want(t, 200, own),
		f.do("drafter", "GET ~/tags", "").want(t, 200, `{"tags":[{"name":"mine"`),
		f.do("drafter", "GET ~/commits?branch=draft", "").want(t, 200, own),
	} {
		if strings.Contains(r.text, "secret") || strings.Contains(r.text, "hidden") {
			t.Errorf("%s gave %s", r.Request.URL, r.text)
		}
	}
}

func TestATagThatMovesIsReadAsItWasJudged(t *testing.T) {
	f := start(t)
	f.branch("draft", "main")
	f.tag("t", f.load("draft", partLine("pin")))
	f.load("main", partLine("secret"))
	var reads atomic.Int32
	f.before.Store(new(func(_ context.Context, op storetest.Op) error {
		if op.Kind == storetest.Get && strings.HasSuffix(op.Key, "/tags/t.json") && reads.Add(1) == 2 {
			storetest.Must(t, f.graph.DeleteTag(t.Context(), "t"))
			f.tag("t", "main")
		}
		return nil
	}))
	if r := f.do("drafter", "POST ~/query", jsonOf("query", readParts, "snapshot", "t")).want(t, 200, "pin"); strings.Contains(r.text, "secret") {
		t.Error(r.text)
	}
}

func TestEveryRouteThatWritesTakesAMessage(t *testing.T) {
	f := start(t)
	said := func(line, body string, headers ...string) {
		t.Helper()
		before := must(f.graph.Commit(t.Context(), "main")).ID
		f.do("owner", line, body, headers...).want(t, 200)
		if c := must(f.graph.Commit(t.Context(), "main")); c.ID == before || c.Message != "why" {
			t.Errorf("%s left the head %+v", line, c)
		}
	}
	said("POST ~/mutate", adding("a", "message", "why"))
	said("POST ~/mutate", adding("b", "message", "why", "share_commit", true))
	said("POST ~/queries/add", `{"params":{"name":"c"},"message":"why"}`)
	said("POST ~/load", jsonOf("data", partLine("d"), "message", "why"))
	said("POST ~/load/stream?message=why", partLine("e"))
	said("POST ~/load/files", form(`{"files":[{"name":"a.jsonl"}],"message":"why"}`, partLine("f")), formHeaders...)
	said("POST ~/schema/apply", jsonOf("schema_source", schema+"node Bin { name: String @key }", "message", "why"))
	f.branch("draft", "main")
	f.load("draft", partLine("g"))
	said("POST ~/branches/merge", `{"source":"draft","message":"why"}`)
	a := f.agent("owner")
	a.call("add", `{"params":{"name":"h"},"message":"by a tool"}`, true)
	a.call("branch_list", `{"verbose":true}`, true, `"message":"by a tool"`, `"ahead":0,"behind":2`)
	f.do("owner", "GET ~/changes?cursor=main~1", "").want(t, 200, `"actor_id":"owner","created_at":`, `"message":"by a tool"`)

	must(f.graph.Cleanup(t.Context(), omnigraph.CleanupOptions{Keep: 1}))
	f.do("owner", "GET ~/changes?cursor="+f.first, "").want(t, 410, `"resume_cursor":"`+must(f.graph.Commit(t.Context(), "main")).ID)
	f.do("owner", "GET ~/commits/"+f.first, "").want(t, 200, `"gone":true`)
}

func TestTheClientSendsNoMessageToAServerThatWouldDropIt(t *testing.T) {
	first := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != healthPath {
			t.Errorf("the client sent %s", r.URL)
		}
		_, _ = w.Write(api.Marshal(api.Health{Level: 1}, false))
	}))
	defer first.Close()
	client := must(remote.New(first.URL, "g", ""))
	_, err := client.Mutate(t.Context(), api.MutateRequest{Statement: api.Statement{Source: addPart}, MemoryLimit: 1, Conditions: api.Conditions{Message: "why"}})
	wantKind(t, err, api.Invalid, "does not offer commit messages")
}

func TestBlameShowsNoCommitOfAHiddenBranch(t *testing.T) {
	f := start(t)
	set := func(branch, assignment, message string) {
		f.do("owner", "POST ~/mutate", jsonOf("query", `query q() { update Part set { `+assignment+` } where name = "nut" }`, "branch", branch, "message", message)).want(t, 200)
	}
	set("main", "weight: 1.0", "of main")
	f.branch("draft", "main")
	set("draft", "serial: 7", "of the draft")
	f.do("owner", "POST ~/branches/merge", `{"source":"draft","message":"the merge"}`).want(t, 200)
	// The viewer may read only main, and the drafter only the draft.
	for _, c := range []struct{ actor, branch, holds, lacks string }{
		{"owner", "main", "of the draft", "at_or_before"},
		{"viewer", "main", `"message":"the merge"`, "draft"},
		{"drafter", "draft", "of the draft", "of main"},
	} {
		for _, route := range []string{"blame", "commits"} {
			if r := f.do(c.actor, "GET ~/"+route+"?type=Part&id=nut&branch="+c.branch, "").want(t, 200, c.holds); strings.Contains(r.text, c.lacks) {
				t.Errorf("%s of %s: %s", route, c.actor, r.text)
			}
		}
	}
	f.do("drafter", "GET ~/blame?type=Part&id=nut&branch=draft", "").want(t, 200, `{"property":"weight","commit":null}`)
	a := f.agent("owner")
	a.call("blame", `{"type":"Part","id":"nut"}`, true, "of the draft", "the merge")
	a.call("commit_list", `{"type":"Part","id":"nut","max_commits":2}`, true, "of the draft", "the merge", `"truncated":true`)
}
