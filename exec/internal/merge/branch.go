package merge

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/omnigraph-go/omnigraph/commitgraph"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/objstore"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// Run stages and validates a merge into the attempt's branch. It fails with a
// [*ConflictError] if the two sides disagree.
func Run(ctx context.Context, attempt *recovery.Attempt, opts Options) (Result, error) {
	source, err := attempt.Base.Manifest().Head(ctx, opts.Source)
	if err != nil {
		return Result{}, err
	}
	result, err := mergeSnapshot(ctx, attempt, source, opts)
	if errors.Is(err, objstore.ErrNotExist) || errors.Is(err, fault.Gone) {
		if current, fenceErr := source.Unfenced(ctx); !current {
			return Result{}, cmp.Or[error](fenceErr, &manifest.ConflictError{Reason: "the source branch moved on, and was cleaned up"})
		}
	}
	return result, err
}

func mergeSnapshot(ctx context.Context, attempt *recovery.Attempt, source *manifest.Snapshot, opts Options) (Result, error) {
	target := attempt.Base
	apart, err := target.Manifest().Diverge(ctx, target, source)
	if err != nil {
		return Result{}, err
	}
	result := Result{Outcome: Merged, Source: source.Head().ID}
	bases := apart.Bases
	if len(bases) == 0 {
		return Result{}, fault.New(fault.Invalid, "branches %s and %s have no common ancestor", manifest.BranchName(source.Branch()), manifest.BranchName(target.Branch()))
	}
	base := target
	switch result.Base = bases[0].ID; result.Base {
	case source.Head().ID:
		result.Outcome = UpToDate
		return result, nil
	case target.Head().ID:
		result.Outcome = FastForward
	default:
		if base, err = openBase(ctx, target.Manifest(), bases); err != nil {
			return Result{}, err
		}
		result.Base = base.Head().ID
	}
	m, err := threeWay(ctx, attempt, inputs{Base: base, Source: source, Target: target}, opts)
	if err != nil {
		return Result{}, err
	}
	if result.Counts = m.counts; !opts.DryRun {
		attempt.Merges(source, apart.Brought)
	}
	return result, nil
}

// openBase returns the snapshot of the newest of the bases that still has one.
func openBase(ctx context.Context, m *manifest.Manifest, bases []commitgraph.Commit) (s *manifest.Snapshot, err error) {
	for _, base := range bases {
		if s, err = m.AtCommit(ctx, base); !errors.Is(err, fault.Gone) {
			return s, err
		}
	}
	return nil, fmt.Errorf("the branches' common ancestor cannot be read: %w. Carry the rows over with `omnigraph export` and `omnigraph load --mode merge`", err)
}
