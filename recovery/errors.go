package recovery

import (
	"errors"
	"fmt"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/manifest"
)

// UnsettledError reports a write that storage failed in the middle of. It has
// happened if and only if its commit is in the log once the graph has recovered.
type UnsettledError struct {
	Commit string
	Err    error
}

func (e *UnsettledError) Error() string {
	if errors.Is(e.Err, fault.NotFound) {
		return fmt.Sprintf("the branch was deleted while the write was being published (%v). The write has gone with it, "+
			"unless the branch was merged in between: look for commit %s", e.Err, e.Commit)
	}
	return fmt.Sprintf("the write may or may not have happened: %v. Once storage works again, run `omnigraph repair` "+
		"and look for commit %s, or repeat the write with the same idempotency key", e.Err, e.Commit)
}

func (e *UnsettledError) Unwrap() error { return e.Err }

// errStale sends a write round again because its snapshot was not the head.
var errStale = &manifest.ConflictError{Reason: "the branch moved"}

func lostRace(err error) bool {
	_, lost := errors.AsType[*manifest.ConflictError](err)
	return lost
}

func drift(pin manifest.Pin, head uint64) error {
	return fault.New(fault.Drift, "%s is pinned at version %d, but something other than omnigraph has written version %d. "+
		"Nothing was written. Run `omnigraph repair` to review that change, and to keep or discard it", pin.Key, pin.Version, head)
}
