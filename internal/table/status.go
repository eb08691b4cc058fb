package table

import (
	"context"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lance/segments"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// Status reports on the indexes of one table.
type Status struct {
	Rows    int64         // live in the table
	Indexes []IndexStatus // those that the schema calls for
	// Others names the indexes that it does not: those of other writers, which are kept.
	Others []string
}

// IndexStatus is the coverage of one index.
type IndexStatus struct {
	Kind     Kind
	Column   string // "src,dst" for the topology
	Segments int
	Covered  int64 // live rows in its segments; the rest are searched in memory
	Bytes    int64 // in its files
	// Stale is set if it has segments that no longer apply, because a node table
	// was overwritten, an annotation changed, or another writer has been at work.
	Stale bool
}

// Stale reports whether any index is.
func (s Status) Stale() bool {
	return slices.ContainsFunc(s.Indexes, func(ix IndexStatus) bool { return ix.Stale })
}

// Behind reports whether any index has a longer tail than small writes leave.
// [Maintain] with [Load] effort cures that, and staleness.
func (s Status) Behind() bool {
	return slices.ContainsFunc(s.Indexes, func(ix IndexStatus) bool { return s.Rows-ix.Covered >= TailRows })
}

// Status reports on an entity's indexes. It reads nothing but the manifests of
// its table and, for an edge type, of the node tables.
func (v *View) Status(ctx context.Context, e *catalog.Entity) (Status, error) {
	t, err := v.Table(ctx, e)
	if err != nil {
		return Status{}, err
	}
	indexes, _, err := v.declared(ctx, t)
	if err != nil {
		return Status{}, err
	}
	status, known := Status{Rows: t.Len()}, map[string]bool{}
	for _, ix := range indexes {
		cov := ix.Cover(nil)
		var names []string
		for _, c := range ix.Columns {
			names = append(names, c.Path[0])
		}
		s := IndexStatus{Kind: ix.Kind, Column: strings.Join(names, ","), Segments: len(cov.Segments)}
		for _, seg := range cov.Segments {
			known[seg.ID], s.Covered = true, s.Covered+seg.Rows
			for _, f := range seg.Files {
				s.Bytes += f.Size
			}
		}
		for _, d := range cov.Idle {
			known[d.ID] = true
		}
		s.Stale = slices.ContainsFunc(t.set.All(), func(d segments.Described) bool {
			return d.Own != nil && d.Own.Kind == ix.Kind && d.Own.Field == ix.Field() && d.Own.Params != ix.Params
		})
		status.Indexes = append(status.Indexes, s)
	}
	for _, d := range t.set.All() {
		if !known[d.ID] && d.Own == nil && !slices.Contains(status.Others, d.Name) {
			status.Others = append(status.Others, d.Name)
		}
	}
	return status, nil
}
