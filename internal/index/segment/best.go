package segment

import (
	"cmp"
	"math"
	"slices"
)

// Scored is a row and its score. Higher is better.
type Scored struct {
	Row   uint64
	Score float64
}

// Best keeps the k best rows offered, and every row that ties with the last of
// them, so that the choice does not depend on the order of the offers.
type Best struct {
	k      int
	scores []float64 // the k highest so far; a min-heap once it is full
	rows   []Scored
	floor  float64
}

// Reset empties b for a positive k, keeping its memory.
func (b *Best) Reset(k int) { *b = Best{k, b.scores[:0], b.rows[:0], math.Inf(-1)} }

// K is what Reset was given.
func (b *Best) K() int { return b.k }

// Floor is the score below which an offer is pointless.
func (b *Best) Floor() float64 { return b.floor }

// Offer adds a row whose score is at least Floor.
func (b *Best) Offer(row uint64, score float64) {
	if len(b.rows) == cap(b.rows) {
		b.dropBeaten()
		b.rows = slices.Grow(b.rows, len(b.rows)+16)
	}
	b.rows = append(b.rows, Scored{row, score})
	heap := b.scores
	if len(heap) < b.k {
		if b.scores = append(heap, score); len(b.scores) == b.k {
			slices.Sort(b.scores)
			b.floor = b.scores[0]
		}
		return
	}
	i := 0
	for child := 1; child < len(heap); child = 2*i + 1 {
		if child+1 < len(heap) && heap[child+1] < heap[child] {
			child++
		}
		if heap[child] >= score {
			break
		}
		heap[i], i = heap[child], child
	}
	heap[i] = score
	b.floor = heap[0]
}

func (b *Best) dropBeaten() {
	b.rows = slices.DeleteFunc(b.rows, func(r Scored) bool { return r.Score < b.floor })
}

// Sorted returns the rows kept, best first and by row ID among equals. They
// are valid until the next Reset.
func (b *Best) Sorted() []Scored {
	b.dropBeaten()
	slices.SortFunc(b.rows, func(x, y Scored) int {
		switch {
		case x.Score > y.Score:
			return -1
		case x.Score < y.Score:
			return 1
		}
		return cmp.Compare(x.Row, y.Row)
	})
	return b.rows
}
