package omnigraph

import (
	"context"
	"iter"
	"time"

	"github.com/omnigraph-go/omnigraph/exec"
)

// Change is the difference in one node or edge: an insert if Before is nil, a
// delete if After is, and otherwise an update. Before and After each have the names
// of their own snapshot's schema, and Table has the later name of a renamed type.
type Change struct {
	Table         string // "node:Name" or "edge:Name"
	ID            string
	Before, After *Entity
	// Commit and Cursor are set by [Snapshot.Changes]: the commit that made the
	// change, and the place just after the change.
	Commit, Cursor string
	// Actor, Message and Time are those of Commit.
	Actor, Message string
	Time           time.Time
	// Baseline marks a row that Commit did not insert, but holds. See [Snapshot.Changes].
	Baseline bool
	// Schema is set, in place of Table, ID, Before and After, on a change to the schema.
	// There is such a change only where [DiffOptions.Schema] or [FeedOptions.Schema] asks for it.
	Schema *SchemaChange
}

// SchemaChange is how a schema differs from an earlier one.
type SchemaChange struct {
	Steps []SchemaStep
	// Source is the text of the later schema.
	Source string

	_ growable
}

// DiffOptions narrows a diff.
type DiffOptions struct {
	// Types lists the types to compare, by name or table key. Empty means all.
	Types []string
	// Schema puts first a change that says how the schemas differ, if they do.
	Schema bool

	_ growable
}

// Diff yields what differs in the snapshot from an earlier one, which may be on
// any branch: by table, inserts and updates before deletes. Its cost follows the
// change, not the graph. Types and properties are compared with themselves whatever
// they have been renamed to, so a rename changes no entity.
func (s *Snapshot) Diff(ctx context.Context, from *Snapshot, opts *DiffOptions) iter.Seq2[Change, error] {
	return s.changes(s.g.engine.Diff(ctx, from.s, s.s, orZero(opts).Types, orZero(opts).Schema))
}

func (s *Snapshot) changes(all iter.Seq2[exec.Change, error]) iter.Seq2[Change, error] {
	return func(yield func(Change, error) bool) {
		for c, err := range all {
			change := Change{Table: c.Table, ID: c.ID, Before: entityOf(c.Before.Type, c.Before.Values), After: entityOf(c.After.Type, c.After.Values)}
			change.Schema = schemaChangeOf(c.Schema)
			if !yield(change.inFeed(c), s.feedError(err)) {
				return
			}
		}
	}
}

// SchemaDiff returns how the snapshot's schema differs from that of an earlier one, or nil if it does not.
func (s *Snapshot) SchemaDiff(ctx context.Context, from *Snapshot) (*SchemaChange, error) {
	change, err := exec.DiffSchemas(ctx, from.s, s.s)
	return schemaChangeOf(change), s.readError(err)
}

func schemaChangeOf(c *exec.SchemaChange) *SchemaChange {
	if c == nil {
		return nil
	}
	return &SchemaChange{Steps: schemaStepsOf(c.Steps), Source: c.Source}
}
