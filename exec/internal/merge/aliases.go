package merge

import (
	"context"
	"maps"
	"slices"

	"github.com/omnigraph-go/omnigraph/exec/internal/diff"
)

// aliases has, for each edge that a merge has paired, all the IDs that it goes by, in order.
// After a pairing the two branches know one edge by different IDs, and only this
// record, never a likeness, carries a change from one to the other.
type aliases map[string][]string

// join makes two IDs, and whichever they are aliases of, name one edge.
func (a aliases) join(x, y string) {
	all := slices.Compact(slices.Sorted(slices.Values(slices.Concat(a[x], a[y], []string{x, y}))))
	for _, id := range all {
		a[id] = all
	}
}

// pairable reports whether the table's edges can have several IDs, and whether that
// matters: if we have changed nothing, the source's table is the result as it stands.
func (t *tableMerge) pairable() bool {
	return t.entity.IsEdge() && len(t.entity.KeyProps) == 0 && (!t.untouched() || len(t.imposed) > 0)
}

// learnAliases follows the recorded pairs from some IDs, however far they lead.
func (t *tableMerge) learnAliases(ctx context.Context, ids []string) error {
	if !t.pairable() || t.pairs.Empty() {
		return nil
	}
	ids = slices.DeleteFunc(slices.Clone(ids), func(id string) bool { return t.aliases[id] != nil })
	for len(ids) > 0 {
		var next []string
		err := t.pairs.Partners(ctx, ids, func(id, partner string) {
			if t.aliases[partner] == nil {
				next = append(next, partner)
			}
			t.aliases.join(id, partner)
		})
		if err != nil {
			return err
		}
		ids = next
	}
	return nil
}

// groups returns the IDs of each of the nodes or edges that some IDs name.
func (a aliases) groups(ids []string) (groups [][]string) {
	seen := map[string]bool{}
	for _, id := range ids {
		group := a[id]
		if group == nil {
			group = []string{id}
		}
		if !seen[group[0]] {
			seen[group[0]], groups = true, append(groups, group)
		}
	}
	return groups
}

// applyAside settles what was set aside, looking each up in all three snapshots.
func (t *tableMerge) applyAside(ctx context.Context) error {
	groups := t.aliases.groups(slices.Sorted(maps.Keys(t.aside)))
	return inParts(ctx, t, groups, t.versionsOf, func(_ [][]string, all []versions) error { return t.settleAll(ctx, all) })
}

// versionsOf finds the node or edge that each group of IDs names. If one snapshot
// has two of a group's IDs, they are two edges there, and each ID stands for itself.
func (t *tableMerge) versionsOf(ctx context.Context, groups [][]string) (all []versions, err error) {
	ids := idColumn(slices.Concat(groups...))
	var rows [3][]diff.Row
	for i, side := range []diff.Side{t.baseSide, t.ourSide, t.theirSide} {
		if rows[i], err = side.Rows(ctx, ids); err != nil {
			return nil, err
		}
	}
	start := 0
	for _, group := range groups {
		var one [3]diff.Row
		twice := false
		for i := range rows {
			for _, row := range rows[i][start : start+len(group)] {
				if row.Exists() {
					one[i], twice = row, twice || one[i].Exists()
				}
			}
		}
		if !twice {
			all = append(all, versions{base: one[0], ours: one[1], theirs: one[2]})
		}
		for at := start; twice && at < start+len(group); at++ {
			all = append(all, versions{base: rows[0][at], ours: rows[1][at], theirs: rows[2][at], split: true})
		}
		start += len(group)
	}
	return all, nil
}
