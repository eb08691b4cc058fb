package vector

import (
	"math"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/index/kernel"
	"github.com/omnigraph-go/omnigraph/internal/index/segment"
)

// graph is one goroutine's view of a graph, in a file or under construction.
// What a method returns is valid until its next call.
type graph interface {
	// links returns the nodes that node leads to, in dst.
	links(dst []uint32, layer int, node uint32) []uint32
	// expectLinks says that node's links in layer 0 may be read soon.
	expectLinks(node uint32)
	// expectRecords says that the records of nodes will be read soon.
	expectRecords(nodes []uint32)
	// records returns bytes that hold the records of nodes, and their places there.
	records(nodes []uint32) (records []byte, places []uint32)
	vector(ordinal uint32) []float32
	failed() error
}

// target is a vector whose neighbours are sought.
type target struct {
	probe
	origin origin // with no vector until one is needed, if the probe names a row
}

// found is a node and the estimate of its distance from a target.
type found struct {
	estimate float32
	node     uint32 // with the flags below while it is in a beam
}

const (
	expanded   = 1 << 31
	barred     = 1 << 30 // walked through, but no result
	flags      = expanded | barred
	maxNodes   = barred
	entryWidth = 4 // of the beam above layer 0; with 1, a search too often ends in the wrong cluster
)

// walker runs beam searches on a graph.
type walker struct {
	graph graph
	codec *codec

	beam    []found // nearest first
	visited []uint64
	trail   []uint32 // the nodes set in visited

	products  []int32
	estimates []float32
	ordinals  []uint32
	slots     [baseLinks]uint32
}

func (w *walker) open(g graph, c *codec, nodes uint32) {
	w.graph, w.codec = g, c
	if words := int(nodes/64 + 1); words > len(w.visited) {
		w.visited, w.trail = make([]uint64, words), w.trail[:0]
	}
}

// estimate returns the estimates from t to nodes, and leaves the ordinals of
// their rows in w.ordinals.
func (w *walker) estimate(t *target, nodes []uint32) []float32 {
	if len(nodes) > len(w.products) {
		n := max(2*len(nodes), 64)
		w.products, w.estimates, w.ordinals = make([]int32, n), make([]float32, n), make([]uint32, n)
	}
	c := w.codec
	records, places := w.graph.records(nodes)
	products, estimates, ordinals := w.products[:len(places)], w.estimates[:len(places)], w.ordinals[:len(places)]
	kernel.CodeDots(products, t.code, records, c.stride, places)
	dot := c.Metric == Dot
	for i, place := range places {
		scale, half, slack, ordinal := c.tail(records, place)
		estimate, miss := -t.scale*scale*float32(products[i]), t.slack+slack
		if dot {
			if miss > math.MaxFloat32 {
				estimate = w.refine(t, ordinal)
			}
		} else if estimate += t.half + half; estimate < 32*miss*miss {
			// Within eight times their slack, codes cannot tell near from nearer.
			estimate = w.refine(t, ordinal)
		}
		estimates[i], ordinals[i] = estimate, ordinal
	}
	return estimates
}

// refine returns what an estimate would be if codes lost nothing.
func (w *walker) refine(t *target, ordinal uint32) float32 {
	m := w.codec.Metric
	if t.origin.vector == nil {
		t.origin = m.from(slices.Clone(w.graph.vector(t.ordinal)))
	}
	distance := t.origin.to(w.graph.vector(ordinal))
	if m == Dot {
		return float32(distance - 1)
	}
	return float32(distance / (2 * m.perSquare()))
}

// descend leaves in the beam the nodes nearest to t in the layer above bottom,
// starting from entry in layer top.
func (w *walker) descend(t *target, entry uint32, top, bottom int) {
	w.slots[0] = entry
	w.beam = append(w.beam[:0], found{w.estimate(t, w.slots[:1])[0], entry})
	for layer := top; layer > bottom; layer-- {
		w.search(t, layer, entryWidth, nil, math.MaxInt)
	}
}

