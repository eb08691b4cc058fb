package ir

import (
	"fmt"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/function"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// Format spells e in the query language, on one line. Within one scope, two
// expressions that format alike are equal.
func Format(e Expr) string {
	switch e := e.(type) {
	case *Var:
		return e.String()
	case *Literal:
		return formatValue(e.Value)
	case *Param:
		return "$" + e.Name
	case *Now:
		return "now()"
	case *Derived:
		return Format(e.X)
	case *Prop:
		return Format(e.Of) + "." + e.written()
	case *Identify:
		return Format(e.X) + ".@id"
	case *Call:
		return formatCall(e)
	case *Compare:
		return formatOperands(e, e.Op.String())
	case *In:
		return formatOperands(e, "in")
	case *IsNull:
		return formatOperand(e.X) + " is null"
	case *And:
		return "(" + formatAll(e.Terms, " and ") + ")"
	case *Or:
		return "(" + formatAll(e.Terms, " or ") + ")"
	case *Not:
		return "not " + Format(e.X)
	case *Exists:
		return "exists " + e.Pattern.String()
	case *Fold:
		if e.Counts() {
			return "count " + e.Pattern.String()
		}
		return Format(e.Aggregate) + " " + e.Pattern.String()
	case *Aggregate:
		return formatAggregate(e)
	case *Algorithm:
		return formatAlgorithm(e)
	}
	return functionName(e) + "(" + formatAll(Operands(e), ", ") + ")"
}

// written returns the name as a query spells it: that of a system column has an @.
func (e *Prop) written() string {
	of := e.Of.Type()
	for of.List {
		of = of.Item()
	}
	if of.Ref() && e.Name == "id" || of.Kind == catalog.Edge && (e.Name == "src" || e.Name == "dst") {
		return "@" + e.Name
	}
	return e.Name
}

func functionName(e Expr) string {
	switch e := e.(type) {
	case *If:
		return "if"
	case *Coalesce:
		return "coalesce"
	case *Search:
		if e.Edits != nil {
			return "fuzzy"
		}
		if e.Web {
			return "websearch"
		}
		return "search"
	case *Highlight:
		return "highlight"
	case *BM25:
		return "bm25"
	case *Nearest:
		return "nearest"
	case *Embed:
		return "embed"
	}
	return "rrf"
}

// infix reports whether a function is written between its arguments.
func infix(name string) bool {
	return len(name) == 1 || name == "contains" || name == "starts_with" || name == "ends_with"
}

func formatCall(e *Call) string {
	switch name := e.Func.Name; {
	case infix(name):
		return formatOperands(e, name)
	case name == function.Negate:
		return "-" + formatOperand(e.Args[0])
	case name == function.Index:
		return formatOperand(e.Args[0]) + "[" + Format(e.Args[1]) + "]"
	case name == function.MakeList, name == function.MakeObject:
		return name[:1] + formatAll(e.Args, ", ") + name[len(name)-1:]
	case name == function.Widening:
		return Format(e.Args[0])
	case name == "cast":
		return "cast(" + Format(e.Args[0]) + ", " + e.Func.Type.Kind.String() + ")"
	}
	return e.Func.Name + "(" + formatAll(e.Args, ", ") + ")"
}

func formatOperands(e Expr, operator string) string {
	return join(Operands(e), formatOperand, " "+operator+" ")
}

// formatOperand puts parentheses round what has an operator of its own.
func formatOperand(e Expr) string {
	switch e := e.(type) {
	case *Derived:
		return formatOperand(e.X)
	case *Call:
		if !infix(e.Func.Name) {
			return Format(e)
		}
	case *Compare, *In, *IsNull, *Not:
	default:
		return Format(e)
	}
	return "(" + Format(e) + ")"
}

func formatAggregate(e *Aggregate) string {
	text := "*"
	if e.Arg != nil {
		text = Format(e.Arg)
	}
	if e.Distinct {
		text = "distinct " + text
	}
	if e.Fraction != nil {
		text += ", " + Format(e.Fraction)
	}
	if len(e.Order) > 1 || len(e.Order) == 1 && (e.Order[0].Desc || e.Order[0].Expr != e.Arg) {
		text += " order { " + join(e.Order, Order.String, ", ") + " }"
	}
	return e.Func.String() + "(" + text + ")"
}

func formatAlgorithm(e *Algorithm) string {
	text := e.Name + "(" + Format(e.Of) + ", " + formatArcs(e.Arcs)
	if e.Weight != "" {
		text += ", weight: " + e.Weight
	}
	if e.From != nil {
		text += ", from: " + Format(e.From)
	}
	if e.Resolution != nil {
		text += ", resolution: " + Format(e.Resolution)
	}
	return text + ")"
}

// String spells o as a sort key.
func (o Order) String() string {
	if o.Desc {
		return Format(o.Expr) + " desc"
	}
	return Format(o.Expr)
}

func formatAll(es []Expr, separator string) string { return join(es, Format, separator) }

func join[T any](items []T, format func(T) string, separator string) string {
	parts := make([]string, len(items))
	for i, item := range items {
		parts[i] = format(item)
	}
	return strings.Join(parts, separator)
}

func formatValue(v any) string {
	switch v := v.(type) {
	case value.Date:
		return fmt.Sprintf("date(%q)", v)
	case value.DateTime:
		return fmt.Sprintf("datetime(%q)", v)
	case []any:
		return "[" + join(v, formatValue, ", ") + "]"
	}
	return string(value.AppendJSON(nil, v))
}

// String spells the variable with its $. Blanks are told apart by number.
func (v *Var) String() string {
	if v.Name == "_" {
		return fmt.Sprintf("$_%d", v.Index)
	}
	return "$" + v.Name
}

// formatArcs marks an edge that is followed only backwards with ~.
func formatArcs(arcs []Arc) string {
	var names []string
	for _, a := range arcs {
		name := a.Edge.TraversalName()
		switch both := slices.Contains(arcs, Arc{a.Edge, !a.Backward}); {
		case both && a.Backward:
			continue
		case both:
			name = "<" + name + ">"
		case a.Backward:
			name = "~" + name
		}
		names = append(names, name)
	}
	if len(names) == 1 {
		return names[0]
	}
	return "(" + strings.Join(names, " | ") + ")"
}

// String spells t in the query language.
func (t *Traversal) String() string { return t.spell(t.Var) }

func (t *Traversal) spell(named *Var) string {
	edge := join(t.Route, formatArcs, " ")
	if len(t.Route) > 1 {
		edge = "(" + edge + ")"
	}
	if named != nil {
		edge = named.String() + ":" + edge
	}
	switch {
	case t.Max == Unbounded:
		edge += fmt.Sprintf("{%d,}", t.Min)
	case t.Min != 1 || t.Max != 1:
		edge += fmt.Sprintf("{%d,%d}", t.Min, t.Max)
	}
	return t.Src.String() + " " + edge + " " + t.Dst.String()
}

// FormatClause spells c in the query language, on one line.
func FormatClause(c Clause) string {
	switch c := c.(type) {
	case *Let:
		return "let " + c.Var.String() + " = " + Format(c.X)
	case *For:
		return "for " + c.Var.String() + " in " + Format(c.List)
	case *Optional:
		return "optional " + c.Pattern.String()
	}
	p := c.(*Path)
	mode, parts := PathModes[p.Mode], []string{p.Traversal.spell(p.Edge)}
	if p.Cost != nil {
		mode += "(" + Format(p.Cost) + ")"
	}
	if p.EdgeTest != nil {
		parts = append(parts, Format(p.EdgeTest))
	}
	if p.NodeTest != nil {
		parts = append(parts, "through "+p.Inner.String(), Format(p.NodeTest))
	}
	return p.Var.String() + " = " + mode + " { " + strings.Join(parts, "  ") + " }"
}

// String spells p in the query language, on one line.
func (p *Pattern) String() string {
	var given VarSet
	for _, c := range p.Clauses {
		_, gives := Flow(c)
		given |= gives
	}
	var parts []string
	for _, v := range p.Vars {
		if v.T.Kind == catalog.Node && given&SetOf(v) == 0 {
			parts = append(parts, v.String()+": "+strings.TrimSuffix(v.T.String(), "?"))
		}
	}
	for _, t := range p.Traversals {
		parts = append(parts, t.String())
	}
	for _, c := range p.Clauses {
		parts = append(parts, FormatClause(c))
	}
	for _, e := range p.Conditions {
		parts = append(parts, Format(e))
	}
	return "{ " + strings.Join(parts, "  ") + " }"
}
