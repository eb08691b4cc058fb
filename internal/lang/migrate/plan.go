// Package migrate knows how schemas follow from one another: it plans the change
// from one to the next, gives types and properties their IDs, and merges three ways.
//
// A plan is made from the two catalogs alone, so it is the same for an empty
// graph and a full one. It has two faces: Steps, for people and for JSON, and
// Tables, for the code that carries it out and checks the stored rows. A change
// that would need stored values to be invented, or nodes to get other IDs, is refused.
package migrate

import (
	"fmt"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/schemair"
)

// Options adjust a plan.
type Options struct {
	// AllowDataLoss makes every drop Hard.
	AllowDataLoss bool
}

// Plan is the way from one schema to another.
type Plan struct {
	Supported bool   `json:"supported"` // no step is an UnsupportedChange
	Steps     []Step `json:"steps"`

	// Tables has an entry for each entity of either schema, changed or not. It
	// is nil if [New] refuses a step.
	Tables []Table `json:"-"`
}

// Table says what becomes of one entity's table.
type Table struct {
	Old *catalog.Entity // nil if the type is added
	New *catalog.Entity // nil if it is dropped

	// The rest is set only when both are.

	// Sources holds, for each of New.Columns, the column of Old whose values it
	// keeps, or nil for one that starts as its default, or else as all nulls.
	Sources []*catalog.Property
	Dropped []*catalog.Property // of Old
	Reindex []*catalog.Property // of New: its metric or analyzer is another, so its search index is void
	Embed   []*catalog.Property // of New: its vectors are to be computed, and any that are stored are void
	Rewrite bool                // the stored values must be converted or filled in
	Verify  bool                // New has a constraint or a cardinality that the stored rows may break
	Rekey   bool                // New is an edge type whose key gives the stored edges other IDs
}

// Values is Sources without the vectors that are void.
func (t Table) Values() []*catalog.Property {
	sources := slices.Clone(t.Sources)
	for _, p := range t.Embed {
		sources[p.Column] = nil
	}
	return sources
}

// Table returns what the plan says of a type of the new schema.
func (p *Plan) Table(e *catalog.Entity) Table {
	if i := slices.IndexFunc(p.Tables, func(t Table) bool { return t.New != nil && t.New.Key() == e.Key() }); i >= 0 {
		return p.Tables[i]
	}
	return Table{New: e}
}

// NewlyRequired reports whether stored nodes may lack edges that New requires and Old did not.
func (t Table) NewlyRequired() bool {
	return t.New.Required && (t.Old == nil || !t.Old.Required || t.New.Card.Min > t.Old.Card.Min)
}

// Reshaped reports whether a kept table gains, loses or renames a column, or lets one hold nulls.
func (t Table) Reshaped() bool {
	return len(t.Dropped) > 0 || !slices.EqualFunc(t.Sources, t.New.Columns, func(source, column *catalog.Property) bool {
		return source != nil && source.Name == column.Name && source.Type.Nullable == column.Type.Nullable
	})
}

// New plans the change from one catalog to another that a user has written. Names
// and @rename_from say what continues what.
func New(from, to *catalog.Catalog, opts Options) *Plan {
	p := planner{mode: Soft}
	if opts.AllowDataLoss {
		p.mode = Hard
	}
	return p.plan(from, to)
}

// Between plans the change from one schema of a graph to another, in either direction of time.
func Between(a *Alignment) *Plan {
	p := planner{mode: Soft, aligned: a}
	return p.plan(a.From, a.To)
}

func (p *planner) plan(from, to *catalog.Catalog) *Plan {
	p.Plan, p.successor = &Plan{Supported: true, Steps: []Step{}}, map[*catalog.Entity]*catalog.Entity{}
	p.interfaces(from.Interfaces, to.Interfaces)
	p.entities("node", from.Nodes, to.Nodes)
	p.entities("edge", from.Edges, to.Edges)
	if !p.Supported && p.aligned == nil {
		p.Tables = nil
	}
	return p.Plan
}

// Err returns an *UnsupportedError unless the plan is Supported.
func (p *Plan) Err() error {
	if p.Supported {
		return nil
	}
	return &UnsupportedError{slices.DeleteFunc(slices.Clone(p.Steps), func(s Step) bool { return s.Kind != UnsupportedChange })}
}

