package btree

import (
	"context"
	"errors"
	"fmt"
	"math"
	"path"
	"strconv"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/index/scalar"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
	"github.com/omnigraph-go/omnigraph/internal/storage/checksum"
	"github.com/omnigraph-go/omnigraph/lanceformat"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// Segment is an open segment. Its entries are numbered in order, from the nulls on.
type Segment struct {
	store  objstore.Store
	key    string // of the pages
	uri    string // the same, for the cache and for errors
	size   int64
	footer *lanceformat.Footer
	cache  *cache.Cache
	typ    arrow.DataType
	ours   bool

	mins, maxes scalar.Keys
	pageRows    int64
	entries     int64
	nulls       int64
}

// These bound what opening and searching may have to decode.
const (
	maxPages    = 1 << 22
	maxPageRows = 1 << 22
)

// Open opens the segment in a folder, whose values must be of the given type.
func Open(ctx context.Context, store objstore.Store, dir string, sizes Sizes, typ arrow.DataType, c *cache.Cache) (*Segment, error) {
	s := &Segment{store: store, key: dir + "/" + PagesFile, size: sizes.Pages, cache: c, typ: typ}
	s.uri = store.URI() + "/" + s.key
	footerRead := make(chan error, 1)
	go func() { footerRead <- s.readFooter(ctx) }()
	summary, err := s.readSummary(ctx, dir+"/"+LookupFile, sizes.Lookup)
	footerErr := <-footerRead
	switch {
	case errors.Is(err, objstore.ErrNotExist) && sizes.Lookup < 0, errors.Is(footerErr, objstore.ErrNotExist) && sizes.Pages < 0:
		// The manifest does not list the files, so they may be partitions.
		return nil, fmt.Errorf("%s: %w: its files have other names", s.uri, ErrUnsupported)
	case errors.Is(err, errors.ErrUnsupported):
		return nil, fmt.Errorf("%w: %w", ErrUnsupported, err)
	case err != nil:
		return nil, err
	case footerErr != nil:
		return nil, footerErr
	}
	if err := s.useSummary(summary); err != nil {
		return nil, fmt.Errorf("%s: %w", s.uri, err)
	}
	return s, nil
}

func (s *Segment) readFooter(ctx context.Context) (err error) {
	obj, err := s.store.Open(ctx, s.key, s.size)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, obj.Close()) }()
	s.footer, err = lanceformat.ReadFooter(ctx, obj)
	if err = checkOpened(s.key, obj.Name(), s.footer, err); err != nil {
		return err
	}
	s.size, s.entries = obj.Size(), int64(min(s.footer.NumRows(), math.MaxInt64))
	return s.checkColumns(s.footer.Schema(), s.typ, arrow.PrimitiveTypes.Uint64)
}

func (s *Segment) readSummary(ctx context.Context, key string, size int64) (_ arrow.RecordBatch, err error) {
	obj, err := s.store.Open(ctx, key, size)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, obj.Close()) }()
	r, err := lanceformat.Open(ctx, obj)
	if err = checkOpened(key, obj.Name(), r, err); err != nil {
		return nil, err
	}
	if err := s.checkColumns(r.Schema(), s.typ, s.typ, arrow.PrimitiveTypes.Uint32, arrow.PrimitiveTypes.Uint32); err != nil {
		return nil, err
	}
	metadata := r.Schema().Metadata()
	if partitioned, _ := metadata.GetValue(partitionedKey); partitioned == "true" {
		return nil, fmt.Errorf("%s: %w: it is partitioned by range", s.uri, ErrUnsupported)
	}
	s.pageRows, s.ours = pageRows, metadata.FindKey(oursKey) >= 0
	if text, ok := metadata.GetValue(pageRowsKey); ok {
		if s.pageRows, err = strconv.ParseInt(text, 10, 64); err != nil || s.pageRows < 1 || s.pageRows > maxPageRows {
			return nil, fmt.Errorf("%s: %w: pages of %q rows", s.uri, ErrUnsupported, text)
		}
	}
	if r.NumRows() > maxPages {
		return nil, fmt.Errorf("%s: %w: %d pages", s.uri, ErrUnsupported, r.NumRows())
	}
	return r.Read(ctx, nil, 0, r.NumRows())
}

// checkOpened adds to the result of opening a file. If the name of its folder says
// that we wrote it, then only damage can have taken its checksums or changed its format.
func checkOpened(key, name string, file interface{ Checksummed() bool }, err error) error {
	if checksum.IsSummedID(path.Base(path.Dir(key))) && (errors.Is(err, errors.ErrUnsupported) || err == nil && !file.Checksummed()) {
		return fmt.Errorf("%s: %w: its metadata is not as it was written", name, ErrCorrupt)
	}
	return err
}

