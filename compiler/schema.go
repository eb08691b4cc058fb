package compiler

import (
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/diag"
	"github.com/omnigraph-go/omnigraph/internal/lang/syntax"
)

// builder makes a catalog from the declarations of a schema.
type builder struct {
	*diag.Source
	stored     bool
	cat        *catalog.Catalog
	interfaces map[string]*syntax.Decl
}

func buildCatalog(src *diag.Source, stored bool) (_ *catalog.Catalog, err error) {
	decls, err := syntax.ParseSchema(src)
	if err != nil {
		return nil, err
	}
	defer diag.Catch(&err)
	b := builder{src, stored, &catalog.Catalog{Source: src.Text}, map[string]*syntax.Decl{}}
	b.refuseRepeats(decls)
	slices.SortFunc(decls, func(x, y *syntax.Decl) int { return strings.Compare(x.Name.Text, y.Name.Text) })
	for _, d := range decls {
		if d.Keyword == "interface" {
			b.interfaces[d.Name.Text] = d
			b.cat.Interfaces = append(b.cat.Interfaces, &catalog.Interface{Name: d.Name.Text, Properties: b.properties(d.Properties)})
		}
	}
	for _, d := range decls {
		if d.Keyword == "node" {
			b.cat.Nodes = append(b.cat.Nodes, b.node(d))
		}
	}
	for _, d := range decls {
		if d.Keyword == "edge" {
			b.cat.Edges = append(b.cat.Edges, b.edge(d))
		}
	}
	return b.cat, nil
}

// refuseNew fails unless the schema is already stored; see StoredSchema.
func (b *builder) refuseNew(at diag.Span, format string, args ...any) {
	if !b.stored {
		b.Fail(at, "", format, args...)
	}
}

func (b *builder) refuseRepeats(decls []*syntax.Decl) {
	types := map[[2]string]string{}
	for _, d := range decls {
		key := [2]string{d.Keyword, d.Name.Text}
		if d.Keyword == "edge" {
			key[1] = strings.ToLower(key[1])
		}
		if earlier, ok := types[key]; earlier == d.Name.Text {
			b.Fail(d.Name.Span, "", "%s %s is declared twice", d.Keyword, earlier)
		} else if ok {
			b.Fail(d.Name.Span, "", "edges %s and %s differ only in letter case, which a traversal ignores; rename one", earlier, d.Name.Text)
		}
		types[key] = d.Name.Text

		properties := map[string]bool{}
		for _, p := range d.Properties {
			if properties[p.Name.Text] {
				b.Fail(p.Name.Span, "", "%s declares property %s twice", d.Name.Text, p.Name.Text)
			}
			properties[p.Name.Text] = true
		}
	}
}

func (b *builder) node(d *syntax.Decl) *catalog.Entity {
	e := &catalog.Entity{Name: d.Name.Text}
	written := slices.Clone(d.Properties)
	for _, name := range d.Implements {
		written = b.inherit(d, written, name)
		e.Implements = append(e.Implements, name.Text)
	}
	slices.Sort(e.Implements)
	e.Implements = slices.Compact(e.Implements)
	b.fill(e, d, written, "id")
	return e
}

// inherit adds the properties of an interface that a node does not have yet.
// One that it has must be of the same type, and keeps only its own annotations.
func (b *builder) inherit(node *syntax.Decl, have []syntax.Property, name syntax.Word) []syntax.Property {
	iface := b.interfaces[name.Text]
	if iface == nil {
		b.FailNear(name.Span, slices.Sorted(maps.Keys(b.interfaces)), "", "unknown interface %s", name.Text)
	}
	for _, p := range iface.Properties {
		i := slices.IndexFunc(have, func(h syntax.Property) bool { return h.Name.Text == p.Name.Text })
		if i < 0 {
			have = append(have, p)
		} else if got, want := b.resolve(have[i].Type), b.resolve(p.Type); !got.Equal(want) {
			b.Fail(have[i].Type.Span, "", "%s.%s is %s, but interface %s makes it %s", node.Name.Text, p.Name.Text, got, name.Text, want)
		}
	}
	return have
}

func (b *builder) edge(d *syntax.Decl) *catalog.Entity {
	e := &catalog.Entity{Name: d.Name.Text, From: b.endpoint(d.From), To: b.endpoint(d.To)}
	if d.Card != nil {
		e.Card.Min = b.edgeCount(d.Card.Min)
		if e.Card.Bounded = d.Card.Max.Text != ""; e.Card.Bounded {
			if e.Card.Max = b.edgeCount(d.Card.Max); e.Card.Min > e.Card.Max {
				b.Fail(d.Card.Span, "", "the least number of edges exceeds the greatest")
			}
		}
	}
	b.fill(e, d, d.Properties, "id", "src", "dst")
	_, marked := e.Annotations.Get("required")
	e.Required = marked && whyNotRequired(e) == ""
	return e
}

func (b *builder) endpoint(name syntax.Word) *catalog.Entity {
	node := b.cat.Node(name.Text)
	if node == nil && b.interfaces[name.Text] != nil {
		b.Fail(name.Span, "", "an edge joins node types, and %s is an interface", name.Text)
	}
	if node == nil {
		b.FailNear(name.Span, entityNames(b.cat.Nodes), "", "unknown node type %s", name.Text)
	}
	return node
}

func (b *builder) edgeCount(w syntax.Word) uint32 {
	n, err := strconv.ParseUint(w.Text, 10, 32)
	if err != nil {
		b.Fail(w.Span, "", "a bound of @card is at most %d", uint32(math.MaxUint32))
	}
	return uint32(n)
}

// fill gives an entity its columns, annotations and constraints.
func (b *builder) fill(e *catalog.Entity, d *syntax.Decl, written []syntax.Property, system ...string) {
	for _, name := range system {
		e.Columns = append(e.Columns, &catalog.Property{Name: name, Type: catalog.Type{Kind: catalog.String}})
	}
	e.Columns = append(e.Columns, b.properties(written)...)
	e.Properties = e.Columns[len(system):]
	for i, p := range e.Columns {
		p.Column = i
	}
	e.Annotations = sortedAnnotations(d.Annotations)
	b.checkTypeAnnotations(e, d.Annotations)

	constraints := slices.Clone(d.Constraints)
	for _, p := range written {
		if slices.Contains(system, p.Name.Text) {
			b.Fail(p.Name.Span, "", "every %s has a column %s of its own, which queries read as @%[2]s; give the property another name", e.Kind(), p.Name.Text)
		}
		constraints = append(constraints, b.annotate(e, p)...)
	}
	b.constrain(e, constraints)
}

func (b *builder) properties(written []syntax.Property) []*catalog.Property {
	properties := make([]*catalog.Property, len(written))
	for i, p := range written {
		switch p.Name.Text {
		case "_rowid", "_rowaddr", "_rowoffset", "_row_created_at_version", "_row_last_updated_at_version":
			b.refuseNew(p.Name.Span, "Lance reserves the column name %s; give the property another name", p.Name.Text)
		}
		properties[i] = &catalog.Property{Name: p.Name.Text, Type: b.resolve(p.Type), Annotations: sortedAnnotations(p.Annotations)}
	}
	slices.SortFunc(properties, func(x, y *catalog.Property) int { return strings.Compare(x.Name, y.Name) })
	return properties
}

func (b *builder) resolve(t syntax.Type) catalog.Type {
	if b.stored {
		return resolveType(b.Source, t, math.MaxInt32)
	}
	return resolveType(b.Source, t, catalog.MaxVectorDim)
}
