package stage_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/stage"
	"github.com/omnigraph-go/omnigraph/internal/index/topology"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/objstore"
	"github.com/omnigraph-go/omnigraph/recovery"
)

const schema = `
node Item { code: String @key  n: I64? @unique  @range(n, 0..20) }
node Other { code: String @key }
edge Link: Item -> Item @card(0..3)
`

// bench is a graph, and the area of the write that is under way.
type bench struct {
	t                 *testing.T
	ctx               context.Context
	m                 *manifest.Manifest
	item, other, link *catalog.Entity
	area              *stage.Area
}

func newBench(t *testing.T) *bench { return newBenchOf(t, schema) }

func newBenchOf(t *testing.T, schema string) *bench {
	cat, err := compiler.Schema("", schema)
	storetest.Must(t, err)
	b := &bench{t: t, ctx: t.Context()}
	b.m, err = manifest.Init(b.ctx, objstore.NewMemory(), cache.New(64<<20), cat)
	storetest.Must(t, err)
	cat = b.head().Catalog()
	b.item, b.other, b.link = cat.Node("Item"), cat.Node("Other"), cat.Edge("Link")
	return b
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func (b *bench) head() *table.View { return must(access.View(b.ctx, must(b.m.Head(b.ctx, "")))) }

// write runs body on a copy of the bench that has an area.
func (b *bench) write(body func(*bench) error) (recovery.Outcome, error) {
	return recovery.New(b.m, recovery.Options{}).Write(b.ctx, &recovery.Request{Kind: recovery.Mutation}, func(ctx context.Context, attempt *recovery.Attempt) error {
		w := *b
		w.area = must(stage.New(ctx, attempt, stage.Options{}))
		if err := body(&w); err != nil {
			return err
		}
		return w.area.Finish(ctx, table.Write)
	})
}

func (b *bench) rows(e *catalog.Entity, values ...[]any) *stage.Rows {
	rows := must(b.area.NewRows(b.ctx, e))
	storetest.Must(b.t, rows.Write(stage.Batch{Rows: access.BatchOf(e, values)}))
	return rows
}

func (b *bench) upsert(e *catalog.Entity, values ...[]any) error {
	if b.area.Buffer(e, values, true) {
		return nil
	}
	_, err := b.area.Upsert(b.ctx, b.rows(e, values...))
	return err
}

func (b *bench) rowOf(e *catalog.Entity, id string) []uint64 {
	_, row, err := access.Locate(b.ctx, b.area.View(), e, id)
	storetest.Must(b.t, err)
	return []uint64{row}
}

func (b *bench) deleteItem(row []uint64) error {
	edges := must(b.area.EdgesOf(b.ctx, b.link, b.item, row))
	return errors.Join(b.area.Delete(b.ctx, b.link, edges), b.area.Delete(b.ctx, b.item, row))
}

// model is what the graph should hold, without the rows that only fill it.
type model struct {
	items map[string]any
	links map[string][2]string
	plain bool // the schema has no @unique and no @card
}

func (m model) clone() model { return model{maps.Clone(m.items), maps.Clone(m.links), m.plain} }

func (m model) valid() bool {
	seen, degree := map[any]bool{}, map[string]int{}
	for _, n := range m.items {
		if n != nil && (seen[n] && !m.plain || n.(int64) > 20) {
			return false
		}
		seen[n] = true
	}
	for _, ends := range m.links {
		_, from := m.items[ends[0]]
		_, to := m.items[ends[1]]
		if degree[ends[0]]++; !from || !to || degree[ends[0]] > 3 && !m.plain {
			return false
		}
	}
	return true
}

func (m model) lines() (lines []string) {
	for id, n := range m.items {
		lines = append(lines, fmt.Sprint(id, "=", n))
	}
	for id, ends := range m.links {
		_, from := m.items[ends[0]]
		if _, to := m.items[ends[1]]; from && to {
			lines = append(lines, id+" "+ends[0]+">"+ends[1])
		}
	}
	return slices.Sorted(slices.Values(lines))
}

var codes = strings.Split("abcdefgh", "")

// lines reads nodes through the index on IDs, and edges through the edge index.
func (b *bench) lines(view *table.View) (lines []string) {
	idOf := func(e *catalog.Entity, row uint64) string {
		return must(must(must(view.Table(b.ctx, e)).Column("id")).Take(b.ctx, []uint64{row})).ValueStr(0)
	}
	cursor := must(view.Topology(b.ctx, b.link)).Cursor(b.ctx, topology.Out)
	for _, code := range codes {
		values := must(access.Row(b.ctx, view, b.item, code))
		if values == nil {
			continue
		}
		lines = append(lines, fmt.Sprint(code, "=", values[2]))
		_, row, _ := access.Locate(b.ctx, view, b.item, code)
		nodes, edges := cursor.Edges(uint32(row))
		for i := range nodes {
			lines = append(lines, idOf(b.link, edges[i])+" "+code+">"+idOf(b.item, uint64(nodes[i])))
		}
	}
	return slices.Sorted(slices.Values(lines))
}

// step makes one random change to both the area and the model. known holds the row
// IDs that earlier views gave, which must still serve.
func (b *bench) step(r *rand.Rand, m model, known map[string][]uint64) error {
	code, other, link := codes[r.IntN(len(codes))], codes[r.IntN(len(codes))], fmt.Sprint("l", r.IntN(12))
	n := any(r.Int64N(23))
	_, exists := m.items[code]
	_, taken := m.items[other]
	kind := r.IntN(9)
	if kind < 3 && exists && known[code] == nil {
		known[code] = b.rowOf(b.item, code)
	}
	switch {
	case kind == 0 && exists:
		delete(m.items, code)
		maps.DeleteFunc(m.links, func(_ string, ends [2]string) bool { return ends[0] == code || ends[1] == code })
		defer delete(known, code)
		return b.deleteItem(known[code])
	case kind == 1 && exists:
		m.items[code] = n
		return b.area.Replace(b.ctx, b.rows(b.item, []any{code, code, n}), known[code])
	case kind == 2 && exists && !taken:
		m.items[other], known[other] = m.items[code], known[code]
		delete(m.items, code)
		delete(known, code)
		for id, ends := range m.links {
			m.links[id] = [2]string{strings.ReplaceAll(ends[0], code, other), strings.ReplaceAll(ends[1], code, other)}
		}
		_, err := b.area.Rekey(b.ctx, b.rows(b.item, []any{other, other, m.items[other]}), known[other])
		return err
	case kind == 3 && m.links[link] != [2]string{}:
		delete(m.links, link)
		return b.area.Delete(b.ctx, b.link, b.rowOf(b.link, link))
	case kind > 5 && (exists && taken || r.IntN(6) == 0):
		m.links[link] = [2]string{code, other}
		return b.upsert(b.link, []any{link, code, other})
	}
	m.items[code] = n
	return b.upsert(b.item, []any{code, code, n})
}

func TestAnyMixOfChangesIsJudgedByItsFinalState(t *testing.T) {
	for seed := range storetest.Rounds[uint64](8, 300) {
		text, plain := schema, seed%4 > 1
		if plain {
			text = strings.NewReplacer("@unique", "", "@card(0..3)", "").Replace(schema)
		}
		b, r := newBenchOf(t, text), rand.New(rand.NewPCG(seed, 0))
		state, accepted, refused := model{map[string]any{}, map[string][2]string{}, plain}, 0, 0
		for round := range 60 {
			// Enough other rows put the few that matter into stored index segments.
			if seed%2 == 0 && round%25 == 10 {
				must(b.write(func(w *bench) error { return w.fill(round) }))
			}
			next := state.clone()
			_, err := b.write(func(w *bench) error {
				known := map[string][]uint64{}
				// A long write is like a shared commit: it takes back each step that is not valid.
				long := round%10 == 9
				for range 1 + r.IntN(map[bool]int{false: 8, true: 200}[long]) {
					mark, before := w.area.Mark(), next.clone()
					storetest.Must(t, w.step(r, next, known))
					if r.IntN(3) == 0 {
						if got, want := w.lines(w.area.View()), next.lines(); !slices.Equal(got, want) {
							t.Fatalf("seed %d, round %d: the area shows %q, want %q", seed, round, got, want)
						}
					}
					if !long && r.IntN(4) > 0 {
						continue
					}
					if err := w.area.Validate(w.ctx); (err == nil) != next.valid() {
						t.Fatalf("seed %d, round %d: got %v for %v", seed, round, err, next)
					} else if err != nil || r.IntN(8) == 0 {
						w.area.Undo(w.ctx, mark)
						next, known = before, map[string][]uint64{}
					}
				}
				return nil
			})
			if _, violated := errors.AsType[*stage.ViolationError](err); next.valid() && err != nil || !next.valid() && !violated {
				t.Fatalf("seed %d, round %d: got %v for %v", seed, round, err, next)
			}
			if err == nil {
				state, accepted = next, accepted+1
			} else {
				refused++
			}
			if got, want := b.lines(b.head()), state.lines(); !slices.Equal(got, want) {
				t.Fatalf("seed %d, round %d: the graph has %q, want %q", seed, round, got, want)
			}
		}
		if accepted < 5 || refused < 2 {
			t.Errorf("seed %d: %d writes were accepted and %d refused, which tests too little", seed, accepted, refused)
		}
	}
}

func (b *bench) fill(round int) error {
	var items, links [][]any
	for i := range table.TailRows {
		id := fmt.Sprint("fill", round, "-", i)
		items, links = append(items, []any{id, id, nil}), append(links, []any{id, id, id})
	}
	return errors.Join(b.upsert(b.item, items...), b.upsert(b.link, links...))
}

func TestChangesThatCancelOutMakeNoCommit(t *testing.T) {
	outcome := must(newBench(t).write(func(w *bench) error {
		return errors.Join(w.upsert(w.item, []any{"a", "a", int64(99)}), w.deleteItem(w.rowOf(w.item, "a")))
	}))
	if outcome.Commit.ID != "" {
		t.Errorf("there is a commit, %s", outcome.Commit.ID)
	}
}

func TestRekeySwapsIDsAndRefusesOneThatIsTaken(t *testing.T) {
	b := newBench(t)
	must(b.write(func(w *bench) error {
		return errors.Join(w.upsert(w.item, []any{"a", "a", int64(1)}, []any{"b", "b", int64(2)}), w.upsert(w.link, []any{"l", "a", "b"}))
	}))
	must(b.write(func(w *bench) error {
		rows := w.rows(w.item, []any{"b", "b", int64(1)}, []any{"a", "a", int64(2)})
		_, err := w.area.Rekey(w.ctx, rows, slices.Concat(w.rowOf(w.item, "a"), w.rowOf(w.item, "b")))
		return err
	}))
	if got, want := b.lines(b.head()), []string{"a=2", "b=1", "l b>a"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	_, err := b.write(func(w *bench) error {
		_, err := w.area.Rekey(w.ctx, w.rows(w.item, []any{"b", "b", nil}), w.rowOf(w.item, "a"))
		return err
	})
	if err == nil || !strings.Contains(err.Error(), `"b" already exists`) {
		t.Errorf("got %v", err)
	}
}

func TestOnlyTablesOpenedThroughTheViewJoinThePublishCheck(t *testing.T) {
	for _, reads := range []bool{false, true} {
		b, runs := newBench(t), 0
		must(b.write(func(w *bench) error { return w.upsert(w.item, []any{"a", "a", nil}) }))
		must(b.write(func(w *bench) error {
			if reads {
				must(w.area.View().Table(w.ctx, w.other))
			}
			if runs++; runs == 1 {
				must(b.write(func(rival *bench) error {
					return errors.Join(rival.upsert(b.other, []any{"x", "x"}), rival.upsert(b.item, []any{"b", "b", nil}))
				}))
			}
			return w.upsert(w.link, []any{"l", "a", "a"})
		}))
		if (runs > 1) != reads {
			t.Errorf("a write that reads the rival's table (%t) ran %d times", reads, runs)
		}
	}
}

// Earlier releases gave @required no meaning, and may have stored nodes that break it.
func TestANodeStoredWithoutItsRequiredEdgeStaysUsable(t *testing.T) {
	b := newBenchOf(t, strings.Replace(schema, "@card(0..3)", "@card(1..) @required", 1))
	b.link.Required = false
	must(b.write(func(w *bench) error { return w.upsert(w.item, []any{"a", "a", nil}) }))
	b.link.Required = true

	must(b.write(func(w *bench) error { return w.upsert(w.item, []any{"a", "a", int64(1)}) }))
	if _, err := b.write(func(w *bench) error { return w.upsert(w.item, []any{"b", "b", nil}) }); err == nil {
		t.Error("a new node was stored without the edge")
	}
	var damage, bare stage.Violations
	storetest.Must(t, errors.Join(stage.CheckTable(b.ctx, b.head(), b.link, &damage), stage.CheckRequired(b.ctx, b.head(), b.link, &bare)))
	if len(damage.List) > 0 || len(bare.List) != 1 || bare.List[0].ID != "a" {
		t.Errorf("the damage is %v, and the bare nodes are %v", damage.List, bare.List)
	}
}
