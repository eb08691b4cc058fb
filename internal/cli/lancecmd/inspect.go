package lancecmd

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph/fragments"
	"github.com/omnigraph-go/omnigraph/lanceformat"
)

func newInspect(open Opener) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "inspect DATASET|FILE",
		Short: "Describe a Lance dataset or file",
		Long: `Describe a Lance dataset (its version, columns, fragments, indexes, branches and
tags) or one Lance file (its columns, and how each of their pages is encoded).`,
		Example: "  omnigraph lance inspect parts.lance --branch review --json",
		Args:    cobra.ExactArgs(1),
	}
	t := newTarget(cmd, open)
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		shown := func(r report, err error) error {
			if err != nil {
				return err
			}
			return show(cmd.OutOrStdout(), *asJSON, r)
		}
		return t.visit(cmd, args[0],
			func(d *fragments.Dataset) error { return shown(describeDataset(cmd.Context(), d)) },
			func(r *lanceformat.Reader) error { return shown(describeFile(r)) })
	}
	return cmd
}

// report is also its own JSON form.
type report interface{ print(*page) }

func show(w io.Writer, asJSON bool, r report) error {
	if asJSON {
		out := json.NewEncoder(w)
		out.SetIndent("", "  ")
		out.SetEscapeHTML(false)
		return out.Encode(r)
	}
	var text page
	r.print(&text)
	return text.flush(w)
}

// page is tables of text, each aligned by itself.
type page struct{ strings.Builder }

func (p *page) row(cells ...any) {
	for i, cell := range cells {
		if i > 0 {
			p.WriteByte('\t')
		}
		p.WriteString(cmp.Or(strings.Join(strings.Fields(fmt.Sprint(cell)), " "), "-"))
	}
	p.WriteByte('\n')
}

func (p *page) pairs(label string, m map[string]string) {
	for _, key := range slices.Sorted(maps.Keys(m)) {
		p.row(label, key+" = "+m[key])
	}
}

func table[T any](p *page, rows []T, heading string, cells func(T) []any) {
	if len(rows) > 0 {
		p.WriteString("\n" + strings.ReplaceAll(heading, " ", "\t") + "\n")
	}
	for _, row := range rows {
		p.row(cells(row)...)
	}
}

func (p *page) flush(w io.Writer) error {
	out := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	_, err := io.WriteString(out, p.String())
	return cmp.Or(err, out.Flush())
}

type columnReport struct {
	Name     string            `json:"name"`
	Type     string            `json:"type"`
	Nullable bool              `json:"nullable"`
	Metadata map[string]string `json:"metadata,omitempty"`
}

func describeColumns(schema *arrow.Schema) []columnReport {
	return mapped(schema.Fields(), func(f arrow.Field) columnReport {
		return columnReport{f.Name, f.Type.String(), f.Nullable, f.Metadata.ToMap()}
	})
}

func printColumns(p *page, columns []columnReport) {
	table(p, columns, "COLUMN NULLABLE TYPE", func(c columnReport) []any { return []any{c.Name, c.Nullable, c.Type} })
}

// mapped never returns nil, so that an empty list prints as one.
func mapped[A, B any](from []A, convert func(A) B) []B {
	to := make([]B, len(from))
	for i, a := range from {
		to[i] = convert(a)
	}
	return to
}

type datasetReport struct {
	URI          string            `json:"uri"`
	Branch       string            `json:"branch"`
	Version      uint64            `json:"version"`
	Time         time.Time         `json:"time"`
	Operation    string            `json:"operation"`
	Properties   map[string]string `json:"properties,omitempty"`
	Rows         int64             `json:"rows"`
	StableRowIDs bool              `json:"stable_row_ids"`
	Config       map[string]string `json:"config,omitempty"`
	Metadata     map[string]string `json:"metadata,omitempty"`
	Columns      []columnReport    `json:"columns"`
	Fragments    []fragmentReport  `json:"fragments"`
	Indexes      []indexReport     `json:"indexes"`
	Branches     []refReport       `json:"branches"`
	Tags         []refReport       `json:"tags"`
	Files        []string          `json:"files"`
}

type fragmentReport struct {
	ID      uint32 `json:"id"`
	Rows    int    `json:"rows"`
	Deleted int    `json:"deleted"`
	Bytes   int64  `json:"bytes"`
}

type indexReport struct {
	Name      string   `json:"name"`
	ID        string   `json:"id"`
	Type      string   `json:"type"`
	Columns   []string `json:"columns"`
	Fragments int      `json:"fragments"` // how many of the version's it covers
}

