package lancecmd

import (
	"cmp"
	"context"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph/fragments"
)

func newIndex(open Opener) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "index",
		Short: "List, create, update and drop the indexes of a Lance dataset",
		Long: `List, create, update and drop the indexes of a Lance dataset. Each command prints the
indexes as it leaves them. For a graph's tables use "omnigraph index" instead: to a graph,
a version made here is a change from outside.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	list := &cobra.Command{Use: "list DATASET", Short: "List the indexes, and the rows that each covers", Args: cobra.ExactArgs(1)}
	runIndex(list, newTarget(list, open), func(_ context.Context, d *fragments.Dataset, _ []string) (*fragments.Dataset, error) { return d, nil })

	update := &cobra.Command{Use: "update DATASET", Short: "Index the rows that were added or changed", Args: cobra.ExactArgs(1)}
	runIndex(update, newBranchTarget(update, open), func(ctx context.Context, d *fragments.Dataset, _ []string) (*fragments.Dataset, error) {
		return d.UpdateIndexes(ctx)
	})

	drop := &cobra.Command{Use: "drop DATASET NAME", Short: "Drop an index", Args: cobra.ExactArgs(2)}
	runIndex(drop, newBranchTarget(drop, open), func(ctx context.Context, d *fragments.Dataset, args []string) (*fragments.Dataset, error) {
		next, err := d.DropIndex(ctx, args[1])
		return next, notFound(err)
	})
	list.Example = "  omnigraph lance index list parts.lance"
	update.Example = "  omnigraph lance index update parts.lance"
	drop.Example = "  omnigraph lance index drop parts.lance sku_idx"
	cmd.AddCommand(list, newIndexCreate(open), update, drop)
	return cmd
}

func newIndexCreate(open Opener) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "create DATASET",
		Short: "Build an index on a column, or build it again",
		Example: `  omnigraph lance index create parts.lance --column sku
  omnigraph lance index create parts.lance --column name --kind text`,
		Args: cobra.ExactArgs(1),
	}
	var options fragments.IndexOptions
	column := cmd.Flags().String("column", "", "the column to index")
	kind := cmd.Flags().String("kind", "", "btree, text or vector (default: vector for vectors, text with --analyzer, and otherwise btree)")
	cmd.Flags().StringVar(&options.Analyzer, "analyzer", "", "of a text index (default en)")
	cmd.Flags().StringVar(&options.Metric, "metric", "", "of a vector index: l2, cosine or dot (default l2)")
	_ = cmd.MarkFlagRequired("column") // fails only for a flag that is not there
	runIndex(cmd, newBranchTarget(cmd, open), func(ctx context.Context, d *fragments.Dataset, _ []string) (*fragments.Dataset, error) {
		usual := fragments.BTreeIndex
		if holdsVectors(d.Schema(), *column) {
			usual = fragments.VectorIndex
		} else if options.Analyzer != "" {
			usual = fragments.TextIndex
		}
		return d.CreateIndex(ctx, *column, cmp.Or(fragments.IndexKind(*kind), usual), &options)
	})
	return cmd
}

// runIndex makes a command print the indexes of the version that a function returns.
func runIndex(cmd *cobra.Command, t *target, do func(context.Context, *fragments.Dataset, []string) (*fragments.Dataset, error)) {
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return t.visit(cmd, args[0], func(d *fragments.Dataset) error {
			d, err := do(cmd.Context(), d, args)
			if err != nil {
				return err
			}
			return show(cmd.OutOrStdout(), *asJSON, &indexesReport{d.Version(), d.NumRows(), mapped(d.ListIndexes(), func(s fragments.IndexStatus) indexStatus {
				return indexStatus{s.Name, string(s.Kind), s.TypeURL, s.Column, s.Options.Analyzer, s.Options.Metric, s.Segments, s.Covered, s.Bytes}
			})})
		}, nil)
	}
}

type indexesReport struct {
	Version uint64        `json:"version"`
	Rows    int64         `json:"rows"`
	Indexes []indexStatus `json:"indexes"`
}

type indexStatus struct {
	Name     string `json:"name"`
	Kind     string `json:"kind,omitempty"`
	Type     string `json:"type,omitempty"` // of an index that is kept but not used
	Column   string `json:"column"`
	Analyzer string `json:"analyzer,omitempty"`
	Metric   string `json:"metric,omitempty"`
	Segments int    `json:"segments"`
	Covered  int64  `json:"covered"`
	Bytes    int64  `json:"bytes"`
}

func (r *indexesReport) print(p *page) {
	p.row("version", r.Version)
	p.row("rows", r.Rows)
	table(p, r.Indexes, "INDEX KIND COLUMN SETTING SEGMENTS COVERED BYTES", func(s indexStatus) []any {
		return []any{s.Name, cmp.Or(s.Kind, s.Type), s.Column, s.Analyzer + s.Metric, s.Segments, s.Covered, s.Bytes}
	})
}
