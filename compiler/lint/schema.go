package lint

import (
	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// addSchemaFindings warns, under the code L202, of each @default and @required that has no
// effect, and under L203 of each annotation that is nearly a known one.
func (r *Report) addSchemaFindings(cat *catalog.Catalog) {
	warn := func(code string) func(*catalog.Entity, string, string) {
		return func(e *catalog.Entity, property, message string) {
			r.Findings = append(r.Findings, Finding{Severity: Warning, Code: code, Message: message, TypeName: e.Name, Property: property})
			r.Warnings++
		}
	}
	compiler.IdleAnnotations(cat, warn("L202"))
	compiler.NearMisses(cat, warn("L203"))
}
