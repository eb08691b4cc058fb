package querytest

import (
	"fmt"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/test/textmodel"
)

// drawer draws one query.
type drawer struct {
	*World
	*Query
	scope  []variable
	names  []string // not yet given to a variable
	depth  int      // of nested blocks
	height int      // of the expression

	risky               bool // errors in values are wanted
	inOptional, inValue bool // within such a block
	closed              bool // a traversal joins two variables that were bound already
}

// Query draws a read.
func (w *World) Query() *Query {
	d := &drawer{World: w, Query: &Query{forms: map[string]bool{}}, risky: w.rich(13)}
	if w.rich(10) {
		d.union()
		return d.Query
	}
	p, last := d.part()
	d.result(&last.output, false)
	d.parts = []*part{p}
	return d.Query
}

// Arguments draws values for the query's parameters.
func (q *Query) Arguments() Arguments {
	args := Arguments{}
	for _, p := range q.params {
		args[p.name] = p.draw()
	}
	return args
}

// note records that the query has a form that its tree does not show at a glance.
func (d *drawer) note(form string) { d.forms[form] = true }

func (d *drawer) variable(t typ) variable {
	x := variable{name: fmt.Sprint("z", d.slots), slot: d.slots, t: t}
	if d.slots++; len(d.names) > 0 {
		x.name, d.names = d.names[0], d.names[1:]
	}
	return x
}

// part draws a query up to its return, and leaves that stage's variables in scope.
func (d *drawer) part() (*part, *stage) {
	d.scope, d.names = nil, each(d.rng.Perm(26), func(i int) string { return string(rune('a' + i)) })
	p := &part{}
	for {
		s := &stage{}
		p.stages = append(p.stages, s)
		if len(p.stages) == 1 || d.chance(75) {
			s.matches = append(s.matches, d.block())
		} else {
			d.note("stage without match")
		}
		// The engine passes a let on to a second match as a with would: computed, and breaking ties.
		lets := slices.ContainsFunc(d.scope, func(x variable) bool { return x.let })
		if s.matches != nil && d.mayHide() && !lets && d.rich(10) {
			d.note("match after match")
			s.matches = append(s.matches, d.block())
		}
		s.ties = where(d.scope, func(x variable) bool { return !x.let })
		slices.SortFunc(s.ties, func(a, b variable) int { return strings.Compare(a.name, b.name) })
		if len(p.stages) == 3 || !d.rich(25) {
			return p, s
		}
		d.result(&s.output, true)
	}
}

// result draws a return or a with, and its order, offset and limit.
func (d *drawer) result(o *output, with bool) {
	grouped := d.chance(40)
	o.distinct = d.novel(15) && (!grouped || d.rich(20))
	add := func(e *expr) {
		// Values that are only roughly known cannot be told equal.
		if e.t.slack == 0 || e.grouping() || !grouped && (!o.distinct || e.ranking()) {
			d.addColumn(o, e, with)
		}
	}
	if nodes := d.variables(typ.node); with && nodes != nil && d.chance(80) {
		add(d.read(pick(d.World, nodes...)))
	}
	for range d.rng.IntN(3) {
		if stars := d.variables(settled); stars != nil && !with && d.rich(6) {
			d.addStar(o, pick(d.World, stars...))
		} else if e := d.alias(o, typ.integer); e != nil && !with && d.rich(15) {
			d.note("alias in a column")
			add(d.arithmetic("+", e, d.small(0, 3)))
		} else if d.searchable() != nil && !grouped && d.novel(8) {
			add(d.score(true))
		} else {
			add(d.anything())
		}
	}
	if !grouped && d.risky && d.chance(50) {
		add(d.hazard())
	} else if !grouped {
		add(d.single())
	}
	keys := slices.Clone(o.columns)
	for i := d.rng.IntN(2); grouped && i < 2; i++ {
		add(d.overGroup(keys))
	}
	if o.grouped() && o.distinct && slices.ContainsFunc(o.columns, func(c *column) bool { return c.t.slack > 0 }) {
		o.distinct = false
	}
	if d.language == Everything && o.grouped() && d.chance(20) && !slices.ContainsFunc(o.columns, pinned) {
		slices.Reverse(o.columns)
	}
	d.order(o, keys, with)
	if with {
		d.note("with")
		for form, has := range map[string]bool{"distinct": o.distinct, "limit": o.limit != nil, "offset": o.offset != nil, "aggregate": grouped, "ranking": len(o.order) > 0 && o.order[0].ranking()} {
			if has {
				d.note("with " + form)
			}
		}
		d.scope = each(o.columns, func(c *column) variable { return variable{name: c.title, slot: c.into, t: c.t} })
	}
}

