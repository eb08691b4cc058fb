package omnigraph_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/objstore"
)

const ledger = `
node Account { name: String @key  balance: I64 @default(0)  @range(balance, 0..) }
node Bank { name: String @key }
edge HeldAt: Account -> Bank @card(0..1) { @key(src, dst) }
`

func inMemory(t *testing.T, schema string) *omnigraph.Graph {
	return check(omnigraph.Init(t.Context(), "", schema, &omnigraph.Options{Store: objstore.NewMemory()}))
}

func statements(format string, args ...any) omnigraph.Query {
	return omnigraph.Query{Source: "query q() { " + fmt.Sprintf(format, args...) + " }"}
}

func openAccount(name string, balance int64) omnigraph.Query {
	return statements("insert Account { name: %q, balance: %d }", name, balance)
}

var allBalances = statements("match { $a: Account } return { $a.name, $a.balance } order { $a.name }")

func collect[T any](rows *omnigraph.Rows, err error) (all []T) {
	for row, err := range omnigraph.Scan[T](check(rows, err)) {
		all = append(all, check(row, err))
	}
	return all
}

func printed(rows *omnigraph.Rows, err error) string {
	var all [][]any
	for row, err := range check(rows, err).Values() {
		all = append(all, check(row, err))
	}
	return fmt.Sprint(all)
}

func balances(t *testing.T, g *omnigraph.Graph) string {
	return printed(g.Query(t.Context(), omnigraph.At{}, allBalances, nil))
}

func headVersion(t *testing.T, g *omnigraph.Graph) uint64 {
	return check(g.Snapshot(t.Context(), omnigraph.At{})).Version()
}

func wantError(t *testing.T, err, kind error, words string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v, want %v with %q", err, kind, words)
	}
}

