package server

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
)

func TestNoNameGetsRoundAReadRule(t *testing.T) {
	f := start(t)
	// The drafter may not see main, which had a secret before the fork and has one after it.
	past := f.load("main", partLine("secret-before"))
	f.do("owner", "POST ~/mutate", jsonOf("query", `query q() { delete Part where name = "secret-before" }`)).want(t, 200)
	fork := must(f.graph.Snapshot(t.Context(), omnigraph.At{})).Commit().ID
	f.branch("draft", "main")
	f.branch("fresh", "main")
	f.branch("release", "main")
	own := f.load("draft", partLine("bolt"))
	later := f.load("main", partLine("secret-after")+`{"type":"Part","data":{"name":"bolt","tags":["secret-tag"]}}`)
	version := must(f.graph.Commit(t.Context(), past)).Version
	before := f.heads()

	var refused [][2]string
	for _, at := range [][]any{
		{}, {"branch", ""}, {"branch", "main"}, {"branch", "release"}, {"branch", "RELEASE"}, {"snapshot", past}, {"snapshot", later},
		{"version", version}, {"branch", "draft", "version", version}, {"branch", "draft", "snapshot", past},
	} {
		query := "?"
		for i := 0; i < len(at); i += 2 {
			query += fmt.Sprintf("%s=%v&", at[i], at[i+1])
		}
		for _, path := range []string{"snapshot", "schema", "commits"} {
			refused = append(refused, [2]string{"GET ~/" + path + query})
		}
		refused = append(refused,
			[2]string{"GET ~/entity" + query + "type=Part&id=nut"},
			[2]string{"GET ~/blame" + query + "type=Part&id=nut"},
			[2]string{"GET ~/commits" + query + "type=Part&id=nut"},
			[2]string{"GET ~/blob" + query + "type=Manual&id=guide&property=scan"},
			[2]string{"GET ~/blob/stat" + query + "type=Manual&id=guide&property=scan"},
			[2]string{"POST ~/export", jsonOf(at...)})
		if len(at) < 4 || at[2] != "snapshot" {
			refused = append(refused,
				[2]string{"POST ~/queries/parts", jsonOf(at...)},
				[2]string{"POST ~/query", jsonOf(append(at, "query", readParts)...)},
				[2]string{"POST ~/read", jsonOf(append(at, "query_source", readParts)...)})
		}
	}
	for _, ref := range []string{"", "main", past, later} {
		refused = append(refused,
			[2]string{"GET ~/diff?to=draft&from=" + ref},
			[2]string{"GET ~/diff?from=draft&to=" + ref},
			[2]string{"GET ~/diff/stat?from=draft&to=" + ref},
			[2]string{"POST ~/restore", jsonOf("branch", "draft", "commit", cmp.Or(ref, "draft~2"))},
			[2]string{"POST ~/cherry-pick", jsonOf("branch", "draft", "commit", cmp.Or(ref, "draft~1"), "dry_run", true)},
			[2]string{"POST ~/branches", jsonOf("name", "copy", "from", ref)})
	}
	for _, cursor := range []string{"beginning", f.first, past, past + ".0", fork + ".0"} {
		refused = append(refused, [2]string{"GET ~/changes?branch=draft&cursor=" + cursor})
	}
	refused = append(refused,
		[2]string{"GET ~/changes?cursor=now"},
		[2]string{"GET ~/commits/" + past},
		[2]string{"GET ~/commits/" + past + "/changes"},
		[2]string{"GET ~/branches"},
		[2]string{"GET ~/diff?from=fresh&to=draft&merge_base=true"},
		[2]string{"POST ~/cherry-pick", jsonOf("commit", own)},
		[2]string{"POST ~/revert", jsonOf("commit", fork, "branch", "draft")},
		[2]string{"POST ~/branches/merge", `{"source":"draft","choices":[{"table_key":"node:Part","row_id":"bolt","take":"theirs"}]}`},
		[2]string{"POST ~/branches/merge", `{"source":"main","target":"draft"}`},
		[2]string{"POST ~/branches/merge", `{"source":"main","target":"draft","dry_run":true}`},
		[2]string{"POST ~/branches/merge", `{"source":"draft","target":"fresh","delete_branch":true}`},
		[2]string{"POST ~/load", jsonOf("data", "", "branch", "copy", "from", "main")},
		[2]string{"POST ~/load/stream?branch=copy&from=main&dry_run=true", partLine("x")},
		[2]string{"POST ~/queries/add", `{"params":{"name":"x"}}`},
		[2]string{"POST ~/mutate", adding("x", "branch", "")})
	for _, r := range refused {
		f.do("drafter", r[0], r[1]).want(t, 403)
	}
	// No other spelling reaches a protected branch.
	for _, name := range []string{"release/", "/release", "./release", "x/../release", "release%20", "%72elease%2F", "..", "/", "."} {
		if r := f.do("drafter", "GET ~/entity?type=Part&id=nut&branch="+name, ""); r.StatusCode != 404 && r.StatusCode != 400 {
			t.Errorf("branch %s: %d %s", name, r.StatusCode, r.text)
		}
	}
	if after := f.heads(); after != before {
		t.Errorf("%s became %s", before, after)
	}

	for _, r := range []response{
		f.do("drafter", "POST ~/query", jsonOf("query", readParts, "snapshot", own)).want(t, 200, "bolt"),
		f.do("drafter", "POST ~/export", jsonOf("branch", "fresh", "snapshot", fork)).want(t, 200, "bolt"),
		f.do("drafter", "GET ~/changes?branch=draft&cursor="+fork, "").want(t, 200, "bolt"),
		f.do("drafter", "GET ~/commits/"+own+"/changes", "").want(t, 200, "bolt"),
		f.do("drafter", "GET ~/commits?branch=draft&ancestry=true", "").want(t, 200, `[{"graph_commit_id":"`+own),
		f.do("drafter", "POST ~/branches/merge", `{"source":"draft"}`).want(t, 409, "divergent_update", "need read on branch main"),
		f.do("drafter", "POST ~/load", jsonOf("data", partLine("x"), "branch", "draft", "from", "main")).want(t, 200, `"base_branch":"main"`),
		f.do("drafter", "POST ~/branches", jsonOf("name", "copy", "from", own)).want(t, 200),
		f.do("drafter", "POST ~/revert", jsonOf("commit", own, "branch", "copy")).want(t, 200, `"updated":1`),
	} {
		if strings.Contains(r.text, "secret") {
			t.Errorf("%s gave %s", r.Request.URL, r.text)
		}
	}
	f.do("owner", "POST ~/branches/merge", `{"source":"draft"}`).want(t, 409, "secret-tag")
	f.do("viewer", "POST ~/query", jsonOf("query", readParts, "snapshot", past)).want(t, 200, "secret-before")
	if r := f.do("viewer", "GET ~/commits/"+own, "").want(t, 403); strings.Contains(r.text, "draft") {
		t.Errorf("the refusal names the branch: %s", r.text)
	}
}