func (s *Segment) checkColumns(schema *arrow.Schema, want ...arrow.DataType) error {
	for i, typ := range want {
		if i >= schema.NumFields() || !arrow.TypeEqual(schema.Field(i).Type, typ) {
			return fmt.Errorf("%s: %w: column %d is not of type %s", s.uri, ErrUnsupported, i, typ)
		}
	}
	return nil
}

// useSummary checks that the pages form one sorted list.
func (s *Segment) useSummary(summary arrow.RecordBatch) (err error) {
	if s.entries > math.MaxInt64/2 || summary.NumRows() != (s.entries+s.pageRows-1)/s.pageRows {
		return fmt.Errorf("%w: %d pages for %d entries", ErrCorrupt, summary.NumRows(), s.entries)
	}
	if s.mins, err = scalar.KeysOf(summary.Column(0)); err != nil {
		return err
	}
	if s.maxes, err = scalar.KeysOf(summary.Column(1)); err != nil {
		return err
	}
	numbers := summary.Column(3).(*array.Uint32).Uint32Values()
	for p, count := range summary.Column(2).(*array.Uint32).Uint32Values() {
		begin, end := s.pageRange(p)
		nulls := int64(count)
		switch {
		case int64(numbers[p]) != int64(p) || nulls > 0 && s.nulls != begin:
			return fmt.Errorf("%w: its pages or nulls are out of order", ErrUnsupported)
		case nulls > end-begin || s.mins.Null(p) != (nulls > 0) || s.maxes.Null(p) != (nulls == end-begin):
			return fmt.Errorf("%w: the nulls of page %d do not lead it", ErrUnsupported, p)
		case nulls == 0 && (s.mins.At(p) > s.maxes.At(p) || begin > s.nulls && s.maxes.At(p-1) > s.mins.At(p)):
			return fmt.Errorf("%w: the values of page %d are out of order", ErrUnsupported, p)
		}
		s.nulls += nulls
	}
	return nil
}

// Ours reports whether this package wrote the segment.
func (s *Segment) Ours() bool { return s.ours }

// Len counts the entries, nulls included.
func (s *Segment) Len() int64 { return s.entries }

// MemorySize is about how many bytes s holds.
func (s *Segment) MemorySize() int64 {
	return s.mins.MemorySize() + s.maxes.MemorySize() + s.footer.MemorySize()
}

func (s *Segment) pageRange(p int) (begin, end int64) {
	begin = int64(p) * s.pageRows
	return begin, min(begin+s.pageRows, s.entries)
}

// read decodes entries: their ids, after their values if those are wanted.
func (s *Segment) read(ctx context.Context, begin, end int64, withValues bool) (_ arrow.RecordBatch, err error) {
	var obj objstore.Object
	if !s.footer.InMemory() {
		if obj, err = s.store.Open(ctx, s.key, s.size); err != nil {
			return nil, err
		}
		defer func() { err = errors.Join(err, obj.Close()) }()
	}
	r := lanceformat.NewReader(obj, s.footer)
	columns := []int{0, 1}
	if !withValues {
		columns = columns[1:]
	}
	fields := r.Schema().Fields()[columns[0]:2]
	return r.Read(ctx, &lanceformat.Projection{Schema: arrow.NewSchema(fields, nil), Columns: columns}, uint64(begin), uint64(end))
}

type page struct {
	keys scalar.Keys
	ids  []uint64
}

type pageKey struct {
	uri  string
	page int
}

func (s *Segment) page(ctx context.Context, p int) (*page, error) {
	return cache.Get(ctx, s.cache, pageKey{s.uri, p}, func() (*page, int64, error) {
		begin, end := s.pageRange(p)
		batch, err := s.read(ctx, begin, end, true)
		if err != nil {
			return nil, 0, err
		}
		keys, err := scalar.KeysOf(batch.Column(0))
		ids := batch.Column(1).(*array.Uint64).Uint64Values()
		return &page{keys, ids}, keys.MemorySize() + 16*int64(len(ids)), err
	})
}

// blockRows is how many ids a long range reads at a time.
const blockRows = 1 << 16

type blockKey struct {
	uri   string
	block int64
}

func (s *Segment) block(ctx context.Context, b int64) ([]uint64, error) {
	return cache.Get(ctx, s.cache, blockKey{s.uri, b}, func() ([]uint64, int64, error) {
		batch, err := s.read(ctx, b*blockRows, min((b+1)*blockRows, s.entries), false)
		if err != nil {
			return nil, 0, err
		}
		return batch.Column(0).(*array.Uint64).Uint64Values(), 8 * batch.NumRows(), nil
	})
}
