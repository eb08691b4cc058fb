package mcp

import (
	"context"
	"encoding/json"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

// settleArgs are what a merge, a revert and a cherry-pick all take.
type settleArgs struct {
	Choices    []api.MergeChoice `json:"choices,omitempty" jsonschema:"for each conflict that an earlier call listed, its table_key and row_id, and take: ours for the branch written or theirs for the other side"`
	Prefer     string            `json:"prefer,omitempty" jsonschema:"ours or theirs, to settle all other conflicts between two versions of an entity"`
	ByProperty bool              `json:"by_property,omitempty" jsonschema:"combine changes to different properties of one entity"`
}

type commitArgs struct {
	DryRun         bool   `json:"dry_run,omitempty" jsonschema:"only find the outcome and the conflicts"`
	Message        string `json:"message,omitempty" jsonschema:"why this is done; it is kept in the commit"`
	IfCommit       string `json:"if_commit,omitempty" jsonschema:"write only if this graph_commit_id is still the head of the branch written"`
	IdempotencyKey string `json:"idempotency_key,omitempty" jsonschema:"makes a repeat of this call return the first one's result"`
}

func (in commitArgs) conditions() api.Conditions {
	return api.Conditions{Message: in.Message, IfCommit: in.IfCommit, IdempotencyKey: in.IdempotencyKey}
}

type mergeArgs struct {
	Source         string `json:"source" jsonschema:"the branch whose changes are brought over"`
	Target         string `json:"target,omitempty" jsonschema:"the branch that gets them; main by default"`
	IfSourceCommit string `json:"if_source_commit,omitempty" jsonschema:"merge only if this graph_commit_id is still the source's head"`
	settleArgs
	commitArgs
}

type restoreArgs struct {
	Commit string `json:"commit" jsonschema:"an ID, a tag, or a name such as main~1"`
	Branch string `json:"branch,omitempty" jsonschema:"the branch to change; main by default"`
	commitArgs
}

type pickArgs struct {
	restoreArgs
	settleArgs
}

type diffArgs struct {
	From       string   `json:"from" jsonschema:"the earlier branch or commit"`
	To         string   `json:"to" jsonschema:"the later branch or commit"`
	MergeBase  bool     `json:"merge_base,omitempty" jsonschema:"start from the common ancestor of the two, to see what merging to into from would bring"`
	Stat       bool     `json:"stat,omitempty" jsonschema:"only count the changes to each type"`
	Types      []string `json:"types,omitempty" jsonschema:"only these node and edge types"`
	MaxChanges int      `json:"max_changes,omitempty" jsonschema:"the most changes to give; 200 by default"`
}

func (s *Server) addMerging() {
	add(s, tool[diffArgs]("diff", "List the nodes and edges that differ between two branches or commits.", reads), s.diff)
	add(s, tool[mergeArgs]("branch_merge", "Merge one branch into another as one commit. On a conflict nothing changes.", changes),
		func(ctx context.Context, in mergeArgs) (any, error) {
			return s.graph.Merge(ctx, api.MergeRequest{
				Source: in.Source, Target: in.Target, IfSourceCommit: in.IfSourceCommit,
				Choices: in.Choices, Prefer: in.Prefer, ByProperty: in.ByProperty, DryRun: in.DryRun, Conditions: in.conditions(),
			})
		})
	add(s, tool[pickArgs]("commit_revert", "Undo one commit, as a new commit, and keep what was written since. On a conflict nothing changes.", changes),
		func(ctx context.Context, in pickArgs) (any, error) { return s.pick(ctx, api.Revert, in) })
	add(s, tool[pickArgs]("commit_cherry_pick", "Repeat one commit of another branch, as a new commit. On a conflict nothing changes.", changes),
		func(ctx context.Context, in pickArgs) (any, error) { return s.pick(ctx, api.CherryPick, in) })
	add(s, tool[restoreArgs]("commit_restore", "Put a whole branch back as it was at a commit, as a new commit. The history stays.", changes),
		func(ctx context.Context, in restoreArgs) (any, error) {
			return s.pick(ctx, api.Restore, pickArgs{restoreArgs: in})
		})
}

func (s *Server) pick(ctx context.Context, verb api.PickVerb, in pickArgs) (any, error) {
	return s.graph.Pick(ctx, api.PickRequest{
		Verb: verb, Commit: in.Commit, Branch: in.Branch,
		Choices: in.Choices, Prefer: in.Prefer, ByProperty: in.ByProperty, DryRun: in.DryRun, Conditions: in.conditions(),
	})
}

func (s *Server) diff(ctx context.Context, in diffArgs) (any, error) {
	req := api.DiffRequest{From: in.From, To: in.To, MergeBase: in.MergeBase, ChangeFilter: api.ChangeFilter{Types: in.Types, Schema: true}}
	if in.Stat {
		return s.graph.DiffStat(ctx, req)
	}
	found := newPage(in.MaxChanges)
	for change, err := range s.graph.Diff(ctx, req) {
		if err != nil {
			return nil, err
		}
		if !found.add(api.Marshal(change, false)) {
			break
		}
	}
	return struct {
		Changes   []json.RawMessage `json:"changes"`
		Truncated bool              `json:"truncated,omitempty"`
	}{found.items, found.cut}, nil
}
