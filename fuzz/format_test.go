package fuzz

import (
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/internal/lang/diag"
	"github.com/omnigraph-go/omnigraph/internal/lang/syntax"
)

// FuzzFormat holds that whatever parses can be formatted, that only its white
// space changes, and that a second formatting changes nothing. Format itself
// refuses a result whose syntax tree differs.
func FuzzFormat(f *testing.F) {
	f.Add(workshopSchema)
	f.Add("\ufeffnodeA{a:I32b:enum(x-1,y)/* c */@range(a,..9)}\r\n\r\n// d\r\nedgeE:A->A@card(0..)")
	f.Add(`query a($n: String) @description("d") { // e
  match { $t: Tool { name: $n }  $t $e:<fits> $u  $u fits{1,3} $_
    not { $u liesOn $s } /* f */ $t.a in [1,
    -2] }
  return { $t.a -5, $t.b [1] count(distinct $u) as n } order { n desc } limit 3 }
query b() { insert Fits { from: "a" to: "a" } update Fits set { slack: null } where a < b or c > 1 }`)
	f.Add(`query c($l: [{ a: I32 }]) { match { for $r in $l  let $x = -$r.a-5 * (2 - $l[1].a)  optional { $a (<f> | g){0,} $b }
  $p = cheapest($e.km) { $a $e:<*>{1,} $b  through $n } } with { $a, collect($x order { $x desc }) as $c }
  return { $a.* pagerank($a, <f> | g, weight: w) } union all match { $a: T } return { $a } offset 1 + 1 limit 2 }`)
	f.Fuzz(func(t *testing.T, text string) {
		src := diag.NewSource("", text)
		once, err := compiler.Format("", text)
		_, schemaErr := syntax.ParseSchema(src)
		if _, queryErr := syntax.ParseQueries(src); schemaErr != nil && queryErr != nil {
			requireLocated(t, err, text)
			return
		}
		if err != nil {
			t.Fatal(err)
		}
		blank := strings.NewReplacer(" ", "", "\t", "", "\r", "", "\n", "")
		if blank.Replace(once) != blank.Replace(src.Text) {
			t.Fatalf("more than white space changed:\n%s", once)
		}
		if twice, err := compiler.Format("", once); twice != once {
			t.Fatalf("the first formatting gives\n%s\nand the second\n%s\n%v", once, twice, err)
		}
	})
}
