package table

import (
	"context"
	"fmt"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/index/fts"
	"github.com/omnigraph-go/omnigraph/index/vector"
	"github.com/omnigraph-go/omnigraph/internal/index/blockfile"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
)

func (c *Column) textIndex() index {
	return index{Text, []*Column{c}, fmt.Sprint(fts.Version, " ", c.property.Analyzer)}
}

func (c *Column) vectorIndex() index {
	return index{Vector, []*Column{c}, fmt.Sprint(vector.Version, " ", c.property.Metric, " ", c.property.Type.Dim)}
}

func (c *Column) space() vector.Space {
	return vector.Space{Metric: vector.Metric(c.property.Metric), Dim: c.property.Type.Dim}
}

// Text returns the searcher of a String column. What no segment covers is
// analysed now, and cached by fragment.
func (c *Column) Text(ctx context.Context) (*fts.Searcher, error) {
	if err := c.table.opened.intact(); err != nil {
		return nil, err
	}
	return c.text.get(func() (*fts.Searcher, error) {
		if !c.property.Type.Text() {
			return nil, fmt.Errorf("%s.%s is of type %s, which holds no text to search", c.table.entity.Name, c.property.Name, c.property.Type)
		}
		analyzer, err := fts.AnalyzerNamed(c.property.Analyzer)
		if err != nil {
			return nil, err
		}
		cov := c.table.cover(c.textIndex(), nil)
		parts, err := c.textParts(ctx, analyzer, cov.segments, cov.tail)
		if err != nil {
			return nil, err
		}
		return fts.NewSearcher(ctx, analyzer, parts)
	})
}

// Vectors returns the searcher of a Vector column.
func (c *Column) Vectors(ctx context.Context) (*vector.Searcher, error) {
	if err := c.table.opened.intact(); err != nil {
		return nil, err
	}
	return c.vectors.get(func() (*vector.Searcher, error) {
		if c.property.Type.Kind != catalog.Vector {
			return nil, fmt.Errorf("%s.%s is of type %s, not a Vector", c.table.entity.Name, c.property.Name, c.property.Type)
		}
		cov := c.table.cover(c.vectorIndex(), nil)
		parts, err := c.vectorParts(ctx, cov.segments, cov.tail)
		if err != nil {
			return nil, err
		}
		return vector.NewSearcher(ctx, c.space(), parts)
	})
}

func (c *Column) textParts(ctx context.Context, analyzer *fts.Analyzer, segments []*segment, tail []int) ([]fts.Part, error) {
	build := func(ctx context.Context, at int) (*fts.Segment, int64, error) {
		s, err := fts.InMemory(ctx, analyzer, texts(c.stored(ctx, at)))
		if err != nil {
			return nil, 0, err
		}
		return s, s.MemorySize(), nil
	}
	part := func(s *fts.Segment, dead *roaring64.Bitmap) fts.Part { return fts.Part{Segment: s, Dead: dead} }
	return searchParts(ctx, c.textIndex(), segments, tail, fts.Open, build, part)
}

func (c *Column) vectorParts(ctx context.Context, segments []*segment, tail []int) ([]vector.Part, error) {
	build := func(ctx context.Context, at int) (*vector.Segment, int64, error) {
		s, err := vector.InMemory(c.space(), vectors(c.stored(ctx, at)))
		if err != nil {
			return nil, 0, err
		}
		return s, s.MemorySize(), nil
	}
	part := func(s *vector.Segment, dead *roaring64.Bitmap) vector.Part {
		return vector.Part{Segment: s, Dead: dead}
	}
	return searchParts(ctx, c.vectorIndex(), segments, tail, vector.Open, build, part)
}

// tailKey names the segment, in memory, of all rows stored in one fragment.
type tailKey struct {
	kind                     Kind
	params, fragment, column string
}

// searchParts opens segments, builds one for each fragment of a tail, and pairs
// each with its dead rows.
func searchParts[S, P any](ctx context.Context, ix index, segments []*segment, tail []int,
	open func(context.Context, *blockfile.File) (S, error),
	build func(ctx context.Context, at int) (S, int64, error),
	part func(S, *roaring64.Bitmap) P,
) ([]P, error) {
	c := ix.columns[0]
	t := c.table
	stored, err := openSegments(ctx, t, segments, open)
	if err != nil {
		return nil, err
	}
	key := func(at int) any { return tailKey{ix.kind, ix.params, t.frags[at].Key(), c.keys[at]} }
	built, err := loadAll(ctx, t.cache, tail, key, build)
	if err != nil {
		return nil, err
	}
	parts := make([]P, 0, len(segments)+len(tail))
	for i, s := range segments {
		dead, err := t.dead(ctx, s)
		if err != nil {
			return nil, err
		}
		parts = append(parts, part(stored[i], dead))
	}
	for i, at := range tail {
		var dead *roaring64.Bitmap
		if f := t.frags[at]; f.NumDeleted() > 0 {
			sets, err := t.rowSets(ctx, []*dataset.Fragment{f})
			if err != nil {
				return nil, err
			}
			dead = sets[0].deleted
		}
		parts = append(parts, part(built[i], dead))
	}
	return parts, nil
}

// source streams values of a column beside their row IDs.
type source = func(visit func(values arrow.Array, rows []uint64) error) error

// stored is every row of one fragment, deleted ones included.
func (c *Column) stored(ctx context.Context, at int) source {
	return func(visit func(arrow.Array, []uint64) error) error {
		return c.stream(ctx, at, func(lo int, values arrow.Array) error {
			return visit(values, c.table.frags[at].AppendRowIDs(nil, lo, lo+values.Len()))
		})
	}
}

// live is the live rows of some fragments.
func (c *Column) live(ctx context.Context, positions []int) source {
	return func(visit func(arrow.Array, []uint64) error) error {
		return c.table.scan(ctx, c.table.fragmentsAt(positions), c.options.Columns, func(columns []arrow.Array, rows []uint64) error {
			return visit(columns[0], rows)
		})
	}
}

func texts(from source) func(func(uint64, string) error) error {
	return cells(from, (*array.String).Value)
}

func vectors(from source) func(func(uint64, []float32) error) error {
	return cells(from, column.Vector)
}

// cells feeds the values that are not null to an index builder.
func cells[A arrow.Array, V any](from source, cell func(A, int) V) func(func(uint64, V) error) error {
	return func(add func(uint64, V) error) error {
		return from(func(values arrow.Array, rows []uint64) error {
			typed, ok := values.(A)
			if !ok {
				return fmt.Errorf("a column is stored as %s, which is not the type that its schema declares", values.DataType())
			}
			for i, row := range rows {
				if typed.IsNull(i) {
					continue
				}
				if err := add(row, cell(typed, i)); err != nil {
					return err
				}
			}
			return nil
		})
	}
}