func TestActorComesFromTheTokenAlone(t *testing.T) {
	f := start(t)
	claims := []string{"X-Actor-Id", "owner", "X-Forwarded-User", "owner"}
	f.do("viewer", "POST ~/mutate?actor_id=owner", adding("x", "actor_id", "owner", "actor", "owner"), claims...).want(t, 403, "viewer")
	f.do("second", "POST ~/mutate", adding("x", "actor_id", "owner"), claims...).want(t, 200, `"actor_id":"second"`)
	if actor := must(f.graph.Snapshot(t.Context(), omnigraph.At{})).Commit().Actor; actor != "second" {
		t.Errorf("the commit is by %q", actor)
	}
	for _, header := range []string{"Bearer", "Bearer ", tokenOf("owner"), "Bearer " + tokenOf("owne"), "Basic " + base64.StdEncoding.EncodeToString([]byte("owner:"+tokenOf("owner")))} {
		f.do("", "GET ~/schema", "", "Authorization", header).want(t, 401)
	}
	f.do("", "GET /graphs/other/schema", "").want(t, 401)
}

func TestStoredQueriesCannotBeProbed(t *testing.T) {
	f := start(t)
	unknown := f.do("owner", "POST ~/queries/none", "").want(t, 404).text
	for _, name := range []string{"none", "parts", "add"} {
		for _, body := range []string{"", jsonOf("snapshot", f.first, "branch", "main"), `{"expect_mutation":true}`} {
			f.do("viewer", "POST ~/queries/"+name, body).want(t, 404, unknown)
		}
	}
}

func TestTokensWithoutAPolicyOnlyRead(t *testing.T) {
	f := start(t, withGraph(func(g *Graph) { g.Policy = nil }), func(c *Config) { c.Policy, c.Unauthenticated = nil, true })
	f.do("", "GET ~/schema", "").want(t, 401)
	f.do("stranger", "POST ~/query", jsonOf("query", readParts)).want(t, 200)
	f.do("owner", "POST ~/mutate", adding("x")).want(t, 403, "no policy")
	f.do("owner", "POST ~/export", "").want(t, 403)
	f.do("owner", "POST ~/queries/parts", "").want(t, 404)
	f.do("owner", "GET /graphs", "").want(t, 403)
}

