// Package querytest makes random schemas, graphs and queries from a seed, and
// answers the queries in the plainest way there is.
//
// It judges the compiler as well as the engine, so it shares no code with either.
// A query is drawn as a tree of this package's own (draw_*.go), which is printed
// as text for the product and evaluated by brute force for the answer. Values,
// their order and all functions are written anew from the manual. Only the text
// analyzer (which websearch does without) and the vector distances are borrowed, and only adapter.go knows the
// product's Go values.
package querytest

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/index/fts"
)

// Language is how much of the query language a World uses.
type Language int

const (
	// Reference is what the Rust implementation's version 0.8.0 has and answers
	// as we do. docs/query-engine.md lists what that leaves out.
	Reference Language = iota
	// Basic is one match with conditions on stored values, and its return. Such
	// queries make the most use of indexes.
	Basic
	// Everything is the whole language of reads.
	Everything
)

// table is a node type or an edge type, with its rows.
type table struct {
	name       string
	properties []field // in the order of their names
	key        string  // the property that gives the ID, if any
	metric     string  // of the property spot
	from, to   *table  // of an edge type
	rows       []*row
	serial     int
}

// row is a node or an edge.
type row struct {
	table    *table
	id       string
	src, dst *row
	cells    map[string]any
}

// World is a random schema and a graph that changes at random.
type World struct {
	Schema string // the text of a .pg file

	language     Language
	rng          *rand.Rand
	nodes, edges []*table
	graded       []*table // the node types that implement the interface Graded
	extremes     int      // the percentage of numbers that lie at the ends of their type
	analyzer     *fts.Analyzer
	analysed     map[analysis][]string
}

// New returns a world with no rows.
func New(seed uint64, language Language) (*World, error) {
	w := &World{language: language, rng: rand.New(rand.NewPCG(seed, 1)), analysed: map[analysis][]string{}}
	// Arithmetic on extremes overflows, so some worlds do without them.
	w.extremes = []int{Reference: 0, Basic: 12, Everything: pick(w, 0, 0, 3, 12)}[language]
	w.drawSchema()
	var err error
	w.analyzer, err = fts.AnalyzerNamed("")
	return w, err
}

func pick[T any](w *World, among ...T) T { return among[w.rng.IntN(len(among))] }

func (w *World) chance(percent int) bool { return w.rng.IntN(100) < percent }

// novel is chance for what the reference lacks.
func (w *World) novel(percent int) bool { return w.language >= Basic && w.chance(percent) }

// rich is chance for what only the whole language has.
func (w *World) rich(percent int) bool { return w.language == Everything && w.chance(percent) }

func (w *World) drawSchema() {
	var b strings.Builder
	declare := func(t *table, name string, of typ, annotations string) {
		t.properties = append(t.properties, field{name, of})
		fmt.Fprintf(&b, "  %s: %s%s\n", name, of, annotations)
	}
	some := func(t *table, n int, indexes bool) {
		for _, f := range w.drawProperties()[:n] {
			index := ""
			if f.t.nullable = w.chance(50); indexes && f.t.single() && w.chance(40) {
				index = " @index"
			}
			declare(t, f.name, f.t, index)
		}
	}
	if w.language == Everything {
		b.WriteString("interface Graded { grade: I32? }\n")
	}
	for i, name := range []string{"Alder", "Birch", "Cedar"}[:2+w.rng.IntN(2)] {
		t := &table{name: name, metric: pick(w, "cosine", "l2", "dot")}
		w.nodes = append(w.nodes, t)
		if w.language == Everything && (i == 0 || w.chance(75)) {
			w.graded, name = append(w.graded, t), name+" implements Graded"
			t.properties = append(t.properties, field{"grade", typ{kind: kI32, nullable: true}})
		}
		fmt.Fprintf(&b, "node %s {\n", name)
		if w.novel(25) {
			t.key = "num"
			declare(t, t.key, typ{kind: kI32}, " @key")
		} else if w.chance(66) {
			t.key = "key"
			declare(t, t.key, typ{kind: kString}, " @key")
		}
		some(t, 3+w.rng.IntN(4), true)
		if note := (typ{kind: kString, nullable: w.chance(50)}); w.language == Reference {
			declare(t, "note", note, " @index")
		} else {
			declare(t, "note", note, pick(w, "", " @index"))
			declare(t, "spot", typ{kind: kVector, nullable: w.chance(50)}, fmt.Sprintf("%s @metric(%q)", pick(w, "", " @index"), t.metric))
		}
		b.WriteString("}\n")
	}
	for i, name := range []string{"Feeds", "Guards", "Hides", "Joins"}[:2+w.rng.IntN(3)] {
		t := &table{name: name, from: pick(w, w.nodes...), to: pick(w, w.nodes...)}
		if i == 0 {
			t.to = t.from
		}
		w.edges = append(w.edges, t)
		fmt.Fprintf(&b, "edge %s: %s -> %s {\n", name, t.from.name, t.to.name)
		some(t, 1+w.rng.IntN(2), w.language >= Basic)
		if w.language >= Basic {
			t.metric = pick(w, "cosine", "l2", "dot")
			declare(t, "note", typ{kind: kString, nullable: w.chance(50)}, pick(w, "", " @index"))
			declare(t, "spot", typ{kind: kVector, nullable: w.chance(50)}, fmt.Sprintf(" @metric(%q)", t.metric))
		}
		if w.language == Everything {
			declare(t, "toll", typ{kind: pick(w, kI32, kU32, kF64)}, "")
		}
		b.WriteString("}\n")
	}
	for _, t := range w.tables() {
		slices.SortFunc(t.properties, func(a, b field) int { return strings.Compare(a.name, b.name) })
	}
	w.Schema = b.String()
}

