package vector

import (
	"context"
	"io"
	"runtime"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/index/segment"
)

// Merge writes one segment of the live rows of parts. It starts from the graph
// of the largest part that has lost under a quarter of its rows, so its cost is
// mostly that of inserting the others.
func Merge(ctx context.Context, w io.Writer, space Space, parts []Part) error {
	return merge(ctx, w, space, parts, defaultLimits())
}

func merge(ctx context.Context, w io.Writer, space Space, parts []Part, limits limits) error {
	s, err := NewSearcher(ctx, space, parts)
	if err != nil {
		return err
	}
	defer runtime.KeepAlive(s)
	var base *part
	for i, p := range s.parts {
		if p.header.Layers.height() > 0 && p.Len()-p.liveCount < p.Len()/4 && (base == nil || p.liveCount > base.liveCount) {
			base = &s.parts[i]
		}
	}
	err = build(ctx, w, space, func(add func(uint64, []float32) error) error {
		var r reader
		for _, p := range s.parts {
			r.open(ctx, p.Segment)
			for ordinals := range batches(p.live, p.Len(), max(64, 1<<20/space.Dim)) {
				r.expectVectors(ordinals)
				for _, ordinal := range ordinals {
					if err := add(p.rows.ID(ordinal), r.vector(ordinal)); err != nil {
						return err
					}
				}
				if err := r.failed(); err != nil {
					return err
				}
			}
		}
		return nil
	}, base, limits)
	// The page in which a cut falls reads as zeros, which the new segment must not keep.
	for _, p := range s.parts {
		if err == nil && p.file != nil {
			err = p.file.Intact()
		}
	}
	return err
}

// inherit copies the links among the nodes of base that live on, and marks
// those nodes as linked. A link to a node that is gone moves to the nearest
// node that the gone one led to, which keeps its direction and the degree.
func (b *builder) inherit(ctx context.Context, base *part, linked segment.Bits) error {
	var r reader
	r.open(ctx, base.Segment)
	old := &base.header.Layers
	heirs, ancestors := slices.Repeat([]uint32{noNode}, int(old[0])), make([]uint32, b.layers[0])
	for ordinal, node := range r.rowNodes() {
		now, ok := b.rows.Ordinal(base.rows.ID(uint32(ordinal)))
		if node >= old[0] {
			r.damaged("node", node)
		} else if ok && base.live.Allows(uint32(ordinal)) && b.layers.top(b.rowNodes[now]) == old.top(node) {
			heirs[node], ancestors[b.rowNodes[now]] = b.rowNodes[now], node
			linked.Set(b.rowNodes[now])
		}
	}
	r.prefetch(base.header.Links, []uint32{0}, int(min(base.header.Links.Len, 64<<20)))
	if err := r.failed(); err != nil {
		return err
	}
	return b.each(ctx, 0, len(ancestors), func(w *worker, node uint32) {
		if !linked.Has(node) {
			return
		}
		var r reader
		r.open(ctx, base.Segment)
		for layer := range b.layers.top(node) + 1 {
			w.inheritLinks(&r, layer, node, ancestors[node], heirs)
		}
		if w.err == nil {
			w.err = r.err
		}
	})
}

func (w *worker) inheritLinks(r *reader, layer int, node, ancestor uint32, heirs []uint32) {
	var first, second [baseLinks]uint32
	old, links := r.links(first[:], layer, ancestor), w.relinked[:0]
	for _, link := range old {
		if heirs[link] != noNode {
			links = append(links, heirs[link])
		}
	}
	t := w.target(node)
	for _, link := range old {
		if heirs[link] != noNode {
			continue
		}
		w.rivals = w.rivals[:0]
		for _, next := range r.links(second[:], layer, link) {
			if heir := heirs[next]; heir != noNode && heir != node && !slices.Contains(links, heir) {
				w.rivals = append(w.rivals, heir)
			}
		}
		if estimates := w.estimate(&t, w.rivals); len(estimates) > 0 {
			links = append(links, w.rivals[max(0, slices.Index(estimates, slices.Min(estimates)))])
		}
	}
	w.setLinks(layer, node, links)
	w.relinked = links
}
