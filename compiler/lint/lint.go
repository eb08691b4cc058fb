// Package lint checks a file of queries against a schema and describes each
// query. The JSON of a Report has the fields of the Rust implementation's.
package lint

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/diag"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
)

// The values of Status and Severity.
const (
	OK      = "ok"
	Warning = "warning"
	Error   = "error"
)

// Report is the outcome for one file.
type Report struct {
	Status           string       `json:"status"`        // Error if Errors is above 0, else OK
	SchemaSource     SchemaSource `json:"schema_source"` // for the caller to fill in
	QueryPath        string       `json:"query_path"`
	QueriesProcessed int          `json:"queries_processed"`
	Errors           int          `json:"errors"`
	Warnings         int          `json:"warnings"`
	Infos            int          `json:"infos"` // no rule gives one; clients expect the field
	Results          []Result     `json:"results"`
	Findings         []Finding    `json:"findings"`
}

// SchemaSource says where the schema came from.
type SchemaSource struct {
	Kind string `json:"kind"` // "file" with Path, or "graph" with URI
	Path string `json:"path,omitempty"`
	URI  string `json:"uri,omitempty"`
}

// Result is the outcome for one query.
type Result struct {
	Name      string     `json:"name"`
	Kind      string     `json:"kind"` // "read" or "mutation"
	Status    string     `json:"status"`
	Warnings  []string   `json:"warnings,omitempty"`
	Error     string     `json:"error,omitempty"` // on one line
	Operation *Operation `json:"operation,omitempty"`

	Excerpt string `json:"-"` // the place of Error; see diag.Error
}

// Finding is about the file as a whole. Its Code is Q000, the file does not
// parse, or L201, an optional property of an updated type is set by no update.
type Finding struct {
	Severity   string   `json:"severity"`
	Code       string   `json:"code"`
	Message    string   `json:"message"`
	TypeName   string   `json:"type_name,omitempty"`
	Property   string   `json:"property,omitempty"`
	QueryNames []string `json:"query_names,omitempty"`

	Excerpt string `json:"-"`
}

// File lints the queries in text.
func File(cat *catalog.Catalog, file, text string) *Report {
	r := &Report{Status: OK, QueryPath: file, Results: []Result{}, Findings: []Finding{}}
	compiled, err := compiler.Queries(cat, file, text)
	if err != nil {
		message, excerpt := split(err)
		r.Findings = append(r.Findings, Finding{Severity: Error, Code: "Q000", Message: message, Excerpt: excerpt})
		r.Errors++
	}
	for _, c := range compiled {
		result := Result{Name: c.Decl.Name.Text, Kind: "read", Status: OK}
		if c.Decl.Statements != nil {
			result.Kind = "mutation"
			if c.Decl.Params == nil {
				result.Warnings = []string{"the mutation takes no parameters, so it always writes the same values"}
				r.Warnings++
			}
		}
		if c.Err != nil {
			result.Status = Error
			result.Error, result.Excerpt = split(c.Err)
			r.Errors++
		} else {
			result.Operation = Describe(cat, c.Query)
			for _, w := range c.Query.Warnings {
				result.Warnings = append(result.Warnings, w.Summary())
				r.Warnings++
			}
		}
		r.Results = append(r.Results, result)
	}
	for _, node := range cat.Nodes {
		unset := neverUpdated(node, compiled)
		r.Findings = append(r.Findings, unset...)
		r.Warnings += len(unset)
	}
	r.addSchemaFindings(cat)
	r.QueriesProcessed = len(compiled)
	if r.Errors > 0 {
		r.Status = Error
	}
	return r
}

func split(err error) (message, excerpt string) {
	var located *diag.Error
	if errors.As(err, &located) {
		return located.Summary(), located.Excerpt
	}
	return err.Error(), ""
}

// neverUpdated finds the properties that were probably added to the schema and
// then forgotten in the queries that update their type.
func neverUpdated(node *catalog.Entity, compiled []compiler.Compiled) []Finding {
	updaters, set := map[string]bool{}, map[*catalog.Property]bool{}
	for _, c := range compiled {
		if c.Err != nil {
			continue
		}
		for _, s := range c.Query.Mutation {
			if (s.Verb == ir.Update || s.Verb == ir.Upsert) && slices.Contains(s.Types, node) {
				updaters[c.Query.Name] = true
				for _, a := range s.Set {
					set[node.Column(a.Name)] = true
				}
			}
		}
	}
	var findings []Finding
	for _, p := range node.Properties {
		if len(updaters) > 0 && p.Type.Nullable && p.Embed == nil && !set[p] {
			findings = append(findings, Finding{
				Severity:   Warning,
				Code:       "L201",
				Message:    fmt.Sprintf("%s.%s is optional, and none of the queries that update %[1]s sets it", node.Name, p.Name),
				TypeName:   node.Name,
				Property:   p.Name,
				QueryNames: slices.Sorted(maps.Keys(updaters)),
			})
		}
	}
	return findings
}
