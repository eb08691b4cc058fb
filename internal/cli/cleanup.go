package cli

import (
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/cli/render"
)

type cleanupOutput struct {
	URI       string         `json:"uri"`
	Keep      *int           `json:"keep_versions"`
	OlderThan *int64         `json:"older_than_secs"`
	Tables    []cleanedTable `json:"tables"`
	DryRun    bool           `json:"dry_run,omitempty"`
}

type cleanedTable struct {
	Table    string `json:"table_key"`
	Bytes    int64  `json:"bytes_removed"`
	Versions int    `json:"old_versions_removed"`
	// Error says what was spared because of damage. Any other failure fails the whole run.
	Error *string `json:"error"`
	Files int     `json:"files_removed"`
}

func (a *app) cleanupCommand() *cobra.Command {
	var (
		opts    omnigraph.CleanupOptions
		confirm bool
	)
	cmd := &cobra.Command{
		Use:   "cleanup [URI]",
		Short: "Free the storage of old commits, for good",
		Long: `Free the storage of old commits, which then cannot be read. Without --confirm it only reports.

A commit goes only if both --keep and --older-than, where given, allow it. Heads, the
commits that branches start from or will be merged from, and writes in flight stay.
So does whatever a damaged file may need: it then says what it spared, and exits with 6.`,
		Example: "  omnigraph cleanup parts.omni --keep 10\n  omnigraph cleanup parts.omni --keep 10 --older-than 7d --confirm",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if opts.Keep < 0 {
				return usagef("--keep must not be negative")
			}
			// To the library zero means "not given"; here it means "as little as can be".
			out, given := cleanupOutput{Tables: []cleanedTable{}, DryRun: !confirm}, cmd.Flags().Changed
			if given("keep") {
				out.Keep, opts.Keep = new(opts.Keep), max(opts.Keep, 1)
			}
			if given("older-than") {
				out.OlderThan, opts.OlderThan = new(int64(opts.OlderThan/time.Second)), max(opts.OlderThan, 1)
			}
			if given("grace") {
				opts.Grace = max(opts.Grace, 1)
			}
			how := destroys
			if opts.DryRun = !confirm; opts.DryRun {
				how = reads
			}
			local, err := a.direct(cmd, optional(args), how)
			if err != nil {
				return err
			}
			done, err := local.Graph.Cleanup(cmd.Context(), opts)
			if err != nil {
				return err
			}
			out.URI = local.URI
			damaged := false
			for _, t := range done {
				table := cleanedTable{Table: t.Table, Bytes: t.Bytes, Versions: t.Versions, Files: t.Files}
				if t.Spared != "" {
					table.Error, damaged = &t.Spared, true
				}
				out.Tables = append(out.Tables, table)
			}
			if err := a.answer(out, func() { a.printCleanup(out) }); err != nil || !damaged {
				return err
			}
			return exitStatus(exitDamaged)
		},
	}
	cmd.Flags().IntVar(&opts.Keep, "keep", 0, "keep each branch's newest `N` commits readable")
	durationFlag(cmd, &opts.OlderThan, "older-than", "remove only commits older than this `DURATION`, such as 7d")
	cmd.MarkFlagsOneRequired("keep", "older-than")
	durationFlag(cmd, &opts.Grace, "grace", "the `DURATION` after which a file of no commit counts as a dead writer's (default 1d)")
	cmd.Flags().BoolVar(&confirm, "confirm", false, "remove, and do not only report")
	a.jsonFlag(cmd)
	return cmd
}

func (a *app) printCleanup(out cleanupOutput) {
	var policy []string
	if out.Keep != nil {
		policy = append(policy, "keep "+counted(*out.Keep, "commit"))
	}
	if out.OlderThan != nil {
		policy = append(policy, "keep the last "+(time.Duration(*out.OlderThan)*time.Second).String())
	}
	var sum cleanedTable
	for _, t := range out.Tables {
		sum.Versions, sum.Bytes = sum.Versions+t.Versions, sum.Bytes+t.Bytes
	}
	removed := "removed"
	if out.DryRun {
		removed = "would remove"
	}
	a.printf("cleanup %s (%s) — %s %d versions (%d bytes) across %d tables\n", out.URI, strings.Join(policy, ", "), removed, sum.Versions, sum.Bytes, len(out.Tables))
	for _, t := range out.Tables {
		if t.Error != nil {
			a.printf("%s: %s\n", t.Table, render.Escape(*t.Error))
		}
	}
	if out.DryRun {
		a.printf("nothing was removed: run it again with --confirm\n")
	}
}
