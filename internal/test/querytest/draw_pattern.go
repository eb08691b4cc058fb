package querytest

import (
	"fmt"
	"slices"
)

// pattern is a block while it is drawn.
type pattern struct {
	*drawer
	b     *block
	outer int // the slots below this are of variables from outside
	// frozen says that expressions have been drawn, so that no variable's type may change.
	frozen bool
}

// block draws the clauses of a match or a nested block, and adds its variables to the scope.
func (d *drawer) block() *block {
	p := &pattern{drawer: d, b: &block{}, outer: d.slots}
	outer := d.variables(func(typ) bool { return true })
	first := d.scope == nil
	steps := d.rng.IntN(4 - min(d.depth, 1))
	if d.language == Everything {
		steps = pick(d.World, 0, 1, 1, 1, 2, 3-min(d.depth, 2))
	}
	if d.variables(typ.node) == nil && (!d.rich(15) || !p.traverse(false)) {
		p.bind()
	}
	for range steps {
		if d.chance(10) && (d.depth == 0 || d.language >= Basic) {
			p.bind()
		} else if !d.rich(8) || !p.bindAgain() {
			p.traverse(false)
		}
	}
	p.frozen = true
	if d.language == Everything {
		p.extras()
	}
	// A nested block must mention a variable from outside it.
	if d.depth > 0 && !slices.ContainsFunc(p.b.uses(), func(slot int) bool { return slot < p.outer }) {
		inner := d.scope
		d.scope = where(inner, func(x variable) bool { return x.slot < p.outer })
		e := d.comparison()
		if !slices.ContainsFunc(e.uses(), func(slot int) bool { return slot < p.outer }) {
			e = d.test("is not null", d.read(pick(d.World, outer...)))
		}
		d.scope = inner
		p.require(e)
	}
	conditions := pick(d.World, 0, 0, 1, 1, 1, 2, 3)
	if d.language == Everything {
		conditions = pick(d.World, 0, 0, 0, 1, 1, 2)
	}
	for i := 0; i < conditions || len(p.b.clauses) == 0; i++ {
		p.require(d.condition())
	}
	if d.risky && d.chance(40) {
		p.require(d.test(pick(d.World, "<", "!="), d.hazard(), d.small(2, 9)))
	}
	if first && d.language == Reference && d.chance(20) {
		p.require(d.search(d.scope[0]))
	}
	p.keepOptionalsInOrder()
	return p.b
}

// nested draws a block whose variables end with it, and lets inside draw with them.
func (d *drawer) nested(inside func()) *block {
	scope, names, inValue := slices.Clone(d.scope), d.names, d.inValue
	d.inValue = true
	// Blocks side by side use the same names, which the blocks around them do not.
	d.depth++
	d.names = each(d.rng.Perm(8), func(i int) string { return fmt.Sprintf("%c%d", 'h'+i, d.depth) })
	b := d.block()
	inside()
	d.depth--
	d.scope, d.names, d.inValue = scope, names, inValue
	return b
}

func (p *pattern) add(c *clause) {
	if p.b.clauses = append(p.b.clauses, c); p.language >= Basic {
		c.place = p.rng.IntN(1000)
	}
}

// require puts a condition just after the last clause that it depends on.
func (p *pattern) require(e *expr) {
	c, uses := &clause{form: "condition", e: e, place: 1000}, e.uses()
	if p.language >= Basic {
		c.place = p.rng.IntN(1000)
	}
	at := len(p.b.clauses)
	for at > 0 && !slices.ContainsFunc(p.b.clauses[at-1].fresh, func(slot int) bool { return slices.Contains(uses, slot) }) {
		at--
	}
	if at > 0 && p.b.clauses[at-1].form == "optional" {
		p.note("condition on an optional")
	}
	p.b.clauses = slices.Insert(p.b.clauses, at, c)
}

func (p *pattern) keepOptionalsInOrder() {
	optionals := where(p.b.clauses, func(c *clause) bool { return c.form == "optional" })
	for i, place := range slices.Sorted(slices.Values(each(optionals, func(c *clause) int { return c.place }))) {
		optionals[i].place = place
	}
}

func nodeOf(tables ...*table) typ { return typ{kind: kNode, tables: tables, widest: tables} }

