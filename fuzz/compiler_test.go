package fuzz

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/compiler/lint"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/diag"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/migrate"
	"github.com/omnigraph-go/omnigraph/internal/lang/schemair"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

const workshopSchema = `interface Coded { code: String @key }
node Tool @description("a tool") implements Coded {
  name: String @index @analyzer("de")  grams: I32?  gain: F32?  sharp: Bool?  state: enum(idle, in-use)?
  tags: [String]?  made: Date?  seen: DateTime?  photo: Blob?  look: Vector(2)? @embed("name", model="m") @metric("l2")
  @range(grams, -1..9.5)  @check(name, "^\\w+$")  @unique(name, grams)
}
node Shelf { row: U32  slot: I64 @rename_from("place")  @key(row, slot) } // by the door
edge Fits: Tool -> Tool { slack: F64?  @unique(src, dst) }
edge LiesOn: Tool -> Shelf @card(0..1)`

func compileWorkshop(f *testing.F) *catalog.Catalog {
	cat, err := compiler.Schema("", workshopSchema)
	if err != nil {
		f.Fatal(err)
	}
	return cat
}

// requireLocated holds every refusal to be a diagnostic at a line of the text.
func requireLocated(t *testing.T, err error, text string) {
	var located *diag.Error
	if !errors.As(err, &located) || located.Line < 1 || located.Line > strings.Count(text, "\n")+1 || located.Column < 1 {
		t.Fatalf("not located: %v", err)
	}
}

func FuzzSchemaLanguage(f *testing.F) {
	workshop := compileWorkshop(f)
	f.Add(workshopSchema)
	f.Add("\ufeffnode Bin @rename_from(\"Shelf\") { row: U32 slot: I64 @key(slot, row) @range(row, ..9) }\r\n/* end */")
	f.Fuzz(func(t *testing.T, text string) {
		stored, storedErr := compiler.StoredSchema("", text)
		cat, err := compiler.Schema("", text)
		if err != nil {
			requireLocated(t, err, text)
			return
		}
		if storedErr != nil || schemair.Hash(stored) != schemair.Hash(cat) {
			t.Fatalf("an accepted schema does not read back as stored: %v", storedErr)
		}
		if !json.Valid(schemair.JSON(cat)) {
			t.Fatal("the IR is not JSON")
		}
		if plan := migrate.New(stored, cat, migrate.Options{}); len(plan.Steps) > 0 {
			t.Fatalf("a schema differs from itself: %v", plan.Steps)
		}
		for _, table := range migrate.New(workshop, cat, migrate.Options{}).Tables {
			for i, source := range table.Sources {
				next := table.New.Columns[i]
				if source == nil && !next.Type.Nullable || source != nil && column.Field("", source.Type).String() != column.Field("", next.Type).String() {
					t.Fatalf("a supported plan cannot fill %s.%s", table.New.Name, next.Name)
				}
			}
		}
	})
}

