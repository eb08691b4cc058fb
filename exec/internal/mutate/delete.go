package mutate

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
)

func (w *write) delete() error {
	all, err := w.targets()
	if err != nil {
		return err
	}
	gone := roaring64.New()
	remove := func(e *catalog.Entity, rows []uint64) error {
		if tag := slices.Index(w.Query.Types, e); tag >= 0 && w.rows != nil && !w.last {
			for _, row := range rows {
				gone.Add(ir.Ref(tag, row))
			}
		}
		w.result.add(e, len(rows))
		return w.area.Delete(w.ctx, e, rows)
	}
	for _, t := range all {
		for _, edge := range w.area.Catalog().Incident(t.entity) {
			edges, err := w.area.EdgesOf(w.ctx, edge, t.entity, t.ids)
			if err == nil {
				err = remove(edge, edges)
			}
			if err != nil {
				return err
			}
		}
		if err := remove(t.entity, t.ids); err != nil {
			return err
		}
	}
	for i := 0; !gone.IsEmpty() && i < len(w.rows.Columns); i++ {
		w.rows.Columns[i] = withNulls(w.rows.Columns[i], gone)
	}
	return nil
}

// withNulls returns some values with a null for each reference to a deleted entity. It
// may change them in place.
func withNulls(values *vec.Vec, gone *roaring64.Bitmap) *vec.Vec {
	if values.Items != nil {
		values.Items = withNulls(values.Items, gone)
	}
	for i, field := range values.Fields {
		values.Fields[i] = withNulls(field, gone)
	}
	if values.Kind != catalog.Node && values.Kind != catalog.Edge {
		return values
	}
	kept := values.Blank()
	for i, ref := range values.Words {
		if gone.Contains(ref) {
			kept.AppendNull()
		} else {
			kept.AppendFrom(values, i)
		}
	}
	return kept
}
