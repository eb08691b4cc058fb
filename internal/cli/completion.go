package cli

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

// completeBranches offers the branches of the graph that the line so far names.
func (a *app) completeBranches(cmd *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
	var list api.BranchListOutput
	if service, err := a.service(cmd, uriSoFar(cmd, args), reads); err == nil {
		list, _ = service.Branches(cmd.Context()) // with no graph there is nothing to offer
	}
	return list.Branches, cobra.ShellCompDirectiveNoFileComp
}

// completeTypes offers that graph's node and edge types.
func (a *app) completeTypes(cmd *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
	var snapshot api.SnapshotOutput
	if service, err := a.service(cmd, uriSoFar(cmd, args), reads); err == nil {
		snapshot, _ = service.Snapshot(cmd.Context(), api.At{})
	}
	var names []string
	for _, t := range snapshot.Tables {
		_, name, _ := strings.Cut(t.Key, ":")
		names = append(names, name)
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}

func uriSoFar(cmd *cobra.Command, args []string) string {
	if strings.Contains(cmd.Use, "[URI]") {
		return optional(args)
	}
	uri, _ := cmd.Flags().GetString("uri") // empty if the verb has no such flag
	return uri
}
