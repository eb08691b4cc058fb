package api

import (
	"context"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph"
)

// Sides returns the two states that a diff compares.
func (l Local) Sides(ctx context.Context, req DiffRequest) (from, to *omnigraph.Snapshot, err error) {
	if err := req.check(); err != nil {
		return nil, nil, err
	}
	if from, err = l.stateNamed(ctx, req.From); err != nil {
		return nil, nil, err
	}
	if to, err = l.stateNamed(ctx, req.To); err == nil && req.MergeBase {
		from, err = from.MergeBase(ctx, to)
	}
	return from, to, err
}

func (l Local) stateNamed(ctx context.Context, ref string) (*omnigraph.Snapshot, error) {
	at, err := l.Resolve(ctx, ref)
	if err != nil {
		return nil, err
	}
	return l.Graph.Snapshot(ctx, at.Graph())
}

// ChangeCounts counts changes by operation.
type ChangeCounts struct {
	Inserted int64 `json:"inserted"`
	Updated  int64 `json:"updated"`
	Deleted  int64 `json:"deleted"`
}

// TableStat counts the changes to one table.
type TableStat struct {
	Table string `json:"table_key"`
	ChangeCounts
}

// DiffStatOutput counts what differs between two commits, by table and in all.
type DiffStatOutput struct {
	From   string      `json:"from_commit_id"`
	To     string      `json:"to_commit_id"`
	Tables []TableStat `json:"tables"`
	// SchemaSteps says how the schemas differ.
	SchemaSteps []SchemaStep `json:"schema_steps,omitempty"`
	ChangeCounts
}

// DiffStat counts the changes that [Local.Diff] would yield.
func (l Local) DiffStat(ctx context.Context, req DiffRequest) (DiffStatOutput, error) {
	from, to, err := l.Sides(ctx, req)
	if err != nil {
		return DiffStatOutput{}, err
	}
	stats, err := to.DiffStat(ctx, from, &omnigraph.DiffOptions{Types: req.Types})
	if err != nil {
		return DiffStatOutput{}, err
	}
	out := DiffStatOutput{From: from.Commit().ID, To: to.Commit().ID, Tables: []TableStat{}}
	if changed, err := to.SchemaDiff(ctx, from); err != nil {
		return DiffStatOutput{}, err
	} else if changed != nil {
		out.SchemaSteps, _ = schemaSteps(changed.Steps) // it reads back our own JSON
	}
	for _, stat := range stats {
		kind, _, _ := strings.Cut(stat.Table, ":")
		kept := func(op string, n int64) int64 {
			if len(req.Kinds) > 0 && !slices.Contains(req.Kinds, kind) || len(req.Ops) > 0 && !slices.Contains(req.Ops, op) {
				return 0
			}
			return n
		}
		counts := ChangeCounts{kept(Insert, stat.Inserted), kept(Update, stat.Updated), kept(Delete, stat.Deleted)}
		if counts != (ChangeCounts{}) {
			out.Tables = append(out.Tables, TableStat{stat.Table, counts})
			out.Inserted, out.Updated, out.Deleted = out.Inserted+counts.Inserted, out.Updated+counts.Updated, out.Deleted+counts.Deleted
		}
	}
	return out, nil
}
