package query

import (
	"context"
	"fmt"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/index/scalar"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/splice"
	"github.com/omnigraph-go/omnigraph/internal/lance/filter"
)

// Action is what a merge-insert does with a row. Package fragments documents them.
type Action string

// The actions.
const (
	Update Action = "update"
	Insert Action = "insert"
	Delete Action = "delete"
	Skip   Action = "skip"
	Fail   Action = "fail"
)

// MergeOptions has the action for each class of row, or "" for the first that the class allows.
type MergeOptions struct {
	Matched, Unmatched, Missing Action
	MatchedIf, MissingIf        *filter.Text
}

// MergeReport counts what a merge-insert did.
type MergeReport struct{ Inserted, Updated, Deleted int64 }

func (o *MergeOptions) settle() error {
	for _, class := range []struct {
		name    string
		action  *Action
		allowed []Action
	}{
		{"Matched", &o.Matched, []Action{Update, Delete, Skip, Fail}},
		{"Unmatched", &o.Unmatched, []Action{Insert, Skip}},
		{"Missing", &o.Missing, []Action{Skip, Delete}},
	} {
		if *class.action == "" {
			*class.action = class.allowed[0]
		} else if !slices.Contains(class.allowed, *class.action) {
			return fault.New(fault.Invalid, "%s is %q, and must be one of %q", class.name, *class.action, class.allowed)
		}
	}
	switch {
	case o.MatchedIf != nil && o.Matched == Skip:
		return fault.New(fault.Invalid, "MatchedIf has no use, as matched rows are skipped")
	case o.MissingIf != nil && o.Missing == Skip:
		return fault.New(fault.Invalid, "MissingIf has no use unless Missing is %q", Delete)
	case o.Matched == Skip && o.Unmatched == Skip && o.Missing == Skip:
		return fault.New(fault.Invalid, "every row would be skipped")
	}
	return nil
}

// Merge commits a merge-insert on top of the newest version.
func (v *Version) Merge(ctx context.Context, key []string, rows dataset.Batches, o MergeOptions) (*dataset.Dataset, MergeReport, error) {
	fail := func(err error) (*dataset.Dataset, MergeReport, error) {
		return nil, MergeReport{}, fmt.Errorf("merge-insert into %s: %w", v.ds.URI(), err)
	}
	if err := o.settle(); err != nil {
		return fail(err)
	}
	head, err := v.ds.Latest(ctx)
	if err != nil {
		return fail(err)
	}
	s, err := Of(head).stage(ctx, key, rows)
	if err != nil {
		return fail(err)
	}
	defer s.Abandon(ctx)
	var m *merge
	next, err := head.Revise(ctx, func(r *dataset.Revision) (bool, error) {
		m = &merge{Version: Of(r.Base()), MergeOptions: o, source: s}
		return m.run(ctx, r)
	})
	if err != nil {
		return fail(err)
	}
	return next, m.report, nil
}

// merge is one attempt at [Version.Merge].
type merge struct {
	*Version
	MergeOptions
	source *source

	pairs     []pair           // in the order of the stored rows
	unmatched []uint64         // positions in the source
	matched   roaring64.Bitmap // the stored rows whose keys are given, if the others are to be deleted
	report    MergeReport
}

// pair is a stored row and a row of the source that has its key.
type pair struct{ target, position uint64 }

// takeRows is how many rows of a merge are put together at a time.
const takeRows = 4096

func (m *merge) run(ctx context.Context, r *dataset.Revision) (changed bool, err error) {
	for _, field := range m.source.key {
		if now, err := m.field(field.Path[0]); err != nil {
			return false, err
		} else if !arrow.TypeEqual(now.Type, field.Type) {
			return false, fmt.Errorf("another writer has changed the key column %q to %s", now.Name, now.Type)
		}
	}
	if err := m.match(ctx); err != nil {
		return false, err
	}
	if err := m.decide(ctx); err != nil {
		return false, err
	}
	// A row that another writer adds may have one of the keys, or be missing.
	r.ReliesOnAbsence()
	if m.Missing == Delete {
		if m.report.Deleted, err = m.deleteMissing(ctx, r); err != nil {
			return false, err
		}
	}
	if m.Matched == Delete {
		if err := r.Delete(ctx, targetsOf(m.pairs)); err != nil {
			return false, err
		}
		m.report.Deleted, m.pairs = m.report.Deleted+int64(len(m.pairs)), nil
	}
	m.report.Updated, m.report.Inserted = int64(len(m.pairs)), int64(len(m.unmatched))
	if len(m.pairs)+len(m.unmatched) == 0 {
		return m.report.Deleted > 0, nil
	}
	return true, m.write(ctx, r)
}

