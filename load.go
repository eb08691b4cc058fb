package omnigraph

import (
	"context"
	"io"

	"github.com/omnigraph-go/omnigraph/exec"
	"github.com/omnigraph-go/omnigraph/internal/datafile"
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
	if err := g.writable(); err != nil {
		return LoadResult{}, err
	}
	files, budget := make([]datafile.Source, len(sources)), datafile.NewBudget(o.MaxBytes)
	for i, s := range sources {
		if s.Reader == nil {
			return LoadResult{}, invalid("source %d, %q, has no reader", i+1, s.Name)
		}
		files[i] = datafile.Source{Name: s.Name, Reader: s.Reader, Format: string(s.Format), Type: s.Type, Budget: budget}
	}
	done, err := g.engine.Load(ctx, o.write(), files, exec.LoadOptions{Mode: string(o.Mode), From: o.From, DryRun: o.DryRun, Files: datafile.Options(o.Files)})
	return LoadResult{Written(done.Written), done.Rows, done.BranchCreated}, public(err)
}
