package robustness

import (
	"encoding/json"
	"fmt"
	"maps"
	"strings"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
)

// givenLinkIDs has some that look just like generated ones.
var givenLinkIDs = []string{"e0", "e1", "e2", "01ARZ3NDEKTSV4RRFFQ69G5FAV", "01BX5ZZKBKACTAV9WEVGEMMVRZ"}

func anyOf[T any](m *model, all []T) T { return all[m.random.IntN(len(all))] }

// anyValues draws from so few that equal rows are common. Zero stands for null.
func (m *model) anyValues(w modelState, of modelType) map[modelProperty]int {
	values := map[modelProperty]int{}
	for _, p := range w.properties(of) {
		if value := m.random.IntN(3); value != 0 {
			values[p] = value
		}
	}
	return values
}

func (m *model) anyItem() string { return fmt.Sprint("n", m.random.IntN(4)) }

// put writes a thing with a load or an insert. A link with no ID gets a generated one.
func (m *model) put(branch string, of modelType, t thing) thingID {
	w := m.branches[branch].head.state.clone()
	t = t.only(w.has)
	data, record := map[string]any{}, map[string]any{"type": w.typeNames[of]}
	for p, value := range t.values {
		data[w.names[p]] = value
	}
	if of == itemType {
		data["code"] = t.id
	} else if record = (map[string]any{"edge": w.typeNames[of], "from": t.from, "to": t.to}); of == pinType {
		t.id = fmt.Sprintf("[%q,%q]", t.from, t.to)
	} else if t.id != "" {
		data["id"] = t.id
	}
	for _, end := range []string{t.from, t.to} {
		if end != "" && !w.things[thingID{itemType, end}].exists() {
			m.put(branch, itemType, thing{id: end, values: m.anyValues(w, itemType)})
			w = m.branches[branch].head.state.clone()
		}
	}
	var written omnigraph.Written
	if opts := (omnigraph.WriteOptions{Branch: branch}); t.id == "" && m.random.IntN(2) == 0 {
		fields := fmt.Sprintf("from: %q, to: %q", t.from, t.to)
		for name, value := range data {
			fields += fmt.Sprintf(", %s: %d", name, value)
		}
		written = must(run(m.ctx, m.g, opts, fmt.Sprintf("insert %s { %s }", w.typeNames[of], fields))).Written
	} else {
		record["data"] = data
		source := omnigraph.Source{Reader: strings.NewReader(string(must(json.Marshal(record))))}
		result, err := m.g.Load(m.ctx, []omnigraph.Source{source}, &omnigraph.LoadOptions{WriteOptions: opts, Mode: omnigraph.Upsert})
		storetest.Must(m, err)
		written = result.Written
	}
	if t.id == "" {
		_, got, err := m.read(omnigraph.At{Branch: branch}, w)
		storetest.Must(m, err)
		for key := range differences(w, got) {
			t.id, m.generated[key.id] = key.id, true
		}
	}
	w.things[thingID{of, t.id}] = t
	m.commit(branch, written.Commit, w)
	return thingID{of, t.id}
}

// remove deletes a thing, and a node's edges with it.
func (m *model) remove(branch string, key thingID) {
	w := m.branches[branch].head.state.clone()
	result, err := run(m.ctx, m.g, omnigraph.WriteOptions{Branch: branch}, fmt.Sprintf(`delete %s where @id = %q`, w.typeNames[key.of], key.id))
	storetest.Must(m, err)
	maps.DeleteFunc(w.things, func(other thingID, t thing) bool {
		return other == key || key.of == itemType && (t.from == key.id || t.to == key.id)
	})
	m.commit(branch, result.Commit, w)
}

func (m *model) writeItem() {
	if branch := m.anyBranch(); m.random.IntN(6) == 0 {
		m.remove(branch, thingID{itemType, m.anyItem()})
	} else {
		m.put(branch, itemType, thing{id: m.anyItem(), values: m.anyValues(m.branches[branch].head.state, itemType)})
	}
}

// anyLinkID returns one to give, or "" to have one generated.
func (m *model) anyLinkID() string {
	if m.random.IntN(3) == 0 {
		return anyOf(m, givenLinkIDs)
	}
	return ""
}

