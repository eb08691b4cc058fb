package leaf

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
)

func TestADictionaryOfStringsInAnyOrder(t *testing.T) {
	var d Dictionary
	for text, want := range map[string][]uint32{
		",,a,a,ab,b,b": {0, 0, 1, 1, 2, 3, 3},
		"a,a,b,c,d,b":  {0, 0, 1, 2, 3, 1},
		"b,a,,b,c,a":   {0, 1, 2, 0, 3, 1},
	} {
		var v Values
		v.Reset(Bytes, 0, MaxBytes)
		for value := range strings.SplitSeq(text, ",") {
			if err := v.AppendBytes([]byte(value)); err != nil {
				t.Fatal(err)
			}
		}
		if !d.Build(&v, nil, 4, true) || d.Values.N != 4 || !slices.Equal(d.Indices, want) {
			t.Fatalf("%s: got %v of %d values, want %v", text, d.Indices, d.Values.N, want)
		}
		for i, index := range want {
			if got := d.Values.At(int(index)); !slices.Equal(got, v.At(i)) {
				t.Errorf("%s: value %d is %q", text, i, got)
			}
		}
		if d.Build(&v, nil, 3, true) {
			t.Errorf("%s: four values fit in three", text)
		}
	}
}

// A dictionary is given up on an estimate only where it would not have fitted.
func TestTheEstimateOfDistinctValuesIsWellWithinItsMargin(t *testing.T) {
	for name, value := range map[string]func(int) []byte{
		"counts":    func(i int) []byte { return AppendUint(nil, 4, uint64(i)) },
		"high bits": func(i int) []byte { return AppendUint(nil, 8, uint64(i)<<40) },
		"floats":    func(i int) []byte { return AppendUint(nil, 8, math.Float64bits(float64(i))) },
		"short":     func(i int) []byte { return fmt.Append(nil, "p", i) },
		"long":      func(i int) []byte { return fmt.Append(nil, "https://quarry.example/", i) },
	} {
		for _, distinct := range []int{10_000, 100_000} {
			var v Values
			v.Reset(Bytes, 0, MaxBytes)
			// Each comes twice in a row, so that they do not look unique.
			for i := range 2 * distinct {
				if err := v.AppendBytes(value(i / 2 * 7919 % distinct)); err != nil {
					t.Fatal(err)
				}
			}
			if got := estimateDistinct(&v, nil); math.Abs(got/float64(distinct)-1) > 0.015 {
				t.Errorf("%s: estimated %.0f of %d", name, got, distinct)
			}
			var d Dictionary
			if !d.Build(&v, nil, distinct, true) || d.Values.N != distinct {
				t.Errorf("%s: gave up on %d values that fit", name, distinct)
			}
			if d.Build(&v, nil, distinct*9/10, true) || d.Values.N != probeDistinct {
				t.Errorf("%s: collected %d of %d values that do not fit", name, d.Values.N, distinct)
			}
		}
	}
}
