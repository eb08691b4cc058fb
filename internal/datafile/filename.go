package datafile

import (
	"regexp"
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
	bare := unnumbered(stem)
	for _, name := range []string{stem, bare, singular(bare), strings.TrimSuffix(bare, "s"), strings.TrimSuffix(bare, "es"), strings.TrimSuffix(bare, "ies") + "y", typeNameOf(stem), withoutNumber(stem)} {
		if found := typesNamed(cat, name); len(found) == 1 {
			return found[0], nil
		} else if len(found) > 1 {
			return nil, nil
		}
	}
	if t, ok := tripleOf(stem); ok {
		return edgeNamed(cat, t), nil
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

var numberedPart = regexp.MustCompile(`[-_.]part[-_]?[0-9]+$`)

// unnumbered drops the number or date from "parts-001", "parts (2)" or "movies-part1".
func unnumbered(stem string) string {
	if at := numberedPart.FindStringIndex(stem); at != nil && at[0] > 0 {
		return stem[:at[0]]
	}
	return withoutNumber(stem)
}

func withoutNumber(stem string) string {
	const breaks = " ._-("
	bare := strings.TrimRight(stem, "0123456789)"+breaks)
	if i := strings.IndexAny(stem[len(bare):], breaks); i >= 0 {
		return stem[:len(bare)+i]
	}
	return stem
}

// typeNameOf returns the name that inference gives the type of a file, or "".
func typeNameOf(stem string) string {
	_, name := cutKind(stem)
	if typeIdentifier(name) == "" {
		name = stem
	}
	return typeIdentifier(singular(unnumbered(name)))
}

// English plurals that the rules in singular would get wrong. A word may end in any of them.
var (
	sameInSingular = []string{"series", "species", "news", "ss", "us", "sis", "alias", "atlas", "canvas", "gas", "lens", "physics", "analytics", "economics", "statistics"}
	pluralEndings  = [][2]string{
		{"movies", "movie"}, {"cookies", "cookie"}, {"calories", "calorie"}, {"zombies", "zombie"}, {"selfies", "selfie"}, {"rookies", "rookie"},
		{"people", "person"}, {"children", "child"}, {"women", "woman"}, {"indices", "index"}, {"vertices", "vertex"}, {"matrices", "matrix"},
		{"analyses", "analysis"}, {"diagnoses", "diagnosis"}, {"theses", "thesis"}, {"aliases", "alias"}, {"statuses", "status"}, {"buses", "bus"},
		{"campuses", "campus"}, {"viruses", "virus"}, {"bonuses", "bonus"}, {"heroes", "hero"}, {"shelves", "shelf"}, {"quizzes", "quiz"},
		{"caches", "cache"}, {"niches", "niche"}, {"sses", "ss"}, {"shes", "sh"}, {"ches", "ch"}, {"xes", "x"},
	}
)

// singular turns the last word of a name from plural to singular.
func singular(name string) string {
	lower := strings.ToLower(name)
	if len(lower) != len(name) || slices.ContainsFunc(sameInSingular, func(end string) bool { return strings.HasSuffix(lower, end) }) {
		return name
	}
	for _, pair := range pluralEndings {
		if strings.HasSuffix(lower, pair[0]) {
			// The first letter is the same in both, and keeps its case.
			return name[:len(name)-len(pair[0])+1] + pair[1][1:]
		}
	}
	if stem, ok := strings.CutSuffix(name, "ies"); ok && len(stem) > 1 {
		return stem + "y"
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
