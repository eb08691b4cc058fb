package datafile

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/datafile/csvscan"
	"github.com/omnigraph-go/omnigraph/internal/datafile/spelling"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// --decimal and --date-order speak of every file, and files come from different writers. So each
// file's values are held against the flag before it settles one such as 1.250. A file's own
// entry in a mapping is believed, which is the way out of a refusal.

// A convention is a decimal mark or an order of dates that an option gives, and what one file shows of it.
type convention struct {
	key             string // in a mapping
	given, opposite string
	believed        bool // the file's entry gives it
	kinds           kinds
	judge           func(text []byte) verdict
	columns         []testimony
}

// A verdict is what one value says of a convention.
type verdict int

const (
	silent verdict = iota
	agrees
	differs
	ambiguous
	foreign // it is no number, or no date
	verdicts
)

// A testimony has a column's first value of each verdict.
type testimony [verdicts]string

// conventions returns those that options give a file with so many columns.
func (s *settings) conventions(width int) (list []*convention) {
	own := settings{Options: Options{Decimal: s.file.Decimal, DateOrder: s.file.DateOrder}}
	_ = own.check() // a word that is not valid confirms nothing
	if mark := s.style.Mark; mark != spelling.AnyMark {
		c := &convention{key: "decimal", given: "point", opposite: "comma", believed: own.style.Mark == mark, columns: make([]testimony, width)}
		c.kinds = kindsOf(catalog.I32, catalog.U32, catalog.I64, catalog.U64, catalog.F32, catalog.F64)
		if c.judge = func(text []byte) verdict { return judgeNumber(text, mark) }; mark == spelling.Comma {
			c.given, c.opposite = c.opposite, c.given
		}
		list = append(list, c)
	}
	if order := s.style.Order; order != spelling.AnyOrder {
		c := &convention{key: "date_order", given: "dmy", opposite: "mdy", believed: own.style.Order == order, columns: make([]testimony, width)}
		c.kinds = kindsOf(catalog.Date, catalog.DateTime)
		if c.judge = func(text []byte) verdict { return judgeDate(text, order) }; order == spelling.MonthFirst {
			c.given, c.opposite = c.opposite, c.given
		}
		list = append(list, c)
	}
	return list
}

func judgeNumber(text []byte, given spelling.Mark) verdict {
	switch mark, _, isNumber := spelling.MarkOf(text); {
	case !isNumber:
		return foreign
	case mark == given:
		return agrees
	case mark != spelling.AnyMark:
		return differs
	case bytes.ContainsAny(text, ".,"):
		return ambiguous
	}
	return silent
}

func judgeDate(text []byte, given spelling.Order) verdict {
	_, alone := spelling.DateTime(text, spelling.Style{TruncateTimes: true})
	_, err := spelling.DateTime(text, spelling.Style{TruncateTimes: true, Order: given})
	switch {
	case errors.Is(alone, spelling.ErrAmbiguousDate):
		return ambiguous
	case alone != nil:
		return foreign
	case err != nil:
		return differs
	case spelling.OrderOf(text) == given:
		return agrees
	}
	return silent
}

// see notes a row. With all, it goes on in columns that have shown a value of another kind.
func (c *convention) see(cells []csvscan.Field, set *settings, all bool) {
	for i, cell := range cells[:min(len(cells), len(c.columns))] {
		if t := &c.columns[i]; (all || t[foreign] == "") && !set.isNull(cell.Text) && nullWordOf(cell.Text) < 0 {
			if v := c.judge(bytes.TrimSpace(cell.Text)); t[v] == "" {
				t[v] = shorten(string(cell.Text))
			}
		}
	}
}

func (c *convention) flag() string {
	return "--" + strings.ReplaceAll(c.key, "_", "-") + " " + c.given
}

// first returns the first column of which a test holds, or -1.
func (c *convention) first(test func(i int, t testimony) bool) int {
	for i, t := range c.columns {
		if test(i, t) {
			return i
		}
	}
	return -1
}

// restsOnOption reports whether nothing but the option settles some of a column's values.
func (t testimony) restsOnOption() bool {
	return t[ambiguous] != "" && (t[agrees] == "" || t[differs] != "")
}

// refusal says that the column against contradicts the flag. doubtful, unless it is -1, rests on the flag.
func (c *convention) refusal(source string, names []string, against, doubtful int) string {
	text := fmt.Sprintf("%q in the column %q contradicts %s", c.columns[against][differs], shorten(names[against]), c.flag())
	if doubtful >= 0 {
		text += fmt.Sprintf(", so %q in the column %q could be misread", c.columns[doubtful][ambiguous], shorten(names[doubtful]))
	}
	return text + "; drop the flag, and " + entryHint(source, c.key, c.opposite)
}

