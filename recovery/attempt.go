package recovery

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/omnigraph-go/omnigraph/commitgraph"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/migrate"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// Attempt is one run of a write on one snapshot. It collects the table
// transactions to commit and what they rely on. It is for one goroutine.
type Attempt struct {
	// Base is the snapshot to work on.
	Base *manifest.Snapshot

	w       *writer
	id      string
	change  manifest.Change
	tables  []*tableWrite
	adopted []manifest.Pin
	schema  *migrate.Schema    // the new one, if it changes
	source  *manifest.Snapshot // of a merge
	// trustPins skips asking whether a table's HEAD is past its pin.
	trustPins bool
	// always publishes even with no table changed.
	always bool
	atEnd  []func()
	// carried are the requests with idempotency keys that share the commit.
	carried []*Request
}

type tableWrite struct {
	key, path string
	tx        *dataset.Tx
	pin       manifest.Pin // zero for a new table
	shrinks   bool
}

func (w *writer) newAttempt(base *manifest.Snapshot) *Attempt {
	a := &Attempt{Base: base, w: w, id: base.NewCommitID(), always: w.req.Key != ""}
	started := w.req.Started
	if started.IsZero() {
		started = time.Now()
	}
	a.change = manifest.Change{Commit: a.id, Actor: w.req.Actor, Message: w.req.Message, Key: w.req.keyHash(base), Expect: manifest.Expect{
		Incarnation: base.Incarnation(), Version: base.Version(), Started: started.UnixMicro(),
	}}
	if w.req.Kind == SchemaApply {
		a.change.Rewrites = commitgraph.Schema
	}
	return a
}

// requireHead makes the write depend on a name, if there is one, standing for the head.
func (a *Attempt) requireHead(ctx context.Context, name string) error {
	if name == "" {
		return nil
	}
	a.ReadsAll()
	is, err := a.Base.IsHead(ctx, name)
	if err == nil && !is {
		err = fault.New(fault.Precondition, "the head of branch %s is %s, not %s: nothing was written", manifest.BranchName(a.Base.Branch()), a.Base.Head().ID, name)
	}
	return err
}

func (a *Attempt) publishes() bool { return a.always || len(a.tables) > 0 }

func (a *Attempt) table(key string) *tableWrite {
	if i := slices.IndexFunc(a.tables, func(t *tableWrite) bool { return t.key == key }); i >= 0 {
		return a.tables[i]
	}
	return nil
}

// Begin returns the transaction on a table, which the attempt will commit. It
// builds on the pin, and takes the next free version number.
func (a *Attempt) Begin(ctx context.Context, key string) (*dataset.Tx, error) {
	if t := a.table(key); t != nil {
		return t.tx, nil
	}
	content, err := a.Base.Writable(ctx, key)
	if err != nil {
		return nil, err
	}
	pin, _ := a.Base.Pin(key)
	head := content
	if !a.trustPins {
		if head, err = a.findHead(ctx, pin, content); err != nil {
			return nil, err
		}
	}
	return a.begin(pin, content, head), nil
}

// BeginOn is [Attempt.Begin] for a caller that has chosen the content and has
// looked at HEAD itself. The new version keeps the content's properties.
func (a *Attempt) BeginOn(key string, content, head *dataset.Dataset) *dataset.Tx {
	pin, _ := a.Base.Pin(key)
	tx := a.begin(pin, content, head)
	for name, value := range manifest.Inherited(content) {
		tx.SetProperty(name, value)
	}
	return tx
}

// Create returns the transaction on the table of an entity that Base lacks. The
// folder may hold a table that was dropped, so the caller must overwrite it.
func (a *Attempt) Create(ctx context.Context, e *catalog.Entity) (*dataset.Tx, error) {
	head, err := a.Base.NewTable(ctx, e, a.id)
	if err != nil {
		return nil, err
	}
	tx := a.begin(manifest.Pin{Key: e.Key(), Path: manifest.TablePath(e.Key())}, head, head)
	a.Shrinks(e.Key())
	return tx, nil
}

// Adopt pins a version that an outside writer made.
func (a *Attempt) Adopt(key string, d *dataset.Dataset) {
	pin, _ := a.Base.Pin(key)
	a.adopted, a.always = append(a.adopted, manifest.PinOf(key, pin.Path, d)), true
	a.Reads(key)
}

func (a *Attempt) begin(pin manifest.Pin, content, head *dataset.Dataset) *dataset.Tx {
	tx := content.BeginAfter(head)
	tx.SetProperty(manifest.OpProperty, a.id)
	tx.SkipHint()
	a.tables = append(a.tables, &tableWrite{key: pin.Key, path: pin.Path, tx: tx, pin: pin})
	a.Reads(pin.Key)
	return tx
}

// Cancel drops the transaction on a table, for a caller that found nothing to do.
func (a *Attempt) Cancel(ctx context.Context, key string) {
	if t := a.table(key); t != nil {
		_ = t.tx.Abort(ctx) // cleanup gets what this misses
		a.tables = slices.DeleteFunc(a.tables, func(other *tableWrite) bool { return other == t })
	}
}

