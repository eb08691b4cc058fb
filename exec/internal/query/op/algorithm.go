package op

import (
	"slices"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/algo"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
)

var algorithmKinds = map[string]algo.Kind{
	"pagerank": algo.PageRank, "component": algo.Component, "strong_component": algo.StrongComponent, "community": algo.Community,
}

// algorithm maps nodes to what an algorithm gives them. It runs when the first is asked about.
func (r *run) algorithm(e *ir.Algorithm) mapper {
	return r.splitter(e.T, nil, func(node *catalog.Entity) (ofType, error) {
		result, err := shared(r, ir.Format(e), func() (*algo.Result, error) {
			held := r.lease("compute " + e.Name)
			return algo.Compute(r.ctx, r.View, r.spec(e), func(bytes int64) error {
				if held.resizeWith(0, 0, bytes) != nil {
					return &MemoryError{r.Memory, held.task, true}
				}
				return nil
			})
		})
		out := vec.New(e.T)
		return func(rows []uint64, _ []int32) (*vec.Vec, error) {
			out.Reset()
			for _, row := range rows {
				if score, ok := result.Score(node, row); ok {
					out.AppendFloat(score)
				} else if label, ok := result.Label(node, row); ok {
					out.Strings = append(out.Strings, label)
				} else {
					out.AppendNull()
				}
			}
			return out, nil
		}, err
	}).split
}

func (r *run) spec(e *ir.Algorithm) algo.Spec {
	spec := algo.Spec{Kind: algorithmKinds[e.Name], Weight: e.Weight, Resolution: r.number(e.Resolution)}
	for _, arc := range e.Arcs {
		if !arc.Backward {
			spec.Arcs = append(spec.Arcs, algo.Arc{Edge: arc.Edge, Both: slices.Contains(e.Arcs, ir.Arc{Edge: arc.Edge, Backward: true})})
		}
	}
	if ids, given := r.Args.Value(e.From).([]any); given {
		spec.From = []string{}
		for _, id := range ids {
			if id != nil {
				spec.From = append(spec.From, id.(string))
			}
		}
	}
	return spec
}
