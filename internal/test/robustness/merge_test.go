package robustness

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

func forkOf(name, from string) step {
	return func(ctx context.Context, g *omnigraph.Graph) error {
		return g.CreateBranch(ctx, name, omnigraph.At{Branch: from})
	}
}

func linkCount(t *testing.T, g *omnigraph.Graph, branch string) int64 {
	for _, table := range snapshotOf(t, g, branch).Tables() {
		if table.Key == "edge:Link" {
			return table.Rows
		}
	}
	return -1
}

// The pairs fill several rows of the manifest. They are made on one branch, reach main
// by a merge, and are needed only after that branch and its snapshots are gone.
func TestPairsOutliveTheBranchThatMadeThem(t *testing.T) {
	const links = 1500
	ctx, store := t.Context(), objstore.NewMemory()
	g := seeded(t, store)
	storetest.Must(t, steps(createSide, forkOf("other", ""))(ctx, g))
	for _, branch := range []string{"side", "other"} {
		storetest.Must(t, load(ctx, g, branch, omnigraph.Append, strings.Repeat(`{"edge":"Link","from":"b","to":"b"}`+"\n", links)))
	}
	storetest.Must(t, steps(mergeInto("other", "side"), mergeInto("side", "main"), deleteSide)(ctx, g))
	want(t, "the links after the merges", linkCount(t, g, ""), links+1)
	storetest.Must(t, drop(g.Optimize(ctx, nil)))
	storetest.Must(t, drop(g.Cleanup(ctx, omnigraph.CleanupOptions{Keep: 1})))

	g = mustOpen(t, store)
	storetest.Must(t, steps(statements("", `insert Link { from: "b", to: "b" }`), statements("other", `delete Link where from = "b"`), mergeInto("other", "main"))(ctx, g))
	want(t, "the links that were not paired", linkCount(t, g, ""), 2)
	storetest.Must(t, atRest(ctx, g, store))
}

// A merge that a crash has interrupted is published with its pairs, or not at all.
func TestAMergeThatIsRolledForwardKeepsItsPairs(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	const add = `insert Link { from: "b", to: "b" }`
	storetest.Must(t, steps(createSide, statements("", add), statements("side", add+`  insert Item { code: "c" }`))(ctx, seeded(t, store)))
	dieDuring(t, store, "__manifest", mergeInto("side", "main"))
	g := mustOpen(t, store)
	want(t, "the merge was published", snapshotOf(t, g, "").Commit().MergedParent != "", true)
	storetest.Must(t, steps(statements("side", `delete Link where from = "b"`), mergeInto("side", "main"))(ctx, g))
	want(t, "the links", linkCount(t, g, ""), 1)
}

