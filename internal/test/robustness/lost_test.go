package robustness

import (
	"slices"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

func TestALostCommitIsNeitherWrittenOverNorCopied(t *testing.T) {
	ctx := t.Context()
	for name, store := range map[string]objstore.Store{"memory": objstore.NewMemory(), "disk": objstore.NewLocal(t.TempDir())} {
		t.Run(name, func(t *testing.T) {
			g := must(omnigraph.Init(ctx, "", notesSchema, &omnigraph.Options{Store: store}))
			for i, key := range []string{"a", "b", "c"} {
				note(t, g, "", insertNote, key, i)
			}
			backup := objstore.NewMemory()
			storetest.Must(t, drop(g.Clone(ctx, "", &omnigraph.CloneOptions{Store: backup})))
			whole := exportedHeads(t, store)
			lost := newest(t, store, "__manifest")
			storetest.Must(t, store.Delete(ctx, lost))

			g, err := omnigraph.Open(ctx, "", &omnigraph.Options{Store: store})
			if err == nil {
				wantError(t, drop(g.Clone(ctx, "", &omnigraph.CloneOptions{Store: objstore.NewMemory()})), omnigraph.ErrDamaged, lost)
				err = mutate(ctx, g, "", `insert Note { key: "d" }`)
			}
			wantError(t, err, omnigraph.ErrDamaged, lost)
			mended := must(omnigraph.Salvage(ctx, "", &omnigraph.SalvageOptions{Store: store, FromStore: backup, Confirm: true}))
			want(t, "what was fetched", strings.Join(mended.Fetched, " "), lost)
			want(t, "the mended graph", exportedHeads(t, store), whole)

			// The copy notices the same loss.
			storetest.Must(t, backup.Delete(ctx, lost))
			copied := must(omnigraph.Open(ctx, "", &omnigraph.Options{Store: backup, ReadOnly: true}))
			wantError(t, drop(exported(ctx, copied, omnigraph.At{})), omnigraph.ErrDamaged, lost)
		})
	}
}

func TestALostReceiptDoesNotLetAWriteHappenTwice(t *testing.T) {
	ctx := t.Context()
	g, store := notes(t, notesSchema, 0)
	note(t, g, "", insertNote, "counter", 0)
	add := func() error {
		return drop(run(ctx, g, omnigraph.WriteOptions{IdempotencyKey: "once"}, `match { $n: Note } update $n set { n: $n.n + 1 }`))
	}
	storetest.Must(t, add())
	once := exportedHeads(t, store)
	receipt := keys(t, store, "__idempotency")[0]
	storetest.Must(t, store.Delete(ctx, receipt))
	wantError(t, add(), omnigraph.ErrDamaged, receipt)
	storetest.Must(t, drop(omnigraph.Salvage(ctx, "", &omnigraph.SalvageOptions{Store: store, Confirm: true, Discard: true})))
	wantError(t, add(), omnigraph.ErrPrecondition, "a repair has given up")
	want(t, "the graph", exportedHeads(t, store), once)
}

func TestARepairSaysWhenNoCommitIsWhole(t *testing.T) {
	ctx := t.Context()
	g, store := notes(t, notesSchema, 3)
	storetest.Must(t, drop(g.Cleanup(ctx, keepOne)))
	data := slices.DeleteFunc(keys(t, store, "nodes"), func(key string) bool { return !strings.Contains(key, "/data/") })
	storetest.Must(t, store.Delete(ctx, data[0]))
	if s := must(omnigraph.Salvage(ctx, "", &omnigraph.SalvageOptions{Store: store, Confirm: true, Discard: true})); s.Whole || !s.NoWholeCommit {
		t.Errorf("the repair gives %+v", s)
	}
}
