package dataset

import (
	"context"
	"fmt"
	"net/url"
	"path"
	"strconv"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/objstore"
)

// Lance's limits for each kind of blob, and the field metadata that changes them.
const (
	maxInline    = 64 << 10
	maxPacked    = 4 << 20
	maxPack      = 1 << 30
	maxInlineKey = "lance-encoding:blob-inline-size-threshold"
	maxPackedKey = "lance-encoding:blob-dedicated-size-threshold"
)

// placedBlobType is what a data file's writer takes: bytes to store, or where they went.
var placedBlobType = arrow.StructOf(
	arrow.Field{Name: "kind", Type: arrow.PrimitiveTypes.Uint8, Nullable: true},
	arrow.Field{Name: "data", Type: arrow.BinaryTypes.LargeBinary, Nullable: true},
	arrow.Field{Name: "uri", Type: arrow.BinaryTypes.String, Nullable: true},
	arrow.Field{Name: "blob_id", Type: arrow.PrimitiveTypes.Uint32, Nullable: true},
	arrow.Field{Name: "blob_size", Type: arrow.PrimitiveTypes.Uint64, Nullable: true},
	arrow.Field{Name: "position", Type: arrow.PrimitiveTypes.Uint64, Nullable: true},
)

// checkBlobs checks values as a caller gave them and returns them as blobValueType.
func checkBlobs(a arrow.Array) (arrow.Array, error) {
	if extension, ok := a.(array.ExtensionArray); ok {
		a = extension.Storage()
	}
	given, ok := a.(*array.Struct)
	if !ok {
		return nil, fmt.Errorf(`a blob is a struct of "data" and "uri", not %s`, a.DataType())
	}
	if given.DataType() == blobValueType {
		return given, nil // as it was read
	}
	for _, field := range given.DataType().(*arrow.StructType).Fields() {
		if i, ok := blobValueType.FieldIdx(field.Name); !ok || i == storedField {
			return nil, fmt.Errorf("a blob to write has no field %q: to copy blobs, read them with ReadOptions.BlobValues", field.Name)
		}
	}
	a, err := reshapeBlobs(given, blobValueType)
	if err != nil {
		return nil, err
	}
	values := a.(*array.Struct)
	for i := range values.Len() {
		if values.IsNull(i) {
			continue
		}
		if values.Field(0).IsNull(i) == values.Field(1).IsNull(i) {
			return nil, fmt.Errorf(`the blob in row %d must have one of "data" and "uri", or be null itself`, i)
		}
		if _, d := blobValueAt(values, i); d.kind == blobExternal {
			if u, err := url.Parse(d.uri); err != nil || u.Scheme == "" && !path.IsAbs(d.uri) {
				return nil, fmt.Errorf("the blob in row %d has the URI %q, which is not absolute", i, d.uri)
			}
		}
	}
	return values, nil
}

// sidecarWriter stores the blobs that are too large for one data file.
type sidecarWriter struct {
	home *home
	dir  string
	// referenceMark, if set, has references stored as URIs that start with it, and not copied.
	referenceMark string
	keys          []string // of every sidecar begun; the nth has ID n

	pack     objstore.Writer
	packID   uint32
	packSize uint64
}

func threshold(c *column, key string, standard int) int {
	if n, err := strconv.Atoi(string(c.node.Metadata[key])); err == nil && n >= 0 {
		return n
	}
	return standard
}

// place turns values of blobValueType into placedBlobType.
func (w *sidecarWriter) place(ctx context.Context, c *column, values *array.Struct) (arrow.Array, error) {
	inline, packed := threshold(c, maxInlineKey, maxInline), threshold(c, maxPackedKey, maxPacked)
	b := array.NewStructBuilder(memory.DefaultAllocator, placedBlobType)
	for i := range values.Len() {
		if b.Append(values.IsValid(i)); values.IsNull(i) {
			continue
		}
		data, d := blobValueAt(values, i)
		var err error
		switch blob := w.home.blobAt(values, i); {
		case d.kind == blobExternal:
		case d.kind == blobReference && w.referenceMark != "":
			d.kind, d.uri = blobExternal, w.referenceMark+d.uri
		case blob.size > int64(packed):
			d, data = descriptor{kind: blobDedicated, id: w.begin(), size: uint64(blob.size)}, nil
			err = putSidecar(ctx, w.home.store, w.keys[d.id-1], blob)
		case blob.size > int64(inline):
			data = nil
			d, err = w.addToPack(ctx, blob)
		case d.kind == blobReference:
			d = descriptor{}
			data, err = blob.Bytes(ctx)
		}
		if err != nil {
			return nil, err
		}
		b.FieldBuilder(0).(*array.Uint8Builder).Append(d.kind)
		b.FieldBuilder(1).(*array.BinaryBuilder).Append(data)
		b.FieldBuilder(2).(*array.StringBuilder).Append(d.uri)
		b.FieldBuilder(3).(*array.Uint32Builder).Append(d.id)
		b.FieldBuilder(4).(*array.Uint64Builder).Append(d.size)
		b.FieldBuilder(5).(*array.Uint64Builder).Append(d.position)
	}
	return b.NewArray(), nil
}

func (w *sidecarWriter) begin() uint32 {
	id := uint32(len(w.keys) + 1)
	w.keys = append(w.keys, path.Join(w.dir, sidecarName(id)))
	return id
}

func (w *sidecarWriter) addToPack(ctx context.Context, blob *Blob) (d descriptor, err error) {
	if w.packSize+uint64(blob.size) > maxPack {
		if err := w.closePack(); err != nil {
			return d, err
		}
	}
	if w.pack == nil {
		w.packID = w.begin()
		if w.pack, err = newSidecar(ctx, w.home.store, w.keys[w.packID-1]); err != nil {
			return d, err
		}
	}
	d = descriptor{kind: blobPacked, id: w.packID, position: w.packSize, size: uint64(blob.size)}
	w.packSize += d.size
	return d, blob.CopyTo(ctx, w.pack)
}

func (w *sidecarWriter) closePack() error {
	if w.pack == nil {
		return nil
	}
	err := w.pack.Commit()
	w.abort()
	return err
}

func (w *sidecarWriter) abort() {
	if w.pack != nil {
		w.pack.Abort()
	}
	w.pack, w.packSize = nil, 0
}
