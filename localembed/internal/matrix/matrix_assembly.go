//go:build amd64 || arm64

package matrix

// tileByQuarters is for processors whose registers hold only six rows of one panel.
func tileByQuarters(out []float32, outStride int, a []float32, aStride int, panels, bias []float32, depth, rows int) {
	for row := 0; row < min(rows, tileRows); row += tileRows / 2 {
		for col := 0; col < tileCols; col += panelCols {
			quarterAssembly(&out[row*outStride+col], outStride, &a[row*aStride], aStride, &panels[col*depth], &bias[col], depth)
		}
	}
}

//go:noescape
func quarterAssembly(out *float32, outStride int, a *float32, aStride int, panel, bias *float32, depth int)

//go:noescape
func geluAssembly(row *float32, groups int, constants *float32)

//go:noescape
func powersAssembly(row *float32, groups int, constants *float32, sums *[group]float32)
