package main

import (
	"math"
	"math/rand/v2"
	"strings"
)

// vocabulary is how many distinct words the documents draw from.
const vocabulary = 100_000

// word spells a rank, so that commoner words are shorter. No word is a stop word.
func word(rank uint64) string {
	const consonants, vowels = "bdfgklmnprtvz", "aiou"
	var w strings.Builder
	for ; ; rank = rank/52 - 1 {
		w.WriteByte(consonants[rank%13])
		if w.WriteByte(vowels[rank/13%4]); rank < 52 {
			return w.String() + "rk"
		}
	}
}

// documents draws texts of some 80 words by Zipf's law. A third of the words are
// inflected, and one in ten repeats an earlier one, as topics make words do.
func documents(n int) []string {
	r := rand.New(rand.NewPCG(1, 1))
	zipf := rand.NewZipf(r, 1.07, 2.7, vocabulary-1)
	texts := make([]string, n)
	var words []string
	for i := range texts {
		words = words[:0]
		for range 1 + int(66*math.Exp(0.6*r.NormFloat64())) {
			if len(words) > 0 && r.IntN(10) == 0 {
				words = append(words, words[r.IntN(len(words))])
			} else {
				words = append(words, word(zipf.Uint64())+[]string{"", "", "", "", "s", "ing"}[r.IntN(6)])
			}
		}
		texts[i] = strings.Join(words, " ") + "."
	}
	return texts
}

// textQueries draws distinct words whose ranks are even on a log scale below most.
func textQueries(n, words int, most float64) []string {
	r := rand.New(rand.NewPCG(2, uint64(words)))
	queries := make([]string, n)
	for i := range queries {
		var query string
		for len(strings.Fields(query)) < words {
			if w := " " + word(uint64(math.Pow(most, r.Float64()))) + " "; !strings.Contains(query, w) {
				query += w
			}
		}
		queries[i] = strings.Join(strings.Fields(query), " ")
	}
	return queries
}

// embeddings draws vectors shaped like a text model's: overlapping topics of
// unequal size in a space of few true dimensions, turned into dim dimensions,
// off centre and with a little noise. It returns them end to end.
func embeddings(n, dim int) []float32 {
	const latent, topics = 48, 256
	r := rand.New(rand.NewPCG(3, uint64(dim)))
	normal := func(n int, scale float64) []float32 {
		v := make([]float32, n)
		for i := range v {
			v[i] = float32(scale * r.NormFloat64())
		}
		return v
	}
	centers, offset := normal(topics*latent, 0.7), normal(dim, 2)
	var axes [latent][]float32
	for j := range axes {
		axes[j] = normal(dim, math.Pow(float64(j+1), -0.25))
	}
	vectors := make([]float32, 0, n*dim)
	for range n {
		topic, v := int(topics*math.Pow(r.Float64(), 2)), normal(dim, 0.5)
		for j, axis := range axes {
			weight := centers[topic*latent+j] + float32(r.NormFloat64())
			for i, x := range axis[:len(v)] {
				v[i] += weight * x
			}
		}
		for i := range v {
			vectors = append(vectors, v[i]+offset[i])
		}
	}
	return vectors
}
