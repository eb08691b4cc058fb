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

	CreateNodes bool
	Reject      func(Reject) error
}

// Reject is a row that a load leaves out.
type Reject = load.Reject

// Loaded is what a load did.
type Loaded struct {
	Written
	Rows          map[string]int64
	BranchCreated bool
	IDs           map[string][]string
	Warnings      []string
	Rejected      int64
}

// keptLoad is the result of a load with IDs, as the receipt of an idempotency key
// holds it. Any other's receipt has only the counts, which earlier releases can read.
type keptLoad struct {
	Rows *map[string]int64    `json:"rows"`
	IDs  *map[string][]string `json:"ids"`
}

func (e *Engine) loadOptions(o LoadOptions) load.Options {
	return load.Options{Mode: load.Mode(o.Mode), DryRun: o.DryRun, KeepIDs: o.ReturnIDs, Files: o.Files, CreateNodes: o.CreateNodes, Reject: o.Reject, Embedder: e.embedder}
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
	req.Fingerprint = o.fingerprint(l.Counts(), digests)
	if err := e.sieve(ctx, req, base, l, o); err != nil {
		return Loaded{}, err
	}
	result := Loaded{Rows: l.Counts(), BranchCreated: forks, IDs: l.IDs, Rejected: l.Rejected}
	req.Tables, req.Started, req.Result = l.Tables(), l.Started, &result.Rows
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
		result.Rows, result.Warnings = l.Counts(), l.Warnings()
		return result, nil
	}
	if forks {
		err := e.CreateBranch(ctx, req.Branch, from)
		if result.BranchCreated = err == nil; err != nil && !errors.Is(err, fault.Exists) {
			return Loaded{}, err
		}
	}
	outcome, err := e.writes.Write(ctx, req, func(ctx context.Context, attempt *recovery.Attempt) error {
		err := l.Run(ctx, attempt)
		result.Rows = l.Counts()
		return err
	})
	if err != nil {
		return Loaded{}, err
	}
	result.Written, result.Warnings = writtenOf(outcome), l.Warnings()
	return result, nil
}

// sieve takes the bad rows out of a load that has somewhere to put them.
func (e *Engine) sieve(ctx context.Context, req *recovery.Request, base *manifest.Snapshot, l *load.Load, o LoadOptions) error {
	if o.Reject == nil {
		return nil
	}
	return l.Sieve(ctx, func(check func(context.Context, *recovery.Attempt) error) error {
		return e.writes.Rehearse(ctx, &recovery.Request{Kind: req.Kind, Branch: base.Branch(), DryRun: true}, base, check)
	})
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
	if f.Columns != nil || f.HeaderLine != 0 || f.Quote+f.Escape+f.Mapping != "" || o.CreateNodes || o.Reject != nil {
		text += fmt.Sprintf(" %q %d %q %q %x %t %t", f.Columns, f.HeaderLine, f.Quote, f.Escape, sha256.Sum256([]byte(f.Mapping)), o.CreateNodes, o.Reject != nil)
	}
	for _, digest := range digests {
		text += fmt.Sprintf(" %x", digest.Sum(nil))
	}
	return text
}
