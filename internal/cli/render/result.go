// Package render prints query results, changes and the commit graph. Memory does
// not grow with a result, and the forms for people escape control characters.
package render

import (
	"bytes"
	"cmp"
	"fmt"
	"io"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/datafile"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

// The formats of a result.
const (
	Table = "table"
	KV    = "kv"
	CSV   = "csv"
	JSON  = "json"
	JSONL = "jsonl"
	// Parquet is not among [Formats], which may be defaults: it has to be asked for.
	Parquet = "parquet"
)

// Formats lists the formats of a result.
func Formats() []string { return []string{Table, KV, CSV, JSON, JSONL} }

// DefaultColumnWidth is the usual [Options.MaxColumnWidth].
const DefaultColumnWidth = 80

// Options says how to print a result.
type Options struct {
	Format string
	// NoHeader leaves out the lines before the rows, in every format but JSON.
	NoHeader bool
	// Width is that of the terminal that a table must fit, or 0.
	Width          int
	MaxColumnWidth int
	// Wrap continues a long cell on more lines, and cuts nothing.
	Wrap bool
	// RawText leaves out the CSV guard against formulas.
	RawText bool
	// Null, if set, is what CSV has for a null in place of the word null.
	Null *string
}

// Result runs a read and prints it.
func Result(w io.Writer, r *api.Result, o Options) error {
	switch o.Format {
	case JSON:
		return r.WriteJSON(w, true)
	case JSONL:
		return writeJSONL(w, r, o)
	case CSV:
		return writeCSV(w, r, o)
	case Parquet:
		return writeParquet(w, r)
	}
	return writeTable(w, r, o)
}

// writeJSONL must count the rows before it prints the first, if it has a header.
func writeJSONL(w io.Writer, r *api.Result, o Options) error {
	object := r.JSONRow()
	line := func(dst []byte, columns []arrow.Array, row int) []byte {
		return append(object(dst, columns, row), '\n')
	}
	if o.NoHeader {
		return r.WriteRows(w, nil, line, nil)
	}
	var held spool
	defer held.discard()
	header := struct {
		Kind   string         `json:"kind"`
		Name   string         `json:"query_name"`
		Target api.ReadTarget `json:"target"`
		Rows   int64          `json:"row_count"`
	}{Kind: "metadata", Name: r.Name, Target: r.Target}
	err := r.WriteRows(&held, nil, line, func(rows int64) []byte {
		header.Rows = rows
		return nil
	})
	if err == nil {
		_, err = io.Copy(w, io.MultiReader(bytes.NewReader(api.Marshal(header, false)), held.reader()))
	}
	return err
}

const null = "null"

func writeParquet(w io.Writer, r *api.Result) error {
	out, failed := datafile.NewResultWriter(w, r.Schema)
	for batch, err := range r.Batches { // they must be started, even after a failure
		if err = cmp.Or(failed, err); err == nil {
			err = out.Write(batch)
		}
		if err != nil {
			return err
		}
	}
	if failed != nil {
		return failed
	}
	return out.Close()
}

// writeCSV quotes a text that is the same as the word for null, which tells them apart.
func writeCSV(w io.Writer, r *api.Result, o Options) error {
	var header, scratch []byte
	null := *cmp.Or(o.Null, new(null))
	if !o.NoHeader {
		for _, name := range r.Columns() {
			header = append(datafile.AppendCSVText(header, name, o.RawText), ',')
		}
		header = append(bytes.TrimSuffix(header, []byte{','}), '\n')
	}
	return r.WriteRows(w, header, func(dst []byte, columns []arrow.Array, row int) []byte {
		for i, a := range columns {
			if i > 0 {
				dst = append(dst, ',')
			}
			switch texts, isText := a.(*array.String); {
			case a.IsNull(row) || a.DataType().ID() == arrow.NULL:
				dst = append(dst, null...)
			case !isText:
				scratch = appendCell(scratch[:0], a, row)
				dst = datafile.AppendCSVText(dst, string(scratch), true)
			case texts.Value(row) == null:
				dst = append(dst, `"`+null+`"`...)
			default:
				dst = datafile.AppendCSVText(dst, texts.Value(row), o.RawText)
			}
		}
		return append(dst, '\n')
	}, nil)
}

// appendCell appends a cell as JSON, without the quotes around a text or a date.
func appendCell(dst []byte, a arrow.Array, row int) []byte {
	if texts, ok := a.(*array.String); ok && !a.IsNull(row) {
		return append(dst, texts.Value(row)...)
	}
	return append(dst, bytes.Trim(column.AppendJSON(dst, a, row)[len(dst):], `"`)...)
}

func headline(r *api.Result, rows int64) string {
	from := "the graph"
	switch t := r.Target; {
	case t.Snapshot != nil:
		from = "snapshot " + *t.Snapshot
	case t.Branch != nil && t.Version != 0:
		from = fmt.Sprintf("version %d of branch %s", t.Version, *t.Branch)
	case t.Branch != nil:
		from = "branch " + *t.Branch
	}
	return Escape(fmt.Sprintf("%d rows from %s via %s", rows, from, r.Name)) + "\n"
}
