package cli

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

const (
	exitOK           = 0
	exitFailed       = 1
	exitUsage        = 2
	exitNotFound     = 3
	exitPrecondition = 4
	exitConflict     = 5
	exitDamaged      = 6
	exitUnsettled    = 7
	exitLimit        = 8
	exitInterrupted  = 130
)

const exitCodes = `    0  success
    1  the input was refused, or the store or a provider failed
    2  the command line is wrong
    3  the graph, branch, commit, type or entity is not there, or was cleaned up
    4  --if-commit is not the head, or the idempotency key belongs to another write
    5  a conflict: in a merge, with what exists, or with an outside writer
    6  the graph is damaged
    7  it is not known whether the write happened; look for the commit named
    8  a query ran past its time or memory limit, or a load past a server's size limit
  130  interrupted`

func exitCodeOf(kind api.Kind) int {
	switch kind {
	case api.NotFound, api.Gone:
		return exitNotFound
	case api.Precondition:
		return exitPrecondition
	case api.Conflict, api.Exists, api.Drift:
		return exitConflict
	case api.Damaged:
		return exitDamaged
	case api.Unsettled:
		return exitUnsettled
	case api.Limit, api.Timeout:
		return exitLimit
	case api.Canceled:
		return exitInterrupted
	}
	return exitFailed
}

// usageError is a fault in the command line.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// exitStatus ends a verb whose output already says what is wrong.
type exitStatus int

func (s exitStatus) Error() string { return fmt.Sprintf("exit status %d", int(s)) }

// fail reports an error and returns its exit code. As JSON it goes to standard
// output, in place of the answer, unless part of an answer is there already.
func (a *app) fail(cmd *cobra.Command, err error) int {
	if status, ok := errors.AsType[exitStatus](err); ok {
		return int(status)
	}
	e := api.ErrorOf(err)
	code := exitCodeOf(e.Kind)
	if _, ok := errors.AsType[usageError](err); ok {
		e, code = api.Errorf(api.Invalid, "%v", err), exitUsage
	}
	if e.Kind == api.Canceled {
		// What comes before the cause may say that part of the work is done.
		e.Message = strings.NewReplacer("context canceled", "interrupted", "interrupt signal received", "interrupted").Replace(e.Message)
	}
	switch {
	case a.json && a.printed.bytes == 0:
		_, _ = a.streams.Out.Write(api.Marshal(e, true)) // the exit code still tells
	case a.json:
		_, _ = a.streams.Err.Write(api.Marshal(e, true))
	case len(e.MergeConflicts) > 0:
		a.noteConflicts(e.MergeConflicts)
	case code == exitUsage:
		a.notef("error: %s\nsee `%s --help`", e.Message, cmd.CommandPath())
	default:
		a.notef("error: %s", e.Message)
	}
	return code
}
