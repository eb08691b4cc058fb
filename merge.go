package omnigraph

import (
	"context"
	"fmt"
	"strings"

	"github.com/omnigraph-go/omnigraph/exec"
	"github.com/omnigraph-go/omnigraph/manifest"
)

// Side is one of the two branches of a merge.
type Side string

// The sides.
const (
	Ours   Side = "ours"   // the branch merged into
	Theirs Side = "theirs" // the source
)

// MergeOptions describes a merge, a revert, a cherry-pick or a restore. Its Branch
// is the one written. These writes stream their rows and make a commit of their own, so
// they use neither the memory that MemoryLimit allows nor the sharing that ShareCommit does.
type MergeOptions struct {
	WriteOptions
	// Prefer settles each conflict between two versions of an entity for one
	// side. The schema's constraints still judge the result.
	Prefer Side
	// ByProperty combines changes to different properties of one entity, which
	// otherwise conflict.
	ByProperty bool
	// DryRun finds the outcome and the conflicts, and publishes nothing.
	DryRun bool
	// Choices settle single conflicts, and Prefer then the rest. One that matches
	// no conflict is an [ErrInvalid].
	Choices []MergeChoice
	// IfSourceCommit makes a merge fail with [ErrPrecondition] unless this commit is
	// the source's head. With IfCommit, it holds the merge to the heads that were reviewed.
	IfSourceCommit string
	// CheckSchema, if set, is given the text of the merged schema whenever that is not the
	// one that the branch has. If it returns an error, the write fails with that.
	CheckSchema func(schema string) error
}

// MergeChoice settles the [MergeConflict] that has its Table and ID.
//
// Between two versions of an entity it is like [MergeOptions.Prefer]. For a broken
// constraint it leaves the entity as that side has it, which may be absent; and for
// a [CardinalityViolation], all the node's edges of that type.
type MergeChoice struct {
	Table, ID string
	Take      Side

	_ growable
}

// MergeOutcome says how the two branches were related.
type MergeOutcome string

// The outcomes. All but UpToDate make a commit, which for a merge has two parents.
// A revert, a cherry-pick or a restore is Merged, or UpToDate if it changes nothing.
const (
	UpToDate    MergeOutcome = "already_up_to_date" // the source had nothing new
	FastForward MergeOutcome = "fast_forward"       // only the source had
	Merged      MergeOutcome = "merged"             // both had
)

// MergeResult is what a merge did.
type MergeResult struct {
	Written
	Outcome MergeOutcome
	// Base is the ID of the common ancestor, and Source that of the commit merged.
	// For a revert, a cherry-pick or a restore, they are the commits between which the change was taken.
	Base, Source string
	// Inserted, Updated and Deleted count the nodes and edges changed in the target.
	// They leave out those that a change of its schema alone drops, fills in or gives new IDs.
	Inserted, Updated, Deleted int64
	// SchemaChanged says that the target gets another schema.
	SchemaChanged bool
}

// Merge brings what a branch has changed since the newest common ancestor into
// another, as one commit. If the two disagree it fails with a
// [*MergeConflictError] and publishes nothing.
func (g *Graph) Merge(ctx context.Context, source string, opts *MergeOptions) (MergeResult, error) {
	o := orZero(opts)
	how, err := g.mergeOptions(o)
	if err != nil {
		return MergeResult{}, err
	}
	how.Source = manifest.Lineage(source)
	return mergeResult(g.engine.Merge(ctx, o.write(), how))
}

// Revert undoes what a commit changed in its first parent, as a new commit, and keeps
// what has been written since. Where that has changed the same entities, it fails
// with a [*MergeConflictError] in which Theirs is the state before the commit.
func (g *Graph) Revert(ctx context.Context, commit string, opts *MergeOptions) (MergeResult, error) {
	return g.pick(ctx, exec.Revert, commit, orZero(opts))
}

// CherryPick repeats what a commit of any branch changed in its first parent, as a
// new commit. It conflicts as a merge does, with the commit's side as Theirs.
func (g *Graph) CherryPick(ctx context.Context, commit string, opts *MergeOptions) (MergeResult, error) {
	return g.pick(ctx, exec.CherryPick, commit, orZero(opts))
}

// Restore makes a branch's content that of a commit, as a new commit. The commits
// in between stay in the history.
func (g *Graph) Restore(ctx context.Context, commit string, opts *MergeOptions) (MergeResult, error) {
	return g.pick(ctx, exec.Restore, commit, orZero(opts))
}

