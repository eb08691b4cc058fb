package dataset

import (
	"errors"
	"fmt"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"
	"google.golang.org/protobuf/proto"

	"github.com/omnigraph-go/omnigraph/internal/lance/lanceschema"
)

// Overwrite removes every row and index, and sets the schema unless that is nil.
// The dataset keeps its format, unless the schema needs the newest.
func (tx *Tx) Overwrite(schema *arrow.Schema) error {
	return tx.change("overwrite", func(s *state) error {
		s.fragments, s.indexes, s.format = nil, nil, lanceschema.Format(s.minor())
		if schema != nil {
			first := int32(0)
			if s.maxFieldID != nil {
				first = s.freshFieldID()
			}
			c, err := s.declare(schema, first)
			if errors.Is(err, errors.ErrUnsupported) {
				s.format = lanceschema.Format(lanceschema.NewestMinor)
				c, err = s.declare(schema, first)
			}
			if err != nil {
				return err
			}
			s.setColumns(c)
		}
		tx.done = effects{overwrote: true, changedRows: true}
		return nil
	})
}

// freshFieldID returns an ID above those of the schema and of every data file.
func (s *state) freshFieldID() int32 {
	top := int32(-1)
	if s.maxFieldID != nil {
		top = *s.maxFieldID
	}
	for _, field := range s.columns.fields {
		top = max(top, field.Id)
	}
	for _, f := range s.fragments {
		for _, file := range f.files {
			for _, id := range file.pb.Fields {
				top = max(top, id)
			}
		}
	}
	return top + 1
}

// freshFieldID also passes over the IDs that tx has freed, which another writer's new rows may have.
func (tx *Tx) freshFieldID(s *state) int32 { return max(s.freshFieldID(), tx.start.freshFieldID()) }

func (s *state) setColumns(c *columns) {
	if s.columns = c; s.maxFieldID != nil {
		s.maxFieldID = new(s.freshFieldID() - 1)
	}
}

// alter changes the list of columns. edit may change the slice but not the nodes.
func (tx *Tx) alter(verb string, edit func(s *state, nodes []*lanceschema.Node) ([]*lanceschema.Node, error)) error {
	return tx.change(verb, func(s *state) error {
		nodes := make([]*lanceschema.Node, len(s.columns.list))
		for i, c := range s.columns.list {
			nodes[i] = c.node
		}
		nodes, err := edit(s, nodes)
		if err != nil {
			return err
		}
		c, err := parseColumns(lanceschema.Flatten(nodes), s.columns.metadata)
		if err != nil {
			return err
		}
		s.setColumns(c)
		return s.dropUnused()
	})
}

// dropUnused removes the data files and indexes of fields that are gone.
func (s *state) dropUnused() (err error) {
	s.fragments = slices.Clone(s.fragments)
	for i, f := range s.fragments {
		if s.fragments[i], err = f.withoutUnusedFiles(s.columns); err != nil {
			return err
		}
	}
	s.indexes = slices.DeleteFunc(slices.Clone(s.indexes), func(x *segment) bool {
		return slices.ContainsFunc(x.pb.Fields, func(id int32) bool { return !s.columns.hasField(id) })
	})
	return nil
}

// AddColumns adds nullable columns, null in every row, after the others. It writes no data.
func (tx *Tx) AddColumns(fields ...arrow.Field) error {
	err := tx.alter("add columns to", func(s *state, nodes []*lanceschema.Node) ([]*lanceschema.Node, error) {
		for _, f := range fields {
			if !f.Nullable {
				return nil, fmt.Errorf("column %q must be nullable, as the rows have no value for it", f.Name)
			}
		}
		if len(fields) == 0 {
			return nodes, nil
		}
		added, err := s.declare(arrow.NewSchema(fields, nil), tx.freshFieldID(s))
		if err != nil {
			return nil, err
		}
		for _, c := range added.list {
			nodes = append(nodes, c.node)
		}
		return nodes, nil
	})
	tx.done.addedColumns = tx.done.addedColumns || err == nil
	return err
}

