package robustness

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/storage/checksum"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// failing returns a store in which one kind of operation fails below a folder,
// and a switch that mends it.
func failing(store objstore.Store, kind storetest.Kind, dir string) (objstore.Store, *atomic.Bool) {
	mended := new(atomic.Bool)
	return storetest.Wrap(store, storetest.Hooks{Before: func(_ context.Context, op storetest.Op) error {
		if !mended.Load() && op.Kind == kind && strings.HasPrefix(op.Key, dir) {
			return storetest.ErrInjected
		}
		return nil
	}}), mended
}

// dieBefore runs a write in a process that dies at its first create below a
// folder, and whose creates elsewhere succeed. It returns the commit to look for.
func dieBefore(t *testing.T, store objstore.Store, dir, text string) string {
	t.Helper()
	return dieDuring(t, store, dir, func(ctx context.Context, g *omnigraph.Graph) error {
		return drop(run(ctx, g, omnigraph.WriteOptions{Actor: "loader"}, text))
	})
}

// dieDuring is [dieBefore] for any write.
func dieDuring(t *testing.T, store objstore.Store, dir string, write step) string {
	t.Helper()
	var dead atomic.Bool
	g := mustOpen(t, storetest.Wrap(store, storetest.Hooks{Before: func(_ context.Context, op storetest.Op) error {
		if op.Kind == storetest.Create && strings.HasPrefix(op.Key, dir) {
			dead.Store(true)
		} else if op.Kind == storetest.Create && strings.Contains(op.Key, "/_versions/") && !strings.HasPrefix(op.Key, "__") {
			return nil
		}
		if dead.Load() {
			return storetest.ErrInjected
		}
		return nil
	}}))
	err := write(t.Context(), g)
	unsettled, ok := errors.AsType[*omnigraph.UnsettledError](err)
	if !ok {
		t.Fatalf("the writer was told %v", err)
	}
	return unsettled.Commit
}

// audited returns the audit rows as "KIND FOR-ACTOR OPERATION COMMIT".
func audited(t *testing.T, store objstore.Store) (rows []string) {
	t.Helper()
	d, err := dataset.Open(t.Context(), store, "_graph_commit_recoveries.lance", nil)
	if errors.Is(err, dataset.ErrNotExist) {
		return nil
	}
	storetest.Must(t, err)
	for batch, err := range d.Scan(t.Context(), &dataset.ReadOptions{Columns: []string{"recovery_kind", "recovery_for_actor", "operation_id", "graph_commit_id"}}) {
		storetest.Must(t, err)
		for i := range int(batch.NumRows()) {
			var cells []string
			for _, column := range batch.Columns() {
				cells = append(cells, column.ValueStr(i))
			}
			rows = append(rows, strings.Join(cells, " "))
		}
	}
	return rows
}

func head(t *testing.T, g *omnigraph.Graph) *omnigraph.Snapshot {
	t.Helper()
	s, err := g.Snapshot(t.Context(), omnigraph.At{})
	storetest.Must(t, err)
	return s
}

func want[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func wantError(t *testing.T, err, kind error, words ...string) {
	t.Helper()
	if !errors.Is(err, kind) || slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(err.Error(), word) }) {
		t.Fatalf("got %v, want %q with the words %q", err, kind, words)
	}
}

func TestRecoveryIsAudited(t *testing.T) {
	for dir, kind := range map[string]string{"__manifest": "RolledForward", "edges": "RolledBack"} {
		store := objstore.NewMemory()
		before := mustDump(t, seeded(t, store))
		operation := dieBefore(t, store, dir, addLinked)

		counter := storetest.Count(store, 0)
		reader, err := omnigraph.Open(t.Context(), "", &omnigraph.Options{Store: counter, ReadOnly: true})
		storetest.Must(t, err)
		want(t, "a read-only handle's graph", mustDump(t, reader), before)
		wantError(t, mutate(t.Context(), reader, "", addLinked), omnigraph.ErrReadOnly)
		v, err := reader.Verify(t.Context(), nil)
		want(t, "verify before recovery", fmt.Sprint(v.InFlight, v.Problems, err), "1 [] <nil>")
		want(t, "a read-only handle wrote", slices.ContainsFunc(counter.Take().Ops, func(op storetest.Op) bool { return op.Kind.Writes() }), false)

		g := mustOpen(t, store)
		commit := head(t, g).Commit()
		want(t, "actor", commit.Actor, omnigraph.RecoveryActor)
		want(t, "the writer's own commit is published", commit.ID == operation, kind == "RolledForward")
		want(t, "the graph is as before", mustDump(t, g) == before, kind == "RolledBack")
		want(t, "audit", fmt.Sprint(audited(t, store)), fmt.Sprintf("[%s loader %s %s]", kind, operation, commit.ID))
	}
}

