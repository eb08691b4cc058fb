package robustness

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/lanceformat"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// deleteFromOutside removes the item "a", which has a link, or "z", as any Lance writer could.
func deleteFromOutside(t *testing.T, g *omnigraph.Graph, store objstore.Store, row uint64) {
	t.Helper()
	d, err := dataset.Open(t.Context(), store, head(t, g).Tables()[1].Path, nil)
	storetest.Must(t, err)
	storetest.Must(t, drop(d.Delete(t.Context(), []uint64{row})))
}

func repair(t *testing.T, g *omnigraph.Graph, opts omnigraph.RepairOptions) string {
	t.Helper()
	tables, err := g.Repair(t.Context(), &opts)
	storetest.Must(t, err)
	return fmt.Sprint(tables[1].Classification, " ", tables[1].Action, " ", tables[1].Operations)
}

func TestDriftIsRefusedUntilRepaired(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	g := seeded(t, store)
	storetest.Must(t, mutate(ctx, g, "", `insert Item { code: "z" }`))
	before := mustDump(t, g)
	deleteFromOutside(t, g, store, 0)

	want(t, "the graph", mustDump(t, mustOpen(t, store)), before)
	wantError(t, mutate(ctx, g, "", `insert Item { code: "c" }`), omnigraph.ErrDrift, "node:Item", "omnigraph repair")
	optimized, err := g.Optimize(ctx, nil)
	want(t, "optimize", fmt.Sprint(optimized[0].Drifted, optimized[0].Committed, err), "true false <nil>")
	v, err := g.Verify(ctx, nil)
	want(t, "verify", fmt.Sprint(len(v.Problems), err), "1 <nil>")
	want(t, "preview", repair(t, g, omnigraph.RepairOptions{}), "suspicious preview [Delete]")
	want(t, "confirm", repair(t, g, omnigraph.RepairOptions{Confirm: true}), "suspicious refused [Delete]")
	wantError(t, drop(g.Repair(ctx, &omnigraph.RepairOptions{Confirm: true, Force: true})), omnigraph.ErrInvalid, "Link.from", "--discard")
	want(t, "discard", repair(t, g, omnigraph.RepairOptions{Confirm: true, Discard: true}), "suspicious discarded [Delete]")
	want(t, "the graph after discarding", mustDump(t, g), before)

	deleteFromOutside(t, g, store, 2)
	want(t, "force", repair(t, g, omnigraph.RepairOptions{Confirm: true, Force: true}), "suspicious forced [Delete]")
	wantError(t, drop(head(t, g).Entity(ctx, "Item", "z")), omnigraph.ErrNotFound)
	storetest.Must(t, mutate(ctx, g, "", addLinked))
	storetest.Must(t, atRest(ctx, g, store))
}

func TestVerifyFindsDamage(t *testing.T) {
	ctx, sound := t.Context(), objstore.NewMemory()
	tables := head(t, seeded(t, sound)).Tables()
	links, items := tables[0], tables[1]
	data := keys(t, sound, items.Path+"/data")[0]
	manifest := func(table omnigraph.Table, version uint64) string {
		return fmt.Sprintf("%s/_versions/%020d.manifest", table.Path, ^version)
	}
	edit := func(key string, change func([]byte) []byte) func(objstore.Store) error {
		return func(store objstore.Store) error {
			old, err := store.Get(ctx, key)
			storetest.Must(t, err)
			return store.Put(ctx, key, change(slices.Clone(old)))
		}
	}
	replace := func(key, old, new string) func(objstore.Store) error {
		return edit(key, func(b []byte) []byte { return storetest.Reseal(bytes.Replace(b, []byte(old), []byte(new), 1)) })
	}
	newest := manifest(omnigraph.Table{Path: "__manifest"}, 2)
	for _, c := range []struct {
		check, words string
		damage       func(objstore.Store) error
	}{
		{"pin", "version 2 cannot be opened", func(s objstore.Store) error { return s.Delete(ctx, manifest(links, 2)) }},
		{"file", "is missing", func(s objstore.Store) error { return s.Delete(ctx, data) }},
		{"file", "bytes", edit(data, func(b []byte) []byte { return b[:len(b)-1] })},
		{"file", "checksum", replace(data, "ab", "ac")},
		{"constraint", "is not its ID", func(s objstore.Store) error {
			r, err := lanceformat.OpenBytes(data, must(s.Get(ctx, data)))
			storetest.Must(t, err)
			rows := must(r.Read(ctx, nil, 0, r.NumRows()))
			codes, _, err := array.FromJSON(memory.DefaultAllocator, arrow.BinaryTypes.String, strings.NewReader(`["a", "c"]`))
			storetest.Must(t, err)
			var file bytes.Buffer
			w := must(lanceformat.NewWriter(&file, rows.Schema(), nil))
			return errors.Join(w.Write(must(rows.SetColumn(1, codes))), w.Close(), s.Put(ctx, data, file.Bytes()))
		}},
		{"constraint", "would not exist", func(s objstore.Store) error {
			// An endpoint is all that tells this edge's file from that of a sound graph.
			other := objstore.NewMemory()
			g, err := omnigraph.Init(ctx, "", schema, &omnigraph.Options{Store: other})
			storetest.Must(t, err)
			storetest.Must(t, load(ctx, g, "", omnigraph.Append, strings.ReplaceAll(seedRows, `"b"`, `"q"`)))
			file, err := other.Get(ctx, keys(t, other, links.Path+"/data")[0])
			storetest.Must(t, err)
			return s.Put(ctx, keys(t, s, links.Path+"/data")[0], file)
		}},
		{"rows", "its pin 7", replace(newest, `"rows":2`, `"rows":7`)},
		{"lineage", "its summary", replace(newest, `"rows":2`, `"rows":7`)},
		{"lineage", "_schema.pg", replace("_schema.pg", "Item", "Iten")},
	} {
		store := storetest.Clone(sound)
		storetest.Must(t, c.damage(store))
		v, err := mustOpen(t, store).Verify(ctx, nil)
		if err != nil || !slices.ContainsFunc(v.Problems, func(p omnigraph.Problem) bool { return p.Check == c.check && strings.Contains(p.Message, c.words) }) {
			t.Errorf("want a %s problem with %q, got %+v, %v", c.check, c.words, v.Problems, err)
		}
	}
}

