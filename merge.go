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

// MergeOptions describes a merge. Its Branch is the one merged into.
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
}

// MergeOutcome says how the two branches were related.
type MergeOutcome string

// The outcomes. All but UpToDate make a commit with two parents.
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
	Base, Source string
	// Inserted, Updated and Deleted count the nodes and edges changed in the target.
	Inserted, Updated, Deleted int64
}

// Merge brings what a branch has changed since the newest common ancestor into
// another, as one commit. If the two disagree it fails with a
// [*MergeConflictError] and publishes nothing.
func (g *Graph) Merge(ctx context.Context, source string, opts *MergeOptions) (MergeResult, error) {
	o := orZero(opts)
	if err := g.writable(); err != nil {
		return MergeResult{}, err
	}
	if o.Prefer != "" && o.Prefer != Ours && o.Prefer != Theirs {
		return MergeResult{}, invalid("%q is not a side: prefer ours or theirs", o.Prefer)
	}
	how := exec.MergeOptions{Source: manifest.Lineage(source), Prefer: exec.MergeSide(o.Prefer), ByProperty: o.ByProperty, DryRun: o.DryRun}
	r, err := g.engine.Merge(ctx, o.write(), how)
	return MergeResult{Written(r.Written), MergeOutcome(r.Outcome), r.Base, r.Source, r.Inserted, r.Updated, r.Deleted}, public(err)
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
