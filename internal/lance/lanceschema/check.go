package lanceschema

import (
	"fmt"
	"slices"
)

// Check fails if Lance could not read a dataset that has the top-level field.
func Check(n *Node) error { return check(n, nil) }

func check(n *Node, above []*Node) error {
	path := append(above, n)
	if why := objection(n, path); why != "" {
		name := path[0].Name
		for _, step := range path[1:] {
			name += "." + step.Name
		}
		return fmt.Errorf("Lance could not read field %q: %s", name, why)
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
	switch {
	case n.UnenforcedPrimaryKey && len(n.Children) > 0:
		return "a primary key must be a single value; mark the fields inside it instead"
	case n.UnenforcedPrimaryKey && slices.ContainsFunc(path, func(step *Node) bool { return step.Nullable }):
		return "a primary key must not be nullable, and nor must a struct that it is in"
	case n.UnenforcedPrimaryKey && slices.ContainsFunc(path[:len(path)-1], func(step *Node) bool { return step.LogicalType != "struct" }):
		return "a primary key cannot be inside a list or a map"
	case n.ExtensionName == arrowJSONExtension && n.IsText():
		return "its values are plain strings; cast the column to the JSON type instead of naming that type in its metadata"
	}
	return ""
}
