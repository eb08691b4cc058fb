package querytest

import "slices"

// Query is a random read named q.
type Query struct {
	parts  []*part // more than one make a union
	last   *output // of a union: its columns, and the order and limit of the whole
	params []*param
	slots  int
	forms  map[string]bool
}

// part is a query that a union may join to those before it.
type part struct {
	all    bool
	stages []*stage
}

// stage is any number of matches and the with or return that follows them.
type stage struct {
	matches []*block
	output
}

type output struct {
	distinct      bool
	columns       []*column
	order         []sortKey
	ties          []variable // the variables that break ties, in the order of their names
	offset, limit *expr
}

type column struct {
	*expr
	title   string
	aliased bool
	star    string // "$x.*" on each column that it stands for
	into    int    // in a with, the slot of the variable that it becomes
}

type sortKey struct {
	*expr
	direction string // "", "asc" or "desc"
}

type param struct {
	name string
	t    typ
	draw func() any
}

// variable has a slot in every match. No expression can read one named "_".
type variable struct {
	name string
	slot int
	t    typ
	let  bool
}

// block holds clauses in an order in which they can be evaluated.
type block struct{ clauses []*clause }

type clause struct {
	form  string // "binding", "traversal", "path", "let", "for", "optional" or "condition"
	fresh []int  // the slots that it fills
	place int    // clauses are printed in this order

	v        variable // what a binding, a path, a let or a for names
	typeName string   // of a binding
	tables   []*table // of a binding
	inline   []*expr  // of a binding: the conditions in its braces
	e        *expr    // a condition, a let's value, a for's list or a path's cost
	block    *block   // of an optional

	*traversal
	search          string // of a path: "shortest", "all_shortest", "cheapest" or "paths"
	through         *variable
	onEdge, onInner []*expr
	correlated      bool // whether those conditions may use other variables
}

type traversal struct {
	left, right variable
	edge        *variable
	steps       []step
	bounded     bool // whether least and most are written
	least, most int
}

const unbounded = 1 << 20

// step is one edge of a sequence.
type step struct {
	arms     []arm
	wildcard bool
}

// arm is an edge type that a step may follow, and in which directions.
type arm struct {
	edge                *table
	forwards, backwards bool
}

// expr is an expression. Its op is an operator or a function as written, or one
// of "literal", "parameter", "variable", "property", "alias", "list", "item",
// "negate", "block" for not { }, and "weighted" for a sum of scores.
type expr struct {
	op    string
	t     typ
	args  []*expr
	style int // chooses among the legal spellings

	name     string // of a parameter, variable, property, alias or unit of time; a literal's text
	value    any    // of a literal
	slot     int    // of a variable
	block    *block
	distinct bool
	keys     []sortKey // of collect
	edges    step      // of an algorithm
}

var aggregates = []string{"count", "sum", "avg", "exact_sum", "min", "max", "stddev", "percentile", "collect"}

// grouping reports whether e holds an aggregate over a group of matches.
func (e *expr) grouping() bool {
	return e.block == nil && (slices.Contains(aggregates, e.op) || slices.ContainsFunc(e.args, (*expr).grouping))
}

// target sees through aliases.
func (e *expr) target() *expr {
	if e.op == "alias" {
		return e.args[0].target()
	}
	return e
}

func (e *expr) ranking() bool {
	return slices.Contains([]string{"bm25", "nearest", "rrf", "weighted"}, e.target().op)
}

func (k sortKey) descending() bool {
	return k.direction == "desc" || k.direction == "" && k.ranking() && k.target().op != "nearest"
}

func (o *output) grouped() bool {
	return slices.ContainsFunc(o.columns, func(c *column) bool { return c.grouping() })
}

// uses returns the slots of the variables that e mentions.
func (e *expr) uses() (slots []int) {
	if e == nil {
		return nil
	}
	if e.op == "variable" {
		return []int{e.slot}
	}
	for _, arg := range e.args {
		slots = append(slots, arg.uses()...)
	}
	for _, key := range e.keys {
		slots = append(slots, key.uses()...)
	}
	return append(slots, e.block.uses()...)
}

func (b *block) uses() (slots []int) {
	if b == nil {
		return nil
	}
	for _, c := range b.clauses {
		slots = append(slots, c.uses()...)
	}
	return slots
}

func (c *clause) uses() []int {
	slots := c.block.uses()
	for _, e := range slices.Concat(c.inline, c.onEdge, c.onInner, []*expr{c.e}) {
		slots = append(slots, e.uses()...)
	}
	if c.form == "binding" {
		slots = append(slots, c.v.slot)
	}
	if c.traversal != nil {
		slots = append(slots, c.left.slot, c.right.slot)
	}
	return slots
}
