package table

import (
	"context"
	"errors"
	"path"
	"slices"

	"github.com/omnigraph-go/omnigraph/index/btree"
	"github.com/omnigraph-go/omnigraph/index/fts"
	"github.com/omnigraph-go/omnigraph/index/vector"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/index/blockfile"
	pagefile "github.com/omnigraph-go/omnigraph/internal/index/segment"
	"github.com/omnigraph-go/omnigraph/internal/index/topology"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lance/segments"
	"github.com/omnigraph-go/omnigraph/internal/storage/checksum"
	"github.com/omnigraph-go/omnigraph/lanceformat"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// Kind is a kind of index.
type Kind = segments.Kind

// The kinds of index.
const (
	BTree    = segments.BTree
	Text     = segments.Text
	Vector   = segments.Vector
	Topology = segments.Topology
)

// KindOf returns the kind of an index segment, or "" if this release does not read it.
func KindOf(ix dataset.Index) Kind {
	d := segments.Describe(ix)
	return d.Readable()
}

// Checksummed reports whether a segment that this release reads has checksums.
func Checksummed(ix dataset.Index) bool {
	kind := KindOf(ix)
	return kind == Text || kind == Vector || checksum.IsSummedID(ix.ID)
}

// CheckIndexFile reads one file of a segment of some kind, as [dataset.CheckFile]
// does the other files of a table.
func CheckIndexFile(ctx context.Context, kind Kind, key string, obj objstore.Object) (summed bool, err error) {
	ours := checksum.IsSummedID(path.Base(path.Dir(key)))
	file := blockfile.FromObject(obj)
	switch name := path.Base(key); {
	case kind == BTree && (name == btree.PagesFile || name == btree.LookupFile):
		var r *lanceformat.Reader
		if r, err = lanceformat.Open(ctx, obj); err == nil {
			summed, err = r.Checksummed(), r.Verify(ctx)
		}
		if unknown := errors.Is(err, errors.ErrUnsupported); ours && (unknown || err == nil && !summed) {
			err = fault.New(fault.Damaged, "%s is damaged: its metadata is not as it was written", obj.Name())
		} else if unknown {
			err = nil
		}
		return summed, err
	case name != segments.File || kind == "":
		return false, nil
	case kind == Text:
		_, err = fts.Open(ctx, file)
	case kind == Vector:
		_, err = vector.Open(ctx, file)
	case kind == Topology:
		var s *topology.Segment
		if s, err = topology.Open(ctx, file); err == nil && !s.Checksummed() {
			return false, nil
		}
	}
	if errors.Is(err, pagefile.ErrVersion) {
		// The manifest gives a version that we read.
		err = fault.Mark(fault.Damaged, err)
	}
	if err == nil {
		err = pagefile.Verify(ctx, file)
	}
	return true, err
}

// HoldsDeadRows reports whether an index segment of a table may hold a row that the table no longer has.
func HoldsDeadRows(d *dataset.Dataset, ix dataset.Index) bool {
	var rows int64
	var covered uint64
	for _, f := range d.Fragments() {
		if ix.Fragments.Contains(f.ID()) {
			if rows, covered = rows+liveRows(f), covered+1; f.NumDeleted() > 0 {
				return true
			}
		}
	}
	details := segments.Describe(ix).Own
	return covered != ix.Fragments.GetCardinality() || details != nil && uint64(rows) != details.Rows
}

// IsBTreeOn reports whether an index segment of a table is a BTREE of a column.
func IsBTreeOn(d *dataset.Dataset, ix dataset.Index, column string) bool {
	if details := segments.Describe(ix).Own; details != nil {
		return details.Kind == BTree && details.Field == uint64(d.FieldID(column))
	}
	return slices.Equal(ix.Columns, []string{column})
}
