package fragments_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/fragments"
	"github.com/omnigraph-go/omnigraph/internal/test/arrowgen"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

func changed[R any](d *fragments.Dataset, _ R, err error) *fragments.Dataset { return must(d, err) }

func collect(t *testing.T, rows fragments.Batches) (batches []arrow.RecordBatch) {
	t.Helper()
	for batch, err := range rows {
		storetest.Must(t, err)
		if batches = append(batches, batch); batch.NumRows() == 0 {
			t.Error("a batch is empty")
		}
	}
	return batches
}

// cells spells the rows of a stream.
func cells(t *testing.T, rows fragments.Batches) (all []string) {
	t.Helper()
	for _, batch := range collect(t, rows) {
		for i := range int(batch.NumRows()) {
			var row []string
			for _, column := range batch.Columns() {
				row = append(row, column.ValueStr(i))
			}
			all = append(all, strings.Join(row, " "))
		}
	}
	return all
}

func fromJSON(fields []arrow.Field, json string) arrow.RecordBatch {
	batch, _, err := array.RecordFromJSON(memory.DefaultAllocator, arrow.NewSchema(fields, nil), strings.NewReader(json))
	return must(batch, err)
}

// withNumbers puts a column n before those of a batch.
func withNumbers(batch arrow.RecordBatch, numbers []int64) arrow.RecordBatch {
	b := array.NewInt64Builder(memory.DefaultAllocator)
	b.AppendValues(numbers, nil)
	fields := slices.Insert(batch.Schema().Fields(), 0, arrow.Field{Name: "n", Type: b.Type()})
	return array.NewRecordBatch(arrow.NewSchema(fields, nil), append([]arrow.Array{b.NewArray()}, batch.Columns()...), batch.NumRows())
}

func shuffled(seed uint64, n int) (numbers []int64) {
	for _, number := range rand.New(rand.NewPCG(seed, 0)).Perm(n) {
		numbers = append(numbers, int64(number))
	}
	return numbers
}

func TestFilteredScansOfAnyColumns(t *testing.T) {
	const rows = 900
	for seed := range storetest.Rounds[uint64](12, 200) {
		g, ctx, numbers := arrowgen.New(seed), t.Context(), shuffled(seed, rows)
		all := withNumbers(g.Batch(g.Schema(arrowgen.Options{Minor: 2}), rows), numbers)
		store := objstore.NewMemory()
		d, err := fragments.Create(ctx, store, "", all.Schema(), fragments.Rows(all.NewSlice(0, 500)), nil)
		storetest.Must(t, err)
		if seed%2 == 0 {
			d = must(d.CreateIndex(ctx, "n", fragments.BTreeIndex, nil))
		}
		d = changed(must(d.Append(ctx, fragments.Rows(all.NewSlice(500, rows)))).DeleteWhere(ctx, fragments.SQL("n % 10 = 3")))
		if seed%3 > 0 { // otherwise the rows are read from memory
			d = must(fragments.Open(ctx, store, "", nil))
		}
		for _, c := range []struct{ below, offset, limit int64 }{{0, 0, 0}, {1, 0, 0}, {30, 0, 0}, {450, 0, 0}, {450, 200, 100}, {rows, 470, 5}, {30, 99, 0}} {
			var want []uint64
			for i, n := range numbers {
				if n < c.below && n%10 != 3 {
					want = append(want, uint64(i))
				}
			}
			o := &fragments.ReadOptions{Offset: c.offset, Limit: c.limit}
			if c.below < rows {
				o.Where = fragments.SQL("n < ?", c.below)
			}
			if n := must(d.Count(ctx, o.Where)); n != int64(len(want)) {
				t.Errorf("seed %d, %+v: counted %d of %d", seed, c, n, len(want))
			}
			if want = want[min(int(c.offset), len(want)):]; c.limit > 0 {
				want = want[:c.limit]
			}
			if err := arrowgen.Diff(arrowgen.Pick([]arrow.RecordBatch{all}, want), collect(t, d.Scan(ctx, o))); err != nil {
				t.Errorf("seed %d, %+v: %v", seed, c, err)
			}
		}
	}
}

