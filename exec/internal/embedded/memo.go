package embedded

import (
	"context"
	"strings"
	"sync"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/internal/embedding"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// maxKept bounds the bytes of the vectors that a Memo keeps.
const maxKept = 64 << 20

// Memo embeds the documents of one write. It asks the provider for each text once, however
// often the write is attempted. It is safe for concurrent use.
type Memo struct {
	// Embedder may be nil.
	Embedder embedding.Embedder

	mu      sync.Mutex
	vectors map[source][]float32
	kept    int // bytes
}

// source is a text from which one property's vector is made.
type source struct {
	property *catalog.Property
	text     string
}

// Vectors returns the vectors of some texts for a property.
func (m *Memo) Vectors(ctx context.Context, p *catalog.Property, texts []string) ([][]float32, error) {
	vectors, places := make([][]float32, len(texts)), map[string]int{}
	var missing []string
	m.mu.Lock()
	defer m.mu.Unlock()
	for i, text := range texts {
		if _, listed := places[text]; !listed {
			if vectors[i] = m.vectors[source{p, text}]; vectors[i] == nil {
				places[text], missing = len(missing), append(missing, text)
			}
		}
	}
	if missing == nil {
		return vectors, nil
	}
	made, err := access.Embed(ctx, m.Embedder, p, missing, embedding.Document)
	if err != nil {
		return nil, err
	}
	for i, text := range texts {
		if vectors[i] == nil {
			vectors[i] = made[places[text]]
		}
	}
	for i := 0; i < len(missing) && m.kept < maxKept; i++ {
		if m.vectors == nil {
			m.vectors = map[source][]float32{}
		}
		m.vectors[source{p, strings.Clone(missing[i])}], m.kept = made[i], m.kept+4*len(made[i])+len(missing[i])
	}
	return vectors, nil
}
