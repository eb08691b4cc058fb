package server

import (
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
)

const binType = "node Bin { name: String @key }\n"

func TestASchemaReachesABranchOnlyByLeave(t *testing.T) {
	policy, err := ParsePolicy("p.yaml", []byte(rules+`  - id: trials
    allow: {actors: {group: drafters}, actions: [schema_apply], target_branch_scope: unprotected}
`))
	storetest.Must(t, err)
	f := start(t, withGraph(func(g *Graph) { g.Policy = policy }))
	f.branch("draft", "main")
	f.branch("release", "main")
	change := func(branch, source string) string { return jsonOf("branch", branch, "schema_source", source) }

	f.do("drafter", "POST ~/schema/plan", change("main", schema+binType)).want(t, 403)
	f.do("drafter", "POST ~/schema/plan", change("draft", schema+`node Bin @renamed_from("Manual") {}`)).want(t, 200, `"add_type"`, "did you mean @rename_from?")
	f.do("drafter", "POST ~/schema/apply", change("release", schema+binType)).want(t, 403)
	f.do("drafter", "POST ~/schema/apply", change("draft", schema+binType)).want(t, 200, `"applied":true`)
	f.do("drafter", "GET ~/schema?branch=draft", "").want(t, 200, "node Bin")

	// The drafter may merge rows into main, and that is no way to change its schema.
	before := f.heads()
	f.do("drafter", "POST ~/branches/merge", jsonOf("source", "draft", "target", "main")).want(t, 403, "schema_apply")
	if after := f.heads(); after != before {
		t.Errorf("the heads went from %s to %s", before, after)
	}
	f.do("owner", "POST ~/branches/merge", jsonOf("source", "draft", "target", "main")).want(t, 200)
	f.do("owner", "GET ~/schema", "").want(t, 200, "node Bin")

	// A branch may try a schema that the stored queries do not fit. Main may not get it.
	f.do("drafter", "POST ~/schema/apply", change("draft", strings.Replace(schema, "  made: Date?\n", "", 1))).want(t, 200)
	f.do("owner", "POST ~/branches/merge", jsonOf("source", "draft", "target", "main")).want(t, 400, "stored query parts")
	f.do("owner", "POST ~/cherry-pick", jsonOf("commit", "draft")).want(t, 400, "stored query parts")
}

func TestABranchCatchesUpWithAFixedSchema(t *testing.T) {
	f := start(t, withGraph(func(g *Graph) { g.FixedSchema = true }))
	f.branch("draft", "main")
	changed := must(f.graph.ApplySchema(t.Context(), schema+binType, nil))
	f.do("owner", "POST ~/branches/merge", jsonOf("source", "main", "target", "draft")).want(t, 200)
	f.do("owner", "GET ~/schema?branch=draft", "").want(t, 200, "node Bin")
	f.do("owner", "POST ~/revert", jsonOf("commit", changed.Commit)).want(t, 409, "cluster apply")
}

func TestOnlyThoseWhoAskFindSchemaChangesAmongTheOthers(t *testing.T) {
	f := start(t)
	must(f.graph.ApplySchema(t.Context(), schema+binType, nil))
	f.do("owner", "GET ~/changes?cursor=main~1", "").want(t, 200, `"changes":[],"schema_changes":[{"op":"schema"`, "add node Bin")
	f.do("owner", "GET ~/changes?cursor=main~1&schema=true", "").want(t, 200, `"changes":[{"op":"schema"`)
}
