package omnigraph

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"io"

	"github.com/omnigraph-go/omnigraph/internal/datafile"
	"github.com/omnigraph-go/omnigraph/internal/exec/load"
	"github.com/omnigraph-go/omnigraph/internal/exec/upkeep"
	"github.com/omnigraph-go/omnigraph/internal/manifest"
	"github.com/omnigraph-go/omnigraph/internal/recovery"
)

// Format is a kind of data file.
type Format string

// The formats. JSONL holds any types; a file of the others holds one.
const (
	JSONL   Format = "jsonl"
	CSV     Format = "csv"
	TSV     Format = "tsv"
	Parquet Format = "parquet"
)

// Source is one file to load. It may be compressed with gzip or zstd.
type Source struct {
	Reader io.Reader
	// Name places faults, and stands in for Format and Type when they are empty.
	Name string
	// Format is found from the name or the content if it is empty. JSONL also
	// reads a JSON array of the same records.
	Format Format
	// Type is the node or edge type of rows that do not name theirs.
	Type string
}

// LoadMode says what a load does with the rows that are already there.
type LoadMode string

// The modes.
const (
	// Append only adds, and refuses an ID that is there.
	Append LoadMode = "append"
	// Upsert replaces whole entities by ID. The command line calls it merge.
	Upsert LoadMode = "merge"
	// Overwrite replaces all rows of the types that the files name.
	Overwrite LoadMode = "overwrite"
)

// LoadOptions describes a load.
type LoadOptions struct {
	WriteOptions
	// Mode is [Append] if it is empty.
	Mode LoadMode
	// From, if set, is the branch from which Branch is made if it does not exist.
	From string
	// DryRun checks everything and publishes nothing.
	DryRun bool
	Files  FileOptions
}

// FileOptions settle what table files leave open. A file that needs one of them
// is refused with a message that names it.
type FileOptions struct {
	// Rename sends a column, as "header" or "Type.header", to a property, or with "" drops it.
	Rename map[string]string
	// Encoding is that of text which is not Unicode, such as "windows-1252".
	Encoding string
	// Delimiter is one character, or "tab".
	Delimiter string
	// DateOrder is "dmy" or "mdy".
	DateOrder string
	// Decimal is "point" or "comma".
	Decimal string
	// Null lists what a cell may hold for null, besides nothing.
	Null []string
	// TruncateTimes drops what is finer than a millisecond, which is otherwise refused.
	TruncateTimes bool
	// RawText neither adds nor removes the apostrophe that keeps a spreadsheet
	// from running text as a formula.
	RawText bool
}

// LoadResult is what a load did.
type LoadResult struct {
	Written
	// Rows counts the rows read, by table key.
	Rows map[string]int64
	// BranchCreated says that the branch was made from [LoadOptions.From].
	BranchCreated bool
}

// Load reads files into the graph as one commit. It streams, so memory follows
// the number of IDs and not the size of the files. Any fault refuses it all,
// with a [*ValidationError].
func (g *Graph) Load(ctx context.Context, sources []Source, opts *LoadOptions) (LoadResult, error) {
	o := orZero(opts)
	if o.Mode == "" {
		o.Mode = Append
	}
	if o.Mode != Append && o.Mode != Upsert && o.Mode != Overwrite {
		return LoadResult{}, invalid("%q is not a load mode: use append, merge or overwrite", o.Mode)
	}
	req, err := g.request(recovery.Load, o.WriteOptions)
	if err != nil {
		return LoadResult{}, err
	}
	base, created, err := g.loadTarget(ctx, req, o)
	if err != nil {
		return LoadResult{}, public(err)
	}
	result, err := g.load(ctx, req, base, sources, o)
	if _, unsettled := errors.AsType[*recovery.UnsettledError](err); err != nil && !unsettled && created && !o.DryRun {
		g.dropUnused(context.WithoutCancel(ctx), base)
	}
	result.BranchCreated = created && err == nil
	return result, public(err)
}

// loadTarget returns the head of the branch to load into, making it if need be.
func (g *Graph) loadTarget(ctx context.Context, req *recovery.Request, o LoadOptions) (_ *manifest.Snapshot, created bool, _ error) {
	head, err := g.m.Head(ctx, req.Branch)
	if !errors.Is(err, ErrNotFound) || o.From == "" {
		return head, false, err
	}
	from, err := g.m.Head(ctx, manifest.Lineage(o.From))
	if err != nil {
		return nil, false, err
	}
	if o.DryRun {
		err, req.Branch = manifest.CheckBranchName(req.Branch), from.Branch()
		return from, true, err
	}
	if head, err = g.m.CreateBranch(ctx, req.Branch, from); errors.Is(err, ErrExist) {
		head, err = g.m.Head(ctx, req.Branch)
		return head, false, err
	}
	return head, true, err
}

// dropUnused deletes the branch that a failed load made, unless someone has written to it.
func (g *Graph) dropUnused(ctx context.Context, made *manifest.Snapshot) {
	head, err := g.m.Head(ctx, made.Branch())
	if err == nil && head.Incarnation() == made.Incarnation() && head.Head().Branch != made.Branch() {
		err = upkeep.DeleteBranch(ctx, g.m, made.Branch())
	}
	if err != nil {
		g.opts.Logger.WarnContext(ctx, "the load failed, and the branch that it made stays", "branch", made.Branch(), "error", err)
	}
}

func (g *Graph) load(ctx context.Context, req *recovery.Request, base *manifest.Snapshot, sources []Source, o LoadOptions) (LoadResult, error) {
	files := make([]datafile.Source, len(sources))
	var digests []hash.Hash
	for i, s := range sources {
		if s.Reader == nil {
			return LoadResult{}, invalid("source %d, %q, has no reader", i+1, s.Name)
		}
		files[i] = datafile.Source{Name: s.Name, Reader: s.Reader, Format: string(s.Format), Type: s.Type}
		if req.Key != "" {
			digests = append(digests, sha256.New())
			files[i].Reader = io.TeeReader(s.Reader, digests[i])
		}
	}
	l, err := load.Read(ctx, base, files, load.Options{Mode: load.Mode(o.Mode), DryRun: o.DryRun, Files: datafile.Options(o.Files), Embedder: g.opts.Embedder})
	if err != nil {
		return LoadResult{}, err
	}
	defer l.Close(ctx)
	counts := l.Counts()
	req.Tables, req.Started, req.DryRun, req.Result = l.Tables(), l.Started, o.DryRun, &counts
	req.Fingerprint = fmt.Sprint(o.Mode, counts, o.Files)
	for _, digest := range digests {
		req.Fingerprint += fmt.Sprintf(" %x", digest.Sum(nil))
	}
	outcome, err := g.writes.Write(ctx, req, l.Run)
	if err != nil {
		return LoadResult{}, err
	}
	return LoadResult{Written: writtenOf(outcome), Rows: counts}, nil
}
