package robustness

import (
	"archive/zip"
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// Each testdata/release*.zip is a graph as a release wrote it. Every later
// release must pass this test on it, so it is never written again: a release that
// changes a format adds an archive of its own.
var (
	releases      = []string{"testdata/release1.zip"}
	recordRelease = flag.String("record-release", "", "write the release graph to this new zip file")
)

const firstAtlas = `
node Isle {
  name: String @key
  height: I64 @index
  story: String @index
  place: Vector(2) @metric("l2")
  chart: Blob?
}
edge Ferry: Isle -> Isle { minutes: I32 }`

const isles = 600

// writeRelease leaves a graph whose last write died just before its publish.
func writeRelease(t *testing.T, store objstore.Store) {
	ctx := t.Context()
	g, err := omnigraph.Init(ctx, "", firstAtlas, &omnigraph.Options{Store: store})
	storetest.Must(t, err)
	var rows strings.Builder
	for i := range isles {
		chart := map[int]string{0: `"base64:Y29hc3Q="`, 1: `"base64:"`, 2: `"s3://charts/two"`, 3: `"base64:` + strings.Repeat("cmVlZnMu", 20_000) + `"`}[i]
		if chart == "" {
			chart = "null"
		}
		fmt.Fprintf(&rows, `{"type":"Isle","data":{"name":"i%d","height":%d,"story":"%s","place":[%d,%d],"chart":%s}}`+"\n",
			i, 10*i, map[bool]string{true: "puffins nesting on cliffs", false: "sand and grass"}[i%250 == 7], i%30, i/30, chart)
		fmt.Fprintf(&rows, `{"edge":"Ferry","from":"i%d","to":"i%d","data":{"minutes":%d}}`+"\n", i, (i+1)%isles, i%7)
	}
	storetest.Must(t, load(ctx, g, "", omnigraph.Append, rows.String()))
	renamed := strings.Replace(firstAtlas, "minutes: I32", `crossing: I32 @rename_from("minutes")  fare: F64?`, 1)
	storetest.Must(t, drop(g.ApplySchema(ctx, renamed, nil)))

	storetest.Must(t, g.CreateBranch(ctx, "survey/north", omnigraph.At{}))
	storetest.Must(t, mutate(ctx, g, "survey/north", `update Isle set { height: 1 } where name = "i5"`))
	storetest.Must(t, mutate(ctx, g, "", `delete Isle where name = "i257"`))
	storetest.Must(t, mergeInto("survey/north", "main")(ctx, g))
	storetest.Must(t, g.CreateBranch(ctx, "draft", omnigraph.At{Branch: "survey/north"}))
	storetest.Must(t, mutate(ctx, g, "draft", `insert Ferry { from: "i0", to: "i300", crossing: 90 }`))
	storetest.Must(t, errors.Join(g.CreateBranch(ctx, "dropped", omnigraph.At{}), g.DeleteBranch(ctx, "dropped")))
	storetest.Must(t, drop(run(ctx, g, omnigraph.WriteOptions{IdempotencyKey: "once"}, keyedFerry)))
	storetest.Must(t, drop(keyedLoad(ctx, g)))

	var dead atomic.Bool
	dying := mustOpen(t, storetest.Wrap(store, storetest.Hooks{Before: func(_ context.Context, op storetest.Op) error {
		if op.Kind == storetest.Create && strings.HasPrefix(op.Key, "__manifest/_versions") {
			dead.Store(true)
		}
		if dead.Load() {
			return storetest.ErrInjected
		}
		return nil
	}}))
	if err := mutate(ctx, dying, "", `insert Isle { name: "late", height: 3, story: "fog", place: [-5, -5] }`); err == nil {
		t.Fatal("the last write was published")
	}
}

const keyedFerry = `insert Ferry { from: "i1", to: "i3", crossing: 20, fare: 2.5 }`

func keyedLoad(ctx context.Context, g *omnigraph.Graph) (omnigraph.LoadResult, error) {
	file := omnigraph.Source{Name: "Ferry.csv", Reader: strings.NewReader("from;to;mins\ni590;i592;4\n")}
	return g.Load(ctx, []omnigraph.Source{file}, &omnigraph.LoadOptions{
		WriteOptions: omnigraph.WriteOptions{IdempotencyKey: "timetable"},
		Files:        omnigraph.FileOptions{Delimiter: ";", Rename: map[string]string{"mins": "crossing"}},
	})
}

func TestTheReleaseGraph(t *testing.T) {
	// Branches name their parent's files by absolute path, so a recording is made on no disk.
	store := objstore.NewMemory()
	writeRelease(t, store)
	if *recordRelease != "" {
		record(t, store, *recordRelease)
	}
	checkRelease(t, store, false)
}

func record(t *testing.T, store objstore.Store, name string) {
	file, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	storetest.Must(t, err)
	archive := zip.NewWriter(file)
	for _, key := range keys(t, store, "") {
		data, err := store.Get(t.Context(), key)
		storetest.Must(t, err)
		w, err := archive.Create(key)
		storetest.Must(t, err)
		storetest.Must(t, drop(w.Write(data)))
	}
	storetest.Must(t, errors.Join(archive.Close(), file.Close()))
}

func TestReleasedGraphsOpen(t *testing.T) {
	for _, name := range releases {
		t.Run(name, func(t *testing.T) { checkRelease(t, unpack(t, name, objstore.NewLocal(t.TempDir())), true) })
	}
}

// The text indexes of an older analyzer must be passed over, and all others used.
func checkRelease(t *testing.T, store objstore.Store, olderAnalyzer bool) {
	ctx := t.Context()
	reader, err := omnigraph.Open(ctx, "", &omnigraph.Options{Store: unwritten(t, store), ReadOnly: true})
	storetest.Must(t, err)
	checkReleaseAnswers(t, reader, olderAnalyzer)
	want(t, "sidecars", len(keys(t, store, "__recovery")), 1)
	const late = `match { $i: Isle { name: "late" } } return { $i.story }`
	want(t, "the pending write, before recovery", ask(t, reader, omnigraph.At{}, late), "")

	g := mustOpen(t, store)
	storetest.Must(t, drop(g.Recover(ctx)))
	want(t, "the pending write", ask(t, g, omnigraph.At{}, late), "[fog]")
	again, err := run(ctx, g, omnigraph.WriteOptions{IdempotencyKey: "once"}, keyedFerry)
	storetest.Must(t, err)
	want(t, "replayed", again.Replayed, true)
	reloaded, err := keyedLoad(ctx, g)
	storetest.Must(t, err)
	want(t, "the load replayed", reloaded.Replayed, true)
	checkReleaseAnswers(t, g, olderAnalyzer)

	storetest.Must(t, mergeInto("draft", "main")(ctx, g))
	storetest.Must(t, g.CreateBranch(ctx, "dropped", omnigraph.At{}))
	storetest.Must(t, drop(g.Optimize(ctx, nil)))
	want(t, "after a merge", ask(t, g, omnigraph.At{}, fromFirstIsle), "[i1][i300]")
	storetest.Must(t, atRest(ctx, g, store))
}

const fromFirstIsle = `match { $a: Isle { name: "i0" }  $a ferry $b } return { $b.name } order { $b.name }`

func checkReleaseAnswers(t *testing.T, g *omnigraph.Graph, olderAnalyzer bool) {
	ctx, main, draft := t.Context(), omnigraph.At{}, omnigraph.At{Branch: "draft"}
	head, err := g.Snapshot(ctx, main)
	storetest.Must(t, err)
	log, err := head.Log(ctx)
	storetest.Must(t, err)
	branches, err := g.Branches(ctx)
	storetest.Must(t, err)
	want(t, "branches", fmt.Sprint(branches), "[draft main survey/north]")
	want(t, "the merge has two parents", log[4].MergedParent != "", true)

	const puffins = `match { $i: Isle  search($i.story, "puffin nests") } return { $i.name } order { $i.height }`
	for _, c := range []struct {
		at         omnigraph.At
		body, rows string
	}{
		{main, fromFirstIsle, "[i1]"},
		{draft, fromFirstIsle, "[i1][i300]"},
		{main, `match { $i: Isle  $i.height > 0  $i.height < 3 } return { $i.name }`, "[i5]"},
		{main, `match { $i: Isle  $i.height >= 5980 } return { $i.name } order { $i.name }`, "[i598][i599]"},
		{main, `match { $a: Isle { name: "i250" }  $a ferry{1,20} $b } return { count($b) }`, "[6]"},
		{main, `match { $b: Isle { name: "i3" }  $a $f:ferry $b } return { $a.name, $f.crossing, $f.fare } order { $a.name }`, "[i1 20 2.5][i2 2 <nil>]"},
		{main, puffins, "[i7][i507]"},
		{draft, puffins, "[i7][i257][i507]"},
		{main, `match { $i: Isle } return { $i.name } order { nearest($i.place, [4.1, 10.2]) } limit 2`, "[i304][i334]"},
		{omnigraph.At{Commit: log[1].ID}, `match { $a: Isle { name: "i5" }  $a $f:ferry $b } return { $a.height, $f.minutes }`, "[50 5]"},
	} {
		want(t, c.body, ask(t, g, c.at, c.body), c.rows)
	}

	for id, content := range map[string]string{"i0": "coast", "i1": "", "i2": "s3://charts/two", "i3": strings.Repeat("reefs.", 20_000)} {
		blob, err := head.Blob(ctx, "Isle", id, "chart")
		storetest.Must(t, err)
		got := []byte(blob.URI())
		if len(got) == 0 {
			got, err = io.ReadAll(blob.Reader(ctx))
			storetest.Must(t, err)
		}
		want(t, "the chart of "+id, bytes.Equal(got, []byte(content)), true)
	}

	indexes, err := head.Indexes(ctx)
	storetest.Must(t, err)
	inUse := map[string]bool{}
	for _, x := range indexes {
		if inUse[x.Kind] = true; x.Kind == "text" && olderAnalyzer {
			want(t, "rows under an older analyzer's index", x.Covered, 0)
		} else if x.Stale || x.Covered < isles-5 {
			t.Errorf("an index is not in use: %+v", x)
		}
	}
	want(t, "kinds of index", fmt.Sprint(inUse), "map[btree:true text:true topology:true vector:true]")
}

func ask(t *testing.T, g *omnigraph.Graph, at omnigraph.At, body string) (text string) {
	t.Helper()
	rows, err := g.Query(t.Context(), at, omnigraph.Query{Source: "query q() { " + body + " }"}, nil)
	storetest.Must(t, err)
	for row, err := range rows.Values() {
		storetest.Must(t, err)
		text += fmt.Sprint(row)
	}
	return text
}
