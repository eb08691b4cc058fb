package op

import (
	"errors"
	"fmt"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
)

// job is one pass of a feed's rows into sinks, one for each worker. It is cut
// into tasks, which are ranges of the feed's positions, claimed in order.
type job struct {
	*run
	feed    feed
	reads   plan.VarSet // what the sinks read
	newSink func(*worker) (operator, error)
	alone   bool // one worker must do it all

	// deliver, if set, takes the parts that the workers emit, in the order of
	// their tasks, on the goroutine that drives the job.
	deliver func(Part) error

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
	parts    chan Part // of its task; nil while it works alone
}

// drive runs a job. It starts on the caller's goroutine, and brings in others
// only if that takes long enough to be worth it.
func (j *job) drive() error {
	workers, patience := j.pace()
	w, err := j.newWorker()
	began := time.Now()
	for err == nil && j.next < j.feed.size {
		if j.next > 0 && workers > 1 && !j.alone && time.Since(began) >= patience {
			err = j.spread(w, min(workers, (j.feed.size-j.next)/j.feed.task+1))
			break
		}
		begin, end := j.cut()
		err = w.work(begin, end)
	}
	if errors.Is(err, errDone) {
		return nil
	}
	return err
}

func (j *job) cut() (begin, end int) {
	begin = j.next
	j.next = begin + min(j.feed.task, j.feed.size-begin)
	return begin, j.next
}

func (j *job) newWorker() (*worker, error) {
	w := &worker{job: j, in: j.newBatch()}
	sink, err := j.newSink(w)
	if err != nil {
		return nil, err
	}
	w.first, err = w.chain(j.feed.last, j.reads, sink, nil)
	return w, err
}

// work pushes the rows at some positions.
func (w *worker) work(begin, end int) error {
	w.position = begin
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
	var tasks chan chan Part
	if j.deliver != nil {
		tasks = make(chan chan Part, 4*n)
	}
	var running sync.WaitGroup
	var panicked sync.Once
	var left atomic.Int32
	left.Store(int32(n))
	for _, w := range workers {
		running.Go(func() {
			defer func() {
				// A panic belongs to the caller, who may be a server that recovers.
				if p := recover(); p != nil {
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
	return j.err
}

// takeTask claims and does the next task, and reports whether to go on.
func (w *worker) takeTask(tasks chan<- chan Part) bool {
	w.claim.Lock()
	begin, end := w.cut()
	if tasks != nil && begin < end {
		w.parts = make(chan Part, 4)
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
func (j *job) collect(tasks <-chan chan Part) {
	for parts := range tasks {
		for open := true; open; {
			var part Part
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
func (w *worker) emit(part Part) error {
	if w.parts == nil {
		return w.deliver(part)
	}
	select {
	case w.parts <- part:
		return nil
	case <-w.done:
		return errDone
	}
}
