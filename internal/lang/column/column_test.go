package column

import (
	"math"
	"reflect"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

func compile(t *testing.T, schema string) *catalog.Catalog {
	t.Helper()
	cat, err := compiler.Schema("", schema)
	if err != nil {
		t.Fatal(err)
	}
	return cat
}

func TestSchema(t *testing.T) {
	cat := compile(t, "node N {}  edge E: N -> N { v: Vector(2)  at: DateTime?  l: [U32]  b: Blob? }")
	want := `schema: fields: 7
		- id: type=utf8 - src: type=utf8 - dst: type=utf8
		- at: type=date64, nullable
		- b: type=struct<data: large_binary nullable, uri: utf8 nullable>, nullable metadata: ["ARROW:extension:name": "lance.blob.v2"]
		- l: type=list<item: uint32, nullable>
		- v: type=fixed_size_list<item: float32, nullable>[2]`
	if got := Schema(cat.Edges[0]).String(); !reflect.DeepEqual(strings.Fields(got), strings.Fields(want)) {
		t.Errorf("got %s", got)
	}
}

func TestCells(t *testing.T) {
	for _, test := range []struct {
		typ            string
		v              any
		result, export string // export is empty when it is the same
	}{
		{"String", "a\"é", `"a\"é"`, ""},
		{"Bool", true, "true", ""},
		{"I32", int64(math.MinInt32), "-2147483648", ""},
		{"I64", int64(1<<53 + 1), "9007199254740993", ""},
		{"U32", uint64(math.MaxUint32), "4294967295", ""},
		{"U64", uint64(math.MaxUint64), "18446744073709551615", ""},
		{"F32", float64(float32(0.1)), "0.10000000149011612", ""},
		{"F64", 2.0, "2.0", ""},
		{"Date", value.Date(-1), `"1969-12-31"`, "-1"},
		{"DateTime", value.DateTime(250), `"1970-01-01T00:00:00.250Z"`, `"1970-01-01T00:00:00.250"`},
		{"[DateTime]", []any{value.DateTime(0), nil}, `["1970-01-01T00:00:00.000Z",null]`, `["1970-01-01T00:00:00",null]`},
		{"[String]", []any{}, "[]", ""},
		{"Vector(2)", []float32{1, -0.25}, "[1.0,-0.25]", ""},
		{"Blob", value.Blob{Data: []byte{}}, `"base64:"`, ""},
		{"Blob", value.Blob{Data: []byte("fog")}, `"base64:Zm9n"`, ""},
		{"Blob", value.Blob{URI: "file:///a"}, `"file:///a"`, ""},
	} {
		typ := compile(t, "node N { p: "+test.typ+"? }").Nodes[0].Properties[0].Type
		a := array.NewSlice(Array(typ, test.v, nil, test.v), 1, 3) // offsets must be honoured
		if got := Value(a, 1); !reflect.DeepEqual(got, test.v) || Value(a, 0) != nil {
			t.Errorf("%s: read %#v and %#v", test.typ, Value(a, 0), got)
		}
		if got := string(AppendJSON(AppendJSON(nil, a, 0), a, 1)); got != "null"+test.result {
			t.Errorf("%s: printed %s", test.typ, got)
		}
		if test.export == "" {
			test.export = test.result
		}
		if got := string(AppendExportJSON(nil, a, 1)); got != test.export {
			t.Errorf("%s: exported %s", test.typ, got)
		}
	}
}

func TestNodeID(t *testing.T) {
	for _, test := range []struct {
		body string
		key  []any
		want string
	}{
		{"a: String @key", []any{`["x"]`}, `["x"]`},
		{"a: U64 @key", []any{uint64(math.MaxUint64)}, "18446744073709551615"},
		{"a: F32 @key", []any{float64(float32(0.1))}, "0.1"},
		{"a: F64 @key", []any{1e21}, "1000000000000000000000"},
		{"a: F64 @key", []any{math.Copysign(0, -1)}, "0"},
		{"a: DateTime @key", []any{value.DateTime(-5)}, "-5"},
		{"c: Date  b: Bool  a: String  @key(c, a, b)", []any{`x","<`, true, value.Date(3)}, `["x\",\"<","true","3"]`},
	} {
		if got := NodeID(compile(t, "node N { "+test.body+" }").Nodes[0], test.key...); got != test.want {
			t.Errorf("%s: got %s, want %s", test.body, got, test.want)
		}
	}
}