func TestZeroPolicyAllowsNothing(t *testing.T) {
	start(t, withGraph(func(g *Graph) { g.Policy = &Policy{} })).do("owner", "GET ~/schema", "").want(t, 403)
}

func TestUnauthenticatedServer(t *testing.T) {
	f := start(t, unauthenticated, withGraph(func(g *Graph) { g.FixedSchema = true }))
	f.do("", "POST ~/queries/add", `{"params":{"name":"x"}}`).want(t, 200, `"actor_id":null`)
	f.do("", "POST ~/mutate", adding("y"), "Sec-Fetch-Site", "cross-site").want(t, 403, "another site")
	f.do("", "GET /graphs", "").want(t, 403)
	f.do("", "POST ~/schema/apply", jsonOf("schema_source", schema)).want(t, 409, "cluster apply")
	if r := f.do("", "GET /openapi.json", "").want(t, 200); strings.Contains(r.text, "bearer") {
		t.Error("the document asks for tokens")
	}
}

func TestNewRefuses(t *testing.T) {
	g := start(t).graph
	one, tokens := map[string]Graph{"g": {Graph: g}}, map[string]string{"a": "hush"}
	for want, config := range map[string]Config{
		"no graph":           {Tokens: tokens},
		"no bearer token:":   {Graphs: one},
		"policy but no":      {Graphs: map[string]Graph{"g": {Graph: g, Policy: &Policy{}}}, Unauthenticated: true},
		"not a graph ID":     {Graphs: map[string]Graph{"a/b": {Graph: g}}, Tokens: tokens},
		"graph is nil":       {Graphs: map[string]Graph{"g": {}}, Tokens: tokens},
		"stored query other": {Graphs: map[string]Graph{"g": {Graph: g, Queries: map[string]string{"other": readParts}}}, Tokens: tokens},
		"same token":         {Graphs: one, Tokens: map[string]string{"a": "hush", "b": " hush"}},
		"is blank":           {Graphs: one, Tokens: map[string]string{"a": " "}},
		"blank name":         {Graphs: one, Tokens: map[string]string{"": "hush"}},
		"reserved":           {Graphs: one, Tokens: map[string]string{"omnigraph:recovery": "hush"}},
		"below zero":         {Graphs: one, Tokens: tokens, Limits: Limits{StallTimeout: -1}},
	} {
		if _, err := New(t.Context(), config); !errors.Is(err, omnigraph.ErrInvalid) || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hush") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestRequestsOpenNoFileOrURL(t *testing.T) {
	f := start(t)
	var fetched atomic.Int32
	bait := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { fetched.Add(1) }))
	defer bait.Close()
	file, content := filepath.Join(t.TempDir(), "Part.jsonl"), partLine("from-the-disk")
	storetest.Must(t, os.WriteFile(file, []byte(content), 0o600))

	for _, uri := range []string{bait.URL, "file://" + filepath.ToSlash(file)} {
		f.do("owner", "POST ~/load/stream", jsonOf("type", "Manual", "data", object{"name": "loaded", "scan": uri})).want(t, 200)
		f.do("owner", "POST ~/mutate", jsonOf("query", `query q($b: Blob) { insert Manual { name: "set", scan: $b } }`, "params", object{"b": uri})).want(t, 200)
		for _, id := range []string{"loaded", "set"} {
			f.do("owner", "GET ~/blob?type=Manual&property=scan&id="+id, "").want(t, 400, "held outside")
			f.do("owner", "GET ~/blob/stat?type=Manual&property=scan&id="+id, "").want(t, 200, `"kind":"external"`)
		}
		f.do("owner", "POST ~/load", jsonOf("data", uri)).want(t, 400)
		f.do("owner", "POST ~/load/files", form(jsonOf("files", []object{{"name": uri}}), partLine("sent")), formHeaders...).want(t, 200)
		if r := f.do("owner", "POST ~/query", jsonOf("query", "?", "file", uri)).want(t, 400); strings.Contains(r.text, "from-the-disk") {
			t.Error(r.text)
		}
	}
	all := f.do("owner", "POST ~/export", "").want(t, 200, "sent").text
	if fetched.Load() > 0 || strings.Contains(all, "from-the-disk") || strings.Contains(all, base64.StdEncoding.EncodeToString([]byte(content))) {
		t.Errorf("%d fetches, and the graph holds %s", fetched.Load(), all)
	}
}
