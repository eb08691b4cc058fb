package lanceformat

import (
	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/lanceformat/internal/page"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/page20"
)

// ColumnInfo describes one physical column.
type ColumnInfo struct {
	// Name is the field's, after those of its parents and joined by dots.
	Name  string
	Type  arrow.DataType
	Pages []PageInfo
}

// PageInfo describes one page. Layout and Encoding are for people to read.
type PageInfo struct {
	Rows int
	// Size is the bytes in the page's buffers.
	Size int64
	// Layout is mini-block, full-zip, constant, all-null or blob; in format 2.0, array.
	Layout string
	// Encoding is like "values=fsst(variable(flat(32))) def=run-length(flat(16))".
	Encoding string
}

// Columns describes the physical columns, in order. It reads nothing.
func (f *Footer) Columns() ([]ColumnInfo, error) {
	describe := page.Describe
	if f.minor == 0 {
		describe = page20.Describe
	}
	infos := make([]ColumnInfo, len(f.columns))
	for i := range f.columns {
		c := &f.columns[i]
		infos[i] = ColumnInfo{Name: c.Name(), Type: c.Field().Type, Pages: make([]PageInfo, len(c.pages))}
		for j := range c.pages {
			layout, encoding, err := describe(c.pages[j].Stored)
			if err != nil {
				return nil, fileError(f.name, c.wrap(err))
			}
			size, _ := c.pages[j].size()
			infos[i].Pages[j] = PageInfo{Rows: c.pages[j].Rows, Size: size, Layout: layout, Encoding: encoding}
		}
	}
	return infos, nil
}
