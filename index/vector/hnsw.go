package vector

import (
	"cmp"
	"context"
	"math"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/omnigraph-go/omnigraph/internal/index/kernel"
	"github.com/omnigraph-go/omnigraph/internal/index/segment"
	"github.com/omnigraph-go/omnigraph/internal/storage/le"
)

// buildWidth is the width of the beam that finds a new node's neighbours.
const buildWidth = 128

// network is the links of a graph under construction. Writers lock the node.
// Readers do not: a list caught halfway through a change still holds only
// nodes of its layer, which is all that a search needs.
type network struct {
	layers layers
	all    []uint32
	locks  [1024]sync.Mutex
}

func (n *network) slotsOf(layer int, node uint32) []uint32 {
	start, size := n.layers.slots(layer, node)
	return n.all[start:][:size]
}

func (n *network) links(dst []uint32, layer int, node uint32) []uint32 {
	slots := n.slotsOf(layer, node)
	dst = dst[:len(slots)]
	for i := range slots {
		if dst[i] = atomic.LoadUint32(&slots[i]); dst[i] == noNode {
			return dst[:i]
		}
	}
	return dst
}

func (n *network) setLinks(layer int, node uint32, links []uint32) {
	slots := n.slotsOf(layer, node)
	for i := range slots {
		link := uint32(noNode)
		if i < len(links) {
			link = links[i]
		}
		if atomic.LoadUint32(&slots[i]) != link {
			atomic.StoreUint32(&slots[i], link)
		}
	}
}

// buildGraph links the nodes, and returns them in the order they are stored.
func (b *builder) buildGraph(ctx context.Context, base *part) ([]uint32, error) {
	order := make([]uint32, len(b.ordinals))
	for i := range order {
		order[i] = uint32(i)
	}
	if b.layers.height() == 0 {
		return order, nil
	}
	size, _ := b.layers.slots(maxLayers, 0)
	b.all = slices.Repeat([]uint32{noNode}, int(size))
	linked := segment.NewBits(len(order))
	if base != nil {
		if err := b.inherit(ctx, base, linked); err != nil {
			return nil, err
		}
	}
	if entry := linked.Next(0); entry != 0 && entry != noNode {
		w := b.newWorker(ctx)
		if w.insert(0, entry); w.failed() != nil {
			return nil, w.failed()
		}
	}
	for layer := b.layers.height() - 1; layer >= 0; layer-- {
		start := 1
		if layer+1 < maxLayers {
			start = max(1, int(b.layers[layer+1]))
		}
		err := b.each(ctx, start, int(b.layers[layer]), func(w *worker, node uint32) {
			if !linked.Has(node) {
				w.insert(node, 0)
			}
		})
		if err != nil {
			return nil, err
		}
	}
	if err := b.newWorker(ctx).adoptOrphans(); err != nil {
		return nil, err
	}
	return order, b.sortByPlace(ctx, order)
}

// worker is one goroutine's hold on a builder.
type worker struct {
	*builder
	walker
	ctx context.Context
	err error

	buffer     []byte
	candidates []found
	rivals     []uint32
	chosen     [maxLayers][]uint32
	relinked   []uint32
}

func (b *builder) newWorker(ctx context.Context) *worker {
	w := &worker{builder: b, ctx: ctx, buffer: make([]byte, 4*b.space.Dim)}
	w.open(w, b.codec, b.layers[0])
	return w
}

func (w *worker) failed() error { return cmp.Or(w.err, w.ctx.Err()) }

func (w *worker) raw(ordinal uint32) []byte {
	if w.err == nil {
		_, w.err = w.spool.ReadAt(w.buffer, int64(w.order[ordinal])*int64(len(w.buffer)))
	}
	return w.buffer
}

func (w *worker) vector(ordinal uint32) []float32 { return le.View[float32](w.raw(ordinal)) }

func (w *worker) records(nodes []uint32) ([]byte, []uint32) { return w.builder.records, nodes }

func (w *worker) expectLinks(node uint32) { kernel.Prefetch(w.slotsOf(0, node)) }

func (w *worker) expectRecords(nodes []uint32) {
	kernel.PrefetchRecords(w.builder.records, w.builder.codec.stride, nodes)
}

func (w *worker) target(node uint32) target {
	return target{probe: w.builder.codec.probe(w.record(node))}
}

