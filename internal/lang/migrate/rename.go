package migrate

import (
	"fmt"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/diag"
)

// pair is a type or a property of the new schema and the old one that it continues.
type pair[T any] struct {
	old, next *T     // old is nil for an addition
	fault     string // why its @rename_from cannot be followed
}

// pairUp matches by name, and failing that by @rename_from. So the annotation
// may stay in a schema after the rename, where it does nothing.
func pairUp[T any](from, to []*T, describe func(*T) (string, catalog.Annotations)) (pairs []pair[T], dropped []*T) {
	byName := map[string]*T{}
	var oldNames []string
	for _, old := range from {
		name, _ := describe(old)
		byName[name] = old
		oldNames = append(oldNames, name)
	}
	heir := map[*T]string{}
	for _, next := range to {
		if name, _ := describe(next); byName[name] != nil {
			heir[byName[name]] = name
		}
	}
	for _, next := range to {
		name, annotations := describe(next)
		former := annotations.Value("rename_from")
		p := pair[T]{old: byName[name], next: next}
		source := byName[former]
		switch {
		case former == "" || former == name:
		case p.old != nil:
			if _, was := describe(p.old); source != nil && was.Value("rename_from") != former {
				p.fault = fmt.Sprintf("%s cannot be renamed to %s, which exists; to keep the values of both, give %[2]s a third name in an earlier change", former, name)
			}
		case source == nil:
			p.fault = fmt.Sprintf("%s is to be renamed from %s, which the current schema does not have", name, former)
			if near := diag.Nearest(former, oldNames); near != "" {
				p.fault += "; did you mean " + near + "?"
			}
		case heir[source] != "":
			p.fault = fmt.Sprintf("%s and %s would both continue %s; rename it in one change and use its name again in another", heir[source], name, former)
		default:
			p.old, heir[source] = source, name
		}
		pairs = append(pairs, p)
	}
	for _, old := range from {
		if heir[old] == "" {
			dropped = append(dropped, old)
		}
	}
	return pairs, dropped
}

// pairAligned is [pairUp] for things whose predecessors are known.
func pairAligned[T any](from, to []*T, predecessor func(*T) *T) (pairs []pair[T], dropped []*T) {
	dropped = slices.Clone(from)
	for _, next := range to {
		p := pair[T]{old: predecessor(next), next: next}
		pairs, dropped = append(pairs, p), slices.DeleteFunc(dropped, func(old *T) bool { return old == p.old })
	}
	return pairs, dropped
}

func (p *planner) pairEntities(from, to []*catalog.Entity) ([]pair[catalog.Entity], []*catalog.Entity) {
	if p.aligned != nil {
		return pairAligned(from, to, p.aligned.Reverse().Type)
	}
	return pairUp(from, to, func(e *catalog.Entity) (string, catalog.Annotations) { return e.Name, e.Annotations })
}

func (p *planner) pairProperties(old, next *catalog.Entity) ([]pair[catalog.Property], []*catalog.Property) {
	if p.aligned != nil {
		back := p.aligned.Reverse()
		return pairAligned(old.Properties, next.Properties, func(q *catalog.Property) *catalog.Property { return back.Property(next, q) })
	}
	return pairUp(old.Properties, next.Properties, describeProperty)
}

// pairInherited pairs the properties of an interface, which have no IDs.
func (p *planner) pairInherited(from, to []*catalog.Property) ([]pair[catalog.Property], []*catalog.Property) {
	if p.aligned != nil {
		return pairUp(from, to, func(q *catalog.Property) (string, catalog.Annotations) { return q.Name, nil })
	}
	return pairUp(from, to, describeProperty)
}

func describeProperty(p *catalog.Property) (string, catalog.Annotations) {
	return p.Name, p.Annotations
}
