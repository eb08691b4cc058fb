package recovery

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/oklog/ulid/v2"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// Sweep finishes or undoes the writes that seem abandoned, or with all set every
// write in flight, and returns how many. A live writer that is swept runs again
// or finds its commit published.
func (c *Coordinator) Sweep(ctx context.Context, all bool) (int, error) {
	p, err := c.listPending(ctx)
	if err != nil {
		return 0, err
	}
	c.ahead(ctx, p.turns, "", nil)
	return c.settleAll(ctx, p.sidecars, all)
}

func (c *Coordinator) settleAll(ctx context.Context, sidecars []objstore.Info, all bool) (settled int, _ error) {
	for _, info := range sidecars {
		id := strings.TrimSuffix(path.Base(info.Key), ".json")
		if !all && !c.abandoned(id, self(), info.ModTime) {
			continue // a goroutine of this process is at it
		}
		s, err := c.readSidecar(ctx, info.Key)
		if err != nil {
			return settled, err
		}
		if s == nil || !all && s.Plan != nil && !c.abandoned(id, s.Plan.Owner, info.ModTime) {
			continue
		}
		// An owner that is gone may have finished first.
		if _, err = c.store.Stat(ctx, info.Key); errors.Is(err, objstore.ErrNotExist) {
			continue
		}
		if err == nil {
			_, err = c.settle(ctx, s, false)
		}
		if err != nil {
			return settled, fmt.Errorf("recover the unfinished write %s: %w", s.ID, err)
		}
		settled++
	}
	return settled, nil
}

const maxSettles = 4

// settle ends an attempt one way or the other, records that, and deletes the
// sidecar last. It returns the attempt's commit if that is published, even when
// a later step fails. own says that the caller is the attempt's writer.
func (c *Coordinator) settle(ctx context.Context, s *sidecar, own bool) (published manifest.Published, err error) {
	// A deletion or a cleanup can take files from under any step, and each may be repeated.
	for range maxSettles {
		if s.bookkeeping() {
			err = c.restore(ctx, s.Branch, []*sidecar{s}, true)
		} else {
			published, err = c.settleCommit(ctx, s, own)
		}
		overtaken := errors.Is(err, objstore.ErrNotExist) || errors.Is(err, fault.Gone) || errors.Is(err, fault.NotFound)
		if published.Commit.ID != "" || !overtaken {
			break
		}
	}
	if err != nil {
		return published, err
	}
	if err := c.deleteSidecar(ctx, s); err != nil {
		c.opts.Logger.WarnContext(ctx, "the write is settled, but its sidecar stays until the next write", "operation", s.ID, "error", err)
	}
	return published, nil
}

func (c *Coordinator) settleCommit(ctx context.Context, s *sidecar, own bool) (manifest.Published, error) {
	for {
		published, err := c.rollForward(ctx, s, own)
		kind := rolledBack
		switch {
		case errors.Is(err, fault.NotFound):
			kind = branchDiscarded
		case err != nil:
			return published, err
		case published.Commit.ID != "":
			return published, c.afterRollForward(ctx, s, published, own)
		}
		// The attempt can never be published now, unless it just was.
		if err := c.rollBack(ctx, s, kind); !errors.Is(err, manifest.ErrPresent) {
			return manifest.Published{}, err
		}
	}
}

// rollForward publishes the attempt if it can, or finds it published. Otherwise
// it returns no commit, and the attempt cannot outlive the rollback that follows.
func (c *Coordinator) rollForward(ctx context.Context, s *sidecar, own bool) (manifest.Published, error) {
	for {
		head, err := c.branchOf(ctx, s)
		if err != nil {
			return manifest.Published{}, err
		}
		if published, err := c.findPublished(ctx, s, head); published.Commit.ID != "" || err != nil {
			return published, err
		}
		// Only table versions prove that phase A was completed. The rollback's
		// commit moves the head, which such an attempt depends on.
		if len(s.Tables) == 0 && !own {
			return manifest.Published{}, nil
		}
		standing, versions, err := c.classify(ctx, s, head)
		switch {
		case err != nil:
			return manifest.Published{}, err
		case standing == invariantViolation:
			if latest, err := c.m.Head(ctx, s.Branch); err != nil || latest.Version() == head.Version() {
				return manifest.Published{}, cmp.Or(err, c.belowPin(s, head))
			}
		case standing == rolledPastExpected && (s.Plan != nil || s.Kind != SchemaApply):
			published, err := c.publishFor(ctx, s, head, versions, own)
			if errors.Is(err, fault.Conflict) && !errors.Is(err, manifest.ErrUnsettled) {
				err = nil
			}
			return published, err
		case standing == noMovement && s.Plan != nil:
			// The writer may only be slow. Take its version numbers, and look again.
			if err := c.restore(ctx, s.Branch, []*sidecar{s}, true); err != nil {
				return manifest.Published{}, err
			}
		default:
			return manifest.Published{}, nil
		}
	}
}

// branchOf returns the head of the life of the branch that the attempt ran on.
func (c *Coordinator) branchOf(ctx context.Context, s *sidecar) (*manifest.Snapshot, error) {
	head, err := c.m.Head(ctx, s.Branch)
	if err == nil && s.Plan != nil && s.Plan.Change.Expect.Incarnation != head.Incarnation() {
		return nil, fault.New(fault.NotFound, "branch %q was deleted", s.Branch)
	}
	return head, err
}

