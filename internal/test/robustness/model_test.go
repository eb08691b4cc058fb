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

// Every edge has its own weight, so no merge finds two of them equal.
const modelSchema = `
node Item { code: String @key  value: I64 @index }
edge Link: Item -> Item { value: I64 }
`

// entity is a node, or with ends an edge. Nodes have IDs n0, n1... and edges e0, e1...
type entity struct {
	from, to string
	value    int
}

type entities map[string]entity

type modelCommit struct {
	id, branch string
	life       int // of the branch
	parents    []*modelCommit
	state      entities
	order      int
	// optional is set once a cleanup or a deletion was free to remove it.
	optional bool
}

type modelBranch struct {
	head   *modelCommit
	parent string
	life   int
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
}

func (m *model) next() int { m.counter++; return m.counter }

func (m *model) anyBranch() string {
	names := slices.Sorted(maps.Keys(m.branches))
	return names[m.random.IntN(len(names))]
}

func (m *model) commit(branch, id string, state entities, merged ...*modelCommit) {
	b := m.branches[branch]
	c := &modelCommit{id: id, branch: branch, life: b.life, state: state, order: m.next()}
	if b.head != nil {
		c.parents = append([]*modelCommit{b.head}, merged...)
	}
	b.head, m.commits = c, append(m.commits, c)
}

