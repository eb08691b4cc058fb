package le

import "math"

// Half returns the value of an IEEE 754 number of 16 bits. Arrow's own conversion
// gives a wrong one below 2⁻¹⁴, where many of an embedding's numbers lie.
func Half(bits uint16) float32 {
	exponent, fraction := int(bits>>10&0x1f), float64(bits&0x3ff)
	var size float64
	switch {
	case exponent == 0:
		size = math.Ldexp(fraction, -24)
	case exponent < 0x1f:
		size = math.Ldexp(0x400+fraction, exponent-25)
	case fraction == 0:
		size = math.Inf(1)
	default:
		size = math.NaN()
	}
	if bits>>15 != 0 {
		size = -size
	}
	return float32(size)
}
