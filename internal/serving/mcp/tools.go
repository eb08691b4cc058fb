package mcp

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"reflect"

	"github.com/google/jsonschema-go/jsonschema"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

// The bounds of an answer, which has to fit a model's context.
const (
	defaultItems = 200
	maxBytes     = 256 << 10
)

func anyObject() map[reflect.Type]*jsonschema.Schema {
	return map[reflect.Type]*jsonschema.Schema{reflect.TypeFor[json.RawMessage](): {Type: "object"}}
}

type state struct {
	Branch   string `json:"branch,omitempty" jsonschema:"the branch to read; main by default"`
	Snapshot string `json:"snapshot,omitempty" jsonschema:"in place of a branch, a commit to read: its ID, a tag, main~2 or main@2030-01-31"`
}

func (s state) at() api.At { return api.At{Branch: s.Branch, Snapshot: s.Snapshot} }

type statement struct {
	Query string `json:"query" jsonschema:"the text: query NAME(PARAMETERS) { ... }"`
	Name  string `json:"name,omitempty" jsonschema:"which query to run, if the text has several"`
}

type readArgs struct {
	Params json.RawMessage `json:"params,omitempty" jsonschema:"the parameters by name, without the $"`
	state
	MaxRows int `json:"max_rows,omitempty" jsonschema:"the most rows to give; 200 by default"`
}

type writeArgs struct {
	Params         json.RawMessage `json:"params,omitempty" jsonschema:"the parameters by name, without the $"`
	Branch         string          `json:"branch,omitempty" jsonschema:"the branch to change; main by default"`
	IfCommit       string          `json:"if_commit,omitempty" jsonschema:"write only if this graph_commit_id is still the branch's head"`
	IdempotencyKey string          `json:"idempotency_key,omitempty" jsonschema:"makes a repeat of this call return the first one's result"`
	Message        string          `json:"message,omitempty" jsonschema:"why the change is made; it is kept in the commit"`
}

type queryArgs struct {
	statement
	readArgs
}

type mutateArgs struct {
	Query     string           `json:"query,omitempty" jsonschema:"the text: query NAME(PARAMETERS) { ... }"`
	Name      string           `json:"name,omitempty" jsonschema:"which query to run, if the text has several"`
	Mutations []listedMutation `json:"mutations,omitempty" jsonschema:"in place of query, several to run in order as one commit; if one fails nothing is written"`
	writeArgs
}

type listedMutation struct {
	Query  string          `json:"query,omitempty" jsonschema:"the text: query NAME(PARAMETERS) { ... }"`
	Name   string          `json:"name,omitempty" jsonschema:"which query of the text to run, or with no text, a stored mutation"`
	Params json.RawMessage `json:"params,omitempty" jsonschema:"the parameters by name, without the $"`
}

type branchArgs struct {
	Name string `json:"name" jsonschema:"the branch"`
}

type createArgs struct {
	branchArgs
	From string `json:"from,omitempty" jsonschema:"the branch or commit to start from; main by default"`
}

func (s *Server) addBuiltIn() {
	add(s, tool[state]("schema", "Give the graph's node types and edge types, with their properties.", reads),
		func(ctx context.Context, in state) (any, error) {
			out, err := s.graph.Schema(ctx, in.at())
			return out.Source, err
		})
	add(s, tool[queryArgs]("query", queryHelp, reads), func(ctx context.Context, in queryArgs) (any, error) {
		return s.query(ctx, in.statement, in.readArgs)
	})
	add(s, tool[mutateArgs]("mutate", mutateHelp, changes), func(ctx context.Context, in mutateArgs) (any, error) {
		if in.Query == "" && len(in.Mutations) == 0 {
			return nil, api.Errorf(api.Invalid, `the argument "query" is required, or else "mutations"`)
		}
		return s.mutate(ctx, statement{in.Query, in.Name}, in.writeArgs, in.Mutations...)
	})
	add(s, tool[branchListArgs]("branch_list", "List the branches.", reads), func(ctx context.Context, in branchListArgs) (any, error) {
		if in.Verbose || in.Against != "" {
			return s.graph.BranchHeads(ctx, api.BranchHeadsRequest{Against: in.Against})
		}
		return s.graph.Branches(ctx)
	})
	add(s, tool[createArgs]("branch_create", "Start a branch. It copies nothing, and changes there touch no other branch.", adds),
		func(ctx context.Context, in createArgs) (any, error) {
			return s.graph.CreateBranch(ctx, api.BranchCreateRequest{From: in.From, Name: in.Name})
		})
	add(s, tool[branchArgs]("branch_delete", "Delete a branch, with whatever has not been merged from it.", changes),
		func(ctx context.Context, in branchArgs) (any, error) { return s.graph.DeleteBranch(ctx, in.Name) })
}

// page gathers JSON values within the bounds of an answer.
type page struct {
	items      []json.RawMessage
	most, size int
	cut        bool
}

func newPage(most int) *page {
	return &page{items: []json.RawMessage{}, most: cmp.Or(max(most, 0), defaultItems)}
}

// add reports whether the item fitted.
func (p *page) add(item []byte) bool {
	p.size += len(item)
	if p.cut = len(p.items) == p.most || p.size > maxBytes; !p.cut {
		p.items = append(p.items, item)
	}
	return !p.cut
}

func (s *Server) query(ctx context.Context, st statement, in readArgs) (any, error) {
	result, err := s.graph.Query(ctx, api.QueryRequest{Statement: api.Statement{Source: st.Query, Name: st.Name, Params: in.Params}, At: in.at()})
	if err != nil {
		return nil, err
	}
	type answer struct {
		Rows      []json.RawMessage `json:"rows"`
		Truncated bool              `json:"truncated,omitempty"`
		api.Summary
	}
	rows, object := newPage(in.MaxRows), result.JSONRow()
	for batch, err := range result.Batches {
		if err != nil {
			return nil, err
		}
		for row := range int(batch.NumRows()) {
			if !rows.add(object(nil, batch.Columns(), row)) {
				return answer{Rows: rows.items, Truncated: true}, nil
			}
		}
	}
	return answer{Rows: rows.items, Summary: result.Summary()}, nil
}

func (s *Server) mutate(ctx context.Context, st statement, in writeArgs, list ...listedMutation) (any, error) {
	req := api.MutateRequest{
		Statement: api.Statement{Source: st.Query, Name: st.Name, Params: in.Params},
		Branch:    in.Branch, Conditions: api.Conditions{IfCommit: in.IfCommit, IdempotencyKey: in.IdempotencyKey, Message: in.Message},
	}
	for _, m := range list {
		req.Mutations = append(req.Mutations, api.Statement{Source: m.Query, Name: m.Name, Params: m.Params})
	}
	out, err := s.graph.Mutate(ctx, req)
	if err != nil {
		return nil, err
	}
	rows := newPage(0)
	bound(&out.Mutated, rows)
	for i := range out.Results {
		bound(&out.Results[i], rows)
	}
	return out, nil
}

// bound leaves a mutation with as many of its returned rows as fit on a page.
func bound(m *api.Mutated, rows *page) {
	for i, row := range m.Rows {
		if !rows.add(row) {
			m.Rows, m.Warnings = m.Rows[:i], append(m.Warnings, fmt.Sprintf("only the first %d of the %d returned rows are shown", i, len(m.Rows)))
			return
		}
	}
}
