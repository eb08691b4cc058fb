package dataset

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
	"google.golang.org/protobuf/proto"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb"
	"github.com/omnigraph-go/omnigraph/internal/lance/lanceschema"
	"github.com/omnigraph-go/omnigraph/lanceformat"
)

// The columns that Lance derives. [ReadOptions.Columns] may name them; all are uint64.
const (
	RowID     = "_rowid"
	CreatedAt = "_row_created_at_version"
	UpdatedAt = "_row_last_updated_at_version"
)

// reservedNames are those of Lance's derived columns, including ones not offered here.
var reservedNames = []string{RowID, CreatedAt, UpdatedAt, "_rowaddr", "_rowoffset"}

var errNoColumn = errors.New("a schema needs at least one column")

// columns is a schema in both Lance's form and Arrow's. It never changes.
type columns struct {
	fields   []*lancepb.Field
	metadata map[string][]byte
	schema   *arrow.Schema
	list     []*column
	byName   map[string]*column
}

// column is a top-level field.
type column struct {
	field   arrow.Field
	node    *lanceschema.Node
	leaves  []int32 // the IDs of the fields that are stored
	hasJSON bool
}

func parseColumns(fields []*lancepb.Field, metadata map[string][]byte) (*columns, error) {
	nodes, err := lanceschema.Tree(fields)
	if err != nil {
		return nil, err
	}
	c := &columns{fields: fields, metadata: metadata, byName: make(map[string]*column, len(nodes))}
	converted := make([]arrow.Field, len(nodes))
	for i, node := range nodes {
		if converted[i], err = node.Arrow(); err != nil {
			return nil, err
		}
		if c.byName[node.Name] != nil {
			return nil, fmt.Errorf("two columns are named %q", node.Name)
		}
		col := &column{field: converted[i], node: node, hasJSON: node.HasJSON()}
		for _, leaf := range lanceschema.Leaves(node) {
			col.leaves = append(col.leaves, leaf.Id)
		}
		c.list, c.byName[node.Name] = append(c.list, col), col
	}
	c.schema = arrow.NewSchema(converted, new(lanceschema.ToMetadata(metadata)))
	return c, nil
}

// newColumns numbers a schema's fields from firstID.
func newColumns(schema *arrow.Schema, firstID int32) (*columns, error) {
	if schema == nil || schema.NumFields() == 0 {
		return nil, errNoColumn
	}
	fields, err := newFields(schema.Fields(), firstID)
	if err != nil {
		return nil, err
	}
	return parseColumns(fields, lanceschema.FromMetadata(schema.Metadata()))
}

// declare is newColumns for columns that are to be the dataset's own. Its data files
// must be able to hold them, and Lance to read them.
func (s *state) declare(schema *arrow.Schema, firstID int32) (*columns, error) {
	given, err := newColumns(schema, firstID)
	if err != nil {
		return nil, err
	}
	lanceschema.Prepare(given.fields)
	c, err := parseColumns(given.fields, given.metadata)
	if err != nil {
		return nil, err
	}
	for _, col := range c.list {
		if err := lanceschema.Check(col.node); err != nil {
			return nil, err
		}
	}
	if err := c.checkWritable(s.minor()); err != nil {
		return nil, err
	}
	_, err = lanceformat.NewWriter(io.Discard, c.schema, &lanceformat.WriterOptions{Format: lanceschema.Format(s.minor())})
	return c, err
}

func newFields(fields []arrow.Field, firstID int32) ([]*lancepb.Field, error) {
	for _, f := range fields {
		if err := checkColumnName(f.Name); err != nil {
			return nil, err
		}
	}
	return lanceschema.FromArrow(fields, firstID)
}

func checkColumnName(name string) error {
	switch {
	case name == "" || strings.Contains(name, "."):
		return fmt.Errorf("column name %q: Lance needs a name that is not empty and has no dot", name)
	case slices.Contains(reservedNames, name):
		return fmt.Errorf("column name %q is kept for a column that Lance derives: choose another", name)
	}
	return nil
}

func (c *columns) lookup(name string) (*column, error) {
	if col := c.byName[name]; col != nil {
		return col, nil
	}
	names := make([]string, len(c.list))
	for i, col := range c.list {
		names[i] = col.field.Name
	}
	return nil, fmt.Errorf("there is no column %q; there are %s", name, strings.Join(names, ", "))
}

func (c *columns) field(id int32) *lancepb.Field {
	if i := slices.IndexFunc(c.fields, func(f *lancepb.Field) bool { return f.Id == id }); i >= 0 {
		return c.fields[i]
	}
	return nil
}

