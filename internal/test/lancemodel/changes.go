package lancemodel

import (
	"context"
	"fmt"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lance/lanceschema"
	"github.com/omnigraph-go/omnigraph/internal/test/arrowgen"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
)

// Gen makes random tables, rows and changes.
type Gen struct {
	*arrowgen.Gen
	// Accept, if set, limits the columns that are drawn.
	Accept func(arrow.Field) bool
	// Minor limits them to those of file format 2.Minor.
	Minor int
	// Log, if set, is told of each change.
	Log func(format string, args ...any)

	keys, names int64
}

// New returns the generator of a seed.
func New(seed uint64) *Gen { return &Gen{Gen: arrowgen.New(seed), Minor: 2} }

// Format names the file format that the columns are drawn for.
func (g *Gen) Format() string { return lanceschema.Format(g.Minor) }

func (g *Gen) log(format string, args ...any) {
	if g.Log != nil {
		g.Log(format, args...)
	}
}

// Name returns a column name that was never used.
func (g *Gen) Name() string {
	g.names++
	return fmt.Sprint("c", g.names)
}

// Column returns a random nullable column.
func (g *Gen) Column() arrow.Field {
	for {
		f := g.Field(g.Name(), arrowgen.Options{Minor: g.Minor})
		if g.Minor == 0 && f.Type.ID() == arrow.STRUCT {
			continue // it could not be null
		}
		if g.Minor == 2 && g.IntN(10) == 0 {
			f = arrowgen.With(BlobField(f.Name, g.IntN(2) == 0),
				"lance-encoding:blob-inline-size-threshold", "100", "lance-encoding:blob-dedicated-size-threshold", "1000")
		}
		if f.Nullable = true; f.Type.ID() == arrow.STRING || f.Type.ID() == arrow.BINARY {
			f = arrowgen.With(f, arrowgen.LengthKey, "30")
		}
		if g.Accept == nil || g.Accept(f) {
			return f
		}
	}
}

// BlobField returns a nullable blob column. A wide one, like pylance's, can name a part of an external blob.
func BlobField(name string, wide bool) arrow.Field {
	f := dataset.BlobField(name, true)
	if wide {
		number := func(name string) arrow.Field {
			return arrow.Field{Name: name, Type: arrow.PrimitiveTypes.Uint64, Nullable: true}
		}
		f.Type = arrow.StructOf(append(f.Type.(*arrow.StructType).Fields(), number("position"), number("size"))...)
	}
	return f
}

// Blobs returns values of a blob column: nil, a []byte, or the URI of an external one.
func Blobs(f arrow.Field, values ...any) arrow.Array {
	b := array.NewStructBuilder(memory.DefaultAllocator, f.Type.(*arrow.StructType))
	for _, value := range values {
		if b.Append(value != nil); value == nil {
			continue
		}
		if uri, ok := value.(string); ok {
			b.FieldBuilder(0).AppendNull()
			b.FieldBuilder(1).(*array.StringBuilder).Append(uri)
		} else {
			b.FieldBuilder(0).(*array.BinaryBuilder).Append(value.([]byte))
			b.FieldBuilder(1).AppendNull()
		}
		for i := 2; i < b.NumField(); i++ {
			b.FieldBuilder(i).AppendNull()
		}
	}
	return b.NewArray()
}

// Table returns a table of random columns and no rows.
func (g *Gen) Table() *Table {
	t := &Table{Fields: []arrow.Field{{Name: Key, Type: arrow.PrimitiveTypes.Int64}}, Rows: map[int64]Row{}}
	for range 1 + g.IntN(3) {
		t.Fields = append(t.Fields, g.Column())
	}
	return t
}

// NewKeys returns keys that were never used.
func (g *Gen) NewKeys(n int) []int64 {
	keys := make([]int64, n)
	for i := range keys {
		g.keys++
		keys[i] = g.keys
	}
	return keys
}

