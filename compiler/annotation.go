package compiler

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/syntax"
)

func sortedAnnotations(written []syntax.Annotation) catalog.Annotations {
	var all catalog.Annotations
	for _, a := range written {
		all = append(all, a.Annotation)
	}
	key := func(a catalog.Annotation) string { // no value sorts before an empty one
		if a.HasValue {
			return "=" + a.Value
		}
		return ""
	}
	slices.SortStableFunc(all, func(a, b catalog.Annotation) int {
		return cmp.Or(strings.Compare(a.Name, b.Name), strings.Compare(key(a), key(b)))
	})
	return all
}

// checkShapes holds the known annotations to their arguments, and to one use
// each. Unknown ones are the schema author's own, and anything goes.
func (b *builder) checkShapes(written []syntax.Annotation) {
	seen := map[string]bool{}
	for _, a := range written {
		switch a.Name {
		case "description", "instruction", "rename_from", "embed", "metric", "analyzer":
			if strings.TrimSpace(a.Value) == "" {
				b.refuseNew(a.Span, `@%s needs a value: @%[1]s("...")`, a.Name)
			}
		case "key", "unique", "index":
		default:
			continue
		}
		if seen[a.Name] {
			b.refuseNew(a.Span, "@%s is given twice", a.Name)
		}
		seen[a.Name] = true
		for _, option := range slices.Sorted(maps.Keys(a.Options)) {
			if a.Name == "embed" && option != "model" {
				b.refuseNew(a.Span, "@embed has no option %s, only model", option)
			} else if a.Name != "embed" && a.Name != "description" && a.Name != "instruction" {
				b.refuseNew(a.Span, "@%s takes no options", a.Name)
			}
		}
	}
}

func (b *builder) checkTypeAnnotations(e *catalog.Entity, written []syntax.Annotation) {
	b.checkShapes(written)
	for _, a := range written {
		switch a.Name {
		case "key":
			b.refuseNew(a.Span, "@key goes on a property or inside the braces, not on %s %s", e.Kind(), e.Name)
		case "unique", "index", "embed", "metric", "analyzer":
			b.refuseNew(a.Span, "@%s goes on a property, not on %s %s", a.Name, e.Kind(), e.Name)
		case "card":
			b.refuseNew(a.Span, "@card goes on an edge and takes bounds, such as @card(1..1)")
		}
	}
}

// annotate applies the annotations of a property, and returns those that are
// short for a constraint.
func (b *builder) annotate(e *catalog.Entity, written syntax.Property) []syntax.Constraint {
	p := e.Property(written.Name.Text)
	if p.Type.Kind == catalog.Vector {
		p.Metric = catalog.Cosine
	}
	b.checkShapes(written.Annotations)
	var constraints []syntax.Constraint
	for _, a := range written.Annotations {
		switch a.Name {
		case "key", "unique", "index":
			if p.Type.List {
				b.Fail(a.Span, "", "@%s cannot go on %s.%s, which is a list", a.Name, e.Name, p.Name)
			}
			column := syntax.Word{Span: a.Span, Text: p.Name}
			constraints = append(constraints, syntax.Constraint{Span: a.Span, Kind: catalog.ConstraintKind(a.Name), Columns: []syntax.Word{column}})
		case "instruction":
			b.Fail(a.Span, "", "@instruction goes on a node or an edge; a property takes @description")
		case "embed":
			b.embed(e, p, a)
		case "metric":
			b.metric(e, p, a)
		case "analyzer":
			b.analyzer(e, p, a)
		}
	}
	p.Default, _ = defaultOf(p)
	return constraints
}

func (b *builder) embed(e *catalog.Entity, p *catalog.Property, a syntax.Annotation) {
	source := e.Property(a.Value)
	switch {
	case e.IsEdge():
		b.Fail(a.Span, "", "@embed goes on a property of a node, and %s is an edge", e.Name)
	case p.Type.Kind != catalog.Vector:
		b.Fail(a.Span, "", "@embed goes on a Vector, and %s.%s is %s", e.Name, p.Name, p.Type)
	case !a.HasValue:
		b.Fail(a.Span, "", "@embed needs the name of a String property")
	case source == nil:
		b.FailNear(a.ValueAt, propertyNames(e), "", "%s has no property %s to embed", e.Name, a.Value)
	case !source.Type.Text():
		b.Fail(a.ValueAt, "", "@embed reads a String, and %s.%s is %s", e.Name, source.Name, source.Type)
	}
	p.Embed = &catalog.Embed{Source: source, Model: a.Options["model"]}
}

func (b *builder) metric(e *catalog.Entity, p *catalog.Property, a syntax.Annotation) {
	switch m := catalog.Metric(a.Value); {
	case p.Type.Kind != catalog.Vector:
		b.refuseNew(a.Span, "@metric goes on a Vector, and %s.%s is %s", e.Name, p.Name, p.Type)
	case m != catalog.Cosine && m != catalog.L2 && m != catalog.Dot:
		b.refuseNew(a.Span, "unknown metric %q; choose cosine, l2 or dot", a.Value)
	default:
		p.Metric = m
	}
}

func (b *builder) analyzer(e *catalog.Entity, p *catalog.Property, a syntax.Annotation) {
	switch known := catalog.Analyzers(); {
	case !p.Type.Text():
		b.refuseNew(a.Span, "@analyzer goes on a String, and %s.%s is %s", e.Name, p.Name, p.Type)
	case !slices.Contains(known, a.Value):
		b.refuseNew(a.Span, "unknown analyzer %q; choose one of %s", a.Value, strings.Join(known, ", "))
	default:
		p.Analyzer = a.Value
	}
}
