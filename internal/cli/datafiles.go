package cli

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/cli/progress"
	"github.com/omnigraph-go/omnigraph/internal/datafile"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

// fileFlags say how to read data files.
type fileFlags struct {
	format, typeName, mappingFile string
	createNodes                   bool
	options                       api.FileOptions
}

func (f *fileFlags) add(cmd *cobra.Command) {
	flags, o := cmd.Flags(), &f.options
	choiceFlag(cmd, &f.format, "format", "the files' format, if their names and content do not show it", datafile.JSONL, datafile.JSON, datafile.CSV, datafile.TSV, datafile.Parquet, datafile.Arrow)
	flags.StringVar(&f.typeName, "type", "", "the node or edge `TYPE` of rows that name none (default: the file's name)")
	flags.Func("map", "read a column as a property, `COLUMN=PROPERTY`, with COLUMN=edge:NAME as an edge, or with COLUMN= drop it (repeatable)", func(pair string) error {
		at := strings.LastIndexByte(pair, '=')
		if at < 0 {
			return errors.New("write COLUMN=PROPERTY, or COLUMN= to drop the column")
		}
		if o.Rename == nil {
			o.Rename = map[string]string{}
		}
		o.Rename[pair[:at]] = pair[at+1:]
		return nil
	})
	encodingFlag(cmd, &o.Encoding)
	flags.StringVar(&o.Delimiter, "delimiter", "", "the `CHARACTER` between cells, or tab (default: found in the file)")
	choiceFlag(cmd, &o.DateOrder, "date-order", "how to read a date such as 03/04/2026", "dmy", "mdy")
	choiceFlag(cmd, &o.Decimal, "decimal", "the decimal mark of a number such as 1,234", "point", "comma")
	flags.StringArrayVar(&o.Null, "null", nil, "a cell's `TEXT` that means null, besides an empty one (repeatable)")
	flags.BoolVar(&o.TruncateTimes, "truncate-times", false, "drop what is finer than a millisecond, and do not refuse it")
	flags.BoolVar(&o.RawText, "raw-text", false, "keep the apostrophe that guards text such as '=1+1")
	flags.StringArrayVar(&o.Columns, "columns", nil, "the `NAMES` of the columns where there is no header: a,b,c, or FILE=a,b,c for one file (repeatable)")
	flags.IntVar(&o.HeaderLine, "header-line", 0, "the header is on line `N`, and what is above it is skipped (default: found in the file)")
	flags.StringVar(&o.Quote, "quote", "", "the `CHARACTER` around cells, or none (default \")")
	flags.StringVar(&o.Escape, "escape", "", "the `CHARACTER` before a quote or delimiter that is part of a cell, such as \\")
	flags.StringVar(&f.mappingFile, "mapping", "", "a `FILE` that says how each data file is read, as import --write-mapping saves it")
	flags.BoolVar(&f.createNodes, "create-nodes", false, "make the nodes that edges name and no file has")
}

// dataFiles are the open inputs of a verb.
type dataFiles struct {
	flags  fileFlags
	inputs []input
	// size is their sum, or 0 if one is a stream.
	size   int64
	bar    *progress.Bar
	blocks blockCache
	ends   []func()
}

type input struct {
	place
	// read returns a reader from the start. It is nil for a stream, which can be read once.
	read   func() io.Reader
	stream io.Reader
}

func (in input) reader() io.Reader {
	if in.read == nil {
		return in.stream
	}
	return in.read()
}

// openData opens files, "-", objects, Lance datasets, and the data in folders, with deep at any
// depth. The caller closes the result.
func (a *app) openData(ctx context.Context, paths []string, f fileFlags, deep bool) (_ *dataFiles, err error) {
	if f.mappingFile != "" {
		if f.options.Mapping, err = a.readText(f.mappingFile, ""); err == nil {
			_, err = datafile.ParseMapping(nameOf(f.mappingFile), f.options.Mapping)
		}
		if err != nil {
			return nil, err
		}
	}
	places, err := a.findData(ctx, paths, func(name string) bool {
		return datafile.IsDataFile(name) || datafile.Options(f.options).NamesFile(name)
	}, deep)
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(ctx)
	d, sized, seen := &dataFiles{flags: f, ends: []func(){stop}}, true, map[string]bool{}
	for _, p := range places {
		if seen[filepath.Clean(p.name)] {
			d.close()
			return nil, usagef("%s is given twice", nameOf(p.name))
		}
		seen[filepath.Clean(p.name)] = true
		in, size, err := d.open(ctx, p, a.streams.In)
		if err != nil {
			d.close()
			return nil, unreadable(p.name, err)
		}
		sized, d.size, d.inputs = sized && size >= 0, d.size+size, append(d.inputs, in)
	}
	if !sized {
		d.size = 0
	}
	d.joinHeaders()
	return d, nil
}

