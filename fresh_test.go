package omnigraph_test

import (
	"errors"
	"fmt"
	"testing"
	"testing/synctest"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// A busy handle on a disk watches for changes instead of looking for them. In the
// bubble no time passes, so no watch runs out.
func TestABusyReaderSeesWhatAnotherHandleDid(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx := t.Context()
		writer := check(omnigraph.Init(ctx, t.TempDir(), "node Peg { n: I64 @key }", nil))
		reader := check(omnigraph.Open(ctx, writer.URI(), &omnigraph.Options{ReadOnly: true}))
		pegs := 0
		insert := func(branch string) string {
			pegs++
			q := omnigraph.Query{Source: fmt.Sprintf("query q() { insert Peg { n: %d } }", pegs)}
			return check(writer.Mutate(ctx, q, &omnigraph.WriteOptions{Branch: branch})).Commit
		}
		sees := func(branch, commit, after string) {
			t.Helper()
			for range 40 {
				s, err := reader.Snapshot(ctx, omnigraph.At{Branch: branch})
				if commit == "" && !errors.Is(err, omnigraph.ErrNotFound) || commit != "" && (err != nil || s.Commit().ID != commit) {
					t.Fatalf("after %s, branch %s is not at %q: %v", after, branch, commit, err)
				}
			}
		}
		for range 3 {
			sees("main", insert("main"), "a write")
		}
		for range 2 {
			check(0, writer.CreateBranch(ctx, "a/side", omnigraph.At{}))
			sees("a/side", insert("a/side"), "its making")
			sees("a/side", insert("a/side"), "a write")
			check(0, writer.DeleteBranch(ctx, "a/side"))
			sees("a/side", "", "its deletion")
		}
		sees("main", insert("main"), "a write")
		insert("main")
		insert("main")
		last := insert("main")
		check(writer.Cleanup(ctx, omnigraph.CleanupOptions{Keep: 1}))
		sees("main", last, "a cleanup of the versions in between")
	})
}

// lateWatch holds open the moment in which a change shows and its event is not yet queued.
type lateWatch struct{ objstore.Store }

func (lateWatch) Watch(...string) func() bool { return func() bool { return true } }

func TestANewBranchRestsOnNoWatch(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	writer := check(omnigraph.Init(ctx, "", "node Peg { n: I64 @key }", &omnigraph.Options{Store: store}))
	busy := check(omnigraph.Open(ctx, "", &omnigraph.Options{Store: lateWatch{store}}))
	head := func(branch string) string { return check(busy.Snapshot(ctx, omnigraph.At{Branch: branch})).Commit().ID }
	for range 40 {
		head("main")
	}
	written := check(writer.Mutate(ctx, omnigraph.Query{Source: "query q() { insert Peg { n: 1 } }"}, nil)).Commit
	if head("main") == written {
		t.Fatal("the handle is not watching")
	}
	check(0, busy.CreateBranch(ctx, "side", omnigraph.At{}))
	if got := head("side"); got != written {
		t.Errorf("the branch starts at %s, and main is at %s", got, written)
	}
}
