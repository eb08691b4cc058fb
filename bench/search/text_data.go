package main

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/blevesearch/bleve/v2/analysis/lang/en"
	"github.com/blevesearch/bleve/v2/registry"

	"github.com/omnigraph-go/omnigraph/bench/internal/corpus"
)

// textTags is how many values a filter chooses from. A row's tag is its number modulo that.
const textTags = 10

// textInput is what every engine gets. The Python peers read it as JSON.
type textInput struct {
	Texts     []string   `json:"texts"`
	StopWords []string   `json:"stop_words"`
	Tags      int        `json:"tags"`
	Cases     []textCase `json:"cases"`
}

// textCase is a list of queries, each for its best ten rows.
type textCase struct {
	Name    string   `json:"name"`
	Queries []string `json:"queries"`
	// All says that a row must hold all the words and phrases, and not just one word.
	All bool `json:"all"`
	// Filtered says that query i may return only rows with the tag i modulo textTags.
	Filtered bool `json:"filtered"`

	target float64 // for the ratio to tantivy
}

// newTextInput indexes up to rows comments. The words of a query come from a comment that
// is not indexed, so they are as common as in real use, and a phrase from one that is.
func newTextInput(ctx context.Context, rows, queries int) (textInput, error) {
	const heldOut = 2000
	comments, err := corpus.Comments(ctx, rows+heldOut)
	if err != nil {
		return textInput{}, err
	}
	if len(comments) < 2*heldOut {
		return textInput{}, fmt.Errorf("the source of Go has only %d comments; install a whole toolchain", len(comments))
	}
	stop, err := registry.NewCache().TokenMapNamed(en.StopName)
	if err != nil {
		return textInput{}, err
	}
	var texts []string
	for _, comment := range comments {
		texts = append(texts, comment.Body)
	}
	indexed, others := texts[:len(texts)-heldOut], texts[len(texts)-heldOut:]

	r := rand.New(rand.NewPCG(2, 2))
	// draw finds stretches of lower-case words that begin and end with one that is no stop
	// word, and hold n of those.
	draw := func(from []string, n int, format string) (drawn []string) {
		for len(drawn) < queries {
			words := strings.Fields(from[r.IntN(len(from))])
			words = words[r.IntN(len(words)):]
			for i, kept := 0, 0; i < len(words) && isPlain(words[i]) && !stop[words[0]]; i++ {
				if !stop[words[i]] {
					kept++
				}
				if kept == n {
					drawn = append(drawn, fmt.Sprintf(format, strings.Join(words[:i+1], " ")))
					break
				}
			}
		}
		return drawn
	}
	return textInput{indexed, slices.Sorted(maps.Keys(stop)), textTags, []textCase{
		{Name: "BM25, 1 word", Queries: draw(others, 1, "%s"), target: 3},
		{Name: "BM25, 2 words", Queries: draw(others, 2, "%s"), target: 3},
		{Name: "BM25, 4 words", Queries: draw(others, 4, "%s"), target: 3},
		{Name: "BM25, 8 words", Queries: draw(others, 8, "%s"), target: 3},
		{Name: "BM25, 4 words, 10% pass", Queries: draw(others, 4, "%s"), Filtered: true, target: 3},
		{Name: "all of 2 words", Queries: draw(others, 2, "%s"), All: true},
		{Name: "phrase of 2 words", Queries: draw(indexed, 2, `"%s"`), All: true, target: 1.5},
		{Name: "phrase of 4 words", Queries: draw(indexed, 4, `"%s"`), All: true, target: 1.5},
	}}, nil
}

// isPlain reports whether every engine's query parser takes word for a word.
func isPlain(word string) bool {
	return strings.Trim(word, "abcdefghijklmnopqrstuvwxyz") == "" && word != "or"
}
