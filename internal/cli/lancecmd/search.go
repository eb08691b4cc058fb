package lancecmd

import (
	"encoding/json"
	"math"
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph/fragments"
	"github.com/omnigraph-go/omnigraph/internal/fault"
)

func newSearch(open Opener) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "search DATASET",
		Short: "Search a Lance dataset by text, by vector or by both",
		Long: `Print the best rows of a Lance dataset as JSONL, best first.

--text ranks the rows that have any of its words by BM25, and adds _score. --vector
ranks the rows by distance, and adds _distance. Given both, the two rankings are fused,
which adds _relevance_score. Rows that no index covers are scanned.`,
		Example: `  omnigraph lance search parts.lance --column name --text "steel bolt" --where "price < 20"
  omnigraph lance search parts.lance --column shape --vector '[0.1, 0.7]' --limit 3`,
		Args: cobra.ExactArgs(1),
	}
	t := newTarget(cmd, open)
	read := t.readFlags(cmd, 10)
	var q fragments.Query
	columns := cmd.Flags().StringArray("column", nil, "search this column; give it twice for a text and a vector (default: the one with an index)")
	vector := cmd.Flags().String("vector", "", "rank by distance from this `JSON` list of numbers")
	cmd.Flags().StringVar(&q.Text, "text", "", "rank by these words")
	cmd.Flags().StringVar(&q.Metric, "metric", "", "l2, cosine or dot (default: the index's, or l2)")
	cmd.Flags().BoolVar(&q.Exact, "exact", false, "miss no nearer row, which is slower")
	cmd.MarkFlagsOneRequired("text", "vector")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if cmd.Flags().Changed("vector") {
			if q.Vector, err = parseVector(*vector); err != nil {
				return err
			}
		}
		return t.visit(cmd, args[0], func(d *fragments.Dataset) error {
			if err := nameColumns(&q, d.Schema(), *columns); err != nil {
				return err
			}
			options := read.options()
			if options.Limit == 0 {
				options.Limit = math.MaxInt64
			}
			best, err := d.Search(cmd.Context(), q, options)
			if err != nil {
				return err
			}
			return printRows(cmd.OutOrStdout(), fragments.Rows(best), 0)
		}, nil)
	}
	return cmd
}

func parseVector(text string) ([]float32, error) {
	var numbers []*float32
	err := json.Unmarshal([]byte(text), &numbers)
	if err != nil || len(numbers) == 0 || slices.Contains(numbers, nil) {
		return nil, fault.New(fault.Invalid, "--vector takes a JSON list of numbers, such as [0.1, 0.7], and not %.60q", text)
	}
	return mapped(numbers, func(n *float32) float32 { return *n }), nil
}

// nameColumns gives each column to the half of a query that it is for.
func nameColumns(q *fragments.Query, schema *arrow.Schema, columns []string) error {
	for _, column := range columns {
		name := &q.TextColumn
		if q.Vector != nil && (q.Text == "" || holdsVectors(schema, column)) {
			name = &q.VectorColumn
		}
		if *name != "" {
			return fault.New(fault.Invalid, "--column names both %s and %s: give one for --text and one for --vector", *name, column)
		}
		*name = column
	}
	return nil
}

// holdsVectors reports whether a name with dots leads to fixed-size lists.
func holdsVectors(schema *arrow.Schema, column string) bool {
	var t arrow.DataType = arrow.StructOf(schema.Fields()...)
	for name := range strings.SplitSeq(column, ".") {
		parent, isStruct := t.(*arrow.StructType)
		if !isStruct {
			return false
		}
		field, _ := parent.FieldByName(name)
		t = field.Type
	}
	_, isList := t.(*arrow.FixedSizeListType)
	return isList
}