func holds(t *testing.T, store objstore.Store, text string) bool {
	t.Helper()
	return slices.ContainsFunc(keys(t, store, ""), func(key string) bool {
		data, err := store.Get(t.Context(), key)
		storetest.Must(t, err)
		return bytes.Contains(data, []byte(text))
	})
}

func TestCleanupFreesOnlyOldHistory(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	g := seeded(t, store)
	old, err := run(ctx, g, omnigraph.WriteOptions{}, `insert Item { code: "short-lived" }`)
	storetest.Must(t, err)
	storetest.Must(t, mutate(ctx, g, "", `delete Item where code = "short-lived"`))
	storetest.Must(t, drop(g.Optimize(ctx, nil)))
	before, objects := mustDump(t, g), keys(t, store, "")

	for _, opts := range []omnigraph.CleanupOptions{{Keep: 1, DryRun: true}, {Keep: 1, OlderThan: time.Hour}, {Keep: 100}} {
		cleaned, err := g.Cleanup(ctx, opts)
		storetest.Must(t, err)
		want(t, fmt.Sprintf("%+v reports something", opts), cleaned[0].Versions > 0, opts.DryRun)
		want(t, "an object is missing", slices.ContainsFunc(objects, func(key string) bool { return drop(store.Stat(ctx, key)) != nil }), false)
	}
	storetest.Must(t, drop(g.Cleanup(ctx, omnigraph.CleanupOptions{Keep: 1})))
	want(t, "the deleted row is still stored", holds(t, store, "short-lived"), false)
	want(t, "the graph", mustDump(t, mustOpen(t, store)), before)
	wantError(t, drop(g.Snapshot(ctx, omnigraph.At{Commit: old.Commit})), omnigraph.ErrGone, old.Commit, "cleanup")
	wantError(t, drop(g.Snapshot(ctx, omnigraph.At{Version: 2})), omnigraph.ErrGone)
	wantError(t, g.CreateBranch(ctx, "late", omnigraph.At{Commit: old.Commit}), omnigraph.ErrGone)
	storetest.Must(t, drop(g.Commit(ctx, old.Commit)))
}

// during is a reader that calls a function when it is reached, and is empty.
type during func() error

func (f during) Read([]byte) (int, error) {
	if err := f(); err != nil {
		return 0, err
	}
	return 0, io.EOF
}

