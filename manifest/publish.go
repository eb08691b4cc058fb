package manifest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/omnigraph-go/omnigraph/commitgraph"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/storage/batch"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// ErrUnsettled marks a failed publish whose version may exist all the same.
var ErrUnsettled = errors.New("the publish may or may not have happened")

// ErrPresent reports that a commit of [Expect.Absent] is in the history.
var ErrPresent = errors.New("the commit is already published")

// maxUnanswered bounds how often a publish is tried again after getting no answer.
const maxUnanswered = 3

// Published is the result of a publish.
type Published struct {
	// Snapshot has the change, and perhaps later ones.
	Snapshot *Snapshot
	// Commit is the change's commit, or zero for bookkeeping.
	Commit commitgraph.Commit
}

// Ready must have made a change's pinned versions exist by the time it returns nil.
// The function that it is given waits for the files of the publish that are best
// written together with its own, if there are any.
type Ready func(files func() []*batch.File) error

// Publish makes a change visible, atomically, on top of base or of any later
// version of which its conditions hold. If someone else has published the same
// commit, that is success. It leaves the hint to the caller.
//
// ready, if not nil, runs once, while the manifest's own rows are being prepared.
//
// Unless the error is [ErrUnsettled], this call published nothing.
func (m *Manifest) Publish(ctx context.Context, base *Snapshot, change *Change, ready Ready) (Published, error) {
	p := publisher{m: m, change: change, ready: ready}
	for {
		published, again, err := p.try(ctx, base)
		// A deletion or a cleanup has taken base's files: the head says what holds now.
		if errors.Is(err, objstore.ErrNotExist) && p.readyErr == nil {
			current, fenceErr := base.Unfenced(ctx)
			again = !current && (fenceErr == nil || errors.Is(fenceErr, fault.NotFound))
		}
		if again {
			base, err = m.Head(ctx, base.Branch())
		}
		if again && err == nil {
			continue
		}
		// A deleted branch has taken the write with it, whether or not it landed.
		if err != nil && p.doubt && !errors.Is(err, fault.NotFound) {
			err = fault.Mark(ErrUnsettled, err)
		}
		return published, err
	}
}

type publisher struct {
	m      *Manifest
	change *Change
	ready  Ready
	// readyErr is what ready returned. No other version to build on can cure it.
	readyErr error
	// doubt is set while a version that this publisher sent may be in the lineage.
	doubt      bool
	sent       uint64 // the number of that version
	unanswered int
	// stray is the manifest of a version that was created below the fence.
	stray string
}

// try publishes on top of exactly one version.
func (p *publisher) try(ctx context.Context, base *Snapshot) (_ Published, again bool, err error) {
	if commit, found, err := p.vet(ctx, base); found || err != nil {
		return Published{base, commit}, false, err
	}
	tx, next, err := p.prepare(ctx, base)
	if err != nil {
		return Published{}, false, err
	}
	d, err := tx.Commit(ctx)
	if errors.Is(err, dataset.ErrUnknownOutcome) {
		p.doubt, p.sent = true, base.Version()+1
		p.unanswered++
		return Published{}, p.unanswered < maxUnanswered, err
	}
	if err != nil {
		_ = tx.Abort(ctx) // cleanup gets what this misses
		_, lost := errors.AsType[*dataset.ConflictError](err)
		return Published{}, lost, err
	}
	p.doubt, p.sent = true, d.Version()
	s := p.m.newSnapshot(d, base.lineage, next, cmp.Or(p.change.stamp, base.stamp))
	if current, err := s.Unfenced(ctx); !current {
		p.stray = d.Manifest().Key
		return Published{}, err == nil, err
	}
	s.inherit(base)
	p.m.remember(s)
	if p.change.Commit == "" {
		return Published{Snapshot: s}, false, nil
	}
	return Published{s, next.Head}, false, nil
}

// vet finds the change in base, or else checks that it may go on top.
func (p *publisher) vet(ctx context.Context, base *Snapshot) (_ commitgraph.Commit, found bool, err error) {
	if err := base.checkWritable(); err != nil {
		return commitgraph.Commit{}, false, err
	}
	schema, err := base.SchemaHash(ctx)
	if err != nil {
		return commitgraph.Commit{}, false, err
	}
	refusal := p.change.check(base, schema)
	// A commit that moves no pin can pass its own checks a second time.
	if refusal != nil || p.doubt {
		if commit, found, err := base.Holds(ctx, p.change); found || err != nil {
			return commit, found, err
		}
		if p.doubt && base.Version() >= p.sent {
			p.doubt = false
			p.dropStray(ctx)
		}
	}
	if refusal != nil {
		return commitgraph.Commit{}, false, refusal
	}
	for _, id := range p.change.Expect.Absent {
		if _, present, err := base.Find(ctx, id); err != nil {
			return commitgraph.Commit{}, false, err
		} else if present {
			return commitgraph.Commit{}, false, ErrPresent
		}
	}
	return commitgraph.Commit{}, false, nil
}

// dropStray removes a version that the history has proved to be no part of it.
// Bookkeeping leaves no such proof, and cleanup removes its strays.
func (p *publisher) dropStray(ctx context.Context) {
	if p.stray != "" && p.change.Commit != "" {
		_ = p.m.store.Delete(ctx, p.stray, objstore.NoSync) // below the fence, so harmless if it stays
	}
	p.stray = ""
}