func (g *Graph) pick(ctx context.Context, verb exec.PickVerb, commit string, o MergeOptions) (MergeResult, error) {
	how, err := g.mergeOptions(o)
	switch {
	case err != nil:
		return MergeResult{}, err
	case commit == "":
		return MergeResult{}, invalid("name the commit to %s", verb)
	case o.IfSourceCommit != "":
		return MergeResult{}, invalid("a %s has no source branch whose head could be checked: name the commit by its ID", verb)
	}
	return mergeResult(g.engine.Pick(ctx, o.write(), verb, commit, how))
}

func (g *Graph) mergeOptions(o MergeOptions) (exec.MergeOptions, error) {
	if err := g.writable(); err != nil {
		return exec.MergeOptions{}, err
	}
	if o.Prefer != "" && o.Prefer != Ours && o.Prefer != Theirs {
		return exec.MergeOptions{}, invalid("%q is not a side: prefer ours or theirs", o.Prefer)
	}
	choices := convert(o.Choices, func(c MergeChoice) exec.MergeChoice {
		return exec.MergeChoice{Table: c.Table, ID: c.ID, Take: exec.MergeSide(c.Take)}
	})
	return exec.MergeOptions{Prefer: exec.MergeSide(o.Prefer), ByProperty: o.ByProperty, Choices: choices, IfSourceCommit: o.IfSourceCommit, DryRun: o.DryRun, CheckSchema: o.CheckSchema}, nil
}

func mergeResult(r exec.Merged, err error) (MergeResult, error) {
	return MergeResult{Written(r.Written), MergeOutcome(r.Outcome), r.Base, r.Source, r.Inserted, r.Updated, r.Deleted, r.SchemaChanged}, public(err)
}

// MergeBase returns the newest common ancestor of two snapshots, from which a merge of
// them would start. The diff from it to one of them is what that one would bring.
func (s *Snapshot) MergeBase(ctx context.Context, other *Snapshot) (*Snapshot, error) {
	base, err := s.g.engine.MergeBase(ctx, s.s, other.s)
	if err != nil {
		return nil, s.readError(err)
	}
	return &Snapshot{g: s.g, s: base}, nil
}

// ConflictKind is a way in which two branches disagree.
type ConflictKind string

// The kinds of conflict. The first three are between two versions of an entity;
// the rest are constraints that the merged graph would break.
const (
	DivergentInsert          ConflictKind = "divergent_insert"
	DivergentUpdate          ConflictKind = "divergent_update"
	DeleteVsUpdate           ConflictKind = "delete_vs_update"
	OrphanEdge               ConflictKind = "orphan_edge"
	UniqueViolation          ConflictKind = "unique_violation"
	CardinalityViolation     ConflictKind = "cardinality_violation"
	ValueConstraintViolation ConflictKind = "value_constraint_violation"
)

// SchemaConflict is the kind of conflict between two definitions of a type or a property.
// Its ID is the property's name, or empty for the type, and it has no entities. While
// there is one, no conflict between entities is listed.
const SchemaConflict ConflictKind = "schema_conflict"

// MergeConflict is one entity that cannot be merged.
type MergeConflict struct {
	Kind  ConflictKind
	Table string // "node:Name" or "edge:Name"
	// ID is the entity's. For a [CardinalityViolation] it is that of the node
	// with too many or too few edges.
	ID      string
	Message string
	// Base, Ours and Theirs are the entity in the common ancestor and on each
	// side, or nil where it is absent.
	Base, Ours, Theirs *Entity
}

// MergeConflictError lists every conflict of a merge. It is an [ErrConflict].
type MergeConflictError struct{ Conflicts []MergeConflict }

// Error lists the first twenty conflicts.
func (e *MergeConflictError) Error() string {
	const shown = 20
	var text strings.Builder
	fmt.Fprintf(&text, "merge conflicts: %d; nothing was published", len(e.Conflicts))
	for _, c := range e.Conflicts[:min(len(e.Conflicts), shown)] {
		fmt.Fprintf(&text, "\n  %s: %s", c.Kind, c.Message)
	}
	if len(e.Conflicts) > shown {
		fmt.Fprintf(&text, "\n  and %d more", len(e.Conflicts)-shown)
	}
	return text.String()
}

// Unwrap returns [ErrConflict].
func (e *MergeConflictError) Unwrap() error { return ErrConflict }

func mergeConflicts(e *exec.MergeConflictError) *MergeConflictError {
	conflicts := make([]MergeConflict, len(e.Conflicts))
	for i, c := range e.Conflicts {
		conflicts[i] = MergeConflict{
			ConflictKind(c.Kind), c.Entity.Key(), c.ID, c.Message,
			entityOf(c.Entity, c.Base), entityOf(c.Entity, c.Ours), entityOf(c.Entity, c.Theirs),
		}
	}
	return &MergeConflictError{conflicts}
}
