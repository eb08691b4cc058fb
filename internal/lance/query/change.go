package query

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lance/filter"
)

// Delete commits, on top of the newest version, one without the rows that pass a filter, and counts them.
func (v *Version) Delete(ctx context.Context, where *filter.Text) (next *dataset.Dataset, n int64, err error) {
	if where == nil {
		return nil, 0, errNoFilter("delete")
	}
	next, err = v.ds.Revise(ctx, func(r *dataset.Revision) (_ bool, err error) {
		n, err = r.DeleteChosen(ctx, Of(r.Base()).where(ctx, where))
		return n > 0, err
	})
	if err != nil {
		return nil, 0, err
	}
	return next, n, nil
}

func errNoFilter(verb string) error {
	return fault.New(fault.Invalid, `a filter must say which rows to %s; for all of them it is "true"`, verb)
}

// Update commits, on top of the newest version, one in which the rows that pass a filter
// have new values in some columns, and counts them. The values see each row as it was.
func (v *Version) Update(ctx context.Context, where *filter.Text, set map[string]filter.Text) (next *dataset.Dataset, n int64, err error) {
	if where == nil {
		return nil, 0, errNoFilter("update")
	}
	if len(set) == 0 {
		return nil, 0, fault.New(fault.Invalid, "an update needs a new value for at least one column")
	}
	next, err = v.ds.Revise(ctx, func(r *dataset.Revision) (bool, error) {
		u, err := Of(r.Base()).newUpdate(set)
		if err != nil {
			return false, err
		}
		staged, err := r.Stage(ctx, u.rows(ctx, where))
		if n = int64(len(u.targets)); err != nil || n == 0 {
			return false, err
		}
		return true, r.Merge(ctx, staged, u.targets)
	})
	if err != nil {
		return nil, 0, err
	}
	return next, n, nil
}

// update is one attempt at [Version.Update].
type update struct {
	*Version
	values  map[string]*filter.Value
	read    []string // the columns that stay, those that the values need, and the row ID
	targets []uint64 // of the rows yielded so far
}

const extensionKey = "ARROW:extension:name"

func (v *Version) newUpdate(set map[string]filter.Text) (*update, error) {
	u := &update{Version: v, values: map[string]*filter.Value{}, read: []string{dataset.RowID}}
	for _, name := range slices.Sorted(maps.Keys(set)) {
		field, err := v.field(name)
		if err != nil {
			return nil, err
		}
		if extension, _ := field.Metadata.GetValue(extensionKey); extension == "lance.json" {
			// The value is JSON text, which becomes JSONB as it is staged.
			field.Type, field.Metadata = arrow.BinaryTypes.String, arrow.NewMetadata([]string{extensionKey}, []string{"arrow.json"})
		}
		// A blob is read in another form here, so an expression cannot name one.
		columns := slices.DeleteFunc(v.columns(), func(f arrow.Field) bool { return v.ds.HasBlobs(f.Name) })
		if u.values[name], err = filter.CompileValue(set[name], columns, field); err != nil {
			return nil, fmt.Errorf("the value of column %q: %w", name, err)
		}
		u.read = appendColumns(u.read, u.values[name].Fields)
	}
	for _, f := range v.ds.Schema().Fields() {
		if u.values[f.Name] == nil && !slices.Contains(u.read, f.Name) {
			u.read = append(u.read, f.Name)
		}
	}
	return u, nil
}

// field returns the stored column of a name.
func (v *Version) field(name string) (arrow.Field, error) {
	schema := v.ds.Schema()
	if found := schema.FieldIndices(name); len(found) > 0 {
		return schema.Field(found[0]), nil
	}
	return arrow.Field{}, cmp.Or(v.checkWhole(name), v.noColumn(name))
}

func (v *Version) noColumn(name string) error {
	return fault.New(fault.Invalid, "%s has no column %q; it has %s", v.ds.URI(), name, strings.Join(namesOf(v.ds.Schema().Fields()), ", "))
}

func namesOf(fields []arrow.Field) []string {
	names := make([]string, len(fields))
	for i, f := range fields {
		names[i] = f.Name
	}
	return names
}

// rows streams the chosen rows with their new values.
func (u *update) rows(ctx context.Context, where *filter.Text) dataset.Batches {
	return func(yield func(arrow.RecordBatch, error) bool) {
		for old, err := range u.ds.Fetch(ctx, u.where(ctx, where), &dataset.ReadOptions{Columns: u.read, BlobRefs: true}) {
			var batch arrow.RecordBatch
			if err == nil {
				batch, err = u.apply(old)
			}
			if !yield(batch, err) || err != nil {
				return
			}
		}
	}
}

func (u *update) apply(old arrow.RecordBatch) (_ arrow.RecordBatch, err error) {
	fields := u.ds.Schema().Fields()
	arrays := make([]arrow.Array, len(fields))
	for i, f := range fields {
		value := u.values[f.Name]
		if value == nil {
			at := slices.Index(u.read, f.Name)
			fields[i], arrays[i] = old.Schema().Field(at), old.Column(at)
			continue
		}
		fields[i] = value.Into
		if arrays[i], err = value.Array(arraysOf(value.Fields, u.read, old.Columns()), int(old.NumRows())); err != nil {
			return nil, fmt.Errorf("the value of column %q: %w", f.Name, err)
		}
	}
	u.targets = append(u.targets, rowIDs(old, 0)...)
	return array.NewRecordBatch(arrow.NewSchema(fields, nil), arrays, old.NumRows()), nil
}

func rowIDs(batch arrow.RecordBatch, column int) []uint64 {
	return batch.Column(column).(*array.Uint64).Uint64Values()
}
