package cli

import (
	"cmp"
	"encoding/json"
	"errors"
	"iter"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph/internal/cli/render"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

// paramFlags give a query's parameters.
type paramFlags struct{ text, file, encoding string }

func (p *paramFlags) add(cmd *cobra.Command) {
	cmd.Flags().StringVar(&p.text, "params", "", "the parameters, as a `JSON` object")
	cmd.Flags().StringVar(&p.file, "params-file", "", "a `FILE` that holds the parameters")
	cmd.MarkFlagsMutuallyExclusive("params", "params-file")
	encodingFlag(cmd, &p.encoding)
}

// params returns a JSON object, or nil if none is given.
func (a *app) params(p paramFlags) (_ json.RawMessage, err error) {
	source := "--params"
	if p.file != "" {
		source = nameOf(p.file)
		if p.text, err = a.readText(p.file, p.encoding); err != nil {
			return nil, err
		}
	}
	if strings.TrimSpace(p.text) == "" {
		return nil, nil
	}
	if _, err := ir.DecodeParams([]byte(p.text)); err != nil {
		return nil, api.Errorf(api.Invalid, "%s: %v", source, err)
	}
	return json.RawMessage(p.text), nil
}

// statementFlags give a query's text and its parameters.
type statementFlags struct {
	text, file string
	params     paramFlags
}

func (s *statementFlags) add(cmd *cobra.Command) {
	cmd.Flags().StringVarP(&s.text, "query-string", "e", "", "the query's text, in `GQ`")
	cmd.Flags().StringVar(&s.file, "query", "", "a .gq `FILE`, or - for standard input")
	cmd.MarkFlagsMutuallyExclusive("query-string", "query")
	must(cmd.MarkFlagFilename("query", "gq"))
	s.params.add(cmd)
}

func (a *app) statement(cmd *cobra.Command, s statementFlags, name string) (api.Statement, error) {
	params, err := a.params(s.params)
	if err == nil && s.file != "" {
		s.text, err = a.readText(s.file, s.params.encoding)
	}
	given := cmd.Flags().Changed("query") || cmd.Flags().Changed("query-string")
	switch {
	case err != nil:
	case !given && name == "":
		err = usagef("give the query: its text with -e, a file with --query, or a stored query's name")
	case given && strings.TrimSpace(s.text) == "":
		err = api.Errorf(api.Invalid, "the query's text is empty")
	}
	return api.Statement{Source: s.text, Name: name, Params: params, File: nameOf(s.file)}, err
}

// resultFlags adds the flags that say how rows are printed.
func (a *app) resultFlags(cmd *cobra.Command, o *render.Options) {
	o.Format = render.Table
	if a.session != nil {
		o.Format = a.session.format
	}
	choiceFlag(cmd, &o.Format, "format", "how to print the rows", append(render.Formats(), render.Parquet)...)
	cmd.Flags().Func("null", "in CSV, write a null as this `TEXT`; '' gives the empty cell that load reads as one (default null)", func(text string) error {
		if o.Null = &text; strings.ContainsAny(text, ",\"\r\n") {
			return errors.New("it cannot hold a comma, a quote or a line end")
		}
		return nil
	})
	a.jsonFlag(cmd)
	cmd.MarkFlagsMutuallyExclusive("format", "json")
	cmd.Flags().BoolVar(&o.NoHeader, "no-header", false, "print only the rows")
	cmd.Flags().IntVar(&o.MaxColumnWidth, "max-column-width", render.DefaultColumnWidth, "cut a table's cells to `N` characters")
	cmd.Flags().BoolVar(&o.Wrap, "wrap", false, "wrap a table's long cells, and cut none")
	cmd.Flags().BoolVar(&o.RawText, "raw-text", false, "in CSV, do not guard text that a spreadsheet would run as a formula")
}

// settleFormat makes --json and --format json the same, for errors too.
func (a *app) settleFormat(format *string) {
	if a.json {
		*format = render.JSON
	}
	a.json = *format == render.JSON
}

func (a *app) printResult(result *api.Result, o render.Options) error {
	if o.Format == render.Parquet && terminalOf(a.streams.Out) != nil {
		// The rows must be started, so that the query frees what it holds.
		next, stop := iter.Pull2(result.Batches)
		defer stop()
		_, err, _ := next()
		return cmp.Or(err, usagef("Parquet is not for a terminal: redirect the output to a file"))
	}
	o.Width = columnsOf(a.streams.Out)
	err := render.Result(stoppable{a.out, a.interrupted}, result, o)
	if err == nil && !a.json && result.Summary().Warnings != nil {
		err = a.out.Flush()
		a.warn(result.Summary().Warnings)
	}
	return err
}

func (a *app) queryCommand() *cobra.Command {
	var (
		req     api.QueryRequest
		source  statementFlags
		look    render.Options
		timeout time.Duration
	)
	cmd := &cobra.Command{
		Use:     "query [NAME]",
		Aliases: []string{"read"},
		Short:   "Run a read query",
		Long:    "Run a read query. NAME picks one of several in the text, or with no text, one that a server has stored.",
		Example: `  omnigraph query --store parts.omni -e 'query q() { match { $p: Part } return { $p.name } }'
  omnigraph query --store parts.omni --query parts.gq heavier --params '{"than": 2.5}' --format csv
  omnigraph query --store parts.omni --query parts.gq all --snapshot 01JC5W3N6H8Q0Z7R4T2V9XKBME`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if err := a.settleLook(cmd, &look, ""); err != nil {
				return err
			}
			if req.Statement, err = a.statement(cmd, source, optional(args)); err != nil {
				return err
			}
			service, err := a.service(cmd, "", reads)
			if err != nil {
				return err
			}
			req.TimeoutMillis = (timeout + time.Millisecond - 1).Milliseconds()
			result, err := service.Query(cmd.Context(), req)
			if err != nil {
				return err
			}
			return a.printRead(req, result, look)
		},
	}
	source.add(cmd)
	a.atFlags(cmd, &req.At)
	a.resultFlags(cmd, &look)
	cmd.Flags().BoolVar(&req.Explain, "explain", false, "print the plan, and run nothing")
	cmd.Flags().BoolVar(&req.Profile, "profile-query", false, "also print the plan with each step's rows and time")
	cmd.MarkFlagsMutuallyExclusive("explain", "profile-query")
	durationFlag(cmd, &timeout, "timeout", "stop the query after this `DURATION`, such as 30s")
	memoryLimitFlag(cmd, &req.MemoryLimit)
	return cmd
}

func memoryLimitFlag(cmd *cobra.Command, limit *int64) {
	cmd.Flags().Func("memory-limit", "the `SIZE` that sorting, grouping and joining may use, or none (default 1GiB)", func(text string) (err error) {
		if *limit = -1; text != "none" {
			*limit, err = parseSize(text)
		}
		return err
	})
}

// printRead prints the rows, the plan or both. JSON has a place for each.
func (a *app) printRead(req api.QueryRequest, result *api.Result, look render.Options) error {
	if req.Explain && !a.json {
		for _, err := range result.Batches {
			if err != nil {
				return err
			}
		}
	} else if err := a.printResult(result, look); err != nil || a.json || !req.Profile {
		return err
	}
	plan := result.Summary().Plan
	if plan == nil {
		return api.Errorf(api.Unsupported, "the server gave no plan")
	}
	text := strings.TrimRight(plan.Text, "\n")
	if req.Explain {
		a.printf("%s\n", text)
		return nil
	}
	err := a.out.Flush()
	a.notef("%s", text)
	return err
}
