package matrix

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// dirty returns a matrix whose spare places hold NaN, which must reach no result.
func dirty(rows, cols int, value func() float32) Dense {
	var m Dense
	m.Resize(rows, cols)
	for i := range m.data {
		m.data[i] = float32(math.NaN())
	}
	for i := range rows {
		for j := range cols {
			m.Row(i)[j] = value()
		}
	}
	return m
}

// Small integers multiply and add without rounding, so every level must be exact.
func TestProductsAreExactOnIntegers(t *testing.T) {
	t.Logf("levels 0 to %d", best)
	r := rand.New(rand.NewPCG(1, 1))
	small := func() float32 { return float32(r.IntN(41) - 20) }
	var packed Packed
	var got Dense
	for round := range 60 {
		rows, depth, cols := 1+r.IntN(30), 1+r.IntN(70), 1+r.IntN(70)
		if round == 0 {
			rows, depth = 101, 2100 // several blocks
		}
		whole := dirty(rows+2, depth+3, small)
		a, b, bias := whole.Part(2, rows, 3, depth), dirty(depth, cols, small), make([]float32, cols)
		if packed.Pack(b); round%2 == 1 {
			transposed := dirty(cols, depth, small)
			for j := range cols {
				bias[j] = small()
				for k := range depth {
					transposed.Row(j)[k] = b.Row(k)[j]
				}
			}
			packed.PackTransposed(transposed, bias)
		}
		for l := portable; l <= best; l++ {
			clear(got.data)
			l.product(&got, a, &packed)
			for i := range rows {
				want := slices.Clone(bias)
				for k, x := range a.Row(i) {
					for j, y := range b.Row(k) {
						want[j] += x * y
					}
				}
				if !slices.Equal(got.Row(i), want) {
					t.Fatalf("level %d, %d×%d×%d: row %d is %v, want %v", l, rows, depth, cols, i, got.Row(i), want)
				}
			}
		}
	}
}

func TestGELUFollowsTheErrorFunction(t *testing.T) {
	inputs := []float32{0, 1e-30, -1e-30, 50, -50, 1e4, -1e4, 1e-3}
	for i := range 4000 {
		inputs = append(inputs, float32(i-2000)/200)
	}
	for l := portable; l <= best; l++ {
		got := slices.Clone(inputs)
		l.gelu(got)
		for i, x := range inputs {
			want := float64(x) * math.Erfc(-float64(x)/math.Sqrt2) / 2
			if !(math.Abs(float64(got[i])-want) <= 4e-7*math.Abs(float64(x))) {
				t.Fatalf("level %d: GELU(%g) is %g, want %g", l, x, got[i], want)
			}
		}
	}
}

func TestPowersGiveASoftmax(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	for cols := 1; cols < 70; cols++ {
		offset, spread := r.NormFloat64()*300, math.Pow(10, float64(cols%4-1))
		for l := portable; l <= best; l++ {
			m := dirty(1, cols, func() float32 { return float32(offset + spread*r.NormFloat64()) })
			inputs := slices.Clone(m.Row(0))
			sum, wantSum := l.powers(m.padded(0, -math.MaxFloat32)), 0.0
			for i, x := range inputs {
				want := math.Exp2(float64(x - slices.Max(inputs)))
				if wantSum += want; !(math.Abs(float64(m.Row(0)[i])-want) <= 4e-7*want+1e-19) {
					t.Fatalf("level %d: power %d of %d is %g, want %g", l, i, cols, m.Row(0)[i], want)
				}
			}
			if !(math.Abs(float64(sum)-wantSum) <= 1e-6*wantSum) {
				t.Fatalf("level %d: the sum of %d powers is %g, want %g", l, cols, sum, wantSum)
			}
		}
	}
}
