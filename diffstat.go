package omnigraph

import (
	"context"

	"github.com/omnigraph-go/omnigraph/exec"
)

// DiffStat counts the changes to one table.
type DiffStat struct {
	Table                      string // "node:Name" or "edge:Name"
	Inserted, Updated, Deleted int64
}

// DiffStat counts the changes to nodes and edges that [Snapshot.Diff] would yield,
// for each table that has any.
func (s *Snapshot) DiffStat(ctx context.Context, from *Snapshot, opts *DiffOptions) ([]DiffStat, error) {
	stats, err := s.g.engine.DiffStat(ctx, from.s, s.s, orZero(opts).Types)
	if err != nil {
		return nil, s.readError(err)
	}
	return convert(stats, func(stat exec.DiffStat) DiffStat { return DiffStat(stat) }), nil
}
