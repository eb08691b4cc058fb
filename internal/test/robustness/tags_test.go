package robustness

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

func tagAs(name, commit string) step {
	return func(ctx context.Context, g *omnigraph.Graph) error {
		return drop(g.CreateTag(ctx, name, omnigraph.At{Commit: commit}, &omnigraph.TagOptions{Actor: "ada", Message: "as audited"}))
	}
}

func untag(name string) step {
	return func(ctx context.Context, g *omnigraph.Graph) error { return g.DeleteTag(ctx, name) }
}

func cleanAll(ctx context.Context, g *omnigraph.Graph) error {
	return drop(g.Cleanup(ctx, omnigraph.CleanupOptions{Keep: 1}))
}

// churn leaves no file of the rows that a branch had before.
func churn(branch string) step {
	return steps(statements(branch, `delete Item where code != "z"`), statements(branch, `insert Item { code: "z" }`), func(ctx context.Context, g *omnigraph.Graph) error {
		return drop(g.Optimize(ctx, &omnigraph.OptimizeOptions{Branch: branch}))
	})
}

// coldContent reads through a new handle, which has nothing in its cache.
func coldContent(t *testing.T, store objstore.Store, commit string) string {
	t.Helper()
	text, err := content(t.Context(), mustOpen(t, store), omnigraph.At{Commit: commit})
	storetest.Must(t, err)
	return text
}

func TestATagOutlivesCleanupsAndItsBranch(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	g := seeded(t, store)
	storetest.Must(t, steps(tagAs("seed", "main"), createSide, statements(side, addLinked), tagAs("draft", side))(ctx, g))
	seed, draft, id := coldContent(t, store, "main"), coldContent(t, store, side), must(g.Commit(ctx, side)).ID
	for _, then := range []step{
		steps(churn(""), churn(side), cleanAll),
		deleteSide,
		cleanAll,
		steps(createSide, statements(side, `insert Item { code: "again" }`), cleanAll),
	} {
		storetest.Must(t, errors.Join(then(ctx, g), atRest(ctx, g, store)))
		copied := objstore.NewMemory()
		storetest.Must(t, drop(g.Clone(ctx, "", &omnigraph.CloneOptions{Store: copied})))
		for _, in := range []objstore.Store{store, copied} {
			for name, rows := range map[string]string{"seed": seed, "draft": draft, id: draft, id[:20]: draft} {
				want(t, name, coldContent(t, in, name), rows)
			}
		}
	}
	if err := g.CreateBranch(ctx, "late", omnigraph.At{Commit: "draft"}); !errors.Is(err, omnigraph.ErrGone) || !strings.Contains(err.Error(), "restore") {
		t.Errorf("a branch from the tag of a deleted branch gave %v", err)
	}

	// A commit that only a tag keeps can pass to another tag, and to a branch.
	storetest.Must(t, steps(tagAs("renamed", "seed"), untag("seed"), cleanAll)(ctx, g))
	storetest.Must(t, g.CreateBranch(ctx, "fix", omnigraph.At{Commit: "renamed"}))
	storetest.Must(t, steps(untag("renamed"), untag("draft"), cleanAll, tagAs("back", "fix"), statements("fix", addLinked), cleanAll)(ctx, g))
	want(t, "the seed", coldContent(t, store, "back"), seed)
	want(t, "the branch", coldContent(t, store, "fix"), draft)
	storetest.Must(t, atRest(ctx, g, store))
	if _, err := mustOpen(t, store).Snapshot(ctx, omnigraph.At{Commit: id}); !errors.Is(err, omnigraph.ErrNotFound) {
		t.Errorf("the commit of a deleted tag and branch gave %v", err)
	}
}

