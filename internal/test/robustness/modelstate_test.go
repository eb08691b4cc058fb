package robustness

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph"
)

// This file is what the model of branches believes. It knows types, properties and
// edges by identity, in plain maps, and shares no code with the merge.

// modelType is a type's identity, whatever it is called.
type modelType int

const (
	itemType modelType = iota // nodes, with a key
	linkType                  // edges without one
	pinType                   // edges with their ends as their key
	modelTypes
)

// modelProperty is a property's identity. All are optional numbers.
type modelProperty struct {
	of     modelType
	serial int
}

type thingID struct {
	of modelType
	id string
}

// thing is a node or an edge. The zero value is none.
type thing struct {
	id, from, to string
	values       map[modelProperty]int // without the nulls
}

func (t thing) exists() bool { return t.id != "" }

func (t thing) equal(other thing) bool {
	return t.exists() == other.exists() && t.from == other.from && t.to == other.to && maps.Equal(t.values, other.values)
}

// only returns the thing with just some of its properties.
func (t thing) only(keep func(modelProperty) bool) thing {
	t.values = maps.Clone(t.values)
	maps.DeleteFunc(t.values, func(p modelProperty, _ int) bool { return !keep(p) })
	return t
}

// modelState is one state of the graph.
type modelState struct {
	typeNames [modelTypes]string
	names     map[modelProperty]string
	things    map[thingID]thing
	// paired has the IDs of links that a merge has taken for one.
	paired map[[2]string]bool
}

func (w modelState) clone() modelState {
	return modelState{w.typeNames, maps.Clone(w.names), maps.Clone(w.things), maps.Clone(w.paired)}
}

func (w modelState) has(p modelProperty) bool { return w.names[p] != "" }

func (w modelState) properties(of modelType) []modelProperty {
	all := slices.DeleteFunc(slices.Collect(maps.Keys(w.names)), func(p modelProperty) bool { return p.of != of })
	slices.SortFunc(all, func(a, b modelProperty) int { return a.serial - b.serial })
	return all
}

func (w modelState) ids(of modelType) (ids []string) {
	for key := range w.things {
		if key.of == of {
			ids = append(ids, key.id)
		}
	}
	slices.Sort(ids)
	return ids
}

func (w modelState) table(of modelType) string {
	if of == itemType {
		return "node:" + w.typeNames[of]
	}
	return "edge:" + w.typeNames[of]
}

// schema returns the text that leads to w's schema from an earlier one.
func (w modelState) schema(before modelState) string {
	renamed := func(old, name string) string {
		if old == "" || old == name {
			return ""
		}
		return fmt.Sprintf(" @rename_from(%q)", old)
	}
	var text strings.Builder
	for of, name := range w.typeNames {
		var body string
		for _, p := range w.properties(modelType(of)) {
			body += fmt.Sprintf("  %s: I64?%s", w.names[p], renamed(before.names[p], w.names[p]))
		}
		format := []string{
			"node %[1]s%[3]s { code: String @key%[4]s }\n",
			"edge %[1]s: %[2]s -> %[2]s%[3]s {%[4]s }\n",
			"edge %[1]s: %[2]s -> %[2]s%[3]s {%[4]s  @key(src, dst) }\n",
		}[of]
		fmt.Fprintf(&text, format, name, w.typeNames[itemType], renamed(before.typeNames[of], name), body)
	}
	return text.String()
}

// differences returns the things that are not the same in two states.
func differences(a, b modelState) map[thingID]bool {
	found := map[thingID]bool{}
	for _, w := range []modelState{a, b} {
		for key := range w.things {
			if !a.things[key].equal(b.things[key]) {
				found[key] = true
			}
		}
	}
	return found
}

// pickOf merges one value three ways.
func pickOf[T comparable](base, ours, theirs T) (merged T, agreed bool) {
	if ours == base {
		return theirs, true
	}
	return ours, theirs == base || theirs == ours
}