// entryHint shows how a mapping gives one file an option.
func entryHint(source, key, value string) string {
	file := "*"
	if source != "" {
		file = lastParts(source, 1)
	}
	return fmt.Sprintf("give each file that needs it its own %s in a --mapping file, as in `files: [{file: %q, %[1]s: %[3]s}]`", key, file, value)
}

// withEntryHint adds to an error that asks for --decimal or --date-order the way to settle one file of several.
func withEntryHint(err error, source string) error {
	const text = "%w; the flag holds for every file, so if they differ, %s"
	switch {
	case errors.Is(err, spelling.ErrAmbiguousNumber), errors.Is(err, errCommaOrText):
		return fmt.Errorf(text, err, entryHint(source, "decimal", "comma"))
	case errors.Is(err, spelling.ErrAmbiguousDate):
		return fmt.Errorf(text, err, entryHint(source, "date_order", "dmy"))
	}
	return err
}

// checkConventions holds a file's first rows against the options, given the type of each column.
// What a column shows that is text, or is left out, may be a code, so it gives only a warning.
func (f *csvFile) checkConventions(types []catalog.Type) (warnings []string, _ []Fault) {
	for _, c := range f.sample.conventions {
		governs := func(i int) bool { return !types[i].List && c.kinds&kindsOf(types[i].Kind) != 0 }
		doubtful := c.first(func(i int, t testimony) bool { return governs(i) && t.restsOnOption() })
		against := c.first(func(i int, t testimony) bool { return governs(i) && t[differs] != "" })
		// Rows beyond the sample may hold ambiguous values too.
		if against >= 0 && !c.believed && (doubtful >= 0 || f.sample.partial) {
			return nil, []Fault{{Line: f.line, Message: c.refusal(f.source, f.names, against, doubtful)}}
		}
		if doubtful < 0 {
			continue
		}
		if against < 0 {
			against = c.first(func(_ int, t testimony) bool { return t[differs] != "" && t[foreign] == "" })
		}
		value := c.columns[doubtful][ambiguous]
		read := fmt.Sprintf("%q in the column %q is read by %s, although ", value, shorten(f.names[doubtful]), c.flag())
		switch {
		case against >= 0:
			warnings = append(warnings, read+fmt.Sprintf("the column %q has %q", shorten(f.names[against]), c.columns[against][differs]))
		case c.given == "comma" && f.Delimiter == ',' && strings.Contains(value, ".") && c.first(func(_ int, t testimony) bool { return t[agrees] != "" }) < 0:
			warnings = append(warnings, read+"commas separate the file's cells and no number in it shows a decimal comma")
		}
	}
	return warnings, nil
}

// checkConventions holds all of a file's rows against the options. A column that contradicts
// one becomes text, which loses nothing, but the file is refused if another column rests on it.
func (r *csvSurvey) checkConventions() error {
	for _, c := range r.sample.conventions {
		counts := func(i int, t testimony) bool {
			for _, columns := range r.columns {
				if seen := columns[i]; seen != nil && t[foreign] == "" && (!seen.isCode || c.key != "decimal") && (!seen.fixed || seen.fits&c.kinds != 0) {
					return true
				}
			}
			return false
		}
		against := c.first(func(i int, t testimony) bool { return t[differs] != "" && counts(i, t) })
		if against < 0 {
			continue
		}
		doubtful := c.first(func(i int, t testimony) bool {
			// Between commas, --decimal point is the answer to errCommaOrText, and 1.250 is what such files write.
			usual := c.given == "point" && r.header.Delimiter == ',' && strings.Contains(t[ambiguous], ".")
			return t.restsOnOption() && t[differs] == "" && counts(i, t) && !usual
		})
		if doubtful >= 0 && !c.believed {
			return faultf(0, "%s", c.refusal(r.name, r.header.names, against, doubtful))
		}
		for i, t := range c.columns {
			if t[differs] != "" && counts(i, t) && !slices.Contains([]string{roleID, roleStart, roleEnd}, r.headings[i].role) {
				r.note(r.name, "%s is kept as text, since %q contradicts %s", cmp.Or(shorten(r.header.names[i]), position(i)), t[differs], c.flag())
			}
		}
	}
	return nil
}
