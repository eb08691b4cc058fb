package op

import (
	"fmt"
	"math"

	"github.com/omnigraph-go/omnigraph/internal/fault"
)

// MemoryError reports a query that needs more memory than its budget.
type MemoryError struct {
	Limit int64  // the budget, in bytes
	Task  string // what the query was doing, such as "sort its rows"
	whole bool   // the task is an algorithm, whose needs no match or limit changes
}

func (e *MemoryError) Error() string {
	size := fmt.Sprintf("%d bytes", e.Limit)
	if e.Limit%(1<<20) == 0 {
		size = fmt.Sprintf("%d MiB", e.Limit>>20)
	}
	advice := "narrow the match, add a limit, or raise the budget"
	if e.whole {
		advice = "it works on whole edge types, so name fewer or raise the budget"
	}
	return fmt.Sprintf("the query needs more than its memory budget of %s to %s; %s", size, e.Task, advice)
}

// Unwrap gives the error its kind.
func (e *MemoryError) Unwrap() error { return fault.Limit }

// lease is a part of the memory budget.
type lease struct {
	run   *run
	task  string
	bytes int64
}

func (r *run) lease(task string) lease { return lease{run: r, task: task} }

// resize makes the lease as large as count things of a size.
func (l *lease) resize(count int, size int64) error { return l.resizeWith(count, size, 0) }

// resizeWith is resize with some more bytes.
func (l *lease) resizeWith(count int, size, more int64) error {
	bytes := int64(count)*size + more
	used := l.run.used.Add(bytes - l.bytes)
	l.bytes = bytes
	if used > l.run.Memory || count > maxRows || more > maxHeldBytes {
		return &MemoryError{Limit: l.run.Memory, Task: l.task}
	}
	return nil
}

// maxHeldBytes bounds what one lease covers even with no budget, so that asking for an
// absurd amount is an error and not a panic.
const maxHeldBytes = min(1<<40, math.MaxInt)

func (l *lease) release() {
	l.run.used.Add(-l.bytes)
	l.bytes = 0
}

// reserve takes from the budget for the rest of the run.
func (r *run) reserve(task string, count int, size int64) error {
	l := r.lease(task)
	return l.resize(count, size)
}
