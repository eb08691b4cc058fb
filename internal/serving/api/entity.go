package api

import (
	"context"
	"encoding/json"
	"io"

	"github.com/omnigraph-go/omnigraph"
)

// Record is a node or an edge as a load takes it, or null where there is none.
type Record = json.RawMessage

func recordOf(e *omnigraph.Entity) Record {
	if e == nil {
		return Record("null")
	}
	text, _ := e.MarshalJSON() // it only appends
	return text
}

// EntityRequest names a node or an edge in a state of the graph.
type EntityRequest struct {
	At
	// Type is the name of a type or the key of a table.
	Type string `json:"type"`
	ID   string `json:"id"`
}

// EntityOutput is a node or an edge, and the newest commit of the state that had it.
type EntityOutput struct {
	Entity Record `json:"entity"`
	Commit string `json:"graph_commit_id"`
}

// Entity returns a node or an edge.
func (l Local) Entity(ctx context.Context, req EntityRequest) (EntityOutput, error) {
	s, err := l.Graph.Snapshot(ctx, req.Graph())
	if err != nil {
		return EntityOutput{}, err
	}
	e, err := s.Entity(ctx, req.Type, req.ID)
	return EntityOutput{recordOf(e), s.Commit().ID}, err
}

// BlobRequest names a Blob property and, for a read, a range of it.
type BlobRequest struct {
	EntityRequest
	Property string `json:"property"`
	// Offset is at most the blob's size. Length is cut to what follows, and zero means all that.
	Offset int64 `json:"offset,omitempty"`
	Length int64 `json:"length,omitempty"`
}

// The values of [BlobOutput.Kind].
const (
	Managed  = "managed"  // the graph holds the bytes
	External = "external" // it holds a URI, and never fetches it
	NullBlob = "null"
)

// BlobOutput describes a Blob value.
type BlobOutput struct {
	Type     string `json:"type"`
	ID       string `json:"id"`
	Property string `json:"property"`
	Kind     string `json:"kind"`
	// Size is null unless the blob is [Managed].
	Size   *int64 `json:"size"`
	URI    string `json:"uri,omitempty"`
	Commit string `json:"graph_commit_id"`
}

// StatBlob describes a Blob value without reading its bytes.
func (l Local) StatBlob(ctx context.Context, req BlobRequest) (BlobOutput, error) {
	_, out, err := l.blob(ctx, req)
	return out, err
}

func (l Local) blob(ctx context.Context, req BlobRequest) (*omnigraph.Blob, BlobOutput, error) {
	s, err := l.Graph.Snapshot(ctx, req.Graph())
	if err != nil {
		return nil, BlobOutput{}, err
	}
	b, err := s.Blob(ctx, req.Type, req.ID, req.Property)
	out := BlobOutput{Type: req.Type, ID: req.ID, Property: req.Property, Commit: s.Commit().ID}
	switch {
	case b == nil:
		out.Kind = NullBlob
	case b.URI() != "":
		out.Kind, out.URI = External, b.URI()
	default:
		out.Kind, out.Size = Managed, new(b.Size())
	}
	return b, out, err
}

// BlobRange is a range of a Blob value, found but not yet read.
type BlobRange struct {
	Offset, Length int64
	// Commit is the newest one of the state that has the value.
	Commit string

	blob *omnigraph.Blob
}

// OpenBlob finds a range of a Blob value that the graph holds.
func (l Local) OpenBlob(ctx context.Context, req BlobRequest) (*BlobRange, error) {
	b, out, err := l.blob(ctx, req)
	switch {
	case err != nil:
		return nil, err
	case out.Kind == NullBlob:
		return nil, Errorf(NotFound, "%s.%s of %q is null", req.Type, req.Property, req.ID)
	case out.Kind == External:
		return nil, Errorf(Invalid, "%s.%s of %q is held outside the graph: fetch it from %s", req.Type, req.Property, req.ID, out.URI)
	case req.Offset < 0 || req.Length < 0 || req.Offset > b.Size():
		return nil, Errorf(BadRange, "%s.%s of %q has %d bytes, so no range of offset %d and length %d", req.Type, req.Property, req.ID, b.Size(), req.Offset, req.Length)
	}
	length := b.Size() - req.Offset
	if req.Length > 0 {
		length = min(length, req.Length)
	}
	return &BlobRange{req.Offset, length, out.Commit, b}, nil
}

// CopyTo writes the range's bytes.
func (r *BlobRange) CopyTo(ctx context.Context, w io.Writer) error {
	// Each read may be a request to an object store, so they are large. The
	// wrapper keeps w's ReadFrom from choosing a small buffer of its own.
	_, err := io.CopyBuffer(struct{ io.Writer }{w}, io.NewSectionReader(r.blob.Reader(ctx), r.Offset, r.Length), make([]byte, min(r.Length+1, 8<<20)))
	return err
}

// ReadBlob writes a range of a Blob value.
func (l Local) ReadBlob(ctx context.Context, w io.Writer, req BlobRequest) error {
	r, err := l.OpenBlob(ctx, req)
	if err != nil {
		return err
	}
	return r.CopyTo(ctx, w)
}
