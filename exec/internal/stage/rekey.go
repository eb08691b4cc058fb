package stage

import (
	"context"
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
)

// Rekey is [Area.Replace] for rows whose IDs may differ from those of their
// targets, which must all be live rows. Two rows may swap IDs, but it fails if
// two would share one. A node's edges follow it, and their number is returned.
func (a *Area) Rekey(ctx context.Context, rows *Rows, targets []uint64) (moved int64, _ error) {
	if _, err := rows.Staged(); err != nil || len(targets) == 0 {
		return 0, err
	}
	e := a.own(rows)
	renamed, changed, err := a.renames(ctx, rows, targets)
	if err != nil {
		return 0, err
	}
	incident := a.cat.Incident(e)
	edges := make([][]uint64, len(incident))
	for i, edge := range incident {
		if edges[i], err = a.EdgesOf(ctx, edge, e, changed); err != nil {
			return 0, err
		}
		moved += int64(len(edges[i]))
	}
	if err := a.Replace(ctx, rows, targets); err != nil || len(changed) == 0 {
		return 0, err
	}
	if err := a.checkDistinct(ctx, rows); err != nil {
		return 0, err
	}
	if err := a.removed(ctx, e, changed); err != nil {
		return 0, err
	}
	for i, edge := range incident {
		if err := a.follow(ctx, edge, edges[i], e, renamed); err != nil {
			return 0, err
		}
	}
	return moved, nil
}

// renames returns the new ID for each old one that differs, and the targets that have those.
func (a *Area) renames(ctx context.Context, rows *Rows, targets []uint64) (renamed map[string]string, changed []uint64, _ error) {
	t, err := a.current().Table(ctx, a.own(rows))
	if err != nil {
		return nil, nil, err
	}
	stored, err := t.Column("id")
	if err != nil {
		return nil, nil, err
	}
	renamed = map[string]string{}
	err = rows.EachID(ctx, func(ids *array.String) error {
		part := targets[:ids.Len()]
		targets = targets[ids.Len():]
		before, err := stored.Take(ctx, part)
		for i := 0; err == nil && i < len(part); i++ {
			if old := before.ValueStr(i); old != ids.Value(i) {
				renamed[strings.Clone(old)], changed = strings.Clone(ids.Value(i)), append(changed, part[i])
			}
		}
		return err
	})
	return renamed, changed, err
}

// checkDistinct fails if one of the IDs of rows that were just added now stands twice.
func (a *Area) checkDistinct(ctx context.Context, rows *Rows) error {
	e := a.own(rows)
	err := rows.EachID(ctx, func(ids *array.String) error {
		hits := make([]int, ids.Len())
		return access.Find(ctx, a.current(), e, e.Columns[catalog.IDColumn], ids, func(key int, _ uint64) {
			if hits[key]++; hits[key] == 2 {
				a.found.Add(rows.duplicate(ids.Value(key), "already exists: delete it first, or choose another key"))
			}
		})
	})
	if err != nil {
		return err
	}
	return a.found.Err()
}

// follow points some edges at the new IDs of their nodes.
func (a *Area) follow(ctx context.Context, edge *catalog.Entity, targets []uint64, node *catalog.Entity, renamed map[string]string) error {
	if len(targets) == 0 {
		return nil
	}
	t, err := a.current().Table(ctx, edge)
	if err != nil {
		return err
	}
	rows, err := a.NewRows(ctx, edge)
	if err != nil {
		return err
	}
	err = access.TakeParts(ctx, t.Dataset(), targets, access.ChunkRows(edge), access.ByReference(edge), func(_ int, old arrow.RecordBatch) error {
		columns := slices.Clone(old.Columns())
		for _, end := range access.Ends(edge) {
			if end.Node == node {
				columns[end.Column.Column] = replaceIDs(end.Column, columns[end.Column.Column], renamed)
			}
		}
		if len(edge.KeyProps) > 0 {
			columns[catalog.IDColumn] = KeyIDs(edge, columns)
		}
		return rows.Write(Batch{Rows: access.Batch(edge, columns)})
	})
	if err != nil {
		return err
	}
	if len(edge.KeyProps) == 0 {
		return a.Replace(ctx, rows, targets)
	}
	_, err = a.Rekey(ctx, rows, targets)
	return err
}

func replaceIDs(p *catalog.Property, ids arrow.Array, renamed map[string]string) arrow.Array {
	b := column.NewBuilder(p.Type)
	for i := range ids.Len() {
		id, found := renamed[ids.ValueStr(i)]
		if !found {
			id = ids.ValueStr(i)
		}
		column.Append(b, id)
	}
	return b.NewArray()
}

// KeyIDs returns the IDs that the keys of some rows give. It takes one array for
// each of a keyed entity's columns, of which it reads those of the key.
func KeyIDs(e *catalog.Entity, columns []arrow.Array) arrow.Array {
	b, key := column.NewBuilder(e.Columns[catalog.IDColumn].Type), make([]any, len(e.KeyProps))
	for i := range columns[e.KeyProps[0].Column].Len() {
		for k, p := range e.KeyProps {
			key[k] = column.Value(columns[p.Column], i)
		}
		column.Append(b, column.NodeID(e, key...))
	}
	return b.NewArray()
}
