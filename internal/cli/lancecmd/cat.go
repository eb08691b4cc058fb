package lancecmd

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"math"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph/fragments"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
	"github.com/omnigraph-go/omnigraph/lanceformat"
)

func newCat(open Opener) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "cat DATASET",
		Short: "Print the rows of a Lance dataset or file as JSONL",
		Long: `Print the rows of a Lance dataset or file, one JSON object a line.

Integers and decimals keep every digit. Dates and times are ISO 8601 text, bytes
are base64, and a map is a list of keys and values. A float that is not a number
is "NaN", "Infinity" or "-Infinity". A blob is its descriptor unless --blobs is given.`,
		Example: "  omnigraph lance cat parts.lance --version 3 --columns sku,name\n  omnigraph lance cat parts.lance --where \"price < 20 AND name LIKE 'bolt%'\" --limit 10",
		Args:    cobra.ExactArgs(1),
	}
	t := newTarget(cmd, open)
	read := t.readFlags(cmd, 0)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return t.visit(cmd, args[0], func(d *fragments.Dataset) error {
			return printRows(cmd.OutOrStdout(), d.Scan(cmd.Context(), read.options()), 0)
		}, func(r *lanceformat.Reader) (err error) {
			var options lanceformat.ScanOptions
			if read.Columns != nil {
				if options.Projection, err = r.Project(read.Columns...); err != nil {
					return err
				}
			}
			return printRows(cmd.OutOrStdout(), r.Scan(cmd.Context(), &options), read.limit)
		})
	}
	return cmd
}

// readFlags is the flags that choose rows and columns.
type readFlags struct {
	fragments.ReadOptions
	cmd           *cobra.Command
	where         string
	offset, limit uint64
}

func (t *target) readFlags(cmd *cobra.Command, limit uint64) *readFlags {
	r := &readFlags{cmd: cmd}
	cmd.Flags().StringSliceVar(&r.Columns, "columns", nil, "print only these columns, in this order")
	cmd.Flags().BoolVar(&r.WithRowID, "row-id", false, "add each row's ID")
	cmd.Flags().BoolVar(&r.WithLineage, "lineage", false, "add the versions that created and last updated each row")
	cmd.Flags().BoolVar(&r.BlobValues, "blobs", false, "print the bytes of blobs")
	cmd.Flags().BoolVar(&t.options.JSONText, "json-text", false, "print Lance's binary JSON as text, and not as base64")
	cmd.Flags().StringVar(&r.where, "where", "", "keep only the rows for which this `SQL` condition is true")
	cmd.Flags().Uint64Var(&r.offset, "offset", 0, "skip the first `N` rows")
	cmd.Flags().Uint64Var(&r.limit, "limit", limit, "stop after `N` rows; 0 prints all")
	return r
}

func (r *readFlags) options() *fragments.ReadOptions {
	o := r.ReadOptions
	o.Offset, o.Limit = int64(min(r.offset, math.MaxInt64)), int64(min(r.limit, math.MaxInt64))
	if r.cmd.Flags().Changed("where") {
		o.Where = fragments.SQL(r.where)
	}
	return &o
}

// printRows prints whole lines only, even if the stream fails.
func printRows(w io.Writer, batches fragments.Batches, limit uint64) (err error) {
	out := bufio.NewWriterSize(w, 64<<10)
	defer func() { err = cmp.Or(err, out.Flush()) }()
	var line []byte
	var printed uint64
	for batch, err := range batches {
		if err != nil {
			return err
		}
		row, err := objectEncoder(batch.Schema().Fields(), batch.Columns())
		if err != nil {
			return err
		}
		for i := range int(batch.NumRows()) {
			line = append(row(line[:0], i), '\n')
			if _, err := out.Write(line); err != nil {
				return err
			}
			if printed++; printed == limit {
				return nil
			}
		}
	}
	return nil
}

func objectEncoder(fields []arrow.Field, columns []arrow.Array) (encoder, error) {
	keys, values := make([][]byte, len(fields)), make([]encoder, len(fields))
	for k, f := range fields {
		if k > 0 {
			keys[k] = []byte{','}
		}
		keys[k] = append(value.AppendString(keys[k], f.Name), ':')
		var err error
		if values[k], err = newEncoder(f, columns[k]); err != nil {
			return nil, fmt.Errorf("field %q: %w", f.Name, err)
		}
	}
	return func(dst []byte, i int) []byte {
		dst = append(dst, '{')
		for k, encode := range values {
			dst = encode(append(dst, keys[k]...), i)
		}
		return append(dst, '}')
	}, nil
}