// UnsupportedError lists every change of a plan that is refused.
type UnsupportedError struct{ Steps []Step }

func (e *UnsupportedError) Error() string {
	lines := make([]string, len(e.Steps))
	for i, s := range e.Steps {
		lines[i] = s.Text
	}
	return strings.Join(lines, "\n")
}

type planner struct {
	*Plan
	mode      Mode
	aligned   *Alignment // nil if names decide
	successor map[*catalog.Entity]*catalog.Entity
}

func (p *planner) add(s Step, format string, args ...any) {
	s.Text = fmt.Sprintf(format, args...)
	p.Steps = append(p.Steps, s)
}

func (p *planner) refuse(entity, code, format string, args ...any) {
	p.Supported = false
	s := Step{Kind: UnsupportedChange, Entity: entity, Code: code, Reason: fmt.Sprintf(format, args...)}
	if code != "" {
		entity += " [" + code + "]"
	}
	p.add(s, "unsupported change on %s: %s", entity, s.Reason)
}

// interfaces plans for completeness only: no table depends on an interface,
// and what one gives to a node is planned with that node.
func (p *planner) interfaces(from, to []*catalog.Interface) {
	find := func(all []*catalog.Interface, name string) int {
		return slices.IndexFunc(all, func(i *catalog.Interface) bool { return i.Name == name })
	}
	for _, next := range to {
		if i := find(from, next.Name); i >= 0 {
			pairs, dropped := p.pairInherited(from[i].Properties, next.Properties)
			p.properties(owner{"interface", next.Name}, pairs, dropped)
		} else {
			p.add(Step{Kind: AddType, TypeKind: "interface", Name: next.Name}, "add interface %s", next.Name)
		}
	}
	for _, old := range from {
		if find(to, old.Name) < 0 {
			p.add(Step{Kind: DropType, TypeKind: "interface", Name: old.Name, Mode: p.mode}, "drop interface %s", old.Name)
		}
	}
}

func (p *planner) entities(kind string, from, to []*catalog.Entity) {
	pairs, dropped := p.pairEntities(from, to)
	for _, pair := range pairs {
		switch old, next := pair.old, pair.next; {
		case pair.fault != "":
			p.refuse(next.Key(), "", "%s", pair.fault)
		case old == nil:
			p.add(Step{Kind: AddType, TypeKind: kind, Name: next.Name}, "add %s %s", kind, next.Name)
			p.Tables = append(p.Tables, Table{New: next})
		default:
			p.successor[old] = next
			p.entity(old, next)
		}
	}
	for _, old := range dropped {
		p.add(Step{Kind: DropType, TypeKind: kind, Name: old.Name, Mode: p.mode}, "drop %s %s (%s)", kind, old.Name, p.mode)
		p.Tables = append(p.Tables, Table{Old: old})
	}
}

func (p *planner) entity(old, next *catalog.Entity) {
	o := owner{next.Kind(), next.Name}
	if old.Name != next.Name {
		p.add(Step{Kind: RenameType, TypeKind: o.kind, From: old.Name, To: next.Name}, "rename %s %s to %s", o.kind, old.Name, next.Name)
	}
	if old.IsEdge() && (p.successor[old.From] != next.From || p.successor[old.To] != next.To) {
		p.refuse(next.Key(), "", "the stored edges go from %s to %s and cannot be moved to other node types; add an edge type with another name", old.From.Name, old.To.Name)
	}
	if metadata := metadataOf(next.Annotations); !sameAnnotations(metadataOf(old.Annotations), metadata) || !slices.Equal(old.Implements, next.Implements) {
		p.add(Step{Kind: UpdateTypeMetadata, TypeKind: o.kind, Name: next.Name, Annotations: schemair.Annotations(metadata)}, "update the metadata of %s", o)
	}
	pairs, dropped := p.pairProperties(old, next)
	t := p.properties(o, pairs, dropped)
	t.Old, t.New = old, next
	t.Sources = slices.Concat(old.Columns[:len(old.Columns)-len(old.Properties)], t.Sources)
	verify, rekey := p.constraints(o, t)
	t.Verify, t.Rekey = t.Verify || verify, rekey
	if old.Card != next.Card {
		p.add(Step{Kind: UpdateCardinality, TypeKind: o.kind, Name: next.Name, From: old.Card.String(), To: next.Card.String()},
			"change the cardinality of %s from %s to %s", o, old.Card, next.Card)
		t.Verify = t.Verify || next.Card.Min > old.Card.Min || next.Card.Bounded && (!old.Card.Bounded || next.Card.Max < old.Card.Max)
	}
	p.Tables = append(p.Tables, t)
}

