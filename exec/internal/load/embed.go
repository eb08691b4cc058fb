package load

import (
	"context"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/internal/embedding"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
)

// fillVectors embeds the source text of each missing @embed vector. With no
// embedder an optional vector stays null and a required one is an error.
func (l *Load) fillVectors(ctx context.Context, e *catalog.Entity, batch arrow.RecordBatch) (arrow.RecordBatch, error) {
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

func (l *Load) embed(ctx context.Context, p *catalog.Property, texts []string) ([][]float32, error) {
	// Rows that will never be stored are only being checked: spare the provider.
	if l.opts.Embedder != nil && (l.opts.DryRun || len(l.found.List) > 0) {
		return slices.Repeat([][]float32{make([]float32, p.Type.Dim)}, len(texts)), nil
	}
	return access.Embed(ctx, l.opts.Embedder, p, texts, embedding.Document)
}
