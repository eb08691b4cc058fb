package robustness

import (
	"archive/zip"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// The stories of the graph that compat/py/oldgraph.py builds: for each commit of
// each branch its ID, its parents, its actor and its items, and then the branch's items.
const (
	oldRun = `__run__1: GENESIS()[] SEED(GENESIS)ada[a b] RUN(SEED)bo[a b r] = [a b r]
`
	oldStory = `main: GENESIS()[] SEED(GENESIS)ada[a b] SAME(SEED)[a b t] MERGE(SAME TWIN)cy[a b t] = [a b t]
side: GENESIS()[] SEED(GENESIS)ada[a b] SIDE(SEED)bo[a b s] = [a b s unrecorded]
side/bare: GENESIS()[] SEED(GENESIS)ada[a b] SIDE(SEED)bo[a b s] = [a b s]
twin: GENESIS()[] SEED(GENESIS)ada[a b] TWIN(SEED)bo[a b t] = [a b t]
`
)

var migratedStory = strings.Replace(oldStory, "= [a b s unrecorded]", "ID(SIDE)omnigraph:migration[a b s unrecorded] = [a b s unrecorded]", 1)

// oldGraph puts a graph of format 1 in a store.
func oldGraph(t *testing.T, store objstore.Store) objstore.Store {
	return unpack(t, "testdata/format1.zip", store)
}

func unpack(t *testing.T, name string, store objstore.Store) objstore.Store {
	t.Helper()
	archive, err := zip.OpenReader(name)
	storetest.Must(t, err)
	for _, file := range archive.File {
		data, err := fs.ReadFile(archive, file.Name)
		storetest.Must(t, err)
		storetest.Must(t, store.Put(t.Context(), file.Name, data))
	}
	storetest.Must(t, archive.Close())
	return store
}

func restamp(t *testing.T, store objstore.Store, branch, stamp string) {
	t.Helper()
	d, err := dataset.Open(t.Context(), store, "__manifest", &dataset.OpenOptions{Branch: branch})
	storetest.Must(t, err)
	tx := d.Begin()
	tx.SetSchemaMetadata("omnigraph:internal_schema_version", stamp)
	storetest.Must(t, drop(tx.Commit(t.Context())))
}

// unwritten fails the test at any write.
func unwritten(t *testing.T, store objstore.Store) objstore.Store {
	return storetest.Wrap(store, storetest.Hooks{Before: func(_ context.Context, op storetest.Op) error {
		if op.Kind.Writes() {
			t.Errorf("the store was written: %v", op)
		}
		return nil
	}})
}

func itemsAt(ctx context.Context, g *omnigraph.Graph, at omnigraph.At) (codes []string, _ error) {
	rows, err := content(ctx, g, at)
	for _, rest := range strings.Split(rows, `"code":"`)[1:] {
		code, _, _ := strings.Cut(rest, `"`)
		codes = append(codes, code)
	}
	return codes, err
}

func story(ctx context.Context, g *omnigraph.Graph) (string, error) {
	branches, err := g.Branches(ctx)
	if err != nil {
		return "", err
	}
	var told strings.Builder
	for _, branch := range branches {
		s, err := g.Snapshot(ctx, omnigraph.At{Branch: branch})
		if err != nil {
			return "", err
		}
		log, err := s.Log(ctx)
		if err != nil {
			return "", err
		}
		told.WriteString(branch + ":")
		for i, c := range log {
			past, err := g.Snapshot(ctx, omnigraph.At{Commit: c.ID})
			if err != nil {
				return "", err
			}
			if before, err := past.Log(ctx); err != nil || !slices.Equal(before, log[:i+1]) || past.Commit() != c {
				return "", fmt.Errorf("the snapshot of %v is at %v and has the log %v: %w", c, past.Commit(), before, err)
			}
			codes, err := itemsAt(ctx, g, omnigraph.At{Commit: c.ID})
			if err != nil {
				return "", err
			}
			fmt.Fprintf(&told, " %s(%s)%s%v", c.ID, strings.TrimSpace(c.Parent+" "+c.MergedParent), c.Actor, codes)
		}
		codes, err := itemsAt(ctx, g, omnigraph.At{Branch: branch})
		if err != nil {
			return "", err
		}
		fmt.Fprintf(&told, " = %v\n", codes)
	}
	return ulids.ReplaceAllString(told.String(), "ID"), nil
}

// tells checks a store through a read-only handle, and returns its branches' distinct formats.
func tells(ctx context.Context, store objstore.Store, want ...string) (formats []int, _ error) {
	g, err := omnigraph.Open(ctx, "", &omnigraph.Options{Store: store, ReadOnly: true})
	if err != nil {
		return nil, err
	}
	if got, err := story(ctx, g); err != nil || !slices.Contains(want, got) {
		return nil, fmt.Errorf("the story differs (%w):\n%s", err, cmp.Diff(want[0], got))
	}
	branches, err := g.Branches(ctx)
	for _, branch := range branches {
		s, err := g.Snapshot(ctx, omnigraph.At{Branch: branch})
		if err != nil {
			return nil, err
		}
		formats = append(formats, s.FormatVersion())
	}
	return slices.Compact(slices.Sorted(slices.Values(formats))), err
}

func isMigrated(ctx context.Context, store objstore.Store, want string) error {
	if formats, err := tells(ctx, store, want); err != nil || !slices.Equal(formats, []int{4}) {
		return fmt.Errorf("the formats are %v: %w", formats, err)
	}
	return nil
}

func TestOldFormatsAreReadAsTheyAreAndThenMigrated(t *testing.T) {
	for stamp, want := range map[int]string{1: migratedStory, 2: migratedStory, 3: oldRun + migratedStory} {
		t.Run(fmt.Sprint(stamp), func(t *testing.T) {
			ctx, store := t.Context(), oldGraph(t, objstore.NewMemory())
			if stamp > 1 {
				restamp(t, store, "", fmt.Sprint(stamp))
			}
			if formats, err := tells(ctx, unwritten(t, store), oldRun+oldStory); err != nil || slices.Max(formats) != stamp {
				t.Fatalf("the formats are %v: %v", formats, err)
			}
			g := mustOpen(t, store)
			storetest.Must(t, isMigrated(ctx, store, want))
			storetest.Must(t, atRest(ctx, g, store))
			mustOpen(t, unwritten(t, store))
		})
	}
}

func TestAMigratedGraphGoesOn(t *testing.T) {
	ctx, store := t.Context(), oldGraph(t, objstore.NewMemory())
	g := mustOpen(t, store)
	has := func(branch string, want ...string) {
		t.Helper()
		if got, err := itemsAt(ctx, g, omnigraph.At{Branch: branch}); err != nil || !slices.Equal(got, want) {
			t.Fatalf("%s has %v, want %v: %v", branch, got, want, err)
		}
	}
	merge := func(source, into, base string) {
		t.Helper()
		result, err := g.Merge(ctx, source, &omnigraph.MergeOptions{WriteOptions: omnigraph.WriteOptions{Branch: into}})
		if err != nil || result.Base != base {
			t.Fatalf("merging %s gave %+v, want the base %s: %v", source, result, base, err)
		}
	}
	merge("side", "side/bare", "SIDE")
	has("side/bare", "a", "b", "s", "unrecorded")
	storetest.Must(t, mutate(ctx, g, "twin", `delete Item where code = "t"`))
	merge("twin", "main", "TWIN")
	has("main", "a", "b")

	// The old log of a deleted branch is no part of a new one with its name.
	storetest.Must(t, g.DeleteBranch(ctx, "twin"))
	for _, name := range []string{"twin", "__run__1"} {
		storetest.Must(t, g.CreateBranch(ctx, name, omnigraph.At{Commit: "SEED"}))
		storetest.Must(t, mutate(ctx, g, name, `insert Item { code: "late" }`))
	}
	if got, err := story(ctx, mustOpen(t, store)); strings.Count(got, ": GENESIS()[] SEED(GENESIS)ada[a b] ID(SEED)[a b late] = [a b late]\n") != 2 {
		t.Fatalf("the branches made from an old commit are not in (%v):\n%s", err, got)
	}
	merge("twin", "main", "SEED")

	storetest.Must(t, drop(g.Optimize(ctx, nil)))
	storetest.Must(t, drop(g.Cleanup(ctx, omnigraph.CleanupOptions{Keep: 1})))
	g = mustOpen(t, store)
	merge("side", "main", "SEED")
	has("main", "a", "b", "late", "s", "unrecorded")
	storetest.Must(t, atRest(ctx, g, store))
}

func TestAnOldGraphWithoutItsCommitsGetsAFirstOne(t *testing.T) {
	ctx, store := t.Context(), oldGraph(t, objstore.NewMemory())
	for _, key := range slices.Concat(keys(t, store, "_graph_commits.lance"), keys(t, store, "_graph_commit_actors.lance")) {
		storetest.Must(t, store.Delete(ctx, key))
	}
	mustOpen(t, store)
	storetest.Must(t, isMigrated(ctx, store, `main: ID()omnigraph:migration[a b t] = [a b t]
side: ID()omnigraph:migration[a b s unrecorded] = [a b s unrecorded]
side/bare: ID()omnigraph:migration[a b s] = [a b s]
twin: ID()omnigraph:migration[a b t] = [a b t]
`))
}

// afterStoppedMigration checks that a reader sees each branch whole, and that the next open finishes.
func afterStoppedMigration(ctx context.Context, store objstore.Store) error {
	if _, err := tells(ctx, store, oldRun+oldStory, oldStory, migratedStory); err != nil {
		return fmt.Errorf("before the next open: %w", err)
	}
	g, err := open(ctx, store)
	if err != nil {
		return err
	}
	return errors.Join(isMigrated(ctx, store, migratedStory), atRest(ctx, g, store), mutate(ctx, g, "side", `insert Item { code: "next" }`))
}

func TestMigrationStoppedAtEveryOperation(t *testing.T) {
	ctx, start := t.Context(), oldGraph(t, objstore.NewMemory())
	seen := map[string]bool{}
	for _, passing := range []bool{false, true} {
		storetest.Must(t, eachFault(passing, func(f *fault) error {
			store := storetest.Clone(start)
			_, told := open(ctx, f.wrap(store))
			key := fmt.Sprint(told == nil, f.legacy())
			if seen[key] {
				return nil
			}
			if seen[key] = true; told == nil {
				return isMigrated(ctx, store, migratedStory)
			}
			return afterStoppedMigration(ctx, store)
		}))
	}
	if len(seen) < 10 {
		t.Errorf("only %d crashes were checked", len(seen))
	}
}

func TestMigrationWithThePowerCutAtEverySync(t *testing.T) {
	ctx, disk := t.Context(), storetest.NewDisk()
	oldGraph(t, disk.Store())
	var mu sync.Mutex
	var cuts []*storetest.Disk
	mustOpen(t, disk.HookedStore(func(call, _ string) error {
		mu.Lock()
		defer mu.Unlock()
		if strings.Contains(strings.ToLower(call), "sync") {
			cuts = append(cuts, disk.PowerCut(), disk.PartialPowerCut(uint64(len(cuts))))
		}
		return nil
	}))
	for i, cut := range cuts {
		if err := afterStoppedMigration(ctx, cut.Store()); err != nil {
			t.Fatalf("power cut %d of %d: %v", i, len(cuts), err)
		}
	}
	storetest.Must(t, isMigrated(ctx, disk.PowerCut().Store(), migratedStory))
}

// One migration stalls at each of its operations while another runs to the end,
// and its user makes a branch with the name of a run.
func TestMigrationOvertakenAtEveryOperation(t *testing.T) {
	ctx, start := t.Context(), oldGraph(t, objstore.NewMemory())
	want := "__run__2: GENESIS()[] SEED(GENESIS)ada[a b] = [a b]\n" + migratedStory
	for at := int64(1); ; at++ {
		store := storetest.Clone(start)
		var count atomic.Int64
		var rivalErr error
		done := make(chan struct{})
		_, err := open(ctx, storetest.Wrap(store, storetest.Hooks{Before: func(context.Context, storetest.Op) error {
			if count.Add(1) == at {
				defer close(done)
				var rival *omnigraph.Graph
				if rival, rivalErr = open(ctx, store); rivalErr == nil {
					rivalErr = rival.CreateBranch(ctx, "__run__2", omnigraph.At{Commit: "SEED"})
				}
			}
			return nil
		}}))
		if count.Load() < at {
			return
		}
		<-done // the migration does not wait for a slow hint
		if err = errors.Join(err, rivalErr, isMigrated(ctx, store, want)); err != nil {
			t.Fatalf("overtaken at operation %d: %v", at, err)
		}
	}
}

func TestBranchFromAnOldCommitStoppedAtEveryOperation(t *testing.T) {
	ctx, start := t.Context(), oldGraph(t, objstore.NewMemory())
	mustOpen(t, start)
	want := migratedStory + "young: GENESIS()[] SEED(GENESIS)ada[a b] ID(SEED)[a b y] = [a b y]\n"
	create := func(store objstore.Store) (*omnigraph.Graph, error) {
		g, err := open(ctx, store)
		if err == nil {
			err = g.CreateBranch(ctx, "young", omnigraph.At{Commit: "SEED"})
		}
		return g, err
	}
	seen := map[string]bool{}
	storetest.Must(t, eachFault(false, func(f *fault) error {
		store := storetest.Clone(start)
		if _, _ = create(f.wrap(store)); seen[f.legacy()] {
			return nil
		}
		seen[f.legacy()] = true
		g, err := create(store)
		if err != nil && !errors.Is(err, omnigraph.ErrExist) {
			return err
		}
		return errors.Join(mutate(ctx, g, "young", `insert Item { code: "y" }`), isMigrated(ctx, store, want))
	}))
}

func TestALaterFormatIsRefusedUntouched(t *testing.T) {
	refused := func(store objstore.Store, readOnly bool) {
		t.Helper()
		_, err := omnigraph.Open(t.Context(), "", &omnigraph.Options{Store: unwritten(t, store), ReadOnly: readOnly})
		if !errors.Is(err, omnigraph.ErrUnsupported) || !strings.Contains(err.Error(), "omnigraph export") {
			t.Errorf("opening gave %v", err)
		}
	}
	for _, stamp := range []string{"5", "four"} {
		store := objstore.NewMemory()
		warm := seeded(t, store)
		restamp(t, store, "", stamp)
		refused(store, false)
		refused(store, true)
		before := keys(t, store, "")
		if err := mutate(t.Context(), warm, "", addLinked); !errors.Is(err, omnigraph.ErrUnsupported) || !slices.Equal(before, keys(t, store, "")) {
			t.Errorf("a handle that was open wrote, or gave %v", err)
		}
	}
	store := oldGraph(t, objstore.NewMemory())
	restamp(t, store, "twin", "5")
	refused(store, false)
}
