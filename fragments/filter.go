package fragments

import (
	"context"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lance/filter"
	"github.com/omnigraph-go/omnigraph/internal/lance/query"
)

// Expr is an expression in Lance's SQL: a filter, or a column's new value. The zero
// value is no filter. An Expr is immutable, and is checked against a dataset when it is used.
type Expr struct{ text *filter.Text }

// SQL returns the expression that a text spells, such as
//
//	price BETWEEN 10 AND 20 AND (name LIKE 'bolt%' OR maker.city IN (?))
//
// It has comparisons, AND, OR, NOT, IN, BETWEEN, LIKE, ILIKE, IS NULL and arithmetic.
// A comparison with a null is neither true nor false, and a filter keeps only the
// rows for which it is true. As in Lance, both single and double quotes make a string,
// and a name that needs quotes goes in backticks.
//
// Each ?, or $1, $2 and so on, stands for one of args: nil, a boolean, a number, a
// string, a []byte, a [time.Time], a [time.Duration], a [*math/big.Rat], or a pointer to
// one. A slice of those is a list, and in IN (?) it is the values to look for. Beside a
// date, a time is read in its own zone, so its midnight stands for its calendar date.
func SQL(text string, args ...any) Expr {
	return Expr{&filter.Text{SQL: text, Args: slices.Clone(args)}}
}

// DeleteWhere commits, on top of the newest version, one without the rows for which
// a filter is true, and counts them. The zero Expr is refused: SQL("true") means every row.
//
// If another writer changes one of those rows meanwhile, it starts again. If there is no
// such row it makes no version, and returns the newest.
func (d *Dataset) DeleteWhere(ctx context.Context, where Expr) (*Dataset, int64, error) {
	next, n, err := d.q.Delete(ctx, where.text)
	result, err := public(next, err)
	return result, n, err
}

// Update is like [Dataset.DeleteWhere], but gives the rows new values in some columns.
// Each is a Go value that [SQL] takes, or an [Expr], which sees the row as it was. So a
// string is a value, and never an expression. The keys name whole columns, not fields.
//
// A value that its column cannot hold is an error. That includes a Go value or a literal with
// more digits than a decimal column has, or finer than a time column's unit. A computed value
// is rounded to those, as in Lance, and a float column takes the nearest float.
//
// Where row IDs are stable, a row keeps its ID and [CreatedAt].
func (d *Dataset) Update(ctx context.Context, where Expr, set map[string]any) (*Dataset, int64, error) {
	values := make(map[string]filter.Text, len(set))
	for column, value := range set {
		e, ok := value.(Expr)
		if !ok {
			e = SQL("?", value)
		}
		values[column] = orZero(e.text)
	}
	next, n, err := d.q.Update(ctx, where.text, values)
	result, err := public(next, err)
	return result, n, err
}

// MergeAction is what [Dataset.MergeInsert] does with a class of rows.
type MergeAction string

// The actions. [MergeOptions] says which each class of rows allows.
const (
	MergeUpdate MergeAction = "update"
	MergeInsert MergeAction = "insert"
	MergeDelete MergeAction = "delete"
	MergeSkip   MergeAction = "skip"
	MergeFail   MergeAction = "fail" // with [ErrExist], changing nothing
)

// MergeOptions says what becomes of each class of rows. The zero value is an upsert.
type MergeOptions struct {
	// Matched is for a stored row whose key is given: [MergeUpdate], which is the
	// default, [MergeDelete], [MergeSkip] or [MergeFail].
	Matched MergeAction
	// MatchedIf skips the matched rows for which it is not true. It names the given row
	// source and the stored one target, as in "source.seen > target.seen".
	MatchedIf Expr
	// Unmatched is for a given row whose key is not stored: [MergeInsert], which is the
	// default, or [MergeSkip].
	Unmatched MergeAction
	// Missing is for a stored row whose key is not given: [MergeSkip], which is the
	// default, or [MergeDelete].
	Missing MergeAction
	// MissingIf skips the missing rows for which it is not true.
	MissingIf Expr

	_ [0]func() // not comparable, so that it can gain a field of any type
}

// MergeReport counts the rows that [Dataset.MergeInsert] changed.
type MergeReport struct{ Inserted, Updated, Deleted int64 }

// MergeInsert matches rows with the stored ones by key columns, and commits the result on
// top of the newest version. If no row changes it makes no version, and returns the newest.
//
// The rows may have only some of the columns, the same in every batch. An updated row keeps
// its values in the others, and an inserted one has nulls there. A key with a null matches
// nothing. As in Lance, a row updates every stored row that has its key, two that would update
// the same one are an error, and unmatched rows are all inserted even if they share a key.
//
// It holds the keys of rows in memory, and finds them by a BTREE or a scan of the key
// columns. It starts again if another writer adds or changes rows meanwhile, so a race
// never doubles a key or loses an update.
func (d *Dataset) MergeInsert(ctx context.Context, key []string, rows Batches, opts *MergeOptions) (*Dataset, MergeReport, error) {
	o := orZero(opts)
	next, report, err := d.q.Merge(ctx, key, rows, query.MergeOptions{
		Matched: query.Action(o.Matched), Unmatched: query.Action(o.Unmatched), Missing: query.Action(o.Missing),
		MatchedIf: o.MatchedIf.text, MissingIf: o.MissingIf.text,
	})
	result, err := public(next, err)
	return result, MergeReport(report), err
}
