package dataset

import (
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/rowid"
)

// RoundLineage keeps [CreatedAt] and [UpdatedAt] exact for the newest versions,
// that of tx among them, and rounds older ones up. Lineage lives in the manifest,
// which otherwise grows by some 22 bytes for each commit whose rows are live.
//
// Whoever asks for the rows that changed since a version may then be given a row
// that did not, but misses none. No data file is read or written.
func (tx *Tx) RoundLineage(exact uint64) error {
	if !tx.next.stable() || tx.next.version <= exact {
		return tx.err
	}
	return tx.change("round the lineage of", func(s *state) error {
		s.fragments = slices.Clone(s.fragments)
		for i, f := range s.fragments {
			created, err := f.versions(&f.rows.created)
			if err != nil {
				return err
			}
			updated, err := f.versions(&f.rows.updated)
			if err != nil {
				return err
			}
			if created, updated = rowid.Round(created, updated, s.version-exact); created == nil {
				continue
			}
			rounded := *f
			rounded.rows, rounded.encoded = &rowInfo{encodedIDs: f.rows.encodedIDs, ids: f.rows.ids}, nil
			rounded.rows.created.set(created)
			rounded.rows.updated.set(updated)
			s.fragments[i] = &rounded
		}
		return nil
	})
}

// set fills in a new lineage, and spares its readers the parsing.
func (l *lineage) set(versions *rowid.Versions) {
	l.encoded = versions.Bytes()
	l.parsing.Do(func() { l.versions = versions })
}

// Overhead returns the bytes that a commit writes for f although it adds no row
// to it: its row IDs, which every manifest repeats, and its deletion file if that is new.
func (f *Fragment) Overhead() int64 {
	n := int64(len(f.rows.encodedIDs))
	if d := f.deletions; d != nil && d.unwritten {
		n += int64(d.set.Load().GetSerializedSizeInBytes())
	}
	return n
}

// RowIDBounds returns limits, both inclusive, that the fragment's row IDs lie within.
func (f *Fragment) RowIDBounds() (lo, hi uint64) { return f.rows.ids.Bounds() }
