package exec

import (
	"context"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/migrate"
	"github.com/omnigraph-go/omnigraph/manifest"
)

// SchemaChange is how one schema differs from another.
type SchemaChange struct {
	Steps  []migrate.Step
	Source string // of the later
}

// DiffSchemas returns nil if the schemas of two snapshots do not differ.
func DiffSchemas(ctx context.Context, from, to *manifest.Snapshot) (*SchemaChange, error) {
	a, err := manifest.Align(ctx, from, to)
	if err != nil || a.Same() {
		return nil, err
	}
	// A step is refused only between unrelated graphs, or where a past schema had to be guessed.
	steps := migrate.Between(a).Steps
	if len(steps) == 0 {
		return nil, nil
	}
	return &SchemaChange{steps, a.To.Source}, nil
}

// followed is the types that a feed is narrowed to: whichever has one of the names
// in a commit, and under every other name that it has had, the one that had it last.
type followed struct {
	names []string
	ids   []migrate.ID
	// keys are the tables that they stand for in the snapshot at.
	keys map[string]bool
	at   *manifest.Snapshot
}

func follow(ctx context.Context, head *manifest.Snapshot, names []string) (*followed, error) {
	f := &followed{names: names}
	missing := slices.Clone(names)
	for schema, err := range head.PastSchemas(ctx) {
		if err != nil {
			return nil, err
		}
		missing = slices.DeleteFunc(missing, func(name string) bool {
			found := entitiesNamed(schema.Catalog, name)
			for _, e := range found {
				f.ids = append(f.ids, schema.IDs.Types[e.Key()].ID)
			}
			return len(found) > 0
		})
		if len(missing) == 0 {
			break
		}
	}
	return f, nil
}

// enter makes f.keys those of a snapshot, and of the types that it has dropped from its parent, if that is given.
func (f *followed) enter(ctx context.Context, parent, s *manifest.Snapshot) error {
	if f.at != nil && f.at == parent {
		if a, err := manifest.Align(ctx, parent, s); err != nil || a.Same() {
			f.at = s
			return err
		}
	}
	f.keys, f.at = map[string]bool{}, s
	for _, snapshot := range slices.DeleteFunc([]*manifest.Snapshot{parent, s}, func(s *manifest.Snapshot) bool { return s == nil }) {
		schema, err := snapshot.Schema(ctx)
		if err != nil {
			return err
		}
		for _, e := range schema.Entities() {
			f.keys[e.Key()] = f.named(e) || slices.ContainsFunc(f.ids, schema.IDs.Types[e.Key()].ID.Meets)
		}
	}
	return nil
}

func (f *followed) named(e *catalog.Entity) bool {
	return slices.Contains(f.names, e.Name) || slices.Contains(f.names, e.Key())
}
