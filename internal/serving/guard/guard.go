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
	s := Service{g, quota, api.Local{Graph: g.Graph, URI: g.Graph.URI(), Actor: actor}}
	s.local.CheckSchema = s.checkSchema
	return s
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
