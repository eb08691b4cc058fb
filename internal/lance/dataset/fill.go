package dataset

import (
	"context"
	"fmt"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/rowid"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/splice"
	"github.com/omnigraph-go/omnigraph/internal/lance/lanceschema"
)

// A column gets values for rows that are already stored by one more data file in each
// fragment. The rows keep their places, so the other columns and their indexes are untouched.

// Fill returns a row of new columns for each row of a batch.
type Fill = func(arrow.RecordBatch) (arrow.RecordBatch, error)

// FillColumns adds columns after the others. It calls fill with the columns named by read,
// for all live rows in order. Every row counts as updated.
func (tx *Tx) FillColumns(ctx context.Context, fields []arrow.Field, read []string, fill Fill) error {
	err := tx.alter("add columns to", func(s *state, nodes []*lanceschema.Node) ([]*lanceschema.Node, error) {
		added, err := s.declare(arrow.NewSchema(fields, nil), tx.freshFieldID(s))
		if err != nil {
			return nil, err
		}
		for _, c := range added.list {
			if s.columns.byName[c.field.Name] != nil {
				return nil, fmt.Errorf("there is a column %q already", c.field.Name)
			}
			nodes = append(nodes, c.node)
		}
		return nodes, tx.fillAll(ctx, s, filling{to: added, read: ReadOptions{Columns: read, BlobValues: true}, fill: fill})
	})
	if err == nil {
		tx.done.addedColumns = true
		tx.done.outdatesRows = tx.done.outdatesRows || slices.ContainsFunc(fields, func(f arrow.Field) bool { return !f.Nullable })
	}
	return err
}

// RetypeColumn gives a column another type. It calls convert with its values, for all live rows
// in order, and with JSON as text on both sides. The column keeps its name, place and
// metadata, and gets new field IDs, as it does in Lance. Every row counts as updated.
func (tx *Tx) RetypeColumn(ctx context.Context, name string, to arrow.DataType, convert splice.Leaf) error {
	changed := false
	err := tx.alter("cast a column of", func(s *state, nodes []*lanceschema.Node) ([]*lanceschema.Node, error) {
		old, err := s.columns.lookup(name)
		if err != nil {
			return nil, err
		}
		metadata := lanceschema.ToMetadata(lanceschema.WithoutExtension(old.node.Metadata))
		field := arrow.Field{Name: name, Type: to, Nullable: old.field.Nullable, Metadata: metadata}
		if old.hasBlobs() || old.hasOldBlobs() {
			return nil, unsupported("column %q has blobs, which cannot be cast", name)
		}
		retyped, err := s.declare(arrow.NewSchema([]arrow.Field{field}, nil), tx.freshFieldID(s))
		if err != nil {
			return nil, err
		}
		c := retyped.list[0]
		if changed = !sameType(old.node, c.node); !changed {
			return nodes, nil
		}
		if err := s.checkUnindexed(old); err != nil {
			return nil, err
		}
		from, _ := s.home.shown(old, jsonAsText)
		shown, _ := s.home.shown(c, jsonAsText)
		schema := arrow.NewSchema([]arrow.Field{shown}, nil)
		// Trying no values finds a cast that cannot be, even if there are no rows.
		if _, err = convert(splice.Nulls(from.Type, 0), shown.Type); err == nil {
			err = tx.fillAll(ctx, s, filling{to: retyped, read: ReadOptions{Columns: []string{name}, json: jsonAsText},
				fill: func(batch arrow.RecordBatch) (arrow.RecordBatch, error) {
					values, err := convert(batch.Column(0), shown.Type)
					if err != nil {
						return nil, err
					}
					return array.NewRecordBatch(schema, []arrow.Array{values}, batch.NumRows()), nil
				}})
		}
		if err != nil {
			return nil, fmt.Errorf("column %q: %w", name, err)
		}
		nodes[slices.Index(nodes, old.node)] = c.node
		return nodes, nil
	})
	if err == nil && changed {
		tx.done.addedColumns, tx.done.outdatesRows = true, true
	}
	return err
}

func sameType(a, b *lanceschema.Node) bool {
	return a.LogicalType == b.LogicalType && a.Nullable == b.Nullable && a.ExtensionName == b.ExtensionName &&
		slices.EqualFunc(a.Children, b.Children, func(x, y *lanceschema.Node) bool { return x.Name == y.Name && sameType(x, y) })
}

func (s *state) checkUnindexed(c *column) error {
	for _, field := range lanceschema.Flatten([]*lanceschema.Node{c.node}) {
		if i := slices.IndexFunc(s.indexes, func(x *segment) bool { return slices.Contains(x.pb.Fields, field.Id) }); i >= 0 {
			return fmt.Errorf("column %q has the index %q, which a cast would lose: drop the index first, and make it again afterwards", c.field.Name, s.indexes[i].pb.Name)
		}
	}
	return nil
}