// match finds the pairs, and the rows to insert.
func (m *merge) match(ctx context.Context) error {
	s := m.source
	rows := m.ds.Scan(ctx, s.keyOptions())
	if s.sets != nil {
		rows = m.ds.Fetch(ctx, m.choose(ctx, filter.InSets(s.key, s.sets), nil), s.keyOptions())
	}
	unmatched := scalar.FullMask(s.Len())
	err := s.eachKey(rows, func(key []byte, target uint64, _ []string) error {
		for position, ok := s.last[string(key)]; ok; position, ok = s.previous[position] {
			unmatched.Clear(int(position))
			if m.Missing == Delete {
				m.matched.Add(target)
			}
			if m.Matched != Skip {
				m.pairs = append(m.pairs, pair{target, position})
			}
		}
		return nil
	})
	if m.Unmatched == Insert {
		for position := range unmatched.All() {
			m.unmatched = append(m.unmatched, uint64(position))
		}
	}
	return err
}

// decide leaves the pairs that the action is for, at most one for each stored row.
func (m *merge) decide(ctx context.Context) error {
	if m.MatchedIf != nil {
		if err := m.keepPairs(ctx); err != nil {
			return fmt.Errorf("MatchedIf, %w", err)
		}
	}
	if m.Matched == Fail && len(m.pairs) > 0 {
		return fault.Mark(dataset.ErrExist, fmt.Errorf("the key of %s is there already", m.source.describe(ctx, m.pairs[0].position)))
	}
	for i := 1; i < len(m.pairs) && m.Matched == Update; i++ {
		if later, earlier := m.pairs[i-1], m.pairs[i]; later.target == earlier.target {
			return fault.New(fault.Invalid, "%s and row %d would both update one stored row: give each key once",
				m.source.describe(ctx, earlier.position), later.position+1)
		}
	}
	m.pairs = slices.CompactFunc(m.pairs, func(a, b pair) bool { return a.target == b.target })
	return nil
}

// keepPairs applies MatchedIf, to which the two rows are structs named source and target.
func (m *merge) keepPairs(ctx context.Context) error {
	given := m.source.Schema().Fields()
	for i, f := range given {
		given[i] = dataset.AsRead(f)
	}
	f, err := filter.Compile(*m.MatchedIf, []arrow.Field{
		{Name: "source", Type: arrow.StructOf(given...)}, {Name: "target", Type: arrow.StructOf(m.columns()...)},
	})
	if err != nil {
		return err
	}
	if slices.ContainsFunc(f.Fields, func(field filter.Field) bool { return len(field.Path) == 1 }) {
		return fault.New(fault.Invalid, "source and target are rows: name a column of one, as in source.%s", m.source.columns[0])
	}
	kept := m.pairs[:0]
	for pairs := range slices.Chunk(m.pairs, takeRows) {
		arrays := make([]arrow.Array, len(f.Fields))
		for i, field := range f.Fields {
			take, ids := m.ds.Take, targetsOf(pairs)
			if field.Path[0] == "source" {
				take, ids = m.source.Take, positionsOf(pairs)
			}
			batch, err := take(ctx, ids, &dataset.ReadOptions{Columns: field.Path[1:2]})
			if err != nil {
				return err
			}
			arrays[i] = splice.Field(batch.Column(0), field.Path[2:])
		}
		mask := scalar.FullMask(len(pairs))
		if err := f.Keep(arrays, mask); err != nil {
			return err
		}
		for i := range mask.All() {
			kept = append(kept, pairs[i])
		}
	}
	m.pairs = kept
	return nil
}

