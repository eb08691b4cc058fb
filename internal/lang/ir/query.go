// Package ir is the checked form of a query: what it means, not how to run it.
//
// A Query is immutable and safe to share. It points into the catalog it was
// compiled against, and is valid only for that one. Everything in it is well
// typed, so an executor needs no checks of its own.
//
// A read is a tree of stages, each with its own variables. A variable is a typed
// slot that holds a node, an edge, a path or a value, and may be null.
// docs/query-language.md says what the language means; the comments here add what
// the compiler guarantees.
package ir

import (
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/diag"
)

// Query is a read or a mutation: exactly one of Read and Mutation is set.
type Query struct {
	Name        string
	Description string
	Instruction string
	Params      []*Param // in declared order

	// Types are the node and edge types whose rows the query can name or cross.
	// A reference carries the position of its type here; see Ref.
	Types []*catalog.Entity

	// Read is the last stage. Its columns hold IDs in place of references.
	Read *Stage

	// Mutation runs in order as one commit, and each statement sees what those
	// before it wrote.
	Mutation []*Statement

	Derived  []*Derived // each after those that it uses
	Bounds   []Bound
	Warnings []*diag.Error // about what is valid but probably not meant
}

// Result returns the columns that the query gives, which for a mutation may be none.
func (q *Query) Result() []Column {
	if q.Read != nil {
		return q.Read.Columns
	}
	if last := q.Mutation[len(q.Mutation)-1]; last.Verb == Return {
		return last.Rows.Columns
	}
	return nil
}

// rowBits is how many of a reference's bits are its row ID.
const rowBits = 48

// NoRef is the null among references and row IDs.
const NoRef = 1<<64 - 1

// MaxTypes is how many types a reference can tell apart.
const MaxTypes = 1<<(64-rowBits) - 1

// Ref returns the reference to a row of Query.Types[tag].
func Ref(tag int, row uint64) uint64 { return uint64(tag)<<rowBits | row }

// Unref is the inverse of Ref.
func Unref(ref uint64) (tag int, row uint64) { return int(ref >> rowBits), ref & (1<<rowBits - 1) }

// Var is a variable of one stage. Variables compare by pointer.
type Var struct {
	Name  string // without the $; every $_ is a Var of its own named "_"
	Index int    // its position in Stage.Vars
	T     catalog.Type

	// Entity is set if the variable is a node or an edge of just one type.
	Entity *catalog.Entity
}

// NewVar returns a variable of a type.
func NewVar(name string, index int, t catalog.Type) *Var {
	v := &Var{Name: name, Index: index, T: t}
	if len(t.Entities()) == 1 {
		v.Entity = t.Entities()[0]
	}
	return v
}

// Stage turns rows into other rows.
//
// It starts from the rows of all its Sources, whose columns give the values of
// Inputs, in order. With no Sources it starts from one empty row or, in a mutation,
// from the mutation's rows. Each row is extended by every match of
// Match, and each match gives one row of Columns.
//
// When Grouped, there is instead one row for each distinct tuple of Keys, in
// which null equals null, or exactly one row if there are no Keys. Columns and
// Order then read only Aggregates and what the Keys settle, so any match of a
// group serves to evaluate them. A distinct is a grouping with no Aggregates.
// Then come Order, Offset and Limit.
type Stage struct {
	Sources []*Stage
	Inputs  []*Var
	Vars    []*Var // Inputs, and then those of Match and of all the blocks in the stage
	Match   *Pattern
	Columns []Column

	Grouped    bool
	Keys       []Expr
	Aggregates []*Aggregate

	// Order is empty when the rows may come in any order, and Offset and Limit then
	// keep any rows. Otherwise rows that are equal in Order are sorted by TieBreak,
	// ascending, which makes the order total.
	Order    []Order
	TieBreak []Expr

	// Offset and Limit are nil or constant integers; see Args.Window.
	Offset, Limit Expr
}

// Column is a result column, of type Expr.Type(). Names are unique.
type Column struct {
	Name string
	Expr Expr
}

// Order is one sort key, compared by value.Compare: null is lowest, so it comes
// first ascending and last descending. It holds no reference.
type Order struct {
	Expr Expr
	Desc bool
}

// Ranking returns the first sort key if it is a ranking, and otherwise nil. Such a
// stage is a search, and leaves out the matches that the search does not find. A
// *Nearest or an *RRF ranking always has a Limit.
func (s *Stage) Ranking() Expr {
	if len(s.Order) > 0 && Ranked(s.Order[0].Expr) != nil {
		return s.Order[0].Expr
	}
	return nil
}

// Verb says what a Statement does.
type Verb uint8

// The verbs. A mutation works on a set of rows, which at first is one row with no
// columns, and each statement applies to all of them.
const (
	// Match replaces the rows with those of its stage.
	Match Verb = iota
	// Insert adds an entity, with null or the default for each property that it does not
	// set. On a type with a key it replaces the entity of that key, if any. Set holds
	// every required property, unless its @embed source is there, and for an edge the
	// src and dst columns.
	Insert
	// Upsert sets the given properties of the entity that Finder finds, or inserts one.
	Upsert
	// Update changes its targets. Set holds no key property and no endpoint.
	Update
	// Rekey changes the keys of its targets, and so their IDs. Their edges follow.
	Rekey
	// Delete removes its targets, and with a node every edge that touches it.
	Delete
	// Require fails with Message unless there is a row and the one column is true in all.
	Require
	// Return gives the mutation's result. It is the last statement.
	Return
)

// VerbNames are the words for the verbs.
var VerbNames = []string{"match", "insert", "upsert", "update", "rekey", "delete", "require", "return"}

// Statement is one step of a mutation.
type Statement struct {
	Verb Verb
	// Types are the types that it writes. An Insert or an Upsert has one.
	Types []*catalog.Entity

	// Rows computes, from the mutation's rows, what the statement needs. For an Update, a
	// Rekey or a Delete its last column is the target, which may be null. For an Insert or
	// an Upsert it gives one row for each of the mutation's, in their order, and may have
	// no column.
	Rows *Stage
	// Afresh says that a Match or a Return starts from one empty row instead.
	Afresh bool
	Set    []Assignment // in written order
	// Finder names the columns of Set by which an Upsert finds its entity.
	Finder []string
	// Named says that an Insert or an Upsert adds a column to the mutation's rows: a
	// reference to the entity.
	Named   bool
	Message string
}

// Assignment gives a value to the column of that name in each of a statement's Types.
// A constant is known to fit the column's type, enum and nullability, and any other
// value may not.
type Assignment struct {
	Name  string
	Value Expr
	// Column is the position of Value among those of Statement.Rows, or -1 for a constant.
	Column int
}

// Writes returns the types that s may change: its own and, if it deletes nodes or
// changes their IDs, those of their edges.
func (s *Statement) Writes(cat *catalog.Catalog) []*catalog.Entity {
	all := slices.Clone(s.Types)
	if s.Verb == Delete || s.Verb == Rekey {
		for _, e := range s.Types {
			all = append(all, cat.Incident(e)...)
		}
	}
	return all
}