// Holds returns the change's commit if it has been published in the snapshot.
func (s *Snapshot) Holds(ctx context.Context, change *Change) (commitgraph.Commit, bool, error) {
	if change.Commit == "" || change.surelyAbsent(s) {
		return commitgraph.Commit{}, false, nil
	}
	return s.Find(ctx, change.Commit)
}

// prepare writes the rows of the version after base, beside the caller's own work.
func (p *publisher) prepare(ctx context.Context, base *Snapshot) (*dataset.Tx, state, error) {
	_, together := p.m.store.(batch.Writer)
	readied, prepared := make(chan error, 1), make(chan []*batch.File, 1)
	if !together {
		close(prepared)
	}
	if ready := p.ready; ready != nil {
		go func() { readied <- ready(func() []*batch.File { return <-prepared }) }()
	} else {
		readied <- nil
	}
	p.ready = nil

	tx := base.data.BeginAfter(base.data)
	tx.SkipHint()
	next, err := p.m.stageChange(ctx, tx, base, p.change)
	if together {
		var files []*batch.File
		if err == nil {
			files, err = tx.Prepare(ctx)
		}
		prepared <- files
	} else if err == nil {
		err = tx.Flush(ctx)
	}
	if p.readyErr = <-readied; p.readyErr != nil {
		err = p.readyErr
	}
	if err != nil {
		_ = tx.Abort(ctx) // cleanup gets what this misses
	}
	return tx, next, err
}

// stageChange puts a change's rows, and the state that they add up to, in tx.
func (m *Manifest) stageChange(ctx context.Context, tx *dataset.Tx, base *Snapshot, change *Change) (state, error) {
	branch := base.Branch()
	next := change.apply(base.state, branch, base.Version()+1, time.Now().UnixMicro())
	if next.IDs == "" && change.Schema == change.Expect.Schema {
		next.IDs = base.keepIDs(ctx)
	}

	var rows []row
	var added []string
	for _, pin := range change.Pins {
		if _, known := base.Pin(pin.Key); !known {
			rows, added = append(rows, registerTable(pin)), append(added, pin.Key)
		}
		rows = append(rows, pinTable(pin, m.manifestPath(pin)))
	}
	for _, key := range change.Drop {
		pin, _ := base.Pin(key)
		rows = append(rows, dropTable(pin))
	}
	for _, ancestor := range change.Ancestors {
		rows = append(rows, recordCommit(ancestor, ancestorRow, schemaRecord{}))
	}
	rows = append(rows, stagePairs(tx, change.Pairs)...)
	obsolete, err := droppedRows(ctx, base, added)
	if err != nil {
		return next, err
	}
	if change.Commit != "" {
		rows = append(rows, recordCommit(next.Head, commitRow, change.record()), recordHead(next.Head, branch))
		if old, found := base.state.HeadRows[branch]; found {
			obsolete = append(obsolete, old)
		}
	}
	if err := replaceRows(ctx, tx, obsolete, rows); err != nil {
		return next, fmt.Errorf("write %s: %w", Dir, err)
	}
	if change.Commit != "" {
		next.HeadRows = map[string]uint64{branch: tx.Preview().NextRowID() - 1}
	}
	if err := m.keepPinList(ctx, tx, &next, change); err != nil {
		return next, fmt.Errorf("write %s: %w", Dir, err)
	}
	if change.stamp != 0 {
		tx.SetSchemaMetadata(stampMetadata, strconv.Itoa(change.stamp))
	}
	tx.SetProperty(stateProperty, next.encode())
	return next, nil
}

// droppedRows returns the rows of tables that were dropped and are now added
// again under the same keys.
func droppedRows(ctx context.Context, base *Snapshot, keys []string) (rowIDs []uint64, _ error) {
	if len(keys) == 0 {
		return nil, nil
	}
	for r, err := range scanRows(ctx, base.data) {
		if err != nil {
			return nil, err
		}
		if slices.Contains(keys, r.key) {
			rowIDs = append(rowIDs, r.rowID)
		}
	}
	return rowIDs, nil
}

// manifestPath spells where a table version's manifest is, as the reference records it.
func (m *Manifest) manifestPath(pin Pin) string {
	root := m.store.URI()
	if _, rest, remote := strings.Cut(root, "://"); remote {
		_, root, _ = strings.Cut(rest, "/")
	}
	dir := pin.Path
	if pin.Branch != "" {
		dir += "/tree/" + pin.Branch
	}
	if root != "" {
		dir = strings.TrimSuffix(root, "/") + "/" + dir
	}
	return fmt.Sprintf("%s/_versions/%020d.manifest", dir, ^pin.Version)
}

// inherit shares with a new snapshot what its predecessor has opened and it still shows.
func (s *Snapshot) inherit(before *Snapshot) {
	if s.state.Schema == before.state.Schema {
		s.catalog.Store(before.catalog.Load())
	}
	for i, pin := range s.state.Pins {
		if j, found := before.state.find(pin.Key); found && before.state.Pins[j] == pin {
			s.tables[i].Store(before.tables[j].Load())
		}
	}
}

func (s *Snapshot) checkWritable() error {
	if s.m.readOnly {
		return fault.New(fault.ReadOnly, "the graph at %s was opened read-only", s.m.store.URI())
	}
	if s.stamp < Stamp {
		return fault.New(fault.Unsupported, "%s has format version %d: open the graph read-write to migrate it", s, s.stamp)
	}
	return nil
}