func TestChoicesSettleBrokenConstraints(t *testing.T) {
	const schema = `
		node Item { code: String @key  serial: I64? @unique }
		edge Link: Item -> Item @card(0..1)`
	const ours, theirs = omnigraph.Ours, omnigraph.Theirs
	item := func(id string, side omnigraph.Side) omnigraph.MergeChoice {
		return omnigraph.MergeChoice{Table: "node:Item", ID: id, Take: side}
	}
	link := func(id string, side omnigraph.Side) omnigraph.MergeChoice {
		return omnigraph.MergeChoice{Table: "edge:Link", ID: id, Take: side}
	}
	type choices []omnigraph.MergeChoice
	// A change is a mutation's statements, or a row to load.
	type changes []string
	const deleteB, updateB = `delete Item where code = "b"`, `update Item set { serial: 2 } where code = "b"`
	const linkB = `{"edge":"Link","from":"a","to":"b","data":{"id":"l"}}`
	const loop, insertC = `{"edge":"Link","from":"a","to":"a","data":{"id":"m"}}`, `insert Item { code: "c", serial: 2 }`
	apply := func(ctx context.Context, g *omnigraph.Graph, branch string, all changes) (err error) {
		for _, change := range all {
			if change[0] == '{' {
				err = errors.Join(err, load(ctx, g, branch, omnigraph.Append, change))
			} else {
				err = errors.Join(err, mutate(ctx, g, branch, "%s", change))
			}
		}
		return err
	}
	for name, c := range map[string]struct {
		ours, theirs changes
		prefer       omnigraph.Side
		choices      choices
		want         string // the IDs that main has, or else part of the error
	}{
		"their orphan is left out":    {changes{deleteB}, changes{linkB}, "", choices{link("l", ours)}, "a"},
		"our orphan is deleted":       {changes{linkB}, changes{deleteB}, "", choices{link("l", theirs)}, "a"},
		"the side that has an orphan": {changes{linkB}, changes{deleteB}, "", choices{link("l", ours)}, "orphan_edge"},
		"one choice ends a conflict":  {changes{deleteB}, changes{updateB, linkB}, "", choices{item("b", theirs), link("l", theirs)}, "a b l"},
		"one choice brings on one":    {changes{updateB, linkB}, changes{deleteB}, "", choices{item("b", theirs)}, "orphan_edge"},
		"which has a choice too":      {changes{updateB, linkB}, changes{deleteB}, "", choices{item("b", theirs), link("l", theirs)}, "a"},
		"after a preference":          {changes{updateB, linkB}, changes{deleteB}, theirs, choices{link("l", theirs)}, "a"},
		"before a preference":         {changes{updateB}, changes{deleteB}, theirs, choices{item("b", ours)}, "a b"},
		"too many edges":              {changes{linkB}, changes{loop}, "", choices{link("a", theirs)}, "a b m"},
		"a taken value":               {changes{updateB}, changes{insertC}, "", choices{item("c", ours)}, "a b"},
		"no such conflict":            {changes{updateB}, changes{linkB}, "", choices{link("l", ours)}, `no conflict, for edge:Link "l"`},
		"beside one that is left":     {changes{updateB}, changes{deleteB}, "", choices{item("a", ours)}, `no conflict, for node:Item "a"`},
		"both sides":                  {changes{updateB}, changes{deleteB}, "", choices{item("b", ours), item("b", theirs)}, "take both sides"},
		"no side":                     {changes{updateB}, changes{deleteB}, "", choices{item("b", "")}, "not a side"},
	} {
		t.Run(name, func(t *testing.T) {
			ctx, store := t.Context(), objstore.NewMemory()
			g := must(omnigraph.Init(ctx, "", schema, &omnigraph.Options{Store: store}))
			storetest.Must(t, steps(statements("", `insert Item { code: "a" }  insert Item { code: "b" }`), createSide)(ctx, g))
			storetest.Must(t, errors.Join(apply(ctx, g, "", c.ours), apply(ctx, g, "side", c.theirs)))
			before := snapshotOf(t, g, "")
			if _, err := g.Merge(ctx, "side", &omnigraph.MergeOptions{Prefer: c.prefer, Choices: c.choices}); err != nil {
				if len(c.want) <= len("a b l") || !strings.Contains(err.Error(), c.want) || snapshotOf(t, g, "").Commit().ID != before.Commit().ID {
					t.Fatalf("got %v, want %s", err, c.want)
				}
			} else {
				var text strings.Builder
				storetest.Must(t, snapshotOf(t, g, "").Export(ctx, &text, nil))
				var ids []string
				for _, found := range regexp.MustCompile(`"id":"(\w+)"`).FindAllStringSubmatch(text.String(), -1) {
					ids = append(ids, found[1])
				}
				want(t, "the IDs", strings.Join(ids, " "), c.want)
			}
			storetest.Must(t, atRest(ctx, g, store))
		})
	}
}

func TestAMergeIsHeldToTheHeadsThatWereReviewed(t *testing.T) {
	for _, moved := range []string{"main", "side"} {
		ctx := t.Context()
		g := seeded(t, objstore.NewMemory())
		storetest.Must(t, steps(createSide, statements("side", addLinked))(ctx, g))
		opts := &omnigraph.MergeOptions{IfSourceCommit: snapshotOf(t, g, "side").Commit().ID}
		opts.IfCommit = snapshotOf(t, g, "").Commit().ID
		storetest.Must(t, mutate(ctx, g, moved, `insert Item { code: "late" }`))
		wantError(t, drop(g.Merge(ctx, "side", opts)), omnigraph.ErrPrecondition, "branch "+moved)
	}
}

