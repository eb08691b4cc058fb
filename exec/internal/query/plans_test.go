package query_test

import (
	"encoding/json"
	"flag"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph/exec/internal/query"
)

var update = flag.Bool("update", false, "rewrite the plans in testdata")

// TestPlans compares plans for the workshop with testdata/plans.txt, in which
// blank lines part the cases, and "----" a case's query from its plan.
func TestPlans(t *testing.T) {
	const file = "testdata/plans.txt"
	w := theWorkshop(t)
	text, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	estimate := regexp.MustCompile(`  \(~\d+ rows\)`)
	cases := strings.Split(strings.TrimSpace(strings.ReplaceAll(string(text), "\r\n", "\n")), "\n\n")
	for i, c := range cases {
		body, _, _ := strings.Cut(c, "----")
		plan := w.start(t.Context(), t, body, query.Options{}).Plan()
		cases[i] = body + "----\n" + strings.TrimSpace(estimate.ReplaceAllString(plan.String(), ""))
		if cases[i] != c && !*update {
			t.Errorf("got:\n%s\nwant:\n%s", cases[i], c)
		}
	}
	if *update {
		if err := os.WriteFile(file, []byte(strings.Join(cases, "\n\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

func TestProfile(t *testing.T) {
	w := theWorkshop(t)
	result := w.start(t.Context(), t, `match { $b: Bin { name: "b3" }  $b holds $p  $p.lot < 250 } return { $p.code } order { $p.grams } limit 7`, query.Options{Profile: true})
	if _, err := rowsOf(result); err != nil {
		t.Fatal(err)
	}
	encoded, err := json.Marshal(result.Plan())
	if err != nil {
		t.Fatal(err)
	}
	var decoded struct {
		Steps []struct {
			Operator    string
			Rows        int
			Nanoseconds *int64
		}
	}
	if err := json.Unmarshal(encoded, &decoded); err != nil {
		t.Fatal(err)
	}
	want := map[string]int{"Lookup": 1, "Expand": parts / bins, "Filter": parts / bins / 2, "TopK": 7, "Project": 7}
	for _, step := range decoded.Steps {
		if step.Rows != want[step.Operator] || step.Nanoseconds == nil || *step.Nanoseconds < 0 {
			t.Errorf("step %+v, want %d rows and a time", step, want[step.Operator])
		}
	}
	if len(decoded.Steps) != len(want) || !strings.Contains(result.Plan().String(), "; 100 in ") {
		t.Errorf("got %s\n%s", encoded, result.Plan())
	}
}