func TestAWriteHealsAtItsEntry(t *testing.T) {
	store := objstore.NewMemory()
	g := seeded(t, store)
	dieBefore(t, store, "__manifest", addLinked)
	storetest.Must(t, mutate(t.Context(), g, "", `insert Link { from: "c", to: "c" }`))
	storetest.Must(t, atRest(t.Context(), g, store))
}

// The writer is alive elsewhere, for all that anyone here can tell, so its sidecar is left alone.
func TestAStalledWriterBlocksNobodyAndKeepsItsChecks(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	g := seeded(t, store)
	storetest.Must(t, mutate(ctx, g, "", `insert Item { code: "c" }`))
	operation := dieBefore(t, store, "__manifest", `insert Link { from: "c", to: "c" }`)
	key := "__recovery/" + operation + ".json"
	text, err := store.Get(ctx, key)
	storetest.Must(t, err)
	var sidecar map[string]json.RawMessage
	storetest.Must(t, json.Unmarshal(text, &sidecar))
	delete(sidecar, "crc32c")
	text, err = json.Marshal(sidecar)
	storetest.Must(t, err)
	storetest.Must(t, store.Put(ctx, key, checksum.SealJSON([]byte(strings.Replace(string(text), `"owner":"`, `"owner":"elsewhere`, 1)))))

	storetest.Must(t, mutate(ctx, g, "", `delete Item where code = "c"`))
	want(t, "sidecars", len(keys(t, store, "__recovery")), 1)
	after := mustDump(t, g)
	storetest.Must(t, drop(g.Recover(ctx)))
	want(t, "the graph after recovery, which must not add an edge to a deleted node", mustDump(t, g), after)
	want(t, "outcome", strings.Fields(audited(t, store)[0])[0], "RolledBack")
	storetest.Must(t, atRest(ctx, g, store))
}

func TestSidecarCannotBeWritten(t *testing.T) {
	store, mended := failing(objstore.NewMemory(), storetest.Put, "__recovery")
	mended.Store(true)
	g := seeded(t, store)
	before := keys(t, store, "")
	mended.Store(false)
	wantError(t, mutate(t.Context(), g, "", addLinked), storetest.ErrInjected, "sidecar")
	want(t, "objects", fmt.Sprint(keys(t, store, "")), fmt.Sprint(before))
	mended.Store(true)
	storetest.Must(t, mutate(t.Context(), g, "", addLinked))
}

func TestSidecarCannotBeDeleted(t *testing.T) {
	inner := objstore.NewMemory()
	seeded(t, inner)
	store, mended := failing(inner, storetest.Delete, "__recovery")
	g := mustOpen(t, store)
	result, err := run(t.Context(), g, omnigraph.WriteOptions{Actor: "loader"}, addLinked)
	storetest.Must(t, err)
	want(t, "sidecars", len(keys(t, store, "__recovery")), 1)

	// It is stale, so it blocks no write even while it cannot be removed.
	storetest.Must(t, mutate(t.Context(), g, "", `insert Item { code: "d" }`))
	mended.Store(true)
	storetest.Must(t, mutate(t.Context(), g, "", `insert Item { code: "e" }`))
	want(t, "first audit row", audited(t, store)[0], fmt.Sprintf("RolledForward loader %[1]s %[1]s", result.Commit))
	want(t, "audit rows", len(audited(t, store)), 2)
	storetest.Must(t, atRest(t.Context(), g, store))
}

func TestSidecarsCannotBeListed(t *testing.T) {
	store, mended := failing(objstore.NewMemory(), storetest.List, "__recovery")
	mended.Store(true)
	g := seeded(t, store)
	mended.Store(false)
	wantError(t, mutate(t.Context(), g, "", addLinked), storetest.ErrInjected, "__recovery")
	wantError(t, drop(open(t.Context(), store)), storetest.ErrInjected, "__recovery")
}