func (m *model) write() {
	branch := m.anyBranch()
	state := maps.Clone(m.branches[branch].head.state)
	node, other := fmt.Sprint("n", m.random.IntN(8)), fmt.Sprint("n", m.random.IntN(8))
	edge, value, opts := fmt.Sprint("e", m.random.IntN(8)), m.next(), omnigraph.WriteOptions{Branch: branch}
	var written omnigraph.Written
	switch _, linkable := state[node]; m.random.IntN(5) {
	case 0:
		result, err := run(m.ctx, m.g, opts, fmt.Sprintf(`delete Item where code = %q`, node))
		storetest.Must(m, err)
		maps.DeleteFunc(state, func(id string, e entity) bool { return id == node || e.from == node || e.to == node })
		written = result.Written
	case 1, 2:
		if linkable {
			rows := fmt.Sprintf(`{"type":"Item","data":{"code":%[1]q,"value":%[2]d}}`+"\n"+`{"edge":"Link","from":%[3]q,"to":%[1]q,"data":{"id":%[4]q,"value":%[2]d}}`, other, value, node, edge)
			result, err := m.g.Load(m.ctx, []omnigraph.Source{{Reader: strings.NewReader(rows)}}, &omnigraph.LoadOptions{WriteOptions: opts, Mode: omnigraph.Upsert})
			storetest.Must(m, err)
			state[other], state[edge], written = entity{value: value}, entity{node, other, value}, result.Written
			break
		}
		fallthrough
	default:
		result, err := run(m.ctx, m.g, opts, fmt.Sprintf(`insert Item { code: %q, value: %d }`, node, value%3))
		storetest.Must(m, err)
		state[node], written = entity{value: value % 3}, result.Written
	}
	if written.Commit != "" {
		m.commit(branch, written.Commit, state)
	}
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
	case from.Commit != "" && start.optional && (errors.Is(err, omnigraph.ErrGone) || errors.Is(err, omnigraph.ErrNotFound)):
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

func threeWay(base, ours, theirs entities, prefer omnigraph.Side) (merged entities, conflicts []string) {
	type version struct {
		entity
		exists bool
	}
	of := func(state entities, id string) (v version) {
		v.entity, v.exists = state[id]
		return v
	}
	merged = maps.Clone(ours)
	ids := maps.Clone(base)
	maps.Copy(ids, theirs)
	for id := range ids {
		b, o, t := of(base, id), of(ours, id), of(theirs, id)
		switch {
		case t == b || t == o || o != b && prefer == omnigraph.Ours:
		case o != b && prefer == "":
			conflicts = append(conflicts, id)
		case t.exists:
			merged[id] = t.entity
		default:
			delete(merged, id)
		}
	}
	for id, e := range merged {
		if e.from != "" && (!of(merged, e.from).exists || !of(merged, e.to).exists) {
			conflicts = append(conflicts, id)
		}
	}
	slices.Sort(conflicts)
	return merged, slices.Compact(conflicts)
}

func (m *model) merge() {
	source, target := m.anyBranch(), m.anyBranch()
	if source == target {
		return
	}
	ours, theirs := m.branches[target].head, m.branches[source].head
	base, prefer := newestCommon(ours, theirs), []omnigraph.Side{"", omnigraph.Ours, omnigraph.Theirs}[m.random.IntN(3)]
	want, wantConflicts := threeWay(base.state, ours.state, theirs.state, prefer)
	outcome := map[*modelCommit]omnigraph.MergeOutcome{base: omnigraph.Merged}
	outcome[ours] = omnigraph.FastForward
	outcome[theirs] = omnigraph.UpToDate

	result, err := m.g.Merge(m.ctx, source, &omnigraph.MergeOptions{WriteOptions: omnigraph.WriteOptions{Branch: target}, Prefer: prefer})
	var conflicts []string
	if refused, ok := errors.AsType[*omnigraph.MergeConflictError](err); ok {
		for _, c := range refused.Conflicts {
			conflicts = append(conflicts, c.ID)
		}
		m.met["conflict"]++
	} else if err != nil || result.Outcome != outcome[base] || result.Base != base.id {
		m.Fatalf("merge %s into %s gave %+v, %v; want %s from %s", source, target, result, err, outcome[base], base.id)
	}
	if slices.Sort(conflicts); !slices.Equal(slices.Compact(conflicts), wantConflicts) {
		m.Fatalf("merge %s into %s has the conflicts %v, want %v", source, target, conflicts, wantConflicts)
	}
	if m.met[string(result.Outcome)]++; result.Commit != "" {
		m.commit(target, result.Commit, want, theirs)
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

func (m *model) read(at omnigraph.At) (*omnigraph.Snapshot, entities, error) {
	s, err := m.g.Snapshot(m.ctx, at)
	var rows strings.Builder
	if err == nil {
		err = s.Export(m.ctx, &rows, nil)
	}
	state := entities{}
	for line := range strings.Lines(rows.String()) {
		id, e := parseRecord(m, []byte(line))
		state[id] = e
	}
	return s, state, err
}

func parseRecord(t testing.TB, text []byte) (string, entity) {
	var record struct {
		From, To string
		Data     struct {
			ID    string
			Value int
		}
	}
	storetest.Must(t, json.Unmarshal(text, &record))
	return record.Data.ID, entity{record.From, record.To, record.Data.Value}
}

// compare checks every living branch, by export, by traversal and by its diff from main.
func (m *model) compare() {
	if names, err := m.g.Branches(m.ctx); err != nil || !slices.Equal(names, slices.Sorted(maps.Keys(m.branches))) {
		m.Fatalf("the branches are %v, %v", names, err)
	}
	main, mainState, err := m.read(omnigraph.At{})
	storetest.Must(m, err)
	for name, b := range m.branches {
		s, got, err := m.read(omnigraph.At{Branch: name})
		if err != nil || !maps.Equal(got, b.head.state) || s.Commit().ID != b.head.id {
			m.Fatalf("branch %s has %v, %v; want %v", name, got, err, b.head.state)
		}
		patched := maps.Clone(mainState)
		for change, err := range s.Diff(m.ctx, main, nil) {
			storetest.Must(m, err)
			if delete(patched, change.ID); change.After != nil {
				text, err := json.Marshal(change.After)
				storetest.Must(m, err)
				if _, patched[change.ID] = parseRecord(m, text); change.Before != nil && patched[change.ID] == mainState[change.ID] {
					m.Fatalf("the diff of %s lists %s, which is unchanged", name, change.ID)
				}
			}
		}
		rows, err := s.Query(m.ctx, omnigraph.Query{Source: `query q() { match { $a: Item  $a $e:link $b } return { $e.@id, $a.code as a, $b.code as b, $e.value } }`}, nil)
		storetest.Must(m, err)
		edges := entities{}
		for row, err := range rows.Values() {
			storetest.Must(m, err)
			edges[row[0].(string)] = entity{row[1].(string), row[2].(string), int(row[3].(int64))}
		}
		if maps.DeleteFunc(got, func(_ string, e entity) bool { return e.from == "" }); !maps.Equal(edges, got) || !maps.Equal(patched, b.head.state) {
			m.Fatalf("on %s a traversal finds %v and main plus the diff is %v; want %v", name, edges, patched, b.head.state)
		}
	}
}

func (m *model) compareCommits() {
	for _, c := range m.commits {
		_, got, err := m.read(omnigraph.At{Commit: c.id})
		if c.optional && (errors.Is(err, omnigraph.ErrGone) || errors.Is(err, omnigraph.ErrNotFound)) {
			m.met["gone"]++
		} else if err != nil || !maps.Equal(got, c.state) {
			m.Fatalf("commit %s of %s has %v, %v; want %v", c.id, c.branch, got, err, c.state)
		}
	}
}

func TestBranchesAgreeWithAModel(t *testing.T) {
	met := map[string]int{}
	for seed := range max(seeds(8), 3) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			m := &model{T: t, ctx: t.Context(), random: rand.New(rand.NewPCG(seed, 1)), store: objstore.NewMemory(), met: met}
			m.branches = map[string]*modelBranch{omnigraph.Main: {}}
			var err error
			m.g, err = omnigraph.Init(m.ctx, "", modelSchema, &omnigraph.Options{Store: m.store})
			storetest.Must(t, err)
			s, state, err := m.read(omnigraph.At{})
			storetest.Must(t, err)
			m.commit(omnigraph.Main, s.Commit().ID, state)

			reopen := func() { m.g = mustOpen(t, m.store) }
			actions := slices.Concat(
				slices.Repeat([]func(){m.write}, 9), slices.Repeat([]func(){m.merge}, 6), slices.Repeat([]func(){m.fork}, 3),
				[]func(){m.delete, m.delete, m.optimize, m.cleanup, reopen})
			for step := range 160 {
				actions[m.random.IntN(len(actions))]()
				if m.compare(); step%40 == 39 {
					m.compareCommits()
				}
			}
			storetest.Must(t, atRest(m.ctx, m.g, m.store))
		})
	}
	for _, event := range []string{"fork", "delete", "conflict", "merged", "fast_forward", "already_up_to_date", "optimize", "gone"} {
		if met[event] == 0 && !t.Failed() {
			t.Errorf("no seed met a %s", event)
		}
	}
}
