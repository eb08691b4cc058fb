package cli

import (
	"cmp"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/cli/progress"
)

type embedStoreOutput struct {
	URI      string   `json:"uri"`
	Branch   string   `json:"branch"`
	Embedded int64    `json:"embedded_rows"`
	Commits  int      `json:"commits"`
	Commit   string   `json:"graph_commit_id,omitempty"`
	Refused  []string `json:"refused,omitempty"`
}

// embedStore fills the missing vectors of a graph.
func (a *app) embedStore(cmd *cobra.Command, uri string, f embedFlags) error {
	for _, name := range []string{"output", "clean", "select", "encoding"} {
		if cmd.Flags().Changed(name) {
			return usagef("--%s applies to a file, which --seed or --input names", name)
		}
	}
	if f.fill.BatchRows < 1 {
		return usagef("--batch-rows must be 1 or more")
	}
	local, err := a.direct(cmd, uri, writes)
	if err != nil {
		return err
	}
	bar := a.progressBar("embedding", progress.Rows, 0)
	f.fill.Actor, f.fill.Types, f.fill.All = local.Actor, f.job.Types, f.reembedAll
	f.fill.Progress = func(done, total int64) {
		bar.SetTotal(total)
		bar.Set("embedding", done)
	}
	done, err := local.Graph.FillVectors(cmd.Context(), &f.fill)
	bar.Stop()
	if err != nil && done.Commits > 0 {
		a.notef("%d vectors are committed, and another run without --reembed-all fills those that are still missing", done.Vectors)
	}
	if err != nil {
		return err
	}
	out := embedStoreOutput{local.URI, cmp.Or(f.fill.Branch, omnigraph.Main), done.Vectors, done.Commits, done.Commit, done.Refused}
	if err := a.answer(out, func() {
		a.printf("embedded %s on branch %s in %s\n", counted(int(out.Embedded), "row"), out.Branch, counted(out.Commits, "commit"))
		a.warn(out.Refused)
	}); err != nil || out.Refused == nil {
		return err
	}
	return exitStatus(exitFailed)
}
