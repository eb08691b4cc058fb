package table

import (
	"context"
	"fmt"

	"github.com/omnigraph-go/omnigraph/index/fts"
	"github.com/omnigraph-go/omnigraph/index/vector"
	"github.com/omnigraph-go/omnigraph/internal/lance/segments"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

func (c *Column) textIndex() segments.Index { return c.stored.Text(c.property.Analyzer) }

func (c *Column) vectorIndex() segments.Index {
	return c.stored.Vectors(vector.Space{Metric: vector.Metric(c.property.Metric), Dim: c.property.Type.Dim})
}

// Text returns the searcher of a String column. What no segment covers is
// analysed now, and cached by fragment.
func (c *Column) Text(ctx context.Context) (*fts.Searcher, error) {
	if err := c.table.set.Intact(); err != nil {
		return nil, err
	}
	return c.text.get(func() (*fts.Searcher, error) {
		if !c.property.Type.Text() {
			return nil, fmt.Errorf("%s.%s is of type %s, which holds no text to search", c.table.entity.Name, c.property.Name, c.property.Type)
		}
		return c.textIndex().TextSearcher(ctx)
	})
}

// Vectors returns the searcher of a Vector column.
func (c *Column) Vectors(ctx context.Context) (*vector.Searcher, error) {
	if err := c.table.set.Intact(); err != nil {
		return nil, err
	}
	return c.vectors.get(func() (*vector.Searcher, error) {
		if c.property.Type.Kind != catalog.Vector {
			return nil, fmt.Errorf("%s.%s is of type %s, not a Vector", c.table.entity.Name, c.property.Name, c.property.Type)
		}
		ix := c.vectorIndex()
		cov := ix.Cover(nil)
		return ix.VectorSearcher(ctx, cov.Segments, cov.Tail)
	})
}