// pinned reports whether a column must stay after the one before it.
func pinned(c *column) bool { return c.star != "" || len(c.args) > 0 && c.args[0].op == "alias" }

// repeatable reports whether e, written again, is known for the same value.
func repeatable(e *expr) bool {
	return e.block == nil && !slices.ContainsFunc(e.args, func(arg *expr) bool { return !repeatable(arg) })
}

// settled reports whether the types of a node or an edge are beyond doubt.
func settled(t typ) bool { return t.entity() && len(t.tables) == len(t.widest) }

func (o *output) titled(title string) bool {
	return slices.ContainsFunc(o.columns, func(c *column) bool { return c.title == title })
}

func (d *drawer) addColumn(o *output, e *expr, with bool) {
	c := &column{expr: e, title: e.defaultTitle()}
	c.aliased = c.title == "" || o.titled(c.title) || d.language == Reference || with && e.op != "variable" || d.chance(60)
	switch {
	case with:
		x := d.variable(e.t)
		if c.into = x.slot; c.aliased {
			c.title = x.name
		}
	case c.aliased:
		c.title = fmt.Sprint("c", len(o.columns))
	}
	o.columns = append(o.columns, c)
}

func (d *drawer) addStar(o *output, x variable) {
	fields := where(propertiesOf(x.t), func(f field) bool { return f.t.kind != kVector })
	if slices.ContainsFunc(fields, func(f field) bool { return o.titled(x.name + "." + f.name) }) {
		return
	}
	d.note("$x.*")
	for _, f := range fields {
		o.columns = append(o.columns, &column{expr: d.property(d.read(x), f), title: x.name + "." + f.name, star: "$" + x.name + ".*"})
	}
}

// alias returns a use of an earlier column's alias, or nil.
func (d *drawer) alias(o *output, suits func(typ) bool) *expr {
	columns := where(o.columns, func(c *column) bool { return c.aliased && suits(c.t) })
	if columns == nil {
		return nil
	}
	return d.named(pick(d.World, columns...), "")
}

func (d *drawer) named(c *column, sign string) *expr {
	e := d.apply("alias", c.t, c.expr)
	e.name = sign + c.title
	return e
}

func sortable(t typ) bool {
	return t.single() || t.entity() || t.list() && t.slack == 0 && (t.item.single() || t.item.entity())
}

func (d *drawer) direction(e *expr) sortKey {
	if e.target().op == "nearest" {
		return sortKey{e, ""}
	}
	return sortKey{e, pick(d.World, "", "asc", "desc")}
}

func (d *drawer) order(o *output, keys []*column, with bool) {
	merged := o.grouped() || o.distinct
	limited := d.chance(30)
	if !merged && d.searchable() != nil && d.novel(20) {
		o.order, limited = append(o.order, d.direction(d.score(true))), true
	}
	columns := where(o.columns, func(c *column) bool {
		return sortable(c.t) && (c.aliased || repeatable(c.expr)) && (d.language == Everything || !c.t.list())
	})
	for range pick(d.World, 0, 0, 1, 2) {
		var key *expr
		switch {
		case !merged && d.chance(50):
			key = d.single()
		case o.grouped() && !o.distinct && d.rich(20):
			d.note("aggregate as a sort key")
			key = d.overGroup(keys)
		case columns == nil:
			continue
		default:
			key = d.sortColumn(pick(d.World, columns...), with)
		}
		// A bare number might be taken for a column's position.
		if sortable(key.t) && key.op != "literal" {
			o.order = append(o.order, d.direction(key))
		}
	}
	for i := 0; i < len(keys) && o.order != nil && merged && d.language == Reference; i++ {
		o.order = append(o.order, sortKey{d.named(keys[i], ""), ""})
	}
	needsLimit := func(e *expr) bool { return e.target().op == "nearest" || e.target().op == "rrf" }
	limited = limited || slices.ContainsFunc(o.order, func(k sortKey) bool { return needsLimit(k.expr) })
	// Without an order, the rows that a with passes on would be any.
	if !with || o.order != nil {
		d.page(o, limited || with && d.chance(70))
	}
}

// sortColumn refers to a column by its name, or else repeats its expression.
func (d *drawer) sortColumn(c *column, with bool) *expr {
	switch {
	case with && c.aliased:
		return d.named(c, pick(d.World, "", "$"))
	case c.aliased, c.op == "variable" && d.rich(50):
		return d.named(c, "")
	}
	return c.expr
}

