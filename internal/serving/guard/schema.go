package guard

import (
	"context"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/internal/serving/policy"
)

// PlanSchema needs read.
func (s Service) PlanSchema(ctx context.Context, req api.SchemaApplyRequest) (api.SchemaPlanOutput, error) {
	if err := s.require(ctx, policy.Read, orMain(req.Branch), ""); err != nil {
		return api.SchemaPlanOutput{}, err
	}
	return s.local.PlanSchema(ctx, req)
}

// ApplySchema needs schema_apply on the branch, and on main a schema that the stored queries fit.
func (s Service) ApplySchema(ctx context.Context, req api.SchemaApplyRequest) (api.SchemaApplyOutput, error) {
	return write(ctx, s, s.checkSchema(ctx, orMain(req.Branch), req.Source), s.local.ApplySchema, req)
}

// checkSchema is asked by every write that would give a branch another schema, so that
// a merge is no way round the rules for [Service.ApplySchema].
func (s Service) checkSchema(ctx context.Context, branch, source string) error {
	if err := s.require(ctx, policy.SchemaApply, "", branch); err != nil {
		return err
	}
	if s.g.FixedSchema {
		return api.Errorf(api.Conflict, "this graph's schema is managed by its cluster: change the cluster's files, run `omnigraph cluster apply`, and restart the server")
	}
	// A schema that does not compile is refused later, in the usual words.
	if cat, _ := compiler.StoredSchema("", source); cat != nil && branch == omnigraph.Main {
		return s.g.Queries.fit(cat)
	}
	return nil
}
