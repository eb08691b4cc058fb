package diff

import (
	"context"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/migrate"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

// Pair returns the two sides of one type, given as each schema has it or as nil.
// Their rows keep their own columns, and are compared by the alignment.
func Pair(ctx context.Context, a *migrate.Alignment, before, after *table.View, old, next *catalog.Entity) (from, to Side, err error) {
	if old != nil {
		if from, err = SideOf(ctx, before, old.Key()); err != nil {
			return from, to, err
		}
		from.labels = make([]string, len(old.Columns))
		for i, p := range old.Columns {
			if from.labels[i] = "dropped " + p.Name; a.Property(old, p) != nil {
				from.labels[i] = a.Property(old, p).Name
			}
		}
	}
	if next != nil {
		to, err = SideOf(ctx, after, next.Key())
	}
	return from, to, err
}

// As returns the side with its rows in another shape.
func (s Side) As(shape access.Shape) Side {
	if s.Data != nil {
		s.shape, s.labels = &shape, nil
	}
	return s
}

// Same reports whether two sides read the same version of a table in the same way.
func (s Side) Same(other Side) bool {
	if s.Data != other.Data || s.shape == nil || other.shape == nil {
		return s.Data == other.Data && s.shape == other.shape
	}
	return slices.EqualFunc(s.shape.Sources, other.shape.Sources, func(p, q *catalog.Property) bool { return (p == nil) == (q == nil) })
}

// columns returns those that the side's rows have.
func (s Side) columns() []*catalog.Property {
	switch {
	case s.shape != nil:
		return s.shape.Entity.Columns
	case s.Entity != nil:
		return s.Entity.Columns
	}
	return nil
}

func (s Side) label(column int) string {
	if s.labels != nil {
		return s.labels[column]
	}
	return s.columns()[column].Name
}

// absent stands for the position of a column that a side lacks.
const absent = -1

// pairColumns returns, for each property that either side's rows have, its position in both.
func pairColumns(a, b Side) (pairs [][2]int) {
	inB := map[string]int{}
	for j := range b.columns() {
		inB[b.label(j)] = j
	}
	for i := range a.columns() {
		j, found := inB[a.label(i)]
		if delete(inB, a.label(i)); !found {
			j = absent
		}
		pairs = append(pairs, [2]int{i, j})
	}
	for j := range b.columns() {
		if _, left := inB[b.label(j)]; left {
			pairs = append(pairs, [2]int{absent, j})
		}
	}
	return pairs
}

// sameColumns reports whether two sides read a shared fragment alike. They do
// not if a schema change has dropped a column that it stores, or filled one in.
func sameColumns(a, b Side, inA, inB *dataset.Fragment) bool {
	if a.Entity == b.Entity && a.Data.Schema() == b.Data.Schema() && a.shape == nil && b.shape == nil {
		return true
	}
	return !slices.ContainsFunc(pairColumns(a, b), func(pair [2]int) bool { return a.columnKey(inA, pair[0]) != b.columnKey(inB, pair[1]) })
}

// columnKey names the values that a column of the side's rows has in a fragment. It is "" for nulls.
func (s Side) columnKey(f *dataset.Fragment, column int) string {
	if column == absent {
		return ""
	}
	p := s.columns()[column]
	if s.shape != nil {
		if s.shape.Sources[column] == nil && p.Default != nil {
			return "default"
		}
		if p = s.shape.Sources[column]; p == nil {
			return ""
		}
	}
	if key := s.Data.ColumnKey(f, p.Name); strings.Contains(key, "#") {
		return key
	}
	return "" // no file holds it
}
