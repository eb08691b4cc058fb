package table

import (
	"context"
	"errors"
	"math/bits"
	"slices"
	"sync/atomic"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/index/fts"
	"github.com/omnigraph-go/omnigraph/index/vector"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/splice"
	"github.com/omnigraph-go/omnigraph/internal/lance/segments"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/storage/allowance"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
	"github.com/omnigraph-go/omnigraph/lanceformat"
)

// Column is one column of a table. Its arrays have the type that column.Type gives.
//
// Values are decoded and cached in two sizes: chunks, so that fetching one row
// decodes little, and blocks, so that a scan makes few requests.
type Column struct {
	table    *Table
	property *catalog.Property
	options  dataset.ReadOptions
	stored   *segments.Column
	keys     []string // identifies the values in each fragment

	chunkShift int // a chunk has 1<<chunkShift rows
	blockRows  int // a multiple of that and of MorselRows
	// narrowed, if not 0, is the most rows of any piece. It is a power of two, and is
	// set once values have proved too wide for a chunk or a block.
	narrowed atomic.Int64

	found []memo[[]cache.Ref[*piece]] // by fragment and morsel, the piece last fetched there

	serial      uint64 // differs for every Column
	storedWidth int    // the average bytes of a whole row of the table
	dense       [2]Dense

	indexed   memo[bool]
	sorted    memo[sorted]
	whole     memo[hashed]
	keysAsked atomic.Int64 // of Find, in calls with many
	text      memo[fts.Searcher]
	vectors   memo[vector.Searcher]
}

// wideRow is the average stored bytes above which a table's long values are
// read in smaller chunks.
const wideRow = 256

func (t *Table) column(p *catalog.Property) (*Column, error) {
	return t.columns[p.Column].get(func() (*Column, error) {
		stored := t.set.Column(p.Name)
		if stored == nil {
			return nil, fault.New(fault.Damaged, "table %s at %s lacks the column %q that its schema declares", t.entity.Key(), t.ds.URI(), p.Name)
		}
		c := &Column{table: t, property: p, stored: stored, keys: stored.Keys, chunkShift: 10, blockRows: 16 * MorselRows}
		c.found = make([]memo[[]cache.Ref[*piece]], len(t.frags))
		c.options = dataset.ReadOptions{Columns: []string{p.Name}, BlobValues: true}
		var bytes, rows int64
		for _, f := range t.frags {
			bytes, rows = bytes+f.Size(), rows+int64(f.Len())
		}
		c.serial, c.storedWidth = columnsMade.Add(1), int(bytes/max(rows, 1))
		c.dense[0].column, c.dense[1].column, c.dense[1].variant = c, c, true
		declared := t.entity.Property(p.Name) == p
		switch {
		case p.Type.Kind == catalog.Blob:
			c.chunkShift, c.blockRows = 0, MorselRows
		case bytes > wideRow*rows && declared && (!p.Type.Scalar() || p.Type.Text()):
			c.chunkShift, c.blockRows = 5, MorselRows
		}
		return c, nil
	})
}

// Property returns the column's declaration.
func (c *Column) Property() *catalog.Property { return c.property }

// Table returns the table that the column is in.
func (c *Column) Table() *Table { return c.table }

// decode reads stored rows without caching them.
func (c *Column) decode(ctx context.Context, at, lo, hi int) (arrow.Array, error) {
	batch, err := c.table.ds.ReadRange(ctx, c.table.frags[at], lo, hi, &c.options)
	if err != nil {
		return nil, err
	}
	return batch.Column(0), nil
}

// stream decodes all stored rows of a fragment, a block at a time, without caching them.
func (c *Column) stream(ctx context.Context, at int, visit func(lo int, values arrow.Array) error) error {
	return c.table.ds.ReadParts(ctx, c.table.frags[at], 4*c.blockRows, &c.options, func(lo int, part arrow.RecordBatch) error {
		return visit(lo, part.Column(0))
	})
}

// piece is a decoded chunk or block.
type piece struct {
	values  arrow.Array
	morsels []arrow.Array // values, sliced
	lo, hi  int
	bytes   int64
}

// A piece of several rows decodes at most maxPieceBytes, and one whose rows average
// over wideValue bytes is wide. Compression hides both sizes until the piece is read.
const maxPieceBytes, wideValue = 16 << 20, 16 << 10

func (p *piece) wide() bool { return p.bytes > wideValue*int64(p.hi-p.lo) }

type pieceKey struct {
	column string
	lo, hi int
}

// keyOf names the piece of the given size that holds an offset.
func (c *Column) keyOf(at, offset, rows int) pieceKey {
	if most := int(c.narrowed.Load()); most > 0 {
		rows = min(rows, most)
	}
	lo := offset &^ (rows - 1)
	return pieceKey{c.keys[at], lo, min(lo+rows, c.table.frags[at].Len())}
}

func (c *Column) load(ctx context.Context, at int, key pieceKey) (*piece, error) {
	return cache.Get(ctx, c.table.cache, key, func() (*piece, int64, error) {
		bounded := allowance.Without(ctx)
		if key.hi-key.lo > 1 {
			bounded = allowance.With(ctx, maxPieceBytes)
		}
		values, err := c.decode(bounded, at, key.lo, key.hi)
		if err != nil {
			return nil, 0, err
		}
		p := &piece{values: splice.Settle(values), lo: key.lo, hi: key.hi, bytes: memorySize(values.Data())}
		for lo := 0; lo < values.Len(); lo += MorselRows {
			p.morsels = append(p.morsels, splice.Settle(array.NewSlice(values, int64(lo), int64(min(lo+MorselRows, values.Len())))))
		}
		const arrayOverhead = 256
		return p, p.bytes + arrayOverhead*int64(1+len(p.morsels)), nil
	})
}

