package query_test

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph/exec/internal/query"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

func cosineDistance(a, b []float32) float64 {
	var dot, aa, bb float64
	for i := range a {
		x, y := float64(a[i]), float64(b[i])
		dot, aa, bb = dot+x*y, aa+x*x, bb+y*y
	}
	return 1 - dot/math.Sqrt(aa*bb)
}

// TestNearestAgainstBruteForce searches a table large enough to have an HNSW
// graph, under filters that leave all, much, little and almost none of it.
func TestNearestAgainstBruteForce(t *testing.T) {
	w := theWorkshop(t)
	next := w.neighbors()
	for match, passes := range map[string]func(i int) bool{
		``:                                    func(int) bool { return true },
		`$p.grams < 50`:                       func(i int) bool { return w.grams[i] < 50 },
		`$p.grams < 5`:                        func(i int) bool { return w.grams[i] < 5 },
		`$p.lot = 3  $p.grams < 70`:           func(i int) bool { return i/10 == 3 && w.grams[i] < 70 },
		`$b: Bin { name: "b4" }  $b holds $p`: func(i int) bool { return i%bins == 4 },
		`not { $p feeds $x  $x.lot = 0 }`: func(i int) bool {
			return !slices.ContainsFunc([]int{0, 1, 2, 3, 4, 5, 6, 7, 8, 9}, func(j int) bool { return next[i][j] })
		},
	} {
		var found, wanted int
		for scramble := range uint64(8) {
			target := w.shapes[scramble*101]
			var best []int
			for i := range parts {
				if passes(i) {
					best = append(best, i)
				}
			}
			distances := map[any]float64{}
			for _, i := range best {
				distances[code(i)] = cosineDistance(w.shapes[i], target)
			}
			slices.SortFunc(best, func(a, b int) int { return cmp.Compare(distances[code(a)], distances[code(b)]) })
			best = best[:min(10, len(best))]

			q, args := compile(t, w.Catalog(), `query q($v: Vector(8)) { match { $p: Part `+match+` }
				return { $p.code, nearest($p.shape, $v) as d } order { d } limit 10 }`, map[string]any{"v": target})
			result, err := query.Run(t.Context(), w.View(), q, args, query.Options{Scramble: scramble})
			if err != nil {
				t.Fatal(err)
			}
			rows, err := rowsOf(result)
			if err != nil || len(rows) != len(best) || !slices.IsSortedFunc(rows, func(a, b []any) int { return value.Compare(a[1], b[1]) }) {
				t.Fatalf("%s: got %v, %v; want %d rows, the nearest first", match, rows, err, len(best))
			}
			for _, row := range rows {
				if d, ok := distances[row[0]]; !ok || math.Abs(d-row[1].(float64)) > 1e-5 {
					t.Fatalf("%s: got %v; it matches: %v, at distance %v", match, row, ok, d)
				}
				if slices.ContainsFunc(best, func(i int) bool { return code(i) == row[0] }) {
					found++
				}
			}
			wanted += len(best)
		}
		if float64(found) < 0.95*float64(wanted) {
			t.Errorf("%s: found %d of the %d nearest", match, found, wanted)
		}
	}
}

func TestNearestEmbedsText(t *testing.T) {
	w := theWorkshop(t)
	const body = `match { $p: Part } return { $p.code, nearest($p.shape, "a tin lid") as d }
		order { rrf(nearest($p.shape, "a tin lid"), bm25($p.note, "batch42")) } limit 1`
	calls := 0
	rows := w.rows(t, body, query.Options{Embed: func(_ context.Context, p *catalog.Property, texts []string, stored bool) ([][]float32, error) {
		if calls++; p.Name != "shape" || len(texts) != 1 || texts[0] != "a tin lid" || stored {
			t.Errorf("asked to embed %q for %s", texts, p.Name)
		}
		return w.shapes[1042:1043], nil
	}})
	if rows[0][0] != "p1042" || calls != 1 {
		t.Errorf("got %v after %d calls, want p1042 after one", rows, calls)
	}

	down := errors.New("the provider is down")
	for want, embed := range map[string]func(context.Context, *catalog.Property, []string, bool) ([][]float32, error){
		"no embedding provider": nil,
		down.Error():            func(context.Context, *catalog.Property, []string, bool) ([][]float32, error) { return nil, down },
		"has 3 dimensions": func(context.Context, *catalog.Property, []string, bool) ([][]float32, error) {
			return [][]float32{{1, 2, 3}}, nil
		},
	} {
		_, err := rowsOf(w.start(t.Context(), t, body, query.Options{Embed: embed}))
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "Part.shape") || errors.Is(err, down) != (want == down.Error()) {
			t.Errorf("got %v, want an error about Part.shape that says %q", err, want)
		}
	}
}
