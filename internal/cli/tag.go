package cli

import (
	"cmp"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

func (a *app) tagCommand() *cobra.Command {
	return family("tag", "Give commits lasting names", a.tagCreateCommand(), a.tagListCommand(), a.tagDeleteCommand())
}

func (a *app) tagCreateCommand() *cobra.Command {
	var req api.TagCreateRequest
	var branch string
	cmd := &cobra.Command{
		Use:   "create NAME [COMMIT]",
		Short: "Name a commit, and keep it through every cleanup",
		Long: `Name a commit, by default the head of main. The name then serves wherever a commit is named,
and the commit stays readable until the tag is deleted, even if its branch is not.`,
		Example: "  omnigraph tag create --store parts.omni v1\n  omnigraph tag create --store parts.omni before-import main~2 --message 'as audited'",
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) == 2 && cmd.Flags().Changed("branch") {
				return usagef("give a COMMIT or --branch, not both")
			} else if len(args) == 2 {
				return notEmpty(args[1])
			}
			return exactly("NAME")(cmd, args)
		},
	}
	a.branchFlag(cmd, &branch, "branch", "the `BRANCH` whose head to name")
	cmd.Flags().StringVarP(&req.Message, "message", "m", "", "record this `TEXT` in the tag")
	return a.serviceVerb(cmd, writes, func(service api.Service, args []string) error {
		req.Name, req.Commit = args[0], cmp.Or(optional(args[1:]), branch)
		tag, err := service.CreateTag(cmd.Context(), req)
		if err != nil {
			return err
		}
		return a.answer(tag, func() { a.printf("created tag %s at %s\n", tag.Name, tag.Commit) })
	})
}

func (a *app) tagListCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "list",
		Short:   "List the tags and their commits",
		Example: "  omnigraph tag list --store parts.omni",
		Args:    exactly(),
	}
	return a.serviceVerb(cmd, reads, func(service api.Service, _ []string) error {
		out, err := service.Tags(cmd.Context())
		if err != nil {
			return err
		}
		return a.answer(out, func() {
			for _, t := range out.Tags {
				a.printf("%s %s branch=%s%s\n", t.Name, t.Commit, t.Branch, signature(t.Actor, t.CreatedAt, t.Message, t.Gone))
			}
		})
	})
}

func (a *app) tagDeleteCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "delete NAME",
		Short:   "Delete a tag, after which a cleanup may remove its commit",
		Example: "  omnigraph tag delete --store parts.omni v1",
		Args:    exactly("NAME"),
	}
	return a.serviceVerb(cmd, destroys, func(service api.Service, args []string) error {
		out, err := service.DeleteTag(cmd.Context(), args[0])
		if err != nil {
			return err
		}
		return a.answer(out, func() { a.printf("deleted tag %s, which named %s\n", out.Name, cmp.Or(out.Commit, "nothing readable")) })
	})
}
