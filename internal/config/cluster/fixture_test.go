package cluster

import (
	"context"
	"iter"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
	"github.com/omnigraph-go/omnigraph/server"
)

var must = storetest.Must

const (
	partsSchema   = "node Part { name: String @key }\n"
	weighedSchema = "node Part {\n  name: String @key\n  weight: F64?\n}\n"
	allQuery      = "query all() { match { $p: Part } return { $p.name } }\n"
	heavyQuery    = "query heavy() { match { $p: Part } return { $p.weight } }\n"
	floorPolicy   = "version: 1\ngroups: {staff: [intake]}\nrules: [{id: all, allow: {actors: {group: staff}, actions: [read, change]}}]\n"

	oneGraph  = "graphs:\n  parts: {schema: parts.pg, queries: queries/}\npolicies:\n  floor: {file: floor.yaml, applies_to: [parts]}\n"
	twoGraphs = "graphs:\n  parts: {schema: parts.pg, queries: queries/}\n  old: {schema: old.pg}\npolicies:\n  floor: {file: floor.yaml, applies_to: [parts, old]}\n"
)

// bucket is what trial:// URIs open. Tests replace it, so none runs in parallel.
var bucket objstore.Store

const trialRoot = "trial://bucket"

func init() {
	objstore.Register("trial", func(_ context.Context, uri string) (objstore.Store, error) {
		return below{bucket, strings.Trim(strings.TrimPrefix(uri, trialRoot), "/")}, nil
	})
}

// below is one folder of a store.
type below struct {
	inner objstore.Store
	dir   string
}

func (b below) key(key string) string { return path.Join(b.dir, key) }
func (b below) URI() string           { return trialRoot + "/" + b.dir }

func (b below) Get(ctx context.Context, key string) ([]byte, error) {
	return b.inner.Get(ctx, b.key(key))
}

func (b below) Open(ctx context.Context, key string, size int64) (objstore.Object, error) {
	return b.inner.Open(ctx, b.key(key), size)
}

func (b below) Stat(ctx context.Context, key string) (objstore.Info, error) {
	info, err := b.inner.Stat(ctx, b.key(key))
	info.Key = key
	return info, err
}

func (b below) List(ctx context.Context, dir string) iter.Seq2[objstore.Info, error] {
	return func(yield func(objstore.Info, error) bool) {
		for info, err := range b.inner.List(ctx, b.key(dir)) {
			if info.Key = strings.TrimPrefix(info.Key, b.dir+"/"); !yield(info, err) {
				return
			}
		}
	}
}

func (b below) Put(ctx context.Context, key string, data []byte, opts ...objstore.WriteOption) error {
	return b.inner.Put(ctx, b.key(key), data, opts...)
}

func (b below) Create(ctx context.Context, key string, data []byte) error {
	return b.inner.Create(ctx, b.key(key), data)
}

func (b below) NewWriter(ctx context.Context, key string) (objstore.Writer, error) {
	return b.inner.NewWriter(ctx, b.key(key))
}

func (b below) Delete(ctx context.Context, key string, opts ...objstore.WriteOption) error {
	return b.inner.Delete(ctx, b.key(key), opts...)
}

// works is a configuration's folder.
type works struct {
	*testing.T
	dir, storage string
}

// newWorks declares graphs whose storage is an empty bucket.
func newWorks(t *testing.T, body string) works {
	bucket = objstore.NewMemory()
	w := works{t, t.TempDir(), trialRoot}
	w.write("parts.pg", partsSchema, "old.pg", partsSchema, "queries/all.gq", allQuery, "floor.yaml", floorPolicy)
	w.declare(body)
	return w
}

// appliedWorks also applies them, and gives each a row.
func appliedWorks(t *testing.T, body string) works {
	w := newWorks(t, body)
	w.start()
	return w
}

func (w works) start() {
	w.expect(Import(w.Context(), w.dir).Report)
	w.converge()
	for _, id := range w.applied().Graphs() {
		_, err := w.graph(id).Mutate(w.Context(), api.MutateRequest{Statement: api.Statement{Source: `query add() { insert Part { name: "bolt" } }`}})
		must(w, err)
	}
}

func (w works) write(namesAndTexts ...string) {
	for pair := range slices.Chunk(namesAndTexts, 2) {
		name := filepath.Join(w.dir, pair[0])
		must(w, os.MkdirAll(filepath.Dir(name), 0o777))
		must(w, os.WriteFile(name, []byte(pair[1]), 0o666))
	}
}

func (w works) declare(body string) {
	w.write(configName, "version: 1\nstorage: "+w.storage+"\n"+body)
}

// expect requires exactly these codes, each of which may be repeated. An error's is written with "!" before it.
func (w works) expect(r Report, codes ...string) {
	w.Helper()
	var got []string
	for _, d := range r.Diagnostics {
		got = append(got, map[string]string{"error": "!"}[d.Severity]+d.Code)
	}
	if !slices.Equal(slices.Compact(got), codes) || r.OK == strings.Contains(strings.Join(codes, ""), "!") {
		w.Fatalf("got %+v, want %v", r, codes)
	}
}

func (w works) apply() ApplyOutput { return Apply(w.Context(), w.dir, "deploy") }

func (w works) converge() ApplyOutput {
	w.Helper()
	out := w.apply()
	if !out.OK || !out.Converged {
		w.Fatalf("apply did not converge: %+v\n%+v", out.Report, out.Changes)
	}
	return out
}

func (w works) approve(id string) {
	w.Helper()
	w.expect(Approve(w.Context(), w.dir, graphKind+id, "deploy").Report)
}

func (w works) applied() *Applied {
	w.Helper()
	a, err := Open(w.Context(), w.dir)
	must(w, err)
	return a
}

func (w works) graph(id string) api.Local {
	w.Helper()
	g, err := omnigraph.Open(w.Context(), w.applied().GraphURI(id), nil)
	must(w, err)
	return api.Local{Graph: g}
}

func (w works) schema(id string) string {
	w.Helper()
	out, err := w.graph(id).Schema(w.Context(), api.At{})
	must(w, err)
	return out.Source
}

// rows reads a graph's data, and not only its counts.
func (w works) rows(g *omnigraph.Graph) int {
	w.Helper()
	var text strings.Builder
	must(w, api.Local{Graph: g}.Export(w.Context(), &text, api.ExportRequest{}))
	return strings.Count(text.String(), "\n")
}

func (w works) boot() (server.Config, []error, error) {
	return w.applied().ServerConfig(w.Context(), omnigraph.Options{})
}

// serves requires a server to start with exactly these graphs.
func (w works) serves(ids ...string) server.Config {
	w.Helper()
	config, skipped, err := w.boot()
	if err != nil || !slices.Equal(sorted(config.Graphs), ids) {
		w.Fatalf("serves %v, want %v: %v %v", sorted(config.Graphs), ids, skipped, err)
	}
	return config
}

func (w works) keys(dir string) (keys []string) {
	for info, err := range w.applied().root.List(w.Context(), dir) {
		must(w, err)
		keys = append(keys, info.Key)
	}
	return keys
}

// outline gives each change as "operation address disposition".
func outline(changes []Change) string {
	var lines []string
	for _, c := range changes {
		lines = append(lines, c.Operation+" "+c.Resource+" "+c.Disposition)
	}
	return strings.Join(lines, ", ")
}
