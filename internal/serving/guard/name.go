package guard

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/internal/serving/policy"
)

// A name such as main~1 or a tag may stand for another commit a moment later. So each
// check here gives back the ID that it judged, and the verb must be given that.

// requireState requires an action on the branch that a state is named by, and on
// the one that it was published on. It replaces the name of a commit with its ID.
func (s Service) requireState(ctx context.Context, action policy.Action, at *api.At) error {
	if at.Branch != "" || at.Snapshot == "" {
		if err := s.require(ctx, action, orMain(at.Branch), ""); err != nil || at.Snapshot == "" && at.Version == 0 {
			return err
		}
	}
	if s.may(action, "") {
		return nil
	}
	c, err := s.commitAt(ctx, action, *at)
	if err != nil {
		return err
	}
	if at.Snapshot != "" {
		at.Snapshot = c.ID
	}
	// Until its first write, a branch's head is a commit of its parent.
	if at.Branch != "" && !s.may(action, c.Branch) {
		if head, err := s.g.Graph.Snapshot(ctx, omnigraph.At{Branch: at.Branch}); err != nil || head.Commit().ID == c.ID {
			return err
		}
	}
	return s.requireCommit(ctx, action, c.Branch)
}

// commitAt returns the commit of a past state.
func (s Service) commitAt(ctx context.Context, action policy.Action, at api.At) (omnigraph.Commit, error) {
	if at.Snapshot != "" {
		return s.commitNamed(ctx, action, at.Snapshot)
	}
	state, err := s.g.Graph.Snapshot(ctx, at.Graph())
	if err != nil {
		return omnigraph.Commit{}, err
	}
	return state.Commit(), nil
}

// commitNamed returns a commit, and leaves it to the caller to judge. A name that goes
// by way of a branch or of another commit tells something of that, and needs the action there.
func (s Service) commitNamed(ctx context.Context, action policy.Action, name string) (none omnigraph.Commit, _ error) {
	if s.may(action, "") {
		return s.g.Graph.Commit(ctx, name)
	}
	start, steps := name, ""
	if at := strings.IndexAny(name, "~^@"); at > 0 {
		start, steps = name[:at], name[at:]
	}
	at, err := s.local.Resolve(ctx, start)
	if err == nil && at.Snapshot == "" {
		err = s.require(ctx, action, orMain(start), "")
	}
	if err != nil {
		return none, err
	}
	c, err := s.g.Graph.Commit(ctx, cmp.Or(at.Snapshot, start))
	if err != nil || steps == "" {
		return c, err
	}
	if at.Snapshot != "" {
		if err := s.requireCommit(ctx, action, c.Branch); err != nil {
			return none, err
		}
	}
	return s.g.Graph.Commit(ctx, c.ID+steps)
}

// requireCommit does not name the commit's branch, which the actor may not know of.
func (s Service) requireCommit(ctx context.Context, action policy.Action, home string) error {
	if s.require(ctx, action, orMain(home), "") != nil {
		return api.Errorf(api.Forbidden, "policy denied %s for actor %q on the branch where that commit was made", action, s.local.Actor)
	}
	return nil
}

// requireRef requires read on a branch or a commit. It returns the name to pass on,
// which is the branch's or the commit's ID, and the branch.
func (s Service) requireRef(ctx context.Context, ref string) (judged, branch string, _ error) {
	if !strings.ContainsAny(ref, "~^@") {
		switch at, err := s.local.Resolve(ctx, ref); {
		case errors.Is(err, omnigraph.ErrNotFound):
			// An actor who could not read a branch of that name does not learn whether there is one.
			return "", "", cmp.Or(s.require(ctx, policy.Read, ref, ""), err)
		case err != nil:
			return "", "", err
		case at.Snapshot == "":
			return ref, orMain(ref), s.require(ctx, policy.Read, orMain(ref), "")
		default:
			ref = at.Snapshot
		}
	}
	c, err := s.commitNamed(ctx, policy.Read, ref)
	if err != nil {
		return "", "", err
	}
	return c.ID, c.Branch, s.requireCommit(ctx, policy.Read, c.Branch)
}
