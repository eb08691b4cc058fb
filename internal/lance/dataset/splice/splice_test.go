package splice

import (
	"cmp"
	"fmt"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/internal/test/arrowgen"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
)

func TestRunsOfEveryType(t *testing.T) {
	for seed := range uint64(300) {
		g := arrowgen.New(seed)
		f := arrowgen.With(g.Field("x", arrowgen.Options{Minor: 2}), arrowgen.LengthKey, "4")
		sources := []arrow.Array{g.Array(f, 1+g.IntN(9)), g.Array(f, 90), Nulls(f.Type, 3)}
		var runs []Run
		var want, got []byte
		for range g.IntN(6) {
			source := g.IntN(len(sources))
			lo := g.IntN(sources[source].Len())
			hi := lo + g.IntN(sources[source].Len()-lo+1)
			for runs = Add(runs, source, lo, hi); lo < hi; lo++ {
				want = append(arrowgen.AppendCell(want, sources[source], lo), '\n')
			}
		}
		a, err := Array(f.Type, sources, runs)
		storetest.Must(t, err)
		for i := range a.Len() {
			got = append(arrowgen.AppendCell(got, a, i), '\n')
		}
		if string(got) != string(want) || Size(a) < 0 {
			t.Fatalf("seed %d, %s, runs %v:\ngot  %.300q\nwant %.300q", seed, f.Type, runs, got, want)
		}
	}
}

func TestDictionariesThatCannotBeOne(t *testing.T) {
	kind := &arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Int8, ValueType: arrow.BinaryTypes.String}
	words := func(lo, hi int) arrow.Array {
		b := array.NewDictionaryBuilder(memory.DefaultAllocator, kind)
		for i := lo; i < hi; i++ {
			storetest.Must(t, b.AppendValueFromString(fmt.Sprint(i)))
		}
		return b.NewArray()
	}
	if a, err := Concat(kind, []arrow.Array{words(0, 100), words(28, 128)}); err != nil || a.ValueStr(199) != "127" {
		t.Errorf("128 distinct values gave %v", err)
	}
	if _, err := Concat(kind, []arrow.Array{words(0, 100), words(29, 129)}); err == nil || !strings.Contains(err.Error(), "129 distinct") {
		t.Errorf("129 distinct values gave %v", err)
	}
}

func TestASettledArrayKnowsItsNulls(t *testing.T) {
	lists, _, err := array.FromJSON(memory.DefaultAllocator, arrow.ListOf(arrow.StructOf(arrow.Field{Name: "n", Type: arrow.PrimitiveTypes.Int8, Nullable: true})),
		strings.NewReader(`[null, [{"n": null}, {"n": 1}, {"n": null}], null]`))
	storetest.Must(t, err)
	structs := array.NewSlice(lists.(*array.List).ListValues(), 1, 3).(*array.Struct)
	for _, c := range []struct{ outer, inner arrow.Array }{{array.NewSlice(lists, 1, 3), nil}, {structs, structs.Field(0)}} {
		data := cmp.Or(c.inner, c.outer).Data()
		if before := data.NullN(); Settle(c.outer) != c.outer || before >= 0 || data.NullN() != 1 {
			t.Errorf("%s: %d nulls before and %d after", c.outer.DataType(), before, data.NullN())
		}
	}
}