func (p *pattern) bind() {
	t := pick(p.World, p.nodes...)
	c := &clause{form: "binding", typeName: t.name, tables: []*table{t}}
	if p.rich(25) {
		p.note("interface")
		c.typeName, c.tables = "Graded", p.graded
	}
	c.v = p.variable(nodeOf(c.tables...))
	c.fresh, p.scope = []int{c.v.slot}, append(p.scope, c.v)
	if f := pick(p.World, t.properties...); c.typeName == t.name && f.t.kind != kVector && p.chance(12) {
		p.note("properties in a binding")
		x := p.property(p.read(c.v), f)
		if f.t.list() && p.language >= Basic {
			c.inline = []*expr{p.test("contains", x, p.like(x))}
		} else if f.t.single() {
			c.inline = []*expr{p.compare("=", x, p.likeExactly(x))}
		}
	}
	p.add(c)
}

// bindAgain tests the type of a variable that has several.
func (p *pattern) bindAgain() bool {
	several := p.variables(func(t typ) bool { return t.node() && len(t.tables) > 1 })
	if several == nil {
		return false
	}
	x := pick(p.World, several...)
	t := pick(p.World, x.t.tables...)
	scope := slices.Clone(p.scope)
	typeIn(scope, x).tables = []*table{t}
	c := &clause{form: "binding", v: x, typeName: t.name, tables: []*table{t}}
	if !p.accept(c, scope) {
		return false
	}
	p.note("type test")
	return true
}

// extras draws the clauses that hold expressions, and traversals from what they name.
func (p *pattern) extras() {
	if p.chance(20-6*p.depth) && !p.traverse(true) {
		p.traverse(true)
	}
	for p.chance(25 - 8*p.depth) {
		if p.name(); p.scope[len(p.scope)-1].t.node() {
			p.traverse(false)
		}
	}
	for optionals := 0; p.depth < 2 && optionals < 3 && p.chance(20+10*optionals); optionals++ {
		p.optional()
		if optionals > 0 {
			p.note("several optionals")
		}
		if p.chance(15) {
			p.name()
		}
	}
}

// name draws a let or a for.
func (p *pattern) name() {
	c := &clause{form: "let"}
	if p.chance(50) {
		c.e = p.anything()
		if c.e.ranking() { // whether its name is a ranking too is left open
			c.e = p.single()
		}
		c.v = p.variable(c.e.t)
		c.v.let = true
	} else {
		c.form, c.e = "for", p.list(func(typ) bool { return true })
		if lists := p.entityLists(); lists != nil && p.chance(70) {
			c.e = pick(p.World, lists...)
			p.note("for in " + c.e.op)
		} else if p.chance(25) {
			p.note("for in objects")
			c.e = p.objects()
		}
		c.v = p.variable(*c.e.t.item)
	}
	c.fresh, p.scope = []int{c.v.slot}, append(p.scope, c.v)
	p.add(c)
}

func (p *pattern) optional() {
	before, first := slices.Clone(p.scope), p.slots
	if p.depth++; p.inOptional {
		p.note("nested optional")
	}
	was := p.inOptional
	p.inOptional = true
	c := &clause{form: "optional", block: p.block()}
	p.inOptional = was
	p.depth--
	// The block narrows the types of outer variables only within itself.
	own := where(p.scope, func(x variable) bool { return x.slot >= first })
	c.fresh, p.scope = each(own, func(x variable) int { return x.slot }), append(before, own...)
	p.add(c)
}

