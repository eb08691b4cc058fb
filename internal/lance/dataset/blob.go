package dataset

import (
	"context"
	"fmt"
	"io"
	"math"
	"math/bits"
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/splice"
	"github.com/omnigraph-go/omnigraph/internal/lance/lanceschema"
	"github.com/omnigraph-go/omnigraph/internal/storage/allowance"
	"github.com/omnigraph-go/omnigraph/lanceformat"
)

// Where a blob's bytes are, as its descriptor says.
const (
	blobInline    = 0 // in the data file
	blobPacked    = 1 // in a sidecar with others
	blobDedicated = 2 // in a sidecar of its own
	blobExternal  = 3 // at a URI, which is relative to base path blob_id unless that is 0
	// blobReference is never stored. Its uri is the key of a sidecar.
	blobReference = 255
)

// blobValueType is the widest form in which a blob is written. Position and size are a part of an
// external one, or of the sidecar whose key is "stored". Only this package can make the latter.
var blobValueType = arrow.StructOf(
	arrow.Field{Name: "data", Type: arrow.BinaryTypes.LargeBinary, Nullable: true},
	arrow.Field{Name: "uri", Type: arrow.BinaryTypes.String, Nullable: true},
	arrow.Field{Name: "position", Type: arrow.PrimitiveTypes.Uint64, Nullable: true},
	arrow.Field{Name: "size", Type: arrow.PrimitiveTypes.Uint64, Nullable: true},
	arrow.Field{Name: "stored", Type: arrow.BinaryTypes.String, Nullable: true},
)

const storedField = 4

// oldDescriptorType describes a blob of Lance's first kind, which is always inline.
var oldDescriptorType = arrow.StructOf(blobValueType.Fields()[2:storedField]...)

// BlobField returns a blob column: a struct of "data" (large binary) and "uri"
// (string), of which each value sets one.
func BlobField(name string, nullable bool) arrow.Field {
	return arrow.Field{
		Name: name, Type: arrow.StructOf(blobValueType.Fields()[:2]...), Nullable: nullable,
		Metadata: arrow.NewMetadata([]string{lanceschema.ExtensionKey}, []string{lanceschema.BlobV2Extension}),
	}
}

func (c *column) hasBlobs() bool { return c.node.IsBlob() || c.hasNestedBlobs() }

func (c *column) hasNestedBlobs() bool {
	return !c.node.IsLeaf() && slices.ContainsFunc(lanceschema.Leaves(c.node), (*lanceschema.Node).IsBlobV2)
}

// asDescriptors returns f with descriptors in the place of blobs.
func asDescriptors(f arrow.Field) arrow.Field {
	switch {
	case lanceschema.IsBlobV2(f):
		f.Type = lanceformat.BlobDescriptorType()
	case lanceschema.IsBlob(f):
		f.Type = oldDescriptorType
	}
	if lanceschema.IsBlob(f) {
		return f
	}
	switch t := f.Type.(type) {
	case *arrow.StructType:
		fields := t.Fields()
		for i := range fields {
			fields[i] = asDescriptors(fields[i])
		}
		f.Type = arrow.StructOf(fields...)
	case *arrow.ListType:
		f.Type = arrow.ListOfField(asDescriptors(t.ElemField()))
	case *arrow.LargeListType:
		f.Type = arrow.LargeListOfField(asDescriptors(t.ElemField()))
	}
	return f
}

// reshapeBlobs returns blob values as another struct of the fields of blobValueType, matched by name.
func reshapeBlobs(values *array.Struct, t *arrow.StructType) (arrow.Array, error) {
	from := values.DataType().(*arrow.StructType)
	if from == t {
		return values, nil
	}
	n := values.Len()
	children := make([]arrow.ArrayData, t.NumFields())
	for i, field := range t.Fields() {
		child := splice.Nulls(field.Type, n)
		if k, ok := from.FieldIdx(field.Name); ok {
			child = values.Field(k)
		}
		if !arrow.TypeEqual(child.DataType(), field.Type) {
			return nil, fmt.Errorf("the %q of a blob must be %s, not %s", field.Name, field.Type, child.DataType())
		}
		children[i] = child.Data()
	}
	validity := array.NewBooleanBuilder(memory.DefaultAllocator)
	for i := range n {
		validity.Append(values.IsValid(i))
	}
	return array.NewStructData(array.NewData(t, n, validity.NewArray().Data().Buffers()[1:], children, values.NullN(), 0)), nil
}

