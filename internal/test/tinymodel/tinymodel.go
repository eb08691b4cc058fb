// Package tinymodel makes a small sentence-transformers model with random weights, and
// serves it as a hub would. It also runs the model plainly in float64, sharing no code with the product.
package tinymodel

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

// The model's sizes, which fit no tile or register evenly.
const (
	Dim       = 36
	MaxTokens = 40
	heads     = 3
	expanded  = 50
	layers    = 2
	positions = 48
)

// Pieces is the vocabulary.
var Pieces = strings.Fields("[PAD] [UNK] [CLS] [SEP] [MASK] query passage : cat dog ##s the and . 猫")

// Model is a model's weights and its files.
type Model struct {
	// Files may be changed before they are written or served.
	Files   map[string][]byte
	weights map[string][]float64
}

// New makes the model, with its weights stored as F32, F16 or BF16. They are the same in all three.
func New(numbers string) *Model {
	m := &Model{weights: map[string][]float64{}}
	r, header, data := rand.New(rand.NewPCG(1, 1)), map[string]any{"__metadata__": map[string]string{"format": "pt"}}, []byte(nil)
	add := func(name string, shape ...int) {
		start, count := len(data), 1
		for _, n := range shape {
			count *= n
		}
		for range count {
			sign, exponent, fraction := r.Uint32N(2), r.Uint32N(4), r.Uint32N(128) // ±1.fraction × 2^(exponent−5)
			bits := sign<<31 | (exponent+122)<<23 | fraction<<16
			if strings.HasSuffix(name, "LayerNorm.weight") {
				exponent, bits = 5, sign<<31|127<<23|fraction<<16
			}
			m.weights[name] = append(m.weights[name], float64(math.Float32frombits(bits)))
			switch numbers {
			case "F16":
				data = binary.LittleEndian.AppendUint16(data, uint16(sign<<15|(exponent+10)<<10|fraction<<3))
			case "BF16":
				data = binary.LittleEndian.AppendUint16(data, uint16(bits>>16))
			default:
				data = binary.LittleEndian.AppendUint32(data, bits)
			}
		}
		header[name] = map[string]any{"dtype": numbers, "shape": shape, "data_offsets": []int{start, len(data)}}
	}
	pair := func(name string, shape ...int) {
		add(name+".weight", shape...)
		add(name+".bias", shape[0])
	}
	add("embeddings.word_embeddings.weight", len(Pieces), Dim)
	add("embeddings.position_embeddings.weight", positions, Dim)
	add("embeddings.token_type_embeddings.weight", 2, Dim)
	pair("embeddings.LayerNorm", Dim)
	for i := range layers {
		name := fmt.Sprintf("encoder.layer.%d.", i)
		for _, part := range []string{"self.query", "self.key", "self.value", "output.dense"} {
			pair(name+"attention."+part, Dim, Dim)
		}
		pair(name+"attention.output.LayerNorm", Dim)
		pair(name+"intermediate.dense", expanded, Dim)
		pair(name+"output.dense", Dim, expanded)
		pair(name+"output.LayerNorm", Dim)
	}
	vocabulary := map[string]int{}
	for i, piece := range Pieces {
		vocabulary[piece] = i
	}
	described, _ := json.Marshal(header)
	numbered, _ := json.Marshal(vocabulary)
	m.Files = map[string][]byte{
		"model.safetensors": slices.Concat(binary.LittleEndian.AppendUint64(nil, uint64(len(described))), described, data),
		"config.json": fmt.Appendf(nil, `{"model_type": "bert", "architectures": ["BertModel"], "hidden_act": "gelu", "vocab_size": %d, "hidden_size": %d,
			"intermediate_size": %d, "num_attention_heads": %d, "num_hidden_layers": %d, "max_position_embeddings": %d, "layer_norm_eps": 0.01}`,
			len(Pieces), Dim, expanded, heads, layers, positions),
		"tokenizer.json": fmt.Appendf(nil, `{"normalizer": {"type": "BertNormalizer", "clean_text": true, "handle_chinese_chars": true, "lowercase": true},
			"pre_tokenizer": {"type": "BertPreTokenizer"}, "model": {"type": "WordPiece", "vocab": %s}}`, numbered),
		"modules.json":              []byte(`[{"path": "", "type": "sentence_transformers.models.Transformer"}, {"path": "1_Pooling", "type": "sentence_transformers.models.Pooling"}]`),
		"1_Pooling/config.json":     []byte(`{"pooling_mode_cls_token": false, "pooling_mode_mean_tokens": true}`),
		"sentence_bert_config.json": fmt.Appendf(nil, `{"max_seq_length": %d}`, MaxTokens),
	}
	return m
}

