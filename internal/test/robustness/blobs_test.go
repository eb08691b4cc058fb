package robustness

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

const filesSchema = `node File { key: String @key  n: I64? @index  note: String?  body: Blob?  thumb: Blob? }`

func blobText(size int, seed int) string {
	data := slices.Clone(storetest.Noise(size))
	if size > 0 {
		data[size-1] = byte(seed)
	}
	return "base64:" + base64.StdEncoding.EncodeToString(data)
}

func TestALargeBlobIsWrittenOnce(t *testing.T) {
	ctx := t.Context()
	store := storetest.Count(objstore.NewMemory(), 0)
	g, err := omnigraph.Init(ctx, "", filesSchema, &omnigraph.Options{Store: store})
	storetest.Must(t, err)
	var rows strings.Builder
	for i, size := range []int{5 << 20, 1 << 20, 1 << 20, 100} {
		fmt.Fprintf(&rows, `{"type":"File","data":{"key":"f%d","body":%q}}`+"\n", i, blobText(size, i))
	}
	storetest.Must(t, load(ctx, g, "", omnigraph.Append, rows.String()))
	storetest.Must(t, createSide(ctx, g))
	byProperty := &omnigraph.MergeOptions{ByProperty: true}
	for _, c := range []struct {
		name string
		do   func() error
	}{
		{"an update of one row", func() error { return mutate(ctx, g, "", `update File set { n: 1 } where key = "f0"`) }},
		{"an update of all, twice", func() error {
			return mutate(ctx, g, "", `update File set { n: 2 } where key != "" update File set { n: 3 } where key != ""`)
		}},
		{"a patch", func() error {
			return load(ctx, g, "", omnigraph.Patch, `{"type":"File","data":{"key":"f1","n":4}}`+"\n"+`{"type":"File","data":{"key":"new"}}`)
		}},
		{"an update on a branch", func() error { return mutate(ctx, g, "side", `update File set { note: "seen" } where key != ""`) }},
		{"a merge", func() error { return drop(g.Merge(ctx, "side", byProperty)) }},
		{"a change to another blob", func() error { return mutate(ctx, g, "", `update File set { thumb: "base64:AQID" } where key = "f0"`) }},
		{"a delete", func() error { return mutate(ctx, g, "", `delete File where key = "f2"`) }},
		{"small inserts", func() (err error) {
			for i := 0; i < 20 && err == nil; i++ {
				err = mutate(ctx, g, "", `insert File { key: "s%d" }`, i)
			}
			return err
		}},
	} {
		store.Take()
		storetest.Must(t, c.do())
		for _, op := range store.Take().Ops {
			if strings.HasSuffix(op.Key, ".blob") {
				t.Errorf("%s: %v", c.name, op)
			}
		}
	}
	storetest.Must(t, g.DeleteBranch(ctx, "side"))
	storetest.Must(t, drop(g.Cleanup(ctx, omnigraph.CleanupOptions{Keep: 1})))
	got, err := content(ctx, mustOpen(t, store), omnigraph.At{})
	if err != nil || !strings.Contains(got, blobText(5<<20, 0)) || !strings.Contains(got, blobText(1<<20, 1)) || strings.Count(got, "seen") != 3 {
		t.Errorf("the graph has %d bytes: %v", len(got), err)
	}
	storetest.Must(t, atRest(ctx, g, store))
}

// So many rows are staged that they spill to a file before they are merged.
func TestBlobsStayWhenTheirUpdateSpills(t *testing.T) {
	ctx := t.Context()
	store := storetest.Count(objstore.NewMemory(), 0)
	g, err := omnigraph.Init(ctx, "", filesSchema, &omnigraph.Options{Store: store})
	storetest.Must(t, err)
	var rows strings.Builder
	for i := range 70 {
		fmt.Fprintf(&rows, `{"type":"File","data":{"key":"f%d","body":%q}}`+"\n", i, blobText(100_000, i))
	}
	storetest.Must(t, load(ctx, g, "", omnigraph.Append, rows.String()))
	storetest.Must(t, load(ctx, g, "", omnigraph.Append, `{"type":"File","data":{"key":"far","body":"s3://bucket/key"}}`))
	before, err := content(ctx, g, omnigraph.At{})
	storetest.Must(t, err)
	store.Take()
	storetest.Must(t, mutate(ctx, g, "", `update File set { note: "%s" } where key != ""`, strings.Repeat("x", 100_000)))
	storetest.Must(t, mutate(ctx, g, "", `update File set { note: null } where key != ""`))
	if slices.ContainsFunc(store.Take().Ops, func(op storetest.Op) bool { return strings.HasSuffix(op.Key, ".blob") }) {
		t.Error("a blob was read or written")
	}
	if after, err := content(ctx, mustOpen(t, store), omnigraph.At{}); after != before {
		t.Errorf("the rows changed: %v", err)
	}
}

