package dataset

import "github.com/RoaringBitmap/roaring/v2/roaring64"

// These two answer from the lineage in the manifest, with no I/O. As lineage may be
// rounded up or missing, they may say that a row was written when it was not, and never the reverse.

// LastWritten returns a version after which a live row has not been written.
func (d *Dataset) LastWritten(rowID uint64) (last uint64, _ error) {
	// A fragment from which the row has moved is older than the one that it is in.
	for _, f := range d.fragments {
		offset, held := f.Offset(rowID)
		if !held {
			continue
		}
		if f.rows.updated.encoded == nil {
			return d.version, nil
		}
		versions, err := f.versions(&f.rows.updated)
		if err != nil {
			return 0, err
		}
		last = max(last, versions.At(offset))
	}
	if last == 0 {
		return d.version, nil
	}
	return min(last, d.version), nil
}

// WrittenAfter returns the IDs of the live rows, and of some deleted ones, that were written after a version.
func (d *Dataset) WrittenAfter(version uint64) (*roaring64.Bitmap, error) {
	rows := roaring64.New()
	for _, f := range d.fragments {
		versions, err := f.versions(&f.rows.updated)
		if err != nil {
			return nil, err
		}
		if f.Len() == 0 {
			continue
		}
		offset := 0
		for written, n := range versions.Runs(0, f.Len()) {
			if written > version || f.rows.updated.encoded == nil {
				for first, count := range f.rows.ids.Runs(offset, offset+n) {
					rows.AddRange(first, first+uint64(count))
				}
			}
			offset += n
		}
	}
	return rows, nil
}
