package robustness

import (
	"bytes"
	"errors"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// rewrite replaces text in every object below a folder, as a later release would have written it.
func rewrite(t *testing.T, store objstore.Store, dir string, oldNew ...string) {
	t.Helper()
	changed := false
	for _, key := range keys(t, store, dir) {
		before, err := store.Get(t.Context(), key)
		storetest.Must(t, err)
		if after := []byte(strings.NewReplacer(oldNew...).Replace(string(before))); !bytes.Equal(before, after) {
			storetest.Must(t, store.Put(t.Context(), key, storetest.Reseal(after)))
			changed = true
		}
	}
	if !changed {
		t.Fatalf("nothing in %s holds %q", dir, oldNew[0])
	}
}

func TestALaterStoredStateIsReadFromTheRows(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	before := mustDump(t, seeded(t, store))
	rewrite(t, store, "__manifest/_versions", `{"format":1,`, `{"format":2,`, `"pins":`, `"nips":`)
	g := mustOpen(t, store)
	want(t, "the graph", mustDump(t, g), before)
	storetest.Must(t, errors.Join(mutate(ctx, g, "", addLinked), atRest(ctx, g, store)))
}

func TestALaterPlanIsRefusedAndLeftAlone(t *testing.T) {
	store := objstore.NewMemory()
	seeded(t, store)
	dieBefore(t, store, "__manifest", addLinked)
	rewrite(t, store, "__recovery", `"format":1`, `"format":2`)
	wantError(t, drop(open(t.Context(), unwritten(t, store))), omnigraph.ErrUnsupported, "later release")
}

func TestALaterReceiptIsRefused(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	g, opts := seeded(t, store), omnigraph.WriteOptions{IdempotencyKey: "once"}
	storetest.Must(t, drop(run(ctx, g, opts, addLinked)))
	rewrite(t, store, "__idempotency", `"format":1`, `"format":2`)
	before := head(t, g).Commit().ID
	wantError(t, drop(run(ctx, g, opts, addLinked)), omnigraph.ErrUnsupported, "later release")
	want(t, "the head", head(t, g).Commit().ID, before)
}

func TestAFenceOfAnUnknownKindIsIgnoredAndKept(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	g := seeded(t, store)
	const key = "__fences/main/00000000000000009999-later"
	storetest.Must(t, store.Put(ctx, key, nil))
	storetest.Must(t, errors.Join(mutate(ctx, g, "", addLinked), act(ctx, g, []string{"cleanup"}), atRest(ctx, g, store)))
	storetest.Must(t, drop(store.Stat(ctx, key)))
}
