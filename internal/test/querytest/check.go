package querytest

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Check returns how the rows or the error that a query gave differ from the
// answer, if they do. Floats may differ in their last digits.
func (a Answer) Check(rows [][]any, err error) error {
	switch {
	case err != nil && a.Outcome == MustSucceed:
		return fmt.Errorf("got the error: %w\nwant:\n%s", err, tabulate(a.rows))
	case err != nil || a.Vague:
		return nil
	}
	got := each(rows, func(row []any) []any { return each(row, fromProduct) })
	if err := a.compare(got); err != nil {
		return fmt.Errorf("%w\ngot:\n%swant:\n%s", err, tabulate(got), tabulate(a.rows))
	}
	return nil
}

func (a Answer) compare(got [][]any) error {
	switch {
	case a.Outcome == MustFail:
		return errors.New("got rows, want an error")
	case len(got) != a.Count:
		return fmt.Errorf("got %d rows, want %d", len(got), a.Count)
	case a.ordered:
		for i, row := range got {
			if !a.sameRow(row, a.rows[i]) {
				return fmt.Errorf("row %d is %s, want %s", i+1, show(row), show(a.rows[i]))
			}
		}
		return nil
	}
	// Sorting only makes the search below short.
	order := func(x, y []any) int { return compare(x, y) }
	for _, row := range got {
		if len(row) != len(a.columns) || !a.wellTyped(row) {
			return fmt.Errorf("the row %#v does not have the columns' types", row)
		}
	}
	left := slices.SortedFunc(slices.Values(a.rows), order)
	for _, row := range slices.SortedFunc(slices.Values(got), order) {
		i := slices.IndexFunc(left, func(other []any) bool { return a.sameRow(row, other) })
		if i < 0 {
			return fmt.Errorf("got %s too often", show(row))
		}
		left[i], left = left[0], left[1:]
	}
	return nil
}

func (a Answer) wellTyped(row []any) bool {
	for i, c := range a.columns {
		if !holdsType(row[i], c.t) {
			return false
		}
	}
	return true
}

// holdsType reports whether x is what a result holds for a value of type t.
func holdsType(x any, t typ) bool {
	switch x := x.(type) {
	case nil:
		return true
	case bool:
		return t.boolean()
	case string:
		return t.text() || t.entity()
	case int64, uint64:
		return t.integer()
	case float64:
		return t.float() && !failed(finite(x))
	case day:
		return t.kind == kDate
	case instant:
		return t.kind == kDateTime
	case []float32:
		return t.kind == kVector
	case []any:
		return t.list() && !slices.ContainsFunc(x, func(item any) bool { return !holdsType(item, *t.item) })
	case object:
		return len(x) == len(t.fields) && !slices.ContainsFunc(t.fields, func(f field) bool { return !holdsType(x[f.name], f.t) })
	}
	return false
}

func (a Answer) sameRow(got, want []any) bool {
	if len(got) != len(want) || !a.wellTyped(got) {
		return false
	}
	for i, c := range a.columns {
		if !same(got[i], want[i], c.t.slack) {
			return false
		}
	}
	return true
}

func same(got, want any, slack float64) bool {
	switch got := got.(type) {
	case float64:
		return want != nil && near(want.(float64), got, slack)
	case []any:
		return want != nil && slices.EqualFunc(got, want.([]any), func(x, y any) bool { return same(x, y, slack) })
	}
	return equal(got, want)
}

func show(x any) string {
	text, err := json.Marshal(plain(x))
	if err != nil {
		return fmt.Sprint(x)
	}
	return string(text)
}

func tabulate(rows [][]any) string {
	const most = 20
	var b strings.Builder
	for _, row := range rows[:min(len(rows), most)] {
		b.WriteString("  " + show(row) + "\n")
	}
	if len(rows) > most {
		fmt.Fprintf(&b, "  and %d more\n", len(rows)-most)
	}
	return b.String()
}
