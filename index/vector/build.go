package vector

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"math"
	"math/bits"
	"runtime"
	"slices"
	"sync/atomic"

	"github.com/zeebo/xxh3"
	"golang.org/x/sync/errgroup"

	"github.com/omnigraph-go/omnigraph/internal/index/blockfile"
	"github.com/omnigraph-go/omnigraph/internal/index/segment"
	"github.com/omnigraph-go/omnigraph/internal/storage/le"
)

type limits struct {
	workers int
	spool   int // bytes of full vectors held before they move to a temporary file
	flat    int // the most nodes that get no graph, since a scan of them is as fast
}

func defaultLimits() limits {
	return limits{workers: runtime.GOMAXPROCS(0), spool: 64 << 20, flat: 2048}
}

// Build writes a segment of the rows from feed, and keeps none of its slices.
// It holds about dim + 250 bytes a row in memory.
func Build(ctx context.Context, w io.Writer, space Space, feed Feed) error {
	return build(ctx, w, space, feed, nil, defaultLimits())
}

// builder holds a segment while it is made. Its nodes are numbered from the top
// layer down and otherwise at random, which is the order they are inserted in.
type builder struct {
	space  Space
	limits limits

	spool *segment.Spool // the vectors, in the order of the feed
	rows  segment.Rows
	order []uint32 // by ordinal: the row's place in the feed

	rowNodes []uint32 // by ordinal
	ordinals []uint32 // by node: the row that its record names
	twins    []uint64
	codec    *codec
	records  []byte

	network
	defaultWidth uint32
}

// build starts from the graph of base, if there is one.
func build(ctx context.Context, w io.Writer, space Space, feed Feed, base *part, limits limits) error {
	if err := space.check(); err != nil {
		return err
	}
	b := &builder{space: space, limits: limits, spool: segment.NewSpool(limits.spool)}
	defer b.spool.Close()
	hashes, err := b.takeRows(ctx, feed)
	if err != nil {
		return err
	}
	if err := b.numberNodes(hashes); err != nil {
		return err
	}
	err = b.each(ctx, 0, len(b.ordinals), func(w *worker, node uint32) {
		b.codec.encode(b.record(node), w.vector(b.ordinals[node]), b.ordinals[node])
	})
	if err != nil {
		return err
	}
	order, err := b.buildGraph(ctx, base)
	if err != nil {
		return err
	}
	if b.defaultWidth, err = b.measureBeam(ctx); err != nil {
		return err
	}
	return b.write(ctx, w, order)
}

// takeRows drains feed, and returns a hash of each vector by its place there.
func (b *builder) takeRows(ctx context.Context, feed Feed) (hashes []uint64, err error) {
	var ids []uint64
	sums := make([]float64, b.space.Dim)
	err = feed(func(row uint64, v []float32) error {
		squares, present, err := b.space.admit(row, v)
		if !present {
			return err
		}
		stretch := b.space.stretch(squares)
		for i, x := range v {
			sums[i] += float64(x) * stretch
		}
		data := le.Bytes(v)
		ids, hashes = append(ids, row), append(hashes, xxh3.Hash(data))
		return cmp.Or(ctx.Err(), b.spool.Append(data))
	})
	if err != nil {
		return nil, err
	}
	center := make([]float32, b.space.Dim)
	if b.space.Metric != Dot {
		for i, sum := range sums {
			center[i] = float32(sum / float64(max(1, len(ids))))
		}
	}
	b.codec = newCodec(b.space, center)
	b.rows, b.order, err = segment.SortRows(ids)
	return hashes, err
}

// topLayer lets one node in 16 rise from each layer. It depends on the vector
// alone, so a node keeps its height through merges, and it falls as the hash
// rises, so sorting by hash numbers nodes from the top down.
func topLayer(hash uint64) int { return min(bits.LeadingZeros64(hash)/4, maxLayers-1) }

