package robustness

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// fault stops a process at one storage operation.
type fault struct {
	at int
	// lostAnswer lets the operation take effect first.
	lostAnswer bool
	// passing fails that operation alone, and the process goes on.
	passing bool

	mu      sync.Mutex
	count   int
	struck  *storetest.Op
	effects []string // the writes that took effect
}

var randomNames = regexp.MustCompile(`[0-9A-Za-z-]{26,}|\d+-\d+-\d+`)

func (f *fault) wrap(store objstore.Store) objstore.Store {
	return storetest.Wrap(store, storetest.Hooks{
		Before: func(_ context.Context, op storetest.Op) error {
			f.mu.Lock()
			defer f.mu.Unlock()
			if f.count++; f.count == f.at+1 {
				if f.struck = &op; !f.lostAnswer {
					return storetest.ErrInjected
				}
			} else if f.count > f.at && !f.passing {
				return storetest.ErrInjected
			}
			return nil
		},
		After: func(_ context.Context, op storetest.Op, err error) error {
			f.mu.Lock()
			defer f.mu.Unlock()
			if err == nil && op.Kind.Writes() {
				f.effects = append(f.effects, string(op.Kind)+" "+randomNames.ReplaceAllString(op.Key, "*"))
			}
			if f.lostAnswer && f.struck != nil && f.struck.Kind == op.Kind && f.struck.Key == op.Key {
				f.lostAnswer = false
				return storetest.ErrInjected
			}
			return err
		},
	})
}

// legacy describes what the process has left in the store.
func (f *fault) legacy() string { return strings.Join(slices.Sorted(slices.Values(f.effects)), "\n") }

// eachFault calls try with a fault at each operation in turn, before it and
// with its answer lost, until one comes after the last.
func eachFault(passing bool, try func(*fault) error) error {
	for at := 0; ; at++ {
		for _, lost := range []bool{false, true} {
			f := &fault{at: at, lostAnswer: lost, passing: passing}
			if err := try(f); err != nil {
				return fmt.Errorf("stopped at operation %d (%v, answer lost: %t): %w", at, f.struck, lost, err)
			}
			if f.struck == nil {
				return nil
			}
		}
	}
}

// trial is a write, with the graph before it and after it.
type trial struct {
	write
	before, after string
	// absolute says that an error other than Unsettled promises that nothing
	// happened. Branches and tags are made and deleted by one operation, and say so themselves.
	absolute bool
}

func newTrial(t *testing.T, w write, store objstore.Store, clone func() objstore.Store) trial {
	t.Helper()
	g := seeded(t, store)
	if w.setup != nil {
		storetest.Must(t, w.setup(t.Context(), g))
	}
	tr := trial{write: w, before: mustDump(t, g), absolute: !strings.HasPrefix(w.name, "create ") && !strings.HasPrefix(w.name, "delete ")}
	g = mustOpen(t, clone())
	storetest.Must(t, w.do(t.Context(), g))
	tr.after = mustDump(t, g)
	if unchanged := w.name == "optimize" || w.name == "cleanup"; unchanged != (tr.before == tr.after) {
		t.Fatalf("the write left:\n%s", tr.after)
	}
	return tr
}

func (tr trial) attempt(ctx context.Context, store objstore.Store) error {
	g, err := open(ctx, store)
	if err != nil {
		return err
	}
	return tr.do(ctx, g)
}

// allowed returns the states that the graph may be in, given what the writer was told.
func (tr trial) allowed(told error) []string {
	_, unsettled := errors.AsType[*omnigraph.UnsettledError](told)
	switch {
	case told == nil:
		return []string{tr.after}
	case unsettled || !tr.absolute:
		return []string{tr.before, tr.after}
	default:
		return []string{tr.before}
	}
}

