package op

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
)

// Profile measures the steps of a run. A nil *Profile measures nothing.
type Profile struct {
	mu    sync.Mutex
	steps map[*plan.Step]*meter
}

type meter struct{ rows, nanos atomic.Int64 }

// Of returns how many rows a step gave, and how long all workers spent in it and
// in the chains that it asked for.
func (p *Profile) Of(step *plan.Step) (rows int64, spent time.Duration) {
	m := p.meter(step)
	return m.rows.Load(), time.Duration(m.nanos.Load())
}

func (p *Profile) meter(step *plan.Step) *meter {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.steps == nil {
		p.steps = map[*plan.Step]*meter{}
	}
	if p.steps[step] == nil {
		p.steps[step] = &meter{}
	}
	return p.steps[step]
}

// entering charges a step with the time that its operator takes, which includes
// that of the operators after it.
func (p *Profile) entering(step *plan.Step, op operator) operator {
	if p == nil {
		return op
	}
	m := p.meter(step)
	return operatorFunc(func(b *batch) error {
		began := time.Now()
		err := op.push(b)
		m.nanos.Add(int64(time.Since(began)))
		return err
	})
}

// leaving counts the rows that a step gives to next, and takes back from the
// step the time that next takes.
func (p *Profile) leaving(step *plan.Step, next operator) operator {
	if p == nil {
		return next
	}
	m := p.meter(step)
	return operatorFunc(func(b *batch) error {
		if step.Counted {
			m.rows.Add(int64(totalWeight(b)))
		} else {
			m.rows.Add(int64(b.n))
		}
		began := time.Now()
		err := next.push(b)
		if step.Input != nil {
			m.nanos.Add(-int64(time.Since(began)))
		}
		return err
	})
}

// start charges a step with the time until its result is called.
func (p *Profile) start(step *plan.Step) (stop func()) {
	if p == nil {
		return func() {}
	}
	began := time.Now()
	return func() { p.meter(step).nanos.Add(int64(time.Since(began))) }
}

func (p *Profile) gave(step *plan.Step, rows int) {
	if p != nil {
		p.meter(step).rows.Add(int64(rows))
	}
}
