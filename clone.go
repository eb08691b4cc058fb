package omnigraph

import (
	"context"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// CloneOptions describes a run of [Graph.Clone].
type CloneOptions struct {
	// Store takes the copy, in place of the one that the URI names.
	Store objstore.Store
	// Progress, if set, is called after each file, by one goroutine at a time, with
	// the bytes copied and an estimate of their total.
	Progress func(done, total int64)
}

// Cloned is what [Graph.Clone] copied.
type Cloned struct {
	// Commit is the head of [Main] in the copy.
	Commit   string
	Branches int
	// Files and Bytes leave out what the target had already.
	Files int
	Bytes int64
}

// Clone copies the graph, with its branches and the history that it keeps, to an
// empty place or to an earlier clone of it. It checks every file that it copies,
// writes nothing to the graph, and is safe beside its writers and cleanups.
//
// A first copy does not open as a graph until it is finished, and a later run that
// is cut short leaves the target at some whole commit. Either is finished by calling
// Clone again. A target that anything else has written fails with [ErrConflict],
// and one that holds other files with [ErrExist].
func (g *Graph) Clone(ctx context.Context, targetURI string, opts *CloneOptions) (_ Cloned, err error) {
	o := orZero(opts)
	if o.Store == nil {
		if o.Store, err = objstore.Open(ctx, targetURI); err != nil {
			return Cloned{}, fault.Mark(fault.Invalid, err)
		}
	}
	// A handle of its own, which cannot write and takes nothing from a cache.
	fresh, err := Open(ctx, "", &Options{ReadOnly: true, Store: g.m.Store(), CacheBytes: g.opts.CacheBytes})
	if err != nil {
		return Cloned{}, err
	}
	done, err := fresh.engine.CloneTo(ctx, o.Store, o.Progress)
	return Cloned{done.Commit, done.Branches, done.Files, done.Bytes}, public(err)
}
