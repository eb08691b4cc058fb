package manifest

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/oklog/ulid/v2"
	"github.com/zeebo/xxh3"

	"github.com/omnigraph-go/omnigraph/commitgraph"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
)

// NewCommitID returns an ID for a commit on the snapshot's branch. It is a ULID
// whose last two bytes are a hash of the branch's name, which tells
// [Manifest.FindCommit] where to look first.
func (s *Snapshot) NewCommitID() string {
	id := ulid.MustNew(ulid.Now(), rand.Reader)
	binary.BigEndian.PutUint16(id[14:], branchHash(s.Branch()))
	return id.String()
}

func branchHash(branch string) uint16 { return uint16(xxh3.HashString(branch)) }

// FindCommit returns the commit with an ID. [Manifest.Resolve] takes other names too.
func (m *Manifest) FindCommit(ctx context.Context, id string) (commitgraph.Commit, error) {
	c, in, err := m.locate(ctx, id)
	if in == nil && err == nil {
		err = notFound("commit %q is on no branch: see `omnigraph commit list`", id)
	}
	return c, err
}

// locate returns a commit and a snapshot that has it in its history, which is nil if
// there is none. It looks on main, then on the branch that the ID points to, then on
// every other, and last under the tags of deleted branches.
func (m *Manifest) locate(ctx context.Context, id string) (none commitgraph.Commit, _ *Snapshot, _ error) {
	if c, in, err := m.findOn(ctx, "", id); in != nil || err != nil {
		return c, in, err
	}
	names, err := m.root.BranchNames(ctx)
	if err != nil {
		return none, nil, err
	}
	parsed, _ := ulid.Parse(id) // an ID of another form points nowhere in particular
	for _, likely := range []bool{true, false} {
		for _, name := range names {
			if likely != (branchHash(name) == binary.BigEndian.Uint16(parsed[14:])) {
				continue
			}
			if c, in, err := m.findOn(ctx, name, id); in != nil || err != nil {
				return c, in, err
			}
		}
	}
	stranded, err := m.strandedTags(ctx)
	for _, s := range stranded {
		if c, in, err := s.holding(ctx, id); in != nil || err != nil {
			return c, in, err
		}
	}
	return none, nil, err
}

func (m *Manifest) findOn(ctx context.Context, branch, id string) (none commitgraph.Commit, _ *Snapshot, _ error) {
	head, err := m.Head(ctx, branch)
	if branch != "" && errors.Is(err, fault.NotFound) {
		return none, nil, nil // deleted since the listing, or the system's own
	}
	if err != nil {
		return none, nil, err
	}
	return head.holding(ctx, id)
}

// holding is [Snapshot.Find] that returns s if it has the commit.
func (s *Snapshot) holding(ctx context.Context, id string) (commitgraph.Commit, *Snapshot, error) {
	c, found, err := s.Find(ctx, id)
	if !found {
		return c, nil, err
	}
	return c, s, nil
}

// Find returns a commit of the snapshot's history, if it has one with that ID.
// A recent commit costs the same however long the history is.
func (s *Snapshot) Find(ctx context.Context, id string) (commitgraph.Commit, bool, error) {
	return s.finder().find(ctx, id)
}

// finder looks up commits in the rows of one snapshot, newest fragment first. It
// keeps the neighbours of each row that it reads, since a walk will want them next.
type finder struct {
	s    *Snapshot
	read commitgraph.Graph
}

const finderBlockRows = 64

func (s *Snapshot) finder() *finder { return &finder{s, commitgraph.Graph{}} }

func (f *finder) find(ctx context.Context, id string) (c commitgraph.Commit, found bool, _ error) {
	if f.s.Head().ID == id {
		return f.s.Head(), true, nil
	}
	if c, found = f.read[id]; found {
		return c, true, nil
	}
	if f.s.stamp < Stamp {
		h, err := f.s.History(ctx)
		if err != nil {
			return c, false, err
		}
		f.read = h.Graph
		c, found = f.read[id]
		return c, found, nil
	}
	hash := idHash(id)
	for _, fragment := range slices.Backward(f.s.data.Fragments()) {
		index, err := f.s.commitIndex(ctx, fragment)
		if err != nil {
			return c, false, err
		}
		at, _ := slices.BinarySearch(index, hash)
		for ; at < len(index) && index[at]>>32 == hash>>32; at++ {
			if err := f.readBlock(ctx, fragment, int(uint32(index[at]))); err != nil {
				return c, false, err
			}
			if c, found = f.read[id]; found {
				return c, true, nil
			}
		}
	}
	return c, false, nil
}

// readBlock reads the commits in the rows around an offset.
func (f *finder) readBlock(ctx context.Context, fragment *dataset.Fragment, offset int) error {
	lo := offset - offset%finderBlockRows
	batch, err := f.s.data.ReadRange(ctx, fragment, lo, min(lo+finderBlockRows, fragment.Len()), rowColumns())
	if err != nil {
		return err
	}
	deleted, err := fragment.Deleted(ctx)
	if err != nil {
		return err
	}
	offset = lo - 1
	for r, err := range decodeRows(f.s.data, batch) {
		if err != nil {
			return err
		}
		if offset++; r.kind != commitRow && r.kind != ancestorRow || deleted != nil && deleted.ContainsInt(offset) {
			continue
		}
		c, _, err := r.commit()
		if err != nil {
			return err
		}
		f.read.Add(c)
	}
	return nil
}

// idHash leaves the low half for an offset.
func idHash(id string) uint64 { return xxh3.HashString(id) >> 32 << 32 }

type commitIndexKey struct{ fragment string }

// commitIndex returns, sorted, the hash of each commit's ID in a fragment with the
// offset of its row. Versions and branches that share the fragment share this too.
func (s *Snapshot) commitIndex(ctx context.Context, f *dataset.Fragment) ([]uint64, error) {
	return cache.Get(ctx, s.m.cache, commitIndexKey{f.Key()}, func() (index []uint64, size int64, _ error) {
		const step = 16 << 10
		for lo := 0; lo < f.Len(); lo += step {
			batch, err := s.data.ReadRange(ctx, f, lo, min(lo+step, f.Len()), &dataset.ReadOptions{Columns: []string{"object_id", "object_type"}})
			if err != nil {
				return nil, 0, err
			}
			ids, idsOK := batch.Column(0).(*array.String)
			kinds, kindsOK := batch.Column(1).(*array.String)
			if !idsOK || !kindsOK {
				return nil, 0, fault.New(fault.Damaged, "%s: object_id and object_type are not both text", s.data.URI())
			}
			for i := range ids.Len() {
				if kind := kinds.Value(i); kind == commitRow || kind == ancestorRow {
					index = append(index, idHash(strings.TrimPrefix(ids.Value(i), ancestorRow+":"))|uint64(lo+i))
				}
			}
		}
		slices.Sort(index)
		return index, 8 * int64(cap(index)), nil
	})
}
