package objstore_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// step is one write. An empty value stands for a Delete.
type step struct{ how, key, value string }

var script = []step{
	{"create", "t/versions/1", "one"},
	{"put", "t/hint", "first"},
	{"put", "t/hint", "second"},
	{"stream", "t/tree/b/data/f", "streamed"},
	{"create", "t/versions/2", "two"},
	{"delete", "t/tree/b/data/f", ""},
	{"create", "t/tree/b/data/g", "in a folder made again"},
	{"delete", "t/versions/1", ""},
}

func (s step) run(ctx context.Context, store objstore.Store) error {
	switch s.how {
	case "create":
		return store.Create(ctx, s.key, []byte(s.value))
	case "put":
		return store.Put(ctx, s.key, []byte(s.value))
	case "delete":
		return store.Delete(ctx, s.key)
	}
	w, err := store.NewWriter(ctx, s.key)
	if err != nil {
		return err
	}
	defer w.Abort()
	if _, err := w.Write([]byte(s.value)); err != nil {
		return err
	}
	return w.Commit()
}

// after is what a store holds after the first n steps.
func after(n int) map[string]string {
	state := map[string]string{}
	for _, s := range script[:n] {
		if state[s.key] = s.value; s.value == "" {
			delete(state, s.key)
		}
	}
	return state
}

func contents(t *testing.T, store objstore.Store) map[string]string {
	state := map[string]string{}
	for info, err := range store.List(t.Context(), "") {
		must(t, err)
		data, err := store.Get(t.Context(), info.Key)
		must(t, err)
		state[info.Key] = string(data)
	}
	return state
}

// lostWrite cuts the power in many ways, and describes the first outcome that
// is none of the states allowed.
func lostWrite(t *testing.T, disk *storetest.Disk, allowed ...map[string]string) string {
	outcomes := []*storetest.Disk{disk, disk.PowerCut()}
	for seed := range uint64(20) {
		outcomes = append(outcomes, disk.PartialPowerCut(seed))
	}
	for _, outcome := range outcomes {
		got := contents(t, outcome.Store())
		if !slices.ContainsFunc(allowed, func(want map[string]string) bool { return maps.Equal(got, want) }) {
			return fmt.Sprintf("the store holds %q, want one of %q", got, allowed)
		}
	}
	return ""
}

// killAtEveryCall stops a process at each file-system call of the script in
// turn. The step under way must be all or nothing, and durable once another
// process has repeated it. It returns the first breach.
func killAtEveryCall(t *testing.T, newDisk func() *storetest.Disk) string {
	for budget := 0; ; budget++ {
		disk, calls, done := newDisk(), 0, 0
		store := disk.HookedStore(func(_, _ string) error {
			if calls++; calls > budget {
				return storetest.ErrInjected
			}
			return nil
		})
		for done < len(script) && script[done].run(t.Context(), store) == nil {
			done++
		}
		if done == len(script) {
			return lostWrite(t, disk, after(done))
		}
		if breach := lostWrite(t, disk, after(done), after(done+1)); breach != "" {
			return fmt.Sprintf("killed at call %d, in %v: %s", budget, script[done], breach)
		}
		if err := script[done].run(t.Context(), disk.Store()); !errors.Is(err, objstore.ErrExist) {
			must(t, err)
		}
		if breach := lostWrite(t, disk, after(done+1)); breach != "" {
			return fmt.Sprintf("killed at call %d, and %v repeated: %s", budget, script[done], breach)
		}
	}
}

func TestAcknowledgedWritesSurvivePowerCuts(t *testing.T) {
	if breach := killAtEveryCall(t, storetest.NewDisk); breach != "" {
		t.Error(breach)
	}
}

func TestAMissingSyncIsCaught(t *testing.T) {
	for _, files := range []bool{true, false} {
		if killAtEveryCall(t, func() *storetest.Disk {
			disk := storetest.NewDisk()
			disk.IgnoreFileSyncs, disk.IgnoreDirSyncs = files, !files
			return disk
		}) == "" {
			t.Errorf("nothing was lost with IgnoreFileSyncs=%v, IgnoreDirSyncs=%v", files, !files)
		}
	}
}

func TestAFolderRemadeByADeadProcessIsSyncedAgain(t *testing.T) {
	ctx, disk := t.Context(), storetest.NewDisk()
	store := disk.Store()
	must(t, store.Put(ctx, "t/d/old", []byte("old")))
	must(t, disk.Store().Delete(ctx, "t/d/old"))
	// This leaves a new t/d that t does not yet hold durably.
	_, err := disk.Store().NewWriter(ctx, "t/d/abandoned")
	must(t, err)
	must(t, store.Put(ctx, "t/d/new", []byte("new")))
	if breach := lostWrite(t, disk, map[string]string{"t/d/new": "new"}); breach != "" {
		t.Error(breach)
	}
}

func TestAWriterWhoseFolderIsPrunedMakesItAgain(t *testing.T) {
	ctx, disk, prunes := t.Context(), storetest.NewDisk(), 0
	store := disk.HookedStore(func(call, _ string) error {
		if call == "create" && slices.Contains(disk.Paths(), "t/a/b/") && prunes < 3 {
			prunes++
			return disk.Store().Delete(ctx, "t/a/b/neighbour")
		}
		return nil
	})
	must(t, store.Create(ctx, "t/a/b/k", []byte("v")))
	if breach := lostWrite(t, disk, map[string]string{"t/a/b/k": "v"}); breach != "" || prunes != 3 {
		t.Errorf("after %d prunes: %s", prunes, breach)
	}
}

func TestADeleteLastsThoughAnotherPrunedItsFolder(t *testing.T) {
	ctx, disk := t.Context(), storetest.NewDisk()
	must(t, disk.Store().Put(ctx, "t/d/k", []byte("v")))
	must(t, disk.Store().Delete(ctx, "t/d/k", objstore.NoSync))
	must(t, disk.Store().Delete(ctx, "t/d/k"))
	if breach := lostWrite(t, disk, map[string]string{}); breach != "" {
		t.Error(breach)
	}
}

func TestAFailedCallFailsTheWriteAndLeavesNoTemporary(t *testing.T) {
	for _, failing := range []string{"mkdir", "create", "write", "sync", "rename", "syncdir"} {
		for _, how := range []string{"create", "put", "stream"} {
			disk := storetest.NewDisk()
			err := step{how, "d/k", "v"}.run(t.Context(), disk.HookedStore(func(call, _ string) error {
				if call == failing {
					return storetest.ErrInjected
				}
				return nil
			}))
			if paths := disk.Paths(); !errors.Is(err, storetest.ErrInjected) || strings.Contains(fmt.Sprint(paths), "#") {
				t.Errorf("%s with %s failing gave %v and left %q", how, failing, err, paths)
			}
		}
	}
}

func TestAWarmHandleMakesFewCalls(t *testing.T) {
	ctx := t.Context()
	var calls []string
	store := storetest.NewDisk().HookedStore(func(call, _ string) error {
		calls = append(calls, call)
		return nil
	})
	must(t, store.Create(ctx, "__recovery/1", nil))
	must(t, store.Delete(ctx, "__recovery/1"))
	calls = nil
	must(t, store.Create(ctx, "__recovery/2", []byte("v")))
	must(t, store.Delete(ctx, "__recovery/2", objstore.NoSync))
	must(t, store.Put(ctx, "hint", []byte("v"), objstore.NoSync))
	if got := strings.Join(calls, " "); got != "create write sync rename syncdir"+" remove"+" create write rename" {
		t.Error(got)
	}
}
