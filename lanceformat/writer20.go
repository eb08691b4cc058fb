package lanceformat

import (
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/leaf"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/page20"
)

// Format 2.0 has a column for each list and struct, just before the first leaf
// below it. That leaf's writer writes it, since its levels describe all the layers above it.

// layerColumns returns a column for each layer above a leaf, or nil for one that the leaf before it shares.
func layerColumns(place leaf.Place, before []leaf.Place) []*columnPages {
	shared := 0
	for len(before) > 0 && place.Path[shared].Child == before[len(before)-1].Path[shared].Child {
		shared++
	}
	columns := make([]*columnPages, len(place.Path)-1)
	for k := shared; k < len(columns); k++ {
		columns[k] = &columnPages{isStruct: !place.Path[k].List}
	}
	return columns
}

func (w *Writer) writePage20(c *columnWriter, p page20.Encoded) error {
	to := &c.columnPages
	if p.Layer < len(c.layers) {
		to = c.layers[p.Layer]
	}
	switch {
	case to == nil:
		return nil
	case to.isStruct:
		to.rows += uint64(p.Rows)
		return nil
	}
	return w.addPage(to, uint64(p.Rows), page20.TypeURL, p.Encoding, p.Buffers, 0)
}

// closeStruct gives the column of a struct the one page that Lance expects of it.
func (w *Writer) closeStruct(c *columnPages) error {
	rows := c.rows
	c.rows = 0
	return w.addPage(c, rows, page20.TypeURL, page20.StructPage(), nil, 0)
}