// The name is resolved once, so the attempt that follows a lost race undoes the same commit.
func TestARevertThatLosesARaceUndoesTheSameCommit(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	storetest.Must(t, mutate(ctx, seeded(t, store), "", `insert Item { code: "slip" }`))
	g := interrupted(t, store, storetest.Put, "__recovery", statements("", `insert Link { from: "b", to: "b" }`))
	opts := &omnigraph.MergeOptions{WriteOptions: omnigraph.WriteOptions{IdempotencyKey: "k"}}
	first, again := must(g.Revert(ctx, "main", opts)), must(g.Revert(ctx, "main", opts))
	want(t, "the repeat", fmt.Sprint(again.Commit, again.Replayed, again.Deleted), fmt.Sprint(first.Commit, true, 1))
	s := snapshotOf(t, g, "")
	_, err := s.Entity(ctx, "Item", "slip")
	want(t, "the slip is gone, and the rival's link stays", fmt.Sprint(errors.Is(err, omnigraph.ErrNotFound), linkCount(t, g, "")), "true 2")
	want(t, "the message", s.Commit().Message, "Revert "+first.Base)
}

// A restore that another write overtakes must undo that one too, though it changed no table that the first attempt wrote.
func TestARestoreThatLosesARaceIsStillExact(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	g := seeded(t, store)
	good := must(content(ctx, g, omnigraph.At{}))
	storetest.Must(t, steps(tagAs("good", "main"), statements("", `update Item set { serial: 7 } where code = "b"`))(ctx, g))
	g = interrupted(t, store, storetest.Put, "__recovery", statements("", `insert Link { from: "b", to: "b" }`))
	storetest.Must(t, drop(g.Restore(ctx, "good", nil)))
	want(t, "the content", must(content(ctx, g, omnigraph.At{})), good)
}

func TestWhatCannotBeUndoneSaysWhy(t *testing.T) {
	ctx := t.Context()
	g := seeded(t, objstore.NewMemory())
	wantError(t, drop(g.Revert(ctx, "main~1", nil)), omnigraph.ErrInvalid, "no parent")
	wantError(t, drop(g.CherryPick(ctx, "nothing", nil)), omnigraph.ErrNotFound, "nothing")
	wantError(t, drop(g.Restore(ctx, "main", &omnigraph.MergeOptions{IfSourceCommit: "main"})), omnigraph.ErrInvalid, "no source branch")
	storetest.Must(t, mutate(ctx, g, "", addLinked))
	storetest.Must(t, drop(g.Cleanup(ctx, omnigraph.CleanupOptions{Keep: 1})))
	wantError(t, drop(g.Revert(ctx, "main", nil)), omnigraph.ErrGone, "its parent")
}

// One side renews the vector of a text that the other rewrites.
func TestAVectorIsMergedWithItsText(t *testing.T) {
	const schema = `node Doc { name: String @key  text: String  tag: String?  vector: Vector(2)? @embed("text") }`
	doc := func(text, tag, vector string) string {
		return fmt.Sprintf(`{"type":"Doc","data":{"name":"d","text":%q,"tag":%q,"vector":%s}}`, text, tag, vector)
	}
	for _, way := range [][2]string{{"side", "main"}, {"main", "side"}} {
		ctx := t.Context()
		g := must(omnigraph.Init(ctx, "", schema, &omnigraph.Options{Store: objstore.NewMemory()}))
		storetest.Must(t, steps(rows(omnigraph.Append, doc("old", "", "[1,0]")), createSide, rows(omnigraph.Upsert, doc("old", "kept", "[2,0]")))(ctx, g))
		storetest.Must(t, load(ctx, g, "side", omnigraph.Upsert, doc("new", "", "[0,1]")))
		storetest.Must(t, drop(g.Merge(ctx, way[0], &omnigraph.MergeOptions{WriteOptions: omnigraph.WriteOptions{Branch: way[1]}, ByProperty: true})))
		merged := must(snapshotOf(t, g, way[1]).Entity(ctx, "Doc", "d")).Properties()
		want(t, "the merged row", fmt.Sprint(merged["text"], " ", merged["tag"], merged["vector"]), "new kept[0 1]")
	}
}
