package robustness

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/omnigraph-go/omnigraph"
)

func ancestors(c *modelCommit, into map[*modelCommit]bool) map[*modelCommit]bool {
	if !into[c] {
		into[c] = true
		for _, parent := range c.parents {
			ancestors(parent, into)
		}
	}
	return into
}

// newestCommon is no ancestor of another common ancestor, as those are all older.
func newestCommon(a, b *modelCommit) (base *modelCommit) {
	ofA := ancestors(a, map[*modelCommit]bool{})
	for c := range ancestors(b, map[*modelCommit]bool{}) {
		if ofA[c] && (base == nil || c.order > base.order) {
			base = c
		}
	}
	return base
}

type threeWayCall func(*omnigraph.MergeOptions) (omnigraph.MergeResult, error)

// threeWay runs a merge, a revert, a cherry-pick or a restore beside the model's. After
// conflicts it may try again with a choice for each. It reports whether one went through.
func (m *model) threeWay(what, target string, want *modelMerge, call threeWayCall) (omnigraph.MergeResult, bool) {
	opts := &omnigraph.MergeOptions{WriteOptions: omnigraph.WriteOptions{Branch: target}}
	if !want.mergeSchemas() {
		result, err := call(opts)
		if refused, ok := errors.AsType[*omnigraph.MergeConflictError](err); !ok || refused.Conflicts[0].Kind != "schema_conflict" {
			m.Fatalf("%s gave %+v, %v; want a conflict between the schemas", what, result, err)
		}
		m.met["schema conflict"]++
		return result, false
	}
	opts.Prefer, opts.ByProperty = anyOf(m, []omnigraph.Side{"", "", omnigraph.Ours, omnigraph.Theirs}), m.random.IntN(4) == 0
	want.prefer, want.byProperty = opts.Prefer, opts.ByProperty
	result, done := m.expectConflicts(what, want, opts, call)
	if done || opts.ByProperty || opts.Prefer != "" {
		return result, done
	}
	// All edges go to one side, as one that is paired may be in conflict under both its IDs.
	sides := []omnigraph.Side{omnigraph.Ours, omnigraph.Theirs}
	ofEdges := anyOf(m, sides)
	want.chosen = map[thingID]omnigraph.Side{}
	for _, key := range sortedThings(want.conflicts) {
		if want.chosen[key] = ofEdges; key.of == itemType {
			want.chosen[key] = anyOf(m, sides)
		}
		opts.Choices = append(opts.Choices, omnigraph.MergeChoice{Table: want.result.table(key.of), ID: key.id, Take: want.chosen[key]})
	}
	if result, done = m.expectConflicts(what+" with choices", want, opts, call); done {
		m.met["choices"]++
	}
	return result, done
}

func sortedThings(set map[thingID]bool) []thingID {
	return slices.SortedFunc(maps.Keys(set), func(a, b thingID) int { return slices.Compare([]byte(fmt.Sprint(a)), []byte(fmt.Sprint(b))) })
}

func (m *model) expectConflicts(what string, want *modelMerge, opts *omnigraph.MergeOptions, call threeWayCall) (omnigraph.MergeResult, bool) {
	m.Logf("%s, %+v", what, *opts)
	want.mergeThings()
	result, err := call(opts)
	conflicts := map[thingID]bool{}
	if refused, ok := errors.AsType[*omnigraph.MergeConflictError](err); ok {
		for _, c := range refused.Conflicts {
			conflicts[thingID{typeOfTable(want.result, c.Table), c.ID}] = true
		}
		m.met["conflict"]++
	} else if err != nil {
		m.Fatalf("%s: %v", what, err)
	}
	if !maps.Equal(conflicts, want.conflicts) {
		m.Fatalf("%s gave %v; want the conflicts %v\nbase   %v\nours   %v\ntheirs %v", what, err, want.conflicts, want.base, want.ours, want.theirs)
	}
	if err != nil {
		return result, false
	}
	for _, event := range want.events {
		m.met[event]++
	}
	if !maps.Equal(want.ours.names, want.theirs.names) {
		m.met["merge across schemas"]++
	}
	return result, true
}

func (m *model) merge() { m.mergeBranches(m.anyBranch(), m.anyBranch()) }

func (m *model) mergeBranches(source, target string) {
	if source == target {
		return
	}
	ours, theirs := m.branches[target].head, m.branches[source].head
	base, what := newestCommon(ours, theirs), fmt.Sprintf("the merge of %s into %s", source, target)
	want := &modelMerge{base: base.state, ours: ours.state, theirs: theirs.state, generated: m.generated}
	result, done := m.threeWay(what, target, want, func(opts *omnigraph.MergeOptions) (omnigraph.MergeResult, error) {
		opts.IfCommit, opts.IfSourceCommit = ours.id, theirs.id
		return m.g.Merge(m.ctx, source, opts)
	})
	if !done {
		return
	}
	outcome := map[*modelCommit]omnigraph.MergeOutcome{base: omnigraph.Merged}
	outcome[ours] = omnigraph.FastForward
	outcome[theirs] = omnigraph.UpToDate
	if result.Outcome != outcome[base] || result.Base != base.id {
		m.Fatalf("%s gave %+v; want %s from %s", what, result, outcome[base], base.id)
	}
	m.met[string(result.Outcome)]++
	m.commit(target, result.Commit, want.result, theirs)
}

// pick reverts, cherry-picks or restores one of the last commits of any branch.
func (m *model) pick() {
	target, c := m.anyBranch(), anyOf(m, m.commits[max(0, len(m.commits)-12):])
	if len(c.parents) == 0 {
		return
	}
	ours, parent := m.branches[target].head, c.parents[0]
	verb := anyOf(m, []struct {
		name         string
		call         func(*omnigraph.Graph, context.Context, string, *omnigraph.MergeOptions) (omnigraph.MergeResult, error)
		base, source *modelCommit
	}{
		{"revert", (*omnigraph.Graph).Revert, c, parent},
		{"cherry-pick", (*omnigraph.Graph).CherryPick, parent, c},
		{"restore", (*omnigraph.Graph).Restore, ours, c},
	})
	call := func(opts *omnigraph.MergeOptions) (omnigraph.MergeResult, error) {
		return verb.call(m.g, m.ctx, c.id, opts)
	}
	if verb.base.optional || verb.source.optional {
		if _, err := call(&omnigraph.MergeOptions{WriteOptions: omnigraph.WriteOptions{Branch: target}, DryRun: true}); isGone(err) {
			return
		}
	}
	what := fmt.Sprintf("the %s of %s on %s", verb.name, c.id, target)
	want := &modelMerge{base: verb.base.state, ours: ours.state, theirs: verb.source.state, picking: true}
	result, done := m.threeWay(what, target, want, call)
	if !done {
		return
	}
	changed := len(differences(ours.state, want.result)) > 0 || !maps.Equal(ours.state.names, want.result.names) || ours.state.typeNames != want.result.typeNames
	if (result.Commit != "") != changed || (result.Outcome == omnigraph.Merged) != changed {
		m.Fatalf("%s gave %+v; want a commit: %t", what, result, changed)
	}
	if verb.name == "restore" && len(differences(want.result, c.state)) > 0 {
		m.Fatalf("%s is to give %v, and not %v", what, c.state, want.result)
	}
	if m.commit(target, result.Commit, want.result); changed {
		m.met[verb.name]++
	}
}
