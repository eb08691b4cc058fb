package compiler

import (
	"math/bits"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
)

// orientation is a way of reading the edges of a route, with what then follows for
// the node types along it.
type orientation struct {
	route        [][]ir.Arc        // the arcs that lie on some way from a left type to a right one
	fitting      int               // how many of the choices gave such an arc
	starts, ends []*catalog.Entity // the types at which a hop may start, and end
	chains       bool              // a hop may follow another
	unfit        []bool            // by choice
}

// maxTurnable is the most edges for which every combination of directions is tried.
const maxTurnable = 10

// orient reads each named edge between two types forwards if it fits the types of
// the ends that way. Of the others it turns as few as will let the most edges fit.
func orient(choices []choice, parts int, left, right []*catalog.Entity, repeated bool) orientation {
	best := follow(choices, make([]bool, len(choices)), parts, left, right, repeated)
	var turnable []int
	for i, ch := range choices {
		if best.unfit[i] && ch.named && !ch.undirected && ch.edge.From != ch.edge.To {
			turnable = append(turnable, i)
		}
	}
	try := func(turn func(k int) bool) orientation {
		backward := make([]bool, len(choices))
		for k, i := range turnable {
			backward[i] = turn(k)
		}
		return follow(choices, backward, parts, left, right, repeated)
	}
	keep := func(o orientation) {
		if o.fitting > best.fitting {
			best = o
		}
	}
	if len(turnable) > maxTurnable {
		keep(try(func(int) bool { return true }))
		return best
	}
	for turned := 1; turned <= len(turnable) && best.fitting < len(choices); turned++ {
		for set := range uint(1) << len(turnable) {
			if bits.OnesCount(set) == turned {
				keep(try(func(k int) bool { return set>>k&1 != 0 }))
			}
		}
	}
	return best
}

// follow works out which arcs lie on some way from a left type to a right one.
func follow(choices []choice, backward []bool, parts int, left, right []*catalog.Entity, repeated bool) orientation {
	arcsOf := func(i int) []ir.Arc {
		if ch := choices[i]; ch.undirected {
			return []ir.Arc{{Edge: ch.edge}, {Edge: ch.edge, Backward: true}}
		}
		return []ir.Arc{{Edge: choices[i].edge, Backward: backward[i]}}
	}
	// A stop is a node type before some part of the route, or after the last.
	type stop struct {
		node *catalog.Entity
		part int
	}
	reached, reaching := map[stop]bool{}, map[stop]bool{}
	for _, node := range left {
		reached[stop{node, 0}] = true
	}
	for _, node := range right {
		reaching[stop{node, parts}] = true
	}
	link := func(from, to stop) {
		if reached[from] {
			reached[to] = true
		}
		if reaching[to] {
			reaching[from] = true
		}
	}
	for known := 0; known != len(reached)+len(reaching); {
		known = len(reached) + len(reaching)
		for i, ch := range choices {
			for _, arc := range arcsOf(i) {
				from, to := arc.Ends()
				link(stop{from, ch.part}, stop{to, ch.part + 1})
				if repeated && ch.part == parts-1 {
					link(stop{to, parts}, stop{to, 0})
				}
			}
		}
	}
	o := orientation{route: make([][]ir.Arc, parts), unfit: make([]bool, len(choices))}
	for i, ch := range choices {
		o.unfit[i] = true
		for _, arc := range arcsOf(i) {
			from, to := arc.Ends()
			if !reached[stop{from, ch.part}] || !reaching[stop{to, ch.part + 1}] {
				continue
			}
			if o.unfit[i] = false; !slices.Contains(o.route[ch.part], arc) {
				o.route[ch.part] = append(o.route[ch.part], arc)
			}
			if ch.part == 0 {
				o.starts = append(o.starts, from)
			}
			if ch.part == parts-1 {
				o.ends = append(o.ends, to)
			}
		}
		if !o.unfit[i] {
			o.fitting++
		}
	}
	o.chains = common(o.starts, o.ends) != nil
	return o
}