// constraints reports whether the stored rows must be checked, and given other IDs.
func (p *planner) constraints(o owner, t Table) (verify, rekey bool) {
	kept := map[*catalog.Property]*catalog.Property{}
	for i, source := range t.Sources {
		kept[source] = t.New.Columns[i]
	}
	rekey = p.key(t, kept)
	listed := func(c catalog.Constraint) bool { return c.Kind != catalog.KeyConstraint || t.New.IsEdge() }

	had, has := map[string]bool{}, map[string]bool{}
	for _, c := range t.New.Constraints {
		has[c.String()] = true
	}
	for _, c := range t.Old.Constraints {
		carried, whole := carry(c, t.Old, kept)
		if spelling := carried.String(); whole && !had[spelling] {
			had[spelling] = true
			if !has[spelling] && listed(c) {
				p.add(o.step(DropConstraint, Step{Constraint: schemair.Constraint(carried)}), "drop constraint %s from %s", spelling, o)
			}
		}
	}
	for _, c := range t.New.Constraints {
		if spelling := c.String(); !had[spelling] && listed(c) {
			had[spelling] = true
			p.add(o.step(AddConstraint, Step{Constraint: schemair.Constraint(c)}), "add constraint %s to %s", spelling, o)
			verify = verify || c.Kind != catalog.IndexConstraint
		}
	}
	return verify, rekey
}

// carry spells an old constraint with the new names of its columns. One that
// loses a column goes with it, and is no step of its own.
func carry(c catalog.Constraint, old *catalog.Entity, kept map[*catalog.Property]*catalog.Property) (_ catalog.Constraint, whole bool) {
	c.Columns = slices.Clone(c.Columns)
	for i, name := range c.Columns {
		next := kept[old.Column(name)]
		if next == nil {
			return c, false
		}
		c.Columns[i] = next.Name
	}
	slices.Sort(c.Columns)
	return c, true
}

// key refuses whatever would give stored nodes other IDs. Nothing stored refers to
// an edge by its ID, so for edges it only reports that they get others.
func (p *planner) key(t Table, kept map[*catalog.Property]*catalog.Property) (rekey bool) {
	var carried []*catalog.Property
	for _, old := range t.Old.KeyProps {
		carried = append(carried, kept[old])
	}
	// An integer is spelled alike in every width, and a float is not.
	respelled := slices.ContainsFunc(t.Old.KeyProps, func(old *catalog.Property) bool {
		next := kept[old]
		return next != nil && next.Type.Kind != old.Type.Kind && old.Type.Number() && next.Type.Number() && (!old.Type.Kind.Integer() || !next.Type.Kind.Integer())
	})
	switch {
	case respelled && !t.New.IsEdge():
		p.refuse(t.New.Key(), codeTypeChange, "the IDs of the stored %s nodes come from its @key, which would be spelled differently in the new type; export the data and load it into a new type", t.New.Name)
	case slices.Equal(carried, t.New.KeyProps) && !respelled:
	case t.New.IsEdge():
		return len(t.New.KeyProps) > 0
	case len(carried) == len(t.New.KeyProps) && !slices.ContainsFunc(t.New.KeyProps, func(k *catalog.Property) bool { return !slices.Contains(carried, k) }):
		p.refuse(t.New.Key(), "", "the ID of a %s lists its key properties in the order of their names, which this rename changes; choose names that sort as the old ones do", t.New.Name)
	default:
		p.refuse(t.New.Key(), "", "the IDs of the stored %s nodes come from its @key, which cannot be added, changed or removed; export the data and load it into a new type", t.New.Name)
	}
	return false
}
