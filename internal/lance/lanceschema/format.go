package lanceschema

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// formats are the file formats that can be written, each at its minor version.
var formats = []string{"2.0", "2.1", "2.2"}

// NewestMinor is the minor version of the newest format, which is the default.
const NewestMinor = 2

// Format names the file format 2.minor.
func Format(minor int) string { return formats[minor] }

// Minor returns the minor version of a file format, taking "" for the newest.
func Minor(format string) (int, error) {
	if format == "" {
		return NewestMinor, nil
	}
	if minor := slices.Index(formats, format); minor >= 0 {
		return minor, nil
	}
	return NewestMinor, fmt.Errorf("%w: format %q cannot be written; use one of %s", errors.ErrUnsupported, format, strings.Join(formats, ", "))
}

// CheckFormat fails if a file of format 2.minor cannot hold one of the fields.
func CheckFormat(nodes []*Node, minor int) error {
	if minor >= 2 {
		return nil
	}
	for _, n := range nodes {
		var what string
		switch {
		case n.LogicalType == "map":
			what = "a map"
		case strings.HasPrefix(n.LogicalType, "fixed_size_list:struct:"):
			what = "a fixed-size list of structs"
		case n.IsBlob() && n.LogicalType == "struct":
			what = "a blob of version 2"
		case n.IsLeaf() && slices.ContainsFunc(n.Children, (*Node).isBytes):
			what = "a packed struct with strings or bytes"
		default:
			if err := CheckFormat(n.Children, minor); err != nil {
				return err
			}
			continue
		}
		return fmt.Errorf("%w: field %q is %s, which needs format 2.2 and not %s", errors.ErrUnsupported, n.Name, what, Format(minor))
	}
	return nil
}

func (n *Node) isBytes() bool {
	return slices.Contains([]string{"string", "large_string", "binary", "large_binary", "json"}, n.LogicalType)
}
