package fragments_test

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/fragments"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

var noteFields = []arrow.Field{
	{Name: "n", Type: arrow.PrimitiveTypes.Int64},
	{Name: "text", Type: arrow.BinaryTypes.LargeString, Nullable: true},
	{Name: "place", Type: arrow.FixedSizeListOf(2, arrow.PrimitiveTypes.Float64), Nullable: true},
}

type note struct {
	text string
	x    int
}

func noteRows(notes map[int]note) fragments.Batches {
	var rows []string
	for _, n := range slices.Sorted(maps.Keys(notes)) {
		rows = append(rows, fmt.Sprintf(`{"n": %d, "text": %q, "place": [%d, 0]}`, n, notes[n].text, notes[n].x))
	}
	return fragments.Rows(fromJSON(noteFields, "["+strings.Join(rows, ",")+"]"))
}

func search(t *testing.T, d *fragments.Dataset, q fragments.Query, o fragments.ReadOptions) []string {
	t.Helper()
	o.Columns = []string{"n"}
	batch, err := d.Search(t.Context(), q, &o)
	storetest.Must(t, err)
	if batch.NumRows() == 0 {
		return nil
	}
	return cells(t, fragments.Rows(batch))
}

// Through a random history, indexes must give what a model does, and the scores of a dataset that has none.
func TestIndexesNeverChangeAnAnswer(t *testing.T) {
	for seed := range storetest.Rounds[uint64](6, 100) {
		ctx, r, model := t.Context(), rand.New(rand.NewPCG(seed, 0)), map[int]note{}
		d := must(fragments.Create(ctx, objstore.NewMemory(), "", arrow.NewSchema(noteFields, nil), nil, nil))
		for column, kind := range map[string]fragments.IndexKind{"n": fragments.BTreeIndex, "text": fragments.TextIndex, "place": fragments.VectorIndex} {
			d = must(d.CreateIndex(ctx, column, kind, nil))
		}
		for step := range 25 {
			switch lo := r.IntN(60); r.IntN(7) {
			case 0:
				d = changed(d.DeleteWhere(ctx, fragments.SQL("n BETWEEN ? AND ?", lo, lo+20)))
				maps.DeleteFunc(model, func(n int, _ note) bool { return lo <= n && n <= lo+20 })
			case 1:
				covered := d.ListIndexes()[2].Covered
				if d = must(d.Compact(ctx, nil)); d.ListIndexes()[2].Covered != covered {
					t.Fatalf("seed %d, step %d: %d rows were covered before a compaction, and now there is %+v", seed, step, covered, d.ListIndexes())
				}
			case 2, 3:
				d = must(d.UpdateIndexes(ctx))
				if list := d.ListIndexes(); len(list) != 3 || slices.ContainsFunc(list, func(s fragments.IndexStatus) bool { return s.Covered != d.NumRows() }) {
					t.Fatalf("seed %d, step %d: with %d rows there are %+v", seed, step, d.NumRows(), list)
				}
			default:
				notes := map[int]note{}
				for range 1 + r.IntN(20) {
					notes[lo+r.IntN(20)] = note{fmt.Sprint("w", r.IntN(4), " w", r.IntN(9)), r.IntN(1000)}
				}
				d = changed(d.MergeInsert(ctx, []string{"n"}, noteRows(notes), nil))
				maps.Copy(model, notes)
			}
			o := fragments.ReadOptions{Where: fragments.SQL("n >= 10"), Limit: 1000}
			var near []string
			for n, note := range model {
				if n >= 10 {
					near = append(near, fmt.Sprint(n, " ", note.x*note.x))
				}
			}
			bare := must(fragments.Create(ctx, objstore.NewMemory(), "", d.Schema(), noteRows(model), nil))
			for i, q := range []fragments.Query{{Vector: []float32{0, 0}}, {Text: "w1 w5"}, {Text: "w2", Vector: []float32{500, 0}}} {
				got, want := search(t, d, q, o), search(t, bare, q, o)
				if i == 0 {
					want = near
				}
				if slices.Sort(got); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
					t.Fatalf("seed %d, step %d, %+v: got %q, want %q", seed, step, q, got, want)
				}
			}
		}
	}
}

func TestSearchRanksAndPages(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	notes := map[int]note{1: {"red bolts", 9}, 2: {"bolt", 5}, 3: {"nut", 1}, 4: {"blue nut", 2}}
	d := must(fragments.Create(ctx, store, "", arrow.NewSchema(noteFields, nil), noteRows(notes), nil))
	order := func(q fragments.Query, o fragments.ReadOptions) (numbers string) {
		for _, row := range search(t, d, q, o) {
			numbers += row[:1]
		}
		return numbers
	}
	expect := func(want string, q fragments.Query, o fragments.ReadOptions) {
		t.Helper()
		if got := order(q, o); got != want {
			t.Errorf("%+v: got %s, want %s", q, got, want)
		}
	}
	origin := []float32{0, 0}
	expect("21", fragments.Query{Text: "bolt"}, fragments.ReadOptions{})
	expect("42", fragments.Query{Vector: origin}, fragments.ReadOptions{Offset: 1, Limit: 2})
	expect("2134", fragments.Query{Text: "bolt", Vector: origin}, fragments.ReadOptions{})
	expect("", fragments.Query{Text: "bolt"}, fragments.ReadOptions{Where: fragments.SQL("false")})

	d = must(d.CreateIndex(ctx, "text", fragments.TextIndex, nil))
	d = must(d.CreateIndex(ctx, "text", fragments.TextIndex, &fragments.IndexOptions{Analyzer: "standard"}))
	d = must(d.CreateIndex(ctx, "place", fragments.VectorIndex, &fragments.IndexOptions{Metric: "dot"}))
	expect("2", fragments.Query{Text: "bolt"}, fragments.ReadOptions{})
	expect("1243", fragments.Query{Vector: []float32{1, 0}}, fragments.ReadOptions{})
	expect("3421", fragments.Query{Vector: []float32{1, 0}, Metric: "l2"}, fragments.ReadOptions{})

	// A lost segment is an error, until the indexes are updated.
	for _, key := range keys(t, store) {
		if strings.HasPrefix(key, "_indices/") {
			storetest.Must(t, store.Delete(ctx, key))
		}
	}
	d = must(fragments.Open(ctx, store, "", nil))
	if _, err := d.Search(ctx, fragments.Query{Text: "bolt"}, nil); !errors.Is(err, fragments.ErrNotExist) {
		t.Errorf("searching a lost segment: %v", err)
	}
	d = must(d.UpdateIndexes(ctx))
	expect("2", fragments.Query{Text: "bolt"}, fragments.ReadOptions{})

	d = must(d.DropIndex(ctx, "text_text_idx"))
	expect("21", fragments.Query{Text: "bolt"}, fragments.ReadOptions{})
	_, err := d.DropIndex(ctx, "text_text_idx")
	if !errors.Is(err, fragments.ErrNotExist) || !strings.Contains(err.Error(), "it has place_vector_idx") {
		t.Errorf("dropping an index again: %v", err)
	}
	if _, err := d.Search(ctx, fragments.Query{Vector: []float32{1}}, nil); !strings.Contains(cmp.Or(err, errors.New("")).Error(), "vectors of 2 numbers") {
		t.Errorf("a short vector: %v", err)
	}
}
