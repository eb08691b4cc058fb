package robustness

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
)

// wordyNotes returns rows for n notes, with texts that do not compress.
func wordyNotes(random *rand.Rand, prefix string, n int) string {
	var rows strings.Builder
	for i := range n {
		fmt.Fprintf(&rows, `{"type":"Note","data":{"key":"%s%d","text":"`, prefix, i)
		for range 16 {
			fmt.Fprintf(&rows, "%016x", random.Uint64())
		}
		rows.WriteString("\"}}\n")
	}
	return rows.String()
}

func mustOptimize(t *testing.T, g *omnigraph.Graph, branch string) {
	t.Helper()
	before := snapshotOf(t, g, branch).Commit().ID
	storetest.Must(t, drop(g.Optimize(t.Context(), &omnigraph.OptimizeOptions{Branch: branch})))
	want(t, "optimize has rewritten the table", snapshotOf(t, g, branch).Commit().ID != before, true)
}

func TestDiffsAndMergesFollowTheChangeAfterAnOptimize(t *testing.T) {
	t.Parallel()
	small, large := bytesReadAfterOptimize(t, 6000), bytesReadAfterOptimize(t, 60_000)
	for what, read := range large {
		if t.Logf("%s read %d bytes, and %d in a table of a tenth the size", what, read, small[what]); read > small[what]*3/2 {
			t.Errorf("%s follows the table", what)
		}
	}
}

// bytesReadAfterOptimize has two branches make the same few changes to a table of any size.
// Each rewrites it twice, with more commits in all than lineage is exact for.
func bytesReadAfterOptimize(t *testing.T, loaded int) map[string]int64 {
	ctx, random := t.Context(), rand.New(rand.NewPCG(5, 6))
	g, store := notes(t, notesSchema, 0)
	ours := noteModel{}
	const changing = 3200
	for i := range changing {
		ours[fmt.Sprint("p", i)] = noteState{0, 2, 2}
	}
	storetest.Must(t, load(ctx, g, "", omnigraph.Append, wordyNotes(random, "p", changing)))
	storetest.Must(t, load(ctx, g, "", omnigraph.Append, wordyNotes(random, "q", loaded-changing)))
	storetest.Must(t, createSide(ctx, g))
	base, theirs := maps.Clone(ours), maps.Clone(ours)
	for range 2 {
		for parity, side := range []noteModel{ours, theirs} {
			branch := []string{"", "side"}[parity]
			for range 40 {
				side.change(t, g, random, branch, parity)
			}
			mustOptimize(t, g, branch)
		}
	}
	storetest.Must(t, drop(g.Cleanup(ctx, omnigraph.CleanupOptions{Keep: 1})))

	read := map[string]int64{}
	count := func(what string, do func(cold *omnigraph.Graph)) {
		cold := mustOpen(t, store)
		store.Take()
		do(cold)
		read[what] = store.Take().BytesRead
	}
	count("the diff of the heads", func(g *omnigraph.Graph) { checkDiff(t, snapshotOf(t, g, ""), snapshotOf(t, g, "side"), ours, theirs) })
	count("the diff from the merge base", func(g *omnigraph.Graph) {
		side := snapshotOf(t, g, "side")
		checkDiff(t, must(side.MergeBase(ctx, snapshotOf(t, g, ""))), side, base, theirs)
	})
	before := snapshotOf(t, g, "")
	count("the merge", func(g *omnigraph.Graph) { storetest.Must(t, drop(g.Merge(ctx, "side", nil))) })
	merged := maps.Clone(ours)
	for i := 1; i < changing; i += 2 {
		key := fmt.Sprint("p", i)
		if delete(merged, key); theirs[key].created != 0 {
			merged[key] = theirs[key]
		}
	}
	checkDiff(t, before, snapshotOf(t, g, ""), ours, merged)
	return read
}

// A column that is dropped, compacted away and added again takes the old one's field ID.
func TestRowsThatOnlyMovedStillDifferInADroppedProperty(t *testing.T) {
	t.Parallel()
	const loaded = 3000
	ctx := t.Context()
	g, _ := notes(t, notesSchema, 0)
	storetest.Must(t, load(ctx, g, "", omnigraph.Append, wordyNotes(rand.New(rand.NewPCG(7, 8)), "p", loaded)))
	first := snapshotOf(t, g, "")
	for _, schema := range []string{"node Note { key: String @key  n: I64? }", notesSchema} {
		storetest.Must(t, drop(g.ApplySchema(ctx, schema, nil)))
		note(t, g, "", deleteNote, fmt.Sprint("p", len(schema)), 0)
		mustOptimize(t, g, "")
		ids, _ := changed(t, snapshotOf(t, g, "").Diff(ctx, first, nil))
		want(t, "the rows that have lost their text", len(ids), loaded)
	}
}
