package querytest

import (
	"fmt"
	"slices"
)

func (d *drawer) apply(op string, t typ, args ...*expr) *expr {
	return &expr{op: op, t: t, args: args, style: d.style()}
}

// style is 0, the plainest spelling, for the reference.
func (d *drawer) style() int {
	if d.language == Reference {
		return 0
	}
	return d.rng.IntN(48)
}

func (d *drawer) test(op string, args ...*expr) *expr { return d.apply(op, typ{kind: kBool}, args...) }

func (d *drawer) read(x variable) *expr {
	e := d.apply("variable", x.t)
	e.name, e.slot = x.name, x.slot
	return e
}

func (d *drawer) property(of *expr, f field) *expr {
	e := d.apply("property", f.t, of)
	e.name, e.t.nullable = f.name, false
	return e
}

func (d *drawer) variables(suits func(typ) bool) []variable {
	return where(d.scope, func(x variable) bool { return x.name != "_" && suits(x.t) })
}

func typeOfLiteral(x any) typ {
	switch x := x.(type) {
	case bool:
		return typ{kind: kBool}
	case int64:
		return typ{kind: kI64}
	case uint64:
		return typ{kind: kU64}
	case float64:
		return typ{kind: kF64}
	case day:
		return typ{kind: kDate}
	case instant:
		return typ{kind: kDateTime}
	case []any:
		return listOf(typeOfLiteral(x[0]))
	}
	return typ{kind: kString}
}

func (d *drawer) literal(x any) *expr {
	e := d.apply("literal", typeOfLiteral(x))
	e.name, e.value = literal(x), x
	return e
}

func (d *drawer) parameter(t typ, draw func() any) *expr {
	t.enum = false
	p := &param{fmt.Sprint("v", len(d.params)), t, draw}
	d.params = append(d.params, p)
	e := d.apply("parameter", t)
	e.name, e.t.nullable = p.name, false
	return e
}

// constant is a literal that draw gives now, or a parameter that it gives for each run.
func (d *drawer) constant(t typ, draw func() any) *expr {
	if x := draw(); literal(x) != "" && d.chance(70) {
		return d.literal(x)
	}
	return d.parameter(t, draw)
}

// operand is a constant that may be a null parameter.
func (d *drawer) operand(t typ, draw func() any) *expr {
	if t.nullable = d.novel(4); !t.nullable {
		return d.constant(t, draw)
	}
	return d.parameter(t, func() any {
		if d.chance(50) {
			return nil
		}
		return draw()
	})
}

func (d *drawer) small(least, most int) *expr {
	return d.constant(typ{kind: kI32}, func() any { return int64(least + d.rng.IntN(most-least+1)) })
}

func (d *drawer) oneOf(texts ...any) *expr {
	return d.operand(typ{kind: kString}, func() any { return pick(d.World, texts...) })
}

// fieldsOf returns what may follow a dot after a value of type t.
func (d *drawer) fieldsOf(t typ) []field {
	fields, text := propertiesOf(t), typ{kind: kString}
	if t.entity() && d.language >= Basic {
		fields = append(fields, field{"@id", text})
	}
	if t.kind == kEdge {
		fields = append(fields, field{"@src", text}, field{"@dst", text})
	}
	if t.entity() && d.language == Everything {
		fields = append(fields, field{"@type", text})
	}
	return fields
}

// stored returns the exactly known variables and properties in scope whose types suit.
func (d *drawer) stored(suits func(typ) bool) (found []*expr) {
	for _, x := range d.variables(func(t typ) bool { return t.slack == 0 }) {
		if suits(x.t) {
			// Variables are few beside properties, so they are given more weight.
			found = append(found, d.read(x), d.read(x), d.read(x))
		}
		for _, f := range d.fieldsOf(x.t) {
			if suits(f.t) {
				found = append(found, d.property(d.read(x), f))
			}
		}
	}
	return found
}

// leaf is a stored value, or else a constant of one of the kinds.
func (d *drawer) leaf(suits func(typ) bool, kinds ...kind) *expr {
	if found := d.stored(suits); found != nil && (d.height == 0 || d.chance(80)) {
		return pick(d.World, found...)
	}
	t := typ{kind: pick(d.World, kinds...)}
	return d.operand(t, func() any { return d.value(t) })
}

// compute draws one of the forms, some of which may give nil, or else a leaf.
func (d *drawer) compute(leaf func() *expr, forms ...func() *expr) *expr {
	if d.height < 3 && d.rich(60-15*d.height-10*d.depth) {
		d.height++
		e := pick(d.World, forms...)()
		if d.height--; e != nil {
			return e
		}
	}
	return leaf()
}

// single draws an exactly known value that is no list, object, node or edge.
func (d *drawer) single() *expr {
	if d.rich(50) {
		return pick(d.World, d.integer, d.integer, d.number, d.text, d.text, d.time, d.condition)()
	}
	return d.leaf(typ.single, kString, kI32)
}

