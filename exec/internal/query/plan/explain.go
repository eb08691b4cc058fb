package plan

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
)

var kindNames = [...]string{
	Start: "Start", Given: "Given", Scan: "Scan", Lookup: "Lookup", Select: "IndexScan", Text: "TextSearch", Ranked: "Rank",
	Members: "Members", Cross: "Cross", HashJoin: "HashJoin", IndexJoin: "IndexJoin", Expand: "Expand",
	Reach: "Reach", Check: "Check", Ends: "Ends", Filter: "Filter", Mask: "Mask", Weigh: "Weigh",
	Dedup: "Dedup", Union: "Union", Walk: "Walk", Paths: "Paths", Let: "Let", For: "For", Optional: "Optional",
	Assert: "Assert", Window: "Window", Carry: "With", Group: "Group", Sort: "Sort", Project: "Project",
}

func (k Kind) String() string { return kindNames[k] }

// Tree describes a chain for people and, as JSON, for programs.
type Tree struct {
	Role  string  `json:"role,omitempty"` // what the step that owns the chain uses it for
	Steps []*Node `json:"steps"`          // in the order in which rows pass through them
}

// Node describes a step.
type Node struct {
	Operator      string         `json:"operator"`
	Detail        string         `json:"detail,omitempty"`
	EstimatedRows int64          `json:"estimated_rows"`
	Rows          *int64         `json:"rows,omitempty"`        // if it was profiled
	Time          *time.Duration `json:"nanoseconds,omitempty"` // of all workers, its inputs included
	Inputs        []*Tree        `json:"inputs,omitempty"`
}

// Measure returns how many rows a step gave and how long it took.
type Measure func(*Step) (int64, time.Duration)

// Tree describes p. measure is nil unless p was run with a profile.
func (p *Plan) Tree(measure Measure) *Tree {
	d := describer{p, measure, map[*Ranking]bool{}}
	return d.chain("", p.Root)
}

type describer struct {
	*Plan
	measure Measure
	shown   map[*Ranking]bool
}

func (d describer) chain(role string, last *Step) *Tree {
	if last == nil {
		return &Tree{Role: role, Steps: []*Node{}}
	}
	t := d.chain(role, last.Input)
	if last.Kind == Start {
		return t
	}
	n := &Node{Operator: last.operator(), Detail: d.detail(last), Inputs: d.inputs(last)}
	n.EstimatedRows = int64(min(math.Ceil(last.Rows-1e-6), 1e18))
	if d.measure != nil {
		rows, spent := d.measure(last)
		n.Rows, n.Time = &rows, &spent
	}
	t.Steps = append(t.Steps, n)
	return t
}

func (s *Step) operator() string {
	name := s.Kind.String()
	switch {
	case s.isDegree():
		return "Degree"
	case len(s.Arms) > 1:
		name = "Intersect"
	case s.Kind == Sort && s.Output.Limit != Unbounded:
		name = "TopK"
	}
	if s.Counted {
		name += "Count"
	}
	return name
}

func (d describer) detail(s *Step) string {
	var parts []string
	if s.Var != nil && s.Kind != Check {
		parts = append(parts, s.Var.String()+": "+strings.TrimSuffix(s.Var.T.String(), "?"))
	}
	if s.Clause != nil && s.Kind != Optional {
		text := strings.TrimPrefix(strings.TrimPrefix(ir.FormatClause(s.Clause), "let "), "for ")
		if parts != nil {
			parts = append(parts, "along")
		}
		parts = append(parts, shorten(text))
	} else if s.Arms != nil {
		if parts != nil {
			parts = append(parts, "along")
		}
		parts = append(parts, list(s.Arms, Arm.String))
	}
	if s.Conds != nil {
		if parts != nil {
			parts = append(parts, "where")
		}
		parts = append(parts, list(s.Conds, Brief))
	}
	switch out := s.Output; s.Kind {
	case Ranked:
		parts = append(parts, "by", Brief(s.Ranking.Expr))
	case Group:
		if out.Keys != nil {
			parts = append(parts, "by", list(out.Keys, Key.String))
		}
		if out.Aggregates != nil {
			parts = append(parts, "for", list(out.Aggregates, func(a Aggregate) string { return Brief(a.Aggregate) }))
		}
	case Sort:
		parts = append(parts, "by", list(out.Order, func(o ir.Order) string {
			if o.Desc {
				return Brief(o.Expr) + " desc"
			}
			return Brief(o.Expr)
		}))
	case Project, Carry:
		parts = append(parts, list(out.Columns, func(c ir.Column) string { return c.Name }))
	}
	if (s.Kind == Sort || s.Kind == Window) && s.Output.Offset > 0 {
		parts = append(parts, fmt.Sprint("offset ", s.Output.Offset))
	}
	if s.Output != nil && s.Kind != Group && s.Kind != Carry && s.Output.Limit != Unbounded {
		parts = append(parts, fmt.Sprint("limit ", s.Output.Limit))
	}
	return strings.Join(parts, " ")
}

