package omnigraph

import (
	"cmp"
	"context"
	"log/slog"
	"time"

	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/exec"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/objstore"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// Graph is a handle on one graph. It is safe for concurrent use, and is meant
// to be kept: it caches what it has read. It holds no lock, and there is nothing to close.
type Graph struct {
	m      *manifest.Manifest
	engine *exec.Engine
	opts   Options
}

// Options describes a handle.
type Options struct {
	// ReadOnly refuses writes, and leaves out the recovery and migration that
	// opening otherwise does. Such a handle never writes to the store.
	ReadOnly bool
	// Store holds the graph, in place of the one that the URI names.
	Store objstore.Store
	// CacheBytes bounds the handle's caches. Zero means 512 MiB.
	CacheBytes int64
	// Embedder makes the vectors of @embed properties and of texts given to
	// nearest. Without one, whatever needs such a vector is refused.
	Embedder Embedder
	// Logger hears of recoveries, and of faults that do not fail a call.
	Logger *slog.Logger
	// WriteAttempts bounds how often a write that keeps losing races is run
	// before it fails with a [*ConflictError]. Zero means 100.
	WriteAttempts int
	// Lease is how long the unfinished write of a process on another machine is
	// left alone. It saves work and has no bearing on safety. Zero means 10 seconds.
	Lease time.Duration

	_ growable
}

// growable keeps a struct of options from being compared or written without field
// names, so that it can gain a field of any type.
type growable [0]func()

// Init creates an empty graph with a schema, written in the .pg language. The
// URI is a path, or a file:// or s3:// URL. It fails with [ErrExist] if a graph is there.
func Init(ctx context.Context, uri, schema string, opts *Options) (*Graph, error) {
	cat, err := compiler.Schema("", schema)
	if err != nil {
		return nil, public(err)
	}
	return open(ctx, uri, opts, func(o Options, c *cache.Cache) (*manifest.Manifest, error) {
		if o.ReadOnly {
			return nil, fault.New(fault.ReadOnly, "a graph cannot be created read-only")
		}
		return manifest.Init(ctx, o.Store, c, cat)
	})
}

// Open opens a graph. Unless it is read-only, it first finishes or undoes the
// writes of processes that have died, and migrates a graph of an older format.
func Open(ctx context.Context, uri string, opts *Options) (*Graph, error) {
	g, err := open(ctx, uri, opts, func(o Options, c *cache.Cache) (*manifest.Manifest, error) {
		return manifest.Open(ctx, o.Store, c, o.ReadOnly)
	})
	if err != nil || g.opts.ReadOnly {
		return g, err
	}
	if _, err := g.engine.Recover(ctx, false); err != nil {
		return nil, public(err)
	}
	return g, nil
}

func open(ctx context.Context, uri string, opts *Options, find func(Options, *cache.Cache) (*manifest.Manifest, error)) (_ *Graph, err error) {
	o := orZero(opts)
	if o.Store == nil {
		if o.Store, err = objstore.Open(ctx, uri); err != nil {
			return nil, fault.Mark(fault.Invalid, err)
		}
	}
	if o.Logger == nil {
		o.Logger = slog.New(slog.DiscardHandler)
	}
	m, err := find(o, cache.New(cmp.Or(o.CacheBytes, 512<<20)))
	if err != nil {
		return nil, public(err)
	}
	writes := recovery.Options{Lease: o.Lease, Attempts: o.WriteAttempts, Logger: o.Logger}
	return &Graph{m: m, opts: o, engine: exec.New(m, writes, o.embedder())}, nil
}

// URI names the graph's root: an absolute path, or a URL.
func (g *Graph) URI() string { return g.m.Store().URI() }

func (g *Graph) writable() error {
	if g.opts.ReadOnly {
		return fault.New(fault.ReadOnly, "the graph at %s was opened read-only", g.URI())
	}
	return nil
}

func orZero[T any](opts *T) (o T) {
	if opts != nil {
		o = *opts
	}
	return o
}
