package cluster

import (
	"context"
	"fmt"
	"os"
	"strings"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/embedding"
)

// profile is an embedding provider. It holds no key, only the name of the variable that does.
type profile struct {
	Kind string `yaml:"kind" json:"kind,omitempty"`
	// OtherKind is another spelling of Kind.
	OtherKind string `yaml:"provider" json:"-"`
	BaseURL   string `yaml:"base_url" json:"base_url,omitempty"`
	Model     string `yaml:"model" json:"model,omitempty"`
	APIKey    string `yaml:"api_key" json:"api_key,omitempty"`
}

func (p profile) digest() string { return digestOf("embedding-provider\x00" + compactJSON(p)) }

func (p profile) needsKey() bool { return p.Kind != "mock" && p.Kind != embedding.LocalProvider }

// keyVariable returns the NAME of an APIKey written as ${NAME}, or "".
func (p profile) keyVariable() string {
	name, opens := strings.CutPrefix(strings.TrimSpace(p.APIKey), "${")
	name, closes := strings.CutSuffix(name, "}")
	if !opens || !closes {
		return ""
	}
	return strings.TrimSpace(name)
}

func (p profile) embedder(key string, limits embedding.Limits) (omnigraph.Embedder, error) {
	c, err := embedding.New(embedding.Config{Provider: p.Kind, BaseURL: p.BaseURL, Model: p.Model, APIKey: key, Limits: limits})
	if err != nil {
		return nil, err
	}
	return client{c}, nil
}

// client is a provider's client as the library takes it.
type client struct{ embedding.Embedder }

func (c client) Embed(ctx context.Context, req omnigraph.EmbedRequest) ([][]float32, error) {
	return c.Embedder.Embed(ctx, req.Texts, req.Dim, req.Query)
}

// embedderFromEnv reads the key, which only a server needs to have.
func (p profile) embedderFromEnv() (omnigraph.Embedder, error) {
	key := strings.TrimSpace(os.Getenv(p.keyVariable()))
	if key == "" && p.needsKey() {
		return nil, fmt.Errorf("its embedding provider's key is to be in the variable %s, which is not set", p.keyVariable())
	}
	limits, err := embedding.LimitsFromEnv()
	if err != nil {
		return nil, err
	}
	return p.embedder(key, limits)
}
