package datafile

import (
	"cmp"
	"io"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// A Writer writes one entity's rows in a form that [Read] gives back exactly.
type Writer interface {
	// Write takes rows whose first columns are those of the entity's table.
	Write(rows arrow.RecordBatch) error
	// Close ends the file. It does not close the io.Writer.
	Close() error
}

// NewWriter returns a writer of JSONL, CSV, TSV or Parquet. The JSONL of
// several entities may follow one another in a file. Of the options, RawText
// and Delimiter apply.
func NewWriter(w io.Writer, format string, e *catalog.Entity, opts Options) (Writer, error) {
	set, err := opts.settings()
	if err != nil {
		return nil, err
	}
	switch strings.ToLower(format) {
	case JSONL:
		return newJSONLWriter(w, e), nil
	case CSV:
		return newCSVWriter(w, e, cmp.Or(set.delimiter, ','), opts.RawText), nil
	case TSV:
		return newCSVWriter(w, e, '\t', opts.RawText), nil
	case Parquet:
		return newParquetWriter(w, e)
	}
	return nil, fault.New(fault.Invalid, "--format is jsonl, csv, tsv, parquet or graphml, not %q", format)
}

// tableColumns returns the columns of e that a table file holds. It has no use
// for IDs that a single key, or an edge's, gives. Under a composite key a node may have the ID
// that Omnigraph 0.8.0 gave it, and edges name it by that.
func tableColumns(e *catalog.Entity) []*catalog.Property {
	if len(e.KeyProps) == 1 || e.IsEdge() && len(e.KeyProps) > 0 {
		return e.Columns[catalog.IDColumn+1:]
	}
	return e.Columns
}

// A lineWriter writes a format that has a line for each row.
type lineWriter struct {
	w          io.Writer
	buf        []byte
	err        error // of a value that appendLine cannot write
	appendLine func(dst []byte, columns []arrow.Array, row int) []byte
}

func (l *lineWriter) Write(rows arrow.RecordBatch) error {
	const bufferSize = 64 << 10
	columns := rows.Columns()
	for row := range int(rows.NumRows()) {
		if l.buf = append(l.appendLine(l.buf, columns, row), '\n'); len(l.buf) >= bufferSize {
			if err := l.flush(); err != nil {
				return err
			}
		}
	}
	return nil
}

func (l *lineWriter) Close() error { return l.flush() }

func (l *lineWriter) flush() error {
	if len(l.buf) == 0 || l.err != nil {
		return l.err
	}
	_, err := l.w.Write(l.buf)
	l.buf = l.buf[:0]
	return err
}

// Record returns one row as an export writes it in JSONL.
func Record(e *catalog.Entity, rows arrow.RecordBatch, row int) string {
	return string(newJSONLWriter(nil, e).appendLine(nil, rows.Columns(), row))
}

func newJSONLWriter(w io.Writer, e *catalog.Entity) *lineWriter {
	type member struct {
		before string // all that lies between the last value and this one
		col    int
	}
	name := string(value.AppendString(nil, e.Name))
	members := []member{{`{"type":` + name + `,"data":{"id":`, catalog.IDColumn}}
	if e.IsEdge() {
		members = []member{{`{"edge":` + name + `,"from":`, catalog.SrcColumn}, {`,"to":`, catalog.DstColumn}, {`,"data":{"id":`, catalog.IDColumn}}
	}
	for _, p := range e.Properties {
		members = append(members, member{"," + string(value.AppendString(nil, p.Name)) + ":", p.Column})
	}
	return &lineWriter{w: w, appendLine: func(dst []byte, columns []arrow.Array, row int) []byte {
		for _, m := range members {
			dst = column.AppendExportJSON(append(dst, m.before...), columns[m.col], row)
		}
		return append(dst, "}}"...)
	}}
}
