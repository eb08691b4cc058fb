package cli

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/internal/datafile"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/diag"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

// schemaFlags name a .pg file.
type schemaFlags struct{ path, encoding string }

func (f *schemaFlags) add(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.path, "schema", "", "a .pg `FILE`, or - for standard input")
	must(cmd.MarkFlagFilename("schema", "pg"))
	encodingFlag(cmd, &f.encoding)
}

// readSchema compiles a file, so that a fault is reported under the file's name
// before any graph is touched.
func (a *app) readSchema(f schemaFlags) (*catalog.Catalog, error) {
	text, err := a.readText(f.path, f.encoding)
	if err != nil {
		return nil, err
	}
	cat, err := compiler.Schema(nameOf(f.path), text)
	if located, ok := errors.AsType[*diag.Error](err); ok {
		refused := api.Errorf(api.Invalid, "%v", err)
		refused.Faults = []api.Fault{{Source: located.File, Line: int64(located.Line), Column: located.Column, Message: located.Message}}
		return nil, refused
	}
	return cat, err
}

// storedCatalog compiles the schema that a graph has.
func storedCatalog(ctx context.Context, service api.Service, at api.At) (*catalog.Catalog, error) {
	out, err := service.Schema(ctx, at)
	if err != nil {
		return nil, err
	}
	return compiler.StoredSchema("", out.Source)
}

func (a *app) schemaCommand() *cobra.Command {
	return family("schema", "Show, change or infer a schema", a.schemaShowCommand(), a.schemaPlanCommand(), a.schemaApplyCommand(), a.schemaInferCommand())
}

func (a *app) schemaShowCommand() *cobra.Command {
	var at api.At
	format := "pg"
	cmd := &cobra.Command{
		Use:     "show [URI]",
		Aliases: []string{"get"},
		Short:   "Print the graph's schema",
		Example: "  omnigraph schema show parts.omni\n  omnigraph schema show parts.omni --format mermaid > parts.mmd",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			a.settleFormat(&format)
			service, err := a.service(cmd, optional(args), reads)
			if err != nil {
				return err
			}
			if format == "mermaid" {
				cat, err := storedCatalog(cmd.Context(), service, at)
				if err == nil {
					a.printf("%s", cat.Mermaid())
				}
				return err
			}
			out, err := service.Schema(cmd.Context(), at)
			if err != nil {
				return err
			}
			return a.answer(out, func() { a.printVerbatim(out.Source + "\n") })
		},
	}
	a.atFlags(cmd, &at)
	choiceFlag(cmd, &format, "format", "the schema's text, or a Mermaid diagram of it", "pg", "mermaid", "json")
	a.jsonFlag(cmd)
	cmd.MarkFlagsMutuallyExclusive("format", "json")
	return cmd
}

// printVerbatim prints a text that may be saved and read again, so it escapes only for a terminal.
func (a *app) printVerbatim(text string) {
	if terminalOf(a.streams.Out) != nil {
		a.printf("%s", text)
	} else {
		a.write([]byte(text))
	}
}

// migrationCommand completes schema plan or schema apply, which take the same flags.
func (a *app) migrationCommand(cmd *cobra.Command, run func(uri string, req api.SchemaApplyRequest) error) *cobra.Command {
	var (
		schema        schemaFlags
		branch        string
		allowDataLoss bool
	)
	cmd.Args = cobra.MaximumNArgs(1)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		cat, err := a.readSchema(schema)
		if err != nil {
			return err
		}
		if len(cat.Nodes) == 0 { // more likely a failed redirect than a wish
			return api.Errorf(api.Invalid, "%s declares no type, so it would drop them all; to start again, make a new graph", nameOf(schema.path))
		}
		return run(optional(args), api.SchemaApplyRequest{Source: cat.Source, Branch: branch, AllowDataLoss: allowDataLoss, File: nameOf(schema.path)})
	}
	schema.add(cmd)
	must(cmd.MarkFlagRequired("schema"))
	a.branchFlag(cmd, &branch, "branch", "the `BRANCH` whose schema changes")
	cmd.Flags().BoolVar(&allowDataLoss, "allow-data-loss", false, "erase what is dropped from past commits too, for good")
	a.jsonFlag(cmd)
	return cmd
}

