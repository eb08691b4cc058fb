package table

import (
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lance/segments"
)

// An open segment keeps its file mapped, and so keeps the disk from reusing the
// space once cleanup has deleted it. The cache would let go of it only when full.
// So a segment leaves the cache when the branch that wrote it no longer has it. A
// reader that still wants it opens it again.

// retireFor drops the segments that a later version of the table lacks. t may be nil.
func (t *Table) retireFor(later *Table) {
	if t == nil || later.ds.Version() < t.ds.Version() {
		return
	}
	t.retire(later.ds.Branch(), func(d *segments.Described) bool {
		return !slices.ContainsFunc(later.set.All(), func(kept segments.Described) bool { return kept.ID == d.ID })
	})
}

// retire drops some of the segments that a branch wrote. Its parent may still use the others.
func (t *Table) retire(branch string, chosen func(*segments.Described) bool) {
	t.set.Forget(func(d *segments.Described) bool {
		return (branch == "" || strings.Contains(d.Dir, "/tree/"+branch+"/")) && chosen(d)
	})
}

// Retire drops from the cache the view's segments that a deleted branch wrote.
func (v *View) Retire(branch string) {
	all := func(*segments.Described) bool { return true }
	for _, t := range v.earlier {
		t.retire(branch, all)
	}
	for _, t := range v.tables.Range {
		t.(*Table).retire(branch, all)
	}
}
