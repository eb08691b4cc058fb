package compat

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/fragments"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// filterStep is one step of py/filters.py.
type filterStep map[string]any

// filterPeer gathers steps, so that one start of Python runs many.
type filterPeer struct {
	*testing.T
	steps   []filterStep
	answers []any
}

// ask queues a step. The next call of run decodes its answer into a pointer, unless that is nil.
func (p *filterPeer) ask(answer any, do, uri string, step filterStep) {
	if step == nil {
		step = filterStep{}
	}
	step["do"], step["uri"] = do, uri
	p.steps, p.answers = append(p.steps, step), append(p.answers, answer)
}

func (p *filterPeer) run() {
	p.Helper()
	text, err := json.Marshal(p.steps)
	storetest.Must(p, err)
	file := filepath.Join(p.TempDir(), "steps.json")
	storetest.Must(p, os.WriteFile(file, text, 0o600))
	storetest.Must(p, json.Unmarshal(runPython(p, "filters.py", file), &p.answers))
	p.steps, p.answers = nil, nil
}

// create queues the making of a dataset of three fragments.
func (p *filterPeer) create(format string, stable bool, first, count int) (uri string) {
	uri = filepath.Join(p.TempDir(), fmt.Sprint(format, "-stable-", stable))
	p.ask(nil, "create", uri, filterStep{"format": format, "stable": stable, "first": first, "count": count})
	return uri
}

func (p *filterPeer) open(uri string) *fragments.Dataset {
	p.Helper()
	return p.ok(fragments.Open(p.Context(), objstore.NewLocal(uri), "", nil))
}

func (p *filterPeer) ok(d *fragments.Dataset, err error) *fragments.Dataset {
	p.Helper()
	storetest.Must(p, err)
	return d
}

func (p *filterPeer) copyOf(uri string) string {
	to := filepath.Join(p.TempDir(), filepath.Base(uri))
	storetest.Must(p, os.CopyFS(to, os.DirFS(uri)))
	return to
}

func (p *filterPeer) keys(d *fragments.Dataset, where string) []int64 {
	p.Helper()
	keys := []int64{}
	for batch, err := range d.Scan(p.Context(), &fragments.ReadOptions{Columns: []string{"k"}, Where: fragments.SQL(where)}) {
		storetest.Must(p, err)
		keys = append(keys, batch.Column(0).(*array.Int64).Int64Values()...)
	}
	slices.Sort(keys)
	return keys
}

func (p *filterPeer) agree(what, uri string, filters []string, want [][]int64) {
	p.Helper()
	d := p.open(uri)
	for i, where := range filters {
		if got := p.keys(d, where); !slices.Equal(got, want[i]) {
			p.Errorf("%s, %s: %s: pylance has %d rows and we have %d", filepath.Base(uri), what, where, len(want[i]), len(got))
		}
	}
}

var (
	filterStrings = []string{"''", "'a'", `"a_b"`, "'ab'", "'A%'", "'it''s'", `'b\'`, "'é'", "'b'", "NULL"}
	filterFloats  = []string{"0", "-0.0", "0.1", "1.5", "-2.25", "2", "1e30", "NULL"}
	filterMoments = []string{"timestamp '2020-01-01 00:00:00'", "timestamp '2020-01-01 05:00:00'", "timestamp(3) '2019-12-31 07:30:00'", "date '2020-01-02'"}
	// filterLiterals has the values that each column is compared with.
	filterLiterals = map[string][]string{
		"k": {"0", "17", "250", "599"}, "i8": {"-128", "0", "1", "127", "NULL"}, "u16": {"0", "2", "65535"},
		"i64": {"-3", "0", "7", "9007199254740993", "9007199254740992", "9223372036854775807", "NULL"},
		"u64": {"0", "2", "9223372036854775808", "18446744073709551615"},
		"f32": filterFloats, "f64": filterFloats, "dec": {"0", "1", "-0.25", "1.50"},
		"s": filterStrings, "`Long text`": filterStrings, "p.tag": filterStrings, "P.x": {"1", "2", "NULL"},
		"bin": {"X''", "X'61'", "x'6162'", "0xC3A9"}, "b": {"true", "FALSE"},
		"day": {"date '2020-01-01'", "date '2019-12-31'"}, "ts": filterMoments, "tz": filterMoments[:2],
	}
	filterColumns = []string{"k", "i8", "i64", "u16", "u64", "f32", "f64", "dec", "s", "`Long text`", "p.tag", "P.x", "bin", "b", "day", "ts", "tz"}
	btreeColumns  = []string{"k", "i8", "i64", "u16", "u64", "f32", "f64", "w", "dec", "s", "Long text", "p.x", "bin", "b", "day", "ts", "tz"}
)

