package omnigraph_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph"
)

// functionCases has an expression and its value on each line, as the manual defines them.
// A value that starts with ! is a part of an error's message.
const functionCases = `
7 / 2 => 3.5
div(-7, 2) => -3
-7 % 3 => -1
2 + 3 * -4 => -10
9007199254740993 + 0 => 9007199254740993
9223372036854775807 + 1 => !overflow
-9223372036854775807 - 2 => !overflow
4294967296 * 4294967296 => !overflow
abs(-9223372036854775807 - 1) => !overflow
div(-9223372036854775807 - 1, -1) => !overflow
1 / 0 => !zero
1 % 0 => !zero
div(1, 0) => !zero
sqrt(-1) => !sqrt
ln(0) => !ln
exp(1000) => !exp
power(2, 10) => 1024
[floor(-1.5), ceil(-1.5), round(2.5), round(-2.5), round(1.255, 1)] => [-2 -1 3 -3 1.3]
round(1250, -2) => 1300
if(1 > 2, 1 / 0, 5) => 5
coalesce([1][2], [1][3], 9) => 9
[1][2] + 1 => <nil>
[cast(2.5, I64), cast(3.5, I64), cast("-12", I64), cast(true, I64)] => [2 4 -12 1]
cast(3000000000, I32) => !I32
cast(-1, U64) => !U64
cast("12x", I64) => !12x
cast(datetime("2031-03-04T23:59:59Z"), String) => 2031-03-04T23:59:59.000Z
cast(cast(datetime("1969-12-31T23:00:00Z"), Date), String) => 1969-12-31
concat("é", 1, true, 0.5) => é1true0.5
[upper("Straße é"), lower("ÀB")] => [STRAßE É àb]
[trim("  a b "), trim("xyaxy", "yx")] => [a b a]
length("né😀") => 3
[substring("né😀abc", 2, 2), substring("abcde", -2), substring("abcde", 3, -2), substring("abc", 9)] => [é😀 de ab ]
[replace("aaa", "aa", "b"), replace("ab", "", "x")] => [ba ab]
split("a,,b", ",") => [a  b]
split("né", "") => [n é]
[matches("abc", "^a.c$"), matches("abc", "d"), ends_with("abc", "bc")] => [true false true]
matches("a", concat("(", "a")) => !missing closing
matches("a", replace("xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx", "x", "a{1000}")) => !once its repetitions are written out
json("{\"a\": {\"b c\": [1, \"x\\n\", {\"k\": 1.50}]}}", "$.a.\"b c\"[2]") => {"k": 1.50}
json("{\"a\": [\"x\", null]}", "$.a[0]") => x
json("{\"a\": [\"x\", null]}", "$.a[1]") => <nil>
json("{\"a\": 1", "$.a") => !JSON
[year(date("2032-02-29")), month(date("2032-02-29")), day(date("2032-02-29")), hour(datetime("1969-12-31T23:10:05Z"))] => [2032 2 29 23]
cast(date_trunc(date("2031-03-09"), "week"), String) => 2031-03-03
cast(date_trunc(datetime("1969-11-15T10:00:00Z"), "quarter"), String) => 1969-10-01T00:00:00.000Z
cast(date_add(date("2032-01-31"), 1, "month"), String) => 2032-02-29
cast(date_add(date("2032-02-29"), -1, "years"), String) => 2031-02-28
cast(date_add(date("2032-02-29"), 90, "minutes"), String) => 2032-02-29T01:30:00.000Z
date_add(date("2032-02-29"), 9223372036854775807, "days") => !date_add
[date_diff(date("2031-01-31"), date("2031-03-30"), "months"), date_diff(date("2031-03-30"), date("2031-01-31"), "weeks")] => [1 -8]
[[4, 5, 6][1], [4, 5, 6][-1], [4, 5, 6][0], [4, 5, 6][4], size(range(2, 2))] => [4 6 <nil> <nil> 0]
range(-1, 3) => [-1 0 1 2]
size(range(0, 4000000000)) => !memory budget
`

func TestFunctions(t *testing.T) {
	g := inMemory(t, ledger)
	for line := range strings.Lines(strings.TrimSpace(functionCases)) {
		expression, want, _ := strings.Cut(strings.TrimSuffix(line, "\n"), " => ")
		var got string
		rows, err := g.Query(t.Context(), omnigraph.At{}, statements("match { for $i in [1] } return { %s as x }", expression), nil)
		if err == nil {
			for row, failure := range rows.Values() {
				if err = failure; err == nil {
					got += fmt.Sprint(row[0])
				}
			}
		}
		if words, fails := strings.CutPrefix(want, "!"); fails != (err != nil) || fails && !strings.Contains(err.Error(), words) || !fails && got != want {
			t.Errorf("%s: got %q, %v, want %s", expression, got, err, want)
		}
	}
}
