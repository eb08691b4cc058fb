package dataset

import (
	"context"
	"fmt"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"
	"google.golang.org/protobuf/proto"

	"github.com/omnigraph-go/omnigraph/internal/lance/lanceschema"
)

// SetNullable says whether a column may have nulls. To forbid them it reads the column.
func (tx *Tx) SetNullable(ctx context.Context, name string, nullable bool) error {
	before, undo := tx.Preview(), tx.Savepoint()
	err := tx.editColumn("change a column of", name, func(n *lanceschema.Node) error {
		n.Nullable = nullable
		return nil
	})
	if err != nil || nullable || !before.columns.byName[name].field.Nullable {
		return err
	}
	err = tx.change("forbid nulls in", func(s *state) error {
		for batch, err := range before.Scan(ctx, &ReadOptions{Columns: []string{name}, WithRowID: true, json: jsonAsStored}) {
			if err != nil {
				return err
			}
			if i := firstNull(batch.Column(0)); i >= 0 {
				return fmt.Errorf("column %q has a null in row ID %s: delete or update such rows first", name, batch.Column(1).ValueStr(i))
			}
		}
		return tx.clearDeletedNulls(ctx, s, name)
	})
	if err != nil {
		undo()
		return err
	}
	tx.done.outdatesRows = true
	return nil
}

func firstNull(a arrow.Array) int {
	for i := 0; a.NullN() > 0 && i < a.Len(); i++ {
		if a.IsNull(i) {
			return i
		}
	}
	return -1
}

// clearDeletedNulls writes a column anew in the fragments where a deleted row has a null in
// it. Lance checks for nulls before it leaves out deleted rows, and could not read them.
func (tx *Tx) clearDeletedNulls(ctx context.Context, s *state, name string) error {
	c := s.columns.byName[name]
	job := copying(s.columns.only(func(i int) bool { return s.columns.list[i] == c }))
	replaced := storedFields(nil, c.node, 0)
	s.fragments = slices.DeleteFunc(slices.Clone(s.fragments), func(f *Fragment) bool { return f.live() == 0 })
	for i, f := range s.fragments {
		if found, err := tx.Preview().hasDeletedNull(ctx, f, name); err != nil {
			return err
		} else if !found {
			continue
		}
		file, err := tx.fillFile(ctx, f, job)
		if err != nil {
			return err
		}
		var files []*dataFile
		for _, old := range f.files {
			rest := &dataFile{object: old.object, pb: proto.CloneOf(old.pb), unwritten: old.unwritten}
			rest.pb.Fields, rest.pb.Columns = nil, nil
			for k, id := range old.pb.Fields {
				if !slices.Contains(replaced, id) {
					rest.pb.Fields, rest.pb.Columns = append(rest.pb.Fields, id), append(rest.pb.Columns, old.pb.Columns[k])
				}
			}
			files = append(files, rest)
		}
		s.fragments[i] = f.withFiles(append(files, file), f.rows)
	}
	return s.dropUnused()
}

// hasDeletedNull takes a column that has no null in a live row.
func (d *Dataset) hasDeletedNull(ctx context.Context, f *Fragment, name string) (bool, error) {
	if f.NumDeleted() == 0 {
		return false, nil
	}
	r, err := d.newReading(&ReadOptions{Columns: []string{name}, json: jsonAsStored})
	if err != nil {
		return false, err
	}
	for lo, step := 0, batchRows(r.rowBytes(f)); lo < f.Len(); lo += step {
		arrays, err := r.read(ctx, f, selection{lo: lo, hi: min(lo+step, f.Len())})
		if err != nil || arrays[0].NullN() > 0 {
			return err == nil, err
		}
	}
	return false, nil
}
