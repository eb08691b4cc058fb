package lint

import (
	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// addSchemaFindings warns, under the code L202, of each @default and @required that has no effect.
func (r *Report) addSchemaFindings(cat *catalog.Catalog) {
	compiler.IdleAnnotations(cat, func(e *catalog.Entity, property, message string) {
		r.Findings = append(r.Findings, Finding{Severity: Warning, Code: "L202", Message: message, TypeName: e.Name, Property: property})
		r.Warnings++
	})
}
