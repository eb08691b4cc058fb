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

func mergeAndDelete(ctx context.Context, g *omnigraph.Graph) error {
	merged, err := g.Merge(ctx, side, nil)
	if err != nil {
		return err
	}
	return g.DeleteBranchAt(ctx, side, merged.Source)
}

func insertLate(ctx context.Context, g *omnigraph.Graph) error {
	return mutate(ctx, g, side, `insert Item { code: "late" }`)
}

func withWrittenSide(t *testing.T) objstore.Store {
	store := objstore.NewMemory()
	storetest.Must(t, act(t.Context(), seeded(t, store), []string{"create", "early"}))
	return store
}

// overtake runs all of fast just before one of slow's operations, if there are so many.
func overtake(t *testing.T, store objstore.Store, at int64, slow, fast step) (reached bool, slowErr, fastErr error) {
	var count atomic.Int64
	other, told := mustOpen(t, store), make(chan error, 1)
	g, err := open(t.Context(), storetest.Wrap(store, storetest.Hooks{Before: func(context.Context, storetest.Op) error {
		if count.Add(1) == at {
			told <- fast(t.Context(), other)
		}
		return nil
	}}))
	storetest.Must(t, err)
	slowErr = slow(t.Context(), g)
	if reached = count.Load() >= at; reached {
		fastErr = <-told // a write does not wait for a slow hint, so fast may end after it
	}
	return reached, slowErr, fastErr
}

// fateOfLate checks that the item "late" is kept if and only if its writer was told so.
func fateOfLate(t *testing.T, store objstore.Store, written, deleted error) string {
	ctx, g := t.Context(), mustOpen(t, store)
	storetest.Must(t, errors.Join(drop(g.Recover(ctx)), atRest(ctx, g, store)))
	branches, err := g.Branches(ctx)
	storetest.Must(t, err)
	at, fate := omnigraph.At{}, "merged"
	if slices.Contains(branches, side) {
		at, fate = omnigraph.At{Branch: side}, "spared"
		wantError(t, deleted, omnigraph.ErrPrecondition)
		storetest.Must(t, act(ctx, g, []string{"next"}))
	} else {
		storetest.Must(t, deleted)
	}
	rows, err := content(ctx, g, at)
	storetest.Must(t, err)
	kept := strings.Contains(rows, `"late"`)
	if _, unsettled := errors.AsType[*omnigraph.UnsettledError](written); !unsettled && kept != (written == nil) {
		t.Errorf("the write gave %v, and %v holds\n%s", written, branches, rows)
	}
	if !kept {
		return "refused"
	}
	return fate
}

func TestDeletingAMergedBranchLosesNoWrite(t *testing.T) {
	start := withWrittenSide(t)
	for _, stalls := range []string{"the deletion", "the write"} {
		fates := map[string]bool{}
		for at, reached := int64(1), true; reached; at++ {
			t.Run(fmt.Sprintf("%s stalls at %d", stalls, at), func(t *testing.T) {
				store := storetest.Clone(start)
				var written, deleted error
				if reached = false; stalls == "the write" {
					reached, written, deleted = overtake(t, store, at, insertLate, mergeAndDelete)
				} else {
					reached, deleted, written = overtake(t, store, at, mergeAndDelete, insertLate)
				}
				if reached {
					fates[fateOfLate(t, store, written, deleted)] = true
				}
			})
		}
		if !fates["merged"] || !fates["refused"] || stalls == "the deletion" && !fates["spared"] {
			t.Errorf("when %s stalls, the write's only fates are %v", stalls, fates)
		}
	}
}

func TestABranchLeftClosedBlocksNothingElse(t *testing.T) {
	ctx, store := t.Context(), withWrittenSide(t)
	broken, _ := failing(store, storetest.Put, "__fences")
	wantError(t, mergeAndDelete(ctx, mustOpen(t, broken)), storetest.ErrInjected)

	g := mustOpen(t, store)
	wantError(t, insertLate(ctx, g), omnigraph.ErrConflict, "branch delete")
	storetest.Must(t, errors.Join(drop(g.Recover(ctx)), act(ctx, g, []string{"cleanup"}), atRest(ctx, g, store)))
	wantError(t, insertLate(ctx, g), omnigraph.ErrConflict, "branch delete")

	storetest.Must(t, g.CreateBranch(ctx, "child", omnigraph.At{Branch: side}))
	storetest.Must(t, mutate(ctx, g, "child", `insert Item { code: "young" }`))
	storetest.Must(t, g.DeleteBranch(ctx, "child"))
	storetest.Must(t, mergeAndDelete(ctx, g))
	storetest.Must(t, errors.Join(act(ctx, g, []string{"create", "again"}), atRest(ctx, g, store)))
}

func TestADeadWriteOnAClosedBranchIsRolledBack(t *testing.T) {
	ctx, store := t.Context(), withWrittenSide(t)
	broken, _ := failing(store, storetest.Put, "__fences")
	g := mustOpen(t, broken)
	merged, err := g.Merge(ctx, side, nil)
	storetest.Must(t, err)
	dieBeforePublishing(t, store)
	wantError(t, g.DeleteBranchAt(ctx, side, merged.Source), storetest.ErrInjected)

	g = mustOpen(t, store)
	storetest.Must(t, errors.Join(drop(g.Recover(ctx)), atRest(ctx, g, store)))
	rows, err := content(ctx, g, omnigraph.At{Branch: side})
	storetest.Must(t, err)
	want(t, "the dead write shows", strings.Contains(rows, "orphan"), false)
}

func TestARefusedDeletionLeavesTheBranchOpen(t *testing.T) {
	ctx, g := t.Context(), mustOpen(t, withWrittenSide(t))
	wantError(t, g.DeleteBranchAt(ctx, side, ""), omnigraph.ErrInvalid)
	wantError(t, g.DeleteBranchAt(ctx, omnigraph.Main, head(t, g).Commit().ID), omnigraph.ErrInvalid)
	storetest.Must(t, g.CreateBranch(ctx, "child", omnigraph.At{Branch: side}))
	wantError(t, mergeAndDelete(ctx, g), omnigraph.ErrConflict, "child")
	storetest.Must(t, errors.Join(insertLate(ctx, g), mutate(ctx, g, "", addLinked)))
}
