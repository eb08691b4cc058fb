package compiler_test

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/diag"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/syntax"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

func tools(t *testing.T) *catalog.Catalog {
	t.Helper()
	cat, err := compiler.Schema("", "node Tool { grams: I32  seen: DateTime? }  edge Fits: Tool -> Tool")
	if err != nil {
		t.Fatal(err)
	}
	return cat
}

func compile(t *testing.T, text string) *ir.Query {
	t.Helper()
	q, err := compiler.Query(tools(t), "", text, "")
	if err != nil {
		t.Fatal(err)
	}
	return q
}

func TestByteOrderMarkAndCRLF(t *testing.T) {
	cat, err := compiler.Schema("", "\ufeffnode Tool {\r\n  grams: I32 // g\r\n}\r\n")
	if err != nil || !strings.HasPrefix(cat.Source, "node") {
		t.Fatalf("got %v, %v", cat, err)
	}
	_, err = compiler.Query(cat, "q.gq", "\ufeffquery q() {\r\n  match { $t: Tool }\r\n  return { \"é\", $t.gram }\r\n}\r\n", "")
	want := &diag.Error{
		File: "q.gq", Line: 3, Column: 20, Code: "T6", Message: "Tool has no property gram", Suggestion: "grams",
		Excerpt: "   3 |   return { \"é\", $t.gram }\n     |                    ^^^^",
	}
	if got := new(diag.Error); !errors.As(err, &got) || *got != *want {
		t.Errorf("got %#v, want %#v", err, want)
	}
}

func TestLimits(t *testing.T) {
	nest := func(opening, inner, closing string, n int) string {
		return strings.Repeat(opening, n) + inner + strings.Repeat(closing, n)
	}
	doublings := func(n int) string {
		lets := "let $x0 = $t.grams"
		for i := range n {
			lets += fmt.Sprintf(" let $x%d = $x%d + $x%[2]d", i+1, i)
		}
		return lets
	}
	for _, test := range []struct{ clause, want string }{
		{nest("not { ", "$t.grams = 1", "}", syntax.MaxDepth-1), ""},
		{nest("not { ", "$t.grams = 1", "}", syntax.MaxDepth), "at most 64 levels"},
		{nest("(", "", "", 1<<20), "at most 64 levels"},
		{nest("not ", "true", "", 1<<20), "at most 64 levels"},
		{"1 in " + nest("[", "", "", 1<<20), "at most 64 levels"},
		{nest("max(", "", "", 1<<20), "at most 64 levels"},
		{nest("$t fits $t ", "", "", syntax.MaxClauses-1), ""},
		{nest("$t fits $t ", "", "", syntax.MaxClauses), "at most 1024 clauses"},
		{nest("$t fits $_ ", "", "", ir.MaxVars-1), ""},
		{nest("$t fits $_ ", "", "", ir.MaxVars), "at most 64 can be matched"},
		{"0 = " + nest("1 + ", "1", "", 1<<20), "at most 1024 operands"},
		{"0 = " + nest("- ", "1", "", 1<<20), "at most 64 levels"},
		{"$t " + nest("(", "fits", ")", 1<<10) + " $t", "at most 64 levels"},
		{doublings(10), ""},
		{doublings(60), "stands for more than 4096 terms"},
		{nest("$t.grams = 1 or ", "true", "", 10_000), ""},
		{"$t.grams = \"\xff\"", "not valid UTF-8"},
	} {
		_, err := compiler.Query(tools(t), "", "query q() { match { $t: Tool "+test.clause+" } return { $t } }", "")
		if got := fmt.Sprint(err); (err == nil) != (test.want == "") || !strings.Contains(got, test.want) || len(got) > 600 {
			t.Errorf("%.40s: got %.700s, want %q", test.clause, got, test.want)
		}
	}
}

func TestBindGoValues(t *testing.T) {
	type grams uint16
	q := compile(t, `query q($a: I32, $b: U64, $c: F32, $d: Date, $e: DateTime, $f: [I64], $g: Vector(2), $h: String?, $i: [String], $j: Blob) {
		update Tool set { grams: $b, seen: now() } where grams > $a }`)
	lateEvening := time.Date(1970, 1, 2, 23, 0, 0, 0, time.FixedZone("west", -5*3600))
	before := time.Now().UnixMilli()
	args, err := q.Bind(map[string]any{
		"a": int8(-3), "b": new(grams(7)), "c": float32(0.5), "d": lateEvening, "e": lateEvening,
		"f": []int{1, 2}, "g": [2]float64{1, 2}, "h": (*string)(nil), "i": []string(nil), "j": []byte{1},
	})
	want := []any{
		int64(-3), uint64(7), 0.5, value.Date(1), value.DateTime(52 * 3600 * 1000),
		[]any{int64(1), int64(2)}, []float32{1, 2}, nil, []any{}, value.Blob{Data: []byte{1}},
	}
	if err != nil || !reflect.DeepEqual(args.Values, want) {
		t.Fatalf("got %#v, %v", args.Values, err)
	}
	set := q.Mutation[0].Set
	if got, _ := value.Coerce(args.Value(set[0].Value), q.Mutation[0].Types[0].Column(set[0].Name).Type); got != int64(7) {
		t.Errorf("a U64 assigned to an I32 is %#v", got)
	}
	if got := args.Value(set[1].Value); got != args.Now || int64(args.Now) < before {
		t.Errorf("now() is %v, and the arguments were bound at %v", got, args.Now)
	}
	_, err = q.Bind(map[string]any{"a": struct{}{}})
	if fault := new(ir.ParamError); !errors.As(err, &fault) || fault.Param != "a" {
		t.Errorf("got %v", err)
	}
}

func TestReadsLeavesOutTheVariablesOfNestedPatterns(t *testing.T) {
	q := compile(t, `query q() { match { $a: Tool  $b: Tool  $c: Tool
		not { $c fits $x  count { $x $e:fits $y  $y.grams > $a.grams } > 1 } } return { $a } }`)
	if got := ir.Reads(q.Read.Match.Conditions[0]); got != ir.SetOf(q.Read.Vars[0], q.Read.Vars[2]) {
		t.Errorf("got %b, want $a and $c", got)
	}
	for i, v := range q.Read.Vars {
		if v.Index != i {
			t.Errorf("%s is at %d, with index %d", v, i, v.Index)
		}
	}
}
