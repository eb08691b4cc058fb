package datafile

import (
	"bytes"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

func newCSVWriter(w io.Writer, e *catalog.Entity, delimiter byte, raw bool) Writer {
	columns := tableColumns(e)
	l := &lineWriter{w: w}
	for _, p := range columns {
		l.buf = append(appendCSVField(l.buf, header(e, p.Column), delimiter, false, false), delimiter)
	}
	l.buf[len(l.buf)-1] = '\n'
	first := header(e, columns[0].Column)
	var scratch []byte
	l.appendLine = func(dst []byte, arrays []arrow.Array, row int) []byte {
		// Between tabs, one quoted cell over several lines could pass for a stray quote.
		quoteAll := delimiter != ',' && delimiter != ';' && slices.ContainsFunc(columns, func(p *catalog.Property) bool {
			texts, isText := arrays[p.Column].(*array.String)
			return isText && strings.ContainsAny(texts.Value(row), "\r\n")
		})
		for i, p := range columns {
			if i > 0 {
				dst = append(dst, delimiter)
			}
			switch a := arrays[p.Column]; {
			case a.IsNull(row):
			case p.Type.Text():
				text := a.(*array.String).Value(row)
				// Quotes keep a row from passing for a header, a fence or totals.
				mistakable := i == 0 && (text == first || text == fence || isTotalsLabel(text))
				dst = appendCSVField(dst, text, delimiter, !raw && needsGuard(text), mistakable || quoteAll)
			default:
				scratch = appendCSVValue(scratch[:0], a, row)
				guard := !raw && p.Type.Kind == catalog.Blob && needsGuard(scratch) // a URI is free text
				dst = appendCSVField(dst, string(scratch), delimiter, guard, quoteAll)
			}
		}
		return dst
	}
	return l
}

// appendCSVValue appends a value other than a String as text.
func appendCSVValue(dst []byte, a arrow.Array, row int) []byte {
	switch a := a.(type) {
	case *array.Float32:
		return strconv.AppendFloat(dst, float64(a.Value(row)), 'g', -1, 32)
	case *array.Struct:
		return append(dst, column.Value(a, row).(value.Blob).String()...)
	}
	return append(dst, bytes.Trim(column.AppendJSON(dst, a, row)[len(dst):], `"`)...)
}

// AppendCSVText appends a string as one CSV field. An empty string is quoted,
// which tells it from a null. Unless raw is set, text that a spreadsheet would
// run as a formula gets an apostrophe in front, which [Read] takes off again.
func AppendCSVText(dst []byte, text string, raw bool) []byte {
	return appendCSVField(dst, text, ',', !raw && needsGuard(text), false)
}

func appendCSVField(dst []byte, text string, delimiter byte, guard, quote bool) []byte {
	if !guard && !quote && !needsQuotes(text, delimiter) {
		return append(dst, text...)
	}
	if dst = append(dst, '"'); guard {
		dst = append(dst, '\'')
	}
	for {
		i := strings.IndexByte(text, '"')
		if i < 0 {
			return append(append(dst, text...), '"')
		}
		dst, text = append(append(dst, text[:i+1]...), '"'), text[i+1:]
	}
}

// needsQuotes counts every common delimiter, because a spreadsheet in another
// locale would split on it and so start a cell in the middle of the text.
func needsQuotes(text string, delimiter byte) bool {
	if text == "" || text[0] == ' ' || text[len(text)-1] == ' ' {
		return true
	}
	for i := range len(text) {
		if c := text[i]; c < ' ' || c == delimiter || c == '"' || c == ',' || c == ';' {
			return true
		}
	}
	return false
}
