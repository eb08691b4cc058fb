package guard

import (
	"context"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/internal/serving/policy"
)

// Blame needs read. In place of a commit of a branch without it, it gives the merge
// that brought the commit in, or else none.
func (s Service) Blame(ctx context.Context, req api.EntityRequest) (api.BlameOutput, error) {
	out, err := read(ctx, s, &req.At, s.local.Blame, &req)
	hidden := func(c *api.Commit) bool { return c != nil && !s.may(policy.Read, branchOf(*c)) }
	for i := range out.Properties {
		o := &out.Properties[i]
		if hidden(o.Merge) {
			o.Merge = nil
		}
		if hidden(o.Commit) {
			o.Commit, o.Merge, o.AtOrBefore = o.Merge, nil, o.Merge != nil
		}
	}
	return out, err
}