// anything draws a value of any type.
func (d *drawer) anything() *expr {
	var e *expr
	values := d.variables(func(t typ) bool { return !t.entity() })
	entities := d.variables(func(t typ) bool { return t.node() || t.entity() && d.language == Everything })
	switch exact := d.variables(settled); {
	case values != nil && d.chance(35):
		x := pick(d.World, values...)
		if e = d.read(x); x.t.kind == kPath && d.chance(50) {
			e = d.listOfEach(func(typ) bool { return true })
		}
	case entities != nil && d.chance(20):
		e = d.read(pick(d.World, entities...))
	case exact != nil && d.rich(5):
		x := pick(d.World, exact...)
		e = d.apply("properties", typ{kind: kObject, fields: where(propertiesOf(x.t), func(f field) bool { return f.t.kind != kVector })}, d.read(x))
	case d.rich(12):
		e = d.list(func(typ) bool { return true })
	case d.rich(6):
		e = d.algorithm("pagerank")
	case d.rich(10):
		e = d.blockAggregate(func(typ) bool { return true })
	case d.novel(4):
		e = d.oneOf("fixed")
	case d.novel(30):
		e = d.leaf(func(t typ) bool { return t.single() || t.list() || t.kind == kVector }, kString)
	}
	if e == nil {
		return d.single()
	}
	return e
}

func (d *drawer) arithmetic(op string, a, b *expr) *expr {
	if op != "/" && a.t.integer() && b.t.integer() {
		return d.apply(op, typ{kind: kI64}, a, b)
	}
	return d.apply(op, typ{kind: kF64}, a, b)
}

// choice is an if or a coalesce. A branch may become the literal null.
func (d *drawer) choice(op string, branches ...*expr) *expr {
	t := branches[0].t
	for _, b := range branches {
		t = unify(t, b.t)
	}
	if i := d.rng.IntN(2); len(branches) == 2 && !branches[i].grouping() && d.chance(15) {
		d.note("null")
		t, branches[i] = branches[1-i].t, d.literal(nil)
	}
	if t.enum = false; op == "if" {
		branches = slices.Insert(branches, 0, d.condition())
	}
	return d.apply(op, t, branches...)
}

// generic returns the forms that give a value of any family.
func (d *drawer) generic(family func() *expr, suits func(typ) bool) []func() *expr {
	return []func() *expr{
		func() *expr { return d.choice("if", family(), family()) },
		func() *expr { return d.choice("coalesce", []*expr{family(), family(), family()}[d.rng.IntN(2):]...) },
		func() *expr { return d.blockAggregate(func(t typ) bool { return suits(t) && t.slack == 0 }) },
		func() *expr {
			if l := d.list(suits); l != nil {
				return d.apply("item", *l.t.item, l, d.small(-3, 3))
			}
			return nil
		},
	}
}

func (d *drawer) canNest() bool { return d.depth < 2 && d.variables(typ.node) != nil }

// blockAggregate draws an aggregate over a block, or nil if its type does not suit.
func (d *drawer) blockAggregate(suits func(typ) bool) *expr {
	if !d.canNest() {
		return nil
	}
	var e *expr
	b := d.nested(func() {
		e = d.aggregate()
		for tries := 0; !suits(e.t) && tries < 10; tries++ {
			e = d.aggregate()
		}
	})
	if e.block = b; !suits(e.t) {
		return nil
	}
	return e
}

// divisor is seldom zero.
func (d *drawer) divisor(family func() *expr) *expr {
	if d.chance(25) {
		return family()
	}
	return d.constant(typ{kind: kI32}, func() any { return pick[int64](d.World, 2, 3, -2, 4) })
}

// hazard draws an integer that fails for some values of a stored one.
func (d *drawer) hazard() *expr {
	found := d.stored(typ.integer)
	if found == nil {
		found = append(found, d.small(0, 4))
	}
	x := pick(d.World, found...)
	shifted := d.arithmetic("-", x, d.small(0, 3))
	return pick(d.World,
		d.arithmetic("div", d.literal(int64(6)), shifted),
		d.arithmetic("%", d.literal(int64(7)), shifted),
		d.arithmetic("%", d.arithmetic("*", x, d.literal(int64(1<<61))), d.literal(int64(5))),
		d.apply("cast", typ{kind: kU32}, d.arithmetic("-", x, d.literal(int64(1)))),
		d.apply("cast", typ{kind: kI32}, d.apply("ln", typ{kind: kF64}, x)),
	)
}

