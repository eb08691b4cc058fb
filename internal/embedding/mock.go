package embedding

import (
	"context"
	"hash/fnv"
	"math"
)

const mockProvider = "mock"

// mock gives equal texts equal vectors and all others unrelated ones: xorshift64
// seeded with the text's FNV-1a hash. The Rust Omnigraph's mock gives the same,
// so test data moves between the two.
type mock struct{ model string }

func (m mock) Model() string { return m.model }

func (mock) Embed(ctx context.Context, texts []string, dim int, _ Role) ([][]float32, error) {
	if err := checkInput(ctx, texts, dim); err != nil {
		return nil, err
	}
	vectors := make([][]float32, len(texts))
	for i, text := range texts {
		hash := fnv.New64a()
		hash.Write([]byte(text))
		state := hash.Sum64()
		vectors[i] = make([]float32, dim)
		for j := range dim {
			state ^= state << 13
			state ^= state >> 7
			state ^= state << 17
			vectors[i][j] = 2*float32(float64(state)/math.MaxUint64) - 1
		}
		Normalize(vectors[i])
	}
	return vectors, nil
}
