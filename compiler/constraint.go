package compiler

import (
	"errors"
	"regexp"
	regexpsyntax "regexp/syntax"
	"slices"
	"strconv"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/syntax"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// constrain gives an entity its constraints. One that is written twice applies
// once but stays twice in e.Constraints, because the schema hash counts it so.
func (b *builder) constrain(e *catalog.Entity, written []syntax.Constraint) {
	type resolved struct {
		catalog.Constraint
		spelling string
		columns  []*catalog.Property
		pattern  *regexp.Regexp
	}
	all := make([]resolved, len(written))
	keyed := false
	for i, w := range written {
		c := &all[i]
		if e.IsEdge() && (w.Kind == catalog.RangeConstraint || w.Kind == catalog.CheckConstraint) {
			b.Fail(w.Span, "", "an edge takes @key, @unique and @index, not @%s", w.Kind)
		}
		c.Kind, c.columns = w.Kind, b.constrained(e, w)
		for _, p := range c.columns {
			c.Columns = append(c.Columns, p.Name)
		}
		switch w.Kind {
		case catalog.KeyConstraint:
			if keyed {
				b.Fail(w.Span, "", "%s already has a key; write a key of several properties as @key(a, b)", e.Name)
			}
			keyed = true
		case catalog.RangeConstraint:
			c.Min, c.Max = b.bound(w.Bounds.Min), b.bound(w.Bounds.Max)
			if c.Max != nil && value.Compare(c.Min, c.Max) > 0 {
				b.refuseNew(w.Bounds.Span, "the lower bound exceeds the upper, so no value could pass")
			}
		case catalog.CheckConstraint:
			c.Pattern, c.pattern = w.Pattern.Text, b.pattern(w.Pattern)
		}
		c.spelling = c.String()
	}
	slices.SortFunc(all, func(x, y resolved) int { return strings.Compare(x.spelling, y.spelling) })
	for i, c := range all {
		e.Constraints = append(e.Constraints, c.Constraint)
		if i > 0 && all[i-1].spelling == c.spelling {
			continue
		}
		switch c.Kind {
		case catalog.KeyConstraint:
			e.KeyProps = slices.SortedFunc(slices.Values(c.columns), func(x, y *catalog.Property) int { return x.Column - y.Column })
		case catalog.UniqueConstraint:
			e.Unique = append(e.Unique, c.columns)
		case catalog.IndexConstraint:
			e.Indexes = append(e.Indexes, c.columns)
		case catalog.RangeConstraint:
			e.Ranges = append(e.Ranges, catalog.Range{Property: c.columns[0], Min: c.Min, Max: c.Max})
		case catalog.CheckConstraint:
			e.Checks = append(e.Checks, catalog.Check{Property: c.columns[0], Pattern: c.pattern})
		}
	}
}

// constrained returns the columns that a constraint names, sorted by name.
func (b *builder) constrained(e *catalog.Entity, c syntax.Constraint) []*catalog.Property {
	var columns []*catalog.Property
	for _, name := range c.Columns {
		p := e.Column(name.Text)
		if p == nil && e.IsEdge() && (name.Text == "from" || name.Text == "to") {
			b.Fail(name.Span, "", "a constraint calls the endpoints of an edge src and dst")
		}
		if p == nil || p.Column == catalog.IDColumn {
			b.FailNear(name.Span, propertyNames(e), "", "%s has no property %s", e.Name, name.Text)
		}
		if slices.Contains(columns, p) {
			b.refuseNew(name.Span, "@%s names %s twice", c.Kind, p.Name)
		}
		if needs := unfit(c.Kind, p.Type); needs != "" {
			b.refuseNew(name.Span, "@%s needs %s, and %s.%s is %s", c.Kind, needs, e.Name, p.Name, p.Type)
		}
		columns = append(columns, p)
	}
	slices.SortFunc(columns, func(x, y *catalog.Property) int { return strings.Compare(x.Name, y.Name) })
	return columns
}

// unfit returns what a kind of constraint needs of a type, if t is not that.
func unfit(kind catalog.ConstraintKind, t catalog.Type) string {
	switch {
	case kind == catalog.KeyConstraint && t.Nullable:
		return "a value that is never null"
	case (kind == catalog.KeyConstraint || kind == catalog.UniqueConstraint) && !t.Scalar():
		return "a single value, not a list, a Vector or a Blob"
	case kind == catalog.IndexConstraint && t.Kind == catalog.Blob:
		return "a value that queries can read"
	case kind == catalog.RangeConstraint && !t.Kind.Numeric():
		return "a number"
	case kind == catalog.CheckConstraint && t.Kind != catalog.String:
		return "a String"
	}
	return ""
}

// bound is parseNumber, except that an integer beyond 64 bits is a float: a
// schema has no exponents to write one with.
func (b *builder) bound(w syntax.Word) any {
	if w.Text == "" {
		return nil
	}
	_, signedErr := strconv.ParseInt(w.Text, 10, 64)
	_, unsignedErr := strconv.ParseUint(w.Text, 10, 64)
	if signedErr != nil && unsignedErr != nil && !strings.Contains(w.Text, ".") {
		w.Text += ".0"
	}
	return parseNumber(b.Source, w)
}

// pattern compiles a @check. A stored one that does not compile lets no value
// pass, as in the Rust implementation.
func (b *builder) pattern(w syntax.Word) *regexp.Regexp {
	re, err := regexp.Compile(w.Text)
	var fault *regexpsyntax.Error
	if errors.As(err, &fault) {
		b.refuseNew(w.Span, "the pattern is not a regular expression: %s in %s", fault.Code, value.Describe(fault.Expr))
		return regexp.MustCompile(`[^\s\S]`)
	}
	return re
}
