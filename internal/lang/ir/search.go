package ir

import (
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// In every search function Field is a declared property of a node or edge variable. Text
// is split into terms by Field's analyzer. None of them needs an index.

// Search is search(), match_text(), fuzzy() or websearch(). It is true when Field holds at
// least one term of Query, and false otherwise, also when either is null or
// Query has no terms. Edits is nil except for fuzzy(), where a term also matches
// those within that many single-character edits; see Args.Edits.
type Search struct {
	Field *Prop
	Query Expr
	Edits Expr
	// Web makes it websearch(), which is true when Field matches Query as fts.Websearch reads it.
	Web bool
}

// BM25 is the relevance of Field to the terms of Query, with term statistics
// from the whole table, whatever the pattern selects. It is above 0 exactly
// where Search is true, and 0 elsewhere.
type BM25 struct {
	Field *Prop
	Query Expr
	// Web is set where the stage requires a websearch() of the same Field and Query. The
	// score is then that of fts.Websearch, and finds every row that the websearch does.
	Web bool
}

// Highlight is a snippet of Field with the matches of Query between two marks, or null if
// Field or Query is null.
type Highlight struct {
	Field         *Prop
	Query         Expr
	Before, After *Literal
}

// Nearest is the distance from the vector Field to Query under Field's metric,
// and null if either is null. Query is a Vector of the same dimension, or a
// String to be embedded.
type Nearest struct {
	Field *Prop
	Query Expr
}

// RRF fuses rankings of one variable, none of them an RRF, whose queries are constant.
//
// Each ranks the distinct nodes which that variable takes in the stage's
// matches and which it finds (see Found), best first with ties by ID, and
// keeps the first max(offset+limit, RRFDepth). A node's score is the sum of
// 1/(k + rank) over the rankings that kept it, counting ranks from 1; see
// Args.K. An RRF is never part of a pattern.
type RRF struct {
	Rankings []Expr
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

// Ranked returns the variable that e ranks, or nil if e is no ranking. A ranking is
// a *BM25, a *Nearest, an *RRF, or a sum of *BM25s of one variable with constant weights.
func Ranked(e Expr) *Var {
	switch e := e.(type) {
	case *Nearest:
		return e.Field.Var
	case *RRF:
		return Ranked(e.Rankings[0])
	}
	scores := TextScores(e)
	for _, score := range scores {
		if score.Field.Var != scores[0].Field.Var {
			return nil
		}
	}
	if scores == nil {
		return nil
	}
	return scores[0].Field.Var
}

// TextScores returns the terms of e if it is a *BM25 or a weighted sum of them.
func TextScores(e Expr) []*BM25 {
	switch e := e.(type) {
	case *BM25:
		return []*BM25{e}
	case *Call:
		switch name := e.Func.Name; {
		case name == "*" && Constant(e.Args[0]):
			return TextScores(e.Args[1])
		case (name == "*" || name == "/") && Constant(e.Args[1]):
			return TextScores(e.Args[0])
		case name == "+":
			if left, right := TextScores(e.Args[0]), TextScores(e.Args[1]); left != nil && right != nil {
				return append(left, right...)
			}
		}
	}
	return nil
}

// Found returns the condition that a ranking finds a node: that it has a vector,
// holds a term, or was kept by a ranking of an RRF.
func Found(ranking Expr) Expr {
	switch ranking.(type) {
	case *Nearest:
		return &Not{&IsNull{ranking}}
	case *RRF:
		return &Compare{value.Gt, ranking, &Literal{0.0, ranking.Type()}}
	}
	var terms []Expr
	for _, score := range TextScores(ranking) {
		terms = append(terms, &Search{Field: score.Field, Query: score.Query, Web: score.Web})
	}
	if len(terms) == 1 {
		return terms[0]
	}
	return &Or{terms}
}

// Embed is the embedding of Text, or null if that is null or empty.
type Embed struct {
	Text Expr
	// For is the property that it is meant for. Where there is none, the compiler makes
	// one up that has only the dimension.
	For *catalog.Property
	// Stored says that the vector is to be stored, and not searched with.
	Stored bool
}

// AlgorithmNames are the names of the algorithms.
var AlgorithmNames = []string{"pagerank", "component", "strong_component", "community"}

// Algorithm is what one of AlgorithmNames gives the node Of, in the graph of Arcs. An
// edge type that is followed both ways has two arcs, and no other has a backward one.
type Algorithm struct {
	Name   string
	Of     Expr
	Arcs   []Arc
	Weight string // a numeric property of every edge type, or ""
	// From, a list of IDs, and Resolution, a number, are nil or constant.
	From, Resolution Expr
	T                catalog.Type
}

func (*Search) Type() catalog.Type      { return boolOf() }
func (*BM25) Type() catalog.Type        { return catalog.Type{Kind: catalog.F64} }
func (*RRF) Type() catalog.Type         { return catalog.Type{Kind: catalog.F64} }
func (e *Algorithm) Type() catalog.Type { return e.T }

func (e *Nearest) Type() catalog.Type {
	return catalog.Type{Kind: catalog.F64, Nullable: e.Field.Type().Nullable || e.Query.Type().Nullable}
}

func (e *Highlight) Type() catalog.Type {
	return catalog.Type{Kind: catalog.String, Nullable: e.Field.Type().Nullable || e.Query.Type().Nullable}
}

func (e *Embed) Type() catalog.Type {
	return catalog.Type{Kind: catalog.Vector, Dim: e.For.Type.Dim, Nullable: true}
}

// Steady reports whether a ranking looks for the same thing in every row.
func Steady(ranking Expr) bool {
	return !Any(ranking, func(e Expr) bool {
		switch e.(type) {
		case *BM25, *Nearest:
			query := Operands(e)[1]
			return Reads(query) != 0 || Any(query, func(e Expr) bool { return Nested(e) != nil })
		}
		return false
	})
}
