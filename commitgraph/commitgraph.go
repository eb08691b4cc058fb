// Package commitgraph is the commit DAG: log, ancestry and merge base.
//
// It knows nothing of storage. A parent that the graph does not hold ends a
// walk: history written by other tools can name commits of deleted branches.
package commitgraph

import (
	"cmp"
	"math/big"
	"math/bits"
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
	// Message is what its writer said of it, if anything.
	Message string `json:"message,omitempty"`
	// CreatedAt is in microseconds since the Unix epoch.
	CreatedAt int64 `json:"created_at"`
	// Rewrites is set on a commit that is known to insert, update and delete nothing.
	Rewrites Rewrite `json:"rewrites,omitempty"`
}

// Rewrite is a way to give tables new versions without editing a row. Whoever follows a
// branch's changes can pass such a commit even if the versions before it have been erased.
type Rewrite string

// The rewrites.
const (
	Files  Rewrite = "files"  // a compaction or a purge: every value stays
	Schema Rewrite = "schema" // a schema change: rows differ only as the new schema makes them
)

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

// Log returns the ancestors of the heads, each before its parents and otherwise
// newest first, so that skewed clocks cannot put a parent above its child.
func (g Graph) Log(heads ...string) []Commit {
	all := g.Ancestors(heads...)
	children := map[string]int{}
	for _, c := range all {
		for _, parent := range c.Parents() {
			children[parent]++
		}
	}
	var log, ready []Commit
	for id, c := range all {
		if children[id] == 0 {
			ready = append(ready, c)
		}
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

// Junctions returns the commits where the histories of two or more of the heads
// come together. Every merge base of two heads is among them, and so is every
// base of a later merge between their descendants.
func (g Graph) Junctions(heads ...string) []Commit {
	reachedBy := map[string]*big.Int{}
	// passedOn has the size of the largest set that one child, or head, gave a commit.
	passedOn := map[string]int{}
	reach := func(id string, set *big.Int) {
		if reachedBy[id] == nil {
			reachedBy[id] = new(big.Int)
		}
		reachedBy[id].Or(reachedBy[id], set)
		passedOn[id] = max(passedOn[id], size(set))
	}
	for i, head := range heads {
		reach(head, new(big.Int).SetBit(new(big.Int), i, 1))
	}
	var junctions []Commit
	for _, c := range g.Log(heads...) {
		set := reachedBy[c.ID]
		if size(set) > passedOn[c.ID] {
			junctions = append(junctions, c)
		}
		for _, parent := range c.Parents() {
			reach(parent, set)
		}
	}
	return junctions
}

func size(set *big.Int) (n int) {
	for _, word := range set.Bits() {
		n += bits.OnesCount(uint(word))
	}
	return n
}
