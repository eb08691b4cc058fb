package op

import (
	"cmp"
	"math/bits"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/internal/index/topology"
)

// walker searches breadth first along an arm of several hops.
//
// Src and Dst match when their shortest distance is within the bounds, or when
// it falls one short and Dst has a self-loop to make up the difference. The
// distance of a node from itself is 0.
type walker struct {
	*job
	arm         plan.Arm
	ahead, back frontier
	looped      []uint32
}

// frontier is one breadth-first search.
type frontier struct {
	adjacency
	seen  *bitset
	queue []uint32 // every node seen, the nearest first
	last  int      // where in queue the furthest begin
}

func (s link) walker() walker {
	arm := s.step.Arms[0]
	w := walker{job: s.job, arm: arm}
	w.ahead.adjacency = s.adjacency(arm)
	arm.Direction = reverse(arm.Direction)
	w.back.adjacency = s.adjacency(arm)
	return w
}

func (w *walker) start(f *frontier, node uint32) error {
	f.seen, f.queue, f.last = w.borrow(w.arm.Src), append(f.queue[:0], node), 0
	return f.seen.addAll(f.queue)
}

func (f *frontier) finish() {
	f.seen.empty(f.queue)
	scratch.Put(f.seen)
	f.seen = nil
}

func (f *frontier) width() int { return len(f.queue) - f.last }

// advance adds the nodes that are one hop further. against is the same arm the
// other way.
func (w *walker) advance(f *frontier, against *adjacency) error {
	level := f.queue[f.last:]
	f.last = len(f.queue)
	if unseen := len(f.seen.words)*64 - len(f.queue); len(level) > unseen/2 || w.Tiny == 1 {
		return w.pull(f, against, unseen)
	}
	if err := f.expect(len(level)); err != nil {
		return err
	}
	base, words, queue := f.seen.base, f.seen.words, f.queue
	for i, node := range level {
		if i%maxBatch == 0 {
			if err := w.check(); err != nil {
				return err
			}
			approach(&f.adjacency, level[i:min(i+maxBatch, len(level))], false)
		}
		for _, next := range f.neighbors(node) {
			at := uint64(next) - base
			if at/64 >= uint64(len(words)) {
				return errStrayEdge
			}
			if bit := uint64(1) << (at % 64); words[at/64]&bit == 0 {
				words[at/64] |= bit
				queue = append(queue, next)
			}
		}
	}
	f.queue = queue
	return f.err()
}

// pull advances a frontier that is wider than what lies beyond it: each node
// not yet seen looks for one edge from a node that is.
func (w *walker) pull(f *frontier, against *adjacency, unseen int) error {
	if err := against.expect(unseen); err != nil {
		return err
	}
	for i, word := range f.seen.words {
		if i%(maxBatch/64) == 0 {
			if err := w.check(); err != nil {
				return err
			}
		}
		for rest := ^word; rest != 0; rest &= rest - 1 {
			node := uint32(f.seen.base) + uint32(i*64+bits.TrailingZeros64(rest))
			if f.seen.count(against.neighbors(node), 1) > 0 {
				f.queue = append(f.queue, node)
			}
		}
	}
	return cmp.Or(against.err(), f.seen.addAll(f.queue[f.last:]))
}

// from gives visit the nodes that match with one, the nearest first, until it returns
// false. They last until it returns.
func (w *walker) from(node uint32, visit func(nodes []uint32) (more bool, err error)) error {
	if w.arm.Min > w.arm.Max {
		return nil
	}
	f := &w.ahead
	err := w.start(f, node)
	for hops, more := 0, true; err == nil && f.width() > 0; hops++ {
		if level := f.queue[f.last:]; hops >= w.arm.Min {
			more, err = visit(level)
		} else if hops == w.arm.Min-1 {
			more, err = visit(w.withLoops(node, level))
		}
		if err != nil || !more || hops == w.arm.Max {
			break
		}
		err = w.advance(f, &w.back.adjacency)
	}
	if err != nil {
		return err
	}
	f.finish()
	return f.err()
}

