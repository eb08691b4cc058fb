package recovery

import (
	"context"
	"errors"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/manifest"
)

// class is where one table of an unpublished attempt stands. The later classes
// outweigh the earlier, so an attempt stands where its highest table does.
type class int

const (
	// rolledPastExpected: the attempt made its version, and the pin has not moved.
	rolledPastExpected class = iota
	// noMovement: the attempt has not made its version, and still could.
	noMovement
	// unexpectedAtP1: someone else took the attempt's version number.
	unexpectedAtP1
	// unexpectedMultistep: the table has moved on since the attempt read it.
	unexpectedMultistep
	// invariantViolation: the pinned version is missing, so HEAD is below the pin.
	invariantViolation
)

// classify returns where an attempt stands, and the versions of it that exist.
func (c *Coordinator) classify(ctx context.Context, s *sidecar, head *manifest.Snapshot) (worst class, made []*dataset.Dataset, _ error) {
	classifyTable := c.classifyOurs
	if s.Plan == nil {
		classifyTable = c.classifyForeign
	}
	for _, t := range s.Tables {
		pin, pinned := head.Pin(t.Key)
		if !pinned {
			pin.Path = manifest.TablePath(t.Key)
		} else if _, err := c.m.OpenTable(ctx, pin.Path, pin.Branch, pin.Version); errors.Is(err, dataset.ErrNotExist) {
			return invariantViolation, nil, nil
		} else if err != nil {
			return 0, nil, err
		}
		found, d := unexpectedMultistep, (*dataset.Dataset)(nil)
		if pin.Version == t.Expected {
			var err error
			if found, d, err = classifyTable(ctx, s, t, pin); errors.Is(err, dataset.ErrNotExist) {
				found = noMovement
			} else if err != nil {
				return 0, nil, err
			}
		}
		worst, made = max(worst, found), append(made, d)
	}
	return worst, made, nil
}

// classifyOurs needs no guessing: the version says whose it is.
func (c *Coordinator) classifyOurs(ctx context.Context, s *sidecar, t sidecarTable, pin manifest.Pin) (class, *dataset.Dataset, error) {
	d, err := c.m.OpenTable(ctx, pin.Path, t.Branch, t.Version)
	if err != nil || d.Properties()[manifest.OpProperty] != s.ID {
		return unexpectedAtP1, nil, err
	}
	return rolledPastExpected, d, nil
}

// classifyForeign judges by HEAD, as the reference's versions carry no ID. Its
// mutations and loads make one version a table, its merges confirm where they
// ended, and its maintenance may make any number and leaves the rows alone.
func (c *Coordinator) classifyForeign(ctx context.Context, s *sidecar, t sidecarTable, pin manifest.Pin) (class, *dataset.Dataset, error) {
	d, err := c.m.OpenTable(ctx, pin.Path, t.Branch, 0)
	if err != nil || d.Version() <= pin.Version {
		return noMovement, nil, err
	}
	var complete bool
	switch s.Kind {
	case Mutation, Load:
		complete = d.Version() == t.Version
	case BranchMerge:
		complete = d.Version() == t.Confirmed
	case Optimize, EnsureIndices:
		complete = true
	}
	switch {
	case complete && d.Properties()[manifest.OpProperty] == "":
		return rolledPastExpected, d, nil
	case d.Version() == pin.Version+1:
		return unexpectedAtP1, nil, nil
	default:
		return unexpectedMultistep, nil, nil
	}
}

func (c *Coordinator) belowPin(s *sidecar, head *manifest.Snapshot) error {
	return fault.New(fault.Damaged, "cannot recover operation %s: a table version that %s pins is missing. "+
		"The sidecar %s/%s is left for review; run `omnigraph verify` to see the damage", s.ID, head, c.store.URI(), sidecarKey(s.ID))
}