func FuzzQueryLanguage(f *testing.F) {
	cat := compileWorkshop(f)
	f.Add(`query a($n: String, $k: U32) @description("d") {
  match { $t: Tool { name: $n, tags: "x" }  $t $e:<fits> $u  $u fits{1,3} $_  not { $u liesOn $s  $s.row > 1 }  count { $t fits $_ } >= 2 }
  return { $t.state, count(distinct $u) as n, max($e.slack) } order { n desc } limit $k }`, `{"n": "awl", "k": "3"}`)
	f.Add(`query b($v: Vector(2), $l: [I64]?) {
  match { $t: Tool  (fuzzy($t.name, "a", 1) or $t.grams not in $l) and not $t.made is null  $t.gain in [-1, 2.5e3]  $t.@id starts_with "a" }
  return distinct { $t, [date("2030-01-01")] as d, rrf(nearest($t.look, $v), bm25($t.name, "a"), 9) as r } order { r } limit 5 }`, `{"v": [1, 0.5]}`)
	f.Add(`query c($p: Blob?, $g: F64?) { insert Tool { code: "a", name: "b", photo: $p, look: [1, 2], seen: now(), grams: $g, tags: [] }
  insert Fits { from: "a" to: "a" } update Fits set { slack: null } where from = "a" or slack < $g }
query d() { delete Tool where sharp and seen < datetime("2030-01-01T00:00:00Z") }`, `{"p": "base64:AQI=", "g": 2.0}`)
	f.Add(`query e($rows: [{ code: String, n: I32? }]) {
  match { for $r in $rows  $t: Coded { code: $r.code }  optional { $t $e:(fits | liesOn) $x }  let $w = coalesce($t.grams, 0) * -2 % 7
    $p = cheapest($f.slack) { $t $f:<fits>{0,4} $u  through $n  $n.sharp } }
  with { $t, collect(distinct nodes($p)[1].name order { $w desc }) as $names, exact_sum($w) as $sum } order { $sum } offset 1 limit 2 + 1
  return { size($names), if($sum > 1, cast($sum, String), json("[1]", "$[0]")) as s, pagerank($t, fits) }
  union all match { $s: Shelf } return { $s.row, concat(date_add(now(), 1, "day"), "") as s, avg($o.grams) { $s <*> $o } as a } }
query f() { match { $t: Tool  $t (fits liesOn) $s } upsert Tool { code: lower($t.name), name: "n" } as $n
  update $t set { grams: $t.grams + 1 } rekey $n { code: "z" } require $t.grams < 9 "heavy" delete $s return { count(*) } }`, `{"rows": [{"code": "a"}]}`)
	f.Fuzz(func(t *testing.T, text, params string) {
		all, err := compiler.Queries(cat, "", text)
		if err != nil {
			requireLocated(t, err, text)
		}
		for _, c := range all {
			if c.Err != nil {
				requireLocated(t, c.Err, text)
				continue
			}
			lint.Describe(cat, c.Query)
			values, err := ir.DecodeParams([]byte(params))
			if err != nil {
				continue
			}
			if args, err := c.Query.Bind(values); err == nil {
				requireWellTyped(t, c.Query, args)
			}
		}
	})
}

// requireWellTyped holds a query to what package ir promises its executors.
func requireWellTyped(t *testing.T, q *ir.Query, args ir.Args) {
	storable := func(v any, typ catalog.Type) {
		if back := column.Value(column.Array(typ, v), 0); value.Compare(back, v) != 0 || v == nil && !typ.Nullable {
			t.Fatalf("%v is no %s", v, typ)
		}
	}
	for _, s := range q.Mutation {
		for _, set := range s.Set {
			if p := s.Types[0].Column(set.Name); set.Column < 0 {
				v, err := value.Coerce(args.Value(set.Value), p.Type)
				if err != nil {
					t.Fatalf("a constant does not fit %s: %v", p.Name, err)
				}
				storable(v, p.Type)
			}
		}
	}
	if q.Read == nil {
		return
	}
	for _, c := range q.Read.Columns {
		if c.Expr.Type().HoldsRefs() {
			t.Fatalf("the column %s holds references", c.Name)
		}
		if args.Known(c.Expr) {
			storable(args.Value(c.Expr), c.Expr.Type())
		}
	}
	var ofGroups func(e ir.Expr) bool
	ofGroups = func(e ir.Expr) bool {
		switch e.(type) {
		case *ir.Aggregate, *ir.RRF:
			return true
		}
		return slices.ContainsFunc(ir.Operands(e), ofGroups) || ir.Nested(e) != nil && slices.ContainsFunc(ir.Nested(e).Exprs(), ofGroups)
	}
	for _, e := range q.Read.Match.Exprs() {
		if ofGroups(e) {
			t.Fatalf("%s is in a match", ir.Format(e))
		}
	}
}
