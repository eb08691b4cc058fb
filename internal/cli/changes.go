package cli

import (
	"bytes"
	"iter"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph/internal/cli/render"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

const textFormat = "text"

// changeList prints changes as they come.
type changeList struct {
	*app
	filter api.ChangeFilter
	format string

	counts changeCounts
	listed int    // counts the changes, those to the schema included
	commit string // of the last change
	// schemaAside keeps changes to the schema out of the list. They are fetched all the
	// same, for their renames and for the end of a JSON answer.
	schemaAside bool
	aside       []api.Change
	renames     render.Renames // of the last change's commit
}

type changeCounts struct {
	Inserted int `json:"inserted"`
	Updated  int `json:"updated"`
	Deleted  int `json:"deleted"`
}

// changesVerb completes a verb that lists changes.
func (a *app) changesVerb(cmd *cobra.Command, run func(service api.Service, args []string, list *changeList) error) *cobra.Command {
	list := &changeList{app: a, format: textFormat}
	cmd.Flags().StringArrayVar(&list.filter.Types, "type", nil, "list only this `TYPE` (repeatable)")
	must(cmd.RegisterFlagCompletionFunc("type", a.completeTypes))
	cmd.Flags().StringArrayVar(&list.filter.Kinds, "kind", nil, "list only this `KIND`: node or edge")
	cmd.Flags().StringArrayVar(&list.filter.Ops, "op", nil, "list only this `OPERATION`: insert, update or delete (repeatable)")
	choiceFlag(cmd, &list.format, "format", "how to print the changes; text shortens long values", textFormat, render.JSON, render.JSONL)
	cmd.Flags().BoolVar(&list.filter.Schema, "schema", false, "put changes to the schema in the list, as text does unless --op is given")
	cmd.PreRun = func(*cobra.Command, []string) {
		a.settleFormat(&list.format)
		f := &list.filter
		list.schemaAside = !f.Schema && (list.format != textFormat || len(f.Ops) > 0)
		f.Schema = true
	}
	a.serviceVerb(cmd, reads, func(service api.Service, args []string) error { return run(service, args, list) })
	cmd.MarkFlagsMutuallyExclusive("format", "json")
	return cmd
}

const changesOpening = "{\n  \"changes\": ["

func (l *changeList) add(c api.Change) {
	if c.Op == api.SchemaOp {
		if l.renames = render.RenamesOf(c); l.schemaAside {
			l.aside = append(l.aside, c)
			return
		}
	}
	switch l.format {
	case render.JSONL:
		l.write(api.Marshal(c, false))
	case render.JSON:
		before := ","
		if l.listed == 0 {
			before = changesOpening
		}
		l.write(append([]byte(before+"\n    "), bytes.TrimSpace(api.Marshal(c, false))...))
	default:
		if c.Commit != l.commit {
			l.commit = c.Commit
			l.printf("%s\n", feedHeading(c))
		}
		l.printf("%s", render.Change(c, l.renames))
	}
	switch l.listed++; c.Op {
	case api.Insert:
		l.counts.Inserted++
	case api.Update:
		l.counts.Updated++
	case api.Delete:
		l.counts.Deleted++
	}
}

// endJSON closes the list, and adds the members of rest to the object around it.
func (l *changeList) endJSON(rest any) {
	closing := "\n  ],"
	if l.listed == 0 {
		closing = changesOpening + "],"
	}
	l.write(append([]byte(closing), api.Marshal(rest, true)[len("{"):]...))
}

func (l *changeList) printAll(changes iter.Seq2[api.Change, error]) error {
	for c, err := range changes {
		if err != nil {
			return err
		}
		l.add(c)
	}
	switch l.format {
	case render.JSON:
		l.endJSON(struct {
			changeCounts
			Schema []api.Change `json:"schema_changes,omitempty"`
		}{l.counts, l.aside})
	case textFormat:
		l.printf("%d inserted, %d updated, %d deleted\n", l.counts.Inserted, l.counts.Updated, l.counts.Deleted)
	}
	return nil
}

func (a *app) commitChangesCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "changes COMMIT",
		Short:   "List what a commit changed in its first parent",
		Example: "  omnigraph commit changes --store parts.omni 01JC5W3N6H8Q0Z7R4T2V9XKBME",
		Args:    exactly("COMMIT"),
	}
	return a.changesVerb(cmd, func(service api.Service, args []string, list *changeList) error {
		return list.printAll(service.CommitChanges(cmd.Context(), args[0], list.filter))
	})
}
