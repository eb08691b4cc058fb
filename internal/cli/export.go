package cli

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph/internal/cli/outfile"
	"github.com/omnigraph-go/omnigraph/internal/cli/progress"
	"github.com/omnigraph-go/omnigraph/internal/datafile"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

var exportFormats = []string{datafile.JSONL, datafile.CSV, datafile.TSV, datafile.Parquet, datafile.GraphML}

func (a *app) exportCommand() *cobra.Command {
	var (
		req      api.ExportRequest
		out      string
		oldJSONL bool
	)
	cmd := &cobra.Command{
		Use:   "export [URI]",
		Short: "Write the graph's rows as files that load reads back",
		Long: `Write the rows of one state of the graph, in a form that load reads back exactly.

JSONL holds any types, and a CSV, TSV or Parquet file holds one. To export several
in those formats, give --out a folder, which gets a file for each. A file appears
only once it is whole, and one whose name ends in .gz or .zst is compressed.

GraphML holds any types too, for programs such as Gephi and NetworkX. load does not read it.`,
		Example: `  omnigraph export parts.omni > parts.jsonl
  omnigraph export parts.omni --type Part --out parts.csv
  omnigraph export parts.omni --format parquet --out exported/`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if oldJSONL {
				a.notef("warning: --jsonl is deprecated; JSONL is the default")
			}
			service, err := a.service(cmd, optional(args), reads)
			if err != nil {
				return err
			}
			return a.export(cmd.Context(), service, req, out)
		},
	}
	flags := cmd.Flags()
	a.atFlags(cmd, &req.At)
	flags.StringArrayVar(&req.Types, "type", nil, "export only this `TYPE` (repeatable)")
	must(cmd.RegisterFlagCompletionFunc("type", a.completeTypes))
	flags.StringArrayVar(&req.Tables, "table", nil, "export only the table with this `KEY`, such as node:Part (repeatable)")
	choiceFlag(cmd, &req.Format, "format", "the format (default: by the name of --out, or else jsonl)", exportFormats...)
	flags.StringVar(&out, "out", "", "the `PATH` of the file or folder to write (default: standard output)")
	flags.StringVar(&req.Delimiter, "delimiter", "", "the `CHARACTER` between the cells of CSV (default comma)")
	flags.BoolVar(&req.RawText, "raw-text", false, "do not guard text that a spreadsheet would run as a formula")
	flags.BoolVar(&oldJSONL, "jsonl", false, "")
	must(flags.MarkHidden("jsonl"))
	return cmd
}

func (a *app) export(ctx context.Context, service api.Service, req api.ExportRequest, out string) error {
	named := formatOfPath(out)
	if named != "" && req.Format != "" && named != req.Format {
		return usagef("--format is %s, and the name of --out says %s", req.Format, named)
	}
	req.Format = cmp.Or(req.Format, named, datafile.JSONL)
	toStdout := out == "" || out == stdinPath
	if toStdout && req.Format == datafile.Parquet && terminalOf(a.streams.Out) != nil {
		return usagef("Parquet is not for a terminal: give --out, or redirect the output")
	}
	names, perType := slices.Concat(req.Types, req.Tables), req.Format != datafile.JSONL && req.Format != datafile.GraphML
	toFolder := !toStdout && (isFolder(out) || os.IsPathSeparator(out[len(out)-1]) || named == "" && perType && len(names) != 1)
	if toFolder && req.Format == datafile.GraphML {
		return usagef("GraphML is one file for all types: give --out the name of a file")
	}
	// A policy may allow export and not read, and one file can do without the list of tables.
	snapshot, err := service.Snapshot(ctx, req.At)
	if err != nil && (toFolder || api.ErrorOf(err).Kind != api.Forbidden) {
		return err
	}
	tables, rows := chosenTables(snapshot, names)
	if !toFolder && perType && len(tables) > 1 {
		return usagef("a %s file holds one type, and %d are chosen: pick one with --type, or give --out a folder", req.Format, len(tables))
	}
	var bar *progress.Bar
	if !toStdout || terminalOf(a.streams.Out) == nil {
		bar = a.progressBar("exporting", progress.Rows, rows)
		defer bar.Stop()
	}
	write := func(w io.Writer, req api.ExportRequest) error {
		if bar != nil && req.Format != datafile.Parquet {
			w = lineCounter{w, bar}
		}
		return service.Export(ctx, w, req)
	}
	switch {
	case toStdout:
		return write(a.out, req)
	case !toFolder:
		return outfile.Write(out, func(w io.Writer) error {
			return compressed(w, out, func(w io.Writer) error { return write(w, req) })
		})
	}
	// Every file is of the one commit, whatever is written meanwhile.
	if req.Version == 0 {
		req.Snapshot = snapshot.Commit
	}
	return exportFolder(ctx, service, req, tables, out, bar, write)
}

