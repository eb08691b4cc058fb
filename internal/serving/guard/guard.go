// Package guard puts a policy, stored queries and an actor's quota in front of a
// graph. The HTTP routes and the MCP tools reach a graph only through a
// [Service], so they cannot disagree on what an actor may do.
//
// A state of the graph is judged by the branch that it was published on, however
// a request names it. Copying from a branch, by a fork or a merge, is reading it.
// A refused request changes nothing and takes no write slot.
package guard

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/internal/serving/policy"
)

// Graph is a graph with the rules that it is served under.
type Graph struct {
	Graph *omnigraph.Graph
	// Decide answers for every actor. See [ReadOnly] and [Anything].
	Decide  func(policy.Request) policy.Decision
	Queries Queries
	// FixedSchema refuses schema changes, which are then made some other way.
	FixedSchema bool
	// ShareCommits is the default of [api.MutateRequest.ShareCommit].
	ShareCommits bool
	// QueryMemory and QueryTimeout are the most that a request may ask for. Zero is no bound.
	QueryMemory  int64
	QueryTimeout time.Duration
	// Memory may be shared among graphs, or nil. It needs a QueryMemory.
	Memory *Memory
	Logger *slog.Logger
}

// Anything decides where there is no policy and nobody is told apart.
func Anything(r policy.Request) policy.Decision { return policy.Decision{Request: r, Allowed: true} }

// ReadOnly decides where actors are known but there is no policy, so that
// forgetting one never opens a graph to writes.
func ReadOnly(r policy.Request) policy.Decision {
	return policy.Decision{Request: r, Allowed: r.Action == policy.Read, Why: "the graph has no policy, and without one only read is allowed"}
}

// Service is a graph as one actor may use it.
type Service struct {
	g     *Graph
	quota *Quota
	// local is not embedded, so that a new verb cannot come through unguarded.
	local api.Local
}

var _ api.Service = Service{}

// As returns the service of an actor, whose quota may be shared among graphs.
func (g *Graph) As(actor string, quota *Quota) Service {
	return Service{g, quota, api.Local{Graph: g.Graph, URI: g.Graph.URI(), Actor: actor}}
}

func orMain(branch string) string { return cmp.Or(branch, omnigraph.Main) }

// may is for choices. It leaves no trace, where [Service.require] logs.
func (s Service) may(action policy.Action, branch string) bool {
	return s.g.Decide(policy.Request{Actor: s.local.Actor, Action: action, Branch: branch}).Allowed
}

// readsAll reports that no branch is hidden from the actor, which saves look-ups.
func (s Service) readsAll() bool { return s.may(policy.Read, "") }

func (s Service) require(ctx context.Context, action policy.Action, branch, target string) error {
	return Enforce(ctx, s.g.Logger, s.g.Decide(policy.Request{Actor: s.local.Actor, Action: action, Branch: branch, Target: target}))
}

// Enforce logs a decision and turns a denial into an error.
func Enforce(ctx context.Context, logger *slog.Logger, d policy.Decision) error {
	level := slog.LevelInfo
	if d.Allowed {
		level = slog.LevelDebug
	}
	logger.LogAttrs(ctx, level, "policy decision", slog.String("actor", d.Actor), slog.String("action", string(d.Action)),
		slog.String("branch", d.Branch), slog.String("target_branch", d.Target), slog.Bool("allowed", d.Allowed), slog.String("rule", d.Rule))
	if !d.Allowed {
		return api.Errorf(api.Forbidden, "%s", d)
	}
	return nil
}

// requireState requires an action on the branch that a state is named by, and on
// the one that it was published on.
func (s Service) requireState(ctx context.Context, action policy.Action, at api.At) error {
	if at.Branch != "" || at.Snapshot == "" {
		if err := s.require(ctx, action, orMain(at.Branch), ""); err != nil || at.Snapshot == "" && at.Version == 0 {
			return err
		}
	}
	if s.may(action, "") {
		return nil
	}
	home, commit, err := s.home(ctx, at)
	if err != nil {
		return err
	}
	// Until its first write, a branch's head is a commit of its parent.
	if at.Branch != "" && !s.may(action, home) {
		if head, err := s.g.Graph.Snapshot(ctx, omnigraph.At{Branch: at.Branch}); err != nil || head.Commit().ID == commit {
			return err
		}
	}
	return s.requireCommit(ctx, action, home)
}

// home returns the branch that a past state was published on, and its commit.
func (s Service) home(ctx context.Context, at api.At) (branch, commit string, _ error) {
	if at.Snapshot != "" {
		c, err := s.g.Graph.Commit(ctx, at.Snapshot)
		return c.Branch, c.ID, err
	}
	state, err := s.g.Graph.Snapshot(ctx, at.Graph())
	if err != nil {
		return "", "", err
	}
	return state.Commit().Branch, state.Commit().ID, nil
}

// requireCommit does not name the commit's branch, which the actor may not know of.
func (s Service) requireCommit(ctx context.Context, action policy.Action, home string) error {
	if s.require(ctx, action, orMain(home), "") != nil {
		return api.Errorf(api.Forbidden, "policy denied %s for actor %q on the branch where that commit was made", action, s.local.Actor)
	}
	return nil
}

// requireRef requires read on a branch or a commit, and returns the branch.
func (s Service) requireRef(ctx context.Context, ref string) (branch string, _ error) {
	at, err := s.local.Resolve(ctx, ref)
	if err != nil {
		return "", err
	}
	if at.Snapshot == "" {
		return orMain(ref), s.require(ctx, policy.Read, orMain(ref), "")
	}
	if branch, _, err = s.home(ctx, at); err != nil {
		return "", err
	}
	return branch, s.requireCommit(ctx, policy.Read, branch)
}

// requireCursor requires read wherever the commits after a cursor were made,
// since a branch's log begins with those of the branches that it came from.
func (s Service) requireCursor(ctx context.Context, branch, cursor string) error {
	if cursor == "" || cursor == api.Now || s.readsAll() {
		return nil
	}
	head, err := s.g.Graph.Snapshot(ctx, omnigraph.At{Branch: branch})
	if err != nil || head.Commit().ID == cursor {
		return err
	}
	log, err := head.Log(ctx)
	if err != nil {
		return err
	}
	if cursor != api.Beginning {
		id, _, within := strings.Cut(cursor, ".")
		at := slices.IndexFunc(log, func(c omnigraph.Commit) bool { return c.ID == id })
		if at < 0 {
			return api.Errorf(api.NotFound, "the cursor %q names no commit of this branch", cursor)
		}
		if !within {
			at++
		}
		log = log[at:]
	}
	for _, c := range slices.CompactFunc(log, func(a, b omnigraph.Commit) bool { return a.Branch == b.Branch }) {
		if s.require(ctx, policy.Read, c.Branch, "") != nil {
			return api.Errorf(api.Forbidden, "policy denied read for actor %q on a branch whose commits follow that cursor: start from a later one, or from %s", s.local.Actor, api.Now)
		}
	}
	return nil
}
