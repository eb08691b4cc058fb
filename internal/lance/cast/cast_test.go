package cast_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/internal/lance/cast"
	"github.com/omnigraph-go/omnigraph/internal/test/arrowgen"
)

var (
	i8, i32, i64, u64 = arrow.PrimitiveTypes.Int8, arrow.PrimitiveTypes.Int32, arrow.PrimitiveTypes.Int64, arrow.PrimitiveTypes.Uint64
	f16, f32, f64     = arrow.FixedWidthTypes.Float16, arrow.PrimitiveTypes.Float32, arrow.PrimitiveTypes.Float64
	text, longText    = arrow.BinaryTypes.String, arrow.BinaryTypes.LargeString
	boolean, bytes    = arrow.FixedWidthTypes.Boolean, arrow.BinaryTypes.Binary
	seconds, nanos    = &arrow.TimestampType{Unit: arrow.Second}, &arrow.TimestampType{Unit: arrow.Nanosecond}
	cents             = &arrow.Decimal128Type{Precision: 5, Scale: 2}
	words             = &arrow.DictionaryType{IndexType: i8, ValueType: text}
)

func pair(t arrow.DataType) arrow.DataType {
	return arrow.StructOf(arrow.Field{Name: "x", Type: t, Nullable: true}, arrow.Field{Name: "y", Type: text, Nullable: true})
}

