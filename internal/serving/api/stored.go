package api

import (
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
)

// StoredQueryListOutput has a graph's stored queries, in order of name.
type StoredQueryListOutput struct {
	Queries []StoredQuery `json:"queries"`
}

// StoredQuery says enough of a stored query to call it without its text.
type StoredQuery struct {
	Name        string  `json:"name"`
	ToolName    string  `json:"tool_name"`
	Description string  `json:"description,omitempty"`
	Instruction string  `json:"instruction,omitempty"`
	Mutation    bool    `json:"mutation"`
	Params      []Param `json:"params"`
}

// Param is a parameter of a stored query.
type Param struct {
	Name string `json:"name"`
	// Kind is string, bool, int, bigint, float, date, datetime, blob, vector, object or list.
	Kind      string `json:"kind"`
	ItemKind  string `json:"item_kind,omitempty"`
	VectorDim int    `json:"vector_dim,omitempty"`
	Nullable  bool   `json:"nullable"`
	// Fields are those of an object, or of the objects in a list.
	Fields []ParamField `json:"fields,omitempty"`
}

// ParamField is one field of a parameter that is an object.
type ParamField struct {
	Name string `json:"name"`
	// Type is spelled as in a query, as in "[I32]?".
	Type string `json:"type"`
}

var paramKinds = [...]string{
	catalog.String: "string", catalog.Bool: "bool",
	catalog.I32: "int", catalog.U32: "int", catalog.I64: "bigint", catalog.U64: "bigint",
	catalog.F32: "float", catalog.F64: "float",
	catalog.Date: "date", catalog.DateTime: "datetime", catalog.Vector: "vector", catalog.Blob: "blob", catalog.Object: "object",
}

// StoredQueryOf describes a compiled query.
func StoredQueryOf(q *ir.Query) StoredQuery {
	params := make([]Param, len(q.Params))
	for i, p := range q.Params {
		params[i] = paramOf(p.Name, p.T)
	}
	return StoredQuery{q.Name, q.Name, q.Description, q.Instruction, q.Read == nil, params}
}

func paramOf(name string, t catalog.Type) Param {
	if t.List {
		item := paramOf(name, t.Item())
		return Param{Name: name, Kind: "list", ItemKind: item.Kind, Nullable: t.Nullable, Fields: item.Fields}
	}
	p := Param{Name: name, Kind: paramKinds[t.Kind], VectorDim: t.Dim, Nullable: t.Nullable}
	for _, f := range t.Fields() {
		p.Fields = append(p.Fields, ParamField{f.Name, f.Type.String()})
	}
	return p
}
