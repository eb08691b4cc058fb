package filter

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/index/scalar"
	"github.com/omnigraph-go/omnigraph/internal/test/arrowgen"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
)

// compat/filters_test.go compares random filters with pylance. These tests have what it lacks or refuses.

var east, west = time.FixedZone("", 2*3600), time.FixedZone("", -5*3600)

func sample(t *testing.T) arrow.RecordBatch {
	p := arrow.PrimitiveTypes
	fields := []arrow.Field{
		{Name: "n", Type: p.Int64}, {Name: "u", Type: p.Uint64}, {Name: "f", Type: p.Float32},
		{Name: "s", Type: arrow.BinaryTypes.String}, {Name: "Mixed", Type: arrow.FixedWidthTypes.Boolean},
		{Name: "price", Type: &arrow.Decimal128Type{Precision: 9, Scale: 2}},
		{Name: "at", Type: &arrow.TimestampType{Unit: arrow.Millisecond, TimeZone: "+02:00"}},
		{Name: "date", Type: arrow.FixedWidthTypes.Date32}, {Name: "tags", Type: arrow.ListOf(p.Int8)},
	}
	for i := range fields {
		fields[i].Nullable = true
	}
	batch, _, err := array.RecordFromJSON(memory.DefaultAllocator, arrow.NewSchema(fields, nil), strings.NewReader(`[
		{"n": 0, "u": 0, "f": 0.1, "s": "a", "Mixed": true, "price": "1.10", "at": "2020-01-01T00:00:00Z", "date": "1969-12-31", "tags": []},
		{"n": 2, "u": "18446744073709551615", "f": "NaN", "s": "it's", "Mixed": false, "price": "-2.00", "at": "2019-12-31T22:00:00Z", "date": "2020-01-01"},
		{},
		{"n": -7, "u": 5, "f": -0.0, "s": "", "Mixed": true, "price": "0.00", "at": "2020-01-01T00:00:00.001Z", "tags": [1]}
	]`))
	storetest.Must(t, err)
	return batch
}

func arraysFor(fields []Field, batch arrow.RecordBatch) (arrays []arrow.Array) {
	for _, f := range fields {
		arrays = append(arrays, batch.Column(batch.Schema().FieldIndices(f.Path[0])[0]))
	}
	return arrays
}

func passing(batch arrow.RecordBatch, sql string, args ...any) ([]int, error) {
	f, err := Compile(Text{sql, args}, batch.Schema().Fields())
	if err != nil {
		return nil, err
	}
	mask := scalar.FullMask(int(batch.NumRows()))
	err = f.Keep(arraysFor(f.Fields, batch), mask)
	return slices.Collect(mask.All()), err
}