func (a *app) schemaPlanCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "plan [URI] --schema FILE",
		Short:   "List the steps from the graph's schema to another",
		Example: "  omnigraph schema plan --schema next.pg parts.omni",
	}
	return a.migrationCommand(cmd, func(uri string, req api.SchemaApplyRequest) error {
		service, err := a.planner(cmd, uri)
		if err != nil {
			return err
		}
		out, err := service.PlanSchema(cmd.Context(), req)
		if err != nil {
			return err
		}
		return a.answer(out, func() {
			a.printf("schema plan for %s\nsupported: %s\n", out.URI, yesNo(out.Supported))
			a.printPlan(out)
		})
	})
}

// planner returns the graph of schema plan, which may be a server's or a cluster's.
func (a *app) planner(cmd *cobra.Command, uri string) (api.Service, error) {
	if a.scope.cluster != "" {
		return a.direct(cmd, uri, reads)
	}
	return a.service(cmd, uri, reads)
}

func (a *app) schemaApplyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "apply [URI] --schema FILE",
		Short:   "Change the schema, with the tables, in one commit",
		Example: "  omnigraph schema apply --schema next.pg parts.omni\n  omnigraph schema apply --schema next.pg --branch trial parts.omni",
	}
	var message string
	messageFlag(cmd, &message)
	return a.migrationCommand(cmd, func(uri string, req api.SchemaApplyRequest) error {
		req.Message = message
		service, err := a.service(cmd, uri, writes)
		if local, is := service.(api.Local); is && err == nil {
			err = refuseManaged(cmd.Context(), local.URI)
		}
		if err != nil {
			return err
		}
		out, err := service.ApplySchema(cmd.Context(), req)
		if err != nil {
			return err
		}
		return a.answer(out, func() {
			a.printf("schema apply for %s\nsupported: %s\napplied: %s\nmanifest_version: %d\n", out.URI, yesNo(out.Supported), yesNo(out.Applied), out.Version)
			a.printPlan(out.SchemaPlanOutput)
		})
	})
}

func (a *app) printPlan(plan api.SchemaPlanOutput) {
	if len(plan.Steps) == 0 {
		a.printf("no schema changes\n")
	}
	for _, step := range plan.Steps {
		if step.Description == "" { // an older server's
			a.printf("- %s", api.Marshal(step, false))
		} else {
			a.printf("- %s\n", step.Description)
		}
	}
	for _, warning := range plan.Warnings {
		a.printf("warning: %s\n", warning)
	}
}

func (a *app) schemaInferCommand() *cobra.Command {
	var (
		files fileFlags
		links map[string]string
	)
	cmd := &cobra.Command{
		Use:     "infer PATH...",
		Short:   "Propose a schema that data files fit",
		Long:    "Read every row of some files, folders or standard input (-), and print a schema that they fit.\nComments in it say what the data left open.",
		Example: "  omnigraph schema infer Part.csv Uses.csv > parts.pg",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, paths []string) error {
			data, err := a.openData(cmd.Context(), paths, files, false)
			if err != nil {
				return err
			}
			defer data.close()
			plan, err := a.infer(cmd.Context(), data, datafile.Hints{Links: links})
			if err != nil {
				return err
			}
			for _, note := range plan.Notes {
				a.notef("note: %s", note)
			}
			text := plan.Schema
			return a.answer(api.SchemaOutput{Source: text}, func() { a.printVerbatim(text) })
		},
	}
	files.add(cmd)
	linkFlag(cmd, &links)
	a.jsonFlag(cmd)
	return cmd
}
