package algo

import (
	"cmp"
	"math"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/index/topology"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

// graph is the stored topology of some edge types, with its nodes numbered from 0.
type graph struct {
	*work
	n        int
	nodes    numbering
	tables   []*table.Table // beside nodes
	links    []*link
	weighted bool
}

// link is one edge type of a graph.
type link struct {
	Arc
	topology *topology.Graph
	from, to *rows
	edges    *rows     // numbers the edges, if they have weights
	weights  []float64 // by that number
}

// nodeTypes returns the types at the ends of the arcs, in order of name.
func nodeTypes(arcs []Arc) (types []*catalog.Entity) {
	for _, arc := range arcs {
		types = append(types, arc.Edge.From, arc.Edge.To)
	}
	slices.SortFunc(types, func(a, b *catalog.Entity) int { return cmp.Compare(a.Name, b.Name) })
	return slices.Compact(types)
}

func openGraph(w *work, view *table.View, spec Spec) (*graph, error) {
	g := &graph{work: w, weighted: spec.Weight != ""}
	for _, node := range nodeTypes(spec.Arcs) {
		t, err := view.Table(w.ctx, node)
		if err != nil {
			return nil, err
		}
		r, err := numberRows(w, t, g.n)
		if err != nil {
			return nil, err
		}
		g.nodes, g.tables, g.n = append(g.nodes, r), append(g.tables, t), g.n+r.count
	}
	for _, arc := range spec.Arcs {
		stored, err := view.Topology(w.ctx, arc.Edge)
		if err != nil {
			return nil, err
		}
		l := &link{Arc: arc, topology: stored, from: g.nodes.of(arc.Edge.From), to: g.nodes.of(arc.Edge.To)}
		if g.weighted {
			if err := l.readWeights(w, view, spec); err != nil {
				return nil, err
			}
		}
		g.links = append(g.links, l)
	}
	return g, nil
}

func (l *link) readWeights(w *work, view *table.View, spec Spec) error {
	t, err := view.Table(w.ctx, l.Edge)
	if err != nil {
		return err
	}
	if l.edges, err = numberRows(w, t, 0); err != nil {
		return err
	}
	if err := w.need(8 * t.Len()); err != nil {
		return err
	}
	l.weights = make([]float64, t.Len())
	return scan(w, t, spec.Weight, func(values arrow.Array, rows []uint64, at []int32) error {
		number := numbers(values)
		for i, row := range rows {
			weight := number(int(at[i]))
			if values.IsNull(int(at[i])) || !(weight >= 0) || math.IsInf(weight, 0) {
				return badWeight(w, t, spec, row, column.Value(values, int(at[i])))
			}
			l.weights[l.edges.number(row)] = math.Abs(weight) // -0 becomes 0
		}
		return nil
	})
}

// numbers returns a function that reads a numeric column as floats.
func numbers(values arrow.Array) func(int) float64 {
	switch a := values.(type) {
	case *array.Int32:
		return floats(a.Values())
	case *array.Int64:
		return floats(a.Values())
	case *array.Uint32:
		return floats(a.Values())
	case *array.Uint64:
		return floats(a.Values())
	case *array.Float32:
		return floats(a.Values())
	}
	return floats(values.(*array.Float64).Values())
}

func floats[T int32 | int64 | uint32 | uint64 | float32 | float64](values []T) func(int) float64 {
	return func(i int) float64 { return float64(values[i]) }
}

func badWeight(w *work, t *table.Table, spec Spec, row uint64, weight any) error {
	var ends [2]any
	for end := range ends {
		c, err := t.Column(t.Entity().Columns[catalog.SrcColumn+end].Name)
		if err != nil {
			return err
		}
		ids, err := c.Take(w.ctx, []uint64{row})
		if err != nil {
			return err
		}
		ends[end] = column.Value(ids, 0)
	}
	if weight == nil {
		weight = "null"
	}
	return fault.New(fault.Invalid, "%s: the %s edge from %q to %q has the %s %v; a weight must be a finite number that is not negative",
		spec.Kind, t.Entity().Name, ends[0], ends[1], spec.Weight, weight)
}

// side is an edge type as the nodes at one of its ends see it.
type side struct {
	*link
	direction topology.Direction
	near, far *rows
}

func (l *link) side(d topology.Direction) side {
	if d == topology.Out {
		return side{l, d, l.from, l.to}
	}
	return side{l, d, l.to, l.from}
}

func (s side) damaged() error {
	return fault.New(fault.Damaged, "the edge index of %s disagrees with the graph's tables; export the graph and load it into a new one", s.Edge.Name)
}

// cursor reads one side.
type cursor struct {
	side
	*topology.Cursor
}

// visitor gets a range of one type's row IDs, which may have gaps, and a cursor for
// each side at that type.
type visitor = func(near *rows, lo, hi uint64, cursors []cursor) error

// sweep visits, on all cores, the nodes that are at the near end of any of the
// sides. Each goroutine gets its visitor from worker.
func (g *graph) sweep(sides []side, worker func() visitor) error {
	type block struct {
		near *rows
		lo   uint64
	}
	var blocks []block
	for _, r := range g.nodes {
		if r.count == 0 || !slices.ContainsFunc(sides, func(s side) bool { return s.near == r }) {
			continue
		}
		if r.lo+r.span > 1<<32 {
			return fault.New(fault.Limit, "%s has used up the row IDs that an edge index can hold; export the graph and load it into a new one", r.name)
		}
		for lo := r.lo; lo < r.lo+r.span; lo += blockNodes {
			blocks = append(blocks, block{r, lo})
		}
	}
	return g.each(len(blocks), func() func(int) error {
		var near *rows
		var cursors []cursor
		visit := worker()
		return func(i int) error {
			b := blocks[i]
			if b.near != near {
				near, cursors = b.near, nil
				for _, s := range sides {
					if s.near == near {
						cursors = append(cursors, cursor{s, s.topology.Cursor(g.ctx, s.direction)})
					}
				}
			}
			err := visit(near, b.lo, min(b.lo+blockNodes, near.lo+near.span), cursors)
			// A cursor that failed finds no edges, which visit may take for damage.
			for _, c := range cursors {
				err = cmp.Or(c.Err(), err)
			}
			return err
		}
	})
}

// prefetch replaces the many small reads of a sweep by a few large ones.
func (g *graph) prefetch(sides []side) error {
	for _, s := range sides {
		if err := s.topology.Prefetch(g.ctx, s.direction); err != nil {
			return err
		}
	}
	return nil
}