func (d *drawer) page(o *output, limited bool) {
	switch {
	case limited && d.rich(10):
		d.note("computed limit")
		o.limit = d.arithmetic("+", d.arithmetic("*", d.small(0, 2), d.literal(int64(2))), d.small(1, 2))
	case limited && d.novel(15):
		o.limit = d.parameter(typ{kind: kI32}, func() any { return pick[int64](d.World, 0, 1, 2, 4, 19) })
	case limited:
		o.limit = d.literal(pick[int64](d.World, 1, 2, 3, 5, 20))
	}
	if d.rich(8) || limited && d.rich(20) {
		d.note("offset")
		o.offset = d.small(0, 3)
	}
}

func (d *drawer) union() {
	families := each(make([]any, 1+d.rng.IntN(2)), func(any) func() *expr {
		return pick(d.World, d.integer, d.number, d.text, d.date)
	})
	d.last = &output{}
	for i := range 2 + d.rng.IntN(2) {
		p, last := d.part()
		p.all, last.distinct = d.chance(50), d.chance(15)
		if d.parts = append(d.parts, p); i > 0 {
			d.note(map[bool]string{false: "union", true: "union all"}[p.all])
		}
		for j, family := range families {
			e := family()
			if e.t.integer() && j == len(families)-1 && d.chance(25) {
				e = d.apply("count", typ{kind: kI64})
			}
			if last.columns = append(last.columns, &column{expr: e, title: fmt.Sprintf("%c%d", 'c'+i, j), aliased: true}); i == 0 {
				d.last.columns = append(d.last.columns, &column{expr: &expr{t: e.t}, title: last.columns[j].title})
			}
			d.last.columns[j].t = unify(d.last.columns[j].t, e.t)
		}
	}
	if d.chance(50) {
		// The manual breaks no ties in a union, so all the columns are keys.
		for _, j := range d.rng.Perm(len(families)) {
			key := d.named(d.last.columns[j], "")
			key.slot = j
			d.last.order = append(d.last.order, d.direction(key))
		}
	}
	d.page(d.last, d.chance(30))
}

// overGroup draws an aggregate, or an expression of aggregates and what the groups settle.
func (d *drawer) overGroup(keys []*column) *expr {
	e := d.aggregate()
	if !d.rich(25) || e.t.slack > 0 {
		return e
	}
	d.note("expression of aggregates")
	switch {
	case e.t.list():
		return pick(d.World, d.apply("size", typ{kind: kI64}, e), d.apply("item", *e.t.item, e, d.small(-2, 2)))
	case !e.t.number():
		return d.apply("is null", typ{kind: kBool}, e)
	}
	others := []*expr{d.apply("count", typ{kind: kI64}), d.small(1, 3)}
	for _, c := range keys {
		if c.t.number() && c.star == "" && c.op != "literal" && repeatable(c.expr) {
			others = append(others, c.expr)
		} else if c.op == "variable" && c.t.entity() {
			for _, f := range where(propertiesOf(c.t), func(f field) bool { return f.t.number() }) {
				others = append(others, d.property(c.expr, f))
			}
		}
	}
	if other := pick(d.World, others...); d.chance(75) {
		return d.arithmetic(pick(d.World, "+", "-", "*"), e, other)
	}
	return d.choice("coalesce", e, d.small(0, 1))
}

// aggregate draws an aggregate over the matches of the scope.
func (d *drawer) aggregate() *expr {
	var e *expr
	i64, f64, rough := typ{kind: kI64}, typ{kind: kF64}, typ{kind: kF64, slack: 1e-9}
	numbers := d.stored(typ.number)
	entities := d.variables(func(t typ) bool { return t.node() || t.entity() && d.language == Everything })
	switch {
	case d.rich(10):
		d.note("count(*)")
		return d.apply("count", i64)
	case d.rich(20):
		x := d.anything()
		if !sortable(x.t) || x.t.list() || x.t.slack > 0 {
			x = d.single()
		}
		if e = d.apply("collect", listOf(x.t), x); d.chance(40) {
			d.note("collect with order")
			e.keys = []sortKey{d.direction(d.leaf(typ.single, kString))}
			return e
		}
	case d.rich(10):
		e = d.apply("exact_sum", i64, d.integer())
	case d.rich(6):
		e = d.apply("stddev", rough, d.number())
	case d.rich(8):
		e = d.apply("percentile", rough, d.number(), d.constant(f64, func() any { return pick(d.World, 0, 0.25, 0.5, 0.9, 1) }))
	case d.rich(15):
		if e = d.apply(pick(d.World, "sum", "avg"), f64, d.number()); e.args[0].t.float() {
			e.t = rough
		}
	case entities != nil && d.rich(6):
		e = d.apply(pick(d.World, "min", "max"), typ{kind: kString}, d.read(pick(d.World, entities...)))
	case entities != nil && d.chance(40):
		e = d.apply("count", i64, d.read(pick(d.World, entities...)))
	case numbers != nil && d.chance(40):
		if e = d.apply(pick(d.World, "sum", "avg"), f64, pick(d.World, numbers...)); e.args[0].t.float() && d.language == Everything {
			e.t = rough
		}
	default:
		x := d.single()
		if (d.language >= Basic || x.t.number() || x.t.text()) && d.chance(60) {
			return d.apply(pick(d.World, "min", "max"), x.t, x)
		}
		e = d.apply("count", i64, x)
	}
	if e.distinct = d.novel(25); e.distinct {
		d.note("distinct aggregate")
	}
	return e
}

