package omnigraph

import (
	"cmp"
	"context"
	"io"
	"iter"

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
	// ArrowIPC is Arrow's stream or file format, also known as Feather. It can only be loaded.
	ArrowIPC Format = "arrow"
	// GraphML holds any types, and can only be exported.
	GraphML Format = "graphml"
)

// Source is one file to load, which may be compressed with gzip or zstd.
// [FromSlice] and [FromSeq] make sources of Go values.
type Source struct {
	Reader io.Reader
	// Name places faults, and stands in for Format and Type when they are empty.
	Name string
	// Format is found from the name or the content if it is empty. JSONL also
	// reads a JSON array of the same records.
	Format Format
	// Type is the node or edge type of rows that do not name theirs.
	Type string

	values iter.Seq2[any, error]
	// repeatable says that the source gives its rows however often it is read.
	repeatable bool

	_ growable
}

// FromSlice returns a source of the rows of one node or edge type. A row is one of:
//
//   - A struct, or a pointer to one. Each field gives the column that it is tagged
//     with, as in `omnigraph:"name"`, or else the one with its name, ignoring case and
//     underscores. Embedded structs lend their fields. The tag "-" skips a field, and
//     the option ",omitempty" leaves its column out when it is zero. So is an empty
//     ID left out, and a nil pointer for a required property.
//   - A map from the names of columns to their values.
//   - An [Entity] or a pointer to one, which names its own type, so that typeName may be "".
//   - An [arrow.RecordBatch] of many rows. Its columns may have any types that hold
//     the values.
//
// Besides its properties a row has the column id, and an edge has from and to.
// Values are as in [Query.Params]. A fault's line is the number of its row, from 1.
func FromSlice[T any](typeName string, rows []T) Source {
	s := FromSeq(typeName, func(yield func(T, error) bool) {
		for _, row := range rows {
			if !yield(row, nil) {
				return
			}
		}
	})
	s.repeatable = true
	return s
}

// FromSeq is [FromSlice] for a sequence, such as [Scan] or [Rows.Batches] returns.
// The load reads it on another goroutine, and fails with the first error that it yields.
func FromSeq[T any](typeName string, rows iter.Seq2[T, error]) Source {
	return Source{Type: typeName, values: func(yield func(any, error) bool) {
		for row, err := range rows {
			var v any = row
			if e, ok := v.(*Entity); ok && e != nil {
				v = *e
			}
			if e, ok := v.(Entity); ok {
				v = e.row()
			}
			if !yield(v, err) {
				return
			}
		}
	}}
}

// LoadMode says what a load does with the rows that are already there.
type LoadMode string

// The modes.
const (
	// Append only adds, and refuses an ID that is there.
	Append LoadMode = "append"
	// Upsert replaces whole entities by ID. The command line calls it merge.
	Upsert LoadMode = "merge"
	// Patch is Upsert, except that an entity that is there keeps the properties that
	// its row leaves out. Only a row that is new needs all that are required.
	Patch LoadMode = "patch"
	// Overwrite replaces all rows of the types that the files name.
	Overwrite LoadMode = "overwrite"
)

// LoadOptions describes a load. A load streams its rows and makes a commit of its own, so it
// uses neither the memory that MemoryLimit allows nor the sharing that ShareCommit does.
type LoadOptions struct {
	WriteOptions
	// Mode is [Append] if it is empty.
	Mode LoadMode
	// From, if set, is the branch or commit from which Branch is made if it does not exist.
	From string
	// DryRun checks everything and publishes nothing.
	DryRun bool
	// MaxBytes, if above zero, bounds what the sources expand to together: a text
	// after decompression, and the values of a Parquet file. Past it the load fails
	// with [ErrLimit].
	MaxBytes int64
	// ReturnIDs fills [LoadResult.IDs].
	ReturnIDs bool
	Files     FileOptions
	// CreateNodes adds each node that a loaded edge names and nothing else gives. Its type
	// must need no value but a key of one property.
	CreateNodes bool
	// OnReject, if set, is given each row that would otherwise refuse the load, and the other
	// rows are loaded. Every call precedes the commit, and an error fails the load. A fault
	// of a whole file, such as an unknown column, still refuses it.
	OnReject func(Reject) error
}

