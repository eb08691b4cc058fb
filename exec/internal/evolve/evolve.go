// Package evolve carries out a schema change as one write: the tables and the
// schema switch in the same publish. A merge changes its target's tables with it too.
package evolve

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/exec/internal/stage"
	"github.com/omnigraph-go/omnigraph/internal/embedding"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/migrate"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// Run stages and validates the change of a branch to another schema, and returns
// its plan. With no step to take it changes nothing. The embedder may be nil.
func Run(ctx context.Context, attempt *recovery.Attempt, next *catalog.Catalog, opts migrate.Options, embedder embedding.Embedder) (*migrate.Plan, error) {
	base := attempt.Base
	current, err := base.Schema(ctx)
	if err != nil {
		return nil, err
	}
	plan := migrate.New(current.Catalog, next, opts)
	if err := plan.Err(); err != nil || len(plan.Steps) == 0 {
		return plan, fault.Mark(fault.Invalid, err)
	}
	if opts.AllowDataLoss && slices.ContainsFunc(plan.Tables, losesData) {
		if err := onlyMain(ctx, base.Manifest()); err != nil {
			return plan, err
		}
	}
	area, err := stage.New(ctx, attempt, stage.Options{Catalog: next})
	if err != nil {
		return plan, err
	}
	tables := Tables{Area: area, Base: base, Embedder: embedder, Hard: opts.AllowDataLoss}
	for _, t := range plan.Tables {
		if t.New == nil {
			continue
		}
		if t.Old != nil && (t.Rekey || slices.ContainsFunc(t.New.Properties, func(p *catalog.Property) bool { return filled(t, p) })) {
			attempt.ChangesRows()
		}
		emptied, err := tables.Begin(ctx, t)
		if err == nil && emptied {
			err = tables.Copy(ctx, t)
		}
		if err != nil {
			return plan, fmt.Errorf("%s: %w", t.New.Key(), tables.explain(ctx, plan, err))
		}
	}
	attempt.SetSchema(migrate.Schema{Catalog: next, IDs: current.IDs.Next(next)}, Dropped(plan, next))
	return plan, tables.explain(ctx, plan, area.Finish(ctx, table.Load))
}

// filled reports whether a change gives the stored rows new values for a property.
func filled(t migrate.Table, p *catalog.Property) bool {
	return t.Sources[p.Column] == nil && !p.Type.Nullable || slices.Contains(t.Embed, p)
}

func losesData(t migrate.Table) bool { return t.Old != nil && (t.New == nil || len(t.Dropped) > 0) }

// onlyMain refuses a hard drop beside other branches, which would keep the values that it is to erase.
func onlyMain(ctx context.Context, m *manifest.Manifest) error {
	refs, err := m.Branches(ctx)
	if err != nil || len(refs) == 0 {
		return err
	}
	names := make([]string, len(refs))
	for i, ref := range refs {
		names[i] = ref.Name
	}
	return fault.New(fault.Conflict, "a drop can erase values from past commits only while main is the only branch: merge or delete %q first, or drop without allowing data loss and purge later", names)
}

// Erased returns the keys of the tables whose past versions hold what a plan
// drops. A type that was ever renamed has left such a table under each former name.
func Erased(ctx context.Context, m *manifest.Manifest, plan *migrate.Plan) ([]string, error) {
	var keys []string
	for _, t := range plan.Tables {
		if losesData(t) {
			keys = append(keys, t.Old.Key())
		}
	}
	former, err := formerKeys(ctx, m)
	if err != nil {
		return nil, err
	}
	for i := 0; i < len(keys); i++ {
		for _, key := range former[keys[i]] {
			if !slices.Contains(keys, key) {
				keys = append(keys, key)
			}
		}
	}
	return keys, nil
}

// formerKeys returns, by key, the other keys that a type which has had that key has had.
func formerKeys(ctx context.Context, m *manifest.Manifest) (map[string][]string, error) {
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
	// A merge or a revert renames with no annotation, and a branch's name for a type may be newer than main's.
	keysOf := map[string][]string{}
	for ids, err := range m.AllIDs(ctx) {
		if err != nil {
			return nil, err
		}
		for key, t := range ids.Types {
			for _, id := range t.ID {
				if keysOf[id] == nil && strings.Contains(id, ":") {
					keysOf[id] = []string{id} // the ID of a type in the first schema is its key there
				}
				if !slices.Contains(keysOf[id], key) {
					keysOf[id] = append(keysOf[id], key)
				}
			}
		}
	}
	for _, keys := range keysOf {
		slices.Sort(keys)
		for _, key := range keys {
			former[key] = append(former[key], keys...)
		}
	}
	return former, nil
}
