package robustness

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

const harbours = `
node Port { name: String @key  depth: I64 @index  story: String @index  place: Vector(2) @metric("l2")  chart: Blob? }
edge Route: Port -> Port { miles: I32 }
`

var harbourQueries = []string{
	`match { $p: Port { name: "p17" } } return { $p.depth }`,
	`match { $p: Port  $p.depth > 1100 } return { $p.name } order { $p.name }`,
	`match { $p: Port  $p route $q } return { $p.name, $q.name } order { $p.name, $q.name }`,
	`match { $p: Port  search($p.story, "herring") } return { $p.name } order { $p.name }`,
	`match { $p: Port } return { $p.name } order { nearest($p.place, $v) } limit 1`,
}

// harbour makes a graph that has a file of every kind. It returns the content of
// each commit that it keeps, by ID.
func harbour(t *testing.T, store objstore.Store) map[string]string {
	ctx := t.Context()
	g := must(omnigraph.Init(ctx, "", harbours, &omnigraph.Options{Store: store}))
	commits := map[string]string{}
	done := func(branch string, err error) {
		t.Helper()
		storetest.Must(t, err)
		commits[must(g.Snapshot(ctx, omnigraph.At{Branch: branch})).Commit().ID] = must(exported(ctx, g, omnigraph.At{Branch: branch}))
	}
	done("", mutate(ctx, g, "", `insert Port { name: "first", depth: 1, story: "fog", place: [-9, -9] }`))
	storetest.Must(t, drop(g.Cleanup(ctx, omnigraph.CleanupOptions{Keep: 1})))
	var rows strings.Builder
	for i := range 120 {
		chart := "null"
		if size := map[int]int{0: 100, 1: 70_000}[i]; size > 0 {
			chart = `"base64:` + base64.StdEncoding.EncodeToString(storetest.Noise(size)) + `"`
		}
		fmt.Fprintf(&rows, `{"type":"Port","data":{"name":"p%d","depth":%d,"story":"%s","place":[%d,%d],"chart":%s}}`+"\n",
			i, 10*i, map[bool]string{true: "herring boats", false: "quiet quay"}[i%50 == 7], i%30, i/30, chart)
		fmt.Fprintf(&rows, `{"edge":"Route","from":"p%d","to":"p%d","data":{"miles":%d}}`+"\n", i, (7*i+1)%120, i)
	}
	done("", load(ctx, g, "", omnigraph.Append, rows.String()))
	storetest.Must(t, createSide(ctx, g))
	done("side", mutate(ctx, g, "side", `update Port set { depth: 9999 } where name = "p5"`))
	done("side", mutate(ctx, g, "side", `insert Route { from: "p1", to: "p2", miles: 3 }`))
	done("", drop(run(ctx, g, omnigraph.WriteOptions{IdempotencyKey: "once"}, `delete Port where name = "p107"`)))
	done("", mutate(ctx, g, "", `insert Port { name: "last", depth: 7000, story: "herring", place: [40, 40] }`))
	return commits
}

// forkPoint is the version of the harbour's manifest that its branch starts from, the third.
const forkPoint = "__manifest/_versions/18446744073709551612.manifest"

// harbourReads runs every kind of read, each on a handle of its own, and returns an answer or an error for each.
func harbourReads(ctx context.Context, store objstore.Store, commits []string) map[string]any {
	results := map[string]any{}
	read := func(name string, f func(*omnigraph.Graph) (string, error)) {
		g, err := omnigraph.Open(ctx, "", &omnigraph.Options{Store: store, ReadOnly: true})
		if err == nil {
			results[name], err = f(g)
		}
		if err != nil {
			results[name] = err
		}
	}
	for _, id := range commits {
		read(id, func(g *omnigraph.Graph) (string, error) { return exported(ctx, g, omnigraph.At{Commit: id}) })
	}
	for _, branch := range []string{"main", "side"} {
		at := omnigraph.At{Branch: branch}
		read(branch, func(g *omnigraph.Graph) (string, error) { return exported(ctx, g, at) })
		for _, body := range harbourQueries {
			read(branch+" "+body, func(g *omnigraph.Graph) (string, error) { return answerOf(ctx, g, at, body) })
		}
	}
	return results
}

// exported returns a snapshot's rows with their IDs, in order.
func exported(ctx context.Context, g *omnigraph.Graph, at omnigraph.At) (string, error) {
	var rows strings.Builder
	s, err := g.Snapshot(ctx, at)
	if err == nil {
		err = s.Export(ctx, &rows, nil)
	}
	return strings.Join(slices.Sorted(strings.Lines(rows.String())), ""), err
}

// exportedHeads returns the rows of every branch.
func exportedHeads(t *testing.T, store objstore.Store) (all string) {
	g := must(omnigraph.Open(t.Context(), "", &omnigraph.Options{Store: store, ReadOnly: true}))
	for _, branch := range must(g.Branches(t.Context())) {
		all += must(exported(t.Context(), g, omnigraph.At{Branch: branch}))
	}
	return all
}

