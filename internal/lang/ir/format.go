package ir

import (
	"fmt"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// Format spells e in the query language, on one line. Within one scope, two
// expressions that format alike are equal.
func Format(e Expr) string {
	switch e := e.(type) {
	case *Literal:
		return formatValue(e.Value)
	case *Param:
		return "$" + e.Name
	case *Now:
		return "now()"
	case *Prop:
		if e.Var.Entity.Property(e.Property.Name) == nil {
			return e.Var.String() + ".@" + e.Property.Name
		}
		return e.Var.String() + "." + e.Property.Name
	case *Compare:
		return formatAll(Operands(e), " "+e.Op.String()+" ")
	case *In:
		return formatAll(Operands(e), " in ")
	case *Contains:
		return formatAll(Operands(e), " contains ")
	case *StartsWith:
		return formatAll(Operands(e), " starts_with ")
	case *IsNull:
		return Format(e.X) + " is null"
	case *And:
		return "(" + formatAll(e.Terms, " and ") + ")"
	case *Or:
		return "(" + formatAll(e.Terms, " or ") + ")"
	case *Not:
		return "not " + Format(e.X)
	case *Exists:
		return "exists " + e.Pattern.String()
	case *Count:
		return "count " + e.Pattern.String()
	case *Aggregate:
		if e.Distinct {
			return e.Func.String() + "(distinct " + Format(e.Arg) + ")"
		}
		return formatCall(e.Func.String(), e)
	case *Search:
		if e.Edits != nil {
			return formatCall("fuzzy", e)
		}
		return formatCall("search", e)
	case *BM25:
		return formatCall("bm25", e)
	case *Nearest:
		return formatCall("nearest", e)
	}
	return formatCall("rrf", e)
}

func formatCall(name string, e Expr) string { return name + "(" + formatAll(Operands(e), ", ") + ")" }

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

// String spells t in the query language.
func (t *Traversal) String() string {
	edge := t.Edge.TraversalName()
	if t.Undirected {
		edge = "<" + edge + ">"
	}
	if t.Var != nil {
		edge = t.Var.String() + ":" + edge
	}
	if t.Min != 1 || t.Max != 1 {
		edge += fmt.Sprintf("{%d,%d}", t.Min, t.Max)
	}
	return t.Src.String() + " " + edge + " " + t.Dst.String()
}

// String spells p in the query language, on one line.
func (p *Pattern) String() string {
	var clauses []string
	for _, v := range p.Vars {
		if !v.Entity.IsEdge() {
			clauses = append(clauses, v.String()+": "+v.Entity.Name)
		}
	}
	for _, t := range p.Traversals {
		clauses = append(clauses, t.String())
	}
	for _, e := range p.Conditions {
		clauses = append(clauses, Format(e))
	}
	return "{ " + strings.Join(clauses, "  ") + " }"
}
