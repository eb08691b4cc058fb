package manifest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
)

// migrationActor makes the commit that holds what an older format had published
// but not recorded.
const migrationActor = "omnigraph:migration"

// Before format 3 a write was staged on a branch whose name starts with
// runPrefix, and could leave it behind. Since then such a name is a user's.
const (
	runPrefix     = "__run__"
	runsSweptFrom = 3
)

// migrate brings every branch up to [Stamp], with one new version each. Main
// goes last, so its stamp says that all is done: a migration that is cut short
// is finished by the next, and any number may run at once.
func (m *Manifest) migrate(ctx context.Context) error {
	m.migrating = true
	defer func() { m.migrating = false }()

	// Listed first, so that if main is then still old no name is from after a rival's migration.
	refs, err := m.Branches(ctx)
	if err != nil {
		return err
	}
	main, err := m.Head(ctx, "")
	if err != nil || main.stamp >= Stamp {
		return err
	}
	if !main.data.StableRowIDs() {
		return fault.New(fault.Unsupported, "%s has no stable row IDs. Nothing was changed. Run `omnigraph export`, then `omnigraph init` and `omnigraph load` in a new place", Dir)
	}
	// Every head is read before anything is written, as one of a later format refuses the graph.
	var runs []string
	var heads []*Snapshot
	for _, ref := range refs {
		if main.stamp < runsSweptFrom && strings.HasPrefix(ref.Name, runPrefix) {
			runs = append(runs, ref.Name)
		} else if head, err := m.Head(ctx, ref.Name); err == nil {
			heads = append(heads, head)
		} else if !errors.Is(err, fault.NotFound) {
			return err
		}
	}
	for _, run := range runs {
		// Cleanup frees the run's table versions. A run that a branch was made from stays.
		if err := m.root.DeleteBranch(ctx, run); err != nil && !errors.Is(err, dataset.ErrNotExist) && !errors.Is(err, dataset.ErrInUse) {
			return err
		}
	}
	for _, head := range append(heads, main) {
		if _, err := m.migrateBranch(ctx, head); err != nil && !errors.Is(err, fault.NotFound) {
			return err
		}
	}
	return nil
}

// migrated returns a head that can be written on. After the graph's migration,
// a branch is still of an older format when it has just been made from an old commit.
func (m *Manifest) migrated(ctx context.Context, head *Snapshot) (*Snapshot, error) {
	if m.readOnly || m.migrating {
		return head, nil
	}
	return m.migrateBranch(ctx, head)
}

// migrateBranch returns a version of head's branch that has [Stamp], and makes
// one if there is none. Like any version, it is the head only if it is unfenced.
func (m *Manifest) migrateBranch(ctx context.Context, head *Snapshot) (*Snapshot, error) {
	for head.stamp < Stamp {
		tx := head.data.BeginAfter(head.data)
		var d *dataset.Dataset
		err := m.stageMigration(ctx, tx, head)
		if err == nil {
			d, err = tx.Commit(ctx)
		}
		if err != nil && !errors.Is(err, dataset.ErrUnknownOutcome) {
			_ = tx.Abort(ctx) // cleanup gets what this misses
		}
		if _, lost := errors.AsType[*dataset.ConflictError](err); lost {
			d, err = head.data.Probe(ctx)
		}
		if err != nil {
			return nil, fmt.Errorf("migrate %s from format version %d: %w", head, head.stamp, err)
		}
		if head, err = m.snapshot(ctx, d, head.lineage); err != nil {
			return nil, err
		}
		m.remember(head)
	}
	return head, nil
}

// stageMigration puts in tx all that format 4 has and head lacks. It names no
// schema that head does not: recovery may yet finish a schema change of the old writer's.
func (m *Manifest) stageMigration(ctx context.Context, tx *dataset.Tx, head *Snapshot) error {
	history, err := head.History(ctx)
	if err != nil {
		return err
	}
	var rows []row
	for _, c := range history.Commits {
		rows = append(rows, recordCommit(c, commitRow, schemaRecord{}))
	}
	next, branch := head.state, head.Branch()
	if recorded, err := m.isRecorded(ctx, head); err != nil {
		return err
	} else if !recorded {
		change := Change{Commit: NewID(), Actor: migrationActor, Schema: next.Schema, Expect: Expect{Schema: next.Schema}}
		next = change.apply(next, branch, head.Version()+1, time.Now().UnixMicro())
		rows = append(rows, recordCommit(next.Head, commitRow, change.record()))
	}
	if err := replaceRows(ctx, tx, nil, append(rows, recordHead(next.Head, branch))); err != nil {
		return err
	}
	next.HeadRows = map[string]uint64{branch: tx.Preview().NextRowID() - 1}
	tx.SetProperty(stateProperty, next.encode())
	tx.SetSchemaMetadata(stampMetadata, strconv.Itoa(Stamp))
	return tx.SetFieldMetadata("object_id", primaryKeyMetadata, "true")
}

// isRecorded reports whether a snapshot's head commit has all its content. An
// old writer published first and recorded the commit afterwards, and a merge
// would pass over the changes of one that died in between.
func (m *Manifest) isRecorded(ctx context.Context, s *Snapshot) (bool, error) {
	c := s.Head()
	if c.ID == "" || c.Version == s.Version() {
		return c.ID != "", nil
	}
	then, err := m.Checkout(ctx, c.Branch, c.Version)
	if errors.Is(err, fault.Gone) {
		return false, nil
	}
	return err == nil && slices.EqualFunc(then.Pins(), s.Pins(), Pin.Same), err
}
