package dataset

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
)

// A blob that lies in a sidecar can be read by reference: see [ReadOptions.BlobRefs].
// Such a value can be staged, compared and copied without ever being held whole.
// If it is merged back over the row that it came from, it is not copied at all.

// blobChunk is how much of a blob is held while it is copied or compared.
const blobChunk = 4 << 20

// isReference reports whether a value of blobValueType is a reference.
func isReference(values *array.Struct, i int) bool {
	return values.NumField() > storedField && values.IsValid(i) && values.Field(storedField).IsValid(i)
}

func hasReferences(a arrow.Array) bool {
	values, ok := a.(*array.Struct)
	if !ok || a.DataType() != blobValueType {
		return false
	}
	for i := range values.Len() {
		if isReference(values, i) {
			return true
		}
	}
	return false
}

// BlobAt returns a value of a blob column that was read from d with BlobValues or BlobRefs, or nil for a null.
func (d *Dataset) BlobAt(values arrow.Array, i int) *Blob {
	return d.home.blobAt(values.(*array.Struct), i)
}

func (h *home) blobAt(values *array.Struct, i int) *Blob {
	if values.IsNull(i) {
		return nil
	}
	data, desc := blobValueAt(values, i)
	b := &Blob{home: h, position: int64(desc.position), size: int64(desc.size)}
	switch desc.kind {
	case blobExternal:
		b.uri = strings.Clone(desc.uri)
	case blobReference:
		b.in = object{key: desc.uri}
	default:
		b.held, b.size = data, int64(len(data))
	}
	return b
}

// inSidecar reports whether the blob can be named by a reference.
func (b *Blob) inSidecar() bool {
	return b.in.key != "" && b.in.base == "" && b.file == nil && b.size > 0
}

// samePlace reports whether two blobs are the very same stored bytes.
func (b *Blob) samePlace(other *Blob) bool {
	return b != nil && other != nil && b.inSidecar() && b.home.storeURI == other.home.storeURI &&
		b.in == other.in && b.position == other.position && b.size == other.size
}

// chunks calls visit with each part of the bytes in turn. It must not keep them.
func (b *Blob) chunks(ctx context.Context, visit func(part []byte, off int64) error) error {
	if b.held != nil || b.size == 0 {
		return visit(b.held, 0)
	}
	buffer := make([]byte, min(b.size, blobChunk))
	for off := int64(0); off < b.size; off += blobChunk {
		part := buffer[:min(b.size-off, blobChunk)]
		if err := b.ReadAt(ctx, part, off); err != nil {
			return err
		}
		if err := visit(part, off); err != nil {
			return err
		}
	}
	return nil
}

// CopyTo streams the bytes of a blob that is not external.
func (b *Blob) CopyTo(ctx context.Context, w io.Writer) error {
	return b.chunks(ctx, func(part []byte, _ int64) error {
		_, err := w.Write(part)
		return err
	})
}

// Bytes returns a copy of a blob that is not external.
func (b *Blob) Bytes(ctx context.Context) ([]byte, error) {
	if b.held == nil && b.size > 0 {
		// The size comes from a file, so the last byte is asked for before room is made for them all.
		if err := b.ReadAt(ctx, make([]byte, 1), b.size-1); err != nil {
			return nil, err
		}
	}
	if b.size >= math.MaxInt {
		return nil, fmt.Errorf("a blob of %d bytes is too large to hold in memory: read it in ranges", b.size)
	}
	data := make([]byte, b.size)
	return data, b.ReadAt(ctx, data, 0)
}

// Equal reports whether two blobs, either of which may be nil, have the same bytes or the
// same URI. It reads nothing if they differ in size or are stored in the same place.
func (b *Blob) Equal(ctx context.Context, other *Blob) (bool, error) {
	switch {
	case b == nil || other == nil:
		return b == other, nil
	case b.uri != "" || other.uri != "":
		return b.uri == other.uri, nil
	case b.size != other.size || b.samePlace(other):
		return b.size == other.size, nil
	case b.held != nil && other.held != nil:
		return bytes.Equal(b.held, other.held), nil
	}
	var theirs []byte
	equal := true
	err := b.chunks(ctx, func(part []byte, off int64) error {
		theirs = slices.Grow(theirs[:0], len(part))[:len(part)]
		if err := other.ReadAt(ctx, theirs, off); err != nil {
			return err
		}
		if equal = bytes.Equal(part, theirs); !equal {
			return io.EOF
		}
		return nil
	})
	if !equal {
		return false, nil
	}
	return err == nil, err
}

type sidecarBytesKey struct{ column string }

// SidecarBytes returns the size of the blobs that lie beside a fragment's data
// files and not in them, those of deleted rows included. It reads only descriptors.
func (d *Dataset) SidecarBytes(ctx context.Context, f *Fragment) (total int64, _ error) {
	for _, c := range d.columns.list {
		n, err := d.sidecarBytes(ctx, f, c)
		if err != nil {
			return 0, err
		}
		total += n
	}
	return total, nil
}

func (d *Dataset) sidecarBytes(ctx context.Context, f *Fragment, c *column) (int64, error) {
	if !c.node.IsBlobV2() {
		return 0, nil
	}
	remembered := d.home.cache
	if file, _ := f.find(c.node.Id); file == nil {
		return 0, nil
	} else if file.unwritten != nil {
		remembered = nil // its blobs have no places yet
	}
	return cache.Get(ctx, remembered, sidecarBytesKey{d.ColumnKey(f, c.field.Name)}, func() (total, _ int64, _ error) {
		for lo := 0; lo < f.Len(); lo += maxBatchRows {
			batch, err := d.ReadRange(ctx, f, lo, min(lo+maxBatchRows, f.Len()), &ReadOptions{Columns: []string{c.field.Name}})
			if err != nil {
				return 0, 0, err
			}
			descriptors := batch.Column(0).(*array.Struct)
			for i := range descriptors.Len() {
				if desc := descriptorAt(descriptors, i); descriptors.IsValid(i) && (desc.kind == blobPacked || desc.kind == blobDedicated) {
					total += int64(min(desc.size, 1<<40))
				}
			}
		}
		return total, 0, nil
	})
}
