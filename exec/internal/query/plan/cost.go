package plan

import (
	"math"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/index/topology"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// Costs are in nanoseconds on warm data. Only their ratios matter.
const (
	costScanRow   = 1    // to list a row of a table
	costScanCell  = 4    // to test a cell next to the last one
	costFetch     = 60   // to test a cell anywhere
	costVisit     = 20   // to find a node's neighbours
	costNeighbor  = 2    // to look at one of them
	costEmit      = 4    // to pass a row on
	costHash      = 50   // to add or find a key
	costLookup    = 1000 // to find a value in an index
	costIndexRow  = 15   // for each row that an index gives
	costText      = 8000 // to start a text search
	costRankedRow = 3000 // for each further node asked of a ranking
	costTextRow   = 250  // the same, of a bm25
	costSetup     = 2000 // to start a chain of its own
	costTrace     = 500  // to find the least path to a node that a search has labelled
	costPlanStep  = 600  // to consider one step

	costLabel = 4 // times as much, for a search that keeps a label for each node

	maxPlanSteps = 5000
)

// size is the number of rows that v may take, and at least 1.
func (p *planner) size(v *ir.Var) float64 { return max(float64(p.Len(v)), 1) }

// distinct estimates how many different values there are in so many draws from size.
func distinct(draws, size float64) float64 { return -size * math.Expm1(-draws/size) }

// degree estimates how many edges of an arm a row of at has.
func (p *planner) degree(at *Step, a Arm) float64 {
	if a.Edge == nil {
		return p.routeDegree(a)
	}
	edges := float64(p.Graph(a.Edge).Len())
	if edges == 0 {
		return 0
	}
	degree := edges / p.size(a.From())
	if a.Undirected {
		return 2 * degree
	}
	// Who comes to a node by an edge and turns back is likelier to be at a hub.
	for s := at; s != nil; s = s.earlier() {
		if s.Kind == Expand && s.Var == a.From() && s.Arms[0].Edge == a.Edge && s.Arms[0].Direction != a.Direction {
			return max(degree, p.Graph(a.Edge).SumSquares(a.Direction)/edges)
		}
	}
	return degree
}

// routeDegree is degree for one hop along a route of any kind.
func (p *planner) routeDegree(a Arm) float64 {
	degree := 1.0
	for _, arcs := range a.Route {
		edges, nodes := 0.0, map[*catalog.Entity]bool{}
		size := 0.0
		for _, arc := range arcs {
			from, to := arc.Ends()
			if a.Direction == topology.In {
				from = to
			}
			if edges += float64(p.Graph(arc.Edge).Len()); !nodes[from] {
				nodes[from], size = true, size+float64(p.Table(from).Len())
			}
		}
		degree *= edges / max(size, 1)
	}
	return min(degree, p.size(a.To()))
}

// meeting is the cost of a search from both ends, given that of one from one end. The two
// meet when each has seen about the root of what one would.
func meeting(cost float64) float64 { return min(cost, 8*math.Sqrt(cost*costVisit)) }

// reach estimates how many nodes lie within an arm's hop bounds of one row, and
// the cost of finding them.
func (p *planner) reach(at *Step, a Arm) (nodes, cost float64) {
	degree := p.degree(at, a)
	size := p.size(a.To())
	if a.Min == 0 {
		nodes = 1
	}
	const horizon = 16 // by which a frontier has died out or covers the graph
	frontier, unseen := 1.0, size
	for hop := 1; hop <= min(a.Max, horizon); hop++ {
		cost += frontier * (costVisit + degree*costNeighbor)
		frontier = distinct(frontier*degree, size) * unseen / size
		unseen -= frontier
		if hop >= a.Min {
			nodes += frontier
		}
	}
	return nodes, cost
}

// guess estimates the share of rows for which e is true, from its shape alone.
func (p *planner) guess(e ir.Expr) float64 {
	switch e := e.(type) {
	case *ir.Compare:
		switch e.Op {
		case value.Eq:
			return min(p.guessEqual(e.Left), p.guessEqual(e.Right))
		case value.Ne:
			return 1 - min(p.guessEqual(e.Left), p.guessEqual(e.Right))
		}
		return 0.33
	case *ir.In:
		if n, known := p.length(e.List); known {
			return min(1, float64(n)*p.guessEqual(e.Item))
		}
		return 0.1
	case *ir.Call, *ir.IsNull, *ir.Search:
		return 0.1
	case *ir.Not:
		return max(1-p.guess(e.X), 0.01)
	case *ir.And:
		share := 1.0
		for _, term := range e.Terms {
			share *= p.guess(term)
		}
		return share
	case *ir.Or:
		none := 1.0
		for _, term := range e.Terms {
			none *= 1 - p.guess(term)
		}
		return 1 - none
	}
	return 0.5
}

func (p *planner) guessEqual(e ir.Expr) float64 {
	if v, ok := e.(*ir.Var); ok && v.T.Ref() {
		return 1 / p.size(v)
	}
	prop, ok := e.(*ir.Prop)
	if !ok || prop.Var == nil {
		if ir.Constant(e) {
			return 1
		}
		return 0.1
	}
	switch t := prop.Type(); {
	case isUnique(prop), prop.Name == "id":
		return 1 / p.size(prop.Var)
	case t.Enum != nil:
		return 1 / float64(len(t.Enum))
	case t.Kind == catalog.Bool, prop.Name == ir.TypeName:
		return 0.5
	}
	return min(0.5, 1/math.Sqrt(p.size(prop.Var)))
}

// identifies reports whether prop is the ID of its row in one table, or the key that makes it.
func identifies(prop *ir.Prop) bool {
	if prop.Property == nil {
		return false
	}
	key := prop.Var.Entity.KeyProps
	return prop.Property.Column == catalog.IDColumn || len(key) == 1 && key[0] == prop.Property
}

// isUnique reports whether prop is declared to differ in every row. Estimates
// rely on that and answers do not, as another writer may have been less strict.
func isUnique(prop *ir.Prop) bool {
	alone := func(group []*catalog.Property) bool { return len(group) == 1 && group[0] == prop.Property }
	return identifies(prop) || prop.Property != nil && slices.ContainsFunc(prop.Var.Entity.Unique, alone)
}