func answerOf(ctx context.Context, g *omnigraph.Graph, at omnigraph.At, body string) (string, error) {
	q := omnigraph.Query{Source: "query q() { " + body + " }"}
	if strings.Contains(body, "$v") {
		q = omnigraph.Query{Source: "query q($v: Vector(2)) { " + body + " }", Params: map[string]any{"v": []float32{3.1, 4.2}}}
	}
	rows, err := g.Query(ctx, at, q, nil)
	if err != nil {
		return "", err
	}
	var text strings.Builder
	for values, err := range rows.Values() {
		if err != nil {
			return "", err
		}
		fmt.Fprintln(&text, values...)
	}
	return text.String(), nil
}

// kindOf groups the files that play one part. Those that only save time, or that
// only other programs read, have no kind.
func kindOf(t *testing.T, store objstore.Store, key string) string {
	place := map[bool]string{true: "table", false: "manifest"}[!strings.HasPrefix(key, "__manifest")]
	if strings.Contains(key, "/tree/") {
		place = "branch's " + place
	}
	switch name := path.Base(key); {
	case name == "latest_version_hint.json" || strings.HasPrefix(key, "__fences") || !strings.Contains(key, "/"):
		return ""
	case name == "segment.bin":
		file := must(store.Get(t.Context(), key))
		return "index " + string(file[len(file)-4:])
	case strings.HasPrefix(name, "page_") || name == "highest_deleted_version.json":
		return place + " " + name
	case strings.Contains(key, "/_refs/"):
		return place + " ref"
	case strings.HasPrefix(key, "__idempotency"):
		return "receipt"
	case path.Ext(key) == ".manifest" && key == newest(t, store, path.Dir(path.Dir(key))):
		return place + " head"
	}
	return place + " " + path.Ext(key)
}

var injuries = map[string]func(random *rand.Rand, file []byte) []byte{
	"flipped": func(random *rand.Rand, file []byte) []byte {
		file[random.IntN(len(file))] ^= 1 << random.IntN(8)
		return file
	},
	"cut short": func(random *rand.Rand, file []byte) []byte { return file[:random.IntN(len(file))] },
	"removed":   func(*rand.Rand, []byte) []byte { return nil },
}

func TestEveryKindOfFileIsDamagedInTurn(t *testing.T) {
	sound := objstore.NewMemory()
	commits := harbour(t, sound)
	right := harbourReads(t.Context(), sound, slices.Collect(maps.Keys(commits)))
	byKind := map[string][]string{}
	for _, key := range keys(t, sound, "") {
		byKind[kindOf(t, sound, key)] = append(byKind[kindOf(t, sound, key)], key)
	}
	if len(byKind) < 24 {
		t.Fatalf("the graph has only these kinds of file: %q", slices.Sorted(maps.Keys(byKind)))
	}
	// A branch's first version of a table is a copy that no commit pins.
	delete(byKind, "branch's table .manifest")
	// So is its first version of the manifest, whose key is the last.
	forked := "branch's manifest .manifest"
	byKind[forked] = byKind[forked][:len(byKind[forked])-1]
	for seed := range storetest.Rounds[uint64](1, 40) {
		for k, kind := range slices.Sorted(maps.Keys(byKind)) {
			for i, how := range slices.Sorted(maps.Keys(injuries)) {
				t.Run(fmt.Sprintf("%d/%s %s", seed, kind, how), func(t *testing.T) {
					t.Parallel()
					random := rand.New(rand.NewPCG(seed, uint64(3*k+i)))
					c := injured{T: t, sound: sound, right: right, commits: commits, kind: kind, key: byKind[kind][random.IntN(len(byKind[kind]))], store: storetest.Clone(sound)}
					c.whole = must(sound.Get(t.Context(), c.key))
					if c.removed = how == "removed"; c.removed || len(c.whole) == 0 {
						storetest.Must(t, c.store.Delete(t.Context(), c.key))
					} else {
						storetest.Must(t, c.store.Put(t.Context(), c.key, injuries[how](random, slices.Clone(c.whole))))
					}
					c.checkReads()
					c.checkCleanup()
					if c.removed && strings.HasSuffix(kind, "highest_deleted_version.json") {
						c.checkWarning()
					} else if kind != "" {
						c.checkVerify()
						c.checkFetch()
						c.checkDiscard()
					}
				})
			}
		}
	}
}

// injured is a graph with one bad file.
type injured struct {
	*testing.T
	sound, store objstore.Store
	right        map[string]any
	commits      map[string]string
	kind, key    string
	whole        []byte
	removed      bool
}

func (c injured) checkReads() {
	for name, got := range harbourReads(c.Context(), c.store, slices.Collect(maps.Keys(c.commits))) {
		err, failed := got.(error)
		// A commit is looked for on the branches that exist.
		unfound := c.removed && c.kind == "manifest ref" && errors.Is(err, omnigraph.ErrNotFound) && c.commits[name] != ""
		if failed && !strings.Contains(err.Error(), c.key) && !unfound {
			c.Errorf("%s fails without naming %s: %v", name, c.key, err)
		} else if failed && !unfound && c.commits[name] == "" && c.kind != "manifest ref" && !errors.Is(err, omnigraph.ErrDamaged) {
			c.Errorf("%s does not fail as damaged: %v", name, err)
		} else if !failed && got != c.right[name] {
			c.Errorf("with %s damaged, %s gives a wrong answer: %.200s", c.key, name, got)
		}
	}
}