// filling says how to make one more data file for a fragment.
type filling struct {
	to   *columns
	read ReadOptions
	fill Fill
}

// copying returns the filling that writes columns again as they are.
func copying(c *columns) filling {
	job := filling{to: c, read: ReadOptions{BlobValues: true, json: jsonAsStored}}
	for _, col := range c.list {
		job.read.Columns = append(job.read.Columns, col.field.Name)
	}
	job.fill = func(batch arrow.RecordBatch) (arrow.RecordBatch, error) { return batch, nil }
	return job
}

func (tx *Tx) fillAll(ctx context.Context, s *state, job filling) error {
	d := tx.Preview()
	if _, err := d.newReading(&job.read); err != nil {
		return err
	}
	s.fragments = make([]*Fragment, 0, len(d.fragments))
	for _, f := range d.fragments {
		if f.live() == 0 {
			continue // it has no value to stand in for those of its deleted rows
		}
		file, err := tx.fillFile(ctx, f, job)
		if err != nil {
			return err
		}
		rows := f.rows
		if s.stable() {
			var updated rowid.Versions
			updated.Add(s.version, f.Len())
			rows = &rowInfo{encodedIDs: rows.encodedIDs, ids: rows.ids, created: lineage{encoded: rows.created.encoded}}
			rows.updated.set(&updated)
		}
		s.fragments = append(s.fragments, f.withFiles(append(slices.Clip(f.files), file), rows))
	}
	return nil
}

func (f *Fragment) withFiles(files []*dataFile, rows *rowInfo) *Fragment {
	next := *f
	next.files, next.rows, next.encoded = files, rows, nil
	next.setKey()
	return &next
}

// fillFile stores a file with a row for each of a fragment's, deleted or not.
func (tx *Tx) fillFile(ctx context.Context, f *Fragment, job filling) (*dataFile, error) {
	deleted, err := f.Deleted(ctx)
	if err != nil {
		return nil, err
	}
	out := newSpool(tx.next.home, job.to, tx.next.minor())
	defer func() {
		out.abort()
		tx.written = append(tx.written, out.keys()...)
	}()
	in := intake{columns: job.to}
	job.read.Fragments = []*Fragment{f}
	for batch, err := range tx.Preview().Scan(ctx, &job.read) {
		if err != nil {
			return nil, err
		}
		n := batch.NumRows()
		filled, err := job.fill(batch)
		if err != nil {
			return nil, err
		}
		if filled == nil || filled.NumRows() != n {
			return nil, fmt.Errorf("the function must return a row for each that it is given, which were %d", n)
		}
		arrays, err := in.conform(filled)
		if err == nil {
			err = out.addAround(ctx, arrays, deleted)
		}
		if err != nil {
			return nil, err
		}
	}
	// Held in memory, the files of many small fragments would have no bound.
	if err := out.stream(ctx); err != nil {
		return nil, err
	}
	return out.finish(ctx)
}

// addAround adds live rows, with a placeholder for each deleted offset among them or just after.
func (s *spool) addAround(ctx context.Context, live []arrow.Array, deleted *roaring.Bitmap) error {
	if deleted == nil {
		return s.add(ctx, live)
	}
	placeholders, size := make([]arrow.Array, len(live)), int64(1)
	for i, c := range s.columns.list {
		if c.field.Nullable && (s.file.minor() > 0 || c.field.Type.ID() != arrow.STRUCT) {
			placeholders[i] = splice.Nulls(c.heldType(), 1)
		} else {
			placeholders[i] = array.NewSlice(live[i], 0, 1)
		}
		size += splice.Size(placeholders[i])
	}
	n, limit := live[0].Len(), batchRows(size)
	for next := 0; next < n || deleted.Contains(uint32(s.rows)); {
		var runs []splice.Run
		for at, gaps := s.rows, 0; gaps < limit; at++ {
			if deleted.Contains(uint32(at)) {
				runs, gaps = append(runs, splice.Run{Source: 1, Hi: 1}), gaps+1
			} else if next < n {
				runs, next = splice.Add(runs, 0, next, next+1), next+1
			} else {
				break
			}
		}
		arrays := make([]arrow.Array, len(live))
		for i, c := range s.columns.list {
			var err error
			if arrays[i], err = splice.Array(c.heldType(), []arrow.Array{live[i], placeholders[i]}, runs); err != nil {
				return err
			}
		}
		if err := s.add(ctx, arrays); err != nil {
			return err
		}
	}
	return nil
}
