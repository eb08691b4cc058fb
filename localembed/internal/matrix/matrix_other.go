//go:build !amd64 && !arm64

package matrix

const best = portable

func (level) tile(out []float32, outStride int, a []float32, aStride int, panels, bias []float32, depth, rows int) {
	portableTile(out, outStride, a, aStride, panels, bias, depth, rows)
}

func geluAssembly(*float32, int, *float32)                    {}
func powersAssembly(*float32, int, *float32, *[group]float32) {}
