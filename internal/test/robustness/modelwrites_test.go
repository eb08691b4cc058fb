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
func (m *model) put(branch string, of modelType, t thing) {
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
	w := m.branches[branch].head.state
	if len(w.ids(of)) == 0 {
		return
	}
	key := thingID{of, anyOf(m, w.ids(of))}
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
