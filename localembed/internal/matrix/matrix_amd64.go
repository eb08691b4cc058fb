package matrix

import "golang.org/x/sys/cpu"

const (
	avx2 level = 1 + iota
	avx512
)

var best = func() level {
	switch x := cpu.X86; {
	case !x.HasAVX2 || !x.HasFMA:
		return portable
	case x.HasAVX512F:
		return avx512
	}
	return avx2
}()

//go:noescape
func tileAVX512(out *float32, outStride int, a *float32, aStride int, panels, bias *float32, depth int)

func (l level) tile(out []float32, outStride int, a []float32, aStride int, panels, bias []float32, depth, rows int) {
	switch l {
	case avx512:
		tileAVX512(&out[0], outStride, &a[0], aStride, &panels[0], &bias[0], depth)
	case avx2:
		tileByQuarters(out, outStride, a, aStride, panels, bias, depth, rows)
	default:
		portableTile(out, outStride, a, aStride, panels, bias, depth, rows)
	}
}
