package api

import (
	"bytes"
	"encoding/json"
	"io"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// holdBack is how much text is gathered before any is written, so that a read
// that fails early leaves its writer free for the error.
const holdBack = 256 << 10

// Columns returns the names of the columns.
func (r *Result) Columns() []string {
	names := make([]string, r.Schema.NumFields())
	for i := range names {
		names[i] = r.Schema.Field(i).Name
	}
	return names
}

// RowFunc appends one row of a batch as text.
type RowFunc func(dst []byte, columns []arrow.Array, row int) []byte

// JSONRow returns the function that appends a row as a JSON object.
func (r *Result) JSONRow() RowFunc {
	keys := make([][]byte, r.Schema.NumFields())
	for i, name := range r.Columns() {
		keys[i] = append(value.AppendString(nil, name), ':')
	}
	return func(dst []byte, columns []arrow.Array, row int) []byte {
		dst = append(dst, '{')
		for i, a := range columns {
			if i > 0 {
				dst = append(dst, ',')
			}
			dst = column.AppendJSON(append(dst, keys[i]...), a, row)
		}
		return append(dst, '}')
	}
}

// WriteRows runs the read and writes head, each row, and what tail, unless it is
// nil, makes of their number. It holds only a bounded part of the text.
func (r *Result) WriteRows(w io.Writer, head []byte, appendRow RowFunc, tail func(rows int64) []byte) error {
	text, rows := head, int64(0)
	for batch, err := range r.Batches {
		if err != nil {
			return err
		}
		columns := batch.Columns()
		for row := range int(batch.NumRows()) {
			if text = appendRow(text, columns, row); len(text) >= holdBack {
				if _, err := w.Write(text); err != nil {
					return err
				}
				text = text[:0]
			}
		}
		rows += batch.NumRows()
	}
	if tail != nil {
		text = append(text, tail(rows)...)
	}
	_, err := w.Write(text)
	return err
}

// WriteJSON runs the read and writes it as a [ReadOutput], for people if indent
// is set. The count comes after the rows, so that they can stream.
func (r *Result) WriteJSON(w io.Writer, indent bool) error {
	out := ReadOutput{Name: r.Name, Target: r.Target, Columns: r.Columns(), Rows: []json.RawMessage{}}
	// A quote within a string is escaped, so only the member itself can match.
	opening, before, after := `"rows":[`, "", ""
	if indent {
		opening, before, after = `"rows": [`, "\n    ", "\n  "
	}
	head, _, _ := bytes.Cut(Marshal(out, indent), []byte(opening))
	object, separator := r.JSONRow(), ""
	return r.WriteRows(w, append(head, opening...), func(dst []byte, columns []arrow.Array, row int) []byte {
		dst = append(append(dst, separator...), before...)
		separator = ","
		return object(dst, columns, row)
	}, func(rows int64) []byte {
		out.RowCount, out.Summary = rows, r.Summary()
		_, tail, _ := bytes.Cut(Marshal(out, indent), []byte(opening))
		if rows == 0 {
			return tail
		}
		return append([]byte(after), tail...)
	})
}

// Marshal returns the JSON of a wire value and a line end. It panics if v has none.
func Marshal(v any, indent bool) []byte {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	if indent {
		encoder.SetIndent("", "  ")
	}
	if err := encoder.Encode(v); err != nil {
		panic(err)
	}
	return text.Bytes()
}
