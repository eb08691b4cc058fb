package query

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/index/fts"
	"github.com/omnigraph-go/omnigraph/index/vector"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/index/scalar"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lance/segments"
)

// A plain dataset has no schema that declares its indexes. An index exists as long as it
// has a segment, if need be an empty one, and its last segment has its settings.

// index is an index that this package can search and keep up.
type index struct {
	segments.Index
	name    string
	members []*segments.Described // its segments, whether or not they still apply
}

// indexable reports whether a column can have a kind of index.
func indexable(c *segments.Column, kind segments.Kind) bool {
	switch id := c.Type.ID(); kind {
	case segments.BTree:
		return scalar.HasKeys(c.Type) && id != arrow.DICTIONARY
	case segments.Text:
		return id == arrow.STRING || id == arrow.LARGE_STRING
	case segments.Vector:
		list, ok := c.Type.(*arrow.FixedSizeListType)
		return ok && list.Len() >= 1 && list.Len() <= vector.MaxDim && (arrow.IsFloating(list.Elem().ID()) || list.Elem().ID() == arrow.FLOAT16)
	}
	return false
}

var needs = map[segments.Kind]string{
	segments.BTree:  "numbers, booleans, strings, bytes, dates or times",
	segments.Text:   "strings",
	segments.Vector: "fixed-size lists of floats",
}

// newIndex takes a column that is indexable, and the analyzer or the metric.
func newIndex(c *segments.Column, kind segments.Kind, setting string) *index {
	name := strings.Join(c.Path, ".")
	switch kind {
	case segments.Text:
		return &index{Index: c.Text(setting), name: name + "_text_idx"}
	case segments.Vector:
		space := vector.Space{Metric: vector.Metric(setting), Dim: int(c.Type.(*arrow.FixedSizeListType).Len())}
		return &index{Index: c.Vectors(space), name: name + "_vector_idx"}
	}
	return &index{Index: c.BTree(), name: name + "_idx"}
}

// indexes also returns the segments that belong to none.
func (v *Version) indexes() (indexes []*index, others []*segments.Described) {
	all := v.set.All()
	for i := range slices.Backward(all) {
		d := &all[i]
		kind, field, setting := segments.Kind(""), int32(-1), ""
		if d.IsLanceBTree() {
			kind, field = segments.BTree, d.FieldIDs[0]
		} else if d.Own != nil && d.Own.Field <= math.MaxInt32 {
			if kind, field, setting = d.Own.Kind, int32(d.Own.Field), string(d.Own.Metric()); kind == segments.Text {
				setting = d.Own.Analyzer()
			}
		}
		ix := find(indexes, kind, field)
		if path := v.ds.FieldPath(field); ix == nil && path != nil {
			if c := v.set.Column(path...); c != nil && indexable(c, kind) {
				ix = newIndex(c, kind, setting)
				indexes = append(indexes, ix)
			}
		}
		if ix == nil {
			others = append(others, d)
		} else if ix.members = append(ix.members, d); d.Own == nil {
			ix.name = d.Name
		}
	}
	return indexes, others
}

func find(indexes []*index, kind segments.Kind, field int32) *index {
	for _, ix := range indexes {
		if ix.Kind == kind && ix.Columns[0].Field == field {
			return ix
		}
	}
	return nil
}

// column returns the column, or the field inside one, that a name with dots leads to. It must suit a kind of index.
func (v *Version) column(name string, kind segments.Kind) (*segments.Column, error) {
	c := v.set.Column(strings.Split(name, ".")...)
	if c == nil {
		return nil, v.noColumn(name)
	}
	if !indexable(c, kind) || v.ds.HasBlobs(c.Path[0]) && len(c.Path) == 1 {
		return nil, fault.New(fault.Invalid, "column %q is of another type than a %s index or search needs, which is %s", name, kind, needs[kind])
	}
	return c, nil
}