// check reopens a graph after a crash.
func (tr trial) check(ctx context.Context, store objstore.Store, told error) error {
	g, err := open(ctx, store)
	if err != nil {
		return fmt.Errorf("reopen: %w", err)
	}
	got, err := dump(ctx, g)
	if err != nil || !slices.Contains(tr.allowed(told), got) {
		return fmt.Errorf("the writer was told %w, and the graph is (%w):\n%s", told, err, got)
	}
	if unsettled, ok := errors.AsType[*omnigraph.UnsettledError](told); ok && tr.before != tr.after {
		if _, err := g.Commit(ctx, unsettled.Commit); (err == nil) != (got == tr.after) {
			return fmt.Errorf("looking for the commit gave %w, but the graph is:\n%s", err, got)
		}
	}
	if tr.name == "with a message" && got == tr.after {
		if c, err := g.Commit(ctx, "main"); c.Message != "for the record" {
			return fmt.Errorf("the commit has lost its message: %+v, %w", c, err)
		}
	}
	if err := atRest(ctx, g, store); err != nil {
		return err
	}
	// The write can be repeated if it is missing, and with a key even if it is not.
	if got == tr.before || tr.name == "keyed" {
		if err := tr.do(ctx, g); err != nil {
			return fmt.Errorf("the repeat: %w", err)
		}
		if got, err = dump(ctx, g); got != tr.after {
			return fmt.Errorf("after the repeat the graph is (%w):\n%s", err, got)
		}
	}
	return mutate(ctx, g, "", `insert Item { code: "next" }`)
}

// crashEverywhere stops a write at every operation, and its recovery at every
// operation. A dead process leaves only its effects and what it was told, so runs
// that agree on both are checked once.
func crashEverywhere(ctx context.Context, tr trial, start objstore.Store, sabotage func(objstore.Store) objstore.Store) (checks int, _ error) {
	seen := map[string]bool{}
	fresh := func(parts ...any) bool {
		key := fmt.Sprintf("%q", parts)
		defer func() { seen[key] = true }()
		return !seen[key]
	}
	err := eachFault(false, func(crash *fault) error {
		crashed := storetest.Clone(start)
		told := tr.attempt(ctx, crash.wrap(sabotage(crashed)))
		if !fresh(crash.legacy(), tr.allowed(told)) {
			return nil
		}
		return eachFault(false, func(again *fault) error {
			store := storetest.Clone(crashed)
			_, _ = open(ctx, again.wrap(store))
			if !fresh(crash.legacy(), tr.allowed(told), again.legacy()) {
				return nil
			}
			checks++
			return tr.check(ctx, store, told)
		})
	})
	return checks, err
}

func forEveryWrite(t *testing.T, test func(*testing.T, write)) {
	for i, w := range everyWrite {
		if testing.Short() && i%5 != 0 {
			continue
		}
		t.Run(w.name, func(t *testing.T) {
			t.Parallel()
			test(t, w)
		})
	}
}

func memoryTrial(t *testing.T, w write) (trial, objstore.Store) {
	start := objstore.NewMemory()
	return newTrial(t, w, start, func() objstore.Store { return storetest.Clone(start) }), start
}

func TestCrashAtEveryOperation(t *testing.T) {
	forEveryWrite(t, func(t *testing.T, w write) {
		tr, start := memoryTrial(t, w)
		checks, err := crashEverywhere(t.Context(), tr, start, func(s objstore.Store) objstore.Store { return s })
		storetest.Must(t, err)
		if t.Logf("%d distinct crashes", checks); checks < 3 {
			t.Errorf("only %d crashes were checked", checks)
		}
	})
}

// With one operation failing, the writer lives to find out what happened, and must tell the truth.
func TestOneOperationFails(t *testing.T) {
	forEveryWrite(t, func(t *testing.T, w write) {
		tr, start := memoryTrial(t, w)
		storetest.Must(t, eachFault(true, func(f *fault) error {
			store := storetest.Clone(start)
			told := tr.attempt(t.Context(), f.wrap(store))
			if _, unsettled := errors.AsType[*omnigraph.UnsettledError](told); unsettled {
				return fmt.Errorf("the store works again, and yet: %w", told)
			}
			return tr.check(t.Context(), store, told)
		}))
	})
}

