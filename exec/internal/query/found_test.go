package query_test

import (
	"testing"

	"github.com/omnigraph-go/omnigraph/exec/internal/query"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
	"github.com/omnigraph-go/omnigraph/internal/table/tabletest"
)

// TestFoundByRandomQueries keeps small cases of faults that only rare seeds draw.
func TestFoundByRandomQueries(t *testing.T) {
	w := &workshop{Graph: tabletest.New(t, `
		interface Coded { code: String @key }
		node Pump implements Coded { bar: I32 }
		node Tank implements Coded { litres: I32? }
		edge Primes: Pump -> Pump
		edge Drains: Tank -> Pump`, tabletest.Full)}
	w.Upsert("Pump", tabletest.Row{"code": "p", "bar": 0}, tabletest.Row{"code": "q", "bar": 2})
	w.Upsert("Tank", tabletest.Row{"code": "t", "litres": 5}, tabletest.Row{"code": "u"})
	w.Upsert("Primes", tabletest.Row{"src": "p", "dst": "q"})
	w.Upsert("Drains", tabletest.Row{"src": "t", "dst": "p"}, tabletest.Row{"src": "t", "dst": "q"})
	for body, want := range map[string]string{
		// An edge that fits forwards is read so, though backwards more of <*> would fit.
		`match { $b: Coded  $a (<*> drains) $b } return { $a, $b } order { $a }`: `[["p","p"],["p","q"],["q","p"],["q","q"]]`,

		`match { $p: Pump  for $i in range(0, 2000) } with { $p, $i } order { $i } limit 0 return { count(*) }`: `[[0]]`,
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
}
