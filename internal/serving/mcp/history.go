package mcp

import (
	"context"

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

func (s *Server) addHistory() {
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
