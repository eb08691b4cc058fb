package robustness

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

type modelCommit struct {
	id, branch string
	life       int // of the branch
	parents    []*modelCommit
	state      modelState
	order      int
	// optional is set once a cleanup or a deletion was free to remove it.
	optional bool
}

type modelBranch struct {
	head     *modelCommit
	parent   string
	life     int
	compared *modelCommit // the head that was last checked
}

// model is a plain in-memory graph with branches, run in step with the real one.
type model struct {
	*testing.T
	ctx      context.Context
	random   *rand.Rand
	store    objstore.Store
	g        *omnigraph.Graph
	commits  []*modelCommit
	branches map[string]*modelBranch
	counter  int
	met      map[string]int
	// generated has the IDs of links that no write gave.
	generated map[string]bool
}

func (m *model) next() int { m.counter++; return m.counter }

func (m *model) anyBranch() string {
	names := slices.Sorted(maps.Keys(m.branches))
	return names[m.random.IntN(len(names))]
}

// commit records a write's commit, if it made one.
func (m *model) commit(branch, id string, state modelState, merged ...*modelCommit) {
	if id == "" {
		return
	}
	b := m.branches[branch]
	c := &modelCommit{id: id, branch: branch, life: b.life, state: state, order: m.next()}
	if b.head != nil {
		c.parents = append([]*modelCommit{b.head}, merged...)
	}
	b.head, m.commits = c, append(m.commits, c)
}

func isGone(err error) bool {
	return errors.Is(err, omnigraph.ErrGone) || errors.Is(err, omnigraph.ErrNotFound)
}

func (m *model) fork() {
	name := []string{"a", "a/x", "b", "c"}[m.random.IntN(4)]
	from := omnigraph.At{Branch: m.anyBranch()}
	start, parent := m.branches[from.Branch].head, from.Branch
	if m.random.IntN(3) == 0 {
		start = m.commits[m.random.IntN(len(m.commits))]
		from, parent = omnigraph.At{Commit: start.id}, start.branch
	}
	err := m.g.CreateBranch(m.ctx, name, from)
	switch {
	case from.Commit != "" && start.optional && isGone(err):
	case m.branches[name] != nil && errors.Is(err, omnigraph.ErrExist):
	case m.branches[name] == nil && err == nil:
		m.branches[name] = &modelBranch{head: start, parent: parent, life: m.next()}
		m.met["fork"]++
	default:
		m.Fatalf("create %s from %+v: %v", name, from, err)
	}
}

func (m *model) delete() {
	name := m.anyBranch()
	needed := name == omnigraph.Main || slices.ContainsFunc(slices.Collect(maps.Values(m.branches)), func(b *modelBranch) bool { return b.parent == name })
	if err := m.g.DeleteBranch(m.ctx, name); (err != nil) != needed {
		m.Fatalf("delete %s: %v", name, err)
	} else if err == nil {
		for _, c := range m.commits {
			c.optional = c.optional || c.branch == name
		}
		delete(m.branches, name)
		m.met["delete"]++
	}
}

func (m *model) optimize() {
	branch := m.anyBranch()
	storetest.Must(m, drop(m.g.Optimize(m.ctx, &omnigraph.OptimizeOptions{Branch: branch})))
	s, err := m.g.Snapshot(m.ctx, omnigraph.At{Branch: branch})
	storetest.Must(m, err)
	log, err := s.Log(m.ctx)
	storetest.Must(m, err)
	head := m.branches[branch].head
	for _, c := range log[1+slices.IndexFunc(log, func(c omnigraph.Commit) bool { return c.ID == head.id }):] {
		m.commit(branch, c.ID, head.state)
		m.met["optimize"]++
	}
}

func (m *model) cleanup() {
	keep, kept := 1+m.random.IntN(3), map[*modelCommit]bool{}
	for _, b := range m.branches {
		for c, n := b.head, 0; n < keep; c, n = c.parents[0], n+1 {
			// One that another branch's limit fences off stays readable, but cannot start a branch.
			if kept[c] = kept[c] || c.life == b.life; len(c.parents) == 0 {
				break
			}
		}
	}
	storetest.Must(m, drop(m.g.Cleanup(m.ctx, omnigraph.CleanupOptions{Keep: keep, Grace: time.Nanosecond})))
	for _, c := range m.commits {
		c.optional = c.optional || !kept[c]
	}
}

