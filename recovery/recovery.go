// Package recovery is the one path by which anything changes a graph, and the
// sweep that finishes or undoes what a dead writer left.
//
// A write runs as one or more attempts. Each works on a snapshot, then:
//
//	A  writes a sidecar that names the table versions it is about to make
//	B  makes those versions, each with a create-if-absent
//	C  publishes them in the manifest, with one create-if-absent
//	D  deletes the sidecar
//
// Only C is visible to readers. These invariants make any crash, stall or race safe:
//
//   - An attempt has one ID, which its table versions carry and its commit
//     takes. The next attempt starts only when the last can never be published.
//   - Every version above a pin has a sidecar that is older than it, and whoever
//     settles that sidecar brings HEAD back to the pin if the version is on top.
//   - Anyone may settle any sidecar at any time. Queues, turns and leases only
//     keep writers from wasting each other's work.
package recovery

import (
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// Actor is the actor of the commits that recovery publishes.
const Actor = "omnigraph:recovery"

// Options tunes a [Coordinator]. None of it bears on safety.
type Options struct {
	// Lease is how long another process's write is left alone, unless that
	// process is known to be dead. Zero means 10 seconds.
	Lease time.Duration
	// Attempts bounds how often one write is tried. Zero means 100.
	Attempts int
	Logger   *slog.Logger
}

// Coordinator runs the writes of one handle on a graph. It is safe for concurrent use.
type Coordinator struct {
	m      *manifest.Manifest
	store  objstore.Store
	opts   Options
	queues queues
	passed sync.Map // branch to *passedTurn
	// hintEvery is how many versions pass between two updates of a table's hint. The
	// manifest's is written after every commit, as it shows the loss of the newest one.
	hintEvery uint64
	// noHintsUntil, in Unix nanoseconds, gives a rest to a store that has refused a hint.
	noHintsUntil atomic.Int64
}

// New returns a coordinator. It does no I/O.
func New(m *manifest.Manifest, opts Options) *Coordinator {
	if opts.Lease == 0 {
		opts.Lease = 10 * time.Second
	}
	if opts.Attempts == 0 {
		opts.Attempts = 100
	}
	if opts.Logger == nil {
		opts.Logger = slog.New(slog.DiscardHandler)
	}
	c := &Coordinator{m: m, store: m.Store(), opts: opts, hintEvery: 1}
	// On a disk the probes that a hint saves cost far less than writing it does.
	if !strings.Contains(c.store.URI(), "://") {
		c.hintEvery = 16
	}
	return c
}

// Manifest returns the manifest that the coordinator writes.
func (c *Coordinator) Manifest() *manifest.Manifest { return c.m }
