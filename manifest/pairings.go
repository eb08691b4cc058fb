package manifest

import (
	"bytes"
	"cmp"
	"compress/flate"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
)

// A merge that keeps one of two equal edges records their two IDs as a pair. The
// pairs are rows of the manifest, so a branch inherits them, no cleanup removes
// them, and a merge copies those that its target lacks.
//
// One row holds a block of them, each pair in both directions and in order. The
// row's ID is edge_pairs:COMMIT:FIRST:LAST, so a look-up reads only the blocks
// whose range has the edge's ID.
const (
	pairsRow = "edge_pairs"
	// pairsConfig is set in the manifest's config once it has such a row.
	pairsConfig   = "omnigraph.edge_pairs"
	pairsPerBlock = 1024
	maxBlockBytes = 1 << 20
)

// PairBlock is one row of pairs.
type PairBlock struct {
	ID string `json:"id,omitempty"`
	// Pairs is lines of two IDs with a space between them, compressed with DEFLATE.
	Pairs []byte `json:"pairs"`
}

// PairBlocks returns the rows for the pairs of generated IDs that a commit makes.
func PairBlocks(commit string, pairs [][2]string) (blocks []PairBlock) {
	if len(pairs) == 0 {
		return nil
	}
	both := slices.Clone(pairs)
	for _, pair := range pairs {
		both = append(both, [2]string{pair[1], pair[0]})
	}
	slices.SortFunc(both, func(a, b [2]string) int { return strings.Compare(a[0], b[0]) })
	// Neither a valid level nor a write to memory can fail.
	w, _ := flate.NewWriter(nil, flate.BestSpeed)
	for block := range slices.Chunk(both, pairsPerBlock) {
		var packed bytes.Buffer
		w.Reset(&packed)
		for _, pair := range block {
			fmt.Fprintln(w, pair[0], pair[1])
		}
		_ = w.Close()
		blocks = append(blocks, PairBlock{strings.Join([]string{pairsRow, commit, block[0][0], block[len(block)-1][0]}, ":"), packed.Bytes()})
	}
	return blocks
}

// stagePairs returns the rows for some blocks, and notes in tx that there are any.
func stagePairs(tx *dataset.Tx, blocks []PairBlock) (rows []row) {
	for _, block := range blocks {
		rows = append(rows, row{id: block.ID, kind: pairsRow, metadata: mustJSON(PairBlock{Pairs: block.Pairs})})
	}
	if rows != nil {
		tx.SetConfig(pairsConfig, "true")
	}
	return rows
}

// Pairs is the pairs that some snapshots know. It is for one goroutine.
type Pairs struct {
	blocks []*storedBlock
}

// storedBlock is where a snapshot has a block.
type storedBlock struct {
	blockPlace
	s        *Snapshot
	fragment *dataset.Fragment
	foreign  bool        // the first snapshot lacks it
	pairs    [][2]string // nil until it is read
}

type blockPlace struct {
	id, first, last string
	offset          int
}

// PairsWith returns the pairs that the snapshot or any of the others knows.
func (s *Snapshot) PairsWith(ctx context.Context, others ...*Snapshot) (*Pairs, error) {
	p, seen := &Pairs{}, map[string]bool{}
	for _, holder := range append([]*Snapshot{s}, others...) {
		if holder.data.Config()[pairsConfig] == "" {
			continue
		}
		for _, f := range holder.data.Fragments() {
			places, err := holder.blocksIn(ctx, f)
			if err != nil {
				return nil, err
			}
			for _, place := range places {
				if !seen[place.id] {
					seen[place.id] = true
					p.blocks = append(p.blocks, &storedBlock{blockPlace: place, s: holder, fragment: f, foreign: holder != s})
				}
			}
		}
	}
	return p, nil
}

type blocksKey struct{ fragment string }

func (s *Snapshot) blocksIn(ctx context.Context, f *dataset.Fragment) ([]blockPlace, error) {
	return cache.Get(ctx, s.m.cache, blocksKey{f.Key()}, func() (places []blockPlace, size int64, _ error) {
		const step, placeFootprint = 16 << 10, 192
		for lo := 0; lo < f.Len(); lo += step {
			batch, err := s.data.ReadRange(ctx, f, lo, min(lo+step, f.Len()), &dataset.ReadOptions{Columns: []string{"object_id"}})
			if err != nil {
				return nil, 0, err
			}
			for i := range int(batch.NumRows()) {
				id := batch.Column(0).ValueStr(i)
				if !strings.HasPrefix(id, pairsRow+":") {
					continue
				}
				id = strings.Clone(id)
				parts := strings.Split(id, ":")
				if len(parts) != 4 {
					return nil, 0, fault.New(fault.Damaged, "%s: the row %s does not name a range of edges", Dir, id)
				}
				places = append(places, blockPlace{id, parts[2], parts[3], lo + i})
			}
		}
		return places, placeFootprint * int64(1+len(places)), nil
	})
}

// Empty reports whether no merge has paired anything.
func (p *Pairs) Empty() bool { return len(p.blocks) == 0 }

// Partners calls visit for each ID that one of the given IDs has been paired with.
func (p *Pairs) Partners(ctx context.Context, ids []string, visit func(id, partner string)) error {
	ids = slices.Sorted(slices.Values(ids))
	for _, b := range p.blocks {
		at, _ := slices.BinarySearch(ids, b.first)
		for ; at < len(ids) && ids[at] <= b.last; at++ {
			if err := b.load(ctx); err != nil {
				return err
			}
			if i, found := slices.BinarySearchFunc(b.pairs, ids[at], func(pair [2]string, id string) int { return strings.Compare(pair[0], id) }); found {
				visit(b.pairs[i][0], b.pairs[i][1])
			}
		}
	}
	return nil
}

// Foreign returns the blocks that only the other snapshots have.
func (p *Pairs) Foreign(ctx context.Context) (blocks []PairBlock, _ error) {
	for _, b := range p.blocks {
		if !b.foreign {
			continue
		}
		block, err := b.read(ctx)
		if err != nil {
			return nil, err
		}
		blocks = append(blocks, block)
	}
	return blocks, nil
}

func (b *storedBlock) read(ctx context.Context) (PairBlock, error) {
	block := PairBlock{ID: b.id}
	batch, err := b.s.data.ReadRange(ctx, b.fragment, b.offset, b.offset+1, &dataset.ReadOptions{Columns: []string{"metadata"}})
	if err != nil {
		return block, err
	}
	if err := json.Unmarshal([]byte(batch.Column(0).ValueStr(0)), &block); err != nil {
		return block, b.damaged(err)
	}
	return block, nil
}

func (b *storedBlock) load(ctx context.Context) error {
	if b.pairs != nil {
		return nil
	}
	block, err := b.read(ctx)
	if err != nil {
		return err
	}
	text, err := io.ReadAll(io.LimitReader(flate.NewReader(bytes.NewReader(block.Pairs)), maxBlockBytes))
	ids := strings.Fields(string(text))
	if err != nil || len(ids) == 0 || len(ids)%2 != 0 {
		return b.damaged(cmp.Or(err, io.ErrUnexpectedEOF))
	}
	for pair := range slices.Chunk(ids, 2) {
		b.pairs = append(b.pairs, [2]string(pair))
	}
	return nil
}

func (b *storedBlock) damaged(err error) error {
	return fault.New(fault.Damaged, "%s: the row %s is unreadable: %w", Dir, b.id, err)
}