func TestCorruptSidecar(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	g := seeded(t, store)
	before := mustDump(t, g)
	key := "__recovery/" + dieBefore(t, store, "__manifest", addLinked) + ".json"
	storetest.Must(t, store.Put(ctx, key, []byte(`{"schema_version":99}`)))
	wantError(t, drop(open(ctx, store)), omnigraph.ErrUnsupported, path.Base(key), "later release")
	storetest.Must(t, store.Put(ctx, key, []byte(`{"schema_ver`)))
	wantError(t, drop(open(ctx, store)), omnigraph.ErrDamaged, path.Base(key), "move that file", "repair")
	wantError(t, mutate(ctx, g, "", addLinked), omnigraph.ErrDamaged, path.Base(key))
	want(t, "the graph", mustDump(t, g), before)

	// The way out that the error gives.
	storetest.Must(t, store.Delete(ctx, key))
	repaired, err := g.Repair(ctx, &omnigraph.RepairOptions{Confirm: true})
	storetest.Must(t, err)
	want(t, "repair", repaired[0].Classification+" "+repaired[0].Action, "abandoned healed")
	want(t, "the graph after repair", mustDump(t, g), before)
	storetest.Must(t, atRest(ctx, g, store))
}

func TestAuditCannotBeWritten(t *testing.T) {
	inner := objstore.NewMemory()
	seeded(t, inner)
	operation := dieBefore(t, inner, "__manifest", addLinked)
	store, mended := failing(inner, storetest.Create, "_graph_commit_recoveries.lance")
	wantError(t, drop(open(t.Context(), store)), storetest.ErrInjected, "_graph_commit_recoveries.lance")
	want(t, "sidecars", len(keys(t, store, "__recovery")), 1)
	mended.Store(true)
	want(t, "head", head(t, mustOpen(t, store)).Commit().ID, operation)
	want(t, "audit rows", len(audited(t, store)), 1)
}

func TestHeadBelowThePinStopsRecovery(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	table := head(t, seeded(t, store)).Tables()[0]
	dieBefore(t, store, "edges", addLinked)
	storetest.Must(t, store.Delete(ctx, fmt.Sprintf("%s/_versions/%020d.manifest", table.Path, ^table.Version)))
	wantError(t, drop(open(ctx, store)), omnigraph.ErrDamaged, "left for review")
	want(t, "sidecars", len(keys(t, store, "__recovery")), 1)
}

func TestARaceThatIsAlwaysLostGivesATypedConflict(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	rival := seeded(t, store)
	var raced atomic.Bool
	g, err := omnigraph.Open(ctx, "", &omnigraph.Options{WriteAttempts: 1, Store: storetest.Wrap(store, storetest.Hooks{
		Before: func(ctx context.Context, op storetest.Op) error {
			if op.Kind == storetest.Create && strings.Contains(op.Key, "/_versions/") && !raced.Swap(true) {
				return mutate(ctx, rival, "", `insert Item { code: "rival" }`)
			}
			return nil
		},
	})})
	storetest.Must(t, err)
	conflict, ok := errors.AsType[*omnigraph.ConflictError](mutate(ctx, g, "", `insert Item { code: "mine" }`))
	if !ok || conflict.Table != "node:Item" || conflict.Expected != 2 || conflict.Actual != 3 || !errors.Is(conflict, omnigraph.ErrConflict) {
		t.Fatalf("got %+v", conflict)
	}
	want(t, "the loser's row is there", strings.Contains(mustDump(t, g), "mine"), false)
	storetest.Must(t, atRest(ctx, g, store))
}

func TestIfCommit(t *testing.T) {
	g := seeded(t, objstore.NewMemory())
	opts := omnigraph.WriteOptions{IfCommit: head(t, g).Commit().ID}
	result, err := run(t.Context(), g, opts, `insert Item { code: "c" }`)
	storetest.Must(t, err)
	wantError(t, drop(run(t.Context(), g, opts, `insert Link { from: "a", to: "a" }`)), omnigraph.ErrPrecondition, opts.IfCommit, result.Commit)
	want(t, "head", head(t, g).Commit().ID, result.Commit)
}

