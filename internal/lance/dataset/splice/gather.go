package splice

import (
	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"
)

// Field returns the field at a path of names inside a struct, which must have it. A
// value is null wherever a struct around it is. The empty path gives a itself.
func Field(a arrow.Array, path []string) arrow.Array {
	for _, name := range path {
		if extension, ok := a.(array.ExtensionArray); ok {
			a = extension.Storage()
		}
		parent := a.(*array.Struct)
		i, _ := parent.DataType().(*arrow.StructType).FieldIdx(name)
		if a = parent.Field(i); parent.NullN() == 0 || a.DataType().ID() == arrow.NULL {
			continue
		}
		d := a.Data()
		valid, nulls := make([]byte, (d.Offset()+d.Len()+7)/8), 0
		for row := range d.Len() {
			if at := d.Offset() + row; parent.IsValid(row) && a.IsValid(row) {
				valid[at/8] |= 1 << (at % 8)
			} else {
				nulls++
			}
		}
		buffers := append([]*memory.Buffer{memory.NewBufferBytes(valid)}, d.Buffers()[1:]...)
		masked := array.NewData(d.DataType(), d.Len(), buffers, d.Children(), nulls, d.Offset())
		if d.DataType().ID() == arrow.DICTIONARY {
			masked.SetDictionary(d.Dictionary())
		}
		a = array.MakeFromData(masked)
	}
	return a
}
