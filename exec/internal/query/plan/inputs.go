package plan

import (
	"context"
	"reflect"
	"slices"
	"weak"

	"github.com/omnigraph-go/omnigraph/internal/index/topology"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

// Inputs is what a plan reads of one snapshot. The plan itself holds none of it.
type Inputs struct {
	Tables  []*table.Table // by ir.Var.Index
	crossed []crossed
}

type crossed struct {
	edge  *catalog.Entity
	graph *topology.Graph
}

// Graph returns the adjacency of an edge type, or nil if the plan does not cross it.
func (in *Inputs) Graph(edge *catalog.Entity) *topology.Graph {
	for _, c := range in.crossed {
		if c.edge == edge {
			return c.graph
		}
	}
	return nil
}

// Open returns the inputs of p in a view.
func (p *Plan) Open(ctx context.Context, view *table.View) (in Inputs, err error) {
	in = Inputs{make([]*table.Table, len(p.Vars)), make([]crossed, len(p.edges))}
	for i := 0; i < len(p.Vars) && err == nil; i++ {
		in.Tables[i], err = view.Table(ctx, p.Vars[i].Entity)
	}
	for i := 0; i < len(p.edges) && err == nil; i++ {
		in.crossed[i].edge = p.edges[i]
		in.crossed[i].graph, err = view.Topology(ctx, p.edges[i])
	}
	return in, err
}

// A premise is something that went into a plan. An answer depends on those about
// arguments, and only speed on those about inputs.
type premise func(Inputs, ir.Args) bool

// Serves reports whether p is also the plan for other inputs and arguments.
func (p *Plan) Serves(in Inputs, args ir.Args) bool {
	return !slices.ContainsFunc(p.premises, func(holds premise) bool { return !holds(in, args) })
}

func (p *planner) assume(holds premise) { p.premises = append(p.premises, holds) }

// value returns that of a constant, and binds the plan to it.
func (p *planner) value(e ir.Expr) any {
	v := p.args.Value(e)
	switch e.(type) {
	case *ir.Param, *ir.Now:
		p.assume(func(_ Inputs, args ir.Args) bool { return reflect.DeepEqual(args.Value(e), v) })
	}
	return v
}

// alike reports whether two sizes are within an eighth of each other.
func alike(a, b int64) bool { return max(a, b)-min(a, b) <= a/8 }

// assumeSizes binds the plan to tables of about the sizes that they have.
func (p *planner) assumeSizes() {
	sizes := make([]int64, len(p.Tables))
	for i, t := range p.Tables {
		sizes[i] = t.Len()
	}
	p.assume(func(in Inputs, _ ir.Args) bool {
		return slices.EqualFunc(sizes, in.Tables, func(size int64, t *table.Table) bool { return alike(size, t.Len()) })
	})
}

// cross opens the adjacency of an edge type, and binds the plan to about its size.
func (p *planner) cross(edge *catalog.Entity) {
	if p.Graph(edge) != nil {
		return
	}
	graph, err := p.view.Topology(p.ctx, edge)
	if err != nil {
		p.fail(err)
		graph = topology.NewGraph(nil, 0)
	}
	p.edges, p.crossed = append(p.edges, edge), append(p.crossed, crossed{edge, graph})
	size := graph.Len()
	p.assume(func(in Inputs, _ ir.Args) bool { return alike(size, in.Graph(edge).Len()) })
}

// Column returns the column of a property.
func (in *Inputs) Column(prop *ir.Prop) (*table.Column, error) {
	return in.Tables[prop.Var.Index].Column(prop.Property.Name)
}

// indexed reports whether a BTREE serves a property, and binds the plan to that.
func (p *planner) indexed(prop *ir.Prop) bool {
	col, err := p.Column(prop)
	if err != nil {
		p.fail(err)
		return false
	}
	was := col.Indexed()
	p.assume(func(in Inputs, _ ir.Args) bool {
		col, err := in.Column(prop)
		return err == nil && col.Indexed() == was
	})
	return was || p.dice != nil
}

// sampled returns a column whose values are to be counted, and binds the plan to
// this version of its table. It returns nil if planning has failed.
func (p *planner) sampled(prop *ir.Prop) *table.Column {
	version := weak.Make(p.Tables[prop.Var.Index])
	p.assume(func(in Inputs, _ ir.Args) bool { return in.Tables[prop.Var.Index] == version.Value() })
	col, err := p.Column(prop)
	p.fail(err)
	return col
}