// modelMerge is one three-way operation.
type modelMerge struct {
	base, ours, theirs modelState
	// picking says that it is no merge of branches, but replays one commit.
	picking bool
	// generated has the IDs that no write gave. It is nil unless equal new links are paired.
	generated  map[string]bool
	prefer     omnigraph.Side
	byProperty bool
	// chosen has a side for some conflicts.
	chosen map[thingID]omnigraph.Side

	result    modelState
	conflicts map[thingID]bool
	// events names what is rare enough to be counted.
	events []string
}

// mergeSchemas reports whether the two sides agree.
func (m *modelMerge) mergeSchemas() bool {
	m.result = modelState{names: map[modelProperty]string{}, things: map[thingID]thing{}, paired: map[[2]string]bool{}}
	agreed := true
	for of := range modelTypes {
		name, same := pickOf(m.base.typeNames[of], m.ours.typeNames[of], m.theirs.typeNames[of])
		m.result.typeNames[of], agreed = name, agreed && same
	}
	for _, side := range []modelState{m.ours, m.theirs} {
		for p := range side.names {
			name, same := pickOf(m.base.names[p], m.ours.names[p], m.theirs.names[p])
			if agreed = agreed && same; name != "" {
				m.result.names[p] = name
				continue
			}
			// The other side has dropped it, which must lose no edit of this one's.
			// Only a merge of branches may lose the value of a new row.
			for key, now := range side.things {
				if was := m.base.things[key]; (was.exists() || m.picking) && was.values[p] != now.values[p] {
					agreed = false
				}
			}
		}
	}
	names := slices.Sorted(maps.Values(m.result.names))
	return agreed && len(slices.Compact(slices.Clone(names))) == len(names)
}

// versions is one node or edge in the base, ours and theirs.
type versions struct {
	of                 modelType
	base, ours, theirs thing
	// alone says that it is paired with a link that some side holds beside it.
	alone bool
}

// allVersions finds each node and edge of the three states once.
func (m *modelMerge) allVersions() (all []versions) {
	seen := map[thingID]bool{}
	for of := range modelTypes {
		for _, id := range slices.Concat(m.base.ids(of), m.ours.ids(of), m.theirs.ids(of)) {
			if seen[thingID{of, id}] {
				continue
			}
			ids := []string{id}
			for i := 0; i < len(ids); i++ {
				seen[thingID{of, ids[i]}] = true
				for pair := range m.result.paired {
					if at := slices.Index(pair[:], ids[i]); at >= 0 && !slices.Contains(ids, pair[1-at]) {
						ids = append(ids, pair[1-at])
					}
				}
			}
			if h, single := m.versionsOf(of, ids...); single {
				all = append(all, h)
				continue
			}
			for _, id := range ids {
				h, _ := m.versionsOf(of, id)
				h.alone = true
				all = append(all, h)
			}
		}
	}
	return all
}

func (m *modelMerge) versionsOf(of modelType, ids ...string) (h versions, single bool) {
	h.of, single = of, true
	for found, w := range map[*thing]modelState{&h.base: m.base, &h.ours: m.ours, &h.theirs: m.theirs} {
		for _, id := range ids {
			if t := w.things[thingID{of, id}]; t.exists() {
				single = single && !found.exists()
				*found = t.only(m.result.has)
			}
		}
	}
	return h, single
}

func (m *modelMerge) choice(h versions) omnigraph.Side {
	return cmp.Or(m.chosen[thingID{h.of, h.ours.id}], m.chosen[thingID{h.of, h.theirs.id}])
}

// withoutTwins pairs the equal links that are new on both sides, in order of ID, and leaves out those of theirs.
func (m *modelMerge) withoutTwins(all []versions) []versions {
	isNew := func(h versions, mine, other thing) bool {
		return m.generated[mine.id] && !h.base.exists() && !other.exists() && !h.alone && m.choice(h) == ""
	}
	slices.SortFunc(all, func(a, b versions) int {
		return cmp.Or(strings.Compare(a.ours.id, b.ours.id), strings.Compare(a.theirs.id, b.theirs.id))
	})
	taken := map[string]bool{}
	for _, o := range all {
		at := slices.IndexFunc(all, func(t versions) bool {
			return isNew(o, o.ours, o.theirs) && isNew(t, t.theirs, t.ours) && !taken[t.theirs.id] && t.theirs.equal(o.ours)
		})
		if at >= 0 {
			taken[all[at].theirs.id], m.result.paired[[2]string{o.ours.id, all[at].theirs.id}] = true, true
			m.events = append(m.events, "pairing")
		}
	}
	return slices.DeleteFunc(all, func(h versions) bool { return taken[h.theirs.id] })
}

