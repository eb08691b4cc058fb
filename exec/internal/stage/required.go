package stage

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

// validateRequired checks that each node that the write adds has a @required edge.
// It passes over nodes that are only updated, since a release that gave the
// annotation no meaning may have stored them without one.
func (a *Area) validateRequired(ctx context.Context, v validator, edge *catalog.Entity) error {
	all := slices.Contains(a.required, edge)
	if !all && a.pendingOf(edge.From) == nil {
		return nil
	}
	t, err := v.view.Table(ctx, edge.From)
	if err != nil {
		return err
	}
	scope, first := t.Dataset().Fragments(), uint64(0)
	if c := a.tables[edge.From]; !all {
		scope, first = c.scope(), c.pending.since.NextRowID()
	}
	if t.Dataset().NextRowID() == first {
		return nil
	}
	a.Reads(edge)
	return v.bare(ctx, edge, t.Dataset(), scope, first)
}

// CheckRequired finds the nodes that have no edge of a @required type.
func CheckRequired(ctx context.Context, view *table.View, edge *catalog.Entity, found *Violations) error {
	t, err := view.Table(ctx, edge.From)
	if err != nil {
		return err
	}
	return validator{view, found}.bare(ctx, edge, t.Dataset(), t.Dataset().Fragments(), 0)
}

// bare reports the nodes in scope, from a row ID on, that no edge of a type leaves.
// Those that some leave are counted when their edges are written.
func (v validator) bare(ctx context.Context, edge *catalog.Entity, nodes *dataset.Dataset, scope []*dataset.Fragment, first uint64) error {
	return v.scan(ctx, nodes, scope, []string{"id"}, func(batch arrow.RecordBatch) error {
		ids, linked := batch.Column(0), make([]bool, batch.NumRows())
		if err := access.Find(ctx, v.view, edge, edge.Columns[catalog.SrcColumn], ids, func(key int, _ uint64) { linked[key] = true }); err != nil {
			return err
		}
		for i, row := range rowIDs(batch) {
			if !linked[i] && row >= first {
				id := strings.Clone(ids.ValueStr(i))
				v.found.Add(Violation{
					Rule: Cardinality, Entity: edge, ID: id, Property: "from",
					Message: fmt.Sprintf("%s %q has no %s edge, and @card(%s) @required asks for %d", edge.From.Name, id, edge.Name, edge.Card, edge.Card.Min),
				})
			}
		}
		return nil
	})
}
