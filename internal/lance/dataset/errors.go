package dataset

import (
	"errors"
	"fmt"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/lanceformat"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// Besides these, whatever is valid Lance but beyond this package fails with [errors.ErrUnsupported].
var (
	// ErrNotExist reports a missing dataset, version, branch, tag or file. It is [objstore.ErrNotExist].
	ErrNotExist = objstore.ErrNotExist
	// ErrExist reports a dataset, branch or tag that is already there. It is [objstore.ErrExist].
	ErrExist = objstore.ErrExist
	// ErrNoRow reports a row ID that names no live row.
	ErrNoRow = errors.New("no such row")
	// ErrUnknownOutcome marks a failed commit whose version may exist all the
	// same. After any other error it surely does not.
	ErrUnknownOutcome = errors.New("the commit may or may not have happened")
	// ErrLeftover reports that a branch has files but no ref, because making or
	// deleting it is under way or was cut short. [Dataset.PurgeBranch] frees the name.
	ErrLeftover = errors.New("the branch has files but no ref")
	// ErrInUse reports a branch or version that a tag or another branch needs.
	ErrInUse = errors.New("still in use")
)

// ConflictError reports that a commit lost to another writer and made no version.
type ConflictError struct {
	Dataset string // the URI of the dataset or branch
	Version uint64 // a version that the other writer made
	Reason  string
}

func (e *ConflictError) Error() string {
	return fmt.Sprintf("the commit to %s conflicts with version %d: %s; start again from the newest version", e.Dataset, e.Version, e.Reason)
}

// kindError is a message that [errors.Is] takes for a sentinel whose own text would not fit in it.
type kindError struct {
	kind    error
	message string
}

func (e *kindError) Error() string { return e.message }
func (e *kindError) Unwrap() error { return e.kind }

func errorOf(kind error, format string, args ...any) error {
	return &kindError{kind, fmt.Sprintf(format, args...)}
}

func unsupported(format string, args ...any) error {
	return errorOf(errors.ErrUnsupported, format, args...)
}

// damaged returns an error for stored bytes that break the format.
func damaged(format string, args ...any) error {
	return fault.Mark(lanceformat.ErrCorrupt, fmt.Errorf(format, args...))
}
