package evolve

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/stage"
	"github.com/omnigraph-go/omnigraph/internal/embedding"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/splice"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/migrate"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
	"github.com/omnigraph-go/omnigraph/manifest"
)

// Tables brings the tables of a snapshot under the schema of a staging area.
type Tables struct {
	Area *stage.Area
	Base *manifest.Snapshot
	// Embedder computes the vectors that a change makes void. It may be nil.
	Embedder embedding.Embedder
	// Hard leaves no file with the values of a dropped property.
	Hard bool
	// DryRun spares the embedding provider.
	DryRun bool
	// AllViolations goes on past the first rows that do not fit.
	AllViolations bool
}

// Dropped returns the keys of the tables that a plan leaves without a type.
func Dropped(plan *migrate.Plan, next *catalog.Catalog) (keys []string) {
	for _, t := range plan.Tables {
		if t.Old != nil && next.Table(t.Old.Key()) == nil {
			keys = append(keys, t.Old.Key())
		}
	}
	return keys
}

// Begin gives a table its new columns. If it reports that the table is emptied for
// that, the caller must bring the rows back with [Tables.Copy].
func (c *Tables) Begin(ctx context.Context, t migrate.Table) (emptied bool, err error) {
	if t.NewlyRequired() {
		c.Area.CheckRequired(t.New)
	}
	// A type's folder follows its name.
	if t.Old == nil || t.Old.Key() != t.New.Key() || t.Rekey || t.Rewrite || c.Hard && len(t.Dropped) > 0 {
		return t.Old != nil, c.Area.Overwrite(ctx, t.New, column.Schema(t.New))
	}
	if t.Reshaped() || len(t.Reindex) > 0 || indexesDiffer(t) {
		err = alter(ctx, c.Area, t)
	}
	if err == nil && t.Verify {
		err = c.Area.CheckAll(ctx, t.New)
	}
	return false, err
}

func indexesDiffer(t migrate.Table) bool {
	return slices.ContainsFunc(t.New.Columns, func(p *catalog.Property) bool {
		source := t.Sources[p.Column]
		return source != nil && t.Old.Indexed(source) != t.New.Indexed(p)
	})
}

// alter changes a table's columns in its manifest alone, at the same cost for any number of rows.
func alter(ctx context.Context, area *stage.Area, t migrate.Table) error {
	tx, err := area.Alter(ctx, t.New)
	if err != nil {
		return err
	}
	if len(t.Dropped) > 0 {
		if err := tx.DropColumns(access.Names(t.Dropped)...); err != nil {
			return err
		}
	}
	// Renames go by way of names that no property can have, so two may swap.
	var renames [2][][2]string
	var added []arrow.Field
	for _, p := range t.New.Columns {
		if source := t.Sources[p.Column]; source == nil {
			added = append(added, column.Field(p.Name, p.Type))
		} else if source.Name != p.Name {
			renames[0] = append(renames[0], [2]string{source.Name, "Renamed " + p.Name})
			renames[1] = append(renames[1], [2]string{"Renamed " + p.Name, p.Name})
		}
	}
	for _, rename := range slices.Concat(renames[:]...) {
		if err := tx.RenameColumn(rename[0], rename[1]); err != nil {
			return err
		}
	}
	for _, p := range t.New.Columns {
		if source := t.Sources[p.Column]; source != nil && p.Type.Nullable && !source.Type.Nullable {
			if err := tx.SetNullable(ctx, p.Name, true); err != nil {
				return err
			}
		}
	}
	if len(added) > 0 {
		if err := tx.AddColumns(added...); err != nil {
			return err
		}
	}
	for _, index := range tx.Preview().Indexes() {
		if slices.ContainsFunc(t.Reindex, func(p *catalog.Property) bool { return slices.Contains(index.Columns, p.Name) }) {
			tx.RemoveIndex(index.ID)
		}
	}
	if !t.Reshaped() {
		return nil
	}
	return tx.OrderColumns(access.Names(t.New.Columns)...)
}

// Copy streams the old table's rows into the new one, but for those with the given row IDs.
func (c *Tables) Copy(ctx context.Context, t migrate.Table, except ...[]uint64) error {
	old, err := c.Base.Table(ctx, t.Old.Key())
	if err != nil {
		return err
	}
	rows, err := c.Area.NewRows(ctx, t.New)
	if err != nil {
		return err
	}
	rows.CopiedFrom(old)
	shape, skipped := access.Shape{Entity: t.New, Sources: t.Values()}, roaring64.BitmapOf(slices.Concat(except...)...)
	reads := shape.Reads()
	reads.WithRowID = !skipped.IsEmpty()
	for batch, err := range old.Scan(ctx, reads) {
		if err == nil && reads.WithRowID {
			batch, err = without(batch, skipped)
		}
		if err == nil && batch.NumRows() > 0 {
			batch, err = c.Fit(ctx, t.New, shape.Apply(batch), t.Embed, t.Rekey)
		}
		// IDs that are kept were distinct in the old table, and the new one is empty.
		if err == nil && batch.NumRows() > 0 {
			err = rows.Write(stage.Batch{Rows: batch, NewIDs: !t.Rekey})
		}
		if err == nil && !c.AllViolations {
			err = c.Area.Err()
		}
		if err != nil {
			return err
		}
	}
	return c.Area.Insert(ctx, rows)
}

