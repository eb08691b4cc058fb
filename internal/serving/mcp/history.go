package mcp

import (
	"context"
	"encoding/json"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

type branchListArgs struct {
	Verbose bool   `json:"verbose,omitempty" jsonschema:"also give each head, and how many commits it is ahead and behind"`
	Against string `json:"against,omitempty" jsonschema:"the branch or commit to count from; main by default"`
}

type tagArgs struct {
	Name string `json:"name" jsonschema:"the tag"`
}

type tagCreateArgs struct {
	tagArgs
	Commit  string `json:"commit,omitempty" jsonschema:"the commit to name, or a branch for its head; main by default"`
	Message string `json:"message,omitempty" jsonschema:"what the tag marks"`
}

type blameArgs struct {
	Type string `json:"type" jsonschema:"the node or edge type"`
	ID   string `json:"id" jsonschema:"its ID; that of a node with a key is the key"`
	state
}

type commitListArgs struct {
	state
	Type       string `json:"type,omitempty" jsonschema:"with id, list only the commits that changed that node or edge"`
	ID         string `json:"id,omitempty" jsonschema:"the ID of the node or edge"`
	MaxCommits int    `json:"max_commits,omitempty" jsonschema:"the most commits to give, which are the newest; 200 by default"`
}

func (s *Server) commits(ctx context.Context, in commitListArgs) (any, error) {
	found := newPage(in.MaxCommits)
	// One more than fits shows that the list is cut.
	out, err := s.graph.Commits(ctx, api.CommitListRequest{At: in.at(), Type: in.Type, ID: in.ID, Limit: min(found.most, maxBytes) + 1})
	for _, c := range slices.Backward(out.Commits) {
		if !found.add(api.Marshal(c, false)) {
			break
		}
	}
	slices.Reverse(found.items)
	return struct {
		Commits    []json.RawMessage `json:"commits"`
		Truncated  bool              `json:"truncated,omitempty"`
		Incomplete bool              `json:"incomplete,omitempty"`
	}{found.items, found.cut, out.Incomplete}, err
}

func (s *Server) addHistory() {
	add(s, tool[commitListArgs]("commit_list", "List a branch's commits, or those that changed one node or edge, oldest first, with actors, times and messages.", reads), s.commits)
	add(s, tool[blameArgs]("blame", "Give the commit that set each property of a node or edge: who did it, when and why.", reads),
		func(ctx context.Context, in blameArgs) (any, error) {
			return s.graph.Blame(ctx, api.EntityRequest{At: in.at(), Type: in.Type, ID: in.ID})
		})
	add(s, tool[struct{}]("tag_list", "List the tags, which are lasting names for commits.", reads), func(ctx context.Context, _ struct{}) (any, error) {
		return s.graph.Tags(ctx)
	})
	add(s, tool[tagCreateArgs]("tag_create", "Give a commit a lasting name. It stays readable under that name until the tag is deleted.", adds),
		func(ctx context.Context, in tagCreateArgs) (any, error) {
			return s.graph.CreateTag(ctx, api.TagCreateRequest{Name: in.Name, Commit: in.Commit, Message: in.Message})
		})
	add(s, tool[tagArgs]("tag_delete", "Delete a tag, after which a cleanup may remove its commit.", changes),
		func(ctx context.Context, in tagArgs) (any, error) { return s.graph.DeleteTag(ctx, in.Name) })
}