// drawProperties returns properties in a random order. One name holds like values
// in every table, so that a variable of several types can read it.
func (w *World) drawProperties() []field {
	all := []field{
		{"n", typ{kind: kI32}},
		{"big", typ{kind: pick(w, kI32, kI64, kU32, kU64)}},
		{"count", typ{kind: pick(w, kI64, kU32, kU64)}},
		{"m", typ{kind: pick(w, kI32, kF32, kF64)}},
		{"f", typ{kind: pick(w, kF32, kF64)}},
		{"s", typ{kind: kString}},
		{"ok", typ{kind: kBool}},
		{"day", typ{kind: kDate}},
		{"at", typ{kind: kDateTime}},
		{"wood", typ{kind: kString, enum: true}},
		{"sizes", listOf(typ{kind: kI32})},
		{"tags", listOf(typ{kind: kString})},
	}
	w.rng.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
	return all
}

func (w *World) tables() []*table { return slices.Concat(w.nodes, w.edges) }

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
func (w *World) value(t typ) any {
	small, extreme := int64(w.rng.IntN(5)), w.chance(w.extremes)
	switch {
	case t.nullable && w.chance(25):
		return nil
	case t.list():
		return each(make([]any, w.rng.IntN(4)), func(any) any { return w.value(*t.item) })
	case t.kind == kObject:
		o := object{}
		for _, f := range t.fields {
			o[f.name] = w.value(f.t)
		}
		return o
	case t.enum:
		return pick(w, "ash", "elm", "fir")
	case t.text() && w.rich(15):
		return pick(w, " ash ", "3", "Été à l'an", "a,b,,c")
	case t.text():
		return pick(w, "", "ash", "ashes", "elm", "Elm", "a long way down", "a long way up", "é")
	case t.boolean():
		return w.chance(50)
	case t.kind == kDate && w.rich(50):
		return pick[day](w, 19753, 19782, 19813, 20147, -307) // the ends of months, one a leap day
	case t.kind == kDate:
		return day(small - 1)
	case t.kind == kDateTime && w.rich(50):
		return pick[instant](w, -1, 0, 19753*86_400_000+45_296_789, 19782*86_400_000, 20089*86_400_000-1)
	case t.kind == kDateTime:
		return instant(1_700_000_000_000 + small)
	case t.kind == kVector:
		return []float32{float32(small - 2), float32(w.rng.IntN(3)), float32(w.rng.IntN(4)) / 2}
	case t.kind == kI32 && extreme:
		return pick[int64](w, -1, math.MinInt32, math.MaxInt32)
	case t.kind == kI64 && extreme:
		return pick[int64](w, -1, math.MinInt64, math.MaxInt64, 1<<53+1)
	case t.kind == kU32 && extreme:
		return int64(math.MaxUint32)
	case t.kind == kU64 && extreme:
		return pick[any](w, uint64(math.MaxUint64), uint64(1<<63), int64(1<<53+1))
	case (t.kind == kI32 || t.kind == kI64) && w.rich(15):
		return pick[int64](w, -1, -3, -15, 25)
	case t.integer():
		return small
	case extreme:
		return pick(w, -1.5, 1<<53, 1<<63, -1<<63, 1<<64)
	case w.rich(15):
		return pick(w, -0.5, -2.5, 2.5, 0.125)
	}
	return float64(small) / 2
}