// search starts from the nodes in the beam, and leaves there the width nearest
// allowed nodes that it finds in a layer, among barred ones. Allowed is by the
// ordinal in a node's record. It reports false if it gives up, because the beam
// grew longer than limit or the graph failed.
func (w *walker) search(t *target, layer, width int, allowed segment.Bits, limit int) bool {
	starts := w.restart()
	kept := 0 // allowed nodes in the beam
	next := 0 // all before it are expanded
	for steps, fresh := 0, starts; ; steps++ {
		// A walk mostly waits for memory. So once the beam is full, and the next node seldom
		// depends on the last one's neighbours, its own are fetched while those are estimated.
		var ahead []uint32
		if next = w.unexpanded(next); layer == 0 && kept == width && next < len(w.beam) {
			ahead = w.expand(layer, next)
			w.graph.expectRecords(ahead)
		}
		for i, estimate := range w.estimate(t, fresh) {
			if kept == width && !(estimate < w.beam[len(w.beam)-1].estimate) {
				continue
			}
			f := found{estimate, fresh[i]}
			if o := w.ordinals[i]; allowed != nil && (int(o/64) >= len(allowed) || !allowed.Has(o)) {
				f.node |= barred
			} else {
				kept++
			}
			if at := w.insert(f); at <= next {
				if next = at; layer == 0 {
					w.graph.expectLinks(fresh[i])
				}
			}
			for last := len(w.beam) - 1; kept > width || kept == width && w.beam[last].node&barred != 0; last-- {
				if w.beam[last].node&barred == 0 {
					kept--
				}
				w.beam = w.beam[:last]
			}
		}
		if next = w.unexpanded(next); next >= len(w.beam) && len(ahead) == 0 {
			return true
		}
		if len(w.beam) > limit || steps%64 == 63 && w.graph.failed() != nil {
			return false
		}
		if fresh = ahead; len(fresh) == 0 {
			fresh = w.expand(layer, next)
		}
	}
}

// expand returns the neighbours of the node at a place in the beam that have not been visited.
func (w *walker) expand(layer, at int) []uint32 {
	w.beam[at].node |= expanded
	if next := w.unexpanded(at); layer == 0 && next < len(w.beam) {
		w.graph.expectLinks(w.beam[next].node &^ flags)
	}
	return w.visit(w.graph.links(w.slots[:], layer, w.beam[at].node&^flags))
}

// restart forgets the last search and returns the nodes that it ended with.
func (w *walker) restart() []uint32 {
	for _, node := range w.trail {
		w.visited[node/64] = 0
	}
	w.trail = w.trail[:0]
	for _, f := range w.beam {
		w.slots[0] = f.node &^ flags
		w.visit(w.slots[:1])
	}
	w.beam = w.beam[:0]
	return w.trail
}

// visit marks nodes and returns those that were new. Whether one is new cannot
// be predicted, so the loop does not branch on it.
func (w *walker) visit(nodes []uint32) []uint32 {
	start := len(w.trail)
	trail, visited, end := slices.Grow(w.trail, len(nodes))[:start+len(nodes)], w.visited, start
	for _, node := range nodes {
		word := visited[node/64]
		visited[node/64] = word | 1<<(node%64)
		trail[end] = node
		end += int(^word >> (node % 64) & 1)
	}
	w.trail = trail[:end]
	return trail[start:end]
}

func (w *walker) unexpanded(i int) int {
	for i < len(w.beam) && w.beam[i].node&expanded != 0 {
		i++
	}
	return i
}

// insert puts f in the beam and returns its place.
func (w *walker) insert(f found) int {
	beam := append(w.beam, f)
	at := 0
	for n := len(beam); n > 1; n -= n / 2 {
		step := 0
		if beam[at+n/2-1].estimate <= f.estimate {
			step = 1
		}
		at += step * (n / 2)
	}
	copy(beam[at+1:], beam[at:])
	beam[at], w.beam = f, beam
	return at
}
