// Package ir is the checked form of a query: what it means, not how to run it.
//
// A Query is immutable and safe to share. It points into the catalog it was
// compiled against, and is valid only for that one. Everything in it is well
// typed, so an executor needs no checks of its own. The order of the
// traversals and conditions in a Pattern carries no meaning.
package ir

import (
	"sync"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// Query is a read or a mutation: exactly one of Read and Mutation is set.
type Query struct {
	Name        string
	Description string
	Instruction string
	Params      []*Param // in declared order

	Read *Read

	// Mutation runs in order as one commit, and each statement sees what those
	// before it wrote. Either all of them are deletes or none is.
	Mutation []*Statement

	findBounded sync.Once
	boundedUses []boundedUse
}

// Var stands for one row of an entity's table. Variables compare by pointer.
type Var struct {
	Name   string // without the $; every $_ is a Var of its own named "_"
	Index  int    // its position in Read.Vars; 0 in a Statement
	Entity *catalog.Entity
}

// Pattern is a match block or a block nested in one. Its matches are all the
// ways of giving a row to each of Vars such that every traversal holds and
// every condition is true. Variables that nothing connects multiply, and two
// variables may take the same row. A nested pattern also refers to variables
// of the patterns around it, which are fixed while it is matched; it may have
// no Vars of its own, and then has one match or none.
type Pattern struct {
	Vars       []*Var // the node and edge variables that it introduces
	Traversals []*Traversal
	Conditions []Expr // of type Bool, and never an *And
}

// Traversal relates two node variables, which may be one and the same. However
// the query wrote it, Src is of type Edge.From and Dst of type Edge.To; when
// those are one type, Src is the variable written on the left.
//
// Without Var it is a test on a pair of nodes, so parallel edges and several
// paths add no matches. Let d be the length of the shortest path from
// Src to Dst, whatever conditions apply to either end; it is 0 from a node to
// itself, even on a cycle. The test holds when d lies in [Min, Max], or when Dst
// has a self-loop, which counts as one more hop, and d+1 does. An edge between
// two node types never chains: Max is then 1, and if the query asked for more
// hops than that, Min exceeds Max and nothing matches.
//
// With Var, Min and Max are 1, and it holds when Var is a stored edge from Src
// to Dst: one match per edge.
//
// When Undirected, Edge.From is Edge.To and each edge may be followed either
// way. A self-loop bound to Var matches once, not twice.
type Traversal struct {
	Edge       *catalog.Entity
	Src, Dst   *Var
	Var        *Var
	Min, Max   int
	Undirected bool
}

// Read is a query that returns rows.
//
// Each match gives one row of Columns. When Grouped, there is instead one row
// for each distinct tuple of the columns that are not aggregates, or exactly
// one row, even of no matches, if all are aggregates. When Distinct, equal rows
// become one. In both, null equals null. Then come Order and Limit.
type Read struct {
	Vars     []*Var // of Match and all patterns nested in it
	Match    *Pattern
	Columns  []Column
	Grouped  bool // some column is an *Aggregate
	Distinct bool // never together with Grouped, whose rows are distinct anyway

	// Order is empty when the rows may come in any order; a Limit then keeps
	// any rows. Otherwise the order is total. Rows equal on every key are
	// ordered by the IDs of TieBreak, as ascending strings; or, when Grouped or
	// Distinct, by the columns that are not aggregates, left to right, ascending.
	Order    []Order
	TieBreak []*Var // Match.Vars by name, then by Index; empty when Grouped or Distinct

	// Limit is nil, or an integer *Literal or *Param; see Args.Limit.
	Limit Expr
}

// Column is a result column, of type Expr.Type(). Names are unique. Without an
// alias, $p.name is called "p.name", $p.@id "p.@id", $p (which is its ID) "p",
// a parameter by its name, a literal "literal", an aggregate as its argument
// would be, and any other function by its own name.
type Column struct {
	Name string
	Expr Expr
}

// Order is one sort key, compared by value.Compare: null is lowest, so it comes
// first ascending and last descending. Aliases are already resolved, and so is
// the default direction: descending for *BM25 and *RRF, else ascending.
type Order struct {
	Expr   Expr
	Desc   bool
	Column int // the result column equal to Expr, or -1; never -1 when Grouped or Distinct
}

// Ranking returns the first sort key if it is a *Nearest, a *BM25 or an *RRF,
// and otherwise nil. Such a query is a search, and leaves out the matches that
// the search does not find: those with a null distance or a score of 0. A
// *Nearest or an *RRF ranking always has a Limit.
func (r *Read) Ranking() Expr {
	if len(r.Order) > 0 {
		switch e := r.Order[0].Expr; e.(type) {
		case *Nearest, *BM25, *RRF:
			return e
		}
	}
	return nil
}

// Verb says what a Statement does.
type Verb uint8

// The verbs.
const (
	// Insert adds one row, with null for each property it does not set. On a
	// node type with a key it replaces the node of that key, if any. Set holds
	// every required property, unless its @embed source is there, and for an
	// edge the src and dst columns.
	Insert Verb = iota + 1
	// Update changes the nodes or edges for which Where is true. Set holds no
	// key property and no endpoint.
	Update
	// Delete removes the rows for which Where is true, and with a node every
	// edge that touches it.
	Delete
)

// Statement is one step of a mutation.
type Statement struct {
	Verb   Verb
	Entity *catalog.Entity
	Set    []Assignment // in written order; empty for Delete

	// Where is a condition on Var, the row being tested; both are nil for
	// Insert. It holds no nested pattern and no search function.
	Var   *Var
	Where Expr
}

// Assignment gives a column a value, which Args.Assigned returns.
type Assignment struct {
	Property *catalog.Property
	Value    Expr // a *Literal, a *Param or *Now
}