func randomFilter(r *rand.Rand, depth int) string {
	pick := func(among ...string) string { return among[r.IntN(len(among))] }
	if depth > 0 && r.IntN(3) > 0 {
		return fmt.Sprintf("%s(%s %s %s)", pick("", "", "NOT "), randomFilter(r, depth-1), pick("AND", "or"), randomFilter(r, depth-1))
	}
	column, not, operator := pick(filterColumns...), pick("", "NOT "), pick("=", "=", "<>", "!=", "<", "<=", ">", ">=")
	literal := func() string { return pick(filterLiterals[column]...) }
	switch r.IntN(12) {
	case 0:
		return column + " IS " + not + "NULL"
	case 1, 2:
		return fmt.Sprintf("%s %sIN (%s, %s, %s)", column, not, literal(), literal(), literal())
	case 3:
		return fmt.Sprintf("%s %sBETWEEN %s AND %s", column, not, literal(), literal())
	case 4:
		return pick("s ", "p.tag ") + not + pick("LIKE ", "LIKE ", "ILIKE ") + pick("'a%'", "'%b'", "'_'", `'a\_b'`, "'a_%'", `'%\%'`, "'%'", "'%o_'", "'ab'", "'z%'")
	case 5:
		return pick("b", "NOT b", "b IS TRUE", "b IS NOT FALSE", "i8 "+operator+" p.x", "k % 7 "+operator+" u16 + 1", "f32 "+operator+" f64",
			"i8 < 1.5", "i8 < 300", "u64 > -1", "length(s) = 2", "lower(s) "+operator+" p.tag", "(i8 IS DISTINCT FROM 1)", "dec * 2 "+operator+" i8")
	case 7, 8:
		return randomArithmetic(r, operator)
	case 6:
		return literal() + " " + operator + " " + column
	}
	return column + " " + operator + " " + literal()
}

// randomArithmetic mixes floats of both widths with integers and literals. The values of w are
// tenths, so that the width of each step decides many of the comparisons.
func randomArithmetic(r *rand.Rand, operator string) string {
	pick := func(among ...string) string { return among[r.IntN(len(among))] }
	number := func() string { return pick("1", "2", "3", "7", "10", "10.0", "0.1", "0.2", "0.3", "0.7", "16777217") }
	operand := func() string {
		return pick(number(), number(), "w", "f32", "f64", "i8", "i64", "u16", "CAST(0.1 AS float)")
	}
	float := pick("w", "w", "w", "-w", "f32", "f64", "CAST(f64 AS float)", "coalesce(w, "+number()+")")
	for range r.IntN(3) {
		sign := pick("+", "-", "*", "*", "/")
		float = pick("("+float+" "+sign+" "+operand()+")", "("+operand()+" * "+float+")", "("+float+" * 10)")
	}
	literals := pick("0.1 + 0.2", "1 / 10", "7 * 0.1", "CAST(0.1 AS double)", "CAST(0.3 AS float)", "w * 0.1 * 10")
	return pick(float+" "+operator+" "+operand(), float+" "+operator+" "+number(), operand()+" "+operator+" "+float,
		float+" IN ("+number()+", "+number()+")", float+" BETWEEN "+number()+" AND "+number(),
		pick("w "+operator+" "+literals, literals+" "+operator+" w", "w BETWEEN "+literals+" AND 1", "w IN (1, "+literals+")"))
}

func randomFilters(seed uint64, n int) (filters []string) {
	for r := rand.New(rand.NewPCG(seed, 1)); len(filters) < n; {
		if filter := randomFilter(r, r.IntN(3)); !foldsNull(filter) {
			filters = append(filters, filter)
		}
	}
	return filters
}

