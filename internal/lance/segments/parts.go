package segments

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
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/splice"
)

// TextSearcher returns the searcher of a text index. What no segment covers is
// analysed now, and cached by fragment.
func (ix Index) TextSearcher(ctx context.Context) (*fts.Searcher, error) {
	analyzer, err := fts.AnalyzerNamed(ix.Analyzer)
	if err != nil {
		return nil, err
	}
	cov := ix.Cover(nil)
	parts, err := ix.textParts(ctx, analyzer, cov.Segments, cov.Tail)
	if err != nil {
		return nil, err
	}
	return fts.NewSearcher(ctx, analyzer, parts)
}

// VectorSearcher returns a searcher of some segments of a vector index and some
// fragments of its tail, whose vectors it holds in memory.
func (ix Index) VectorSearcher(ctx context.Context, segments []*Segment, tail []int) (*vector.Searcher, error) {
	parts, err := ix.vectorParts(ctx, segments, tail)
	if err != nil {
		return nil, err
	}
	return vector.NewSearcher(ctx, ix.Space, parts)
}

func (ix Index) textParts(ctx context.Context, analyzer *fts.Analyzer, segments []*Segment, tail []int) ([]fts.Part, error) {
	build := func(ctx context.Context, at int) (*fts.Segment, int64, error) {
		s, err := fts.InMemory(ctx, analyzer, texts(ix.Columns[0].stored(ctx, at)))
		if err != nil {
			return nil, 0, err
		}
		return s, s.MemorySize(), nil
	}
	part := func(s *fts.Segment, dead *roaring64.Bitmap) fts.Part { return fts.Part{Segment: s, Dead: dead} }
	return searchParts(ctx, ix, segments, tail, fts.Open, build, part)
}

func (ix Index) vectorParts(ctx context.Context, segments []*Segment, tail []int) ([]vector.Part, error) {
	build := func(ctx context.Context, at int) (*vector.Segment, int64, error) {
		s, err := vector.InMemory(ix.Space, Vectors(ix.Columns[0].stored(ctx, at)))
		if err != nil {
			return nil, 0, err
		}
		return s, s.MemorySize(), nil
	}
	part := func(s *vector.Segment, dead *roaring64.Bitmap) vector.Part {
		return vector.Part{Segment: s, Dead: dead}
	}
	return searchParts(ctx, ix, segments, tail, vector.Open, build, part)
}

// tailKey names the segment, in memory, of all rows stored in one fragment.
type tailKey struct {
	kind                     Kind
	field                    int32
	params, fragment, column string
}

// searchParts opens segments, builds one for each fragment of a tail, and pairs
// each with its dead rows.
func searchParts[S, P any](ctx context.Context, ix Index, segments []*Segment, tail []int,
	open func(context.Context, *blockfile.File) (S, error),
	build func(ctx context.Context, at int) (S, int64, error),
	part func(S, *roaring64.Bitmap) P,
) ([]P, error) {
	c, set := ix.Columns[0], ix.set()
	stored, err := Open(ctx, set, segments, open)
	if err != nil {
		return nil, err
	}
	key := func(at int) any { return tailKey{ix.Kind, c.Field, ix.Params, set.frags[at].Key(), c.Keys[at]} }
	built, err := LoadAll(ctx, set.cache, tail, key, build)
	if err != nil {
		return nil, err
	}
	parts := make([]P, 0, len(segments)+len(tail))
	for i, s := range segments {
		dead, err := set.Dead(ctx, s)
		if err != nil {
			return nil, err
		}
		parts = append(parts, part(stored[i], dead))
	}
	for i, at := range tail {
		var dead *roaring64.Bitmap
		if f := set.frags[at]; f.NumDeleted() > 0 {
			sets, err := set.RowSets(ctx, f)
			if err != nil {
				return nil, err
			}
			dead = sets[0].Deleted
		}
		parts = append(parts, part(built[i], dead))
	}
	return parts, nil
}

// Source streams values of a column beside their row IDs.
type Source = func(visit func(values arrow.Array, rows []uint64) error) error

// storedRows is how many rows of a tail are decoded at a time.
const storedRows = 4096

// stored is every row of one fragment, deleted ones included.
func (c *Column) stored(ctx context.Context, at int) Source {
	return func(visit func(arrow.Array, []uint64) error) error {
		f := c.set.frags[at]
		return c.set.ds.ReadParts(ctx, f, storedRows, &dataset.ReadOptions{Columns: c.Path[:1]}, func(lo int, part arrow.RecordBatch) error {
			return visit(splice.Field(part.Column(0), c.Path[1:]), f.AppendRowIDs(nil, lo, lo+int(part.NumRows())))
		})
	}
}

// Live is the live rows of some fragments.
func (c *Column) Live(ctx context.Context, positions []int) Source {
	return func(visit func(arrow.Array, []uint64) error) error {
		return c.set.Scan(ctx, c.set.FragmentsAt(positions), c.Path[:1], func(columns []arrow.Array, rows []uint64) error {
			return visit(splice.Field(columns[0], c.Path[1:]), rows)
		})
	}
}

func texts(from Source) fts.Feed {
	return cells(from, func(a array.StringLike, i int) (string, bool) { return a.Value(i), true })
}

// Vectors feeds the vectors of a source, as float32, to an index builder. One that
// has a null in it counts as absent.
func Vectors(from Source) vector.Feed {
	return cells(from, func(a *array.FixedSizeList, i int) ([]float32, bool) {
		lo, hi := a.ValueOffsets(i)
		values := a.ListValues()
		for k := lo; k < hi && values.NullN() > 0; k++ {
			if values.IsNull(int(k)) {
				return nil, false
			}
		}
		if floats, ok := values.(*array.Float32); ok {
			return floats.Float32Values()[lo:hi:hi], true
		}
		converted := make([]float32, hi-lo)
		switch values := values.(type) {
		case *array.Float16:
			for k, v := range values.Values()[lo:hi] {
				converted[k] = v.Float32()
			}
		case *array.Float64:
			for k, v := range values.Float64Values()[lo:hi] {
				converted[k] = float32(v)
			}
		default:
			return nil, false
		}
		return converted, true
	})
}

// cells feeds the values that are not null to an index builder.
func cells[A arrow.Array, V any](from Source, cell func(A, int) (V, bool)) func(func(uint64, V) error) error {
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
				if v, ok := cell(typed, i); ok {
					if err := add(row, v); err != nil {
						return err
					}
				}
			}
			return nil
		})
	}
}
