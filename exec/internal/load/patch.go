package load

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/stage"
	"github.com/omnigraph-go/omnigraph/internal/embedding"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/storage/allowance"
)

// The files of a patch are staged as drafts, whose omitted columns hold defaults,
// nulls or values that mean nothing. Each attempt completes the drafts from the
// rows that are stored then.

// withoutRequiredNulls makes drafts storable, by putting zeros for each required vector that is missing.
func withoutRequiredNulls(e *catalog.Entity, rows arrow.RecordBatch) arrow.RecordBatch {
	columns := slices.Clone(rows.Columns())
	for _, p := range e.Properties {
		if vectors := columns[p.Column]; !p.Type.Nullable && vectors.NullN() > 0 {
			b, zeros := column.NewBuilder(p.Type), make([]float32, p.Type.Dim)
			for i := range vectors.Len() {
				if vectors.IsNull(i) {
					column.Append(b, zeros)
				} else {
					column.Append(b, column.Value(vectors, i))
				}
			}
			columns[p.Column] = b.NewArray()
		}
	}
	return access.Batch(e, columns)
}

// patcher completes the drafts of one table.
type patcher struct {
	area   *stage.Area
	entity *catalog.Entity
	in     *input
	// earlier has the rows so far of the IDs that a later draft patches again.
	earlier map[string][]cell
}

// cell is where a value is. The zero cell stands for a required one that nothing has given.
type cell struct {
	values arrow.Array
	at     int
}

func (c cell) value() any {
	if c.values == nil {
		return nil
	}
	return column.Value(c.values, c.at)
}

func (l *Load) patch(ctx context.Context, area *stage.Area, e *catalog.Entity, in *input) error {
	drafts, targets, err := area.Match(ctx, in.rows)
	if err != nil {
		return err
	}
	staged, err := drafts.Staged()
	if err != nil {
		return err
	}
	rows, err := area.NewRows(ctx, e)
	if err != nil {
		return err
	}
	if targets == nil {
		targets = slices.Repeat([]uint64{dataset.NewRow}, staged.Len())
	}
	p := patcher{area, e, in, map[string][]cell{}}
	var pacer access.Pacer
	for start, size := 0, 0; start < staged.Len(); start += size {
		var part patchPart
		size, err = pacer.Next(ctx, min(access.ChunkRows(e), staged.Len()-start), func(ctx context.Context, n int) (err error) {
			part, err = p.read(ctx, staged, start, targets[start:start+n])
			return err
		})
		if err != nil {
			return err
		}
		batch, err := p.complete(part, start, targets[start:start+size])
		if err == nil {
			err = rows.Write(stage.Batch{Rows: batch})
		}
		if err != nil {
			return err
		}
	}
	if rows, err = l.renew(ctx, area, e, rows, targets); err != nil {
		return err
	}
	return area.Replace(ctx, rows, targets)
}

// patchPart is some drafts and the stored rows that they patch.
type patchPart struct {
	drafts, stored arrow.RecordBatch
	at             []int // for each draft, its row in stored, or -1
}

// read returns the part whose first draft is at start.
func (p *patcher) read(ctx context.Context, staged *dataset.Staged, start int, targets []uint64) (part patchPart, err error) {
	positions := make([]uint64, len(targets))
	for i := range positions {
		positions[i] = uint64(start + i)
	}
	if part.drafts, err = staged.Take(ctx, positions, access.ByReference(p.entity)); err == nil {
		part.stored, part.at, err = p.stored(ctx, part.drafts.Column(catalog.IDColumn), targets)
	}
	return part, err
}

