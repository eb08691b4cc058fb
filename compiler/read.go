package compiler

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/diag"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/syntax"
)

// begin starts a stage whose rows come with some columns.
func (c *checker) begin(at diag.Span, inputs []ir.Column, sources ...*ir.Stage) *ir.Stage {
	c.stage, c.place = &ir.Stage{Sources: sources}, place{scope: newScope(nil)}
	for _, column := range inputs {
		c.stage.Inputs = append(c.stage.Inputs, c.slot(syntax.Word{Span: at, Text: "$" + column.Name}, column.Expr.Type()))
	}
	c.stage.Match = c.scope.pattern
	return c.stage
}

// stages checks a run of them, of which the first starts from rows with some columns.
// It returns the last.
func (c *checker) stages(written []*syntax.Stage, inputs []ir.Column) (last *ir.Stage) {
	var sources []*ir.Stage
	for _, w := range written {
		var at diag.Span
		if w.Match != nil {
			at = w.Match.Span
		} else {
			at = w.Output.Word.Span
		}
		if last = c.begin(at, inputs, sources...); w.Match != nil {
			c.pattern(w.Match)
		}
		if w.Output != nil {
			c.output(w.Output)
		} else {
			for _, name := range slices.Sorted(maps.Keys(c.scope.named)) {
				last.Columns = append(last.Columns, ir.Column{Name: name[1:], Expr: c.scope.named[name]})
			}
		}
		scoreAsWebsearch(last)
		sources, inputs = []*ir.Stage{last}, last.Columns
	}
	return last
}

// output checks a with or a return.
func (c *checker) output(w *syntax.Output) {
	s, final := c.stage, w.Word.Text == "return"
	c.aliases, c.grouping = map[string]ir.Expr{}, true
	var places []diag.Span
	for _, p := range w.Columns {
		for _, column := range c.columns(p, final) {
			if slices.ContainsFunc(s.Columns, func(other ir.Column) bool { return other.Name == column.Name }) {
				c.Fail(cmp.Or(p.Alias.Span, p.Span), "", "two result columns are named %s; give one another name with 'as'", column.Name)
			}
			s.Columns, places = append(s.Columns, column), append(places, p.Span)
		}
	}
	if s.Columns == nil {
		c.Fail(w.Columns[0].Span, "", "this gives no column, since there is no property to return")
	}
	if s.Grouped = w.Distinct || s.Aggregates != nil; s.Grouped {
		c.group(places)
	}
	c.arrange(w, final)
	for i := 0; final && i < len(s.Columns); i++ {
		s.Columns[i].Expr = identify(s.Columns[i].Expr)
	}
}

// columns checks one item of a with or a return. Only $x.* gives other than one column.
func (c *checker) columns(p syntax.Projection, final bool) []ir.Column {
	if all, ok := p.Expr.(*syntax.Access); ok && all.Property.Text == "*" && final {
		prefix := cmp.Or(p.Alias.Text, c.columnName(all.Of))
		return convert(c.allProperties(c.owner(all), all.Of.At()), func(prop *ir.Prop) ir.Column {
			return ir.Column{Name: prefix + "." + prop.Name, Expr: prop}
		})
	}
	e, name := c.value(p.Expr), p.Alias.Text
	switch _, isVariable := p.Expr.(*syntax.Variable); {
	case name != "":
		c.limitSize(p.Alias, e)
		c.aliases[name] = e
	case final && is[*syntax.Operator](p.Expr):
		name = c.written(p.Span)
	case final || isVariable:
		name = c.columnName(p.Expr)
	default:
		c.Fail(p.Span, "", "a value that goes on to the next stage needs a name: add 'as $name'")
	}
	if !final && c.params["$"+name] != nil && (p.Alias.Text != "" || !is[*ir.Param](e)) {
		c.Fail(cmp.Or(p.Alias.Span, p.Span), "", "$%s is a parameter; give this value another name", name)
	}
	if !final && name == "_" {
		c.Fail(p.Alias.Span, "", "every $_ is a new variable; give this value a name")
	}
	return []ir.Column{{Name: name, Expr: e}}
}

func (c *checker) columnName(x syntax.Expr) string {
	if isLiteral(x) {
		return "literal"
	}
	switch x := x.(type) {
	case *syntax.Access:
		if v, ok := x.Of.(*syntax.Variable); ok {
			return v.Text[1:] + "." + x.Property.Text
		}
	case *syntax.Variable:
		return x.Text[1:]
	case *syntax.Name:
		if x.Text == "null" && c.aliases[x.Text] == nil {
			return "literal"
		}
		return x.Text
	case *syntax.Call:
		if slices.Contains(ir.FuncNames, x.Func.Text) && x.Args != nil {
			return c.columnName(x.Args[0])
		}
		return x.Func.Text
	}
	return c.written(x.At())
}

