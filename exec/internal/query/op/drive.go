package op

import (
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/internal/index/blockfile"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
)

// job pushes the rows of a chain into sinks, one for each worker. It makes one pass
// or, if the chain starts from a union, one for each branch. A pass is cut into tasks,
// which are ranges of its feed's positions, claimed in order.
type job struct {
	*run
	reads   ir.VarSet // what the sinks read
	newSink func(*worker) (operator, error)
	alone   bool // one worker must do it all

	// deliver, if set, takes the parts that the workers emit, in the order of
	// their tasks, on the goroutine that drives the job.
	deliver func(Rows) error

	feed    feed
	unions  []*plan.Step // the last steps of the chains that this pass is a branch of, outermost first
	passed  int          // the positions of the passes before
	windows map[*plan.Step]*int64

	halted atomic.Bool
	done   chan struct{} // closed with halted, once there are goroutines
	err    error
	panic  any

	claim sync.Mutex
	next  int // the first position that no task has
}

// worker is one goroutine's operators.
type worker struct {
	*job
	first    operator
	in       batch
	scanned  []uint64
	position int       // where its task began
	parts    chan Rows // of its task; nil while it works alone
}

// drive runs a job on the rows of a step.
func (j *job) drive(last *plan.Step) error {
	if err := j.branch(last); !errors.Is(err, errDone) {
		return err
	}
	return nil
}

// branch pushes the rows of a step through the chains in j.unions.
func (j *job) branch(last *plan.Step) (err error) {
	source, alone := last, j.alone
	for ; source.Input != nil && !source.Blocks(); source = source.Input {
		j.alone = j.alone || source.Kind == plan.Window // which counts rows in their order
	}
	if source.Kind == plan.Union {
		j.unions = append(j.unions, last)
		for i := 0; i < len(source.Branches) && err == nil; i++ {
			err = j.branch(source.Branches[i])
		}
		j.unions = j.unions[:len(j.unions)-1]
	} else if err = j.open(last, source); err == nil {
		err = j.pass()
	}
	j.alone = alone
	if closed, ok := errors.AsType[windowClosed](err); ok {
		for step := last; step != source; step = step.Input {
			if step == closed.step {
				return nil
			}
		}
	}
	return err
}

// pass starts on the caller's goroutine, and brings in others only if that takes long
// enough to be worth it.
func (j *job) pass() error {
	j.next = 0
	w, err := j.newWorker()
	var began time.Time
	if j.feed.size > j.feed.task {
		began = time.Now()
	}
	for err == nil && j.next < j.feed.size {
		if j.next > 0 && !j.alone {
			if workers, patience := j.pace(); workers > 1 && time.Since(began) >= patience {
				err = j.spread(w, min(workers, (j.feed.size-j.next)/j.feed.task+1))
				break
			}
		}
		begin, end := j.cut()
		err = w.work(begin, end)
	}
	j.passed += j.feed.size
	return err
}

func (j *job) cut() (begin, end int) {
	begin = j.next
	j.next = begin + min(j.feed.task, j.feed.size-begin)
	return begin, j.next
}

func (j *job) newWorker() (*worker, error) {
	w := &draw(j.stock.workers[:], &j.stock.drawn.workers, 1)[0]
	w.job, w.in = j, j.newBatch()
	sink, err := j.newSink(w)
	if err != nil {
		return nil, err
	}
	reads := j.reads
	for i := 0; i < len(j.unions) && err == nil; i++ {
		sink, reads, err = w.chain(j.unions[i], reads, sink, nil)
	}
	if err == nil {
		w.first, _, err = w.chain(j.feed.last, reads, sink, nil)
	}
	return w, err
}

// work pushes the rows at some positions.
func (w *worker) work(begin, end int) error {
	w.position = w.passed + begin
	for begin < end {
		if err := w.check(); err != nil {
			return err
		}
		if begin = w.feed.read(w, begin, end); w.in.n > 0 {
			if err := w.first.push(&w.in); err != nil {
				return err
			}
		}
	}
	return nil
}

// check returns why the work must stop, if it must. Operators call it at least
// once for each batch's worth of work.
func (j *job) check() error {
	if j.halted.Load() {
		return errDone
	}
	return j.ctx.Err()
}

// halt stops the workers. The first cause is the job's error.
func (j *job) halt(cause error) {
	if j.halted.CompareAndSwap(false, true) {
		j.err = cause
		close(j.done)
	}
}

// spread finishes a job on n goroutines, one of which takes over w.
func (j *job) spread(w *worker, n int) error {
	workers := []*worker{w}
	for len(workers) < n {
		w, err := j.newWorker()
		if err != nil {
			return err
		}
		workers = append(workers, w)
	}
	j.done = make(chan struct{})
	var tasks chan chan Rows
	if j.deliver != nil {
		tasks = make(chan chan Rows, 4*n)
	}
	var running sync.WaitGroup
	var panicked sync.Once
	var left atomic.Int32
	left.Store(int32(n))
	for _, w := range workers {
		running.Go(func() {
			debug.SetPanicOnFault(true)
			defer func() {
				// A panic belongs to the caller, who may be a server that recovers.
				if p := recover(); blockfile.Fault(p) != nil {
					j.halt(blockfile.Fault(p))
				} else if p != nil {
					panicked.Do(func() { j.panic = fmt.Sprintf("%v\n\n%s", p, debug.Stack()) })
					j.halt(errDone)
				}
				if left.Add(-1) == 0 && tasks != nil {
					close(tasks)
				}
			}()
			for w.takeTask(tasks) {
			}
		})
	}
	func() {
		defer running.Wait()
		if tasks != nil {
			defer j.halt(nil)
			j.collect(tasks)
		}
	}()
	if j.panic != nil {
		panic(j.panic)
	}
	j.halted.Store(false) // for the next pass
	return j.err
}

// takeTask claims and does the next task, and reports whether to go on.
func (w *worker) takeTask(tasks chan<- chan Rows) bool {
	w.claim.Lock()
	begin, end := w.cut()
	if tasks != nil && begin < end {
		w.parts = make(chan Rows, 4)
		select {
		case tasks <- w.parts:
		case <-w.done:
		}
	}
	w.claim.Unlock()
	if begin == end {
		return false
	}
	if err := w.work(begin, end); err != nil {
		w.halt(err)
		return false
	}
	if tasks != nil {
		close(w.parts)
	}
	return true
}

// collect delivers the parts of each task in turn. That of a task which
// failed is never closed, so nothing after a gap is delivered.
func (j *job) collect(tasks <-chan chan Rows) {
	for parts := range tasks {
		for open := true; open; {
			var part Rows
			select {
			case part, open = <-parts:
			case <-j.done:
				return
			}
			if !open {
				continue
			}
			if err := j.deliver(part); err != nil {
				j.halt(err)
				return
			}
		}
	}
}

// emit hands on a part of the result.
func (w *worker) emit(part Rows) error {
	if w.parts == nil {
		return w.deliver(part)
	}
	part.Columns = slices.Clone(part.Columns)
	for i, values := range part.Columns {
		part.Columns[i] = values.Copy(0, part.N)
	}
	select {
	case w.parts <- part:
		return nil
	case <-w.done:
		return errDone
	}
}

// loner returns a worker for evaluating expressions outside any job.
func (r *run) loner() *worker { return &worker{job: &job{run: r}} }