var inList = regexp.MustCompile(`([^ (]+) (?:NOT )?IN \(([^)]*)\)`)

// foldsNull reports whether a column is tested against two lists, of which one has a NULL. pylance
// may fold those to false where SQL gives null, so that NOT (x IN (1) AND x NOT IN (1, NULL)) keeps a null x.
func foldsNull(filter string) bool {
	seen := map[string]string{}
	for _, m := range inList.FindAllStringSubmatch(filter, -1) {
		if earlier := seen[m[1]]; earlier != "" && strings.Contains(earlier+m[2], "NULL") {
			return true
		}
		seen[m[1]] += m[2]
	}
	return false
}

// filterDatasets has each format, and row IDs of both kinds.
var filterDatasets = []struct {
	format string
	stable bool
}{{"2.0", false}, {"2.1", true}, {"2.2", false}, {"2.2", true}}

func TestFiltersGivePylancesAnswers(t *testing.T) {
	python(t)
	p := &filterPeer{T: t}
	type trial struct {
		plain, theirs, ours string
		filters             []string
		want, byOurIndex    [][]int64
		plan                string
	}
	trials := make([]trial, len(filterDatasets))
	for i, kind := range filterDatasets {
		c := &trials[i]
		c.plain, c.theirs, c.filters = p.create(kind.format, kind.stable, 0, 600), p.create(kind.format, kind.stable, 0, 600), randomFilters(uint64(i), storetest.Rounds(120, 3000))
		p.ask(nil, "index", c.theirs, filterStep{"columns": btreeColumns})
		// These leave stale entries and a tail.
		for _, uri := range []string{c.plain, c.theirs} {
			p.ask(nil, "delete", uri, filterStep{"where": "k % 11 = 3"})
			p.ask(nil, "update", uri, filterStep{"where": "k % 13 = 5", "set": map[string]string{"i64": "7", "s": "'ab'"}})
			p.ask(nil, "append", uri, filterStep{"first": 600, "count": 50})
		}
		p.ask(&c.want, "find", c.plain, filterStep{"filters": c.filters, "indexed": false})
	}
	p.run()
	for i := range trials {
		c := &trials[i]
		p.agree("no index", c.plain, c.filters, c.want)
		p.agree("their BTREEs", c.theirs, c.filters, c.want)
		c.ours = p.copyOf(c.plain)
		d := p.open(c.ours)
		for _, column := range btreeColumns {
			d = p.ok(d.CreateIndex(t.Context(), column, fragments.BTreeIndex, nil))
		}
		p.agree("our BTREEs", c.ours, c.filters, c.want)
		p.ask(&c.byOurIndex, "find", c.ours, filterStep{"filters": c.filters, "indexed": true})
		p.ask(&c.plan, "plan", c.ours, filterStep{"where": "i8 = 1"})
		p.ask(nil, "optimize", c.theirs, nil)
		p.ask(nil, "compact", c.theirs, filterStep{"defer": i == 2})
		p.ask(nil, "delete", c.theirs, filterStep{"where": "k < 0"})
	}
	p.run()
	for _, c := range trials {
		p.agree("their BTREEs, compacted", c.theirs, c.filters, c.want)
		p.ok(p.open(c.theirs).UpdateIndexes(t.Context()))
		p.agree("their BTREEs, which we caught up", c.theirs, c.filters, c.want)
		p.agree("as pylance reads our BTREEs", c.plain, c.filters, c.byOurIndex)
		if !strings.Contains(c.plan, "ScalarIndexQuery") {
			t.Errorf("pylance does not use our BTREE:\n%s", c.plan)
		}
	}
}

