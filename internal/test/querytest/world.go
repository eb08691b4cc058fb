// Package querytest makes random schemas, graphs and queries from a seed, and
// answers the queries in the plainest way there is. It shares no code with the
// engine's planner or operators, so that it can judge them.
package querytest

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/index/fts"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// Language is how much of the query language a World uses.
type Language int

const (
	// Everything is the whole language.
	Everything Language = iota
	// Reference is what the Rust implementation's version 0.8.0 has and answers
	// as we do. docs/query-engine.md lists what that leaves out.
	Reference
)

// Row holds a value for each column of an entity. It is never modified.
type Row []any

func (r Row) id() string { return r[catalog.IDColumn].(string) }

// World is a random schema and a graph that changes at random.
type World struct {
	Catalog *catalog.Catalog

	language Language
	rng      *rand.Rand
	rows     map[*catalog.Entity][]Row
	serial   int
	analyzer *fts.Analyzer
	analysed map[analysis][]string
}

// New returns a world with no rows.
func New(seed uint64, language Language) (*World, error) {
	w := &World{language: language, rng: rand.New(rand.NewPCG(seed, 1)), rows: map[*catalog.Entity][]Row{}}
	w.analysed = map[analysis][]string{}
	var err error
	if w.analyzer, err = fts.AnalyzerNamed(""); err != nil {
		return nil, err
	}
	w.Catalog, err = compiler.Schema("random.pg", w.schema())
	return w, err
}

func pick[T any](w *World, among ...T) T { return among[w.rng.IntN(len(among))] }

func (w *World) chance(percent int) bool { return w.rng.IntN(100) < percent }

// novel is chance for what the reference lacks.
func (w *World) novel(percent int) bool { return w.language == Everything && w.chance(percent) }

func (w *World) schema() string {
	var b strings.Builder
	nodes := []string{"Alder", "Birch", "Cedar"}[:2+w.rng.IntN(2)]
	for _, name := range nodes {
		fmt.Fprintf(&b, "node %s {\n", name)
		if w.novel(25) {
			b.WriteString("  key: I32 @key\n")
		} else if w.chance(66) {
			b.WriteString("  key: String @key\n")
		}
		w.properties(&b, 3+w.rng.IntN(3), true)
		if w.language == Reference {
			fmt.Fprintf(&b, "  note: String%s @index\n", pick(w, "", "?"))
		} else {
			fmt.Fprintf(&b, "  note: String%s%s\n", pick(w, "", "?"), pick(w, "", " @index"))
			fmt.Fprintf(&b, "  spot: Vector(3)%s%s @metric(%q)\n", pick(w, "", "?"), pick(w, "", " @index"), pick(w, "cosine", "l2", "dot"))
		}
		b.WriteString("}\n")
	}
	for i, name := range []string{"Feeds", "Guards", "Hides", "Joins"}[:2+w.rng.IntN(3)] {
		from, to := pick(w, nodes...), pick(w, nodes...)
		if i == 0 {
			to = from
		}
		fmt.Fprintf(&b, "edge %s: %s -> %s {\n", name, from, to)
		w.properties(&b, 1+w.rng.IntN(2), w.language == Everything)
		b.WriteString("}\n")
	}
	return b.String()
}

func (w *World) properties(b *strings.Builder, n int, indexes bool) {
	for i := range n {
		t := pick(w, "String", "Bool", "I32", "I32", "I64", "U32", "U64", "F32", "F64", "Date", "DateTime", "enum(ash, elm, fir)", "[I32]", "[String]")
		fmt.Fprintf(b, "  p%d: %s%s", i, t, pick(w, "", "?"))
		if indexes && t[0] != '[' && w.chance(40) {
			b.WriteString(" @index")
		}
		b.WriteString("\n")
	}
}

var words = []string{"moss", "fern", "ferns", "fen", "root", "roots", "bark", "lichen", "the", "Moss"}

func (w *World) sentence(most int) string {
	parts := make([]string, 1+w.rng.IntN(most))
	for i := range parts {
		parts[i] = pick(w, words...)
	}
	return strings.Join(parts, " ")
}

