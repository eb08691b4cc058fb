// Package merge brings the changes of one branch into another, three ways.
//
// It replays what the source has changed since the newest common ancestor onto
// the target, through the same staging area and validator as any write. Rows are
// copied, so the target never depends on the source's files.
package merge

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/omnigraph-go/omnigraph/commitgraph"
	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/stage"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/migrate"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/objstore"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// Outcome is how the two heads were related.
type Outcome string

// The outcomes. A fast-forward also makes a commit with two parents, as each
// branch has a lineage of its own.
const (
	UpToDate    Outcome = "already_up_to_date"
	FastForward Outcome = "fast_forward"
	Merged      Outcome = "merged"
)

// Side names one of the two branches.
type Side string

// The sides.
const (
	Ours   Side = "ours"   // the target
	Theirs Side = "theirs" // the source
)

// Options describes a merge.
type Options struct {
	Source string // empty for main
	// Prefer, if set, settles conflicts between rows. Constraints still judge the result.
	Prefer Side
	// ByProperty combines changes to different properties of one row.
	ByProperty bool
	DryRun     bool
}

// Result is what a merge did to the target.
type Result struct {
	Outcome Outcome `json:"outcome"`
	Base    string  `json:"base"`   // the common ancestor
	Source  string  `json:"source"` // the source's head

	Inserted int64 `json:"inserted"`
	Updated  int64 `json:"updated"`
	Deleted  int64 `json:"deleted"`
}

// merger is one attempt at a merge.
type merger struct {
	opts               Options
	base, ours, theirs *table.View
	area               *stage.Area
	conflicts          []Conflict
	result             Result
}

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
	m := &merger{opts: opts, result: Result{Outcome: Merged, Source: source.Head().ID}}
	bases := apart.Bases
	if len(bases) == 0 {
		return Result{}, fault.New(fault.Invalid, "branches %s and %s have no common ancestor", manifest.BranchName(source.Branch()), manifest.BranchName(target.Branch()))
	}
	base := target
	switch m.result.Base = bases[0].ID; m.result.Base {
	case source.Head().ID:
		m.result.Outcome = UpToDate
		return m.result, nil
	case target.Head().ID:
		m.result.Outcome = FastForward
	default:
		if base, err = openBase(ctx, target.Manifest(), bases); err != nil {
			return Result{}, err
		}
		m.result.Base = base.Head().ID
	}
	if err := m.open(ctx, attempt, base, source); err != nil {
		return Result{}, err
	}
	if err := m.run(ctx, base, source); err != nil || opts.DryRun {
		return m.result, err
	}
	attempt.Merges(source, apart.Brought)
	return m.result, nil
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

func (m *merger) open(ctx context.Context, attempt *recovery.Attempt, base, source *manifest.Snapshot) (err error) {
	if m.area, err = stage.New(ctx, attempt, stage.Options{AllViolations: true, DryRun: m.opts.DryRun}); err != nil {
		return err
	}
	m.ours = m.area.View()
	if m.base, err = access.View(ctx, base); err != nil {
		return err
	}
	if m.theirs, err = access.View(ctx, source); err != nil {
		return err
	}
	if !sameTables(m.ours, m.theirs) || !sameTables(m.ours, m.base) {
		return fault.New(fault.Conflict, "branch %s and branch %s lie on either side of a change to the schema's types or properties, and cannot be merged. "+
			"Carry the rows over with `omnigraph export` and `omnigraph load --mode merge`", manifest.BranchName(source.Branch()), manifest.BranchName(attempt.Base.Branch()))
	}
	return nil
}

// sameTables reports whether two schemas differ at most in their constraints and annotations.
func sameTables(a, b *table.View) bool {
	if a.Catalog().Source == b.Catalog().Source {
		return true
	}
	reshapes := func(t migrate.Table) bool {
		return t.Old == nil || t.New == nil || t.Old.Key() != t.New.Key() || t.Reshaped() || t.Rekey || len(t.Old.KeyProps) != len(t.New.KeyProps)
	}
	for _, plan := range []*migrate.Plan{migrate.New(a.Catalog(), b.Catalog(), migrate.Options{}), migrate.New(b.Catalog(), a.Catalog(), migrate.Options{})} {
		if plan.Supported {
			return !slices.ContainsFunc(plan.Tables, reshapes)
		}
	}
	return false
}

func (m *merger) run(ctx context.Context, base, source *manifest.Snapshot) error {
	for _, e := range m.area.Catalog().Entities() {
		before, _ := base.Pin(e.Key())
		if after, _ := source.Pin(e.Key()); after == before {
			continue
		}
		if err := m.mergeTable(ctx, e); err != nil {
			return err
		}
	}
	// The constraints judge the rest with our side of each conflict in place, so
	// that one run lists everything.
	err := m.area.Validate(ctx)
	if refused, ok := errors.AsType[*stage.ViolationError](err); ok {
		err = m.addViolations(ctx, refused.Violations)
	}
	switch {
	case err != nil:
		return err
	case len(m.conflicts) > 0:
		return &ConflictError{m.conflicts}
	default:
		return m.area.Maintain(ctx, table.Load)
	}
}
