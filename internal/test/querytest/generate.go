package querytest

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// writer writes one query.
type writer struct {
	*World
	names    []string // not yet given to a variable
	declared []string
	params   map[string]any
	closed   bool // a traversal joins two variables that were bound already
}

type variable struct {
	name   string
	entity *catalog.Entity
}

// operand is the text of an expression, and its type.
type operand struct {
	text string
	t    catalog.Type
	of   *catalog.Entity // with property, if it is one
	prop *catalog.Property
}

// Query returns the source of a random read named q, and its parameters.
func (w *World) Query() (source string, params map[string]any) {
	q := &writer{World: w, params: map[string]any{}}
	for _, i := range w.rng.Perm(26) {
		q.names = append(q.names, fmt.Sprintf("$%c", 'a'+i))
	}
	match, vars := q.block(nil, 0)
	if w.language == Reference && w.chance(20) {
		match = append(match, fmt.Sprintf("%s(%s.note, %s)", pick(w, "search", "match_text"), vars[0].name, q.text(w.sentence(2))))
	}
	output := q.output(vars)
	return fmt.Sprintf("query q(%s) {\n  match {\n    %s\n  }\n  %s\n}\n", strings.Join(q.declared, ", "), strings.Join(match, "\n    "), output), q.params
}

func (q *writer) variable(e *catalog.Entity) variable {
	v := variable{q.names[0], e}
	q.names = q.names[1:]
	return v
}

// block returns the clauses of a pattern, and the variables in scope within it.
func (q *writer) block(outer []variable, depth int) (clauses []string, vars []variable) {
	vars = slices.Clone(outer)
	bind := func() {
		v := q.variable(pick(q.World, q.Catalog.Nodes...))
		clauses, vars = append(clauses, v.name+": "+v.entity.Name), append(vars, v)
	}
	if depth == 0 {
		bind()
	}
	for range q.rng.IntN(4 - min(depth, 1)) {
		if len(q.names) < 6 {
			break
		}
		if q.chance(12) && (depth == 0 || q.language == Everything) {
			bind()
		} else if clause, added := q.traversal(vars); clause != "" {
			clauses, vars = append(clauses, clause), append(vars, added...)
		}
	}
	// A nested block must mention a variable from outside it.
	mentions := func(v variable) bool { return strings.Contains(strings.Join(clauses, " "), v.name) }
	if depth > 0 && !slices.ContainsFunc(outer, mentions) {
		clauses = append(clauses, q.comparison(outer))
	}
	for range pick(q.World, 0, 0, 1, 1, 1, 2, 3) {
		clauses = append(clauses, q.condition(vars, depth, 0))
	}
	if q.language == Everything {
		q.rng.Shuffle(len(clauses), func(i, j int) { clauses[i], clauses[j] = clauses[j], clauses[i] })
	}
	return clauses, vars
}

func nodesOf(vars []variable) []variable {
	return slices.DeleteFunc(slices.Clone(vars), func(v variable) bool { return v.entity.IsEdge() })
}

func (q *writer) traversal(vars []variable) (clause string, added []variable) {
	near := pick(q.World, nodesOf(vars)...)
	edges := q.Catalog.Incident(near.entity)
	if edges == nil {
		return "", nil
	}
	edge := pick(q.World, edges...)
	forwards := edge.To != near.entity || edge.From == edge.To && q.chance(60)
	farType := edge.From
	if forwards {
		farType = edge.To
	}
	bound := slices.DeleteFunc(slices.Clone(vars), func(v variable) bool { return v.entity != farType })
	far := variable{name: "$_"}
	if len(bound) > 0 && q.chance(30) && (q.language == Everything || !q.closed) {
		far, q.closed = pick(q.World, bound...), true
	} else if !q.chance(10) {
		far = q.variable(farType)
		added = append(added, far)
	}
	word := strings.ToLower(edge.Name)
	if edge.From == edge.To && q.novel(25) {
		word = "<" + word + ">"
	}
	if q.novel(20) {
		e := q.variable(edge)
		word, added = e.name+":"+word, append(added, e)
	} else if q.chance(30) && (edge.From == edge.To || q.novel(20)) {
		least := 1 + q.rng.IntN(3)
		word += fmt.Sprintf("{%d,%d}", least, least+q.rng.IntN(3))
	}
	if !forwards {
		near, far = far, near
	}
	return near.name + " " + word + " " + far.name, added
}

// operands returns the properties of vars whose types suit.
func (q *writer) operands(vars []variable, suits func(catalog.Type) bool) (found []operand) {
	for _, v := range vars {
		for _, p := range v.entity.Columns {
			name := p.Name
			if v.entity.Property(name) == nil {
				if q.language == Reference {
					continue
				}
				name = "@" + name
			}
			if suits(p.Type) {
				found = append(found, operand{v.name + "." + name, p.Type, v.entity, p})
			}
		}
	}
	return found
}

