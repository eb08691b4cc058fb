package cli

import (
	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/cli/progress"
)

type cloneOutput struct {
	Source   string `json:"source"`
	Target   string `json:"target"`
	Commit   string `json:"graph_commit_id"`
	Branches int    `json:"branches"`
	Files    int    `json:"files_copied"`
	Bytes    int64  `json:"bytes_copied"`
}

func (a *app) cloneCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "clone [SOURCE] TARGET",
		Short: "Copy a graph with its branches and history, or bring a copy up to date",
		Long: `Copy a graph, with its branches and history, between any two stores. It checks every file
that it copies, and is safe beside writers and cleanups of the source.

Run again, it copies only what is new, and finishes a run that was cut short. It refuses
a target that anything else has written.`,
		Example: "  omnigraph clone parts.omni backup.omni\n  omnigraph clone parts.omni s3://bucket/backups/parts",
		Args:    cobra.RangeArgs(1, 2),
		RunE: func(cmd *cobra.Command, args []string) error {
			target := args[len(args)-1]
			if isServerURL(target) {
				return usagef("%s is a server, not a store: give a path or an s3:// URL", target)
			}
			local, err := a.direct(cmd, optional(args[:len(args)-1]), reads)
			if err == nil {
				err = refuseManaged(cmd.Context(), target)
			}
			if err != nil {
				return err
			}
			bar := a.progressBar("copying", progress.Bytes, 0)
			done, err := local.Graph.Clone(cmd.Context(), target, &omnigraph.CloneOptions{Progress: func(done, total int64) {
				bar.SetTotal(total)
				bar.Set("copying", done)
			}})
			if bar.Stop(); err != nil {
				return err
			}
			return a.answer(cloneOutput{local.URI, target, done.Commit, done.Branches, done.Files, done.Bytes}, func() {
				a.printf("cloned %s to %s: %s at commit %s; copied %s (%s)\n",
					local.URI, target, counted(done.Branches, "branch"), done.Commit, counted(done.Files, "file"), progress.Size(done.Bytes))
			})
		},
	}
	a.jsonFlag(cmd)
	return cmd
}