// Write puts the files in a new folder of the given name, and returns its path.
func (m *Model) Write(t testing.TB, name string) string {
	t.Helper()
	folder := filepath.Join(t.TempDir(), name)
	for _, file := range slices.Sorted(maps.Keys(m.Files)) {
		path := filepath.Join(folder, file)
		if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, m.Files[file], 0o666); err != nil {
			t.Fatal(err)
		}
	}
	return folder
}

// Commit is the one commit that the hub has.
const Commit = "0123456789abcdef0123456789abcdef01234567"

// Hub serves the model under a name. As Hugging Face does, it describes each file in a redirect to it.
func (m *Model) Hub(name string) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /"+name+"/resolve/{revision}/{file...}", func(w http.ResponseWriter, r *http.Request) {
		data, ok := m.Files[r.PathValue("file")]
		if !ok || r.PathValue("revision") != "main" && r.PathValue("revision") != Commit {
			http.NotFound(w, r)
			return
		}
		w.Header().Set("X-Repo-Commit", Commit)
		w.Header().Set("X-Linked-Etag", fmt.Sprintf(`"%x"`, sha256.Sum256(data)))
		http.Redirect(w, r, "/content/"+r.PathValue("file"), http.StatusFound)
	})
	mux.HandleFunc("GET /content/{file...}", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Etag", `"`+strings.Repeat("0", 64)+`"`) // of another kind than SHA-256
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(m.Files[r.PathValue("file")]))
	})
	return mux
}

// States returns the last state of each token, given as pieces with spaces between them.
func (m *Model) States(pieces string) [][]float64 {
	var states [][]float64
	for at, piece := range strings.Fields(pieces) {
		state := plus(m.weights["embeddings.word_embeddings.weight"][slices.Index(Pieces, piece)*Dim:][:Dim], m.weights["embeddings.position_embeddings.weight"][at*Dim:])
		states = append(states, m.norm("embeddings", plus(state, m.weights["embeddings.token_type_embeddings.weight"])))
	}
	for i := range layers {
		name := fmt.Sprintf("encoder.layer.%d.", i)
		for at, attended := range m.attend(name+"attention.self.", states) {
			state := m.norm(name+"attention.output", plus(states[at], m.linear(name+"attention.output.dense", attended)))
			wide := m.linear(name+"intermediate.dense", state)
			for j, x := range wide {
				wide[j] = x * (1 + math.Erf(x/math.Sqrt2)) / 2
			}
			states[at] = m.norm(name+"output", plus(state, m.linear(name+"output.dense", wide)))
		}
	}
	return states
}

func (m *Model) attend(name string, states [][]float64) (attended [][]float64) {
	const width = Dim / heads
	var keys, values [][]float64
	for _, state := range states {
		keys, values = append(keys, m.linear(name+"key", state)), append(values, m.linear(name+"value", state))
	}
	for _, state := range states {
		query, out, totals := m.linear(name+"query", state), make([]float64, Dim), make([]float64, Dim)
		for other := range states {
			for j := range Dim {
				head := j / width * width
				weight := math.Exp(dot(query[head:head+width], keys[other][head:]) / math.Sqrt(width))
				out[j], totals[j] = out[j]+weight*values[other][j], totals[j]+weight
			}
		}
		for j := range out {
			out[j] /= totals[j]
		}
		attended = append(attended, out)
	}
	return attended
}

func (m *Model) linear(name string, x []float64) []float64 {
	out := slices.Clone(m.weights[name+".bias"])
	for i := range out {
		out[i] += dot(x, m.weights[name+".weight"][i*len(x):])
	}
	return out
}

func (m *Model) norm(name string, x []float64) []float64 {
	mean := dot(x, slices.Repeat([]float64{1.0 / Dim}, Dim))
	x = plus(x, slices.Repeat([]float64{-mean}, Dim))
	deviation := math.Sqrt(dot(x, x)/Dim + 0.01)
	for i := range x {
		x[i] = x[i]/deviation*m.weights[name+".LayerNorm.weight"][i] + m.weights[name+".LayerNorm.bias"][i]
	}
	return x
}

func plus(a, b []float64) []float64 {
	sum := slices.Clone(a)
	for i := range sum {
		sum[i] += b[i]
	}
	return sum
}

func dot(a, b []float64) (sum float64) {
	for i := range a {
		sum += a[i] * b[i]
	}
	return sum
}
