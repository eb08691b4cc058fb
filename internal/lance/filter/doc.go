// Package filter compiles the SQL expressions that Lance users write, and runs
// them over Arrow arrays. docs/lance-library.md has the language.
//
// A text is parsed (parse.go) and bound to columns and parameters (bind.go). That
// gives an expression that can be evaluated one row at a time, in SQL's three-valued
// logic, which defines the answer. A filter is then planned (plan.go): NOT is pushed to the
// leaves, so that only "is it true?" remains, and whatever compares a column with
// constants becomes a set of keys. Sets are tested a word of rows at a time, and an
// index can answer them. Only the rest is evaluated by row.
//
// Compiled filters and values are safe for concurrent use. Every error of a text
// is of the kind fault.Invalid.
package filter
