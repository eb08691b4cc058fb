package robustness

import (
	"cmp"
	"errors"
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

// The model of blame keeps every commit's rows in full, and walks one commit at a time.
// It knows a property by its place in a row, whatever it is called.

// jar is two properties. Each is one of three values, so that many change and change back.
type jar [2]int64

type pastCommit struct {
	id             string
	parent, merged *pastCommit
	jars           map[string]jar
}

// origin is the commit that gave a jar the value at a place, or for -1 that inserted it.
func (c *pastCommit) origin(code string, place int) *pastCommit {
	for _, p := range []*pastCommit{c.parent, c.merged} {
		if p == nil {
			continue
		}
		if was, there := p.jars[code]; there && (place < 0 || was[place] == c.jars[code][place]) {
			return p.origin(code, place)
		}
	}
	return c
}

func (c *pastCommit) log(code string, seen map[string]bool, found *[]string) {
	for ; c != nil && c.parent != nil && !seen[c.id]; c = c.parent {
		seen[c.id] = true
		was, wasThere := c.parent.jars[code]
		if is, there := c.jars[code]; is != was || there != wasThere {
			*found = append(*found, c.id)
			c.merged.log(code, seen, found)
		}
	}
}

// shelf is a graph of jars beside its model.
type shelf struct {
	t       *testing.T
	random  *rand.Rand
	store   objstore.Store
	g       *omnigraph.Graph
	commits map[string]*pastCommit
	// kind and names are what the type and its properties are called now.
	kind  string
	names [2]string
	// tick counts the writes that are only there to make table versions.
	tick int
}

func (s *shelf) schema(renames ...string) string {
	renames = append(renames, "", "", "")
	return fmt.Sprintf("node %s %s { code: String @key  %s: I64 %s  %s: I64 %s }\nnode Lid { code: String @key }", s.kind, renames[0], s.names[0], renames[1], s.names[1], renames[2])
}

// record adds a branch's new commits to the model. Only the newest may have changed a row.
func (s *shelf) record(branch string) {
	ctx := s.t.Context()
	var add func(c omnigraph.Commit) *pastCommit
	add = func(c omnigraph.Commit) *pastCommit {
		if s.commits[c.ID] == nil {
			past := &pastCommit{id: c.ID, merged: s.commits[c.MergedParent]}
			if c.Parent != "" {
				past.parent = add(must(s.g.Commit(ctx, c.Parent)))
				past.jars = past.parent.jars
			}
			s.commits[c.ID] = past
		}
		return s.commits[c.ID]
	}
	head := must(s.g.Snapshot(ctx, omnigraph.At{Branch: branch}))
	jars := map[string]jar{}
	rows := must(head.Query(ctx, omnigraph.Query{Source: fmt.Sprintf(`query q() { match { $j: %s } return { $j.code, $j.%s, $j.%s } }`, s.kind, s.names[0], s.names[1])}, nil))
	for values, err := range rows.Values() {
		storetest.Must(s.t, err)
		jars[values[0].(string)] = jar{values[1].(int64), values[2].(int64)}
	}
	add(head.Commit()).jars = jars
}

const watchedJars = 6

func (s *shelf) write(branch string) {
	ctx, code, value := s.t.Context(), fmt.Sprint("j", s.random.IntN(watchedJars)), s.random.IntN(3)
	var err error
	switch n := s.random.IntN(100); {
	case n < 2:
		err = mutate(ctx, s.g, branch, `delete %s where code = %q`, s.kind, code)
	case n < 5:
		err = mutate(ctx, s.g, branch, `insert %s { code: %q, %s: %d, %s: 0 }`, s.kind, code, s.names[0], value, s.names[1])
	case n < 12:
		err = mutate(ctx, s.g, branch, `update %s set { %s: %d } where code = %q`, s.kind, s.names[n%2], value, code)
	case n < 15:
		err = s.writeInBulk(branch, code, value)
	case n < 25:
		err = mutate(ctx, s.g, branch, `insert Lid { code: "l%d" }`, value)
	default:
		s.tick++
		err = mutate(ctx, s.g, branch, `insert %s { code: "busy%d", %s: %d, %s: 0 }`, s.kind, s.random.IntN(20), s.names[0], s.tick, s.names[1])
	}
	storetest.Must(s.t, err)
	s.record(branch)
}

// writeInBulk changes a jar in one of the rarer ways, each of which treats rows and their IDs differently.
func (s *shelf) writeInBulk(branch, code string, value int) error {
	ctx := s.t.Context()
	jars := s.commits[must(s.g.Commit(ctx, branch)).ID].jars
	_, there := jars[code]
	switch n := s.random.IntN(4); {
	case n == 0:
		var rows strings.Builder
		for _, code := range slices.Sorted(maps.Keys(jars)) {
			fmt.Fprintf(&rows, `{"type":%q,"data":{"code":%q,%q:%d,%q:%d}}`+"\n", s.kind, code, s.names[0], jars[code][0], s.names[1], jars[code][1])
		}
		return load(ctx, s.g, branch, omnigraph.Overwrite, rows.String())
	case there:
		return load(ctx, s.g, branch, omnigraph.Patch, fmt.Sprintf(`{"type":%q,"data":{"code":%q,%q:%d}}`, s.kind, code, s.names[1], value))
	default:
		return mutate(ctx, s.g, branch, `match { $j: %s { code: "j%d" } } rekey $j { code: %q }`, s.kind, value, code)
	}
}

func (s *shelf) merge(source, target string) {
	how := &omnigraph.MergeOptions{WriteOptions: omnigraph.WriteOptions{Branch: target}, ByProperty: true, Prefer: []omnigraph.Side{omnigraph.Ours, omnigraph.Theirs}[s.random.IntN(2)]}
	storetest.Must(s.t, drop(s.g.Merge(s.t.Context(), source, how)))
	s.record(target)
}

// episode is a stretch of history, which leaves only main.
func (s *shelf) episode() {
	ctx := s.t.Context()
	switch s.random.IntN(6) {
	case 0:
		storetest.Must(s.t, drop(s.g.Optimize(ctx, nil)))
	case 1: // the properties swap their names
		for i, name := range []string{"spare", s.names[0], s.names[1]} {
			renames := make([]string, 3)
			renames[1+i%2], s.names[i%2] = fmt.Sprintf("@rename_from(%q)", s.names[i%2]), name
			storetest.Must(s.t, drop(s.g.ApplySchema(ctx, s.schema(renames...), nil)))
		}
	case 2:
		old := s.kind
		s.kind += "x"
		storetest.Must(s.t, drop(s.g.ApplySchema(ctx, s.schema(fmt.Sprintf("@rename_from(%q)", old)), nil)))
	default:
		storetest.Must(s.t, createSide(ctx, s.g))
		for range 10 + s.random.IntN(160) {
			source, target := side, omnigraph.Main
			if s.random.IntN(3) > 0 {
				source, target = target, source
			}
			if s.random.IntN(40) == 0 {
				s.merge(source, target)
			} else {
				s.write(target)
			}
		}
		s.check(side)
		s.merge(side, omnigraph.Main)
		// The name's next life is given up, and must not take the merged one's files with it.
		storetest.Must(s.t, steps(deleteSide, createSide, statements(side, fmt.Sprintf(`delete %s where code = "still"`, s.kind)), deleteSide)(ctx, s.g))
	}
	s.record(omnigraph.Main)
	// A handle that has written no checkpoint must read them.
	s.g = mustOpen(s.t, s.store)
	for range s.random.IntN(200) {
		s.write(omnigraph.Main)
	}
}

func (s *shelf) check(branch string) {
	t, ctx := s.t, s.t.Context()
	at := must(mustOpen(t, s.store).Snapshot(ctx, omnigraph.At{Branch: branch}))
	model := s.commits[at.Commit().ID]
	for _, code := range []string{"j0", "j1", "j2", "j3", "j4", "j5", "still", "never"} {
		wanted, got := map[string]string{}, map[string]string{}
		if _, there := model.jars[code]; there {
			for name, place := range map[string]int{"id": -1, "code": -1, s.names[0]: 0, s.names[1]: 1} {
				wanted[name] = model.origin(code, place).id
			}
		}
		origins, err := at.Blame(ctx, s.kind, code)
		for _, o := range origins {
			if got[o.Property] = o.Commit.ID; o.AtOrBefore {
				t.Errorf("the origin of %s of %s is not exact", o.Property, code)
			}
		}
		if !maps.Equal(got, wanted) || err != nil && !errors.Is(err, omnigraph.ErrNotFound) {
			t.Fatalf("on %s the blame of %s is\n%v, %v, and the model's is\n%v", branch, code, got, err, wanted)
		}
		var wantedLog, gotLog []string
		model.log(code, map[string]bool{}, &wantedLog)
		log, whole, err := at.EntityLog(ctx, s.kind, code)
		for _, c := range log {
			gotLog = append(gotLog, c.ID)
		}
		slices.Sort(wantedLog)
		if slices.Sort(gotLog); !slices.Equal(gotLog, wantedLog) || whole != (err == nil) || errors.Is(err, omnigraph.ErrNotFound) != (log == nil) {
			t.Fatalf("on %s the log of %s is\n%v, %t, %v, and the model's is\n%v", branch, code, gotLog, whole, err, wantedLog)
		}
	}
}

func TestBlameAgreesWithAModel(t *testing.T) {
	for seed := range seeds(2) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			s := &shelf{t: t, random: rand.New(rand.NewPCG(seed, 19)), store: objstore.NewMemory(), commits: map[string]*pastCommit{}, kind: "Jar", names: [2]string{"size", "weight"}}
			s.g = must(omnigraph.Init(t.Context(), "", s.schema(), &omnigraph.Options{Store: s.store}))
			for _, code := range []string{"still", "j0", "j1", "j2"} {
				storetest.Must(t, mutate(t.Context(), s.g, "", `insert Jar { code: %q, size: 0, weight: 0 }`, code))
				s.record(omnigraph.Main)
			}
			for range 6 {
				s.episode()
				s.check(omnigraph.Main)
			}
		})
	}
}

