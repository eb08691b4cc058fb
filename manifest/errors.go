package manifest

import (
	"fmt"

	"github.com/omnigraph-go/omnigraph/internal/fault"
)

func notFound(format string, args ...any) error { return fault.New(fault.NotFound, format, args...) }

func noBranch(branch string) error {
	return notFound("branch %q does not exist: see `omnigraph branch list`", branch)
}

func closed(branch string) error {
	return fault.New(fault.Conflict, "branch %q is being deleted and takes no more writes: if it stays, finish with `omnigraph branch delete`", branch)
}

func gone(what string) error {
	return fault.New(fault.Gone, "%s is gone: cleanup or a branch deletion removed that part of the history", what)
}

// ConflictError reports that something a write relied on has changed.
type ConflictError struct {
	// Table is the key of the table that moved, or empty if Reason says what did.
	Table            string
	Expected, Actual uint64
	Reason           string
}

func (e *ConflictError) Error() string {
	if e.Table == "" {
		return "another writer got there first: " + e.Reason
	}
	return fmt.Sprintf("another writer got there first: %s was expected at version %d and is at %d", e.Table, e.Expected, e.Actual)
}

// Unwrap gives the error its kind.
func (e *ConflictError) Unwrap() error { return fault.Conflict }

func remade(branch string) error {
	return notFound("branch %q was deleted during the write, and its name has been used again", branch)
}
