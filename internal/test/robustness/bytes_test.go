package robustness

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

const notesSchema = "node Note { key: String @key  n: I64?  text: String? }\n"

// notes returns a graph of n notes, "p0" and so on, behind a counter.
func notes(t *testing.T, schema string, n int) (*omnigraph.Graph, *storetest.Counter) {
	t.Helper()
	store := storetest.Count(objstore.NewMemory(), 0)
	g, err := omnigraph.Init(t.Context(), "", schema, &omnigraph.Options{Store: store})
	storetest.Must(t, err)
	var rows strings.Builder
	for i := range n {
		fmt.Fprintf(&rows, `{"type":"Note","data":{"key":"p%d"}}`+"\n", i)
	}
	if n > 0 {
		storetest.Must(t, load(t.Context(), g, "", omnigraph.Append, rows.String()))
	}
	store.Take()
	return g, store
}

// note runs one statement, which may use $key and $n.
func note(t *testing.T, g *omnigraph.Graph, branch, statement, key string, n int) {
	t.Helper()
	q := omnigraph.Query{Source: "query q($key: String, $n: I64) { " + statement + " }", Params: map[string]any{"key": key, "n": n}}
	storetest.Must(t, drop(g.Mutate(t.Context(), q, &omnigraph.WriteOptions{Branch: branch})))
}

const (
	insertNote = `insert Note { key: $key, n: $n }`
	updateNote = `update Note set { n: $n } where key = $key`
	deleteNote = `delete Note where key = $key`
)

// The counts take in all that is sent to the store: sidecars, hints and indexes too.
func TestAOneRowCommitWritesTheSameAtAnyAge(t *testing.T) {
	commits := storetest.Rounds(2400, 20_000)
	loaded := max(commits+commits/4, 5000)
	shuffled := rand.New(rand.NewPCG(1, 2)).Perm(loaded)
	for _, c := range []struct {
		name, statement string
		loaded          int
		key             func(i int) int
		most            int64
	}{
		{"inserts", insertNote, 0, func(i int) int { return i }, 12_000},
		{"updates", updateNote, 5000, func(i int) int { return shuffled[i] % 5000 }, 12_000},
		{"deletes", deleteNote, loaded, func(i int) int { return shuffled[i] }, 12_000},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			g, store := notes(t, notesSchema, c.loaded)
			for quarter := range 4 {
				n := commits / 4
				for i := quarter * n; i < (quarter+1)*n; i++ {
					note(t, g, "", c.statement, fmt.Sprint("p", c.key(i)), i)
				}
				got := store.Take()
				bytes, requests := got.BytesWritten/int64(n), float64(got.Requests)/float64(n)
				if t.Logf("up to commit %d: %d bytes and %.1f requests each", (quarter+1)*n, bytes, requests); bytes > c.most || requests > 13 {
					t.Errorf("that is over %d bytes or 13 requests", c.most)
				}
			}
			storetest.Must(t, atRest(t.Context(), g, store))
		})
	}
}

func wideSchema(types int) string {
	schema := notesSchema
	for i := range types - 1 {
		schema += fmt.Sprintf("node Kind%d { key: String @key  n: I64? }\n", i)
	}
	return schema
}

func TestACommitCostsTheSameInAWideSchema(t *testing.T) {
	const commits = 200
	cost := func(types, written int) int64 {
		g, store := notes(t, wideSchema(types), 0)
		for i := range commits {
			note(t, g, "", fmt.Sprintf(`insert Kind%d { key: $key, n: $n }`, i%written), fmt.Sprint(i), i)
		}
		bytes := store.Take().BytesWritten / commits
		storetest.Must(t, atRest(t.Context(), mustOpen(t, store), store))
		return bytes
	}
	narrow, wide, spread := cost(30, 1), cost(300, 1), cost(300, 299)
	if t.Logf("%d bytes with 30 types, %d with 300, and %d writing each in turn", narrow, wide, spread); wide > narrow+narrow/10 || spread > 12_000 {
		t.Error("the other types cost too much")
	}
}

