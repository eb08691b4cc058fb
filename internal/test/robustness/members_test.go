package robustness

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// member is a mutation that shares a commit, and what it was told.
type member struct {
	text, key string
	trace     string // that it leaves in a dump
	cancelled bool
	result    omnigraph.MutateResult
	err       error
}

// gated returns a store on which the first read below a folder, once armed is set,
// waits for the gate to be closed.
func gated(store objstore.Store, dir string, armed *atomic.Bool, gate chan struct{}) objstore.Store {
	return storetest.Wrap(store, storetest.Hooks{After: func(_ context.Context, op storetest.Op, err error) error {
		if !op.Kind.Writes() && strings.HasPrefix(op.Key, dir) && armed.Swap(false) {
			<-gate
		}
		return err
	}})
}

func (m *member) start(ctx context.Context, g *omnigraph.Graph) {
	ctx, cancel := context.WithCancel(ctx)
	go func() {
		defer cancel()
		m.result, m.err = run(ctx, g, omnigraph.WriteOptions{ShareCommit: true, IdempotencyKey: m.key}, m.text)
	}()
	if synctest.Wait(); m.cancelled {
		cancel()
	}
}

// shareOneCommit lines up good members with a failing one, a cancelled one and a repeated key.
func shareOneCommit(ctx context.Context, store objstore.Store) []*member {
	members := []*member{
		{text: addLinked, trace: `"code":"c"`},
		{text: `insert Item { code: "clash", serial: 3 }  insert Item { code: "also", serial: 3 }`, trace: `"code":"clash"`},
		{text: `insert Link { from: "b", to: "b" }`, key: "k", trace: `"from":"b"`},
		{text: `insert Item { code: "gone" }`, cancelled: true, trace: `"code":"gone"`},
		{text: `insert Link { from: "b", to: "b" }`, key: "k", trace: `"from":"b"`},
		{text: `insert Item { code: "d" }`, key: "l", trace: `"code":"d"`},
	}
	var armed atomic.Bool
	gate := make(chan struct{})
	g, err := open(ctx, gated(store, "__recovery", &armed, gate))
	armed.Store(true)
	for _, m := range members {
		if m.err = err; err == nil {
			m.start(ctx, g)
		}
	}
	synctest.Wait()
	close(gate)
	time.Sleep(time.Hour) // longer than any pause or timeout
	return members
}

// checkMembers holds a reopened graph to what each member was told, and then repeats those with keys.
func checkMembers(ctx context.Context, store objstore.Store, members []*member) error {
	g, err := open(ctx, store)
	if err != nil {
		return err
	}
	got, err := dump(ctx, g)
	if err != nil {
		return err
	}
	happened := map[string]int{}
	for _, m := range members {
		if unsettled, ok := errors.AsType[*omnigraph.UnsettledError](m.err); ok && drop(g.Commit(ctx, unsettled.Commit)) == nil || m.err == nil {
			happened[m.trace] = 1
		}
	}
	for _, m := range members {
		if n := strings.Count(got, m.trace); n != happened[m.trace] {
			return fmt.Errorf("%s was told %w, and stands %d times in:\n%s", m.text, m.err, n, got)
		}
	}
	for _, m := range members {
		if m.key == "" {
			continue
		}
		again, err := run(ctx, g, omnigraph.WriteOptions{IdempotencyKey: m.key}, m.text)
		if err != nil || again.Replayed != (happened[m.trace] == 1) || again.Nodes+again.Edges != 1 {
			return fmt.Errorf("%s was told %w, and its repeat %+v, %w", m.text, m.err, again, err)
		}
		happened[m.trace] = 1
	}
	return atRest(ctx, g, store)
}

func TestEachMemberOfASharedCommitIsToldTheTruth(t *testing.T) {
	for _, passing := range []bool{false, true} {
		storetest.Must(t, eachFault(passing, func(f *fault) (err error) {
			synctest.Test(t, func(t *testing.T) {
				store := objstore.NewMemory()
				seeded(t, store)
				members := shareOneCommit(t.Context(), f.wrap(store))
				if err = checkMembers(t.Context(), store, members); f.struck == nil {
					want(t, "with no fault, the members", fmt.Sprint(members[0].result.Commit == members[5].result.Commit, members[0].err,
						errors.Is(members[1].err, omnigraph.ErrInvalid), members[3].err, members[4].result.Replayed), "true <nil> true context canceled true")
				}
			})
			return err
		}))
	}
}

func TestASharedCommitIsWholeOrAbsentAfterAPowerCut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk := storetest.NewDisk()
		seeded(t, disk.Store())
		var mu sync.Mutex
		var cuts []*storetest.Disk
		members := shareOneCommit(t.Context(), disk.HookedStore(func(call, _ string) error {
			mu.Lock()
			defer mu.Unlock()
			if strings.Contains(strings.ToLower(call), "sync") {
				cuts = append(cuts, disk.PowerCut(), disk.PartialPowerCut(uint64(len(cuts))))
			}
			return nil
		}))
		if len(cuts) == 0 || members[0].err != nil || members[0].result.Commit != members[5].result.Commit {
			t.Fatalf("%d cuts, and the first member was told %v", len(cuts), members[0].err)
		}
		storetest.Must(t, checkMembers(t.Context(), disk.PowerCut().Store(), members))
		// Before the answer, the commit alone says whether the good members happened.
		for _, m := range members {
			if m.err == nil {
				m.err = &omnigraph.UnsettledError{Commit: m.result.Commit}
			}
		}
		for i, cut := range cuts {
			if err := checkMembers(t.Context(), cut.Store(), members); err != nil {
				t.Fatalf("power cut %d of %d: %v", i, len(cuts), err)
			}
		}
	})
}

// A member may join after its round has taken its snapshot. It must not answer from
// that snapshot if another process has been acknowledged a write in between.
func TestALateMemberSeesWhatWasWrittenBeforeItCame(t *testing.T) {
	for _, first := range []string{`delete Link where from = "nobody"`, `insert Link { from: "a", to: "a" }`} {
		synctest.Test(t, func(t *testing.T) {
			ctx, store := t.Context(), objstore.NewMemory()
			other := seeded(t, store)
			var armed atomic.Bool
			gate := make(chan struct{})
			g := mustOpen(t, gated(store, "edges/", &armed, gate))
			armed.Store(true)
			early, late := &member{text: first}, &member{text: `insert Link { from: "new", to: "a" }`}
			early.start(ctx, g)
			want(t, "the round is held", armed.Load(), false)
			storetest.Must(t, mutate(ctx, other, "", `insert Item { code: "new" }`))
			late.start(ctx, g)
			close(gate)
			time.Sleep(time.Minute) // a retry pauses first
			want(t, "after "+first+", the members", fmt.Sprint(early.err, late.err, late.result.Edges), "<nil> <nil> 1")
		})
	}
}
