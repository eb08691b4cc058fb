package omnigraph_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/objstore"
)

const notesSchema = `
node Note { k: String @key  text: String?  stars: I32?  v: Vector(2)? @embed("text") }
edge Cites: Note -> Note
`

// lengths embeds a text as its length and a 1, after it has called before.
type lengths struct {
	before func(texts []string) error
	asked  []string
}

func (*lengths) Model() string { return "lengths" }

func (l *lengths) Embed(_ context.Context, req omnigraph.EmbedRequest) (vectors [][]float32, _ error) {
	if l.before != nil {
		if err := l.before(req.Texts); err != nil {
			return nil, err
		}
	}
	for _, text := range req.Texts {
		vectors, l.asked = append(vectors, []float32{float32(len(text)), 1}), append(l.asked, text)
	}
	return vectors, nil
}

// noteHandles returns two handles on one new graph, of which the second has the embedder.
func noteHandles(t *testing.T, embedder omnigraph.Embedder) (plain, embedding *omnigraph.Graph) {
	store := objstore.NewMemory()
	plain = check(omnigraph.Init(t.Context(), "", notesSchema, &omnigraph.Options{Store: store}))
	return plain, check(omnigraph.Open(t.Context(), "", &omnigraph.Options{Store: store, Embedder: embedder}))
}

func loadNotes(t *testing.T, g *omnigraph.Graph, mode omnigraph.LoadMode, rows ...string) (omnigraph.LoadResult, error) {
	var lines strings.Builder
	for _, row := range rows {
		fmt.Fprintf(&lines, `{"type":"Note","data":{%s}}`+"\n", row)
	}
	return g.Load(t.Context(), []omnigraph.Source{{Name: "notes.jsonl", Reader: strings.NewReader(lines.String())}}, &omnigraph.LoadOptions{Mode: mode})
}

func noteVectors(t *testing.T, g *omnigraph.Graph) string {
	return printed(g.Query(t.Context(), omnigraph.At{}, statements("match { $n: Note } return { $n.k, $n.v } order { $n.k }"), nil))
}

func TestATextThatChangesBesideItsOldVectorIsEmbeddedAgain(t *testing.T) {
	var stored []string
	for _, k := range "abcd" {
		stored = append(stored, fmt.Sprintf(`"k":"%c","text":"cat","v":[7,7]`, k))
	}
	edited := []string{
		`"k":"a","text":"horse","v":[7,7]`, `"k":"b","text":"horse","v":[8,8]`, `"k":"c","text":"cat","stars":1,"v":[7,7]`,
		`"k":"d","text":null,"v":[7,7]`, `"k":"e","text":"horse","v":[7,7]`,
	}
	for _, mode := range []omnigraph.LoadMode{"merge", "patch", "overwrite"} {
		embedder := &lengths{}
		plain, g := noteHandles(t, embedder)
		check(loadNotes(t, g, "append", stored...))
		check(loadNotes(t, g, mode, edited...))
		same(t, noteVectors(t, g), "[[a [5 1]] [b [8 8]] [c [7 7]] [d <nil>] [e [7 7]]]")
		same(t, fmt.Sprint(embedder.asked), "[horse]")

		warnings := check(loadNotes(t, plain, mode, `"k":"a","text":"ox","v":[5,1]`)).Warnings
		if !strings.Contains(fmt.Sprint(warnings), "Note.v keeps the vector of an old text in 1 rows") {
			t.Errorf("%s with no provider warns of %q", mode, warnings)
		}
	}
	_, g := noteHandles(t, &lengths{})
	check(loadNotes(t, g, "append", stored...))
	check(g.Mutate(t.Context(), statements(`update Note set { text: "horse", v: [7.0, 7.0] } where k = "a"
		update Note set { text: "horse", v: [8.0, 8.0] } where k = "b"
		insert Note { k: "c", text: "ox", v: [7.0, 7.0] }
		insert Note { k: "e", text: "ox", v: [7.0, 7.0] }`), nil))
	same(t, noteVectors(t, g), "[[a [5 1]] [b [8 8]] [c [2 1]] [d [7 7]] [e [7 7]]]")
}

