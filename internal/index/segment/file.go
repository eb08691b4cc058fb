// Package segment holds what the text, vector and topology indexes share: a checksummed
// file that is searched in place, the numbering of its rows, scratch space for
// a build, and the choice of the best k rows.
//
// A segment numbers its rows from zero in the order of their row IDs. That
// number is the row's ordinal.
package segment

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"math/bits"
	"sync/atomic"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/index/blockfile"
	"github.com/omnigraph-go/omnigraph/internal/storage/checksum"
)

// A segment file, little-endian throughout:
//
//	body       sections, laid out by the index
//	checksums  u32 CRC-32C for each 4096 bytes of the body
//	header     a fixed-size struct that says where the sections are
//	trailer    u64 length of the body | u32 CRC-32C of the header and that length
//	           u32 format version     | 4 bytes of magic
//
// A page is checked the first time it is read, so damage is always an error
// and yet a query pays only for the pages that it needs.
const (
	// PageSize is the number of bytes under one checksum.
	PageSize    = 4096
	trailerSize = 20
)

var (
	// ErrDamaged marks a file whose bytes are not what a writer produces.
	ErrDamaged = fault.New(fault.Damaged, "the index file is damaged")
	// ErrVersion marks a file in a format that this build does not read.
	ErrVersion = fault.New(fault.Unsupported, "the index file has an unknown format version")
)

// Format names one kind of segment.
type Format struct {
	Magic   string // four bytes
	Version uint32
}

// Section is a range of a file's body.
type Section struct{ Off, Len int64 }

// File is an open segment file. It is safe for concurrent use. Bytes that it
// returns are valid while the File is reachable.
type File struct {
	file    *blockfile.File
	mapped  []byte
	size    int64           // of the body
	checked []atomic.Uint32 // a bit for each page
}

// Open checks the trailer of file and decodes its header into a pointer to a
// fixed-size struct.
func Open(ctx context.Context, file *blockfile.File, format Format, header any) (*File, error) {
	f := &File{file: file, mapped: file.Mapped()}
	tailSize := min(int64(binary.Size(header))+trailerSize, file.Size())
	tail, err := file.Bytes(ctx, file.Size()-tailSize, tailSize)
	if err != nil {
		return nil, err
	}
	if len(tail) < trailerSize || string(tail[len(tail)-4:]) != format.Magic {
		return nil, f.Damaged("it does not end in %q", format.Magic)
	}
	trailer := tail[len(tail)-trailerSize:]
	if version := binary.LittleEndian.Uint32(trailer[12:]); version != format.Version {
		return nil, fmt.Errorf("%s: %w: it has %d and this build reads %d; run `omnigraph index build`",
			file.Name(), ErrVersion, version, format.Version)
	}
	if binary.LittleEndian.Uint32(trailer[8:]) != checksum.Of(tail[:len(tail)-12]) {
		return nil, f.Damaged("its header fails its checksum")
	}
	f.size = int64(binary.LittleEndian.Uint64(trailer))
	if f.size < 0 || f.size > file.Size() || f.size+4*pages(f.size)+tailSize != file.Size() {
		return nil, f.Damaged("its length is not the one that was written")
	}
	if _, err := binary.Decode(tail[:len(tail)-trailerSize], binary.LittleEndian, header); err != nil {
		return nil, f.Damaged("its header is cut short")
	}
	f.checked = make([]atomic.Uint32, pages(f.size)/32+1)
	return f, nil
}

func pages(size int64) int64 { return (size + PageSize - 1) / PageSize }

// FileSize is the length of a file that has a body of the given size and an empty header.
func FileSize(body int64) int64 { return body + 4*pages(body) + trailerSize }

// Name names the file in error messages.
func (f *File) Name() string { return f.file.Name() }

// Size is the length of the whole file.
func (f *File) Size() int64 { return f.file.Size() }

// Damaged returns an [ErrDamaged] that names the file and the fault.
func (f *File) Damaged(format string, args ...any) error {
	return fmt.Errorf("%s: %w: %s; run `omnigraph index build`", f.Name(), ErrDamaged, fmt.Sprintf(format, args...))
}

// Intact fails if the file is mapped and has been cut short since it was opened.
func (f *File) Intact() error { return f.file.Intact() }

// Holds reports whether s lies inside the body.
func (f *File) Holds(s Section) bool { return s.Off >= 0 && s.Len >= 0 && s.Len <= f.size-s.Off }

