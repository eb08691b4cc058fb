package blame

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/omnigraph-go/omnigraph/commitgraph"
	"github.com/omnigraph-go/omnigraph/exec/internal/diff"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/manifest"
)

// Origin is the commit that gave a column its value. Its fields mean what those of omnigraph.Origin do.
type Origin struct {
	Property      string
	Commit, Merge commitgraph.Commit
	AtOrBefore    bool
}

// trail is some columns that are followed together.
type trail struct {
	point
	// origins has, for each column of the point, the origin that is still to be found, or nil.
	origins []*Origin
}

// Blame returns the origin of each column of an entity, or nil if the snapshot lacks it.
func Blame(ctx context.Context, s *manifest.Snapshot, kind *catalog.Entity, id string) ([]Origin, error) {
	w := &walk{id: id}
	start, err := w.read(ctx, s, kind, diff.Row{})
	if err != nil || !start.row.Exists() {
		return nil, err
	}
	origins, first := make([]Origin, len(kind.Columns)), trail{point: start}
	for i, p := range kind.Columns {
		origins[i].Property = p.Name
		first.origins = append(first.origins, &origins[i])
	}
	for todo := []trail{first}; len(todo) > 0; {
		further, err := w.follow(ctx, todo[len(todo)-1])
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return nil, err
		}
		todo = append(todo[:len(todo)-1], further...)
	}
	return origins, nil
}

// follow takes a trail to the next commit that wrote the entity. It settles the
// columns that were changed there, and returns the trails of the others.
func (w *walk) follow(ctx context.Context, t trail) (further []trail, err error) {
	if t.point, err = w.skip(ctx, t.point); err == nil && t.onlyIdentity() {
		t.point, err = w.skipUpdates(ctx, t.point)
	}
	if err != nil {
		return nil, err
	}
	commit, unsure := t.s.Head(), false
	for i, parent := range []func(context.Context) (*manifest.Snapshot, error){t.s.Parent, t.s.MergedParent} {
		if unsure || !t.pending() {
			break
		}
		l, err := w.step(ctx, t.point, parent)
		if unsure = errors.Is(err, errGone); unsure || !l.earlier.row.Exists() && err == nil {
			continue
		} else if err != nil {
			return nil, err
		}
		next := trail{l.earlier, make([]*Origin, len(l.earlier.kind.Columns))}
		for column, origin := range t.origins {
			if origin == nil || l.same[column] == nil {
				continue
			}
			if next.origins[l.same[column].Column], t.origins[column] = origin, nil; i > 0 && origin.Merge.ID == "" {
				origin.Merge = commit
			}
		}
		if next.pending() {
			further = append(further, next)
		}
	}
	for _, origin := range t.origins {
		if origin != nil {
			origin.Commit, origin.AtOrBefore = commit, unsure
		}
	}
	return further, nil
}

func (t trail) pending() bool {
	return slices.ContainsFunc(t.origins, func(o *Origin) bool { return o != nil })
}

// onlyIdentity reports whether all that is left are the ID and the key, which no update changes.
func (t trail) onlyIdentity() bool {
	for i, origin := range t.origins {
		if origin != nil && i != catalog.IDColumn && !slices.Contains(t.kind.KeyProps, t.kind.Columns[i]) {
			return false
		}
	}
	return true
}

// Log returns the commits that inserted, changed or deleted an entity, oldest first.
// A merge that did so is listed, and so are the commits that it brought in. whole is
// false if some of the history that would have to be read is gone.
func Log(ctx context.Context, s *manifest.Snapshot, kind *catalog.Entity, id string) (log []commitgraph.Commit, whole bool, _ error) {
	w := &walk{id: id}
	start, err := w.read(ctx, s, kind, diff.Row{})
	if err != nil {
		return nil, false, err
	}
	whole = true
	seen := map[string]bool{}
	for todo := []point{start}; len(todo) > 0; {
		p, err := w.skip(ctx, todo[len(todo)-1])
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return nil, false, err
		}
		commit := p.s.Head()
		if todo = todo[:len(todo)-1]; seen[commit.ID] {
			continue
		}
		seen[commit.ID] = true
		var merged link
		first, err := w.step(ctx, p, p.s.Parent)
		if err == nil && first.changed {
			log = append(log, commit)
			merged, err = w.step(ctx, p, p.s.MergedParent)
		}
		if errors.Is(err, errGone) {
			whole = false
		} else if err != nil {
			return nil, false, err
		}
		for _, l := range []link{first, merged} {
			if l.earlier.kind != nil {
				todo = append(todo, l.earlier)
			}
		}
	}
	// A commit is later than its parents, whatever the clocks said.
	slices.SortFunc(log, func(a, b commitgraph.Commit) int {
		return cmp.Or(cmp.Compare(a.CreatedAt, b.CreatedAt), cmp.Compare(a.ID, b.ID))
	})
	return log, whole, nil
}
