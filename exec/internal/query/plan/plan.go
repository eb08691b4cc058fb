// Package plan chooses how to run a read.
//
// A plan is a chain of steps through which rows flow. A row gives a value to each
// variable bound so far and has a weight: the number of matches that it stands for.
// The stages of a query follow one another in the chain, joined by Carry steps.
//
// Variables whose values nobody reads are not bound in the main chain at all. A
// nested chain, a Sub, counts their matches for each row, and the count multiplies
// the row's weight. A Sub also answers exists, not, count, the other aggregates over
// a block, and optional.
//
// A condition that may fail is tested early like any other, but there it lets the
// rows for which it fails pass. An Assert step at the end of the block reports the
// error for those that are left, so that errors do not depend on the plan.
//
// A plan is made from the table sizes of a snapshot and the values of parameters,
// and is kept while they stay alike. The search for a plan stops once it has taken
// about as long as the best plan so far would, so a small query is planned in
// microseconds. Every plan for a query gives the same answer, approximate
// nearest neighbours aside.
package plan

import (
	"math"

	"github.com/omnigraph-go/omnigraph/internal/index/topology"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

// Plan is a way to run one read.
type Plan struct {
	Root  *Step
	Width int // the most variables in any of its stages

	Fusions map[*ir.RRF]*Ranking // expressions that are equal share one

	types    []*catalog.Entity // ir.Query.Types
	edges    []int             // the positions in types of those that it crosses
	premises []premise
}

// Kind says what a step does.
type Kind uint8

// The kinds of step. A chain begins with one of those up to Union.
const (
	Start   Kind = iota // the rows that a Sub is asked about; elsewhere one row that binds nothing
	Given               // the rows of a mutation
	Scan                // every row of Var's tables
	Lookup              // the rows whose Prop equals the constant Key
	Select              // the rows whose Prop satisfies Predicate
	Text                // the rows that Conds[0] finds, which is a search or several joined by or
	Ranked              // the best rows of Ranking
	Members             // the rows of Set
	Union               // the rows of each of Branches in turn

	Cross     // pairs each row with every row of Set
	HashJoin  // pairs each row with the rows of Set whose Prop equals Key
	IndexJoin // pairs each row with the rows of Var's tables whose Prop equals Key
	Expand    // binds Var to the nodes that are one edge along all of Arms, and in Set if any
	Reach     // binds Var to the nodes within the hop bounds of Arms[0], and in Set if any
	Walk      // the same along a route of several edge types or node types
	Check     // keeps the rows in which Arms[0] leads to Var, or binds each edge that does
	Ends      // binds both ends of the edge of Arms[0]
	Paths     // binds the path of Clause and, unless it is nil, its end Var, in Set if any
	Let       // binds the variable of Clause to a value
	For       // binds it to each item of a list, or only to those that may satisfy Conds
	Optional  // binds the variables of Clause to each match of Subs[0], or to nulls
	Filter    // keeps the rows for which Conds[0] is true, or fails
	Assert    // reports the error of a row for which one of Conds fails
	Mask      // keeps the rows whose Var is in Set
	Weigh     // multiplies each row's weight by its count under Subs[0]
	Dedup     // keeps the first row for each value of Var

	Group   // gives one row for each group of Output
	Sort    // orders rows as Output says, and keeps those within its offset and limit
	Window  // keeps the rows within the offset and limit of Output
	Carry   // ends a stage: the columns of Output become the next one's variables
	Project // fetches the columns of Output, up to its limit
)

// Step is one operator. Steps are immutable, and chains may share their beginnings.
type Step struct {
	Kind  Kind
	Input *Step
	Bound ir.VarSet // the variables that have values after this step
	Uses  ir.VarSet // those of Input that it reads

	Var       *ir.Var
	Prop      *ir.Prop
	Key       ir.Expr
	Predicate table.Predicate
	Conds     []ir.Expr // the conditions that this step sees to
	Arms      []Arm
	Set       *Set
	Clause    ir.Clause
	Subs      []*Sub // also for the blocks in the step's expressions
	Branches  []*Step
	Ranking   *Ranking
	Output    *Output

	// Counted says that Var is only counted: the step binds nothing, and
	// multiplies each row's weight by the number of rows it would have made.
	Counted bool

	Rows float64 // how many it is expected to give
	Cost float64 // the nanoseconds expected for the chain up to here

	unique ir.VarSet // the variables of which no two rows have the same value
	asked  bool      // it is the Start of a Sub
}

// Blocks reports whether the step takes all its input before it gives a row.
func (s *Step) Blocks() bool { return s.Kind == Group || s.Kind == Sort }

// Repeats reports whether two rows of s may agree on all of vars.
func (s *Step) Repeats(vars ir.VarSet) bool { return s.unique&vars == 0 }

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

// To returns the other end.
func (a Arm) To() *ir.Var {
	if a.Direction == topology.Out {
		return a.Dst
	}
	return a.Src
}

// OneHop reports whether the arm follows exactly one edge, of one type.
func (a Arm) OneHop() bool { return a.Edge != nil && a.Min == 1 && a.Max == 1 }

// Set is the rows that Var takes in a chain that depends on no other. It is
// worked out once, when first needed.
type Set struct {
	Var  *ir.Var
	Root *Step
}

// Unbounded is the limit of what has none.
const Unbounded = math.MaxInt64

// Sub finds, for each row, the matches of variables that the row does not bind. It
// counts them, unless it belongs to an Optional step or has an Output.
type Sub struct {
	Pattern *ir.Pattern // the block that it answers; nil under Weigh
	Keys    ir.VarSet   // the variables of the row on which the matches depend
	Vars    []*ir.Var   // of the stage
	Enough  uint64      // any count from here up is as good as the true one
	Exists  bool        // one match makes up for the errors of others

	// Output has the one aggregate that folds the matches, and Subs the blocks in that.
	Output *Output
	Subs   []*Sub

	// Either Root gives the matches for the rows asked about, or Members holds
	// the values of the one key that have a match.
	Root    *Step
	Members *Set
	Memo    bool // whether to remember the count for each value of the one key

	matches float64 // expected for each row
	cost    float64 // expected for all rows
}

// Alone reports whether Root is a chain of its own, which is asked about no rows.
func (s *Sub) Alone() bool {
	source := s.Root
	for source.Input != nil {
		source = source.Input
	}
	return !source.asked
}

// Ranking finds the best nodes under a search function, among those that match.
type Ranking struct {
	Expr  ir.Expr // see ir.Ranked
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
	Columns       []ir.Column
	Into          []*ir.Var // of a Carry or a Given, the variable that each column becomes
	Offset, Limit int64

	Always     bool  // there is a group even if there is no match
	Keys       []Key // what tells groups apart
	Aggregates []Aggregate
	Order      []ir.Order // total: the keys that break ties are among them

	// Held are the expressions whose values rows hold as columns once they are grouped
	// or sorted: the aggregates, and then the sort keys that are dear or may fail.
	Held []ir.Expr
}

// End is the number of rows up to the last one wanted.
func (o *Output) End() int64 { return o.Offset + min(o.Limit, Unbounded-o.Offset) }

// Key is part of what tells groups apart: the value of Expr or, when that
// is a node, an edge, an ID or a key, the row of Var, which needs no fetching.
type Key struct {
	Var  *ir.Var
	Expr ir.Expr
}

// Reads returns the variables that k depends on.
func (k Key) Reads() ir.VarSet {
	if k.Var != nil {
		return ir.SetOf(k.Var)
	}
	return ir.Reads(k.Expr)
}

// Aggregate is a value that folds a group.
type Aggregate struct {
	*ir.Aggregate
	Value Key  // what Distinct tells apart
	Rows  bool // it counts what is never null, so it reads nothing but weights
}