func TestAFilterReadsLittle(t *testing.T) {
	const rows = 200_000
	ctx, store, r := t.Context(), storetest.Count(objstore.NewMemory(), 0), rand.New(rand.NewPCG(1, 1))
	b := array.NewStringBuilder(memory.DefaultAllocator)
	for range rows {
		b.Append(fmt.Sprintf("%x%x%x", r.Uint64(), r.Uint64(), r.Uint64()))
	}
	all := withNumbers(array.NewRecordBatch(arrow.NewSchema([]arrow.Field{{Name: "text", Type: b.Type()}}, nil), []arrow.Array{b.NewArray()}, rows), shuffled(1, rows))
	d := must(fragments.Create(ctx, store, "", all.Schema(), fragments.Rows(all), nil))
	read := func(where fragments.Expr, want int64) int64 {
		d := must(fragments.Open(ctx, store, "", nil))
		collect(t, d.Scan(ctx, &fragments.ReadOptions{Limit: 1})) // for the footer
		store.Take()
		if n := arrowgen.CountRows(collect(t, d.Scan(ctx, &fragments.ReadOptions{Where: where}))); n != want {
			t.Errorf("got %d rows, want %d", n, want)
		}
		return store.Take().BytesRead
	}
	where := fragments.SQL("(n = 77 OR n BETWEEN 5 AND 6) AND text <> ''")
	whole, scanned := read(fragments.Expr{}, rows), read(fragments.SQL("n IN (77, 5, 6)"), 3)
	must(d.CreateIndex(ctx, "n", fragments.BTreeIndex, nil))
	if indexed := read(where, 3); scanned > whole/5 || indexed > scanned/2 {
		t.Errorf("a whole scan reads %d bytes, a filter %d, and one with a BTREE %d", whole, scanned, indexed)
	}
}

