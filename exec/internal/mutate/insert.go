package mutate

import (
	"cmp"
	"slices"
	"strconv"

	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/stage"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
)

// adding is new rows on their way into one table.
type adding struct {
	entity  *catalog.Entity
	waiting [][]any
	bytes   int  // of the waiting rows
	given   bool // some waiting row's ID was not generated
	vectors bool // some row gave its own @embed vector, which may be that of a stored row's text
	staged  *stage.Rows
}

// add takes a row, and stages a batch of them now and then.
func (r *run) add(to *adding, row []any, given bool) error {
	to.waiting, to.given = append(to.waiting, row), to.given || given
	if to.bytes += access.SizeOf(row); len(to.waiting) < access.ChunkRows(to.entity) && !access.Fills(to.bytes) {
		return nil
	}
	return r.stageWaiting(to)
}

func (r *run) stageWaiting(to *adding) (err error) {
	if to.staged == nil {
		if to.staged, err = r.area.NewRows(r.ctx, to.entity); err != nil {
			return err
		}
	}
	if len(to.waiting) == 0 {
		return nil
	}
	if err := cmp.Or(r.ctx.Err(), r.embedNew(to.entity, to.waiting)); err != nil {
		return err
	}
	batch := stage.Batch{Rows: access.BatchOf(to.entity, to.waiting), NewIDs: !to.given}
	to.waiting, to.bytes, to.given = to.waiting[:0], 0, false
	return to.staged.Write(batch)
}

// newRow returns the entity that one of the statement's rows inserts, and whether its ID
// was given or comes from its key.
func (w *write) newRow(e *catalog.Entity, at int) (row []any, given bool, err error) {
	row = make([]any, len(e.Columns))
	for _, p := range e.Properties {
		row[p.Column] = p.Default
	}
	for _, a := range w.s.Set {
		if row[e.Column(a.Name).Column], err = w.value(e, a, at); err != nil {
			return nil, false, err
		}
	}
	for _, p := range e.Columns[1:] {
		if row[p.Column] == nil && !p.Type.Nullable && p.Embed == nil { // which only an upsert can leave out
			return nil, false, fault.New(fault.Invalid, "upsert finds no such %s, and cannot insert one without %s, which is required%s", e.Name, p.Name, w.which(e, at))
		}
	}
	id := &row[catalog.IDColumn]
	if len(e.KeyProps) == 0 {
		if given = *id != nil; !given {
			*id = column.NewID().String()
		}
		return row, given, nil
	}
	key := make([]any, len(e.KeyProps))
	for i, p := range e.KeyProps {
		key[i] = row[p.Column]
	}
	keyed := column.NodeID(e, key...)
	if *id != nil && *id != keyed {
		return nil, false, fault.New(fault.Invalid, "upsert finds no %s %q, and the key that it gives makes the ID %q; leave out @id", e.Name, *id, keyed)
	}
	*id = keyed
	return row, true, nil
}

func (w *write) insert() error {
	e := w.s.Types[0]
	if w.s.Named {
		if err := w.flush(); err != nil {
			return err
		}
	}
	at := slices.IndexFunc(w.inserts, func(to *adding) bool { return to.entity == e })
	if at < 0 {
		at, w.inserts = len(w.inserts), append(w.inserts, &adding{entity: e})
	}
	w.inserts[at].vectors = w.inserts[at].vectors || w.memo.Embedder != nil && givesVector(w.s, e)
	type first struct{ row, place int }
	seen, places, added := map[any]first{}, []int(nil), 0
	for i := range w.computed.N {
		row, given, err := w.newRow(e, i)
		if err != nil {
			return err
		}
		id := row[catalog.IDColumn]
		earlier, again := seen[id]
		if again {
			err = w.agree(e, earlier.row, i, func() string { return strconv.Quote(id.(string)) })
		} else {
			if earlier = (first{i, added}); given && w.computed.N > 1 {
				seen[id] = earlier
			}
			added++
			err = w.add(w.inserts[at], row, given)
		}
		if err != nil {
			return err
		}
		if w.s.Named {
			places = append(places, earlier.place)
		}
	}
	if w.result.add(e, added); !w.s.Named {
		return nil
	}
	to := w.inserts[at]
	w.inserts = nil
	if err := w.stageWaiting(to); err != nil {
		return err
	}
	staged, err := w.store(to)
	if err != nil {
		return err
	}
	stored, err := w.rowsOf(e, staged)
	ids := make([]uint64, len(places))
	for i := 0; i < len(ids) && err == nil; i++ {
		ids[i] = stored[places[i]]
	}
	w.name(e, ids)
	return err
}

// flush stages the inserts that wait, those of nodes first.
func (r *run) flush() error {
	waiting := r.inserts
	r.inserts = nil
	for _, edges := range [...]bool{false, true} {
		for _, to := range waiting {
			if to.entity.IsEdge() != edges {
				continue
			}
			if err := r.put(to); err != nil {
				return err
			}
		}
	}
	return nil
}

func (r *run) put(to *adding) error {
	if to.staged == nil && !to.vectors {
		if err := r.embedNew(to.entity, to.waiting); err != nil || r.area.Buffer(to.entity, to.waiting, to.given) {
			return cmp.Or(err, r.area.Err())
		}
	}
	if err := r.stageWaiting(to); err != nil {
		return err
	}
	_, err := r.store(to)
	return err
}

// store puts the staged rows in their table, each in place of any row with its ID.
func (r *run) store(to *adding) (_ *stage.Rows, err error) {
	if to.vectors {
		if to.staged, err = r.renew(to.entity, to.staged, nil); err != nil {
			return nil, err
		}
	}
	return r.area.Upsert(r.ctx, to.staged)
}

// rowsOf returns the row ID of each of some rows that have been staged.
func (r *run) rowsOf(e *catalog.Entity, rows *stage.Rows) (ids []uint64, _ error) {
	if err := r.area.Err(); err != nil {
		return nil, err
	}
	err := rows.EachID(r.ctx, func(some *array.String) error {
		found, err := access.RowsOf(r.ctx, r.area.View(), e, some)
		ids = append(ids, found...)
		return err
	})
	return ids, err
}
