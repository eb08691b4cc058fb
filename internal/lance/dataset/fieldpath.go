package dataset

import (
	"slices"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/lance/lanceschema"
)

// FieldAt returns the ID and type of a column, or of the field that further names
// lead to through structs. The type is nil if there is none. That of JSON, which
// is read in more than one form, is the null type.
func (d *Dataset) FieldAt(path []string) (int32, arrow.DataType) {
	c := d.columns.byName[path[0]]
	if c == nil {
		return -1, nil
	}
	node, typ := c.node, c.field.Type
	for _, name := range path[1:] {
		parent, isStruct := typ.(*arrow.StructType)
		i := slices.IndexFunc(node.Children, func(child *lanceschema.Node) bool { return child.Name == name })
		if !isStruct || i < 0 || node.IsBlob() {
			return -1, nil
		}
		node, typ = node.Children[i], parent.Field(i).Type
	}
	if node.IsJSON() {
		typ = arrow.Null
	}
	return node.Id, typ
}

// FieldPath returns the names that lead to a field, or nil if no field has the ID.
func (d *Dataset) FieldPath(id int32) (path []string) {
	for f := d.columns.field(id); f != nil; f = d.columns.field(f.ParentId) {
		if path = slices.Insert(path, 0, f.Name); len(path) > len(d.columns.fields) {
			return nil
		}
	}
	return path
}

// AsRead returns a column as a read gives it by default, which is with descriptors for blobs.
func AsRead(f arrow.Field) arrow.Field { return asDescriptors(f) }

// HasBlobs reports whether there is a column of a name that is a blob or has one inside.
func (d *Dataset) HasBlobs(column string) bool {
	c := d.columns.byName[column]
	return c != nil && c.hasBlobs()
}
