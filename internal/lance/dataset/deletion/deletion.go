// Package deletion reads and writes Lance's deletion files, each of which lists
// the offsets of one fragment's deleted rows.
//
// There are two kinds: a Roaring bitmap in its portable form (.bin), and an
// Arrow IPC file with one column of uint32 in any order (.arrow). Both are
// read. Only bitmaps are written: they are smaller at every size, and every
// Lance reads them.
package deletion

import (
	"fmt"

	"github.com/RoaringBitmap/roaring/v2"
)

// Encode returns a .bin file.
func Encode(offsets *roaring.Bitmap) ([]byte, error) { return offsets.ToBytes() }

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
func Parse(b []byte, isBitmap bool, rows int) (set *roaring.Bitmap, err error) {
	if isBitmap {
		set, err = ParseBitmap(b)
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