// open returns an input whose readers move the bar, and its size, which is -1 if it is not known.
func (d *dataFiles) open(ctx context.Context, p place, stdin io.Reader) (input, int64, error) {
	switch {
	case p.name == stdinPath:
		return input{place: p, stream: watchedStream{stdin, d}}, -1, nil
	case p.isDataset:
		dataset, err := openDataset(ctx, p.name)
		p.name = strings.TrimRight(p.name, `/\`)
		return input{place: p, read: func() io.Reader { return watchedStream{readDataset(ctx, dataset), d} }}, -1, err
	case isURI(p.name):
		object, err := openObject(ctx, p.name, &d.blocks)
		if err != nil {
			return input{}, 0, err
		}
		d.closeLater(object)
		return input{place: p, read: d.sections(object, object.Size())}, object.Size(), nil
	}
	f, err := os.Open(p.name)
	if err != nil {
		return input{}, 0, err
	}
	d.closeLater(f)
	info, err := f.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return input{place: p, stream: watchedStream{f, d}}, -1, err
	}
	return input{place: p, read: d.sections(f, info.Size())}, info.Size(), nil
}

func (d *dataFiles) sections(r io.ReaderAt, size int64) func() io.Reader {
	return func() io.Reader { return io.NewSectionReader(watchedFile{r, d}, 0, size) }
}

func (d *dataFiles) closeLater(c io.Closer) {
	d.ends = append(d.ends, func() { _ = c.Close() }) // only read
}

// joinHeaders finds the files that hold only the header of others, as movies_header.csv does
// in Neo4j's layout, and names the columns of those others by it.
func (d *dataFiles) joinHeaders() {
	for _, header := range slices.Clone(d.inputs) {
		prefix := datafile.HeaderFor(header.name)
		if prefix == "" || header.read == nil {
			continue
		}
		text, err := io.ReadAll(io.LimitReader(header.read(), 1<<20))
		names := datafile.LoneHeader(text)
		if err != nil || names == nil { // it is read as data, which reports any fault
			continue
		}
		before := len(d.flags.options.Columns)
		for _, in := range d.inputs {
			if in.name != header.name && datafile.IsPartOf(in.name, prefix) {
				d.flags.options.Columns = append(d.flags.options.Columns, in.name+"="+strings.Join(names, ","))
			}
		}
		if len(d.flags.options.Columns) > before {
			d.inputs = slices.DeleteFunc(d.inputs, func(in input) bool { return in.name == header.name })
		}
	}
}

// keepStreams copies the streams to temporary files, so that every input can be read again.
func (d *dataFiles) keepStreams() error {
	for i, in := range d.inputs {
		if in.read != nil {
			continue
		}
		f, err := os.CreateTemp("", "omnigraph-*")
		if err != nil {
			return err
		}
		d.closeLater(f)
		d.ends = append(d.ends, func() { _ = os.Remove(f.Name()) })
		size, err := io.Copy(f, in.stream)
		if err != nil {
			return unreadable(in.name, err)
		}
		d.inputs[i].read = d.sections(f, size)
	}
	return nil
}

// sources returns the inputs, each from its start unless it is a stream.
func (d *dataFiles) sources() (sources []omnigraph.Source) {
	for _, in := range d.inputs {
		s := omnigraph.Source{Reader: in.reader(), Name: nameOf(in.name), Format: omnigraph.Format(d.flags.format), Type: d.flags.typeName}
		if in.isDataset {
			s.Format = omnigraph.ArrowIPC
		}
		sources = append(sources, s)
	}
	return sources
}

// request completes a request with the inputs and the way to read them.
func (d *dataFiles) request(req api.LoadRequest) api.LoadRequest {
	req.Sources, req.FileOptions, req.CreateNodes = d.sources(), d.flags.options, d.flags.createNodes
	return req
}

// startBar stops the bar, and puts another in its place.
func (d *dataFiles) startBar(bar *progress.Bar) {
	d.bar.Stop()
	d.bar = bar
}

func (d *dataFiles) close() {
	d.bar.Stop()
	for _, end := range d.ends {
		end()
	}
}

func isFolder(path string) bool {
	info, err := os.Stat(path)
	return path != stdinPath && err == nil && info.IsDir()
}

type watchedStream struct {
	r io.Reader
	d *dataFiles
}

func (w watchedStream) Read(p []byte) (int, error) {
	n, err := w.r.Read(p)
	w.d.bar.Add(int64(n))
	return n, err
}

// watchedFile keeps random access, without which Parquet is first copied.
type watchedFile struct {
	r io.ReaderAt
	d *dataFiles
}

func (w watchedFile) ReadAt(p []byte, off int64) (int, error) {
	n, err := w.r.ReadAt(p, off)
	w.d.bar.Add(int64(n))
	return n, err
}
