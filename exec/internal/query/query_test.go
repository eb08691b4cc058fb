package query_test

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"math/rand/v2"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/exec/internal/query"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/table/tabletest"
)

func batches(result *query.Result) iter.Seq2[arrow.RecordBatch, error] {
	return func(yield func(arrow.RecordBatch, error) bool) {
		if err := result.Each(func(part query.Part) bool { return yield(part.Batch()) }); err != nil {
			yield(nil, err)
		}
	}
}

// valuesOf is rowsOf without Arrow.
func valuesOf(result *query.Result) (rows [][]any, err error) {
	err = result.Each(func(part query.Part) bool {
		for i := range part.Len() {
			rows = append(rows, part.Row(i))
		}
		return true
	})
	return rows, err
}

func rowsOf(result *query.Result) (rows [][]any, err error) {
	for batch, err := range batches(result) {
		if err != nil {
			return rows, err
		}
		if batch.NumRows() == 0 || !batch.Schema().Equal(result.Schema()) {
			return rows, errors.New("a batch is empty or has another schema")
		}
		for i := range int(batch.NumRows()) {
			row := make([]any, batch.NumCols())
			for j := range row {
				row[j] = column.Value(batch.Column(j), i)
			}
			rows = append(rows, row)
		}
	}
	return rows, nil
}

const workshopSchema = `
node Part {
  code: String @key
  grams: I32
  lot: I32 @index
  note: String @index
  shape: Vector(8) @index @embed("note")
}
node Bin { name: String @key  lot: I32 }
edge Feeds: Part -> Part { rate: I32 @index }
edge Holds: Bin -> Part
`

const (
	parts = 5000
	bins  = 50
	feeds = 40000
)

// workshop is a graph large enough to be worth planning for, with the rows it
// was made from. Part i has the code "p<i>", and is in bin i%bins.
type workshop struct {
	*tabletest.Graph
	grams  []int64
	shapes [][]float32
	feeds  [][2]int
}

var sharedWorkshop *workshop

// theWorkshop returns the one workshop, which tests only read.
func theWorkshop(tb testing.TB) *workshop {
	if sharedWorkshop != nil {
		return sharedWorkshop
	}
	w := &workshop{Graph: tabletest.New(tb, workshopSchema, tabletest.Full)}
	rng := rand.New(rand.NewPCG(1, 2))
	materials := []string{"brass", "steel", "oak", "glass", "cork", "tin", "slate", "felt"}
	var rows, holds []tabletest.Row
	for i := range parts {
		shape := make([]float32, 8)
		for j := range shape {
			shape[j] = float32(rng.NormFloat64())
		}
		w.grams, w.shapes = append(w.grams, rng.Int64N(100)), append(w.shapes, shape)
		note := fmt.Sprintf("%s %s batch%d", materials[rng.IntN(8)], materials[rng.IntN(8)], i%500)
		rows = append(rows, tabletest.Row{"code": code(i), "grams": w.grams[i], "lot": i / 10, "note": note, "shape": shape})
		holds = append(holds, tabletest.Row{"src": fmt.Sprint("b", i%bins), "dst": code(i)})
	}
	w.Upsert("Part", rows...)
	rows = nil
	for i := range bins {
		rows = append(rows, tabletest.Row{"name": fmt.Sprint("b", i), "lot": i})
	}
	w.Upsert("Bin", rows...)
	w.Upsert("Holds", holds...)
	rows = nil
	for i := range feeds {
		skewed := rng.Float64()
		edge := [2]int{rng.IntN(parts), int(skewed * skewed * parts)}
		w.feeds = append(w.feeds, edge)
		rows = append(rows, tabletest.Row{"src": code(edge[0]), "dst": code(edge[1]), "rate": i})
	}
	w.Upsert("Feeds", rows...)
	sharedWorkshop = w
	return w
}

func code(i int) string { return fmt.Sprint("p", i) }

// start plans a query, given what follows its parameter list.
func (w *workshop) start(ctx context.Context, tb testing.TB, body string, opts query.Options) *query.Result {
	tb.Helper()
	q, args := compile(tb, w.Catalog(), "query q() { "+body+" }", nil)
	result, err := query.Run(ctx, w.View(), q, args, opts)
	if err != nil {
		tb.Fatal(err)
	}
	return result
}

func (w *workshop) rows(tb testing.TB, body string, opts query.Options) [][]any {
	tb.Helper()
	rows, err := rowsOf(w.start(tb.Context(), tb, body, opts))
	if err != nil {
		tb.Fatalf("%s: %v", body, err)
	}
	return rows
}

// neighbors returns the set of parts that each part feeds.
func (w *workshop) neighbors() []map[int]bool {
	next := make([]map[int]bool, parts)
	for _, e := range w.feeds {
		if next[e[0]] == nil {
			next[e[0]] = map[int]bool{}
		}
		next[e[0]][e[1]] = true
	}
	return next
}

