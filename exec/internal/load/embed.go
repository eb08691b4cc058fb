package load

import (
	"context"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/embedded"
	"github.com/omnigraph-go/omnigraph/exec/internal/stage"
	"github.com/omnigraph-go/omnigraph/internal/datafile"
	"github.com/omnigraph-go/omnigraph/internal/embedding"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
)

// fillVectors embeds the source text of each missing @embed vector. With no
// embedder an optional vector stays null and a required one is an error.
func (l *Load) fillVectors(ctx context.Context, from datafile.Batch) (arrow.RecordBatch, error) {
	e, batch := from.Entity, from.Rows
	for _, p := range e.Properties {
		stored := batch.Column(p.Column)
		if p.Embed == nil || stored.NullN() == 0 || l.opts.Embedder == nil && p.Type.Nullable {
			continue
		}
		values := make([]any, stored.Len())
		var rows []int
		var texts []string
		for i := range values {
			values[i] = column.Value(stored, i)
			if text, _ := column.Value(batch.Column(p.Embed.Source.Column), i).(string); values[i] == nil && text != "" {
				rows, texts = append(rows, i), append(texts, text)
			}
		}
		if len(rows) == 0 {
			continue
		}
		vectors, err := l.embed(ctx, p, texts)
		if embedding.Refused(err, texts) >= 0 {
			l.refuse(from, p, rows, texts, err)
			vectors, err = l.embed(ctx, p, texts)
		}
		if err != nil {
			return nil, err
		}
		for i, row := range rows {
			values[row] = vectors[i]
		}
		columns := slices.Clone(batch.Columns())
		columns[p.Column] = column.Array(p.Type, values...)
		batch = access.Batch(e, columns)
	}
	return batch, nil
}

// refuse records a violation for each of a batch's rows whose text the provider has refused.
func (l *Load) refuse(from datafile.Batch, p *catalog.Property, rows []int, texts []string, err error) {
	each := embedding.RefusalIn(err).Each
	if len(each) != len(texts) { // an Embedder has passed on other texts than it was given
		each = make([]error, len(texts))
		each[embedding.Refused(err, texts)] = err
	}
	for i, why := range each {
		if why == nil {
			continue
		}
		v := embedded.Refusal(from.Entity, p, from.Rows.Column(catalog.IDColumn).ValueStr(rows[i]), why)
		if v.Source = from.Source; rows[i] < len(from.Lines) {
			v.Line = from.Lines[rows[i]]
		}
		l.found.Add(v)
	}
}

// renew embeds again the texts that rows change beside an unchanged vector. See [embedded.Renewer.Renew].
func (l *Load) renew(ctx context.Context, area *stage.Area, e *catalog.Entity, rows *stage.Rows, targets []uint64) (*stage.Rows, error) {
	if l.opts.DryRun && l.opts.Embedder != nil {
		return rows, nil
	}
	l.memo.Embedder = l.opts.Embedder
	r := embedded.Renewer{Area: area, Embedder: &l.memo}
	rows, err := r.Renew(ctx, e, rows, targets)
	l.warnings = append(l.warnings, r.Warnings...)
	return rows, err
}

func (l *Load) embed(ctx context.Context, p *catalog.Property, texts []string) ([][]float32, error) {
	// Rows that will never be stored are only being checked: spare the provider.
	if l.opts.Embedder != nil && (l.opts.DryRun || len(l.found.List) > 0) {
		return slices.Repeat([][]float32{make([]float32, p.Type.Dim)}, len(texts)), nil
	}
	return access.Embed(ctx, l.opts.Embedder, p, texts, embedding.Document)
}
