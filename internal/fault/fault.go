// Package fault names the kinds of error that callers tell apart. The root
// package exports them; they live here so that every layer can return them.
package fault

import (
	"errors"
	"fmt"
)

// The kinds. See their namesakes in the root package.
//
//nolint:staticcheck // The package's name stands for the usual prefix: fault.Invalid.
var (
	Invalid      = errors.New("invalid request")
	NotFound     = errors.New("not found")
	Exists       = errors.New("already exists")
	Conflict     = errors.New("conflict")
	Precondition = errors.New("precondition failed")
	Gone         = errors.New("history is gone")
	Drift        = errors.New("table changed from outside")
	ReadOnly     = errors.New("read-only graph")
	Damaged      = errors.New("damaged graph")
	Unsupported  = errors.New("unsupported format")
	Limit        = errors.New("limit exceeded")
)

// New returns an error of a kind whose text is only the formatted message.
func New(kind error, format string, args ...any) error {
	return Mark(kind, fmt.Errorf(format, args...))
}

// Mark gives err a kind and leaves its text alone. It returns nil for nil.
func Mark(kind, err error) error {
	if err == nil {
		return nil
	}
	return &marked{kind, err}
}

type marked struct{ kind, err error }

func (e *marked) Error() string   { return e.err.Error() }
func (e *marked) Unwrap() []error { return []error{e.kind, e.err} }
