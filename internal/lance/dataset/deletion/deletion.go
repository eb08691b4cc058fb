// Package deletion reads and writes Lance's deletion files, each of which lists
// the offsets of one fragment's deleted rows.
//
// There are two kinds: a Roaring bitmap in its portable form (.bin), and an
// Arrow IPC file with one column of uint32 in any order (.arrow). Both are
// read. Only bitmaps are written: they are smaller at every size, and every
// Lance reads them.
package deletion

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/omnigraph-go/omnigraph/internal/storage/checksum"
)

// A bitmap that we write is followed by its CRC-32C and this mark, which no reader
// of the bitmap gets as far as.
const (
	mark        = "OGCS"
	trailerSize = 4 + len(mark)
)

// idMark is the upper half of the ID of such a file, so that one that has lost its
// checksum does not pass for one that never had any.
const idMark = 0x0c5c32c5

// NewID returns a random ID for a file that [Encode] makes.
func NewID() uint64 { return idMark<<32 | uint64(rand.Uint32()) }

// Encode returns a .bin file.
func Encode(offsets *roaring.Bitmap) ([]byte, error) {
	b, err := offsets.ToBytes()
	return append(binary.LittleEndian.AppendUint32(b, checksum.Of(b)), mark...), err
}

// ParseFile reads a .bin file, and reports whether it has a checksum.
func ParseFile(b []byte, id uint64) (_ *roaring.Bitmap, summed bool, _ error) {
	set := roaring.New()
	used, err := set.ReadFrom(bytes.NewReader(b))
	if err != nil {
		return nil, false, err
	}
	body := len(b) - trailerSize
	if summed = used < int64(len(b)) || id>>32 == idMark; summed {
		if used != int64(body) || string(b[body+4:]) != mark || binary.LittleEndian.Uint32(b[body:]) != checksum.Of(b[:body]) {
			return nil, true, errors.New("it fails its checksum")
		}
	}
	return set, summed, set.Validate()
}

// ParseBitmap reads a Roaring bitmap, and checks it so that no later use can fail.
func ParseBitmap(b []byte) (*roaring.Bitmap, error) {
	set := roaring.New()
	if err := set.UnmarshalBinary(b); err != nil {
		return nil, err
	}
	if err := set.Validate(); err != nil {
		return nil, err
	}
	return set, nil
}

// Parse reads a deletion file for a fragment of the given number of rows.
func Parse(b []byte, id uint64, isBitmap bool, rows int) (set *roaring.Bitmap, err error) {
	if isBitmap {
		set, _, err = ParseFile(b, id)
	} else {
		set, err = parseArrow(b, rows)
	}
	if err != nil {
		return nil, err
	}
	if !set.IsEmpty() && int64(set.Maximum()) >= int64(rows) {
		return nil, fmt.Errorf("it deletes offset %d of a fragment with %d rows", set.Maximum(), rows)
	}
	return set, nil
}
