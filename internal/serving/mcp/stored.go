package mcp

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/google/jsonschema-go/jsonschema"
	sdk "github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

func (s *Server) addStored() {
	for _, q := range s.opts.Queries {
		name := cmp.Or(q.ToolName, q.Name)
		if slices.Contains(s.names, name) {
			name = "stored-" + name // no query's name has a hyphen
		}
		description := cmp.Or(strings.TrimSpace(q.Description+"\n\n"+q.Instruction), "Run the stored query "+q.Name+".")
		if q.Mutation {
			add(s, withParams(tool[writeArgs](name, description, changes), q), func(ctx context.Context, in writeArgs) (any, error) {
				return s.mutate(ctx, statement{Name: q.Name}, in)
			})
		} else {
			add(s, withParams(tool[readArgs](name, description, reads), q), func(ctx context.Context, in readArgs) (any, error) {
				return s.query(ctx, statement{Name: q.Name}, in)
			})
		}
	}
}

// withParams types a tool's params argument by those that a query declares.
func withParams(t *sdk.Tool, q api.StoredQuery) *sdk.Tool {
	params := &jsonschema.Schema{Type: "object", Properties: map[string]*jsonschema.Schema{}}
	for _, p := range q.Params {
		params.Properties[p.Name] = paramSchema(p)
		params.PropertyOrder = append(params.PropertyOrder, p.Name)
		if !p.Nullable {
			params.Required = append(params.Required, p.Name)
		}
	}
	arguments := t.InputSchema.(*jsonschema.Schema)
	if arguments.Properties["params"] = params; len(params.Required) > 0 {
		arguments.Required = []string{"params"}
	}
	return t
}

func paramSchema(p api.Param) *jsonschema.Schema {
	switch p.Kind {
	case "bool":
		return &jsonschema.Schema{Type: "boolean"}
	case "int":
		return &jsonschema.Schema{Type: "integer"}
	case "bigint":
		return &jsonschema.Schema{Type: "string", Pattern: "^-?[0-9]+$", Description: "a whole number, as text so that it stays exact"}
	case "float":
		return &jsonschema.Schema{Type: "number"}
	case "date":
		return &jsonschema.Schema{Type: "string", Format: "date"}
	case "datetime":
		return &jsonschema.Schema{Type: "string", Format: "date-time"}
	case "blob":
		return &jsonschema.Schema{Type: "string", Description: "base64: and then the bytes, or a URI to keep as a reference"}
	case "vector":
		return &jsonschema.Schema{Type: "array", Items: &jsonschema.Schema{Type: "number"}, MinItems: &p.VectorDim, MaxItems: &p.VectorDim}
	case "list":
		return &jsonschema.Schema{Type: "array", Items: paramSchema(api.Param{Kind: p.ItemKind})}
	}
	return &jsonschema.Schema{Type: "string"}
}
