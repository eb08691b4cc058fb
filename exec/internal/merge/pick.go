package merge

import (
	"context"
	"errors"
	"fmt"

	"github.com/omnigraph-go/omnigraph/commitgraph"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/objstore"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// Verb is a way to bring one commit to bear on a branch. Each makes an ordinary
// commit, with one parent.
type Verb string

// The verbs, with the base and the source that each replays.
const (
	Revert     Verb = "revert"      // from the commit to its first parent
	CherryPick Verb = "cherry-pick" // from its first parent to the commit
	Restore    Verb = "restore"     // from the branch's head to the commit
)

// Pick stages and validates a revert, a cherry-pick or a restore on the attempt's branch.
func Pick(ctx context.Context, attempt *recovery.Attempt, verb Verb, commit commitgraph.Commit, opts Options) (Result, error) {
	in, err := verb.inputs(ctx, attempt.Base, commit)
	if err != nil {
		return Result{}, fmt.Errorf("%s %s: %w", verb, commit.ID, err)
	}
	result := Result{Outcome: Merged, Base: in.Base.Head().ID, Source: in.Source.Head().ID}
	m, err := replay(ctx, attempt, in, opts)
	if errors.Is(err, objstore.ErrNotExist) {
		for _, s := range []*manifest.Snapshot{in.Base, in.Source} {
			if current, _ := s.Unfenced(ctx); !current {
				return Result{}, fault.New(fault.Gone, "%s %s: commit %s was cleaned up meanwhile", verb, commit.ID, s.Head().ID)
			}
		}
	}
	if err != nil {
		return Result{}, err
	}
	result.Counts, result.SchemaChanged = m.counts, m.changesSchema()
	if result.Counts == (Counts{}) && !result.SchemaChanged {
		result.Outcome = UpToDate
	}
	return result, nil
}

func (v Verb) inputs(ctx context.Context, target *manifest.Snapshot, commit commitgraph.Commit) (inputs, error) {
	m := target.Manifest()
	named, err := m.Recall(ctx, commit)
	if err != nil || v == Restore {
		return inputs{Base: target, Source: named, Target: target}, err
	}
	first, found, err := named.Find(ctx, commit.Parent)
	if err == nil && !found {
		err = fault.New(fault.Invalid, "it has no parent, so there is no change to %s", v)
	}
	if err != nil {
		return inputs{}, err
	}
	parent, err := m.Recall(ctx, first)
	if err != nil {
		return inputs{}, fmt.Errorf("its changes are found by comparing it with its parent: %w", err)
	}
	if v == Revert {
		return inputs{Base: named, Source: parent, Target: target}, nil
	}
	return inputs{Base: parent, Source: named, Target: target}, nil
}