// read returns a snapshot's rows, given the names that the model has for its types and properties.
func (m *model) read(at omnigraph.At, named modelState) (*omnigraph.Snapshot, modelState, error) {
	s, err := m.g.Snapshot(m.ctx, at)
	var rows strings.Builder
	if err == nil {
		err = s.Export(m.ctx, &rows, nil)
	}
	got := named
	got.things = map[thingID]thing{}
	for line := range strings.Lines(rows.String()) {
		of, t := m.parseRecord(named, []byte(line))
		got.things[thingID{of, t.id}] = t
	}
	return s, got, err
}

func typeOfTable(w modelState, table string) modelType {
	_, name, _ := strings.Cut(table, ":")
	return modelType(slices.Index(w.typeNames[:], name))
}

func (m *model) parseRecord(named modelState, text []byte) (modelType, thing) {
	var record struct {
		Type, Edge, From, To string
		Data                 map[string]any
	}
	storetest.Must(m, json.Unmarshal(text, &record))
	of := modelType(slices.Index(named.typeNames[:], record.Type+record.Edge))
	t := thing{id: record.Data["id"].(string), from: record.From, to: record.To, values: map[modelProperty]int{}}
	delete(record.Data, "id")
	delete(record.Data, "code")
	for _, p := range named.properties(of) {
		if value, given := record.Data[named.names[p]].(float64); given {
			t.values[p] = int(value)
		}
		delete(record.Data, named.names[p])
	}
	if of < 0 || len(record.Data) > 0 {
		m.Fatalf("%s does not fit the schema\n%s", text, named.schema(named))
	}
	return of, t
}

// compare checks each branch that has moved, or all: by export, by traversal and by its diffs.
func (m *model) compare(all bool) {
	names := slices.Sorted(maps.Keys(m.branches))
	if got, err := m.g.Branches(m.ctx); err != nil || !slices.Equal(got, names) {
		m.Fatalf("the branches are %v, %v", got, err)
	}
	main := m.branches[omnigraph.Main].head
	for _, name := range names {
		b := m.branches[name]
		s, err := m.g.Snapshot(m.ctx, omnigraph.At{Branch: name})
		if err != nil || s.Commit().ID != b.head.id {
			m.Fatalf("the head of branch %s is not %s: %v", name, b.head.id, err)
		}
		if b.compared == b.head && !all {
			continue
		}
		b.compared = b.head
		_, got, err := m.read(omnigraph.At{Branch: name}, b.head.state)
		if wrong := differences(got, b.head.state); err != nil || len(wrong) > 0 {
			m.Fatalf("branch %s is wrong in %v, %v\nit has %v\nwant   %v", name, wrong, err, got.things, b.head.state.things)
		}
		m.compareTraversal(s, b.head.state)
		from := must(m.g.Snapshot(m.ctx, omnigraph.At{}))
		m.compareDiff(from, s, main.state, b.head.state)
		base := newestCommon(main, b.head)
		if from, err = from.MergeBase(m.ctx, s); err != nil || from.Commit().ID != base.id {
			m.Fatalf("the merge base of %s is not %s: %v", name, base.id, err)
		}
		m.compareDiff(from, s, base.state, b.head.state)
	}
}

func (m *model) compareTraversal(s *omnigraph.Snapshot, want modelState) {
	for _, of := range []modelType{linkType, pinType} {
		columns, properties := "", want.properties(of)
		for _, p := range properties {
			columns += ", $e." + want.names[p]
		}
		text := fmt.Sprintf(`query q() { match { $a: %s  $a $e:%s $b } return { $e.@id, $a.code as a, $b.code as b%s } }`,
			want.typeNames[itemType], strings.ToLower(want.typeNames[of]), columns)
		rows, err := s.Query(m.ctx, omnigraph.Query{Source: text}, nil)
		storetest.Must(m, err)
		var ids []string
		for row, err := range rows.Values() {
			storetest.Must(m, err)
			t := thing{row[0].(string), row[1].(string), row[2].(string), map[modelProperty]int{}}
			for i, p := range properties {
				if value, given := row[3+i].(int64); given {
					t.values[p] = int(value)
				}
			}
			if ids = append(ids, t.id); !t.equal(want.things[thingID{of, t.id}]) {
				m.Fatalf("a traversal finds %v; want %v", t, want.things[thingID{of, t.id}])
			}
		}
		if slices.Sort(ids); !slices.Equal(ids, want.ids(of)) {
			m.Fatalf("a traversal finds %v; want %v", ids, want.ids(of))
		}
	}
}

