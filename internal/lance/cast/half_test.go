package cast

import (
	"math"
	"testing"
)

func TestEveryHalfAndEveryMidpoint(t *testing.T) {
	if got := [...]float64{fromHalf(1), fromHalf(0x3C00), fromHalf(0xFBFF)}; got != [...]float64{0x1p-24, 1, -65504} {
		t.Fatalf("the smallest, one and the lowest are %v", got)
	}
	for bits := range uint16(halfInfinity) {
		x, next := fromHalf(bits), min(fromHalf(bits+1), 1<<16)
		middle := (x + next) / 2
		got := [...]uint16{toHalf(x), toHalf(-x), toHalf(math.Nextafter(middle, 0)), toHalf(middle), toHalf(math.Nextafter(middle, next))}
		if want := [...]uint16{bits, bits | halfSign, bits, bits + bits%2, bits + 1}; got != want {
			t.Fatalf("around %v: got %x, want %x", x, got, want)
		}
	}
}
