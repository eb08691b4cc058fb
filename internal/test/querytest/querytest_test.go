package querytest

import (
	"go/build"
	"maps"
	"slices"
	"strings"
	"testing"
)

// allForms lists the operators, functions, clauses and noted forms of a query.
func (q *Query) allForms() map[string]bool {
	forms := maps.Clone(q.forms)
	q.visit(visitor{
		output: func(*output) {},
		block: func(b *block) {
			for _, c := range b.clauses {
				forms[c.form], forms[c.search] = true, true
			}
		},
		expr: func(e *expr) {
			if e.block != nil {
				forms[e.op+" { }"] = true
			} else {
				forms[e.op] = true
			}
		},
	})
	return forms
}

const everyForm = `
	+, -, *, /, %, div, negate, abs, floor, ceil, round, sqrt, power, ln, exp
	=, !=, <, <=, >, >=, in, not in, is null, is not null, not, and, or, comparison of nodes or edges, guarded division
	null, if, coalesce, cast, cast from text, parameter, alias in a column
	concat, lower, upper, trim, length, substring, replace, split, contains, starts_with, ends_with, matches, json
	year, month, day, hour, minute, second, date_trunc, date_add, date_diff
	list, size, item, range, property of each, properties, $x.*
	count, count(*), sum, avg, exact_sum, min, max, stddev, percentile, collect, collect with order, distinct aggregate
	expression of aggregates, aggregate as a sort key
	exists { }, block { }, count { }, sum { }, avg { }, exact_sum { }, min { }, max { }, stddev { }, percentile { }, collect { }
	let, for, for in objects, for in nodes, for in edges, for in variable
	optional, nested optional, several optionals, condition on an optional
	properties in a binding, interface, type test, edge variable, backwards, alternatives, (*), <*>, sequence, repeated sequence, {0,n}, {n,}
	shortest, all_shortest, cheapest, paths, nodes, edges, cost, through, condition on a path's edges
	path between known ends, path from one end, path with no known end
	with, with distinct, with limit, with offset, with aggregate, with ranking, stage without match, match after match
	offset, computed limit, union, union all
	search, match_text, fuzzy, websearch, bm25, nearest, weighted, rrf, rrf of three, search of an edge
	component, strong_component, pagerank, weighted pagerank, personalised pagerank`

// TestQueriesAreWorthAsking keeps the generator honest. A form counts only in a
// query whose rows are checked and not empty.
func TestQueriesAreWorthAsking(t *testing.T) {
	drawn, tally := map[string]int{}, map[string]int{}
	const worlds, queries = 30, 100
	for seed := range uint64(worlds) {
		w, err := New(seed, Everything)
		if err != nil {
			t.Fatal(err)
		}
		w.Fill()
		for range queries {
			q := w.Query()
			a, ok := w.Answer(q, q.Arguments())
			switch {
			case !ok:
				tally["too much work"]++
			case a.Vague:
				tally["vague"]++
			case a.Outcome == MustFail:
				tally["must fail"]++
			case a.Outcome == MayFail:
				tally["may fail"]++
			case a.Count == 0:
				tally["empty"]++
			default:
				tally["rows"]++
				for form := range q.allForms() {
					drawn[form]++
				}
			}
		}
	}
	t.Log(tally)
	for line := range strings.Lines(strings.TrimSpace(everyForm)) {
		for form := range strings.SplitSeq(strings.TrimSpace(line), ", ") {
			if drawn[form] == 0 {
				t.Errorf("no query with rows has the form %q", form)
			}
		}
	}
	for what, percent := range map[string][2]int{"rows": {50, 100}, "must fail": {2, 12}, "may fail": {0, 3}, "vague": {0, 3}, "too much work": {0, 8}} {
		if n := 100 * tally[what]; n < percent[0]*worlds*queries || n > percent[1]*worlds*queries {
			t.Errorf("%d of %d answers are %q, want %d%% to %d%%", tally[what], worlds*queries, what, percent[0], percent[1])
		}
	}
}

func TestSharesNoCodeWithTheCompiler(t *testing.T) {
	pkg, err := build.ImportDir(".", 0)
	if err != nil {
		t.Fatal(err)
	}
	for _, path := range pkg.Imports {
		name, ours := strings.CutPrefix(path, "github.com/omnigraph-go/omnigraph")
		if ours && !slices.Contains([]string{"/index/fts", "/index/vector", "/internal/lang/value", "/internal/test/textmodel"}, name) {
			t.Errorf("the oracle imports %s", path)
		}
	}
}
