package cli

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/internal/serving/guard"
	"github.com/omnigraph-go/omnigraph/internal/serving/mcp"
	"github.com/omnigraph-go/omnigraph/internal/serving/policy"
	"github.com/omnigraph-go/omnigraph/internal/serving/remote"
)

func (a *app) mcpCommand() *cobra.Command {
	var (
		rules ruleFlags
		opts  mcp.Options
	)
	cmd := &cobra.Command{
		Use:   "mcp [URI]",
		Short: "Offer a graph to a language model, over standard input and output",
		Long: `Speak the Model Context Protocol on standard input and output, with tools for the
schema, queries, mutations, branches and each stored query. Through a server, its
policy and stored queries apply. On a store, --policy and --queries give them, and
--as names the actor.`,
		Example: `  omnigraph mcp --store parts.omni --read-only
  omnigraph mcp --store parts.omni --policy policy.yaml --as assistant --queries queries/`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			how := writes
			if opts.ReadOnly {
				how = reads
			}
			service, err := a.service(cmd, optional(args), how)
			if err != nil {
				return err
			}
			opts.Logger = a.logger()
			switch graph := service.(type) {
			case api.Local:
				service, opts.Queries, err = a.guarded(cmd.Context(), graph, rules)
			case *remote.Client:
				opts.Queries, err = servedQueries(cmd.Context(), graph, rules)
			}
			if err == nil {
				err = mcp.New(service, opts).Run(cmd.Context(), a.streams.In, a.streams.Out)
			}
			if errors.Is(err, context.Canceled) {
				return nil // how a client stops its server
			}
			return err
		},
	}
	rules.add(cmd)
	cmd.Flags().BoolVar(&opts.ReadOnly, "read-only", false, "offer no tool that writes")
	return cmd
}

// guarded puts a store under the rules that a server would.
func (a *app) guarded(ctx context.Context, local api.Local, rules ruleFlags) (api.Service, []api.StoredQuery, error) {
	g := &guard.Graph{Graph: local.Graph, Decide: guard.Anything, Logger: a.logger()}
	if rules.policy != "" {
		if local.Actor == "" {
			return nil, nil, usagef("--policy needs an actor to judge: give --as")
		}
		text, err := a.readText(rules.policy, "")
		if err != nil {
			return nil, nil, err
		}
		p, err := policy.Parse(rules.policy, []byte(text))
		if err != nil {
			return nil, nil, err
		}
		g.Decide = p.Decide
	}
	sources, err := a.storedQueries(rules.queries)
	if err == nil {
		g.Queries, err = guard.CompileQueries(ctx, local.Graph, sources)
	}
	const atOnce = 16 // tool calls, from one client
	service := g.As(local.Actor, guard.NewQuota(atOnce, atOnce, atOnce, 1))
	return service, service.Invocable(), err
}

// servedQueries returns the stored queries, or none if the actor may not list them.
func servedQueries(ctx context.Context, client *remote.Client, rules ruleFlags) ([]api.StoredQuery, error) {
	if rules.policy != "" || len(rules.queries) > 0 {
		return nil, usagef("a server has its own policy and stored queries: leave out --policy and --queries")
	}
	list, err := client.Queries(ctx)
	if err != nil && api.ErrorOf(err).Kind == api.Forbidden {
		return nil, nil
	}
	return list.Queries, err
}
