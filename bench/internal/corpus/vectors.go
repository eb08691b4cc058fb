package corpus

import (
	"context"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/storage/le"
	"github.com/omnigraph-go/omnigraph/localembed"
)

// The model that embeds the texts, and the size of its vectors.
const (
	Model = "sentence-transformers/all-MiniLM-L6-v2"
	Dim   = 384
)

// Vectors returns the embeddings of some texts, end to end. They take minutes to make,
// so it keeps them in the user's cache folder, some hundreds of texts to a file.
func Vectors(ctx context.Context, texts []Text) (all []float32, _ error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return nil, err
	}
	cache = filepath.Join(cache, "omnigraph", "bench")
	if err := os.MkdirAll(cache, 0o755); err != nil {
		return nil, err
	}
	var model omnigraph.Embedder
	for chunk := range slices.Chunk(texts, 500) {
		request := omnigraph.EmbedRequest{Dim: Dim}
		for _, text := range chunk {
			request.Texts = append(request.Texts, text.Body)
		}
		path := filepath.Join(cache, fmt.Sprintf("%x", sha256.Sum256(fmt.Appendf(nil, "%s %q", Model, request.Texts))))
		if data, err := os.ReadFile(path); err == nil && len(data) == 4*Dim*len(chunk) {
			all = append(all, le.View[float32](data)...)
			continue
		}
		if model == nil {
			fmt.Fprintf(os.Stderr, "embedding %d texts into %s\n", len(texts)-len(all)/Dim, cache)
			if model, err = localembed.Open(ctx, Model, nil); err != nil {
				return nil, err
			}
		}
		vectors, err := model.Embed(ctx, request)
		if err != nil {
			return nil, err
		}
		made := slices.Concat(vectors...)
		if err := os.WriteFile(path, le.Bytes(made), 0o644); err != nil {
			return nil, err
		}
		all = append(all, made...)
	}
	return all, nil
}
