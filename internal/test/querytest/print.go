package querytest

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Source returns the query as the text of a .gq file.
func (q *Query) Source() string {
	var lines []string
	for i, p := range q.parts {
		if i > 0 && p.all {
			lines = append(lines, "union all")
		} else if i > 0 {
			lines = append(lines, "union")
		}
		for j, s := range p.stages {
			for _, b := range s.matches {
				lines = append(lines, "match {\n    "+b.print("\n    ")+"\n  }")
			}
			lines = append(lines, s.printColumns(j < len(p.stages)-1))
			lines = append(lines, s.printOrder()...)
		}
	}
	if q.last != nil {
		lines = append(lines, q.last.printOrder()...)
	}
	declared := join(q.params, ", ", func(p *param) string { return "$" + p.name + ": " + p.t.String() })
	return fmt.Sprintf("query q(%s) {\n  %s\n}\n", declared, strings.Join(lines, "\n  "))
}

func (o *output) printColumns(with bool) string {
	text, as := "return ", " as "
	if with {
		text, as = "with ", " as $"
	}
	if o.distinct {
		text += "distinct "
	}
	text += "{"
	for i, c := range o.columns {
		if i > 0 && c.star != "" && c.star == o.columns[i-1].star {
			continue
		}
		next := cmp.Or(c.star, c.print(0))
		// After a space, a negative number and a list begin a new value.
		apart := next[0] == '$' || next[0] == '[' || c.op == "literal" && c.value != nil
		if i > 0 && (!apart || c.style%4 != 1) {
			text += ","
		}
		if text += " " + next; c.aliased {
			text += as + c.title
		}
	}
	return text + " }"
}

func printKeys(keys []sortKey) string {
	return "order { " + join(keys, ", ", func(k sortKey) string { return strings.TrimSpace(k.print(0) + " " + k.direction) }) + " }"
}

func (o *output) printOrder() (lines []string) {
	if len(o.order) > 0 {
		lines = append(lines, printKeys(o.order))
	}
	if o.offset != nil {
		lines = append(lines, "offset "+o.offset.print(0))
	}
	if o.limit != nil {
		lines = append(lines, "limit "+o.limit.print(0))
	}
	return lines
}

func (b *block) print(separator string) string {
	clauses := slices.Clone(b.clauses)
	slices.SortStableFunc(clauses, func(a, b *clause) int { return a.place - b.place })
	return join(clauses, separator, (*clause).print)
}

func (b *block) braces() string { return "{ " + b.print("  ") + " }" }

func (c *clause) print() string {
	switch c.form {
	case "binding":
		text := "$" + c.v.name + ": " + c.typeName
		if len(c.inline) > 0 {
			text += " { " + join(c.inline, ", ", func(e *expr) string { return e.args[0].name + ": " + e.args[1].print(0) }) + " }"
		}
		return text
	case "traversal":
		return c.traversal.print()
	case "path":
		search, inside := c.search, []string{c.traversal.print()}
		if c.e != nil {
			search += "(" + c.e.print(0) + ")"
		}
		if c.through != nil {
			inside = append(inside, "through $"+c.through.name)
		}
		inside = append(inside, each(slices.Concat(c.onEdge, c.onInner), printCondition)...)
		return fmt.Sprintf("$%s = %s { %s }", c.v.name, search, strings.Join(inside, "  "))
	case "let":
		return "let $" + c.v.name + " = " + c.e.print(0)
	case "for":
		return "for $" + c.v.name + " in " + c.e.print(0)
	case "optional":
		return "optional " + c.block.braces()
	}
	return printCondition(c.e)
}

// printCondition adds parentheses where a clause would run into its neighbours.
func printCondition(e *expr) string {
	text := e.print(0)
	for _, start := range []string{"-", "contains(", "starts_with(", "ends_with("} {
		if strings.HasPrefix(text, start) || text[0] == '$' && (e.op == "variable" || e.op == "parameter") {
			return "(" + text + ")"
		}
	}
	return text
}

func (t *traversal) print() string {
	text := join(t.steps, " ", step.print)
	if len(t.steps) > 1 {
		text = "(" + text + ")"
	}
	if t.edge != nil {
		text = "$" + t.edge.name + ":" + text
	}
	if t.most == unbounded {
		text += fmt.Sprintf("{%d,}", t.least)
	} else if t.bounded {
		text += fmt.Sprintf("{%d,%d}", t.least, t.most)
	}
	return "$" + t.left.name + " " + text + " $" + t.right.name
}

func (a arm) both() bool { return a.forwards && a.backwards }

func (a arm) word() string { return strings.ToLower(a.edge.name) }

// choice spells the step without the parentheses around it.
func (s step) choice() string {
	both := len(where(s.arms, arm.both)) == len(s.arms)
	switch {
	case s.wildcard && both:
		return "<*>"
	case s.wildcard:
		return "*"
	case both:
		return "<" + join(s.arms, " | ", arm.word) + ">"
	}
	return join(s.arms, " | ", func(a arm) string {
		if a.both() {
			return "<" + a.word() + ">"
		}
		return a.word()
	})
}

func (s step) print() string {
	if len(where(s.arms, arm.both)) < len(s.arms) && (s.wildcard || len(s.arms) > 1) {
		return "(" + s.choice() + ")"
	}
	return s.choice()
}

