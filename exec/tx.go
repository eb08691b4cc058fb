package exec

import (
	"cmp"
	"context"
	"errors"
	"sync"

	"github.com/omnigraph-go/omnigraph/exec/internal/load"
	"github.com/omnigraph-go/omnigraph/exec/internal/mutate"
	"github.com/omnigraph-go/omnigraph/exec/internal/stage"
	"github.com/omnigraph-go/omnigraph/internal/datafile"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// Tx is one run of a transaction: reads and writes on one staging area. Its calls
// take turns, so it is safe for concurrent use.
type Tx struct {
	e       *Engine
	attempt *recovery.Attempt
	memory  int64
	// open ends with the run, and stops the reads that are still under way.
	open context.Context

	mu     sync.Mutex
	area   *stage.Area
	loads  []*load.Load
	effort table.Effort
	// failed ends the run, whatever the caller made of the error. Most often it is a lost race.
	failed error
}

var (
	errTxEnded = invalid("the transaction has ended: use it, and its rows, only inside the function that was given it")
	errQueue   = errors.New("the transaction must queue for its tables")
)

// Update runs body on the head of a branch, and commits what it did. It runs body
// again if another writer has changed a table that it read or wrote.
//
// The tables are not known in advance, so the first run queues for none and holds
// up no other writer. After a lost race it queues for those that it used.
func (e *Engine) Update(ctx context.Context, w Write, body func(*Tx) error) (Written, error) {
	req, err := w.request(recovery.Mutation)
	if err != nil {
		return Written{}, err
	}
	req.Fingerprint = "transaction"
	var used []string
	run := func(ctx context.Context, attempt *recovery.Attempt) error {
		if used != nil && req.Tables == nil {
			return errQueue
		}
		area, err := stage.New(ctx, attempt, stage.Options{})
		if err != nil {
			return err
		}
		defer func() { used = area.Tables() }()
		return (&Tx{e: e, attempt: attempt, memory: w.MemoryLimit, area: area}).run(ctx, body)
	}
	outcome, err := e.writes.Write(ctx, req, run)
	if errors.Is(err, errQueue) {
		req.Tables = used
		outcome, err = e.writes.Write(ctx, req, run)
	}
	e.warm(ctx, outcome)
	return writtenOf(outcome), err
}

func (tx *Tx) run(ctx context.Context, body func(*Tx) error) error {
	var end context.CancelCauseFunc
	tx.open, end = context.WithCancelCause(ctx)
	defer end(errTxEnded)
	err := body(tx)
	end(errTxEnded)
	tx.mu.Lock()
	defer tx.mu.Unlock()
	if err = cmp.Or(tx.failed, err); err != nil {
		return err
	}
	err = tx.area.Finish(ctx, tx.effort)
	for _, l := range tx.loads {
		err = l.Explain(ctx, err)
	}
	return err
}

// Base returns the snapshot that the transaction started from.
func (tx *Tx) Base() *manifest.Snapshot { return tx.attempt.Base }

// Err says why the transaction can no longer be used, or returns nil.
func (tx *Tx) Err() error { return context.Cause(tx.open) }

// Fail keeps the transaction from committing.
func (tx *Tx) Fail(err error) {
	tx.mu.Lock()
	defer tx.mu.Unlock()
	tx.failed = cmp.Or(tx.failed, err)
}

// within returns a context that also ends when the transaction does.
func (tx *Tx) within(ctx context.Context) (context.Context, func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	stop := context.AfterFunc(tx.open, func() { cancel(tx.Err()) })
	return ctx, func() {
		stop()
		cancel(nil)
	}
}

func (tx *Tx) view() (*table.View, error) {
	tx.mu.Lock()
	defer tx.mu.Unlock()
	if err := tx.Err(); err != nil {
		return nil, err
	}
	return tx.area.View(), nil
}

// Query plans a read that sees the writes so far, and none that follow it.
func (tx *Tx) Query(ctx context.Context, q Statement, opts QueryOptions) (*Result, error) {
	view, err := tx.view()
	if err != nil {
		return nil, err
	}
	ctx, _ = tx.within(ctx) // the rows are read later, and the end of the transaction frees it
	return tx.e.queryIn(ctx, view, q, opts)
}

// Entity returns a node or an edge as the writes so far leave it.
func (tx *Tx) Entity(ctx context.Context, typeName, id string) (Row, error) {
	view, err := tx.view()
	if err != nil {
		return Row{}, err
	}
	return entityIn(ctx, view, tx.Base(), typeName, id)
}

// change makes one call's changes, or none of them if it fails.
func (tx *Tx) change(ctx context.Context, apply func(context.Context) error) error {
	tx.mu.Lock()
	defer tx.mu.Unlock()
	if err := cmp.Or(tx.Err(), tx.failed); err != nil {
		return err
	}
	ctx, done := tx.within(ctx)
	defer done()
	mark := tx.area.Mark()
	err := apply(ctx)
	if err != nil {
		tx.area.Undo(context.WithoutCancel(ctx), mark)
	}
	if recovery.LostRace(err) {
		tx.failed = err
	}
	return err
}

// Mutate stages a mutation.
func (tx *Tx) Mutate(ctx context.Context, q Statement) (done Mutated, _ error) {
	p := &preparedMutation{Mutation: mutate.Mutation{MemoryLimit: tx.memory}, e: tx.e, q: q}
	err := tx.change(ctx, func(ctx context.Context) error {
		result, err := p.stage(ctx, tx.Base(), tx.area)
		if err == nil {
			done = Mutated{Result: result, Name: p.Query.Name, Snapshot: tx.Base()}
		}
		return err
	})
	return done, err
}

// Load stages a load. The sources are read outside the transaction's lock, since
// they may be the rows of its own queries.
func (tx *Tx) Load(ctx context.Context, sources []datafile.Source, o LoadOptions) (Loaded, error) {
	if err := tx.Err(); err != nil {
		return Loaded{}, err
	}
	ctx, done := tx.within(ctx)
	defer done()
	l, err := load.Read(ctx, tx.Base(), sources, tx.e.loadOptions(o))
	if recovery.LostRace(err) {
		tx.Fail(err)
	}
	if err != nil {
		return Loaded{}, err
	}
	err = tx.change(ctx, func(ctx context.Context) error {
		if err := l.Stage(ctx, tx.area); err != nil || tx.area.Err() != nil {
			return l.Explain(ctx, cmp.Or(err, tx.area.Err()))
		}
		tx.attempt.AtEnd(func() { l.Close(ctx) })
		tx.loads = append(tx.loads, l)
		for _, rows := range l.Counts() {
			if rows >= table.TailRows {
				tx.effort = table.Load
			}
		}
		return nil
	})
	if err != nil {
		l.Close(ctx)
		return Loaded{}, err
	}
	return Loaded{Rows: l.Counts(), IDs: l.IDs, Warnings: l.Warnings()}, nil
}
