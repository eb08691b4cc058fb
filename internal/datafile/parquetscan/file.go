// Package parquetscan reads a Parquet file's values a row at a time: flat
// columns, lists of them, and the struct in which an export keeps a blob.
//
// It stands on the library's column readers. The library's bridge to Arrow
// would link gRPC into every program, and it shifts the lists that follow a
// null fixed-size array from DuckDB.
package parquetscan

import (
	"fmt"
	"io"

	"github.com/apache/arrow-go/v18/arrow/memory"
	"github.com/apache/arrow-go/v18/parquet"
	"github.com/apache/arrow-go/v18/parquet/file"
	"github.com/apache/arrow-go/v18/parquet/schema"
)

// MaxPage is the most bytes that a page may take.
const MaxPage = 256 << 20

// A File may be scanned by several goroutines.
type File struct {
	Columns []Column
	reader  *file.Reader
}

// A Column is one of a file's top-level fields.
type Column struct {
	Name string
	Type // of its values, or of its lists' items
	List bool

	leaf    int   // the first of its leaves
	blob    bool  // it has two: "data" and "uri"
	present int16 // the definition level from which a row is not null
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
func Open(r *io.SectionReader) (_ *File, err error) {
	defer catchPanic(&err)
	props := parquet.NewReaderProperties(memory.DefaultAllocator)
	props.BufferedStreamEnabled, props.BufferSize = true, 64<<10
	props.MaxCompressedPageSize, props.MaxUncompressedPageSize = MaxPage, MaxPage
	reader, err := file.NewParquetReader(r, file.WithReadProps(props))
	if err != nil {
		return nil, err
	}
	f, leaves := &File{reader: reader}, reader.MetaData().Schema
	for i := range leaves.NumColumns() {
		if root := leaves.ColumnRoot(i); i == 0 || root != leaves.ColumnRoot(i-1) {
			f.Columns = append(f.Columns, columnOf(root, i))
		}
	}
	return f, nil
}

func columnOf(root schema.Node, leaf int) Column {
	c := Column{Name: root.Name(), leaf: leaf}
	if root.RepetitionType() == parquet.Repetitions.Optional {
		c.present = 1
	}
	repeated := func(n schema.Node) bool { return n != nil && n.RepetitionType() == parquet.Repetitions.Repeated }
	item := root
	switch child := onlyChild(root); {
	case repeated(root):
		c.List = true
	case repeated(child) && root.ConvertedType() == schema.ConvertedTypes.List:
		c.List, item = true, child
		if element := onlyChild(child); element != nil && !repeated(element) {
			item = element
		}
	case isBlob(root):
		c.blob, c.Type = true, Type{Kind: Binary}
		return c
	}
	c.Type = typeOf(item)
	return c
}

func onlyChild(n schema.Node) schema.Node {
	if group, ok := n.(*schema.GroupNode); ok && group.NumFields() == 1 {
		return group.Field(0)
	}
	return nil
}

func isBlob(n schema.Node) bool {
	group, ok := n.(*schema.GroupNode)
	has := func(i int, name string, kind Kind) bool {
		field := group.Field(i)
		return field.Name() == name && field.RepetitionType() == parquet.Repetitions.Optional && typeOf(field).Kind == kind
	}
	return ok && group.NumFields() == 2 && has(0, "data", Binary) && has(1, "uri", Text)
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
func (f *File) Scan(group int, columns []int, row func([]*Cursor) bool) (err error) {
	defer catchPanic(&err)
	chunks := f.reader.RowGroup(group)
	cursors := make([]*Cursor, len(columns))
	for i, col := range columns {
		c := &Cursor{Column: f.Columns[col]}
		if c.values, err = newLeaf(chunks, c.leaf, c.Type); err == nil && c.blob {
			c.uris, err = newLeaf(chunks, c.leaf+1, Type{Kind: Text})
		}
		if cursors[i] = c; err != nil {
			return err
		}
	}
	for range chunks.NumRows() {
		if !row(cursors) {
			return nil
		}
	}
	for _, c := range cursors {
		if c.values.more() {
			return fmt.Errorf("the column %q has more rows than its group", c.Name)
		}
	}
	return nil
}

// A Cursor is a place in a column.
type Cursor struct {
	Column
	values, uris *leaf
}

// Next moves over a row and reports whether it is other than null. It visits
// the value, or each item of the list, until visit fails; a nil visit skips the
// row. A Value lasts until visit returns.
func (c *Cursor) Next(visit func(*Value) error) (present bool, err error) {
	level, v := c.values.next()
	if c.blob {
		// A blob with both or neither is no value of any type.
		if _, uri := c.uris.next(); (v.Kind == Null) == (uri.Kind == Null) {
			v.Kind = Other
		} else if v.Kind == Null {
			v = uri
		}
	}
	for present = level >= c.present; ; level, v = c.values.next() {
		// A list's own level stands for an empty one.
		if present && err == nil && visit != nil && (!c.List || level > c.present) {
			err = visit(v)
		}
		if !c.values.continues() {
			return present, err
		}
	}
}
