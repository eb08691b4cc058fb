package compat

import (
	"encoding/json"
	"errors"
	"path/filepath"
	"reflect"
	"slices"
	"testing"
)

// Each implementation takes up a cluster where the other has left it.
func TestClusterInTurnsWithTheReference(t *testing.T) {
	reference := referenceProgram(t)
	const declared = `version: 1
metadata: {name: works}
providers: {embedding: {fake: {kind: mock, model: small}}}
policies: {floor: {file: floor.yaml, applies_to: [parts]}}
graphs:
  parts: {schema: parts.pg, queries: [parts.gq], embedding_provider: fake}
`
	for _, turns := range [][2]program{{ourProgram, reference}, {reference, ourProgram}} {
		first, second, dir := turns[0], turns[1], t.TempDir()
		write := func(name, text string) { writeFile(t, filepath.Join(dir, name), text) }
		run := func(who program, args ...string) (answer map[string]any) {
			t.Helper()
			out, err := who.call(t.Context(), slices.Concat([]string{"cluster"}, args, []string{"--json", "--config", dir}))
			if err = errors.Join(err, json.Unmarshal([]byte(out), &answer)); err != nil {
				t.Fatalf("%s ran %v: %v", who.name, args, err)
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
