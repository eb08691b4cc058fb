package robustness

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// lengths embeds a text as its length and then ones.
type lengths struct{}

func (lengths) Model() string { return "new" }

func (lengths) Embed(_ context.Context, req omnigraph.EmbedRequest) (vectors [][]float32, _ error) {
	for _, text := range req.Texts {
		vector := slices.Repeat([]float32{1}, req.Dim)
		vector[0], vectors = float32(len(text)), append(vectors, vector)
	}
	return vectors, nil
}

// saga runs one section of testdata/schemas.txt, which describes its verbs.
type saga struct {
	*testing.T
	g       *omnigraph.Graph
	store   objstore.Store
	marks   map[string]string
	failure error // of the last step
}

func TestSchemasOnBranches(t *testing.T) {
	text := string(must(os.ReadFile("testdata/schemas.txt")))
	for _, section := range strings.Split(text, "\n== ")[1:] {
		name, script, _ := strings.Cut(section, "\n")
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := &saga{T: t, store: objstore.NewMemory(), marks: map[string]string{}}
			for line := range strings.Lines(strings.ReplaceAll(script, "\n  ", " ")) {
				if line = strings.TrimSpace(line); line != "" {
					s.step(line)
				}
			}
			storetest.Must(t, s.failure)
			s.upkeepKeepsAll()
		})
	}
}

// upkeepKeepsAll checks that every branch comes whole through each kind of upkeep.
func (s *saga) upkeepKeepsAll() {
	ctx, want := s.Context(), mustDump(s, s.g)
	storetest.Must(s, atRest(ctx, s.g, s.store))
	for _, branch := range must(s.g.Branches(ctx)) {
		storetest.Must(s, drop(s.g.Optimize(ctx, &omnigraph.OptimizeOptions{Branch: branch})))
	}
	storetest.Must(s, drop(s.g.Cleanup(ctx, omnigraph.CleanupOptions{Keep: 1})))
	copied := objstore.NewMemory()
	storetest.Must(s, drop(s.g.Clone(ctx, "", &omnigraph.CloneOptions{Store: copied})))
	for _, store := range []objstore.Store{s.store, copied} {
		g := mustOpen(s, store)
		if got := mustDump(s, g); got != want {
			s.Errorf("after upkeep the graph is\n%s\nwant\n%s", got, want)
		}
		storetest.Must(s, atRest(ctx, g, store))
	}
}

func (s *saga) step(line string) {
	head, body, _ := strings.Cut(line, ": ")
	words := append(strings.Fields(head), "", "")
	if words[0] != "conflicts" && words[0] != "error" && s.failure != nil {
		s.Fatalf("before `%s`: %v", line, s.failure)
	}
	if got, isCheck := s.look(words); isCheck {
		if s.failure = nil; got != body && (words[0] != "error" && words[0] != "text" || !strings.Contains(got, body)) {
			s.Fatalf("%s: got\n%s\nwant\n%s", head, got, body)
		}
		return
	}
	s.failure = s.act(words, body)
}

func (s *saga) act(words []string, body string) (err error) {
	ctx, branch := s.Context(), words[1]
	opts := &omnigraph.MergeOptions{WriteOptions: omnigraph.WriteOptions{Branch: words[2]}, Prefer: omnigraph.Side(body)}
	switch words[0] {
	case "init":
		s.g, err = omnigraph.Init(ctx, "", body, &omnigraph.Options{Store: s.store})
	case "embedder":
		s.g, err = omnigraph.Open(ctx, "", &omnigraph.Options{Store: s.store, Embedder: lengths{}})
	case "apply", "erase":
		_, err = s.g.ApplySchema(ctx, body, &omnigraph.SchemaOptions{Branch: branch, AllowDataLoss: words[0] == "erase"})
	case "do":
		err = mutate(ctx, s.g, branch, "%s", body)
	case "branch":
		err = s.g.CreateBranch(ctx, branch, s.at(words[2]))
	case "delete":
		err = s.g.DeleteBranch(ctx, branch)
	case "mark":
		s.marks[words[1]] = must(s.g.Snapshot(ctx, s.at(words[2]))).Commit().ID
	case "cleanup":
		_, err = s.g.Cleanup(ctx, omnigraph.CleanupOptions{Keep: 1})
	case "purge":
		_, err = s.g.Purge(ctx, words[1], nil)
	case "merge":
		// A dry run must come to the same end.
		dry := *opts
		dry.DryRun = true
		_, foreseen := s.g.Merge(ctx, branch, &dry)
		if _, err = s.g.Merge(ctx, branch, opts); fmt.Sprint(err) != fmt.Sprint(foreseen) {
			s.Fatalf("the merge gave %v, but its dry run %v", err, foreseen)
		}
	case "revert":
		_, err = s.g.Revert(ctx, s.marks[words[1]], opts)
	case "pick":
		_, err = s.g.CherryPick(ctx, s.marks[words[1]], opts)
	case "restore":
		_, err = s.g.Restore(ctx, s.marks[words[1]], opts)
	default:
		s.Fatalf("unknown verb %s", words[0])
	}
	return err
}