// Read returns the checked bytes of s, which may come from a damaged file.
func (f *File) Read(ctx context.Context, s Section) ([]byte, error) {
	if !f.Holds(s) {
		return nil, f.Damaged("it refers to %d bytes at %d, beyond its end", s.Len, s.Off)
	}
	if s.Len == 0 {
		return nil, nil
	}
	if f.Checked(s) {
		return f.file.Bytes(ctx, s.Off, s.Len)
	}
	first, end := s.Off/PageSize, pages(s.Off+s.Len)
	data, err := f.file.Bytes(ctx, first*PageSize, min(end*PageSize, f.size)-first*PageSize)
	if err != nil {
		return nil, err
	}
	sums, err := f.file.Bytes(ctx, f.size+4*first, 4*(end-first))
	if err != nil {
		return nil, err
	}
	for page := first; page < end; page++ {
		if f.pageChecked(uint64(page)) {
			continue
		}
		b := data[(page-first)*PageSize:]
		if checksum.Of(b[:min(len(b), PageSize)]) != binary.LittleEndian.Uint32(sums[4*(page-first):]) {
			return nil, f.Damaged("the page at %d fails its checksum", page*PageSize)
		}
		f.checked[page/32].Or(1 << (page % 32))
	}
	return data[s.Off-first*PageSize:][:s.Len:s.Len], nil
}

// Checked reports whether every page of s, a non-empty range inside the body,
// has passed its checksum.
func (f *File) Checked(s Section) bool {
	for page := uint64(s.Off) / PageSize; page <= uint64(s.Off+s.Len-1)/PageSize; page++ {
		if !f.pageChecked(page) {
			return false
		}
	}
	return true
}

func (f *File) pageChecked(page uint64) bool { return f.checked[page/32].Load()&(1<<(page%32)) != 0 }

// Mapped returns s, which lies inside the body, if it can be addressed with no
// I/O calls, and nil otherwise. Only its [File.Checked] ranges may be used.
func (f *File) Mapped(s Section) []byte {
	if f.mapped == nil {
		return nil
	}
	return f.mapped[s.Off : s.Off+s.Len]
}

// Prefetch fetches ranges of a remote file in parallel, ahead of reading them.
func (f *File) Prefetch(ctx context.Context, sections []Section) error {
	if f.mapped != nil {
		return nil
	}
	ranges := make([]blockfile.Range, 0, len(sections))
	for _, s := range sections {
		if f.Holds(s) {
			ranges = append(ranges, blockfile.Range(s))
		}
	}
	return f.file.Prefetch(ctx, ranges)
}

// Touched is the number of bytes of the body that have been read so far,
// counted in whole pages.
func (f *File) Touched() int64 {
	var n int64
	for i := range f.checked {
		n += int64(bits.OnesCount32(f.checked[i].Load()))
	}
	return n * PageSize
}

// Writer writes a segment file. Its first error sticks, and Finish returns it.
type Writer struct {
	w       io.Writer
	pending []byte // starts on a page boundary
	sums    []byte
	size    int64
	err     error
}

// NewWriter returns a Writer at the start of the body.
func NewWriter(w io.Writer) *Writer { return &Writer{w: w} }

// Offset is the length of the body so far.
func (w *Writer) Offset() int64 { return w.size }

// Err is the first error of the underlying writer.
func (w *Writer) Err() error { return w.err }

// Append adds b to the body and says where it went.
func (w *Writer) Append(b []byte) Section {
	const flushAt = 64 * PageSize
	start := w.size
	w.size += int64(len(b))
	for len(b) > 0 {
		n := min(len(b), flushAt-len(w.pending))
		w.pending, b = append(w.pending, b[:n]...), b[n:]
		if len(w.pending) == flushAt {
			w.sum()
			w.flush()
		}
	}
	return w.Since(start)
}

// Since returns the section from start to the end of the body so far.
func (w *Writer) Since(start int64) Section { return Section{start, w.size - start} }

// Align pads the body to a multiple of a cache line and returns its length.
func (w *Writer) Align() int64 {
	var zeros [64]byte
	w.Append(zeros[:-w.size&63])
	return w.size
}

func (w *Writer) sum() {
	for b := w.pending; len(b) > 0; b = b[min(len(b), PageSize):] {
		w.sums = binary.LittleEndian.AppendUint32(w.sums, checksum.Of(b[:min(len(b), PageSize)]))
	}
}

func (w *Writer) flush() {
	if w.err == nil {
		_, w.err = w.w.Write(w.pending)
	}
	w.pending = w.pending[:0]
}

// Finish writes the checksums, the header and the trailer.
func (w *Writer) Finish(format Format, header any) error {
	tail, err := binary.Append(nil, binary.LittleEndian, header)
	if err != nil {
		return err
	}
	tail = binary.LittleEndian.AppendUint64(tail, uint64(w.size))
	tail = binary.LittleEndian.AppendUint32(tail, checksum.Of(tail))
	tail = binary.LittleEndian.AppendUint32(tail, format.Version)
	w.sum()
	w.pending = append(append(append(w.pending, w.sums...), tail...), format.Magic...)
	w.flush()
	return w.err
}
