package fragments_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/extensions"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/fragments"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// columnsFixture is a dataset of stock in a store of its own.
type columnsFixture struct {
	*testing.T
	store objstore.Store
}

func (f columnsFixture) made(d *fragments.Dataset, err error) *fragments.Dataset {
	f.Helper()
	storetest.Must(f, err)
	return d
}

func stockInFormat(t *testing.T, format string) (columnsFixture, *fragments.Dataset) {
	f := columnsFixture{t, objstore.NewMemory()}
	rows := stock(`[{"item": "1", "count": 40}, {"item": "nut", "count": 300}, {"item": "[3]", "count": 7}]`)
	return f, f.made(fragments.Create(t.Context(), f.store, "", stockSchema, rows, &fragments.CreateOptions{Format: format}))
}

// holds checks some columns of the newest version, as a new reader sees them.
func (f columnsFixture) holds(want string, columns ...string) {
	f.Helper()
	var rows []string
	d := f.made(fragments.Open(f.Context(), f.store, "", nil))
	for batch, err := range d.Scan(f.Context(), &fragments.ReadOptions{Columns: columns}) {
		storetest.Must(f, err)
		for i := range int(batch.NumRows()) {
			var cells []string
			for _, column := range batch.Columns() {
				cells = append(cells, column.ValueStr(i))
			}
			rows = append(rows, strings.Join(cells, "="))
		}
	}
	if got := strings.Join(rows, " "); got != want {
		f.Fatalf("got %s, want %s", got, want)
	}
}

func (f columnsFixture) refuses(err error, why string) {
	f.Helper()
	if err == nil || !strings.Contains(err.Error(), why) {
		f.Fatalf("got %v, want an error with %q", err, why)
	}
}

func (f columnsFixture) objects() (n int) {
	for _, err := range f.store.List(f.Context(), "") {
		storetest.Must(f, err)
		n++
	}
	return n
}

func TestAFailedChangeOfColumnsChangesNothing(t *testing.T) {
	f, d := stockInFormat(t, "")
	ctx, tx, before := t.Context(), d.Begin(), f.objects()
	note := []arrow.Field{{Name: "note", Type: arrow.BinaryTypes.String, Nullable: true}}
	same := func(batch arrow.RecordBatch) (arrow.RecordBatch, error) { return batch, nil }
	f.refuses(tx.CastColumn(ctx, "count", arrow.PrimitiveTypes.Int8), "does not fit int8")
	f.refuses(tx.CastColumn(ctx, "count", arrow.ListOf(arrow.PrimitiveTypes.Int8)), "no cast")
	f.refuses(tx.CastColumn(ctx, "size", arrow.PrimitiveTypes.Int8), `no column "size"`)
	f.refuses(tx.FillColumns(ctx, note, nil, same), `no column "item"`)
	f.refuses(tx.FillColumns(ctx, stockSchema.Fields(), nil, same), `"item" already`)
	f.refuses(tx.FillColumns(ctx, note, []string{"size"}, same), `no column "size"`)
	f.refuses(tx.FillColumns(ctx, note, nil, func(batch arrow.RecordBatch) (arrow.RecordBatch, error) { return batch.NewSlice(0, 1), nil }), "a row for each")
	f.refuses(tx.FillColumns(ctx, note, nil, func(arrow.RecordBatch) (arrow.RecordBatch, error) { return nil, errors.New("no model") }), "no model")
	storetest.Must(t, tx.AddColumns(note...))
	f.refuses(tx.SetNullable(ctx, "note", false), "a null in row ID 0")
	f.refuses(tx.SetFieldMetadata("note", "lance-schema:unenforced-primary-key", "true"), "must not be nullable")
	f.refuses(tx.RenameColumn("note", "a`b"), "backtick")
	f.made(tx.Commit(ctx))
	f.holds("1=40=(null) nut=300=(null) [3]=7=(null)")
	if n := f.objects(); n != before+1 {
		t.Errorf("%d objects are left beside the manifest", n-before-1)
	}
}