// DropColumns removes columns and the indexes on them. It writes no data.
func (tx *Tx) DropColumns(names ...string) error {
	return tx.alter("drop columns of", func(s *state, nodes []*lanceschema.Node) ([]*lanceschema.Node, error) {
		for _, name := range names {
			if _, err := s.columns.lookup(name); err != nil {
				return nil, err
			}
		}
		if nodes = slices.DeleteFunc(nodes, func(n *lanceschema.Node) bool { return slices.Contains(names, n.Name) }); len(nodes) == 0 {
			return nil, errors.New("a dataset needs at least one column")
		}
		return nodes, nil
	})
}

// OrderColumns puts the columns, which must all be named, in the given order.
func (tx *Tx) OrderColumns(names ...string) error {
	return tx.alter("order the columns of", func(s *state, nodes []*lanceschema.Node) ([]*lanceschema.Node, error) {
		if len(names) != len(nodes) {
			return nil, fmt.Errorf("%d names are given for %d columns", len(names), len(nodes))
		}
		for i, name := range names {
			c, err := s.columns.lookup(name)
			if err != nil {
				return nil, err
			}
			nodes[i] = c.node
		}
		return nodes, nil
	})
}

// editColumn changes a copy of one column's own field.
func (tx *Tx) editColumn(verb, name string, edit func(*lanceschema.Node) error) error {
	return tx.alter(verb, func(s *state, nodes []*lanceschema.Node) ([]*lanceschema.Node, error) {
		c, err := s.columns.lookup(name)
		if err != nil {
			return nil, err
		}
		edited := &lanceschema.Node{Field: proto.CloneOf(c.node.Field), Children: c.node.Children}
		nodes[slices.Index(nodes, c.node)] = edited
		if err := edit(edited); err != nil {
			return nil, err
		}
		// A column that an earlier release let pass may be mended a step at a time.
		if lanceschema.Check(c.node) != nil {
			return nodes, nil
		}
		return nodes, lanceschema.Check(edited)
	})
}

// RenameColumn renames a column, which keeps its values and indexes.
func (tx *Tx) RenameColumn(from, to string) error {
	return tx.editColumn("rename a column of", from, func(n *lanceschema.Node) error {
		n.Name = to
		return checkColumnName(to)
	})
}

// SetFieldMetadata sets a key of a column's metadata. An empty value removes it.
func (tx *Tx) SetFieldMetadata(column, key, value string) error {
	return tx.editColumn("set column metadata of", column, func(n *lanceschema.Node) error {
		wasLeaf, wasBlob, extension := n.IsLeaf(), n.IsBlob(), n.ExtensionName
		n.Metadata = with(n.Metadata, key, []byte(value))
		// Some keys are repeated in fields of their own, which Lance reads in their place.
		plain := arrow.Field{Type: arrow.Null, Metadata: lanceschema.ToMetadata(n.Metadata)}
		derived, err := lanceschema.FromArrow([]arrow.Field{plain}, 0)
		if err != nil {
			return err
		}
		n.ExtensionName, n.UnenforcedClusteringKeyPosition = derived[0].ExtensionName, derived[0].UnenforcedClusteringKeyPosition
		n.UnenforcedPrimaryKey, n.UnenforcedPrimaryKeyPosition = derived[0].UnenforcedPrimaryKey, derived[0].UnenforcedPrimaryKeyPosition
		if n.IsLeaf() != wasLeaf || n.IsBlob() != wasBlob || n.IsJSON() && key == lanceschema.ExtensionKey && value != extension {
			return fmt.Errorf("the key %q decides how column %q is stored: overwrite the dataset to change it", key, column)
		}
		return nil
	})
}

// SetSchemaMetadata sets a key of the schema's metadata. An empty value removes it.
func (tx *Tx) SetSchemaMetadata(key, value string) {
	tx.next.columns = tx.next.columns.withMetadata(with(tx.next.columns.metadata, key, []byte(value)))
	tx.changed()
}

func (c *columns) withMetadata(metadata map[string][]byte) *columns {
	next := *c
	next.metadata, next.schema = metadata, arrow.NewSchema(c.schema.Fields(), new(lanceschema.ToMetadata(metadata)))
	return &next
}
