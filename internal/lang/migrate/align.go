package migrate

import (
	"iter"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// Alignment says which type and which property of one schema is which of another.
// Its methods go by the names of their arguments, so these may come from any
// compilation of the same text.
type Alignment struct {
	From, To *catalog.Catalog
	// types and reversed are nil if every name stands for the same thing in both.
	types, reversed map[string]alignedType
}

// alignedType is a type's key in the other schema, and the names there of its properties.
type alignedType struct {
	key        string
	properties map[string]string
}

// ByName aligns the types and properties that have the same names.
func ByName(from, to *catalog.Catalog) *Alignment { return &Alignment{From: from, To: to} }

// Align aligns two schemas of one graph by their IDs.
func Align(from, to Schema) *Alignment {
	a := &Alignment{from.Catalog, to.Catalog, map[string]alignedType{}, map[string]alignedType{}}
	for old, next := range match(from.Entities(), to.Entities(), from.typeID, to.typeID) {
		forth, back := alignedType{next.Key(), map[string]string{}}, alignedType{old.Key(), map[string]string{}}
		for p, q := range match(old.Properties, next.Properties, from.propertyID(old), to.propertyID(next)) {
			forth.properties[p.Name], back.properties[q.Name] = q.Name, p.Name
		}
		a.types[old.Key()], a.reversed[next.Key()] = forth, back
	}
	return a
}

func (s Schema) typeID(e *catalog.Entity) ID { return s.IDs.Types[e.Key()].ID }

func (s Schema) propertyID(e *catalog.Entity) func(*catalog.Property) ID {
	ids := s.IDs.Types[e.Key()].Properties
	return func(p *catalog.Property) ID { return ids[p.Name] }
}

// match pairs things one to one: those whose first IDs agree, and then those that share any.
func match[T any](from, to []*T, fromID, toID func(*T) ID) iter.Seq2[*T, *T] {
	return func(yield func(*T, *T) bool) {
		byFirst, paired := map[string]*T{}, map[*T]bool{}
		for _, next := range to {
			if id := toID(next); len(id) > 0 {
				byFirst[id[0]] = next
			}
		}
		var rest []*T
		for _, old := range from {
			id := fromID(old)
			if len(id) == 0 || byFirst[id[0]] == nil {
				rest = append(rest, old)
			} else if paired[byFirst[id[0]]] = true; !yield(old, byFirst[id[0]]) {
				return
			}
		}
		for _, old := range rest {
			id := fromID(old)
			i := slices.IndexFunc(to, func(next *T) bool { return !paired[next] && id.Meets(toID(next)) })
			if i < 0 {
				continue
			}
			if paired[to[i]] = true; !yield(old, to[i]) {
				return
			}
		}
	}
}

// Reverse returns the alignment from To to From.
func (a *Alignment) Reverse() *Alignment { return &Alignment{a.To, a.From, a.reversed, a.types} }

// Type returns the type of To that a type of From is, or nil.
func (a *Alignment) Type(e *catalog.Entity) *catalog.Entity {
	switch {
	case e == nil:
		return nil
	case a.types == nil:
		return a.To.Table(e.Key())
	}
	return a.To.Table(a.types[e.Key()].key)
}

// Property returns the column of To that a column of a type of From is, or nil.
// The columns id, src and dst are always themselves.
func (a *Alignment) Property(e *catalog.Entity, p *catalog.Property) *catalog.Property {
	next := a.Type(e)
	switch {
	case next == nil || p == nil:
		return nil
	case a.types == nil || e.Property(p.Name) == nil:
		return next.Column(p.Name)
	}
	return next.Property(a.types[e.Key()].properties[p.Name])
}

// Sources returns the type of From that a type of To is, and for each column of the
// latter the column of the former, or nil. It returns neither if From lacks the type.
func (a *Alignment) Sources(e *catalog.Entity) (*catalog.Entity, []*catalog.Property) {
	back := a.Reverse()
	old := back.Type(e)
	if old == nil {
		return nil, nil
	}
	sources := make([]*catalog.Property, len(e.Columns))
	for i, p := range e.Columns {
		sources[i] = back.Property(e, p)
	}
	return old, sources
}

// Same reports whether the two schemas have the same text, in which every name stands for the same thing.
func (a *Alignment) Same() bool {
	if a.From.Source != a.To.Source || a.types == nil {
		return a.From.Source == a.To.Source
	}
	return !slices.ContainsFunc(a.From.Entities(), func(e *catalog.Entity) bool {
		t := a.types[e.Key()]
		return t.key != e.Key() || slices.ContainsFunc(e.Properties, func(p *catalog.Property) bool { return t.properties[p.Name] != p.Name })
	})
}
