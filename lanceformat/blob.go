package lanceformat

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb"
	"github.com/omnigraph-go/omnigraph/internal/lance/lanceschema"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/leaf"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/source"
)

// Kinds of a blob of version 2 that a single file can tell apart. The others
// name files of a dataset.
const (
	inlineBlob   = 0
	externalBlob = 3
)

var blobDescriptor = sync.OnceValue(func() *arrow.StructType {
	return arrow.StructOf(
		arrow.Field{Name: "kind", Type: arrow.PrimitiveTypes.Uint8},
		arrow.Field{Name: "position", Type: arrow.PrimitiveTypes.Uint64},
		arrow.Field{Name: "size", Type: arrow.PrimitiveTypes.Uint64},
		arrow.Field{Name: "blob_id", Type: arrow.PrimitiveTypes.Uint32},
		arrow.Field{Name: "blob_uri", Type: arrow.BinaryTypes.String},
	)
})

// BlobDescriptorType is what a blob of version 2 is read as: a struct of kind,
// position, size, blob_id and blob_uri. Kind 0 is bytes in the same file, for
// [Reader.ReadAt]; the other kinds point into a dataset or outside it.
//
// Such a blob is a struct field of the extension type lance.blob.v2. It is
// written from a struct with any of these children, of which it uses the first
// that applies to a row:
//
//   - kind (uint8), not null or 0: a descriptor to store as it is, with
//     position and size or blob_size (uint64), blob_id (uint32), and uri or
//     blob_uri (string);
//   - data (large binary): bytes to store in the file;
//   - uri (string): an outside object, with an optional position and size.
//
// A blob of version 1 is a large binary field with the metadata
// lance-encoding:blob. It is read as its bytes or, if the [Projection] gives
// the field a struct type, as its position and size (uint64).
func BlobDescriptorType() *arrow.StructType { return blobDescriptor() }

func isBlobV1(f arrow.Field) bool { return f.Type.ID() != arrow.STRUCT && lanceschema.IsBlob(f) }
func isBlobV2(f arrow.Field) bool { return f.Type.ID() == arrow.STRUCT && lanceschema.IsBlob(f) }

// storedShape returns the shape of a leaf's values in pages.
func storedShape(f arrow.Field) (*leaf.Shape, error) {
	switch {
	case isBlobV1(f) && f.Type.ID() != arrow.LARGE_BINARY && f.Type.ID() != arrow.BINARY:
		return nil, fmt.Errorf("a blob cannot have type %s; use large binary", f.Type)
	case isBlobV1(f):
		return leaf.Span, nil
	case isBlobV2(f):
		return leaf.ShapeOf(blobDescriptor())
	}
	return leaf.ShapeOf(f.Type)
}

// describeBlobs gives each blob of version 2 the children of its descriptor.
// Lance lists those after the blob with neither ID nor parent, or lists the
// children that the blob was written from.
func describeBlobs(fields []*lancepb.Field) ([]*lancepb.Field, error) {
	isBlob := func(f *lancepb.Field) bool {
		return f.LogicalType == "struct" && (&lanceschema.Node{Field: f}).IsBlob()
	}
	if !slices.ContainsFunc(fields, isBlob) {
		return fields, nil
	}
	var out []*lancepb.Field
	var blob *lancepb.Field
	for _, f := range fields {
		if blob != nil && (f.Id == -1 || f.ParentId == blob.Id) {
			continue
		}
		if out, blob = append(out, f), nil; !isBlob(f) {
			continue
		}
		children, err := lanceschema.FromArrow(blobDescriptor().Fields(), 0)
		if err != nil {
			return nil, err
		}
		for _, child := range children {
			child.Id, child.ParentId = -1, f.Id
		}
		f.ExtensionName = ""
		f.Metadata = map[string][]byte{lanceschema.BlobKey: []byte("true"), lanceschema.PackedKey: []byte("true")}
		out, blob = append(out, children...), f
	}
	return out, nil
}

// readBlobs replaces the descriptors of blobs of version 1 by their bytes.
func readBlobs(ctx context.Context, file *source.File, descriptors *leaf.Values) (*leaf.Values, error) {
	var batch source.Batch
	var total int64
	for i := range descriptors.N {
		position, size := binary.LittleEndian.Uint64(descriptors.Children[0].At(i)), binary.LittleEndian.Uint64(descriptors.Children[1].At(i))
		span, err := source.Within(position, size, file.Size())
		if err != nil {
			return nil, err
		}
		if total += span.Len; total > int64(descriptors.Limit) {
			return nil, leaf.ErrTooLarge
		}
		if span.Len == 0 && i > 0 {
			span.Off = batch.Spans[i-1].End() // so as not to part its neighbours
		}
		batch.Spans = append(batch.Spans, span)
	}
	parts, err := file.Gather(ctx, &batch)
	if err != nil {
		return nil, err
	}
	out := new(leaf.Values)
	out.Reset(leaf.Bytes, len(parts), descriptors.Limit)
	err = out.Reserve(int(total))
	for i := 0; err == nil && i < len(parts); i++ {
		err = out.AppendBytes(parts[i])
	}
	return out, err
}

