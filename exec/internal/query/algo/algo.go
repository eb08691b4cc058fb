// Package algo computes PageRank, components and communities over whole edge
// types of one snapshot.
//
// A result depends only on the nodes' IDs and on the edges between them. It is
// the same to the last bit whatever the number of cores, the row IDs and the
// layout of the indexes, because every sum is taken in integers, whose addition
// does not depend on order, and every tie is settled by ID.
package algo

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"math"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

// Kind names an algorithm.
type Kind uint8

// The algorithms.
const (
	PageRank Kind = iota + 1
	Component
	StrongComponent
	Community
)

// String returns the name of the algorithm's function in a query.
func (k Kind) String() string {
	if k < PageRank || k > Community {
		return fmt.Sprintf("Kind(%d)", k)
	}
	return [...]string{"pagerank", "component", "strong_component", "community"}[k-1]
}

// Arc is one edge type of the graph. Component and Community ignore direction.
type Arc struct {
	Edge *catalog.Entity
	Both bool // it is followed in either direction; a self-loop then counts once
}

// Spec says what to compute. The graph has every live node of the types at the
// ends of its arcs. An edge type, or an ID in From, that is named twice counts once.
type Spec struct {
	Kind       Kind
	Arcs       []Arc
	Weight     string   // a numeric property of every arc, or ""
	From       []string // the IDs that PageRank is personalised to; nil for every node
	Resolution float64  // of Community; 0 means 1
}

// Result holds a value for each node of the graph. It is immutable.
type Result struct {
	nodes  numbering
	scores []float64

	groups []uint32 // each node's group
	labels string   // the groups' labels, one after another
	starts []int    // where each label starts, and where the last ends
}

// Score returns a node's PageRank, or false if the node is outside the graph.
func (r *Result) Score(node *catalog.Entity, row uint64) (float64, bool) {
	v, ok := r.nodes.find(node, row)
	if !ok || r.scores == nil {
		return 0, false
	}
	return r.scores[v], true
}

// Label returns the bytewise least ID in a node's component or community, or
// false if the node is outside the graph.
func (r *Result) Label(node *catalog.Entity, row uint64) (string, bool) {
	v, ok := r.nodes.find(node, row)
	if !ok || r.groups == nil {
		return "", false
	}
	group := r.groups[v]
	return r.labels[r.starts[group]:r.starts[group+1]], true
}

func (r *Result) memorySize() int64 {
	return r.nodes.memorySize() + 8*int64(len(r.scores)+len(r.starts)) + 4*int64(len(r.groups)) + int64(len(r.labels))
}

// Compute runs an algorithm, or finds its result in the view's cache.
//
// Before it allocates, it calls reserve with the total working memory that it
// then needs, and with 0 when it is done. An error from reserve stops the work.
// The calls come from the caller's goroutine, and a cache hit makes none.
func Compute(ctx context.Context, view *table.View, spec Spec, reserve func(bytes int64) error) (*Result, error) {
	spec, err := spec.canonical()
	if err != nil {
		return nil, err
	}
	key, stored, err := keyOf(ctx, view, spec)
	if err != nil {
		return nil, err
	}
	c := view.Cache()
	if !stored {
		c = nil
	}
	return cache.Get(ctx, c, key, func() (*Result, int64, error) {
		defer reserve(0) //nolint:errcheck // Giving memory back cannot be refused.
		r, err := compute(&work{ctx: ctx, reserve: reserve}, view, spec)
		if err != nil {
			return nil, 0, err
		}
		return r, r.memorySize(), nil
	})
}

func compute(w *work, view *table.View, spec Spec) (*Result, error) {
	g, err := openGraph(w, view, spec)
	if err != nil {
		return nil, err
	}
	r := &Result{nodes: g.nodes}
	switch spec.Kind {
	case PageRank:
		r.scores, err = g.pageRank(spec.From)
	case Component:
		r.groups, err = g.components()
	case StrongComponent:
		r.groups, err = g.strongComponents()
	case Community:
		r.groups, err = g.communities(spec.Resolution)
	}
	if err == nil && spec.Kind != PageRank {
		err = g.label(r)
	}
	return r, err
}

// canonical checks a spec, and returns the one spelling of it that the cache knows.
func (s Spec) canonical() (Spec, error) {
	if s.Kind < PageRank || s.Kind > Community {
		return s, fault.New(fault.Invalid, "%s is not an algorithm", s.Kind)
	}
	c := Spec{Kind: s.Kind}
	for _, arc := range s.Arcs {
		arc.Both = arc.Both || s.Kind == Component || s.Kind == Community
		if i := slices.IndexFunc(c.Arcs, func(a Arc) bool { return a.Edge == arc.Edge }); i >= 0 {
			c.Arcs[i].Both = c.Arcs[i].Both || arc.Both
		} else {
			c.Arcs = append(c.Arcs, arc)
		}
	}
	slices.SortFunc(c.Arcs, func(a, b Arc) int { return cmp.Compare(a.Edge.Name, b.Edge.Name) })
	if s.Kind == StrongComponent && !slices.ContainsFunc(c.Arcs, func(a Arc) bool { return !a.Both }) {
		c.Kind = Component
	}
	if s.Weight != "" && (s.Kind == PageRank || s.Kind == Community) {
		c.Weight = s.Weight
		for _, arc := range c.Arcs {
			if p := arc.Edge.Property(s.Weight); p == nil || p.Type.List || !p.Type.Kind.Numeric() {
				return s, fault.New(fault.Invalid, "%s: %s has no numeric property %s to use as the weight", s.Kind, arc.Edge.Name, s.Weight)
			}
		}
	}
	if s.Kind == PageRank && s.From != nil {
		if len(s.From) == 0 {
			return s, fault.New(fault.Invalid, "pagerank: the list after from: is empty; give at least one ID, or leave from: out")
		}
		c.From = slices.Compact(slices.Sorted(slices.Values(s.From)))
	}
	if s.Kind == Community {
		if c.Resolution = cmp.Or(s.Resolution, 1); !(c.Resolution > 0) || math.IsInf(c.Resolution, 0) {
			return s, fault.New(fault.Invalid, "community: the resolution is %v; give a finite number above 0", s.Resolution)
		}
	}
	return c, nil
}

// resultKey is a hash of a spec and of the files that hold its tables' rows.
// Version numbers would not do, since two branches use the same ones.
type resultKey [sha256.Size]byte

// keyOf also reports whether all the tables are committed. The result for a
// transaction's preview is not kept, since the transaction may yet lose.
func keyOf(ctx context.Context, view *table.View, spec Spec) (key resultKey, stored bool, err error) {
	h := sha256.New()
	fmt.Fprintf(h, "%d %q %q %v\n", spec.Kind, spec.Weight, spec.From, spec.Resolution)
	tables := nodeTypes(spec.Arcs)
	for _, arc := range spec.Arcs {
		fmt.Fprintln(h, arc.Edge.Name, arc.Edge.From.Name, arc.Edge.To.Name, arc.Both)
		tables = append(tables, arc.Edge)
	}
	stored = true
	for _, e := range tables {
		t, err := view.Table(ctx, e)
		if err != nil {
			return key, false, err
		}
		ds := t.Dataset()
		stored = stored && ds.Manifest().Size > 0
		fmt.Fprintln(h, e.Key(), len(ds.Fragments()))
		for _, f := range ds.Fragments() {
			fmt.Fprintln(h, f.Key(), f.DeletedKey(), ds.ColumnKey(f, spec.Weight))
		}
	}
	return resultKey(h.Sum(nil)), stored, nil
}
