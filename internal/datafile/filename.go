package datafile

import (
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// targetOf returns the type of a source's rows, or nil if nothing names one.
func targetOf(cat *catalog.Catalog, src Source) (*catalog.Entity, error) {
	if src.Type != "" {
		found := typesNamed(cat, src.Type)
		if len(found) == 1 {
			return found[0], nil
		}
		if len(found) == 0 {
			return nil, faultf(0, "--type %s is not a type of the schema; %s", src.Type, hint(src.Type, names(cat.Entities(), entityName)))
		}
		return nil, faultf(0, "--type %s could be any of %s; pass one of these", src.Type, listing(names(found, (*catalog.Entity).Key)))
	}
	stem, _ := splitName(src.Name)
	for _, name := range []string{stem, unnumbered(stem), singular(unnumbered(stem)), strings.TrimSuffix(unnumbered(stem), "es")} {
		if found := typesNamed(cat, name); len(found) == 1 {
			return found[0], nil
		} else if len(found) > 1 {
			break
		}
	}
	return nil, nil
}

// typesNamed finds the types called name, which may start with their kind.
func typesNamed(cat *catalog.Catalog, name string) []*catalog.Entity {
	if found := closest(cat.Entities(), entityName, name); found != nil {
		return found
	}
	switch kind, rest := cutKind(name); kind {
	case "node":
		return closest(cat.Nodes, entityName, rest)
	case "edge":
		return closest(cat.Edges, entityName, rest)
	}
	return nil
}

// cutKind splits "node:Part" or "edges_Fits".
func cutKind(name string) (kind, rest string) {
	if i := strings.IndexAny(name, ":._- "); i >= 0 {
		if kind := strings.TrimSuffix(strings.ToLower(name[:i]), "s"); kind == "node" || kind == "edge" {
			return kind, name[i+1:]
		}
	}
	return "", name
}

// unnumbered drops the number or date from "parts-001" or "parts (2)".
func unnumbered(stem string) string {
	const breaks = " ._-("
	bare := strings.TrimRight(stem, "0123456789)"+breaks)
	if i := strings.IndexAny(stem[len(bare):], breaks); i >= 0 {
		return stem[:len(bare)+i]
	}
	return stem
}

func singular(name string) string {
	if stem, ok := strings.CutSuffix(name, "ies"); ok {
		return stem + "y"
	}
	if strings.HasSuffix(name, "ss") || strings.HasSuffix(name, "us") {
		return name
	}
	return strings.TrimSuffix(name, "s")
}

// FileName returns the name of a table file from which Read knows e.
func FileName(cat *catalog.Catalog, e *catalog.Entity, format string) string {
	twin := func(other *catalog.Entity) bool { return other != e && strings.EqualFold(other.Name, e.Name) }
	if slices.ContainsFunc(cat.Entities(), twin) || isDevice(e.Name) {
		return e.Kind() + "." + e.Name + "." + format
	}
	return e.Name + "." + format
}

// isDevice reports a name that Windows takes for a device, with any extension.
func isDevice(name string) bool {
	if name = strings.ToUpper(name); len(name) == 4 && name[3] >= '0' && name[3] <= '9' {
		return name[:3] == "COM" || name[:3] == "LPT"
	}
	return slices.Contains([]string{"AUX", "CON", "NUL", "PRN"}, name)
}