// descriptor is one stored value of a blob column.
type descriptor struct {
	kind           uint8
	position, size uint64
	id             uint32
	uri            string
}

func descriptorAt(a *array.Struct, i int) descriptor {
	number := func(field int) uint64 { return a.Field(field).(*array.Uint64).Value(i) }
	if a.NumField() == oldDescriptorType.NumFields() {
		return descriptor{position: number(0), size: number(1)}
	}
	return descriptor{
		kind: a.Field(0).(*array.Uint8).Value(i), position: number(1), size: number(2),
		id: a.Field(3).(*array.Uint32).Value(i), uri: a.Field(4).(*array.String).Value(i),
	}
}

// describeHeld returns descriptors for values that have no place in a file yet.
func describeHeld(a arrow.Array) arrow.Array {
	values := a.(*array.Struct)
	b := array.NewStructBuilder(memory.DefaultAllocator, lanceformat.BlobDescriptorType())
	for i := range values.Len() {
		if b.Append(values.IsValid(i)); values.IsNull(i) {
			continue
		}
		data, d := blobValueAt(values, i)
		if d.kind == blobReference {
			d.kind, d.uri = blobPacked, ""
		} else if d.kind != blobExternal {
			d.position, d.size = 1, uint64(len(data)) // Lance 7 takes an empty blob at 0 for a null
		}
		b.FieldBuilder(0).(*array.Uint8Builder).Append(d.kind)
		b.FieldBuilder(1).(*array.Uint64Builder).Append(d.position)
		b.FieldBuilder(2).(*array.Uint64Builder).Append(d.size)
		b.FieldBuilder(3).(*array.Uint32Builder).Append(0)
		b.FieldBuilder(4).(*array.StringBuilder).Append(d.uri)
	}
	return b.NewArray()
}

// blobValueAt returns a value of blobValueType, or of its first two fields, as bytes,
// or as the descriptor of an external blob or of a reference.
func blobValueAt(values *array.Struct, i int) ([]byte, descriptor) {
	var d descriptor
	switch {
	case isReference(values, i):
		d = descriptor{kind: blobReference, uri: values.Field(storedField).(*array.String).Value(i)}
	case values.Field(1).IsNull(i):
		return values.Field(0).(*array.LargeBinary).Value(i), d
	default:
		d = descriptor{kind: blobExternal, uri: values.Field(1).(*array.String).Value(i)}
	}
	if values.NumField() > 3 && values.Field(2).IsValid(i) && values.Field(3).IsValid(i) {
		d.position, d.size = values.Field(2).(*array.Uint64).Value(i), values.Field(3).(*array.Uint64).Value(i)
	}
	return nil, d
}

func sidecarName(id uint32) string { return fmt.Sprintf("%032b.blob", bits.Reverse32(id)) }

// Blob is one value of a blob column. It is safe for concurrent use.
type Blob struct {
	home           *home
	in             object
	file           *dataFile // that holds it inline, or nil
	position, size int64
	uri            string
	held           []byte // the bytes of one that is not yet written
}

// Blob returns a row's value in a blob column without reading its bytes, or nil for a null.
func (d *Dataset) Blob(ctx context.Context, rowID uint64, column string) (*Blob, error) {
	r, err := d.newReading(&ReadOptions{Columns: []string{column}})
	if err != nil {
		return nil, err
	}
	c := r.columns[0]
	if c == nil || !c.node.IsBlob() {
		return nil, fmt.Errorf("column %q of %s is %s, not a blob", column, d.describe(), r.fields[0].Type)
	}
	fragment, offset, err := d.locateLive(ctx, rowID)
	if err != nil {
		return nil, err
	}
	f := d.fragments[fragment]
	arrays, err := r.read(ctx, f, selection{lo: offset, hi: offset + 1})
	if err != nil || arrays[0].IsNull(0) {
		return nil, err
	}
	file, _ := f.find(c.node.Id)
	if file.unwritten != nil {
		return d.BlobAt(file.unwritten.array(c), offset), nil
	}
	return d.resolveBlob(file, descriptorAt(arrays[0].(*array.Struct), 0))
}

