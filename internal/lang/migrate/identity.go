package migrate

import (
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// Schema is a catalog together with the IDs of its types and properties.
type Schema struct {
	*catalog.Catalog
	IDs *IDs
}

// IDs says which type and which property each name of a schema stands for. An ID
// outlives renames, and is not used again after a drop. It is immutable, and its
// JSON is what a graph stores.
//
// In a graph's first schema every ID is the name itself. A later one is a hash of
// all the schemas that led to it. So two branches give a new property the same ID
// only if they make the very same change to the very same schema.
type IDs struct {
	// Lineage stands for the schemas that led to this one. It is empty in a graph's first.
	Lineage string `json:"lineage,omitempty"`
	// Depth is greater than that of each of those schemas.
	Depth int                `json:"depth,omitempty"`
	Types map[string]TypeIDs `json:"types"` // by table key
}

// TypeIDs are the IDs of a type and of its properties, which are unique within the type.
type TypeIDs struct {
	ID         ID            `json:"id"`
	Properties map[string]ID `json:"properties,omitempty"`
}

// ID identifies a type or a property. It has more than one element only where a
// merge was told to take two that were added separately for one.
type ID []string

// Meets reports whether two IDs stand for one thing.
func (id ID) Meets(other ID) bool {
	return slices.ContainsFunc(id, func(s string) bool { return slices.Contains(other, s) })
}

func (id ID) with(other ID) ID {
	return append(slices.Clip(id), slices.DeleteFunc(slices.Clone(other), func(s string) bool { return slices.Contains(id, s) })...)
}

func digest(parts ...string) string {
	sum := sha256.Sum256([]byte(strings.Join(parts, "\x00")))
	return hex.EncodeToString(sum[:10])
}

// FirstIDs returns the IDs of a graph's first schema.
func FirstIDs(cat *catalog.Catalog) *IDs {
	return (&IDs{}).continued(cat, "", false)
}

// Next returns the IDs of a schema that is applied after this one. A type or a
// property keeps the ID of its namesake, or else of its @rename_from.
func (ids *IDs) Next(cat *catalog.Catalog) *IDs {
	return ids.continued(cat, digest(ids.Lineage, cat.Source), false)
}

// After is [IDs.Next] for a schema that follows this one by changes of which there
// is no record, as Omnigraph 0.8.0 keeps none. Every schema along the way gives a name
// the same new ID, and so does one that renames it. If ids is nil, the changes began
// with the graph's first schema.
func (ids *IDs) After(cat *catalog.Catalog) *IDs {
	if ids == nil {
		return (&IDs{}).continued(cat, "", true)
	}
	return ids.continued(cat, digest(ids.Lineage), true)
}

// continued makes new IDs from a lineage and a name. With byFormerName that is the
// name in @rename_from, where there is one.
func (ids *IDs) continued(cat *catalog.Catalog, lineage string, byFormerName bool) *IDs {
	fresh := func(name string) ID {
		if lineage == "" {
			return ID{name}
		}
		return ID{digest(lineage, name)}
	}
	next := &IDs{Lineage: lineage, Types: map[string]TypeIDs{}}
	if lineage != "" {
		next.Depth = ids.Depth + 1
	}
	entities := cat.Entities()
	formerKeys := formerNames(ids.Types, entities, func(e *catalog.Entity) (string, string) {
		if former := e.Annotations.Value("rename_from"); former != "" {
			return e.Key(), e.Kind() + ":" + former
		}
		return e.Key(), ""
	})
	for i, e := range entities {
		old, kept := ids.Types[formerKeys[i]]
		t := TypeIDs{ID: old.ID, Properties: map[string]ID{}}
		if !kept && byFormerName {
			t.ID = fresh(formerKeys[i])
		} else if !kept {
			t.ID = fresh(e.Key())
		}
		former := formerNames(old.Properties, e.Properties, func(p *catalog.Property) (string, string) { return p.Name, p.Annotations.Value("rename_from") })
		for j, p := range e.Properties {
			id, kept := old.Properties[former[j]]
			if !kept && byFormerName {
				id = fresh(former[j])
			} else if !kept {
				id = fresh(p.Name)
			}
			t.Properties[p.Name] = id
		}
		next.Types[e.Key()] = t
	}
	return next
}

// formerNames returns, for each of some things, the name that it had in an older schema.
// That is its own if the older schema has it, or if its @rename_from gives none that is free.
func formerNames[T, V any](older map[string]V, things []*T, describe func(*T) (name, former string)) []string {
	taken := map[string]bool{"": true}
	for _, thing := range things {
		name, _ := describe(thing)
		taken[name] = true
	}
	names := make([]string, len(things))
	for i, thing := range things {
		name, former := describe(thing)
		names[i] = name
		if _, had := older[name]; !had && !taken[former] {
			names[i], taken[former] = former, true
		}
	}
	return names
}