// traverse draws a traversal or a path block, and reports whether its types fit.
func (p *pattern) traverse(asPath bool) bool {
	c := &clause{form: "traversal", traversal: &traversal{least: 1, most: 1}}
	scope := slices.Clone(p.scope)
	fresh := func(t typ, anonymous bool) variable {
		x := p.variable(t)
		if anonymous {
			x.name = "_"
		}
		scope, c.fresh = append(scope, x), append(c.fresh, x.slot)
		return x
	}
	var near variable
	nodes := p.variables(typ.node)
	anchored := nodes != nil && (!asPath || p.chance(85))
	if anchored {
		near = pick(p.World, nodes...)
	} else {
		near = fresh(nodeOf(p.nodes...), false)
	}
	leftwards := anchored && p.chance(35)
	if !p.steps(c.traversal, near.t, leftwards, asPath, anchored && p.declared(near)) {
		return false
	}
	plainEdge := len(c.steps) == 1 && len(c.steps[0].arms) == 1 && !c.steps[0].wildcard
	chains := !plainEdge || c.steps[0].arms[0].edge.from == c.steps[0].arms[0].edge.to
	named := len(c.steps) == 1 && (p.novel(20) || asPath && p.chance(70))
	if asPath {
		c.form, c.search = "path", pick(p.World, "shortest", "all_shortest", "cheapest", "cheapest", "paths")
		named = named || c.search == "cheapest"
	}
	reversed := slices.ContainsFunc(c.steps[0].arms, func(a arm) bool { return !a.forwards })
	if !reversed && (asPath && p.chance(95) || !asPath && !named && p.chance(30) && (chains || p.novel(20))) {
		// The node itself must be of a type that the edges could lead on from.
		zero := anchored && chains && len(c.along(leftwards).starts(near.t.widest)) == len(near.t.widest)
		p.bounds(c, zero, plainEdge)
	} else if c.search == "paths" {
		c.bounded = true
	}
	reached := c.along(leftwards).image(near.t.tables)
	others := where(nodes, func(x variable) bool { return len(common(x.t.tables, reached)) > 0 })
	var far variable
	if anchored && others != nil && p.chance(25) && (p.language >= Basic || !p.closed) {
		far, p.closed = pick(p.World, others...), true
	} else {
		far = fresh(typ{kind: kNode, tables: reached, widest: c.along(leftwards).image(near.t.widest)}, !asPath && anchored && p.mayHide() && p.chance(10))
	}
	if c.left, c.right = near, far; leftwards {
		c.left, c.right = far, near
	}
	edges := each(c.steps[0].arms, func(a arm) *table { return a.edge })
	if named {
		e := fresh(typ{kind: kEdge, tables: edges, widest: edges}, false)
		c.edge = &e
	}
	if !anchored {
		typeIn(scope, near).tables = c.along(false).starts(p.nodes)
		typeIn(scope, near).widest = typeIn(scope, near).tables
	}
	if !p.accept(c, scope) {
		return false
	}
	p.noteTraversal(c)
	if asPath {
		p.pathBlock(c)
	}
	return true
}

// declared reports whether the type of x is known before any traversal of the block is
// read. Only then is it beyond doubt that an edge at x must be read backwards.
func (p *pattern) declared(x variable) bool {
	return p.language == Basic || x.slot < p.outer || slices.ContainsFunc(p.b.clauses, func(c *clause) bool { return c.form == "binding" && c.v.slot == x.slot && len(c.fresh) > 0 })
}

// mayHide reports whether another $_ may be used. The manual does not say in which
// order two of them break ties, nor whether one of an earlier match does.
func (d *drawer) mayHide() bool {
	return d.inValue || !slices.ContainsFunc(d.scope, func(x variable) bool { return x.name == "_" })
}

func (p *pattern) bounds(c *clause, zero, plainEdge bool) {
	c.bounded = true
	if c.least = 1 + p.rng.IntN(3); !plainEdge && len(p.nodes) > 1 && p.chance(70) || c.search != "" && p.chance(80) || c.search == "cheapest" {
		c.least = 1
	}
	if c.most = c.least + p.rng.IntN(3); c.search != "paths" && p.rich(35) {
		c.most = unbounded
	}
	if zero && p.rich(30) {
		c.least = 0
	}
}

// steps draws the edges that lead away from a node of type near.
func (p *pattern) steps(t *traversal, near typ, leftwards, asPath, declared bool) bool {
	n := 1
	if !asPath && p.rich(12) {
		n = 2 + p.rng.IntN(2)
	}
	at := near.tables
	for range n {
		var s step
		var fitting []arm
		several := p.rich(25)
		for _, e := range p.edges {
			start, end := e.from, e.to
			if leftwards {
				start, end = end, start
			}
			switch either := slices.Contains(at, start) || slices.Contains(at, end); {
			case either && (e.from == e.to || several && n == 1) && p.novel(25):
				fitting = append(fitting, arm{e, true, true})
			case slices.Contains(at, start):
				fitting = append(fitting, arm{e, true, false})
			case either && n == 1 && declared && !slices.Contains(near.widest, start) && p.novel(60):
				fitting = append(fitting, arm{e, false, true})
			}
		}
		if fitting == nil {
			return false
		}
		p.rng.Shuffle(len(fitting), func(i, j int) { fitting[i], fitting[j] = fitting[j], fitting[i] })
		if s.arms = fitting[:1]; several {
			s.arms = fitting[:min(len(fitting), 2+p.rng.IntN(2))]
		}
		if a := s.arms[0]; len(s.arms) == 1 && a.both() && a.edge.from != a.edge.to || p.rich(12) {
			both := p.chance(50)
			s = step{wildcard: true, arms: each(p.edges, func(e *table) arm { return arm{e, true, both} })}
		}
		if t.steps = append(t.steps, s); leftwards {
			s = s.reverse()
		}
		at = s.image(at)
	}
	if leftwards {
		slices.Reverse(t.steps)
	}
	return len(at) > 0
}

