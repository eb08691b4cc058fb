package exec

import (
	"context"

	"github.com/omnigraph-go/omnigraph/exec/internal/evolve"
	"github.com/omnigraph-go/omnigraph/exec/internal/upkeep"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/migrate"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// Applied is what a schema change did.
type Applied struct {
	Plan    *migrate.Plan
	Commit  string
	Version uint64
}

// ApplySchema changes a branch's schema and the tables in one commit. If only the erasing
// that AllowDataLoss asks for fails, the error comes with a result that has a Plan,
// and the next call with AllowDataLoss finishes the job.
func (e *Engine) ApplySchema(ctx context.Context, w Write, next *catalog.Catalog, opts migrate.Options) (Applied, error) {
	req, err := w.request(recovery.SchemaApply)
	if err == nil {
		req.Tables, err = e.allTables(ctx, req.Branch)
	}
	if err != nil {
		return Applied{}, err
	}
	var plan *migrate.Plan
	outcome, err := e.writes.Write(ctx, req, func(ctx context.Context, attempt *recovery.Attempt) (err error) {
		if plan, err = evolve.Run(ctx, attempt, next, opts, e.embedder); err != nil || !opts.AllowDataLoss {
			return err
		}
		erased, err := evolve.Erased(ctx, e.m, plan)
		if err != nil {
			return err
		}
		return upkeep.PlanErasure(ctx, attempt, erased)
	})
	if err != nil {
		return Applied{}, err
	}
	// Once the change is published, cancelling no longer stops it.
	if outcome.Commit.ID != "" {
		ctx = context.WithoutCancel(ctx)
	}
	result := Applied{plan, outcome.Commit.ID, outcome.Snapshot.Version()}
	if err := e.m.ClearSchemaLock(ctx); err != nil {
		e.logger.WarnContext(ctx, "could not clear the lock of an earlier schema change", "error", err)
	}
	if !opts.AllowDataLoss {
		return result, nil
	}
	return result, upkeep.FinishErasures(ctx, e.writes)
}