// The rows are stored, deleted and still in memory, and the commit lands on another writer's.
func TestChangesOfColumnsMixWithOthers(t *testing.T) {
	for _, format := range []string{"2.0", "2.1", "2.2"} {
		f, d := stockInFormat(t, format)
		ctx, tx := t.Context(), d.Begin()
		json, err := extensions.NewJSONType(arrow.BinaryTypes.String)
		storetest.Must(t, err)
		f.refuses(tx.CastColumn(ctx, "item", json), `"nut" cannot be stored as JSON`)
		storetest.Must(t, errors.Join(
			tx.SetNullable(ctx, "count", true), tx.Append(ctx, stock(`[{"item": "{\"b\": 1, \"a\": 2}", "count": 9}]`)),
			tx.Delete(ctx, []uint64{1}), tx.CastColumn(ctx, "count", arrow.PrimitiveTypes.Int8), tx.CastColumn(ctx, "item", json),
			tx.SetNullable(ctx, "count", false)))
		other := d.Begin()
		other.SetConfig("by", "another")
		f.made(other.Commit(ctx))
		next := f.made(tx.Commit(ctx))
		f.holds(`1=40=0=1=3 [3]=7=2=1=3 {"a":2,"b":1}=9=3=3=3`, "item", "count", fragments.RowID, fragments.CreatedAt, fragments.UpdatedAt)

		_, err = d.Append(ctx, stock(`[{"item": "pin", "count": 1}]`))
		f.refuses(err, "conflicts with version 3")
		tx = next.Begin()
		storetest.Must(t, tx.CastColumn(ctx, "item", arrow.BinaryTypes.LargeString))
		next = f.made(f.made(tx.Commit(ctx)).Compact(ctx, nil))
		f.holds(`1=40 [3]=7 {"a":2,"b":1}=9`)
		if got := fmt.Sprint(next.Format(), next.Schema().Field(0).Metadata.Len(), next.Schema().Field(1).Nullable); got != format+"0 false" {
			t.Errorf("the format, the keys of the metadata and whether count is nullable are %s", got)
		}
	}
}

// More rows than a batch has, with runs of deleted ones at both ends and across batches.
func TestAFilledColumnLinesUpWithItsRows(t *testing.T) {
	const n = 200_000
	ctx, f := t.Context(), columnsFixture{t, objstore.NewMemory()}
	b := array.NewRecordBuilder(memory.DefaultAllocator, stockSchema)
	var gone []uint64
	for i := range uint64(n) {
		b.Field(0).AppendEmptyValue()
		b.Field(1).(*array.Int64Builder).Append(int64(i))
		if i < 3 || i%1000 == 7 || i > 60_000 && i < 140_000 || i > n-5 {
			gone = append(gone, i)
		}
	}
	tx := f.made(f.made(fragments.Create(ctx, f.store, "", stockSchema, fragments.Rows(b.NewRecordBatch()), nil)).Delete(ctx, gone)).Begin()
	fields := []arrow.Field{{Name: "id", Type: arrow.PrimitiveTypes.Uint64}, {Name: "copy", Type: arrow.PrimitiveTypes.Int64, Nullable: true}}
	storetest.Must(t, tx.FillColumns(ctx, fields, []string{fragments.RowID, "count"}, func(batch arrow.RecordBatch) (arrow.RecordBatch, error) {
		return array.NewRecordBatch(arrow.NewSchema(fields, nil), batch.Columns(), batch.NumRows()), nil
	}))
	rows := 0
	for batch, err := range f.made(tx.Commit(ctx)).Scan(ctx, &fragments.ReadOptions{WithRowID: true}) {
		storetest.Must(t, err)
		if rows += int(batch.NumRows()); !array.Equal(batch.Column(1), batch.Column(3)) || !array.Equal(batch.Column(2), batch.Column(4)) {
			t.Fatalf("the new columns are out of step in the batch that ends at row %d", rows)
		}
	}
	if rows != n-len(gone) {
		t.Errorf("got %d rows", rows)
	}
}

func TestAnOlderFormatRefusesWhatItCannotHold(t *testing.T) {
	f, d := stockInFormat(t, "2.0")
	ctx, place := t.Context(), arrow.Field{Name: "place", Type: arrow.StructOf(stockSchema.Field(1)), Nullable: true}
	schema := arrow.NewSchema([]arrow.Field{place}, nil)
	rows, _, err := array.RecordFromJSON(memory.DefaultAllocator, schema, strings.NewReader(`[{"place": {"count": 1}}, {}]`))
	storetest.Must(t, err)
	_, err = d.Overwrite(ctx, schema, fragments.Rows(rows))
	f.refuses(err, "no way to store a null struct")
	tags := arrow.Field{Name: "tags", Type: arrow.MapOf(arrow.BinaryTypes.String, arrow.BinaryTypes.String), Nullable: true}
	f.refuses(d.Begin().AddColumns(tags), "Upgrade")
	_, err = fragments.Create(ctx, objstore.NewMemory(), "", schema, nil, &fragments.CreateOptions{Format: "2.3"})
	f.refuses(err, `"2.3" cannot be written`)

	if format := f.made(d.Overwrite(ctx, arrow.NewSchema([]arrow.Field{tags}, nil), nil)).Format(); format != "2.2" {
		t.Errorf("an overwrite with a map gave format %s", format)
	}
}
