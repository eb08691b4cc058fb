package access

import (
	"context"
	"fmt"

	"github.com/omnigraph-go/omnigraph/internal/embedding"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// Embed returns the vectors of texts for a property. The embedder may be nil.
func Embed(ctx context.Context, embedder embedding.Embedder, p *catalog.Property, texts []string, role embedding.Role) ([][]float32, error) {
	if embedder == nil {
		return nil, fault.New(fault.Invalid, "%s needs an embedding: give the vector itself, since %w", p.Name, embedding.ErrNotConfigured)
	}
	if p.Embed != nil && p.Embed.Model != "" && p.Embed.Model != embedder.Model() {
		return nil, fault.New(fault.Invalid, "%s holds vectors of the model %q, but the provider is set to %q", p.Name, p.Embed.Model, embedder.Model())
	}
	vectors, err := embedder.Embed(ctx, texts, p.Type.Dim, role)
	if err != nil {
		return nil, fmt.Errorf("embed the text for %s: %w", p.Name, err)
	}
	if len(vectors) != len(texts) {
		return nil, fmt.Errorf("embed the text for %s: got %d vectors for %d texts", p.Name, len(vectors), len(texts))
	}
	for _, vector := range vectors {
		if len(vector) != p.Type.Dim {
			return nil, fmt.Errorf("embed the text for %s: got %d dimensions, not %d", p.Name, len(vector), p.Type.Dim)
		}
	}
	return vectors, nil
}
