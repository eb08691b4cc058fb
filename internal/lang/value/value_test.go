package value

import (
	"encoding/json"
	"math"
	"math/big"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

func TestCompareNumbersExactly(t *testing.T) {
	numbers := []any{math.Inf(1), math.Inf(-1), 0.5, -0.5, math.Copysign(0, -1), 1e300, uint64(math.MaxUint64), int64(math.MinInt64)}
	for _, shift := range []int{0, 24, 53, 62, 63} {
		for n := uint64(1)<<shift - 1; n <= 1<<shift+1; n++ {
			f := float64(n)
			numbers = append(numbers, n, int64(n), -int64(n), f, -f, 2*f, math.Nextafter(f, 0), math.Nextafter(-f, math.Inf(-1)))
		}
	}
	exact := func(v any) *big.Float {
		switch v := v.(type) {
		case int64:
			return new(big.Float).SetInt64(v)
		case uint64:
			return new(big.Float).SetUint64(v)
		}
		return big.NewFloat(v.(float64))
	}
	for _, a := range numbers {
		for _, b := range numbers {
			if got, want := Compare(a, b), exact(a).Cmp(exact(b)); got != want {
				t.Errorf("Compare(%T %[1]v, %T %[2]v) = %d, want %d", a, b, got, want)
			}
		}
	}
}

func TestCompareOrder(t *testing.T) {
	for _, ascending := range [][]any{
		{nil, false, true},
		{nil, math.NaN(), math.Inf(-1), int64(-1), uint64(0)},
		{nil, "", "Z", "a", "é"},
		{nil, Date(-1), Date(0)},
		{nil, []any{}, []any{nil}, []any{int64(1)}, []any{int64(1), int64(0)}, []any{1.5}},
	} {
		for i, a := range ascending {
			for j, b := range ascending {
				if got, want := Compare(a, b), max(-1, min(1, i-j)); got != want {
					t.Errorf("Compare(%v, %v) = %d, want %d", a, b, got, want)
				}
			}
		}
	}
}

func TestParseDateTime(t *testing.T) {
	for text, want := range map[string]string{
		"2030-01-01T01:30:00+02:00":      "2029-12-31T23:30:00.000Z",
		"2030-01-01 01:30:00.5 -0130":    "2030-01-01T03:00:00.500Z",
		"2030-01-01t013000+01":           "2030-01-01T00:30:00.000Z",
		"1969-12-31T23:59:59.999999999Z": "1969-12-31T23:59:59.999Z",
		"2028-02-29T00:00:00.007":        "2028-02-29T00:00:00.007Z",
		"2030-1-2":                       "2030-01-02T00:00:00.000Z",
		"20300102":                       "2030-01-02T00:00:00.000Z",
		"+10999-12-31":                   "+10999-12-31T00:00:00.000Z",
		"-0001-01-01":                    "-0001-01-01T00:00:00.000Z",
	} {
		if got, err := ParseDateTime(text); err != nil || got.String() != want {
			t.Errorf("%s: got %v, %v, want %s", text, got, err, want)
		}
	}
	for _, text := range []string{
		"", "2030", "2030-01", "2030-02-29", "2030-00-01", "2030-01-00", "2030-13-01", "2030-01-01x", "2030-01-01T", "2030-01-01T24:00:00",
		"2030-01-01T00:00", "2030-01-01T00:0000", "2030-01-01T00:00:00.", "2030-01-01T00:00:00+2", "2030-01-01T00:00:0002:00", "2030-01-01T00:00:00ZZ",
	} {
		if got, err := ParseDateTime(text); err == nil {
			t.Errorf("%q was read as %v", text, got)
		}
	}
}

func TestPrintedValuesReadBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		for kind, v := range map[catalog.Kind]any{
			catalog.String:   rapid.String().Draw(t, "string"),
			catalog.I64:      rapid.Int64().Draw(t, "i64"),
			catalog.U64:      rapid.Uint64().Draw(t, "u64"),
			catalog.F32:      float64(rapid.Float32().Draw(t, "f32")),
			catalog.F64:      rapid.Float64().Draw(t, "f64"),
			catalog.Date:     Date(rapid.Int32().Draw(t, "date")),
			catalog.DateTime: DateTime(rapid.Int64().Draw(t, "datetime")),
		} {
			text := string(AppendJSON(nil, v))
			decoder := json.NewDecoder(strings.NewReader(text))
			decoder.UseNumber()
			var decoded any
			if err := decoder.Decode(&decoded); err != nil {
				t.Fatalf("%s: %v", text, err)
			}
			if got, err := Coerce(decoded, catalog.Type{Kind: kind}); err != nil || got != v {
				t.Fatalf("%s as %s: got %v, %v", text, kind, got, err)
			}
		}
	})
}