func (d *drawer) integer() *expr {
	if d.risky && d.chance(30) {
		return d.hazard()
	}
	i64 := typ{kind: kI64}
	additive := func() *expr { return d.arithmetic(pick(d.World, "+", "-", "-", "*"), d.integer(), d.integer()) }
	return d.compute(func() *expr { return d.leaf(typ.integer, kI32, kI64, kU32, kU64) }, append(d.generic(d.integer, typ.integer),
		additive, additive, additive, additive,
		func() *expr { return d.arithmetic(pick(d.World, "%", "div"), d.integer(), d.divisor(d.integer)) },
		func() *expr { return d.arithmetic("%", additive(), d.divisor(d.integer)) },
		func() *expr {
			return d.apply(pick(d.World, "negate", "negate", "abs", "floor", "ceil", "round"), i64, d.integer())
		},
		func() *expr { return d.apply("round", i64, d.integer(), d.small(-1, 1)) },
		func() *expr { return d.apply("length", i64, d.text()) },
		func() *expr {
			return d.apply(pick(d.World, "size", "length"), i64, d.list(func(typ) bool { return true }))
		},
		func() *expr {
			return d.apply(pick(d.World, "year", "month", "day", "hour", "minute", "second"), i64, d.time())
		},
		func() *expr { t := d.time(); return d.inUnits(d.apply("date_diff", i64, t, d.timeOf(t.t.kind))) },
		func() *expr {
			return d.cast(pick(d.World, kI32, kI64, kI64, kU32, kU64), d.number, d.number, d.condition)
		},
		func() *expr { return d.ofPath("length", func(typ) typ { return i64 }) },
	)...)
}

func (d *drawer) number() *expr {
	if d.rich(25) {
		return d.integer()
	}
	f64 := typ{kind: kF64}
	arithmetic := func() *expr { return d.arithmetic(pick(d.World, "+", "-", "*"), d.number(), d.number()) }
	// positive is mostly so.
	positive := func() *expr {
		x := d.number()
		if d.chance(20) {
			return x
		}
		return d.arithmetic("+", d.apply("abs", unify(x.t, typ{kind: kI64}), x), d.literal(0.5))
	}
	return d.compute(func() *expr { return d.leaf(typ.number, kI32, kF32, kF64, kF64) }, append(d.generic(d.number, typ.number),
		arithmetic, arithmetic, arithmetic,
		func() *expr { return d.arithmetic(pick(d.World, "/", "/", "%"), d.number(), d.divisor(d.number)) },
		func() *expr { return d.arithmetic("/", arithmetic(), d.divisor(d.number)) },
		func() *expr {
			x := d.number()
			return d.apply(pick(d.World, "negate", "abs", "floor", "ceil", "round"), unify(x.t, typ{kind: kI64}), x)
		},
		func() *expr {
			x := d.leaf(typ.number, kF64) // digits that floats hold only roughly round either way
			return d.apply("round", unify(x.t, typ{kind: kI64}), x, d.small(-1, 2))
		},
		func() *expr { return d.apply(pick(d.World, "sqrt", "ln", "exp"), f64, positive()) },
		func() *expr { return d.apply("power", f64, positive(), d.small(-1, 3)) },
		func() *expr { return d.cast(pick(d.World, kF32, kF64), d.number, d.number, d.condition) },
		func() *expr { return d.ofPath("cost", func(t typ) typ { return t.fields[0].t }) },
	)...)
}

// cast converts a value of one of the families, at times by way of text.
func (d *drawer) cast(to kind, families ...func() *expr) *expr {
	x := pick(d.World, families...)()
	if to == kString {
		return d.apply("cast", typ{kind: to}, x)
	}
	e := d.apply("cast", typ{kind: to}, x)
	if d.chance(25) {
		d.note("cast from text")
		return d.apply("cast", e.t, d.apply("cast", typ{kind: kString}, e))
	}
	return e
}

func (d *drawer) ofPath(op string, typeOf func(path typ) typ) *expr {
	paths := d.variables(func(t typ) bool { return t.kind == kPath })
	if paths == nil {
		return nil
	}
	x := pick(d.World, paths...)
	return d.apply(op, typeOf(x.t), d.read(x))
}

func (d *drawer) needle() *expr {
	if d.rich(20) {
		return d.text()
	}
	return d.oneOf("", "a", "ash", "r1", "fe", "a long way", " ", "s", "é")
}

