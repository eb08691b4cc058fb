package omnigraph

import (
	"context"

	"github.com/omnigraph-go/omnigraph/exec"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// SalvageOptions says how far [Salvage] may go. The zero value only reports.
type SalvageOptions struct {
	// Store holds the graph, in place of the one that the URI names.
	Store  objstore.Store
	Branch string
	// From, or FromStore in its place, holds a copy of the graph, such as [Graph.Clone]
	// makes. With one, the files of every branch and kept commit are mended.
	From      string
	FromStore objstore.Store
	// Confirm fetches damaged files from the copy, and builds indexes and other derived files again.
	Confirm bool
	// Discard, with Confirm, then takes the branch back to its last whole commit if its head is still damaged.
	Discard bool

	_ growable
}

// Salvaged is what [Salvage] found and did.
type Salvaged struct {
	// Found is the damage that there was, and Left what remains of it.
	Found, Left []Problem
	// Whole says that the branch's head can now be read and written.
	Whole bool
	// These are paths below the graph's root. Without Confirm, Fetched is what the copy could give.
	Fetched, Rebuilt, SetAside []string
	// LastWhole is the ID of the newest commit that can be read, if the head cannot.
	// Lost are the commits after it, newest first. Unread counts the versions
	// after those that cannot be read at all, each of which may be one more.
	LastWhole string
	Lost      []Commit
	Unread    int
	// Commit is the ID of the commit that took the branch back, or "" if it was not taken back.
	Commit string
	// NoWholeCommit says that the head is damaged and so is every commit that is kept, so that only a copy can help.
	NoWholeCommit bool
}

// Salvage deals with damaged and missing files. It takes a URI and not a [Graph]
// because a damaged graph may not open for writing. It is safe beside other
// processes, though going back makes the branch's writes in flight fail.
func Salvage(ctx context.Context, uri string, opts *SalvageOptions) (Salvaged, error) {
	o := orZero(opts)
	if o.Discard && !o.Confirm {
		return Salvaged{}, invalid("discard needs confirm")
	}
	g, err := open(ctx, uri, &Options{Store: o.Store}, func(opened Options, c *cache.Cache) (*manifest.Manifest, error) {
		return manifest.Open(ctx, opened.Store, c, !o.Confirm)
	})
	if err != nil {
		return Salvaged{}, err
	}
	how := exec.SalvageOptions{Branch: manifest.Lineage(o.Branch), Confirm: o.Confirm, Discard: o.Discard}
	if o.From != "" || o.FromStore != nil {
		from, err := Open(ctx, o.From, &Options{ReadOnly: true, Store: o.FromStore})
		if err != nil {
			return Salvaged{}, err
		}
		how.From = from.m
	}
	s, err := g.engine.Salvage(ctx, how)
	return Salvaged{
		Found: convert(s.Problems, problemOf), Left: convert(s.Left, problemOf), Whole: s.Whole, Fetched: s.Fetched, Rebuilt: s.Rebuilt, SetAside: s.SetAside,
		LastWhole: s.Back.ID, Lost: convert(s.Lost, commitOf), Unread: s.Unread, Commit: s.Commit, NoWholeCommit: s.NoWayBack,
	}, public(err)
}
