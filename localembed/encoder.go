package localembed

import (
	"context"
	"fmt"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/omnigraph-go/omnigraph/internal/embedding"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/localembed/internal/bert"
	"github.com/omnigraph-go/omnigraph/localembed/internal/wordpiece"
)

// batchTokens is about how many tokens a core encodes at once. With fewer it would wait for
// the weights to come from memory, and with more a query would wait longer behind a load.
const batchTokens = 384

// encoder is a model in memory, with all that turns a text into its input and its output into a vector.
type encoder struct {
	name      string
	dim       int
	prompts   map[embedding.Role]string
	lowercase bool
	tokenizer *wordpiece.Tokenizer
	maxTokens int
	model     *bert.Model
	pooling   bert.Pooling
	cores     chan struct{} // holds a value for each batch that is being encoded
}

func (e *encoder) Model() string { return e.name }

func (e *encoder) Embed(ctx context.Context, texts []string, dim int, role embedding.Role) ([][]float32, error) {
	if dim != e.dim && len(texts) > 0 {
		return nil, fault.New(fault.Invalid, "the model %s makes vectors of %d dimensions where %d are needed: declare the property as Vector(%d), or choose another model",
			e.name, e.dim, dim, e.dim)
	}
	vectors := make([][]float32, len(texts))
	group, groupCtx := errgroup.WithContext(ctx)
	// A few texts are still shared among the cores.
	most := (len(texts) + cap(e.cores) - 1) / cap(e.cores)
	for next := 0; next < len(texts) && groupCtx.Err() == nil; {
		batch := e.tokenize(texts[next:min(next+most, len(texts))], role)
		out := vectors[next : next+len(batch)]
		next += len(batch)
		select {
		case e.cores <- struct{}{}:
			group.Go(func() error {
				defer func() { <-e.cores }()
				return e.encode(groupCtx, batch, out)
			})
		case <-groupCtx.Done():
		}
	}
	err := group.Wait()
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	} else if err != nil {
		return nil, err
	}
	return vectors, nil
}

// tokenize returns the tokens of the first texts, as many as make a batch.
func (e *encoder) tokenize(texts []string, role embedding.Role) (batch [][]int32) {
	for total := 0; total < batchTokens && len(batch) < len(texts); {
		text := e.prompts[role] + texts[len(batch)]
		if e.lowercase {
			text = strings.ToLower(text)
		}
		tokens := e.tokenizer.Encode(text, e.maxTokens)
		batch, total = append(batch, tokens), total+len(tokens)
	}
	return batch
}

func (e *encoder) encode(ctx context.Context, batch [][]int32, out [][]float32) error {
	vectors, err := e.model.Encode(ctx, batch, e.pooling)
	for i, vector := range vectors {
		if out[i] = vector; !embedding.Normalize(vector) {
			return fmt.Errorf("the model %s made a vector of zero or unbounded length: its weights are damaged", e.name)
		}
	}
	return err
}