func TestChangesGivePylancesRows(t *testing.T) {
	python(t)
	p := &filterPeer{T: t}
	var ours, theirs []string
	for _, kind := range filterDatasets {
		ours, theirs = append(ours, p.create(kind.format, kind.stable, 0, 90)), append(theirs, p.create(kind.format, kind.stable, 0, 90))
	}
	sources := []string{p.create("2.1", false, 70, 30), p.create("2.1", false, 40, 90), p.create("2.1", false, 120, 30)}
	p.run()

	update := map[string]string{"i64": "k * 2 + 1", "s": "'x' || s", "f32": "0.1", "f64": "w * 0.1", "w": "w * 0.1 * 3", "dec": "dec / 8", "day": "date '2021-02-03'", "b": "NOT b", "u16": "NULL", "v": "[3.0, 4.0]"}
	merges := []struct {
		source               int
		key, columns         []string
		matchedIf, missingIf string
		fragments.MergeOptions
	}{
		{source: 0, key: []string{"k"}},
		{source: 1, key: []string{"k"}, columns: []string{"s", "k", "dec", "p"}}, // format 2.0 has no null for p
		{source: 1, key: []string{"k"}, matchedIf: "source.i8 > target.i8"},
		{source: 2, key: []string{"k", "note"}, MergeOptions: fragments.MergeOptions{Matched: fragments.MergeSkip}},
		{source: 1, key: []string{"note"}, missingIf: "i8 >= 0", MergeOptions: fragments.MergeOptions{Unmatched: fragments.MergeSkip, Missing: fragments.MergeDelete}},
		{source: 0, key: []string{"k", "b"}},                               // with nulls in the key, and rows that differ only in b
		{source: 0, key: []string{"k"}, columns: []string{"k", "ts", "p"}}, // some update two rows
		{source: 2, key: []string{"k"}, MergeOptions: fragments.MergeOptions{Matched: fragments.MergeDelete}},
	}
	var checks []func()
	for i := range ours {
		d := p.open(ours[i])
		compare := func(what string) {
			var got, want []string
			p.ask(&got, "dump", p.copyOf(ours[i]), nil)
			p.ask(&want, "dump", theirs[i], nil)
			checks = append(checks, func() {
				if len(want) == 0 || !slices.Equal(got, want) {
					t.Errorf("%s, after %s: pylance has %d rows, and we have %d that are not the same", ours[i], what, len(want), len(got))
				}
			})
		}
		set := map[string]any{}
		for column, text := range update {
			set[column] = fragments.SQL(text)
		}
		d, _, err := d.Update(t.Context(), fragments.SQL("i8 <> 1"), set)
		d, _, err = p.ok(d, err).DeleteWhere(t.Context(), fragments.SQL("NOT f64 > -1"))
		d = p.ok(p.ok(d, err).CreateIndex(t.Context(), "k", fragments.BTreeIndex, nil))
		p.ask(nil, "update", theirs[i], filterStep{"where": "i8 <> 1", "set": update})
		p.ask(nil, "delete", theirs[i], filterStep{"where": "NOT f64 > -1"})
		compare("an update and a delete")
		for n, m := range merges {
			if m.matchedIf != "" {
				m.MatchedIf = fragments.SQL(m.matchedIf)
			}
			if m.missingIf != "" {
				m.MissingIf = fragments.SQL(m.missingIf)
			}
			var report fragments.MergeReport
			d, report, err = d.MergeInsert(t.Context(), m.key, p.open(sources[m.source]).Scan(t.Context(), &fragments.ReadOptions{Columns: m.columns}), &m.MergeOptions)
			storetest.Must(t, err)
			var want []int64
			p.ask(&want, "merge", theirs[i], filterStep{
				"source": sources[m.source], "key": m.key, "columns": m.columns, "matched_if": m.matchedIf, "missing_if": m.missingIf,
				"matched": cmp.Or(m.Matched, "update"), "unmatched": cmp.Or(m.Unmatched, "insert"), "missing": m.Missing,
			})
			checks = append(checks, func() {
				if got := []int64{report.Inserted, report.Updated, report.Deleted}; !slices.Equal(got, want) {
					t.Errorf("%s, merge %d: we inserted, updated and deleted %v, and pylance %v", ours[i], n, got, want)
				}
			})
			compare(fmt.Sprint("merge ", n))
		}
	}
	p.run()
	for _, check := range checks {
		check()
	}
}