// How tightly the operators bind.
const (
	bindsOr = iota + 1
	bindsAnd
	bindsNot
	bindsComparison
	bindsSum
	bindsProduct
	bindsSign
	bindsItem
)

// print spells e where an operator must bind at least so tightly. It mostly
// writes only the parentheses that are needed.
func (e *expr) print(least int) string {
	text, binds := e.spelling()
	if binds < least || binds < bindsSign && least > 0 && e.style%16 == 15 {
		return "(" + text + ")"
	}
	return text
}

func (e *expr) spelling() (text string, binds int) {
	infix := func(left int, op string, right int) string {
		return e.args[0].print(left) + op + e.args[1].print(right)
	}
	arguments := func() string { return join(e.args, ", ", func(e *expr) string { return e.print(0) }) }
	switch e.op {
	case "literal":
		if e.name[0] == '-' {
			return e.name, bindsSign
		}
		return e.name, bindsItem
	case "alias":
		return e.name, bindsItem
	case "parameter", "variable":
		return "$" + e.name, bindsItem
	case "property":
		return e.args[0].print(bindsItem) + "." + e.name, bindsItem
	case "item":
		return e.args[0].print(bindsItem) + "[" + e.args[1].print(0) + "]", bindsItem
	case "list":
		return "[" + arguments() + "]", bindsItem
	case "weighted":
		return e.args[0].spelling()
	case "or":
		return infix(bindsOr, " or ", bindsAnd), bindsOr
	case "and":
		return infix(bindsAnd, " and ", bindsNot), bindsAnd
	case "not":
		return "not " + e.args[0].print(bindsNot), bindsNot
	case "block":
		return "not " + e.block.braces(), bindsNot
	case "exists":
		return "exists " + e.block.braces(), bindsItem
	case "is null", "is not null":
		return e.args[0].print(bindsSum) + " " + e.op, bindsComparison
	case "=", "!=", "<", "<=", ">", ">=", "in", "not in", "contains", "starts_with", "ends_with":
		if e.name != "function" {
			return infix(bindsSum, " "+e.op+" ", bindsSum), bindsComparison
		}
	case "+", "-", "*", "/", "%":
		op, binds := " "+e.op+" ", bindsProduct
		if e.op == "+" || e.op == "-" {
			binds = bindsSum
		}
		if e.style%3 == 1 {
			op = e.op
		}
		return infix(binds, op, binds+1), binds
	case "negate":
		if e.args[0].op == "literal" {
			return "-(" + arguments() + ")", bindsSign
		}
		return "-" + e.args[0].print(bindsItem), bindsSign
	case "cast":
		return fmt.Sprintf("cast(%s, %s)", arguments(), e.t), bindsItem
	case "date_trunc", "date_add", "date_diff":
		return fmt.Sprintf("%s(%s, %q)", e.op, arguments(), e.name+[]string{"", "s"}[e.style%2]), bindsItem
	case "component", "strong_component", "pagerank":
		text = e.args[0].print(0) + ", " + e.edges.choice()
		if e.name != "" {
			text += ", weight: " + e.name
		}
		if len(e.args) > 1 {
			text += ", from: " + e.args[1].print(0)
		}
		return e.op + "(" + text + ")", bindsItem
	case "count":
		if len(e.args) == 0 && e.block != nil {
			return "count " + e.block.braces(), bindsItem
		} else if len(e.args) == 0 {
			return "count(*)", bindsItem
		}
	}
	if text = arguments(); e.distinct {
		text = "distinct " + text
	}
	if e.keys != nil {
		text += " " + printKeys(e.keys)
	}
	if text = e.op + "(" + text + ")"; e.block != nil {
		text += " " + e.block.braces()
	}
	return text, bindsItem
}

// defaultTitle returns the name of a column without "as", or "" where the manual
// does not settle it.
func (e *expr) defaultTitle() string {
	text, binds := e.spelling()
	switch {
	case e.op == "literal":
		return "literal"
	case e.op == "variable" || e.op == "parameter":
		return e.name
	case e.op == "property" && e.args[0].op == "variable":
		return text[1:]
	case slices.Contains(aggregates, e.op) && len(e.args) > 0:
		return e.args[0].defaultTitle()
	case e.op == "count" || binds == bindsItem && strings.HasPrefix(text, e.op+"(") && e.name != "function":
		return e.op
	case binds == bindsSum && e.style%3 != 1 && e.op != "weighted" && e.args[0].op == "property" && e.args[1].op == "property":
		return text
	}
	return ""
}

// literal returns "" for a value that only a parameter can give.
func literal(x any) string {
	switch x := x.(type) {
	case nil:
		return "null"
	case string:
		return strconv.Quote(x)
	case day:
		return fmt.Sprintf("date(%q)", spell(x, kDate))
	case instant:
		return fmt.Sprintf("datetime(%q)", spell(x, kDateTime))
	case []float32, object:
		return ""
	case []any:
		if len(x) == 0 || slices.Contains(each(x, literal), "") {
			return ""
		}
		return "[" + join(x, ", ", literal) + "]"
	}
	return spell(x, kF64)
}
