package lanceformat

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"sort"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/leaf"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/page"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/page20"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/source"
)

// rowRange is the rows of a column from lo up to hi.
type rowRange struct{ lo, hi int64 }

func appendRows(ranges []rowRange, lo, hi int64) []rowRange {
	if n := len(ranges); n > 0 && ranges[n-1].hi == lo {
		ranges[n-1].hi = hi
	} else if lo < hi {
		ranges = append(ranges, rowRange{lo, hi})
	}
	return ranges
}

// column is one physical column of a file.
type column struct {
	leaf.Place
	shape    *leaf.Shape
	isLeaf   bool
	format20 bool
	parents  []int // in format 2.0, the column of each layer above a leaf
	pages    []columnPage
	rows     int64
}

type columnPage struct {
	page.Stored
	firstRow  int64
	firstItem uint64 // of a page of lists in format 2.0

	reader  atomic.Pointer[page.Reader]
	opening atomic.Pointer[chan struct{}] // closed when the one who opens a remote page is done
}

func (p *columnPage) end() int64 { return p.firstRow + int64(p.Rows) }

func (p *columnPage) size() (total, largest int64) {
	for _, b := range p.Buffers {
		total, largest = total+b.Len, max(largest, b.Len)
	}
	return total, largest
}

func (c *column) wrap(err error) error { return fmt.Errorf("column %q: %w", c.Name(), err) }

func (c *column) setPages(pages []*lancepb.Page, fileSize int64) error {
	c.pages = make([]columnPage, len(pages))
	var items uint64
	for i, m := range pages {
		description := m.Encoding.GetDirect().GetEncoding()
		if description == nil || len(m.BufferOffsets) != len(m.BufferSizes) || m.Length > leaf.MaxBytes {
			return fmt.Errorf("the entry of page %d is malformed", i)
		}
		p := &c.pages[i]
		p.Stored = page.Stored{Rows: int(m.Length), Description: description.Value, Buffers: make([]source.Span, len(m.BufferSizes))}
		for j := range p.Buffers {
			var err error
			if p.Buffers[j], err = source.Within(m.BufferOffsets[j], m.BufferSizes[j], fileSize); err != nil {
				return fmt.Errorf("page %d: %w", i, err)
			}
		}
		p.firstRow, p.firstItem, c.rows = c.rows, items, c.rows+int64(p.Rows)
		if !c.isLeaf {
			n, err := page20.CountItems(p.Stored)
			if err != nil {
				return err
			}
			if n > math.MaxInt64/2-items {
				return fmt.Errorf("page %d claims %d items", i, n)
			}
			items += n
		}
	}
	return nil
}

// memorySize estimates what the column holds once its pages are open: mostly
// their lesser buffers, decoded.
func (c *column) memorySize() int64 {
	n := int64(384)
	for i := range c.pages {
		total, largest := c.pages[i].size()
		if len(c.pages[i].Buffers) > 2 {
			largest /= 2 // it may be a dictionary
		}
		n += 512 + 3*(total-largest)
	}
	return n
}

// pageOf returns the index of the page that holds a row, or len(c.pages).
func (c *column) pageOf(row int64) int {
	return sort.Search(len(c.pages), func(i int) bool { return c.pages[i].end() > row })
}

// rowBytes estimates the memory of a row near the given one of fileRows.
func (c *column) rowBytes(row, fileRows int64) int64 {
	perRow := float64(c.rows) / float64(max(fileRows, 1))
	size := float64(c.shape.Size()) + 1
	if i := c.pageOf(int64(float64(row) * perRow)); i < len(c.pages) && (c.shape.Width == 0 || c.Path.HasLists()) {
		total, _ := c.pages[i].size()
		size += 4 + 2*float64(total)/float64(c.pages[i].Rows)
	}
	return int64(min(size*perRow, leaf.MaxBytes))
}

// fixedRowSize returns the bytes of values that a row takes whatever they are.
func (c *column) fixedRowSize() int {
	if c.path().HasLists() {
		return 0
	}
	return c.shape.Size()
}

// path returns the layers that the column's own pages describe.
func (c *column) path() leaf.Path {
	if c.format20 {
		return leaf.Flat
	}
	return c.Path
}

// open returns a page's reader. The batches of a scan ask at the same moment,
// and share one request where requests are dear.
func (c *column) open(ctx context.Context, file *source.File, p *columnPage) (page.Reader, error) {
	for {
		if r := p.reader.Load(); r != nil {
			return *r, nil
		}
		if !file.Remote() {
			return c.load(ctx, file, p)
		}
		if other := p.opening.Load(); other != nil {
			select {
			case <-*other:
			case <-ctx.Done():
				return nil, source.Error{Err: ctx.Err()}
			}
		} else if done := make(chan struct{}); p.opening.CompareAndSwap(nil, &done) {
			r, err := c.load(ctx, file, p)
			p.opening.Store(nil)
			close(done)
			return r, err
		}
	}
}

func (c *column) load(ctx context.Context, file *source.File, p *columnPage) (page.Reader, error) {
	if r := p.reader.Load(); r != nil {
		return *r, nil
	}
	var r page.Reader
	var err error
	if !c.format20 {
		r, err = page.Open(ctx, file, p.Stored, c.Path, c.shape)
	} else if r, err = page20.Open(ctx, file, p.Stored, c.shape, p.firstItem); c.isBlobV1() {
		r = page.NullBlobs(r)
	}
	if err != nil {
		return nil, err
	}
	p.reader.Store(&r)
	return r, nil
}

func (c *column) isBlobV1() bool { return c.isLeaf && c.shape == leaf.Span }

// pageRows is the rows wanted of one page, counted from its start.
type pageRows struct {
	page int
	rows []leaf.Range
}