// without removes some rows from a batch whose last column has the row IDs.
func without(batch arrow.RecordBatch, skipped *roaring64.Bitmap) (_ arrow.RecordBatch, err error) {
	var runs []splice.Run
	kept := 0
	for i, row := range batch.Column(int(batch.NumCols()) - 1).(*array.Uint64).Uint64Values() {
		if !skipped.Contains(row) {
			runs, kept = splice.Add(runs, 0, i, i+1), kept+1
		}
	}
	if kept == 0 || kept == int(batch.NumRows()) {
		return batch.NewSlice(0, int64(kept)), nil
	}
	columns := make([]arrow.Array, batch.NumCols())
	for i, values := range batch.Columns() {
		if columns[i], err = splice.Array(values.DataType(), []arrow.Array{values}, runs); err != nil {
			return nil, err
		}
	}
	return array.NewRecordBatch(batch.Schema(), columns, int64(kept)), nil
}

// Fit readies rows that an [access.Shape] has made for their table. It refuses the
// numbers that their type cannot hold, computes the missing vectors of some
// properties, and with rekey gives the rows the IDs of their keys.
func (c *Tables) Fit(ctx context.Context, e *catalog.Entity, batch arrow.RecordBatch, embed []*catalog.Property, rekey bool) (_ arrow.RecordBatch, err error) {
	columns := slices.Clone(batch.Columns())
	if rekey {
		columns[catalog.IDColumn] = KeyIDs(e, batch)
	}
	for _, p := range e.Properties {
		stored := columns[p.Column]
		if !p.Type.Kind.Numeric() || sameNumbers(stored.DataType(), column.Type(p.Type)) {
			continue
		}
		converted, misfits := access.Convert(stored, p.Type)
		if misfits == nil {
			columns[p.Column] = converted
			continue
		}
		for _, row := range misfits {
			id := strings.Clone(columns[catalog.IDColumn].ValueStr(row))
			c.Area.Refuse(stage.Violation{Rule: stage.Value, Entity: e, ID: id, Property: p.Name,
				Message: fmt.Sprintf("%s cannot hold %s exactly (in %q)", p.Type.Kind, value.Describe(column.Value(stored, row)), id)})
		}
	}
	for _, p := range embed {
		if columns[p.Column], err = c.embed(ctx, p, columns); err != nil {
			return nil, err
		}
	}
	return access.Batch(e, columns), nil
}

func sameNumbers(a, b arrow.DataType) bool {
	if list, ok := a.(*arrow.ListType); ok {
		return list.Elem().ID() == b.(*arrow.ListType).Elem().ID()
	}
	return a.ID() == b.ID()
}

// KeyIDs returns the IDs that their keys give to some edges. If one lacks a part of its
// key, which will be refused, they all keep the IDs that they have.
func KeyIDs(e *catalog.Entity, batch arrow.RecordBatch) arrow.Array {
	if slices.ContainsFunc(e.KeyProps, func(p *catalog.Property) bool { return batch.Column(p.Column).NullN() > 0 }) {
		return batch.Column(catalog.IDColumn)
	}
	return stage.KeyIDs(e, batch.Columns())
}

// embed returns a column of vectors with the missing ones computed. With no
// embedder an optional vector stays null.
func (c *Tables) embed(ctx context.Context, p *catalog.Property, columns []arrow.Array) (arrow.Array, error) {
	stored := columns[p.Column]
	if p.Embed == nil || stored.NullN() == 0 || c.Embedder == nil && p.Type.Nullable {
		return stored, nil
	}
	values := make([]any, stored.Len())
	var rows []int
	var texts []string
	for i := range values {
		values[i] = column.Value(stored, i)
		if text, _ := column.Value(columns[p.Embed.Source.Column], i).(string); values[i] == nil && text != "" {
			rows, texts = append(rows, i), append(texts, text)
		}
	}
	if rows == nil {
		return stored, nil
	}
	if c.Embedder == nil {
		return nil, fault.New(fault.Invalid, "%s is required, and must be computed for the stored rows, starting with %q: make it optional, or set an embedding provider (%w)",
			p.Name, columns[catalog.IDColumn].ValueStr(rows[0]), embedding.ErrNotConfigured)
	}
	// Rows that will never be stored are only being checked: spare the provider.
	vectors := slices.Repeat([][]float32{make([]float32, p.Type.Dim)}, len(texts))
	if !c.DryRun && c.Area.Err() == nil {
		var err error
		if vectors, err = access.Embed(ctx, c.Embedder, p, texts, embedding.Document); err != nil {
			return nil, err
		}
	}
	for i, row := range rows {
		values[row] = vectors[i]
	}
	return column.Array(p.Type, values...), nil
}