// SomeKeys returns a few of a table's keys, a run of them or a good share, in order or not.
func (g *Gen) SomeKeys(t *Table) []int64 {
	keys := t.Keys()
	if kind := g.IntN(5); kind == 0 && len(keys) > 0 {
		keys = keys[g.IntN(len(keys)):]
		keys = keys[:g.IntN(len(keys)+1)]
	} else {
		share := []float64{0, 0.01, 0.05, 0.3, 0.95}[kind]
		keys = slices.DeleteFunc(keys, func(int64) bool { return g.Float64() > share })
	}
	if g.IntN(2) == 0 {
		g.Shuffle(len(keys), func(i, j int) { keys[i], keys[j] = keys[j], keys[i] })
	}
	return keys
}

// Size returns a number of rows to add.
func (g *Gen) Size() int { return 1 + g.IntN([]int{1, 5, 40, 300}[g.IntN(4)]) }

// Rows returns random rows with the given keys.
func (g *Gen) Rows(fields []arrow.Field, keys []int64) arrow.RecordBatch {
	columns := make([]arrow.Array, len(fields))
	for i, f := range fields {
		switch {
		case f.Name == Key:
			b := array.NewInt64Builder(memory.DefaultAllocator)
			b.AppendValues(keys, nil)
			columns[i] = b.NewArray()
		case lanceschema.IsBlobV2(f):
			columns[i] = g.blobs(f, len(keys))
		default:
			columns[i] = g.Array(f, len(keys))
		}
	}
	return array.NewRecordBatch(arrow.NewSchema(fields, nil), columns, int64(len(keys)))
}

func (g *Gen) blobs(f arrow.Field, n int) arrow.Array {
	values := make([]any, n)
	for i := range values {
		if g.IntN(8) > 0 {
			values[i] = storetest.Noise([]int{0, 1, 20, 100, 101, 1001}[min(g.IntN(8), g.IntN(6))] + g.IntN(2)*g.IntN(9))
		}
	}
	return Blobs(f, values...)
}

// Change makes one random change to both a transaction and a table, which must have been checked against its preview.
func (g *Gen) Change(ctx context.Context, tx *dataset.Tx, t *Table) error {
	switch kind := g.IntN(40); {
	case kind < 10:
		return g.merge(ctx, tx, t, g.NewKeys(g.Size()), false)
	case kind < 20:
		keys := g.SomeKeys(t)
		for _, key := range g.NewKeys(g.IntN(2) * g.Size()) {
			keys = slices.Insert(keys, g.IntN(len(keys)+1), key)
		}
		return g.merge(ctx, tx, t, keys, true)
	case kind < 26:
		var ids []uint64
		for _, key := range g.SomeKeys(t) {
			ids = append(ids, t.Rows[key].ID)
			delete(t.Rows, key)
		}
		g.log("delete %d rows", len(ids))
		return tx.Delete(ctx, ids)
	case kind < 32:
		return g.fold(ctx, tx, t)
	case kind == 32:
		g.log("compact")
		_, err := tx.Compact(ctx, &dataset.CompactOptions{TargetRows: 200})
		return err
	case kind == 33:
		g.log("flush")
		return tx.Flush(ctx)
	case kind == 34 && g.IntN(2) == 0:
		fresh := g.Table()
		t.Fields, t.Rows = fresh.Fields, fresh.Rows
		g.log("overwrite with %s", t.Schema())
		return tx.Overwrite(t.Schema())
	case kind == 35:
		return g.fill(ctx, tx, t)
	}
	return g.alter(tx, t)
}