func exportFolder(ctx context.Context, service api.Service, req api.ExportRequest, tables []api.Table, folder string, bar *progress.Bar, write func(io.Writer, api.ExportRequest) error) error {
	cat, err := storedCatalog(ctx, service, req.At)
	if err != nil {
		return err
	}
	for _, name := range slices.Concat(req.Types, req.Tables) {
		if !slices.ContainsFunc(tables, func(t api.Table) bool { return isNamed(t, name) }) {
			return api.Errorf(api.NotFound, "the schema has no type %q: see `omnigraph schema show`", name)
		}
	}
	return outfile.WriteFolder(folder, func(create func(name string, fill func(io.Writer) error) error) error {
		var done int64
		for _, t := range tables {
			e := cat.Table(t.Key)
			if e == nil {
				return api.Errorf(api.Conflict, "the schema changed during the export: run it again")
			}
			req.Types, req.Tables = nil, []string{t.Key}
			if err := create(datafile.FileName(cat, e, req.Format), func(w io.Writer) error { return write(w, req) }); err != nil {
				return err
			}
			done += t.Rows
			bar.Set("exporting", done)
		}
		return nil
	})
}

// chosenTables returns the tables that names choose, or all, and their rows.
func chosenTables(snapshot api.SnapshotOutput, names []string) (tables []api.Table, rows int64) {
	for _, t := range snapshot.Tables {
		if len(names) == 0 || slices.ContainsFunc(names, func(name string) bool { return isNamed(t, name) }) {
			tables, rows = append(tables, t), rows+t.Rows
		}
	}
	return tables, rows
}

func isNamed(t api.Table, name string) bool {
	return t.Key == name || strings.HasSuffix(t.Key, ":"+name)
}

// formatOfPath returns the format that a file's name shows, or "".
func formatOfPath(path string) string {
	path = strings.TrimSuffix(strings.TrimSuffix(strings.ToLower(path), ".gz"), ".zst")
	if format := strings.TrimPrefix(filepath.Ext(path), "."); slices.Contains(exportFormats, format) {
		return format
	}
	return ""
}

// compressed has fill write to w through the compressor that a file's name asks for.
func compressed(w io.Writer, path string, fill func(io.Writer) error) (err error) {
	var compressor io.WriteCloser
	switch strings.ToLower(filepath.Ext(path)) {
	case ".gz":
		compressor = gzip.NewWriter(w)
	case ".zst":
		if compressor, err = zstd.NewWriter(w); err != nil {
			return err
		}
	default:
		return fill(w)
	}
	return errors.Join(fill(compressor), compressor.Close())
}

// lineCounter moves a bar by the lines that pass through it.
type lineCounter struct {
	w   io.Writer
	bar *progress.Bar
}

func (c lineCounter) Write(p []byte) (int, error) {
	c.bar.Add(int64(bytes.Count(p, []byte{'\n'})))
	return c.w.Write(p)
}
