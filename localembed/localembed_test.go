package localembed_test

import (
	"bytes"
	"context"
	"errors"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/tinymodel"
	"github.com/omnigraph-go/omnigraph/localembed"
)

func check[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func embed(t *testing.T, e omnigraph.Embedder, query bool, texts ...string) [][]float32 {
	return check(e.Embed(t.Context(), omnigraph.EmbedRequest{Texts: texts, Dim: tinymodel.Dim, Query: query}))
}

func sum(a, b float64) float64 { return a + b }

// wantVector compares a vector with the plain model's states of some pieces, pooled and scaled to unit length.
func wantVector(t *testing.T, got []float32, m *tinymodel.Model, pieces string, pool func(a, b float64) float64) {
	t.Helper()
	states := m.States("[CLS] " + pieces + " [SEP]")
	want, length := states[0], 0.0
	for j := range want {
		for _, state := range states[1:] {
			want[j] = pool(want[j], state[j])
		}
		length = math.Hypot(length, want[j])
	}
	for j := range want {
		if !(math.Abs(float64(got[j])-want[j]/length) < 1e-5) {
			t.Fatalf("%s: number %d is %g, want %g", pieces, j, got[j], want[j]/length)
		}
	}
}

func TestVectorsAreThoseOfAPlainModel(t *testing.T) {
	for _, numbers := range []string{"F32", "F16", "BF16"} {
		m := tinymodel.New(numbers)
		e := check(localembed.Open(t.Context(), m.Write(t, "tiny"), nil))
		for text, pieces := range map[string]string{
			"The cats and the dög.":      "the cat ##s and the dog .",
			"猫犬 cat":                     "猫 [UNK] cat",
			" ":                          "",
			strings.Repeat("dogs ", 500): strings.Repeat("dog ##s ", tinymodel.MaxTokens/2-1),
		} {
			wantVector(t, embed(t, e, false, text)[0], m, pieces, sum)
		}
	}
}

func TestAVectorDependsOnItsTextAlone(t *testing.T) {
	e := check(localembed.Open(t.Context(), tinymodel.New("F32").Write(t, "tiny"), &localembed.Options{Threads: 3}))
	var texts []string
	for i := range 200 {
		texts = append(texts, strings.Repeat("cat ", i%7)+strings.Repeat("dogs ", i%23)+".")
	}
	for i, together := range embed(t, e, false, texts...) {
		if alone := embed(t, e, false, texts[i])[0]; !slices.Equal(alone, together) {
			t.Fatalf("text %d has the vector %v alone and %v among others", i, alone, together)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := e.Embed(ctx, omnigraph.EmbedRequest{Texts: texts, Dim: tinymodel.Dim}); !errors.Is(err, context.Canceled) {
		t.Errorf("cancelled: %v", err)
	}
	_, err := e.Embed(t.Context(), omnigraph.EmbedRequest{Texts: texts, Dim: 8})
	if !errors.Is(err, omnigraph.ErrInvalid) || !strings.Contains(err.Error(), "Vector(36)") {
		t.Errorf("another size: %v", err)
	}
}

func TestPoolingAndPromptsFollowTheFiles(t *testing.T) {
	for _, c := range []struct {
		name, file, content, query, document string
		pool                                 func(a, b float64) float64
	}{
		{"tiny", "1_Pooling/config.json", `{"pooling_mode_cls_token": true}`, "cat", "cat", func(a, _ float64) float64 { return a }},
		{"tiny", "1_Pooling/config.json", `{"pooling_mode": "max"}`, "cat", "cat", math.Max},
		{"e5-small-v2", "README.md", "", "query : cat", "passage : cat", sum},
		{"code5-base", "README.md", "", "cat", "cat", sum},
		{"tiny", "config_sentence_transformers.json", `{"prompts": {"query": "the ", "document": ""}, "default_prompt_name": null}`, "the cat", "cat", sum},
	} {
		m := tinymodel.New("F32")
		m.Files[c.file] = []byte(c.content)
		e := check(localembed.Open(t.Context(), m.Write(t, c.name), nil))
		wantVector(t, embed(t, e, true, "cat")[0], m, c.query, c.pool)
		wantVector(t, embed(t, e, false, "cat")[0], m, c.document, c.pool)
	}
}

func TestAVocabularyServesForATokenizer(t *testing.T) {
	m := tinymodel.New("F32")
	delete(m.Files, "tokenizer.json")
	delete(m.Files, "modules.json")
	m.Files["vocab.txt"] = []byte(strings.Join(tinymodel.Pieces, "\r\n"))
	m.Files["tokenizer_config.json"] = []byte(`{"do_lower_case": false, "model_max_length": 1000000000000000019884624838656}`)
	e := check(localembed.Open(t.Context(), m.Write(t, "tiny"), nil))
	wantVector(t, embed(t, e, false, "The cats[MASK]")[0], m, "[UNK] cat ##s [MASK]", sum)
}

func TestWhatCannotBeRunIsRefusedByName(t *testing.T) {
	for _, c := range []struct{ file, old, replacement, want string }{
		{"config.json", `"bert", "architectures": ["BertModel"]`, `"mpnet", "architectures": ["MPNetModel"]`, `the architecture is "mpnet" (MPNetModel)`},
		{"config.json", `"gelu"`, `"relu"`, `the activation is "relu"`},
		{"config.json", `{`, `{"position_embedding_type": "alibi",`, `"alibi"`},
		{"config.json", `{`, `{"is_decoder": true,`, "decoder"},
		{"config.json", `"num_attention_heads": 3`, `"num_attention_heads": 0`, "no model has the sizes"},
		{"config.json", `"num_hidden_layers": 2`, `"num_hidden_layers": 2000000000`, "no tensor encoder.layer.2."},
		{"config.json", `"intermediate_size": 50`, `"intermediate_size": 2000000000`, "has the shape [50 36]"},
		{"config.json", `{`, `<html>`, "config.json: invalid character"},
		{"config.json", "", "", "it has no config.json"},
		{"tokenizer.json", `"WordPiece"`, `"Unigram"`, `the tokenizer is "Unigram"`},
		{"tokenizer.json", `"BertNormalizer"`, `"NFKC"`, `"NFKC"`},
		{"tokenizer.json", `"cat":8`, `"cat":99`, "its tokenizer has 100 tokens"},
		{"tokenizer.json", `"cat":8`, `"cat":-1`, "out of range"},
		{"tokenizer.json", `"[CLS]"`, `"<s>"`, "lacks [CLS]"},
		{"tokenizer.json", "", "", "no tokenizer.json or vocab.txt"},
		{"modules.json", `models.Pooling`, `models.Dense`, "models.Dense"},
		{"modules.json", `1_Pooling`, `../1_Pooling`, `"../1_Pooling" cannot be run`},
		{"1_Pooling/config.json", `false`, `true`, `"cls_token and mean_tokens"`},
		{"model.safetensors", `"F32"`, `"I32"`, "holds I32"},
		{"model.safetensors", "", "version 1, a pointer to a large file", "git lfs pull"},
		{"model.safetensors", "", "", "it has no model.safetensors"},
	} {
		m := tinymodel.New("F32")
		switch {
		case c.old != "":
			m.Files[c.file] = bytes.ReplaceAll(m.Files[c.file], []byte(c.old), []byte(c.replacement))
		case c.replacement != "":
			m.Files[c.file] = []byte(c.replacement)
		default:
			delete(m.Files, c.file)
		}
		if _, err := localembed.Open(t.Context(), m.Write(t, "tiny"), nil); !errors.Is(err, omnigraph.ErrInvalid) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s with %s: got %v, want %q", c.file, c.replacement, err, c.want)
		}
	}
	m := tinymodel.New("F32")
	weights := m.Files["model.safetensors"]
	m.Files["model.safetensors"] = weights[:len(weights)-1]
	if _, err := localembed.Open(t.Context(), m.Write(t, "tiny"), nil); err == nil || !strings.Contains(err.Error(), "cut short") {
		t.Errorf("weights that are cut short: %v", err)
	}
}

func TestTheEnvironmentChoosesALocalModel(t *testing.T) {
	folder := tinymodel.New("F32").Write(t, "tiny")
	t.Setenv("OMNIGRAPH_EMBED_PROVIDER", "local")
	t.Setenv("OMNIGRAPH_EMBED_MODEL", "")
	if model := check(omnigraph.EmbedderFromEnv()).Model(); model != "sentence-transformers/all-MiniLM-L6-v2" {
		t.Errorf("the default model is %s", model)
	}
	t.Setenv("OMNIGRAPH_EMBED_MODEL", folder)
	got, want := embed(t, check(omnigraph.EmbedderFromEnv()), false, "cat"), embed(t, check(localembed.Open(t.Context(), folder, nil)), false, "cat")
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
