package compat

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/localembed"
)

var textsToEmbed = []string{
	"a",
	"How do I merge two branches?",
	"func (r *Reader) ReadAt(p []byte, off int64) (n int, err error) // C++, $5.00 & 3×10⁸ m/s",
	"Ça fait déjà l'été à Besançon; Größe, Ångström, İstanbul, Łódź, Việt Nam, ﬁancée, e\u0301cole",
	"ΟΔΟΣ Αθηνών. Ёлка и йогурт. مرحبا بالعالم. שָׁלוֹם. नमस्ते दुनिया. สวัสดีชาวโลก",
	"图数据库把节点和边存成表。東京の地下鉄はガラガラでした。그래프 데이터베이스입니다。ＡＢＣ１２３",
	"zero\u200bwidth so\u00adft\x00 nul\u00a0space\u2028line\ttab\r\n🙂👍🏽 [SEP] [mask] \ufffd",
	strings.Repeat("x", 101) + " " + strings.Repeat("ab", 50),
	" \n ",
	strings.Repeat("数据库查询", 300),
	strings.Repeat("The keeper wound the lamp at dusk, and wrote each passing ship's name in a book. ", 80),
}

// This test downloads its models, through our own client and through Hugging Face's.
func TestLocalModelsAgreeWithONNXRuntime(t *testing.T) {
	python(t)
	type job struct {
		Model     string
		Export    string // the repository of its ONNX graph; with none, the script makes the graph
		MaxTokens int
		Texts     []string
		prefixes  map[bool]string // of a query, or not
	}
	for _, j := range []job{
		{"sentence-transformers/all-MiniLM-L6-v2", "Xenova/all-MiniLM-L6-v2", 256, nil, nil},
		{"intfloat/e5-small-v2", "", 512, nil, map[bool]string{true: "query: ", false: "passage: "}},
	} {
		t.Run(j.Model, func(t *testing.T) {
			t.Parallel()
			model, err := localembed.Open(t.Context(), j.Model, &localembed.Options{CacheDir: t.TempDir()})
			if err != nil {
				t.Fatal(err)
			}
			var ours, theirs [][]float32
			for query, texts := range map[bool][]string{true: textsToEmbed[:6], false: textsToEmbed} {
				vectors, err := model.Embed(t.Context(), omnigraph.EmbedRequest{Texts: texts, Dim: 384, Query: query})
				if err != nil {
					t.Fatal(err)
				}
				ours = append(ours, vectors...)
				for _, text := range texts {
					j.Texts = append(j.Texts, j.prefixes[query]+text)
				}
			}
			path := filepath.Join(t.TempDir(), "job.json")
			described, _ := json.Marshal(j)
			if err := os.WriteFile(path, described, 0o666); err != nil {
				t.Fatal(err)
			}
			if err := json.Unmarshal(runPython(t, "embed.py", path), &theirs); err != nil || len(theirs) != len(ours) {
				t.Fatalf("%d vectors for %d texts: %v", len(theirs), len(ours), err)
			}
			lowest := 2.0
			for i, text := range j.Texts {
				var cosine float64
				for d, x := range ours[i] {
					cosine += float64(x) * float64(theirs[i][d])
				}
				// The promise is 0.999, which one wrong token in a long text would pass.
				if lowest = min(lowest, cosine); !(cosine >= 0.99999) {
					t.Errorf("the cosine is %.7f for %.60q", cosine, text)
				}
			}
			t.Logf("the lowest cosine is %.7f", lowest)
		})
	}
}
