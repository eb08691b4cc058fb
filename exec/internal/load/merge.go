package load

import (
	"context"
	"fmt"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/stage"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// noteOmitted records what the next batch leaves out. A vector that was made from
// a text that its row gives counts as given.
func (in *input) noteOmitted(e *catalog.Entity, omitted [][]uint32, rows arrow.RecordBatch) {
	for c, positions := range omitted {
		embed := e.Columns[c].Embed
		for _, i := range positions {
			if embed != nil && rows.Column(c).IsValid(int(i)) {
				if _, noText := slices.BinarySearch(omitted[embed.Source.Column], i); !noText {
					continue
				}
			}
			in.omitted[c].Add(uint32(in.count) + i)
		}
	}
}

// merge replaces whole rows, and warns of stored values that go because their
// column was left out.
func (l *Load) merge(ctx context.Context, area *stage.Area, e *catalog.Entity, in *input) error {
	rows, targets, err := area.Match(ctx, in.rows)
	if err != nil {
		return err
	}
	for _, p := range e.Properties {
		var stored []uint64
		for it := in.omitted[p.Column].Iterator(); targets != nil && it.HasNext(); {
			if target := targets[it.Next()]; target != dataset.NewRow && target != dataset.SkipRow {
				stored = append(stored, target)
			}
		}
		lost, err := countUnlike(ctx, area, e, p, stored)
		if err != nil {
			return err
		}
		if lost == 0 {
			continue
		}
		becomes := "null"
		if p.Default != nil {
			becomes = "its @default"
		}
		l.warnings = append(l.warnings, fmt.Sprintf("%s.%s is left out, so it becomes %s in %d of the stored rows that had a value; --mode patch keeps what is left out",
			e.Name, p.Name, becomes, lost))
	}
	if targets != nil {
		if rows, err = l.renew(ctx, area, e, rows, targets); err != nil {
			return err
		}
	}
	return area.Replace(ctx, rows, targets)
}

// warnOfDoubles warns where a mode that replaces rows can only add them beside the stored ones.
func (l *Load) warnOfDoubles(ctx context.Context, area *stage.Area, e *catalog.Entity, in *input) error {
	if !in.newIDs || in.count == 0 || l.opts.Mode != Merge && l.opts.Mode != Patch {
		return nil
	}
	t, err := area.View().Table(ctx, e)
	if err != nil {
		return err
	}
	if stored := t.Dataset().NumRows(); stored > 0 {
		key := "a @key"
		if e.IsEdge() {
			key = "@key(src, dst)"
		}
		l.warnings = append(l.warnings, fmt.Sprintf("%s has no @key, so rows with no id are added to the %d stored, and any that were loaded before are doubled; "+
			"give the rows an id or the type %s, or replace all its rows with --mode overwrite", e.Name, stored, key))
	}
	return nil
}

// countUnlike counts the rows whose value of a property is not the one that it takes when left out.
func countUnlike(ctx context.Context, area *stage.Area, e *catalog.Entity, p *catalog.Property, rows []uint64) (n int, _ error) {
	if len(rows) == 0 {
		return 0, nil
	}
	t, err := area.View().Table(ctx, e)
	if err != nil {
		return 0, err
	}
	slices.Sort(rows)
	usual := string(value.AppendJSON(nil, p.Default))
	opts := &dataset.ReadOptions{Columns: []string{p.Name}, BlobValues: p.Default != nil}
	err = access.TakeParts(ctx, t.Dataset(), rows, access.ChunkRows(e), opts, func(_ int, batch arrow.RecordBatch) error {
		stored := batch.Column(0)
		if p.Default == nil {
			n += stored.Len() - stored.NullN()
			return nil
		}
		for i := range stored.Len() {
			if string(value.AppendJSON(nil, column.Value(stored, i))) != usual {
				n++
			}
		}
		return nil
	})
	return n, err
}