func TestRacingWritersLoseNothing(t *testing.T) {
	const writers, rounds = 4, 6
	ctx, store := t.Context(), objstore.NewMemory()
	fields := []arrow.Field{{Name: "key", Type: arrow.BinaryTypes.String}}
	for w := range writers {
		fields = append(fields, arrow.Field{Name: fmt.Sprint("w", w), Type: arrow.PrimitiveTypes.Int64, Nullable: true})
	}
	first := fromJSON(fields, `[{"key": "counter", "w0": 0}]`)
	must(fragments.Create(ctx, store, "", first.Schema(), fragments.Rows(first), nil))
	var group sync.WaitGroup
	for w := range writers {
		stale := must(fragments.Open(ctx, store, "", nil))
		group.Go(func() {
			for round := range rounds {
				// Each writer gives every key its own column.
				rows := fromJSON([]arrow.Field{fields[0], fields[1+w]}, fmt.Sprintf(`[{"key": "k%d", "w%d": %d}]`, round, w, w))
				_, _, err := stale.MergeInsert(ctx, []string{"key"}, fragments.Rows(rows), nil)
				if err == nil {
					_, _, err = stale.Update(ctx, fragments.SQL("key = 'counter'"), map[string]any{"w0": fragments.SQL("w0 + 1")})
				}
				if err != nil {
					t.Error(err)
				}
			}
		})
	}
	group.Wait()
	want := []string{fmt.Sprint("counter ", writers*rounds, " (null) (null) (null)")}
	for round := range rounds {
		want = append(want, fmt.Sprint("k", round, " 0 1 2 3"))
	}
	if got := slices.Sorted(slices.Values(cells(t, must(fragments.Open(ctx, store, "", nil)).Scan(ctx, nil)))); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestChangesKeepBlobsAndRowIDs(t *testing.T) {
	ctx := t.Context()
	fields := append(stockSchema.Fields(), fragments.BlobField("photo", true))
	large := strings.Repeat("QUJD", 40_000)
	rows := fromJSON(fields, `[{"item": "bolt", "count": 1, "photo": {"data": "`+large+`"}}, {"item": "nut", "count": 2, "photo": {"data": "QQ=="}}]`)
	d := must(fragments.Create(ctx, objstore.NewMemory(), "", rows.Schema(), fragments.Rows(rows), nil))
	d = changed(d.Update(ctx, fragments.SQL("photo IS NOT NULL"), map[string]any{"count": 7}))
	d = changed(d.MergeInsert(ctx, []string{"item"}, stock(`[{"item": "washer", "count": 3}, {"item": "bolt", "count": 8}]`), nil))
	got := must(d.Take(ctx, []uint64{0, 1, 2}, &fragments.ReadOptions{BlobValues: true}))
	if counts := fmt.Sprint(got.Column(1)); counts != "[8 7 3]" || !array.SliceEqual(got.Column(2), 0, 2, rows.Column(2), 0, 2) || got.Column(2).IsValid(2) {
		t.Errorf("the counts are %s, and the photos %.60s", counts, got.Column(2))
	}
}

func TestRefusedChangesLeaveNothing(t *testing.T) {
	d, store := newStock(t)
	ctx, before, all := t.Context(), keys(t, store), fragments.SQL("true")
	third := func(_ *fragments.Dataset, _ any, err error) error { return err }
	merge := func(rows fragments.Batches, o *fragments.MergeOptions) error {
		return third(d.MergeInsert(ctx, []string{"item"}, rows, o))
	}
	nut, names := `[{"item": "nut", "count": 1}]`, fromJSON(stockSchema.Fields()[:1], `[{"item": "pin"}]`)
	index := func(column string, kind fragments.IndexKind, o *fragments.IndexOptions) error {
		_, err := d.CreateIndex(ctx, column, kind, o)
		return err
	}
	for want, err := range map[string]error{
		`for all of them it is "true"`:     third(d.DeleteWhere(ctx, fragments.Expr{})),
		"division by zero":                 third(d.DeleteWhere(ctx, fragments.SQL("1 / (count - 12) = 0"))),
		`has no column "size"`:             third(d.Update(ctx, all, map[string]any{"size": 1})),
		"not nullable, and the value is":   third(d.Update(ctx, all, map[string]any{"count": nil})),
		"int64, and the value is a string": third(d.Update(ctx, all, map[string]any{"count": "count + 1"})),
		"row 1 (item = nut) and row 2":     merge(stock(`[{"item": "nut", "count": 1}, {"item": "nut", "count": 2}]`), nil),
		"(item = nut) is there already":    merge(stock(nut), &fragments.MergeOptions{Matched: fragments.MergeFail}),
		`Unmatched is "delete"`:            merge(stock(nut), &fragments.MergeOptions{Unmatched: fragments.MergeDelete}),
		"MissingIf has no use":             merge(stock(nut), &fragments.MergeOptions{MissingIf: all}),
		"there are source, target":         merge(stock(nut), &fragments.MergeOptions{MatchedIf: fragments.SQL("count > 1")}),
		`lack column "count"`:              merge(fragments.Rows(names), nil),
		"the columns of the first":         merge(fragments.Rows(fromJSON(stockSchema.Fields(), nut), names), nil),
		`lack the key column "item"`:       merge(fragments.Rows(fromJSON(stockSchema.Fields()[1:], `[{"count": 1}]`)), nil),
		"a text index or search needs":     index("count", fragments.TextIndex, nil),
		"only a vector index has a metric": index("item", fragments.TextIndex, &fragments.IndexOptions{Metric: "l2"}),
		`there is no kind of index "hash"`: index("item", "hash", nil),
		"the source stopped after its rows": merge(func(yield func(arrow.RecordBatch, error) bool) {
			_ = yield(names, nil) && yield(nil, errors.New("the source stopped after its rows"))
		}, &fragments.MergeOptions{Missing: fragments.MergeDelete}),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	same := changed(changed(d.DeleteWhere(ctx, fragments.SQL("count < 0"))).MergeInsert(ctx, []string{"item"}, stock(nut), &fragments.MergeOptions{Matched: fragments.MergeSkip}))
	if after := keys(t, store); !slices.Equal(before, after) || same.Version() != 1 {
		t.Errorf("version %d has the files %v, and had %v", same.Version(), after, before)
	}
}

func TestChangesToJSONColumns(t *testing.T) {
	ctx := t.Context()
	for extension, typ := range map[string]arrow.DataType{"arrow.json": arrow.BinaryTypes.String, "lance.json": arrow.BinaryTypes.LargeBinary} {
		field := func(name string) arrow.Field {
			return arrow.Field{Name: name, Type: typ, Nullable: true, Metadata: arrow.NewMetadata([]string{"ARROW:extension:name"}, []string{extension})}
		}
		store, rows := objstore.NewMemory(), fromJSON(append(stockSchema.Fields(), field("a"), field("b")), `[{"item": "nut", "count": 1}]`)
		d := must(fragments.Create(ctx, store, "", rows.Schema(), fragments.Rows(rows), nil))
		d = changed(d.Update(ctx, fragments.SQL("a IS NULL"), map[string]any{"a": `{"x": 1}`}))
		d = changed(d.Update(ctx, fragments.SQL("a IS NOT NULL"), map[string]any{"b": "[true]"}))
		d = changed(d.MergeInsert(ctx, []string{"item"}, d.Scan(ctx, &fragments.ReadOptions{Columns: []string{"item", "a"}}), nil))
		_, _, updateErr := d.Update(ctx, fragments.SQL("true"), map[string]any{"b": "{"})
		_, indexErr := d.CreateIndex(ctx, "a", fragments.BTreeIndex, nil)
		got := cells(t, must(fragments.Open(ctx, store, "", &fragments.OpenOptions{JSONText: true})).Scan(ctx, nil))
		if !slices.Equal(got, []string{`nut 1 {"x":1} [true]`}) || updateErr == nil || indexErr == nil {
			t.Errorf("%s: the rows are %q, bad JSON gives %v, and an index %v", extension, got, updateErr, indexErr)
		}
	}
}
