package compiler_test

import (
	"os"
	"regexp"
	"testing"

	"github.com/omnigraph-go/omnigraph/internal/compiler"
)

func examples(t *testing.T, page, language string) (all string) {
	t.Helper()
	text, err := os.ReadFile("../../docs/" + page)
	if err != nil {
		t.Fatal(err)
	}
	for _, block := range regexp.MustCompile("(?s)```"+language+"(.*?)```").FindAllSubmatch(text, -1) {
		all += string(block[1])
	}
	return all
}

func TestTheManualsExamplesCompile(t *testing.T) {
	cat, err := compiler.Schema("", examples(t, "schema-language.md", "pg"))
	if err != nil {
		t.Fatal(err)
	}
	all, err := compiler.Queries(cat, "", examples(t, "query-language.md", "gq"))
	if err != nil || len(all) == 0 {
		t.Fatalf("%d queries: %v", len(all), err)
	}
	for _, c := range all {
		if c.Err != nil {
			t.Error(c.Err)
		}
	}
}
