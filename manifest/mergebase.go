package manifest

import (
	"cmp"
	"context"
	"slices"

	"github.com/omnigraph-go/omnigraph/commitgraph"
)

// Divergence is how the histories of a merge's two heads are related.
type Divergence struct {
	// Bases are the best common ancestors, newest first.
	Bases []commitgraph.Commit
	// Brought are the source's head and ancestors that the target does not know, each before its parents.
	Brought []commitgraph.Commit
}

// Diverge relates the heads of two snapshots. It reads only the commits since their
// common ancestor, unless they have several or another tool has left a gap in the history.
func (m *Manifest) Diverge(ctx context.Context, target, source *Snapshot) (Divergence, error) {
	ours := target.finder()
	d, sure, err := walkToBase(ctx, target.Head(), source.Head(), ours.find, source.finder().find)
	if sure || err != nil {
		return d, err
	}
	graph, err := m.Ancestry(ctx, target, source)
	if err != nil {
		return d, err
	}
	known, err := target.History(ctx)
	if err != nil {
		return d, err
	}
	brought := slices.DeleteFunc(graph.Log(source.Head().ID), func(c commitgraph.Commit) bool {
		_, held := known.Graph[c.ID]
		return held
	})
	return Divergence{graph.MergeBases(target.Head().ID, source.Head().ID), brought}, nil
}

type findCommit func(ctx context.Context, id string) (commitgraph.Commit, bool, error)

// The marks that a walk leaves on a commit.
const (
	ofTarget = 1 << iota
	ofSource
	// superseded marks the ancestors of a common ancestor.
	superseded
)

// walkToBase marks the ancestors of both heads, newest first, until all that are
// left lie behind a common one. Clocks decide only how soon that is. Whatever
// they say, it finds every best base, and perhaps others; so one alone is the answer.
func walkToBase(ctx context.Context, target, source commitgraph.Commit, inTarget, inSource findCommit) (d Divergence, sure bool, _ error) {
	marks, seen := map[string]int{}, commitgraph.Graph{}
	var queue []commitgraph.Commit // oldest first
	mark := func(c commitgraph.Commit, with int) {
		if marks[c.ID]&with == with {
			return
		}
		marks[c.ID] |= with
		seen.Add(c)
		at, queued := slices.BinarySearchFunc(queue, c, func(a, b commitgraph.Commit) int {
			return cmp.Or(cmp.Compare(a.CreatedAt, b.CreatedAt), cmp.Compare(a.ID, b.ID))
		})
		if !queued {
			queue = slices.Insert(queue, at, c)
		}
	}
	mark(target, ofTarget)
	mark(source, ofSource)
	for slices.ContainsFunc(queue, func(c commitgraph.Commit) bool { return marks[c.ID]&superseded == 0 }) {
		c := queue[len(queue)-1]
		queue = queue[:len(queue)-1]
		passed, find := marks[c.ID], inTarget
		if passed == ofTarget|ofSource {
			d.Bases, passed = append(d.Bases, c), passed|superseded
		}
		if passed&ofTarget == 0 {
			find = inSource
		}
		for _, id := range c.Parents() {
			parent, found, err := find(ctx, id)
			if !found {
				return d, false, err
			}
			mark(parent, passed)
		}
		if err := ctx.Err(); err != nil {
			return d, false, err
		}
	}
	d.Bases = slices.DeleteFunc(d.Bases, func(c commitgraph.Commit) bool { return marks[c.ID]&superseded != 0 })
	if len(d.Bases) != 1 || target.ID == "" || source.ID == "" {
		return d, false, nil
	}
	// The target cannot know a descendant of the base. Any other commit that the
	// walk reached only from the source may be one that a wrong clock hid.
	follows := map[string]bool{d.Bases[0].ID: true}
	for _, c := range slices.Backward(seen.Log(source.ID)) {
		if marks[c.ID] != ofSource {
			continue
		}
		if follows[c.ID] = follows[c.Parent] || follows[c.Merged]; !follows[c.ID] {
			if _, known, err := inTarget(ctx, c.ID); err != nil {
				return d, false, err
			} else if known {
				continue
			}
		}
		d.Brought = append(d.Brought, c)
	}
	slices.Reverse(d.Brought)
	return d, true, nil
}
