package lanceformat

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"slices"

	flatbuffers "github.com/google/flatbuffers/go"

	"github.com/omnigraph-go/omnigraph/internal/storage/checksum"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/source"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/sumsfb"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// The checksums are the last global buffer by number, which Lance never reads.
// In the file they lie between the data and the metadata:
//
//	| pages, blobs and other global buffers | a sumsfb.Checksums table | u32 | metadata |
//
// The table has a CRC-32C for each block before it. The u32, which ends the buffer,
// is that of the table and the metadata, so it can be checked before either is trusted.
const (
	// Small blocks keep a look-up cheap. Those of a file of over 256 MiB are larger.
	firstBlockSize = 1 << 10
	lastBlockSize  = 16 << 10
	sealSize       = 4
	// maxBlockSize bounds what a small read of a later release's file may cost.
	maxBlockSize = 1 << 20
)

// encodeChecksums returns the buffer, with its last four bytes still to be filled.
func encodeChecksums(summer *checksum.Summer) []byte {
	sums := summer.Finish()
	b := flatbuffers.NewBuilder(len(sums) + 64)
	vector := b.CreateByteVector(sums)
	sumsfb.ChecksumsStart(b)
	sumsfb.ChecksumsAddBlockSize(b, uint32(summer.BlockSize))
	sumsfb.ChecksumsAddSums(b, vector)
	b.FinishWithFileIdentifier(sumsfb.ChecksumsEnd(b), []byte(sumsfb.Identifier))
	return append(b.FinishedBytes(), make([]byte, sealSize)...)
}

// sealOf returns the checksum of a file's tail, which starts with a checksum buffer of n bytes.
func sealOf(tail []byte, n int64) uint32 {
	return checksum.Add(checksum.Of(tail[:n-sealSize]), tail[n:])
}

// Checksummed reports whether the file has checksums, as all that a [Writer]
// makes do. Every byte that is read from such a file is checked.
func (f *Footer) Checksummed() bool { return f.sums != nil }

// readChecksums looks for the checksum buffer. If there is one, it hides it from
// the other global buffers and makes file serve the metadata from checked memory.
func (f *Footer) readChecksums(ctx context.Context, object objstore.Object, file *source.File) error {
	last := f.globals[len(f.globals)-1]
	if len(f.globals) < 2 || last.Len < 8+sealSize || last.End() > f.globals[0].Off {
		return nil
	}
	// A buffer of about the right size is fetched at once, which saves a round trip.
	want := source.Span{Off: last.Off, Len: f.size - last.Off}
	if last.Len > last.Off/128+4096 || f.globals[0].Off-last.End() >= alignment {
		want.Len = 8
	}
	tail, err := file.Read(ctx, want)
	if err != nil || string(tail[4:8]) != sumsfb.Identifier {
		return err
	}
	if want.Len == 8 {
		if tail, err = file.Read(ctx, source.Span{Off: last.Off, Len: f.size - last.Off}); err != nil {
			return err
		}
	}
	if sealOf(tail, last.Len) != binary.LittleEndian.Uint32(tail[last.Len-sealSize:]) {
		return errors.New("its metadata fails its checksum")
	}
	whole := f.InMemory()
	if !whole {
		tail = bytes.Clone(tail) // or it would pin all that was read with it
		f.tail, f.memory = tail, f.memory+int64(len(tail))
	}
	if f.sums, err = decodeChecksums(tail[:last.Len-sealSize], last.Off); err != nil {
		return err
	}
	f.globals = slices.Clip(f.globals[:len(f.globals)-1])
	*file = source.NewChecked(object, f.size, f.tail, f.sums)
	if whole {
		return f.sums.Check(f.tail[:last.Off], 0)
	}
	return nil
}

// decodeChecksums reads the table in place.
func decodeChecksums(b []byte, covered int64) (sums *checksum.Blocks, err error) {
	errMalformed := errors.New("its checksums are malformed")
	// FlatBuffers for Go has no verifier, and panics at an offset that is out of range.
	defer func() {
		if recover() != nil {
			sums, err = nil, errMalformed
		}
	}()
	table := sumsfb.GetRootAsChecksums(slices.Clip(b), 0)
	sums = &checksum.Blocks{BlockSize: int64(table.BlockSize()), Covered: covered, Sums: table.SumsBytes()}
	if !sums.Valid() || sums.BlockSize > maxBlockSize {
		return nil, errMalformed
	}
	return sums, nil
}

// Verify reads the whole file from its start. If it has checksums they are
// checked, and otherwise every row is decoded, which finds less.
func (r *Reader) Verify(ctx context.Context) error {
	if r.sums == nil {
		for _, err := range r.Scan(ctx, nil) {
			if err != nil {
				return err
			}
		}
		return nil
	}
	if r.InMemory() {
		return nil // opening has checked it
	}
	const step = 4 << 20
	buffer := make([]byte, min(step, r.sums.Covered))
	for off := int64(0); off < r.sums.Covered; off += step {
		if err := r.ReadAt(ctx, buffer[:min(step, r.sums.Covered-off)], off); err != nil {
			return err
		}
	}
	return nil
}
