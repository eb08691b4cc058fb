package compiler

import (
	"fmt"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/diag"
)

// knownAnnotations are the words after an @ that mean something in a schema.
var knownAnnotations = strings.Fields("rename_from key unique index range check card required default embed metric analyzer description instruction")

// NearMisses visits each annotation that is the author's own, and so has no effect,
// but is nearly a known one. property is empty for one on a type.
func NearMisses(cat *catalog.Catalog, visit func(e *catalog.Entity, property, message string)) {
	for _, e := range cat.Entities() {
		check := func(property string, annotations catalog.Annotations) {
			for _, a := range annotations {
				meant := meantAnnotation(a.Name)
				if meant == "" {
					continue
				}
				message := fmt.Sprintf("@%s on %s is not a known annotation, and has no effect; did you mean @%s?", a.Name, strings.TrimSuffix(e.Name+"."+property, "."), meant)
				if meant == "rename_from" {
					message += " Without that, a new name is a drop and an add, and the values are not kept"
				}
				visit(e, property, message)
			}
		}
		check("", e.Annotations)
		for _, p := range e.Properties {
			check(p.Name, p.Annotations)
		}
	}
}

// meantAnnotation returns the known annotation that a name is a slip for, or is cut short from, or "".
func meantAnnotation(name string) string {
	if slices.Contains(knownAnnotations, name) {
		return ""
	}
	if near := diag.Nearest(name, knownAnnotations); near != "" {
		return near
	}
	name = strings.ToLower(name)
	for _, known := range knownAnnotations {
		stem, _, _ := strings.Cut(known, "_")
		if len(name) >= 4 && strings.HasPrefix(known, name) || stem != known && strings.HasPrefix(name, stem) {
			return known
		}
	}
	return ""
}
