package cli

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

func (a *app) initCommand() *cobra.Command {
	var (
		schema schemaFlags
		force  bool
	)
	cmd := &cobra.Command{
		Use:     "init [URI] --schema FILE",
		Short:   "Create an empty graph",
		Example: "  omnigraph init --schema parts.pg parts.omni\n  omnigraph init --schema parts.pg s3://bucket/graphs/parts",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			t, err := a.resolve(optional(args))
			if err == nil {
				err = refuseManaged(cmd.Context(), t.uri)
			}
			if err != nil {
				return err
			}
			cat, err := a.readSchema(schema)
			if err != nil {
				return err
			}
			if strings.TrimSpace(cat.Source) == "" { // more likely a failed redirect than a wish
				return api.Errorf(api.Invalid, "%s is empty: declare the types, or for a graph with none, write a comment there", nameOf(schema.path))
			}
			if _, err = omnigraph.Init(cmd.Context(), t.uri, cat.Source, nil); force && errors.Is(err, omnigraph.ErrExist) {
				return fmt.Errorf("%w, and --force never replaces one: use `omnigraph schema apply`, or remove it first", err)
			} else if err != nil {
				return err
			}
			return a.answer(map[string]string{"uri": t.uri}, func() { a.printf("initialized %s\n", t.uri) })
		},
	}
	schema.add(cmd)
	must(cmd.MarkFlagRequired("schema"))
	cmd.Flags().BoolVar(&force, "force", false, "has no effect: what an unfinished init left is always replaced, and a graph never")
	a.jsonFlag(cmd)
	return cmd
}
