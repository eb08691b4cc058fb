package fragments

import (
	"errors"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// Besides these, a damaged file gives lanceformat.ErrCorrupt, and whatever is valid
// Lance but beyond this package gives [errors.ErrUnsupported].
var (
	// ErrNotExist reports a missing dataset, version, branch, tag or file.
	ErrNotExist = objstore.ErrNotExist
	// ErrExist reports a dataset, branch or tag that is already there.
	ErrExist = objstore.ErrExist
	// ErrNoRow reports a row ID that names no live row.
	ErrNoRow = dataset.ErrNoRow
	// ErrUnknownOutcome marks a failed commit whose version may exist all the
	// same. After any other error it surely does not.
	ErrUnknownOutcome = dataset.ErrUnknownOutcome
	// ErrLeftover reports that a branch is half made or half deleted, by a call
	// that is under way or was cut short. [Dataset.DeleteBranch] frees the name.
	ErrLeftover = dataset.ErrLeftover
	// ErrInUse reports a branch that a tag or another branch needs.
	ErrInUse = dataset.ErrInUse
)

// ConflictError reports that a commit lost to another writer and made no version.
type ConflictError struct {
	Dataset string // the URI of the dataset or branch
	Version uint64 // a version that the other writer made
	Reason  string
}

// Error names the dataset, the other version and the reason.
func (e *ConflictError) Error() string { return (*dataset.ConflictError)(e).Error() }

// public gives the result of opening or committing a version this package's types.
func public(d *dataset.Dataset, err error) (*Dataset, error) {
	if conflict, lost := errors.AsType[*dataset.ConflictError](err); lost {
		return nil, (*ConflictError)(conflict)
	}
	if err != nil {
		return nil, err
	}
	return wrap(d), nil
}
