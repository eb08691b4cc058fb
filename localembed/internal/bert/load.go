package bert

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/localembed/internal/matrix"
)

// Config is the shape of a model.
type Config struct {
	Vocabulary int     `json:"vocab_size"`
	Positions  int     `json:"max_position_embeddings"`
	TokenTypes int     `json:"type_vocab_size"`
	Hidden     int     `json:"hidden_size"`
	Expanded   int     `json:"intermediate_size"`
	Heads      int     `json:"num_attention_heads"`
	Layers     int     `json:"num_hidden_layers"`
	Epsilon    float64 `json:"layer_norm_eps"`
}

// ParseConfig reads a config.json, and refuses a model that this package would run wrongly.
func ParseConfig(data []byte) (Config, error) {
	var kind struct {
		Type          string   `json:"model_type"`
		Architectures []string `json:"architectures"`
		Activation    any      `json:"hidden_act"`
		Positions     any      `json:"position_embedding_type"`
		Decoder       bool     `json:"is_decoder"`
	}
	if err := json.Unmarshal(data, &kind); err != nil {
		return Config{}, err
	}
	switch {
	case kind.Type != "bert" && (kind.Type != "" || !slices.Contains(kind.Architectures, "BertModel")):
		return Config{}, fmt.Errorf("the architecture is %q (%s), and only \"bert\" can be run", kind.Type, cmp.Or(strings.Join(kind.Architectures, ", "), "no class named"))
	case kind.Activation != nil && kind.Activation != "gelu":
		return Config{}, fmt.Errorf("the activation is \"%v\", and only \"gelu\" can be run", kind.Activation)
	case kind.Positions != nil && kind.Positions != "absolute":
		return Config{}, fmt.Errorf("the position embeddings are \"%v\", and only \"absolute\" ones can be run", kind.Positions)
	case kind.Decoder:
		return Config{}, fmt.Errorf("the model is a decoder (%s), and only an encoder can be run", strings.Join(kind.Architectures, ", "))
	}
	c := Config{TokenTypes: 2, Epsilon: 1e-12}
	if err := json.Unmarshal(data, &c); err != nil {
		return c, err
	}
	if min(c.Vocabulary, c.TokenTypes, c.Hidden, c.Expanded, c.Heads, c.Layers) < 1 || c.Positions < 3 || c.Hidden%c.Heads != 0 || c.Epsilon < 0 {
		return c, fmt.Errorf("no model has the sizes %+v", c)
	}
	return c, nil
}

// Load reads the weights in a safetensors file.
func Load(c Config, path string) (*Model, error) {
	f, err := openTensors(path)
	if err != nil {
		return nil, err
	}
	defer f.close()
	norm := func(name string) layerNorm {
		return layerNorm{f.read(name+".LayerNorm.weight", c.Hidden), f.read(name+".LayerNorm.bias", c.Hidden), c.Epsilon}
	}
	m := &Model{
		config:    c,
		words:     f.read("embeddings.word_embeddings.weight", c.Vocabulary, c.Hidden),
		positions: f.read("embeddings.position_embeddings.weight", c.Positions, c.Hidden),
		norm:      norm("embeddings"),
	}
	types := f.read("embeddings.token_type_embeddings.weight", c.TokenTypes, c.Hidden)
	for i := 0; i < len(m.positions) && f.err == nil; i++ {
		m.positions[i] += types[i%c.Hidden]
	}
	// linear packs the weights of some layers side by side, with those of the first scaled.
	var weights, bias []float32
	linear := func(into *matrix.Packed, in, out int, scale float32, names ...string) {
		weights, bias = weights[:0], bias[:0]
		for _, name := range names {
			weights, bias = f.append(weights, name+".weight", out, in), f.append(bias, name+".bias", out)
		}
		if f.err != nil {
			return
		}
		for _, values := range [][]float32{weights[:out*in], bias[:out]} {
			for i := 0; i < len(values) && scale != 1; i++ {
				values[i] *= scale
			}
		}
		into.PackTransposed(matrix.FromRows(weights, in), bias)
	}
	for i := 0; i < c.Layers && f.err == nil; i++ {
		name := fmt.Sprintf("encoder.layer.%d.", i)
		l := layer{mixNorm: norm(name + "attention.output"), reduceNorm: norm(name + "output")}
		self, scale := name+"attention.self.", float32(math.Log2E/math.Sqrt(float64(c.Hidden/c.Heads)))
		linear(&l.attend, c.Hidden, c.Hidden, scale, self+"query", self+"key", self+"value")
		linear(&l.mix, c.Hidden, c.Hidden, 1, name+"attention.output.dense")
		linear(&l.expand, c.Hidden, c.Expanded, 1, name+"intermediate.dense")
		linear(&l.reduce, c.Expanded, c.Hidden, 1, name+"output.dense")
		m.layers = append(m.layers, l)
	}
	if f.err != nil {
		return nil, f.err
	}
	return m, nil
}
