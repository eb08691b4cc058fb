// Package blame follows one node or edge back through the history.
//
// It opens only the commits that wrote the entity, their parents, and the commits
// that changed the schema. It passes over the rest in two moves: the table says since
// which of its versions the row has not been written, and the manifest is searched by
// number for the commit that pinned that version. So the cost follows the entity's
// own history, and the logarithm of the graph's.
//
// At a merge it follows the first parent wherever that agrees with the merge, as Git
// does. Types and properties are followed by their IDs, and so through renames.
package blame

import (
	"context"
	"errors"
	"slices"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/diff"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// walk is one search for an ID.
type walk struct {
	id       string
	rewinder manifest.Rewinder
}

// point is the entity in one snapshot. Its kind is nil if the snapshot lacks the type.
type point struct {
	s    *manifest.Snapshot
	kind *catalog.Entity
	row  diff.Row
}

// read finds the entity in a snapshot. near is its row in a later one, if it has one there.
func (w *walk) read(ctx context.Context, s *manifest.Snapshot, kind *catalog.Entity, near diff.Row) (point, error) {
	p := point{s: s, kind: kind}
	if kind == nil {
		return p, nil
	}
	view, err := access.View(ctx, s)
	if err != nil {
		return p, err
	}
	side, err := diff.SideOf(ctx, view, kind.Key())
	if err != nil {
		return p, err
	}
	// An entity mostly keeps its row ID, which saves opening the indexes of each version.
	if near.Exists() {
		batch, err := side.Take(ctx, []uint64{near.RowID})
		if err == nil && batch.Column(catalog.IDColumn).ValueStr(0) == w.id {
			p.row = diff.Row{Data: side.Data, Batch: batch, RowID: near.RowID}
			return p, nil
		} else if err != nil && !errors.Is(err, dataset.ErrNoRow) {
			return p, err
		}
	}
	rows, err := side.Rows(ctx, column.Array(kind.Columns[catalog.IDColumn].Type, w.id))
	if err == nil {
		p.row = rows[0]
	}
	return p, err
}

// link is how a point compares with an earlier one.
type link struct {
	earlier point
	// same has, for each column of the later point, the column of the earlier that it
	// comes from if that holds the same value, and otherwise nil.
	same []*catalog.Property
	// changed says that the entity differs. A property that only one point has counts as null in the other.
	changed bool
}

func (w *walk) compare(ctx context.Context, later point, s *manifest.Snapshot) (l link, _ error) {
	aligned, err := manifest.Align(ctx, s, later.s)
	if err != nil {
		return l, err
	}
	kind, sources := aligned.Sources(later.kind)
	if l.earlier, err = w.read(ctx, s, kind, later.row); err != nil {
		return l, err
	}
	was, is := l.earlier.row, later.row
	l.same, l.changed = make([]*catalog.Property, len(later.kind.Columns)), was.Exists() != is.Exists()
	if !was.Exists() || !is.Exists() {
		return l, nil
	}
	for i, source := range sources {
		same := is.Batch.Column(i).IsNull(is.Index)
		if source != nil {
			if same, err = diff.SameCell(ctx, was, source.Column, is, i); err != nil {
				return l, err
			} else if same {
				l.same[i] = source
			}
		}
		l.changed = l.changed || !same
	}
	for _, p := range kind.Columns {
		l.changed = l.changed || aligned.Property(kind, p) == nil && !was.Batch.Column(p.Column).IsNull(was.Index)
	}
	return l, nil
}

// errGone ends a path at a commit whose parent can no longer be read.
var errGone = errors.New("the history before the commit is gone")

func isGone(err error) bool {
	return errors.Is(err, fault.Gone) || errors.Is(err, objstore.ErrNotExist)
}

// step compares a point with one of its commit's parents, of which it may have none.
func (w *walk) step(ctx context.Context, p point, parent func(context.Context) (*manifest.Snapshot, error)) (l link, err error) {
	s, err := parent(ctx)
	if s != nil {
		l, err = w.compare(ctx, p, s)
	} else {
		l = link{same: make([]*catalog.Property, len(p.kind.Columns)), changed: p.row.Exists()}
	}
	if isGone(err) {
		return link{}, errGone
	}
	return l, err
}

// skip goes back along first parents, past the commits that cannot have touched the
// entity, or if it is absent cannot have deleted it. The schema stays the same on the way.
func (w *walk) skip(ctx context.Context, p point) (point, error) {
	for {
		pin, _ := p.s.Pin(p.kind.Key())
		since := pin.Shrunk
		if p.row.Exists() {
			var err error
			if since, err = table.UnwrittenSince(ctx, p.row.Data, p.row.RowID); err != nil {
				return p, err
			}
		}
		l, moved, err := w.rewind(ctx, p, since, nil)
		if isGone(err) {
			// An erasure has left the commits and taken their table.
			l, moved, err = w.rewind(ctx, p, since, func(s *manifest.Snapshot) (bool, error) {
				_, err := s.Table(ctx, p.kind.Key())
				return orFalse(err == nil, err)
			})
		}
		// A change here means that another program has written the row and not its lineage.
		if !moved || l.changed || l.earlier.kind == nil || p.row.Exists() && slices.Contains(l.same, nil) {
			_, err = orFalse(false, err)
			return p, err
		}
		p = l.earlier
	}
}

// skipUpdates goes back past every commit in which the entity was there, whatever they set in it.
func (w *walk) skipUpdates(ctx context.Context, p point) (point, error) {
	// Since the table last lost an ID, the entity has been there from its insert on.
	pin, _ := p.s.Pin(p.kind.Key())
	l, moved, err := w.rewind(ctx, p, pin.Shrunk, func(s *manifest.Snapshot) (bool, error) {
		earlier, err := w.read(ctx, s, p.kind, p.row)
		return orFalse(earlier.row.Exists(), err)
	})
	if !moved {
		_, err = orFalse(false, err)
		return p, err
	}
	return l.earlier, nil
}

// rewind compares a point with the oldest that has its table at a version or later, if that is of another commit.
func (w *walk) rewind(ctx context.Context, p point, version uint64, also func(*manifest.Snapshot) (bool, error)) (l link, moved bool, _ error) {
	s, err := w.rewinder.Rewind(ctx, p.s, p.kind.Key(), version, also)
	if err != nil || s.Head().ID == p.s.Head().ID {
		return l, false, err
	}
	l, err = w.compare(ctx, p, s)
	return l, err == nil, err
}

// orFalse turns what is gone from an error into a no.
func orFalse(holds bool, err error) (bool, error) {
	if isGone(err) {
		return false, nil
	}
	return holds, err
}
