package exec

import (
	"context"

	"github.com/omnigraph-go/omnigraph/manifest"
)

// DiffStat counts the changes to one table. Its fields are those of omnigraph.DiffStat.
type DiffStat struct {
	Table                      string
	Inserted, Updated, Deleted int64
}

// DiffStat counts the changes that [Engine.Diff] yields, for each table that has any.
func (e *Engine) DiffStat(ctx context.Context, from, to *manifest.Snapshot, types []string) (stats []DiffStat, _ error) {
	err := diffSnapshots(ctx, from, to, types, func(c Change) bool {
		if len(stats) == 0 || stats[len(stats)-1].Table != c.Table {
			stats = append(stats, DiffStat{Table: c.Table})
		}
		switch stat := &stats[len(stats)-1]; {
		case c.Before.Values == nil:
			stat.Inserted++
		case c.After.Values == nil:
			stat.Deleted++
		default:
			stat.Updated++
		}
		return true
	})
	return stats, err
}
