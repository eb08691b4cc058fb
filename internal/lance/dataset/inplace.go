package dataset

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"
	"google.golang.org/protobuf/proto"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/rowid"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/splice"
)

// A replaced row normally moves to a new data file, and Lance looks for its blobs
// beside that file, so they would have to be copied. But a fragment may take each
// column from a different file. So where large blobs stay as they are, the row stays
// too: its fragment gives way to one that has the same rows at the same offsets,
// the blob columns in the old file and the others in a new one. That rewrites the
// other columns of the row's neighbours, and is done if it writes less.

// neighbourBytes stands for the cost of indexing a neighbour again.
const neighbourBytes = 128

// inPlace is the rows of one fragment that could stay there.
type inPlace struct {
	fragment  *Fragment
	positions map[int]uint64 // in the staged rows, by offset
	// changed has the blob columns in which any of the rows has a new value.
	changed map[*column]bool
	saved   map[*column]int64
}

// keepBlobs replaces in place the rows for which that pays, and returns targets that skip them.
func (m *merging) keepBlobs(ctx context.Context, targets []uint64) ([]uint64, error) {
	found, err := m.findInPlace(ctx, targets)
	if err != nil {
		return nil, err
	}
	rest := slices.Clone(targets)
	for _, id := range slices.Sorted(maps.Keys(found)) {
		p := found[id]
		kept, err := m.worthKeeping(ctx, p)
		if err == nil && kept != nil {
			err = m.replaceInPlace(ctx, p, kept)
			for _, position := range p.positions {
				rest[position] = SkipRow
			}
		}
		if err != nil {
			return nil, err
		}
	}
	m.before = &Dataset{state: *m.next}
	return rest, nil
}

// findInPlace returns, by fragment ID, the staged rows that refer to a blob of the row that they replace.
func (m *merging) findInPlace(ctx context.Context, targets []uint64) (map[uint32]*inPlace, error) {
	var columns []*column
	opts := &ReadOptions{Columns: []string{}, BlobRefs: true}
	for i, c := range m.next.columns.list {
		if c.node.IsBlobV2() && m.from[i] >= 0 {
			columns, opts.Columns = append(columns, c), append(opts.Columns, c.field.Name)
		}
	}
	var positions []uint64
	seen := map[uint64]bool{}
	for position, target := range targets {
		if target == NewRow || target == SkipRow {
			continue
		}
		if seen[target] {
			return nil, fmt.Errorf("row ID %d is the target of two rows", target)
		}
		seen[target], positions = true, append(positions, uint64(position))
	}
	found := map[uint32]*inPlace{}
	for chunk := range slices.Chunk(positions, batchBytes/maxInline) {
		ids := make([]uint64, len(chunk))
		for i, position := range chunk {
			ids[i] = targets[position]
		}
		given, err := m.staged.Take(ctx, chunk, opts)
		if err != nil {
			return nil, err
		}
		stored, err := m.before.Take(ctx, ids, opts)
		if err != nil {
			return nil, err
		}
		for i, id := range ids {
			pairs := make([][2]*Blob, len(columns))
			for k := range columns {
				pairs[k] = [2]*Blob{m.before.BlobAt(given.Column(k), i), m.before.BlobAt(stored.Column(k), i)}
			}
			if err := m.noteInPlace(ctx, found, id, chunk[i], columns, pairs); err != nil {
				return nil, err
			}
		}
	}
	return found, nil
}

// noteInPlace takes a row's new and old value in each of the blob columns.
func (m *merging) noteInPlace(ctx context.Context, found map[uint32]*inPlace, id, position uint64, columns []*column, pairs [][2]*Blob) error {
	if !slices.ContainsFunc(pairs, func(pair [2]*Blob) bool { return pair[0].samePlace(pair[1]) }) {
		return nil
	}
	at, offset, err := m.before.locateLive(ctx, id)
	if err != nil {
		return err
	}
	f := m.before.fragments[at]
	p := found[f.id]
	if p == nil {
		p = &inPlace{fragment: f, positions: map[int]uint64{}, changed: map[*column]bool{}, saved: map[*column]int64{}}
		found[f.id] = p
	}
	p.positions[offset] = position
	for k, pair := range pairs {
		equal, err := pair[0].Equal(ctx, pair[1])
		if err != nil {
			return err
		}
		if p.changed[columns[k]] = p.changed[columns[k]] || !equal; equal && pair[0] != nil {
			p.saved[columns[k]] += pair[0].size
		}
	}
	return nil
}

// worthKeeping returns the columns to leave in their files, or nil if the rows had better move.
func (m *merging) worthKeeping(ctx context.Context, p *inPlace) (kept map[*column]bool, _ error) {
	f := p.fragment
	gain := -f.Size() - neighbourBytes*int64(f.Len())
	kept = map[*column]bool{}
	for _, c := range m.next.columns.list {
		changed, given := p.changed[c]
		if file, _ := f.find(c.node.Id); given && !changed && file != nil && file.unwritten == nil && file.isCurrent() {
			kept[c], gain = true, gain+p.saved[c]
			continue
		}
		copied, err := m.before.sidecarBytes(ctx, f, c)
		if err != nil {
			return nil, err
		}
		gain -= copied
	}
	if gain <= 0 || len(kept) == len(m.next.columns.list) {
		return nil, nil
	}
	return kept, nil
}

