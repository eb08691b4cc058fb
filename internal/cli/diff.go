package cli

import (
	"cmp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/cli/render"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

func (a *app) diffCommand() *cobra.Command {
	var req api.DiffRequest
	cmd := &cobra.Command{
		Use:   "diff FROM TO | FROM...TO",
		Short: "List what differs between two branches or commits",
		Long: `List what differs between two branches or commits. With three dots, list what TO has
changed since its merge base with FROM, which is what merging it would bring.`,
		Example: `  omnigraph diff --store parts.omni main...trial --stat
  omnigraph diff --store parts.omni 01JC5W3N6H8Q0Z7R4T2V9XKBME main --type Part --format jsonl`,
		Args: func(cmd *cobra.Command, args []string) error {
			// No name of a branch or of a commit holds two dots in a row.
			if from, to, found := strings.Cut(optional(args), "..."); found && len(args) == 1 {
				req.From, req.To, req.MergeBase = cmp.Or(from, omnigraph.Main), cmp.Or(to, omnigraph.Main), true
				return nil
			}
			err := exactly("FROM", "TO")(cmd, args)
			if err == nil {
				req.From, req.To = args[0], args[1]
			}
			return err
		},
		ValidArgsFunction: a.completeBranches,
	}
	stat := cmd.Flags().Bool("stat", false, "only count the changes to each type")
	return a.changesVerb(cmd, func(service api.Service, _ []string, list *changeList) error {
		if req.ChangeFilter = list.filter; !*stat {
			return list.printAll(service.Diff(cmd.Context(), req))
		}
		out, err := service.DiffStat(cmd.Context(), req)
		if err == nil {
			list.printStat(out)
		}
		return err
	})
}

func (l *changeList) printStat(out api.DiffStatOutput) {
	if l.format != textFormat {
		l.write(api.Marshal(out, l.format == render.JSON))
		return
	}
	l.printf("%s", render.Change(api.Change{Op: api.SchemaOp, Steps: out.SchemaSteps}, render.Renames{}))
	width := 0
	for _, t := range out.Tables {
		width = max(width, len(t.Table))
	}
	for _, t := range out.Tables {
		l.printf("%-*s  +%d ~%d -%d\n", width, t.Table, t.Inserted, t.Updated, t.Deleted)
	}
	l.printf("%d inserted, %d updated, %d deleted\n", out.Inserted, out.Updated, out.Deleted)
}
