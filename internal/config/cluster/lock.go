package cluster

import (
	"context"
	"errors"
	"os"
	"time"

	"github.com/oklog/ulid/v2"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// lockFile is lock.json. It never expires: only a person can tell that its run is dead.
type lockFile struct {
	Version   int       `json:"version"`
	ID        string    `json:"lock_id"`
	Operation string    `json:"operation"`
	CreatedAt time.Time `json:"created_at"`
	PID       uint32    `json:"pid"`
}

func (r root) readLock(ctx context.Context) (l lockFile, err error) {
	_, err = r.readJSON(ctx, lockKey, &l, &l.Version)
	return l, err
}

func (r *run) lock(ctx context.Context, verb string) bool {
	ours := lockFile{1, ulid.Make().String(), verb, time.Now().UTC(), uint32(os.Getpid())}
	if err := r.root.Create(ctx, lockKey, api.Marshal(ours, true)); err != nil {
		switch held, readErr := r.root.readLock(context.WithoutCancel(ctx)); {
		case held.ID == ours.ID: // only the answer was lost
		case !errors.Is(err, objstore.ErrExist):
			return r.fail("state_lock_error", lockKey, "%v", err)
		case readErr != nil:
			r.seen.Locked = true
			return r.fail("state_lock_held", lockKey, "the cluster was locked, and the lock cannot be read (%v): try again, or once no run is alive, remove that file", readErr)
		default:
			r.noteHolder(held)
			return r.fail("state_lock_held", lockKey, "`cluster %s` has held the lock for %d s, as process %d: wait, or once you are sure that it is dead, run `omnigraph cluster force-unlock %s`",
				held.Operation, r.seen.AgeSeconds, held.PID, held.ID)
		}
	}
	r.seen.Acquired, r.seen.AcquiredID = true, ours.ID
	return true
}

// unlock leaves alone a lock that someone took after breaking ours.
func (r *run) unlock(ctx context.Context) {
	held, err := r.root.readLock(ctx)
	if err == nil && held.ID == r.seen.AcquiredID {
		err = r.root.Delete(ctx, lockKey)
	}
	if err != nil && !errors.Is(err, objstore.ErrNotExist) {
		r.warn("state_lock_error", lockKey, "the lock may be left behind (%v): run `omnigraph cluster force-unlock %s`", err, r.seen.AcquiredID)
	}
}

func (r *run) noteHolder(l lockFile) {
	r.seen.Locked = true
	r.seen.Holder = &Holder{l.ID, l.Operation, l.CreatedAt.Format(time.RFC3339Nano), l.PID, max(0, int64(time.Since(l.CreatedAt).Seconds()))}
}

// lockFault names a failure to read the lock.
func lockFault(err error) string {
	switch {
	case errors.Is(err, errVersion):
		return "unsupported_state_lock_version"
	case errors.Is(err, errMalformed):
		return "invalid_state_lock"
	}
	return "state_lock_read_error"
}

// UnlockOutput is what [ForceUnlock] did.
type UnlockOutput struct {
	Report
	Seen    Observations `json:"state_observations"`
	Removed bool         `json:"lock_removed"`
}

// ForceUnlock removes the lock that a dead run has left, if it has the ID given.
func ForceUnlock(ctx context.Context, dir, id string) UnlockOutput {
	r := begin(dir)
	removed := r.connect(ctx) && r.breakLock(ctx, id)
	return UnlockOutput{r.Report, r.seen, removed}
}

func (r *run) breakLock(ctx context.Context, id string) bool {
	held, err := r.root.readLock(ctx)
	if errors.Is(err, objstore.ErrNotExist) {
		return r.fail("state_lock_missing", lockKey, "the cluster is not locked")
	} else if err != nil {
		return r.fail(lockFault(err), lockKey, "%v", err)
	}
	if r.noteHolder(held); held.ID != id {
		return r.fail("state_lock_id_mismatch", lockKey, "the lock is %s, not %s: see `omnigraph cluster status`", held.ID, id)
	}
	if err := r.root.Delete(ctx, lockKey); err != nil {
		return r.fail("state_lock_error", lockKey, "%v", err)
	}
	r.seen.Locked = false
	return true
}