// Change is one write to one table. Deleting a node deletes its edges too.
type Change struct {
	Table   string           // "node:Name" or "edge:Name"
	Upserts []map[string]any // by column, with dates as text
	Deletes []string         // IDs
}

func (t *table) change() Change {
	if t.from != nil {
		return Change{Table: "edge:" + t.name}
	}
	return Change{Table: "node:" + t.name}
}

// Fill adds rows to each table, and returns the changes in an order in which
// they can be made.
func (w *World) Fill() (changes []Change) {
	for _, t := range w.tables() {
		n := 3 + w.rng.IntN(7)
		if t.from != nil {
			n = 3 + w.rng.IntN(20)
		}
		changes = append(changes, w.upsert(t, n, 0))
	}
	return changes
}

// Change inserts, updates or deletes a few rows of one table.
func (w *World) Change() Change {
	t := pick(w, w.tables()...)
	if len(t.rows) < 3 || w.chance(60) {
		return w.upsert(t, 1+w.rng.IntN(3), 50)
	}
	gone := pick(w, t.rows...)
	for _, other := range w.tables() {
		other.rows = where(other.rows, func(r *row) bool { return r != gone && r.src != gone && r.dst != gone })
	}
	change := t.change()
	change.Deletes = []string{gone.id}
	return change
}

func (w *World) upsert(t *table, n, percentUpdates int) Change {
	change := t.change()
	for range n {
		var r *row
		if len(t.rows) > 0 && w.chance(percentUpdates) {
			r = pick(w, t.rows...)
		} else {
			r = t.add()
		}
		w.redraw(r)
		columns := r.data()
		if t.from != nil {
			columns["src"], columns["dst"] = r.src.id, r.dst.id
		}
		change.Upserts = append(change.Upserts, columns)
	}
	return change
}

// add makes a row. IDs do not sort in the order in which rows are written, and
// different tables share them.
func (t *table) add() *row {
	t.serial++
	number := int64(t.serial * 37 % 101)
	r := &row{table: t, id: fmt.Sprint("r", number), cells: map[string]any{}}
	switch t.key {
	case "num":
		r.id, r.cells[t.key] = fmt.Sprint(number), number
	case "key":
		r.cells[t.key] = r.id
	}
	t.rows = append(t.rows, r)
	return r
}

// redraw gives a row new values, but for its key, and an edge new ends.
func (w *World) redraw(r *row) {
	t := r.table
	for _, p := range t.properties {
		if p.name == t.key {
			continue
		}
		x := w.value(p.t)
		switch {
		case x == nil:
		case p.name == "note":
			x = w.sentence(5)
		case p.name == "toll":
			x = widen(pick[int64](w, 0, 0, 1, 1, 2, 5), p.t)
		case p.t.kind == kF32 && w.novel(10):
			x = float64(float32(0.1))
		}
		r.cells[p.name] = x
	}
	for again := t.from != nil; again; {
		r.src, r.dst = pick(w, t.from.rows...), pick(w, t.to.rows...)
		again = w.language == Reference && r.src == r.dst // the reference follows no self-loop
	}
}

func (r *row) data() map[string]any {
	data := plain(object(r.cells)).(map[string]any)
	data["id"] = r.id
	return data
}

// JSONL returns the whole graph as a file to load.
func (w *World) JSONL() (out []byte) {
	for _, t := range w.tables() {
		for _, r := range t.rows {
			line := map[string]any{"type": t.name, "data": r.data()}
			if t.from != nil {
				line = map[string]any{"edge": t.name, "from": r.src.id, "to": r.dst.id, "data": r.data()}
			}
			text, _ := json.Marshal(line) // plain values always encode
			out = append(append(out, text...), '\n')
		}
	}
	return out
}