func TestCleanupSparesALoadInFlightOrStopsIt(t *testing.T) {
	for _, grace := range []time.Duration{time.Hour, time.Nanosecond} {
		ctx, store := t.Context(), objstore.NewMemory()
		g := seeded(t, store)
		cleanup := during(func() error {
			// For all that cleanup can tell, this is one of the load's files.
			storetest.Must(t, store.Put(ctx, tablePath(t, g, "node:Item")+"/data/unpublished.lance", nil))
			time.Sleep(time.Millisecond)
			return drop(mustOpen(t, store).Cleanup(context.WithoutCancel(ctx), omnigraph.CleanupOptions{Keep: 1, Grace: grace}))
		})
		_, err := g.Load(ctx, []omnigraph.Source{{Reader: io.MultiReader(strings.NewReader(linkedRows), cleanup)}}, nil)
		if grace == time.Hour {
			storetest.Must(t, err)
		} else {
			wantError(t, err, omnigraph.ErrConflict, "cleanup")
		}
		storetest.Must(t, atRest(ctx, g, store))
	}
}

func TestDeletingABranchFreesItsFilesAndNoOthers(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	g := seeded(t, store)
	for _, name := range []string{"side", "side/nested"} {
		storetest.Must(t, g.CreateBranch(ctx, name, omnigraph.At{}))
		storetest.Must(t, mutate(ctx, g, name, addLinked))
	}
	storetest.Must(t, g.CreateBranch(ctx, "child", omnigraph.At{Branch: "side"}))
	wantError(t, deleteSide(ctx, g), omnigraph.ErrConflict, "child")
	storetest.Must(t, g.DeleteBranch(ctx, "child"))
	storetest.Must(t, deleteSide(ctx, g))
	storetest.Must(t, atRest(ctx, g, store))
	storetest.Must(t, g.DeleteBranch(ctx, "side/nested"))
	for _, key := range keys(t, store, "") {
		if strings.Contains(key, "/tree/") || strings.Contains(key, "/_refs/") {
			t.Errorf("%s is left", key)
		}
	}
}

func TestDrops(t *testing.T) {
	const wide = schema + `node Note { name: String @key  secret: String? }  node Draft { text: String }`
	const narrow = schema + `node Note { name: String @key }`
	for _, hard := range []bool{false, true} {
		ctx, store := t.Context(), objstore.NewMemory()
		g := seeded(t, store)
		storetest.Must(t, drop(g.ApplySchema(ctx, wide, nil)))
		written, err := run(ctx, g, omnigraph.WriteOptions{}, `insert Note { name: "n", secret: "in a property" }  insert Draft { text: "in a type" }`)
		storetest.Must(t, err)
		before := mustDump(t, g)
		storetest.Must(t, drop(g.ApplySchema(ctx, narrow, &omnigraph.SchemaOptions{AllowDataLoss: hard})))

		past, err := content(ctx, mustOpen(t, store), omnigraph.At{Commit: written.Commit})
		if hard {
			wantError(t, err, omnigraph.ErrGone)
		} else {
			want(t, "the past, with its own schema", "== main\n"+past, before)
		}
		want(t, "the dropped values are stored", fmt.Sprint(holds(t, store, "in a property"), holds(t, store, "in a type")), fmt.Sprint(!hard, !hard))
		storetest.Must(t, drop(g.Cleanup(ctx, omnigraph.CleanupOptions{Keep: 1})))
		want(t, "the dropped type is stored after a cleanup", holds(t, store, "in a type"), false)
		storetest.Must(t, drop(g.ApplySchema(ctx, wide, nil)))
		want(t, "dropped values are back", strings.Contains(mustDump(t, g), "in a"), false)
		storetest.Must(t, atRest(ctx, g, store))
	}
}

func TestNewConstraintsAreCheckedAgainstTheRows(t *testing.T) {
	ctx := t.Context()
	g := seeded(t, objstore.NewMemory())
	storetest.Must(t, mutate(ctx, g, "", `insert Link { from: "a", to: "b" }`))
	before := mustDump(t, g)
	for words, next := range map[string]string{
		"@range":  strings.Replace(schema, "@unique", "@unique @range(serial, 5..9)", 1),
		"@check":  strings.Replace(schema, "@unique", `@unique @check(code, "^a")`, 1),
		"@card":   strings.Replace(schema, "-> Item", "-> Item @card(0..1)", 1),
		"@unique": strings.Replace(schema, "-> Item", "-> Item { @unique(src, dst) }", 1),
	} {
		wantError(t, drop(g.ApplySchema(ctx, next, nil)), omnigraph.ErrInvalid, words)
	}
	want(t, "the graph", mustDump(t, g), before)

	looser := strings.Replace(schema, "-> Item", "-> Item @card(0..2)", 1)
	storetest.Must(t, createSide(ctx, g))
	storetest.Must(t, drop(g.ApplySchema(ctx, looser, nil)))
	wantError(t, mutate(ctx, g, "", `insert Link { from: "a", to: "a" }`), omnigraph.ErrInvalid, "@card")
}
