package cli

import (
	"encoding/json"
	"errors"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

func (a *app) revertCommand() *cobra.Command {
	return a.pickVerb(api.Revert, "reverted", &cobra.Command{
		Short: "Undo one commit, as a new commit",
		Long: `Undo what COMMIT changed in its first parent, and keep what has been written since.
Where that has changed the same entities, every conflict is listed and nothing is published.`,
		Example: "  omnigraph revert --store parts.omni main~1 --message 'the weights were in pounds'",
	})
}

func (a *app) cherryPickCommand() *cobra.Command {
	return a.pickVerb(api.CherryPick, "picked", &cobra.Command{
		Short: "Repeat one commit of another branch, as a new commit",
		Long: `Repeat what COMMIT changed in its first parent, without the rest of its branch.
If the two disagree, every conflict is listed and nothing is published.`,
		Example: "  omnigraph cherry-pick --store parts.omni trial~2 --branch main",
	})
}

func (a *app) restoreCommand() *cobra.Command {
	return a.pickVerb(api.Restore, "restored", &cobra.Command{
		Short:   "Put a branch back as it was at a commit, as a new commit",
		Long:    "Give a branch the rows and the schema of COMMIT. The commits in between stay in its history.",
		Example: "  omnigraph restore --store parts.omni main@2030-01-31 --dry-run",
	})
}

func (a *app) pickVerb(verb api.PickVerb, done string, cmd *cobra.Command) *cobra.Command {
	req := api.PickRequest{Verb: verb}
	cmd.Use, cmd.Args, cmd.ValidArgsFunction = string(verb)+" COMMIT", exactly("COMMIT"), a.completeBranches
	a.branchFlag(cmd, &req.Branch, "branch", "the `BRANCH` to change")
	var choices string
	if verb != api.Restore { // which has no conflicts
		settleFlags(cmd, &req.Prefer, &req.ByProperty, &choices)
	}
	cmd.Flags().BoolVar(&req.DryRun, "dry-run", false, "find what would change and the conflicts, and publish nothing")
	conditionFlags(cmd, &req.Conditions)
	return a.serviceVerb(cmd, writes, func(service api.Service, args []string) (err error) {
		req.Commit = args[0]
		if req.Choices, err = a.readChoices(choices); err != nil {
			return err
		}
		out, err := service.Pick(cmd.Context(), req)
		if err != nil {
			return err
		}
		return a.answer(out, func() { a.printPick(out, verb, done) })
	})
}

func (a *app) printPick(out api.PickOutput, verb api.PickVerb, done string) {
	if out.DryRun {
		done = "would " + string(verb)
	}
	if out.Changed {
		a.printf("%s %s on %s: %d inserted, %d updated, %d deleted\n", done, out.Picked, out.Branch, out.Inserted, out.Updated, out.Deleted)
	} else {
		a.printf("nothing to %s: %s would stay as it is\n", verb, out.Branch)
	}
	if out.SchemaChanged {
		a.printf("%s\n", schemaBesideCounts)
	}
	out.Actor = nil
	a.printWritten(out.Written)
}

// schemaBesideCounts says why the counts of a merge or a pick may be lower than those of a diff.
const schemaBesideCounts = "the schema changes too; rows that this alone drops, fills in or gives new IDs are not counted"

// settleFlags adds the flags that settle conflicts.
func settleFlags(cmd *cobra.Command, prefer *string, byProperty *bool, choices *string) {
	choiceFlag(cmd, prefer, "prefer", "settle conflicts between two versions of an entity for the branch written, or for the other side", string(omnigraph.Ours), string(omnigraph.Theirs))
	cmd.Flags().BoolVar(byProperty, "by-property", false, "combine changes to different properties of one entity")
	cmd.Flags().Func("choices", "a JSON `FILE` with a table_key, a row_id and a side to take for each conflict; - for standard input", func(path string) error {
		*choices = path
		return notEmpty(path)
	})
}

// readChoices takes a JSON list of choices, or one a line. It also takes the
// conflicts as --json prints them, once each has been given a "take".
func (a *app) readChoices(path string) (all []api.MergeChoice, _ error) {
	if path == "" {
		return nil, nil
	}
	text, err := a.readText(path, "")
	if err != nil {
		return nil, err
	}
	for values := json.NewDecoder(strings.NewReader(text)); ; {
		var value json.RawMessage
		var some []api.MergeChoice
		err := values.Decode(&value)
		if errors.Is(err, io.EOF) {
			return all, nil
		}
		if err == nil {
			some, err = parseChoices(value)
		}
		if err != nil {
			return nil, api.Errorf(api.Invalid, `%s, after %s: %v. Write each as {"table_key": "node:Part", "row_id": "bolt", "take": "theirs"}`,
				nameOf(path), counted(len(all), "choice"), strings.TrimPrefix(err.Error(), "json: "))
		}
		all = append(all, some...)
	}
}

func parseChoices(value json.RawMessage) (list []api.MergeChoice, err error) {
	if value[0] == '[' {
		err = json.Unmarshal(value, &list)
		return list, err
	}
	var object struct {
		api.MergeChoice
		Conflicts []api.MergeChoice `json:"merge_conflicts"`
	}
	if err = json.Unmarshal(value, &object); object.Conflicts != nil {
		return object.Conflicts, err
	}
	return []api.MergeChoice{object.MergeChoice}, err
}