// blamed gives the message of each property's commit, after "<=" if the value may be older.
func blamed(t *testing.T, g *omnigraph.Graph, kind, id string) string {
	t.Helper()
	var parts []string
	for _, o := range must(head(t, g).Blame(t.Context(), kind, id)) {
		parts = append(parts, o.Property+map[bool]string{false: "=", true: "<="}[o.AtOrBefore]+cmp.Or(o.Commit.Message, "none"))
	}
	return strings.Join(parts, " ")
}

func TestBlameSaysWhereTheKeptHistoryEnds(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	g := seeded(t, store)
	storetest.Must(t, steps(saying("", "made", `insert Item { code: "c" }`), createSide, saying(side, "numbered", `update Item set { serial: 3 } where code = "c"`))(ctx, g))
	storetest.Must(t, drop(g.Merge(ctx, side, &omnigraph.MergeOptions{WriteOptions: omnigraph.WriteOptions{Message: "merged"}})))
	storetest.Must(t, steps(deleteSide, saying("", "later", `insert Item { code: "d" }`), saying("", "last", `delete Item where code = "d"`))(ctx, g))
	for _, c := range []struct {
		keep  int
		wants string
	}{
		{0, "id=made code=made serial=numbered"},
		{100, "id=made code=made serial<=merged"},
		{2, "id<=later code<=later serial<=later"},
	} {
		if c.keep > 0 {
			storetest.Must(t, drop(g.Cleanup(ctx, omnigraph.CleanupOptions{Keep: c.keep})))
		}
		want(t, "the blame", blamed(t, mustOpen(t, store), "Item", "c"), c.wants)
		_, whole, err := head(t, mustOpen(t, store)).EntityLog(ctx, "Item", "c")
		want(t, "the log is whole", fmt.Sprint(whole, err), fmt.Sprint(c.keep == 0, nil))
		want(t, "the branch has left files", len(keys(t, store, "__manifest/tree"))+len(keys(t, store, "__retired")) > 0, c.keep == 0)
		storetest.Must(t, atRest(ctx, g, store))
	}
	storetest.Must(t, drop(g.Purge(ctx, "Item", &omnigraph.PurgeOptions{Message: "purged"})))
	storetest.Must(t, saying("", "again", `update Item set { serial: 4 } where code = "c"`)(ctx, g))
	got := blamed(t, mustOpen(t, store), "Item", "c")
	want(t, "after a purge", strings.NewReplacer("purged", "last").Replace(got), "id<=last code<=last serial=again")
}

