package cli

import (
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

func (a *app) blameCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "blame [node|edge] TYPE ID",
		Short: "Show the commit that gave each property of a node or edge its value",
		Long: `Show the commit that gave each property of a node or edge its value, with its actor, time
and message. The line for id has the commit that inserted it. Blame follows merges and renames.

A commit marked <= is as far back as the kept history goes: the value may be older.`,
		Example: "  omnigraph blame --store parts.omni Part bolt\n  omnigraph blame --store parts.omni Part bolt --snapshot main~3 --json",
	}
	return a.entityVerb(cmd, nil, func(service api.Service, req api.EntityRequest, _ []string) error {
		out, err := service.Blame(cmd.Context(), req)
		if err != nil {
			return err
		}
		return a.answer(out, func() {
			width := 0
			for _, o := range out.Properties {
				width = max(width, utf8.RuneCountInString(o.Property))
			}
			for _, o := range out.Properties {
				a.printf("%-*s  %s\n", width, o.Property, originLine(o))
			}
		})
	})
}

func originLine(o api.Origin) string {
	c := o.Commit
	if c == nil {
		return "(a commit of a branch that you may not read)"
	}
	line := c.ID + " branch=" + orMain(c.Branch) + signature(c.Actor, c.CreatedAt, c.Message, false)
	if o.AtOrBefore {
		return "<= " + line
	}
	return line
}
