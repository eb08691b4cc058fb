package compiler

import (
	"maps"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/syntax"
)

// inferred has, by name, the node types that a block's traversals allow its unbound variables.
type inferred map[string][]*catalog.Entity

// infer narrows the types of unbound ends in rounds, in each of which every traversal sees
// the same types, so that their order does not matter. Traversals with a known end go first,
// since that end decides which way an edge is read. If a round leaves a variable no type,
// it is undone, and what is left goes by the written order.
func (c *checker) infer(traversals []*syntax.Traversal) inferred {
	s, known := c.scope, inferred{}
	traversals = slices.DeleteFunc(slices.Clone(traversals), func(w *syntax.Traversal) bool {
		return s.pending[w.Left.Text] != nil || s.pending[w.Right.Text] != nil
	})
	for anchoredOnly := true; len(traversals) > 1; {
		next, narrowed := maps.Clone(known), false
		for _, w := range traversals {
			left, right := c.typesNamed(w.Left.Text, known), c.typesNamed(w.Right.Text, known)
			if anchoredOnly && left == nil && right == nil {
				continue
			}
			_, starts, ends := c.fit(w, left, right)
			for i, name := range []string{w.Left.Text, w.Right.Text} {
				types := [][]*catalog.Entity{starts, ends}[i]
				if name == blank || s.owner(name) != nil {
					continue
				}
				if types = common(orAll(next[name], c.cat.Nodes), types); types == nil {
					return known
				}
				narrowed = narrowed || len(types) != len(next[name])
				next[name] = types
			}
		}
		if !narrowed && !anchoredOnly {
			break
		}
		known, anchoredOnly = next, narrowed
	}
	return known
}

// typesNamed returns the node types that a name may have, or nil if nothing is known of it.
func (c *checker) typesNamed(name string, known inferred) []*catalog.Entity {
	owner := c.scope.owner(name)
	if owner == nil {
		return known[name]
	}
	if v, ok := owner.named[name].(*ir.Var); ok && v.T.Kind == catalog.Node {
		return v.T.Entities()
	}
	return nil
}

func orAll(types, all []*catalog.Entity) []*catalog.Entity {
	if types == nil {
		return all
	}
	return types
}

// fit reads a traversal between ends of some types, which are nil if unknown, and returns
// those that each end can then have.
func (c *checker) fit(w *syntax.Traversal, left, right []*catalog.Entity) (o orientation, starts, ends []*catalog.Entity) {
	least, most := c.hops(w.Hops)
	from, to := orAll(left, c.cat.Nodes), orAll(right, c.cat.Nodes)
	o = orient(c.choices(w), len(w.Route), from, to, most > 1)
	if starts, ends = o.starts, o.ends; least == 0 {
		// With no hop, a node is both ends.
		same := common(from, to)
		if left == nil && right == nil {
			same = starts
		}
		starts, ends = slices.Concat(starts, same), slices.Concat(ends, same)
	}
	return o, common(from, starts), common(to, ends)
}
