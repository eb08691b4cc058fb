package schemair

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph/compiler"
)

// Each schema in testdata opens with the hash that Omnigraph 0.8.0 gives it.
func TestHashIsThatOfTheReference(t *testing.T) {
	files, err := filepath.Glob("testdata/*.pg")
	if err != nil || len(files) == 0 {
		t.Fatalf("no schemas: %v", err)
	}
	for _, file := range files {
		raw, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		text := strings.ReplaceAll(string(raw), "\r\n", "\n")
		cat, err := compiler.Schema(file, text)
		if err != nil {
			t.Fatal(err)
		}
		hash := strings.Fields(text)[1]
		want := "{\n  \"format_version\": 1,\n  \"schema_ir_hash\": \"" + hash + "\",\n  \"schema_identity_version\": 1\n}"
		if got := string(State(cat)); got != want {
			t.Errorf("%s: got %s, want %s, of %s", file, got, hash, JSON(cat))
		}
	}
}
