package embedded

import (
	"cmp"
	"context"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/stage"
	"github.com/omnigraph-go/omnigraph/internal/embedding"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// Gaps are the rows of one snapshot that are to get a vector of one property.
type Gaps struct {
	Entity   *catalog.Entity
	Property *catalog.Property
	data     *dataset.Dataset
	rows     []uint64
	all      bool
}

// FindGaps finds the rows that have a text and no vector, or with all set, every row that has a text.
func FindGaps(ctx context.Context, view *table.View, e *catalog.Entity, p *catalog.Property, all bool) (*Gaps, error) {
	t, err := view.Table(ctx, e)
	if err != nil {
		return nil, err
	}
	g := &Gaps{Entity: e, Property: p, data: t.Dataset(), all: all}
	if !all && !p.Type.Nullable {
		return g, nil
	}
	for batch, err := range g.data.Scan(ctx, &dataset.ReadOptions{Columns: []string{p.Embed.Source.Name, p.Name}, WithRowID: true}) {
		if err != nil {
			return nil, err
		}
		for i, row := range arrow.GetValues[uint64](batch.Column(2).Data(), 1) {
			if (all || batch.Column(1).IsNull(i)) && textAt(batch.Column(0), i) != "" {
				g.rows = append(g.rows, row)
			}
		}
	}
	return g, nil
}

func textAt(texts arrow.Array, i int) string {
	text, _ := column.Value(texts, i).(string)
	return text
}

// Len is the number of rows.
func (g *Gaps) Len() int { return len(g.rows) }

// Each embeds the texts, at most size at a time, and passes on each batch.
func (g *Gaps) Each(ctx context.Context, embedder embedding.Embedder, size int, use func(*Batch) error) error {
	p := g.Property
	read := &dataset.ReadOptions{Columns: []string{g.Entity.Columns[catalog.IDColumn].Name, p.Embed.Source.Name}}
	return inParts(ctx, len(g.rows), size, func(paced context.Context, from, to int) (func() error, error) {
		rows, err := g.data.Take(paced, g.rows[from:to], read)
		return func() (err error) {
			b := &Batch{gaps: g, ids: rows.Column(0)}
			for i := range to - from {
				b.texts = append(b.texts, textAt(rows.Column(1), i))
			}
			b.vectors, err = access.Embed(ctx, embedder, p, b.texts, embedding.Document)
			if refused := embedding.RefusalIn(err); refused != nil && len(refused.Vectors) == len(b.texts) {
				b.vectors, err = refused.Vectors, nil
				for i, why := range refused.Each {
					if why != nil {
						b.Refused = append(b.Refused, Refusal(g.Entity, p, b.ids.ValueStr(i), why))
					}
				}
			}
			if err != nil {
				return err
			}
			return use(b)
		}, err
	})
}

// Batch is the vectors of some rows, made before their write queues for the table.
type Batch struct {
	// Refused has the rows whose texts the provider would not embed.
	Refused []stage.Violation
	// Stored is how many vectors the last attempt stored.
	Stored int

	gaps    *Gaps
	ids     arrow.Array
	texts   []string
	vectors [][]float32 // nil for a text that was refused
}

// Len is the number of rows.
func (b *Batch) Len() int { return len(b.texts) }

// Store gives the rows their vectors in an attempt. It passes over a row that another
// write has deleted since, or given another text or a vector.
func (b *Batch) Store(ctx context.Context, attempt *recovery.Attempt) error {
	area, err := stage.New(ctx, attempt, stage.Options{})
	if err != nil {
		return err
	}
	was, e := b.gaps.Property, area.Catalog().Table(b.gaps.Entity.Key())
	var p *catalog.Property
	if e != nil {
		p = e.Property(was.Name)
	}
	if p == nil || p.Embed == nil || p.Type.Dim != was.Type.Dim || p.Embed.Model != was.Embed.Model {
		return fault.New(fault.Conflict, "the schema of %s.%s changed while its texts were embedded: run this again", b.gaps.Entity.Name, was.Name)
	}
	rows, targets, err := b.filled(ctx, area, e, p)
	if b.Stored = len(targets); err != nil || targets == nil {
		return err
	}
	if err := area.Replace(ctx, rows, targets); err != nil {
		return err
	}
	return area.Finish(ctx, table.Load)
}

// filled returns the whole rows with their vectors, and the stored rows that they replace.
func (b *Batch) filled(ctx context.Context, area *stage.Area, e *catalog.Entity, p *catalog.Property) (_ *stage.Rows, targets []uint64, _ error) {
	t, err := area.View().Table(ctx, e)
	if err != nil {
		return nil, nil, err
	}
	found, err := access.RowsOf(ctx, area.View(), e, b.ids)
	if err != nil {
		return nil, nil, err
	}
	places := map[uint64]int{}
	for i, row := range found {
		places[row] = i
	}
	found = slices.DeleteFunc(found, func(row uint64) bool { return row == access.NoRow || b.vectors[places[row]] == nil })
	read := &dataset.ReadOptions{Columns: []string{p.Embed.Source.Name, p.Name}}
	err = inParts(ctx, len(found), access.ChunkRows(e), func(ctx context.Context, from, to int) (func() error, error) {
		now, err := t.Dataset().Take(ctx, found[from:to], read)
		return func() error {
			for i, row := range found[from:to] {
				had, _ := column.Value(now.Column(1), i).([]float32)
				if textAt(now.Column(0), i) == b.texts[places[row]] && (had == nil || b.gaps.all && !slices.Equal(had, b.vectors[places[row]])) {
					targets = append(targets, row)
				}
			}
			return nil
		}, err
	})
	rows, failed := area.NewRows(ctx, e)
	if err = cmp.Or(err, failed); err != nil {
		return nil, nil, err
	}
	return rows, targets, inParts(ctx, len(targets), access.ChunkRows(e), func(ctx context.Context, from, to int) (func() error, error) {
		whole, err := t.Dataset().Take(ctx, targets[from:to], access.ByReference(e))
		return func() error {
			columns, vectors := slices.Clone(whole.Columns()), make([]any, to-from)
			for i, row := range targets[from:to] {
				vectors[i] = b.vectors[places[row]]
			}
			columns[p.Column] = column.Array(p.Type, vectors...)
			return rows.Write(stage.Batch{Rows: access.Batch(e, columns)})
		}, err
	})
}
