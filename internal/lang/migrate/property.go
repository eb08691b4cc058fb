package migrate

import (
	"bytes"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/schemair"
)

// properties returns a Table with Dropped, Reindex and the Sources of the
// declared properties.
func (p *planner) properties(o owner, from, to []*catalog.Property) Table {
	pairs, dropped := pairUp(from, to, func(p *catalog.Property) (string, catalog.Annotations) { return p.Name, p.Annotations })
	t := Table{Dropped: dropped}
	kept := map[*catalog.Property]*catalog.Property{}
	for _, pair := range pairs {
		t.Sources = append(t.Sources, pair.old)
		kept[pair.old] = pair.next
	}
	for _, pair := range pairs {
		old, next := pair.old, pair.next
		path := o.name + "." + next.Name
		entity := o.kind + ":" + path
		switch {
		case pair.fault != "":
			p.refuse(entity, "", "%s", pair.fault)
		case old == nil && !next.Type.Nullable:
			p.refuse(entity, codeRequiredProperty, "the stored rows have no value for %s; add it as %s?", path, next.Type)
		case old == nil:
			p.add(o.step(AddProperty, Step{PropertyName: next.Name, PropertyType: schemair.Type(next.Type)}), "add property %s: %s", path, next.Type)
		default:
			p.property(o, old, next)
			if !sameEmbedding(old.Embed, next.Embed, kept) {
				p.refuse(entity, "", "the stored vectors of %s come from another text or model; add a new property, or remove @embed in one change and set it in another", path)
			}
			if old.Metric != next.Metric || old.Analyzer != next.Analyzer {
				t.Reindex = append(t.Reindex, next)
			}
		}
	}
	for _, old := range dropped {
		p.add(o.step(DropProperty, Step{PropertyName: old.Name, Mode: p.mode}), "drop property %s.%s (%s)", o.name, old.Name, p.mode)
	}
	return t
}

func (p *planner) property(o owner, old, next *catalog.Property) {
	path := o.name + "." + next.Name
	if old.Name != next.Name {
		p.add(o.step(RenameProperty, Step{From: old.Name, To: next.Name}), "rename property %s.%s to %s", o.name, old.Name, next.Name)
	}
	if !old.Type.Equal(next.Type) {
		p.retype(o, next.Name, old.Type, next.Type)
	}
	if metadata := metadataOf(next.Annotations); !sameAnnotations(metadataOf(old.Annotations), metadata) {
		p.add(o.step(UpdatePropertyMetadata, Step{PropertyName: next.Name, Annotations: schemair.Annotations(metadata)}), "update the metadata of property %s", path)
	}
}

func (p *planner) retype(o owner, name string, old, next catalog.Type) {
	path := o.name + "." + name
	entity := o.kind + ":" + path
	without := func(values, others []string) []string {
		return slices.DeleteFunc(slices.Clone(values), func(v string) bool { return slices.Contains(others, v) })
	}
	if old.Enum == nil || next.Enum == nil || old.Nullable != next.Nullable {
		p.refuse(entity, codeTypeChange, "%s is stored as %s and cannot become %s; add a property of the new type, fill it, and drop this one", path, old, next)
	} else if lost := without(old.Enum, next.Enum); len(lost) > 0 {
		p.refuse(entity, codeTypeChange, "stored rows may hold %s in %s; an enum can only gain values", strings.Join(lost, ", "), path)
	} else {
		added := without(next.Enum, old.Enum)
		p.add(o.step(ExtendEnum, Step{PropertyName: name, AddedValues: added}), "extend enum %s with %s", path, strings.Join(added, ", "))
	}
}

// sameEmbedding reports whether vectors made under old may stand under next.
func sameEmbedding(old, next *catalog.Embed, kept map[*catalog.Property]*catalog.Property) bool {
	return old == nil || next == nil || kept[old.Source] == next.Source && (old.Model == next.Model || old.Model == "" || next.Model == "")
}

// metadataOf leaves out the annotations that other steps account for.
func metadataOf(all catalog.Annotations) catalog.Annotations {
	return slices.DeleteFunc(slices.Clone(all), func(a catalog.Annotation) bool {
		return a.Name == "key" || a.Name == "unique" || a.Name == "index" || a.Name == "rename_from"
	})
}

func sameAnnotations(a, b catalog.Annotations) bool {
	return bytes.Equal(schemair.Annotations(a), schemair.Annotations(b))
}
