package cli

import (
	"fmt"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/cli/progress"
	"github.com/omnigraph-go/omnigraph/internal/cli/render"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

type optimizedTable struct {
	Table            string  `json:"table_key"`
	FragmentsRemoved int     `json:"fragments_removed"`
	FragmentsAdded   int     `json:"fragments_added"`
	Committed        bool    `json:"committed"`
	Skipped          *string `json:"skipped"`
	// The versions are set for a skipped table.
	Pinned *uint64 `json:"manifest_version"`
	Head   *uint64 `json:"lance_head_version"`
	// Every index is built, so none is pending; clients expect the field.
	PendingIndexes [0]string `json:"pending_indexes"`
}

// optimizeVerb completes optimize or index build.
func (a *app) optimizeVerb(cmd *cobra.Command, opts omnigraph.OptimizeOptions) *cobra.Command {
	cmd.Args = cobra.MaximumNArgs(1)
	a.branchFlag(cmd, &opts.Branch, "branch", "the `BRANCH` to work on")
	messageFlag(cmd, &opts.Message)
	a.jsonFlag(cmd)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		local, err := a.direct(cmd, optional(args), writes)
		if err != nil {
			return err
		}
		bar := a.progressBar("starting", progress.Tables, 0)
		opts.Actor, opts.Progress = local.Actor, func(table string, done, total int) {
			bar.SetTotal(int64(total))
			bar.Set(table, int64(done))
		}
		done, err := local.Graph.Optimize(cmd.Context(), &opts)
		if bar.Stop(); err != nil {
			return err
		}
		return a.printOptimized(local.URI, done, opts.IndexesOnly)
	}
	return cmd
}

func (a *app) printOptimized(uri string, done []omnigraph.Optimized, indexesOnly bool) error {
	tables := make([]optimizedTable, len(done))
	for i, t := range done {
		tables[i] = optimizedTable{Table: t.Table, FragmentsRemoved: t.FragmentsRemoved, FragmentsAdded: t.FragmentsAdded, Committed: t.Committed}
		if t.Drifted {
			tables[i].Skipped, tables[i].Pinned, tables[i].Head = new("drift_needs_repair"), &t.PinnedVersion, &t.HeadVersion
		}
	}
	return a.answer(struct {
		URI    string           `json:"uri"`
		Tables []optimizedTable `json:"tables"`
	}{uri, tables}, func() {
		verb := "optimize"
		if indexesOnly {
			verb = "index build"
		}
		a.printf("%s %s — %d tables\n", verb, uri, len(done))
		for _, t := range done {
			outcome := "no-op"
			switch {
			case t.Drifted:
				outcome = "skipped (another program has written it: see `omnigraph repair`)"
			case t.Committed && t.FragmentsRemoved == 0:
				outcome = "indexed ✓"
			case t.Committed:
				outcome = fmt.Sprintf("frags %d → %d ✓", t.FragmentsRemoved, t.FragmentsAdded)
			}
			a.printf("  %-40s %s\n", t.Table, outcome)
		}
	})
}

func (a *app) optimizeCommand() *cobra.Command {
	return a.optimizeVerb(&cobra.Command{
		Use:   "optimize [URI]",
		Short: "Compact the tables and merge their indexes",
		Long: `Compact the tables and merge their indexes, one commit a table. It changes no answer,
deletes nothing, and is safe beside other readers and writers.`,
		Example: "  omnigraph optimize parts.omni",
	}, omnigraph.OptimizeOptions{})
}

func (a *app) indexCommand() *cobra.Command {
	return family("index", "Show and catch up indexes", a.indexListCommand(), a.optimizeVerb(&cobra.Command{
		Use:     "build [URI]",
		Short:   "Bring every index up to every row",
		Example: "  omnigraph index build parts.omni",
	}, omnigraph.OptimizeOptions{IndexesOnly: true}))
}

// index is [omnigraph.Index] with its names in JSON.
type index struct {
	Table    string `json:"table_key"`
	Kind     string `json:"kind"`
	Column   string `json:"column"`
	Segments int    `json:"segments"`
	Covered  int64  `json:"covered_rows"`
	Rows     int64  `json:"row_count"`
	Bytes    int64  `json:"bytes"`
	Stale    bool   `json:"stale"`
}

func (a *app) indexListCommand() *cobra.Command {
	var at api.At
	cmd := &cobra.Command{
		Use:     "list [URI]",
		Short:   "List the indexes and how many rows each covers",
		Long:    "List the indexes and how many rows each covers. The other rows are searched without it,\nso coverage changes speed and not answers.",
		Example: "  omnigraph index list parts.omni",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			local, err := a.direct(cmd, optional(args), reads)
			if err != nil {
				return err
			}
			snapshot, err := local.Graph.Snapshot(cmd.Context(), at.Graph())
			if err != nil {
				return err
			}
			all, err := snapshot.Indexes(cmd.Context())
			if err != nil {
				return err
			}
			indexes := make([]index, len(all))
			for i, ix := range all {
				indexes[i] = index(ix)
			}
			return a.answer(map[string]any{"indexes": indexes}, func() { a.printIndexes(indexes) })
		},
	}
	a.atFlags(cmd, &at)
	a.jsonFlag(cmd)
	return cmd
}

func (a *app) printIndexes(indexes []index) {
	text := []byte("TABLE\tKIND\tCOLUMN\tSEGMENTS\tCOVERED\tSIZE\n")
	for _, ix := range indexes {
		covered := fmt.Sprintf("%d/%d", ix.Covered, ix.Rows)
		if ix.Stale {
			covered += " (stale)"
		}
		text = fmt.Appendf(text, "%s\t%s\t%s\t%d\t%s\t%s\n", ix.Table, ix.Kind, render.Escape(ix.Column), ix.Segments, covered, progress.Size(ix.Bytes))
	}
	w := tabwriter.NewWriter(a.out, 0, 0, 2, ' ', 0)
	_, _ = w.Write(text) // a failure stays in a.out
	_ = w.Flush()
}
