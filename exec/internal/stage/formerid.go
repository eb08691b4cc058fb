package stage

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

// A former ID is what Omnigraph 0.8.0 gives a keyed node, where that is not
// [column.NodeID]: the first value of the key alone, as its writer spelled it.
// A node keeps such an ID, as edges hold it, so in a table that may have one it
// is the key and not the ID that says which node a row is.

// hasSpellings reports whether a node type's key is one value that can be written in several ways.
func hasSpellings(e *catalog.Entity) bool {
	return !e.IsEdge() && len(e.KeyProps) == 1 && slices.Contains([]catalog.Kind{catalog.F32, catalog.F64, catalog.Date, catalog.DateTime}, e.KeyProps[0].Type.Kind)
}

// bringsFormerIDs reports whether a batch gives a composite key a former ID.
// The readers of files have respelled those of single keys.
func bringsFormerIDs(e *catalog.Entity, batch arrow.RecordBatch) bool {
	if len(e.KeyProps) < 2 || e.IsEdge() {
		return false
	}
	ids := batch.Column(catalog.IDColumn).(*array.String)
	for i := range ids.Len() {
		if !strings.HasPrefix(ids.Value(i), column.TuplePrefix) {
			return true
		}
	}
	return false
}

// mayHoldFormerIDs is false if every ID in a table is surely the one that its key gives.
func mayHoldFormerIDs(ctx context.Context, view *table.View, e *catalog.Entity) (bool, error) {
	if len(e.KeyProps) < 2 {
		return hasSpellings(e), nil
	}
	t, err := view.Table(ctx, e)
	if err != nil {
		return false, err
	}
	ids, err := t.Column("id")
	if err != nil {
		return false, err
	}
	const afterTuples = `[#` // the least text above all that start with column.TuplePrefix
	for _, outside := range []table.Predicate{
		table.Between(table.Bound{}, table.Bound{Value: column.TuplePrefix, Exclusive: true}),
		table.Between(table.Bound{Value: afterTuples}, table.Bound{}),
	} {
		if rows, err := ids.Select(ctx, outside); err != nil || !rows.IsEmpty() {
			return err == nil, err
		}
	}
	return false, nil
}

// FindsByID reports whether the row with a key is sure to have the ID that the key gives.
func (a *Area) FindsByID(ctx context.Context, e *catalog.Entity) (bool, error) {
	if e.IsEdge() {
		return true, nil
	}
	former, err := mayHoldFormerIDs(ctx, a.current(), e)
	return !former, err
}

// cell is a place in the id, src or dst column of staged rows.
type cell struct{ row, column int }

// withStoredIDs returns rows in which every node goes by the ID that its table has for it.
func (a *Area) withStoredIDs(ctx context.Context, rows *Rows) (*Rows, error) {
	find := a.storedNodeIDs
	if rows.entity.IsEdge() {
		find = a.storedEndpoints
	}
	edits, err := find(ctx, rows)
	if err != nil || len(edits) == 0 || len(a.found.List) > 0 {
		return rows, err
	}
	e := a.own(rows)
	edited, err := a.NewRows(ctx, e)
	if err != nil {
		return nil, err
	}
	err = rows.each(ctx, access.WholeRows(e), func(start int, batch arrow.RecordBatch) error {
		columns := slices.Clone(batch.Columns())
		for _, p := range e.Columns[:len(e.Columns)-len(e.Properties)] {
			ids := make([]any, batch.NumRows())
			for i := range ids {
				if id, found := edits[cell{start + i, p.Column}]; found {
					ids[i] = id
				} else {
					ids[i] = column.Value(columns[p.Column], i)
				}
			}
			columns[p.Column] = column.Array(p.Type, ids...)
		}
		if e.IsEdge() && len(e.KeyProps) > 0 {
			columns[catalog.IDColumn] = KeyIDs(e, columns)
		}
		return edited.Write(Batch{Rows: access.Batch(e, columns), NewIDs: !rows.given})
	})
	if err == nil {
		_, err = edited.Staged()
	}
	return edited, err
}

