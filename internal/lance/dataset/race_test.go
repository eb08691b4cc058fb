package dataset_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// act makes the changes that a script such as "put 9=pin; fold 1 2" lists.
func act(t *testing.T, tx *dataset.Tx, script string) *dataset.Tx {
	ctx := t.Context()
	for step := range strings.SplitSeq(script, "; ") {
		verb, rest, _ := strings.Cut(step, " ")
		words := strings.Fields(rest)
		var ids []uint64
		var fragmentIDs []uint32
		for _, word := range words {
			var n uint32
			if _, err := fmt.Sscanf(word, "%d", &n); err == nil {
				ids, fragmentIDs = append(ids, uint64(n)), append(fragmentIDs, n)
			}
		}
		switch verb {
		case "put": // a sku below 5 is the row with that ID
			for i := range ids {
				if ids[i] >= 5 {
					ids[i] = dataset.NewRow
				}
			}
			check(t, tx.Merge(ctx, stage(t, tx.Preview(), parts(rest)), ids))
		case "delete":
			check(t, tx.Delete(ctx, ids))
		case "fold":
			check(t, tx.Fold(ctx, fragmentIDs, nil))
		case "overwrite":
			check(t, tx.Overwrite(nil))
		case "add":
			check(t, tx.AddColumns(arrow.Field{Name: rest, Type: arrow.PrimitiveTypes.Int8, Nullable: true}))
		case "drop":
			check(t, tx.DropColumns(rest))
		case "rename":
			check(t, tx.RenameColumn(words[0], words[1]))
		case "unindex":
			for _, x := range tx.Preview().Indexes() {
				tx.RemoveIndex(x.ID)
			}
		case "describe":
			tx.SetSchemaMetadata(rest, "set")
		case "config":
			tx.SetConfig(rest, "set")
		case "index":
			check(t, addIndex(tx, words[0], "/example.Details", 0, fragmentIDs...))
		}
	}
	return tx
}

func TestRebase(t *testing.T) {
	// Rows are sku=rowID=created=updated. The base has fragments 0 (skus 0 to 2) and 1 (3 and 4), at version 2.
	const first, second = "0=0=1=1 1=1=1=1 2=2=1=1", "3=3=2=2 4=4=2=2"
	for _, c := range [][3]string{
		{"put 8=a 9=b", "put 7=c", first + " " + second + " 8=5=3=3 9=6=3=3 7=7=4=4 []"},
		{"put 9=a", "put 4=b 7=c; fold 1 2", first + " 9=5=3=3 3=3=2=2 4=4=2=4 7=6=4=4 []"},
		{"put 9=a", "put 6=b 7=c; delete 5", first + " " + second + " 9=5=3=3 7=7=4=4 []"},
		{"delete 0", "put 1=b", "2=2=1=1 " + second + " 1=1=1=4 []"},
		{"delete 3", "delete 4", first + " []"},
		{"delete 0 1", "put 1=b", "both changed row ID 1"},
		{"delete 3", "fold 0 1", "both changed row ID 3"},
		{"delete 3", "delete 3 4", "both changed row ID 3"},
		{"fold 1", "delete 4", "both changed fragment 1"},
		{"fold 1", "delete 0 1", "2=2=1=1 " + second + " []"},
		{"overwrite", "put 9=a", "Append cannot follow Overwrite"},
		{"put 9=a", "overwrite; put 7=b", "7=6=4=4 []"},
		{"overwrite", "overwrite", "Overwrite cannot follow Overwrite"},
		{"add mass", "put 9=a", first + " " + second + " 9=5=4=4 []"},
		{"add mass", "delete 0", "Delete cannot follow Merge"},
		{"put 9=a", "add mass", "Merge cannot follow Append"},
		{"put 9=a", "drop name", first + " " + second + " 9=5=3=3 []"},
		{"drop name", "index x 0", `a column of index "x" was dropped`},
		{"drop name", "put 9=a", first + " " + second + " 9=5=4=4 []"},
		{"rename name label", "put 9=a", first + " " + second + " 9=5=4=4 []"},
		{"drop name; add mass", "put 9=a", `column "name" may have been cast or replaced`},
		{"drop name; add name", "index x 0", `column "name" may have been cast or replaced`},
		{"overwrite", "describe a", "UpdateConfig cannot follow Overwrite"},
		{"overwrite", "config a", " []"},
		{"config a", "config b", first + " " + second + " []"},
		{"config a", "config a", `both set the config keys ["a"]`},
		{"index x 0", "index y 1", first + " " + second + " [x{0} y{1}]"},
		{"index x 0", "index x 1", `both changed index "x"`},
		{"index x 0", "fold 0", `index "x" covers fragments that this transaction folds`},
		{"fold 0", "index x 0", `fragment 0, which index "x" covers, was rewritten`},
		{"put 9=a", "put 8=b; index x 2", `index "x" covers new rows`},
	} {
		t.Run(c[0]+" then "+c[1], func(t *testing.T) {
			ctx, store := t.Context(), objstore.NewMemory()
			base := must(newParts(t, store, "0=a 1=b 2=c").Append(ctx, parts("3=d 4=e")))
			winner := must(act(t, base.Begin(), c[0]).Commit(ctx))
			before := keysOf(t, store)
			tx := act(t, base.Begin(), c[1])
			d, err := tx.Commit(ctx)
			if conflict, ok := errors.AsType[*dataset.ConflictError](err); ok {
				fails(t, conflict, nil, c[2], "version 3")
				check(t, tx.Abort(ctx))
				equal(t, keysOf(t, store), before)
				return
			}
			check(t, err)
			for _, d := range []*dataset.Dataset{d, reopen(t, store)} {
				equal(t, fmt.Sprint(show(t, d, "sku", dataset.RowID, dataset.CreatedAt, dataset.UpdatedAt), " ", coverage(d)), c[2])
				equal(t, len(d.Config()), len(winner.Config())+strings.Count(c[1], "config"))
			}
			for _, key := range keysOf(t, store) {
				if !slices.Contains(before, key) && !slices.ContainsFunc(d.Files(), func(f dataset.File) bool { return f.Key == key }) {
					t.Errorf("%s is left over", key)
				}
			}
		})
	}
}

