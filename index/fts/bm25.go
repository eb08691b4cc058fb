package fts

import "math"

// A term adds weight/(1 + damping) to the score of a doc, where
//
//	weight  = (k1+1) · ln(1 + (N − df + ½)/(df + ½))
//	damping = k1 · (1 − b + b·length/average) / count
//
// which is BM25. The conversions below forbid fused multiply-adds, so that
// every place that computes a score rounds alike.
const (
	k1 = 1.2
	b  = 0.75
)

func termWeight(rows, df int) float64 {
	return float64((k1 + 1) * math.Log(1+(float64(rows-df)+0.5)/(float64(df)+0.5)))
}

// normalizer is k1·b/average, the damping of each term of a doc's length.
type normalizer float64

func newNormalizer(rows int, totalLength uint64) normalizer {
	return normalizer(k1 * b * float64(max(rows, 1)) / float64(max(totalLength, 1)))
}

func (n normalizer) lengthFactor(length uint32) float64 {
	return k1*(1-b) + float64(float64(n)*float64(length))
}

func (n normalizer) damping(count, length uint32) float64 {
	return n.lengthFactor(length) / float64(count)
}

func (n normalizer) score(weight float64, count, length uint32) float64 {
	return weight * float64(count) / (float64(count) + n.lengthFactor(length))
}

// dampingScale is the least ratio between a doc's damping under n and under
// the normalizer that its segment was written with. It carries the bounds
// stored in a segment over to any table that the segment is a part of.
func (n normalizer) dampingScale(written normalizer) float64 { return min(1, float64(n/written)) }

// bound is the score of a doc with this damping, and so the most for one with more.
func bound(weight, damping float64) float64 { return weight / (1 + damping) }
