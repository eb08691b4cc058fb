package vector

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"math"
	"runtime"
	"slices"
	"sync"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/index/kernel"
	"github.com/omnigraph-go/omnigraph/internal/index/segment"
)

// Searcher answers queries over the live rows of some segments.
type Searcher struct {
	space Space
	parts []part
}

type part struct {
	*Segment
	live      segment.Bits // nil if none is dead
	liveCount int
}

// Hit is a row and its distance from the query.
type Hit struct {
	Row      uint64
	Distance float64
}

// Options shape one search. The zero value is the default.
type Options struct {
	// Filter, unless nil, is the only rows that may be returned.
	Filter *roaring64.Bitmap
	// Exact leaves the graphs unused, so that no nearer row is missed.
	Exact bool
	// Beam is how many rows a walk of a graph keeps: more is slower and misses
	// less. Zero takes the width that was measured when the graph was built.
	Beam int
}

// NewSearcher returns a Searcher of parts, in which no row is live twice.
func NewSearcher(ctx context.Context, space Space, parts []Part) (*Searcher, error) {
	defer runtime.KeepAlive(parts)
	if err := cmp.Or(space.check(), ctx.Err()); err != nil {
		return nil, err
	}
	s := &Searcher{space: space}
	for _, given := range parts {
		p := part{Segment: given.Segment}
		if p.space != space {
			return nil, fmt.Errorf("a vector index was built for %s in %d dimensions, not %s in %d; run `omnigraph index build`",
				p.space.Metric, p.space.Dim, space.Metric, space.Dim)
		}
		dead := p.rows.In(given.Dead)
		if p.live, p.liveCount = dead.Complement(p.Len()), p.Len()-dead.Count(); p.liveCount > 0 {
			s.parts = append(s.parts, p)
		}
	}
	// The largest part most likely holds the nearest rows, which then prune the rest.
	slices.SortStableFunc(s.parts, func(a, b part) int { return cmp.Compare(b.liveCount, a.liveCount) })
	return s, nil
}

// Empty reports that no live row has a vector.
func (s *Searcher) Empty() bool { return len(s.parts) == 0 }

func (s *Searcher) checkQuery(query []float32) (squares float64, err error) {
	if len(query) != s.space.Dim {
		return 0, fault.New(fault.Invalid, "the query vector has %d dimensions and the stored ones have %d", len(query), s.space.Dim)
	}
	if squares = kernel.Dot(query, query); !finite(squares) {
		return 0, fault.New(fault.Invalid, "the query vector holds a NaN or an infinity: give finite numbers")
	}
	return squares, nil
}

// Search returns the k nearest rows that it finds, and every further one that
// ties with the last of them: nearest first, by row ID among equals. It returns
// fewer than k only if fewer are live and pass the filter.
func (s *Searcher) Search(ctx context.Context, query []float32, k int, options Options) ([]Hit, error) {
	defer runtime.KeepAlive(s)
	squares, err := s.checkQuery(query)
	if err != nil || k <= 0 {
		return nil, err
	}
	if squares == 0 && s.space.Metric != L2 {
		options.Exact = true // every row ties
	}
	q := searches.Get().(*search)
	defer q.release()
	q.k, q.target.origin = k, s.space.Metric.from(query)
	q.best.Reset(k)
	filter := segment.NewFilter(options.Filter)
	for _, p := range s.parts {
		if allowed, count := p.rows.Allowed(filter, p.live, p.liveCount); count > 0 {
			q.open(ctx, p.Segment)
			if q.run(allowed, count, options); q.failed() != nil {
				return nil, q.failed()
			}
		}
	}
	best := q.best.Sorted()
	hits := make([]Hit, len(best))
	for i, row := range best {
		hits[i] = Hit{row.Row, -row.Score}
	}
	return hits, nil
}

