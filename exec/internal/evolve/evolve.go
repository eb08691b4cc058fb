// Package evolve carries out a schema change as one write: the tables and the
// schema switch in the same publish.
package evolve

import (
	"context"
	"fmt"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/stage"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/migrate"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// Run stages and validates the change of main to another schema, and returns
// its plan. With no step to take it changes nothing.
func Run(ctx context.Context, attempt *recovery.Attempt, next *catalog.Catalog, opts migrate.Options) (*migrate.Plan, error) {
	base := attempt.Base
	current, err := base.Schema(ctx)
	if err != nil {
		return nil, err
	}
	plan := migrate.New(current.Catalog, next, opts)
	if err := plan.Err(); err != nil || len(plan.Steps) == 0 {
		return plan, fault.Mark(fault.Invalid, err)
	}
	if err := onlyMain(ctx, base.Manifest()); err != nil {
		return plan, err
	}
	area, err := stage.New(ctx, attempt, stage.Options{Catalog: next})
	if err != nil {
		return plan, err
	}
	var drop []string
	for _, t := range plan.Tables {
		if t.Old != nil && next.Table(t.Old.Key()) == nil {
			drop = append(drop, t.Old.Key())
		}
		if t.New == nil {
			continue
		}
		if err := changeTable(ctx, area, base, t, opts); err != nil {
			return plan, fmt.Errorf("%s: %w", t.New.Key(), err)
		}
		if t.NewlyRequired() {
			area.CheckRequired(t.New)
		}
	}
	attempt.SetSchema(migrate.Schema{Catalog: next, IDs: current.IDs.Next(next)}, drop)
	return plan, area.Finish(ctx, table.Load)
}

// onlyMain keeps the reference's rule, as it has one schema for all branches and
// a branch from before the change could never be merged. One that is made while
// the change runs is still safe: it keeps the schema that it started with.
func onlyMain(ctx context.Context, m *manifest.Manifest) error {
	refs, err := m.Branches(ctx)
	if err != nil || len(refs) == 0 {
		return err
	}
	names := make([]string, len(refs))
	for i, ref := range refs {
		names[i] = ref.Name
	}
	return fault.New(fault.Conflict, "the schema can change only while main is the only branch: merge or delete %q first", names)
}

func changeTable(ctx context.Context, area *stage.Area, base *manifest.Snapshot, t migrate.Table, opts migrate.Options) (err error) {
	switch {
	case t.Old == nil:
		return area.Overwrite(ctx, t.New, column.Schema(t.New))
	// A type's folder follows its name, and a hard drop must leave no file with the values.
	case t.Old.Key() != t.New.Key() || t.Rekey || opts.AllowDataLoss && len(t.Dropped) > 0:
		err = rewrite(ctx, area, base, t)
	case t.Reshaped() || len(t.Reindex) > 0 || indexesDiffer(t):
		err = alter(ctx, area, t)
	}
	if err == nil && t.Verify {
		err = area.CheckAll(ctx, t.New)
	}
	return err
}

func indexesDiffer(t migrate.Table) bool {
	return slices.ContainsFunc(t.New.Columns, func(p *catalog.Property) bool {
		source := t.Sources[p.Column]
		return source != nil && t.Old.Indexed(source) != t.New.Indexed(p)
	})
}

// alter changes a table's columns in its manifest alone, at the same cost for any number of rows.
func alter(ctx context.Context, area *stage.Area, t migrate.Table) error {
	tx, err := area.Alter(ctx, t.New)
	if err != nil {
		return err
	}
	if len(t.Dropped) > 0 {
		if err := tx.DropColumns(access.Names(t.Dropped)...); err != nil {
			return err
		}
	}
	// Renames go by way of names that no property can have, so two may swap.
	var renames [2][][2]string
	var added []arrow.Field
	for _, p := range t.New.Columns {
		if source := t.Sources[p.Column]; source == nil {
			added = append(added, column.Field(p.Name, p.Type))
		} else if source.Name != p.Name {
			renames[0] = append(renames[0], [2]string{source.Name, "Renamed " + p.Name})
			renames[1] = append(renames[1], [2]string{"Renamed " + p.Name, p.Name})
		}
	}
	for _, rename := range slices.Concat(renames[:]...) {
		if err := tx.RenameColumn(rename[0], rename[1]); err != nil {
			return err
		}
	}
	if len(added) > 0 {
		if err := tx.AddColumns(added...); err != nil {
			return err
		}
	}
	for _, index := range tx.Preview().Indexes() {
		if slices.ContainsFunc(t.Reindex, func(p *catalog.Property) bool { return slices.Contains(index.Columns, p.Name) }) {
			tx.RemoveIndex(index.ID)
		}
	}
	if !t.Reshaped() {
		return nil
	}
	return tx.OrderColumns(access.Names(t.New.Columns)...)
}

// rewrite streams the old table's rows into the new one.
func rewrite(ctx context.Context, area *stage.Area, base *manifest.Snapshot, t migrate.Table) error {
	old, err := base.Table(ctx, t.Old.Key())
	if err != nil {
		return err
	}
	if err := area.Overwrite(ctx, t.New, column.Schema(t.New)); err != nil {
		return err
	}
	rows, err := area.NewRows(ctx, t.New)
	if err != nil {
		return err
	}
	for batch, err := range old.Scan(ctx, access.ByReference(t.Old)) {
		if err != nil {
			return err
		}
		columns := make([]arrow.Array, len(t.Sources))
		for i, source := range t.Sources {
			if source != nil {
				columns[i] = batch.Column(source.Column)
			} else {
				columns[i] = array.MakeArrayOfNull(memory.DefaultAllocator, column.Type(t.New.Columns[i].Type), int(batch.NumRows()))
			}
		}
		if t.Rekey {
			columns[catalog.IDColumn] = stage.KeyIDs(t.New, columns)
		}
		// IDs that are kept were distinct in the old table, and the new one is empty.
		if err := rows.Write(stage.Batch{Rows: access.Batch(t.New, columns), NewIDs: !t.Rekey}); err != nil {
			return err
		}
	}
	return area.Insert(ctx, rows)
}

// Erased returns the keys of the tables whose past versions hold what a plan
// drops. A type that was ever renamed has left such a table under each former name.
func Erased(ctx context.Context, m *manifest.Manifest, plan *migrate.Plan) ([]string, error) {
	var keys []string
	for _, t := range plan.Tables {
		if t.Old != nil && (t.New == nil || len(t.Dropped) > 0) {
			keys = append(keys, t.Old.Key())
		}
	}
	former := map[string][]string{}
	for cat, err := range m.Schemas(ctx) {
		if err != nil {
			return nil, err
		}
		for _, e := range cat.Entities() {
			if name := e.Annotations.Value("rename_from"); name != "" {
				former[e.Key()] = append(former[e.Key()], e.Kind()+":"+name)
			}
		}
	}
	for i := 0; i < len(keys); i++ {
		keys = append(keys, former[keys[i]]...)
		delete(former, keys[i])
	}
	return keys, nil
}