func (c *columns) hasField(id int32) bool { return c.field(id) != nil }

// path spells a field as its ancestors' names and its own, joined by dots.
func (c *columns) path(id int32) string {
	name := ""
	for i := len(c.fields) - 1; i >= 0; i-- {
		if f := c.fields[i]; f.Id == id {
			name, id = strings.TrimSuffix(f.Name+"."+name, "."), f.ParentId
		}
	}
	return name
}

func (c *columns) matches(fields []*lancepb.Field, metadata map[string][]byte) bool {
	return sameFields(c.fields, fields) && maps.EqualFunc(c.metadata, metadata, slices.Equal)
}

func sameFields(a, b []*lancepb.Field) bool {
	return slices.EqualFunc(a, b, func(x, y *lancepb.Field) bool { return x == y || proto.Equal(x, y) })
}

// fits reports whether the values of one field can be stored as those of another,
// whatever the two are named and whether or not they may be null themselves.
func fits(given, wanted *lanceschema.Node) bool { return fitsBy(given, wanted, fits) }

// takes is fits for values that are yet to be staged, where JSON may be text.
func takes(given, wanted *lanceschema.Node) bool {
	return given.IsText() && wanted.IsJSON() || fitsBy(given, wanted, takes)
}

func fitsBy(given, wanted *lanceschema.Node, fits func(given, wanted *lanceschema.Node) bool) bool {
	if given.IsBlobV2() || wanted.IsBlobV2() {
		return given.IsBlobV2() == wanted.IsBlobV2()
	}
	return given.LogicalType == wanted.LogicalType && slices.EqualFunc(given.Children, wanted.Children, func(x, y *lanceschema.Node) bool {
		// The name of a list's item is a matter of taste.
		return (y.Nullable || !x.Nullable) && (given.LogicalType != "struct" || x.Name == y.Name) && fits(x, y)
	})
}

// match returns, for each of c's columns, the index of the given column that fills it, or -1.
func (c *columns) match(given *columns) ([]int, error) { return c.matchBy(given, fits) }

func (c *columns) matchBy(given *columns, fits func(given, wanted *lanceschema.Node) bool) ([]int, error) {
	for _, g := range given.list {
		wanted, err := c.lookup(g.field.Name)
		if err != nil {
			return nil, err
		}
		if !fits(g.node, wanted.node) {
			return nil, fmt.Errorf("column %q is %s, but the rows have %s", g.field.Name, wanted.field.Type, g.field.Type)
		}
	}
	from := make([]int, len(c.list))
	for i, col := range c.list {
		if from[i] = slices.Index(given.list, given.byName[col.field.Name]); from[i] < 0 && !col.field.Nullable {
			return nil, fmt.Errorf("the rows lack column %q, which is not nullable", col.field.Name)
		}
	}
	return from, nil
}

// heldType is the type of the column's values while they wait to be written.
func (c *column) heldType() arrow.DataType {
	if c.node.IsBlobV2() {
		return blobValueType
	}
	return c.field.Type
}

// compressing returns c with an Arrow schema that has a file's writer compress some columns.
func (c *columns) compressing(names []string, rows int64) *columns {
	if len(names) == 0 {
		return c
	}
	scheme := "lz4"
	if rows >= 1024 {
		scheme = "zstd" // smaller, but too slow to start for the few rows of most commits
	}
	fields := c.schema.Fields()
	for i, f := range fields {
		if slices.Contains(names, f.Name) {
			fields[i].Metadata = arrow.NewMetadata([]string{"lance-encoding:compression"}, []string{scheme})
		}
	}
	compressing := *c
	compressing.schema = arrow.NewSchema(fields, new(c.schema.Metadata()))
	return &compressing
}

// only returns the columns at the chosen positions, without the schema's metadata.
func (c *columns) only(chosen func(i int) bool) *columns {
	some := &columns{byName: map[string]*column{}}
	var fields []arrow.Field
	var add func(node *lanceschema.Node)
	add = func(node *lanceschema.Node) {
		some.fields = append(some.fields, node.Field)
		for _, child := range node.Children {
			add(child)
		}
	}
	for i, col := range c.list {
		if chosen(i) {
			some.list, some.byName[col.field.Name], fields = append(some.list, col), col, append(fields, c.schema.Field(i))
			add(col.node)
		}
	}
	some.schema = arrow.NewSchema(fields, nil)
	return some
}
