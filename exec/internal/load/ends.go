package load

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/stage"
	"github.com/omnigraph-go/omnigraph/internal/datafile"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
)

// idBatch is how many IDs are made into nodes, or looked up, at once.
const idBatch = 1 << 16

// createNodes adds the nodes of one type that loaded edges name and the area lacks. It runs in
// each attempt, since another writer may add or delete some meanwhile.
func (l *Load) createNodes(ctx context.Context, area *stage.Area, node *catalog.Entity) error {
	missing, err := l.missingNodes(ctx, area, node)
	if err != nil || len(missing) == 0 {
		return err
	}
	rows, err := area.NewRows(ctx, node)
	if err != nil {
		return err
	}
	for ids := range slices.Chunk(missing, idBatch) {
		batch, err := datafile.NodesWithIDs(node, ids)
		if err == nil && batch.Rows.NumRows() > 0 {
			l.created[node.Key()] += batch.Rows.NumRows()
			err = rows.Write(stage.Batch{Rows: batch.Rows})
		}
		if err != nil {
			return err
		}
	}
	return area.Insert(ctx, rows)
}

// missingNodes returns the IDs in the order in which edges first name them.
func (l *Load) missingNodes(ctx context.Context, area *stage.Area, node *catalog.Entity) (missing []string, _ error) {
	view, seen := area.View(), map[string]struct{}{}
	for _, edge := range l.cat.Edges {
		in := l.tables[edge]
		if in == nil {
			continue
		}
		var columns []string
		for _, end := range access.Ends(edge) {
			if end.Node.Key() == node.Key() {
				columns = append(columns, end.Column.Name)
			}
		}
		if columns == nil {
			continue
		}
		staged, err := in.rows.Staged()
		if err != nil {
			return nil, err
		}
		for batch, err := range staged.Scan(ctx, &dataset.ReadOptions{Columns: columns}) {
			if err != nil {
				return nil, err
			}
			for _, ids := range batch.Columns() {
				rows, err := access.RowsOf(ctx, view, node, ids)
				if err != nil {
					return nil, err
				}
				for i, row := range rows {
					if row != access.NoRow {
						continue
					}
					id := ids.(*array.String).Value(i)
					if _, known := seen[id]; !known {
						missing = append(missing, strings.Clone(id))
						seen[missing[len(missing)-1]] = struct{}{}
					}
				}
			}
		}
	}
	return missing, nil
}

// An unlink is the place of a row whose column for an edge is empty.
type unlink struct {
	source string
	line   int64
}

// noteLinks keeps the nodes whose last word on this edge type is that they have none.
func (in *input) noteLinks(batch datafile.Batch) {
	in.fromLinks = true
	if in.unlinked == nil {
		in.unlinked = map[string]unlink{}
	}
	if len(in.unlinked)+len(batch.Unlinked) == 0 {
		return
	}
	ids, next := batch.Rows.Column(catalog.IDColumn).(*array.String), 0
	linkUpTo := func(end int) {
		for ; next < end; next++ {
			delete(in.unlinked, ids.Value(next))
		}
	}
	for _, u := range batch.Unlinked {
		linkUpTo(u.After)
		in.unlinked[u.ID] = unlink{batch.Source, u.Line}
	}
	linkUpTo(ids.Len())
}

// unlink deletes the edges that earlier loads made from columns that are now empty. Each has the ID of its node.
func (in *input) unlink(ctx context.Context, area *stage.Area, edge *catalog.Entity) error {
	for ids := range slices.Chunk(slices.Sorted(maps.Keys(in.unlinked)), idBatch) {
		b := column.NewBuilder(edge.Columns[catalog.IDColumn].Type)
		for _, id := range ids {
			column.Append(b, id)
		}
		view := area.View()
		rows, err := access.RowsOf(ctx, view, edge, b.NewArray())
		if err != nil {
			return err
		}
		if rows = slices.DeleteFunc(rows, func(row uint64) bool { return row == access.NoRow }); len(rows) == 0 {
			continue
		}
		t, err := view.Table(ctx, edge)
		if err != nil {
			return err
		}
		stored, err := t.Dataset().Take(ctx, rows, &dataset.ReadOptions{Columns: []string{"id", "src"}})
		if err != nil {
			return err
		}
		var own []uint64
		for i, row := range rows {
			if stored.Column(0).ValueStr(i) == stored.Column(1).ValueStr(i) {
				own = append(own, row)
			}
		}
		if err := area.Delete(ctx, edge, own); err != nil {
			return err
		}
	}
	return nil
}