// addEdges adds equal edges on one or more branches, which may be the same one.
func (m *model) addEdges() {
	branch, of := m.anyBranch(), anyOf(m, []modelType{linkType, linkType, linkType, pinType})
	edge := thing{from: m.anyItem(), to: m.anyItem(), values: m.anyValues(m.branches[branch].head.state, of)}
	for range 1 + m.random.IntN(3) {
		edge.id = m.anyLinkID()
		m.put(branch, of, edge)
		branch = m.anyBranch()
	}
}

// changeEdge updates or deletes an edge, or deletes it on one or two branches and adds an equal one.
func (m *model) changeEdge() {
	branch, of := m.anyBranch(), anyOf(m, []modelType{linkType, linkType, linkType, pinType})
	if ids := m.branches[branch].head.state.ids(of); len(ids) > 0 {
		m.changeThisEdge(branch, thingID{of, anyOf(m, ids)})
	}
}

// pairAndChange has two branches add equal links, merge, and then change what they added.
func (m *model) pairAndChange() {
	source, target := m.anyBranch(), m.anyBranch()
	link := thing{from: m.anyItem(), to: m.anyItem(), values: m.anyValues(m.branches[source].head.state, linkType)}
	added := [2]thingID{m.put(source, linkType, link), m.put(target, linkType, link)}
	m.mergeBranches(source, target)
	for i, branch := range []string{source, target} {
		if m.branches[branch].head.state.things[added[i]].exists() && m.random.IntN(2+2*i) == 0 {
			m.changeThisEdge(branch, added[i])
		}
	}
	// Otherwise the pair waits for a later merge, perhaps after a cleanup.
	if m.random.IntN(2) == 0 {
		m.mergeBranches(source, target)
	}
}

func (m *model) changeThisEdge(branch string, key thingID) {
	w, of := m.branches[branch].head.state, key.of
	edge := w.things[key]
	switch m.random.IntN(4) {
	case 0:
		edge.values = m.anyValues(w, of)
		m.put(branch, of, edge)
	case 1:
		m.remove(branch, key)
	case 2:
		m.remove(m.anyBranch(), key)
		fallthrough
	default:
		m.remove(branch, key)
		edge.id = m.anyLinkID()
		m.put(branch, of, edge)
		m.met["edge added again"]++
	}
}

// changeSchema adds, drops or renames a property, swaps the names of two, or renames a type.
func (m *model) changeSchema() {
	branch, of := m.anyBranch(), modelType(m.random.IntN(int(modelTypes)))
	now := m.branches[branch].head.state
	all, serial := now.properties(of), m.next()
	m.random.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
	// The kinds take turns, so that a few seeds are sure to meet them all.
	kinds := []string{"swap", "rename of a type", "drop", "swap", "rename", "add"}
	event, fresh := "add", fmt.Sprint("p", serial)
	if len(all) >= 2 {
		event = kinds[m.met["schema change"]%len(kinds)]
		m.met["schema change"]++
	}
	rename := func(p modelProperty, name string) { m.applySchema(branch, func(w *modelState) { w.names[p] = name }) }
	switch m.met[event]++; event {
	case "add":
		rename(modelProperty{of, serial}, fresh)
	case "drop":
		m.applySchema(branch, func(w *modelState) { delete(w.names, all[0]) })
	case "rename":
		rename(all[0], fresh)
	case "swap":
		rename(all[0], fresh)
		rename(all[1], now.names[all[0]])
		rename(all[0], now.names[all[1]])
	default:
		m.applySchema(branch, func(w *modelState) { w.typeNames[of] = fmt.Sprint("Type", serial) })
	}
}

func (m *model) applySchema(branch string, edit func(*modelState)) {
	before := m.branches[branch].head.state
	w := before.clone()
	edit(&w)
	for key, t := range w.things {
		w.things[key] = t.only(w.has)
	}
	result, err := m.g.ApplySchema(m.ctx, w.schema(before), &omnigraph.SchemaOptions{Branch: branch})
	if err != nil || result.Commit == "" {
		m.Fatalf("a schema change on %s gave %+v, %v:\n%s", branch, result, err, w.schema(before))
	}
	m.commit(branch, result.Commit, w)
}