func (c injured) checkVerify() {
	v, err := must(omnigraph.Open(c.Context(), "", &omnigraph.Options{Store: c.store, ReadOnly: true})).Verify(c.Context(), &omnigraph.VerifyOptions{History: true})
	if err != nil || len(v.Problems) != 1 || v.Problems[0].File != c.key || v.Problems[0].Remedy == "" {
		c.Errorf("with %s damaged, verify gives %+v, %v", c.key, v.Problems, err)
	}
}

// checkWarning is for a file that no commit needs and that other programs never write.
func (c injured) checkWarning() {
	v, err := must(omnigraph.Open(c.Context(), "", &omnigraph.Options{Store: c.store, ReadOnly: true})).Verify(c.Context(), &omnigraph.VerifyOptions{History: true})
	if err != nil || len(v.Problems) > 0 || len(v.Warnings) != 1 || !strings.Contains(v.Warnings[0], c.key) {
		c.Errorf("without %s, verify gives %+v, %q, %v", c.key, v.Problems, v.Warnings, err)
	}
}

// checkCleanup requires that a cleanup changes neither what putting the file back
// gives, nor what going back to the last whole commit does.
func (c injured) checkCleanup() {
	store := storetest.Clone(c.store)
	if err := drop(mustOpen(c, store).Cleanup(c.Context(), keepOne)); err != nil {
		wantError(c.T, err, omnigraph.ErrDamaged, c.key)
	}
	for _, branch := range []string{"main", "side"} {
		before, _ := omnigraph.Salvage(c.Context(), "", &omnigraph.SalvageOptions{Store: c.store, Branch: branch})
		after, _ := omnigraph.Salvage(c.Context(), "", &omnigraph.SalvageOptions{Store: store, Branch: branch})
		want(c.T, "the last whole commit of "+branch+" after a cleanup", after.LastWhole, before.LastWhole)
	}
	storetest.Must(c, store.Put(c.Context(), c.key, c.whole))
	for name, got := range harbourReads(c.Context(), store, nil) {
		if got != c.right[name] {
			c.Errorf("after a cleanup, and with %s put back, %s gives %.200v", c.key, name, got)
		}
	}
}

func (c injured) checkFetch() {
	store := storetest.Clone(c.store)
	s, err := omnigraph.Salvage(c.Context(), "", &omnigraph.SalvageOptions{Store: store, FromStore: c.sound, Confirm: true})
	if err != nil || !s.Whole || len(s.Left) > 0 || s.Commit != "" {
		c.Fatalf("fetching %s gives %+v, %v", c.key, s, err)
	}
	want(c.T, "the graph after fetching "+c.key, exportedHeads(c.T, store), c.right["main"].(string)+c.right["side"].(string))
	storetest.Must(c, atRest(c.Context(), mustOpen(c, store), store))
}

func (c injured) checkDiscard() {
	ctx, store := c.Context(), storetest.Clone(c.store)
	for _, branch := range []string{"main", "side"} {
		s, err := omnigraph.Salvage(ctx, "", &omnigraph.SalvageOptions{Store: store, Branch: branch, Confirm: true, Discard: true})
		if err != nil || !s.Whole {
			c.Fatalf("repairing %s without %s gives %+v, %v", branch, c.key, s, err)
		}
		g := mustOpen(c, store)
		storetest.Must(c, drop(g.Repair(ctx, &omnigraph.RepairOptions{Branch: branch, Confirm: true})))
		expected := c.right[branch]
		if s.Commit != "" {
			expected = c.commits[s.LastWhole]
			if len(s.Lost)+s.Unread == 0 || !c.removed && len(s.SetAside) == 0 {
				c.Errorf("the repair of %s does not say what it lost or set aside: %+v", branch, s)
			}
		}
		if got := must(exported(ctx, g, omnigraph.At{Branch: branch})); got != expected {
			c.Errorf("after %+v, %s has %.200s", s, branch, got)
		}
		storetest.Must(c, mutate(ctx, g, branch, `insert Port { name: "new", depth: 2, story: "", place: [0, 0] }  insert Route { from: "new", to: "first", miles: 1 }`))
	}
	g := mustOpen(c, store)
	// A cleanup cannot tell what the version that a branch starts from needs, if that is unreadable.
	if c.key == forkPoint && !c.removed {
		wantError(c.T, drop(g.Cleanup(ctx, keepOne)), omnigraph.ErrDamaged, c.key)
		storetest.Must(c, deleteSide(ctx, g))
	}
	before := exportedHeads(c.T, store)
	storetest.Must(c, drop(g.Cleanup(ctx, keepOne)))
	want(c.T, "the graph after the repair and a cleanup", exportedHeads(c.T, store), before)
	storetest.Must(c, atRest(ctx, g, store))
}