func TestTagsAndBranchesShareNoName(t *testing.T) {
	ctx := t.Context()
	g := seeded(t, objstore.NewMemory())
	storetest.Must(t, steps(createSide, tagAs("v1.0", ""))(ctx, g))
	for what, err := range map[string]error{
		"a tag again": tagAs("v1.0", "main~1")(ctx, g), "a branch's name": tagAs(side, "")(ctx, g), "a tag's name": g.CreateBranch(ctx, "v1.0", omnigraph.At{}),
	} {
		want(t, what, errors.Is(err, omnigraph.ErrExist), true)
	}
	for _, name := range []string{"", "main", "a/b", "a~1", "..", "x.lock", strings.Repeat("x", 300), head(t, g).Commit().ID, head(t, g).Commit().ID + ".1"} {
		want(t, "the name "+name, errors.Is(tagAs(name, "")(ctx, g), omnigraph.ErrInvalid), true)
		want(t, "deleting "+name, errors.Is(g.DeleteTag(ctx, name), omnigraph.ErrNotFound), true)
	}
	tag := must(g.Tags(ctx))[0]
	want(t, "the tag", fmt.Sprint(tag.Name, tag.Commit == head(t, g).Commit(), tag.Actor, tag.Message), fmt.Sprint("v1.0", true, "ada", "as audited"))
}

// raceAtEachOperation runs a rival, on a handle of its own, just before each operation of some work in turn.
func raceAtEachOperation(t *testing.T, start objstore.Store, work, rival step, check func(store objstore.Store, workErr, rivalErr error) error) {
	for at := int64(1); ; at++ {
		store := storetest.Clone(start)
		var count atomic.Int64
		var armed atomic.Bool
		rivalErr := make(chan error, 1) // a write does not wait for a slow hint, so the rival may end after it
		g := mustOpen(t, storetest.Wrap(store, storetest.Hooks{Before: func(context.Context, storetest.Op) error {
			if armed.Load() && count.Add(1) == at {
				rivalErr <- rival(t.Context(), must(open(t.Context(), store)))
			}
			return nil
		}}))
		armed.Store(true)
		workErr := work(t.Context(), g)
		if count.Load() < at {
			return
		}
		told := <-rivalErr
		if err := check(store, workErr, told); err != nil {
			t.Fatalf("at operation %d, with %v and a rival with %v: %v", at, workErr, told, err)
		}
	}
}

func TestATagThatRacesARemovalIsWholeOrRefused(t *testing.T) {
	for name, c := range map[string]struct {
		setup, tag, remove step
		commit             string
	}{
		"a cleanup":  {steps(statements("", addLinked), churn("")), tagAs("t", "main~4"), cleanAll, "main~4"},
		"a deletion": {steps(createSide, statements(side, addLinked)), tagAs("t", side), steps(deleteSide, cleanAll), side},
		"a cleanup, taking over from another tag": {
			steps(tagAs("old", ""), churn(""), cleanAll), steps(tagAs("t", "old"), untag("old")), cleanAll, "old",
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			start := objstore.NewMemory()
			storetest.Must(t, c.setup(t.Context(), seeded(t, start)))
			rows, outcomes := coldContent(t, start, c.commit), map[bool]int{}
			check := func(store objstore.Store, tagErr, removeErr error) error {
				g := mustOpen(t, store)
				got, err := content(t.Context(), g, omnigraph.At{Commit: "t"})
				outcomes[tagErr == nil]++
				refused := errors.Is(tagErr, omnigraph.ErrGone) || errors.Is(tagErr, omnigraph.ErrNotFound)
				if removeErr != nil || tagErr == nil && got != rows || tagErr != nil && (!refused || !errors.Is(err, omnigraph.ErrNotFound)) {
					return fmt.Errorf("the tag reads %q, %w", got, err)
				}
				return atRest(t.Context(), g, store)
			}
			raceAtEachOperation(t, start, c.tag, c.remove, check)
			raceAtEachOperation(t, start, c.remove, c.tag, func(store objstore.Store, removeErr, tagErr error) error { return check(store, tagErr, removeErr) })
			if outcomes[true] == 0 || outcomes[false] == 0 && c.commit != "old" {
				t.Errorf("the tag was made %d times and refused %d times", outcomes[true], outcomes[false])
			}
		})
	}
}

