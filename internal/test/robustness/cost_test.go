package robustness

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

func TestWritesAndOpensCostTheSameAtAnyAge(t *testing.T) {
	for _, branch := range []string{omnigraph.Main, "side"} {
		synctest.Test(t, func(t *testing.T) {
			ctx, store := t.Context(), storetest.Count(objstore.NewMemory(), time.Millisecond)
			g := seeded(t, store)
			storetest.Must(t, createSide(ctx, g))
			var firstWrite, firstOpen int
			for i := range 600 {
				store.Take()
				storetest.Must(t, mutate(ctx, g, branch, `insert Item { code: "n%d", serial: %d }`, i, 100+i))
				write := store.Take()
				if i < 2 {
					continue // not warm yet
				}
				// A fold may add a deletion file to the manifest's rows.
				if firstWrite = cmp.Or(firstWrite, write.Requests); write.RoundTrips > 6 || write.Requests > firstWrite+1 {
					t.Fatalf("insert %d on %s, where the first took %d requests: %v", i, branch, firstWrite, write)
				}
				if i%50 != 2 {
					continue
				}
				storetest.Must(t, drop(mustOpen(t, store).Snapshot(ctx, omnigraph.At{Branch: branch})))
				opening := store.Take()
				if firstOpen = cmp.Or(firstOpen, opening.Requests); opening.Requests > firstOpen {
					t.Fatalf("opening after %d commits, where the first took %d requests: %v", i, firstOpen, opening)
				}
			}
			t.Logf("on %s an insert takes %d requests, and opening %d", branch, firstWrite, firstOpen)
		})
	}
}

// large returns a graph of n items in a chain, behind a counter and on a cold handle.
func large(t *testing.T, n int) (*omnigraph.Graph, *storetest.Counter) {
	store := storetest.Count(objstore.NewMemory(), 0)
	var rows strings.Builder
	for i := range n {
		fmt.Fprintf(&rows, `{"type":"Item","data":{"code":"%x","serial":%d}}`+"\n", uint32(i+1)*2654435761, 100+i)
		fmt.Fprintf(&rows, `{"edge":"Link","from":"%x","to":"a"}`+"\n", uint32(i+1)*2654435761)
	}
	storetest.Must(t, load(t.Context(), seeded(t, store), "", omnigraph.Append, rows.String()))
	g := mustOpen(t, store)
	store.Take()
	return g, store
}

func TestSmallChangesCostLittleInALargeGraph(t *testing.T) {
	ctx := t.Context()
	small, smallStore := large(t, 10)
	g, store := large(t, 150_000)
	var size int64
	for info, err := range store.List(ctx, "") {
		if err != nil {
			t.Fatal(err)
		}
		size += info.Size
	}
	store.Take()

	storetest.Must(t, createSide(ctx, small))
	storetest.Must(t, createSide(ctx, g))
	if got, want := store.Take(), smallStore.Take(); got.Requests != want.Requests || got.BytesRead+got.BytesWritten > want.BytesRead+want.BytesWritten+256 {
		t.Errorf("a branch of the large graph took %v\nand of the small one %v", got, want)
	}
	for _, c := range []struct {
		name string
		do   step
	}{
		{"an insert, with its key, unique and endpoint checks", statements("side", addLinked)},
		{"a delete, with its edges", statements("", `delete Item where serial = 5000`)},
		{"a merge", everyWriteNamed("merge").do},
	} {
		storetest.Must(t, c.do(ctx, mustOpen(t, store)))
		if got := store.Take(); got.BytesRead+got.BytesWritten > size/8 {
			t.Errorf("%s, in a graph of %d bytes: %v", c.name, size, got)
		}
	}
}

func everyWriteNamed(name string) write {
	return everyWrite[slices.IndexFunc(everyWrite, func(w write) bool { return w.name == name })]
}
