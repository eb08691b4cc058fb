package topology_test

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/omnigraph-go/omnigraph/internal/index/blockfile"
	"github.com/omnigraph-go/omnigraph/internal/index/topology"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
	"github.com/omnigraph-go/omnigraph/objstore"
)

func encode(t *testing.T, e topology.Edges) []byte {
	t.Helper()
	var buf bytes.Buffer
	a, err := topology.Build(t.Context(), e)
	if err != nil {
		t.Fatal(err)
	}
	if err := a.Write(t.Context(), &buf); err != nil || int64(buf.Len()) != a.Size() {
		t.Fatalf("wrote %d bytes of %d: %v", buf.Len(), a.Size(), err)
	}
	return buf.Bytes()
}

// unmapped hides whatever lets a store's objects be addressed directly.
type unmapped struct{ objstore.Store }

func (s unmapped) Open(ctx context.Context, key string, size int64) (objstore.Object, error) {
	obj, err := s.Store.Open(ctx, key, size)
	return struct{ objstore.Object }{obj}, err
}

func open(t *testing.T, data []byte, mapped bool) *topology.Segment {
	t.Helper()
	f := blockfile.FromBytes(data)
	if !mapped {
		store := unmapped{objstore.NewMemory()}
		err := store.Put(t.Context(), "segment", data)
		if err == nil {
			f, err = blockfile.Open(t.Context(), store, "segment", -1, cache.New(1<<20))
		}
		if err != nil || f.Mapped() != nil {
			t.Fatalf("want a file read by blocks, got error %v", err)
		}
	}
	s, err := topology.Open(t.Context(), f)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

type halfEdge struct {
	neighbor uint32
	row      uint64
}

func compareHalves(a, b halfEdge) int {
	return cmp.Or(cmp.Compare(a.neighbor, b.neighbor), cmp.Compare(a.row, b.row))
}

func TestCursorAgreesWithEdgeList(t *testing.T) {
	for seed := range uint64(150) {
		rng := rand.New(rand.NewPCG(seed, 1))
		// Few nodes make parallel edges, and a wide stride makes hashed directories.
		nodes := make([]uint32, 1+rng.IntN(60))
		stride := []uint32{1, 3, 50, 70_000_000}[rng.IntN(4)]
		for i := range nodes {
			if nodes[i] = uint32(i) * stride; seed%3 == 0 {
				nodes[i] = math.MaxUint32 - nodes[i]
			}
		}
		want := [2]map[uint32][]halfEdge{{}, {}}
		var parts []topology.Part
		for part := range rng.IntN(5) {
			e := topology.Edges{Base: uint64(part) << 40}
			dead, deadShare := roaring64.New(), rng.IntN(3)*30
			for i := range []int{0, 1, 8, 400}[rng.IntN(4)] {
				src, dst := nodes[rng.IntN(len(nodes))], nodes[rng.IntN(1+rng.IntN(len(nodes)))]
				e.Src, e.Dst, e.Rows = append(e.Src, src), append(e.Dst, dst), append(e.Rows, uint32(i*911))
				row := e.Base + uint64(i*911)
				if rng.IntN(100) < deadShare {
					dead.AddMany([]uint64{row, row + 1, 7 << 50})
					continue
				}
				want[topology.Out][src] = append(want[topology.Out][src], halfEdge{dst, row})
				want[topology.In][dst] = append(want[topology.In][dst], halfEdge{src, row})
			}
			s := open(t, encode(t, e), rng.IntN(2) == 0)
			parts = append(parts, topology.Part{Segment: s, Dead: s.Mask(dead)})
		}
		for d := range want {
			g := topology.NewGraph(parts, 0)
			if err := g.Prefetch(t.Context(), topology.Direction(d)); err != nil {
				t.Fatal(err)
			}
			c := g.Cursor(t.Context(), topology.Direction(d))
			for _, node := range nodes {
				for _, node := range []uint32{node, node + 1} {
					if err := check(c, node, want[d][node]); err != nil {
						t.Fatalf("seed %d, direction %d, node %d: %v", seed, d, node, err)
					}
				}
			}
		}
	}
}

func check(c *topology.Cursor, node uint32, want []halfEdge) error {
	slices.SortFunc(want, compareHalves)
	var distinct []uint32
	for _, h := range want {
		distinct = append(distinct, h.neighbor)
	}
	distinct = slices.Compact(distinct)
	if got := c.Neighbors(node); !slices.Equal(got, distinct) {
		return fmt.Errorf("neighbours %v, want %v", got, distinct)
	}
	if degree, count := c.Degree(node), c.EdgeCount(node); degree != len(distinct) || count != len(want) {
		return fmt.Errorf("degree %d and %d edges, want %d and %d", degree, count, len(distinct), len(want))
	}
	neighbors, rows := c.Edges(node)
	var got []halfEdge
	for i := range neighbors {
		got = append(got, halfEdge{neighbors[i], rows[i]})
	}
	slices.SortFunc(got, compareHalves)
	if !slices.IsSorted(neighbors) || !slices.Equal(got, want) {
		return fmt.Errorf("edges %v %v, want %v", neighbors, rows, want)
	}
	return c.Err()
}

var sample = topology.Edges{
	Src: []uint32{1, 1, 1, 2}, Dst: []uint32{3, 2, 3, 3},
	Base: 10, Rows: []uint32{0, 1, 2, 4}, Skipped: []uint32{3},
}

func TestStatisticsAndSkippedEdges(t *testing.T) {
	s := open(t, encode(t, sample), true)
	g := topology.NewGraph([]topology.Part{{Segment: s}}, 4)
	if got := g.SumSquares(topology.Out); got != 2*2+1*1 {
		t.Errorf("SumSquares = %v, want 5", got)
	}
	if got, err := s.Skipped(t.Context()); err != nil || !slices.Equal(got, []uint64{13}) {
		t.Errorf("Skipped = %v, %v, want [13]", got, err)
	}
}

func TestWarmReadsDoNotAllocate(t *testing.T) {
	other := topology.Edges{Src: []uint32{1}, Dst: []uint32{9}, Rows: []uint32{0}}
	s := open(t, encode(t, sample), true)
	parts := []topology.Part{{Segment: s, Dead: s.Mask(roaring64.BitmapOf(10))}, {Segment: open(t, encode(t, other), true)}}
	c := topology.NewGraph(parts, 4).Cursor(t.Context(), topology.Out)
	read := func() {
		c.Neighbors(1)
		c.Edges(1)
	}
	for range 6 {
		read()
	}
	if n := testing.AllocsPerRun(10, read); n > 0 && binary.NativeEndian.Uint16([]byte{1, 0}) == 1 {
		t.Errorf("%v allocations a read, want none", n)
	}
}

func TestDamageIsReported(t *testing.T) {
	good := encode(t, sample)
	for n := range good {
		if _, err := topology.Open(t.Context(), blockfile.FromBytes(good[:n])); !errors.Is(err, topology.ErrCorrupt) {
			t.Fatalf("cut to %d bytes: error %v", n, err)
		}
	}
	const headerSize = 104
	for at := range headerSize {
		bad := bytes.Clone(good)
		bad[at] ^= 1
		if _, err := topology.Open(t.Context(), blockfile.FromBytes(bad)); !errors.Is(err, topology.ErrCorrupt) {
			t.Fatalf("header byte %d changed: error %v", at, err)
		}
	}
	bad := bytes.Clone(good)
	bad[headerSize+4] = 200 // the end of node 1's list
	c := topology.NewGraph([]topology.Part{{Segment: open(t, bad, true)}}, 4).Cursor(t.Context(), topology.Out)
	if got := c.Neighbors(1); got != nil || !errors.Is(c.Err(), topology.ErrCorrupt) {
		t.Errorf("a list past the end gave %v, %v", got, c.Err())
	}
}
