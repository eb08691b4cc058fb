package dataset_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

const hintKey = "d/_versions/latest_version_hint.json"

// grow returns versions 1 to n of a new dataset, each at its number.
func grow(t *testing.T, store objstore.Store, n int) []*dataset.Dataset {
	versions := []*dataset.Dataset{nil, newParts(t, store, "1=a")}
	for v := 2; v <= n; v++ {
		versions = append(versions, must(versions[v-1].Append(t.Context(), parts(fmt.Sprint(v, "=a")))))
	}
	return versions
}

func TestNoHintOrGapHidesTheNewest(t *testing.T) {
	const n = 7
	for deleted := range 1 << (n - 1) {
		ctx, store := t.Context(), objstore.NewMemory()
		versions := grow(t, store, n)
		var gone []uint64
		for v := range n - 1 {
			if deleted>>v&1 == 1 {
				gone = append(gone, uint64(v+1))
			}
		}
		check(t, versions[1].DeleteVersions(ctx, gone))
		// A stalled writer may land in a freed number, and may write its hint at any time.
		if len(gone) > 1 && gone[0] > 1 {
			base := versions[gone[0]-1]
			must(base.BeginAfter(base).Commit(ctx))
			equal(t, must(base.Intact(ctx)), false)
		}
		hints := []string{"", "\x00\x00", `{"version":`, `{"version":18446744073709551615}`}
		for v := range n + 2 {
			hints = append(hints, fmt.Sprintf(`{"version":%d}`, v))
		}
		for i, hint := range hints {
			check(t, store.Put(ctx, hintKey, []byte(hint)))
			if cold, warm := reopen(t, store), must(versions[1+i%n].Latest(ctx)); cold.Version() != n || warm.Version() != n {
				t.Fatalf("without %v and with the hint %s, Open gave %d and Latest from %d gave %d", gone, hint, cold.Version(), 1+i%n, warm.Version())
			}
		}
		equal(t, must(versions[n].Intact(ctx)), true)
	}
}

func TestARacingCleanupDoesNotLowerTheFloor(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	versions := grow(t, store, 7)
	raced := false
	slow := storetest.Wrap(store, storetest.Hooks{Before: func(_ context.Context, op storetest.Op) error {
		if op.Kind == storetest.Put && !raced {
			raced = true
			return versions[7].DeleteVersions(ctx, []uint64{6})
		}
		return nil
	}})
	check(t, reopen(t, slow).DeleteVersions(ctx, []uint64{1}))
	check(t, versions[5].WriteHint(ctx))
	equal(t, reopen(t, store).Version(), 7)
}

func TestBranchLifecycle(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	main := grow(t, store, 2)[2]
	open := func(name string) (*dataset.Dataset, error) {
		return dataset.Open(ctx, store, "d", &dataset.OpenOptions{Branch: name})
	}
	for _, name := range []string{"", "main", "a//b", "/a", "a/..", ".", "a b", "a.lock"} {
		fails(t, errOf(main.CreateBranch(ctx, name, nil)), fs.ErrInvalid)
	}
	a := must(must(main.CreateBranch(ctx, "a", nil)).Append(ctx, parts("3=a")))
	fails(t, errOf(main.CreateBranch(ctx, "a", nil)), dataset.ErrExist)
	for _, name := range []string{"a/b", "a/data", "a/_versions"} {
		must(must(main.CreateBranch(ctx, name, nil)).Append(ctx, parts("4=nested")))
	}
	must(a.CreateBranch(ctx, "child", &dataset.BranchOptions{Metadata: map[string]string{"k": "v"}}))
	child := must(main.LookupBranch(ctx, "child"))
	equal(t, []any{child.Parent, child.ParentVersion, child.Metadata["k"]}, []any{"a", uint64(3), "v"})
	fails(t, main.DeleteBranch(ctx, "a"), dataset.ErrInUse, `branch "child"`)
	fails(t, main.PurgeBranch(ctx, "a"), dataset.ErrInUse)
	fails(t, main.DeleteVersions(ctx, []uint64{2}), dataset.ErrInUse, "newest")
	check(t, errors.Join(main.DeleteBranch(ctx, "child"), a.CreateTag(ctx, "t")))
	fails(t, main.DeleteBranch(ctx, "a"), dataset.ErrInUse, `tag "t"`)
	equal(t, show(t, must(dataset.Open(ctx, store, "d", &dataset.OpenOptions{Tag: "t"}))), "1=a 2=a 3=a")
	check(t, main.DeleteTag(ctx, "t"))
	fails(t, main.DeleteTag(ctx, "t"), dataset.ErrNotExist)

	first := must(main.LookupBranch(ctx, "a"))
	check(t, main.UnlinkBranch(ctx, "a"))
	fails(t, errOf(main.CreateBranch(ctx, "a", nil)), dataset.ErrLeftover)
	check(t, main.PurgeBranch(ctx, "a"))
	fails(t, errOf(open("a")), dataset.ErrNotExist, `no branch "a"`)
	fails(t, errOf(a.Latest(ctx)), dataset.ErrNotExist)
	for _, name := range []string{"a/b", "a/data", "a/_versions"} {
		equal(t, show(t, must(open(name))), "1=a 2=a 4=nested")
	}

	// The name is used again, and reaches the same number with other rows.
	must(must(main.CreateBranch(ctx, "a", nil)).Append(ctx, parts("9=z")))
	equal(t, []any{must(main.LookupBranch(ctx, "a")).ID == first.ID, must(a.Intact(ctx)), show(t, must(a.Latest(ctx)))}, []any{false, false, "1=a 2=a 9=z"})
	fails(t, errOf(a.Append(ctx, parts("5=late"))), nil, "conflicts", "is gone")
}