// insert links node into the graph that is entered at entry.
func (w *worker) insert(node, entry uint32) {
	t := w.target(node)
	top := min(w.layers.top(node), w.layers.top(entry))
	w.descend(&t, entry, w.layers.top(entry), top)
	for layer := top; layer >= 0; layer-- {
		w.search(&t, layer, buildWidth, nil, math.MaxInt)
		w.candidates = w.candidates[:0]
		for _, f := range w.beam {
			w.candidates = append(w.candidates, found{f.estimate, f.node &^ flags})
		}
		w.chosen[layer] = w.choose(w.chosen[layer][:0], upperLinks)
		w.setLinks(layer, node, w.chosen[layer])
	}
	// Only now can the node be found, so no search meets it half linked.
	for layer := range top + 1 {
		for _, neighbor := range w.chosen[layer] {
			w.link(layer, neighbor, node)
		}
	}
}

// choose appends up to n of the candidates, which are sorted, to dst. It passes
// over one that is nearer to a chosen node than to the target, so that links
// point in all directions and some of them leave the cluster.
func (w *worker) choose(dst []uint32, n int) []uint32 {
	rest := w.candidates
	for len(rest) > 0 {
		chosen := rest[0].node
		if dst, rest = append(dst, chosen), rest[1:]; len(dst) == n {
			break
		}
		w.rivals = w.rivals[:0]
		for _, f := range rest {
			w.rivals = append(w.rivals, f.node)
		}
		t, kept := w.target(chosen), 0
		for i, estimate := range w.estimate(&t, w.rivals) {
			f := rest[i]
			if rest[kept] = f; estimate >= f.estimate {
				kept++
			}
		}
		rest = rest[:kept]
	}
	return dst
}

// link makes from lead to node, choosing its links again if it has too many.
func (w *worker) link(layer int, from, node uint32) {
	lock := &w.locks[from%uint32(len(w.locks))]
	lock.Lock()
	defer lock.Unlock()
	slots := w.slotsOf(layer, from)
	if free := slices.Index(slots, noNode); free >= 0 {
		atomic.StoreUint32(&slots[free], node)
		return
	}
	t := w.target(from)
	w.relinked, w.candidates = append(append(w.relinked[:0], slots...), node), w.candidates[:0]
	for i, estimate := range w.estimate(&t, w.relinked) {
		w.candidates = append(w.candidates, found{estimate, w.relinked[i]})
	}
	slices.SortFunc(w.candidates, func(x, y found) int { return cmp.Compare(x.estimate, y.estimate) })
	w.relinked = w.choose(w.relinked[:0], len(slots))
	w.setLinks(layer, from, w.relinked)
}

// adoptOrphans gives each node that layer 0 cannot reach a link from the
// nearest reachable node that has room for one.
func (w *worker) adoptOrphans() error {
	reached := segment.NewBits(len(w.builder.ordinals))
	var stack []uint32
	reach := func(node uint32) {
		reached.Set(node)
		for stack = append(stack, node); len(stack) > 0; {
			node, stack = stack[len(stack)-1], stack[:len(stack)-1]
			for _, next := range w.slotsOf(0, node) {
				if next != noNode && !reached.Has(next) {
					reached.Set(next)
					stack = append(stack, next)
				}
			}
		}
	}
	reach(0)
	for node := uint32(1); node < w.layers[0] && w.failed() == nil; node++ {
		if reached.Has(node) {
			continue
		}
		t := w.target(node)
		w.descend(&t, 0, w.layers.top(0), 0)
		w.search(&t, 0, baseLinks, nil, math.MaxInt)
		for _, f := range w.beam {
			if from := f.node &^ flags; reached.Has(from) && w.slotsOf(0, from)[baseLinks-1] == noNode {
				w.link(0, from, node)
				reach(node)
				break
			}
		}
	}
	return w.failed()
}

// sortByPlace orders the nodes of each height so that near ones are together.
// Each node hangs from its nearest in the layer above, and the order is that of
// a walk down this tree.
func (b *builder) sortByPlace(ctx context.Context, order []uint32) error {
	parents := make([]uint32, len(order)) // each below its child
	top := b.layers.top(0)
	err := b.each(ctx, int(b.layers[top]), len(order), func(w *worker, node uint32) {
		t := w.target(node)
		w.descend(&t, 0, top, b.layers.top(node))
		parents[node] = w.beam[0].node &^ flags
	})
	if err != nil {
		return err
	}
	below := make([]uint32, len(order))
	for node := len(order) - 1; node > 0; node-- {
		below[parents[node]] += below[node] + 1
	}
	place, given := make([]uint32, len(order)), make([]uint32, len(order))
	for node := 1; node < len(order); node++ {
		parent := parents[node]
		place[node] = place[parent] + 1 + given[parent]
		given[parent] += below[node] + 1
	}
	for layer, start := top, uint32(0); layer >= 0; layer, start = layer-1, b.layers[layer] {
		slices.SortFunc(order[start:b.layers[layer]], func(x, y uint32) int { return cmp.Compare(place[x], place[y]) })
	}
	return nil
}
