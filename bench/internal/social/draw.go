package social

import (
	"math"
	"math/rand/v2"
	"slices"
)

func (g *generator) chance(p float64) bool { return g.rng.Float64() < p }

// skewed draws below n. The greater the power, the likelier the numbers near 0.
func (g *generator) skewed(n int32, power float64) int32 {
	return int32(float64(n) * math.Pow(g.rng.Float64(), power))
}

// heavy draws from a log-normal distribution with a mean of 1.
func (g *generator) heavy(sigma float64) float64 {
	return math.Exp(sigma*g.rng.NormFloat64() - sigma*sigma/2)
}

// about rounds up or down at random, so that the mean is kept.
func (g *generator) about(x float64) int { return int(x + g.rng.Float64()) }

// after draws a time between t and End.
func (g *generator) after(t int64) int64 { return t + g.rng.Int64N(End-t) }

// soonAfter draws a time that is hours after t, as a rule.
func (g *generator) soonAfter(t int64) int64 { return t + 1000 + int64(g.heavy(1.5)*float64(day/3)) }

func (g *generator) oneOf(keys []int32) int32 { return keys[g.rng.IntN(len(keys))] }

// weighted draws keys in proportion to their weights.
type weighted struct {
	keys []int32
	sums []float64
}

func (w *weighted) add(key int32, weight float64) {
	if len(w.sums) > 0 {
		weight += w.sums[len(w.sums)-1]
	}
	w.keys, w.sums = append(w.keys, key), append(w.sums, weight)
}

func (w *weighted) draw(rng *rand.Rand) int32 {
	i, _ := slices.BinarySearch(w.sums, rng.Float64()*w.sums[len(w.sums)-1])
	return w.keys[i]
}

// distinct sorts keys and drops the repeated ones.
func distinct(keys []int32) []int32 {
	slices.Sort(keys)
	return slices.Compact(keys)
}

// pairs draws until it has n different pairs, and returns them in order. A draw may
// decline, by returning false.
func pairs(n int, draw func() (a, b int32, ok bool)) [][2]int32 {
	packed := make([]uint64, 0, n)
	seen := make(map[uint64]struct{}, n)
	for len(packed) < n {
		a, b, ok := draw()
		pair := uint64(a)<<32 | uint64(b)
		if _, repeated := seen[pair]; ok && !repeated {
			seen[pair] = struct{}{}
			packed = append(packed, pair)
		}
	}
	slices.Sort(packed)
	result := make([][2]int32, n)
	for i, pair := range packed {
		result[i] = [2]int32{int32(pair >> 32), int32(uint32(pair))}
	}
	return result
}

var syllables = [...]string{"ba", "ce", "di", "fo", "gu", "ha", "ke", "li", "mo", "nu", "pa", "re", "si", "to", "vu", "za"}

// appendWord spells a number in at least two syllables. Different numbers give different words.
func appendWord(line []byte, n int32) []byte {
	for i := 0; i < 2 || n > 0; i++ {
		line = append(line, syllables[int(n)%len(syllables)]...)
		n /= int32(len(syllables))
	}
	return line
}

// name is a word with a capital letter.
func name(n int32) string {
	word := appendWord(nil, n)
	word[0] -= 'a' - 'A'
	return string(word)
}
