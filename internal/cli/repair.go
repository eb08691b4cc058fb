package cli

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/cli/render"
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
	cmd := &cobra.Command{
		Use:   "repair [URI]",
		Short: "Accept or undo what another program has written to the tables",
		Long: `Deal with tables that another program has written. Until then the graph does not show
those changes, and refuses to write those tables. Without --confirm it only reports.
It first finishes or undoes any write that is in flight.`,
		Example: "  omnigraph repair parts.omni\n  omnigraph repair parts.omni --confirm --discard",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if (opts.Force || opts.Discard) && !opts.Confirm {
				return usagef("--force and --discard each need --confirm")
			}
			return a.repair(cmd, optional(args), opts)
		},
	}
	a.branchFlag(cmd, &opts.Branch, "branch", "the `BRANCH` to work on")
	cmd.Flags().BoolVar(&opts.Confirm, "confirm", false, "accept the outside versions that change no row, such as a compaction")
	cmd.Flags().BoolVar(&opts.Force, "force", false, "also accept those that may change rows, if the schema's constraints then hold")
	cmd.Flags().BoolVar(&opts.Discard, "discard", false, "put the graph's own rows back on top of those that may change rows")
	cmd.MarkFlagsMutuallyExclusive("force", "discard")
	a.jsonFlag(cmd)
	return cmd
}

func (a *app) repair(cmd *cobra.Command, uri string, opts omnigraph.RepairOptions) error {
	local, err := a.direct(cmd, uri, writes)
	if err != nil {
		return err
	}
	done, err := local.Graph.Repair(cmd.Context(), &opts)
	if err != nil {
		return err
	}
	out := repairOutput{local.URI, opts.Confirm, opts.Force, opts.Discard, nil, make([]repairedTable, len(done))}
	actions := map[string]int{}
	for i, t := range done {
		out.Tables[i] = repairedTable{t.Table, t.PinnedVersion, t.HeadVersion, t.Classification, t.Action, append([]string{}, t.Operations...), nil}
		if actions[t.Action]++; t.Err != nil {
			out.Tables[i].Error = new(t.Err.Error())
		}
	}
	if actions["healed"]+actions["forced"]+actions["discarded"] > 0 {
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

type verifyOutput struct {
	URI      string    `json:"uri"`
	OK       bool      `json:"ok"`
	Branches int       `json:"branches"`
	Tables   int       `json:"tables"`
	Rows     int64     `json:"rows"`
	InFlight int       `json:"writes_in_flight"`
	Problems []problem `json:"problems"`
	Warnings []string  `json:"warnings,omitempty"`
}

// problem is [omnigraph.Problem] with its names in JSON.
type problem struct {
	Branch  string `json:"branch"`
	Table   string `json:"table_key"`
	Check   string `json:"check"`
	Message string `json:"message"`
}

func (a *app) verifyCommand() *cobra.Command {
	var branches []string
	cmd := &cobra.Command{
		Use:     "verify [URI]",
		Short:   "Read the whole graph and report any damage",
		Long:    "Check every branch's pins, files, row counts, keys, constraints, endpoints and lineage.\nIt writes nothing, and exits with 6 if it finds damage.",
		Example: "  omnigraph verify parts.omni",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			local, err := a.direct(cmd, optional(args), reads)
			if err != nil {
				return err
			}
			v, err := local.Graph.Verify(cmd.Context(), &omnigraph.VerifyOptions{Branches: branches})
			if err != nil {
				return err
			}
			out := verifyOutput{local.URI, len(v.Problems) == 0, v.Branches, v.Tables, v.Rows, v.InFlight, []problem{}, v.Warnings}
			for _, p := range v.Problems {
				out.Problems = append(out.Problems, problem(p))
			}
			if err := a.answer(out, func() { a.printVerify(out) }); err != nil || out.OK {
				return err
			}
			return exitStatus(exitDamaged)
		},
	}
	cmd.Flags().StringArrayVar(&branches, "branch", nil, "check only this `BRANCH` (repeatable)")
	must(cmd.RegisterFlagCompletionFunc("branch", a.completeBranches))
	a.jsonFlag(cmd)
	return cmd
}

func (a *app) printVerify(out verifyOutput) {
	for _, p := range out.Problems {
		a.printf("%s: %s: %s\n", p.Check, strings.TrimSpace(p.Branch+" "+p.Table), render.Escape(p.Message))
	}
	a.warn(out.Warnings)
	verdict := "no damage"
	if !out.OK {
		verdict = counted(len(out.Problems), "problem")
	}
	a.printf("verified %s: %s in %s, %s and %s\n", out.URI, verdict, counted(out.Branches, "branch"), counted(out.Tables, "table"), counted(out.Rows, "row"))
	if out.InFlight > 0 {
		a.printf("under way or awaiting recovery: %s\n", counted(out.InFlight, "write"))
	}
}
