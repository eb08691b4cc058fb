package server

import (
	"encoding/json"
	"reflect"
	"slices"
	"strings"

	"github.com/google/jsonschema-go/jsonschema"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

type object = map[string]any

func (c *call) openAPI(none) error {
	text, err := c.s.openAPI()
	if err == nil {
		_, err = c.w.as(api.JSON).Write(text)
	}
	return err
}

// describe makes the OpenAPI document from the routes and the types that they decode and encode.
func (s *Server) describe() ([]byte, error) {
	d := &describer{schemas: map[string]*jsonschema.Schema{}}
	paths := map[string]object{}
	for _, rt := range s.routes {
		operation := d.operation(rt)
		if !s.open && !rt.public {
			operation["security"] = []object{{"bearer_token": []string{}}}
		}
		if paths[rt.path] == nil {
			paths[rt.path] = object{}
		}
		paths[rt.path][strings.ToLower(rt.method)] = operation
	}
	components := object{"schemas": d.schemas}
	if !s.open {
		components["securitySchemes"] = object{"bearer_token": object{"type": "http", "scheme": "bearer"}}
	}
	if d.err != nil {
		return nil, d.err
	}
	return json.Marshal(object{"openapi": "3.1.0", "info": object{"title": "Omnigraph", "version": api.Version}, "paths": paths, "components": components})
}

// describer collects named schemas, and keeps the first error.
type describer struct {
	schemas map[string]*jsonschema.Schema
	err     error
}

func (d *describer) operation(rt route) object {
	gives := content(rt.gives)
	var answers []*jsonschema.Schema
	for _, t := range rt.answers {
		answers = append(answers, d.ref(t))
	}
	if len(answers) == 1 {
		gives[api.JSON] = object{"schema": answers[0]}
	} else if len(answers) > 1 {
		gives[api.JSON] = object{"schema": &jsonschema.Schema{OneOf: answers}}
	}
	operation := object{
		"operationId": rt.id, "summary": rt.summary, "parameters": d.parameters(rt), "deprecated": rt.successor != "",
		"responses": object{
			"200":     object{"description": "Done", "content": gives},
			"default": object{"description": "Refused or failed", "content": object{api.JSON: object{"schema": d.ref(reflect.TypeFor[api.Error]())}}},
		},
	}
	takes := content(rt.takes)
	if rt.request != nil {
		takes[api.JSON] = object{"schema": d.ref(rt.request)}
	}
	if len(takes) > 0 {
		operation["requestBody"] = object{"content": takes, "required": rt.request == nil || len(d.schema(rt.request).Required) > 0}
	}
	return operation
}

func content(media []string) object {
	types := object{}
	for _, m := range media {
		types[m] = object{}
	}
	return types
}

func (d *describer) parameters(rt route) []object {
	parameters, text := []object{}, &jsonschema.Schema{Type: "string"}
	add := func(in, name string, required bool, schema *jsonschema.Schema) {
		parameters = append(parameters, object{"in": in, "name": name, "required": required, "schema": schema})
	}
	for segment := range strings.SplitSeq(rt.path, "/") {
		if strings.HasPrefix(segment, "{") {
			add("path", strings.Trim(segment, "{}"), true, text)
		}
	}
	if rt.query != nil {
		query := d.schema(rt.query)
		for _, name := range query.PropertyOrder {
			schema := query.Properties[name]
			if schema.Type == "object" {
				schema = &jsonschema.Schema{Type: "array", Items: text, Description: "KEY=VALUE"}
			}
			add("query", name, slices.Contains(query.Required, name), schema)
		}
	}
	if rt.conditional {
		add("header", api.IfCommit, false, text)
		add("header", api.IdempotencyKey, false, text)
	}
	return parameters
}

func (d *describer) ref(t reflect.Type) *jsonschema.Schema {
	name := strings.ToUpper(t.Name()[:1]) + t.Name()[1:]
	if d.schemas[name] == nil {
		d.schemas[name] = d.schema(t)
	}
	return &jsonschema.Schema{Ref: "#/components/schemas/" + name}
}

func (d *describer) schema(t reflect.Type) *jsonschema.Schema {
	schema, err := jsonschema.ForType(t, &jsonschema.ForOptions{TypeSchemas: map[reflect.Type]*jsonschema.Schema{
		reflect.TypeFor[json.RawMessage](): {Description: "Any JSON"},
	}})
	if err != nil {
		d.err = err
		return &jsonschema.Schema{}
	}
	allowMore(schema)
	return schema
}

// allowMore lets structs have other fields, so that a later release can add some.
func allowMore(s *jsonschema.Schema) {
	if s == nil {
		return
	}
	if s.Properties != nil {
		s.AdditionalProperties = nil
	}
	for _, property := range s.Properties {
		allowMore(property)
	}
	allowMore(s.Items)
}