func TestPylanceWritesDatasetsThatCarryOurIndexes(t *testing.T) {
	python(t)
	p, ctx := &filterPeer{T: t}, t.Context()
	var uris []string
	for _, kind := range filterDatasets {
		uris = append(uris, p.create(kind.format, kind.stable, 0, 90))
	}
	source := p.create("2.1", false, 30, 3)
	p.run()
	for _, uri := range uris {
		d := p.ok(p.open(uri).CreateIndex(ctx, "k", fragments.BTreeIndex, nil))
		d = p.ok(d.CreateIndex(ctx, "note", fragments.TextIndex, &fragments.IndexOptions{Analyzer: "standard"}))
		p.ok(d.CreateIndex(ctx, "v", fragments.VectorIndex, &fragments.IndexOptions{Metric: "dot"}))
	}
	// check compares each search with that of a copy of the rows which has no index.
	check := func(when string) {
		t.Helper()
		for _, uri := range uris {
			d := p.open(uri)
			bare := p.ok(fragments.Create(ctx, objstore.NewMemory(), "", d.Schema(), d.Scan(ctx, nil), nil))
			bare = p.ok(bare.CreateIndex(ctx, "note", fragments.TextIndex, &fragments.IndexOptions{Analyzer: "standard"}))
			for _, q := range []fragments.Query{{Text: "w3 washers only31 only5"}, {Text: "parts only70"}, {Vector: []float32{1, 0}}} {
				found := func(d *fragments.Dataset) (hits []string) {
					batch, err := d.Search(ctx, q, &fragments.ReadOptions{Columns: []string{"k"}, Limit: 1000, Where: fragments.SQL("k <> 10")})
					storetest.Must(t, err)
					for i := range int(batch.NumRows()) {
						hits = append(hits, batch.Column(0).ValueStr(i)+" "+batch.Column(1).ValueStr(i))
					}
					slices.Sort(hits)
					return hits
				}
				got := found(d)
				if q.Vector != nil {
					q.Metric = "dot"
				}
				if want := found(bare); len(want) == 0 || !slices.Equal(got, want) {
					t.Errorf("%s, %s, %+v: found %v, want %v", uri, when, q, got, want)
				}
			}
			for _, where := range []string{"k IN (5, 31, 40, 95, 1005, 105)", "k > 85"} {
				if got, want := p.keys(d, where), p.keys(bare, where); !slices.Equal(got, want) {
					t.Errorf("%s, %s, %s: found %v, want %v", uri, when, where, got, want)
				}
			}
			if list := d.ListIndexes(); len(list) != 3 {
				t.Errorf("%s, %s: the indexes are %+v", uri, when, list)
			}
		}
	}
	catchUp := func() {
		for _, uri := range uris {
			d := p.ok(p.open(uri).UpdateIndexes(ctx))
			if slices.ContainsFunc(d.ListIndexes(), func(s fragments.IndexStatus) bool { return s.Covered != d.NumRows() }) {
				t.Errorf("%s has not caught up: %+v", uri, d.ListIndexes())
			}
		}
		check("caught up")
	}
	nearest := make([][]int64, len(uris))
	for i, uri := range uris {
		p.ask(&nearest[i], "nearest", uri, filterStep{"vector": []float32{7, 1}})
		p.ask(nil, "update", uri, filterStep{"where": "k IN (5, 31)", "set": map[string]string{"note": "'washers'", "v": "[500.0, 0.0]"}})
		p.ask(nil, "update", uri, filterStep{"where": "k = 5", "set": map[string]string{"k": "1005"}})
		p.ask(nil, "merge", uri, filterStep{
			"source": source, "key": "k", "columns": []string{"k", "note", "v"}, "matched": "update", "matched_if": "", "unmatched": "", "missing": "",
		})
		p.ask(nil, "delete", uri, filterStep{"where": "k < 30"}) // a whole fragment
		p.ask(nil, "append", uri, filterStep{"first": 90, "count": 10})
	}
	p.run()
	if slices.ContainsFunc(nearest, func(keys []int64) bool { return !slices.Equal(keys, []int64{7}) }) {
		t.Errorf("pylance finds %v nearest", nearest)
	}
	check("after pylance's writes")
	catchUp()
	for _, uri := range uris {
		p.ask(nil, "append", uri, filterStep{"first": 100, "count": 10})
		p.ask(nil, "optimize", uri, nil)
		p.ask(nil, "compact", uri, nil)
		p.ask(nil, "optimize", uri, nil)
	}
	p.run()
	check("after pylance's compaction")
	catchUp()
}
