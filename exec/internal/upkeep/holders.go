package upkeep

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/commitgraph"
	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/diff"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/manifest"
)

// checkHolders fails with the names of the branches and tags that need a version
// which a purge must remove. A branch needs the commit that it started from and
// its merge bases, as well as its head.
func (p *purger) checkHolders(ctx context.Context) error {
	p.clean = roots{}
	holders := map[string]bool{}
	check := func(holder, branch string, number uint64) error {
		s, err := p.m.Checkout(ctx, branch, number)
		var holds bool
		if err == nil {
			holds, err = p.holds(ctx, s)
		}
		if holds {
			holders[holder] = true
		}
		if errors.Is(err, fault.Gone) {
			return nil
		}
		return err
	}
	refs, err := p.m.Branches(ctx)
	for i := 0; i < len(refs) && err == nil; i++ {
		err = check(fmt.Sprintf("branch %q", refs[i].Name), refs[i].Parent, refs[i].ParentVersion)
	}
	if err != nil {
		return err
	}
	tags, err := p.heads[0].Dataset().Tags(ctx)
	for i := 0; i < len(tags) && err == nil; i++ {
		err = check(fmt.Sprintf("tag %q", tags[i].Name), tags[i].Branch, tags[i].Version)
	}
	if err == nil {
		err = p.checkMergeBases(ctx, holders)
	}
	if err == nil {
		err = p.checkTableTags(ctx, holders)
	}
	if err != nil || len(holders) == 0 {
		return err
	}
	return fault.New(fault.Conflict, "deleted rows or old values of %s are still held by %s. Nothing was erased: delete those branches or tags, after merging any that you need, and purge again",
		p.opts.Type, strings.Join(slices.Sorted(maps.Keys(holders)), ", "))
}

func (p *purger) checkMergeBases(ctx context.Context, holders map[string]bool) error {
	if len(p.heads) < 2 {
		return nil
	}
	graph, err := p.m.Ancestry(ctx, p.heads...)
	if err != nil {
		return err
	}
	ids := make([]string, len(p.heads))
	for i, head := range p.heads {
		ids[i] = head.Head().ID
	}
	var holding []string
	for _, c := range graph.Junctions(ids...) {
		s, err := p.m.AtCommit(ctx, c)
		var holds bool
		if err == nil {
			holds, err = p.holds(ctx, s)
		}
		if err != nil && !errors.Is(err, fault.Gone) {
			return err
		}
		if holds {
			holding = append(holding, c.ID)
		}
	}
	// Later branches descend from such a commit too. The holders are those whose merge
	// with main starts there or, if there is none, all that descend from it.
	for _, id := range holding {
		var descendants, starting []string
		for i := 1; i < len(p.heads); i++ {
			if _, descends := graph.Ancestors(ids[i])[id]; !descends {
				continue
			}
			descendants = append(descendants, p.heads[i].Branch())
			if slices.ContainsFunc(graph.MergeBases(ids[0], ids[i]), func(base commitgraph.Commit) bool { return base.ID == id }) {
				starting = append(starting, p.heads[i].Branch())
			}
		}
		if starting == nil {
			starting = descendants
		}
		for _, name := range starting {
			holders[fmt.Sprintf("branch %q", name)] = true
		}
	}
	return nil
}

// checkTableTags takes a Lance tag on a table to hold old values, unless it names a version that stays.
func (p *purger) checkTableTags(ctx context.Context, holders map[string]bool) error {
	for _, key := range p.keys {
		l := lineage{manifest.TablePath(key), ""}
		located, err := l.locate(p.m)
		if err != nil {
			return err
		}
		tags, err := located.Tags(ctx)
		if err != nil {
			return err
		}
		for _, tag := range tags {
			if !p.clean[version{lineage{l.path, tag.Branch}, tag.Version}] {
				holders[fmt.Sprintf("tag %q of %s", tag.Name, key)] = true
			}
		}
	}
	return nil
}

// holds reports whether a snapshot needs a version that holds what is to be erased.
// It adds its other versions of the purged tables to p.clean.
func (p *purger) holds(ctx context.Context, s *manifest.Snapshot) (bool, error) {
	for _, key := range p.keys {
		pin, pinned := s.Pin(key)
		if !pinned || p.clean[versionOf(pin)] {
			continue
		}
		d, err := s.Table(ctx, key)
		if errors.Is(err, fault.Gone) {
			continue
		} else if err != nil || holdsDeadValues(d) {
			return err == nil, err
		}
		// Its rows must all be live, as they are, on main or on the branch that wrote them.
		live := false
		for _, head := range p.heads {
			if !live && (head.Branch() == "" || head.Branch() == pin.Branch) {
				if live, err = onlyGains(ctx, s, head, key); err != nil {
					return false, err
				}
			}
		}
		if !live {
			return true, nil
		}
		p.clean[versionOf(pin)] = true
	}
	return false, nil
}

// onlyGains reports whether a table has only gained rows from one snapshot to another.
func onlyGains(ctx context.Context, from, to *manifest.Snapshot, key string) (bool, error) {
	var sides [2]diff.Side
	for i, s := range []*manifest.Snapshot{from, to} {
		view, err := access.View(ctx, s)
		if err == nil {
			sides[i], err = diff.SideOf(ctx, view, key)
		}
		if err != nil {
			return false, err
		}
	}
	if sides[0].Data.NumRows() == 0 {
		return true, nil
	}
	for _, property := range sides[0].Entity.Columns {
		if sides[1].Entity == nil || sides[1].Data.FieldID(property.Name) < 0 {
			return false, nil
		}
	}
	for changes, err := range diff.Changes(ctx, sides[0], sides[1]) {
		if err != nil || slices.ContainsFunc(changes, func(c diff.Change) bool { return c.Before.Exists() }) {
			return false, err
		}
	}
	return true, nil
}