// complete returns whole rows for some drafts, the first of which is at start.
func (p *patcher) complete(part patchPart, start int, targets []uint64) (_ arrow.RecordBatch, err error) {
	drafts, stored, at := part.drafts, part.stored, part.at
	e, ids := p.entity, drafts.Column(catalog.IDColumn)
	width := len(e.Columns)
	cells, old := make([]cell, len(targets)*width), make([]cell, width)
	for i, target := range targets {
		before := p.earlier[ids.ValueStr(i)]
		if before == nil && at[i] >= 0 {
			for c := range old {
				old[c] = cell{stored.Column(c), at[i]}
			}
			before = old
		}
		row := cells[i*width : (i+1)*width]
		p.compose(row, drafts, i, uint32(start+i), before)
		if target == dataset.SkipRow {
			p.remember(ids.ValueStr(i), row)
		}
		for c := range row {
			if row[c].values != nil {
				continue
			}
			if row[c] = (cell{drafts.Column(c), i}); target != dataset.SkipRow {
				p.refuse(ids.ValueStr(i), e.Columns[c], "a value is required, and no stored row %q has one to keep", ids.ValueStr(i))
			}
		}
	}
	columns := make([]arrow.Array, width)
	for c := range columns {
		if columns[c], err = gather(drafts.Column(c).DataType(), cells[c:], width); err != nil {
			return nil, err
		}
	}
	return access.Batch(e, columns), nil
}

// stored returns the stored rows with some IDs, and the position there of each ID or -1.
func (p *patcher) stored(ctx context.Context, ids arrow.Array, targets []uint64) (_ arrow.RecordBatch, at []int, _ error) {
	view := p.area.View()
	t, err := view.Table(ctx, p.entity)
	if err == nil && slices.Contains(targets, dataset.SkipRow) {
		targets, err = access.RowsOf(allowance.Without(ctx), view, p.entity, ids)
	}
	if err != nil {
		return nil, nil, err
	}
	var rows []uint64
	for _, row := range targets {
		if row == access.NoRow {
			at = append(at, -1)
		} else {
			at, rows = append(at, len(rows)), append(rows, row)
		}
	}
	if rows == nil {
		return nil, at, nil
	}
	batch, err := t.Dataset().Take(ctx, rows, access.ByReference(p.entity))
	return batch, at, err
}

// compose fills row from draft i and from the row that it patches, which is nil for a new one.
func (p *patcher) compose(row []cell, drafts arrow.RecordBatch, i int, position uint32, before []cell) {
	for c, property := range p.entity.Columns {
		switch row[c] = (cell{drafts.Column(c), i}); {
		case !p.in.omitted[c].Contains(position):
		case before != nil:
			row[c] = before[c]
		case !property.Type.Nullable && property.Default == nil:
			row[c] = cell{}
		}
	}
	// A vector that is kept must still stand for its text.
	for c, property := range p.entity.Columns {
		if property.Embed == nil || before == nil || !p.in.omitted[c].Contains(position) {
			continue
		}
		source := property.Embed.Source
		switch text := row[source.Column].value(); {
		case text == before[source.Column].value() || row[c].value() == nil:
		case text != nil && text != "":
			p.refuse(drafts.Column(catalog.IDColumn).ValueStr(i), property, "it is the embedding of %s, which this row changes: give it too, since %v", source.Name, embedding.ErrNotConfigured)
		case property.Type.Nullable:
			row[c] = cell{drafts.Column(c), i}
		default:
			row[c] = cell{}
		}
	}
}

// remember copies a row, so that it does not hold on to its batches.
func (p *patcher) remember(id string, row []cell) {
	kept := make([]cell, len(row))
	for c, from := range row {
		if from.values != nil && access.IsBlob(from.values) {
			kept[c] = from // it may be a reference, which has no value to copy
		} else if from.values != nil {
			kept[c].values = column.Array(p.entity.Columns[c].Type, from.value())
		}
	}
	p.earlier[strings.Clone(id)] = kept
}

func (p *patcher) refuse(id string, property *catalog.Property, format string, args ...any) {
	p.area.Refuse(stage.Violation{Rule: stage.Value, Entity: p.entity, ID: strings.Clone(id), Property: property.Name, Message: fmt.Sprintf(format, args...)})
}

// gather makes a column of every stride-th cell. It copies nothing if they are one array in order.
func gather(t arrow.DataType, cells []cell, stride int) (arrow.Array, error) {
	whole, n := cells[0].values, (len(cells)+stride-1)/stride
	same := whole.Len() == n
	for i := 0; i < n && same; i++ {
		same = cells[i*stride] == cell{whole, i}
	}
	if same {
		return whole, nil
	}
	picked := make([]access.Cell, n)
	for i := range picked {
		picked[i] = access.Cell{Values: cells[i*stride].values, At: cells[i*stride].at}
	}
	return access.Pick(t, picked)
}
