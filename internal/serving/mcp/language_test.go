package mcp

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph/compiler"
)

func TestTheExamplesForModelsCompile(t *testing.T) {
	cat, err := compiler.Schema("", `node Part { name: String @key  kind: String  weight: F64 }
node Maker { name: String @key }
edge MadeBy: Part -> Maker
edge Uses: Part -> Part { count: I32 }`)
	if err != nil {
		t.Fatal(err)
	}
	examples := regexp.MustCompile(`(?ms)^query .*?^}`).FindAllString(queryHelp+"\n"+mutateHelp, -1)
	all, err := compiler.Queries(cat, "", strings.Join(examples, "\n"))
	if err != nil || len(all) < 4 {
		t.Fatalf("%d examples: %v", len(all), err)
	}
	for _, c := range all {
		if c.Err != nil {
			t.Error(c.Err)
		}
	}
}

func TestModelsAreToldOfEveryFunction(t *testing.T) {
	for _, page := range []string{"functions.md", "query-language.md"} {
		text, err := os.ReadFile("../../../docs/" + page)
		if err != nil {
			t.Fatal(err)
		}
		calls := regexp.MustCompile("`([a-z_0-9]+)\\(").FindAllStringSubmatch(string(text), -1)
		if len(calls) < 10 {
			t.Errorf("%s has only %d functions", page, len(calls))
		}
		for _, call := range calls {
			if !regexp.MustCompile(`\b` + call[1] + `\b`).MatchString(queryHelp) {
				t.Errorf("%s has %s, which the query tool does not mention", page, call[1])
			}
		}
	}
}