func (s *saga) at(name string) omnigraph.At {
	if id := s.marks[name]; id != "" {
		return omnigraph.At{Commit: id}
	}
	return omnigraph.At{Branch: name}
}

// look returns what a verb that checks something finds.
func (s *saga) look(words []string) (found string, isCheck bool) {
	ctx := s.Context()
	snapshot := func(name string) *omnigraph.Snapshot { return must(s.g.Snapshot(ctx, s.at(name))) }
	var items []string
	switch words[0] {
	case "error":
		if refused, ok := errors.AsType[*omnigraph.MergeConflictError](s.failure); ok {
			return refused.Conflicts[0].Message, true
		}
		return fmt.Sprint(s.failure), true
	case "text":
		return strings.Join(strings.Fields(must(snapshot(words[1]).Schema(ctx))), " "), true
	case "stored":
		holds := func(key string) bool { return strings.Contains(string(must(s.store.Get(ctx, key))), words[1]) }
		return fmt.Sprint(slices.ContainsFunc(keys(s, s.store, "nodes"), holds)), true
	case "stamp":
		return fmt.Sprint(snapshot("").FormatVersion()), true
	case "conflicts":
		refused, ok := errors.AsType[*omnigraph.MergeConflictError](s.failure)
		if !ok {
			return fmt.Sprint(s.failure), true
		}
		for _, c := range refused.Conflicts {
			items = append(items, strings.TrimSpace(fmt.Sprint(c.Kind, " ", c.Table, " ", c.ID)))
		}
	case "rows":
		var rows strings.Builder
		storetest.Must(s, snapshot(words[1]).Export(ctx, &rows, nil))
		for line := range strings.Lines(rows.String()) {
			items = append(items, spellRow(s, line))
		}
		slices.Sort(items)
	case "diff":
		for c, err := range snapshot(words[2]).Diff(ctx, snapshot(words[1]), &omnigraph.DiffOptions{Schema: true}) {
			items = append(items, spellChange(must(c, err)))
		}
	case "feed":
		// Each change is asked for from the cursor of the one before.
		opts := &omnigraph.FeedOptions{Types: strings.Fields(words[1]), Schema: true}
		for cursor, more := "", true; more; {
			more = false
			for c, err := range snapshot("").Feed(ctx, cursor, opts) {
				items, cursor, more = append(items, spellChange(must(c, err))), c.Cursor, true
				break
			}
		}
	default:
		return "", false
	}
	return strings.Join(items, "; "), true
}

func spellChange(c omnigraph.Change) string {
	if c.Schema != nil {
		var kinds []string
		for _, step := range c.Schema.Steps {
			kinds = append(kinds, step.Kind)
		}
		return strings.Join(kinds, " ")
	}
	return map[bool]string{true: "-"}[c.Before != nil] + map[bool]string{true: "+"}[c.After != nil] + c.Table + " " + c.ID
}

func spellRow(t testing.TB, line string) string {
	var row struct {
		Type, Edge, From, To string
		Data                 map[string]json.RawMessage
	}
	storetest.Must(t, json.Unmarshal([]byte(line), &row))
	words := strings.Fields(strings.Join([]string{row.Type, row.Edge, row.From, row.To}, " "))
	for _, name := range slices.Sorted(maps.Keys(row.Data)) {
		if value := strings.Trim(string(row.Data[name]), `"`); name == "k" {
			words = slices.Insert(words, 1, value)
		} else if name != "id" && value != "null" {
			words = append(words, name+"="+value)
		}
	}
	return strings.Join(words, " ")
}

func TestDamagedIDsAreReportedAndMended(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	storetest.Must(t, steps(createSide, applying("", sideSchema), applying("", sideSchema+"node Bin {}"))(ctx, seeded(t, store)))
	for _, key := range keys(t, store, "_schema_ids") {
		storetest.Must(t, store.Put(ctx, key, []byte(`{"types":{}}`)))
	}
	g := mustOpen(t, store)
	storetest.Must(t, mutate(ctx, g, "side", `update Item set { serial: 7 } where code = "a"`))
	if _, err := g.Merge(ctx, "side", nil); !errors.Is(err, omnigraph.ErrDamaged) {
		t.Errorf("the merge gave %v", err)
	}
	if v := must(g.Verify(ctx, nil)); !strings.Contains(fmt.Sprint(v.Problems), "_schema_ids/") {
		t.Errorf("verify found %v", v.Problems)
	}
	storetest.Must(t, drop(g.Repair(ctx, &omnigraph.RepairOptions{Confirm: true})))
	storetest.Must(t, drop(g.Merge(ctx, "side", nil)))
	storetest.Must(t, atRest(ctx, g, store))
	want(t, "the edit has followed the rename", strings.Contains(must(content(ctx, g, omnigraph.At{})), `"number":7`), true)
}