func (k Key) String() string {
	if k.Var != nil {
		return k.Var.String()
	}
	return Brief(k.Expr)
}

// Brief spells an expression, cut short if it is long.
func Brief(e ir.Expr) string { return shorten(ir.Format(e)) }

// shorten cuts a text short, since a vector or a list may fill pages.
func shorten(whole string) string {
	const most = 100
	text := []rune(whole)
	if len(text) > most {
		return string(text[:most]) + "..."
	}
	return string(text)
}

func list[T any](items []T, format func(T) string) string {
	parts := make([]string, len(items))
	for i, item := range items {
		parts[i] = format(item)
	}
	return strings.Join(parts, ", ")
}

func (d describer) inputs(s *Step) (inputs []*Tree) {
	for _, branch := range s.Branches {
		inputs = append(inputs, d.chain("the rows of", branch))
	}
	if s.Kind == Assert { // which does nothing unless a condition has failed
		return nil
	}
	if s.Set != nil && s.Kind != IndexJoin {
		inputs = append(inputs, d.set(s.Set))
	}
	for _, sub := range s.Subs {
		if s.Kind == Optional {
			inputs = append(inputs, d.chain("match"+sub.asking(), sub.Root))
		} else if s.Kind != Project && s.Kind != Carry || !s.Output.holds(sub) {
			inputs = append(inputs, d.sub(sub))
		}
	}
	rank := func(r *Ranking) {
		if r == nil || r.Among == nil || d.shown[r] {
			return
		}
		d.shown[r] = true
		among := d.set(r.Among)
		if r.Verify != nil {
			inputs = append(inputs, d.sub(r.Verify))
			among.Role = "if too few are left, " + among.Role
		}
		inputs = append(inputs, among)
	}
	rank(s.Ranking)
	if s.Output != nil {
		fusion := func(e ir.Expr) bool {
			if rrf, ok := e.(*ir.RRF); ok {
				rank(d.Fusions[rrf])
			}
			return false
		}
		for _, o := range s.Output.Order {
			ir.Any(o.Expr, fusion)
		}
		for _, c := range s.Output.Columns {
			ir.Any(c.Expr, fusion)
		}
	}
	return inputs
}

func (d describer) set(set *Set) *Tree { return d.chain(set.Var.String()+" among", set.Root) }

func (d describer) sub(sub *Sub) *Tree {
	if sub.Members != nil {
		return d.set(sub.Members)
	}
	role := "count"
	if sub.Output != nil {
		role = Brief(sub.Output.Aggregates[0].Aggregate)
	} else if sub.Enough != Unbounded {
		role = fmt.Sprint("count up to ", sub.Enough)
	}
	return d.chain(role+sub.asking(), sub.Root)
}

// asking says how often the Sub runs.
func (s *Sub) asking() string {
	var keys []string
	for i := range s.Keys.All() {
		keys = append(keys, s.Vars[i].String())
	}
	switch {
	case keys == nil:
		return " once"
	case s.Memo:
		return " once for each " + keys[0]
	}
	return " for " + strings.Join(keys, ", ")
}

// holds reports whether a Sub answers a block whose value the rows hold already.
func (o *Output) holds(sub *Sub) bool {
	return slices.ContainsFunc(o.Held, func(e ir.Expr) bool { return ir.Nested(e) == sub.Pattern })
}

// String lays t out with a line for each step.
func (t *Tree) String() string {
	var b strings.Builder
	t.write(&b, "")
	return b.String()
}

func (t *Tree) write(b *strings.Builder, indent string) {
	for _, n := range t.Steps {
		fmt.Fprintf(b, "%s%s  (~%d rows", indent, strings.TrimSpace(n.Operator+" "+n.Detail), n.EstimatedRows)
		if n.Rows != nil {
			fmt.Fprintf(b, "; %d in %v", *n.Rows, n.Time.Round(time.Microsecond))
		}
		b.WriteString(")\n")
		for _, input := range n.Inputs {
			fmt.Fprintf(b, "%s  %s:\n", indent, input.Role)
			input.write(b, indent+"    ")
		}
	}
}
