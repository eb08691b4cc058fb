package exec

import (
	"cmp"
	"context"

	"github.com/omnigraph-go/omnigraph/exec/internal/diff"
	"github.com/omnigraph-go/omnigraph/manifest"
)

// DiffStat counts the changes to one table. Its fields are those of omnigraph.DiffStat.
type DiffStat struct {
	Table                      string
	Inserted, Updated, Deleted int64
}

// DiffStat counts the changes that [Engine.Diff] yields, for each table that has any.
func (e *Engine) DiffStat(ctx context.Context, from, to *manifest.Snapshot, types []string) (stats []DiffStat, _ error) {
	err := eachDifferingTable(ctx, from, to, types, nil, func(was, is diff.Side) error {
		key := cmp.Or(is.Entity, was.Entity).Key()
		for changes, err := range diff.Changes(ctx, was, is) {
			if err != nil {
				return err
			}
			// A dropped type and a new one of its name are counted together.
			if len(stats) == 0 || stats[len(stats)-1].Table != key {
				stats = append(stats, DiffStat{Table: key})
			}
			stats[len(stats)-1].count(changes)
		}
		return nil
	})
	return stats, err
}

func (s *DiffStat) count(changes []diff.Change) {
	for _, c := range changes {
		switch {
		case !c.Before.Exists():
			s.Inserted++
		case !c.After.Exists():
			s.Deleted++
		default:
			s.Updated++
		}
	}
}
