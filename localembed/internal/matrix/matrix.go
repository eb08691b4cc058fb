// Package matrix has the inner loops of a transformer: in assembly for AVX2,
// AVX-512 and NEON, chosen at run time, and in Go for everything else.
//
// All versions of a loop do the same steps in the same order. They differ only
// in whether a multiplication and an addition are rounded once or twice.
package matrix

import "slices"

// A product is computed in tiles, so its operands have room for whole ones.
const (
	tileRows = 12
	tileCols = 2 * panelCols
	// panelCols columns of a right operand lie together, a cache line for each row.
	panelCols = 16
	// blockBytes of a left operand stay in the second-level cache while all panels pass.
	blockBytes = 384 << 10
)

// level names a set of loops. Each machine runs those up to its best.
type level int

const portable level = 0

func roundUp(n, step int) int { return (n + step - 1) / step * step }

// Dense is a matrix that is stored row by row. The zero value is empty.
type Dense struct {
	Rows, Cols int
	stride     int
	data       []float32
}

// Resize gives m a new shape and undefined values. It reuses m's memory.
func (m *Dense) Resize(rows, cols int) {
	// The spare cache line keeps the rows of a tile from falling in one set of the cache.
	m.Rows, m.Cols, m.stride = rows, cols, roundUp(cols, tileCols)+panelCols
	size := (rows + tileRows) * m.stride
	m.data = slices.Grow(m.data[:0], size)[:size]
}

// Row returns a row, which shares m's memory.
func (m *Dense) Row(i int) []float32 { return m.data[i*m.stride:][:m.Cols] }

// Part returns a rectangle of m that shares its memory. It must not be a product's result.
func (m *Dense) Part(row, rows, col, cols int) Dense {
	return Dense{rows, cols, m.stride, m.data[row*m.stride+col:]}
}

// FromRows returns the matrix whose rows are in values, to be packed.
func FromRows(values []float32, cols int) Dense {
	return Dense{len(values) / cols, cols, cols, values}
}

// Packed is the right operand of products, with a bias that is added to each row of the result.
type Packed struct {
	rows, cols int
	panels     []float32
	bias       []float32
}

func (p *Packed) resize(rows, cols int) {
	padded := roundUp(cols, tileCols)
	p.rows, p.cols = rows, cols
	p.panels = slices.Grow(p.panels[:0], rows*padded)[:rows*padded]
	p.bias = slices.Grow(p.bias[:0], padded)[:padded]
	clear(p.panels[rows*(cols/panelCols*panelCols):])
	clear(p.bias)
}

// Pack makes p a copy of m, with no bias.
func (p *Packed) Pack(m Dense) {
	p.resize(m.Rows, m.Cols)
	for i := range m.Rows {
		for row, col := m.Row(i), 0; col < len(row); col += panelCols {
			copy(p.panels[col*m.Rows+i*panelCols:][:panelCols], row[col:])
		}
	}
}

// PackTransposed makes p the transpose of m. The bias may be nil.
func (p *Packed) PackTransposed(m Dense, bias []float32) {
	p.resize(m.Cols, m.Rows)
	copy(p.bias, bias)
	for col := range m.Rows {
		panel := p.panels[col/panelCols*panelCols*m.Cols+col%panelCols:]
		for i, x := range m.Row(col) {
			panel[i*panelCols] = x
		}
	}
}

// Product makes m the product of a and b, plus b's bias. Each row of m depends
// on that row of a alone, to the last bit.
func (m *Dense) Product(a Dense, b *Packed) { best.product(m, a, b) }

func (l level) product(m *Dense, a Dense, b *Packed) {
	depth := b.rows
	if a.Cols != depth || depth == 0 || len(a.data) < (roundUp(a.Rows, tileRows)-1)*a.stride+depth {
		panic("matrix: the operands of a product do not fit")
	}
	m.Resize(a.Rows, b.cols)
	block := max(4, blockBytes/(4*depth*tileRows)) * tileRows
	for first := 0; first < a.Rows; first += block {
		for col := 0; col < b.cols; col += tileCols {
			for row := first; row < min(first+block, a.Rows); row += tileRows {
				l.tile(m.data[row*m.stride+col:], m.stride, a.data[row*a.stride:], a.stride, b.panels[col*depth:], b.bias[col:], depth, a.Rows-row)
			}
		}
	}
}

// portableTile computes a tile, or its first rows if fewer are wanted.
func portableTile(out []float32, outStride int, a []float32, aStride int, panels, bias []float32, depth, rows int) {
	for row := range min(rows, tileRows) {
		left := a[row*aStride:][:depth]
		for col := 0; col < tileCols; col += 8 {
			panel, s := panels[col/panelCols*panelCols*depth+col%panelCols:], (*[8]float32)(bias[col:])
			s0, s1, s2, s3, s4, s5, s6, s7 := s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7]
			for i, x := range left {
				b := (*[8]float32)(panel[i*panelCols:])
				s0, s1, s2, s3 = s0+x*b[0], s1+x*b[1], s2+x*b[2], s3+x*b[3]
				s4, s5, s6, s7 = s4+x*b[4], s5+x*b[5], s6+x*b[6], s7+x*b[7]
			}
			*(*[8]float32)(out[row*outStride+col:]) = [8]float32{s0, s1, s2, s3, s4, s5, s6, s7}
		}
	}
}
