package render

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

const (
	separator = " | "
	// minColumnWidth is the least to which a column is narrowed.
	minColumnWidth = 8
)

// writeTable prints the formats for people. It spools the escaped cells with
// tabs between them, measuring them on the way, and then lays them out.
func writeTable(w io.Writer, r *api.Result, o Options) error {
	names := r.Columns()
	widths := make([]int, len(names))
	for i, name := range names {
		names[i] = Escape(name)
		widths[i] = textWidth(names[i])
	}
	var (
		held    spool
		scratch []byte
		count   int64
	)
	defer held.discard()
	err := r.WriteRows(&held, nil, func(dst []byte, columns []arrow.Array, row int) []byte {
		for i, a := range columns {
			scratch = appendCell(scratch[:0], a, row)
			cell := Escape(string(scratch))
			widths[i] = max(widths[i], textWidth(cell))
			dst = append(append(dst, cell...), '\t')
		}
		count++
		return append(dst, '\n')
	}, nil)
	if err != nil {
		return err
	}

	var head string
	if !o.NoHeader {
		head = headline(r, count)
	}
	layOut := blocks(names)
	if o.Format == Table && fit(widths, o) {
		layOut = grid{widths, o.Wrap}.row
		if !o.NoHeader {
			head += grid{widths, true}.header(names)
		}
	} else if count == 0 && !o.NoHeader {
		head += "(no rows)\n"
	}
	if _, err := io.WriteString(w, head); err != nil {
		return err
	}
	for rows := bufio.NewReader(held.reader()); ; {
		line, err := rows.ReadString('\n')
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil {
			_, err = io.WriteString(w, layOut(strings.Split(line, "\t")[:len(names)]))
		}
		if err != nil {
			return err
		}
	}
}

// fit narrows the widest columns until the table fits, and reports whether it can.
func fit(widths []int, o Options) bool {
	total := len(separator) * (len(widths) - 1)
	for i := range widths {
		widths[i] = min(widths[i], max(o.MaxColumnWidth, minColumnWidth))
		total += widths[i]
	}
	for ; o.Width > 0 && total > o.Width; total-- {
		widest := slices.Index(widths, slices.Max(widths))
		if widths[widest] <= minColumnWidth {
			return false
		}
		widths[widest]--
	}
	return true
}

// blocks lays each row out as a block of "name: value" lines.
func blocks(names []string) func(cells []string) string {
	number := 0
	return func(cells []string) string {
		var text []byte
		if number++; number > 1 {
			text = append(text, '\n')
		}
		text = fmt.Appendf(text, "row %d\n", number)
		for i, cell := range cells {
			text = fmt.Appendf(text, "%s: %s\n", names[i], cell)
		}
		return string(text)
	}
}

type grid struct {
	widths []int
	wrap   bool
}

func (g grid) header(names []string) string {
	rules := make([]string, len(names))
	for i, width := range g.widths {
		rules[i] = strings.Repeat("-", width)
	}
	return g.row(slices.Clone(names)) + strings.Join(rules, "-+-") + "\n"
}

// row uses up cells.
func (g grid) row(cells []string) string {
	var text strings.Builder
	for more := true; more; text.WriteByte('\n') {
		more = false
		for i, cell := range cells {
			if g.wrap {
				cell, cells[i] = cut(cell, g.widths[i])
				more = more || cells[i] != ""
			} else {
				cell = Shorten(cell, g.widths[i])
			}
			if i > 0 {
				text.WriteString(separator)
			}
			text.WriteString(cell)
			text.WriteString(strings.Repeat(" ", g.widths[i]-textWidth(cell)))
		}
	}
	return text.String()
}