// refReport is a tag and its version, or a branch and the version it was forked from.
type refReport struct {
	Name    string `json:"name"`
	Branch  string `json:"branch"`
	Version uint64 `json:"version"`
}

func branchName(name string) string { return cmp.Or(name, "main") }

func describeDataset(ctx context.Context, d *fragments.Dataset) (report, error) {
	record, err := d.Transaction(ctx)
	if err != nil {
		return nil, err
	}
	branches, err := d.Branches(ctx)
	if err != nil {
		return nil, err
	}
	tags, err := d.Tags(ctx)
	return &datasetReport{
		URI: d.URI(), Branch: branchName(d.Branch()), Version: d.Version(), Time: d.Time(),
		Operation: record.Operation, Properties: record.Properties, Rows: d.NumRows(), StableRowIDs: d.StableRowIDs(),
		Config: d.Config(), Metadata: d.Schema().Metadata().ToMap(), Columns: describeColumns(d.Schema()),
		Fragments: mapped(d.Fragments(), func(f fragments.Fragment) fragmentReport { return fragmentReport{f.ID, f.Rows, f.Deleted, f.Bytes} }),
		Indexes: mapped(d.Indexes(), func(x fragments.Index) indexReport {
			return indexReport{x.Name, x.ID, x.TypeURL, x.Columns, len(x.Fragments)}
		}),
		Branches: mapped(branches, func(b fragments.Branch) refReport { return refReport{b.Name, branchName(b.Parent), b.ParentVersion} }),
		Tags:     mapped(tags, func(t fragments.Tag) refReport { return refReport{t.Name, branchName(t.Branch), t.Version} }),
		Files:    append([]string{}, d.Files()...),
	}, err
}

func (r *datasetReport) print(p *page) {
	p.row("dataset", r.URI)
	p.row("version", fmt.Sprintf("%d of %s", r.Version, r.Branch))
	p.row("made", r.Time.Format(time.RFC3339)+" by "+cmp.Or(r.Operation, "an unknown operation"))
	p.row("rows", r.Rows)
	p.row("stable row IDs", r.StableRowIDs)
	p.pairs("property", r.Properties)
	p.pairs("config", r.Config)
	p.pairs("metadata", r.Metadata)
	printColumns(p, r.Columns)
	table(p, r.Fragments, "FRAGMENT ROWS DELETED BYTES", func(f fragmentReport) []any { return []any{f.ID, f.Rows, f.Deleted, f.Bytes} })
	table(p, r.Indexes, "INDEX COLUMNS FRAGMENTS TYPE", func(x indexReport) []any {
		return []any{x.Name, strings.Join(x.Columns, ","), x.Fragments, x.Type}
	})
	ref := func(r refReport) []any { return []any{r.Name, r.Branch, r.Version} }
	table(p, r.Branches, "BRANCH FROM VERSION", ref)
	table(p, r.Tags, "TAG BRANCH VERSION", ref)
}

type fileReport struct {
	Format   string            `json:"format"`
	Rows     uint64            `json:"rows"`
	Bytes    int64             `json:"bytes"`
	Metadata map[string]string `json:"metadata,omitempty"`
	Columns  []columnReport    `json:"columns"`
	Pages    []pageReport      `json:"pages"`
}

type pageReport struct {
	Field    string `json:"field"`
	Rows     int    `json:"rows"`
	Bytes    int64  `json:"bytes"`
	Layout   string `json:"layout"`
	Encoding string `json:"encoding"`
}

func describeFile(f *lanceformat.Reader) (report, error) {
	major, minor := f.Version()
	r := &fileReport{fmt.Sprint(major, ".", minor), f.NumRows(), f.Size(), f.Schema().Metadata().ToMap(), describeColumns(f.Schema()), []pageReport{}}
	stored, err := f.Columns()
	for _, c := range stored {
		for _, p := range c.Pages {
			r.Pages = append(r.Pages, pageReport{c.Name, p.Rows, p.Size, p.Layout, p.Encoding})
		}
	}
	return r, err
}

func (r *fileReport) print(p *page) {
	p.row("format", r.Format)
	p.row("rows", r.Rows)
	p.row("bytes", r.Bytes)
	p.pairs("metadata", r.Metadata)
	printColumns(p, r.Columns)
	table(p, r.Pages, "FIELD ROWS BYTES LAYOUT ENCODING", func(g pageReport) []any { return []any{g.Field, g.Rows, g.Bytes, g.Layout, g.Encoding} })
}