func memorySize(data arrow.ArrayData) (n int64) {
	for _, b := range data.Buffers() {
		if b != nil {
			n += int64(b.Len())
		}
	}
	for _, child := range data.Children() {
		n += memorySize(child)
	}
	return n
}

// fetch returns a piece that holds an offset: whichever size is cached, or else
// the one asked for.
func (c *Column) fetch(ctx context.Context, at, offset int, wantBlock bool) (*piece, error) {
	want, other := c.keyOf(at, offset, 1<<c.chunkShift), c.keyOf(at, offset, c.blockRows)
	if wantBlock {
		want, other = other, want
	}
	ref := c.ref(at, offset)
	if p, ok := ref.Point(c.table.cache, want); ok {
		return p, nil
	}
	if p, ok := ref.Point(c.table.cache, other); ok {
		return p, nil
	}
	p, err := c.load(ctx, at, want)
	if rows := want.hi - want.lo; errors.Is(err, lanceformat.ErrTooLarge) && rows > 1 {
		c.narrowed.Store(1 << max(bits.Len(uint(rows))-3, 0))
		return c.fetch(ctx, at, offset, wantBlock)
	}
	if err == nil && allowance.Spend(ctx, p.bytes) < 0 {
		return nil, lanceformat.ErrTooLarge
	}
	ref.Point(c.table.cache, want)
	return p, err
}

func (c *Column) ref(at, offset int) *cache.Ref[*piece] {
	refs := c.found[at].must(func() *[]cache.Ref[*piece] {
		return new(make([]cache.Ref[*piece], c.table.frags[at].Len()/MorselRows+1))
	})
	return &(*refs)[offset/MorselRows]
}

// Read visits a morsel's values, those of deleted rows included: at once, unless they
// are very wide. It gives the offset in the morsel of each part's first.
func (c *Column) Read(ctx context.Context, m Morsel, visit func(first int, values arrow.Array) error) error {
	for lo := m.lo; lo < m.hi; {
		p, err := c.fetch(ctx, m.at, lo, true)
		if err != nil {
			return err
		}
		hi := min(m.hi, p.hi)
		values := p.morsels[(lo-p.lo)/MorselRows]
		if first := (lo - p.lo) % MorselRows; values.Len() != hi-lo {
			values = array.NewSlice(values, int64(first), int64(first+hi-lo))
		}
		if err := visit(lo-m.lo, values); err != nil {
			return err
		}
		lo = hi
	}
	return nil
}

// Prefetch loads, in parallel, the chunks of the given rows that are not cached, or
// their whole block if they are a quarter of it, which takes one read for many.
// Rows that are not live are passed over.
func (c *Column) Prefetch(ctx context.Context, rows []uint64) error {
	if most := c.narrowed.Load(); c.table.cache == nil || len(rows) < 2 || most > 0 && most < 1<<c.chunkShift {
		return nil
	}
	type place struct{ at, chunk int }
	seen := map[place]bool{}
	var missing []place
	for _, row := range rows {
		at, offset, err := c.table.ds.Locate(ctx, row)
		if err != nil {
			return err
		}
		if p := (place{at, offset >> c.chunkShift}); at >= 0 && !seen[p] {
			seen[p] = true
			if !c.cached(at, offset, 1<<c.chunkShift) && !c.cached(at, offset, c.blockRows) {
				missing = append(missing, p)
			}
		}
	}
	perBlock := c.blockRows >> c.chunkShift
	blockOf := func(p place) place { return place{p.at, p.chunk / perBlock} }
	wanted := map[place]int{}
	for _, p := range missing {
		wanted[blockOf(p)]++
	}
	// A block of texts or lists may decode to any size, however small it is on disk.
	bounded := c.property.Type.Scalar() && (!c.property.Type.Text() || c.property.Type.Enum != nil)
	whole := func(p place) bool { return bounded && wanted[blockOf(p)] >= perBlock/4 }
	clear(seen)
	missing = slices.DeleteFunc(missing, func(p place) bool {
		repeated := whole(p) && seen[blockOf(p)]
		seen[blockOf(p)] = true
		return repeated
	})
	return segments.Each(ctx, len(missing), segments.ParallelReads, func(ctx context.Context, i int) error {
		_, err := c.fetch(ctx, missing[i].at, missing[i].chunk<<c.chunkShift, whole(missing[i]))
		return err
	})
}

func (c *Column) cached(at, offset, rows int) bool {
	_, ok := cache.Peek[*piece](c.table.cache, c.keyOf(at, offset, rows))
	return ok
}

// Take returns the values of live rows, in the order given.
func (c *Column) Take(ctx context.Context, rows []uint64) (arrow.Array, error) {
	if err := c.Prefetch(ctx, rows); err != nil {
		return nil, err
	}
	b := column.NewBuilder(c.property.Type)
	b.Reserve(len(rows))
	texts, _ := b.(*array.StringBuilder)
	r := c.Reader(ctx)
	for _, row := range rows {
		switch values, i := r.At(row); {
		case values == nil:
			return nil, r.Err()
		case texts != nil && values.IsValid(i):
			texts.Append(values.(*array.String).Value(i))
		default:
			column.Append(b, column.Value(values, i))
		}
	}
	return b.NewArray(), nil
}