func TestAnswers(t *testing.T) {
	batch := sample(t)
	for _, c := range []struct {
		sql  string
		args []any
		want string
	}{
		{"n = ? OR s = ?", []any{2, "a"}, "[0 1]"},
		{"n > $1 AND u > $1 OR s = $2", []any{new(int8(1)), nil}, "[1]"},
		{"n IN (?, 0)", []any{[]int{2, 9}}, "[0 1]"},
		{"n IN (?)", []any{[]int{}}, "[]"},
		{"n NOT IN (?)", []any{[]int{}}, "[0 1 2 3]"},
		{"s = ?", []any{"a' OR 'a' = 'a"}, "[]"},
		{"f = ?", []any{0.1}, "[0]"},
		{"f * 10 = 1 AND f * 10.0 > 1 AND f * 2 <> 0.2 AND f = 1 / 10", nil, "[0]"},
		{"f * ? = 1 AND f IN (?)", []any{10, []float64{0.1}}, "[0]"},
		{"f = CAST(0.1 AS double) OR coalesce(f, 0) = 0.1", nil, "[]"},
		{"coalesce(f, 7) * 10 IN (1, 70)", nil, "[0 2]"},
		{"f + 16777216 = n + 16777217", nil, "[0]"},
		{"date = ?", []any{time.Date(2020, 1, 1, 0, 0, 0, 0, east)}, "[1]"},
		{"date IN (?)", []any{[]time.Time{time.Date(1969, 12, 31, 0, 0, 0, 0, west)}}, "[0]"},
		{"date BETWEEN $1 AND $1 AND at = $1 AND CAST(at AS timestamp) = $1", []any{time.Date(2020, 1, 1, 0, 0, 0, 0, east)}, "[1]"},
		{"date < $1 AND date = CAST($1 AS date)", []any{time.Date(2020, 1, 1, 0, 30, 0, 0, east)}, "[1]"},
		{"date = ?", []any{time.Date(2020, 1, 1, 2, 0, 0, 0, east)}, "2020-01-01T02:00:00+02:00 has a time of day"},
		{"f = ? AND f > 1e38", []any{math.NaN()}, "[1]"},
		{"n < ? AND n > ?", []any{math.NaN(), math.Inf(-1)}, "[0 1 3]"},
		{"price = ? OR price = ?", []any{1.1, big.NewRat(-2, 1)}, "[0 1]"},
		{"price * 1.1 = 1.21", nil, "[0]"},
		{"price > 1.095 AND price < 1.105", nil, "[0]"},
		{"u + 1 = 18446744073709551616", nil, "[1]"},
		{"n / 2 = -3 AND n % 2 = -1 AND n / 2.0 = -3.5", nil, "[3]"},
		{"n <> 0 AND 14 / n = 7", nil, "[1]"},
		{"n * 9223372036854775807 < -9223372036854775808", nil, "[3]"},
		{"at = ?", []any{time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)}, "[0]"},
		{"at = '2020-01-01 00:00:00'", nil, "[1]"},
		{"at = timestamp '2020-01-01T01:00:00+01:00'", nil, "[0]"},
		{"at >= timestamp '2020-01-01 00:00:00.0001Z'", nil, "[3]"},
		{"date < '1970-01-01' AND date = CAST(timestamp '1969-12-31 23:00:00' AS date)", nil, "[0]"},
		{"mixed -- a comment\n AND /* another */ TRUE", nil, "[0 3]"},
		{"(n > 0) IS NULL AND tags IS NULL", nil, "[2]"},
		{"NOT (n = 0 AND NULL)", nil, "[1 3]"},
		{"coalesce(n, 5) BETWEEN 2 AND u", nil, "[1]"},
		{"_ = 1 OR TRUE", nil, `there is no column "_"; there are n, u, f`},
		{"`mixed`", nil, `no column "mixed"`},
		{`"n" = 1`, nil, "put a column's name in backticks"},
		{"n = 1 n", nil, `at character 7 of "n = 1 n": expected AND, OR or the end, and found n`},
		{"s = 'é", nil, "the closing ' is missing"},
		{"n", nil, "a boolean is needed here, and this is an integer"},
		{"", nil, "expected a column or a value, and found the end"},
		{"n = ?", nil, "it has 1 parameters, and 0 values"},
		{"n = ? OR n = $1", []any{1}, "write every parameter as ?"},
		{"n = ?", []any{struct{}{}}, "parameter 1: a struct {} is not"},
		{"date = '2020-02-30'", nil, `"2020-02-30" is not a date`},
		{"tags = [1]", nil, "a list cannot be compared with a list"},
		{"s.x = 1", nil, "s is utf8, which has no fields"},
		{"sqrt(n) = 1", nil, "there is no function sqrt"},
		{"1 / n = 1", nil, "at character 3 of \"1 / n = 1\": division by zero"},
		{"n = 1e999999999", nil, "too large"},
		{strings.Repeat("(", 1e5), nil, "nested more than 200 deep"},
		{"n" + strings.Repeat(" + 1", 1e5), nil, "nested more than 200 deep"},
		{"n = 2" + strings.Repeat(" OR n = 77", 1e4), nil, "[1]"},
	} {
		rows, err := passing(batch, c.sql, c.args...)
		got := fmt.Sprint(rows)
		if errors.Is(err, fault.Invalid) {
			got = err.Error()
		}
		if !strings.Contains(got, c.want) || (err == nil) != strings.HasPrefix(c.want, "[") {
			t.Errorf("%.80s: got %s, %v; want %s", c.sql, got, err, c.want)
		}
	}
}