// An update leaves a large blob in its file, and writes the row's other columns beside it.
func TestBlameSeesUpdatesBesideALargeBlob(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	g := must(omnigraph.Init(ctx, "", "node Scan { key: String @key  image: Blob?  page: I64? }", &omnigraph.Options{Store: store}))
	image := func(fill string) string { return `"base64:` + strings.Repeat(fill, 200<<10) + `"` }
	storetest.Must(t, steps(
		saying("", "made", `insert Scan { key: "s", page: 1, image: `+image("A")+` }`),
		saying("", "scanned", `update Scan set { image: `+image("B")+` } where key = "s"`),
		saying("", "moved", `update Scan set { page: 2 } where key = "s"`),
		saying("", "back", `update Scan set { page: 1 } where key = "s"`),
		saying("", "same", `update Scan set { image: `+image("B")+` } where key = "s"`),
		saying("", "other", `insert Scan { key: "t" }`),
	)(ctx, g))
	want(t, "the blame", blamed(t, mustOpen(t, store), "Scan", "s"), "id=made image=scanned key=made page=back")
}

// In a small table that is busy with updates, folds keep rounding a quiet row's lineage up.
func TestBlameCostsLittleMoreInALongHistory(t *testing.T) {
	short := max(250, storetest.Rounds(250, 1000))
	g, store := notes(t, notesSchema, 500)
	var requests, commits []int
	for i := range 10 * short {
		// The value changes and changes back, which no comparison of two snapshots would show.
		if i == 70 || i == 80 || i == 150 {
			storetest.Must(t, saying("", fmt.Sprint(i), fmt.Sprintf(`update Note set { n: %d } where key = "p0"`, i%20))(t.Context(), g))
		}
		if note(t, g, "", updateNote, fmt.Sprint("p", 1+i*37%499), i); i+1 != short && i+1 != 10*short {
			continue
		}
		cold := mustOpen(t, store)
		store.Take()
		want(t, "the blame", blamed(t, cold, "Note", "p0"), "id=none key=none n=150 text=none")
		got := store.Take()
		requests = append(requests, got.Requests)
		commits = append(commits, len(slices.DeleteFunc(got.Ops, func(op storetest.Op) bool { return !strings.HasPrefix(op.Key, "__manifest/") })))
	}
	t.Logf("among %d commits and ten times as many: %v requests, and %v of them for the manifest", short, requests, commits)
	if requests[1] > 2*requests[0] || commits[1] > commits[0] {
		t.Error("the cost follows the history")
	}
}

func TestBlameOfACounterPassesOverItsUpdates(t *testing.T) {
	g, store := notes(t, "node Note { key: String @key  n: I64? }", 1)
	for i := range 500 {
		note(t, g, "", updateNote, "p0", i)
	}
	store.Take()
	origins := must(head(t, mustOpen(t, store)).Blame(t.Context(), "Note", "p0"))
	want(t, "the versions", fmt.Sprint(origins[0].Commit.Version, origins[1].Commit.Version, origins[2].Commit.Version), "2 2 502")
	if got := store.Take(); got.Requests > 100 {
		t.Errorf("it took %v", got)
	}
}