// splitByPage sorts ascending rows, which lie within the column, into its pages.
func (c *column) splitByPage(rows []rowRange) []pageRows {
	var wanted []pageRows
	local := make([]leaf.Range, 0, len(rows))
	i := 0
	for _, r := range rows {
		for r.lo < r.hi {
			if len(wanted) == 0 || c.pages[i].end() <= r.lo {
				i, local = c.pageOf(r.lo), local[len(local):]
				wanted = append(wanted, pageRows{page: i})
			}
			p := &c.pages[i]
			hi := min(r.hi, p.end())
			local = append(local, leaf.Range{Lo: int(r.lo - p.firstRow), Hi: int(hi - p.firstRow)})
			wanted[len(wanted)-1].rows, r.lo = local, hi
		}
	}
	return wanted
}

// read returns ascending rows of the column, in buffers of at most limit bytes.
func (c *column) read(ctx context.Context, file *source.File, rows []rowRange, limit int) (*leaf.Column, error) {
	var n int64
	for _, r := range rows {
		if n += r.hi - r.lo; r.hi > c.rows {
			return nil, fmt.Errorf("it has %d rows, and so no row %d", c.rows, r.hi-1)
		}
	}
	if n > int64(limit/max(1, c.fixedRowSize())) {
		return nil, leaf.ErrTooLarge
	}
	out := new(leaf.Column)
	out.Reset(c.path(), c.shape, int(n), limit)
	wanted := c.splitByPage(rows)
	if file.Remote() && len(wanted) > 1 {
		return out, c.readPagesAtOnce(ctx, file, wanted, out)
	}
	for _, w := range wanted {
		if err := c.readPage(ctx, file, w, out); err != nil {
			return nil, err
		}
	}
	return out, nil
}

func (c *column) readPage(ctx context.Context, file *source.File, w pageRows, out *leaf.Column) error {
	if err := ctx.Err(); err != nil {
		return source.Error{Err: err}
	}
	r, err := c.open(ctx, file, &c.pages[w.page])
	if err == nil {
		err = r.Read(ctx, file, w.rows, out)
	}
	if err != nil {
		return fmt.Errorf("page %d: %w", w.page, err)
	}
	return nil
}

// readPagesAtOnce pays a copy to make the round trips of all pages overlap.
func (c *column) readPagesAtOnce(ctx context.Context, file *source.File, wanted []pageRows, out *leaf.Column) error {
	pieces := make([]leaf.Column, len(wanted))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(source.MaxRequests)
	var total atomic.Int64
	for i, w := range wanted {
		group.Go(func() error {
			pieces[i].Reset(out.Path, out.Shape, leaf.Count(w.rows), out.Limit)
			err := c.readPage(ctx, file, w, &pieces[i])
			if err == nil && total.Add(int64(len(pieces[i].Data))) > int64(out.Limit) {
				return leaf.ErrTooLarge
			}
			return err
		})
	}
	err := group.Wait()
	for i := 0; err == nil && i < len(pieces); i++ {
		if err = out.AppendLevels(&pieces[i], 0, pieces[i].Entries); err == nil {
			err = out.AppendSlice(&pieces[i].Values, 0, pieces[i].N)
		}
	}
	return err
}

// readLeaf returns n ascending rows of the file from a leaf's column.
func (f *Footer) readLeaf(ctx context.Context, file *source.File, c *column, rows []rowRange, n, limit int) (part leaf.Part, err error) {
	part.Layers = make([]leaf.Layer, 0, len(c.Path))
	for k, parent := range c.parents {
		layer := leaf.Layer{N: n}
		if c.Path[k].List {
			if layer, rows, err = f.columns[parent].readLists(ctx, file, rows, n, limit); err != nil {
				return part, err
			}
			n = int(layer.Offsets[n])
		}
		part.Layers = append(part.Layers, layer)
	}
	if stride := int64(c.Path[0].Stride); stride > 1 {
		if c.format20 {
			return part, fmt.Errorf("%w: a fixed-size list of structs in format 2.0", errors.ErrUnsupported)
		}
		if f.rows > c.rows/stride {
			return part, fmt.Errorf("it has only %d items for %d lists", c.rows, f.rows)
		}
		items := make([]rowRange, len(rows))
		for i, r := range rows {
			items[i] = rowRange{r.lo * stride, r.hi * stride}
		}
		rows = items
	}
	out, err := c.read(ctx, file, rows, limit)
	if err != nil {
		return part, err
	}
	part.Values = &out.Values
	part.Layers, err = out.AppendLayers(part.Layers, n)
	return part, err
}

// readLists returns n rows of a list column of format 2.0, and the rows of their items.
func (c *column) readLists(ctx context.Context, file *source.File, rows []rowRange, n, limit int) (leaf.Layer, []rowRange, error) {
	spans, err := c.read(ctx, file, rows, limit)
	if err != nil {
		return leaf.Layer{}, nil, err
	}
	if spans.N != n {
		return leaf.Layer{}, nil, errors.New("a page of lists has the wrong number of rows")
	}
	layer := leaf.NewLayer(n, spans.Def)
	layer.Offsets = make([]int32, n+1)
	var items []rowRange
	var end uint64
	for i := range n {
		first, size := binary.LittleEndian.Uint64(spans.Children[0].At(i)), binary.LittleEndian.Uint64(spans.Children[1].At(i))
		if size > uint64(limit-int(layer.Offsets[i])) {
			return layer, nil, leaf.ErrTooLarge
		}
		if first < end || first > math.MaxInt64/2 {
			return layer, nil, errors.New("the items of lists overlap")
		}
		end, layer.Offsets[i+1] = first+size, layer.Offsets[i]+int32(size)
		items = appendRows(items, int64(first), int64(end))
	}
	return layer, items, nil
}