func TestAForkCutShortIsFinished(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	versions := grow(t, store, 2)
	opts := &dataset.BranchOptions{Config: map[string]string{"c": "1"}, Properties: map[string]string{"p": "2"}}
	must(versions[2].Fork(ctx, "b", opts))
	fails(t, errOf(versions[2].Fork(ctx, "b", opts)), dataset.ErrExist)
	fails(t, errOf(versions[1].CreateBranch(ctx, "b", opts)), dataset.ErrLeftover)
	fails(t, errOf(versions[2].CreateBranch(ctx, "b", nil)), dataset.ErrLeftover)
	b := must(versions[2].CreateBranch(ctx, "b", opts))
	equal(t, []any{b.Version(), b.Config(), b.Properties()}, []any{uint64(2), opts.Config, opts.Properties})

	// A fork at a higher number buries leftovers.
	check(t, b.UnlinkBranch(ctx, "b"))
	must(versions[1].Fork(ctx, "b", &dataset.BranchOptions{Version: 50}))
	check(t, b.WriteHint(ctx))
	equal(t, []uint64{must(b.Latest(ctx)).Version(), must(b.Checkout(ctx, "b", 0)).Version()}, []uint64{50, 50})
}

func TestACopyReadsItsOwnFiles(t *testing.T) {
	ctx, from, to := t.Context(), t.TempDir(), t.TempDir()
	a := must(must(newParts(t, objstore.NewLocal(from), "1=a 2=b").CreateBranch(ctx, "a", nil)).Delete(ctx, []uint64{0}))
	must(must(must(a.Append(ctx, parts("3=c"))).CreateBranch(ctx, "a/b", nil)).Append(ctx, parts("4=d")))
	// One more fork is made in between, so that the base paths name two former places.
	for _, name := range []string{"a/b", "c"} {
		check(t, errors.Join(os.CopyFS(to+"/renamed", os.DirFS(from+"/d")), os.RemoveAll(from+"/d")))
		d := must(dataset.Open(ctx, objstore.NewLocal(to), "renamed", &dataset.OpenOptions{Branch: name}))
		equal(t, show(t, d), "2=b 3=c 4=d")
		must(d.CreateBranch(ctx, map[string]string{"a/b": "c", "c": "e"}[name], nil))
		check(t, os.Rename(to+"/renamed", to+"/d"))
		from, to = to, t.TempDir()
	}
}

func TestCleanup(t *testing.T) {
	dataset.HoldAtMost(t, 0)
	ctx, store := t.Context(), objstore.NewMemory()
	versions := grow(t, store, 4)
	check(t, versions[1].CreateTag(ctx, "t"))
	must(versions[2].CreateBranch(ctx, "linked", nil))
	must(versions[3].Fork(ctx, "unlinked", nil))
	d := must(versions[4].Overwrite(ctx, nil, parts("9=z")))
	inFlight := stage(t, d, parts("10=y"))
	fails(t, d.DeleteVersions(ctx, []uint64{3, 1}), dataset.ErrInUse, `tag "t"`)

	before := keysOf(t, store)
	opts := dataset.CleanupOptions{Drop: func(*dataset.Dataset) bool { return true }, DryRun: true}
	planned := must(d.Cleanup(ctx, opts))
	equal(t, keysOf(t, store), before)
	opts.DryRun = false
	equal(t, must(d.Cleanup(ctx, opts)), planned)
	equal(t, []any{planned.Versions, planned.Files[2:]}, []any{[]uint64{3, 4}, versions[4].Files()[4:]})
	fails(t, errOf(d.Checkout(ctx, "", 4)), dataset.ErrNotExist, "cleaned up")
	equal(t, show(t, must(dataset.Open(ctx, store, "d", &dataset.OpenOptions{Branch: "unlinked"}))), "1=a 2=a 3=a")
	equal(t, showBatch(must(inFlight.Take(ctx, []uint64{0}, nil))), "10=y")

	orphans := must(d.Cleanup(ctx, dataset.CleanupOptions{OrphansBefore: time.Now().Add(time.Hour)})).Files
	equal(t, len(orphans) == 1 && strings.HasPrefix(orphans[0].Key, "d/data/"), true)
}
