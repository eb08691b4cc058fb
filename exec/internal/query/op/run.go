// Package op runs plans.
//
// Each step of a chain becomes an operator, which is pushed a batch of rows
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
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

// Config is what a run needs besides its plan.
type Config struct {
	plan.Inputs
	View     *table.View
	Given    *Rows // what a plan's Given step gives
	Args     ir.Args
	Memory   int64 // the budget, in bytes
	Embed    Embedder
	Profile  *Profile  // nil for none
	Warnings *Warnings // nil for none

	// Tiny, if above 0, is the size of every batch and task, and all tasks but the
	// first run in parallel. It lets a test meet on ten rows what takes millions.
	Tiny int
}

// Embedder returns the vectors of some texts, none empty, for a property. stored says
// that they are to be stored, and not searched with.
type Embedder func(ctx context.Context, p *catalog.Property, texts []string, stored bool) ([][]float32, error)

type run struct {
	Config
	*plan.Plan
	ctx       context.Context
	batchRows int
	used      atomic.Int64 // of the budget
	copied    atomic.Int64 // see wholeColumn
	faulted   atomic.Bool  // a condition has failed for some row, which an Assert must look for
	scored    atomic.Pointer[scoredRows]
	metWide   atomic.Bool // some stored values were very large

	mu     sync.Mutex
	shared map[any]*sharedValue
	stock  *stock
}

func newRun(ctx context.Context, p *plan.Plan, c Config) *run {
	r := runs.Get().(*run)
	r.Config, r.Plan, r.ctx, r.batchRows = c, p, ctx, maxBatch
	if c.Tiny > 0 {
		r.batchRows = c.Tiny
	}
	return r
}

// errDone stops a chain whose sink wants no more rows. It never leaves drive.
var errDone = errors.New("no more rows are wanted")

// Rows are some rows of a result, stored by column.
type Rows struct {
	N       int
	Columns []*vec.Vec
}

// Run runs a plan and gives its rows to yield until that returns false, in parts that
// are never empty and that last only until yield returns. It calls yield on the
// caller's goroutine, and no other goroutine outlives it.
func Run(ctx context.Context, p *plan.Plan, c Config, yield func(Rows) bool) error {
	if p.Root.Output.Limit == 0 {
		return ctx.Err()
	}
	for shrink := 0; ; shrink += 5 {
		r := newRun(ctx, p, c)
		r.batchRows = max(r.batchRows>>shrink, 1)
		var yielded bool
		err := r.project(p.Root, func(rows Rows) bool {
			yielded = true
			return yield(rows)
		})
		// Stored values can be too wide for a whole batch, which nothing shows in advance.
		_, over := errors.AsType[*MemoryError](err)
		again := over && r.metWide.Load() && !yielded && r.batchRows > 1 && c.Profile == nil
		if r.recycle(); !again {
			return err
		}
	}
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
