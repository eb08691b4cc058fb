package migrate

import (
	"bytes"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/schemair"
)

// properties returns a Table with all that concerns the declared properties alone.
func (p *planner) properties(o owner, pairs []pair[catalog.Property], dropped []*catalog.Property) Table {
	t := Table{Dropped: dropped}
	kept := map[*catalog.Property]*catalog.Property{}
	for _, pair := range pairs {
		kept[pair.old] = pair.next
	}
	for _, pair := range pairs {
		old, next := pair.old, pair.next
		path := o.name + "." + next.Name
		switch {
		case pair.fault != "":
			p.refuse(o.kind+":"+path, "", "%s", pair.fault)
		case old == nil:
			p.addProperty(o, next)
			t.Rewrite = t.Rewrite || !next.Type.Nullable
			if !next.Type.Nullable && next.Embed != nil {
				t.Embed = append(t.Embed, next)
			}
		default:
			p.property(o, &t, old, next, kept)
			if old.Metric != next.Metric || old.Analyzer != next.Analyzer {
				t.Reindex = append(t.Reindex, next)
			}
		}
		t.Sources = append(t.Sources, old)
	}
	for _, old := range dropped {
		p.add(o.step(DropProperty, Step{PropertyName: old.Name, Mode: p.mode}), "drop property %s.%s (%s)", o.name, old.Name, p.mode)
	}
	return t
}

func (p *planner) addProperty(o owner, next *catalog.Property) {
	path, step := o.name+"."+next.Name, o.step(AddProperty, Step{PropertyName: next.Name, PropertyType: schemair.Type(next.Type)})
	_, marked := next.Annotations.Get("default")
	switch {
	case next.Type.Nullable:
		p.add(step, "add property %s: %s", path, next.Type)
	case next.Default != nil:
		p.add(step, "add property %s: %s, with its default in the stored rows", path, next.Type)
	case next.Embed != nil:
		p.add(step, "add property %s: %s, and embed the stored rows' %s", path, next.Type, next.Embed.Source.Name)
	// An interface has no rows, and between two snapshots the rows that need values have them.
	case p.aligned != nil || marked && o.kind == "interface":
		p.add(step, "add property %s: %s", path, next.Type)
	default:
		p.refuse(o.kind+":"+path, codeRequiredProperty, "the stored rows have no value for %s; add it as %s? or give it a @default of that type", path, next.Type)
	}
}

// property plans for a property that is kept.
func (p *planner) property(o owner, t *Table, old, next *catalog.Property, kept map[*catalog.Property]*catalog.Property) {
	path := o.name + "." + next.Name
	if old.Name != next.Name {
		p.add(o.step(RenameProperty, Step{From: old.Name, To: next.Name}), "rename property %s.%s to %s", o.name, old.Name, next.Name)
	}
	_, embedded := next.Annotations.Get("embed")
	vectors := old.Type.Kind == catalog.Vector && next.Type.Kind == catalog.Vector
	void := vectors && (!sameEmbedding(old.Embed, next.Embed, kept) || old.Type.Dim != next.Type.Dim && (embedded || p.aligned != nil))
	if !old.Type.Equal(next.Type) {
		p.retype(o, t, next.Name, old.Type, next.Type, void)
	}
	if void {
		t.Rewrite, t.Embed = true, append(t.Embed, next)
		step := o.step(EmbedProperty, Step{PropertyName: next.Name})
		if next.Type.Nullable {
			p.add(step, "embed %s again, or clear it if no embedding provider is set", path)
		} else {
			p.add(step, "embed %s again, which needs an embedding provider", path)
		}
	}
	if metadata := metadataOf(next.Annotations); !sameAnnotations(metadataOf(old.Annotations), metadata) {
		p.add(o.step(UpdatePropertyMetadata, Step{PropertyName: next.Name, Annotations: schemair.Annotations(metadata)}), "update the metadata of property %s", path)
	}
}

// retype plans for a property whose type changes. With void its values are not kept.
func (p *planner) retype(o owner, t *Table, name string, old, next catalog.Type, void bool) {
	path := o.name + "." + name
	without := func(values, others []string) []string {
		return slices.DeleteFunc(slices.Clone(values), func(v string) bool { return slices.Contains(others, v) })
	}
	converted := old.Kind != next.Kind
	narrowed := next.Enum != nil && (old.Enum == nil || len(without(old.Enum, next.Enum)) > 0)
	switch {
	case old.List != next.List || old.Dim != next.Dim && !void || converted && (!old.Kind.Numeric() || !next.Kind.Numeric()):
		p.refuse(o.kind+":"+path, codeTypeChange, "%s is stored as %s and cannot become %s; add a property of the new type, fill it, and drop this one", path, old, next)
	case next.Enum != nil && !narrowed && old.Nullable == next.Nullable:
		added := without(next.Enum, old.Enum)
		p.add(o.step(ExtendEnum, Step{PropertyName: name, AddedValues: added}), "extend enum %s with %s", path, strings.Join(added, ", "))
	default:
		step := Step{PropertyName: name, From: old.String(), To: next.String(), PropertyType: schemair.Type(next)}
		p.add(o.step(ChangePropertyType, step), "change the type of %s from %s to %s", path, old, next)
		// A file that may hold a null, even in a deleted row, is not valid under a required column.
		t.Rewrite = t.Rewrite || converted || old.Nullable && !next.Nullable
		t.Verify = t.Verify || narrowed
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
