package vector

import (
	"context"
	"math"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/index/segment"
)

// How wide a beam must be depends on the data far more than on its size. So a
// build tries some of its own nodes as queries, and stores the narrowest width
// that finds nearly all of their true neighbours.
const (
	trials      = 128
	trialK      = 10
	trialRecall = 0.98 // far enough above 0.95 for the error of so few trials
	minBeam     = 48   // for queries that are unlike the rows
	maxBeam     = 2048
)

// without is a graph in which nothing leads to one node, whose own links would
// give its neighbours away.
type without struct {
	graph
	node uint32
}

func (g *without) links(dst []uint32, layer int, node uint32) []uint32 {
	return slices.DeleteFunc(g.graph.links(dst, layer, node), func(link uint32) bool { return link == g.node })
}

func (b *builder) measureBeam(ctx context.Context) (uint32, error) {
	if b.layers[0] <= 2*trials {
		return minBeam, nil
	}
	w := b.newWorker(ctx)
	first := b.layers[0] - trials // the last nodes are a random sample of layer 0
	reach, hidden := w.trialReach(first), &without{graph: w}
	w.graph = hidden
	width := minBeam
	for ; width < maxBeam && w.failed() == nil; width += width / 4 {
		hits := 0
		for i := range uint32(trials) {
			t := w.target(first + i)
			hidden.node = first + i
			w.descend(&t, 0, b.layers.top(0), 0)
			w.search(&t, 0, width, nil, math.MaxInt)
			for _, f := range w.beam[:min(trialK, len(w.beam))] {
				if float64(f.estimate) <= -reach[i].Floor() {
					hits++
				}
			}
		}
		if float64(hits) >= trialRecall*trials*trialK {
			break
		}
	}
	return uint32(width), w.failed()
}

// trialReach finds the nearest of each node from first on, by negated estimate,
// in one pass over the records.
func (w *worker) trialReach(first uint32) []segment.Best {
	best, targets := make([]segment.Best, trials), make([]target, trials)
	for i := range best {
		best[i].Reset(trialK)
		targets[i] = w.target(first + uint32(i))
	}
	for nodes := range batches(nil, int(w.layers[0]), 64) {
		for i := range best {
			for j, estimate := range w.estimate(&targets[i], nodes) {
				if -float64(estimate) > best[i].Floor() && nodes[j] != first+uint32(i) {
					best[i].Offer(0, -float64(estimate))
				}
			}
		}
		if w.failed() != nil {
			break
		}
	}
	return best
}
