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
	// Fields are those of an object, or of the objects in a list.
	Fields []Field `json:"fields,omitempty"`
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
	for _, c := range q.Result() {
		op.Result = append(op.Result, field(c.Name, c.Expr.Type()))
	}
	for _, e := range q.Types {
		reads[e] = true
	}
	for _, s := range q.Mutation {
		for _, e := range s.Writes(cat) {
			reads[e], writes[e] = true, true
			if (s.Verb == ir.Insert || s.Verb == ir.Upsert) && e.IsEdge() {
				reads[e.From], reads[e.To] = true, true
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
	if t.List {
		item := field(name, t.Item())
		return Field{Name: name, Kind: "list", ItemKind: item.Kind, VectorDim: item.VectorDim, Nullable: t.Nullable, Fields: item.Fields}
	}
	f := Field{Name: name, Kind: strings.ToLower(t.Kind.String()), VectorDim: t.Dim, Nullable: t.Nullable}
	switch t.Kind {
	case catalog.I32, catalog.U32:
		f.Kind = "int"
	case catalog.I64, catalog.U64:
		f.Kind = "bigint"
	case catalog.F32, catalog.F64:
		f.Kind = "float"
	}
	for _, part := range t.Fields() {
		f.Fields = append(f.Fields, field(part.Name, part.Type))
	}
	return f
}
