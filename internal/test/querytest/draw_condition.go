package querytest

// drawLike returns a source of values of type t, which often gives one that the
// property x has.
func (d *drawer) drawLike(x *expr, t typ) func() any {
	return func() any {
		if x.op == "property" && x.args[0].t.entity() && x.t.kind == t.kind && d.chance(60) {
			if rows := pick(d.World, x.args[0].t.tables...).rows; len(rows) > 0 {
				if v := property(pick(d.World, rows...), x.name, x.t); v != nil && !failed(v) {
					return v
				}
			}
		}
		return d.value(t)
	}
}

// likeExactly draws a constant of the type of x, or of its items.
func (d *drawer) likeExactly(x *expr) *expr {
	t := x.t
	if t.list() {
		t = *t.item
	}
	return d.operand(t, d.drawLike(x, t))
}

// like draws a constant to compare with x or its items, at times a number of another type.
func (d *drawer) like(x *expr) *expr {
	if (x.t.number() || x.t.list() && x.t.item.number()) && d.novel(20) {
		t := typ{kind: pick(d.World, kI64, kU64, kF64)}
		return d.operand(t, func() any { return d.value(t) })
	}
	return d.likeExactly(x)
}

func (d *drawer) compare(op string, a, b *expr) *expr {
	// A decimal beside an F32 stands for the nearest F32.
	if a.t.kind == kF32 && b.op == "literal" && b.value == float64(float32(0.1)) {
		b.name = "0.1"
	}
	return d.test(op, a, b)
}

func (d *drawer) comparison() *expr {
	d.height++
	x := d.leaf(typ.single, kI32)
	if d.rich(50) && d.height < 3 {
		x = pick(d.World, d.integer, d.number, d.text, d.time)()
	} else if found := d.stored(typ.single); found != nil {
		x = pick(d.World, found...)
	}
	d.height--
	op := pick(d.World, "=", "=", "!=", "<", "<=", ">", ">=")
	if d.language == Everything {
		op = pick(d.World, op, op, "!=", ">=", "<=") // more rows pass, for the clauses and stages that follow
	}
	others := d.stored(func(t typ) bool { return t.like(x.t) && (t.kind == x.t.kind || d.language >= Basic) })
	switch {
	case others != nil && d.chance(30):
		return d.test(pick(d.World, op, op, "="), x, pick(d.World, others...))
	case d.novel(12):
		return d.test("and", d.compare(">=", x, d.like(x)), d.compare("<", x, d.like(x)))
	case d.novel(10):
		return d.test("or", d.compare("=", x, d.like(x)), d.compare("=", x, d.like(x)))
	case d.novel(10):
		return d.test(op, d.like(x), x)
	}
	return d.compare(op, x, d.like(x))
}

func (d *drawer) blockTest(op string, t typ) *expr {
	e := d.apply(op, t)
	e.block = d.nested(func() {})
	return e
}

func (d *drawer) condition() *expr {
	d.height++
	defer func() { d.height-- }()
	if d.height < 4 && d.rich(25) {
		if e := d.richCondition(); e != nil {
			return e
		}
	}
	nest, deeper := d.canNest() && d.height < 4, d.height < 3
	lists := d.stored(func(t typ) bool { return t.list() && t.item.single() })
	singles := d.stored(typ.single)
	if singles == nil {
		return d.comparison()
	}
	switch x := pick(d.World, singles...); {
	case nest && d.chance(12):
		return d.blockTest("block", typ{kind: kBool})
	case nest && d.novel(10):
		return d.blockTest("exists", typ{kind: kBool})
	case nest && d.novel(8):
		return d.test(pick(d.World, "=", "!=", "<", ">", ">="), d.blockTest("count", typ{kind: kI64}), d.literal(int64(d.rng.IntN(4))))
	case deeper && d.novel(18):
		return d.test(pick(d.World, "or", "or", "and"), d.condition(), d.condition())
	case deeper && d.novel(10):
		return d.test("not", d.condition())
	case d.novel(8):
		return d.test(pick(d.World, "is null", "is not null"), x)
	case d.novel(8):
		t := x.t
		t.enum = false
		item := d.drawLike(x, x.t)
		return d.test(pick(d.World, "in", "in", "not in"), x, d.operand(listOf(t), func() any { return []any{item(), item(), item()}[:d.rng.IntN(4)] }))
	case lists != nil && d.chance(12):
		list := pick(d.World, lists...)
		if x.t.like(*list.t.item) && d.novel(50) {
			return d.test("in", x, list)
		}
		return d.test("contains", list, d.like(list))
	case x.t.text() && d.novel(25):
		return d.test(pick(d.World, "contains", "starts_with"), x, d.needle())
	case d.searchable() != nil && d.novel(10):
		return d.search(pick(d.World, d.searchable()...))
	case d.novel(5):
		if entities := d.variables(typ.entity); entities != nil {
			id := func() *expr { return d.property(d.read(pick(d.World, entities...)), field{"@id", typ{kind: kString}}) }
			return d.test(pick(d.World, "=", "!="), id(), id())
		}
	}
	return d.comparison()
}

// richCondition draws a condition that only the whole language has, or nil.
func (d *drawer) richCondition() *expr {
	return pick(d.World, append(d.generic(d.condition, typ.boolean)[:2],
		func() *expr { return d.leaf(typ.boolean, kBool) },
		func() *expr { return d.cast(kBool, d.number) },
		func() *expr {
			e := d.test(pick(d.World, "contains", "starts_with", "ends_with", "ends_with"), d.text(), d.needle())
			e.name = pick(d.World, "", "function")
			return e
		},
		func() *expr {
			return d.test("matches", d.text(), d.oneOf("^a", "s$", "(?i)elm|fe.n", `\d+`, "^.$", ""))
		},
		func() *expr {
			x := d.anything()
			return d.test(pick(d.World, "is null", "is not null", "is not null"), x)
		},
		func() *expr {
			x := pick(d.World, d.integer, d.text)()
			return d.test(pick(d.World, "in", "not in"), x, d.list(x.t.like))
		},
		func() *expr {
			entities := d.variables(typ.entity)
			if entities == nil {
				return nil
			}
			a := pick(d.World, entities...)
			b := pick(d.World, d.variables(func(t typ) bool { return common(t.tables, a.t.tables) != nil })...)
			d.note("comparison of nodes or edges")
			return d.test(pick(d.World, "=", "!=", "!="), d.read(a), d.read(b))
		},
		func() *expr { // a division that a guard may keep from failing
			x := d.leaf(typ.integer, kI32)
			zero, quotient := d.literal(int64(0)), d.test(">", d.arithmetic("/", d.literal(int64(6)), x), d.literal(int64(1)))
			d.note("guarded division")
			return pick(d.World, d.test("and", quotient, d.test("!=", x, zero)), d.test("or", quotient, d.test("=", x, zero)))
		},
		func() *expr { // no score lies near these bounds
			e := d.blockAggregate(typ.number)
			if rough := d.variables(func(t typ) bool { return t.number() && t.slack > 0 }); rough != nil {
				e = d.read(pick(d.World, rough...))
			} else if d.searchable() != nil && d.chance(30) {
				e = d.score(false)
			}
			if e == nil || e.t.slack > 1e-6 {
				return nil
			}
			return d.test(pick(d.World, "<", ">"), e, d.literal(pick(d.World, 0.31831, 1.61803)))
		},
	)...)()
}
