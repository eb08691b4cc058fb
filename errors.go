package omnigraph

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/exec"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/diag"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/lanceformat"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// The kinds of error, for [errors.Is]. An error of none of them comes from the
// context, the store, the embedding provider or a reader or writer of the caller's.
var (
	// ErrInvalid reports a fault in what was given: a schema, a query, its
	// parameters, an option, or data. See [*CompileError] and [*ValidationError].
	ErrInvalid = fault.Invalid
	// ErrNotFound reports a graph, branch, commit, type or entity that is not there.
	ErrNotFound = fault.NotFound
	// ErrExist reports a graph or branch that is already there.
	ErrExist = fault.Exists
	// ErrConflict reports a request that the graph's present state rules out.
	// See [*ConflictError] and [*MergeConflictError].
	ErrConflict = fault.Conflict
	// ErrPrecondition reports that [WriteOptions.IfCommit] or the commit given to
	// [Graph.DeleteBranchAt] is not the head, or that an idempotency key was used
	// for another request.
	ErrPrecondition = fault.Precondition
	// ErrGone reports history that cleanup or a branch deletion has removed.
	ErrGone = fault.Gone
	// ErrDrift reports a table that another program has written. See [Graph.Repair].
	ErrDrift = fault.Drift
	// ErrReadOnly reports a write through a read-only handle.
	ErrReadOnly = fault.ReadOnly
	// ErrDamaged reports stored data that makes no sense. See [Graph.Verify].
	ErrDamaged = fault.Damaged
	// ErrUnsupported reports data in a form that this release does not read, or a
	// store that cannot keep writers apart.
	ErrUnsupported = fault.Unsupported
	// ErrLimit reports a query that needs more memory than it may use, or a load
	// that is over [LoadOptions.MaxBytes].
	ErrLimit = fault.Limit
)

// CompileError is a fault in the text of a schema or query. It is an [ErrInvalid].
type CompileError struct {
	File         string
	Line, Column int // from 1
	Message      string
	// Suggestion is a known name near the one written, if there is one.
	Suggestion string

	text string
}

// Error gives the place and the message, and shows the line.
func (e *CompileError) Error() string { return e.text }

// Unwrap returns [ErrInvalid].
func (e *CompileError) Unwrap() error { return ErrInvalid }

// ValidationError refuses data that does not fit the schema. It is an [ErrInvalid].
type ValidationError struct {
	// Faults are the first twenty.
	Faults []Fault
	// More says that there are others.
	More bool

	text string
}

// Fault is one way in which one row does not fit the schema. A field that does
// not apply is zero.
type Fault struct {
	Source         string // the name of a loaded file
	Line           int64
	Type, Property string
	ID             string
	Message        string
}

// Error lists the faults, one a line.
func (e *ValidationError) Error() string { return e.text }

// Unwrap returns [ErrInvalid].
func (e *ValidationError) Unwrap() error { return ErrInvalid }

// ConflictError reports a write that lost a race on each of its attempts, and
// so did not happen. It is an [ErrConflict].
type ConflictError struct {
	// Table is the key of the table that moved, as in "node:Part". It is empty
	// if what moved was the schema or the head that the write depended on.
	Table string
	// Expected is the table version that the write built on, and Actual the one it found.
	Expected, Actual uint64

	text string
}

// Error says what moved.
func (e *ConflictError) Error() string { return e.text }

// Unwrap returns [ErrConflict].
func (e *ConflictError) Unwrap() error { return ErrConflict }

// UnsettledError reports that the store failed in the middle of a commit, and
// again when asked what had become of it, or that the branch was deleted in the
// middle of one. The write is all there or all absent: after [Graph.Recover], it
// has happened if and only if [Graph.Commit] finds its commit.
type UnsettledError struct {
	Commit string

	cause *recovery.UnsettledError
}

// Error gives the store's fault and the commit to look for.
func (e *UnsettledError) Error() string {
	if e.cause == nil {
		return "the write of commit " + e.Commit + " may or may not have happened"
	}
	return e.cause.Error()
}

// Unwrap returns the store's fault.
func (e *UnsettledError) Unwrap() error {
	if e.cause == nil {
		return nil
	}
	return e.cause.Err
}

// public turns the errors of the internal packages into those that callers know.
func public(err error) error {
	if e, ok := errors.AsType[*recovery.UnsettledError](err); ok {
		return &UnsettledError{e.Commit, e}
	}
	if e, ok := errors.AsType[*manifest.ConflictError](err); ok {
		return &ConflictError{e.Table, e.Expected, e.Actual, err.Error()}
	}
	if e, ok := errors.AsType[*exec.MergeConflictError](err); ok {
		return mergeConflicts(e)
	}
	if e, ok := errors.AsType[*exec.ViolationError](err); ok {
		refused := &ValidationError{More: e.More, text: err.Error()}
		for _, v := range e.Violations {
			refused.Faults = append(refused.Faults, Fault{v.Source, v.Line, v.Type, v.Property, v.ID, v.Message})
		}
		return refused
	}
	if e, ok := errors.AsType[*diag.Error](err); ok && !errors.Is(err, ErrDamaged) {
		return &CompileError{e.File, e.Line, e.Column, e.Message, e.Suggestion, err.Error()}
	}
	_, badName := errors.AsType[*compiler.NameError](err)
	_, badParam := errors.AsType[*ir.ParamError](err)
	if errors.Is(err, lanceformat.ErrCorrupt) {
		err = fault.Mark(ErrDamaged, err)
	}
	switch {
	case errors.Is(err, errors.ErrUnsupported):
		return fault.Mark(ErrUnsupported, err)
	case (badName || badParam || errors.Is(err, fs.ErrInvalid)) && !errors.Is(err, ErrDamaged):
		return fault.Mark(ErrInvalid, err)
	}
	return err
}

func invalid(format string, args ...any) error {
	return fault.Mark(ErrInvalid, fmt.Errorf(format, args...))
}