// IndexStatus describes one index. Package fragments documents it.
type IndexStatus struct {
	Name, Kind, Column, Analyzer, Metric, TypeURL string

	Segments       int
	Covered, Bytes int64
}

// Indexes lists the indexes by name. It does no I/O.
func (v *Version) Indexes() []IndexStatus {
	var list []IndexStatus
	add := func(s *IndexStatus, d *segments.Described) {
		s.Segments++
		for _, f := range d.Files {
			s.Bytes += f.Size
		}
	}
	indexes, others := v.indexes()
	for _, ix := range indexes {
		s := IndexStatus{Name: ix.name, Kind: string(ix.Kind), Column: strings.Join(ix.Columns[0].Path, "."), Metric: string(ix.Space.Metric)}
		if ix.Kind == segments.Text {
			s.Analyzer = cmp.Or(ix.Analyzer, fts.AnalyzerNames()[0])
		}
		for _, d := range ix.members {
			add(&s, d)
		}
		for _, segment := range ix.Cover(nil).Segments {
			s.Covered += segment.Rows
		}
		list = append(list, s)
	}
	for _, d := range others {
		if isSystem(d) {
			continue
		}
		i := slices.IndexFunc(list, func(s IndexStatus) bool { return s.Kind == "" && s.Name == d.Name })
		if i < 0 {
			i, list = len(list), append(list, IndexStatus{Name: d.Name, Column: strings.Join(slices.Compact(slices.Clone(d.Columns)), ","), TypeURL: d.TypeURL})
		}
		add(&list[i], d)
		for at, f := range v.ds.Fragments() {
			if d.Fragments.Contains(f.ID()) {
				list[i].Covered += v.set.Rows(at)
			}
		}
	}
	slices.SortStableFunc(list, func(a, b IndexStatus) int { return strings.Compare(a.Name, b.Name) })
	return list
}

// isSystem reports whether a segment is a record that Lance keeps for itself, on which its indexes may depend.
func isSystem(d *segments.Described) bool { return strings.HasPrefix(d.Name, "__lance_") }

// IndexOptions has the settings of a new index.
type IndexOptions struct{ Analyzer, Metric string }

// setting checks the options, and returns the one that applies to a kind of index.
func (o IndexOptions) setting(kind segments.Kind) (string, error) {
	switch {
	case needs[kind] == "":
		return "", fault.New(fault.Invalid, "there is no kind of index %q; there are btree, text and vector", kind)
	case o.Analyzer != "" && kind != segments.Text:
		return "", fault.New(fault.Invalid, "only a text index has an analyzer")
	case o.Metric != "" && kind != segments.Vector:
		return "", fault.New(fault.Invalid, "only a vector index has a metric")
	case kind == segments.Text:
		analyzer, err := fts.AnalyzerNamed(o.Analyzer)
		if err != nil {
			return "", fault.Mark(fault.Invalid, err)
		}
		return analyzer.Name(), nil
	case kind == segments.Vector:
		metric := cmp.Or(vector.Metric(o.Metric), vector.L2)
		if !slices.Contains([]vector.Metric{vector.L2, vector.Cosine, vector.Dot}, metric) {
			return "", fault.New(fault.Invalid, "there is no metric %q; there are l2, cosine and dot", metric)
		}
		return string(metric), nil
	}
	return "", nil
}

// CreateIndex commits, on top of the newest version, an index of every row. It replaces one of its kind on the column.
func (v *Version) CreateIndex(ctx context.Context, column string, kind segments.Kind, o IndexOptions) (*dataset.Dataset, error) {
	setting, err := o.setting(kind)
	if err != nil {
		return nil, err
	}
	return v.ds.Revise(ctx, func(r *dataset.Revision) (bool, error) {
		v := Of(r.Base())
		c, err := v.column(column, kind)
		if err != nil {
			return false, err
		}
		p, ix := v.newPlan(), newIndex(c, kind, setting)
		indexes, _ := v.indexes()
		if old := find(indexes, kind, c.Field); old != nil {
			for _, d := range old.members {
				p.Drop(d)
			}
			ix.name = old.name
		}
		job := &segments.Job{Index: ix.Index, Lance: kind == segments.BTree}
		for at := range v.ds.Fragments() {
			job.All = append(job.All, at)
		}
		p.Jobs = append(p.Jobs, job)
		return true, v.build(ctx, r.Tx, p, []*index{ix})
	})
}

