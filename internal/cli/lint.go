package cli

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph/compiler/lint"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

func (a *app) lintCommand() *cobra.Command {
	var (
		queries string
		schema  schemaFlags
		at      api.At
	)
	cmd := &cobra.Command{
		Use:     "lint [URI] --query FILE",
		Short:   "Check a file of queries against a schema file or a graph",
		Example: "  omnigraph lint --query parts.gq --schema parts.pg\n  omnigraph lint --query parts.gq parts.omni --json",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			text, err := a.readText(queries, schema.encoding)
			if err != nil {
				return err
			}
			cat, source, err := a.lintSchema(cmd, schema, optional(args), at)
			if err != nil {
				return err
			}
			report := lint.File(cat, nameOf(queries), text)
			report.SchemaSource = source
			if err := a.answer(report, func() { a.printLint(report) }); err != nil || report.Status == lint.OK {
				return err
			}
			return exitStatus(exitFailed)
		},
	}
	cmd.Flags().StringVar(&queries, "query", "", "a .gq `FILE`, or - for standard input")
	must(cmd.MarkFlagRequired("query"))
	must(cmd.MarkFlagFilename("query", "gq"))
	schema.add(cmd)
	a.atFlags(cmd, &at)
	a.jsonFlag(cmd)
	return cmd
}

func (a *app) lintSchema(cmd *cobra.Command, file schemaFlags, uri string, at api.At) (*catalog.Catalog, lint.SchemaSource, error) {
	if file.path != "" {
		cat, err := a.readSchema(file)
		return cat, lint.SchemaSource{Kind: "file", Path: file.path}, err
	}
	local, err := a.direct(cmd, uri, reads)
	if err != nil {
		return nil, lint.SchemaSource{}, err
	}
	cat, err := storedCatalog(cmd.Context(), local, at)
	return cat, lint.SchemaSource{Kind: "graph", URI: local.URI}, err
}

func (a *app) printLint(report *lint.Report) {
	printExcerpt := func(excerpt string) {
		for line := range strings.Lines(excerpt) {
			a.printf("      %s\n", strings.TrimSuffix(line, "\n"))
		}
	}
	for _, r := range report.Results {
		if r.Status == lint.OK {
			a.printf("OK    query `%s` (%s)\n", r.Name, r.Kind)
		} else {
			a.printf("ERROR query `%s`: %s\n", r.Name, r.Error)
			printExcerpt(r.Excerpt)
		}
		for _, warning := range r.Warnings {
			a.printf("WARN  query `%s`: %s\n", r.Name, warning)
		}
	}
	for _, f := range report.Findings {
		label := "WARN "
		if f.Severity == lint.Error {
			label = "ERROR"
		}
		a.printf("%s %s\n", label, f.Message)
		printExcerpt(f.Excerpt)
	}
	a.printf("INFO  Lint complete: %d queries processed (%d error(s), %d warning(s), %d info item(s))\n",
		report.QueriesProcessed, report.Errors, report.Warnings, report.Infos)
}
