package robustness

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// interrupted returns a handle that lets a rival act just before its first
// operation of a kind below a folder.
func interrupted(t *testing.T, store objstore.Store, kind storetest.Kind, dir string, rival step) *omnigraph.Graph {
	var done atomic.Bool
	t.Cleanup(func() { want(t, "the rival has acted", done.Load(), true) })
	return mustOpen(t, storetest.Wrap(store, storetest.Hooks{Before: func(ctx context.Context, op storetest.Op) error {
		if op.Kind == kind && strings.HasPrefix(op.Key, dir) && !done.Swap(true) {
			return rival(ctx, mustOpen(t, store))
		}
		return nil
	}}))
}

func mergeInto(source, target string) step {
	return func(ctx context.Context, g *omnigraph.Graph) error {
		return drop(g.Merge(ctx, source, &omnigraph.MergeOptions{WriteOptions: omnigraph.WriteOptions{Branch: target}}))
	}
}

// spillingRows are more than a load keeps in memory.
func spillingRows() string {
	var rows strings.Builder
	for i := range 3000 {
		fmt.Fprintf(&rows, `{"edge":"Link","from":"a","to":"a","data":{"id":"%04000d"}}`+"\n", i)
	}
	return rows.String()
}

func TestALargeLoadRunsAgainAfterLosingItsPublish(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	storetest.Must(t, mutate(ctx, seeded(t, store), "", `insert Item { code: "z" }`))
	g := interrupted(t, store, storetest.Create, "__manifest/_versions", func(ctx context.Context, g *omnigraph.Graph) error {
		// The item has no links, so this leaves alone the table that the load has written.
		return mutate(ctx, g, "", `delete Item where code = "z"`)
	})
	storetest.Must(t, load(ctx, g, "", omnigraph.Append, spillingRows()))
	storetest.Must(t, drop(g.Cleanup(ctx, omnigraph.CleanupOptions{Keep: 1})))
	links := head(t, g).Tables()[0]
	want(t, "links, and the version after the lost one", fmt.Sprint(links.Rows, links.Version), "3001 4")
	storetest.Must(t, atRest(ctx, g, store))
}

func TestALargeLoadIntoANewBranchLeavesItsParentAlone(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	g := seeded(t, store)
	data := head(t, g).Tables()[0].Path + "/data"
	before := keys(t, store, data)
	result, err := g.Load(ctx, []omnigraph.Source{{Reader: strings.NewReader(spillingRows())}},
		&omnigraph.LoadOptions{WriteOptions: omnigraph.WriteOptions{Branch: "side"}, From: omnigraph.Main})
	want(t, "the load", fmt.Sprint(result.BranchCreated, result.Rows, err), "true map[edge:Link:3000] <nil>")
	want(t, "main's files", fmt.Sprint(keys(t, store, data)), fmt.Sprint(before))
	storetest.Must(t, atRest(ctx, g, store))
}

func TestAnEdgeThatBothSidesAddedStaysOneEdge(t *testing.T) {
	const add, remove = `insert Link { from: "b", to: "b" }`, `delete Link where from = "b"`
	both := steps(createSide, statements("", add), statements("side", add), mergeInto("side", "main"))
	for name, c := range map[string]struct {
		then step
		on   string
	}{
		"deleted in the source":               {steps(statements("side", remove), mergeInto("side", "main")), "main"},
		"deleted before the merge comes back": {steps(statements("side", remove), mergeInto("main", "side")), "side"},
	} {
		g := seeded(t, objstore.NewMemory())
		before, err := content(t.Context(), g, omnigraph.At{})
		storetest.Must(t, errors.Join(err, steps(both, c.then)(t.Context(), g)))
		after, err := content(t.Context(), g, omnigraph.At{Branch: c.on})
		want(t, name, fmt.Sprint(after, err), fmt.Sprint(before, nil))
	}
}