// UpdateIndexes commits, on top of the newest version, one in which every index that this
// package keeps covers every row. It replaces segments that cannot be opened.
func (v *Version) UpdateIndexes(ctx context.Context) (*dataset.Dataset, error) {
	return v.ds.Revise(ctx, func(r *dataset.Revision) (bool, error) {
		v := Of(r.Base())
		p := v.newPlan()
		indexes, _ := v.indexes()
		var all []segments.Index
		for _, ix := range indexes {
			all = append(all, ix.Index)
		}
		if err := p.Inspect(ctx, all); err != nil {
			return false, advised(err)
		}
		for _, ix := range indexes {
			catchUp(p, ix)
		}
		return len(p.Jobs)+len(p.Drops) > 0, v.build(ctx, r.Tx, p, indexes)
	})
}

// catchUp plans a segment for an index's tail, and drops those of ours that are of no more use.
func catchUp(p *segments.Plan, ix *index) {
	s := p.Survey(ix.Index)
	if s.Segments == nil && p.Set.Rows(s.Tail...) == 0 {
		return // the dataset has no row, and the segments hold the settings
	}
	p.Extend(s, s.Tail, math.MaxInt64)
	for _, d := range ix.members {
		if d.Own != nil && !slices.ContainsFunc(s.Segments, func(used *segments.Segment) bool { return used.Described == d }) {
			p.Drop(d)
		}
	}
}

func (v *Version) newPlan() *segments.Plan {
	return &segments.Plan{Set: v.set, VectorBytes: segments.VectorBytes}
}

// build carries out a plan for some indexes.
func (v *Version) build(ctx context.Context, tx *dataset.Tx, p *segments.Plan, indexes []*index) error {
	p.SplitLarge(nil)
	err := p.Build(ctx, tx, segments.BuildOptions{SmallRows: segments.MergeRows})
	for i := 0; i < len(p.Jobs) && err == nil; i++ {
		j, covered := p.Jobs[i], roaring.New()
		for _, f := range v.set.FragmentsAt(j.All) {
			covered.Add(f.ID())
		}
		c := j.Index.Columns[0]
		naming := segments.Naming{BTree: find(indexes, j.Index.Kind, c.Field).name, Claim: strings.Join(c.Path, ".")}
		err = tx.AddIndex(j.Describe(tx.Preview(), covered, naming))
	}
	if err != nil {
		p.Discard(ctx)
		return fmt.Errorf("indexing %s: %w", v.ds.URI(), advised(err))
	}
	return nil
}

// DropIndex commits, on top of the newest version, one without the index of a name.
func (v *Version) DropIndex(ctx context.Context, name string) (*dataset.Dataset, error) {
	return v.ds.Revise(ctx, func(r *dataset.Revision) (bool, error) {
		v := Of(r.Base())
		indexes, doomed := v.indexes()
		doomed = slices.DeleteFunc(doomed, func(d *segments.Described) bool { return d.Name != name || isSystem(d) })
		for _, ix := range indexes {
			if ix.name == name {
				doomed = append(doomed, ix.members...)
			}
		}
		for _, d := range doomed {
			r.RemoveIndex(d.ID)
		}
		if len(doomed) > 0 {
			return true, nil
		}
		var names []string
		for _, s := range v.Indexes() {
			names = append(names, s.Name)
		}
		return false, fault.New(dataset.ErrNotExist, "%s has no index %q; it has %s", v.ds.URI(), name, cmp.Or(strings.Join(names, ", "), "none"))
	})
}
