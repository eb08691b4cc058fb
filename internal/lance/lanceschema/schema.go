// Package lanceschema maps between Lance schemas and Arrow schemas.
//
// A Lance schema is a flat list of fields, depth first, each with an ID that
// never changes and its parent's ID. Structs, lists, maps and fixed-size lists
// of structs have child fields. Any other type, a fixed-size list of numbers
// too, is spelled whole in the field's logical type.
//
// A leaf is a field whose values fill one physical column: one without
// children, a packed struct or a blob. Format 2.0 gives the fields above a
// leaf a column each as well; later formats do not.
package lanceschema

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb"
)

// Metadata keys and values that change how a field is stored.
const (
	ExtensionKey    = "ARROW:extension:name"
	BlobKey         = "lance-encoding:blob"
	PackedKey       = "lance-encoding:packed"
	BlobV2Extension = "lance.blob.v2"

	extensionMetadataKey  = "ARROW:extension:metadata"
	primaryKeyKey         = "lance-schema:unenforced-primary-key"
	primaryKeyPositionKey = "lance-schema:unenforced-primary-key:position"
	clusteringPositionKey = "lance-schema:unenforced-clustering-key:position"
	jsonExtension         = "lance.json"
)

// MaxDepth bounds nesting, and with it every recursion over a schema read from a file.
const MaxDepth = 60

// Node is a field with its children. It shares the message it was built from.
type Node struct {
	*lancepb.Field
	Children []*Node
}

// Tree links a flat list of fields and returns the top-level ones.
func Tree(fields []*lancepb.Field) ([]*Node, error) {
	nodes := make([]Node, len(fields))
	roots := make([]*Node, 0, len(fields))
	type placed struct {
		node  *Node
		depth int
	}
	byID := make(map[int32]placed, len(fields))
	for i, f := range fields {
		n, depth := &nodes[i], 0
		n.Field = f
		if f.ParentId == -1 {
			roots = append(roots, n)
		} else {
			parent, ok := byID[f.ParentId]
			if !ok {
				return nil, fmt.Errorf("field %q has parent %d, which is not an earlier field", f.Name, f.ParentId)
			}
			if depth = parent.depth + 1; depth > MaxDepth {
				return nil, fmt.Errorf("field %q is nested more than %d deep", f.Name, MaxDepth)
			}
			parent.node.Children = append(parent.node.Children, n)
		}
		byID[f.Id] = placed{n, depth}
	}
	return roots, nil
}

// Flatten undoes [Tree].
func Flatten(nodes []*Node) []*lancepb.Field {
	var fields []*lancepb.Field
	for _, n := range nodes {
		fields = append(append(fields, n.Field), Flatten(n.Children)...)
	}
	return fields
}

// Leaves returns the leaves at or below nodes, depth first. That is the order
// of the physical columns in a file of format 2.1 or later.
func Leaves(nodes ...*Node) []*Node {
	leaves := make([]*Node, 0, len(nodes))
	for _, n := range nodes {
		if n.IsLeaf() {
			leaves = append(leaves, n)
		} else {
			leaves = append(leaves, Leaves(n.Children...)...)
		}
	}
	return leaves
}

// IsLeaf reports whether the field's values fill one physical column.
func (n *Node) IsLeaf() bool {
	return len(n.Children) == 0 || n.IsBlob() || isPacked(n.metadata)
}

// IsBlob reports whether the field is a blob of either version.
func (n *Node) IsBlob() bool {
	_, ok := n.Metadata[BlobKey]
	return ok || n.LogicalType == "blob" || n.IsBlobV2()
}

// IsBlobV2 reports whether the field is a blob of version 2.
func (n *Node) IsBlobV2() bool {
	name, _ := n.metadata(ExtensionKey)
	return name == BlobV2Extension || n.ExtensionName == BlobV2Extension
}

func (n *Node) metadata(key string) (string, bool) {
	value, ok := n.Metadata[key]
	return string(value), ok
}

// IsBlob is [Node.IsBlob] for an Arrow field.
func IsBlob(f arrow.Field) bool {
	return f.Metadata.FindKey(BlobKey) >= 0 || IsBlobV2(f)
}

// IsBlobV2 is [Node.IsBlobV2] for an Arrow field.
func IsBlobV2(f arrow.Field) bool {
	name, _ := Storage(f).Metadata.GetValue(ExtensionKey)
	return name == BlobV2Extension
}

// IsPacked reports whether f is a struct whose children share one column.
func IsPacked(f arrow.Field) bool {
	return f.Type.ID() == arrow.STRUCT && isPacked(f.Metadata.GetValue)
}

func isPacked(metadata func(string) (string, bool)) bool {
	long, _ := metadata(PackedKey)
	short, _ := metadata("packed")
	return truthy(long) || truthy(short)
}

func truthy(s string) bool {
	switch strings.ToLower(s) {
	case "1", "true", "on", "yes", "y":
		return true
	}
	return false
}

// Storage replaces an extension type by the type that stores it, and records
// the extension in the field's metadata as Arrow IPC does.
func Storage(f arrow.Field) arrow.Field {
	if ext, ok := f.Type.(arrow.ExtensionType); ok {
		metadata := f.Metadata.ToMap()
		metadata[ExtensionKey], metadata[extensionMetadataKey] = ext.ExtensionName(), ext.Serialize()
		f.Type, f.Metadata = ext.StorageType(), arrow.MetadataFrom(metadata)
	}
	return f
}

