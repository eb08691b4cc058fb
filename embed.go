package omnigraph

import (
	"context"
	"errors"

	"github.com/omnigraph-go/omnigraph/internal/embedding"
	"github.com/omnigraph-go/omnigraph/internal/fault"
)

// Embedder turns texts into vectors. It must be safe for concurrent use. No
// method will be added to it.
type Embedder interface {
	// Embed returns a vector for each text, in order.
	Embed(ctx context.Context, req EmbedRequest) ([][]float32, error)
	// Model names the vector space, as @embed(model="...") does.
	Model() string
}

// EmbedRequest asks an [Embedder] for vectors.
type EmbedRequest struct {
	// Texts are the texts to embed. None is empty.
	Texts []string
	// Dim is how many numbers each vector must have.
	Dim int
	// Query says that the texts are searched with, rather than stored.
	Query bool
}

// EmbedderFromEnv returns a client for the embedding provider that the
// OMNIGRAPH_EMBED_* and API key variables describe, or nil if they name none.
func EmbedderFromEnv() (Embedder, error) {
	client, err := embedding.FromEnv()
	if errors.Is(err, embedding.ErrNotConfigured) {
		return nil, nil
	} else if err != nil {
		return nil, fault.Mark(fault.Invalid, err)
	}
	return provider{client}, nil
}

// provider is one of our own clients as an Embedder.
type provider struct{ embedding.Embedder }

func (p provider) Embed(ctx context.Context, req EmbedRequest) ([][]float32, error) {
	return p.Embedder.Embed(ctx, req.Texts, req.Dim, req.Query)
}

// engineEmbedder is an Embedder as the engine calls it.
type engineEmbedder struct{ Embedder }

func (e engineEmbedder) Embed(ctx context.Context, texts []string, dim int, role embedding.Role) ([][]float32, error) {
	return e.Embedder.Embed(ctx, EmbedRequest{Texts: texts, Dim: dim, Query: role})
}

func (o Options) embedder() embedding.Embedder {
	if o.Embedder == nil {
		return nil
	}
	return engineEmbedder{o.Embedder}
}