func (d *Dataset) resolveBlob(file *dataFile, desc descriptor) (*Blob, error) {
	b := &Blob{home: d.home, position: int64(desc.position), size: int64(desc.size)}
	if desc.position > math.MaxInt64/2 || desc.size > math.MaxInt64/2 {
		return nil, damaged("data file %s is damaged: it has a blob of %d bytes at %d", d.home.name(file.object), desc.size, desc.position)
	}
	switch desc.kind {
	case blobInline:
		b.in, b.file = file.object, file
	case blobDedicated:
		b.position = 0
		fallthrough
	case blobPacked:
		b.in = file.sidecars().join(sidecarName(desc.id))
	case blobExternal:
		if key, isReference := strings.CutPrefix(desc.uri, d.referenceMark); isReference && d.referenceMark != "" {
			b.in = object{key: key}
		} else if b.uri = desc.uri; desc.id != 0 {
			base, err := d.bases.find(desc.id)
			if err != nil {
				return nil, fmt.Errorf("blob %s in %s: %w", desc.uri, d.home.name(file.object), err)
			}
			b.uri = d.home.name(object{base.Path, desc.uri})
		}
	default:
		return nil, unsupported("data file %s has a blob of the unknown kind %d", d.home.name(file.object), desc.kind)
	}
	return b, nil
}

// Size returns the length in bytes. An external blob may give 0 for unknown.
func (b *Blob) Size() int64 { return b.size }

// URI returns where an external blob lives, or "" for one that the dataset stores.
func (b *Blob) URI() string { return b.uri }

// ReadAt fills p from offset off, or fails: with [io.ErrUnexpectedEOF] for a range
// past the end, and with [errors.ErrUnsupported] for an external blob, which is never fetched.
func (b *Blob) ReadAt(ctx context.Context, p []byte, off int64) error {
	switch {
	case b.uri != "":
		return unsupported("the blob is external: fetch it from %s", b.uri)
	case off < 0 || off > b.size || int64(len(p)) > b.size-off:
		return fmt.Errorf("read %d bytes at offset %d of a blob of %d: %w", len(p), off, b.size, io.ErrUnexpectedEOF)
	case len(p) == 0:
		return nil
	case b.held != nil:
		copy(p, b.held[off:])
		return nil
	}
	obj, err := b.open(ctx)
	if err != nil {
		return err
	}
	defer obj.Close()
	return obj.ReadAt(ctx, p, b.position+off)
}

func isDescriptors(c *column, a arrow.Array) bool {
	return c != nil && c.node.IsBlobV2() && a.DataType() != blobValueType
}

// blobBatchEnd returns where a batch from row lo ends if its blobs are to be fetched.
func (r *reading) blobBatchEnd(arrays []arrow.Array, lo, n int) int {
	var bytes uint64
	for ; lo < n && bytes < batchBytes; lo++ {
		for i, a := range arrays {
			var desc descriptor
			if isDescriptors(r.columns[i], a) && a.IsValid(lo) {
				desc = descriptorAt(a.(*array.Struct), lo)
			} else if a.DataType() == blobValueType && a.IsValid(lo) {
				_, desc = blobValueAt(a.(*array.Struct), lo)
			}
			if !r.blobRefs || desc.kind == blobInline {
				bytes += min(desc.size, batchBytes)
			}
		}
	}
	return lo
}

