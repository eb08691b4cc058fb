package migrate

import (
	"cmp"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// Side is one of the three schemas of a merge.
type Side int

// The sides. As a choice, Base means none.
const (
	Base   Side = iota
	Ours        // the target
	Theirs      // the source
)

func (s Side) other() Side { return Ours + Theirs - s }

func (s Side) String() string { return [...]string{"the base", "the target", "the source"}[s] }

// Conflict is a type or a property on which two schemas disagree.
type Conflict struct {
	// Entity and Property, which is empty for the type itself, are as the target
	// names them, or else as the source does.
	Entity   *catalog.Entity
	Property string
	Message  string
}

// Merger merges schemas three ways, by the IDs of their types and properties.
type Merger struct {
	Schemas [3]Schema // by Side
	// Picking says that one commit is being repeated or undone. The base is then no
	// common ancestor, so the target may lack a thing that it never dropped.
	Picking bool
	// Choose returns the side that wins a conflict, or Base to leave it open.
	Choose func(Conflict) Side
	// Written reports whether a side has changed the rows of a type since the base,
	// or, given a property, values of it that a drop must not lose. The arguments are the base's.
	Written func(Side, *catalog.Entity, *catalog.Property) (bool, error)
	// Compile compiles the merged text.
	Compile func(text string) (*catalog.Catalog, error)

	types     []*mergedType
	conflicts []Conflict
}

// merged is one type or one property in each of the schemas that has it.
type merged[T any] struct {
	of   [3]*T  // by Side
	name string // in the result; empty if it is dropped
	// choice, if set, settles the conflicts within it that have no choice of their own.
	choice Side
}

// known returns it as the target has it, or else as the source or the base does.
func (m *merged[T]) known() *T { return cmp.Or(m.of[Ours], m.of[Theirs], m.of[Base]) }

type mergedType struct {
	merged[catalog.Entity]
	properties []*merged[catalog.Property]
}

// Merge returns the merged schema, or else its conflicts. If the source brings
// nothing, the result is the target's schema itself.
func (m *Merger) Merge() (Schema, []Conflict, error) {
	m.types, m.conflicts = nil, nil
	for _, t := range line(func(s Side) []*catalog.Entity { return m.Schemas[s].Entities() }, func(s Side) func(*catalog.Entity) ID { return m.Schemas[s].typeID }) {
		m.types = append(m.types, &mergedType{merged: *t})
	}
	for _, t := range m.types {
		m.lineProperties(t)
	}
	for _, t := range m.types {
		if err := m.nameType(t); err != nil {
			return Schema{}, nil, err
		}
	}
	m.uniteTypes()
	result, ids := map[string]draft{}, &IDs{Types: map[string]TypeIDs{}}
	for _, t := range m.types {
		if t.name == "" {
			continue
		}
		if err := m.nameProperties(t); err != nil {
			return Schema{}, nil, err
		}
		if d, whole := m.draftType(t); whole {
			result[d.key()], ids.Types[d.key()] = d, m.idsOf(t)
		}
	}
	if len(m.conflicts) > 0 {
		return Schema{}, m.conflicts, nil
	}
	m.addInterfaces(result)
	return m.finish(result, ids)
}

// line lines up the things of the three sides by ID.
func line[T any](things func(Side) []*T, id func(Side) func(*T) ID) (all []*merged[T]) {
	for _, side := range []Side{Base, Ours, Theirs} {
		rest := slices.Clone(things(side))
		for earlier := Base; earlier < side; earlier++ {
			open := map[*T]*merged[T]{}
			var candidates []*T
			for _, m := range all {
				if m.of[earlier] != nil && m.of[side] == nil {
					open[m.of[earlier]], candidates = m, append(candidates, m.of[earlier])
				}
			}
			placed := map[*T]bool{}
			for old, next := range match(candidates, rest, id(earlier), id(side)) {
				open[old].of[side], placed[next] = next, true
			}
			rest = slices.DeleteFunc(rest, func(thing *T) bool { return placed[thing] })
		}
		for _, thing := range rest {
			m := &merged[T]{}
			m.of[side], all = thing, append(all, m)
		}
	}
	return all
}

func (m *Merger) lineProperties(t *mergedType) {
	t.properties = line(func(s Side) []*catalog.Property {
		if t.of[s] == nil {
			return nil
		}
		return t.of[s].Properties
	}, func(s Side) func(*catalog.Property) ID {
		return func(p *catalog.Property) ID { return m.Schemas[s].IDs.Types[t.of[s].Key()].Properties[p.Name] }
	})
}

func conflictOn(t *mergedType, p *merged[catalog.Property], format string, args ...any) Conflict {
	c := Conflict{Entity: t.known()}
	subject := c.Entity.Kind() + " " + c.Entity.Name
	if p != nil {
		c.Property = p.known().Name
		subject = "property " + c.Entity.Name + "." + c.Property
	}
	c.Message = subject + ": " + fmt.Sprintf(format, args...)
	return c
}

// settle returns the side that wins a conflict. If none does, it records the conflict and returns Base.
func (m *Merger) settle(t *mergedType, p *merged[catalog.Property], format string, args ...any) Side {
	c := conflictOn(t, p, format, args...)
	side := cmp.Or(m.Choose(c), t.choice)
	if side == Base {
		m.conflicts = append(m.conflicts, c)
	}
	return side
}

// refuse records a conflict that no choice can settle.
func (m *Merger) refuse(t *mergedType, p *merged[catalog.Property], format string, args ...any) {
	m.conflicts = append(m.conflicts, conflictOn(t, p, format, args...))
}

// pick merges one piece of text three ways.
func (m *Merger) pick(t *mergedType, p *merged[catalog.Property], what string, texts [3]string) string {
	switch {
	case texts[Theirs] == texts[Base] || texts[Theirs] == texts[Ours]:
		return texts[Ours]
	case texts[Ours] == texts[Base]:
		return texts[Theirs]
	}
	spell := func(text string) string { return cmp.Or(strings.ReplaceAll(text, "\n", " "), "none") }
	return texts[cmp.Or(m.settle(t, p, "both sides changed %s, the target to %s and the source to %s", what, spell(texts[Ours]), spell(texts[Theirs])), Ours)]
}

// pickFacets merges definitions three ways. One that only a single side has is that side's.
func (m *Merger) pickFacets(t *mergedType, p *merged[catalog.Property], all [3]facets) facets {
	if all[Ours] == nil {
		return all[Theirs]
	} else if all[Theirs] == nil {
		return all[Ours]
	}
	keys := slices.Concat(slices.Collect(maps.Keys(all[Ours])), slices.Collect(maps.Keys(all[Theirs])))
	slices.Sort(keys)
	result := facets{}
	for _, key := range slices.Compact(keys) {
		if text := m.pick(t, p, key, [3]string{all[Base][key], all[Ours][key], all[Theirs][key]}); text != "" {
			result[key] = text
		}
	}
	return result
}

// name decides whether a type or a property stays, and under which name. changed
// says whether the side that has kept it has changed it too.
func name[T any](m *Merger, t *mergedType, p *merged[catalog.Property], thing *merged[T], nameOf func(*T) string, changed func(Side) (bool, error)) error {
	var names [3]string
	for side, of := range thing.of {
		if of != nil {
			names[side] = nameOf(of)
		}
	}
	keeper := Ours
	if names[Ours] == "" {
		keeper = Theirs
	}
	switch {
	case names[Ours] != "" && names[Theirs] != "":
		thing.name = m.pick(t, p, "the name", names)
	case names[keeper] == "" || names[Base] == "":
		thing.name = names[keeper]
	default:
		contested, err := changed(keeper)
		if err != nil {
			return err
		}
		if contested || names[keeper] != names[Base] {
			thing.name = names[cmp.Or(m.settle(t, p, "%s", m.keptOnlyBy(keeper)), Ours)]
		}
	}
	return nil
}

// keptOnlyBy words the conflict over a thing that one side has changed and the other lacks.
func (m *Merger) keptOnlyBy(keeper Side) string {
	switch {
	case !m.Picking:
		return fmt.Sprintf("%s dropped it and %s changed it", keeper.other(), keeper)
	case keeper == Theirs:
		return "the target lacks it, and this would change it or write to it; first cherry-pick the commit that added it to the schema, or take theirs to add it or ours to go without"
	}
	return "this would drop it, and the target has changed it or written to it; take ours to keep it, or theirs to drop it with its values"
}

// label is a [namer] under which a property is the same on every side.
func (t *mergedType) label(side Side) namer {
	return func(p *catalog.Property) string {
		return fmt.Sprintf("<%d>", slices.IndexFunc(t.properties, func(q *merged[catalog.Property]) bool { return q.of[side] == p }))
	}
}

// definition returns all that a side says of a type, but for its own name.
func (t *mergedType) definition(side Side) facets {
	e, label := t.of[side], t.label(side)
	all := entityFacets(e, label)
	for _, p := range e.Properties {
		all[label(p)] = p.Name
		for key, text := range propertyFacets(p, label) {
			all[label(p)+key] = text
		}
	}
	return all
}

func (m *Merger) nameType(t *mergedType) error {
	return name(m, t, nil, &t.merged, func(e *catalog.Entity) string { return e.Name }, func(side Side) (bool, error) {
		gainedEdge := slices.ContainsFunc(m.types, func(edge *mergedType) bool {
			e := edge.of[side]
			return e != nil && edge.of[Base] == nil && (e.From == t.of[side] || e.To == t.of[side])
		})
		if gainedEdge || !maps.Equal(t.definition(Base), t.definition(side)) {
			return true, nil
		}
		return m.Written(side, t.of[Base], nil)
	})
}

func (m *Merger) nameProperties(t *mergedType) error {
	for _, p := range t.properties {
		// A type that only one side has is just as that side has it.
		if t.of[Ours] == nil || t.of[Theirs] == nil {
			if kept := cmp.Or(p.of[Ours], p.of[Theirs]); kept != nil {
				p.name = kept.Name
			}
			continue
		}
		err := name(m, t, p, p, ownName, func(side Side) (bool, error) {
			label, before := t.label(side)(p.of[side]), t.definition(Base)
			for key, text := range t.definition(side) {
				if before[key] != text && strings.Contains(key+text, label) {
					return true, nil
				}
			}
			if !maps.Equal(propertyFacets(p.of[Base], t.label(Base)), propertyFacets(p.of[side], t.label(side))) {
				return true, nil
			}
			return m.Written(side, t.of[Base], p.of[Base])
		})
		if err != nil {
			return err
		}
	}
	for i, p := range t.properties {
		for _, q := range t.properties[:i] {
			if p.name != "" && p.name == q.name {
				unite(m, t, q, q, p)
			}
		}
	}
	return nil
}

func (m *Merger) uniteTypes() {
	for i, t := range m.types {
		for _, u := range m.types[:i] {
			e, f := t.known(), u.known()
			alike := e.IsEdge() == f.IsEdge() && (t.name == u.name || e.IsEdge() && strings.EqualFold(t.name, u.name))
			if t.name != "" && alike && unite(m, u, nil, &u.merged, &t.merged) {
				m.lineProperties(u)
			}
		}
	}
}

// unite deals with two things that would have one name. If each side added one of
// them, a choice makes them one thing, in which the chosen side wins. Otherwise a
// choice would have to drop one, with all its values, so the user must rename it.
func unite[T any](m *Merger, t *mergedType, p *merged[catalog.Property], first, second *merged[T]) bool {
	if first.of[Base] != nil || second.of[Base] != nil || first.of[Theirs] != nil || second.of[Ours] != nil {
		m.refuse(t, p, "the sides gave the name %s to different things; rename one of them on its branch", first.name)
		second.name = ""
		return false
	}
	side := m.settle(t, p, "each side added one of this name; rename one on its branch, or choose a side to make them one")
	if second.name = ""; side != Base {
		first.of[Theirs], second.of[Theirs], first.choice = second.of[Theirs], nil, side
	}
	return side != Base
}

// draftType merges the definitions of a type that stays. It is not whole if it is an edge type that has lost an end.
func (m *Merger) draftType(t *mergedType) (d draft, whole bool) {
	d = draft{keyword: t.known().Kind(), name: t.name, properties: map[string]facets{}}
	finalName := func(side Side) namer {
		return func(p *catalog.Property) string {
			i := slices.IndexFunc(t.properties, func(q *merged[catalog.Property]) bool { return q.of[side] == p })
			return t.properties[i].name
		}
	}
	var all [3]facets
	for side, e := range t.of {
		if e != nil {
			all[side] = entityFacets(e, finalName(Side(side)))
		}
	}
	d.facets = m.pickFacets(t, nil, all)
	for _, p := range t.properties {
		if p.name == "" {
			continue
		}
		all = [3]facets{}
		for side, of := range p.of {
			if of != nil {
				all[side] = propertyFacets(of, finalName(Side(side)))
			}
		}
		// Two properties that were made one have no base, so the chosen side says all.
		if d.properties[p.name] = all[p.choice]; p.choice == Base {
			d.properties[p.name] = m.pickFacets(t, p, all)
		}
	}
	e := t.known()
	if !e.IsEdge() {
		return d, true
	}
	endName := func(node *catalog.Entity) string {
		i := slices.IndexFunc(m.types, func(u *mergedType) bool { return u.of[Ours] == node || u.of[Theirs] == node })
		return m.types[i].name
	}
	d.from, d.to = endName(e.From), endName(e.To)
	// A new edge type goes with a node type that a choice has dropped.
	if whole = d.from != "" && d.to != ""; !whole && t.of[Base] != nil && len(m.conflicts) == 0 {
		m.refuse(t, nil, "it is kept, but a node type at its end is dropped; choose the same side for both")
	}
	return d, whole
}

func (m *Merger) idsOf(t *mergedType) TypeIDs {
	ids := TypeIDs{Properties: map[string]ID{}}
	for _, side := range []Side{Ours, Theirs} {
		if t.of[side] == nil {
			continue
		}
		own := m.Schemas[side].IDs.Types[t.of[side].Key()]
		ids.ID = ids.ID.with(own.ID)
		for _, p := range t.properties {
			if p.name != "" && p.of[side] != nil {
				ids.Properties[p.name] = ids.Properties[p.name].with(own.Properties[p.of[side].Name])
			}
		}
	}
	return ids
}

// finish compiles the result, and checks that the rows of both sides can be carried into it.
func (m *Merger) finish(result map[string]draft, ids *IDs) (Schema, []Conflict, error) {
	base, ours, theirs := m.Schemas[Base], m.Schemas[Ours], m.Schemas[Theirs]
	if sameDrafts(result, drafts(ours.Catalog)) && sameIDs(ids, ours.IDs) {
		return ours, nil, nil
	}
	cat, err := m.compile(result)
	if err != nil {
		return Schema{}, []Conflict{m.blame(result, err)}, nil
	}
	ids.Lineage, ids.Depth = digest(ours.IDs.Lineage, theirs.IDs.Lineage, cat.Source), max(ours.IDs.Depth, theirs.IDs.Depth)+1
	// A target that only catches up has the source's very schema. It never goes back
	// to an earlier lineage, or what it added next could get the ID of something dropped.
	if ours.IDs.Lineage == base.IDs.Lineage && theirs.IDs.Depth > ours.IDs.Depth && cat.Source == theirs.Source && sameIDs(ids, theirs.IDs) {
		ids = theirs.IDs
	}
	schema := Schema{cat, ids}
	for _, side := range []Schema{ours, theirs} {
		for _, step := range Between(Align(side, schema)).Steps {
			key, property, _ := strings.Cut(step.Entity, ".")
			if e := cat.Table(key); e != nil && len(m.conflicts) == 0 {
				m.conflicts = append(m.conflicts, Conflict{e, property, e.Kind() + " " + e.Name + ": " + step.Reason})
			}
		}
	}
	return schema, m.conflicts, nil
}

func sameIDs(a, b *IDs) bool {
	return maps.EqualFunc(a.Types, b.Types, func(x, y TypeIDs) bool {
		return slices.Equal(x.ID, y.ID) && (len(x.Properties)+len(y.Properties) == 0 || reflect.DeepEqual(x.Properties, y.Properties))
	})
}
