package access

import (
	"context"
	"fmt"

	"github.com/omnigraph-go/omnigraph/internal/embedding"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// CanEmbed says why an embedder, which may be nil, cannot make the vectors of a property, or returns nil.
func CanEmbed(embedder embedding.Embedder, p *catalog.Property) error {
	if embedder == nil {
		return fault.Mark(fault.Invalid, embedding.ErrNotConfigured)
	}
	if p.Embed != nil && p.Embed.Model != "" && p.Embed.Model != embedder.Model() {
		return fault.New(fault.Invalid, "%s holds vectors of the model %q, but the provider is set to %q", p.Name, p.Embed.Model, embedder.Model())
	}
	return nil
}

// Embed returns the vectors of texts for a property. The embedder may be nil.
func Embed(ctx context.Context, embedder embedding.Embedder, p *catalog.Property, texts []string, role embedding.Role) ([][]float32, error) {
	if err := CanEmbed(embedder, p); embedder == nil {
		return nil, fmt.Errorf("%s needs an embedding: give the vector itself, since %w", p.Name, err)
	} else if err != nil {
		return nil, err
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