// TestLargeCounts covers what ten rows cannot: full batches, several morsels,
// frontiers wide enough to be pulled, and lists long enough to gallop through.
func TestLargeCounts(t *testing.T) {
	w := theWorkshop(t)
	next := w.neighbors()
	var twoHops, triangles, unfed int64
	fed := map[int]bool{}
	for a := range parts {
		for b := range next[a] {
			fed[b] = true
			for c := range next[b] {
				if w.grams[a] < 30 && w.grams[c] >= 50 {
					twoHops++
				}
				if next[c][a] {
					triangles++
				}
			}
		}
	}
	unfed = int64(parts - len(fed))
	distance := map[int]int{7: 0}
	var far int64
	for queue := []int{7}; len(queue) > 0; queue = queue[1:] {
		for b := range next[queue[0]] {
			if _, seen := distance[b]; !seen {
				distance[b] = distance[queue[0]] + 1
				queue = append(queue, b)
				if distance[b] >= 5 || distance[b] == 4 && next[b][b] {
					far++
				}
			}
		}
	}
	for match, want := range map[string]int64{
		`$a: Part  $a feeds $b  $b feeds $c  $a.grams < 30  $c.grams >= 50`: twoHops,
		`$a: Part  $a feeds $b  $b feeds $c  $c feeds $a`:                   triangles,
		`$a: Part  not { $_ feeds $a }`:                                     unfed,
		`$s: Part { code: "p7" }  $s feeds{5,50} $a`:                        far,
		`$a: Part  $a $e:feeds $b`:                                          feeds,
		`$a: Part  $b: Part  $a.lot = $b.lot`:                               parts * 10,
	} {
		if got := w.rows(t, "match { "+match+" } return { count($a) }", query.Options{}); got[0][0] != want {
			t.Errorf("%s: counted %v, want %d", match, got[0][0], want)
		}
	}
}

func TestUnorderedRowsComeInOneOrder(t *testing.T) {
	w := theWorkshop(t)
	for _, body := range []string{
		`match { $a: Part  $a feeds $b } return { $a.code, $b.code }`,
		`match { $a: Part  $a feeds $b } return { $b.lot, $a.grams, avg($b.grams) as mean }`,
		`match { $a: Part  $a feeds $b } return distinct { $b.lot, $a.grams } limit 20000`,
	} {
		previous := runtime.GOMAXPROCS(1)
		alone := w.rows(t, body, query.Options{})
		runtime.GOMAXPROCS(5)
		together := w.rows(t, body, query.Options{})
		runtime.GOMAXPROCS(previous)
		if len(alone) < 20000 || !reflect.DeepEqual(alone, together) {
			t.Errorf("%s: one goroutine gave %d rows, and five gave %d or another order", body, len(alone), len(together))
		}
	}
}

func TestTheTargetsOfAWhere(t *testing.T) {
	w := theWorkshop(t)
	for where, holds := range map[string]func(i int) bool{
		`code = "p12"`:                      func(i int) bool { return i == 12 },
		`code = "none"`:                     func(int) bool { return false },
		`lot >= 3 and lot < 5`:              func(i int) bool { return i >= 30 && i < 50 },
		`grams < 2.5 or not (lot != 7)`:     func(i int) bool { return w.grams[i] <= 2 || i/10 == 7 },
		`lot in [1, 400] and grams >= 50.0`: func(i int) bool { return (i/10 == 1 || i/10 == 400) && w.grams[i] >= 50 },
	} {
		var want []uint64 // rows were written in order, so part i has row ID i
		for i := range parts {
			if holds(i) {
				want = append(want, uint64(i))
			}
		}
		q, args := compile(t, w.Catalog(), "query q() { delete Part where "+where+" }", nil)
		for scramble := range uint64(6) {
			var got []uint64
			result, err := query.RunStage(t.Context(), w.View(), q, q.Mutation[0].Rows, nil, args, query.Options{Scramble: scramble})
			if err == nil {
				err = result.Each(func(part query.Part) bool {
					got = append(got, part.Columns[0].Words...) // The query has only one type, so its references are row IDs.
					return true
				})
			}
			slices.Sort(got)
			if err != nil || !slices.Equal(got, want) {
				t.Errorf("%s, scramble %d: got %v, %v; want %v", where, scramble, got, err, want)
			}
		}
	}
}

func TestRefusals(t *testing.T) {
	w := theWorkshop(t)
	for source, want := range map[string]string{
		`query q() { delete Part where lot = 1 }`:                                                         "is a mutation",
		`query q() { match { $a: Part ` + strings.Repeat("$a feeds $_ ", 64) + `} return { $a } }`:        "65 variables",
		`query q() { match { $a: Part ` + strings.Repeat("$_ feeds $a ", 12) + `} return { count($a) } }`: "64-bit",
	} {
		q, err := compiler.Query(w.Catalog(), "", source, "")
		var result *query.Result
		if err = fault.Mark(fault.Invalid, err); err == nil {
			result, err = query.Run(t.Context(), w.View(), q, ir.Args{}, query.Options{})
		}
		if err == nil {
			_, err = rowsOf(result)
		}
		if !errors.Is(err, fault.Invalid) && !errors.Is(err, fault.Limit) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got error %v, want one that says %q", source, err, want)
		}
	}
}
