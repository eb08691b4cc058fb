package exec

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"io"

	"github.com/omnigraph-go/omnigraph/exec/internal/load"
	"github.com/omnigraph-go/omnigraph/internal/datafile"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// LoadOptions describes a load. The fields mean what those of omnigraph.LoadOptions do.
type LoadOptions struct {
	Mode      string
	From      string
	DryRun    bool
	ReturnIDs bool
	Files     datafile.Options
}

// Loaded is what a load did.
type Loaded struct {
	Written
	Rows          map[string]int64
	BranchCreated bool
	IDs           map[string][]string
	Warnings      []string
}

// keptLoad is the result of a load with IDs, as the receipt of an idempotency key
// holds it. Any other's receipt has only the counts, which earlier releases can read.
type keptLoad struct {
	Rows *map[string]int64    `json:"rows"`
	IDs  *map[string][]string `json:"ids"`
}

func (e *Engine) loadOptions(o LoadOptions) load.Options {
	return load.Options{Mode: load.Mode(o.Mode), DryRun: o.DryRun, KeepIDs: o.ReturnIDs, Files: o.Files, Embedder: e.embedder}
}

// Load reads files into the graph as one commit.
func (e *Engine) Load(ctx context.Context, w Write, sources []datafile.Source, o LoadOptions) (Loaded, error) {
	req, err := w.request(recovery.Load)
	if err != nil {
		return Loaded{}, err
	}
	base, err := e.m.Head(ctx, req.Branch)
	forks := errors.Is(err, fault.NotFound) && o.From != ""
	var from At
	if forks {
		if err = manifest.CheckBranchName(req.Branch); err == nil {
			from, err = e.stateNamed(ctx, o.From)
		}
		if err == nil {
			base, err = e.resolve(ctx, from, e.m.Head)
		}
	}
	if err != nil {
		return Loaded{}, err
	}
	var digests []hash.Hash
	if req.Key != "" {
		sources, digests = hashed(sources)
	}
	how := e.loadOptions(o)
	how.Elsewhere = forks
	l, err := load.Read(ctx, base, sources, how)
	if err != nil {
		return Loaded{}, err
	}
	defer l.Close(ctx)
	result := Loaded{Rows: l.Counts(), BranchCreated: forks, IDs: l.IDs}
	req.Tables, req.Started, req.Result, req.Fingerprint = l.Tables(), l.Started, &result.Rows, o.fingerprint(l.Counts(), digests)
	if o.ReturnIDs {
		req.Result = &keptLoad{&result.Rows, &result.IDs}
	}

	// A branch is made only for data that has been found to fit it.
	if forks || o.DryRun {
		rehearsal := &recovery.Request{Kind: req.Kind, Branch: base.Branch(), IfCommit: req.IfCommit, DryRun: true}
		if from.Commit != "" {
			err = e.writes.Rehearse(ctx, rehearsal, base, l.Check)
		} else {
			_, err = e.writes.Write(ctx, rehearsal, l.Check)
		}
		if err != nil {
			return Loaded{}, err
		}
	}
	if o.DryRun {
		result.Warnings = l.Warnings()
		return result, nil
	}
	if forks {
		err := e.CreateBranch(ctx, req.Branch, from)
		if result.BranchCreated = err == nil; err != nil && !errors.Is(err, fault.Exists) {
			return Loaded{}, err
		}
	}
	outcome, err := e.writes.Write(ctx, req, l.Run)
	if err != nil {
		return Loaded{}, err
	}
	result.Written, result.Warnings = writtenOf(outcome), l.Warnings()
	return result, nil
}

// hashed returns the same sources, each of which feeds a digest as it is read.
func hashed(sources []datafile.Source) (teed []datafile.Source, digests []hash.Hash) {
	for _, s := range sources {
		digest := sha256.New()
		if s.Digest = digest; s.Reader != nil {
			s.Reader = io.TeeReader(s.Reader, digest)
		}
		teed, digests = append(teed, s), append(digests, digest)
	}
	return teed, digests
}

// fingerprint tells a repeat of a load from another load with the same idempotency
// key. Stored keys hold it, so an option that is added must leave it alone while unset.
func (o LoadOptions) fingerprint(counts map[string]int64, digests []hash.Hash) string {
	f := o.Files
	text := fmt.Sprintf("%s %v %q %q %q %q %q %q %t %t",
		o.Mode, counts, f.Rename, f.Encoding, f.Delimiter, f.DateOrder, f.Decimal, f.Null, f.TruncateTimes, f.RawText)
	if o.ReturnIDs {
		text += " ids"
	}
	for _, digest := range digests {
		text += fmt.Sprintf(" %x", digest.Sum(nil))
	}
	return text
}