// withLoops returns those of some nodes that match with start by a self-loop at Dst.
func (w *walker) withLoops(start uint32, level []uint32) []uint32 {
	if w.arm.Direction == topology.In {
		if w.ahead.joins(start, start) {
			return level
		}
		return nil
	}
	w.looped = w.looped[:0]
	for _, node := range level {
		if w.ahead.joins(node, node) {
			w.looped = append(w.looped, node)
		}
	}
	return w.looped
}

// connects reports whether two nodes match. It searches from both, always on from
// the narrower frontier, until the two meet.
func (w *walker) connects(from, to uint32) (bool, error) {
	if w.arm.Min > w.arm.Max {
		return false, nil
	}
	if err := cmp.Or(w.start(&w.ahead, from), w.start(&w.back, to)); err != nil {
		return false, err
	}
	distance, met := 0, from == to
	for !met && distance < w.arm.Max && w.ahead.width() > 0 && w.back.width() > 0 {
		near, far := &w.ahead, &w.back
		if near.width() > far.width() {
			near, far = far, near
		}
		if err := w.advance(near, &far.adjacency); err != nil {
			return false, err
		}
		distance++
		met = far.seen.count(near.queue[near.last:], 1) > 0
	}
	w.ahead.finish()
	w.back.finish()
	if w.arm.Direction == topology.In {
		to = from
	}
	return met && (distance >= w.arm.Min || distance == w.arm.Min-1 && w.ahead.joins(to, to)), w.ahead.err()
}

// reach binds the nodes within an arm's hop bounds.
type reach struct {
	fan
	stepMask
	walker walker
	found  []uint32 // kept for a run of rows at one node
}

func (x *reach) push(in *batch) error {
	err := x.load(&x.link)
	x.begin(in)
	from := in.cols[x.walker.arm.From().Index]
	walked := -1 // the row for which x.found is complete
	for i := 0; i < in.n && err == nil; i++ {
		switch {
		case x.done(i):
		case walked >= 0 && from[i] == from[walked]:
			err = x.giveThrough(x.mask, &x.fan, i, x.found)
		default:
			walked, x.found = -1, x.found[:0]
			again := i+1 < in.n && from[i+1] == from[i]
			err = x.walker.from(uint32(from[i]), func(nodes []uint32) (bool, error) {
				if again {
					x.found = append(x.found, nodes...)
				}
				err := x.giveThrough(x.mask, &x.fan, i, nodes)
				if err == nil {
					err = x.nudge()
				}
				return !x.done(i), err
			})
			if again && !x.done(i) {
				walked = i
			}
		}
	}
	if err != nil {
		return err
	}
	return x.end()
}

// within tests whether two bound nodes lie within an arm's hop bounds.
type within struct {
	walker   walker
	from, to int
	found    []uint32
}

func (t *within) keep(b *batch, rows []int32) ([]int32, error) {
	from, to := b.cols[t.from], b.cols[t.to]
	kept := rows[:0]
	for len(rows) > 0 {
		node, n := from[rows[0]], 1
		for n < len(rows) && from[rows[n]] == node {
			n++
		}
		var err error
		if kept, err = t.keepRun(kept, uint32(node), to, rows[:n]); err != nil {
			return nil, err
		}
		rows = rows[n:]
	}
	return kept, nil
}

// keepRun appends to kept those of rows, all at one node, whose far end matches.
func (t *within) keepRun(kept []int32, node uint32, to []uint64, rows []int32) ([]int32, error) {
	w := &t.walker
	const searchesPerWalk = 16 // from both ends, that cost as much as one from one end
	if len(rows) < min(searchesPerWalk, w.batchRows) {
		for _, i := range rows {
			joined, err := w.connects(node, uint32(to[i]))
			if err != nil {
				return nil, err
			}
			if joined {
				kept = append(kept, i)
			}
		}
		return kept, nil
	}
	t.found = t.found[:0]
	err := w.from(node, func(nodes []uint32) (bool, error) {
		t.found = append(t.found, nodes...)
		return true, nil
	})
	nodes := t.found
	reached := w.borrow(t.walker.arm.Dst)
	if err = cmp.Or(err, reached.addAll(nodes)); err != nil {
		return nil, err
	}
	for _, i := range rows {
		if reached.has(to[i]) {
			kept = append(kept, i)
		}
	}
	reached.empty(nodes)
	scratch.Put(reached)
	return kept, nil
}
