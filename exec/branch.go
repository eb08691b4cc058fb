package exec

import (
	"context"
	"errors"
	"strings"

	"github.com/omnigraph-go/omnigraph/exec/internal/upkeep"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/manifest"
)

// At names a state of the graph. Its fields are those of omnigraph.At.
type At struct {
	Branch  string
	Commit  string
	Version uint64
}

// Snapshot returns the state of the graph that a read of at sees.
func (e *Engine) Snapshot(ctx context.Context, at At) (*manifest.Snapshot, error) {
	return e.resolve(ctx, at, e.m.WatchedHead)
}

// headFinder is one of the manifest's ways to a branch's newest snapshot, which
// differ in what they cost and promise.
type headFinder func(ctx context.Context, branch string) (*manifest.Snapshot, error)

func (e *Engine) resolve(ctx context.Context, at At, newest headFinder) (*manifest.Snapshot, error) {
	branch := manifest.Lineage(at.Branch)
	switch {
	case at.Commit != "" && at.Version != 0:
		return nil, invalid("name a commit or a version, not both")
	case at.Version != 0:
		return e.m.At(ctx, branch, at.Version)
	case at.Commit == "":
		return newest(ctx, branch)
	case at.Branch == "":
		c, err := e.m.Resolve(ctx, at.Commit)
		if err != nil {
			return nil, err
		}
		return e.m.Recall(ctx, c)
	}
	head, err := e.m.Head(ctx, branch)
	if err != nil {
		return nil, err
	}
	id, err := e.commitID(ctx, at.Commit)
	if err != nil {
		return nil, err
	}
	c, found, err := head.Find(ctx, id)
	if err == nil && !found {
		err = fault.New(fault.NotFound, "commit %q is not in the history of branch %s", at.Commit, at.Branch)
	}
	if err != nil {
		return nil, err
	}
	return e.m.Recall(ctx, c)
}

// commitID returns the ID that a commit's name stands for. It does not look an ID up.
func (e *Engine) commitID(ctx context.Context, name string) (string, error) {
	if manifest.IsCommitID(name) && name == strings.ToUpper(name) {
		return name, nil
	}
	c, err := e.m.Resolve(ctx, name)
	return c.ID, err
}

// stateNamed returns the head of the branch with a name, which may move, or else the commit
// with it. An ID comes first, so that no branch can pass for one.
func (e *Engine) stateNamed(ctx context.Context, name string) (At, error) {
	if manifest.IsCommitID(name) {
		if _, err := e.m.FindCommit(ctx, name); !errors.Is(err, fault.NotFound) {
			return At{Commit: name}, err
		}
	}
	if _, err := e.m.Head(ctx, manifest.Lineage(name)); !errors.Is(err, fault.NotFound) {
		return At{Branch: name}, err
	}
	c, err := e.m.Resolve(ctx, name)
	return At{Commit: c.ID}, err
}

// CreateBranch starts a branch, whose name has been checked, from a state of the graph.
func (e *Engine) CreateBranch(ctx context.Context, name string, from At) error {
	for tried := uint64(0); ; {
		s, err := e.resolve(ctx, from, e.m.Head)
		if err != nil {
			return err
		}
		// A cleanup can overtake a head between the two steps.
		if _, err = e.m.CreateBranch(ctx, name, s); !errors.Is(err, fault.Gone) || s.Version() == tried {
			return err
		}
		tried = s.Version()
	}
}

// DeleteBranch deletes a branch. Unless ifCommit is empty, that must name its head.
func (e *Engine) DeleteBranch(ctx context.Context, name, ifCommit string) error {
	err := upkeep.DeleteBranch(ctx, e.writes, manifest.Lineage(name), ifCommit)
	if errors.Is(err, upkeep.ErrLeftovers) {
		e.logger.WarnContext(ctx, "deleted a branch", "branch", name, "error", err)
		return nil
	}
	return err
}
