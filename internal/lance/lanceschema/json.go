package lanceschema

import (
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb"
)

// Arrow has JSON as strings, under the extension name arrow.json. Lance stores it as JSONB,
// under lance.json, and takes any field with Arrow's name to be stored so.
const (
	arrowJSONExtension = "arrow.json"
	// textKey is ours. It has the logical type of the strings that a JSON field was declared with.
	textKey = "omnigraph:json-text"
)

// storeJSON changes a field of Arrow's JSON type to Lance's, noting what it was.
func storeJSON(f *lancepb.Field) {
	if f.ExtensionName == arrowJSONExtension && (&Node{Field: f}).IsText() {
		f.Metadata[textKey], f.Metadata[ExtensionKey] = []byte(f.LogicalType), []byte(jsonExtension)
		f.LogicalType, f.ExtensionName = "json", jsonExtension
	}
}

// IsText reports whether the field's values are strings.
func (n *Node) IsText() bool { return n.LogicalType == "string" || n.LogicalType == "large_string" }

// IsJSON reports whether the field's values are JSONB.
func (n *Node) IsJSON() bool { return n.LogicalType == "json" }

// HasJSON reports whether the field or one below it is JSONB.
func (n *Node) HasJSON() bool { return n.IsJSON() || slices.ContainsFunc(n.Children, (*Node).HasJSON) }

// WithJSONText returns the field with Arrow's JSON type in the place of Lance's: everywhere if
// all is set, and otherwise where [Prepare] changed it. If that is nowhere, it returns n.
func (n *Node) WithJSONText(all bool) *Node {
	if declared, ok := n.metadata(textKey); n.IsJSON() && (ok || all) {
		f := proto.CloneOf(n.Field)
		if f.LogicalType, f.ExtensionName = "string", arrowJSONExtension; declared == "large_string" {
			f.LogicalType = declared
		}
		f.Metadata = map[string][]byte{}
		maps.Copy(f.Metadata, n.Metadata)
		f.Metadata[ExtensionKey] = []byte(arrowJSONExtension)
		delete(f.Metadata, textKey)
		return &Node{Field: f}
	}
	children := slices.Clone(n.Children)
	for i, child := range children {
		children[i] = child.WithJSONText(all)
	}
	if slices.Equal(children, n.Children) {
		return n
	}
	return &Node{n.Field, children}
}

// WithoutExtension returns a field's metadata without what names its extension type.
func WithoutExtension(metadata map[string][]byte) map[string][]byte {
	rest := maps.Clone(metadata)
	for _, key := range []string{ExtensionKey, extensionMetadataKey, textKey} {
		delete(rest, key)
	}
	return rest
}
