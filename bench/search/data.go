package main

import (
	"math"
	"math/rand/v2"
)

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
