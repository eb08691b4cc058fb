package ir

import (
	"math"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// Pattern is a match block or a block nested in one. Its matches are all the
// ways of giving a value to each of Vars such that every traversal holds, every
// clause gives that value, and every condition is true. Variables that nothing
// connects multiply, and two variables may take the same row. A pattern also
// refers to the stage's Inputs and to variables of the patterns around it, which
// are fixed while it is matched; it may have no Vars of its own, and then has one
// match or none. The order of its parts carries no meaning.
//
// Wherever a traversal's end may be null, a condition rules that out.
type Pattern struct {
	Vars       []*Var // those that it introduces, including those of its optional blocks
	Traversals []*Traversal
	Clauses    []Clause
	Conditions []Expr // of type Bool, and never an *And
}

// Unbounded is the Max of a traversal that has no upper bound. No path is so long.
const Unbounded = math.MaxInt32

// Traversal relates two node variables, which may be one and the same.
//
// One hop follows one of the arcs of each part of Route, in turn. Without Var the
// traversal is a test on a pair of nodes, so parallel edges and several paths add no
// matches. Let d be the least number of hops from Src to Dst, whatever conditions
// apply to either end; it is 0 from a node to itself, even on a cycle. The test
// holds when d lies in [Min, Max], or when one hop leads from Dst to itself and d+1 does.
//
// With Var, Route has one part, Min and Max are 1, and it holds when Var is such
// an edge from Src to Dst: one match per edge.
type Traversal struct {
	Src, Dst *Var
	Var      *Var
	Route    [][]Arc
	Min, Max int

	// Edge is set in the common case: one edge type, with Src of just its From type and
	// Dst of just its To type. It is followed forwards or, if Undirected, either way.
	// An edge between two types never chains: Max is then 1, and if the query asked
	// for more hops than that, Min exceeds Max and nothing matches.
	Edge       *catalog.Entity
	Undirected bool
}

// Arc is an edge type and the way in which it is followed. A self-loop whose type
// a part of a route has both ways counts once.
type Arc struct {
	Edge     *catalog.Entity
	Backward bool
}

// Ends returns the node types that the arc leaves and enters.
func (a Arc) Ends() (from, to *catalog.Entity) {
	if a.Backward {
		return a.Edge.To, a.Edge.From
	}
	return a.Edge.From, a.Edge.To
}

// Clause gives values to variables, given those of others. It is a *Let, a *For, an
// *Optional or a *Path. No clause depends on itself, even through others.
type Clause interface{ clause() }

// Let gives Var the value of X. The compiler writes out most lets where they are
// used, and keeps those that a traversal may start from.
type Let struct {
	Var *Var
	X   Expr
}

// For gives Var each item of List.
type For struct {
	Var  *Var
	List Expr
}

// Optional gives the Vars of Pattern the values of each of its matches, or nulls
// if it has none.
type Optional struct{ Pattern *Pattern }

// PathMode says which paths between two nodes a Path gives.
type PathMode uint8

// The modes, as docs/query-language.md describes them.
const (
	Shortest PathMode = iota
	AllShortest
	Cheapest
	AllPaths
)

// PathModes are the names of the modes.
var PathModes = []string{"shortest", "all_shortest", "cheapest", "paths"}

// Path gives Var each of some paths from Traversal.Src to Traversal.Dst, which are
// the ends written on the left and the right. The traversal has no Var and no Edge.
type Path struct {
	Var       *Var
	Mode      PathMode
	Traversal *Traversal

	// Edge and Inner stand for each edge and each inner node, and either may be nil.
	// EdgeTest and Cost read Edge, and NodeTest reads Inner. A nil test is true.
	Edge, Inner        *Var
	EdgeTest, NodeTest Expr
	Cost               Expr
}

// Exprs returns those of the path's tests and cost that it has.
func (p *Path) Exprs() (all []Expr) {
	for _, e := range []Expr{p.EdgeTest, p.NodeTest, p.Cost} {
		if e != nil {
			all = append(all, e)
		}
	}
	return all
}

func (*Let) clause()      {}
func (*For) clause()      {}
func (*Optional) clause() {}
func (*Path) clause()     {}
