package dataset

import (
	"fmt"
	"math"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/splice"
	"github.com/omnigraph-go/omnigraph/internal/lance/jsonb"
	"github.com/omnigraph-go/omnigraph/lanceformat"
)

// JSON is JSONB in files, and in the rows that wait for one. Text becomes JSONB as it is
// staged, and JSONB becomes text as the last step of a read, so rewriting rows converts nothing.

// jsonForm says how a read gives JSON columns.
type jsonForm uint8

const (
	jsonAsShown  jsonForm = iota // as [Dataset.Schema] has them
	jsonAsStored                 // as JSONB
	jsonAsText
)

// shown returns a column's field with JSON in the given form, and whether any of that is text.
func (h *home) shown(c *column, form jsonForm) (_ arrow.Field, converted bool) {
	if form == jsonAsStored || !c.hasJSON {
		return c.field, false
	}
	node := c.node.WithJSONText(h.jsonText || form == jsonAsText)
	field, _ := node.Arrow() // it has been converted once, and a string is no harder
	return field, node != c.node
}

func (h *home) shownSchema(c *columns) *arrow.Schema {
	var fields []arrow.Field
	for i, col := range c.list {
		if field, converted := h.shown(col, jsonAsShown); converted {
			if fields == nil {
				fields = c.schema.Fields()
			}
			fields[i] = field
		}
	}
	if fields == nil {
		return c.schema
	}
	return arrow.NewSchema(fields, new(c.schema.Metadata()))
}

// convertJSON returns a as a type that differs only in which of its JSON is text and which JSONB.
func convertJSON(a arrow.Array, to arrow.DataType) (arrow.Array, error) {
	return splice.Convert(a, to, func(a arrow.Array, to arrow.DataType) (arrow.Array, error) {
		if a.DataType().ID() == to.ID() {
			return splice.Retype(a, to), nil
		}
		b := array.NewBinaryBuilder(memory.DefaultAllocator, to.(arrow.BinaryDataType))
		var value []byte
		for i := range a.Len() {
			if a.IsNull(i) {
				b.AppendNull()
				continue
			}
			var err error
			if text, ok := a.(array.StringLike); ok {
				if value, err = jsonb.Encode(value[:0], []byte(text.Value(i))); err != nil {
					return nil, fmt.Errorf("%.60q cannot be stored as JSON: %w", text.Value(i), err)
				}
			} else if value, err = jsonb.Decode(value[:0], a.(*array.LargeBinary).Value(i)); err != nil {
				return nil, damaged("a stored JSON value is damaged: %w", err)
			}
			if to.ID() == arrow.STRING && len(value) > math.MaxInt32-b.DataLen() {
				return nil, lanceformat.ErrTooLarge
			}
			b.Append(value)
		}
		return array.MakeFromData(b.NewArray().Data()), nil // the builder gives bytes, whatever its type
	})
}
