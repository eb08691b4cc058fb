package robustness

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/omnigraph-go/omnigraph"
)

// A guard makes a write to one table depend on a count of rows in the other, so
// that only the record of what was read keeps two such writes serializable.
type guard struct {
	verb  string // of the write
	match string // counts as $n the rows in the way, given the call's item as %[1]q
	below int
	holds func(world, call) bool
}

// matched before a guard's name makes it one mutation, and not a transaction.
const matched = "matched "

var guards = map[string]guard{
	"link unless numbered": {"link", `$n: Item { code: %[1]q }  $n.serial > 0`, 1, func(w world, c call) bool { return w.serials[c.x] == 0 }},
	"number unless linked": {"put", `$i: Item { code: %[1]q }  $i $n:link $_`, 1, func(w world, c call) bool { return w.links[c.x] == [4]int{} }},
	"link while few items": {"link", `$n: Item  $n.code != %[1]q`, 2, func(w world, c call) bool {
		others := 0
		for item, present := range w.items {
			if present && item != c.x {
				others++
			}
		}
		return others < 2
	}},
}

// skew has one client link b unless it has a serial, and one give it a serial unless it is linked.
func skew(prefix string) func(*rand.Rand) [][]call {
	return func(r *rand.Rand) [][]call {
		return [][]call{{{verb: prefix + "link unless numbered", x: 1}}, {{verb: prefix + "number unless linked", x: 1, serial: 2}}, some(r, 2, "sweep")}
	}
}

// phantom has one client count the items, while another adds one and then looks at what came of it.
func phantom(prefix string) func(*rand.Rand) [][]call {
	return func(r *rand.Rand) [][]call {
		return [][]call{{{verb: prefix + "link while few items", x: 1}}, {{verb: "put", x: 2, serial: 2}, {verb: "read"}}, some(r, 2, "sweep")}
	}
}

func query(text string) omnigraph.Query { return omnigraph.Query{Source: "query q() { " + text + " }"} }

func (cl client) guarded(ctx context.Context, c call, g guard, write string) (any, error) {
	match := fmt.Sprintf(g.match, code(c.x))
	if strings.HasPrefix(c.verb, matched) {
		return cl.mutate(ctx, fmt.Sprintf("match { count { %s } < %d } %s", match, g.below, write))
	}
	written, err := cl.g.Update(ctx, &omnigraph.WriteOptions{Branch: cl.branch}, func(tx *omnigraph.Tx) error {
		rows, err := tx.Query(ctx, query("match { "+match+" } return { $n.@id }"), nil)
		if err != nil {
			return err
		}
		found := 0
		for _, err := range rows.Values() {
			if found++; err != nil {
				return err
			}
		}
		if found >= g.below {
			return nil
		}
		return drop(tx.Mutate(ctx, query(write)))
	})
	if err == nil && written.Commit == "" {
		return nothing, nil
	}
	return verdict(err)
}

// keyedLink links a to itself, under the one key. Where a is gone it is refused, and so passed over.
func (cl client) keyedLink(ctx context.Context) (any, error) {
	result, err := run(ctx, cl.g, omnigraph.WriteOptions{Branch: cl.branch, ShareCommit: cl.shares, IdempotencyKey: "k"}, `insert Link { from: "a", to: "a" }`)
	if _, invalid := errors.AsType[*omnigraph.ValidationError](err); invalid {
		return nil, nil
	}
	if result.Replayed {
		return replayed, nil
	}
	return verdict(err)
}

// hasty gives up after a while. The model then expects no trace of it.
func (cl client) hasty(ctx context.Context, text string, limit time.Duration) (any, error) {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	result, err := cl.mutate(ctx, text)
	if _, unsettled := errors.AsType[*omnigraph.UnsettledError](err); errors.Is(err, context.DeadlineExceeded) && !unsettled {
		return nil, nil
	}
	return result, err
}
