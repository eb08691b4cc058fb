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
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/recovery"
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

	_ growable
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
	// MaxBytes, if above zero, bounds what the sources expand to together: a text
	// after decompression, and the values of a Parquet file. Past it the load fails
	// with [ErrLimit].
	MaxBytes int64
	Files    FileOptions
}

// FileOptions settle what data files leave open. A file that needs one of them
// is refused with a message that names its flag of "omnigraph load".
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
// the number of IDs and not the size of the files. Any fault refuses it all;
// rows that do not fit the schema give a [*ValidationError]. It closes no reader.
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
	result, err := g.load(ctx, req, sources, o)
	return result, public(err)
}

func (g *Graph) load(ctx context.Context, req *recovery.Request, sources []Source, o LoadOptions) (LoadResult, error) {
	base, err := g.m.Head(ctx, req.Branch)
	forks := errors.Is(err, ErrNotFound) && o.From != ""
	if forks {
		if err = manifest.CheckBranchName(req.Branch); err == nil {
			base, err = g.m.Head(ctx, manifest.Lineage(o.From))
		}
	}
	if err != nil {
		return LoadResult{}, err
	}
	l, fingerprint, err := g.read(ctx, base, sources, o, forks)
	if err != nil {
		return LoadResult{}, err
	}
	defer l.Close(ctx)
	result := LoadResult{Rows: l.Counts(), BranchCreated: forks}
	req.Tables, req.Started, req.Result, req.Fingerprint = l.Tables(), l.Started, &result.Rows, fingerprint

	// A branch is made only for data that has been found to fit it.
	if forks || o.DryRun {
		rehearsal := &recovery.Request{Kind: req.Kind, Branch: base.Branch(), IfCommit: req.IfCommit, DryRun: true}
		if _, err := g.writes.Write(ctx, rehearsal, l.Check); err != nil {
			return LoadResult{}, err
		}
	}
	if o.DryRun {
		return result, nil
	}
	if forks {
		err := g.CreateBranch(ctx, req.Branch, At{Branch: o.From})
		if result.BranchCreated = err == nil; err != nil && !errors.Is(err, ErrExist) {
			return LoadResult{}, err
		}
	}
	outcome, err := g.writes.Write(ctx, req, l.Run)
	if err != nil {
		return LoadResult{}, err
	}
	result.Written = writtenOf(outcome)
	return result, nil
}

// read parses the sources, and under an idempotency key also hashes them.
func (g *Graph) read(ctx context.Context, base *manifest.Snapshot, sources []Source, o LoadOptions, elsewhere bool) (_ *load.Load, fingerprint string, _ error) {
	files := make([]datafile.Source, len(sources))
	var digests []hash.Hash
	budget := datafile.NewBudget(o.MaxBytes)
	for i, s := range sources {
		if s.Reader == nil {
			return nil, "", invalid("source %d, %q, has no reader", i+1, s.Name)
		}
		files[i] = datafile.Source{Name: s.Name, Reader: s.Reader, Format: string(s.Format), Type: s.Type, Budget: budget}
		if o.IdempotencyKey != "" {
			digests = append(digests, sha256.New())
			files[i].Reader = io.TeeReader(s.Reader, digests[i])
		}
	}
	l, err := load.Read(ctx, base, files, load.Options{
		Mode: load.Mode(o.Mode), DryRun: o.DryRun, Elsewhere: elsewhere, Files: datafile.Options(o.Files), Embedder: g.embedder(),
	})
	if err != nil {
		return nil, "", err
	}
	// Stored keys hold this, so an option that is added must leave it alone while unset.
	f := o.Files
	fingerprint = fmt.Sprintf("%s %v %q %q %q %q %q %q %t %t",
		o.Mode, l.Counts(), f.Rename, f.Encoding, f.Delimiter, f.DateOrder, f.Decimal, f.Null, f.TruncateTimes, f.RawText)
	for _, digest := range digests {
		fingerprint += fmt.Sprintf(" %x", digest.Sum(nil))
	}
	return l, fingerprint, nil
}