// appendStruct adds a value to a packed struct whose first fields are integers.
func appendStruct(out *leaf.Values, integers ...uint64) error {
	for i, x := range integers {
		b, err := out.Children[i].Extend(1)
		if err != nil {
			return err
		}
		leaf.PutUint(b, len(b), x)
	}
	out.N++
	return nil
}

// storeBlob writes a blob's bytes and returns their position, which is 0 for none.
func (w *Writer) storeBlob(b []byte) uint64 {
	if len(b) == 0 {
		return 0
	}
	return uint64(w.out.buffer(b).Off)
}

// byteValues is an array of strings or bytes.
type byteValues interface {
	arrow.Array
	Value(int) []byte
}

func (w *Writer) storeBlobsV1(out *leaf.Values, data arrow.ArrayData, lo, hi int) error {
	blobs := array.MakeFromData(data)
	if ext, ok := blobs.(array.ExtensionArray); ok {
		blobs = ext.Storage()
	}
	for i := lo; i < hi; i++ {
		var b []byte
		if blobs.IsValid(i) {
			b = blobs.(byteValues).Value(i)
		}
		if err := appendStruct(out, w.storeBlob(b), uint64(len(b))); err != nil {
			return err
		}
	}
	return nil
}

// blobParts are the children of an array of blobs of version 2. Any may be nil.
type blobParts struct {
	kind           *array.Uint8
	data           byteValues
	uri            *array.String
	id             *array.Uint32
	position, size *array.Uint64
}

func splitBlobs(blobs *array.Struct) (p blobParts, err error) {
	for i, f := range blobs.DataType().(*arrow.StructType).Fields() {
		ok := false
		switch child := blobs.Field(i); f.Name {
		case "kind":
			p.kind, ok = child.(*array.Uint8)
		case "data":
			p.data, ok = child.(byteValues)
		case "uri", "blob_uri":
			p.uri, ok = child.(*array.String)
		case "blob_id":
			p.id, ok = child.(*array.Uint32)
		case "position":
			p.position, ok = child.(*array.Uint64)
		case "size", "blob_size":
			p.size, ok = child.(*array.Uint64)
		}
		if !ok {
			return p, fmt.Errorf("a blob has no child %q of type %s", f.Name, f.Type)
		}
	}
	return p, nil
}

// valueOr0 returns the value at i of an array that may be nil.
func valueOr0[T any, A interface {
	comparable
	IsValid(int) bool
	Value(int) T
}](a A, i int) (value T) {
	var none A
	if a != none && a.IsValid(i) {
		value = a.Value(i)
	}
	return value
}

func (w *Writer) storeBlobsV2(out *leaf.Values, data arrow.ArrayData, lo, hi int) error {
	blobs := array.MakeFromData(data)
	if ext, ok := blobs.(array.ExtensionArray); ok {
		blobs = ext.Storage()
	}
	p, err := splitBlobs(blobs.(*array.Struct))
	for i := lo; err == nil && i < hi; i++ {
		if blobs.IsNull(i) {
			err = out.AppendZeros(1)
		} else {
			err = w.storeBlobV2(out, &p, i)
		}
	}
	return err
}

func (w *Writer) storeBlobV2(out *leaf.Values, p *blobParts, i int) error {
	kind, uri := valueOr0(p.kind, i), valueOr0(p.uri, i)
	position, size, id := valueOr0(p.position, i), valueOr0(p.size, i), valueOr0(p.id, i)
	switch {
	case kind != inlineBlob:
	case p.data != nil && p.data.IsValid(i):
		b := p.data.Value(i)
		// Lance takes position 0 with size 0 for a null.
		position, size, id, uri = w.storeBlob(b), uint64(len(b)), 0, ""
		if size == 0 {
			position = alignment
		}
	case uri != "":
		kind = externalBlob
	default:
		return errors.New("a blob has neither data nor a URI; make the blob itself null")
	}
	if err := appendStruct(out, uint64(kind), position, size, uint64(id)); err != nil {
		return err
	}
	return out.Children[4].AppendBytes([]byte(uri))
}
