package mutate

import (
	"math"
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

func (w *write) upsert() error {
	e := w.s.Types[0]
	if err := w.flush(); err != nil {
		return err
	}
	f, err := w.newFinder(e)
	if err == nil {
		err = f.search()
	}
	if err != nil {
		return err
	}
	found, fresh := targets{entity: e}, &adding{entity: e}
	var added []*sought
	for i := range f.sought {
		s := &f.sought[i]
		if s.id != access.NoRow {
			found.ids, found.rows = append(found.ids, s.id), append(found.rows, s.row)
			continue
		}
		row, given, err := w.newRow(e, int(s.row))
		if err == nil {
			// An ID that was looked for and not found is as good as a generated one.
			err = w.add(fresh, row, given && !f.byID)
		}
		if added = append(added, s); err != nil {
			return err
		}
	}
	w.result.add(e, len(f.sought))
	if err := w.change(found); err != nil {
		return err
	}
	if added != nil {
		if err := w.addSought(fresh, added); err != nil {
			return err
		}
	}
	if w.s.Named {
		ids := make([]uint64, len(f.byRow))
		for i, at := range f.byRow {
			ids[i] = f.sought[at].id
		}
		w.name(e, ids)
	}
	return nil
}

// addSought stages the entities that an upsert did not find.
func (w *write) addSought(fresh *adding, added []*sought) error {
	if err := w.stageWaiting(fresh); err != nil {
		return err
	}
	rows, targets, err := w.area.Match(w.ctx, fresh.staged)
	if err != nil {
		return err
	}
	if i := slices.IndexFunc(targets, func(target uint64) bool { return target != dataset.NewRow }); i >= 0 {
		return fault.New(fault.Invalid, "upsert finds no %s with the %s %s, and another has the key that it would insert",
			fresh.entity.Name, strings.Join(w.s.Finder, ", "), added[i].key)
	}
	if err := w.area.Replace(w.ctx, rows, nil); err != nil || !w.s.Named {
		return err
	}
	ids, err := w.rowsOf(fresh.entity, rows)
	for i, id := range ids {
		added[i].id = id
	}
	return err
}

// finder finds the entities of an upsert.
type finder struct {
	*write
	entity *catalog.Entity
	by     []*catalog.Property
	byID   bool // the key of each sought entity is its ID

	sought []sought
	byKey  map[string]int // positions in sought
	byRow  []int          // the same, for each of the statement's rows
}

// sought is one entity that some of the statement's rows name.
type sought struct {
	key string // the values that find it, as one text
	row int32  // the first of those rows
	id  uint64 // its row ID, or access.NoRow
}

func (w *write) newFinder(e *catalog.Entity) (f *finder, err error) {
	n := w.computed.N
	f = &finder{write: w, entity: e, sought: make([]sought, 0, n), byKey: make(map[string]int, n), byRow: make([]int, n)}
	for _, name := range w.s.Finder {
		f.by = append(f.by, e.Column(name))
	}
	if f.byID = f.by[0].Column == catalog.IDColumn; slices.Equal(f.by, e.KeyProps) {
		if f.byID, err = w.area.FindsByID(w.ctx, e); err != nil {
			return nil, err
		}
	}
	values := make([]any, len(f.by))
	for row := range n {
		for k := range f.by {
			if values[k], err = f.value(e, f.assignment(k), row); err != nil {
				return nil, err
			}
		}
		key := f.keyOf(values)
		at, again := f.byKey[key]
		if again {
			err = w.agree(e, int(f.sought[at].row), row, func() string { return key })
		} else {
			at, f.sought = len(f.sought), append(f.sought, sought{key, int32(row), access.NoRow})
			if !slices.Contains(values, nil) { // a null equals nothing, as under @unique
				f.byKey[key] = at
			}
		}
		if f.byRow[row] = at; err != nil {
			return nil, err
		}
	}
	return f, nil
}

func (f *finder) assignment(k int) ir.Assignment {
	return f.s.Set[slices.IndexFunc(f.s.Set, func(a ir.Assignment) bool { return a.Name == f.by[k].Name })]
}

func (f *finder) keyOf(values []any) string {
	switch {
	case f.by[0].Column == catalog.IDColumn:
		return values[0].(string)
	case f.byID:
		return column.NodeID(f.entity, values...)
	}
	var key []byte
	for i, v := range values {
		if i > 0 {
			key = append(key, ", "...)
		}
		if v == 0.0 {
			v = 0.0 // and not its negative
		}
		key = value.AppendJSON(key, v)
	}
	return string(key)
}

// search sets the row ID of each sought entity that exists.
func (f *finder) search() error {
	e, view := f.entity, f.area.View()
	if f.byID {
		ids := array.NewStringBuilder(memory.DefaultAllocator)
		for _, s := range f.sought {
			ids.Append(s.key)
		}
		return access.Find(f.ctx, view, e, e.Columns[catalog.IDColumn], ids.NewArray(), func(at int, row uint64) { f.sought[at].id = row })
	}
	candidates, err := f.candidates(view)
	if err != nil {
		return err
	}
	t, err := view.Table(f.ctx, e)
	if err != nil {
		return err
	}
	return access.TakeParts(f.ctx, t.Dataset(), candidates, access.ChunkRows(e), &dataset.ReadOptions{Columns: f.s.Finder}, func(start int, batch arrow.RecordBatch) error {
		for i, row := range candidates[start:][:batch.NumRows()] {
			at, wanted := f.byKey[f.keyOf(access.Values(batch, i))]
			if wanted && f.sought[at].id != access.NoRow {
				return fault.New(fault.Invalid, "upsert finds several %s with the %s %s; give @id, or change them with update", e.Name, strings.Join(f.s.Finder, ", "), f.sought[at].key)
			} else if wanted {
				f.sought[at].id = row
			}
		}
		return nil
	})
}

// candidates returns the rows that agree with some sought entity in one of the columns
// that find it: that in which the first one's value is rarest.
func (f *finder) candidates(view *table.View) (found []uint64, _ error) {
	t, err := view.Table(f.ctx, f.entity)
	if err != nil || len(f.sought) == 0 {
		return nil, err
	}
	rows := make([]int32, len(f.sought))
	for i, s := range f.sought {
		rows[i] = s.row
	}
	best, least := 0, int64(math.MaxInt64)
	for k := 0; k < len(f.by) && len(f.by) > 1; k++ {
		col, err := t.Column(f.by[k].Name)
		if err != nil {
			return nil, err
		}
		first, _ := f.value(f.entity, f.assignment(k), int(rows[0]))
		if n, err := col.Estimate(f.ctx, table.Equal(first)); err != nil {
			return nil, err
		} else if n < least {
			best, least = k, n
		}
	}
	values, err := f.values(f.entity, f.assignment(best), rows)
	if err != nil {
		return nil, err
	}
	slices.SortFunc(values, value.Compare)
	values = slices.CompactFunc(slices.DeleteFunc(values, func(v any) bool { return v == nil }), func(a, b any) bool { return value.Compare(a, b) == 0 })
	err = access.Find(f.ctx, view, f.entity, f.by[best], column.Array(f.by[best].Type, values...), func(_ int, row uint64) { found = append(found, row) })
	slices.Sort(found)
	return found, err
}
