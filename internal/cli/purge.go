package cli

import (
	"fmt"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/cli/progress"
)

type purgeOutput struct {
	URI    string        `json:"uri"`
	Type   string        `json:"type"`
	Tables []purgedTable `json:"tables"`
	DryRun bool          `json:"dry_run,omitempty"`
}

// purgedTable is [omnigraph.Purged] with its names in JSON.
type purgedTable struct {
	Table    string `json:"table_key"`
	Rows     int64  `json:"rows_erased"`
	Versions int    `json:"old_versions_removed"`
	Files    int    `json:"files_removed"`
	Bytes    int64  `json:"bytes_removed"`
}

func (a *app) purgeCommand() *cobra.Command {
	var (
		typeName, message string
		confirm           bool
	)
	cmd := &cobra.Command{
		Use:   "purge [URI] --type TYPE",
		Short: "Erase a type's deleted rows and old values from every file, for good",
		Long: `Erase a type's deleted rows and old values from every file, indexes included. Past commits
can then no longer read that type. Without --confirm it only reports.

Other types keep their history, except an edge type whose files hold the ID of a deleted
node. It fails, naming them, if branches or tags still hold such values.`,
		Example: "  omnigraph purge parts.omni --type Customer\n  omnigraph purge parts.omni --type Customer --confirm",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			how := reads
			if confirm {
				how = destroys
			}
			local, err := a.direct(cmd, optional(args), how)
			if err != nil {
				return err
			}
			done, err := local.Graph.Purge(cmd.Context(), typeName, &omnigraph.PurgeOptions{Actor: local.Actor, Message: message, DryRun: !confirm})
			if err != nil {
				return err
			}
			out := purgeOutput{local.URI, typeName, make([]purgedTable, len(done)), !confirm}
			for i, t := range done {
				out.Tables[i] = purgedTable(t)
			}
			return a.answer(out, func() { a.printPurge(out) })
		},
	}
	cmd.Flags().StringVar(&typeName, "type", "", "the node or edge `TYPE` to purge")
	must(cmd.MarkFlagRequired("type"))
	messageFlag(cmd, &message)
	cmd.Flags().BoolVar(&confirm, "confirm", false, "erase, and do not only report")
	a.jsonFlag(cmd)
	return cmd
}

func (a *app) printPurge(out purgeOutput) {
	erased := "erased"
	if out.DryRun {
		erased = "would erase"
	}
	a.printf("purge %s (%s)\n", out.URI, out.Type)
	for _, t := range out.Tables {
		a.printf("  %-40s %s %s and %s (%s)\n", t.Table, erased, counted(t.Rows, "dead row"), counted(t.Versions, "past version"), progress.Size(t.Bytes))
	}
	if out.DryRun {
		a.printf("nothing was erased: run it again with --confirm\n")
	}
}

// usage is [omnigraph.Usage] with its names in JSON.
type usage struct {
	Table        string `json:"table_key"`
	Branch       string `json:"branch"`
	LiveBytes    int64  `json:"live_bytes"`
	IndexBytes   int64  `json:"index_bytes"`
	HistoryBytes int64  `json:"history_bytes"`
	Files        int    `json:"files"`
}

type usageOutput struct {
	URI          string  `json:"uri"`
	LiveBytes    int64   `json:"live_bytes"`
	HistoryBytes int64   `json:"history_bytes"`
	Tables       []usage `json:"tables"`
}

func (a *app) usageCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "usage [URI]",
		Short: "Show the storage that each type and branch takes",
		Long: `Show the storage that each type and branch takes. Live bytes are needed by the head of some
branch, and include the indexes. The rest is history. A file counts for the branch that wrote it.`,
		Example: "  omnigraph usage parts.omni",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			local, err := a.direct(cmd, optional(args), reads)
			if err != nil {
				return err
			}
			used, err := local.Graph.Usage(cmd.Context())
			if err != nil {
				return err
			}
			out := usageOutput{URI: local.URI}
			for _, u := range used {
				out.Tables, out.LiveBytes, out.HistoryBytes = append(out.Tables, usage(u)), out.LiveBytes+u.LiveBytes, out.HistoryBytes+u.HistoryBytes
			}
			return a.answer(out, func() { a.printUsage(out) })
		},
	}
	a.jsonFlag(cmd)
	return cmd
}

func (a *app) printUsage(out usageOutput) {
	text := []byte("TABLE\tBRANCH\tLIVE\tIN INDEXES\tHISTORY\tFILES\n")
	total := usage{Table: "total", LiveBytes: out.LiveBytes, HistoryBytes: out.HistoryBytes}
	for _, u := range out.Tables {
		total.IndexBytes, total.Files = total.IndexBytes+u.IndexBytes, total.Files+u.Files
	}
	for _, u := range append(out.Tables, total) {
		text = fmt.Appendf(text, "%s\t%s\t%s\t%s\t%s\t%d\n", u.Table, u.Branch, progress.Size(u.LiveBytes), progress.Size(u.IndexBytes), progress.Size(u.HistoryBytes), u.Files)
	}
	w := tabwriter.NewWriter(a.out, 0, 0, 2, ' ', 0)
	_, _ = w.Write(text) // a failure stays in a.out
	_ = w.Flush()
}
