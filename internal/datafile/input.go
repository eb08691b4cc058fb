package datafile

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"path"
	"strings"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/omnigraph-go/omnigraph/internal/datafile/textenc"
	"github.com/omnigraph-go/omnigraph/internal/fault"
)

// maxZstdWindow is what `zstd --long` uses, and the most that zstd itself
// decodes unasked.
const maxZstdWindow = 128 << 20

// An input is an opened Source. Its Format is JSON, CSV, TSV, Parquet or Arrow.
type input struct {
	Source
	set  *settings // of this file
	text *chunker  // unless Parquet

	// Parquet is read in place if it can be, and else from the stream.
	file   *io.SectionReader
	stream io.Reader
}

// withInput opens src and calls use. Its error is a Fault when the content is
// to blame.
func withInput(ctx context.Context, src Source, set *settings, use func(*input) error) error {
	set, err := set.forFile(src)
	if err != nil {
		return err
	}
	src.Type = cmp.Or(src.Type, set.file.Type)
	in := &input{Source: src, set: set, file: sectionOf(src.Reader)}
	if in.Format = formatNamed(src.Format); src.Format == "" {
		_, in.Format = splitName(src.Name)
	} else if in.Format == "" {
		return fault.New(fault.Invalid, "--format is jsonl, json, csv, tsv, parquet or arrow, not %q", src.Format)
	}
	r := &watched{ctx: ctx, r: src.Reader}
	err = in.open(bufio.NewReader(r), set, use)
	if failed := cmp.Or(r.err, src.Budget.spend(0)); failed != nil {
		return fmt.Errorf("read %s: %w", cmp.Or(src.Name, "the data"), failed)
	}
	return err
}

func (in *input) open(r *bufio.Reader, set *settings, use func(*input) error) error {
	var inflated io.Reader
	switch {
	case startsWith(r, "\x1f\x8b"):
		z, err := gzip.NewReader(r)
		if err != nil {
			return damaged(0, err)
		}
		inflated = z
	case startsWith(r, "\x28\xb5\x2f\xfd"), startsWith(r, "\x50\x2a\x4d\x18"):
		z, err := zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxZstdWindow))
		if err != nil {
			return err
		}
		defer z.Close()
		inflated = z
	}
	if inflated != nil {
		// A Peek forgets the error that it met, and a decoder may not repeat it.
		r, in.file = bufio.NewReader(&watched{ctx: context.Background(), r: inflated}), nil
	}
	isParquet, isArrow := startsWith(r, "PAR1\x15"), startsWith(r, arrowFileMagic) || startsWith(r, arrowStreamMagic)
	switch {
	case in.Format == Parquet || in.Format == Arrow || isParquet || isArrow:
		if in.stream = r; isArrow {
			in.Format = Arrow
		} else if isParquet {
			in.Format = Parquet
		}
		if in.Budget != nil {
			// The file has a budget of its own, or its values would count twice.
			in.stream = metered{r, NewBudget(in.Budget.limit)}
		}
		return use(in)
	case startsWith(r, "PK\x03\x04"), startsWith(r, "\xd0\xcf\x11\xe0"):
		return faultf(0, "this is a workbook or a zip archive; save each sheet as CSV, or unpack the archive")
	}
	decoded, err := textenc.NewReader(metered{r, in.Budget}, set.Encoding)
	if err != nil {
		return damaged(0, err)
	}
	in.text = &chunker{r: decoded, line: 1}
	if err := in.text.fill(); err != nil {
		return err
	}
	if in.Format == "" {
		in.Format = sniff(in.text.buf)
	}
	return use(in)
}

func damaged(line int64, err error) error {
	return faultf(line, "the compressed data is damaged or cut short: %v", err)
}

func startsWith(r *bufio.Reader, magic string) bool {
	head, _ := r.Peek(len(magic)) // a watched reader repeats its error
	return string(head) == magic
}

func sniff(text []byte) string {
	text = bytes.TrimLeft(text, " \t\r\n")
	if len(text) == 0 || text[0] == '{' || text[0] == '[' || bytes.HasPrefix(text, []byte("//")) {
		return JSON
	}
	return CSV
}

func formatNamed(name string) string {
	switch strings.ToLower(name) {
	case JSON, JSONL, "ndjson":
		return JSON
	case CSV:
		return CSV
	case TSV, "tab":
		return TSV
	case Parquet, "pq":
		return Parquet
	case Arrow, "arrows", "feather", "ipc":
		return Arrow
	}
	return ""
}

// splitName takes a file's name apart. Its format is "" if it shows none.
func splitName(name string) (stem, format string) {
	stem = name[strings.LastIndexAny(name, `/\`)+1:]
	switch ext := path.Ext(stem); strings.ToLower(ext) {
	case ".gz", ".gzip", ".zst", ".zstd":
		stem = strings.TrimSuffix(stem, ext)
	}
	ext := path.Ext(stem)
	return strings.TrimSuffix(stem, ext), formatNamed(strings.TrimPrefix(ext, "."))
}

// IsDataFile reports whether a file in a folder is one to load: its name shows
// a format, and is not that of a hidden file or an office program's lock.
func IsDataFile(name string) bool {
	stem, format := splitName(name)
	return format != "" && !strings.HasPrefix(stem, ".") && !strings.HasPrefix(stem, "~$")
}

// sectionOf returns the rest of r if that can be read at any offset.
func sectionOf(r io.Reader) *io.SectionReader {
	file, ok := r.(interface {
		io.ReaderAt
		io.Seeker
	})
	if !ok {
		return nil
	}
	start, err := file.Seek(0, io.SeekCurrent)
	if err != nil {
		return nil
	}
	end, err := file.Seek(0, io.SeekEnd)
	if err != nil {
		return nil
	}
	if _, err := file.Seek(start, io.SeekStart); err != nil || end <= start {
		return nil
	}
	return io.NewSectionReader(file, start, end-start)
}

// watched ends with its context, and keeps its first error, which tells a
// reader that failed from content that the layers above it could not decode.
type watched struct {
	ctx context.Context
	r   io.Reader
	err error
	eof bool // a terminal would wait for more
}

func (w *watched) Read(p []byte) (int, error) {
	if w.eof {
		return 0, io.EOF
	}
	if w.err = cmp.Or(w.err, w.ctx.Err()); w.err != nil {
		return 0, w.err
	}
	n, err := w.r.Read(p)
	if w.eof = errors.Is(err, io.EOF); !w.eof {
		w.err = err
	}
	return n, err
}
