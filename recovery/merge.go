package recovery

import (
	"context"

	"github.com/omnigraph-go/omnigraph/manifest"
)

// RecordPairs publishes with the commit the pairs of edges that it has taken for one,
// and those that it has learned from another branch.
func (a *Attempt) RecordPairs(made [][2]string, learned []manifest.PairBlock) {
	a.change.Pairs = append(learned, manifest.PairBlocks(a.id, made)...)
}

// Restart drops all that the attempt has collected, for a caller that starts its
// work again on the same snapshot.
func (a *Attempt) Restart(ctx context.Context) {
	a.abort(ctx)
	a.end()
	fresh := a.w.newAttempt(a.Base)
	fresh.trustPins = a.trustPins
	*a = *fresh
}
