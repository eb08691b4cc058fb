package compiler

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/diag"
	"github.com/omnigraph-go/omnigraph/internal/lang/syntax"
)

// otherTypeNames maps what other languages call a type to what this one does.
var otherTypeNames = [...][2]string{
	{"int", "I64"}, {"integer", "I64"}, {"long", "I64"}, {"float", "F64"}, {"double", "F64"}, {"number", "F64"},
	{"boolean", "Bool"}, {"text", "String"}, {"str", "String"}, {"timestamp", "DateTime"}, {"bytes", "Blob"},
}

func resolveType(src *diag.Source, written syntax.Type, maxDim int) catalog.Type {
	t := catalog.Type{List: written.List, Nullable: written.Nullable}
	if written.Enum != nil {
		t.Kind = catalog.String
		seen := map[string]bool{}
		for _, v := range written.Enum {
			if seen[v.Text] {
				src.Fail(v.Span, "", "the enum lists %s twice", v.Text)
			}
			seen[v.Text] = true
			t.Enum = append(t.Enum, v.Text)
		}
		slices.Sort(t.Enum)
		return t
	}
	var known bool
	if t.Kind, known = catalog.KindNamed(written.Name.Text); !known {
		for _, other := range otherTypeNames {
			if strings.EqualFold(other[0], written.Name.Text) {
				src.Fail(written.Name.Span, "", "unknown type %s; it is called %s here", written.Name.Text, other[1])
			}
		}
		src.FailNear(written.Name.Span, catalog.KindNames(), "", "unknown type %s", written.Name.Text)
	}
	if t.List && (t.Kind == catalog.Blob || t.Kind == catalog.Vector) {
		src.Fail(written.Span, "", "a list cannot hold a %s", t.Kind)
	}
	if t.Kind == catalog.Vector {
		dim, err := strconv.Atoi(written.Dim.Text)
		if err != nil || dim < 1 || dim > maxDim {
			src.Fail(written.Dim.Span, "", "a vector's dimension must be from 1 to %d", maxDim)
		}
		t.Dim = dim
	}
	return t
}

// parseNumber returns an int64, a uint64 if the number is too large for that,
// or a float64 if it is written as one.
func parseNumber(src *diag.Source, w syntax.Word) any {
	if strings.ContainsAny(w.Text, ".eE") {
		f, err := strconv.ParseFloat(w.Text, 64)
		if err != nil {
			src.Fail(w.Span, "", "the number is too large for an F64")
		}
		return f
	}
	if n, err := strconv.ParseInt(w.Text, 10, 64); err == nil {
		return n
	}
	n, err := strconv.ParseUint(w.Text, 10, 64)
	if err != nil {
		src.Fail(w.Span, "", "an integer must be from %d to %d; add .0 to make it a float", int64(math.MinInt64), uint64(math.MaxUint64))
	}
	return n
}

func entityNames(entities []*catalog.Entity) []string {
	names := make([]string, len(entities))
	for i, e := range entities {
		names[i] = e.Name
	}
	return names
}

func propertyNames(e *catalog.Entity) []string {
	names := make([]string, len(e.Properties))
	for i, p := range e.Properties {
		names[i] = p.Name
	}
	return names
}