func (d *drawer) text() *expr {
	text := typ{kind: kString}
	return d.compute(func() *expr { return d.leaf(typ.text, kString) }, append(d.generic(d.text, typ.text),
		func() *expr {
			return d.apply("concat", text, []*expr{d.single(), d.text(), d.single()}[d.rng.IntN(2):]...)
		},
		func() *expr { return d.apply(pick(d.World, "lower", "upper", "trim"), text, d.text()) },
		func() *expr { return d.apply("trim", text, d.text(), d.needle()) },
		func() *expr {
			return d.apply("substring", text, []*expr{d.text(), d.small(-4, 5), d.small(-2, 4)}[:2+d.rng.IntN(2)]...)
		},
		func() *expr { return d.apply("replace", text, d.text(), d.needle(), d.needle()) },
		func() *expr { return d.cast(kString, d.single) },
		func() *expr { return d.algorithm(pick(d.World, "component", "strong_component")) },
		func() *expr {
			const document = `{"a": {"b": [1.50, "x\ny", null, {"c": true}]}, "a b": "é"}`
			texts := d.oneOf(document, document, document, `[1, [2]]`, `"a"`)
			if d.chance(30) {
				texts = d.apply("concat", text, d.literal(`{"a": `), d.single(), d.literal("}"))
			}
			return d.apply("json", text, texts, d.oneOf("$", "$.a", "$.a.b", "$.a.b[0]", "$.a.b[1]", "$.a.b[2]", "$.a.b[3].c", `$."a b"`, "$[1][0]"))
		},
	)...)
}

func (d *drawer) inUnits(e *expr) *expr {
	e.name = pick(d.World, "year", "quarter", "month", "month", "week", "day", "hour", "minute", "second", "millisecond")
	return e
}

func (d *drawer) date() *expr { return d.timeOf(kDate) }

func (d *drawer) time() *expr { return d.timeOf(pick(d.World, kDate, kDateTime)) }

func (d *drawer) timeOf(k kind) *expr {
	t, suits := typ{kind: k}, func(t typ) bool { return t.kind == k }
	same := func() *expr { return d.timeOf(k) }
	add := func() *expr {
		e := d.inUnits(d.apply("date_add", t, d.time(), d.small(-13, 13)))
		if short := millisIn[e.name]%86_400_000 != 0; (short || e.args[0].t.kind == kDateTime) != (k == kDateTime) {
			return nil
		}
		return e
	}
	return d.compute(func() *expr { return d.leaf(suits, k) }, append(d.generic(same, suits), add, add, add,
		func() *expr { return d.inUnits(d.apply("date_trunc", t, same())) },
		func() *expr { return d.cast(k, d.time) },
	)...)
}

// list draws a list whose items suit, or nil. It gives one if any item suits.
func (d *drawer) list(suits func(item typ) bool) *expr {
	if e := d.listOfEach(suits); e != nil && d.chance(60) {
		return e
	}
	if found := d.stored(func(t typ) bool { return t.list() && suits(*t.item) }); found != nil && d.chance(50) {
		return pick(d.World, found...)
	}
	d.height++
	defer func() { d.height-- }()
	forms := []func() *expr{
		func() *expr { return d.apply("range", listOf(typ{kind: kI64}), d.small(-1, 2), d.small(1, 4)) },
		func() *expr {
			return d.apply("split", listOf(typ{kind: kString}), d.text(), d.oneOf(" ", ",", "s", ""))
		},
		func() *expr {
			t := listOf(typ{kind: pick(d.World, kI32, kString, kDate, kF64)})
			return d.parameter(t, func() any { return d.value(t) })
		},
		func() *expr {
			family := pick(d.World, d.integer, d.number, d.text, d.date)
			items := d.choice("coalesce", family(), family())
			return d.apply("list", listOf(items.t), items.args...)
		},
	}
	for _, i := range d.rng.Perm(len(forms)) {
		if e := forms[i](); suits(*e.t.item) {
			return e
		}
	}
	return nil
}

// entityLists returns the lists of nodes and of edges in scope.
func (d *drawer) entityLists() (lists []*expr) {
	for _, x := range d.variables(func(t typ) bool { return t.kind == kPath }) {
		lists = append(lists, d.apply("edges", x.t.fields[1].t, d.read(x)), d.apply("nodes", x.t.fields[2].t, d.read(x)))
	}
	return append(lists, each(d.variables(func(t typ) bool { return t.list() && t.item.entity() }), d.read)...)
}

// listOfEach draws a property of each item of a list, or nil.
func (d *drawer) listOfEach(suits func(item typ) bool) *expr {
	lists := d.entityLists()
	if d.chance(5) {
		lists = append(lists, d.objects())
	}
	if len(lists) == 0 {
		return nil
	}
	l := pick(d.World, lists...)
	fields := where(d.fieldsOf(*l.t.item), func(f field) bool { return f.t.single() && suits(f.t) })
	if fields == nil || l.t.item.entity() && suits(*l.t.item) && d.chance(30) {
		if !suits(*l.t.item) {
			return nil
		}
		return l
	}
	d.note("property of each")
	f := pick(d.World, fields...)
	f.t.nullable = false
	return d.property(l, field{f.name, listOf(f.t)})
}

func (d *drawer) objects() *expr {
	t := listOf(typ{kind: kObject, fields: []field{{"code", typ{kind: kString}}, {"n", typ{kind: kI32, nullable: true}}}})
	return d.parameter(t, func() any { return d.value(t) })
}