// Sets of keys must give what evaluating each row does, for every type and at any offset in an array.
func TestSetsAgreeWithEvaluation(t *testing.T) {
	types := append(arrowgen.Scalars(), &arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Int16, ValueType: arrow.BinaryTypes.String})
	for seed, typ := range types {
		if !scalar.HasKeys(typ) {
			continue
		}
		r, field := rand.New(rand.NewPCG(uint64(seed), 0)), arrow.Field{Name: "x", Type: typ, Nullable: true}
		a := array.NewSlice(arrowgen.New(uint64(seed)).Array(field, 210), 5, 205)
		cells := cellsOf(a)
		for _, sql := range []string{
			"x = ?", "x <> ?", "x < ?", "? < x", "NOT x >= ?", "x BETWEEN ? AND ?", "x NOT BETWEEN ? AND ?", "x IN (?, ?, ?, ?, ?, ?, ?, ?, ?)",
			"x NOT IN (?, ?, ?, ?, ?, ?, ?, ?)", "x > ? AND x <> ? OR x IS NULL", "(x <= ?) IS NOT TRUE AND NOT (x = ? OR x > ?)",
		} {
			for range 8 {
				b := &binder{source: source(sql), columns: []arrow.Field{field}}
				for range strings.Count(sql, "?") {
					v := cells(r.IntN(a.Len()))
					if v.kind.numeric() && r.IntN(3) == 0 {
						v, _ = arithmetic("+-*"[r.IntN(3)], v, value{kind: kindExact, r: big.NewRat(5, 2)})
					}
					b.args = append(b.args, v)
				}
				n, _, err := parse(b.source)
				storetest.Must(t, err)
				e, err := b.bind(n)
				storetest.Must(t, err)
				planned, byRow := scalar.FullMask(a.Len()), scalar.FullMask(a.Len())
				c := plan(e, true)
				c.prepare(b.fields)
				storetest.Must(t, errors.Join(c.keep([]arrow.Array{a}, planned), (&Condition{expr: e, want: true}).keep([]arrow.Array{a}, byRow)))
				if !slices.Equal(planned, byRow) || c.expr != nil && !slices.ContainsFunc(b.args, value.null) {
					t.Fatalf("%s, %s with %v: %d rows by sets and %d by evaluation", typ, sql, b.args, planned.Count(), byRow.Count())
				}
			}
		}
	}
}

