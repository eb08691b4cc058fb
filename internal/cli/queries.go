package cli

import (
	"cmp"
	"context"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/internal/lang/diag"
	"github.com/omnigraph-go/omnigraph/internal/lang/syntax"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

func (a *app) queriesCommand() *cobra.Command {
	return family("queries", "List or check a cluster's stored queries", a.queriesListCommand(), a.queriesValidateCommand())
}

// eachStoredGraph visits the chosen graph of the cluster, or else all, if it has stored queries.
func (a *app) eachStoredGraph(ctx context.Context, visit func(id, uri string, sources map[string]string) error) error {
	applied, chosen, err := a.appliedCluster(ctx)
	if err != nil {
		return err
	}
	for _, id := range applied.Graphs() {
		if id != cmp.Or(chosen, id) {
			continue
		}
		sources, err := applied.Queries(ctx, id)
		if err == nil && len(sources) > 0 {
			err = visit(id, applied.GraphURI(id), sources)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

type listedQuery struct {
	Graph       string        `json:"graph_id"`
	Name        string        `json:"name"`
	Exposed     bool          `json:"mcp_expose"`
	ToolName    *string       `json:"tool_name"` // null: a tool has its query's name
	Mutation    bool          `json:"mutation"`
	Description string        `json:"description,omitempty"`
	Instruction string        `json:"instruction,omitempty"`
	Params      []listedParam `json:"params"`
}

type listedParam struct {
	Name     string `json:"name"`
	Type     string `json:"type"`
	Nullable bool   `json:"nullable"`
}

// listQuery needs no schema, so it also lists a query that no longer fits its graph.
func listQuery(graph, name, text string) (listedQuery, error) {
	source := diag.NewSource(name, text)
	decls, err := syntax.ParseQueries(source)
	if err != nil {
		return listedQuery{}, err
	}
	q, err := compiler.Choose(decls, name)
	if err != nil {
		return listedQuery{}, err
	}
	params := make([]listedParam, len(q.Params))
	for i, p := range q.Params {
		written := strings.Join(strings.Fields(source.Text[p.Type.Start:p.Type.End]), "")
		params[i] = listedParam{strings.TrimPrefix(p.Name.Text, "$"), strings.TrimSuffix(written, "?"), p.Type.Nullable}
	}
	return listedQuery{graph, name, true, nil, q.Reads == nil, q.Description, q.Instruction, params}, nil
}

// listQueries asks a server, which gives each parameter's kind for its type, or reads a cluster.
func (a *app) listQueries(ctx context.Context) ([]listedQuery, error) {
	list := []listedQuery{}
	s, err := a.locate("")
	if err != nil {
		return nil, err
	}
	if s.Server == "" {
		err := a.eachStoredGraph(ctx, func(id, _ string, sources map[string]string) error {
			for _, name := range slices.Sorted(maps.Keys(sources)) {
				q, err := listQuery(id, name, sources[name])
				if err != nil {
					return err
				}
				list = append(list, q)
			}
			return nil
		})
		return list, err
	}
	client, err := a.client(s)
	if err != nil {
		return nil, err
	}
	served, err := client.Queries(ctx)
	for _, q := range served.Queries {
		params := make([]listedParam, len(q.Params))
		for i, p := range q.Params {
			if params[i] = (listedParam{p.Name, p.Kind, p.Nullable}); p.ItemKind != "" {
				params[i].Type = "[" + p.ItemKind + "]"
			}
		}
		list = append(list, listedQuery{path.Base(client.URL()), q.Name, true, nil, q.Mutation, q.Description, q.Instruction, params})
	}
	return list, err
}

func (a *app) queriesListCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "list",
		Short:   "List the stored queries of a cluster or a server, with their parameters",
		Example: "  omnigraph queries list --cluster works\n  omnigraph queries list --server prod --graph parts",
		Args:    exactly(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			list, err := a.listQueries(cmd.Context())
			if err != nil {
				return err
			}
			return a.answer(map[string]any{"queries": list}, func() { a.printQueries(list) })
		},
	}
	a.jsonFlag(cmd)
	return cmd
}

func (a *app) printQueries(list []listedQuery) {
	if len(list) == 0 {
		a.printf("no stored queries\n")
	}
	for i, q := range list {
		if list[0].Graph != list[len(list)-1].Graph && (i == 0 || list[i-1].Graph != q.Graph) {
			a.printf("graph %s\n", q.Graph)
		}
		kind, params := "read", make([]string, len(q.Params))
		if q.Mutation {
			kind = "mutation"
		}
		for i, p := range q.Params {
			if params[i] = "$" + p.Name + ": " + p.Type; p.Nullable {
				params[i] += "?"
			}
		}
		a.printf("%s  %s(%s)\n", kind, q.Name, strings.Join(params, ", "))
		indent := strings.NewReplacer("\n", "\n"+strings.Repeat(" ", len("    description: ")))
		printField(a, "    description:", indent.Replace(q.Description))
		printField(a, "    instruction:", indent.Replace(q.Instruction))
	}
}

func (a *app) queriesValidateCommand() *cobra.Command {
	type issue struct {
		Graph   string `json:"graph_id"`
		Query   string `json:"query"`
		Message string `json:"message"`
	}
	cmd := &cobra.Command{
		Use:     "validate",
		Short:   "Check the stored queries against the schemas that their graphs have now",
		Example: "  omnigraph queries validate --cluster works",
		Args:    exactly(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, total, broken := cmd.Context(), 0, []issue{}
			err := a.eachStoredGraph(ctx, func(id, uri string, sources map[string]string) error {
				g, err := a.open(ctx, target{uri}, true)
				if err != nil {
					return err
				}
				cat, err := storedCatalog(ctx, api.Local{Graph: g}, api.At{})
				if err != nil {
					return err
				}
				total += len(sources)
				for _, name := range slices.Sorted(maps.Keys(sources)) {
					if _, err := compiler.Query(cat, "", sources[name], name); err != nil {
						broken = append(broken, issue{id, name, err.Error()})
					}
				}
				return nil
			})
			if err != nil {
				return err
			}
			err = a.answer(map[string]any{"ok": len(broken) == 0, "breakages": broken, "warnings": []issue{}}, func() {
				for _, b := range broken {
					a.printf("ERROR  query '%s' of %s: %s\n", b.Query, b.Graph, b.Message)
				}
				if len(broken) == 0 {
					a.printf("OK  all stored queries fit their schemas (%d checked)\n", total)
				}
			})
			if len(broken) > 0 {
				return exitStatus(exitFailed)
			}
			return err
		},
	}
	a.jsonFlag(cmd)
	return cmd
}
