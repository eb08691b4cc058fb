package omnigraph

import (
	"context"
	"errors"

	"github.com/omnigraph-go/omnigraph/exec"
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
// The provider "local" needs package localembed to be imported.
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

// FillOptions adjusts [Graph.FillVectors].
type FillOptions struct {
	// Branch, Actor and Message are as in [WriteOptions], for every commit.
	Branch, Actor, Message string
	// Types names the only types to work on. Nil means all.
	Types []string
	// All also makes anew the vectors that are there. A second call with it starts over.
	All bool
	// BatchRows is the most rows in one commit. Zero means 1,000.
	BatchRows int
	// Progress is called at the start and after each batch, with counts of texts.
	Progress func(done, total int64)

	_ growable
}

// FillResult is what [Graph.FillVectors] has done.
type FillResult struct {
	// Vectors counts those that were stored.
	Vectors int64
	// Commits counts the commits, and Commit is the ID of the last, or "".
	Commits int
	Commit  string
	// Refused names each row whose text the provider would not embed, with the reason.
	Refused []string
}

// FillVectors gives each stored row the @embed vectors that it lacks. It commits a batch at a
// time, so a call that is stopped keeps its work and the next goes on from there. With an
// error it also returns what it had done.
//
// Other writes go on while it waits for the embedder. A row whose text they change is passed over.
func (g *Graph) FillVectors(ctx context.Context, opts *FillOptions) (FillResult, error) {
	if err := g.writable(); err != nil {
		return FillResult{}, err
	}
	o := orZero(opts)
	w := WriteOptions{Branch: o.Branch, Actor: o.Actor, Message: o.Message}.write()
	done, err := g.engine.FillVectors(ctx, w, exec.FillOptions{Types: o.Types, All: o.All, BatchRows: o.BatchRows, Progress: o.Progress})
	return FillResult(done), public(err)
}