// storedNodeIDs finds the rows whose key the table, or an earlier row, has under
// another ID. It refuses an ID that is another key's.
func (a *Area) storedNodeIDs(ctx context.Context, rows *Rows) (map[cell]string, error) {
	e := a.own(rows)
	if len(e.KeyProps) < 2 && !hasSpellings(e) {
		return nil, nil
	}
	if held, err := mayHoldFormerIDs(ctx, a.current(), e); err != nil || !held && !rows.former {
		return nil, err
	}
	edits, idOf, keyOf := map[cell]string{}, map[string]string{}, map[string]string{}
	note := func(id, key string) { idOf[key], keyOf[id] = id, key }
	sought := map[any]bool{}
	return edits, rows.each(ctx, idAndKey(e), func(start int, batch arrow.RecordBatch) error {
		if hasSpellings(e) {
			// These rows cannot clash among themselves, so a large load need not be remembered.
			clear(idOf)
			clear(keyOf)
			clear(sought)
		}
		// Whichever node has one of these keys, or one of these former IDs, has its first value too.
		var firsts []any
		for i := range int(batch.NumRows()) {
			if first := column.Value(batch.Column(1), i); !sought[first] {
				sought[first], firsts = true, append(firsts, first)
			}
		}
		if err := a.eachWithFirst(ctx, e, firsts, note); err != nil {
			return err
		}
		for i := range int(batch.NumRows()) {
			id, key := identify(e, batch, i)
			stored, known := idOf[key]
			other, taken := keyOf[id]
			switch {
			case known && stored != id:
				edits[cell{start + i, catalog.IDColumn}] = stored
				a.addAlias(e, id, stored)
				keyOf[id] = key
			case !known && taken:
				a.found.Add(rows.duplicate(id, fmt.Sprintf("would be the ID of both %s and %s: leave the id out", other, key)))
			default:
				note(id, key)
			}
		}
		return nil
	})
}

// alias is an ID by which a write has named a node that is stored under another.
type alias struct {
	node *catalog.Entity
	id   string
}

func (a *Area) addAlias(node *catalog.Entity, id, stored string) {
	if a.aliases == nil {
		a.aliases = map[alias]string{}
	}
	a.aliases[alias{node, id}] = stored
}

// dropAliases forgets the aliases of nodes that are no longer there.
func (a *Area) dropAliases(ctx context.Context, node *catalog.Entity) error {
	var names []alias
	var stored []any
	for name, id := range a.aliases {
		if name.node == node {
			names, stored = append(names, name), append(stored, id)
		}
	}
	if names == nil {
		return nil
	}
	rows, err := access.RowsOf(ctx, a.current(), node, column.Array(node.Columns[catalog.IDColumn].Type, stored...))
	for i, row := range rows {
		if err == nil && row == access.NoRow {
			delete(a.aliases, names[i])
		}
	}
	return err
}

// storedEndpoints finds the ends of edges that name a node by an ID other than its stored one.
func (a *Area) storedEndpoints(ctx context.Context, rows *Rows) (map[cell]string, error) {
	e := a.own(rows)
	if len(a.aliases) == 0 && !hasSpellings(e.From) && !hasSpellings(e.To) {
		return nil, nil
	}
	edits := map[cell]string{}
	return edits, rows.each(ctx, &dataset.ReadOptions{Columns: edgeColumns}, func(start int, batch arrow.RecordBatch) error {
		for _, end := range access.Ends(e) {
			ids := batch.Column(end.Column.Column).(*array.String)
			if err := a.learnSpellings(ctx, end.Node, ids); err != nil {
				return err
			}
			for i := range ids.Len() {
				if stored, found := a.aliases[alias{end.Node, ids.Value(i)}]; found {
					edits[cell{start + i, end.Column.Column}] = stored
				}
			}
		}
		return nil
	})
}

// learnSpellings adds an alias for each ID that no node has, but that a node's key gives.
func (a *Area) learnSpellings(ctx context.Context, node *catalog.Entity, ids *array.String) error {
	if !hasSpellings(node) {
		return nil
	}
	found, err := access.RowsOf(ctx, a.current(), node, ids)
	if err != nil {
		return err
	}
	var keys []any
	for i, row := range found {
		if row != access.NoRow {
			continue
		}
		if key, err := value.Coerce(json.Number(ids.Value(i)), node.KeyProps[0].Type); err == nil {
			keys = append(keys, key)
		}
	}
	return a.eachWithFirst(ctx, node, keys, func(id, key string) { a.addAlias(node, key, id) })
}

// eachWithFirst visits the stored nodes whose key starts with one of the values.
func (a *Area) eachWithFirst(ctx context.Context, e *catalog.Entity, values []any, visit func(id, key string)) error {
	view, first := a.current(), e.KeyProps[0]
	var rows []uint64
	if err := access.Find(ctx, view, e, first, column.Array(first.Type, values...), func(_ int, row uint64) { rows = append(rows, row) }); err != nil {
		return err
	}
	t, err := view.Table(ctx, e)
	if err != nil {
		return err
	}
	slices.Sort(rows)
	return access.TakeParts(ctx, t.Dataset(), slices.Compact(rows), lookupRows, idAndKey(e), func(_ int, batch arrow.RecordBatch) error {
		for i := range int(batch.NumRows()) {
			visit(identify(e, batch, i))
		}
		return nil
	})
}

func idAndKey(e *catalog.Entity) *dataset.ReadOptions {
	return &dataset.ReadOptions{Columns: append([]string{"id"}, access.Names(e.KeyProps)...)}
}

// identify returns the ID that a row of [idAndKey] has, and the one that its key gives.
func identify(e *catalog.Entity, batch arrow.RecordBatch, i int) (id, key string) {
	values := access.Values(batch, i)
	return strings.Clone(batch.Column(0).ValueStr(i)), column.NodeID(e, values[1:]...)
}
