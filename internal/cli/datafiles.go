package cli

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/cli/progress"
	"github.com/omnigraph-go/omnigraph/internal/datafile"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

// fileFlags say how to read data files.
type fileFlags struct {
	format, typeName string
	options          api.FileOptions
}

func (f *fileFlags) add(cmd *cobra.Command) {
	flags, o := cmd.Flags(), &f.options
	choiceFlag(cmd, &f.format, "format", "the files' format, if their names and content do not show it", datafile.JSONL, datafile.JSON, datafile.CSV, datafile.TSV, datafile.Parquet)
	flags.StringVar(&f.typeName, "type", "", "the node or edge `TYPE` of rows that name none (default: the file's name)")
	flags.Func("map", "read a column as a property, `COLUMN=PROPERTY`, or with COLUMN= drop it (repeatable)", func(pair string) error {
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
}

// dataFiles are the open inputs of a verb.
type dataFiles struct {
	sources []omnigraph.Source
	files   []*os.File
	// size is their sum, or 0 if one is a stream.
	size int64
	bar  *progress.Bar
}

// openData opens files, the data files directly in folders, and "-". The
// caller closes the result.
func (a *app) openData(paths []string, f fileFlags) (*dataFiles, error) {
	paths, err := a.expandFolders(paths)
	if err != nil {
		return nil, err
	}
	d, sized, seen := &dataFiles{}, true, map[string]bool{}
	for _, path := range paths {
		if seen[filepath.Clean(path)] {
			d.close()
			return nil, usagef("%s is given twice", nameOf(path))
		}
		seen[filepath.Clean(path)] = true
		r, size, err := d.open(path, a.streams.In)
		if err != nil {
			d.close()
			return nil, unreadable(path, err)
		}
		sized, d.size = sized && size >= 0, d.size+size
		d.sources = append(d.sources, omnigraph.Source{Reader: r, Name: nameOf(path), Format: omnigraph.Format(f.format), Type: f.typeName})
	}
	if !sized {
		d.size = 0
	}
	return d, nil
}

// open returns a reader that moves the bar, and its size, which is -1 for a stream.
func (d *dataFiles) open(path string, stdin io.Reader) (io.Reader, int64, error) {
	if path == stdinPath {
		return watchedStream{stdin, d}, -1, nil
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, 0, err
	}
	d.files = append(d.files, f)
	info, err := f.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return watchedStream{f, d}, -1, err
	}
	return io.NewSectionReader(watchedFile{f, d}, 0, info.Size()), info.Size(), nil
}

func (d *dataFiles) close() {
	d.bar.Stop()
	for _, f := range d.files {
		_ = f.Close() // only read
	}
}

func (a *app) expandFolders(paths []string) ([]string, error) {
	var files []string
	for _, path := range paths {
		if !isFolder(path) {
			files = append(files, path)
			continue
		}
		entries, err := os.ReadDir(path)
		if err != nil {
			return nil, unreadable(path, err)
		}
		before := len(files)
		for _, entry := range entries {
			switch file := filepath.Join(path, entry.Name()); {
			case datafile.IsDataFile(entry.Name()) && !isFolder(file):
				files = append(files, file)
			case !strings.HasPrefix(entry.Name(), "."):
				a.notef("note: passing over %s, which is not a data file", file)
			}
		}
		if len(files) == before {
			return nil, api.Errorf(api.Invalid, "the folder %s holds no .jsonl, .json, .csv, .tsv or .parquet file", path)
		}
	}
	return files, nil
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
