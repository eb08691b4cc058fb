package scalar

import (
	"testing"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
)

func TestAddRangeIsAddOfEach(t *testing.T) {
	for kind, values := range map[catalog.Kind][]any{
		catalog.String: {"slate", "", "flint", "a"},
		catalog.I64:    {int64(4), int64(-1), int64(0), int64(9)},
	} {
		keys, err := KeysOf(column.Array(catalog.Type{Kind: kind}, values...))
		if err != nil {
			t.Fatal(err)
		}
		var b Builder
		b.AddRange(&keys, 1, 4)
		b.AddRange(&keys, 2, 2)
		b.AddRange(&keys, 0, 3)
		got, want := b.Keys(), []int{1, 2, 3, 0, 1, 2}
		if got.Len() != len(want) {
			t.Fatalf("%s: %d keys, want %d", kind, got.Len(), len(want))
		}
		for i, from := range want {
			if got.At(i) != keys.At(from) {
				t.Errorf("%s: key %d is %q, want %q", kind, i, got.At(i), keys.At(from))
			}
		}
	}
}