// cutPowerEverywhere cuts the power before each call that the local store makes
// to the file system, losing all that is unsynced or a random part of it.
func cutPowerEverywhere(ctx context.Context, tr trial, start *storetest.Disk, sabotage func(*storetest.Disk)) error {
	disk := start.PowerCut()
	sabotage(disk)
	var mu sync.Mutex
	var cuts []*storetest.Disk
	told := tr.attempt(ctx, disk.HookedStore(func(call, _ string) error {
		mu.Lock()
		defer mu.Unlock()
		// What is on the platter changes only at a sync.
		if strings.Contains(strings.ToLower(call), "sync") {
			cuts = append(cuts, disk.PowerCut(), disk.PartialPowerCut(uint64(len(cuts))))
		}
		return nil
	}))
	if told != nil || len(cuts) == 0 {
		return fmt.Errorf("%d cuts in a write that gave %w", len(cuts), told)
	}
	for i, cut := range cuts {
		undecided := tr
		undecided.absolute = false
		if err := undecided.check(ctx, cut.Store(), storetest.ErrInjected); err != nil {
			return fmt.Errorf("power cut %d of %d: %w", i, len(cuts), err)
		}
	}
	for _, cut := range []*storetest.Disk{disk.PowerCut(), disk.PartialPowerCut(1)} {
		if err := tr.check(ctx, cut.Store(), nil); err != nil {
			return fmt.Errorf("power cut after the acknowledgement: %w", err)
		}
	}
	return nil
}

func diskTrial(t *testing.T, w write) (trial, *storetest.Disk) {
	start := storetest.NewDisk()
	return newTrial(t, w, start.Store(), func() objstore.Store { return start.PowerCut().Store() }), start
}

func TestPowerCutAtEverySync(t *testing.T) {
	forEveryWrite(t, func(t *testing.T, w write) {
		tr, start := diskTrial(t, w)
		storetest.Must(t, cutPowerEverywhere(t.Context(), tr, start, func(*storetest.Disk) {}))
	})
}

// A writer is killed inside a storage operation, so that its last file is visible
// and not durable. What recovery then shows must survive a power cut.
func TestPowerCutAfterRecovery(t *testing.T) {
	ctx := t.Context()
	tr, start := diskTrial(t, everyWrite[0])
	tr.absolute = false
	for at, died := 0, true; died; at++ {
		disk := start.PowerCut()
		var mu sync.Mutex
		syncs := 0
		_ = tr.attempt(ctx, disk.HookedStore(func(call, _ string) error {
			mu.Lock()
			defer mu.Unlock()
			if strings.Contains(strings.ToLower(call), "sync") {
				syncs++
			}
			if syncs > at {
				return storetest.ErrInjected
			}
			return nil
		}))
		died = syncs > at
		told := storetest.ErrInjected
		if mustDump(t, mustOpen(t, disk.Store())) == tr.after {
			told = nil
		}
		if err := tr.check(ctx, disk.PowerCut().Store(), told); err != nil {
			t.Fatalf("killed at sync %d: %v", at, err)
		}
	}
}

func TestCrashTestsCatchARemovedSync(t *testing.T) {
	tr, start := diskTrial(t, everyWrite[0])
	for name, sabotage := range map[string]func(*storetest.Disk){
		"file":   func(d *storetest.Disk) { d.IgnoreFileSyncs = true },
		"folder": func(d *storetest.Disk) { d.IgnoreDirSyncs = true },
	} {
		if err := cutPowerEverywhere(t.Context(), tr, start, sabotage); err == nil || !strings.HasPrefix(err.Error(), "power cut") {
			t.Errorf("with no %s syncs the test gave %v", name, err)
		}
	}
}

// editedSidecars is a store that passes each sidecar through a function.
type editedSidecars struct {
	objstore.Store
	edit func(string) string
}

func (s editedSidecars) Put(ctx context.Context, key string, data []byte, opts ...objstore.WriteOption) error {
	if strings.HasPrefix(key, "__recovery/") && strings.HasSuffix(key, ".json") {
		if data = []byte(s.edit(string(data))); len(data) == 0 {
			return nil
		}
	}
	return s.Store.Put(ctx, key, data, opts...)
}

func TestCrashTestsCatchARemovedCheck(t *testing.T) {
	tr, start := memoryTrial(t, everyWrite[0])
	tables := regexp.MustCompile(`"tables":\[\{"table_key".*?\],"plan"`)
	for name, edit := range map[string]func(string) string{
		"no sidecar": func(string) string { return "" },
		// With no tables named, recovery publishes without checking that phase B was done.
		"no check of phase B": func(s string) string { return tables.ReplaceAllString(s, `"tables":[],"plan"`) },
	} {
		if _, err := crashEverywhere(t.Context(), tr, start, func(s objstore.Store) objstore.Store { return editedSidecars{s, edit} }); err == nil {
			t.Errorf("with %s the test passed", name)
		}
	}
}
