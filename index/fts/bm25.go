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

func (n normalizer) score(weight float64, count, length uint32) float64 {
	return weight * float64(count) / (float64(count) + n.lengthFactor(length))
}

// A posting stores its impact: 1/(1 + damping) in 255ths, rounded up, under the
// normalizer of its own segment. So a score is bounded from both sides by sums of
// small integers, which need neither the counts nor the lengths.
const maxImpact = 255

func (n normalizer) impact(count, length uint32) uint8 {
	return uint8(min(n.score(maxImpact, count, length), maxImpact-1)) + 1
}

// drift returns the least and the greatest ratio between a doc's score under n and under
// the normalizer that its segment was written with. It carries the impacts stored in
// a segment over to any table that the segment is a part of.
func (n normalizer) drift(written normalizer) (least, most float64) {
	ratio := float64(written / n)
	return min(1, ratio), max(1, ratio)
}