// Whatever overtakes a schema change, both take effect, and older programs are kept out if two branches differ.
func TestASchemaChangeThatIsOvertaken(t *testing.T) {
	const shelved = schema + "node Shelf { name: String @key }"
	createOther := func(ctx context.Context, g *omnigraph.Graph) error {
		return g.CreateBranch(ctx, "other", omnigraph.At{})
	}
	for name, c := range map[string]struct{ setup, work, rival step }{
		"by a cleanup":                 {createSide, applying("side", shelved), cleanAll},
		"again, by a cleanup":          {steps(createSide, applying("side", shelved), applying("side", schema)), applying("side", shelved), cleanAll},
		"by a namesake on main":        {createSide, applying("side", shelved), applying("", schema+"node Shelf { n: I32 }")},
		"by a new branch":              {steps(), applying("", shelved), createSide},
		"a new branch, by one":         {steps(), createSide, applying("", shelved)},
		"the last deletion, by one":    {steps(createSide, applying("side", shelved)), deleteSide, steps(createOther, applying("other", shelved))},
		"a merge, by a write of a row": {steps(createSide, applying("side", sideSchema)), func(ctx context.Context, g *omnigraph.Graph) error { return drop(g.Merge(ctx, "side", nil)) }, statements("", `insert Item { code: "z" }`)},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			ctx, start := t.Context(), objstore.NewMemory()
			storetest.Must(t, c.setup(ctx, seeded(t, start)))
			var outcomes []string
			for _, order := range []step{steps(c.work, c.rival), steps(c.rival, c.work)} {
				g := mustOpen(t, storetest.Clone(start))
				storetest.Must(t, order(ctx, g))
				outcomes = append(outcomes, mustDump(t, g))
			}
			raceAtEachOperation(t, start, c.work, c.rival, func(store objstore.Store, workErr, rivalErr error) error {
				g := mustOpen(t, store)
				if err := errors.Join(workErr, rivalErr); err != nil {
					return err
				}
				if got := mustDump(t, g); !slices.Contains(outcomes, got) {
					return fmt.Errorf("the graph is\n%s", got)
				}
				main := must(g.Snapshot(ctx, omnigraph.At{}))
				for _, branch := range must(g.Branches(ctx)) {
					if must(must(g.Snapshot(ctx, omnigraph.At{Branch: branch})).SchemaDiff(ctx, main)) != nil && main.FormatVersion() != 1001 {
						return fmt.Errorf("%s has its own schema under stamp %d", branch, main.FormatVersion())
					}
				}
				return atRest(ctx, g, store)
			})
		})
	}
}

// The tables are large enough to have indexes, which the merge must leave right.
func TestAMergeOfSchemasKeepsIndexesRightAndReadsOnlyWhatItMust(t *testing.T) {
	const n, edges = 3000, " edge Next: Note -> Note"
	ctx := t.Context()
	g, store := notes(t, `node Note { key: String @key  n: I32? @index  text: String? }`+edges, 0)
	var lines strings.Builder
	noise, text := rand.NewChaCha8([32]byte{}), make([]byte, 1000)
	for i := range n {
		must(noise.Read(text))
		fmt.Fprintf(&lines, `{"type":"Note","data":{"key":"p%d","n":%[1]d,"text":"%x"}}`+"\n"+`{"edge":"Next","from":"p%[1]d","to":"p%[3]d"}`+"\n", i, text, (i+1)%n)
	}
	merge := func(ctx context.Context, g *omnigraph.Graph) error { return drop(g.Merge(ctx, "side", nil)) }
	storetest.Must(t, steps(rows(omnigraph.Append, lines.String()), createSide,
		applying("side", `node Note { key: String @key  m: I32? @index @rename_from("n")  text: String?  more: Bool? }`+edges),
		statements("side", `update Note set { m: -1 } where key = "p1"`), statements("", `update Note set { n: -2 } where key = "p2"`))(ctx, g))

	cold := mustOpen(t, store)
	store.Take()
	storetest.Must(t, merge(ctx, cold))
	if read := store.Take().BytesRead; read > n*250 {
		t.Errorf("a merge across a rename read %d bytes, and the texts alone need %d", read, n*len(text))
	}

	storetest.Must(t, steps(
		applying("side", `node Page @rename_from("Note") { key: String @key  m: I64? @index  text: String?  more: Bool? } edge Next: Page -> Page`),
		statements("side", `update Page set { m: 5000000000 } where key = "p3"  delete Page where key = "p7"`),
		statements("", `insert Note { key: "new", m: -3 }  insert Next { from: "new", to: "p3" }`), merge)(ctx, g))
	for _, g := range []*omnigraph.Graph{g, mustOpen(t, store)} {
		want(t, "the steps", ask(t, g, omnigraph.At{}, `match { $a: Page  $a next $b  $a.m < 9 } return { $a.key, $b.m } order { $a.key }`),
			"[new 5000000000][p0 -1][p1 -2][p2 5000000000][p4 5][p5 6][p8 9]")
	}
	storetest.Must(t, atRest(ctx, g, store))
}
