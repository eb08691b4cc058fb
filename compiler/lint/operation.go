package lint

import (
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
)

// Operation describes what a query returns and which types it touches, for
// tools that generate clients or decide what to invalidate.
type Operation struct {
	Result []Field  `json:"result"`
	Reads  []Access `json:"reads"`  // every type that it may look at: nodes, then edges, by name
	Writes []Access `json:"writes"` // every type that it may change
}

// Field describes a result column.
type Field struct {
	Name      string `json:"name"`
	Kind      string `json:"kind"`
	ItemKind  string `json:"item_kind,omitempty"`
	VectorDim int    `json:"vector_dim,omitempty"`
	Nullable  bool   `json:"nullable"`
}

// Access names a node or an edge type.
type Access struct {
	Kind     string `json:"kind"`
	TypeName string `json:"type_name"`
}

// Describe returns the Operation of a query that was compiled against cat.
func Describe(cat *catalog.Catalog, q *ir.Query) *Operation {
	op := &Operation{Result: []Field{}}
	reads, writes := map[*catalog.Entity]bool{}, map[*catalog.Entity]bool{}
	if r := q.Read; r != nil {
		for _, c := range r.Columns {
			op.Result = append(op.Result, field(c.Name, c.Expr.Type()))
		}
		for _, v := range r.Vars {
			reads[v.Entity] = true
		}
		cross := func(p *ir.Pattern) {
			for _, t := range p.Traversals {
				reads[t.Edge] = true
			}
		}
		cross(r.Match)
		r.Walk(func(e ir.Expr) {
			if p := ir.Nested(e); p != nil {
				cross(p)
			}
		})
	}
	for _, s := range q.Mutation {
		reads[s.Entity], writes[s.Entity] = true, true
		switch {
		case s.Verb == ir.Insert && s.Entity.IsEdge():
			reads[s.Entity.From], reads[s.Entity.To] = true, true
		case s.Verb == ir.Delete:
			for _, edge := range cat.Incident(s.Entity) {
				reads[edge], writes[edge] = true, true
			}
		}
	}
	op.Reads, op.Writes = accesses(cat, reads), accesses(cat, writes)
	return op
}

func accesses(cat *catalog.Catalog, touched map[*catalog.Entity]bool) []Access {
	all := []Access{}
	for _, e := range cat.Entities() {
		if touched[e] {
			all = append(all, Access{e.Kind(), e.Name})
		}
	}
	return all
}

func field(name string, t catalog.Type) Field {
	f := Field{Name: name, Kind: strings.ToLower(t.Kind.String()), VectorDim: t.Dim, Nullable: t.Nullable}
	switch t.Kind {
	case catalog.I32, catalog.U32:
		f.Kind = "int"
	case catalog.I64, catalog.U64:
		f.Kind = "bigint"
	case catalog.F32, catalog.F64:
		f.Kind = "float"
	}
	if t.List {
		f.Kind, f.ItemKind = "list", f.Kind
	}
	return f
}
