package cli

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph/internal/cli/render"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

func (a *app) snapshotCommand() *cobra.Command {
	var at api.At
	cmd := &cobra.Command{
		Use:     "snapshot [URI]",
		Short:   "List each table's version and number of rows",
		Example: "  omnigraph snapshot parts.omni\n  omnigraph snapshot parts.omni --branch trial --version 4 --json",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			service, err := a.service(cmd, optional(args), reads)
			if err != nil {
				return err
			}
			out, err := service.Snapshot(cmd.Context(), at)
			if err != nil {
				return err
			}
			return a.answer(out, func() {
				a.printf("branch: %s\nmanifest_version: %d\ninternal_schema_version: %d\n", out.Branch, out.Version, out.FormatVersion)
				for _, t := range out.Tables {
					a.printf("%s v%d branch=%s rows=%d\n", t.Key, t.Version, orMain(t.Branch), t.Rows)
				}
			})
		},
	}
	a.atFlags(cmd, &at)
	a.jsonFlag(cmd)
	return cmd
}

func (a *app) commitCommand() *cobra.Command {
	return family("commit", "List and inspect commits", a.commitListCommand(), a.commitShowCommand(), a.commitChangesCommand())
}

func (a *app) commitListCommand() *cobra.Command {
	var req api.CommitListRequest
	cmd := &cobra.Command{
		Use:   "list [URI]",
		Short: "List a branch's commits, oldest first",
		Long: `List a branch's commits, oldest first.

A --graph that no ID follows means --draw: the commits are drawn newest first,
with those that merges brought in from other branches.

A line ends with the commit's time in UTC, "(gone)" if a cleanup has removed its
snapshot, and the first line of its message.`,
		Example: `  omnigraph commit list parts.omni --branch trial
  omnigraph commit list parts.omni --graph
  omnigraph commit list parts.omni --entity Part/bolt
  omnigraph commit list parts.omni --filter actor=omnigraph:recovery`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if req.Limit < 0 {
				return usagef("--limit must not be negative")
			}
			service, err := a.service(cmd, optional(args), reads)
			if err != nil {
				return err
			}
			out, err := service.Commits(cmd.Context(), req)
			if err != nil {
				return err
			}
			if out.Incomplete && !a.json {
				a.notef("note: some history has been cleaned up or erased, so earlier changes may be missing")
			}
			return a.answer(out, func() { a.printCommits(out.Commits, req.Ancestry) })
		},
	}
	a.atFlags(cmd, &req.At)
	cmd.Flags().Func("filter", "list only one actor's commits, given as `actor=NAME`", func(filter string) error {
		var ok bool
		if req.Actor, ok = strings.CutPrefix(filter, "actor="); !ok || req.Actor == "" {
			return errors.New("write actor=NAME")
		}
		return nil
	})
	cmd.Flags().IntVar(&req.Limit, "limit", 0, "list only the newest `N`")
	cmd.Flags().BoolVar(&req.Ancestry, "draw", false, "draw the commits and their merges, as a bare --graph does")
	cmd.Flags().Func("entity", "list only the commits that changed one node or edge, given as `TYPE/ID`", func(entity string) error {
		var ok bool
		if req.Type, req.ID, ok = splitEntity(entity); !ok {
			return errors.New("write TYPE/ID, as in Part/bolt")
		}
		return nil
	})
	cmd.MarkFlagsMutuallyExclusive("draw", "filter")
	cmd.MarkFlagsMutuallyExclusive("draw", "entity")
	a.jsonFlag(cmd)
	return cmd
}

// splitEntity parts a type, which may be a table's key, from an ID at a slash, a colon or a space.
func splitEntity(entity string) (typeName, id string, ok bool) {
	kind := ""
	if strings.HasPrefix(entity, "node:") || strings.HasPrefix(entity, "edge:") {
		kind = entity[:len("node:")]
	}
	at := strings.IndexAny(entity[len(kind):], "/: ")
	if at <= 0 {
		return "", "", false
	}
	return entity[:len(kind)+at], entity[len(kind)+at+1:], true
}

func (a *app) printCommits(commits []api.Commit, draw bool) {
	if draw {
		for line := range render.DAG(commits, commitLine) {
			a.printf("%s\n", line)
		}
		return
	}
	for _, c := range commits {
		a.printf("%s\n", commitLine(c))
	}
}

func commitLine(c api.Commit) string {
	return fmt.Sprintf("%s branch=%s version=%d%s", c.ID, orMain(c.Branch), c.Version, signature(c.Actor, c.CreatedAt, c.Message, c.Gone))
}

// signature ends the line of a commit or a tag with who made it, when and why.
// Of the message it shows the first line.
func signature(actor *string, createdAt int64, message string, gone bool) (text string) {
	if actor != nil {
		text = " actor=" + render.Escape(*actor)
	}
	if text += " time=" + time.UnixMicro(createdAt).UTC().Format(time.RFC3339); gone {
		text += " (gone)"
	}
	first, rest, _ := strings.Cut(strings.TrimSpace(message), "\n")
	if first = strings.TrimSpace(first); rest != "" {
		first += " …"
	}
	if first != "" {
		text += "  " + render.Escape(first)
	}
	return text
}

func (a *app) commitShowCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "show COMMIT",
		Short:   "Print a commit's branch, parents, actor, time and message",
		Example: "  omnigraph commit show --store parts.omni 01JC5W3N6H8Q0Z7R4T2V9XKBME",
		Args:    exactly("COMMIT"),
	}
	return a.serviceVerb(cmd, reads, func(service api.Service, args []string) error {
		c, err := service.Commit(cmd.Context(), args[0])
		if err != nil {
			return err
		}
		return a.answer(c, func() {
			ifSet := func(name string, value *string) {
				if value != nil {
					a.printf("%s: %s\n", name, render.Escape(*value))
				}
			}
			a.printf("graph_commit_id: %s\nmanifest_branch: %s\nmanifest_version: %d\n", c.ID, orMain(c.Branch), c.Version)
			ifSet("parent_commit_id", c.Parent)
			ifSet("merged_parent_commit_id", c.MergedParent)
			ifSet("actor_id", c.Actor)
			a.printf("created_at: %d\ntime: %s\n", c.CreatedAt, time.UnixMicro(c.CreatedAt).UTC().Format(time.RFC3339))
			if c.Gone {
				a.printf("gone: yes\n")
			}
			if c.Message != "" {
				a.printf("message: %s\n", strings.ReplaceAll(strings.TrimRight(c.Message, "\n"), "\n", "\n  "))
			}
		})
	})
}
