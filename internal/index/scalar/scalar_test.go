package scalar_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/index/scalar"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

func TestKeysAscendWithValuesAndGiveThemBack(t *testing.T) {
	for kind, values := range map[catalog.Kind][]any{
		catalog.String:   {"", "\x00", "a", "a\x00", "ab", "é"},
		catalog.Bool:     {false, true},
		catalog.I32:      {int64(math.MinInt32), int64(-1), int64(0), int64(math.MaxInt32)},
		catalog.I64:      {int64(math.MinInt64), int64(-1), int64(0), int64(math.MaxInt64)},
		catalog.U32:      {uint64(0), uint64(256), uint64(math.MaxUint32)},
		catalog.U64:      {uint64(0), uint64(1 << 63), uint64(math.MaxUint64)},
		catalog.F32:      {math.Inf(-1), -1.5, 0.0, float64(math.SmallestNonzeroFloat32), math.Inf(1)},
		catalog.F64:      {math.Inf(-1), -math.SmallestNonzeroFloat64, 0.0, 0.1, math.Inf(1)},
		catalog.Date:     {value.Date(-1), value.Date(0), value.Date(20000)},
		catalog.DateTime: {value.DateTime(-1), value.DateTime(1), value.DateTime(1 << 41)},
	} {
		typ := catalog.Type{Kind: kind}
		// The slice has an offset, and starts with a null.
		whole := column.Array(typ, append([]any{values[1], nil}, values...)...)
		want := array.NewSlice(whole, 1, int64(whole.Len()))
		keys, err := scalar.KeysOf(want)
		if err != nil || !keys.Null(0) {
			t.Fatalf("%s: want a leading null, got error %v", kind, err)
		}
		var b scalar.Builder
		b.Add("")
		for i := 1; i < keys.Len(); i++ {
			if b.Add(keys.At(i)); keys.Null(i) || i > 1 && keys.At(i-1) >= keys.At(i) {
				t.Errorf("%s: the key of %v is out of order", kind, values[i-1])
			}
		}
		if got := b.Array(column.Type(typ), 1); !array.Equal(got, want) {
			t.Errorf("%s: got back %v, want %v", kind, got, want)
		}
	}
	if scalar.Float(math.Copysign(0, -1)) != scalar.Float(0) {
		t.Error("the zeros have different codes")
	}
	if _, err := scalar.KeysOf(column.Array(catalog.Type{Kind: catalog.I32, List: true})); err == nil {
		t.Error("a list was taken for keys")
	}
}

// awkward returns keys with long common prefixes, repeats, and trailing zeros.
func awkward(rng *rand.Rand, n int) ([]string, scalar.Keys) {
	prefixes := []string{"", "12345678", "1234567890123", strings.Repeat("p", 300)}[:1+rng.IntN(4)]
	var b scalar.Builder
	texts := make([]string, n)
	for i := range texts {
		texts[i] = prefixes[rng.IntN(len(prefixes))]
		for range rng.IntN(5) {
			texts[i] += []string{"\x00", "a", "\xff"}[rng.IntN(3)]
		}
		b.Add(texts[i])
	}
	return texts, b.Keys()
}

func TestOrderIsAStableSort(t *testing.T) {
	for seed := range uint64(40) {
		rng := rand.New(rand.NewPCG(seed, 0))
		texts, keys := awkward(rng, rng.IntN(2000))
		want := make([]uint32, len(texts))
		for i := range want {
			want[i] = uint32(i)
		}
		slices.SortStableFunc(want, func(a, b uint32) int { return strings.Compare(texts[a], texts[b]) })
		if !slices.Equal(keys.Order(), want) {
			t.Fatalf("seed %d: wrong order", seed)
		}
	}
}

func TestHashAgreesWithAMap(t *testing.T) {
	for seed := range uint64(40) {
		rng := rand.New(rand.NewPCG(seed, 0))
		first, firstKeys := awkward(rng, rng.IntN(3)*rng.IntN(100))
		second, secondKeys := awkward(rng, rng.IntN(3)*rng.IntN(100))
		h := scalar.NewHash(len(first) + len(second))
		h.Add(&firstKeys)
		h.Add(&secondKeys)
		want := map[string][]uint32{}
		for i, text := range slices.Backward(slices.Concat(first, second)) {
			want[text] = append(want[text], uint32(i))
		}
		asked, askedKeys := awkward(rng, 200)
		probed := make([]uint32, len(asked)-7)
		h.Probe(&askedKeys, 7, probed)
		for i, text := range asked[7:] {
			var got []uint32
			for at := probed[i]; at != scalar.None; at = h.Previous(at) {
				got = append(got, at)
			}
			if !slices.Equal(got, want[text]) || h.Last(text) != probed[i] {
				t.Fatalf("seed %d: %q is at %v, want %v", seed, text, got, want[text])
			}
		}
		if n := testing.AllocsPerRun(1, func() { h.Probe(&askedKeys, 7, probed) }); n > 0 {
			t.Fatalf("a probe allocates %v times", n)
		}
	}
}

func TestPrefixRange(t *testing.T) {
	texts, keys := awkward(rand.New(rand.NewPCG(1, 0)), 300)
	for _, prefix := range texts {
		set := scalar.Set{Ranges: []scalar.Range{scalar.Prefix(prefix)}}
		for i, text := range texts {
			if got := set.Contains(&keys, i); got != strings.HasPrefix(text, prefix) {
				t.Fatalf("prefix %q of %q: got %v", prefix, text, got)
			}
		}
	}
}
