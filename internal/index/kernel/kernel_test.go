package kernel

import (
	"math"
	"math/rand/v2"
	"testing"
)

func TestFloatLoopsGiveTheSameBits(t *testing.T) {
	t.Logf("levels 0 to %d", best)
	r := rand.New(rand.NewPCG(1, 1))
	for n := range 200 {
		// Odd offsets make the vectors unaligned, and mixed sizes make the order of sums matter.
		a, b := make([]float32, n+1)[1:], make([]float32, n+3)[3:]
		var dot, squares, size float64
		for i := range a {
			a[i] = float32(r.NormFloat64() * math.Pow(10, float64(r.IntN(9)-4+n%3*30-30)))
			b[i] = float32(r.NormFloat64())
			x, y := float64(a[i]), float64(b[i])
			dot, squares, size = dot+x*y, squares+(x-y)*(x-y), size+math.Abs(x*y)
		}
		if got := portable.dot(a, b); math.Abs(got-dot) > 1e-13*size {
			t.Fatalf("%d elements: dot is %g, want %g", n, got, dot)
		}
		if got := portable.squaredL2(a, b); math.Abs(got-squares) > 1e-13*squares {
			t.Fatalf("%d elements: squared distance is %g, want %g", n, got, squares)
		}
		for l := portable; l <= best; l++ {
			if got, want := l.dot(a, b), portable.dot(a, b); got != want {
				t.Fatalf("level %d, %d elements: dot is %x, want %x", l, n, got, want)
			}
			if got, want := l.squaredL2(a, b), portable.squaredL2(a, b); got != want {
				t.Fatalf("level %d, %d elements: squared distance is %x, want %x", l, n, got, want)
			}
		}
	}
}

func TestCodeDotsAreExact(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	fill := func(n int, extreme bool) []byte {
		b := make([]byte, n)
		for i := range b {
			if b[i] = byte(r.IntN(255) - 127); extreme {
				b[i] = 0x81 // -127
			}
		}
		return b
	}
	for _, size := range []int{16, 32, 48, 64, 80, 112, 128, 144, 192, 768, 1552, 8192, 131072} {
		for _, extreme := range []bool{false, true} {
			stride := size + 16
			code, records := fill(size, extreme), fill(5*stride, extreme)
			Prefetch(records)
			places := make([]uint32, 1+r.IntN(70))
			want := make([]int64, len(places))
			for i := range places {
				places[i] = r.Uint32N(5)
				for j, c := range code {
					want[i] += int64(int8(c)) * int64(int8(records[int(places[i])*stride+j]))
				}
			}
			for l := portable; l <= best; l++ {
				got := make([]int32, len(places)+1)
				l.codeDots(got, code, records, stride, places)
				for i, want := range append(want, 0) {
					if int64(got[i]) != want {
						t.Fatalf("level %d, size %d: output %d is %d, want %d", l, size, i, got[i], want)
					}
				}
			}
		}
	}
}

func TestCodeDotsRefusesToReadOutOfBounds(t *testing.T) {
	defer func() {
		if recover() == nil {
			t.Error("a place beyond the records did not panic")
		}
	}()
	CodeDots(make([]int32, 2), make([]byte, 16), make([]byte, 64), 32, []uint32{0, 2})
}
