// Package commitgraph is the commit DAG: log, ancestry and merge base.
//
// It knows nothing of storage. A parent that the graph does not hold ends a
// walk: history written by other tools can name commits of deleted branches.
package commitgraph

import (
	"cmp"
	"slices"
)

// Commit is one published change to a branch.
type Commit struct {
	ID string `json:"id"`
	// Branch is where the commit was published; empty for main.
	Branch string `json:"branch,omitempty"`
	// Version is the manifest version that holds the commit's snapshot.
	// It orders commits of one branch and nothing across branches.
	Version uint64 `json:"version"`
	Parent  string `json:"parent,omitempty"`
	// Merged is the second parent of a merge: the source's head.
	Merged string `json:"merged,omitempty"`
	Actor  string `json:"actor,omitempty"`
	// CreatedAt is in microseconds since the Unix epoch.
	CreatedAt int64 `json:"created_at"`
}

// Parents returns the IDs of the commit's parents, the first parent first.
func (c Commit) Parents() []string {
	return slices.DeleteFunc([]string{c.Parent, c.Merged}, func(id string) bool { return id == "" })
}

// Graph holds commits by ID.
type Graph map[string]Commit

// Add puts commits in the graph.
func (g Graph) Add(commits ...Commit) {
	for _, c := range commits {
		g[c.ID] = c
	}
}

// Ancestors returns the commits reachable from the heads, the heads included.
func (g Graph) Ancestors(heads ...string) Graph {
	seen := Graph{}
	for todo := slices.Clone(heads); len(todo) > 0; {
		id := todo[len(todo)-1]
		todo = todo[:len(todo)-1]
		c, held := g[id]
		if _, done := seen[id]; held && !done {
			seen[id] = c
			todo = append(todo, c.Parent, c.Merged)
		}
	}
	return seen
}

// MergeBases returns the common ancestors of a and b that are no ancestor of
// another common ancestor, newest first. A criss-cross history has several.
func (g Graph) MergeBases(a, b string) []Commit {
	ofA := g.Ancestors(a)
	var common []Commit
	hasCommonChild := map[string]bool{}
	for id, c := range g.Ancestors(b) {
		if _, both := ofA[id]; both {
			common = append(common, c)
			hasCommonChild[c.Parent], hasCommonChild[c.Merged] = true, true
		}
	}
	bases := slices.DeleteFunc(common, func(c Commit) bool { return hasCommonChild[c.ID] })
	slices.SortFunc(bases, newestFirst)
	return bases
}

// Log returns the ancestors of head, each before its parents and otherwise
// newest first, so that skewed clocks cannot put a parent above its child.
func (g Graph) Log(head string) []Commit {
	all := g.Ancestors(head)
	children := map[string]int{}
	for _, c := range all {
		for _, parent := range c.Parents() {
			children[parent]++
		}
	}
	var log, ready []Commit
	if c, held := all[head]; held {
		ready = append(ready, c)
	}
	for len(ready) > 0 {
		slices.SortFunc(ready, newestFirst)
		c := ready[0]
		ready = ready[1:]
		log = append(log, c)
		for _, id := range c.Parents() {
			children[id]--
			if parent, held := all[id]; held && children[id] == 0 {
				ready = append(ready, parent)
			}
		}
	}
	return log
}

func newestFirst(a, b Commit) int {
	return cmp.Or(cmp.Compare(b.CreatedAt, a.CreatedAt), cmp.Compare(b.ID, a.ID))
}