// findHead returns the version to write after. A version above the pin may be
// about to be published, so its writer gets a moment before it is passed over.
func (a *Attempt) findHead(ctx context.Context, pin manifest.Pin, head *dataset.Dataset) (*dataset.Dataset, error) {
	c, pinned := a.w.c, head.Version()
	patience := time.Now().Add(c.opts.Lease / 20)
	for wait := time.Millisecond; ; wait *= 2 {
		var err error
		if head, err = head.Probe(ctx); err != nil || head.Version() == pinned {
			return head, err
		}
		op := head.Properties()[manifest.OpProperty]
		inFlight := op != "" && !slices.ContainsFunc(a.w.losers, func(s *sidecar) bool { return s.ID == op })
		if inFlight {
			_, err := c.store.Stat(ctx, sidecarKey(op))
			if inFlight = err == nil; !inFlight && !errors.Is(err, objstore.ErrNotExist) {
				return nil, err
			}
		}
		latest, err := c.m.Head(ctx, a.Base.Branch())
		if err != nil {
			return nil, err
		}
		switch now, _ := latest.Pin(pin.Key); {
		case !now.Same(pin):
			return nil, &manifest.ConflictError{Table: pin.Key, Expected: pin.Version, Actual: now.Version}
		case op == "":
			return nil, drift(pin, head.Version())
		case !inFlight || time.Now().After(patience):
			return head, nil
		}
		if err := pause(ctx, wait); err != nil {
			return nil, err
		}
	}
}

// Reads records that the write relies on a table being as it is in Base.
func (a *Attempt) Reads(key string) { a.change.Expect.Tables = a.withPin(a.change.Expect.Tables, key) }

// FindsIDs records that the write relies only on IDs that it found in a table
// staying there. Other writers may then add and update rows meanwhile.
func (a *Attempt) FindsIDs(key string) { a.change.Expect.IDs = a.withPin(a.change.Expect.IDs, key) }

func (a *Attempt) withPin(pins []manifest.Pin, key string) []manifest.Pin {
	pin, found := a.Base.Pin(key)
	// The checks need only the version's name, and every sidecar has these.
	if pin = (manifest.Pin{Key: key, Path: pin.Path, Branch: pin.Branch, Version: pin.Version}); found && !slices.Contains(pins, pin) {
		return append(pins, pin)
	}
	return pins
}

// ReadsAll records that the write relies on the head commit being that of Base.
func (a *Attempt) ReadsAll() { a.change.Expect.Head = a.Base.Head().ID }

// Shrinks records that the transaction on a table removes IDs from it.
func (a *Attempt) Shrinks(key string) { a.table(key).shrinks = true }

// Merges makes the commit a merge of a snapshot's head, and records those
// ancestors of it, itself included, that the branch does not know.
func (a *Attempt) Merges(source *manifest.Snapshot, ancestors []commitgraph.Commit) {
	a.source, a.always = source, true
	a.change.Merged, a.change.Ancestors = source.Head().ID, ancestors
	a.ReadsAll()
}

// SetSchema switches the schema in the same publish, and drops the tables with the given keys.
func (a *Attempt) SetSchema(schema migrate.Schema, drop []string) {
	a.schema, a.change.Drop, a.always = &schema, drop, true
	a.ReadsAll()
}

// KeepsRows records that the commit only stores the same rows in another way.
func (a *Attempt) KeepsRows() { a.change.Rewrites = commitgraph.Files }

// ChangesRows takes back, for a schema change that fills in values or gives rows other
// IDs, the promise that it inserts, updates and deletes nothing.
func (a *Attempt) ChangesRows() { a.change.Rewrites = "" }

// Bookkeeping leaves the commit out. The write must not change any table's rows.
func (a *Attempt) Bookkeeping() { a.change.Commit = "" }

// Sweeps announces that files made before a time, and not published by now, may
// be removed. Writes that began before it can no longer publish.
func (a *Attempt) Sweeps(before time.Time) {
	a.change.Swept, a.always = before.UnixMicro(), true
	a.Bookkeeping()
}

// AtEnd has f called when the attempt is over, however it ended.
func (a *Attempt) AtEnd(f func()) { a.atEnd = append(a.atEnd, f) }

func (a *Attempt) end() {
	for _, f := range a.atEnd {
		f()
	}
}

// abort removes the files of transactions that made no version.
func (a *Attempt) abort(ctx context.Context) {
	if len(a.tables) == 0 {
		return
	}
	ctx, cancel := detach(ctx)
	defer cancel()
	for _, t := range a.tables {
		_ = t.tx.Abort(ctx) // cleanup gets what this misses
	}
}

// seal completes the change and returns the sidecar that describes it.
func (a *Attempt) seal(ctx context.Context) (*sidecar, error) {
	change, req := &a.change, a.w.req
	var err error
	if change.Expect.Schema, err = a.Base.SchemaHash(ctx); err != nil {
		return nil, err
	}
	if change.Schema = change.Expect.Schema; a.schema != nil {
		change.Schema, change.IDs = manifest.HashSchema(a.schema.Catalog), manifest.HashIDs(*a.schema)
	}
	// With no version for recovery to take from it, only a moved head can stop this attempt.
	if len(a.tables) == 0 && change.Commit != "" {
		a.ReadsAll()
	}
	s := &sidecar{
		SchemaVersion: sidecarVersion, ID: a.id, StartedAt: fmt.Sprint(time.Now().UnixMicro()), Kind: req.Kind,
		Branch: a.Base.Branch(), Actor: req.Actor, MergeSource: change.Merged, Tables: []sidecarTable{},
	}
	for _, t := range a.tables {
		pin := manifest.PinOf(t.key, t.path, t.tx.Preview())
		if pin.Op = a.id; !t.shrinks {
			pin.Shrunk = t.pin.Shrunk
		}
		change.Pins = append(change.Pins, pin)
		s.Tables = append(s.Tables, sidecarTable{
			Key: t.key, URI: a.w.c.store.URI() + "/" + t.path, Branch: pin.Branch, Expected: t.pin.Version, Version: pin.Version,
		})
	}
	change.Pins = append(change.Pins, a.adopted...)
	s.Plan = &plan{Format: planFormat, Owner: self(), Change: *change}
	return s, nil
}
