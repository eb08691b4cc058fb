package ir

import "github.com/omnigraph-go/omnigraph/internal/lang/catalog"

// In every search function Field is a declared property of a node variable,
// and the other arguments are constants: a *Literal or a *Param. Text is split
// into terms by Field's analyzer. None of them needs an index.

// Search is search(), match_text() or fuzzy(). It is true when Field holds at
// least one term of Query, and false otherwise, also when either is null or
// Query has no terms. Edits is nil except for fuzzy(), where a term also matches
// those within that many single-character edits; see Args.Edits.
type Search struct {
	Field *Prop
	Query Expr
	Edits Expr
}

// BM25 is the relevance of Field to the terms of Query, with term statistics
// from the whole table, whatever the pattern selects. It is above 0 exactly
// where Search is true, and 0 elsewhere.
type BM25 struct {
	Field *Prop
	Query Expr
}

// Nearest is the distance from the vector Field to Query under Field's metric,
// and null if either is null. Query is a Vector of the same dimension, or a
// String to be embedded once per run.
type Nearest struct {
	Field *Prop
	Query Expr
}

// RRF fuses two rankings, each a *Nearest or a *BM25, of the same variable.
//
// Each ranks the distinct nodes which that variable takes in the query's
// matches and which it finds (see Read.Ranking), best first with ties by ID,
// and keeps the first max(limit, RRFDepth). A node's score is the sum of
// 1/(k + rank) over the rankings that kept it, counting ranks from 1; see
// Args.K. An RRF is never part of a condition.
type RRF struct {
	Rankings [2]Expr
	K        Expr
}

const (
	// RRFDepth is the least number of nodes that each ranking of an RRF keeps.
	RRFDepth = 100
	// DefaultK is the k of an RRF that names none.
	DefaultK = 60
	// MaxEdits is the most edits that fuzzy() allows, and its default.
	MaxEdits = 2
)

// Var returns the variable that e ranks.
func (e *RRF) Var() *Var { return Vars(e.Rankings[0])[0] }

func (*Search) Type() catalog.Type { return boolOf() }
func (*BM25) Type() catalog.Type   { return catalog.Type{Kind: catalog.F64} }
func (*RRF) Type() catalog.Type    { return catalog.Type{Kind: catalog.F64} }

func (e *Nearest) Type() catalog.Type {
	return catalog.Type{Kind: catalog.F64, Nullable: e.Field.Type().Nullable || e.Query.Type().Nullable}
}
