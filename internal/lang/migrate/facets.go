package migrate

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// facets take the definition of a type or a property apart into the pieces that a
// merge decides on one by one. A key names a piece for people, and its value is the
// piece as a schema spells it. The name and @rename_from are not among them.
type facets map[string]string

// The keys of facets, and the starts of those that there may be several of.
const (
	typeFacet       = "the type"
	optionalFacet   = "the ?"
	valueFacet      = "the enum value "
	annotationFacet = "the annotation @"
	cardFacet       = "the @card"
	implementsFacet = "the interface "
	constraintFacet = "the constraint @"
)

// namer gives the name by which facets refer to a declared property, or "" to
// leave out whatever refers to it.
type namer func(*catalog.Property) string

func ownName(p *catalog.Property) string { return p.Name }

func (f facets) add(key, separator, text string) {
	if !slices.Contains(strings.Split(f[key], separator), text) {
		f[key] = strings.TrimPrefix(f[key]+separator+text, separator)
	}
}

// list returns, in order, the values of the keys that start alike.
func (f facets) list(prefix string) (values []string) {
	for _, key := range slices.Sorted(maps.Keys(f)) {
		if strings.HasPrefix(key, prefix) {
			values = append(values, strings.Split(f[key], "\n")...)
		}
	}
	return values
}

func propertyFacets(p *catalog.Property, name namer) facets {
	t := p.Type
	t.Nullable, t.Enum = false, nil
	f := facets{typeFacet: t.String()}
	if p.Type.Nullable {
		f[optionalFacet] = "?"
	}
	for _, v := range p.Type.Enum {
		f[typeFacet], f[valueFacet+v] = "enum", v
	}
	for _, a := range metadataOf(p.Annotations) {
		if a.Name == "embed" && p.Embed != nil {
			if a.Value = name(p.Embed.Source); a.Value == "" {
				continue
			}
		}
		f.add(annotationFacet+a.Name, "\n", spellAnnotation(a))
	}
	return f
}

func entityFacets(e *catalog.Entity, name namer) facets {
	f := facets{}
	if e.Card != (catalog.Cardinality{}) {
		f[cardFacet] = "@card(" + e.Card.String() + ")"
	}
	for _, a := range metadataOf(e.Annotations) {
		f.add(annotationFacet+a.Name, "\n", spellAnnotation(a))
	}
	for _, iface := range e.Implements {
		f[implementsFacet+iface] = iface
	}
	for _, c := range e.Constraints {
		columns := slices.Clone(c.Columns)
		for i, column := range columns {
			if p := e.Property(column); p != nil {
				columns[i] = name(p)
			}
		}
		if slices.Sort(columns); columns[0] == "" {
			continue
		}
		head := string(c.Kind) + "(" + strings.Join(columns, ", ")
		switch key := constraintFacet + head + ")"; c.Kind {
		case catalog.KeyConstraint:
			f[constraintFacet+"key"] = "@" + head + ")"
		case catalog.RangeConstraint:
			f.add(key, "\n", "@"+head+", "+spellBound(c.Min)+".."+spellBound(c.Max)+")")
		case catalog.CheckConstraint:
			f.add(key, "\n", "@"+head+", "+quote(c.Pattern)+")")
		default:
			f[key] = "@" + head + ")"
		}
	}
	return f
}

func quote(text string) string {
	return `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`, "\r", `\r`, "\t", `\t`).Replace(text) + `"`
}

func spellAnnotation(a catalog.Annotation) string {
	if !a.HasValue {
		return "@" + a.Name
	}
	arguments := []string{quote(a.Value)}
	for _, option := range slices.Sorted(maps.Keys(a.Options)) {
		arguments = append(arguments, option+"="+quote(a.Options[option]))
	}
	return "@" + a.Name + "(" + strings.Join(arguments, ", ") + ")"
}

// spellBound writes out a bound's digits, as a schema has no exponents.
func spellBound(bound any) string {
	switch bound := bound.(type) {
	case nil:
		return ""
	case float64:
		text := strconv.FormatFloat(bound, 'f', -1, 64)
		if !strings.Contains(text, ".") {
			text += ".0"
		}
		return text
	}
	return string(value.AppendJSON(nil, bound))
}

// draft is a declaration on its way to being text.
type draft struct {
	keyword, name string
	from, to      string // of an edge
	facets        facets
	properties    map[string]facets
}

func (d draft) key() string { return d.keyword + ":" + d.name }

// drafts returns the declarations of a catalog, by key.
func drafts(cat *catalog.Catalog) map[string]draft {
	all := map[string]draft{}
	add := func(d draft, properties []*catalog.Property) {
		d.properties = map[string]facets{}
		for _, p := range properties {
			d.properties[p.Name] = propertyFacets(p, ownName)
		}
		all[d.key()] = d
	}
	for _, i := range cat.Interfaces {
		add(draft{keyword: "interface", name: i.Name}, i.Properties)
	}
	for _, e := range cat.Entities() {
		d := draft{keyword: e.Kind(), name: e.Name, facets: entityFacets(e, ownName)}
		if e.IsEdge() {
			d.from, d.to = e.From.Name, e.To.Name
		}
		add(d, e.Properties)
	}
	return all
}

func spellType(f facets) string {
	if f[typeFacet] == "enum" {
		return "enum(" + strings.Join(f.list(valueFacet), ", ") + ")" + f[optionalFacet]
	}
	return f[typeFacet] + f[optionalFacet]
}

// String spells the declaration. A node repeats the properties that it inherits.
func (d draft) String() string {
	head := []string{d.keyword, d.name}
	if d.keyword == "edge" {
		head = []string{d.keyword, d.name + ":", d.from, "->", d.to}
	}
	head = slices.Concat(head, d.facets.list(cardFacet), d.facets.list(annotationFacet))
	if interfaces := d.facets.list(implementsFacet); interfaces != nil {
		head = append(head, "implements", strings.Join(interfaces, ", "))
	}
	var body strings.Builder
	constraints := d.facets.list(constraintFacet)
	for _, name := range slices.Sorted(maps.Keys(d.properties)) {
		f := d.properties[name]
		words := []string{name + ":", spellType(f)}
		for _, kind := range []string{"@key", "@unique", "@index"} {
			if i := slices.Index(constraints, kind+"("+name+")"); i >= 0 && !strings.HasPrefix(f[typeFacet], "[") {
				words, constraints = append(words, kind), slices.Delete(constraints, i, i+1)
			}
		}
		fmt.Fprintf(&body, "\n  %s", strings.Join(append(words, f.list(annotationFacet)...), " "))
	}
	for _, c := range constraints {
		fmt.Fprintf(&body, "\n  %s", c)
	}
	if body.Len() > 0 {
		body.WriteString("\n")
	}
	return strings.Join(head, " ") + " {" + body.String() + "}"
}

// sameDrafts reports whether two schemas declare the same.
func sameDrafts(a, b map[string]draft) bool {
	return maps.EqualFunc(a, b, func(x, y draft) bool { return x.String() == y.String() })
}
