package query_test

import (
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/omnigraph-go/omnigraph/exec/internal/query"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
	"github.com/omnigraph-go/omnigraph/internal/table/tabletest"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// TestCorners has what the random queries never write.
func TestCorners(t *testing.T) {
	w := &workshop{Graph: tabletest.New(t, `
		node Gauge { code: String @key  drift: F64?  on: Bool?  axis: Vector(2) }
		node Spare { note: String @index  axis: Vector(2) }
		edge Drives: Gauge -> Gauge
		edge Awaits: Gauge -> Spare`, tabletest.Full)}
	w.Upsert("Gauge",
		tabletest.Row{"code": "a", "drift": math.Copysign(0, -1), "on": true, "axis": []float32{1, 0}},
		tabletest.Row{"code": "b", "drift": 0.0, "on": false, "axis": []float32{0, 1}},
		tabletest.Row{"code": "c", "axis": []float32{1, 0}})
	w.Upsert("Drives", tabletest.Row{"src": "a", "dst": "b"}, tabletest.Row{"src": "a", "dst": "c"}, tabletest.Row{"src": "b", "dst": "c"})
	for body, want := range map[string]string{
		`match { $g: Gauge { axis: [1, 0] } } return { $g } order { $g }`:                                       `[["a"],["c"]]`,
		`match { $g: Gauge  $g.on } return { $g, ["x", "y"] }`:                                                  `[["a",["x","y"]]]`,
		`match { $g: Gauge  not $g.on } return { $g }`:                                                          `[["b"]]`,
		`match { $g: Gauge  $g.drift = 0 } return { count($g) as n, count(distinct $g.drift) as kinds }`:        `[[2,1]]`,
		`match { $g: Gauge  count { $g drives $_ } in [0, 2] } return { $g } order { $g }`:                      `[["a"],["c"]]`,
		`match { $g: Gauge  count { $g drives $_ } = count { $_ drives $g } } return { $g }`:                    `[["b"]]`,
		`match { 1 < 2 } return { 7 }`:                                                                          `[[7]]`,
		`match { $g: Gauge  2 < 1 } return { count($g) }`:                                                       `[[0]]`,
		`match { $g: Gauge  $g awaits $s } return { 7, count($s) }`:                                             `[]`,
		`match { $g: Gauge  not { $g awaits $_ } } return { count($g) }`:                                        `[[3]]`,
		`match { $s: Spare } return { $s } order { rrf(nearest($s.axis, [1, 0]), bm25($s.note, "x")) } limit 3`: `[]`,
		`match { $g: Gauge } return { $g } order { nearest($g.axis, [1, 0]) } limit 9223372036854775807`:        `[["a"],["c"],["b"]]`,
		`match { $g: Gauge { code: "a" }  $g drives{1,9999999999} $h } return { count($h) }`:                    `[[2]]`,
		`match { $g: Gauge { code: "a" }  $g drives{9999999999,9999999999} $h } return { count($h) }`:           `[[0]]`,
	} {
		for scramble := range uint64(12) {
			rows := []any{}
			for _, row := range w.rows(t, body, query.Options{Scramble: scramble}) {
				rows = append(rows, row)
			}
			if got := string(value.AppendJSON(nil, rows)); got != want {
				t.Errorf("%s, scramble %d: got %s, want %s", body, scramble, got, want)
			}
		}
	}
	if zero := w.rows(t, `match { $g: Gauge { code: "a" } } return { $g.drift }`, query.Options{})[0][0]; !math.Signbit(zero.(float64)) {
		t.Errorf("-0 reads back as %v", zero)
	}
}

// TestColdCellsAreFetchedTogether has twenty neighbours in twenty chunks, which
// one after another would take twenty round trips for each column.
func TestColdCellsAreFetchedTogether(t *testing.T) {
	const neighbours, apart = 20, 1024
	synctest.Test(t, func(t *testing.T) {
		store := storetest.Count(objstore.NewMemory(), time.Millisecond)
		g := tabletest.NewIn(t, store, "node Peg { code: String @key  mm: I64 }  edge Ties: Peg -> Peg", tabletest.Full)
		var pegs, ties []tabletest.Row
		for i := range neighbours * apart {
			pegs = append(pegs, tabletest.Row{"code": code(i), "mm": int64(i) * 0x9e3779b9})
			if i%apart == 1 {
				ties = append(ties, tabletest.Row{"src": "p0", "dst": code(i)})
			}
		}
		g.Upsert("Peg", pegs...)
		g.Upsert("Ties", ties...)
		trips := func(returned string) int {
			q, args := compile(t, g.Catalog(), `query q() { match { $a: Peg { code: "p0" }  $a ties $b } return { `+returned+` } }`, nil)
			store.Take()
			result, err := query.Run(t.Context(), g.ColdView(1<<26), q, args, query.Options{})
			if err == nil {
				_, err = rowsOf(result)
			}
			if err != nil {
				t.Fatal(err)
			}
			return store.Take().RoundTrips
		}
		if without, with := trips("count($b)"), trips("$b.mm"); with <= without || with > without+6 {
			t.Errorf("%d round trips with a column, and %d without", with, without)
		}
	})
}
