// Package plan chooses how to run a read.
//
// A plan is a chain of steps through which rows flow. A row gives a row ID to
// each variable bound so far and has a weight: the number of matches that it
// stands for. Variables whose values nobody reads are not bound in the main
// chain at all. A nested chain, a Sub, counts their matches for each row, and
// the count multiplies the row's weight. The same Sub answers exists, not and
// count blocks.
//
// A plan is made from the table sizes of a snapshot and the values of parameters,
// and is kept while they stay alike. The search for a plan stops once it has taken
// about as long as the best plan so far would, so a small query is planned in
// microseconds. Every plan for a query gives the same answer, approximate
// nearest neighbours aside.
package plan

import (
	"iter"
	"math"
	"math/bits"

	"github.com/omnigraph-go/omnigraph/internal/index/topology"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

// MaxVars is the most variables that a query may have.
const MaxVars = 64

// VarSet is a set of variables, by ir.Var.Index.
type VarSet uint64

// Of returns the set of the variables that are not nil.
func Of(vars ...*ir.Var) (s VarSet) {
	for _, v := range vars {
		if v != nil {
			s |= 1 << v.Index
		}
	}
	return s
}

// Reads returns the variables that an expression reads.
func Reads(e ir.Expr) VarSet {
	if prop, ok := e.(*ir.Prop); ok {
		return Of(prop.Var)
	}
	if ir.Constant(e) {
		return 0
	}
	return Of(ir.Vars(e)...)
}

// Len is the number of variables in s.
func (s VarSet) Len() int { return bits.OnesCount64(uint64(s)) }

// First is the least index in s.
func (s VarSet) First() int { return bits.TrailingZeros64(uint64(s)) }

// Covers reports whether s holds all of t.
func (s VarSet) Covers(t VarSet) bool { return t&^s == 0 }

// All yields the indexes in s in ascending order.
func (s VarSet) All() iter.Seq[int] {
	return func(yield func(int) bool) {
		for ; s != 0 && yield(s.First()); s &= s - 1 {
		}
	}
}

// Plan is a way to run one read.
type Plan struct {
	Vars []*ir.Var
	Root *Step

	Fusions map[*ir.RRF]*Ranking // expressions that are equal share one

	edges    []*catalog.Entity // the types that it crosses
	premises []premise
}

// Kind says what a step does.
type Kind uint8

// The kinds of step. A chain begins with Start or with a source, up to Members.
const (
	Start   Kind = iota // the rows that a Sub is asked about; elsewhere one row that binds nothing
	Scan                // every row of Var's table
	Lookup              // the rows whose Prop equals the constant Key
	Select              // the rows whose Prop satisfies Predicate
	Text                // the rows that the search Conds[0] finds
	Ranked              // the best rows of Ranking
	Members             // the rows of Set

	Cross     // pairs each row with every row of Set
	HashJoin  // pairs each row with the rows of Set whose Prop equals Key
	IndexJoin // pairs each row with the rows of Var's table whose Prop equals Key
	Expand    // binds Var to the nodes that are one edge along all of Arms, and in Set if any
	Reach     // binds Var to the nodes within the hop bounds of Arms[0], and in Set if any
	Check     // keeps the rows in which Arms[0] leads to Var, or binds each edge that does
	Ends      // binds both ends of the edge of Arms[0]
	Filter    // keeps the rows for which Conds[0] is true, with Subs for its blocks
	Mask      // keeps the rows whose Var is in Set
	Weigh     // multiplies each row's weight by its count under Subs[0]
	Dedup     // keeps the first row for each value of Var

	Group   // gives one row for each group of Output
	Sort    // orders rows as Output says, and keeps those within its limit
	Project // fetches the columns of Output, up to its limit
)

// Step is one operator. Steps are immutable, and chains may share their beginnings.
type Step struct {
	Kind  Kind
	Input *Step
	Bound VarSet // the variables that have rows after this step
	Uses  VarSet // those of Input that it reads

	Var       *ir.Var
	Prop      *ir.Prop
	Key       ir.Expr
	Predicate table.Predicate
	Conds     []ir.Expr // the conditions that this step sees to
	Arms      []Arm
	Set       *Set
	Subs      []*Sub
	Ranking   *Ranking
	Output    *Output

	// Counted says that Var is only counted: the step binds nothing, and
	// multiplies each row's weight by the number of rows it would have made.
	Counted bool

	Rows float64 // how many it is expected to give
	Cost float64 // the nanoseconds expected for the chain up to here

	unique VarSet // the variables of which no two rows have the same value
}

// Source returns the first step of the chain that ends in s.
func (s *Step) Source() *Step {
	for s.Input != nil {
		s = s.Input
	}
	return s
}

// Repeats reports whether two rows of s may agree on all of vars.
func (s *Step) Repeats(vars VarSet) bool { return s.unique&vars == 0 }

// Arm is a traversal as seen from an end that is bound.
type Arm struct {
	*ir.Traversal
	Direction topology.Direction // Out if the bound end is Src
}

// From returns the bound end.
func (a Arm) From() *ir.Var {
	if a.Direction == topology.Out {
		return a.Src
	}
	return a.Dst
}

// OneHop reports whether the arm follows exactly one edge.
func (a Arm) OneHop() bool { return a.Min == 1 && a.Max == 1 }

// Set is the rows that Var takes in a chain that depends on no other. It is
// worked out once, when first needed.
type Set struct {
	Var  *ir.Var
	Root *Step
}

// Unbounded is the limit of what has none.
const Unbounded = math.MaxInt64

// Sub counts, for each row, the matches of variables that the row does not bind.
type Sub struct {
	Pattern *ir.Pattern // the block that it answers; nil under Weigh
	Keys    VarSet      // the variables of the row on which the count depends
	Enough  uint64      // any count from here up is as good as the true one

	// Either Root gives the matches for the rows asked about, or Members holds
	// the values of the one key that have a match.
	Root    *Step
	Members *Set
	Memo    bool // whether to remember the count for each value of the one key

	matches float64 // expected for each row
	cost    float64 // expected for all rows
}

// Ranking finds the best nodes under a search function, among those that match.
type Ranking struct {
	Expr  ir.Expr // a *ir.BM25, a *ir.Nearest or an *ir.RRF
	Var   *ir.Var
	Depth int  // how many nodes to take from each index
	Keep  int  // of an RRF, how many of the fused nodes Ranked must give; 0 for all
	Among *Set // the nodes that match; nil if all do

	// Verify, if set, says whether a node matches. Share of them are expected
	// to, which is so many that it pays to search them all and verify the best,
	// and to work out Among only if too few are left.
	Verify *Sub
	Share  float64
}

// Output is what becomes of the matches.
type Output struct {
	Columns []ir.Column
	Limit   int64

	Always     bool  // there is a group even if there is no match
	Keys       []Key // what tells groups apart
	Aggregates []Aggregate
	Order      []ir.Order // total: the keys that break ties are among them
}

// Key is part of what tells groups apart: the value of Expr or, when that
// is an ID or a key, the row of Var, which needs no fetching.
type Key struct {
	Var  *ir.Var
	Expr ir.Expr
}

// Reads returns the variables that k depends on.
func (k Key) Reads() VarSet {
	if k.Var != nil {
		return Of(k.Var)
	}
	return Reads(k.Expr)
}

// Aggregate is a result column that folds a group.
type Aggregate struct {
	*ir.Aggregate
	Value Key  // what Distinct tells apart
	Rows  bool // it counts what is never null, so it reads nothing but weights
}