func (q *writer) scalar(vars []variable) operand {
	return pick(q.World, q.operands(vars, catalog.Type.Scalar)...)
}

// constant writes a value as a literal or as a parameter.
func (q *writer) constant(v any, t catalog.Type) string {
	t.Enum, t.Nullable = nil, false
	text := literal(v)
	if text != "" && q.chance(70) {
		return text
	}
	name := fmt.Sprint("v", len(q.declared))
	if t.Nullable = q.novel(10); !t.Nullable || q.chance(30) {
		q.params[name] = v
	}
	q.declared = append(q.declared, fmt.Sprintf("$%s: %s", name, t))
	return "$" + name
}

// literal returns "" for a value that is better given as a parameter.
func literal(v any) string {
	switch v := v.(type) {
	case value.Date:
		return fmt.Sprintf("date(%q)", v)
	case value.DateTime:
		return fmt.Sprintf("datetime(%q)", v)
	case float64:
		return strconv.FormatFloat(v, 'f', 1, 64)
	case []float32:
		return ""
	case []any:
		items := make([]string, len(v))
		for i, item := range v {
			items[i] = literal(item)
		}
		if len(items) == 0 {
			return ""
		}
		return "[" + strings.Join(items, ", ") + "]"
	}
	return string(value.AppendJSON(nil, v))
}

// like returns a value to compare with x: often one that it has, and for a
// number sometimes one of another type.
func (q *writer) like(x operand) (any, catalog.Type) {
	t := x.t
	if t.List {
		t = t.Item()
	} else if rows := q.rows[x.of]; len(rows) > 0 && q.chance(60) {
		if v := pick(q.World, rows...)[x.prop.Column]; v != nil {
			return v, t
		}
	}
	if t.Kind.Numeric() && q.novel(40) {
		t = catalog.Type{Kind: pick(q.World, catalog.I64, catalog.U64, catalog.F64)}
	}
	return q.value(t), t
}

func (q *writer) comparison(vars []variable) string {
	x := q.scalar(vars)
	op := pick(q.World, "=", "=", "!=", "<", "<=", ">", ">=")
	others := q.operands(vars, func(t catalog.Type) bool {
		return t.Scalar() && (t.Kind == x.t.Kind || t.Kind.Numeric() && x.t.Kind.Numeric() && q.language == Everything)
	})
	switch {
	case q.chance(30):
		return x.text + " " + pick(q.World, op, "=") + " " + pick(q.World, others...).text
	case q.novel(15):
		return fmt.Sprintf("%s >= %s and %[1]s < %[3]s", x.text, q.constant(q.like(x)), q.constant(q.like(x)))
	case q.novel(10):
		return fmt.Sprintf("(%s = %s or %[1]s = %[3]s)", x.text, q.constant(q.like(x)), q.constant(q.like(x)))
	}
	return x.text + " " + op + " " + q.constant(q.like(x))
}

func (q *writer) condition(vars []variable, depth, height int) string {
	nested := func() string {
		clauses, _ := q.block(vars, depth+1)
		return "{ " + strings.Join(clauses, "  ") + " }"
	}
	term := func() string { return q.condition(vars, depth, height+1) }
	canNest := depth < 2 && len(q.names) > 8
	lists := q.operands(vars, func(t catalog.Type) bool { return t.List })
	switch x := q.scalar(vars); {
	case canNest && q.chance(15):
		return "not " + nested()
	case canNest && q.novel(10):
		return "exists " + nested()
	case canNest && q.novel(8):
		return fmt.Sprintf("count %s %s %d", nested(), pick(q.World, "=", "!=", "<", ">", ">="), q.rng.IntN(4))
	case height < 2 && q.novel(15):
		return "(" + term() + pick(q.World, " or ", " or ", " and ") + term() + ")"
	case height < 2 && q.novel(8):
		return "not (" + term() + ")"
	case q.novel(8):
		return x.text + pick(q.World, " is null", " is not null")
	case q.novel(8):
		first, t := q.like(x)
		t.Enum = nil
		items := []any{first, q.value(t), q.value(t)}
		t.List = true
		return x.text + " in " + q.constant(items[:q.rng.IntN(4)], t)
	case lists != nil && q.chance(12):
		list := pick(q.World, lists...)
		if (x.t.Kind == list.t.Kind || x.t.Kind.Numeric() && list.t.Kind.Numeric()) && q.novel(50) {
			return x.text + " in " + list.text
		}
		return list.text + " contains " + q.constant(q.like(list))
	case x.t.Text() && q.novel(25):
		return x.text + pick(q.World, " contains ", " starts_with ") + q.text(pick(q.World, "", "a", "ash", "r1", "fe", "a long way"))
	case q.novel(12):
		return q.search(pick(q.World, nodesOf(vars)...))
	case q.novel(5):
		a, b := pick(q.World, vars...), pick(q.World, vars...)
		return a.name + ".@id " + pick(q.World, "=", "!=") + " " + b.name + ".@id"
	}
	return q.comparison(vars)
}

