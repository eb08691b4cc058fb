package compat

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"testing"

	"github.com/omnigraph-go/omnigraph/internal/cli"
	"github.com/omnigraph-go/omnigraph/internal/storetest"
)

// Each implementation takes up a cluster where the other has left it.
func TestClusterInTurnsWithTheReference(t *testing.T) {
	reference := peer(t, "OMNIGRAPH_REFERENCE")
	t.Setenv("OMNIGRAPH_HOME", t.TempDir())
	type implementation func(args []string) ([]byte, bool)
	var theirs implementation = func(args []string) ([]byte, bool) {
		out, err := exec.CommandContext(t.Context(), reference, args...).Output()
		return out, err == nil
	}
	var ours implementation = func(args []string) ([]byte, bool) {
		var out bytes.Buffer
		code := cli.Run(t.Context(), args, cli.Streams{Out: &out, Err: t.Output()})
		return out.Bytes(), code == 0
	}
	const declared = `version: 1
metadata: {name: works}
providers: {embedding: {fake: {kind: mock, model: small}}}
policies: {floor: {file: floor.yaml, applies_to: [parts]}}
graphs:
  parts: {schema: parts.pg, queries: [parts.gq], embedding_provider: fake}
`
	for _, turns := range [][2]implementation{{ours, theirs}, {theirs, ours}} {
		first, second, dir := turns[0], turns[1], t.TempDir()
		write := func(name, text string) {
			storetest.Must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o666))
		}
		run := func(who implementation, args ...string) (answer map[string]any) {
			t.Helper()
			out, ok := who(slices.Concat([]string{"cluster"}, args, []string{"--json", "--config", dir}))
			if err := json.Unmarshal(out, &answer); !ok || err != nil {
				t.Fatalf("%v: %v\n%s", args, err, out)
			}
			return answer
		}
		agree := func(verb string, fields ...string) {
			t.Helper()
			a, b := run(first, verb), run(second, verb)
			for _, field := range fields {
				if a[field] == nil || !reflect.DeepEqual(a[field], b[field]) {
					t.Errorf("%s of %s:\n%v\n%v", field, verb, a[field], b[field])
				}
			}
		}
		write("cluster.yaml", declared+"  old: {schema: parts.pg}\n")
		write("parts.pg", "node Part { name: String @key }\n")
		write("parts.gq", "query all() { match { $p: Part } return { $p.name } }\n")
		write("floor.yaml", "version: 1\ngroups: {staff: [intake]}\nrules: [{id: r, allow: {actors: {group: staff}, actions: [read]}}]\n")
		agree("validate", "resources", "dependencies", "resource_digests")
		run(first, "import")
		agree("plan", "desired_revision", "changes", "blast_radius")
		run(first, "apply")
		agree("status", "state_observations", "resource_statuses", "observations", "diagnostics")
		if again := run(second, "apply"); again["state_written"] != false || again["converged"] != true {
			t.Errorf("the other's apply: %v", again)
		}

		write("cluster.yaml", declared)
		write("parts.pg", "node Part {\n  name: String @key\n  weight: F64?\n}\n")
		run(first, "approve", "graph.old", "--as", "deploy")
		if out := run(second, "apply"); out["converged"] != true {
			t.Errorf("with the other's approval: %v", out)
		}
		run(first, "refresh")
		if out := run(second, "plan"); len(out["changes"].([]any)) != 0 {
			t.Errorf("after the other's refresh: %v", out)
		}
	}
}