// Distances returns the distance from query to each of rows, or NaN for one
// that is not live or has no vector.
func (s *Searcher) Distances(ctx context.Context, query []float32, rows []uint64) ([]float64, error) {
	defer runtime.KeepAlive(s)
	if _, err := s.checkQuery(query); err != nil {
		return nil, err
	}
	from, distances := s.space.Metric.from(query), slices.Repeat([]float64{math.NaN()}, len(rows))
	var r reader
	var ordinals []uint32
	var places []int
	for _, p := range s.parts {
		r.open(ctx, p.Segment)
		for start := 0; start < len(rows); start += batchSize {
			ordinals, places = ordinals[:0], places[:0]
			for i, row := range rows[start:min(start+batchSize, len(rows))] {
				if ordinal, ok := p.rows.Ordinal(row); ok && p.live.Allows(ordinal) {
					ordinals, places = append(ordinals, ordinal), append(places, start+i)
				}
			}
			r.expectVectors(ordinals)
			for i, ordinal := range ordinals {
				distances[places[i]] = from.to(r.vector(ordinal))
			}
			if err := r.failed(); err != nil {
				return nil, err
			}
		}
	}
	return distances, nil
}

const batchSize = 256

// batches yields the allowed ordinals below n, some at a time.
func batches(allowed segment.Bits, n, size int) iter.Seq[[]uint32] {
	return func(yield func([]uint32) bool) {
		batch := make([]uint32, 0, min(n, size)+64)
		for start := 0; start < n; start += 64 {
			if batch = allowed.AppendWord(batch, start/64, n); len(batch) >= size {
				if !yield(batch) {
					return
				}
				batch = batch[:0]
			}
		}
		yield(batch)
	}
}

// search is the state of one query. It narrows each segment to some rows by a
// walk or takes them all, bounds their distances from their codes, and measures
// those that the bounds leave in doubt.
type search struct {
	reader
	walker walker
	k      int
	target target
	record []byte

	best    segment.Best // of negated distances
	ceiling segment.Best // of negated upper bounds, in this segment
	doubts  []doubt

	nodes, ordinals []uint32
	products        []int32
}

// doubt is a row that is no nearer than lo.
type doubt struct {
	lo      float64
	ordinal uint32
}

var searches = sync.Pool{New: func() any { return new(search) }}

func (q *search) release() {
	q.open(context.Background(), nil)
	q.walker.codec, q.target = nil, target{}
	searches.Put(q)
}

func (q *search) run(allowed segment.Bits, count int, options Options) {
	if q.file == nil || count <= q.k {
		for ordinals := range batches(allowed, q.Len(), batchSize) {
			q.expectVectors(ordinals)
			for _, ordinal := range ordinals {
				q.measure(ordinal)
			}
			if q.failed() != nil {
				return
			}
		}
		return
	}
	q.record = slices.Grow(q.record[:0], q.codec.stride)[:q.codec.stride]
	q.codec.encode(q.record, q.target.origin.vector, 0)
	q.target.probe, q.doubts = q.codec.probe(q.record), q.doubts[:0]
	q.ceiling.Reset(q.k)
	if options.Exact || !q.walk(allowed, count, options.Beam) {
		q.scan(allowed)
	}
	q.settle()
}

// scanSteps is about how many rows a scan covers in the time that a walk takes
// for each place in its beam.
const scanSteps = 32

// scanBytes of codes take about as long to scan as any walk does, and a scan also
// finds the outlier that no near node links to.
const scanBytes = 256 << 10

// walk bounds the rows that a walk of the graph finds. It reports false, having
// bounded none, if a scan would be faster or the walk does not fill its beam.
func (q *search) walk(allowed segment.Bits, count, width int) bool {
	layers := &q.header.Layers
	share := float64(count) / float64(q.Len())
	if width <= 0 {
		if count <= scanBytes/q.codec.stride {
			return false
		}
		width = defaultBeam(q.k, q.header.Beam, share)
	}
	width = max(width, q.k)
	length := float64(width) / share // of the beam, if allowed rows are spread evenly
	if layers.height() == 0 || float64(count) <= scanSteps*length {
		return false
	}
	w := &q.walker
	w.open(&q.reader, q.codec, layers[0])
	w.descend(&q.target, 0, layers.top(0), 0)
	// A much longer beam means that the allowed rows lie far from the query,
	// where the graph is a poor guide to the nearest of them.
	if !w.search(&q.target, 0, width, q.allowedNodes(allowed), int(3*length)) {
		return false
	}
	q.nodes = q.nodes[:0]
	for _, f := range w.beam {
		if f.node&barred == 0 {
			q.nodes = append(q.nodes, f.node&^flags)
		}
	}
	if len(q.nodes) < width {
		return false
	}
	q.bound(q.nodes, allowed)
	return true
}

