// Package parquetscan reads a Parquet file's values a row at a time: flat
// columns, lists of them, the struct in which an export keeps a blob, and
// anything more deeply nested as JSON.
//
// It stands on the library's column readers. The library's bridge to Arrow
// would link gRPC into every program, and it shifts the lists that follow a
// null fixed-size array from DuckDB.
package parquetscan

import (
	"fmt"
	"io"
	"slices"

	"github.com/apache/arrow-go/v18/arrow/memory"
	"github.com/apache/arrow-go/v18/parquet"
	"github.com/apache/arrow-go/v18/parquet/file"
)

// MaxPage is the most bytes that a page may take.
const MaxPage = 256 << 20

// A File may be scanned by several goroutines.
type File struct {
	Columns []Column
	reader  *file.Reader
}

// A Column is one of a file's top-level fields, or a field of a struct among those.
type Column struct {
	Name string // after those of the structs around it, with dots between
	Type        // of its values, or of its lists' items
	List bool
	// Fields are those of a struct, and Path is the position of the column among its
	// siblings at each depth.
	Fields []Column
	Path   []int

	shape *shape
}

// String names the column's type.
func (c Column) String() string {
	if c.List {
		return "lists of " + c.Type.String()
	}
	return c.Type.String()
}

// catchPanic turns the library's panics over damaged files into errors.
func catchPanic(err *error) {
	if r := recover(); r != nil {
		*err = fmt.Errorf("%v", r)
	}
}

// Open reads a file's footer.
func Open(r *io.SectionReader) (*File, error) {
	start, size, err := footerOf(r)
	if err != nil {
		return nil, err
	}
	f, err := open(r)
	if err != nil {
		if plain, failed := withoutUnknownTypes(r, start, size); failed == nil {
			return open(plain)
		}
	}
	return f, err
}

func open(r *io.SectionReader) (_ *File, err error) {
	defer catchPanic(&err)
	props := parquet.NewReaderProperties(memory.DefaultAllocator)
	props.BufferedStreamEnabled, props.BufferSize = true, 64<<10
	props.MaxCompressedPageSize, props.MaxUncompressedPageSize = MaxPage, MaxPage
	reader, err := file.NewParquetReader(r, file.WithReadProps(props))
	if err != nil {
		return nil, err
	}
	f, root, leaf := &File{reader: reader}, reader.MetaData().Schema.Root(), 0
	for i := range root.NumFields() {
		s := shapeOf(root.Field(i), 0, 0, leaf)
		if leaf = s.end; s.end > s.first {
			f.Columns = append(f.Columns, columnOf(s, s.name, []int{i}))
		}
	}
	return f, nil
}

func columnOf(s *shape, name string, path []int) Column {
	c := Column{Name: name, Type: Type{Kind: Nested}, Path: path, shape: s}
	switch {
	case s.form == leafForm:
		c.Type = s.Type
	case s.form == listForm && s.children[0].form == leafForm:
		c.Type, c.List = s.children[0].Type, true
	case s.isBlob():
		c.Type = Type{Kind: Binary}
	case s.form == structForm:
		for i, field := range s.children {
			if field.end > field.first {
				c.Fields = append(c.Fields, columnOf(field, name+"."+field.name, append(slices.Clone(path), i)))
			}
		}
	}
	return c
}

// GroupRows returns the number of rows in each row group.
func (f *File) GroupRows() []int64 {
	var rows []int64
	for _, group := range f.reader.MetaData().RowGroups {
		rows = append(rows, group.GetNumRows())
	}
	return rows
}

// Scan calls row for each row of a group while it returns true. row must call
// Next once on each of the cursors, which are those of the given columns. If
// the file is damaged, that call does not return, and Scan gives the error.
func (f *File) Scan(group int, columns []Column, row func([]*Cursor) bool) (err error) {
	defer catchPanic(&err)
	chunks := f.reader.RowGroup(group)
	cursors := make([]*Cursor, len(columns))
	for i, col := range columns {
		cursors[i] = &Cursor{Column: col}
		for at := col.shape.first; at < col.shape.end; at++ {
			l, err := newLeaf(chunks, at, typeOf(f.reader.MetaData().Schema.Column(at).SchemaNode()))
			if err != nil {
				return err
			}
			cursors[i].leaves = append(cursors[i].leaves, l)
		}
	}
	for range chunks.NumRows() {
		if !row(cursors) {
			return nil
		}
	}
	for _, c := range cursors {
		if slices.ContainsFunc(c.leaves, (*leaf).more) {
			return fmt.Errorf("the column %q has more rows than its group", c.Name)
		}
	}
	return nil
}

// A Cursor is a place in a column.
type Cursor struct {
	Column
	leaves []*leaf
	// text is the JSON of a nested value, and failed is why it cannot be used.
	text   []byte
	failed error
}

// Next moves over a row and reports whether it is other than null. It visits
// the value, or each item of the list, until visit fails; a nil visit skips the
// row. A Value lasts until visit returns.
func (c *Cursor) Next(visit func(*Value) error) (present bool, err error) {
	values := c.leaves[0]
	if c.Kind == Nested {
		present, c.text, c.failed = values.peek() >= c.shape.present, c.text[:0], nil
		if c.assemble(c.shape); !present || visit == nil || c.failed != nil {
			return present, c.failed
		}
		return true, visit(&Value{Kind: Nested, Bytes: c.text})
	}
	level, v := values.next()
	if c.shape.form == structForm {
		// A blob with both or neither is no value of any type.
		if _, uri := c.leaves[1].next(); (v.Kind == Null) == (uri.Kind == Null) {
			v.Kind = Other
		} else if v.Kind == Null {
			v = uri
		}
	}
	for present = level >= c.shape.present; ; level, v = values.next() {
		// A list's own level stands for an empty one.
		if present && err == nil && visit != nil && (!c.List || level > c.shape.present) {
			err = visit(v)
		}
		if !values.continuesAt(1) {
			return present, err
		}
	}
}
