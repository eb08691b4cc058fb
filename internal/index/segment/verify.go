package segment

import (
	"context"
	"encoding/binary"

	"github.com/omnigraph-go/omnigraph/internal/index/blockfile"
	"github.com/omnigraph-go/omnigraph/internal/storage/checksum"
)

// Verify checks every page of a file that [Open] accepts, in order from its start.
func Verify(ctx context.Context, file *blockfile.File) error {
	f := &File{file: file}
	trailer, err := file.Bytes(ctx, file.Size()-trailerSize, trailerSize)
	if err != nil {
		return err
	}
	sums := checksum.Blocks{BlockSize: PageSize, Covered: int64(binary.LittleEndian.Uint64(trailer))}
	if sums.Sums, err = file.Bytes(ctx, sums.Covered, 4*pages(sums.Covered)); err != nil {
		return err
	}
	const step = 1024 * PageSize
	for off := int64(0); off < sums.Covered; off += step {
		data, err := file.Bytes(ctx, off, min(step, sums.Covered-off))
		if err != nil {
			return err
		}
		if err := sums.Check(data, off); err != nil {
			return f.Damaged("%v", err)
		}
	}
	return nil
}
