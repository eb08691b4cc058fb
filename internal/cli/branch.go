package cli

import (
	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/cli/render"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

func (a *app) branchCommand() *cobra.Command {
	return family("branch", "Create, list, delete and merge branches", a.branchCreateCommand(), a.branchListCommand(), a.branchDeleteCommand(), a.branchMergeCommand())
}

// serviceVerb completes a verb that takes --uri and --json and needs a service.
func (a *app) serviceVerb(cmd *cobra.Command, how access, run func(service api.Service, args []string) error) *cobra.Command {
	uri := uriFlag(cmd)
	a.jsonFlag(cmd)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		service, err := a.service(cmd, *uri, how)
		if err != nil {
			return err
		}
		return run(service, args)
	}
	return cmd
}

func (a *app) branchCreateCommand() *cobra.Command {
	var from string
	cmd := &cobra.Command{
		Use:     "create NAME",
		Short:   "Start a branch, which copies nothing",
		Example: "  omnigraph branch create --store parts.omni trial\n  omnigraph branch create --store parts.omni before-import --from 01JC5W3N6H8Q0Z7R4T2V9XKBME",
		Args:    exactly("NAME"),
	}
	a.branchFlag(cmd, &from, "from", "the `BRANCH` or commit to start from")
	return a.serviceVerb(cmd, writes, func(service api.Service, args []string) error {
		out, err := service.CreateBranch(cmd.Context(), api.BranchCreateRequest{From: from, Name: args[0]})
		if err != nil {
			return err
		}
		return a.answer(out, func() { a.printf("created branch %s from %s\n", out.Name, out.From) })
	})
}

func (a *app) branchListCommand() *cobra.Command {
	var req api.BranchHeadsRequest
	var verbose bool
	cmd := &cobra.Command{
		Use:     "list",
		Short:   "List the branches",
		Example: "  omnigraph branch list --store parts.omni\n  omnigraph branch list --store parts.omni --verbose",
		Args:    exactly(),
	}
	cmd.Flags().BoolVarP(&verbose, "verbose", "v", false, "show each head, and how many commits it is ahead of main and behind it")
	cmd.Flags().StringVar(&req.Against, "against", "", "as --verbose, but count from this `BRANCH` or commit")
	return a.serviceVerb(cmd, reads, func(service api.Service, _ []string) (err error) {
		var out api.BranchListOutput
		if verbose || req.Against != "" {
			out, err = service.BranchHeads(cmd.Context(), req)
		} else {
			out, err = service.Branches(cmd.Context())
		}
		if err != nil {
			return err
		}
		return a.answer(out, func() {
			for _, b := range out.Heads {
				a.printf("%s %s ahead=%d behind=%d%s\n", b.Name, b.Head.ID, b.Ahead, b.Behind, signature(b.Head.Actor, b.Head.CreatedAt, b.Head.Message, false))
			}
			for _, name := range out.Branches[len(out.Heads):] {
				a.printf("%s\n", name)
			}
		})
	})
}

func (a *app) branchDeleteCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:               "delete NAME",
		Short:             "Delete a branch and free its storage, or if it was merged leave that to cleanup",
		Example:           "  omnigraph branch delete --store parts.omni trial",
		Args:              exactly("NAME"),
		ValidArgsFunction: a.completeBranches,
	}
	return a.serviceVerb(cmd, destroys, func(service api.Service, args []string) error {
		out, err := service.DeleteBranch(cmd.Context(), args[0])
		if err != nil {
			return err
		}
		return a.answer(out, func() { a.printf("deleted branch %s\n", out.Name) })
	})
}

func (a *app) branchMergeCommand() *cobra.Command {
	var req api.MergeRequest
	cmd := &cobra.Command{
		Use:   "merge SOURCE",
		Short: "Bring one branch's changes into another, as one commit",
		Long: `Bring what SOURCE has changed since the newest common ancestor into another branch.
If the two disagree, every conflict is listed and nothing is published.`,
		Example: `  omnigraph branch merge --store parts.omni trial --dry-run
  omnigraph branch merge --store parts.omni trial --into main --by-property --prefer theirs --delete-branch`,
		Args:              exactly("SOURCE"),
		ValidArgsFunction: a.completeBranches,
	}
	a.branchFlag(cmd, &req.Target, "into", "the `BRANCH` to merge into")
	var choices string
	settleFlags(cmd, &req.Prefer, &req.ByProperty, &choices)
	cmd.Flags().Func("if-source-commit", "merge only if this `COMMIT` is still the head of SOURCE", func(name string) error {
		req.IfSourceCommit = name
		return notEmpty(name)
	})
	cmd.Flags().BoolVar(&req.DryRun, "dry-run", false, "find the outcome and the conflicts, and publish nothing")
	cmd.Flags().BoolVar(&req.DeleteBranch, "delete-branch", false, "delete SOURCE once it is merged")
	conditionFlags(cmd, &req.Conditions)
	return a.serviceVerb(cmd, writes, func(service api.Service, args []string) (err error) {
		req.Source = args[0]
		if req.Choices, err = a.readChoices(choices); err != nil {
			return err
		}
		out, err := service.Merge(cmd.Context(), req)
		if err != nil {
			return err
		}
		if out.BranchDeleteError != "" {
			a.notef("warning: the merge is done, and branch %s stays: %s", out.Source, out.BranchDeleteError)
		}
		return a.answer(out, func() { a.printMerge(out) })
	})
}

func (a *app) printMerge(out api.MergeOutput) {
	if out.DryRun {
		a.printf("would merge %s into %s: %s (%d inserted, %d updated, %d deleted)\n", out.Source, out.Target, out.Outcome, out.Inserted, out.Updated, out.Deleted)
		if out.SchemaChanged {
			a.printf("%s\n", schemaBesideCounts)
		}
		return
	}
	a.printf("merged %s into %s: %s\n", out.Source, out.Target, out.Outcome)
	if out.SchemaChanged {
		a.printf("the schema of %s changed\n", out.Target)
	}
	out.Actor = nil
	a.printWritten(out.Written)
	if out.BranchDeleted != nil && *out.BranchDeleted {
		a.printf("deleted branch %s\n", out.Source)
	}
}

func (a *app) noteConflicts(conflicts []api.MergeConflict) {
	a.notef("error: the merge has %s, so nothing was published", counted(len(conflicts), "conflict"))
	for _, c := range conflicts {
		subject := c.Table
		if c.ID != nil {
			subject += " " + *c.ID
		}
		a.notef("\n%s %s\n  %s", c.Kind, render.Escape(subject), render.Escape(c.Message))
		// An older server leaves all three out.
		if c.Base != nil && c.Kind != string(omnigraph.SchemaConflict) {
			a.notef("  base:   %s\n  ours:   %s\n  theirs: %s", render.Entity(c.Base), render.Entity(c.Ours), render.Entity(c.Theirs))
		}
	}
	a.notef("\nChange one side and try again, or give --choices. Between two versions of an entity, --by-property and --prefer can decide.")
}
