package matrix

// Every arm64 processor that Go runs on has NEON.
const best level = 1

func (l level) tile(out []float32, outStride int, a []float32, aStride int, panels, bias []float32, depth, rows int) {
	if l == portable {
		portableTile(out, outStride, a, aStride, panels, bias, depth, rows)
	} else {
		tileByQuarters(out, outStride, a, aStride, panels, bias, depth, rows)
	}
}
