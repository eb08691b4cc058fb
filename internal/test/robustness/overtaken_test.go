package robustness

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

const side = "side"

// stalled is work on the branch side, which has not forked a table yet.
type stalled struct {
	name   string
	orphan bool // a dead writer's sidecar is there first
	adds   bool // the item "late"
	run    func(context.Context, *omnigraph.Graph) error
}

var stalledWork = []stalled{
	{name: "a mutation", adds: true, run: func(ctx context.Context, g *omnigraph.Graph) error {
		return mutate(ctx, g, side, `insert Item { code: "late" }`)
	}},
	{name: "a load", adds: true, run: func(ctx context.Context, g *omnigraph.Graph) error {
		return load(ctx, g, side, omnigraph.Append, `{"type":"Item","data":{"code":"late"}}`)
	}},
	{name: "a sweep", orphan: true, run: func(ctx context.Context, g *omnigraph.Graph) error { return drop(g.Recover(ctx)) }},
}

// rival frees the version numbers that the stalled work may be about to use. With
// what it does afterwards, it leaves the items "r1" to "r3" on side.
type rival struct {
	name          string
	during, after []string
}

var rivals = []rival{
	{"writes and a cleanup", []string{"r1", "r2", "r3", "cleanup"}, nil},
	{"a branch made again", []string{"delete", "create", "r1", "r2", "r3"}, nil},
	{"a deletion", []string{"delete"}, []string{"create", "r1", "r2", "r3"}},
}

func act(ctx context.Context, g *omnigraph.Graph, steps []string) (err error) {
	for i := 0; i < len(steps) && err == nil; i++ {
		switch steps[i] {
		case "delete":
			err = g.DeleteBranch(ctx, side)
		case "create":
			err = g.CreateBranch(ctx, side, omnigraph.At{})
		case "cleanup":
			err = drop(g.Cleanup(ctx, omnigraph.CleanupOptions{Keep: 1}))
		default:
			err = mutate(ctx, g, side, `insert Item { code: %q }`, steps[i])
		}
	}
	return err
}

func TestWorkOnABranchOvertakenAtEveryOperation(t *testing.T) {
	for _, work := range stalledWork {
		start := objstore.NewMemory()
		storetest.Must(t, seeded(t, start).CreateBranch(t.Context(), side, omnigraph.At{}))
		if work.orphan {
			dieBeforePublishing(t, start)
		}
		for _, r := range rivals {
			t.Run(work.name+" by "+r.name, func(t *testing.T) {
				t.Parallel()
				for at, reached := int64(1), true; reached; at++ {
					var err error
					if reached, err = work.overtaken(t.Context(), storetest.Clone(start), r, at); err != nil {
						t.Errorf("at operation %d: %v", at, err)
					}
				}
			})
		}
	}
}

func dieBeforePublishing(t *testing.T, store objstore.Store) {
	var dead atomic.Bool
	g := mustOpen(t, storetest.Wrap(store, storetest.Hooks{Before: func(_ context.Context, op storetest.Op) error {
		if op.Kind == storetest.Create && strings.HasPrefix(op.Key, "__manifest/tree/"+side+"/_versions/") || dead.Load() {
			dead.Store(true)
			return storetest.ErrInjected
		}
		return nil
	}}))
	if mutate(t.Context(), g, side, `insert Item { code: "orphan" }`) == nil || len(keys(t, store, "__recovery")) == 0 {
		t.Fatal("the writer left no sidecar")
	}
}

// overtaken runs the rival just before one of the work's operations, if there are so many.
func (s stalled) overtaken(ctx context.Context, store objstore.Store, r rival, at int64) (reached bool, _ error) {
	var count atomic.Int64
	var rivalErr error
	done := make(chan struct{})
	g, err := open(ctx, storetest.Wrap(store, storetest.Hooks{Before: func(context.Context, storetest.Op) error {
		if count.Add(1) == at {
			defer close(done)
			var other *omnigraph.Graph
			if other, rivalErr = open(ctx, store); rivalErr == nil {
				rivalErr = act(ctx, other, r.during)
			}
		}
		return nil
	}}))
	if err == nil {
		err = s.run(ctx, g)
	}
	if count.Load() < at {
		return false, err
	}
	<-done // the work does not wait for a slow hint, and so not for a rival that runs before one
	deletes := r.during[0] == "delete"
	if deletes && s.adds && errors.Is(err, omnigraph.ErrNotFound) {
		err = nil
	}
	if err := errors.Join(err, rivalErr); err != nil {
		return true, err
	}
	if g, err = open(ctx, store); err != nil {
		return true, err
	}
	if err := errors.Join(drop(g.Recover(ctx)), act(ctx, g, r.after), act(ctx, g, []string{"next"}), atRest(ctx, g, store)); err != nil {
		return true, err
	}
	want := []string{"r1", "r2", "r3", "next"}
	if s.adds && !deletes {
		want = append(want, "late")
	}
	rows, err := content(ctx, g, omnigraph.At{Branch: side})
	for _, code := range want {
		if !strings.Contains(rows, `"`+code+`"`) {
			return true, fmt.Errorf("the item %s is lost from\n%s%w", code, rows, err)
		}
	}
	return true, nil
}

func TestAPublishThatHangsGivesItsCommitToLookFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, store := t.Context(), objstore.NewMemory()
		g := seeded(t, store)
		slow := mustOpen(t, storetest.Wrap(store, storetest.Hooks{Before: func(_ context.Context, op storetest.Op) error {
			if op.Kind == storetest.Create && strings.HasPrefix(op.Key, "__manifest/_versions/") {
				time.Sleep(3 * time.Minute)
			}
			return nil
		}}))
		err := mutate(ctx, slow, "", `insert Item { code: "late" }`)
		unsettled, ok := errors.AsType[*omnigraph.UnsettledError](err)
		if !ok {
			t.Fatalf("got %v", err)
		}
		storetest.Must(t, errors.Join(drop(g.Recover(ctx)), drop(g.Commit(ctx, unsettled.Commit)), atRest(ctx, g, store)))
	})
}