func TestDeletingABranchThatIsBeingMergedKeepsTheNextBase(t *testing.T) {
	for _, at := range []struct {
		kind   storetest.Kind
		dir    string
		merges bool
	}{{storetest.Put, "__recovery", false}, {storetest.Create, "__manifest/tree/other", true}} {
		ctx, store := t.Context(), objstore.NewMemory()
		g := seeded(t, store)
		storetest.Must(t, g.CreateBranch(ctx, "other", omnigraph.At{}))
		storetest.Must(t, steps(createSide, statements("side", addLinked), mergeInto("side", "main"))(ctx, g))
		err := mergeInto("side", "other")(ctx, interrupted(t, store, at.kind, at.dir, deleteSide))
		want(t, fmt.Sprintf("the merge, which gave %v, went through", err), err == nil, at.merges)
		storetest.Must(t, steps(statements("other", `insert Item { code: "d" }`), mergeInto("other", "main"))(ctx, g))
	}
}

func changed(t *testing.T, changes func(func(omnigraph.Change, error) bool)) (ids, cursors []string) {
	t.Helper()
	for c, err := range changes {
		storetest.Must(t, err)
		ids, cursors = append(ids, ulids.ReplaceAllString(c.ID, "link")), append(cursors, c.Cursor)
	}
	return ids, cursors
}

func TestTheChangeFeedResumesAnywhere(t *testing.T) {
	ctx := t.Context()
	g := seeded(t, objstore.NewMemory())
	storetest.Must(t, steps(statements("", addLinked), statements("", `delete Item where code = "b"`))(ctx, g))
	all, cursors := changed(t, head(t, g).Changes(ctx, ""))
	want(t, "the feed", fmt.Sprint(all), "[a b link c link b link]")
	for i, cursor := range cursors {
		if rest, _ := changed(t, head(t, g).Changes(ctx, cursor)); !slices.Equal(rest, all[i+1:]) {
			t.Errorf("after change %d the feed has %v", i, rest)
		}
	}
	storetest.Must(t, drop(g.Cleanup(ctx, omnigraph.CleanupOptions{Keep: 1})))
	storetest.Must(t, mutate(ctx, g, "", `insert Item { code: "d" }`))
	rest, _ := changed(t, head(t, g).Changes(ctx, cursors[len(cursors)-1]))
	want(t, "what a reader that had caught up gets after a cleanup", fmt.Sprint(rest), "[d]")
}

func TestADiffSeesADroppedProperty(t *testing.T) {
	ctx := t.Context()
	g := seeded(t, objstore.NewMemory())
	before := head(t, g)
	for _, next := range []string{strings.Replace(schema, "serial: I64? @unique", "", 1), schema} {
		storetest.Must(t, drop(g.ApplySchema(ctx, next, nil)))
		ids, _ := changed(t, head(t, g).Diff(ctx, before, nil))
		want(t, "the items that lost a serial", fmt.Sprint(ids), "[a]")
	}
}

func TestAHardDropErasesATypesFormerNames(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	g := seeded(t, store)
	storetest.Must(t, drop(g.ApplySchema(ctx, schema+`node Draft { text: String? }`, nil)))
	storetest.Must(t, mutate(ctx, g, "", `insert Draft { text: "a secret" }`))
	storetest.Must(t, drop(g.ApplySchema(ctx, schema+`node Note @rename_from("Draft") { text: String? }`, nil)))
	storetest.Must(t, drop(g.ApplySchema(ctx, schema+`node Note { title: String? }`, &omnigraph.SchemaOptions{AllowDataLoss: true})))
	want(t, "the value is stored", holds(t, store, "a secret"), false)
}

func TestCleanupKeepsAShortBranchsWholeLog(t *testing.T) {
	ctx := t.Context()
	g := seeded(t, objstore.NewMemory())
	storetest.Must(t, createSide(ctx, g))
	for i := range 6 {
		storetest.Must(t, mutate(ctx, g, "", `insert Item { code: "n%d" }`, i))
	}
	storetest.Must(t, drop(g.Cleanup(ctx, omnigraph.CleanupOptions{Keep: 3})))
	side, err := g.Snapshot(ctx, omnigraph.At{Branch: "side"})
	storetest.Must(t, err)
	ids, _ := changed(t, side.Changes(ctx, ""))
	want(t, "the branch's feed", fmt.Sprint(ids), "[a b link]")
}
