package load

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/stage"
	"github.com/omnigraph-go/omnigraph/internal/datafile"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// Reject is a row that a load leaves out. The fields mean what those of omnigraph.Reject do.
type Reject struct {
	Source         string
	Line           int64
	Type, Property string
	Message        string
	Row            string
}

func (l *Load) reject(r Reject) error {
	l.Rejected++
	return l.opts.Reject(r)
}

// Sieve takes out the rows that break a rule, and reports each to [Options.Reject]. rehearse
// runs an attempt that writes nothing.
//
// The one validator is the judge. To take out a node strands its edges, so it is asked again
// until it finds nothing. All this precedes the write, so every reject has been reported before
// anything is committed; a rule that only another writer makes a row break fails the load.
func (l *Load) Sieve(ctx context.Context, rehearse func(func(context.Context, *recovery.Attempt) error) error) error {
	for {
		err := rehearse(func(ctx context.Context, attempt *recovery.Attempt) error {
			area, err := stage.New(ctx, attempt, stage.Options{DryRun: true, AllViolations: true})
			if err == nil {
				err = l.Stage(ctx, area)
			}
			if err == nil {
				err = area.Finish(ctx, table.Load)
			}
			return err
		})
		refused, ok := errors.AsType[*stage.ViolationError](err)
		if !ok {
			return err
		}
		before := l.Rejected
		if err := l.takeOut(ctx, refused.Violations); err != nil {
			return err
		}
		if l.Rejected == before { // the faults are not those of loaded rows
			n := min(len(refused.Violations), stage.MaxViolations)
			return &stage.ViolationError{Violations: refused.Violations[:n], More: n < len(refused.Violations)}
		}
	}
}

// A rowOrigin is where a row with some ID came from.
type rowOrigin struct {
	source, id string
	line       int64
}

// takeOut removes the rows to blame for some violations, nodes before edges.
func (l *Load) takeOut(ctx context.Context, violations []stage.Violation) error {
	gone := map[rowOrigin]bool{} // of nodes
	for _, e := range l.cat.Entities() {
		in := l.tables[e]
		if in == nil {
			continue
		}
		blamed, err := in.blame(ctx, e, violations, gone)
		if err == nil && len(blamed) > 0 {
			err = l.rewrite(ctx, e, in, blamed, gone)
		}
		if err != nil {
			return err
		}
		maps.DeleteFunc(in.unlinked, func(id string, at unlink) bool { return gone[rowOrigin{at.source, id, at.line}] })
	}
	return nil
}

// blame returns the violation of each row to take out, by position. Of rows that share an ID the
// first stays. Where a node would have too many edges, or too few, all that it is given go.
func (in *input) blame(ctx context.Context, e *catalog.Entity, violations []stage.Violation, gone map[rowOrigin]bool) (map[int64]*stage.Violation, error) {
	byID, bySource := map[string][]*stage.Violation{}, map[string]*stage.Violation{}
	for i := range violations {
		switch v := &violations[i]; {
		case v.Entity == nil || v.Entity.Key() != e.Key():
		case v.Rule == stage.Cardinality:
			bySource[v.ID] = v
		case v.Rule == stage.Key || byID[v.ID] == nil: // only a repeated ID is reported once for each row
			byID[v.ID] = append(byID[v.ID], v)
		}
	}
	followsNodes := in.fromLinks && len(gone) > 0
	staged, err := in.rows.Staged()
	if err != nil || len(byID)+len(bySource) == 0 && !followsNodes {
		return nil, err
	}
	columns := []string{"id"}
	if e.IsEdge() {
		columns = append(columns, "src")
	}
	blamed, positions, position := map[int64]*stage.Violation{}, map[string][]int64{}, int64(0)
	for batch, err := range staged.Scan(ctx, &dataset.ReadOptions{Columns: columns}) {
		if err != nil {
			return nil, err
		}
		ids, sources := batch.Column(0).(*array.String), batch.Column(len(columns)-1).(*array.String)
		for i := range ids.Len() {
			if id := ids.Value(i); byID[id] != nil {
				positions[strings.Clone(id)] = append(positions[id], position)
			}
			if v := bySource[sources.Value(i)]; v != nil {
				blamed[position] = v
			}
			if followsNodes {
				if source, line := in.places.of(position); gone[rowOrigin{source, sources.Value(i), line}] {
					blamed[position] = &stage.Violation{Message: "the " + e.From.Name + " in whose row it stands was rejected"}
				}
			}
			position++
		}
	}
	for id, list := range positions {
		for i, position := range list[max(0, len(list)-len(byID[id])):] {
			blamed[position] = byID[id][i]
		}
	}
	return blamed, nil
}

// rewrite stages a table's rows again without the blamed ones.
func (l *Load) rewrite(ctx context.Context, e *catalog.Entity, in *input, blamed map[int64]*stage.Violation, gone map[rowOrigin]bool) error {
	old := *in
	defer old.rows.Discard(ctx)
	staged, err := old.rows.Staged()
	if err != nil {
		return err
	}
	rows, err := l.newRows(ctx, e)
	if err != nil {
		return err
	}
	in.rows, in.count, in.places, in.omitted = rows, 0, nil, make([]roaring.Bitmap, len(e.Columns))
	var keptIDs []string
	position := int64(0)
	for batch, err := range staged.Scan(ctx, access.WholeRows(e)) {
		if err != nil {
			return err
		}
		var kept []int
		for i := range int(batch.NumRows()) {
			source, line := old.places.of(position)
			if v := blamed[position]; v != nil {
				if !e.IsEdge() {
					gone[rowOrigin{source, strings.Clone(batch.Column(catalog.IDColumn).ValueStr(i)), line}] = true
				}
				if err := l.reject(Reject{source, line, e.Name, v.Property, v.Message, datafile.Record(e, batch, i)}); err != nil {
					return err
				}
			} else {
				if kept = append(kept, i); l.IDs != nil {
					keptIDs = append(keptIDs, l.IDs[e.Key()][position])
				}
				in.carry(&old, position, source, line)
			}
			position++
		}
		if batch, err = pickRows(e, batch, kept); err == nil && len(kept) > 0 {
			err = rows.Write(stage.Batch{Rows: batch, NewIDs: !in.givenIDs})
		}
		if err != nil {
			return err
		}
	}
	if l.IDs != nil {
		l.IDs[e.Key()] = keptIDs
	}
	return nil
}

// carry counts one more row, which had a position in old.
func (in *input) carry(old *input, position int64, source string, line int64) {
	for c := range old.omitted {
		if old.omitted[c].Contains(uint32(position)) {
			in.omitted[c].Add(uint32(in.count))
		}
	}
	in.places.add(in.count, source, []int64{line})
	in.count++
}

func pickRows(e *catalog.Entity, batch arrow.RecordBatch, rows []int) (_ arrow.RecordBatch, err error) {
	if len(rows) == int(batch.NumRows()) || len(rows) == 0 {
		return batch, nil
	}
	columns, cells := slices.Clone(batch.Columns()), make([]access.Cell, len(rows))
	for c, values := range columns {
		for i, row := range rows {
			cells[i] = access.Cell{Values: values, At: row}
		}
		if columns[c], err = access.Pick(values.DataType(), cells); err != nil {
			return nil, err
		}
	}
	return access.Batch(e, columns), nil
}
