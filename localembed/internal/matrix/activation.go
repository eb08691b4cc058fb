package matrix

import "math"

// group is how many numbers the assembly takes at a time. Rows have room for whole groups.
const group = 8

// constants are those of exp2 and gelu. The assembly finds them by their places.
var constants = [...]float32{
	// 0: the lowest exponent. A smaller power counts for nothing, and would lead to
	// subnormal numbers, on which some processors are slow.
	-64,
	// 1: adding this rounds to an integer, and leaves a float32's biased exponent in the low bits.
	3<<22 + 127,
	// 2 to 8: the Taylor series of 2ˣ, from the highest power down.
	ln2 * ln2 * ln2 * ln2 * ln2 * ln2 / 720, ln2 * ln2 * ln2 * ln2 * ln2 / 120, ln2 * ln2 * ln2 * ln2 / 24,
	ln2 * ln2 * ln2 / 6, ln2 * ln2 / 2, ln2, 1,
	// 9: exp(−x²/2) is 2 to the power of this times x².
	-math.Log2E / 2,
	// 10 to 15: Hastings's approximation of the normal distribution's tail, which is within 10⁻⁷.
	0.3275911 / math.Sqrt2,
	1.061405429 / 2, -1.453152027 / 2, 1.421413741 / 2, -0.284496736 / 2, 0.254829592 / 2,
}

const ln2 = math.Ln2

// exp2 is 2ˣ for an x that is not positive.
func exp2(x float32) float32 {
	c := &constants
	x = max(x, c[0])
	shifted := float32(x + c[1])
	f := x - float32(shifted-c[1])
	series := (((((c[2]*f+c[3])*f+c[4])*f+c[5])*f+c[6])*f+c[7])*f + c[8]
	return series * math.Float32frombits(math.Float32bits(shifted)<<23)
}

func gelu(x float32) float32 {
	c, size := &constants, max(x, -x)
	t := 1 / (c[10]*size + 1)
	tail := ((((c[11]*t+c[12])*t+c[13])*t+c[14])*t + c[15]) * t * exp2(x*x*c[9])
	return max(x, 0) - size*tail
}

// padded returns a row with its spare places up to a whole group set to filler.
func (m *Dense) padded(i int, filler float32) []float32 {
	row := m.data[i*m.stride:][:roundUp(m.Cols, group)]
	for j := m.Cols; j < len(row); j++ {
		row[j] = filler
	}
	return row
}

// GELU replaces each x with x·Φ(x), where Φ is the normal distribution function.
func (m *Dense) GELU() {
	for i := range m.Rows {
		best.gelu(m.padded(i, 0))
	}
}

// Powers replaces each x of a row with 2 to the power of x less the row's largest, and
// returns their sum. Divided by that, they are the softmax of the row in base 2.
func (m *Dense) Powers(row int) (sum float32) { return best.powers(m.padded(row, -math.MaxFloat32)) }

func (l level) gelu(row []float32) {
	if l != portable {
		geluAssembly(&row[0], len(row)/group, &constants[0])
		return
	}
	for i, x := range row {
		row[i] = gelu(x)
	}
}

func (l level) powers(row []float32) float32 {
	var sums [group]float32
	if l != portable {
		powersAssembly(&row[0], len(row)/group, &constants[0], &sums)
	} else {
		largest := row[0]
		for _, x := range row {
			largest = max(largest, x)
		}
		for i, x := range row {
			row[i] = exp2(x - largest)
			sums[i%group] += row[i]
		}
	}
	return (sums[0] + sums[1]) + (sums[2] + sums[3]) + ((sums[4] + sums[5]) + (sums[6] + sums[7]))
}