func (m *model) compareDiff(from, to *omnigraph.Snapshot, before, after modelState) {
	got, counts := map[thingID]bool{}, map[string]omnigraph.DiffStat{}
	for change, err := range to.Diff(m.ctx, from, nil) {
		storetest.Must(m, err)
		key := thingID{typeOfTable(after, change.Table), change.ID}
		for e, w := range map[**omnigraph.Entity]modelState{&change.Before: before, &change.After: after} {
			var t thing
			if *e != nil {
				_, t = m.parseRecord(w, must(json.Marshal(*e)))
			}
			if !t.equal(w.things[key]) {
				m.Fatalf("a diff has %v as %v; want %v", key, t, w.things[key])
			}
		}
		stat := counts[change.Table]
		switch stat.Table = change.Table; {
		case change.Before == nil:
			stat.Inserted++
		case change.After == nil:
			stat.Deleted++
		default:
			stat.Updated++
		}
		got[key], counts[change.Table] = true, stat
	}
	if want := differences(before, after); !maps.Equal(got, want) {
		m.Fatalf("a diff lists %v; want %v\nfrom %v\nto   %v", got, want, before, after)
	}
	stats := must(to.DiffStat(m.ctx, from, nil))
	if len(stats) != len(counts) || slices.ContainsFunc(stats, func(s omnigraph.DiffStat) bool { return s != counts[s.Table] }) {
		m.Fatalf("a diff is counted as %v; want %v", stats, counts)
	}
}

func (m *model) compareCommits() {
	for _, c := range m.commits {
		_, got, err := m.read(omnigraph.At{Commit: c.id}, c.state)
		if c.optional && isGone(err) {
			m.met["gone"]++
		} else if err != nil || len(differences(got, c.state)) > 0 {
			m.Fatalf("commit %s of %s has %v, %v; want %v", c.id, c.branch, got, err, c.state)
		}
	}
}

func newModel(t *testing.T, seed uint64, met map[string]int) *model {
	m := &model{T: t, ctx: t.Context(), random: rand.New(rand.NewPCG(seed, 1)), store: objstore.NewMemory(), met: met, generated: map[string]bool{}}
	m.branches = map[string]*modelBranch{omnigraph.Main: {}}
	w := modelState{[modelTypes]string{"Item", "Link", "Pin"}, map[modelProperty]string{}, map[thingID]thing{}, map[[2]string]bool{}}
	for _, of := range []modelType{itemType, itemType, linkType, linkType, pinType} {
		serial := m.next()
		w.names[modelProperty{of, serial}] = fmt.Sprint("p", serial)
	}
	m.g = must(omnigraph.Init(m.ctx, "", w.schema(w), &omnigraph.Options{Store: m.store}))
	m.commit(omnigraph.Main, head(t, m.g).Commit().ID, w)
	return m
}

func TestBranchesAgreeWithAModel(t *testing.T) {
	met := map[string]int{}
	for seed := range max(seeds(6), 6) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			m := newModel(t, seed, met)
			reopen := func() { m.g = mustOpen(t, m.store) }
			times := func(n int, action func()) []func() { return slices.Repeat([]func(){action}, n) }
			// Every other seed keeps one schema, so that more of its merges get as far as the rows.
			actions := slices.Concat(
				times(4, m.writeItem), times(2, m.addEdges), times(4, m.changeEdge), times(2, m.pairAndChange),
				times(3*int(seed%2), m.changeSchema),
				times(9, m.merge), times(3, m.pick), times(3, m.fork), []func(){m.delete, m.optimize, m.cleanup, reopen})
			for step := range 120 {
				anyOf(m, actions)()
				if m.compare(step%10 == 9); step%40 == 39 {
					m.compareCommits()
				}
			}
			storetest.Must(t, atRest(m.ctx, m.g, m.store))
		})
	}
	t.Log(met)
	for _, event := range []string{
		"fork", "delete", "conflict", "choices", "merged", "fast_forward", "already_up_to_date", "optimize", "gone",
		"edge added again", "pairing", "change carried to another ID", "revert", "cherry-pick", "restore",
		"add", "drop", "rename", "swap", "rename of a type", "merge across schemas", "schema conflict",
	} {
		if met[event] == 0 && !t.Failed() {
			t.Errorf("no seed met a %s", event)
		}
	}
}