func (c *Coordinator) findPublished(ctx context.Context, s *sidecar, head *manifest.Snapshot) (manifest.Published, error) {
	if s.Plan != nil {
		commit, _, err := head.Holds(ctx, &s.Plan.Change)
		return manifest.Published{Snapshot: head, Commit: commit}, err
	}
	// The reference does not say which commit it meant to make. If every table
	// has moved on to a version of its making, it made it.
	unpublished := func(t sidecarTable) bool {
		pin, _ := head.Pin(t.Key)
		return pin.Version <= t.Expected || pin.Op != ""
	}
	if len(s.Tables) == 0 || slices.ContainsFunc(s.Tables, unpublished) {
		return manifest.Published{}, nil
	}
	return manifest.Published{Snapshot: head, Commit: head.Head()}, nil
}

// publishFor publishes the writer's own commit under the writer's own checks.
func (c *Coordinator) publishFor(ctx context.Context, s *sidecar, head *manifest.Snapshot, versions []*dataset.Dataset, own bool) (manifest.Published, error) {
	for _, d := range versions {
		if err := c.makeDurable(ctx, d); err != nil {
			return manifest.Published{}, err
		}
	}
	var change manifest.Change
	if s.Plan != nil {
		change = s.Plan.Change
	} else {
		var err error
		if change, err = recoveryChange(ctx, head, derivedID(s.ID, rolledForward)); err != nil {
			return manifest.Published{}, err
		}
		change.Merged = s.MergeSource
		for i, t := range s.Tables {
			pin, _ := head.Pin(t.Key)
			change.Expect.Tables = append(change.Expect.Tables, pin)
			change.Pins = append(change.Pins, manifest.PinOf(t.Key, pin.Path, versions[i]))
		}
	}
	if !own {
		change.Actor = Actor
	}
	return c.m.Publish(ctx, head, &change, nil)
}

// makeDurable syncs a version that another process may have made visible and
// then died before syncing. A create-if-absent that finds its key taken does that.
func (c *Coordinator) makeDurable(ctx context.Context, d *dataset.Dataset) error {
	key := d.Manifest().Key
	data, err := c.store.Get(ctx, key)
	if err == nil {
		err = c.store.Create(ctx, key, data)
	}
	// Cleanup removes a version only after syncing its fence, long after that version.
	if errors.Is(err, objstore.ErrExist) || errors.Is(err, objstore.ErrNotExist) {
		return nil
	}
	return err
}

func (c *Coordinator) afterRollForward(ctx context.Context, s *sidecar, published manifest.Published, own bool) error {
	err := c.makeDurable(ctx, published.Snapshot.Dataset())
	if err == nil {
		published.Snapshot.Dataset().OfferWitness(ctx, 0)
	}
	switch {
	case err != nil || s.Kind != SchemaApply && (s.Plan == nil || s.Plan.Change.IDs == ""):
	case s.Plan == nil:
		err = c.m.SettleStagedSchema(ctx, true)
	default:
		err = c.m.AfterSchemaChange(ctx)
	}
	if err != nil || own {
		return err
	}
	return c.audit(ctx, s, rolledForward, published.Commit.ID)
}

// rollBack brings HEAD back to the pins and records the fact in an empty commit.
// It fails with [manifest.ErrPresent] if the attempt turns out to be published.
func (c *Coordinator) rollBack(ctx context.Context, s *sidecar, kind recoveryKind) error {
	branch := s.Branch
	if kind == branchDiscarded {
		branch = ""
	} else if err := c.restore(ctx, branch, []*sidecar{s}, true); err != nil {
		return err
	}
	if s.Kind == SchemaApply && s.Plan == nil {
		if err := c.m.SettleStagedSchema(ctx, false); err != nil {
			return err
		}
	}
	id := derivedID(s.ID, rolledBack)
	for {
		head, err := c.m.Head(ctx, branch)
		if errors.Is(err, fault.NotFound) && branch != "" {
			branch, kind = "", branchDiscarded
			continue
		}
		var change manifest.Change
		if err == nil {
			change, err = recoveryChange(ctx, head, id)
		}
		if err != nil {
			return err
		}
		if kind == rolledBack {
			change.Expect.Absent = append(change.Expect.Absent, s.ID)
		}
		// Another sweeper, or an earlier try, may have made the commit.
		if _, done, err := head.Find(ctx, id); err != nil {
			return err
		} else if done {
			return c.audit(ctx, s, kind, id)
		}
		if _, present, err := head.Find(ctx, s.ID); present && kind == rolledBack || err != nil {
			return cmp.Or(err, manifest.ErrPresent)
		}
		if _, err = c.m.Publish(ctx, head, &change, nil); err != nil && !lostRace(err) && !errors.Is(err, manifest.ErrPresent) {
			return err
		}
	}
}

// recoveryChange is an empty commit by recovery, to be made once.
func recoveryChange(ctx context.Context, head *manifest.Snapshot, id string) (manifest.Change, error) {
	schema, err := head.SchemaHash(ctx)
	if err == nil {
		err = head.KeepSchema(ctx)
	}
	return manifest.Change{Commit: id, Actor: Actor, Schema: schema, Expect: manifest.Expect{
		Incarnation: head.Incarnation(), Version: head.Version(), Schema: schema, Started: time.Now().UnixMicro(), Absent: []string{id},
	}}, err
}

// derivedID is the ID of the commit that recovery makes for an operation. Every
// sweeper arrives at the same one, so it is made once.
func derivedID(operation string, kind recoveryKind) string {
	id, _ := ulid.Parse(operation) // any time will do for an ID of another form
	sum := sha256.Sum256([]byte(operation + string(kind)))
	copy(id[6:], sum[:])
	return id.String()
}
