package remote

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

func isStored(s api.Statement) bool { return s.Source == "" && s.Name != "" }

// checkParams refuses here what could not be sent as JSON.
func checkParams(s *api.Statement) error {
	if _, err := ir.DecodeParams(s.Params); err != nil {
		return api.Errorf(api.Invalid, "%v", err)
	}
	s.Params = bytes.TrimSpace(s.Params)
	return nil
}

// Mutate implements [api.Service].
func (c *Client) Mutate(ctx context.Context, req api.MutateRequest) (api.MutateOutput, error) {
	if err := checkParams(&req.Statement); err != nil {
		return api.MutateOutput{}, err
	}
	for _, s := range req.Mutations {
		if err := checkParams(&s); err != nil {
			return api.MutateOutput{}, err
		}
	}
	r := c.post("/mutate", req).using(req.Mutations != nil, "lists of mutations")
	if isStored(req.Statement) {
		r = c.post("/queries/"+url.PathEscape(req.Name), api.InvokeRequest{
			Params: req.Params, At: api.At{Branch: req.Branch}, ExpectMutation: new(true), MemoryLimit: req.MemoryLimit, ArrowRows: req.ArrowRows, ShareCommit: req.ShareCommit,
			Message: req.Message,
		})
	}
	return fetch[api.MutateOutput](ctx, c, r.writing(req.Conditions).using(req.MemoryLimit != 0, "limits on a mutation"))
}

// Query implements [api.Service].
func (c *Client) Query(ctx context.Context, req api.QueryRequest) (*api.Result, error) {
	if err := checkParams(&req.Statement); err != nil {
		return nil, err
	}
	r := c.post("/query", req)
	if isStored(req.Statement) {
		r = c.post("/queries/"+url.PathEscape(req.Name), api.InvokeRequest{
			Params: req.Params, At: req.At, ExpectMutation: new(false),
			Explain: req.Explain, Profile: req.Profile, MemoryLimit: req.MemoryLimit, TimeoutMillis: req.TimeoutMillis,
		})
	}
	r.accept = api.Arrow + ", " + api.JSON + ";q=0.5"
	response, err := c.send(ctx, r.using(req.Version != 0, "reads by version").using(req.Explain || req.Profile, "query plans").
		using(req.MemoryLimit != 0 || req.TimeoutMillis != 0, "limits on a query"))
	if err != nil {
		return nil, err
	}
	var result *api.Result
	if response.Header.Get("Content-Type") == api.Arrow {
		result, err = api.ReadArrow(response.Body)
	} else {
		result, err = c.readJSON(response.Body)
	}
	if err != nil {
		return nil, err
	}
	result.Target = req.Target()
	return result, nil
}

// readJSON takes the rows of a server that has no Arrow. JSON does not carry the
// columns' types, so each gets one that prints its values as they came.
func (c *Client) readJSON(body io.ReadCloser) (*api.Result, error) {
	defer func() { _ = body.Close() }()
	var out struct {
		api.ReadOutput
		Rows []map[string]any `json:"rows"`
	}
	decoder := json.NewDecoder(body)
	decoder.UseNumber()
	if err := decoder.Decode(&out); err != nil {
		return nil, c.strange(err)
	}
	if len(out.Columns) == 0 && len(out.Rows) > 0 {
		out.Columns = slices.Sorted(maps.Keys(out.Rows[0]))
	}
	fields, columns := make([]arrow.Field, len(out.Columns)), make([]arrow.Array, len(out.Columns))
	for i, name := range out.Columns {
		cells := make([]any, len(out.Rows))
		for row := range cells {
			cells[row] = out.Rows[row][name]
		}
		t, values, err := typed(cells)
		if err != nil {
			return nil, c.strange(fmt.Errorf("column %s: %w", name, err))
		}
		fields[i], columns[i] = column.Field(name, t), column.Array(t, values...)
	}
	schema := arrow.NewSchema(fields, nil)
	return &api.Result{
		Name: out.Name, Schema: schema, Summary: func() api.Summary { return out.Summary },
		Batches: func(yield func(arrow.RecordBatch, error) bool) {
			if len(out.Rows) > 0 {
				yield(array.NewRecordBatch(schema, columns, int64(len(out.Rows))), nil)
			}
		},
	}, nil
}

// typed returns the first type that holds all of a column's cells, and them as its values.
func typed(cells []any) (t catalog.Type, values []any, err error) {
	list := slices.ContainsFunc(cells, func(cell any) bool { _, is := cell.([]any); return is })
	kinds := []catalog.Kind{catalog.String, catalog.Bool, catalog.I64, catalog.U64, catalog.F64}
	if hasFraction(cells) {
		kinds = []catalog.Kind{catalog.F64} // 2.0 would pass for an integer
	}
	values = make([]any, len(cells))
	for _, kind := range kinds {
		t, err = catalog.Type{Kind: kind, List: list, Nullable: true}, nil
		for i := 0; i < len(cells) && err == nil; i++ {
			values[i], err = value.Coerce(cells[i], t)
		}
		if err == nil {
			break
		}
	}
	return t, values, err
}

func hasFraction(cell any) bool {
	switch cell := cell.(type) {
	case json.Number:
		return strings.ContainsAny(string(cell), ".eE")
	case []any:
		return slices.ContainsFunc(cell, hasFraction)
	}
	return false
}