func same[T comparable](t *testing.T, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestATransactionSeesItselfAndMakesOneCommit(t *testing.T) {
	ctx, g := t.Context(), inMemory(t, ledger)
	before := headVersion(t, g)
	var kept *omnigraph.Tx
	var late *omnigraph.Rows
	done, err := g.Update(ctx, &omnigraph.WriteOptions{Actor: "ann"}, func(tx *omnigraph.Tx) error {
		// The edge comes before its nodes, as only the end is judged.
		check(tx.Mutate(ctx, statements(`insert HeldAt { from: "a", to: "mint" }`)))
		check(tx.Load(ctx, []omnigraph.Source{{Name: "Account.csv", Reader: strings.NewReader("name,balance\na,5\nb,\n")}}, nil))
		check(tx.Mutate(ctx, statements(`insert Bank { name: "mint" }`)))
		earlier := check(tx.Query(ctx, allBalances, nil))
		same(t, check(tx.Mutate(ctx, statements(`delete Account where name = "b"`))).Nodes, 1)

		// A call that fails leaves nothing behind, not even its sound rows.
		_, err := tx.Load(ctx, []omnigraph.Source{{Name: "Account.csv", Reader: strings.NewReader("name\nc\na\n")}}, nil)
		wantError(t, err, omnigraph.ErrInvalid, "line 3")
		same(t, printed(earlier, nil), "[[a 5] [b 0]]")
		same(t, printed(tx.Query(ctx, statements(`match { $a: Account  $a heldAt $b } return { $a.name, $b.name }`), nil)), "[[a mint]]")
		same(t, check(tx.Entity(ctx, "Account", "a")).Properties()["balance"], any(int64(5)))
		same(t, balances(t, g), "[]")
		kept, late = tx, check(tx.Query(ctx, allBalances, nil))
		return nil
	})
	same(t, check(g.Commit(ctx, check(done, err).Commit)).Actor, "ann")
	same(t, headVersion(t, g), before+1)
	same(t, balances(t, g), "[[a 5]]")
	_, err = kept.Mutate(ctx, openAccount("z", 1))
	wantError(t, err, omnigraph.ErrInvalid, "has ended")
	for _, err = range late.Values() {
	}
	wantError(t, err, omnigraph.ErrInvalid, "has ended")
}

func TestATransactionThatFailsWritesNothing(t *testing.T) {
	ctx, g := t.Context(), inMemory(t, ledger)
	before, own := headVersion(t, g), errors.New("changed my mind")
	_, err := g.Update(ctx, nil, func(tx *omnigraph.Tx) error {
		check(tx.Mutate(ctx, openAccount("a", 1)))
		return own
	})
	same(t, err, own)
	_, err = g.Update(ctx, nil, func(tx *omnigraph.Tx) error {
		check(tx.Mutate(ctx, openAccount("a", 1)))
		_, err := tx.Load(ctx, []omnigraph.Source{{Name: "held_at.csv", Reader: strings.NewReader("from,to\na,nowhere\n")}}, nil)
		return err
	})
	wantError(t, err, omnigraph.ErrInvalid, "held_at.csv: line 2")
	func() {
		defer func() { same(t, recover(), any(own)) }()
		check(g.Update(ctx, nil, func(tx *omnigraph.Tx) error {
			check(tx.Mutate(ctx, openAccount("a", 1)))
			panic(own)
		}))
	}()
	same(t, check(g.Update(ctx, nil, func(tx *omnigraph.Tx) error { return nil })).Commit, "")
	same(t, headVersion(t, g), before)
	check(g.Mutate(ctx, openAccount("b", 1), nil))
}

func TestATransactionIsRepeatedWithItsSources(t *testing.T) {
	const rows = `{"type":"Bank","data":{"name":"mint"}}`
	seeker, stream := strings.NewReader(rows), io.MultiReader(strings.NewReader(rows))
	for name, c := range map[string]struct {
		source func() omnigraph.Source
		spent  bool
	}{
		"made anew": {source: func() omnigraph.Source { return omnigraph.Source{Reader: io.MultiReader(strings.NewReader(rows))} }},
		"rewound":   {source: func() omnigraph.Source { return omnigraph.Source{Reader: seeker} }},
		"used up":   {source: func() omnigraph.Source { return omnigraph.Source{Reader: stream} }, spent: true},
	} {
		t.Run(name, func(t *testing.T) {
			ctx, g, runs := t.Context(), inMemory(t, ledger), 0
			_, err := g.Update(ctx, nil, func(tx *omnigraph.Tx) error {
				printed(tx.Query(ctx, allBalances, nil))
				if runs++; runs == 1 {
					check(g.Mutate(ctx, openAccount("rival", 1), nil))
				}
				_, _ = tx.Load(ctx, []omnigraph.Source{c.source()}, nil) // not even this lets the loss pass
				return nil
			})
			if same(t, runs, 2); c.spent {
				wantError(t, err, omnigraph.ErrInvalid, "is empty now")
			} else {
				check(check(g.Snapshot(ctx, omnigraph.At{})).Entity(ctx, "Bank", "mint"))
			}
		})
	}
}

func TestTransactionsOnOneHandleLoseNoUpdate(t *testing.T) {
	ctx, g := t.Context(), inMemory(t, ledger)
	check(g.Mutate(ctx, openAccount("a", 0), nil))
	var group sync.WaitGroup
	for range 16 {
		group.Go(func() {
			for range 4 {
				check(g.Update(ctx, nil, func(tx *omnigraph.Tx) error {
					balance := check(tx.Entity(ctx, "Account", "a")).Properties()["balance"].(int64)
					_, err := tx.Mutate(ctx, openAccount("a", balance+1))
					return err
				}))
			}
		})
	}
	group.Wait()
	same(t, balances(t, g), "[[a 64]]")
}

func TestAKeyedTransactionRunsOnce(t *testing.T) {
	ctx, g, runs := t.Context(), inMemory(t, ledger), 0
	update := func(ctx context.Context) omnigraph.Written {
		return check(g.Update(ctx, &omnigraph.WriteOptions{IdempotencyKey: "k"}, func(tx *omnigraph.Tx) error {
			runs++
			_, err := tx.Mutate(ctx, openAccount("a", 1))
			return err
		}))
	}
	first := update(ctx)
	same(t, update(ctx), omnigraph.Written{Commit: first.Commit, Replayed: true})
	same(t, runs, 1)
}

func TestAListOfMutationsStandsOrFallsTogether(t *testing.T) {
	ctx, g := t.Context(), inMemory(t, ledger)
	list := []omnigraph.Query{openAccount("a", -1), openAccount("b", 2), statements(`update Account set { balance: 7 } where balance < 5`)}
	_, err := g.MutateAll(ctx, append(slices.Clone(list), statements(`insert Bnak { name: "x" }`)), nil)
	wantError(t, err, omnigraph.ErrInvalid, "mutation 4 of 4")
	_, err = g.MutateAll(ctx, list[:2], nil)
	wantError(t, err, omnigraph.ErrInvalid, "@range")
	same(t, balances(t, g), "[]")

	keyed := &omnigraph.WriteOptions{IdempotencyKey: "k"}
	first, again := check(g.MutateAll(ctx, list, keyed)), check(g.MutateAll(ctx, list, keyed))
	for i, nodes := range []int64{1, 1, 2} {
		same(t, first[i].Nodes, nodes)
		first[i].Replayed = true
		same(t, again[i], first[i])
	}
	same(t, balances(t, g), "[[a 7] [b 7]]")
	_, err = g.MutateAll(ctx, list[1:], keyed)
	wantError(t, err, omnigraph.ErrPrecondition, "different request")
}
