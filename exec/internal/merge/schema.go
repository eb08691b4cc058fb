package merge

import (
	"cmp"
	"context"
	"slices"

	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/diff"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/migrate"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/manifest"
)

// SchemaConflict is a type, or a property, on which the two schemas disagree. The
// conflict's ID is the property's name, or empty for the type.
const SchemaConflict Kind = "schema_conflict"

// schemas is the merge of three schemas that are not all the same.
type schemas struct {
	merged migrate.Schema
	// changed says that merged is not the target's schema.
	changed bool
	// plans lead from each side's schema to merged.
	plans [3]*migrate.Plan
}

// snapshots and views are indexed by [migrate.Side].
func (m *merger) snapshots() [3]*manifest.Snapshot {
	return [3]*manifest.Snapshot{m.Base, m.Target, m.Source}
}
func (m *merger) views() [3]*table.View { return [3]*table.View{m.base, m.ours, m.theirs} }

// mergeSchemas sets m.schemas, unless all three snapshots have one schema. It fails
// with a [*ConflictError] if the sides disagree, as no row can then be judged.
func (m *merger) mergeSchemas(ctx context.Context) error {
	if err := m.checkRecorded(ctx); err != nil {
		return err
	}
	same := true
	for _, other := range []*manifest.Snapshot{m.Base, m.Source} {
		a, err := manifest.Align(ctx, other, m.Target)
		if err != nil {
			return err
		}
		same = same && a.Same()
	}
	if same {
		return nil
	}
	merger := migrate.Merger{
		Picking: !m.merging,
		Choose:  m.chooseSchema,
		Compile: func(text string) (*catalog.Catalog, error) { return compiler.StoredSchema("", text) },
	}
	merger.Written = func(side migrate.Side, e *catalog.Entity, p *catalog.Property) (bool, error) {
		return m.written(ctx, migrate.Align(merger.Schemas[migrate.Base], merger.Schemas[side]), side, e, p)
	}
	var err error
	for side, s := range m.snapshots() {
		if merger.Schemas[side], err = s.Schema(ctx); err != nil {
			return err
		}
	}
	merged, conflicts, err := merger.Merge()
	for _, c := range conflicts {
		m.conflicts = append(m.conflicts, Conflict{Kind: SchemaConflict, Entity: c.Entity, ID: c.Property, Message: c.Message})
	}
	if err := cmp.Or(err, m.verdict()); err != nil {
		return err
	}
	m.schemas = &schemas{merged: merged, changed: merged != merger.Schemas[migrate.Ours]}
	if m.schemas.changed && m.opts.CheckSchema != nil {
		if err := m.opts.CheckSchema(merged.Source); err != nil {
			return err
		}
	}
	for side, s := range merger.Schemas {
		m.schemas.plans[side] = migrate.Between(migrate.Align(s, merged))
	}
	return nil
}

// checkRecorded refuses to guess which property is which where history does not say.
func (m *merger) checkRecorded(ctx context.Context) error {
	if m.Base == m.Target {
		return nil // the result is the source, whatever became of what
	}
	for _, side := range []*manifest.Snapshot{m.Target, m.Source} {
		name, err := m.Base.ReusedName(ctx, side)
		if err == nil && name != "" {
			err = fault.New(fault.Conflict, "since commit %s, Omnigraph 0.8.0 has dropped or renamed %s and the name has been used again, and it kept no record of which property is which. "+
				"Carry the rows over with `omnigraph export` and `omnigraph load --mode merge`", m.Base.Head().ID, name)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (m *merger) chooseSchema(c migrate.Conflict) migrate.Side {
	switch cmp.Or(m.choose(c.Entity.Key(), c.Property), m.opts.Prefer) {
	case Ours:
		return migrate.Ours
	case Theirs:
		return migrate.Theirs
	}
	return migrate.Base
}

// written reports whether a side has changed the rows of one of the base's types, or,
// given a property, its value in a row that the base has. a leads from the base to the side.
//
// In a revert or a cherry-pick a value in a new row counts too. In a merge, somebody has
// dropped the property on purpose. Here it may be missing only because one commit is
// replayed without the others. It also counts if the side has given an edge type a key,
// since an edge that it has edited then looks like a new one.
func (m *merger) written(ctx context.Context, a *migrate.Alignment, side migrate.Side, e *catalog.Entity, p *catalog.Property) (bool, error) {
	kept := a.Type(e)
	was, _ := m.Base.Pin(e.Key())
	if is, _ := m.snapshots()[side].Pin(kept.Key()); is == was {
		return false, nil
	}
	from, to, err := diff.Pair(ctx, a, m.base, m.views()[side], e, kept)
	if err != nil {
		return false, err
	}
	if p != nil {
		id := e.Columns[catalog.IDColumn]
		narrow := &catalog.Entity{Columns: []*catalog.Property{id, p}}
		from = from.As(access.Shape{Entity: narrow, Sources: narrow.Columns})
		to = to.As(access.Shape{Entity: narrow, Sources: []*catalog.Property{id, a.Property(e, p)}})
	}
	newCount := !m.merging || migrate.Between(a).Table(kept).Rekey
	wrote := func(c diff.Change) bool {
		const property = 1 // its column in the narrow shape
		return c.After.Exists() && (c.Before.Exists() || newCount && !c.After.Batch.Column(property).IsNull(c.After.Index))
	}
	for changes, err := range diff.Changes(ctx, from, to) {
		if err != nil || p == nil || slices.ContainsFunc(changes, wrote) {
			return true, err
		}
	}
	return false, nil
}

// changesSchema reports whether the result has another schema than the target.
func (m *merger) changesSchema() bool { return m.schemas != nil && m.schemas.changed }