// numberNodes makes a node of each distinct vector.
func (b *builder) numberNodes(hashes []uint64) error {
	type hashed struct {
		hash    uint64
		ordinal uint32
	}
	rows := make([]hashed, len(hashes))
	for ordinal, i := range b.order {
		rows[ordinal] = hashed{hashes[i], uint32(ordinal)}
	}
	slices.SortFunc(rows, func(x, y hashed) int {
		return cmp.Or(cmp.Compare(x.hash, y.hash), cmp.Compare(x.ordinal, y.ordinal))
	})
	b.rowNodes = make([]uint32, len(rows))
	one, other := b.newWorker(context.Background()), b.newWorker(context.Background())
	for i, row := range rows {
		last := len(b.ordinals) - 1
		if i > 0 && row.hash == rows[i-1].hash && bytes.Equal(one.raw(row.ordinal), other.raw(b.ordinals[last])) {
			b.twins = append(b.twins, uint64(b.ordinals[last])<<32|uint64(row.ordinal))
		} else {
			b.ordinals = append(b.ordinals, row.ordinal)
			for layer := range topLayer(row.hash) + 1 {
				b.layers[layer]++
			}
		}
		b.rowNodes[row.ordinal] = uint32(len(b.ordinals) - 1)
	}
	slices.Sort(b.twins)
	if len(b.ordinals) <= b.limits.flat {
		b.layers = layers{}
	}
	if n := len(b.ordinals); n >= maxNodes || n > math.MaxInt/(b.codec.stride+8*baseLinks) {
		return fmt.Errorf("%d vectors of %d dimensions are too many for one index segment on this machine", n, b.space.Dim)
	}
	b.records = make([]byte, len(b.ordinals)*b.codec.stride)
	return cmp.Or(one.err, other.err)
}

func (b *builder) record(node uint32) []byte {
	return b.records[int(node)*b.codec.stride:][:b.codec.stride]
}

// each calls do on the nodes from start to end, roughly in order, on all workers.
func (b *builder) each(ctx context.Context, start, end int, do func(w *worker, node uint32)) error {
	const batch = 16
	var taken atomic.Int64
	group, ctx := errgroup.WithContext(ctx)
	work := func() error {
		w := b.newWorker(ctx)
		for w.failed() == nil {
			first := start + int(taken.Add(batch)) - batch
			if first >= end {
				break
			}
			for node := first; node < min(first+batch, end); node++ {
				do(w, uint32(node))
			}
		}
		return w.failed()
	}
	// Nodes that go in together cannot link to each other, so few nodes get few workers.
	for range min(b.limits.workers, 1+(end-start)/1024) {
		// The workers of a merge read the mapped file of its base, which may be cut short under them.
		group.Go(func() error { return blockfile.Guard(work) })
	}
	return group.Wait()
}

// write writes the file with its nodes renumbered: order lists them as they go in.
func (b *builder) write(ctx context.Context, out io.Writer, order []uint32) error {
	renumbered := make([]uint32, len(order))
	for i, node := range order {
		renumbered[node] = uint32(i)
	}
	h := header{Metric: uint32(slices.Index(metrics, b.space.Metric)), Dim: uint32(b.space.Dim), Nodes: uint32(len(order)), Layers: b.layers, Beam: b.defaultWidth}
	w, source := segment.NewWriter(out), b.newWorker(ctx)
	for ordinal := range uint32(b.rows.Len()) {
		w.Append(source.raw(ordinal))
		if err := cmp.Or(source.failed(), w.Err()); err != nil {
			return err
		}
	}
	h.Vectors = w.Since(0)

	start := w.Align()
	for _, node := range order {
		w.Append(b.record(node))
	}
	h.Records = w.Since(start)

	start = w.Align()
	for layer, count := range b.layers {
		for _, node := range order[:count] {
			slots := b.slotsOf(layer, node)
			for i, link := range slots {
				if link != noNode {
					slots[i] = renumbered[link]
				}
			}
			w.Append(le.Bytes(slots))
		}
	}
	h.Links = w.Since(start)

	for ordinal, node := range b.rowNodes {
		b.rowNodes[ordinal] = renumbered[node]
	}
	h.RowNodes = w.Append(le.Bytes(b.rowNodes))
	w.Align()
	h.Twins = w.Append(le.Bytes(b.twins))
	h.Center = w.Append(le.Bytes(b.codec.center))
	h.Rows = b.rows.Write(w)
	return w.Finish(format, &h)
}
