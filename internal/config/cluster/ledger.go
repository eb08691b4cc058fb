package cluster

import (
	"bytes"
	"context"
	"errors"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// ledger is state.json.
type ledger struct {
	Version  int    `json:"version"`
	Revision uint64 `json:"state_revision"`
	Applied  struct {
		// ConfigDigest is that of the last configuration that was applied whole.
		ConfigDigest *string   `json:"config_digest"`
		Resources    resources `json:"resources"`
	} `json:"applied_revision"`
	Statuses map[string]Status `json:"resource_statuses"`
	// These three are records for people, by approval ID, operation ID and address.
	Approvals    map[string]any `json:"approval_records"`
	Recoveries   map[string]any `json:"recovery_records"`
	Observations map[string]any `json:"observations"`
}

// Status says how a resource stands.
type Status struct {
	// Status is "applied", "drifted", "blocked" or "error".
	Status     string   `json:"status"`
	Conditions []string `json:"conditions,omitempty"`
	Message    string   `json:"message,omitempty"`
}

// readLedger always returns a ledger whose maps can be written: an empty one if it fails.
func (r root) readLedger(ctx context.Context) (ledger, []byte, error) {
	var l ledger
	data, err := r.readJSON(ctx, ledgerKey, &l, &l.Version)
	if err != nil {
		l = ledger{}
	}
	return l.filled(), data, err
}

func (l ledger) filled() ledger {
	l.Version, l.Applied.Resources, l.Statuses = 1, orEmpty(l.Applied.Resources), orEmpty(l.Statuses)
	l.Approvals, l.Recoveries, l.Observations = orEmpty(l.Approvals), orEmpty(l.Recoveries), orEmpty(l.Observations)
	return l
}

func orEmpty[M ~map[string]V, V any](m M) M {
	if m == nil {
		return M{}
	}
	return m
}

// setGraphStatus marks a graph and its schema.
func (l *ledger) setGraphStatus(id string, s Status) {
	l.Statuses[graphKind+id], l.Statuses[schemaKind+id] = s, s
}

// run is one verb at work.
type run struct {
	Report
	want  *declared
	root  root
	seen  Observations
	actor string

	ledger ledger
	// stored is the ledger's file as read, and unchanged is how it would be written.
	stored, unchanged []byte
	// settled are the keys of the intents whose outcome the ledger now has.
	settled []string
	// halfDeleted are the intents that only the end of a deletion settles.
	halfDeleted []intent
	// held has, by ID, the graphs that this run must leave alone, each with the reason.
	held map[string]string
}

// begin reads a folder's cluster.yaml.
func begin(dir string) *run {
	r := &run{Report: Report{true, dir, []Diagnostic{}}, ledger: ledger{}.filled(), held: map[string]string{}}
	r.want = &declared{config: readConfig(dir, &r.Report), report: &r.Report, resources: resources{}, sources: map[string]source{}, dependencies: []Dependency{}}
	return r
}

func (r *run) connect(ctx context.Context) bool {
	if !r.OK {
		return false
	}
	store, err := objstore.Open(ctx, r.want.storage())
	if err != nil {
		return r.fail("storage_root_invalid", "storage", "%s: %v", r.want.file.Place("storage"), err)
	}
	r.root = root{store}
	r.seen.StatePath, r.seen.LockPath = r.root.uri(ledgerKey), r.root.uri(lockKey)
	return true
}

// locked checks the configuration, and calls work with the lock held and the ledger read.
func (r *run) locked(ctx context.Context, verb string, work func()) {
	if !r.connect(ctx) || !r.declare() {
		return
	}
	if wanted := r.want.State.Lock; wanted != nil && !*wanted {
		r.warn("state_lock_disabled", "state.lock", "state.lock is false, so nothing keeps another run from working beside this %s", verb)
	} else if r.lock(ctx, verb) {
		defer r.unlock(context.WithoutCancel(ctx))
	}
	if r.OK && r.load(ctx) {
		work()
	}
}

// load reads the ledger, if there is one.
func (r *run) load(ctx context.Context) bool {
	var err error
	r.ledger, r.stored, err = r.root.readLedger(ctx)
	r.unchanged = api.Marshal(r.ledger, true)
	switch {
	case errors.Is(err, objstore.ErrNotExist):
		return true
	case errors.Is(err, errVersion):
		return r.fail("unsupported_state_version", ledgerKey, "%v", err)
	case errors.Is(err, errMalformed):
		return r.fail("invalid_state_json", ledgerKey, "%v; restore it, or remove it and run `omnigraph cluster import`", err)
	case err != nil:
		return r.fail("state_read_error", ledgerKey, "%v", err)
	}
	r.noteLedger()
	return true
}

func (r *run) noteLedger() {
	r.seen.Found, r.seen.Checksum = true, "sha256:"+digestOf(string(r.stored))
	r.seen.Revision, r.seen.ResourceCount = r.ledger.Revision, len(r.ledger.Applied.Resources)
	if digest := r.ledger.Applied.ConfigDigest; digest != nil {
		r.seen.ConfigDigest = *digest
	}
}

const noLedger = "there is no %s: `omnigraph cluster import` makes the first"

func (r *run) needLedger() bool {
	return r.seen.Found || r.fail("state_missing", ledgerKey, noLedger, r.seen.StatePath)
}

// save writes the ledger if it has changed, and then tidies what it has made
// needless. Work that is done is recorded even after an interrupt.
func (r *run) save(ctx context.Context) (written, ok bool) {
	ctx = context.WithoutCancel(ctx)
	if written = !r.seen.Found || !bytes.Equal(api.Marshal(r.ledger, true), r.unchanged); written && !r.replaceLedger(ctx) {
		r.ledger, _, _ = r.root.readLedger(ctx) // the answer must not claim what is not recorded
		return false, false
	}
	r.stampApprovals(ctx)
	for _, key := range r.settled {
		if err := r.root.Delete(ctx, key); err != nil {
			r.fail("recovery_sidecar_cleanup_failed", key, "%v: its graph is not served until `omnigraph cluster apply` has run again", err)
		}
	}
	return written, true
}

// replaceLedger relies on the lock between its read and its write: a store has no conditional replace.
func (r *run) replaceLedger(ctx context.Context) bool {
	r.ledger.Revision++
	data := api.Marshal(r.ledger, true)
	current, err := r.root.Get(ctx, ledgerKey)
	switch {
	case err != nil && !errors.Is(err, objstore.ErrNotExist):
	case !bytes.Equal(current, r.stored):
		err = objstore.ErrExist
	case r.seen.Found:
		err = r.root.Put(ctx, ledgerKey, data)
	default:
		err = r.root.Create(ctx, ledgerKey, data)
	}
	if errors.Is(err, objstore.ErrExist) {
		return r.fail("state_cas_mismatch", ledgerKey, "another run has changed the ledger meanwhile: run this again")
	} else if err != nil {
		return r.fail("state_write_error", ledgerKey, "%v: run this again", err)
	}
	r.stored = data
	r.noteLedger()
	return true
}
