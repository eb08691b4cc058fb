package omnigraph

import (
	"context"
	"io"

	"github.com/omnigraph-go/omnigraph/internal/datafile"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// Entity is one node or edge as it was in some snapshot. It can be written as JSON
// and read back.
type Entity struct {
	Type string
	ID   string
	// From and To are the IDs of an edge's ends, and empty for a node.
	From, To string

	kind   *catalog.Entity
	values []any
	// decoded stands in for kind and values in an entity that came from JSON.
	decoded *decodedEntity
}

func entityOf(e *catalog.Entity, values []any) *Entity {
	if values == nil {
		return nil
	}
	entity := &Entity{Type: e.Name, ID: values[catalog.IDColumn].(string), kind: e, values: values}
	if e.IsEdge() {
		entity.From, entity.To = values[catalog.SrcColumn].(string), values[catalog.DstColumn].(string)
	}
	return entity
}

// Properties returns every declared property, as [Rows.Values] gives values. A
// Blob is its bytes or, if it is held elsewhere, its URI as a string.
//
// JSON does not hold a property's type. So after [Entity.UnmarshalJSON] a time or a
// Blob is its text, a Vector is a []any, and an integer is an int64 if that holds it.
func (e *Entity) Properties() map[string]any {
	if e.decoded != nil {
		return e.decoded.properties(goNumbers)
	}
	properties := map[string]any{}
	for _, p := range e.declared() {
		properties[p.Name] = goValue(e.values[p.Column])
	}
	return properties
}

func (e *Entity) declared() []*catalog.Property {
	if e.kind == nil {
		return nil
	}
	return e.kind.Properties
}

// row returns the entity as a load takes it.
func (e *Entity) row() datafile.Row {
	row := datafile.Row{Type: "node:" + e.Type, ID: e.ID, From: e.From, To: e.To, Properties: map[string]any{}}
	if e.isEdge() {
		row.Type = "edge:" + e.Type
	}
	if e.decoded != nil {
		row.Properties = e.decoded.properties(func(v any) any { return v })
	}
	for _, p := range e.declared() {
		row.Properties[p.Name] = e.values[p.Column]
	}
	return row
}

func (e *Entity) isEdge() bool {
	return e.kind != nil && e.kind.IsEdge() || e.decoded != nil && e.decoded.edge || e.From != "" || e.To != ""
}

// Entity returns the node or edge of a type with an ID, or fails with [ErrNotFound].
// A keyed node's ID is its key as text; of several properties, a JSON array of
// those texts in the order of the properties' names.
func (s *Snapshot) Entity(ctx context.Context, typeName, id string) (*Entity, error) {
	row, err := s.g.engine.Entity(ctx, s.s, typeName, id)
	if err != nil {
		return nil, s.ownReadError(ctx, err)
	}
	return entityOf(row.Type, row.Values), nil
}

// Blob is the value of a Blob property. It is safe for concurrent use.
type Blob struct {
	s    *Snapshot
	blob *dataset.Blob
}

// Blob returns a Blob property of a node or edge without reading its bytes, or nil if it is null.
func (s *Snapshot) Blob(ctx context.Context, typeName, id, property string) (*Blob, error) {
	blob, err := s.g.engine.Blob(ctx, s.s, typeName, id, property)
	if blob == nil {
		return nil, s.ownReadError(ctx, err)
	}
	return &Blob{s, blob}, nil
}

// Size returns the length in bytes. It may be 0 for a blob that is held elsewhere.
func (b *Blob) Size() int64 { return b.blob.Size() }

// URI returns where the blob is if the graph holds only a reference to it, and
// otherwise "". The graph never fetches such a blob.
func (b *Blob) URI() string { return b.blob.URI() }

// Reader returns a reader of the bytes, which reads only the ranges asked for
// and stops when ctx ends.
func (b *Blob) Reader(ctx context.Context) *io.SectionReader {
	return io.NewSectionReader(blobReader{ctx, b}, 0, b.Size())
}

type blobReader struct {
	ctx context.Context
	*Blob
}

func (r blobReader) ReadAt(p []byte, off int64) (int, error) {
	if err := r.blob.ReadAt(r.ctx, p, off); err != nil {
		return 0, r.s.ownReadError(r.ctx, err)
	}
	return len(p), nil
}