func TestThePinListIsOnlyAShortcut(t *testing.T) {
	ctx := t.Context()
	store := objstore.NewMemory()
	g, err := omnigraph.Init(ctx, "", wideSchema(20), &omnigraph.Options{Store: store})
	storetest.Must(t, err)
	note(t, g, "", insertNote, "first", 0)
	storetest.Must(t, createSide(ctx, g))
	for i := range 40 {
		note(t, g, []string{"", "side"}[i%2], fmt.Sprintf(`insert Kind%d { key: $key, n: $n }`, i%19), fmt.Sprint(i), i)
	}
	storetest.Must(t, drop(g.Merge(ctx, "side", nil)))
	storetest.Must(t, drop(g.Optimize(ctx, nil)))
	storetest.Must(t, drop(g.Cleanup(ctx, omnigraph.CleanupOptions{Keep: 1})))
	want := mustDump(t, g)
	lists := keys(t, store, "__manifest/_indices")
	if len(lists) == 0 {
		t.Fatal("cleanup left no pin list")
	}
	for name, harm := range map[string]func(objstore.Store, string) error{
		"whole":   func(objstore.Store, string) error { return nil },
		"missing": func(s objstore.Store, key string) error { return s.Delete(ctx, key) },
		"changed": func(s objstore.Store, key string) error {
			text, _ := s.Get(ctx, key)
			return s.Put(ctx, key, []byte(strings.ReplaceAll(string(text), `"version":`, `"version":1`)))
		},
	} {
		harmed := storetest.Clone(store)
		for _, key := range lists {
			storetest.Must(t, harm(harmed, key))
		}
		g := mustOpen(t, harmed)
		if got := mustDump(t, g); got != want {
			t.Errorf("with the list %s the graph is:\n%s", name, got)
		}
		note(t, g, "", insertNote, "next", 0)
		storetest.Must(t, drop(dump(ctx, mustOpen(t, harmed))))
	}
}

func TestLargeStringsAreNotCopiedAgainAndAgain(t *testing.T) {
	g, store := notes(t, notesSchema, 0)
	var given int64
	for i := range 200 {
		var text any
		if i%5 == 0 {
			text, given = fmt.Sprintf("%x", storetest.Noise(200_000+i)), given+400_000
		}
		q := omnigraph.Query{Source: `query q($key: String, $text: String?) { insert Note { key: $key, text: $text } }`, Params: map[string]any{"key": fmt.Sprint(i), "text": text}}
		storetest.Must(t, drop(g.Mutate(t.Context(), q, nil)))
	}
	var stored int64
	for _, op := range store.Take().Ops {
		if op.Kind.Writes() && strings.HasPrefix(op.Key, "nodes/") && strings.Contains(op.Key, "/data/") {
			stored += op.Size
		}
	}
	// Each value is written, and joined with others at most once.
	if stored > 2*given {
		t.Errorf("%d bytes were written for values of %d", stored, given)
	}
}

func TestABranchCostsTheSameAmongManyAndAtAnyAge(t *testing.T) {
	ctx := t.Context()
	cost := func(others, commits int) (merging, finding, deleting storetest.Counts) {
		g, store := notes(t, notesSchema, 0)
		for i := range commits {
			note(t, g, "", insertNote, fmt.Sprint(i), i)
		}
		var made omnigraph.MutateResult
		for i := range others + 1 {
			name := fmt.Sprint("agent", 1000+i)
			storetest.Must(t, g.CreateBranch(ctx, name, omnigraph.At{}))
			var err error
			made, err = run(ctx, g, omnigraph.WriteOptions{Branch: name}, `insert Note { key: "new" }`)
			storetest.Must(t, err)
		}
		last := fmt.Sprint("agent", 1000+others)
		note(t, g, "", insertNote, "meanwhile", 0)
		store.Take()
		storetest.Must(t, drop(g.Commit(ctx, made.Commit)))
		finding = store.Take()
		storetest.Must(t, drop(mustOpen(t, store).Merge(ctx, last, nil)))
		merging = store.Take()
		storetest.Must(t, g.DeleteBranch(ctx, last))
		deleting = store.Take()
		wantNoFiles := func(branch string) {
			for _, key := range keys(t, store, "") {
				if strings.Contains(key, branch) && !strings.HasPrefix(key, "__fences") {
					t.Errorf("%s is left", key)
				}
			}
		}
		// A branch that was not merged goes at once. One that was stays for blame, until a cleanup.
		storetest.Must(t, g.DeleteBranch(ctx, "agent1000"))
		wantNoFiles("agent1000")
		storetest.Must(t, drop(g.Cleanup(ctx, omnigraph.CleanupOptions{Keep: commits + 3})))
		wantNoFiles(last)
		return merging, finding, deleting
	}
	_, fewFind, fewDelete := cost(3, 1)
	_, manyFind, manyDelete := cost(60, 1)
	if manyFind.Requests > fewFind.Requests || manyDelete.Requests > fewDelete.Requests {
		t.Errorf("among 3 branches:\n%v\n%v\nand among 60:\n%v\n%v", fewFind, fewDelete, manyFind, manyDelete)
	}
	merging, _, _ := cost(1, 1000)
	var history int64
	for _, op := range merging.Ops {
		if !op.Kind.Writes() && strings.HasPrefix(op.Key, "__manifest/data") {
			history += op.Size
		}
	}
	if history > 30_000 {
		t.Errorf("a merge read %d bytes of the history: %v", history, merging)
	}
}
