package stage

import (
	"fmt"
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// CheckValues applies the rules that concern one row alone to a batch with the
// entity's columns, and reports each breach with its position in the batch.
func CheckValues(e *catalog.Entity, batch arrow.RecordBatch, report func(row int, v Violation)) {
	ids := batch.Column(catalog.IDColumn).(*array.String)
	refuse := func(row int, p *catalog.Property, format string, args ...any) {
		id := strings.Clone(ids.Value(row))
		message := fmt.Sprintf(format, args...)
		if len(e.KeyProps) > 0 {
			message += fmt.Sprintf(" (in %q)", id)
		}
		report(row, Violation{Rule: Value, Entity: e, ID: id, Property: p.Name, Message: message})
	}
	for _, p := range e.Properties {
		values := batch.Column(p.Column)
		if !p.Type.Nullable && values.NullN() > 0 {
			for row := range values.Len() {
				if values.IsNull(row) {
					refuse(row, p, Missing)
				}
			}
		}
		if p.Type.Enum != nil {
			eachText(values, func(row int, text string) {
				if _, allowed := slices.BinarySearch(p.Type.Enum, text); !allowed {
					refuse(row, p, "%s is not one of %s", value.Describe(text), strings.Join(p.Type.Enum, ", "))
				}
			})
		}
	}
	for _, r := range e.Ranges {
		values := batch.Column(r.Property.Column)
		for row := range values.Len() {
			if v := column.Value(values, row); !value.InRange(v, r) {
				refuse(row, r.Property, "%s is outside @range %s", value.Describe(v), r)
			}
		}
	}
	for _, c := range e.Checks {
		eachText(batch.Column(c.Property.Column), func(row int, text string) {
			if !c.Pattern.MatchString(text) {
				refuse(row, c.Property, "%s does not match @check %q", value.Describe(text), c.Pattern)
			}
		})
	}
}

// eachText visits the strings of a column of strings or of lists of them, nulls aside.
func eachText(values arrow.Array, visit func(row int, text string)) {
	for row := range values.Len() {
		if values.IsNull(row) {
			continue
		}
		switch values := values.(type) {
		case *array.String:
			visit(row, values.Value(row))
		case *array.List:
			items := values.ListValues().(*array.String)
			for i, end := values.ValueOffsets(row); i < end; i++ {
				if items.IsValid(int(i)) {
					visit(row, items.Value(int(i)))
				}
			}
		}
	}
}
