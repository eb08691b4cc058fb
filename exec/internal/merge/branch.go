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
	if want := opts.IfSourceCommit; want != "" {
		if is, err := source.IsHead(ctx, want); !is {
			return Result{}, cmp.Or(err, fault.New(fault.Precondition, "the head of branch %s is %s, not %s: nothing was written", manifest.BranchName(opts.Source), source.Head().ID, want))
		}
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
		return Result{}, unrelated(source, target)
	}
	base := target
	switch result.Base = bases[0].ID; result.Base {
	case source.Head().ID:
		result.Outcome = UpToDate
		unused, err := newChoices(opts.Choices)
		return result, cmp.Or(err, unused.unmatched())
	case target.Head().ID:
		result.Outcome = FastForward
	default:
		if base, err = openBase(ctx, target.Manifest(), bases); err != nil {
			return Result{}, err
		}
		result.Base = base.Head().ID
	}
	m, err := replay(ctx, attempt, inputs{Base: base, Source: source, Target: target, merging: true}, opts)
	if err != nil {
		return Result{}, err
	}
	result.Counts, result.SchemaChanged = m.counts, m.changesSchema()
	if !opts.DryRun {
		attempt.Merges(source, apart.Brought)
	}
	return result, nil
}

// replay runs the three-way operation, and has its commit record the pairs of edges
// that it made and those that the target did not know.
func replay(ctx context.Context, attempt *recovery.Attempt, in inputs, opts Options) (_ *merger, err error) {
	if in.pairs, err = in.Target.PairsWith(ctx, in.Source, in.Base); err != nil {
		return nil, err
	}
	m, err := threeWayWithChoices(ctx, attempt, in, opts)
	if err != nil || opts.DryRun {
		return m, err
	}
	learned, err := in.pairs.Foreign(ctx)
	attempt.RecordPairs(m.paired, learned)
	attempt.ReadsAll()
	return m, err
}

// Base returns the snapshot that a merge of two others would start from.
func Base(ctx context.Context, target, source *manifest.Snapshot) (*manifest.Snapshot, error) {
	apart, err := target.Manifest().Diverge(ctx, target, source)
	if err != nil {
		return nil, err
	}
	if len(apart.Bases) == 0 {
		return nil, unrelated(source, target)
	}
	return openBase(ctx, target.Manifest(), apart.Bases)
}

func unrelated(source, target *manifest.Snapshot) error {
	return fault.New(fault.Invalid, "branches %s and %s have no common ancestor", manifest.BranchName(source.Branch()), manifest.BranchName(target.Branch()))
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
