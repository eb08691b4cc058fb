package cli

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

type repairOutput struct {
	URI     string `json:"uri"`
	Confirm bool   `json:"confirm"`
	Force   bool   `json:"force"`
	Discard bool   `json:"discard,omitempty"`
	// Version is set if the repair published anything.
	Version *uint64         `json:"manifest_version"`
	Tables  []repairedTable `json:"tables"`
	// Damage is set if any file was damaged or missing.
	Damage *damageOutput `json:"damage,omitempty"`
}

type repairedTable struct {
	Table          string   `json:"table_key"`
	Pinned         uint64   `json:"manifest_version"`
	Head           uint64   `json:"lance_head_version"`
	Classification string   `json:"classification"`
	Action         string   `json:"action"`
	Operations     []string `json:"operations"`
	Error          *string  `json:"error"`
}

func (a *app) repairCommand() *cobra.Command {
	var opts omnigraph.RepairOptions
	var from string
	cmd := &cobra.Command{
		Use:   "repair [URI]",
		Short: "Mend damaged files, and accept or undo what another program has written",
		Long: `Check the files of a branch's head. --confirm rebuilds damaged indexes and fetches
damaged files from the copy that --from names. If the head is still not whole, --discard
takes the branch back to its last whole commit.

Then finish or undo any write that is in flight, and deal with tables that another program
has written. Until then the graph does not show those changes, and refuses to write those tables.

Without --confirm it only reports.`,
		Example: "  omnigraph repair parts.omni\n  omnigraph repair parts.omni --confirm --from backup.omni\n  omnigraph repair parts.omni --confirm --discard",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if (opts.Force || opts.Discard) && !opts.Confirm {
				return usagef("--force and --discard each need --confirm")
			}
			return a.repair(cmd, optional(args), from, opts)
		},
	}
	a.branchFlag(cmd, &opts.Branch, "branch", "the `BRANCH` to work on")
	messageFlag(cmd, &opts.Message)
	cmd.Flags().BoolVar(&opts.Confirm, "confirm", false, "accept the outside versions that change no row, such as a compaction")
	cmd.Flags().BoolVar(&opts.Force, "force", false, "also accept those that may change rows, if the schema's constraints then hold")
	cmd.Flags().BoolVar(&opts.Discard, "discard", false, "undo outside versions that may change rows, and give up commits that are damaged")
	cmd.Flags().StringVar(&from, "from", "", "fetch damaged files from the copy of the graph at `URI`")
	cmd.MarkFlagsMutuallyExclusive("force", "discard")
	a.jsonFlag(cmd)
	return cmd
}

func (a *app) repair(cmd *cobra.Command, uri, from string, opts omnigraph.RepairOptions) error {
	// A graph that is damaged may not open for writing.
	local, err := a.direct(cmd, uri, reads)
	if err != nil {
		return err
	}
	salvaged, err := omnigraph.Salvage(cmd.Context(), local.URI, &omnigraph.SalvageOptions{
		Branch: opts.Branch, From: from, Confirm: opts.Confirm, Discard: opts.Discard,
	})
	if err != nil {
		return err
	}
	out := repairOutput{URI: local.URI, Confirm: opts.Confirm, Force: opts.Force, Discard: opts.Discard, Tables: []repairedTable{}, Damage: damageOf(salvaged)}
	if !salvaged.Whole {
		return cmp.Or(a.answer(out, func() { a.printDamage(out.Damage, out.Confirm) }), error(exitStatus(exitDamaged)))
	}
	if local, err = a.direct(cmd, uri, writes); err != nil {
		return err
	}
	done, err := local.Graph.Repair(cmd.Context(), &opts)
	if err != nil {
		return err
	}
	out.Tables = make([]repairedTable, len(done))
	actions := map[string]int{}
	for i, t := range done {
		out.Tables[i] = repairedTable{t.Table, t.PinnedVersion, t.HeadVersion, t.Classification, t.Action, append([]string{}, t.Operations...), nil}
		if actions[t.Action]++; t.Err != nil {
			out.Tables[i].Error = new(t.Err.Error())
		}
	}
	if actions["healed"]+actions["forced"]+actions["discarded"] > 0 || salvaged.Commit != "" {
		head, err := local.Snapshot(cmd.Context(), api.At{Branch: opts.Branch})
		if err != nil {
			return err
		}
		out.Version = &head.Version
	}
	if err := a.answer(out, func() { a.printRepair(out, actions["preview"] > 0) }); err != nil || actions["refused"] == 0 {
		return err
	}
	return api.Errorf(api.Drift, "left %s whose rows may have been changed from outside: add --force to accept the changes, or --discard to undo them", counted(actions["refused"], "table"))
}

func (a *app) printRepair(out repairOutput, pending bool) {
	a.printDamage(out.Damage, out.Confirm)
	mode := "preview"
	if out.Confirm {
		mode = "confirm"
	}
	a.printf("repair %s — %s mode, %d tables\n", out.URI, mode, len(out.Tables))
	for _, t := range out.Tables {
		detail := strconv.FormatUint(t.Pinned, 10)
		if t.Head != t.Pinned {
			detail += fmt.Sprintf(" → %d", t.Head)
		}
		if len(t.Operations) > 0 {
			detail += " [" + strings.Join(t.Operations, ", ") + "]"
		}
		if t.Error != nil {
			detail += " (" + *t.Error + ")"
		}
		a.printf("  %-40s %-12s %-22s %s\n", t.Table, t.Action, t.Classification, detail)
	}
	if pending {
		a.printf("nothing was repaired: run it again with --confirm\n")
	}
}
