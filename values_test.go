package omnigraph_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph"
)

const diary = `
node Day { number: I32 @key }
node Note @description("A line") {
  text: String @index  mood: enum(glad, sad) @default("glad")  word_count: U64?  weight: F64?
  at: DateTime?  tags: [String]?  v: Vector(2)?  scan: Blob?
  @range(weight, 0..)
}
edge On: Note -> Day @card(0..1) { rank: I32? }
`

type Stamped struct {
	ID string
	At *time.Time
}

type note struct {
	*Stamped
	Body      string `omnigraph:"text"`
	Mood      string `omnigraph:",omitempty"`
	WordCount *uint64
	Tags      []string
	V         []float32
	Draft     bool `omnigraph:"-"`
}

var allNotes = statements("match { $n: Note } return { $n.@id, $n.at, $n.text, $n.mood, $n.word_count, $n.tags, $n.v } order { $n.text }")

func TestStructsAndMapsGoInAndComeBack(t *testing.T) {
	ctx, g := t.Context(), inMemory(t, diary)
	noon := time.Date(2030, 1, 31, 12, 0, 0, 5e6, time.UTC)
	notes := []note{
		{Stamped: &Stamped{At: new(noon.Add(time.Microsecond))}, Body: "a", WordCount: new(uint64(1 << 63)), Tags: []string{"x"}, V: []float32{1, 2}},
		{Stamped: &Stamped{ID: "mine"}, Body: "b", Mood: "sad", Tags: []string{}},
		{Body: "c"},
	}
	sources := []omnigraph.Source{
		omnigraph.FromSlice("Note", notes),
		omnigraph.FromSlice("Day", []map[string]int{{"number": 7}}),
		omnigraph.FromSlice("On", []map[string]any{{"from": "mine", "to": 7}}),
	}
	opts := &omnigraph.LoadOptions{ReturnIDs: true, WriteOptions: omnigraph.WriteOptions{IdempotencyKey: "k"}}
	done, again := check(g.Load(ctx, sources, opts)), check(g.Load(ctx, sources, opts))
	if !again.Replayed || !reflect.DeepEqual(again.IDs, done.IDs) || len(done.Warnings) != 1 || !strings.Contains(done.Warnings[0], "Note.at") {
		t.Errorf("the load gave %+v, and its repeat %+v", done, again)
	}
	ids := done.IDs["node:Note"]
	notes[0].Stamped, notes[2].Stamped = &Stamped{ids[0], &noon}, &Stamped{ID: ids[2]}
	notes[0].Mood, notes[2].Mood = "glad", "glad"
	if got := collect[note](g.Query(ctx, omnigraph.At{}, allNotes, nil)); !reflect.DeepEqual(got, notes) {
		t.Errorf("got %+v, want %+v", got, notes)
	}
	same(t, collect[*note](g.Query(ctx, omnigraph.At{}, allNotes, nil))[1].ID, "mine")
	same(t, collect[map[string]any](g.Query(ctx, omnigraph.At{}, allNotes, nil))[1]["n.mood"], any("sad"))
	_, err := g.Load(ctx, sources, opts)
	wantError(t, err, omnigraph.ErrPrecondition, "different request")

	check(g.Load(ctx, []omnigraph.Source{omnigraph.FromSlice("Note", []map[string]any{{"id": "mine", "tags": nil}})}, &omnigraph.LoadOptions{Mode: omnigraph.Patch}))
	same(t, printed(g.Query(ctx, omnigraph.At{}, statements("match { $n: Note  $n on $d } return { $n.text, $n.mood, $n.tags, $d.number }"), nil)), "[[b sad <nil> 7]]")
}

func TestGoValuesThatDoNotFitAreRefused(t *testing.T) {
	g := inMemory(t, diary)
	for words, source := range map[string]omnigraph.Source{
		"line 2: Day.number: 4294967296 is out of range": omnigraph.FromSlice("Day", []map[string]any{{"number": 1}, {"number": int64(1) << 32}}),
		"Note.text: a value is required":                 omnigraph.FromSlice("Note", []map[string]any{{"weight": 1}}),
		"outside @range":                                 omnigraph.FromSlice("Note", []map[string]any{{"text": "", "weight": -1}}),
		"tag the field Numbr":                            omnigraph.FromSlice("Day", []struct{ Numbr int }{{1}}),
		"did you mean Day":                               omnigraph.FromSlice("Dya", []struct{ Number int }{{1}}),
		"name no type":                                   omnigraph.FromSlice("", []struct{ Number int }{{1}}),
		"the row is nil":                                 omnigraph.FromSlice("Note", []*note{nil}),
		"not a int":                                      omnigraph.FromSlice("Day", []int{1}),
	} {
		_, err := g.Load(t.Context(), []omnigraph.Source{source}, nil)
		wantError(t, err, omnigraph.ErrInvalid, words)
	}
	broken := omnigraph.FromSeq("Day", func(yield func(map[string]int, error) bool) {
		_ = yield(map[string]int{"number": 1}, nil) && yield(nil, io.ErrClosedPipe)
	})
	if _, err := g.Load(t.Context(), []omnigraph.Source{broken}, nil); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("got %v", err)
	}
	same(t, headVersion(t, g), 1)
}