// fill adds a column with a value in every row.
func (g *Gen) fill(ctx context.Context, tx *dataset.Tx, t *Table) error {
	fields := []arrow.Field{g.Column()}
	g.log("fill column %s", fields[0])
	cells := map[int64]string{}
	err := tx.FillColumns(ctx, fields, []string{Key}, func(batch arrow.RecordBatch) (arrow.RecordBatch, error) {
		keys := batch.Column(0).(*array.Int64).Int64Values()
		rows := g.Rows(fields, keys)
		for i, key := range keys {
			cells[key] = string(arrowgen.AppendCell(nil, rows.Column(0), i))
		}
		return rows, nil
	})
	t.Fields = append(t.Fields, fields[0])
	t.Edit(func(key int64, row *Row) { row.Cells[fields[0].Name], row.Updated = cells[key], tx.Preview().Version() })
	return err
}

func (g *Gen) merge(ctx context.Context, tx *dataset.Tx, t *Table, keys []int64, withTargets bool) error {
	d := tx.Preview()
	fields := slices.DeleteFunc(slices.Clone(t.Fields), func(f arrow.Field) bool { return f.Name != Key && g.IntN(8) == 0 })
	batch := g.Rows(fields, keys)
	stager := d.Stage(ctx, []*arrow.Schema{nil, batch.Schema()}[g.IntN(2)])
	cut := int64(g.IntN(len(keys) + 1))
	for _, part := range []arrow.RecordBatch{batch.NewSlice(0, cut), batch.NewSlice(cut, batch.NumRows())} {
		if err := stager.Write(part); err != nil {
			return err
		}
	}
	staged, err := stager.Finish()
	if err != nil {
		return err
	}
	g.log("add %d rows of %d columns (merging: %v)", len(keys), len(fields), withTargets)
	if !withTargets {
		t.PutAll(batch, d.Version())
		return tx.Append(ctx, staged)
	}
	targets := make([]uint64, len(keys))
	for i, key := range keys {
		row, exists := t.Rows[key]
		switch {
		case g.IntN(10) == 0:
			targets[i] = dataset.SkipRow
			continue
		case exists:
			targets[i] = row.ID
		default:
			targets[i] = dataset.NewRow
		}
		t.Put(batch, i, d.Version())
	}
	return tx.Merge(ctx, staged, targets)
}

func (g *Gen) fold(ctx context.Context, tx *dataset.Tx, t *Table) error {
	d, reset := tx.Preview(), g.IntN(6) == 0
	var ids []uint32
	for _, f := range d.Fragments() {
		if g.IntN(3) > 0 {
			ids = append(ids, f.ID())
		}
	}
	for key, row := range t.Rows {
		at, _, err := d.Locate(ctx, row.ID)
		if err != nil {
			return err
		}
		if reset && slices.Contains(ids, d.Fragments()[at].ID()) {
			row.Created, row.Updated = d.Version(), d.Version()
			t.Rows[key] = row
		}
	}
	g.log("fold %v (resetting: %v)", ids, reset)
	return tx.Fold(ctx, ids, &dataset.FoldOptions{ResetLineage: reset})
}

func (g *Gen) alter(tx *dataset.Tx, t *Table) error {
	if len(t.Fields) == 1 || g.IntN(3) == 0 {
		f := g.Column()
		t.Fields = append(t.Fields, f)
		g.log("add column %s", f)
		return tx.AddColumns(f)
	}
	from := t.Fields[1+g.IntN(len(t.Fields)-1)].Name
	if g.IntN(2) == 0 {
		t.Rename(from, "")
		g.log("drop column %s", from)
		return tx.DropColumns(from)
	}
	to := g.Name()
	t.Rename(from, to)
	g.log("rename column %s to %s", from, to)
	return tx.RenameColumn(from, to)
}

// Transact commits a few random changes, checking the preview after each.
func (g *Gen) Transact(ctx context.Context, tx *dataset.Tx, t *Table) (*dataset.Dataset, error) {
	for range 1 + g.IntN(2)*g.IntN(4) {
		if err := g.Change(ctx, tx, t); err != nil {
			return nil, err
		}
		if err := t.Check(ctx, tx.Preview()); err != nil {
			return nil, fmt.Errorf("the preview: %w", err)
		}
	}
	return tx.Commit(ctx)
}
