package vector

import (
	"fmt"
	"math"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/index/kernel"
)

// Metric is a measure of distance. Under each, smaller is nearer.
type Metric string

// The metrics.
const (
	Cosine Metric = "cosine" // 1 − cos(a, b), and 1 if either is zero
	L2     Metric = "l2"     // the squared Euclidean distance
	Dot    Metric = "dot"    // 1 − a·b
)

// metrics gives each its number in a file.
var metrics = []Metric{Cosine, L2, Dot}

// MaxDim is the most dimensions whose codes' products sum within 32 bits.
const MaxDim = 1 << 17

// Space is what the vectors of one index have in common.
type Space struct {
	Metric Metric
	Dim    int
}

func (s Space) check() error {
	if !slices.Contains(metrics, s.Metric) {
		return fmt.Errorf("there is no metric %q: use cosine, l2 or dot", s.Metric)
	}
	if s.Dim < 1 || s.Dim > MaxDim {
		return fmt.Errorf("vectors of %d dimensions cannot be searched: use 1 to %d", s.Dim, MaxDim)
	}
	return nil
}

// admit reports whether a row's vector counts as present, and its squared length.
func (s Space) admit(row uint64, v []float32) (squares float64, present bool, err error) {
	if len(v) != s.Dim {
		return 0, false, fmt.Errorf("row %d has a vector of %d dimensions in an index of %d", row, len(v), s.Dim)
	}
	squares = kernel.Dot(v, v)
	return squares, finite(squares), nil
}

func finite(x float64) bool { return x-x == 0 }

// Distance returns the distance between two vectors of one length, or NaN if
// either has a NaN or an infinity. It is computed in float64, and is the same to
// the last bit on every processor.
func Distance(m Metric, a, b []float32) float64 { return m.from(a).to(b) }

// origin is a vector that many distances are measured from.
type origin struct {
	metric  Metric
	vector  []float32
	squares float64 // under Cosine
}

func (m Metric) from(v []float32) origin {
	o := origin{metric: m, vector: v}
	if m == Cosine {
		o.squares = kernel.Dot(v, v)
	}
	return o
}

func (o origin) to(v []float32) float64 {
	var d float64
	switch o.metric {
	case L2:
		d = kernel.SquaredL2(o.vector, v)
	case Dot:
		d = 1 - kernel.Dot(o.vector, v)
	default:
		squares := o.squares * kernel.Dot(v, v)
		if squares == 0 {
			return 1
		}
		d = min(max(1-kernel.Dot(o.vector, v)/math.Sqrt(squares), 0), 2)
	}
	if !finite(d) {
		return math.NaN()
	}
	return d
}