// deleteMissing deletes the stored rows that pass MissingIf and whose keys the source lacks.
func (m *merge) deleteMissing(ctx context.Context, r *dataset.Revision) (int64, error) {
	all := m.choose(ctx, nil, nil)
	if m.MissingIf != nil {
		all = m.where(ctx, m.MissingIf)
	}
	return r.DeleteChosen(ctx, func(yield func(dataset.Chosen, error) bool) {
		for c, err := range all {
			c.Offsets = slices.DeleteFunc(c.Offsets, func(offset uint64) bool { return m.matched.Contains(c.Fragment.RowID(int(offset))) })
			if !yield(c, err) {
				return
			}
		}
	})
}

// write adds the updated and the inserted rows.
func (m *merge) write(ctx context.Context, r *dataset.Revision) error {
	// The source's own file serves if its rows are whole and none is needed twice.
	asGiven := len(m.source.columns) == m.ds.Schema().NumFields() || len(m.pairs) == 0
	targets := slices.Repeat([]uint64{dataset.SkipRow}, m.source.Len())
	for _, position := range m.unmatched {
		targets[position] = dataset.NewRow
	}
	for _, p := range m.pairs {
		asGiven, targets[p.position] = asGiven && targets[p.position] == dataset.SkipRow, p.target
	}
	if asGiven {
		return r.Merge(ctx, m.source.Staged, targets)
	}
	staged, err := r.Stage(ctx, m.wholeRows(ctx))
	if err != nil {
		return err
	}
	return r.Merge(ctx, staged, append(targetsOf(m.pairs), slices.Repeat([]uint64{dataset.NewRow}, len(m.unmatched))...))
}

// wholeRows streams the updated rows, with the stored values of the columns that the source lacks, and then the inserted ones.
func (m *merge) wholeRows(ctx context.Context) dataset.Batches {
	others := slices.DeleteFunc(namesOf(m.ds.Schema().Fields()), func(name string) bool { return slices.Contains(m.source.columns, name) })
	whole := &dataset.ReadOptions{BlobRefs: true}
	return func(yield func(arrow.RecordBatch, error) bool) {
		pairs := m.pairs
		for stored, err := range m.ds.Fetch(ctx, m.places(ctx, targetsOf(pairs)), &dataset.ReadOptions{Columns: others, BlobRefs: true}) {
			var batch arrow.RecordBatch
			if err == nil {
				batch, err = m.source.Take(ctx, positionsOf(pairs[:stored.NumRows()]), whole)
			}
			if err == nil {
				batch, pairs = beside(batch, stored), pairs[stored.NumRows():]
			}
			if !yield(batch, err) || err != nil {
				return
			}
		}
		for positions := range slices.Chunk(m.unmatched, takeRows) {
			if !yield(m.source.Take(ctx, positions, whole)) {
				return
			}
		}
	}
}

// places streams where rows are, given the IDs of live ones in the order in which they are stored.
func (v *Version) places(ctx context.Context, ids []uint64) chosen {
	return func(yield func(dataset.Chosen, error) bool) {
		var c dataset.Chosen
		for _, id := range ids {
			at, offset, err := v.ds.Locate(ctx, id)
			if err != nil {
				yield(dataset.Chosen{}, err)
				return
			}
			if f := v.ds.Fragments()[at]; f != c.Fragment || len(c.Offsets) == takeRows {
				if !yield(c, nil) {
					return
				}
				c = dataset.Chosen{Fragment: f}
			}
			c.Offsets = append(c.Offsets, uint64(offset))
		}
		yield(c, nil)
	}
}

// beside returns the columns of two batches of one length.
func beside(a, b arrow.RecordBatch) arrow.RecordBatch {
	schema := arrow.NewSchema(append(a.Schema().Fields(), b.Schema().Fields()...), nil)
	return array.NewRecordBatch(schema, slices.Concat(a.Columns(), b.Columns()), a.NumRows())
}

func targetsOf(pairs []pair) []uint64 {
	targets := make([]uint64, len(pairs))
	for i, p := range pairs {
		targets[i] = p.target
	}
	return targets
}

func positionsOf(pairs []pair) []uint64 {
	positions := make([]uint64, len(pairs))
	for i, p := range pairs {
		positions[i] = p.position
	}
	return positions
}
