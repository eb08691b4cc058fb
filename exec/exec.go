// Package exec runs work on a graph. It is for the engine alone: programs use
// package omnigraph, and nothing here is promised to stay.
//
// An [Engine] has one entry for each kind of work. Each entry arranges the steps
// of its work, such as compiling, queueing and trying again, and a package below
// does the work on one snapshot:
//
//	internal/access   the view of a snapshot's tables, and whole rows read through it
//	internal/query    plans and runs reads
//	internal/stage    the one staging area and validator behind every write
//	internal/mutate   insert, update and delete
//	internal/load     bulk loads
//	internal/embedded renews stale @embed vectors, and fills missing ones
//	internal/diff     what changed between two snapshots
//	internal/blame    the commits that wrote one node or edge
//	internal/merge    three-way merges
//	internal/evolve   schema changes
//	internal/upkeep   optimize, cleanup, purge, verify, repair and clone
package exec

import (
	"context"
	"log/slog"
	"strings"

	"github.com/omnigraph-go/omnigraph/exec/internal/stage"
	"github.com/omnigraph-go/omnigraph/internal/embedding"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// Engine runs work on one graph. It is safe for concurrent use.
type Engine struct {
	m        *manifest.Manifest
	writes   *recovery.Coordinator
	embedder embedding.Embedder
	logger   *slog.Logger
	sharers  sharers
}

// New returns the engine of a graph. The embedder may be nil.
func New(m *manifest.Manifest, writes recovery.Options, embedder embedding.Embedder) *Engine {
	return &Engine{m: m, writes: recovery.New(m, writes), embedder: embedder, logger: writes.Logger}
}

// Write holds the settings that every kind of write has. Their meaning is that
// of omnigraph.WriteOptions.
type Write struct {
	Branch, Actor, Message, IfCommit, IdempotencyKey string
	ShareCommit                                      bool
	MemoryLimit                                      int64
}

// Written identifies the commit that a write made.
type Written struct {
	Commit   string
	Replayed bool
}

// ViolationError refuses rows that do not fit the schema.
type ViolationError = stage.ViolationError

func (w Write) check() error {
	if strings.HasPrefix(w.Actor, "omnigraph:") {
		return invalid("the actor %q is reserved: those that begin with \"omnigraph:\" mark the system's own commits", w.Actor)
	}
	return manifest.CheckMessage(w.Message)
}

// request checks the settings of a write and starts its description.
func (w Write) request(kind recovery.Kind) (*recovery.Request, error) {
	if err := w.check(); err != nil {
		return nil, err
	}
	return &recovery.Request{Kind: kind, Branch: manifest.Lineage(w.Branch), Actor: w.Actor, Message: w.Message, IfCommit: w.IfCommit, Key: w.IdempotencyKey}, nil
}

func writtenOf(o recovery.Outcome) Written { return Written{o.Commit.ID, o.Replayed} }

// allTables returns the keys to queue for, for a write that any other would undo.
func (e *Engine) allTables(ctx context.Context, branch string) ([]string, error) {
	s, err := e.m.Known(ctx, branch)
	if err != nil {
		return nil, err
	}
	var keys []string
	for _, pin := range s.Pins() {
		keys = append(keys, pin.Key)
	}
	return keys, nil
}

func invalid(format string, args ...any) error { return fault.New(fault.Invalid, format, args...) }