// searchable returns the node and edge variables of one known type.
func (d *drawer) searchable() []variable {
	return d.variables(func(t typ) bool { return (t.node() || t.entity() && d.language >= Basic) && len(t.widest) == 1 })
}

func (d *drawer) noteOf(x variable) *expr {
	if !x.t.node() {
		d.note("search of an edge")
	}
	return d.property(d.read(x), field{"note", typ{kind: kString}})
}

func (d *drawer) terms() *expr {
	return d.constant(typ{kind: kString}, func() any { return d.sentence(2) })
}

var score = typ{kind: kF64, slack: 1e-12}

func (d *drawer) ranking(x variable) *expr {
	bm25 := func() *expr { return d.apply("bm25", score, d.noteOf(x), d.terms()) }
	switch vector := (typ{kind: kVector}); {
	case d.rich(25):
		sum := d.arithmetic("*", d.literal(pick[any](d.World, int64(2), 0.5)), bm25())
		if sum = d.arithmetic("+", sum, bm25()); d.chance(30) {
			sum = d.arithmetic("+", sum, d.arithmetic("*", bm25(), d.literal(0.25)))
		}
		return d.apply("weighted", score, sum)
	case d.chance(50):
		return bm25()
	default:
		return d.apply("nearest", score, d.property(d.read(x), field{"spot", vector}), d.constant(vector, func() any { return d.value(vector) }))
	}
}

func (d *drawer) score(fused bool) *expr {
	x := pick(d.World, d.searchable()...)
	if !fused || d.chance(70) {
		return d.ranking(x)
	}
	e := d.apply("rrf", score, d.ranking(x), d.ranking(x))
	if d.rich(50) {
		d.note("rrf of three")
		e.args = append(e.args, d.ranking(x))
	}
	if d.chance(50) {
		e.args = append(e.args, d.literal(int64(2)))
	}
	return e
}

func (d *drawer) search(x variable) *expr {
	if d.novel(40) {
		query := func() any { return textmodel.Draw{Rand: d.rng, Words: words}.Query() }
		return d.test("websearch", d.noteOf(x), d.constant(typ{kind: kString}, query))
	}
	if !d.novel(30) {
		return d.test(pick(d.World, "search", "match_text"), d.noteOf(x), d.terms())
	}
	e := d.test("fuzzy", d.noteOf(x), d.constant(typ{kind: kString}, func() any { return pick(d.World, "mos", "fren", "rot", "likhen bork") }))
	if d.chance(80) {
		e.args = append(e.args, d.literal(int64(d.rng.IntN(3))))
	}
	return e
}

// algorithm draws a graph algorithm of a node in scope, or returns nil.
func (d *drawer) algorithm(op string) *expr {
	nodes := d.variables(typ.node)
	if nodes == nil {
		return nil
	}
	x := pick(d.World, nodes...)
	edges := where(d.edges, func(t *table) bool { return slices.Contains(x.t.tables, t.from) || slices.Contains(x.t.tables, t.to) })
	if edges == nil {
		return nil
	}
	edges = []*table{pick(d.World, edges...)}
	e := d.apply(op, typ{kind: kString}, d.read(x))
	if e.edges.wildcard = d.chance(15); e.edges.wildcard {
		edges = d.edges
	} else if d.chance(30) {
		edges = include(edges, pick(d.World, d.edges...))
	}
	home := edges[0].from
	within := len(edges) == 1 && home == edges[0].to
	both := within && d.chance(30)
	e.edges.arms = each(edges, func(t *table) arm { return arm{t, true, both} })
	if op != "pagerank" {
		return e
	}
	if e.t = (typ{kind: kF64, slack: 1e-4}); d.chance(40) {
		d.note("weighted pagerank")
		e.name = "toll"
	}
	if within && d.chance(50) {
		d.note("personalised pagerank")
		e.args = append(e.args, d.constant(listOf(typ{kind: kString}), func() any {
			return include([]any{pick(d.World, home.rows...).id}, any(pick(d.World, home.rows...).id))
		}))
	}
	return e
}
