// Package embedding turns text into vectors through a provider's HTTP API, or
// through a model in the process if package localembed is linked.
//
// Vectors come back in the order of their texts, with the dimension asked for
// and unit length, or the whole call fails. Nothing is ever made up: the
// offline mock provider runs only when it is asked for by name. The API key
// goes to the configured URL alone and appears in no error.
package embedding

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"slices"

	"golang.org/x/sync/errgroup"
)

// Role says what a text is for. Some models embed the two differently.
type Role = bool

// A stored text is a Document; what it is searched with is a Query.
const (
	Document Role = false
	Query    Role = true
)

// Embedder is safe for concurrent use.
type Embedder interface {
	// Embed returns one vector of dim elements for each text. No text may be empty.
	Embed(ctx context.Context, texts []string, dim int, role Role) ([][]float32, error)
	// Model names the vector space, as @embed(model=...) records it.
	Model() string
}

const (
	// maxBatchBytes keeps a request under OpenAI's 300,000 tokens, as a token
	// is at least one byte.
	maxBatchBytes = 300_000
	// batchesInFlight is modest, as providers limit the rate of each key.
	batchesInFlight = 4
)

// New returns the embedder that cfg describes. It sends nothing yet.
func New(cfg Config) (Embedder, error) {
	switch cfg.Provider {
	case mockProvider:
		return mock{model: cfg.Model}, nil
	case LocalProvider:
		return newLocal(cfg.Model)
	}
	pacing := pacing{patience: cmp.Or(cfg.Deadline, defaultPatience), attempts: cfg.Attempts}
	cfg, wire, err := cfg.complete()
	if err != nil {
		return nil, err
	}
	// A redirect would carry the key and the texts to a host nobody configured.
	noRedirects := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return &client{cfg: cfg, wire: wire, pacing: pacing, http: &http.Client{CheckRedirect: noRedirects}}, nil
}

// FromEnv is [New] of [ConfigFromEnv].
func FromEnv() (Embedder, error) {
	cfg, err := ConfigFromEnv()
	if err != nil {
		return nil, err
	}
	return New(cfg)
}

// wire is one provider's protocol for one batch.
type wire func(ctx context.Context, c *client, texts []string, dim int, role Role) ([][]float32, error)

func (c *client) Model() string { return c.cfg.Model }

func (c *client) Embed(ctx context.Context, texts []string, dim int, role Role) ([][]float32, error) {
	if err := checkInput(ctx, texts, dim); err != nil {
		return nil, err
	}
	all := newBatch(texts...)
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(batchesInFlight)
	for start := 0; start < len(texts) && groupCtx.Err() == nil; {
		n := batchLen(texts[start:], c.cfg.BatchSize)
		part := all.part(start, start+n)
		start += n
		group.Go(func() error { return c.embedOrBlame(groupCtx, part, dim, role) })
	}
	err := group.Wait()
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	if err = cmp.Or(err, all.refusal()); err != nil {
		return nil, fmt.Errorf("embed with %s at %s: %w", c.cfg.Model, c.cfg.BaseURL, err)
	}
	return all.vectors, nil
}

func checkInput(ctx context.Context, texts []string, dim int) error {
	if dim <= 0 {
		return fmt.Errorf("cannot embed into %d dimensions: ask for one or more", dim)
	}
	if i := slices.Index(texts, ""); i >= 0 {
		return fmt.Errorf("cannot embed an empty text (number %d of %d): providers refuse those", i+1, len(texts))
	}
	return ctx.Err()
}

// batchLen is how many of texts go in the next request: at least one.
func batchLen(texts []string, limit int) int {
	n, bytes := 1, len(texts[0])
	for n < min(limit, len(texts)) && bytes+len(texts[n]) <= maxBatchBytes {
		bytes += len(texts[n])
		n++
	}
	return n
}

func (c *client) embedBatch(ctx context.Context, b batch, dim int, role Role) error {
	vectors, err := c.wire(ctx, c, b.texts, dim, role)
	if err != nil {
		return err
	}
	if len(vectors) != len(b.texts) {
		return fmt.Errorf("the provider sent %d vectors for %d texts", len(vectors), len(b.texts))
	}
	for i, vector := range vectors {
		if len(vector) != dim {
			return fmt.Errorf("the provider sent a vector of %d dimensions where %d are needed: choose a model that fits the property's Vector(%d)", len(vector), dim, dim)
		}
		if !Normalize(vector) {
			return errors.New("the provider sent a vector of zero or unbounded length, which no search could rank")
		}
		b.vectors[i] = vector
	}
	return nil
}

// Normalize scales v to unit length, if it has one. The roundings are those of
// the Rust Omnigraph, so that both store the same bits.
func Normalize(v []float32) bool {
	var sum float64
	for _, x := range v {
		sum += float64(x) * float64(x) // exact, so a fused multiply-add changes nothing
	}
	length := float32(math.Sqrt(sum))
	if length == 0 || length > math.MaxFloat32 {
		return false
	}
	for i := range v {
		v[i] /= length
	}
	return true
}
