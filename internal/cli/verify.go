package cli

import (
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/cli/render"
)

type verifyOutput struct {
	URI       string    `json:"uri"`
	OK        bool      `json:"ok"`
	Branches  int       `json:"branches"`
	Tables    int       `json:"tables"`
	Rows      int64     `json:"rows"`
	InFlight  int       `json:"writes_in_flight"`
	Problems  []problem `json:"problems"`
	Warnings  []string  `json:"warnings,omitempty"`
	Files     int       `json:"files"`
	Unchecked int       `json:"files_without_checksums"`
	Bytes     int64     `json:"bytes"`
}

// problem is [omnigraph.Problem] with its names in JSON.
type problem struct {
	Branch   string `json:"branch"`
	Table    string `json:"table_key"`
	Check    string `json:"check"`
	Message  string `json:"message"`
	File     string `json:"file,omitempty"`
	NeededBy string `json:"needed_by,omitempty"`
	Remedy   string `json:"remedy,omitempty"`
}

func problemsOf(all []omnigraph.Problem) []problem {
	problems := make([]problem, len(all))
	for i, p := range all {
		problems[i] = problem(p)
	}
	return problems
}

func (a *app) verifyCommand() *cobra.Command {
	var opts omnigraph.VerifyOptions
	cmd := &cobra.Command{
		Use:   "verify [URI]",
		Short: "Read the whole graph and report any damage",
		Long: `Check every byte of each branch's rows and indexes against its checksum, and then the
pins, row counts, keys, constraints, endpoints and lineage. It writes nothing, and exits
with 6 if it finds damage.`,
		Example: "  omnigraph verify parts.omni\n  omnigraph verify parts.omni --history",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			local, err := a.direct(cmd, optional(args), reads)
			if err != nil {
				return err
			}
			v, err := local.Graph.Verify(cmd.Context(), &opts)
			if err != nil {
				return err
			}
			out := verifyOutput{local.URI, len(v.Problems) == 0, v.Branches, v.Tables, v.Rows, v.InFlight, problemsOf(v.Problems), v.Warnings, v.Files, v.Unchecked, v.Bytes}
			if err := a.answer(out, func() { a.printVerify(out) }); err != nil || out.OK {
				return err
			}
			return exitStatus(exitDamaged)
		},
	}
	cmd.Flags().StringArrayVar(&opts.Branches, "branch", nil, "check only this `BRANCH` (repeatable)")
	must(cmd.RegisterFlagCompletionFunc("branch", a.completeBranches))
	cmd.Flags().BoolVar(&opts.History, "history", false, "also check the files of every commit that is kept")
	a.jsonFlag(cmd)
	return cmd
}

func (a *app) printProblems(problems []problem) {
	for _, p := range problems {
		a.printf("%s: %s: %s\n", p.Check, strings.TrimSpace(p.Branch+" "+p.Table), render.Escape(p.Message))
		if p.NeededBy != "" {
			a.printf("  needed by: %s\n", p.NeededBy)
		}
		if p.Remedy != "" {
			a.printf("  way out: %s\n", p.Remedy)
		}
	}
}

func (a *app) printVerify(out verifyOutput) {
	a.warn(out.Warnings)
	a.printProblems(out.Problems)
	verdict := "no damage"
	if !out.OK {
		verdict = counted(len(out.Problems), "problem")
	}
	a.printf("verified %s: %s in %s, %s and %s\n", out.URI, verdict, counted(out.Branches, "branch"), counted(out.Tables, "table"), counted(out.Rows, "row"))
	if out.Unchecked > 0 {
		a.printf("without checksums: %d of %s; `omnigraph optimize` rewrites those of a branch's own tables\n", out.Unchecked, counted(out.Files, "file"))
	}
	if out.InFlight > 0 {
		a.printf("under way or awaiting recovery: %s\n", counted(out.InFlight, "write"))
	}
}

// damageOutput is [omnigraph.Salvaged] with its names in JSON.
type damageOutput struct {
	Found     []problem    `json:"found"`
	Left      []problem    `json:"left"`
	Fetched   []string     `json:"fetched,omitempty"`
	Rebuilt   []string     `json:"rebuilt,omitempty"`
	SetAside  []string     `json:"set_aside,omitempty"`
	LastWhole string       `json:"last_whole_commit,omitempty"`
	Lost      []lostCommit `json:"lost_commits,omitempty"`
	Unread    int          `json:"unreadable_versions,omitempty"`
	Commit    string       `json:"graph_commit_id,omitempty"`
	// NoWayBack says that no commit that is kept is whole.
	NoWayBack bool `json:"no_whole_commit,omitempty"`
}

type lostCommit struct {
	ID    string    `json:"graph_commit_id"`
	Actor string    `json:"actor_id,omitempty"`
	Time  time.Time `json:"time"`
}

func damageOf(s omnigraph.Salvaged) *damageOutput {
	if len(s.Found) == 0 {
		return nil
	}
	out := &damageOutput{problemsOf(s.Found), problemsOf(s.Left), s.Fetched, s.Rebuilt, s.SetAside, s.LastWhole, nil, s.Unread, s.Commit, s.NoWholeCommit}
	for _, c := range s.Lost {
		out.Lost = append(out.Lost, lostCommit{c.ID, c.Actor, c.Time.UTC()})
	}
	return out
}

func (a *app) printDamage(out *damageOutput, confirmed bool) {
	if out == nil {
		return
	}
	a.printProblems(out.Left)
	fetched := "fetched"
	if !confirmed {
		fetched = "the copy has"
	}
	for i, keys := range [][]string{out.Fetched, out.Rebuilt, out.SetAside} {
		for _, key := range keys {
			a.printf("%s %s\n", []string{fetched, "rebuilt", "set aside as"}[i], key)
		}
	}
	if out.LastWhole == "" {
		if out.NoWayBack {
			a.printf("no commit that is kept is whole, so --discard has nothing to go back to: fetch the files from a copy with --from\n")
		}
		return
	}
	back, lost := "--confirm --discard would go back", "it would lose"
	if out.Commit != "" {
		back, lost = "went back", "lost"
	}
	a.printf("%s to commit %s, the last that is whole\n", back, out.LastWhole)
	if out.Unread > 0 {
		a.printf("  %s whatever was in %s that cannot be read\n", lost, counted(out.Unread, "version"))
	}
	for _, c := range out.Lost {
		a.printf("  %s commit %s\n", lost, strings.TrimSpace(c.ID+" "+c.Time.Format(time.RFC3339)+" "+render.Escape(c.Actor)))
	}
}