// value draws from few values, so that equal ones are common, and now and then
// from the ends of the type.
func (w *World) value(t catalog.Type) any {
	if t.List {
		items := make([]any, w.rng.IntN(3))
		for i := range items {
			items[i] = w.value(t.Item())
		}
		return items
	}
	small, extreme := w.rng.IntN(5), w.novel(12)
	switch {
	case t.Enum != nil:
		return pick(w, t.Enum...)
	case t.Kind == catalog.String:
		return pick(w, "", "ash", "ashes", "elm", "Elm", "a long way down", "a long way up", "é")
	case t.Kind == catalog.Bool:
		return w.chance(50)
	case t.Kind == catalog.Date:
		return value.Date(small - 1)
	case t.Kind == catalog.DateTime:
		return value.DateTime(1_700_000_000_000 + int64(small))
	case t.Kind == catalog.Vector:
		return []float32{float32(small - 2), float32(w.rng.IntN(3)), float32(w.rng.IntN(4)) / 2}
	case t.Kind == catalog.I32 && extreme:
		return pick[int64](w, -1, math.MinInt32, math.MaxInt32)
	case t.Kind == catalog.I64 && extreme:
		return pick[int64](w, -1, math.MinInt64, math.MaxInt64, 1<<53+1)
	case t.Kind == catalog.U32 && extreme:
		return uint64(math.MaxUint32)
	case t.Kind == catalog.U64 && extreme:
		return pick[uint64](w, math.MaxUint64, 1<<63, 1<<53+1)
	case t.Kind == catalog.I32 || t.Kind == catalog.I64:
		return int64(small)
	case t.Kind.Integer():
		return uint64(small)
	case extreme:
		return pick(w, -1.5, 1<<53, 1<<63, -1<<63, 1<<64)
	}
	return float64(small) / 2
}

// Change is one write to one table. Deleting a node deletes its edges too.
type Change struct {
	Entity  *catalog.Entity
	Upserts []Row
	Deletes []string // IDs
}

// Fill adds rows to each table, and returns the changes in an order in which
// they can be made.
func (w *World) Fill() (changes []Change) {
	for _, e := range w.Catalog.Entities() {
		n := 3 + w.rng.IntN(7)
		if e.IsEdge() {
			n = 3 + w.rng.IntN(20)
		}
		changes = append(changes, w.upsert(e, n, 0))
	}
	return changes
}

// Change inserts, updates or deletes a few rows of one table.
func (w *World) Change() Change {
	e := pick(w, w.Catalog.Entities()...)
	if len(w.rows[e]) < 3 || w.chance(60) {
		return w.upsert(e, 1+w.rng.IntN(3), 50)
	}
	id := pick(w, w.rows[e]...).id()
	w.rows[e] = slices.DeleteFunc(w.rows[e], func(r Row) bool { return r.id() == id })
	for _, edge := range w.Catalog.Incident(e) {
		w.rows[edge] = slices.DeleteFunc(w.rows[edge], func(r Row) bool {
			return edge.From == e && r[catalog.SrcColumn] == id || edge.To == e && r[catalog.DstColumn] == id
		})
	}
	return Change{Entity: e, Deletes: []string{id}}
}

func (w *World) upsert(e *catalog.Entity, n, percentUpdates int) Change {
	change := Change{Entity: e}
	for range n {
		row := w.row(e)
		if len(w.rows[e]) > 0 && w.chance(percentUpdates) {
			i := w.rng.IntN(len(w.rows[e]))
			row[catalog.IDColumn] = w.rows[e][i].id()
			for _, p := range e.KeyProps {
				row[p.Column] = w.rows[e][i][p.Column]
			}
			w.rows[e][i] = row
		} else {
			w.rows[e] = append(w.rows[e], row)
		}
		change.Upserts = append(change.Upserts, row)
	}
	return change
}

func (w *World) row(e *catalog.Entity) Row {
	row := make(Row, len(e.Columns))
	for _, p := range e.Properties {
		switch {
		case p.Type.Nullable && w.chance(25):
		case p.Name == "note":
			row[p.Column] = w.sentence(5)
		default:
			row[p.Column] = w.value(p.Type)
		}
	}
	// IDs do not sort in the order in which rows are written.
	w.serial++
	number := int64(w.serial * 37 % 1009)
	row[catalog.IDColumn] = fmt.Sprint("r", number)
	for _, p := range e.KeyProps {
		if row[p.Column] = row.id(); p.Type.Kind == catalog.I32 {
			row[p.Column] = number
		}
		row[catalog.IDColumn] = column.NodeID(e, row[p.Column])
	}
	// The reference follows no self-loop.
	for e.IsEdge() && (row[catalog.SrcColumn] == nil || w.language == Reference && row[catalog.SrcColumn] == row[catalog.DstColumn]) {
		row[catalog.SrcColumn], row[catalog.DstColumn] = pick(w, w.rows[e.From]...).id(), pick(w, w.rows[e.To]...).id()
	}
	return row
}

// JSONL returns the whole graph as a file to load.
func (w *World) JSONL() (out []byte) {
	for _, e := range w.Catalog.Entities() {
		for _, row := range w.rows[e] {
			if e.IsEdge() {
				out = fmt.Appendf(out, `{"edge":%q,"from":%q,"to":%q,`, e.Name, row[catalog.SrcColumn], row[catalog.DstColumn])
			} else {
				out = fmt.Appendf(out, `{"type":%q,`, e.Name)
			}
			out = fmt.Appendf(out, `"data":{"id":%q`, row.id())
			for _, p := range e.Properties {
				out = value.AppendJSON(fmt.Appendf(out, ",%q:", p.Name), row[p.Column])
			}
			out = append(out, "}}\n"...)
		}
	}
	return out
}
