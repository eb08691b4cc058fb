package lanceschema

import (
	"fmt"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb"
)

// fieldIDKey asks Lance for a certain field ID. It never stores the key, and trusts it wherever it finds it.
const fieldIDKey = "lance:field_id"

// Prepare changes new fields to what Lance would store for them.
func Prepare(fields []*lancepb.Field) {
	for _, f := range fields {
		delete(f.Metadata, fieldIDKey)
		storeJSON(f)
	}
}

// Check fails if Lance could not read a dataset that has the top-level field.
func Check(n *Node) error { return check(n, nil) }

func check(n *Node, above []*Node) error {
	path := append(above, n)
	if why := objection(n, path); why != "" {
		name := path[0].Name
		for _, step := range path[1:] {
			name += "." + step.Name
		}
		return fmt.Errorf("field %q is one that Lance could not read: %s", name, why)
	}
	for _, child := range n.Children {
		if err := check(child, path); err != nil {
			return err
		}
	}
	return nil
}

// objection takes a field and those from the top down to it.
func objection(n *Node, path []*Node) string {
	above := path[:len(path)-1]
	inList := slices.ContainsFunc(above, func(step *Node) bool { return step.LogicalType != "struct" })
	_, hasID := n.Metadata[fieldIDKey]
	switch {
	case strings.Contains(n.Name, "\x00"):
		return "its name has a zero byte"
	case len(above) == 0 && strings.Contains(n.Name, "`"):
		return "the name of a column cannot have a backtick"
	case hasID:
		return "it takes the metadata " + fieldIDKey + " for the field's ID; use another key"
	case n.UnenforcedPrimaryKey && len(n.Children) > 0:
		return "a primary key must be a single value; mark the fields inside it instead"
	case n.UnenforcedPrimaryKey && inList:
		return "a primary key cannot be inside a list or a map"
	case n.UnenforcedPrimaryKey && slices.ContainsFunc(path, func(step *Node) bool { return step.Nullable }):
		return "a primary key must not be nullable, and nor must a struct that it is in"
	case !n.Nullable && (n.LogicalType == "null" || strings.HasPrefix(n.LogicalType, "dict:null:")):
		return "a field of the null type must be nullable"
	case n.LogicalType == "struct" && len(n.Children) == 0 && inList:
		return "a struct inside a list needs at least one field"
	case len(n.Children) > 0 && n.LogicalType != "struct" && isPacked(n.metadata):
		return "only a struct can be packed; remove the metadata " + PackedKey
	case isPacked(n.metadata) && string(n.Metadata[PackedKey]) != "true" && string(n.Metadata["packed"]) != "true" && len(n.Children) > 0:
		return "not every part of it takes the struct to be packed; set the metadata " + PackedKey + " to true"
	case n.ExtensionName == arrowJSONExtension && n.IsText():
		return "its values are plain strings; cast the column to the JSON type instead of naming that type in its metadata"
	case !fitsExtension(n):
		return fmt.Sprintf("the extension type %s is not stored as %s", n.ExtensionName, n.LogicalType)
	}
	return ""
}

// fitsExtension reports false for an extension type that Lance or Arrow knows to have another storage type.
func fitsExtension(n *Node) bool {
	switch n.ExtensionName {
	case arrowJSONExtension:
		return n.IsText()
	case "arrow.uuid":
		return n.LogicalType == "fixed_size_binary:16"
	case "arrow.bool8":
		return n.LogicalType == "int8"
	case "arrow.fixed_shape_tensor":
		return strings.HasPrefix(n.LogicalType, "fixed_size_list:")
	case BlobV2Extension:
		var parts []string
		for _, child := range n.Children {
			parts = append(parts, child.Name+" "+child.LogicalType)
		}
		all := []string{"data large_binary", "uri string", "position uint64", "size uint64"}
		return slices.Equal(parts, all[:2]) || slices.Equal(parts, all)
	}
	return true
}