func TestCasts(t *testing.T) {
	many := make([]string, 129)
	for i := range many {
		many[i] = fmt.Sprintf(`"%d"`, i)
	}
	for _, c := range []struct {
		from, to     arrow.DataType
		values, want string // want is the values, or a part of the error
	}{
		{i64, i8, `-128,null,127`, `-128,null,127`},
		{i64, i8, `1,128`, "does not fit"},
		{i64, u64, `-1`, "does not fit"},
		{i32, f32, `16777217`, "does not fit"},
		{i32, f16, `2049`, "does not fit"},
		{i32, boolean, `0,1`, `false,true`},
		{i32, boolean, `2`, "2 does not fit"},
		{f64, i32, `2,null`, `2,null`},
		{f64, i32, `2.5`, "does not fit"},
		{f64, i32, `1e10`, "does not fit"},
		{f64, f32, `0.1,null`, `0.1,null`},
		{f64, f32, `1e300`, "does not fit"},
		{f32, f16, `0.5,null,-3`, `0.5,null,-3`},
		{f32, f16, `70000`, "does not fit"},
		{f16, f64, `0.5,null`, `0.5,null`},
		{f64, cents, `1.25`, `"1.25"`},
		{f64, cents, `1.255`, "does not fit"},
		{i32, &arrow.Decimal128Type{Precision: 12, Scale: 2}, `7`, `"7"`},
		{text, i32, `"007",null`, `7,null`},
		{text, i32, `"seven"`, "does not fit"},
		{i32, text, `7,null`, `"7",null`},
		{text, longText, `"a",null,""`, `"a",null,""`},
		{bytes, text, `"/w=="`, "does not fit"},
		{seconds, nanos, `"2020-01-02 03:04:05"`, `"2020-01-02T03:04:05"`},
		{seconds, nanos, `"2500-01-02 03:04:05"`, "does not fit"},
		{nanos, seconds, `"2020-01-02 03:04:05.5"`, "does not fit"},
		{seconds, arrow.FixedWidthTypes.Date32, `"2020-01-02 03:04:05"`, "does not fit"},
		{seconds, arrow.FixedWidthTypes.Time32s, `"2020-01-02 03:04:05"`, "no cast"},
		{text, nanos, `"2020-01-02T03:04:05.25+01:00","2020-01-02"`, `"2020-01-02T02:04:05.25","2020-01-02T00:00:00"`},
		{text, nanos, `"2500-01-02"`, "does not fit"},
		{text, cents, `"-1.5"`, `"-1.5"`},
		{text, cents, `"1000"`, "does not fit"},
		{text, f32, `"1e39"`, "does not fit"},
		{cents, text, `"-1.5"`, `"-1.50"`},
		{cents, f64, `"0.1"`, `0.1`},
		{f32, text, `0.1`, `"0.1"`},
		{f32, cents, `0.1`, `"0.1"`},
		{f32, f16, `0.3,1e-9`, `0.30004883,0`},
		{u64, i64, `9223372036854775808`, "does not fit"},
		{u64, f64, `18446744073709551615`, "does not fit"},
		{i64, f64, `9223372036854775807`, "does not fit"},
		{seconds, text, `"1969-12-31 23:59:59"`, `"1969-12-31T23:59:59"`},
		{arrow.FixedWidthTypes.Date32, seconds, `"1969-12-31"`, `"1969-12-31T00:00:00"`},
		{arrow.FixedWidthTypes.Time32ms, text, `"03:04:05.250"`, `"03:04:05.25"`},
		{text, &arrow.FixedSizeBinaryType{ByteWidth: 2}, `"abc"`, "does not fit"},
		{text, words, `"a",null,"b","a"`, `"a",null,"b","a"`},
		{text, words, strings.Join(many, ","), "too many"},
		{words, longText, `"a",null,"b","a"`, `"a",null,"b","a"`},
		{arrow.Null, arrow.ListOf(i8), `null`, `null`},
		{arrow.ListOf(f64), arrow.FixedSizeListOf(2, f32), `[1,2],null,[3,null]`, `[1,2],null,[3,null]`},
		{arrow.ListOf(f64), arrow.FixedSizeListOf(2, f32), `[1]`, "1 items, and not 2"},
		{arrow.FixedSizeListOf(2, i8), arrow.LargeListOf(text), `null,[1,2]`, `null,["1","2"]`},
		{pair(text), pair(i8), `null,{"x":"1","y":"a"}`, `null,{"x":1,"y":"a"}`},
		{arrow.MapOf(text, i64), arrow.MapOf(longText, i8), `[{"key":"a","value":1}],null`, `[{"key":"a","value":1}],null`},
		{pair(i8), arrow.StructOf(arrow.Field{Name: "y", Type: i8}, arrow.Field{Name: "x", Type: text}), `null`, "keep its fields"},
		{i8, arrow.ListOf(i8), `1`, "no cast"},
	} {
		// The values are a slice, behind a copy of themselves.
		twice, _, err := array.FromJSON(memory.DefaultAllocator, c.from, strings.NewReader("["+c.values+","+c.values+"]"))
		if err != nil {
			t.Fatal(err)
		}
		out, err := cast.Array(array.NewSlice(twice, int64(twice.Len()/2), int64(twice.Len())), c.to)
		got, _ := json.Marshal(out)
		if err != nil && !strings.Contains(err.Error(), c.want) || err == nil && (string(got) != "["+c.want+"]" || !arrow.TypeEqual(out.DataType(), c.to)) {
			t.Errorf("%.40s of %s as %s: got %.80s, %v; want %s", c.values, c.from, c.to, got, err, c.want)
		}
	}
}

// Between any two types a cast fails or gives a whole array, and one that can be undone has lost nothing.
func TestRandomCasts(t *testing.T) {
	g, undone := arrowgen.New(1), 0
	for range 6000 {
		from, to := g.Field("a", arrowgen.Options{Minor: 2}), g.Field("a", arrowgen.Options{Minor: 2})
		values := g.Array(from, 1+g.IntN(3))
		out, err := cast.Array(values, to.Type)
		if err != nil {
			continue
		}
		if err := array.ValidateFull(out); err != nil || out.Len() != values.Len() || !arrow.TypeEqual(out.DataType(), to.Type) {
			t.Fatalf("%s as %s gave %v of %s: %v", from.Type, to.Type, out, out.DataType(), err)
		}
		back, err := cast.Array(out, from.Type)
		if kinds := fmt.Sprint(from.Type, to.Type); err != nil || strings.Contains(kinds, "float") || strings.Contains(kinds, "utf8") {
			continue
		}
		for i := range values.Len() {
			if string(arrowgen.AppendCell(nil, values, i)) != string(arrowgen.AppendCell(nil, back, i)) {
				t.Errorf("%v of %s came back from %s as %v", values, from.Type, to.Type, back)
			}
		}
		undone++
	}
	if undone < 200 {
		t.Errorf("only %d casts were undone", undone)
	}
}