// fetchBlobs turns what read returned into what the reading's schema says.
func (r *reading) fetchBlobs(ctx context.Context, f *Fragment, arrays []arrow.Array) (err error) {
	for i, c := range r.columns {
		if !r.fetches || c == nil || !c.node.IsBlobV2() {
			continue
		}
		values := arrays[i].(*array.Struct)
		if isDescriptors(c, values) || !r.blobRefs && hasReferences(values) {
			file, _ := f.find(c.node.Id)
			if values, err = r.fetchValues(ctx, file, values); err != nil {
				return err
			}
		}
		t, ok := r.schema.Field(i).Type.(*arrow.StructType)
		if !ok {
			return fmt.Errorf("blob column %q of %s is not a struct", c.field.Name, r.d.describe())
		}
		if arrays[i], err = reshapeBlobs(values, t); err != nil {
			return err
		}
	}
	return nil
}

// fetchValues takes descriptors, or values of which some are references.
func (r *reading) fetchValues(ctx context.Context, file *dataFile, given *array.Struct) (*array.Struct, error) {
	blobs := make([]*Blob, given.Len())
	var wanted []*Blob
	var bytes int64
	for i := range blobs {
		var err error
		if given.DataType() == blobValueType {
			blobs[i] = r.d.BlobAt(given, i)
		} else if given.IsValid(i) {
			blobs[i], err = r.d.resolveBlob(file, descriptorAt(given, i))
		}
		if err != nil {
			return nil, err
		}
		if b := blobs[i]; b != nil && b.uri == "" && (!r.blobRefs || !b.inSidecar()) {
			if bytes += b.size; b.held == nil {
				wanted = append(wanted, b)
			}
		}
	}
	if allowance.Spend(ctx, bytes) < 0 {
		return nil, lanceformat.ErrTooLarge
	}
	if err := holdAll(ctx, wanted); err != nil {
		return nil, err
	}
	b := array.NewStructBuilder(memory.DefaultAllocator, blobValueType)
	data, uri := b.FieldBuilder(0).(*array.BinaryBuilder), b.FieldBuilder(1).(*array.StringBuilder)
	position, size := b.FieldBuilder(2).(*array.Uint64Builder), b.FieldBuilder(3).(*array.Uint64Builder)
	data.ReserveData(int(bytes))
	for _, blob := range blobs {
		if b.Append(blob != nil); blob == nil {
			continue
		}
		isReference := r.blobRefs && blob.inSidecar()
		if blob.uri == "" && !isReference {
			data.Append(blob.held)
		} else {
			data.AppendNull()
		}
		uri.AppendValues([]string{blob.uri}, []bool{blob.uri != ""})
		isPart := []bool{isReference || blob.uri != "" && blob.size > 0}
		position.AppendValues([]uint64{uint64(blob.position)}, isPart)
		size.AppendValues([]uint64{uint64(blob.size)}, isPart)
		if stored := b.FieldBuilder(storedField).(*array.StringBuilder); isReference {
			stored.Append(blob.in.key)
		} else {
			stored.AppendNull()
		}
	}
	return b.NewStructArray(), nil
}

// holdAll reads the bytes of blobs, with one request for those that lie close together.
func holdAll(ctx context.Context, blobs []*Blob) error {
	const gap = 16 << 10
	var groups [][]*Blob
	open := map[object]int{} // each object's last group
	for _, b := range blobs {
		if b == nil || b.uri != "" || b.size == 0 {
			continue
		}
		if k, ok := open[b.in]; ok {
			last := groups[k][len(groups[k])-1]
			if distance := b.position - last.position - last.size; distance >= 0 && distance <= gap {
				groups[k] = append(groups[k], b)
				continue
			}
		}
		open[b.in], groups = len(groups), append(groups, []*Blob{b})
	}
	return forEach(ctx, len(groups), func(ctx context.Context, k int) error {
		first, last := groups[k][0], groups[k][len(groups[k])-1]
		obj, err := first.open(ctx)
		if err != nil {
			return err
		}
		defer obj.Close()
		end := last.position + last.size
		if end > obj.Size() || end-first.position > math.MaxInt {
			return fmt.Errorf("a blob ends at byte %d of %s, which has %d: %w", end, obj.Name(), obj.Size(), io.ErrUnexpectedEOF)
		}
		span := make([]byte, end-first.position)
		for _, b := range groups[k] {
			b.held = span[b.position-first.position:][:b.size]
		}
		return obj.ReadAt(ctx, span, first.position)
	})
}
