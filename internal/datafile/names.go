package datafile

import (
	"cmp"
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

// label returns the name that faults give a column or a link.
func (s *settings) label(e *catalog.Entity, col int) string {
	if col >= len(e.Columns) {
		return s.linksOf(e)[col-len(e.Columns)].Name
	}
	return header(e, col)
}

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
	}
	// What follows are the names that inference gives.
	if p := e.Property(propertyIdentifier(to)); p != nil && !mapped {
		return p.Column, nil
	}
	if col, found, err := s.linkColumn(e, to); found {
		return col, err
	}
	if mapped {
		return 0, fmt.Errorf("--map sends it to %q, which is no property; %s", to, hint(to, names(e.Properties, propertyName)))
	}
	if e.IsEdge() {
		if cols := endpointsNamed(e, name); len(cols) == 1 {
			return cols[0], nil
		}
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

// bindColumns returns the column of e that each of a table file's headers names, or what
// keeps them from making up rows. With shared, the file holds other types too, and a header
// that e lacks is no fault.
func (s *settings) bindColumns(e *catalog.Entity, headers []string, line int64, shared bool) (cols []int, faults []Fault) {
	fault := func(property, message string) {
		faults = append(faults, Fault{Line: line, Type: e.Name, Property: property, Message: message})
	}
	source := map[int]string{}
	for i, h := range headingsOf(headers) {
		name := cmp.Or(headers[i], position(i))
		col, err := s.bindColumn(e, i, headers[i], h)
		if err != nil && e.IsEdge() && len(endpointsNamed(e, name)) == 2 {
			// Both ends are of one type, as in Person.id|Person.id, and the source comes first.
			if col, err = catalog.SrcColumn, nil; source[col] != "" {
				col = catalog.DstColumn
			}
		}
		switch first, taken := source[col]; {
		case err != nil:
			if col = unused; !shared {
				fault(shorten(name), err.Error())
			}
		case taken && col >= 0:
			fault(s.label(e, col), fmt.Sprintf("the columns %q and %q both fill it; rename or remove one", shorten(first), shorten(name)))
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
	if len(faults) > 0 && s.columns == nil && line > 0 && !slices.ContainsFunc(cols, func(col int) bool { return col >= 0 }) {
		faults[0].Message += "; if the file has no header, name its columns with --columns"
	}
	return cols, faults
}

// bindColumn returns the column of the ith header.
func (s *settings) bindColumn(e *catalog.Entity, i int, text string, h heading) (int, error) {
	for _, name := range []string{position(i), text} {
		if _, mapped := s.renamed(e.Name, name); mapped {
			return s.columnFor(e, name)
		}
	}
	switch {
	case text == "" && s.columns != nil, h.role == roleIgnore, h.role == roleType:
		return dropped, nil
	case text == "":
		if p := e.Property(propertyIdentifier(position(i))); p != nil {
			return p.Column, nil
		}
		return unnamed, nil
	case h.role == roleStart && e.IsEdge():
		return catalog.SrcColumn, nil
	case h.role == roleEnd && e.IsEdge():
		return catalog.DstColumn, nil
	case h.role == "" && h.name == "":
		h.name = text
	}
	col, err := s.columnFor(e, h.name)
	switch {
	case h.role == roleID && (h.name == "" || err != nil):
		return catalog.IDColumn, nil
	case h.role == roleLabel && err != nil:
		return dropped, nil // the type stands for the labels
	}
	return col, err
}

// position is the name of the ith column if it has no header.
func position(i int) string { return fmt.Sprintf("#%d", i+1) }

func errUnnamed(i int) error {
	return fmt.Errorf(`column %d has a value and no header; name it with --map "%[2]s=PROPERTY", or leave it out with --map "%[2]s="`, i+1, position(i))
}
