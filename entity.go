package omnigraph

import (
	"context"
	"io"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// Entity is one node or edge as it was in some snapshot.
type Entity struct {
	Type string
	ID   string
	// From and To are the IDs of an edge's ends, and empty for a node.
	From, To string

	kind   *catalog.Entity
	values []any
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
func (e *Entity) Properties() map[string]any {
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

// MarshalJSON gives the record that [Graph.Load] takes for the entity.
func (e *Entity) MarshalJSON() ([]byte, error) {
	field := func(text []byte, before, s string) []byte { return value.AppendString(append(text, before...), s) }
	text := field(nil, `{"type":`, e.Type)
	if e.kind != nil && e.kind.IsEdge() {
		text = field(field(field(nil, `{"edge":`, e.Type), `,"from":`, e.From), `,"to":`, e.To)
	}
	text = field(text, `,"data":{"id":`, e.ID)
	for _, p := range e.declared() {
		text = value.AppendJSON(append(field(text, ",", p.Name), ':'), e.values[p.Column])
	}
	return append(text, "}}"...), nil
}

// Entity returns the node or edge of a type with an ID, or fails with [ErrNotFound].
// A keyed node's ID is its key as text; of several properties, a JSON array of
// those texts in the order of the properties' names.
func (s *Snapshot) Entity(ctx context.Context, typeName, id string) (*Entity, error) {
	row, err := s.g.engine.Entity(ctx, s.s, typeName, id)
	if err != nil {
		return nil, s.readError(err)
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
		return nil, s.readError(err)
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
		return 0, r.s.readError(err)
	}
	return len(p), nil
}