func TestIdempotencyKeys(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	g := seeded(t, store)
	opts := omnigraph.WriteOptions{IdempotencyKey: "k"}
	const remove = `delete Item where code = "c"`
	first, err := run(ctx, g, opts, remove)
	storetest.Must(t, err)
	storetest.Must(t, mutate(ctx, g, "", addLinked))
	storetest.Must(t, drop(g.Cleanup(ctx, omnigraph.CleanupOptions{Keep: 1})))
	before := mustDump(t, g)

	again, err := run(ctx, mustOpen(t, store), opts, remove)
	first.Replayed = true
	want(t, "a repeat of a write that matched nothing", fmt.Sprint(again, err), fmt.Sprint(first, nil))
	want(t, "the graph", mustDump(t, g), before)
	wantError(t, drop(run(ctx, g, opts, `delete Item where code = "a"`)), omnigraph.ErrPrecondition, "different request")
	opts.Actor = "another"
	other, err := run(ctx, g, opts, remove)
	want(t, "another actor's use of the key", fmt.Sprint(other.Replayed, other.Nodes, err), "false 1 <nil>")

	loadOnce := func(rows string) (omnigraph.LoadResult, error) {
		return g.Load(ctx, []omnigraph.Source{{Reader: strings.NewReader(rows)}}, &omnigraph.LoadOptions{WriteOptions: omnigraph.WriteOptions{IdempotencyKey: "load"}})
	}
	loaded, err := loadOnce(linkedRows)
	storetest.Must(t, err)
	reloaded, err := loadOnce(linkedRows)
	loaded.Replayed = true
	want(t, "a repeated load", fmt.Sprint(reloaded, err), fmt.Sprint(loaded, nil))
	wantError(t, drop(loadOnce(strings.ReplaceAll(linkedRows, `"c"`, `"z"`))), omnigraph.ErrPrecondition)

	storetest.Must(t, steps(createSide, statements("side", `insert Item { code: "y" }`))(ctx, g))
	how := &omnigraph.MergeOptions{WriteOptions: omnigraph.WriteOptions{IdempotencyKey: "merge"}}
	merged, err := g.Merge(ctx, "side", how)
	storetest.Must(t, errors.Join(err, deleteSide(ctx, g)))
	remerged, err := g.Merge(ctx, "side", how)
	merged.Replayed = true
	want(t, "a repeated merge of a branch deleted since", fmt.Sprint(remerged, err), fmt.Sprint(merged, nil))
}

func TestABadWriteLeavesNoObject(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	g := seeded(t, store)
	counter := storetest.Count(store, 0)
	warm := mustOpen(t, counter)
	storetest.Must(t, drop(dump(ctx, warm)))
	counter.Take()
	wantError(t, mutate(ctx, warm, "", `insert Item { code: "c" }  delete Item where code = 1`), omnigraph.ErrInvalid)
	want(t, "bytes written by a mutation with a mistyped statement", counter.Take().BytesWritten, 0)

	// Enough rows to spill into data files before the last line is found wanting.
	var rows strings.Builder
	for i := range 3000 {
		fmt.Fprintf(&rows, `{"type":"Item","data":{"code":"%04000d"}}`+"\n", i)
	}
	before := keys(t, store, "")
	for line, words := range map[string][]string{
		`{"type":"Item","data":{"code":"z","serial":"many"}}`: {"line 3001", "Item.serial"},
		`{"type":"Item","data":{"code":"z","serial":1}}`:      {"line 3001", "Item.serial", "@unique"},
		`{"type":"Item","data":{"code":"a"}}`:                 {"line 3001", "Item.code", "already exists"},
		`{"edge":"Link","from":"a","to":"z"}`:                 {"line 3001", "Link.to", `"z"`},
	} {
		wantError(t, load(ctx, g, "", omnigraph.Append, rows.String()+line), omnigraph.ErrInvalid, words...)
		want(t, "objects after "+line, fmt.Sprint(keys(t, store, "")), fmt.Sprint(before))
	}
	_, err := g.Load(ctx, []omnigraph.Source{{Reader: strings.NewReader("{}")}}, &omnigraph.LoadOptions{WriteOptions: omnigraph.WriteOptions{Branch: "new"}, From: omnigraph.Main})
	wantError(t, err, omnigraph.ErrInvalid)
	wantError(t, drop(g.Snapshot(ctx, omnigraph.At{Branch: "new"})), omnigraph.ErrNotFound)
}