func (m *modelMerge) mergeThings() {
	m.result.things, m.result.paired, m.conflicts, m.events = map[thingID]thing{}, map[[2]string]bool{}, map[thingID]bool{}, nil
	for _, w := range []modelState{m.base, m.ours, m.theirs} {
		maps.Copy(m.result.paired, w.paired)
	}
	for _, h := range m.withoutTwins(m.allVersions()) {
		merged := m.mergeThing(h)
		if h.base.exists() && h.ours.exists() && h.ours.id != h.base.id && !merged.equal(h.ours) {
			m.events = append(m.events, "change carried to another ID")
		}
		if !merged.exists() {
			continue
		}
		if merged.id, _ = pickOf(h.base.id, h.ours.id, cmp.Or(h.theirs.id, h.base.id)); merged.id == "" {
			merged.id = h.theirs.id
		}
		m.result.things[thingID{h.of, merged.id}] = merged
	}
	for key, t := range m.result.things {
		if t.from != "" && (!m.result.things[thingID{itemType, t.from}].exists() || !m.result.things[thingID{itemType, t.to}].exists()) {
			m.conflicts[key] = true
		}
	}
}

func (m *modelMerge) mergeThing(h versions) thing {
	if !h.ours.exists() || !h.theirs.exists() {
		return m.mergeVersions(h)
	}
	// A property that only one side has cannot be contested.
	shared := func(p modelProperty) bool { return m.ours.has(p) && m.theirs.has(p) }
	merged := m.mergeVersions(versions{of: h.of, base: h.base.only(shared), ours: h.ours.only(shared), theirs: h.theirs.only(shared)})
	values := map[modelProperty]int{}
	for _, t := range []thing{h.ours, h.theirs} {
		maps.Copy(values, t.only(func(p modelProperty) bool { return !shared(p) }).values)
	}
	maps.Copy(values, merged.values)
	merged.values = values
	return merged
}

func (m *modelMerge) mergeVersions(h versions) thing {
	sides := map[omnigraph.Side]thing{omnigraph.Ours: h.ours, omnigraph.Theirs: h.theirs}
	switch {
	case m.choice(h) != "":
		return sides[m.choice(h)]
	case h.theirs.equal(h.base) || h.theirs.equal(h.ours):
		return h.ours
	case h.ours.equal(h.base):
		return h.theirs
	}
	if m.byProperty && h.base.exists() && h.ours.exists() && h.theirs.exists() {
		if merged, agreed := m.combine(h); agreed || m.prefer != "" {
			return merged
		}
	} else if m.prefer != "" {
		return sides[m.prefer]
	}
	m.conflicts[thingID{h.of, cmp.Or(h.ours.id, h.theirs.id)}] = true
	return h.ours
}

func (m *modelMerge) combine(h versions) (merged thing, agreed bool) {
	first, second := h.ours, h.theirs
	if m.prefer == omnigraph.Theirs {
		first, second = second, first
	}
	merged = thing{id: first.id, values: map[modelProperty]int{}}
	var fromAgreed, toAgreed bool
	merged.from, fromAgreed = pickOf(h.base.from, first.from, second.from)
	merged.to, toAgreed = pickOf(h.base.to, first.to, second.to)
	agreed = fromAgreed && toAgreed
	for _, p := range m.result.properties(h.of) {
		value, same := pickOf(h.base.values[p], first.values[p], second.values[p])
		if agreed = agreed && same; value != 0 {
			merged.values[p] = value
		}
	}
	return merged, agreed
}
