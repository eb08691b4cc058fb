package exec

import (
	"context"
	"io"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/datafile"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

// exportGraphML writes some types as one document, which must hold the nodes of its edges.
func exportGraphML(ctx context.Context, view *table.View, w io.Writer, entities []*catalog.Entity) error {
	for _, e := range entities {
		if e.IsEdge() && (!slices.Contains(entities, e.From) || !slices.Contains(entities, e.To)) {
			return invalid("GraphML holds the nodes of its edges: with %s, also choose %s and %s", e.Name, e.From.Name, e.To.Name)
		}
	}
	graph, err := datafile.NewGraphMLWriter(w, entities)
	if err != nil {
		return err
	}
	for _, e := range entities {
		if err := exportRows(ctx, view, e, graph.Rows(e)); err != nil {
			return err
		}
	}
	return graph.Close()
}