// Children returns the Arrow fields that become child fields of one of type t.
func Children(t arrow.DataType) []arrow.Field {
	switch t := t.(type) {
	case *arrow.FixedSizeListType:
		if t.Elem().ID() == arrow.STRUCT {
			return t.Fields()
		}
	case *arrow.StructType, *arrow.ListType, *arrow.LargeListType, *arrow.MapType:
		return t.(arrow.NestedType).Fields()
	}
	return nil
}

// FromArrow converts top-level Arrow fields, numbering them and their
// children depth first from firstID.
func FromArrow(fields []arrow.Field, firstID int32) ([]*lancepb.Field, error) {
	out := make([]*lancepb.Field, 0, len(fields))
	var add func(fields []arrow.Field, parent int32, depth int) error
	add = func(fields []arrow.Field, parent int32, depth int) error {
		for i, f := range fields {
			if depth > MaxDepth {
				return fmt.Errorf("field %q is nested more than %d deep", f.Name, MaxDepth)
			}
			if slices.ContainsFunc(fields[:i], func(g arrow.Field) bool { return g.Name == f.Name }) {
				return fmt.Errorf("two fields are named %q", f.Name)
			}
			f = Storage(f)
			field, err := fromArrow(f)
			if err != nil {
				return fmt.Errorf("field %q: %w", f.Name, err)
			}
			field.Id, field.ParentId = firstID+int32(len(out)), parent
			out = append(out, field)
			if err := add(Children(f.Type), field.Id, depth+1); err != nil {
				return err
			}
		}
		return nil
	}
	if err := add(fields, -1, 0); err != nil {
		return nil, err
	}
	return out, nil
}

func fromArrow(f arrow.Field) (*lancepb.Field, error) {
	logical, err := logicalType(f.Type)
	if err != nil {
		return nil, err
	}
	field := &lancepb.Field{
		Name:        f.Name,
		LogicalType: logical,
		Nullable:    f.Nullable,
		Encoding:    legacyEncoding(f.Type),
		Metadata:    FromMetadata(f.Metadata),
	}
	if field.Metadata == nil {
		return field, nil
	}
	field.ExtensionName = string(field.Metadata[ExtensionKey])
	if field.ExtensionName == jsonExtension && f.Type.ID() == arrow.LARGE_BINARY {
		field.LogicalType = "json"
	}
	field.UnenforcedPrimaryKey = truthy(string(field.Metadata[primaryKeyKey]))
	if position, err := strconv.ParseUint(string(field.Metadata[primaryKeyPositionKey]), 10, 32); err == nil {
		field.UnenforcedPrimaryKey, field.UnenforcedPrimaryKeyPosition = true, uint32(position)
	}
	if position, err := strconv.ParseUint(string(field.Metadata[clusteringPositionKey]), 10, 32); err == nil {
		field.UnenforcedClusteringKeyPosition = uint32(position)
	}
	return field, nil
}

// ToArrow converts a whole schema.
func ToArrow(fields []*lancepb.Field, metadata map[string][]byte) (*arrow.Schema, error) {
	roots, err := Tree(fields)
	if err != nil {
		return nil, err
	}
	converted, err := toArrow(roots)
	if err != nil {
		return nil, err
	}
	m := ToMetadata(metadata)
	return arrow.NewSchema(converted, &m), nil
}

func toArrow(nodes []*Node) ([]arrow.Field, error) {
	fields := make([]arrow.Field, len(nodes))
	for i, n := range nodes {
		var err error
		if fields[i], err = n.Arrow(); err != nil {
			return nil, err
		}
	}
	return fields, nil
}

// Arrow converts the field and its children. An extension type comes back as
// its storage type, named in the metadata.
func (n *Node) Arrow() (arrow.Field, error) {
	children, err := toArrow(n.Children)
	if err != nil {
		return arrow.Field{}, err
	}
	t, err := arrowType(n.LogicalType, children)
	if err != nil {
		return arrow.Field{}, fmt.Errorf("field %q: %w", n.Name, err)
	}
	metadata := n.Metadata
	implied := func(key, value string) {
		if _, ok := metadata[key]; !ok {
			old := metadata
			metadata = map[string][]byte{key: []byte(value)}
			maps.Copy(metadata, old)
		}
	}
	switch {
	case n.LogicalType == "json":
		implied(ExtensionKey, jsonExtension)
	case n.LogicalType == "blob":
		implied(BlobKey, "true")
	case n.ExtensionName != "":
		implied(ExtensionKey, n.ExtensionName)
	}
	return arrow.Field{Name: n.Name, Type: t, Nullable: n.Nullable, Metadata: ToMetadata(metadata)}, nil
}

// FromMetadata converts Arrow metadata. It returns nil for none.
func FromMetadata(m arrow.Metadata) map[string][]byte {
	if m.Len() == 0 {
		return nil
	}
	out := make(map[string][]byte, m.Len())
	for i, key := range m.Keys() {
		out[key] = []byte(m.Values()[i])
	}
	return out
}

// ToMetadata converts to Arrow metadata, in key order.
func ToMetadata(m map[string][]byte) arrow.Metadata {
	if len(m) == 0 {
		return arrow.Metadata{}
	}
	keys := slices.Sorted(maps.Keys(m))
	values := make([]string, len(keys))
	for i, key := range keys {
		values[i] = string(m[key])
	}
	return arrow.NewMetadata(keys, values)
}