func (p *pattern) noteTraversal(c *clause) {
	for form, has := range map[string]bool{
		"sequence":          len(c.steps) > 1,
		"repeated sequence": len(c.steps) > 1 && c.most > 1,
		"alternatives":      len(c.steps[0].arms) > 1 && !c.steps[0].wildcard,
		"(*)":               c.steps[0].print() == "(*)",
		"<*>":               c.steps[0].print() == "<*>",
		"backwards":         !c.steps[0].arms[0].forwards,
		"{0,n}":             c.least == 0,
		"{n,}":              c.most == unbounded,
		"edge variable":     c.edge != nil,
	} {
		if has {
			p.note(form)
		}
	}
}

// pathBlock completes a path whose traversal is in the block already.
func (p *pattern) pathBlock(c *clause) {
	isFresh := func(x variable) bool { return slices.Contains(c.fresh, x.slot) }
	p.note([]string{"path between known ends", "path from one end", "path with no known end"}[len(where([]variable{c.left, c.right}, isFresh))])
	left, right := *typeIn(p.scope, c.left), *typeIn(p.scope, c.right)
	edges := p.edgesOf(c, p.scope)
	var ends []*table
	for _, a := range c.steps[0].arms {
		ends = include(ends, a.edge.from, a.edge.to)
	}
	after := where(p.scope, func(x variable) bool { return c.edge == nil || x.slot != c.edge.slot })
	// The conditions may use what is known before the search.
	known := where(p.scope, func(x variable) bool { return !isFresh(x) })
	about := func(x variable) *expr {
		// An error here would depend on what the search meets, and so test nothing.
		defer func(risky bool) { p.risky = risky }(p.risky)
		p.risky = false
		for {
			if p.scope = []variable{x}; p.chance(30) {
				p.scope, c.correlated = append(slices.Clone(known), x), true
			}
			if e := p.condition(); e.op != "and" && slices.Contains(e.uses(), x.slot) {
				return e
			}
		}
	}
	cost := typ{kind: kI64}
	if c.edge != nil {
		c.edge.t = edges
		if p.chance(40) {
			p.note("condition on a path's edges")
			c.onEdge = append(c.onEdge, about(*c.edge))
		}
		if p.scope = []variable{*c.edge}; c.search == "cheapest" {
			c.e = p.cost(*c.edge)
			cost = unify(c.e.t, cost)
		}
	}
	if inner := c.along(false).starts(c.steps[0].image(left.tables)); c.most > 1 && len(c.along(true).starts(common(inner, right.tables))) > 0 && p.chance(40) {
		p.note("through")
		x := p.variable(typ{kind: kNode, tables: common(inner, right.tables), widest: ends})
		c.through, c.onInner = &x, []*expr{about(x)}
	}
	nodes := typ{kind: kNode, tables: include(left.tables, right.tables...), widest: include(ends, slices.Concat(left.widest, right.widest)...)}
	c.v = p.variable(typ{kind: kPath, fields: []field{{"cost", cost}, {"edges", listOf(edges)}, {"nodes", listOf(nodes)}}})
	c.fresh, p.scope = append(c.fresh, c.v.slot), append(after, c.v)
}

func (p *pattern) cost(e variable) *expr {
	tolls := where(p.stored(typ.number), func(x *expr) bool { return x.name == "toll" })
	switch {
	case tolls == nil:
		return p.arithmetic("%", p.apply("length", typ{kind: kI64}, p.property(p.read(e), field{"@id", typ{kind: kString}})), p.literal(int64(3)))
	case p.chance(8) || p.risky && p.chance(50):
		return pick(p.World, p.stored(typ.number)...)
	case p.chance(20):
		return p.arithmetic(pick(p.World, "+", "*", "/", "-"), tolls[0], p.literal(pick[int64](p.World, 1, 2)))
	}
	return tolls[0]
}