func TestErasingNamesTheTagsThatHoldTheValues(t *testing.T) {
	for name, erase := range map[string]step{
		"purge": func(ctx context.Context, g *omnigraph.Graph) error { return drop(g.Purge(ctx, "Draft", nil)) },
		"hard drop": func(ctx context.Context, g *omnigraph.Graph) error {
			return drop(g.ApplySchema(ctx, schema+`node Draft { title: String @key }`, &omnigraph.SchemaOptions{AllowDataLoss: true}))
		},
	} {
		ctx, store := t.Context(), objstore.NewMemory()
		g := seeded(t, store)
		storetest.Must(t, tagAs("earlier", "")(ctx, g))
		storetest.Must(t, drop(g.ApplySchema(ctx, schema+`node Draft { title: String @key  text: String? }`, nil)))
		const secret = `insert Draft { title: "d", text: "a secret" }`
		storetest.Must(t, steps(createSide, statements(side, secret), tagAs("two", side), deleteSide,
			statements("", secret), tagAs("one", ""), statements("", `delete Draft where title = "d"`))(ctx, g))
		before := head(t, g).Commit()
		if err := erase(ctx, g); !errors.Is(err, omnigraph.ErrConflict) || !strings.Contains(err.Error(), `by tag "one", tag "two".`) {
			t.Errorf("%s gave %v", name, err)
		}
		want(t, "the head", head(t, g).Commit(), before)
		want(t, "the tag is whole", strings.Contains(coldContent(t, store, "one"), "a secret"), true)
		storetest.Must(t, steps(untag("one"), untag("two"), erase)(ctx, g))
		want(t, "the value is stored", holds(t, store, "a secret"), false)
		want(t, "tagging what is erased", errors.Is(tagAs("one", before.Parent)(ctx, g), omnigraph.ErrGone), true)
		storetest.Must(t, atRest(ctx, g, store))
	}
}

func TestVerifyFindsWhatATagHasLost(t *testing.T) {
	ctx, start := t.Context(), objstore.NewMemory()
	g := seeded(t, start)
	storetest.Must(t, steps(tagAs("seed", ""), churn(""), cleanAll)(ctx, g))
	s := must(g.Snapshot(ctx, omnigraph.At{Commit: "seed"}))
	for dir, version := range map[string]uint64{"__manifest": s.Version(), s.Tables()[1].Path: s.Tables()[1].Version} {
		store, key := storetest.Clone(start), fmt.Sprintf("%s/_versions/%020d.manifest", dir, ^version)
		storetest.Must(t, store.Delete(ctx, key))
		g := mustOpen(t, store)
		v := must(g.Verify(ctx, nil))
		if len(v.Problems) != 1 || v.Problems[0].File != key || v.Problems[0].NeededBy != "tag seed" {
			t.Errorf("without %s: %+v", key, v.Problems)
		}
		storetest.Must(t, errors.Join(g.DeleteTag(ctx, "seed"), atRest(ctx, g, store)))
	}
}

func TestACloneFollowsTheSourcesTags(t *testing.T) {
	ctx, copied := t.Context(), objstore.NewMemory()
	g := seeded(t, objstore.NewMemory())
	clone := func(ctx context.Context, g *omnigraph.Graph) error {
		return drop(g.Clone(ctx, "", &omnigraph.CloneOptions{Store: copied}))
	}
	storetest.Must(t, steps(tagAs("dropped", ""), tagAs("moved", ""), clone)(ctx, g))
	storetest.Must(t, tagAs("own", "")(ctx, mustOpen(t, copied)))
	storetest.Must(t, steps(statements("", addLinked), untag("dropped"), untag("moved"), tagAs("moved", ""), clone)(ctx, g))
	var got []string
	for _, tag := range must(mustOpen(t, copied).Tags(ctx)) {
		got = append(got, fmt.Sprint(tag.Name, " ", tag.Commit.Version))
	}
	want(t, "the copy's tags", fmt.Sprint(got), "[moved 3 own 2]")
}

func TestAnErasureStopsAtATagMadeSinceItBegan(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	seeded(t, store)
	rows := coldContent(t, store, "main")
	g := interrupted(t, store, storetest.Create, "__manifest/_versions", tagAs("late", "main"))
	if err := dropSerials(ctx, g); !errors.Is(err, omnigraph.ErrConflict) || !strings.Contains(err.Error(), `tag "late"`) {
		t.Errorf("the hard drop gave %v", err)
	}
	want(t, "the tag", coldContent(t, store, "late"), rows)
	storetest.Must(t, steps(untag("late"), dropSerials)(ctx, g))
	_, err := content(ctx, mustOpen(t, store), omnigraph.At{Commit: "main~1"})
	want(t, "the erasure is finished", errors.Is(err, omnigraph.ErrGone), true)
}
