package compat

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/internal/lang/schemair"
)

func TestSchemaFilesEqualTheReferences(t *testing.T) {
	program := peer(t, "OMNIGRAPH_REFERENCE")
	files, err := filepath.Glob("../internal/lang/schemair/testdata/*.pg")
	if err != nil || len(files) == 0 {
		t.Fatalf("no schemas: %v", err)
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			text, err := os.ReadFile(file)
			if err != nil {
				t.Fatal(err)
			}
			cat, err := compiler.Schema(file, string(text))
			if err != nil {
				t.Fatal(err)
			}
			graph := filepath.Join(t.TempDir(), "graph")
			if out, err := exec.CommandContext(t.Context(), program, "init", "--schema", file, graph).CombinedOutput(); err != nil {
				t.Fatalf("%v\n%s", err, out)
			}
			for name, ours := range map[string][]byte{"_schema.ir.json": schemair.JSON(cat), "__schema_state.json": schemair.State(cat)} {
				if theirs, err := os.ReadFile(filepath.Join(graph, name)); err != nil || !bytes.Equal(ours, theirs) {
					t.Errorf("%s: %v\nours:\n%s\ntheirs:\n%s", name, err, ours, theirs)
				}
			}
		})
	}
}
