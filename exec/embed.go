package exec

import (
	"cmp"
	"context"
	"slices"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/embedded"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// FillOptions describes the filling of vectors. The fields mean what those of omnigraph.FillOptions do.
type FillOptions struct {
	Types     []string
	All       bool
	BatchRows int
	Progress  func(done, total int64)
}

// Filled is what [Engine.FillVectors] has done.
type Filled struct {
	Vectors int64
	Commits int
	Commit  string
	Refused []string
}

const defaultFillRows = 1000

// FillVectors embeds the stored texts that lack their vectors, with a commit for each batch.
// After an error the result tells what was committed before it.
func (e *Engine) FillVectors(ctx context.Context, w Write, o FillOptions) (result Filled, _ error) {
	template, err := w.request(recovery.Load)
	if err != nil {
		return result, err
	}
	if o.BatchRows < 0 {
		return result, invalid("a batch cannot have %d rows", o.BatchRows)
	}
	list, err := e.findGaps(ctx, template.Branch, o)
	if err != nil {
		return result, err
	}
	var done, total int64
	for _, gaps := range list {
		total += int64(gaps.Len())
	}
	advance := func(rows int) {
		if done += int64(rows); o.Progress != nil {
			o.Progress(done, total)
		}
	}
	advance(0)
	for _, gaps := range list {
		err := gaps.Each(ctx, e.embedder, cmp.Or(o.BatchRows, defaultFillRows), func(b *embedded.Batch) error {
			req := *template
			req.Tables = access.Keys(gaps.Entity)
			outcome, err := e.writes.Write(ctx, &req, b.Store)
			if err != nil {
				return err
			}
			if b.Stored > 0 {
				result.Vectors, result.Commits, result.Commit = result.Vectors+int64(b.Stored), result.Commits+1, outcome.Commit.ID
			}
			for _, v := range b.Refused {
				result.Refused = append(result.Refused, v.String())
			}
			advance(b.Len())
			return nil
		})
		if err != nil {
			return result, err
		}
	}
	return result, nil
}

// findGaps fails before any text is embedded if the provider cannot serve one of the properties that need it.
func (e *Engine) findGaps(ctx context.Context, branch string, o FillOptions) (list []*embedded.Gaps, _ error) {
	head, err := e.m.Head(ctx, branch)
	if err != nil {
		return nil, err
	}
	view, err := access.View(ctx, head)
	if err != nil {
		return nil, err
	}
	entities := slices.DeleteFunc(slices.Clone(view.Catalog().Entities()), func(t *catalog.Entity) bool {
		return embedded.Properties(t) == nil || o.Types != nil && !slices.Contains(o.Types, t.Name)
	})
	for _, name := range o.Types {
		if !slices.ContainsFunc(entities, func(t *catalog.Entity) bool { return t.Name == name }) {
			return nil, fault.New(fault.NotFound, "the schema has no type %s with an @embed property", name)
		}
	}
	if len(entities) == 0 {
		return nil, invalid(`the schema has no @embed property: add one such as meaning: Vector(384)? @embed("text")`)
	}
	for _, t := range entities {
		for _, p := range embedded.Properties(t) {
			gaps, err := embedded.FindGaps(ctx, view, t, p, o.All)
			if err == nil && gaps.Len() > 0 {
				err = access.CanEmbed(e.embedder, p)
			}
			if err != nil {
				return nil, err
			}
			list = append(list, gaps)
		}
	}
	return list, nil
}