func TestArrowBatchesOfOtherTypesLoadExactly(t *testing.T) {
	ctx, g := t.Context(), inMemory(t, diary)
	batch, _, err := array.RecordFromJSON(memory.DefaultAllocator, arrow.NewSchema([]arrow.Field{
		{Name: "text", Type: arrow.BinaryTypes.LargeString},
		{Name: "mood", Type: &arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Int8, ValueType: arrow.BinaryTypes.String}, Nullable: true},
		{Name: "Word Count", Type: arrow.PrimitiveTypes.Int16, Nullable: true},
		{Name: "at", Type: arrow.FixedWidthTypes.Timestamp_us, Nullable: true},
		{Name: "v", Type: arrow.ListOf(arrow.PrimitiveTypes.Float64), Nullable: true},
	}, nil), strings.NewReader(`[{"text":"skipped"},{"text":"a","mood":"sad","Word Count":3,"at":"2030-01-31T12:00:00.005Z","v":[0.5,2]},{"text":"b"}]`))
	check(g.Load(ctx, []omnigraph.Source{omnigraph.FromSlice("Note", []arrow.RecordBatch{check(batch, err).NewSlice(1, 3)})}, nil))
	read := statements("match { $n: Note } return { $n.text, $n.mood, $n.word_count, $n.at, $n.v } order { $n.text }")
	const want = "[[a sad 3 2030-01-31 12:00:00.005 +0000 UTC [0.5 2]] [b glad <nil> <nil> <nil>]]"
	same(t, printed(g.Query(ctx, omnigraph.At{}, read, nil)), want)

	copied := inMemory(t, diary)
	check(copied.Load(ctx, []omnigraph.Source{omnigraph.FromSeq("Note", check(g.Query(ctx, omnigraph.At{}, allNotes, nil)).Batches())}, nil))
	same(t, printed(copied.Query(ctx, omnigraph.At{}, allNotes, nil)), printed(g.Query(ctx, omnigraph.At{}, allNotes, nil)))
}

func TestAnEntitySurvivesJSON(t *testing.T) {
	ctx, g := t.Context(), inMemory(t, diary)
	check(g.Load(ctx, []omnigraph.Source{{Reader: strings.NewReader(`
{"type":"Note","data":{"id":"n","text":"a<b","word_count":18446744073709551615,"weight":2,"at":5,"tags":["x",null],"v":[0.1,2],"scan":"base64:AQI="}}
{"type":"Day","data":{"number":7}}
{"edge":"On","from":"n","to":"7","data":{"id":"e","rank":3}}`)}}, nil))
	entities := func(g *omnigraph.Graph) []omnigraph.Entity {
		s := check(g.Snapshot(ctx, omnigraph.At{}))
		return []omnigraph.Entity{*check(s.Entity(ctx, "Note", "n")), *check(s.Entity(ctx, "Day", "7")), *check(s.Entity(ctx, "On", "e"))}
	}
	var back []omnigraph.Entity
	for _, e := range entities(g) {
		text := check(json.Marshal(e))
		var decoded omnigraph.Entity
		same(t, json.Unmarshal(text, &decoded), nil)
		same(t, string(check(json.Marshal(&decoded))), string(text))
		back = append(back, decoded)
	}
	p := back[0].Properties()
	same(t, fmt.Sprintf("%#v %#v %#v %s>%s", p["text"], p["word_count"], reflect.TypeOf(p["weight"]).Name(), back[2].From, back[2].To), `"a<b" 0xffffffffffffffff "float64" n>7`)
	copied := inMemory(t, diary)
	check(copied.Load(ctx, []omnigraph.Source{omnigraph.FromSlice("", back)}, nil))
	for i, e := range entities(copied) {
		if want := entities(g)[i]; !reflect.DeepEqual(e.Properties(), want.Properties()) {
			t.Errorf("got %v, want %v", e.Properties(), want.Properties())
		}
	}
}

func TestTheSchemaAsValues(t *testing.T) {
	types := check(check(inMemory(t, diary).Snapshot(t.Context(), omnigraph.At{})).Types(t.Context()))
	if !reflect.DeepEqual(types, check(omnigraph.ParseSchema(diary))) {
		t.Error("the text and the graph give different values")
	}
	day, note, on := types[0], types[1], types[2]
	mood, weight := note.Properties[1], note.Properties[6]
	same(t, fmt.Sprintln(day.Key, note.Indexes, note.Annotations[0].Value, on.IsEdge(), on.From, on.To, on.MinEdges, on.MaxEdges), "[number] [[text]] A line true Note Day 0 1\n")
	same(t, fmt.Sprintln(mood.Name, mood.Kind, mood.Enum, mood.Default, weight.Type, weight.Optional, weight.Ranges), "mood String [glad sad] glad F64? true [[0 <nil>]]\n")
}

func TestReturnedRowsAndObjectsScan(t *testing.T) {
	ctx, g := t.Context(), inMemory(t, ledger)
	type account struct {
		Name    string
		Balance int
	}
	done := check(g.Mutate(ctx, statements(`insert Account { name: "a" } as $a return { properties($a) as account }`), nil))
	same(t, collect[account](done.Rows(), nil)[0], account{"a", 0})
	same(t, *collect[struct{ Account *account }](done.Rows(), nil)[0].Account, account{"a", 0})
	same(t, collect[map[string]any](done.Rows(), nil)[0]["name"], any("a"))
	same(t, check(g.Mutate(ctx, openAccount("b", 1), nil)).Rows(), nil)
}

func TestATransactionKeepsNoSliceOfTheCallers(t *testing.T) {
	ctx, g, v := t.Context(), inMemory(t, diary), []float32{0, 0}
	check(g.Update(ctx, nil, func(tx *omnigraph.Tx) error {
		for _, text := range []string{"a", "b"} {
			v[0]++
			check(tx.Mutate(ctx, omnigraph.Query{Source: `query q($t: String, $v: Vector(2)) { insert Note { text: $t, v: $v } }`, Params: map[string]any{"t": text, "v": v}}))
		}
		return nil
	}))
	same(t, printed(g.Query(ctx, omnigraph.At{}, statements("match { $n: Note } return { $n.v } order { $n.text }"), nil)), "[[[1 0]] [[2 0]]]")
}
