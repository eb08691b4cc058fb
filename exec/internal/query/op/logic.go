package op

import (
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
)

func (c compiler) terms(terms []ir.Expr, want, all bool) (test, error) {
	tests := make([]test, len(terms))
	for i, term := range terms {
		var err error
		if tests[i], err = c.test(term, want); err != nil {
			return nil, err
		}
	}
	if all {
		return &allOf{tests: tests}, nil
	}
	return &anyOf{tests: tests}, nil
}

// allOf gives each test only the rows that those before it kept. The error of one test
// counts only for a row that no other turns down.
type allOf struct {
	tests []test
	tried []int32
}

func (t *allOf) keep(b *batch, rows []int32) ([]int32, error) {
	var failures []failure
	for i := 0; i < len(t.tests) && len(rows) > 0; i++ {
		t.tried = append(t.tried[:0], rows...)
		kept, err := t.tests[i].keep(b, t.tried)
		if isValueError(err) {
			var failed []failure
			kept, failed, err = attempt(t.tests[i], b, rows)
			kept, failures = inOrderOf(rows, withFailed(kept, failed)), append(failures, failed...)
		}
		if err != nil {
			return nil, err
		}
		rows = rows[:copy(rows, kept)]
	}
	return rows, firstAmong(failures, rows)
}

// anyOf gives each test only the rows that those before it turned down. The error of one
// test counts only for a row that no other keeps.
type anyOf struct {
	tests       []test
	rest, tried []int32
}

func (t *anyOf) keep(b *batch, rows []int32) ([]int32, error) {
	var failures []failure
	t.rest = append(t.rest[:0], rows...)
	for i := 0; i < len(t.tests) && len(t.rest) > 0; i++ {
		t.tried = append(t.tried[:0], t.rest...)
		passed, err := t.tests[i].keep(b, t.tried)
		if isValueError(err) {
			var failed []failure
			passed, failed, err = attempt(t.tests[i], b, t.rest)
			failures = append(failures, failed...)
		}
		if err != nil {
			return nil, err
		}
		t.rest = without(t.rest, passed)
	}
	return without(rows, t.rest), firstAmong(failures, t.rest)
}

// failure is a row for which an expression fails.
type failure struct {
	row int32
	err error
}

// attempt runs a test that may fail for some rows, and tells those apart. Evaluators work
// on whole batches and stop at the first error, so it halves the rows until it has found
// them. It leaves rows as they are.
func attempt(t test, b *batch, rows []int32) (passed []int32, failed []failure, err error) {
	passed, err = t.keep(b, slices.Clone(rows))
	switch {
	case !isValueError(err):
		return passed, nil, err
	case len(rows) == 1:
		return nil, []failure{{rows[0], err}}, nil
	}
	if passed, failed, err = attempt(t, b, rows[:len(rows)/2]); err != nil {
		return nil, nil, err
	}
	morePassed, moreFailed, err := attempt(t, b, rows[len(rows)/2:])
	return append(passed, morePassed...), append(failed, moreFailed...), err
}

// withFailed returns the rows that passed and those that failed, in ascending order.
func withFailed(passed []int32, failed []failure) []int32 {
	for _, f := range failed {
		passed = append(passed, f.row)
	}
	slices.Sort(passed)
	return passed
}

// inOrderOf returns those of rows that are in an ascending set.
func inOrderOf(rows, set []int32) []int32 {
	return slices.DeleteFunc(slices.Clone(rows), func(row int32) bool {
		_, found := slices.BinarySearch(set, row)
		return !found
	})
}

// firstAmong returns the error of the first failure whose row is one of rows.
func firstAmong(failures []failure, rows []int32) error {
	for _, f := range failures {
		if slices.Contains(rows, f.row) {
			return f.err
		}
	}
	return nil
}

// without removes from rows a subsequence of them.
func without(rows, drop []int32) []int32 {
	kept := rows[:0]
	for _, row := range rows {
		if len(drop) > 0 && drop[0] == row {
			drop = drop[1:]
		} else {
			kept = append(kept, row)
		}
	}
	return kept
}
