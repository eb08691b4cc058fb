package plan

import (
	"context"
	"math/bits"
	"reflect"
	"slices"
	"weak"

	"github.com/omnigraph-go/omnigraph/internal/index/topology"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

// Inputs is what a plan reads of one snapshot. The plan itself holds none of it.
type Inputs []Input

// Input is one of a query's types. Its position in Inputs is its tag; see ir.Ref.
type Input struct {
	Entity *catalog.Entity
	Table  *table.Table
	graph  *topology.Graph
}

// Tag returns the position of a type that the query uses.
func (in Inputs) Tag(e *catalog.Entity) int {
	tag := 0
	for in[tag].Entity != e {
		tag++
	}
	return tag
}

// Table returns the table of a type that the query uses.
func (in Inputs) Table(e *catalog.Entity) *table.Table { return in[in.Tag(e)].Table }

// Graph returns the adjacency of an edge type, or nil if the plan does not cross it.
func (in Inputs) Graph(edge *catalog.Entity) *topology.Graph { return in[in.Tag(edge)].graph }

// Len is the number of rows that a node or edge variable may take.
func (in Inputs) Len(v *ir.Var) (n int64) {
	for _, e := range v.T.Entities() {
		n += in.Table(e).Len()
	}
	return n
}

// Columns calls visit with the column of a property in each of its variable's types that
// has it. Or-ing a row with base gives the form in which the variable holds it: a plain
// row ID if the variable has one type, and otherwise a reference.
func (in Inputs) Columns(prop *ir.Prop, visit func(col *table.Column, base uint64) error) error {
	for _, e := range prop.Var.T.Entities() {
		if prop.Property == nil && e.Column(prop.Name) == nil {
			continue
		}
		col, err := in.Table(e).Column(prop.Name)
		if err == nil {
			err = visit(col, in.Base(prop.Var, e))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Base is what Columns says of one of a variable's types.
func (in Inputs) Base(v *ir.Var, e *catalog.Entity) uint64 {
	if v.Entity != nil {
		return 0
	}
	return ir.Ref(in.Tag(e), 0)
}

// Open returns the inputs of p in a view.
func (p *Plan) Open(ctx context.Context, view *table.View) (in Inputs, err error) {
	in = make(Inputs, len(p.types))
	for i := 0; i < len(in) && err == nil; i++ {
		in[i].Entity = p.types[i]
		in[i].Table, err = view.Table(ctx, p.types[i])
	}
	for i := 0; i < len(p.edges) && err == nil; i++ {
		in[p.edges[i]].graph, err = view.Topology(ctx, p.types[p.edges[i]])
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
	case *ir.Param, *ir.Now, *ir.Derived:
		p.assume(func(_ Inputs, args ir.Args) bool { return reflect.DeepEqual(args.Value(e), v) })
	}
	return v
}

// length returns that of a constant list, and binds the plan to its order of magnitude.
func (p *planner) length(e ir.Expr) (n int, known bool) {
	items, known := p.args.Value(e).([]any)
	if known && !is[*ir.Literal](e) {
		magnitude := bits.Len(uint(len(items)))
		p.assume(func(_ Inputs, args ir.Args) bool {
			items, _ := args.Value(e).([]any)
			return bits.Len(uint(len(items))) == magnitude
		})
	}
	return len(items), known
}

func is[T ir.Expr](e ir.Expr) bool {
	_, ok := e.(T)
	return ok
}

// alike reports whether two sizes are within an eighth of each other.
func alike(a, b int64) bool { return max(a, b)-min(a, b) <= a/8 }

// assumeSizes binds the plan to tables of about the sizes that they have.
func (p *planner) assumeSizes() {
	sizes := make([]int64, len(p.Inputs))
	for i, input := range p.Inputs {
		sizes[i] = input.Table.Len()
	}
	p.assume(func(in Inputs, _ ir.Args) bool {
		return slices.EqualFunc(sizes, in, func(size int64, input Input) bool { return alike(size, input.Table.Len()) })
	})
}

// cross opens the adjacency of the edge types of a traversal.
func (p *planner) cross(t *ir.Traversal) {
	for _, arc := range slices.Concat(t.Route...) {
		if p.Graph(arc.Edge) != nil {
			continue
		}
		graph, err := p.view.Topology(p.ctx, arc.Edge)
		if err != nil {
			p.fail(err)
			graph = topology.NewGraph(nil, 0)
		}
		tag := p.Tag(arc.Edge)
		p.edges, p.Inputs[tag].graph = append(p.edges, tag), graph
	}
}

// indexed reports whether a BTREE serves a property, and binds the plan to that.
func (p *planner) indexed(prop *ir.Prop) bool {
	if !seekable(prop) {
		return false
	}
	served := func(in Inputs) (all bool, err error) {
		all = true
		err = in.Columns(prop, func(col *table.Column, _ uint64) error {
			all = all && col.Indexed()
			return nil
		})
		return all, err
	}
	was, err := served(p.Inputs)
	p.fail(err)
	p.assume(func(in Inputs, _ ir.Args) bool {
		is, err := served(in)
		return err == nil && is == was
	})
	return was || p.dice != nil
}

// seekable reports whether prop is a single value that is stored as it is read.
func seekable(prop *ir.Prop) bool {
	return prop != nil && prop.Var != nil && prop.Name != ir.TypeName && prop.T.Scalar() &&
		!slices.ContainsFunc(prop.Var.T.Entities(), func(e *catalog.Entity) bool {
			p := e.Column(prop.Name)
			return p != nil && p.Type.Kind != prop.T.Kind
		})
}

// sample returns the share of its variable's rows that count finds in the columns of a
// property, and binds the plan to these versions of their tables.
func (p *planner) sample(prop *ir.Prop, count func(*table.Column) (int64, error)) float64 {
	for _, e := range prop.Var.T.Entities() {
		version := weak.Make(p.Table(e))
		p.assume(func(in Inputs, _ ir.Args) bool { return in.Table(e) == version.Value() })
	}
	rows := int64(0)
	p.fail(p.Columns(prop, func(col *table.Column, _ uint64) error {
		n, err := count(col)
		rows += n
		return err
	}))
	return min(1, max(float64(rows), 0.5)/p.size(prop.Var))
}
