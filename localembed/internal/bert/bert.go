// Package bert runs a BERT encoder, from the weights in a safetensors file.
//
// The texts of a batch lie one after another with no padding. Only attention
// looks across tokens, and it looks within one text, so a text's vector does not
// depend on the others in its batch.
package bert

import (
	"context"
	"math"
	"slices"
	"sync"

	"github.com/omnigraph-go/omnigraph/localembed/internal/matrix"
)

// Pooling says how the states of a text's tokens become one vector.
type Pooling int

// The poolings.
const (
	Mean  Pooling = iota
	First         // the state of the first token, [CLS]
	Max
)

// Model is safe for concurrent use.
type Model struct {
	config    Config
	words     []float32
	positions []float32 // with the embedding of token type 0 added
	norm      layerNorm
	layers    []layer
	spaces    sync.Pool // of *workspace
}

type layer struct {
	// attend gives the queries, keys and values side by side. The queries are
	// scaled so that their products with keys are the softmax's exponents in base 2.
	attend, mix, expand, reduce matrix.Packed
	mixNorm, reduceNorm         layerNorm
}

type layerNorm struct {
	weight, bias []float32
	epsilon      float64
}

// workspace is the memory in which one batch is encoded.
type workspace struct {
	states, attended, wide, change matrix.Dense
	scores, head                   matrix.Dense
	keys, values                   matrix.Packed
}

// Encode returns a vector for each text. A text has at least one token and no
// more than the model has positions, and each token is in its vocabulary.
func (m *Model) Encode(ctx context.Context, texts [][]int32, pooling Pooling) ([][]float32, error) {
	w, _ := m.spaces.Get().(*workspace)
	if w == nil {
		w = new(workspace)
	}
	defer m.spaces.Put(w)
	m.lookUp(w, texts)
	for i := range m.layers {
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		l := &m.layers[i]
		w.wide.Product(w.states, &l.attend)
		w.attend(texts, m.config.Heads)
		w.change.Product(w.attended, &l.mix)
		l.mixNorm.addAll(&w.states, &w.change)
		w.wide.Product(w.states, &l.expand)
		w.wide.GELU()
		w.change.Product(w.wide, &l.reduce)
		l.reduceNorm.addAll(&w.states, &w.change)
	}
	vectors, first := make([][]float32, len(texts)), 0
	for i, text := range texts {
		vectors[i] = pooling.of(w.states.Part(first, len(text), 0, w.states.Cols))
		first += len(text)
	}
	return vectors, nil
}

// lookUp gives each token its first state.
func (m *Model) lookUp(w *workspace, texts [][]int32) {
	size, rows := m.config.Hidden, 0
	for _, text := range texts {
		rows += len(text)
	}
	w.states.Resize(rows, size)
	row := 0
	for _, text := range texts {
		for position, token := range text {
			copy(w.states.Row(row), m.words[int(token)*size:])
			m.norm.add(w.states.Row(row), m.positions[position*size:][:size])
			row++
		}
	}
}

// attend fills w.attended from the queries, keys and values in w.wide.
func (w *workspace) attend(texts [][]int32, heads int) {
	size, first := w.states.Cols, 0
	w.attended.Resize(w.states.Rows, size)
	var sums []float32
	for _, text := range texts {
		n, width := len(text), size/heads
		for col := 0; col < size; col += width {
			w.keys.PackTransposed(w.wide.Part(first, n, size+col, width), nil)
			w.scores.Product(w.wide.Part(first, n, col, width), &w.keys)
			sums = sums[:0]
			for i := range n {
				sums = append(sums, w.scores.Powers(i))
			}
			w.values.Pack(w.wide.Part(first, n, 2*size+col, width))
			w.head.Product(w.scores, &w.values)
			for i, sum := range sums {
				out, share := w.attended.Row(first + i)[col:][:width], 1/sum
				for j, x := range w.head.Row(i)[:width] {
					out[j] = x * share
				}
			}
		}
		first += n
	}
}

func (n *layerNorm) addAll(states, change *matrix.Dense) {
	for i := range states.Rows {
		n.add(states.Row(i), change.Row(i))
	}
}

// add adds change to state, and normalizes the sum.
func (n *layerNorm) add(state, change []float32) {
	change, weight, bias := change[:len(state)], n.weight[:len(state)], n.bias[:len(state)]
	var sum, squares float64
	for i := range state {
		x := state[i] + change[i]
		state[i], sum, squares = x, sum+float64(x), squares+float64(x)*float64(x)
	}
	mean := sum / float64(len(state))
	center, scale := float32(mean), float32(1/math.Sqrt(max(squares/float64(len(state))-mean*mean, 0)+n.epsilon))
	for i, x := range state {
		state[i] = (x-center)*scale*weight[i] + bias[i]
	}
}

func (p Pooling) of(states matrix.Dense) []float32 {
	vector := slices.Clone(states.Row(0))
	for i := 1; i < states.Rows && p != First; i++ {
		for j, x := range states.Row(i) {
			if p == Max {
				vector[j] = max(vector[j], x)
			} else {
				vector[j] += (x - vector[j]) / float32(i+1)
			}
		}
	}
	return vector
}
