package api

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/omnigraph-go/omnigraph"
)

// Kind says what went wrong, more finely than the code that older clients know.
type Kind string

// The kinds of error.
const (
	Invalid         Kind = "invalid"
	Limit           Kind = "limit_exceeded"
	Unauthorized    Kind = "unauthorized"
	Forbidden       Kind = "forbidden"
	NotFound        Kind = "not_found"
	Gone            Kind = "gone"
	NotAllowed      Kind = "method_not_allowed"
	Exists          Kind = "exists"
	Conflict        Kind = "conflict"
	Drift           Kind = "drift"
	Precondition    Kind = "precondition_failed"
	TooLarge        Kind = "too_large"
	BadRange        Kind = "range_not_satisfiable"
	TooManyRequests Kind = "too_many_requests"
	Canceled        Kind = "canceled"
	Timeout         Kind = "timeout"
	Damaged         Kind = "damaged"
	Unsupported     Kind = "unsupported_format"
	Unsettled       Kind = "unsettled"
	Internal        Kind = "internal"
)

// statusClientClosed is the status that proxies log when the caller has left.
const statusClientClosed = 499

// kinds is in the order of testing, and the first of a status stands for that
// status. Older clients cannot parse a code other than these eight.
var kinds = []struct {
	kind   Kind
	status int
	code   string
	cause  error
}{
	{Canceled, statusClientClosed, "bad_request", context.Canceled},
	{Timeout, http.StatusGatewayTimeout, "internal", context.DeadlineExceeded},
	{Internal, http.StatusInternalServerError, "internal", nil},
	{Unsettled, http.StatusInternalServerError, "internal", nil},
	{Damaged, http.StatusInternalServerError, "internal", omnigraph.ErrDamaged},
	{Unsupported, http.StatusInternalServerError, "internal", omnigraph.ErrUnsupported},
	{Gone, http.StatusGone, "not_found", omnigraph.ErrGone},
	{Precondition, http.StatusPreconditionFailed, "conflict", omnigraph.ErrPrecondition},
	{Invalid, http.StatusBadRequest, "bad_request", omnigraph.ErrInvalid},
	{Limit, http.StatusBadRequest, "bad_request", omnigraph.ErrLimit},
	{NotFound, http.StatusNotFound, "not_found", omnigraph.ErrNotFound},
	{Conflict, http.StatusConflict, "conflict", omnigraph.ErrConflict},
	{Exists, http.StatusConflict, "conflict", omnigraph.ErrExist},
	{Drift, http.StatusConflict, "conflict", omnigraph.ErrDrift},
	{Forbidden, http.StatusForbidden, "forbidden", omnigraph.ErrReadOnly},
	{Unauthorized, http.StatusUnauthorized, "unauthorized", nil},
	{NotAllowed, http.StatusMethodNotAllowed, "method_not_allowed", nil},
	{TooLarge, http.StatusRequestEntityTooLarge, "bad_request", nil},
	{BadRange, http.StatusRequestedRangeNotSatisfiable, "bad_request", nil},
	{TooManyRequests, http.StatusTooManyRequests, "too_many_requests", nil},
}

// Error is a failure as it is sent and printed. A detail that does not apply is empty.
type Error struct {
	Status  int    `json:"-"`
	Message string `json:"error"`
	Code    string `json:"code,omitempty"`
	Kind    Kind   `json:"kind,omitempty"`

	MergeConflicts   []MergeConflict   `json:"merge_conflicts,omitempty"`
	ManifestConflict *ManifestConflict `json:"manifest_conflict,omitempty"`
	// Faults are the places in a schema, a query or data that were refused.
	Faults     []Fault `json:"faults,omitempty"`
	MoreFaults bool    `json:"more_faults,omitempty"`
	// Commit is the one to look for after an [Unsettled] write.
	Commit string `json:"graph_commit_id,omitempty"`
	// Resume is the cursor from which a poll can go on, past changes that are [Gone].
	Resume string `json:"resume_cursor,omitempty"`
}

// ManifestConflict names the table that a write kept losing races for.
type ManifestConflict struct {
	Table    string `json:"table_key"`
	Expected uint64 `json:"expected"`
	Actual   uint64 `json:"actual"`
}

// Fault is one refused place.
type Fault struct {
	Source   string `json:"source,omitempty"`
	Line     int64  `json:"line,omitempty"`
	Column   int    `json:"column,omitempty"`
	Type     string `json:"type,omitempty"`
	Property string `json:"property,omitempty"`
	ID       string `json:"id,omitempty"`
	Message  string `json:"message"`
}

// Error returns the message.
func (e *Error) Error() string { return e.Message }

// Errorf returns an error of a kind, with that kind's status and code.
func Errorf(kind Kind, format string, args ...any) *Error {
	e := &Error{Message: fmt.Sprintf(format, args...), Kind: kind}
	for _, k := range kinds {
		if k.kind == kind {
			e.Status, e.Code = k.status, k.code
		}
	}
	return e
}

// KindOf returns the kind of an answer that has only an HTTP status.
func KindOf(status int) Kind {
	for _, k := range kinds {
		if k.status == status {
			return k.kind
		}
	}
	if status < http.StatusInternalServerError {
		return Invalid
	}
	return Internal
}

// ErrorOf returns the wire form of err, which is not nil.
func ErrorOf(err error) *Error {
	if known, ok := errors.AsType[*Error](err); ok {
		e := *known
		e.Message = err.Error()
		return &e
	}
	// First, as it wraps whatever stopped the write, a cancellation included.
	if unsettled, ok := errors.AsType[*omnigraph.UnsettledError](err); ok {
		e := Errorf(Unsettled, "%v", err)
		e.Commit = unsettled.Commit
		return e
	}
	for _, k := range kinds {
		if k.cause != nil && errors.Is(err, k.cause) {
			return withDetails(Errorf(k.kind, "%v", err), err)
		}
	}
	return Errorf(Internal, "%v", err)
}

func withDetails(e *Error, err error) *Error {
	if c, ok := errors.AsType[*omnigraph.CompileError](err); ok {
		e.Faults = []Fault{{Source: c.File, Line: int64(c.Line), Column: c.Column, Message: c.Message}}
	}
	if v, ok := errors.AsType[*omnigraph.ValidationError](err); ok {
		for _, f := range v.Faults {
			e.Faults = append(e.Faults, Fault{Source: f.Source, Line: f.Line, Type: f.Type, Property: f.Property, ID: f.ID, Message: f.Message})
		}
		e.MoreFaults = v.More
	}
	if gap, ok := errors.AsType[*omnigraph.GapError](err); ok {
		e.Resume = gap.Resume
	}
	if c, ok := errors.AsType[*omnigraph.ConflictError](err); ok && c.Table != "" {
		e.ManifestConflict = &ManifestConflict{c.Table, c.Expected, c.Actual}
	}
	if m, ok := errors.AsType[*omnigraph.MergeConflictError](err); ok {
		for _, c := range m.Conflicts {
			e.MergeConflicts = append(e.MergeConflicts, MergeConflict{
				c.Table, nullable(c.ID), string(c.Kind), c.Message, recordOf(c.Base), recordOf(c.Ours), recordOf(c.Theirs),
			})
		}
	}
	return e
}