func (q *writer) text(s string) string { return q.constant(s, catalog.Type{Kind: catalog.String}) }

func (q *writer) search(v variable) string {
	if q.chance(30) {
		return fmt.Sprintf("fuzzy(%s.note, %s, %d)", v.name, q.text(pick(q.World, "mos", "fren", "rot", "likhen bork")), q.rng.IntN(3))
	}
	return fmt.Sprintf("%s(%s.note, %s)", pick(q.World, "search", "match_text"), v.name, q.text(q.sentence(2)))
}

func (q *writer) ranking(v variable) string {
	if q.chance(50) {
		return fmt.Sprintf("bm25(%s.note, %s)", v.name, q.text(q.sentence(2)))
	}
	t := v.entity.Property("spot").Type
	return fmt.Sprintf("nearest(%s.spot, %s)", v.name, q.constant(q.value(t), t))
}

func (q *writer) score(vars []variable) string {
	v := pick(q.World, nodesOf(vars)...)
	if q.chance(30) {
		return fmt.Sprintf("rrf(%s, %s%s)", q.ranking(v), q.ranking(v), pick(q.World, "", ", 2"))
	}
	return q.ranking(v)
}

func (q *writer) aggregate(vars []variable) string {
	distinct := ""
	if q.novel(25) {
		distinct = "distinct "
	}
	numbers := q.operands(vars, func(t catalog.Type) bool { return t.Scalar() && t.Kind.Numeric() })
	switch x := q.scalar(vars); {
	case q.chance(45):
		return "count(" + distinct + pick(q.World, nodesOf(vars)...).name + ")"
	case numbers != nil && q.chance(40):
		return pick(q.World, "sum(", "avg(") + distinct + pick(q.World, numbers...).text + ")"
	case (q.language == Everything || x.t.Kind.Numeric() || x.t.Text()) && q.chance(60):
		return pick(q.World, "min(", "max(") + x.text + ")"
	default:
		return "count(" + distinct + x.text + ")"
	}
}

// output writes the return, order and limit clauses.
func (q *writer) output(vars []variable) string {
	grouped := q.chance(40)
	distinct := !grouped && q.novel(20)
	var columns []string
	for range q.rng.IntN(3) {
		switch {
		case !grouped && q.novel(8):
			columns = append(columns, pick(q.World, q.score(vars), q.search(pick(q.World, nodesOf(vars)...))))
		case q.chance(20):
			columns = append(columns, pick(q.World, nodesOf(vars)...).name)
		case q.novel(4):
			columns = append(columns, q.text("fixed"))
		default:
			columns = append(columns, pick(q.World, q.operands(vars, func(t catalog.Type) bool { return t.Scalar() || q.language == Everything })...).text)
		}
	}
	keys := len(columns)
	if grouped {
		for range 1 + q.rng.IntN(2) {
			columns = append(columns, q.aggregate(vars))
		}
	} else {
		columns = append(columns, q.scalar(vars).text)
	}
	for i := range columns {
		columns[i] += fmt.Sprint(" as c", i)
	}

	var order []string
	limited := q.chance(30)
	if !grouped && !distinct && q.novel(25) {
		order, limited = append(order, q.score(vars)), true
		if !strings.HasPrefix(order[0], "nearest") {
			order[0] += pick(q.World, "", "", "", " desc", " asc")
		}
	}
	for range pick(q.World, 0, 0, 1, 2) {
		key := fmt.Sprint("c", q.rng.IntN(len(columns)))
		if !grouped && !distinct && q.chance(50) {
			key = q.scalar(vars).text
		}
		order = append(order, key+pick(q.World, "", " asc", " desc"))
	}

	for i := 0; i < keys && order != nil && grouped && q.language == Reference; i++ {
		order = append(order, fmt.Sprint("c", i))
	}

	text := "return { "
	if distinct {
		text = "return distinct { "
	}
	text += strings.Join(columns, ", ") + " }"
	if order != nil {
		text += "\n  order { " + strings.Join(order, ", ") + " }"
	}
	if limit := pick(q.World, 1, 2, 3, 5, 20); q.novel(5) {
		q.declared, q.params["most"] = append(q.declared, "$most: I32"), limit-1
		text += "\n  limit $most"
	} else if limited || strings.Contains(text, "nearest") || strings.Contains(text, "rrf") {
		text += fmt.Sprint("\n  limit ", limit)
	}
	return text
}
