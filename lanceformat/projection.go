package lanceformat

import (
	"fmt"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/lanceformat/internal/leaf"
)

// Projection says which columns to read, and as what. A nil Projection is the
// whole file under its own schema.
type Projection struct {
	// Schema is that of the batches. Its names need not be the file's, a struct
	// may have any of the file's children in any order, and a type may be any
	// that is stored alike, such as LargeString for String. A packed struct or
	// a blob is known by its metadata.
	Schema *arrow.Schema
	// Columns has the physical column of each leaf of Schema, depth first, or
	// -1 for a leaf that is all null.
	Columns []int
}

// Project returns the projection of some top-level fields, in the order given.
func (f *Footer) Project(names ...string) (*Projection, error) {
	starts := make([]int, f.schema.NumFields()+1)
	for i := range f.schema.NumFields() {
		starts[i+1] = starts[i] + leaf.CountLeaves(f.schema.Field(i))
	}
	p, fields := new(Projection), make([]arrow.Field, len(names))
	for i, name := range names {
		found := f.schema.FieldIndices(name)
		if len(found) == 0 {
			return nil, fmt.Errorf("%s has no column %q", f.name, name)
		}
		fields[i] = f.schema.Field(found[0])
		p.Columns = append(p.Columns, f.leaves[starts[found[0]]:starts[found[0]+1]]...)
	}
	p.Schema = arrow.NewSchema(fields, new(f.schema.Metadata()))
	return p, nil
}

// plan is a projection that has been checked against a file.
type plan struct {
	schema *arrow.Schema
	fields []arrow.Field
	leaves []plannedLeaf
}

type plannedLeaf struct {
	column    *column // nil if all null
	blobBytes bool    // a blob of version 1 is wanted as its bytes
}

func (f *Footer) plan(p *Projection) (plan, error) {
	if p == nil {
		p = &Projection{f.schema, f.leaves}
	}
	out := plan{schema: p.Schema, fields: p.Schema.Fields(), leaves: make([]plannedLeaf, len(p.Columns))}
	places := make([]leaf.Place, 0, len(p.Columns))
	for i := range out.fields {
		var err error
		if places, err = leaf.AppendPlaces(places, out.fields[i:i+1]); err != nil {
			return out, fmt.Errorf("read %s: %w", f.name, err)
		}
	}
	if len(places) != len(p.Columns) {
		return out, fmt.Errorf("read %s: the projection has %d columns for a schema of %d leaves", f.name, len(p.Columns), len(places))
	}
	for i, index := range p.Columns {
		if index == -1 {
			continue
		}
		if index < 0 || index >= len(f.columns) || !f.columns[index].isLeaf {
			return out, fmt.Errorf("read %s: field %q asks for column %d, which holds no leaf of the file", f.name, places[i].Name(), index)
		}
		c, want := &f.columns[index], places[i].Field().Type
		shape, err := leaf.ShapeOf(want)
		blobBytes := err == nil && c.isBlobV1() && shape.Kind == leaf.Variable
		if err != nil || !c.Path.SameNesting(places[i].Path) || !blobBytes && !shape.Equal(c.shape) {
			return out, fmt.Errorf("read %s: field %q of type %s cannot come from column %d, which is %q of type %s",
				f.name, places[i].Name(), want, index, c.Name(), c.Field().Type)
		}
		out.leaves[i] = plannedLeaf{c, blobBytes}
	}
	return out, nil
}

// rowBytes estimates the memory of a row near the given one.
func (p *plan) rowBytes(row, fileRows int64) int64 {
	n := int64(1)
	for _, l := range p.leaves {
		if l.column != nil {
			n += l.column.rowBytes(row, fileRows)
		}
	}
	return n
}