func TestAppendJSON(t *testing.T) {
	got := AppendJSON(nil, []any{2.0, 1e15, 1e16, 1e-5, 1.5e-7, 1e-100, math.NaN(), math.Inf(-1), "\b\v\f<\x7f\u2028", Blob{Data: []byte("a")}})
	want := `[2.0,1000000000000000.0,1e+16,0.00001,1.5e-7,1e-100,"NaN","-Infinity","\b\u000b\f<` + "\x7f\u2028" + `","base64:YQ=="]`
	if string(got) != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestCoerceRefuses(t *testing.T) {
	vector := catalog.Type{Kind: catalog.Vector, Dim: 1}
	var loop any
	loop = &loop
	for _, test := range []struct {
		v any
		t catalog.Type
	}{
		{"1", catalog.Type{Kind: catalog.I64}},
		{uint64(1 << 63), catalog.Type{Kind: catalog.I64}},
		{float64(1 << 53), catalog.Type{Kind: catalog.I64}},
		{json.Number("1.0000000000000000001"), catalog.Type{Kind: catalog.I64}},
		{json.Number("1e-400"), catalog.Type{Kind: catalog.I64}},
		{json.Number("18446744073709551616"), catalog.Type{Kind: catalog.U64}},
		{int64(1 << 32), catalog.Type{Kind: catalog.U32}},
		{math.NaN(), catalog.Type{Kind: catalog.F64}},
		{true, catalog.Type{Kind: catalog.Date}},
		{int64(1 << 31), catalog.Type{Kind: catalog.Date}},
		{Date(1), catalog.Type{Kind: catalog.DateTime}},
		{"\xff", catalog.Type{Kind: catalog.String}},
		{"a", catalog.Type{Kind: catalog.String, List: true}},
		{"", catalog.Type{Kind: catalog.Blob}},
		{[]any{nil}, vector},
		{[]float32{float32(math.Inf(1))}, vector},
		{loop, vector},
	} {
		if got, err := Coerce(test.v, test.t); err == nil {
			t.Errorf("%v became the %s %v", test.v, test.t, got)
		}
	}
}

func TestCoerceLeavesItsInputAlone(t *testing.T) {
	input := []any{json.Number("1.0"), nil}
	got, err := Coerce(input, catalog.Type{Kind: catalog.U32, List: true})
	if err != nil || !reflect.DeepEqual(got, []any{uint64(1), nil}) || input[0] != json.Number("1.0") {
		t.Errorf("got %#v, %v from %#v", got, err, input)
	}
}

func TestInRange(t *testing.T) {
	r := catalog.Range{Property: &catalog.Property{Type: catalog.Type{Kind: catalog.F32}}, Max: 0.1}
	tenth := float64(float32(0.1))
	for _, v := range []any{nil, -1e30, tenth, []any{tenth, nil}} {
		if !InRange(v, r) {
			t.Errorf("%v is not in %s", v, r)
		}
	}
	for _, v := range []any{float64(math.Nextafter32(0.1, 1)), math.NaN(), []any{0.0, 1.0}} {
		if InRange(v, r) {
			t.Errorf("%v is in %s", v, r)
		}
	}
}