func TestLikeAgreesWithRegularExpressions(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	parts := [][2]string{{"a", "a"}, {"b", "b"}, {"É", "É"}, {"%", ".*"}, {"_", "."}, {`\%`, "%"}, {`\\`, `\\`}}
	for range 3000 {
		var like, expression, text string
		for range r.IntN(6) {
			part := parts[r.IntN(len(parts))]
			like, expression = like+part[0], expression+part[1]
		}
		for range r.IntN(7) {
			text += []string{"a", "a", "b", "É", "é", "%", `\`, "\n"}[r.IntN(8)]
		}
		for foldCase, flags := range map[bool]string{false: "(?s)", true: "(?si)"} {
			if want := regexp.MustCompile(flags + "^" + expression + "$").MatchString(text); compilePattern(like, foldCase).matches(text) != want {
				t.Fatalf("%q LIKE %q, folding case %v: want %v", text, like, foldCase, want)
			}
		}
	}
}

func TestGivenValuesAreNotRounded(t *testing.T) {
	cents, w := &arrow.Decimal128Type{Precision: 8, Scale: 2}, arrow.FixedWidthTypes
	for _, c := range []struct {
		sql  string
		arg  any
		into arrow.DataType
		want string
	}{
		{"?", 1.234, cents, "1.234 has more digits after the point than decimal(8, 2)"},
		{"?", big.NewRat(1, 3), cents, "more digits"},
		{"1.234", nil, cents, "more digits"},
		{"decimal(9,3) '1.234'", nil, cents, "more digits"},
		{"?", []float64{1, 1.234}, arrow.ListOf(cents), "more digits"},
		{"?", 1.1, cents, "[1.1]"},
		{"1.230", nil, cents, "[1.23]"},
		{"CAST(? AS decimal(8,2))", 1.235, cents, "[1.24]"},
		{"2 / 3.0", nil, cents, "[0.67]"},
		{"?", 16777217, arrow.PrimitiveTypes.Float32, "would be rounded to 16777216"},
		{"?", 0.1, arrow.PrimitiveTypes.Float32, "[0.1]"},
		{"?", time.Unix(1, 5), w.Timestamp_ms, "finer than the unit"},
		{"?", time.Millisecond, w.Duration_s, "finer than the unit"},
		{"?", time.Date(2020, 1, 1, 0, 0, 0, 0, east), w.Date32, "[2020-01-01]"},
		{"?", time.Date(2020, 1, 1, 0, 0, 0, 0, west), w.Date64, "[2020-01-01]"},
		{"?", time.Date(2020, 1, 1, 19, 0, 0, 0, west), w.Date32, "19:00:00-05:00 has a time of day"},
		{"'2020-01-01 12:00'", nil, w.Date64, "has a time of day"},
	} {
		text := Text{SQL: c.sql}
		if c.arg != nil {
			text.Args = []any{c.arg}
		}
		v, err := CompileValue(text, nil, arrow.Field{Type: c.into})
		got := fmt.Sprint(err)
		if err == nil {
			a, err := v.Array(nil, 1)
			storetest.Must(t, err)
			got = "[" + a.ValueStr(0) + "]"
		}
		if !strings.Contains(got, c.want) || errors.Is(err, fault.Invalid) == strings.HasPrefix(c.want, "[") {
			t.Errorf("%s with %v as %s: got %s, want %s", c.sql, c.arg, c.into, got, c.want)
		}
	}
}

func TestValues(t *testing.T) {
	batch, p := sample(t), arrow.PrimitiveTypes
	for _, c := range []struct {
		sql  string
		into arrow.DataType
		want string
	}{
		{"n * 2", p.Int8, "[0 4 (null) -14]"},
		{"n * 100", p.Int8, "200 is out of the range of int8"},
		{"n", p.Uint32, "-7 is out of the range of uint32"},
		{"n / 4.0", p.Int64, "0.5 would lose its fraction"},
		{"CAST(n / 4.0 AS int)", p.Int64, "[0 0 (null) -1]"},
		{"f", p.Int64, "would lose its fraction"},
		{"1e39", p.Float32, "out of its range"},
		{"price / 3", p.Float64, "[0.36666666666666664 -0.6666666666666666 (null) 0]"},
		{"price * 10000000", batch.Column(5).DataType(), "out of the range of decimal(9, 2)"},
		{"s", p.Int64, "the column is int64, and this is a string"},
		{"'1970-01-03'", arrow.FixedWidthTypes.Date32, "[1970-01-03 1970-01-03"},
		{"tags", batch.Column(8).DataType(), "[[] (null) (null) [1]]"},
		{"[n, 1.5]", arrow.FixedSizeListOf(2, p.Float32), "[[0 1.5] [2 1.5] [(null) 1.5] [-7 1.5]]"},
		{"[1]", arrow.FixedSizeListOf(2, p.Float32), "lists of 2 values, and this has 1"},
		{"upper(s)", &arrow.DictionaryType{IndexType: p.Int8, ValueType: arrow.BinaryTypes.String}, `["A" "IT'S" ""]`},
	} {
		var a arrow.Array
		v, err := CompileValue(Text{SQL: c.sql}, batch.Schema().Fields(), arrow.Field{Type: c.into, Nullable: true})
		if err == nil {
			a, err = v.Array(arraysFor(v.Fields, batch), 4)
		}
		if got := fmt.Sprint(a, err); !strings.Contains(got, c.want) || (err == nil) != strings.HasPrefix(c.want, "[") {
			t.Errorf("%s as %s: got %s, want %s", c.sql, c.into, got, c.want)
		}
	}
}