// defaultBeam adapts the width that finds the nearest ten. Under a filter the
// beam also holds barred nodes, which widen the walk, so it needs fewer others.
func defaultBeam(k int, measured uint32, share float64) int {
	width := float64(measured) * max(0.5, math.Sqrt(share)) * math.Pow(max(1, float64(k)/trialK), 0.4)
	return int(min(max(width, 1.5*float64(k)), maxNodes))
}

// allowedNodes adds to allowed the row that names each allowed twin's node.
func (q *search) allowedNodes(allowed segment.Bits) segment.Bits {
	if allowed == nil || len(q.twins) == 0 {
		return allowed
	}
	nodes := slices.Clone(allowed)
	for _, twin := range q.twins {
		if allowed.Has(uint32(twin)) {
			nodes.Set(uint32(twin >> 32))
		}
	}
	return nodes
}

// scan bounds every allowed row. It goes in the order of the records.
func (q *search) scan(allowed segment.Bits) {
	var wanted segment.Bits
	if allowed != nil {
		rowNodes := q.rowNodes()
		wanted = segment.NewBits(int(q.header.Nodes))
		for ordinals := range batches(allowed, len(rowNodes), batchSize) {
			for _, ordinal := range ordinals {
				if node := rowNodes[ordinal]; node < q.header.Nodes {
					wanted.Set(node)
				} else {
					q.damaged("node", node)
				}
			}
		}
	}
	for nodes := range batches(wanted, int(q.header.Nodes), batchSize) {
		if q.failed() != nil {
			return
		}
		q.bound(nodes, allowed)
	}
}

// bound takes nodes that each have an allowed row, and adds to the doubts the
// allowed rows of those that may be among the k nearest.
func (q *search) bound(nodes []uint32, allowed segment.Bits) {
	c := q.codec
	records, places := q.records(nodes)
	q.products = slices.Grow(q.products[:0], len(places))[:len(places)]
	kernel.CodeDots(q.products, q.target.code, records, c.stride, places)
	dot, factor, reach := c.Metric == Dot, c.Metric.perSquare(), q.reach()
	radius := math.Sqrt(reach / factor)
	for i, place := range places {
		scale, half, slack, ordinal := c.tail(records, place)
		if !dot && q.target.beyond(radius, q.products[i], scale, half, slack) {
			continue
		}
		lo, hi := q.target.bounds(dot, factor, q.products[i], scale, half, slack)
		if lo > reach {
			continue
		}
		if ordinal >= uint32(q.Len()) {
			q.damaged("row", ordinal)
			return
		}
		if allowed.Allows(ordinal) {
			q.doubts = append(q.doubts, doubt{lo, ordinal})
		}
		for _, twin := range q.twinsOf(ordinal) {
			if allowed.Allows(uint32(twin)) {
				q.doubts = append(q.doubts, doubt{lo, uint32(twin)})
			}
		}
		if hi < reach {
			q.ceiling.Offer(0, -hi)
			reach = q.reach()
			radius = math.Sqrt(reach / factor)
		}
	}
}

// reach is a distance within which k rows are known to lie.
func (q *search) reach() float64 { return -max(q.best.Floor(), q.ceiling.Floor()) }

// settle measures the doubts, likeliest first, until the rest are out of reach.
func (q *search) settle() {
	reach := q.reach()
	q.doubts = slices.DeleteFunc(q.doubts, func(d doubt) bool { return d.lo > reach })
	slices.SortFunc(q.doubts, func(a, b doubt) int { return cmp.Compare(a.lo, b.lo) })
	for doubts := range slices.Chunk(q.doubts, batchSize) {
		q.ordinals = q.ordinals[:0]
		for _, d := range doubts {
			q.ordinals = append(q.ordinals, d.ordinal)
		}
		q.expectVectors(q.ordinals)
		for _, d := range doubts {
			if d.lo > -q.best.Floor() {
				return
			}
			q.measure(d.ordinal)
		}
		if q.failed() != nil {
			return
		}
	}
}

func (q *search) measure(ordinal uint32) {
	if score := -q.target.origin.to(q.vector(ordinal)); score >= q.best.Floor() && q.err == nil {
		q.best.Offer(q.rows.ID(ordinal), score)
	}
}