// Reject is a row that a load left out, and the reason.
type Reject struct {
	Source         string
	Line           int64
	Type, Property string
	Message        string
	// Row is the row's text if that could not be read, and else the row as an export writes
	// it in JSONL. It is empty for a row of Parquet, Arrow or Go values that could not be read.
	Row string

	_ growable
}

// FileOptions settle what data files leave open. A file that needs one of them
// is refused with a message that names its flag of "omnigraph load".
type FileOptions struct {
	// Rename sends a column, as "header" or "Type.header", to a property, or with "" drops it.
	// With "edge:Name" the column holds the node that such an edge leads to from the row's own.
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
	// Columns names the columns of files that have no header, as "a,b,c" for all files
	// or "FILE=a,b,c" for one.
	Columns []string
	// HeaderLine is the line of the header, if it is not to be looked for. Columns then replaces it.
	HeaderLine int
	// Quote is one character, or "none". It is the double quote if it is empty.
	Quote string
	// Escape is the character that some files put before a quote or a delimiter in a cell.
	Escape string
	// Mapping is the text of a file that gives such options, and a type, to each source by its
	// name. "omnigraph import --write-mapping" writes one.
	Mapping string
}

// LoadResult is what a load did.
type LoadResult struct {
	Written
	// Rows counts the rows loaded, by table key.
	Rows map[string]int64
	// BranchCreated says that the branch was made from [LoadOptions.From].
	BranchCreated bool
	// IDs has, by table key, the ID of each row in the order in which they were read,
	// whether it was given or generated. It is nil without [LoadOptions.ReturnIDs].
	IDs map[string][]string
	// Warnings say what the load did that may not have been meant, such as making
	// stored values null because their column was left out.
	Warnings []string
	// Rejected counts the calls of [LoadOptions.OnReject].
	Rejected int64
}

// Load reads files into the graph as one commit. It streams, so memory follows
// the number of IDs and not the size of the files. Any fault refuses it all;
// rows that do not fit the schema give a [*ValidationError]. It closes no reader.
func (g *Graph) Load(ctx context.Context, sources []Source, opts *LoadOptions) (LoadResult, error) {
	o := orZero(opts)
	files, how, err := o.prepare(sources)
	if err == nil {
		err = g.writable()
	}
	if err != nil {
		return LoadResult{}, err
	}
	done, err := g.engine.Load(ctx, o.write(), files, how)
	return loadResult(done), public(err)
}

func loadResult(done exec.Loaded) LoadResult {
	return LoadResult{Written(done.Written), done.Rows, done.BranchCreated, done.IDs, done.Warnings, done.Rejected}
}

func (o LoadOptions) prepare(sources []Source) (files []datafile.Source, how exec.LoadOptions, _ error) {
	mode := cmp.Or(o.Mode, Append)
	if mode != Append && mode != Upsert && mode != Patch && mode != Overwrite {
		return nil, how, invalid("%q is not a load mode: use append, merge, patch or overwrite", mode)
	}
	budget := datafile.NewBudget(o.MaxBytes)
	for i, s := range sources {
		if s.Reader == nil && s.values == nil {
			return nil, how, invalid("source %d, %q, has no reader", i+1, s.Name)
		}
		files = append(files, datafile.Source{Name: s.Name, Reader: s.Reader, Format: string(s.Format), Type: s.Type, Budget: budget, Values: s.values})
	}
	how = exec.LoadOptions{Mode: string(mode), From: o.From, DryRun: o.DryRun, ReturnIDs: o.ReturnIDs, Files: datafile.Options(o.Files), CreateNodes: o.CreateNodes}
	if o.OnReject != nil {
		how.Reject = func(r exec.Reject) error {
			return o.OnReject(Reject{Source: r.Source, Line: r.Line, Type: r.Type, Property: r.Property, Message: r.Message, Row: r.Row})
		}
	}
	return files, how, nil
}