func (m *merging) replaceInPlace(ctx context.Context, p *inPlace, kept map[*column]bool) error {
	s, old := m.next, p.fragment
	file, err := m.rewriteOthers(ctx, p, s.columns.only(func(i int) bool { return !kept[s.columns.list[i]] }))
	if err != nil {
		return err
	}
	before, err := old.versions(&old.rows.updated)
	if err != nil {
		return err
	}
	var updated rowid.Versions
	for offset := range old.Len() {
		if _, replaced := p.positions[offset]; replaced {
			updated.Add(s.version, 1)
		} else {
			updated.Add(before.At(offset), 1)
		}
	}
	rows := &rowInfo{encodedIDs: old.rows.encodedIDs, ids: old.rows.ids, created: lineage{encoded: old.rows.created.encoded}}
	rows.updated.set(&updated)
	deleted, err := old.Deleted(ctx)
	if err != nil {
		return err
	}

	s.fragments = slices.DeleteFunc(slices.Clone(s.fragments), func(f *Fragment) bool { return f == old })
	f, err := s.add(file, rows)
	if err != nil {
		return err
	}
	for _, file := range old.files {
		if part := file.only(old, kept); part != nil {
			f.files = append(f.files, part)
		}
	}
	if f.setKey(); deleted != nil {
		s.fragments[len(s.fragments)-1] = f.withDeleted(s, deleted.Clone())
	}
	return nil
}

// only returns a file of a fragment as the source of just some columns, or nil if it has none of them.
func (file *dataFile) only(f *Fragment, columns map[*column]bool) *dataFile {
	part := &dataFile{object: file.object, pb: proto.CloneOf(file.pb)}
	part.pb.Fields, part.pb.Columns = nil, nil
	for i, id := range file.pb.Fields {
		for c := range columns {
			if in, _ := f.find(id); in == file && slices.Contains(c.leaves, id) {
				part.pb.Fields, part.pb.Columns = append(part.pb.Fields, id), append(part.pb.Columns, file.pb.Columns[i])
			}
		}
	}
	if part.pb.Fields == nil {
		return nil
	}
	return part
}

// rewriteOthers writes some columns of all of a fragment's rows, deleted ones too, with the staged rows in their places.
func (m *merging) rewriteOthers(ctx context.Context, p *inPlace, others *columns) (*dataFile, error) {
	opts := &ReadOptions{BlobRefs: true, json: jsonAsStored}
	for _, c := range others.list {
		opts.Columns = append(opts.Columns, c.field.Name)
	}
	r, err := m.before.newReading(opts)
	if err != nil {
		return nil, err
	}
	out := newSpool(m.next.home, others, m.next.minor())
	defer func() {
		out.abort()
		m.tx.written = append(m.tx.written, out.keys()...)
	}()
	f := p.fragment
	for lo, step := 0, batchRows(r.rowBytes(f)); lo < f.Len(); lo += step {
		rows := selection{lo: lo, hi: min(lo+step, f.Len())}
		arrays, err := r.readWhole(ctx, f, rows)
		if err == nil {
			err = m.overlay(ctx, p, others, rows, arrays)
		}
		if err == nil {
			err = out.add(ctx, arrays)
		}
		if err != nil {
			return nil, err
		}
	}
	return out.finish(ctx)
}

// overlay puts the staged rows in their places among a range of stored ones.
func (m *merging) overlay(ctx context.Context, p *inPlace, others *columns, rows selection, arrays []arrow.Array) error {
	var positions []uint64
	var runs []splice.Run
	for i := range rows.len() {
		if position, replaced := p.positions[rows.lo+i]; replaced {
			runs, positions = splice.Add(runs, 1, len(positions), len(positions)+1), append(positions, position)
		} else {
			runs = splice.Add(runs, 0, i, i+1)
		}
	}
	if positions == nil {
		return nil
	}
	given, err := m.staged.Take(ctx, positions, &ReadOptions{BlobRefs: true, json: jsonAsStored})
	for i := 0; i < len(arrays) && err == nil; i++ {
		c := others.list[i]
		values := splice.Nulls(c.heldType(), len(positions))
		if from := m.from[slices.Index(m.next.columns.list, c)]; from >= 0 {
			values = splice.Retype(given.Column(from), c.heldType())
		}
		arrays[i], err = splice.Array(c.heldType(), []arrow.Array{arrays[i], values}, runs)
	}
	return err
}

// Patched reports whether the fragment's files may still hold values that its rows no longer have.
func (f *Fragment) Patched() bool { return len(f.files) > 1 }