func TestADroppedIndexStaysDropped(t *testing.T) {
	for _, c := range [][2]string{{"unindex", "index x 1"}, {"index x 1", "unindex"}} {
		ctx := t.Context()
		base := must(act(t, newParts(t, objstore.NewMemory(), "0=a").Begin(), "put 8=b; index x 0").Commit(ctx))
		must(act(t, base.Begin(), c[0]).Commit(ctx))
		fails(t, errOf(act(t, base.Begin(), c[1]).Commit(ctx)), nil, `both changed index "x"`)
	}
}

// A column that has no data file is the only one whose ID comes free.
func TestAFreedFieldIDTakesNoStaleValues(t *testing.T) {
	for _, commits := range [][]string{{"drop name; add score"}, {"drop name", "add score"}, {"drop name", "add name"}} {
		ctx := t.Context()
		base := newParts(t, objstore.NewMemory(), "")
		head := base
		for _, script := range commits {
			head = must(act(t, head.Begin(), script).Commit(ctx))
		}
		equal(t, head.FieldID("score") == base.FieldID("name"), commits[len(commits)-1] == "add score")
		fails(t, errOf(base.Append(ctx, parts("1=a"))), nil, "cast or replaced")
	}
}

func TestRebasedFoldKeepsCoverage(t *testing.T) {
	ctx := t.Context()
	base := must(act(t, newParts(t, objstore.NewMemory(), "0=a").Begin(), "put 8=b; index x 0 1").Commit(ctx))
	must(base.Append(ctx, parts("9=c")))
	equal(t, coverage(must(base.Compact(ctx, nil))), []string{"x{0,1,3}"})
}

func TestRacingUpsertsLoseAndDoubleNothing(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	newParts(t, store, "")
	var writers sync.WaitGroup
	for w := range 4 {
		writers.Go(func() {
			d := reopen(t, store)
			for i := range 5 {
				d = must(d.Upsert(ctx, []string{"sku"}, parts(fmt.Sprintf("%d=shared %d=own", i, 100+10*w+i))))
			}
		})
	}
	writers.Wait()
	d := reopen(t, store)
	skus := strings.Fields(show(t, d, "sku"))
	slices.Sort(skus)
	equal(t, []int{int(d.Version()), len(skus), len(slices.Compact(skus))}, []int{21, 25, 25})
}

// Each storage operation of a write fails in turn: before it happens or after, once or from then on.
func TestAFailedCommitSaysWhetherItHappened(t *testing.T) {
	ctx, origin := t.Context(), objstore.NewMemory()
	newParts(t, origin, "0=a 1=b")
	outcomes := map[string]int{}
	for _, after := range []bool{false, true} {
		for _, lasting := range []bool{false, true} {
			for stop, reached := int64(1), true; reached; stop++ {
				var ops atomic.Int64
				var armed bool
				strike := func(context.Context, storetest.Op) error {
					if !armed {
						return nil
					}
					if n := ops.Add(1); n == stop || lasting && n > stop {
						return storetest.ErrInjected
					}
					return nil
				}
				hooks := storetest.Hooks{Before: strike}
				if after {
					hooks.Before = nil
					hooks.After = func(ctx context.Context, op storetest.Op, err error) error {
						if lost := strike(ctx, op); lost != nil {
							return lost
						}
						return err
					}
				}
				store := storetest.Clone(origin)
				d := reopen(t, storetest.Wrap(store, hooks))
				armed = true
				_, err := d.Upsert(ctx, []string{"sku"}, parts("1=c 2=d"))
				reached = ops.Load() >= stop

				got, unknown := show(t, reopen(t, store)), errors.Is(err, dataset.ErrUnknownOutcome)
				happened := got == "0=a 1=c 2=d"
				if !happened && got != "0=a 1=b" || !unknown && happened != (err == nil) {
					t.Fatalf("failing operation %d (after: %v, lasting: %v) gave %v and left %s", stop, after, lasting, err, got)
				}
				outcomes[fmt.Sprint(happened, unknown)]++
				must(reopen(t, store).Append(ctx, parts("3=e")))
			}
		}
	}
	equal(t, len(outcomes), 4)
}

func TestADiskThatRefusesLeavesNoDoubt(t *testing.T) {
	disk := objstore.NewLocal(t.TempDir())
	newParts(t, disk, "")
	full := storetest.Wrap(disk, storetest.Hooks{Before: func(_ context.Context, op storetest.Op) error {
		if op.Kind == storetest.Create {
			return storetest.ErrInjected
		}
		return nil
	}})
	before := keysOf(t, disk)
	err := errOf(reopen(t, full).Append(t.Context(), parts("1=a")))
	fails(t, err, storetest.ErrInjected)
	equal(t, []any{errors.Is(err, dataset.ErrUnknownOutcome), keysOf(t, disk)}, []any{false, before})
}