func TestFillVectorsGoesOnWhereItStopped(t *testing.T) {
	down := errors.New("the provider is down")
	embedder := &lengths{}
	plain, g := noteHandles(t, embedder)
	check(loadNotes(t, plain, "append", `"k":"a","text":"1"`, `"k":"b","text":""`, `"k":"c","text":"22","v":[7,7]`,
		`"k":"d","text":"333","stars":4`, `"k":"e"`, `"k":"f","text":"4444"`))
	check(plain.Mutate(t.Context(), statements(`insert Cites { from: "a", to: "d" }`), nil))
	embedder.before = func([]string) error { return map[bool]error{true: down}[len(embedder.asked) > 0] }
	done, err := g.FillVectors(t.Context(), &omnigraph.FillOptions{BatchRows: 2})
	if !errors.Is(err, down) || done.Vectors != 2 || done.Commits != 1 {
		t.Fatalf("%+v, %v", done, err)
	}
	embedder.before = nil
	var progress []int64
	done = check(g.FillVectors(t.Context(), &omnigraph.FillOptions{Progress: func(done, total int64) { progress = append(progress, done, total) }}))
	same(t, fmt.Sprint(done.Vectors, progress, embedder.asked), "1 [0 1 1 1] [1 333 4444]")
	same(t, noteVectors(t, g), "[[a [1 1]] [b <nil>] [c [7 7]] [d [3 1]] [e <nil>] [f [4 1]]]")
	same(t, printed(g.Query(t.Context(), omnigraph.At{}, statements("match { $n: Note  $n cites $m } return { $n.k, $m.stars }"), nil)), "[[a 4]]")

	version := headVersion(t, g)
	same(t, check(g.FillVectors(t.Context(), nil)).Commits, 0)
	same(t, headVersion(t, g), version)
	same(t, check(g.FillVectors(t.Context(), &omnigraph.FillOptions{All: true})).Vectors, 1)
	same(t, noteVectors(t, g), "[[a [1 1]] [b <nil>] [c [2 1]] [d [3 1]] [e <nil>] [f [4 1]]]")
}

func TestFillVectorsUndoesNoWriteThatPassesIt(t *testing.T) {
	embedder := &lengths{}
	plain, g := noteHandles(t, embedder)
	check(loadNotes(t, plain, "append", `"k":"a","text":"1"`, `"k":"b","text":"1"`, `"k":"c","text":"1"`, `"k":"d","text":"1"`))
	embedder.before = func([]string) error {
		check(loadNotes(t, plain, "patch", `"k":"a","text":"changed"`, `"k":"b","v":[7,7]`, `"k":"c","stars":5`))
		_, err := plain.Mutate(t.Context(), statements(`delete Note where k = "d"`), nil)
		return err
	}
	same(t, check(g.FillVectors(t.Context(), nil)).Vectors, 1)
	same(t, printed(g.Query(t.Context(), omnigraph.At{}, statements("match { $n: Note } return { $n.text, $n.stars, $n.v } order { $n.k }"), nil)),
		"[[changed <nil> <nil>] [1 <nil> [7 7]] [1 5 [1 1]]]")
}

func TestARefusedTextNamesItsRow(t *testing.T) {
	provider := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var request struct{ Input []string }
		if _ = json.NewDecoder(r.Body).Decode(&request); slices.Contains(request.Input, "bad") {
			http.Error(w, "over the maximum context length", http.StatusBadRequest)
			return
		}
		fmt.Fprintf(w, `{"data":[%s]}`, strings.Join(slices.Repeat([]string{`{"embedding":[0,1]}`}, len(request.Input)), ","))
	}))
	defer provider.Close()
	t.Setenv("OMNIGRAPH_EMBED_PROVIDER", "openai-compatible")
	t.Setenv("OMNIGRAPH_EMBED_BASE_URL", provider.URL)
	plain, g := noteHandles(t, check(omnigraph.EmbedderFromEnv()))
	rows := []string{`"k":"a","text":"good"`, `"k":"b","text":"bad"`, `"k":"c","text":"good"`, `"k":"d","text":"bad"`}
	_, err := loadNotes(t, g, "append", rows...)
	wantError(t, err, omnigraph.ErrInvalid, `notes.jsonl: line 2: Note.text: row "b" cannot be embedded`)
	wantError(t, err, omnigraph.ErrInvalid, `notes.jsonl: line 4: Note.text: row "d" cannot be embedded`)
	_, err = g.Mutate(t.Context(), statements(`insert Note { k: "x", text: "bad" }`), nil)
	wantError(t, err, omnigraph.ErrInvalid, `row "x"`)
	same(t, noteVectors(t, g), "[]")

	check(loadNotes(t, plain, "append", rows...))
	if refused := check(g.FillVectors(t.Context(), nil)).Refused; len(refused) != 2 || !strings.Contains(refused[1], `row "d"`) {
		t.Errorf("refused: %q", refused)
	}
	same(t, noteVectors(t, g), "[[a [0 1]] [b <nil>] [c [0 1]] [d <nil>]]")
	_, err = g.Mutate(t.Context(), statements(`update Note set { text: "bad" } where k = "c"`), nil)
	wantError(t, err, omnigraph.ErrInvalid, `row "c"`)
	_, err = loadNotes(t, g, "merge", `"k":"a","text":"good"`, `"k":"c","text":"bad","v":[0,1]`)
	wantError(t, err, omnigraph.ErrInvalid, `line 2: Note.text: row "c"`)
	for _, err = range check(g.Query(t.Context(), omnigraph.At{}, statements(`match { $n: Note } return { $n.k } order { nearest($n.v, "bad") } limit 1`), nil)).Values() {
		break
	}
	wantError(t, err, omnigraph.ErrInvalid, "maximum context length")
}
