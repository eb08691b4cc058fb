// Package op runs plans.
//
// Each step of a chain becomes an operator, which is pushed a batch of row IDs
// and pushes batches on to the next. No operator changes the order of its rows
// or the batch it was given, and none keeps that batch after push returns.
// Operators belong to one goroutine; what goroutines share, such as masks and
// hash tables, is built once and then only read.
//
// Rows come out in the order of their source however many goroutines did the
// work, so a plan's result is the same on every run.
package op

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/exec/internal/query/vec"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
)

// Config is what a run needs besides its plan.
type Config struct {
	plan.Inputs
	Args    ir.Args
	Memory  int64 // the budget, in bytes
	Embed   func(ctx context.Context, p *catalog.Property, text string) ([]float32, error)
	Profile *Profile // nil for none

	// Tiny, if above 0, is the size of every batch and task, and all tasks but the
	// first run in parallel. It lets a test meet on ten rows what takes millions.
	Tiny int
}

type run struct {
	Config
	*plan.Plan
	ctx       context.Context
	batchRows int
	used      atomic.Int64 // of the budget
	copied    atomic.Int64 // see wholeColumn

	mu     sync.Mutex
	shared map[any]*sharedValue

	folded map[*ir.Aggregate]*vec.Vec // by group, once the groups are complete
}

func newRun(ctx context.Context, p *plan.Plan, c Config) *run {
	r := &run{Config: c, Plan: p, ctx: ctx, batchRows: maxBatch}
	if c.Tiny > 0 {
		r.batchRows = c.Tiny
	}
	return r
}

// errDone stops a chain whose sink wants no more rows. It never leaves drive.
var errDone = errors.New("no more rows are wanted")

// Part is some rows of a result, never none, in one of two forms.
type Part struct {
	Batch arrow.RecordBatch
	Rows  [][]any // in the forms of package value
}

// first returns at most limit of p's rows, and their number.
func (p Part) first(limit int64) (Part, int64) {
	if p.Batch == nil {
		n := min(int64(len(p.Rows)), limit)
		return Part{Rows: p.Rows[:n]}, n
	}
	if p.Batch.NumRows() > limit {
		p.Batch = p.Batch.NewSlice(0, limit)
	}
	return p, p.Batch.NumRows()
}

// Run runs a read and gives its parts to yield until that returns false: batches
// of a schema or, if that is nil, rows. It calls yield on the caller's goroutine,
// and no other goroutine outlives it.
func Run(ctx context.Context, p *plan.Plan, c Config, schema *arrow.Schema, yield func(Part) bool) error {
	if p.Root.Output.Limit == 0 {
		return ctx.Err()
	}
	r := newRun(ctx, p, c)
	rows, err := r.feed(p.Root.Input)
	if err != nil {
		return err
	}
	return r.project(p.Root, rows, schema, yield)
}

// Rows runs a plan from plan.Where, and returns the rows in ascending order.
func Rows(ctx context.Context, p *plan.Plan, c Config) ([]uint64, error) {
	return newRun(ctx, p, c).rows(&plan.Set{Var: p.Vars[0], Root: p.Root})
}

// pace returns how many goroutines may share a chain, and how long one works
// alone before the others are started.
func (r *run) pace() (workers int, patience time.Duration) {
	if r.Tiny > 0 {
		return 3, 0
	}
	return runtime.GOMAXPROCS(0), 150 * time.Microsecond
}

type sharedValue struct {
	once  sync.Once
	value any
	err   error
}

// shared returns what build makes, calling it once in a run for each key.
func shared[T any](r *run, key any, build func() (T, error)) (T, error) {
	r.mu.Lock()
	s := r.shared[key]
	if s == nil {
		if r.shared == nil {
			r.shared = map[any]*sharedValue{}
		}
		s = &sharedValue{err: errDone} // stays if build panics, which stops the run
		r.shared[key] = s
	}
	r.mu.Unlock()
	s.once.Do(func() { s.value, s.err = build() })
	value, _ := s.value.(T)
	return value, s.err
}

// MemoryError reports a query that needs more memory than its budget.
type MemoryError struct {
	Limit int64  // the budget, in bytes
	Task  string // what the query was doing, such as "sort its rows"
}

func (e *MemoryError) Error() string {
	size := fmt.Sprintf("%d bytes", e.Limit)
	if e.Limit%(1<<20) == 0 {
		size = fmt.Sprintf("%d MiB", e.Limit>>20)
	}
	return fmt.Sprintf("the query needs more than its memory budget of %s to %s; narrow the match, add a limit, or raise the budget", size, e.Task)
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
func (l *lease) resize(count int, size int64) error {
	bytes := int64(count) * size
	used := l.run.used.Add(bytes - l.bytes)
	l.bytes = bytes
	if used > l.run.Memory || count > maxRows {
		return &MemoryError{l.run.Memory, l.task}
	}
	return nil
}

func (l *lease) release() {
	l.run.used.Add(-l.bytes)
	l.bytes = 0
}

// reserve takes from the budget for the rest of the run.
func (r *run) reserve(task string, count int, size int64) error {
	l := r.lease(task)
	return l.resize(count, size)
}