// written returns some of the query's text, with each run of white space as one space.
func (c *checker) written(at diag.Span) string {
	return strings.Join(strings.Fields(c.Text[at.Start:at.End]), " ")
}

// group sets the stage's keys, and checks the columns beside them.
func (c *checker) group(places []diag.Span) {
	s := c.stage
	for i, column := range s.Columns {
		if s.Aggregates != nil && hasFusion(column.Expr) {
			c.Fail(places[i], "T9", "rrf cannot stand beside an aggregate; rank in one stage and group in the next")
		}
		if !hasAggregate(column.Expr) {
			s.Keys = append(s.Keys, column.Expr)
		}
	}
	groups := newSettled(s.Keys)
	for i, column := range s.Columns {
		if !groups.settle(column.Expr) {
			c.Fail(places[i], "T9", "this mixes an aggregate with a value that differs within a group; return that value too, or aggregate it")
		}
	}
}

// arrange checks the order, offset and limit of the current stage, whose columns are done.
func (c *checker) arrange(w *syntax.Output, final bool) {
	s := c.stage
	s.Offset, s.Limit = c.amount(w.Offset, "the offset"), c.amount(w.Limit, "the limit")
	c.scope = newScope(c.scope)
	byText := map[string]ir.Expr{}
	for _, column := range slices.Backward(s.Columns) {
		byText[ir.Format(column.Expr)], c.aliases[column.Name] = column.Expr, column.Expr
		if name := "$" + column.Name; !final || c.scope.owner(name) == nil {
			c.scope.named[name] = column.Expr
		}
	}
	groups, aggregated := newSettled(s.Keys), s.Aggregates != nil
	for _, key := range w.Order {
		e := c.value(key.Expr)
		if column := byText[ir.Format(e)]; column != nil {
			e = column
		}
		switch at := key.Expr.At(); {
		case hasAggregate(e) && !aggregated, aggregated && !groups.settle(e):
			c.Fail(at, "", "a query with aggregates can be ordered only by what it returns; add this to the return clause")
		case s.Grouped && !groups.settle(e):
			c.Fail(at, "", "distinct rows can be ordered only by what they hold; add this to the return clause")
		case s.Limit == nil && is[*ir.Nearest](e):
			c.Fail(at, "T17", "ordering by nearest needs a limit")
		case s.Limit == nil && is[*ir.RRF](e):
			c.Fail(at, "T21", "ordering by rrf needs a limit")
		}
		s.Order = append(s.Order, sortKeys(e, descending(key, e))...)
	}
	if s.Order != nil {
		c.breakTies()
	}
}

// descending applies the default direction, which puts the best of a ranking first.
func descending(key syntax.Ordering, e ir.Expr) bool {
	return key.Direction == "desc" || key.Direction == "" && ir.Ranked(e) != nil && !is[*ir.Nearest](e)
}

func (c *checker) breakTies() {
	s := c.stage
	by := s.Keys
	if !s.Grouped {
		vars := slices.DeleteFunc(slices.Concat(s.Inputs, s.Match.Vars), func(v *ir.Var) bool { return isLet(s.Match, v) })
		slices.SortStableFunc(vars, func(a, b *ir.Var) int { return cmp.Or(strings.Compare(a.Name, b.Name), a.Index-b.Index) })
		by = convert(vars, func(v *ir.Var) ir.Expr { return v })
	}
	for _, e := range by {
		for _, key := range sortKeys(e, false) {
			s.TieBreak = append(s.TieBreak, key.Expr)
		}
	}
}

func isLet(p *ir.Pattern, v *ir.Var) bool {
	return slices.ContainsFunc(p.Clauses, func(clause ir.Clause) bool {
		if optional, ok := clause.(*ir.Optional); ok {
			return isLet(optional.Pattern, v)
		}
		let, ok := clause.(*ir.Let)
		return ok && let.Var == v
	})
}

// amount checks an offset or a limit, which may be absent.
func (c *checker) amount(x syntax.Expr, role string) ir.Expr {
	if x == nil {
		return nil
	}
	e := c.integer(x, "", role, 0, math.MaxInt64)
	if e.Type().Nullable {
		c.Fail(x.At(), "", "the parameter of %s cannot be optional; remove the ? from its type, or use coalesce", role)
	}
	return e
}
