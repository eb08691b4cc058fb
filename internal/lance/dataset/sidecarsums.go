package dataset

import (
	"context"
	"encoding/binary"
	"errors"
	"path"

	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
	"github.com/omnigraph-go/omnigraph/internal/storage/checksum"
	"github.com/omnigraph-go/omnigraph/internal/storage/objkey"
	"github.com/omnigraph-go/omnigraph/lanceformat"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// A sidecar of ours has checksums after its blobs, where no descriptor points:
//
//	blobs | u32 CRC-32C of each 64 KiB of them | u64 their length | u32 CRC-32C of those two | "OGCS"
const (
	sidecarBlock   = 64 << 10
	sidecarMark    = "OGCS"
	sidecarTrailer = 8 + 4 + len(sidecarMark)
)

// summingWriter adds the checksums to a sidecar when it is committed.
type summingWriter struct {
	objstore.Writer
	sums checksum.Summer
	size uint64
}

func newSidecar(ctx context.Context, store objstore.Store, key string) (objstore.Writer, error) {
	w, err := store.NewWriter(ctx, key)
	if err != nil {
		return nil, err
	}
	return &summingWriter{Writer: w, sums: checksum.Summer{BlockSize: sidecarBlock}}, nil
}

func putSidecar(ctx context.Context, store objstore.Store, key string, blob *Blob) error {
	w, err := newSidecar(ctx, store, key)
	if err != nil {
		return err
	}
	defer w.Abort()
	if err := blob.CopyTo(ctx, w); err != nil {
		return err
	}
	return w.Commit()
}

func (w *summingWriter) Write(p []byte) (int, error) {
	_, _ = w.sums.Write(p)
	w.size += uint64(len(p))
	return w.Writer.Write(p)
}

func (w *summingWriter) Commit() error {
	tail := binary.LittleEndian.AppendUint64(w.sums.Finish(), w.size)
	tail = append(binary.LittleEndian.AppendUint32(tail, checksum.Of(tail)), sidecarMark...)
	if _, err := w.Writer.Write(tail); err != nil {
		return err
	}
	return w.Writer.Commit()
}

// readSidecarSums reads a sidecar's checksums in one request.
func readSidecarSums(ctx context.Context, obj objstore.Object) (*checksum.Blocks, error) {
	// Each block takes four bytes more, so the size of the file gives their number.
	blocks := (obj.Size() - int64(sidecarTrailer) + sidecarBlock + 3) / (sidecarBlock + 4)
	tail := make([]byte, min(obj.Size(), 4*blocks+int64(sidecarTrailer)))
	if err := obj.ReadAt(ctx, tail, obj.Size()-int64(len(tail))); err != nil {
		return nil, err
	}
	if n := len(tail) - sidecarTrailer; n >= 0 {
		sums := &checksum.Blocks{BlockSize: sidecarBlock, Covered: obj.Size() - int64(len(tail)), Sums: tail[:n]}
		if sums.Valid() && binary.LittleEndian.Uint64(tail[n:]) == uint64(sums.Covered) &&
			binary.LittleEndian.Uint32(tail[n+8:]) == checksum.Of(tail[:n+8]) && string(tail[n+12:]) == sidecarMark {
			return sums, nil
		}
	}
	return nil, damaged("blob file %s is damaged: it does not end in its checksums", obj.Name())
}

// checkedSidecar is the blobs of a sidecar, checked as they are read.
type checkedSidecar struct {
	objstore.Object
	sums *checksum.Blocks
}

func (s checkedSidecar) Size() int64 { return s.sums.Covered }

func (s checkedSidecar) ReadAt(ctx context.Context, p []byte, off int64) error {
	if err := objkey.CheckRange(s.Name(), s.Size(), off, int64(len(p))); err != nil {
		return err
	}
	// The whole blocks of a long read go straight into p, and only its ends are copied.
	const long = 4 << 20
	for len(p) > 0 {
		n := int64(len(p))
		if ragged := off % sidecarBlock; n > long && ragged > 0 {
			n = sidecarBlock - ragged
		} else if n > long && off+n < s.Size() {
			n -= n % sidecarBlock
		}
		from, to := s.sums.Around(off, off+n)
		blocks := p[:n]
		if to-from != n {
			blocks = make([]byte, to-from)
		}
		if err := s.Object.ReadAt(ctx, blocks, from); err != nil {
			return err
		}
		if err := s.sums.Check(blocks, from); err != nil {
			return damaged("blob file %s is damaged: %w", s.Name(), err)
		}
		if to-from != n {
			copy(p[:n], blocks[off-from:])
		}
		p, off = p[n:], off+n
	}
	return nil
}

// inlineBlobs is a data file, read for the blobs in it.
type inlineBlobs struct {
	*lanceformat.Reader
	name    string
	release func()
}

func (f inlineBlobs) Name() string { return f.name }
func (f inlineBlobs) Close() error { f.release(); return nil }

type sidecarSumsKey struct{ uri string }

// open returns the file that holds the blob, whose reads are checked if they can be.
func (b *Blob) open(ctx context.Context) (objstore.Object, error) {
	h := b.home
	if b.file != nil {
		r, release, err := h.openFile(ctx, b.file)
		return inlineBlobs{r, h.name(b.in), release}, err
	}
	obj, err := h.open(ctx, b.in, 0)
	if err != nil || !isSummed(path.Dir(b.in.key)) {
		return obj, err
	}
	sums, err := cache.Get(ctx, h.cache, sidecarSumsKey{h.name(b.in)}, func() (*checksum.Blocks, int64, error) {
		sums, err := readSidecarSums(ctx, obj)
		return sums, obj.Size()/(sidecarBlock/4) + 128, err
	})
	if err != nil {
		return nil, errors.Join(err, obj.Close())
	}
	return checkedSidecar{obj, sums}, nil
}
