package datafile

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/diag"
)

// fold makes names equal that differ only in case, padding and word breaks.
func fold(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || r == '_' || r == '-' || r == '\ufeff' {
			return -1
		}
		return unicode.ToLower(r)
	}, name)
}

// closest returns the items that have exactly that name, or else those whose
// name folds alike.
func closest[T any](items []T, nameOf func(T) string, name string) []T {
	var exact, alike []T
	for _, item := range items {
		if nameOf(item) == name {
			exact = append(exact, item)
		} else if fold(nameOf(item)) == fold(name) {
			alike = append(alike, item)
		}
	}
	if exact != nil {
		return exact
	}
	return alike
}

func entityName(e *catalog.Entity) string     { return e.Name }
func propertyName(p *catalog.Property) string { return p.Name }

func names[T any](items []T, nameOf func(T) string) []string {
	list := make([]string, len(items))
	for i, item := range items {
		list[i] = nameOf(item)
	}
	return list
}

// listing joins names for a message.
func listing(list []string) string {
	const most = 12
	if len(list) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(list[:most], ", "), len(list)-most)
	}
	return strings.Join(list, ", ")
}

func typeNames(entities []*catalog.Entity) string { return listing(names(entities, entityName)) }

// header returns the name that files and faults give a column. An endpoint
// yields its name to a property.
func header(e *catalog.Entity, col int) string {
	name := e.Columns[col].Name
	switch {
	case !e.IsEdge():
	case col == catalog.SrcColumn && e.Property("from") == nil:
		return "from"
	case col == catalog.DstColumn && e.Property("to") == nil:
		return "to"
	}
	return name
}

// implicitColumn returns which of id, src and dst a name stands for, or -1.
func implicitColumn(name string) int {
	switch fold(name) {
	case "id":
		return catalog.IDColumn
	case "from", "src", "source":
		return catalog.SrcColumn
	case "to", "dst", "target":
		return catalog.DstColumn
	}
	return -1
}

// renamed applies --map to the name of a column of the given type.
func (s *settings) renamed(typeName, name string) (to string, ok bool) {
	if len(s.Rename) == 0 {
		return name, false
	}
	keys := slices.Sorted(maps.Keys(s.Rename))
	for _, key := range []string{typeName + "." + name, name} {
		if found := closest(keys, func(k string) string { return k }, key); found != nil {
			return s.Rename[found[0]], true
		}
	}
	return name, false
}

// dropped is the column of what --map leaves out.
const dropped = -1

// columnFor returns the column of e that a header or a key names.
func (s *settings) columnFor(e *catalog.Entity, name string) (int, error) {
	to, mapped := s.renamed(e.Name, name)
	if mapped && to == "" {
		return dropped, nil
	}
	for col := range e.Columns {
		if header(e, col) == to {
			return col, nil
		}
	}
	found := closest(e.Properties, propertyName, to)
	switch col := implicitColumn(to); {
	case len(found) == 1:
		return found[0].Column, nil
	case len(found) > 1:
		return 0, fmt.Errorf("could be any of %s; choose with --map", listing(names(found, propertyName)))
	case col == catalog.IDColumn || col > 0 && e.IsEdge():
		return col, nil
	case mapped:
		return 0, fmt.Errorf("--map sends it to %q, which is no property; %s", to, hint(to, names(e.Properties, propertyName)))
	}
	name = shorten(name)
	return 0, fmt.Errorf("no such property; %s (rename it with --map %q, or leave it out with --map %q)",
		hint(name, names(e.Properties, propertyName)), name+"=PROPERTY", name+"=")
}

// shorten makes a name from a file fit to print.
func shorten(name string) string {
	const most = 60
	if len(name) > most {
		name = strings.ToValidUTF8(name[:most], "") + "…"
	}
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, name)
}

// hint names the choice nearest to name, or else the choices.
func hint(name string, choices []string) string {
	if len(choices) == 0 {
		return "there are none"
	}
	if near := diag.Nearest(shorten(name), choices); near != "" {
		return fmt.Sprintf("did you mean %s?", near)
	}
	return "choose from " + listing(choices)
}

// bindColumns returns the column of e that each of a table file's headers
// names, or what keeps them from making up rows.
func (s *settings) bindColumns(e *catalog.Entity, headers []string, line int64) (cols []int, faults []Fault) {
	fault := func(property, message string) {
		faults = append(faults, Fault{Line: line, Type: e.Name, Property: property, Message: message})
	}
	source := map[int]string{}
	for i, name := range headers {
		if name == "" {
			name = position(i)
			if _, mapped := s.renamed(e.Name, name); !mapped {
				cols = append(cols, unnamed)
				continue
			}
		}
		col, err := s.columnFor(e, name)
		switch first, taken := source[col]; {
		case err != nil:
			fault(shorten(name), err.Error())
		case taken && col != dropped:
			fault(header(e, col), fmt.Sprintf("the columns %q and %q both fill it; rename or remove one", shorten(first), shorten(name)))
		default:
			source[col] = name
		}
		cols = append(cols, col)
	}
	for col, p := range e.Columns {
		if _, given := source[col]; !given && col != catalog.IDColumn && s.required(e, p) {
			fault(header(e, col), fmt.Sprintf("it is required, and the file has no such column; add one, or rename one with --map \"COLUMN=%s\"", header(e, col)))
		}
	}
	return cols, faults
}

// position is the name of the ith column if it has no header.
func position(i int) string { return fmt.Sprintf("#%d", i+1) }

func errUnnamed(i int) error {
	return fmt.Errorf(`column %d has a value and no header; name it with --map "%[2]s=PROPERTY", or leave it out with --map "%[2]s="`, i+1, position(i))
}
