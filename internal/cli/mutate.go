package cli

import (
	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph/internal/cli/render"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/internal/serving/remote"
)

func (a *app) mutateCommand() *cobra.Command {
	var (
		req    api.MutateRequest
		source statementFlags
		look   render.Options
		share  bool
	)
	cmd := &cobra.Command{
		Use:     "mutate [NAME]",
		Aliases: []string{"change"},
		Short:   "Insert, update or delete, as one commit",
		Long:    "Run a mutation as one commit. NAME picks one of several in the text, or with no text, one that a server has stored.",
		Example: `  omnigraph mutate --store parts.omni -e 'query add() { insert Part { name: "bolt" } }'
  omnigraph mutate --store parts.omni --query parts.gq add --params '{"name": "nut"}' --idempotency-key order-1041`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			// The operator's default output is for reads, and never turns a mutation's report into JSON.
			if cmd.Flags().Changed("format") {
				a.settleFormat(&look.Format)
			} else if look.Format == render.JSON {
				look.Format = render.Table
			}
			if req.Statement, err = a.statement(cmd, source, optional(args)); err != nil {
				return err
			}
			service, err := a.service(cmd, "", writes)
			if err != nil {
				return err
			}
			if req.ArrowRows = !a.json; cmd.Flags().Changed("share-commit") {
				req.ShareCommit = &share
			}
			out, err := service.Mutate(cmd.Context(), req)
			if err != nil {
				return err
			}
			// A server of 0.8.0 names no commit even when it makes one.
			client, isRemote := service.(*remote.Client)
			return a.printMutated(out, look, out.Commit == "" && !a.json && (!isRemote || client.NamesCommits(cmd.Context())))
		},
	}
	source.add(cmd)
	a.branchFlag(cmd, &req.Branch, "branch", "the `BRANCH` to write")
	conditionFlags(cmd, &req.Conditions)
	cmd.Flags().BoolVar(&share, "share-commit", false, "on a server, share a commit with the actor's other waiting mutations")
	a.resultFlags(cmd, &look)
	memoryLimitFlag(cmd, &req.MemoryLimit)
	return cmd
}

// printMutated prints the returned rows, and then the counts. Where the rows are
// for a program to read, the counts go to standard error.
func (a *app) printMutated(out api.MutateOutput, look render.Options, unchanged bool) error {
	if a.json {
		return a.answer(out, nil)
	}
	rows, err := out.Result(out.Branch)
	if err == nil && rows != nil {
		err = a.printResult(rows, look)
	}
	if err != nil {
		return err
	}
	counts := "changed %s via %s: %d nodes, %d edges"
	if unchanged {
		counts = "no change to %s via %s: it matched %d nodes, %d edges"
	}
	if rows != nil && (look.Format == render.CSV || look.Format == render.JSONL || look.Format == render.Parquet || look.NoHeader) {
		a.notef(counts, out.Branch, out.Name, out.Nodes, out.Edges)
	} else {
		a.printf(counts+"\n", out.Branch, out.Name, out.Nodes, out.Edges)
		a.printWritten(out.Written)
	}
	a.warn(out.Warnings)
	return nil
}

func (a *app) warn(warnings []string) {
	for _, text := range warnings {
		a.notef("warning: %s", text)
	}
}
