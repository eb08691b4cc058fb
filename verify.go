package omnigraph

import (
	"context"

	"github.com/omnigraph-go/omnigraph/exec"
	"github.com/omnigraph-go/omnigraph/manifest"
)

// VerifyOptions says what [Graph.Verify] reads.
type VerifyOptions struct {
	// Branches are those to check. None means all.
	Branches []string
	// History adds the files of every commit that has not been cleaned up.
	History bool
}

// Verification is what [Graph.Verify] read and found.
type Verification struct {
	Branches, Tables int
	Rows             int64
	// InFlight counts the writes that are under way or await recovery. They are no damage.
	InFlight int
	// Problems is empty if the graph is sound.
	Problems []Problem
	// Warnings name some nodes that lack a @required edge. An earlier release, to
	// which the annotation meant nothing, may have stored them. They also name a
	// table's record of deleted versions if that is missing, which costs no data.
	Warnings []string
	// Files and Bytes count the files of rows and indexes that are whole. Unchecked
	// counts those that another program or an earlier release wrote, which have no
	// checksums, so that a changed value in them may go unseen. See [Graph.Optimize].
	Files, Unchecked int
	Bytes            int64
}

// Problem is one piece of damage.
type Problem struct {
	Branch, Table string
	// Check is "pin", "file", "rows", "lineage", "constraint" or "recovery".
	Check   string
	Message string
	// If one file is at fault, File is its path below the graph's root. NeededBy
	// and Remedy then say, for a person, what depends on it and the way out.
	File, NeededBy, Remedy string
}

func problemOf(p exec.Problem) Problem {
	return Problem{manifest.BranchName(p.Branch), p.Table, p.Check, p.Message, p.File, p.NeededBy, p.Remedy}
}

// Verify reads every byte that the heads of the branches need, indexes included,
// and checks it against its checksum. It then checks pins, row counts, keys,
// constraints, endpoints and lineage. It writes nothing. The damage that it finds
// is in the result, and is no error.
func (g *Graph) Verify(ctx context.Context, opts *VerifyOptions) (Verification, error) {
	o := orZero(opts)
	// A handle of its own, so that nothing is taken from a cache.
	fresh, err := Open(ctx, "", &Options{ReadOnly: true, Store: g.m.Store(), CacheBytes: g.opts.CacheBytes})
	if err != nil {
		return Verification{}, err
	}
	v, err := fresh.engine.Verify(ctx, exec.VerifyOptions{Branches: convert(o.Branches, manifest.Lineage), History: o.History})
	return Verification{v.Branches, v.Tables, v.Rows, v.InFlight, convert(v.Problems, problemOf), v.Warnings, v.Files, v.Unchecked, v.Bytes}, public(err)
}