type fileRow struct {
	n           int
	body, thumb string
}

func checkFiles(t *testing.T, g *omnigraph.Graph, branch string, want map[string]fileRow) {
	t.Helper()
	s := snapshotOf(t, g, branch)
	if rows := s.Tables()[0].Rows; rows != int64(len(want)) {
		t.Fatalf("%s has %d rows, want %d", branch, rows, len(want))
	}
	for key, row := range want {
		e, err := s.Entity(t.Context(), "File", key)
		storetest.Must(t, err)
		got := e.Properties()
		for name, text := range map[string]string{"body": row.body, "thumb": row.thumb} {
			data, _ := base64.StdEncoding.DecodeString(strings.TrimPrefix(text, "base64:"))
			if stored, _ := got[name].([]byte); !bytes.Equal(stored, data) || got["n"] != int64(row.n) {
				t.Fatalf("%s %s has n = %v and a %s of %d bytes, want %d and %d", branch, key, got["n"], name, len(stored), row.n, len(data))
			}
		}
	}
}

func TestBlobsSurviveAnyMixOfWrites(t *testing.T) {
	t.Parallel()
	for seed := range seeds(2) {
		ctx, random, store := t.Context(), rand.New(rand.NewPCG(seed, 5)), objstore.NewMemory()
		g, err := omnigraph.Init(ctx, "", filesSchema, &omnigraph.Options{Store: store})
		storetest.Must(t, err)
		blob := func() string { return blobText([]int{0, 9, 70_000, 70_000}[random.IntN(4)], random.IntN(2)) }
		write := func(branch string, rows map[string]fileRow) {
			key, n := fmt.Sprint("f", random.IntN(12)), random.IntN(5)
			row, exists := rows[key]
			switch kind := random.IntN(8); {
			case !exists || kind == 0:
				var lines strings.Builder
				for _, key := range []string{key, key + "a", key + "b"} {
					rows[key] = fileRow{n, blob(), blob()}
					fmt.Fprintf(&lines, `{"type":"File","data":{"key":%q,"n":%d,"body":%q,"thumb":%q}}`+"\n", key, n, rows[key].body, rows[key].thumb)
				}
				storetest.Must(t, load(ctx, g, branch, omnigraph.Upsert, lines.String()))
			case kind == 1:
				delete(rows, key)
				storetest.Must(t, mutate(ctx, g, branch, `delete File where key = %q`, key))
			case kind == 2:
				rows[key] = fileRow{row.n, row.body, blob()}
				storetest.Must(t, mutate(ctx, g, branch, `update File set { thumb: %q } where key = %q`, rows[key].thumb, key))
			case kind == 3:
				rows[key] = fileRow{n, row.body, row.thumb}
				storetest.Must(t, load(ctx, g, branch, omnigraph.Patch, fmt.Sprintf(`{"type":"File","data":{"key":%q,"n":%d}}`, key, n)))
			default:
				for key, other := range rows {
					if other.n == row.n {
						rows[key] = fileRow{n, other.body, other.thumb}
					}
				}
				storetest.Must(t, mutate(ctx, g, branch, `update File set { n: %d } where n = %d`, n, row.n))
			}
		}
		rows := map[string]fileRow{}
		for round := range 6 {
			for range 10 {
				write("", rows)
			}
			storetest.Must(t, createSide(ctx, g))
			before, base := snapshotOf(t, g, ""), maps.Clone(rows)
			for range 10 {
				write("side", rows)
			}
			checkFiles(t, g, "side", rows)
			storetest.Must(t, drop(g.Merge(ctx, "side", nil)))
			for c, err := range snapshotOf(t, g, "").Diff(ctx, before, nil) {
				storetest.Must(t, err)
				if now, exists := rows[c.ID]; !exists {
					delete(base, c.ID)
				} else if was, existed := base[c.ID]; existed && was == now {
					t.Fatalf("seed %d: the diff has %s, which is as it was", seed, c.ID)
				} else {
					base[c.ID] = now
				}
			}
			if !maps.Equal(base, rows) {
				t.Fatalf("seed %d: the diff missed a change", seed)
			}
			if storetest.Must(t, g.DeleteBranch(ctx, "side")); round%3 == 2 {
				storetest.Must(t, drop(g.Optimize(ctx, nil)))
			}
			storetest.Must(t, drop(g.Cleanup(ctx, omnigraph.CleanupOptions{Keep: 1})))
			checkFiles(t, mustOpen(t, store), "", rows)
		}
		storetest.Must(t, atRest(ctx, g, store))
	}
}
