package cli

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph/internal/config/cluster"
)

// clusterAnswer is what one verb of the family has to say.
type clusterAnswer struct {
	json   any
	report cluster.Report
	// summary ends the first line if all went well, and details, which may be nil, prints the next.
	summary string
	details func()
}

func (a *app) clusterCommand() *cobra.Command {
	type work func(ctx context.Context, dir, arg string) (clusterAnswer, error)
	verb := func(use, example, short string, do work) *cobra.Command {
		cmd := &cobra.Command{Use: use, Short: short, Example: "  omnigraph cluster " + example, Args: exactly(strings.Fields(use)[1:]...)}
		dir := cmd.Flags().String("config", ".", "the `FOLDER` that holds cluster.yaml")
		must(cmd.MarkFlagDirname("config"))
		a.jsonFlag(cmd)
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			answer, err := do(cmd.Context(), *dir, optional(args))
			if err != nil {
				return err
			}
			if err := a.answer(answer.json, func() { a.printClusterAnswer(cmd.Name(), answer) }); err != nil || answer.report.OK {
				return err
			}
			if cmd.Context().Err() != nil {
				return exitStatus(exitInterrupted)
			}
			return exitStatus(exitFailed)
		}
		return cmd
	}
	return family("cluster", "Bring graphs, stored queries and policies to what cluster.yaml declares",
		verb("validate", "validate --config works", "Check cluster.yaml and the files that it names", clusterValidate),
		verb("import", "import --config works", "Make the first ledger, from the graphs that exist", a.ledgerVerb(cluster.Import)),
		verb("plan", "plan --config works", "List what apply would change", a.clusterPlan),
		verb("apply", "apply --config works --as deploy", "Create, migrate and delete graphs, and publish queries and policies", a.clusterApply),
		verb("approve RESOURCE", "approve graph.parts --config works --as deploy", "Let apply delete a graph that is no longer declared", a.clusterApprove),
		verb("status", "status --config works --json", "Show the ledger and the lock", a.ledgerVerb(cluster.ReadStatus)),
		verb("refresh", "refresh --config works", "Make the ledger say what the storage holds", a.ledgerVerb(cluster.Refresh)),
		verb("force-unlock LOCK_ID", "force-unlock 01JC5W3N6H8Q0Z7R4T2V9XKBME --config works", "Remove the lock of a run that has died", clusterUnlock),
	)
}

func (a *app) printClusterAnswer(verb string, answer clusterAnswer) {
	if answer.report.OK {
		a.printf("cluster %s: %s\n", verb, answer.summary)
	} else {
		a.printf("cluster %s failed\n", verb)
	}
	if answer.details != nil {
		answer.details()
	}
	for _, d := range answer.report.Diagnostics {
		label := "ERROR"
		if d.Severity == "warning" {
			label = "WARN "
		}
		a.printf("%s %s %s: %s\n", label, d.Code, d.Path, d.Message)
	}
}

func clusterValidate(_ context.Context, dir, _ string) (clusterAnswer, error) {
	out := cluster.Validate(dir)
	return clusterAnswer{out, out.Report, "valid, with " + counted(len(out.Resources), "resource"), nil}, nil
}

func (a *app) clusterPlan(ctx context.Context, dir, _ string) (clusterAnswer, error) {
	out := cluster.Plan(ctx, dir)
	summary := counted(len(out.Changes), "change") + ", " + counted(len(out.Gates), "approval gate")
	return clusterAnswer{out, out.Report, summary, func() { a.printClusterChanges(out.Changes) }}, nil
}

func (a *app) clusterApply(ctx context.Context, dir, _ string) (clusterAnswer, error) {
	actor, err := a.actor()
	if err != nil {
		return clusterAnswer{}, err
	}
	out := cluster.Apply(ctx, dir, actor)
	return clusterAnswer{out, out.Report, counted(out.Applied, "change") + " applied, " + counted(out.Deferred, "change") + " left", func() {
		if a.printClusterChanges(out.Changes); out.Seen.Found {
			a.printf("  state: revision %d, converged: %t, written: %t\n", out.Seen.Revision, out.Converged, out.Written)
		}
		if out.Written {
			a.printf("  a server takes this up when it next starts\n")
		}
	}}, nil
}

func (a *app) printClusterChanges(changes []cluster.Change) {
	for _, c := range changes {
		a.printf("  %s %s", c.Operation, c.Resource)
		if c.Rebinds {
			a.printf(" [bindings]")
		}
		if c.Reason != "" {
			a.printf(" [%s: %s]", c.Disposition, c.Reason)
		}
		if a.printf("\n"); c.Migration == nil {
			continue
		}
		if !c.Migration.Supported {
			a.printf("      this migration is not supported:\n")
		}
		for _, step := range c.Migration.Steps {
			a.printf("      - %s\n", step.Description)
		}
	}
}

func (a *app) clusterApprove(ctx context.Context, dir, resource string) (clusterAnswer, error) {
	actor, err := a.actor()
	if err == nil && actor == "" {
		err = usagef("say who approves: give --as, or set operator.actor in your settings")
	}
	if err != nil {
		return clusterAnswer{}, err
	}
	out := cluster.Approve(ctx, dir, resource, actor)
	return clusterAnswer{out, out.Report, out.By + " lets the next apply delete " + out.Resource + " (approval " + out.ID + ")", nil}, nil
}

// ledgerVerb completes a verb that answers with the ledger.
func (a *app) ledgerVerb(run func(context.Context, string) cluster.StatusOutput) func(context.Context, string, string) (clusterAnswer, error) {
	return func(ctx context.Context, dir, _ string) (clusterAnswer, error) {
		out := run(ctx, dir)
		return clusterAnswer{out, out.Report, counted(out.Seen.ResourceCount, "resource") + " applied", func() {
			if out.Seen.Found {
				a.printf("  state: revision %d at %s\n", out.Seen.Revision, out.Seen.StatePath)
			}
			if h := out.Seen.Holder; h != nil {
				a.printf("  lock: %s, held by %s (process %d) for %d s\n", h.LockID, h.Operation, h.PID, h.AgeSeconds)
			}
			for _, address := range slices.Sorted(maps.Keys(out.Statuses)) {
				if s := out.Statuses[address]; s.Status != "applied" {
					a.printf("  %s %s: %s\n", s.Status, address, cmp.Or(s.Message, strings.Join(s.Conditions, ", ")))
				}
			}
		}}, nil
	}
}

func clusterUnlock(ctx context.Context, dir, id string) (clusterAnswer, error) {
	out := cluster.ForceUnlock(ctx, dir, id)
	return clusterAnswer{out, out.Report, "removed lock " + id, nil}, nil
}
