package vec

import (
	"math"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// A class is a way of making words. Words of one class compare directly.
type class uint8

const (
	signed   class = iota // the value with its sign bit flipped
	unsigned              // the value
	floating              // see FloatWord
)

const signBit = 1 << 63

func classOf(k catalog.Kind) class {
	switch k {
	case catalog.U32, catalog.U64, catalog.Bool, catalog.Node, catalog.Edge:
		return unsigned
	case catalog.F32, catalog.F64:
		return floating
	}
	return signed
}

// SameWords reports whether equal values of the two kinds have equal words.
func SameWords(a, b catalog.Kind) bool { return classOf(a) == classOf(b) }

// IntWord returns the word of a signed integer, a date or an instant.
func IntWord(n int64) uint64 { return uint64(n) ^ signBit }

// Int is the inverse of IntWord.
func Int(word uint64) int64 { return int64(word ^ signBit) }

// FloatWord returns the word of a float. Every NaN has the least word, and the
// two zeros share one.
func FloatWord(f float64) uint64 {
	switch {
	case f >= 0:
		return math.Float64bits(f) | signBit
	case f < 0:
		return ^math.Float64bits(f)
	}
	return 0
}

// Float is the inverse of FloatWord.
func Float(word uint64) float64 {
	if word >= signBit {
		return math.Float64frombits(word ^ signBit)
	}
	return math.Float64frombits(^word)
}

// Number returns the number that a word stands for, as the nearest float.
func Number(k catalog.Kind, word uint64) float64 {
	switch classOf(k) {
	case signed:
		return float64(Int(word))
	case unsigned:
		return float64(word)
	}
	return Float(word)
}

// Magnitude returns the size and the sign of the integer that a word stands for.
func Magnitude(k catalog.Kind, word uint64) (size uint64, negative bool) {
	switch {
	case classOf(k) == unsigned:
		return word, false
	case word >= signBit:
		return word - signBit, false
	}
	return signBit - word, true
}

// Split returns two floats whose exact sum is the number that a word stands for.
func Split(k catalog.Kind, word uint64) (high, low float64) {
	const lowBits = 1<<32 - 1
	switch classOf(k) {
	case signed:
		return float64(Int(word) &^ lowBits), float64(word & lowBits)
	case unsigned:
		return float64(word &^ lowBits), float64(word & lowBits)
	}
	return Float(word), 0
}

func decode(k catalog.Kind, word uint64) any {
	switch k {
	case catalog.Bool:
		return word != 0
	case catalog.Date:
		return value.Date(Int(word))
	case catalog.DateTime:
		return value.DateTime(Int(word))
	case catalog.U32, catalog.U64, catalog.Node, catalog.Edge:
		return word
	case catalog.F32, catalog.F64:
		return Float(word)
	}
	return Int(word)
}

// compareAcross compares numbers of two classes, of which a is the lesser.
func compareAcross(a class, x uint64, b class, y uint64) int {
	switch {
	case b == unsigned:
		return value.CompareIntUint(Int(x), y)
	case a == signed:
		return value.CompareIntFloat(Int(x), Float(y))
	}
	return value.CompareUintFloat(x, Float(y))
}

// Nearest returns the word of kind k that stands for x, and 0. If there is
// none, as for 2.5 among integers, it returns a word with no other between it
// and x, and -1 if that word lies below x or +1 if above.
func Nearest(k catalog.Kind, x any) (word uint64, side int) {
	switch x := x.(type) {
	case bool:
		if x {
			word = 1
		}
		return word, 0
	case value.Date:
		return IntWord(int64(x)), 0
	case value.DateTime:
		return IntWord(int64(x)), 0
	case int64:
		word = [...]uint64{IntWord(x), uint64(max(x, 0)), FloatWord(float64(x))}[classOf(k)]
	case uint64:
		word = [...]uint64{IntWord(int64(min(x, math.MaxInt64))), x, FloatWord(float64(x))}[classOf(k)]
	case float64:
		word = nearFloat(classOf(k), x)
	}
	return word, value.Compare(decode(k, word), x)
}

// nearFloat clamps before it converts, because Go leaves the conversion of a
// float that is out of range to the machine.
func nearFloat(c class, f float64) uint64 {
	switch {
	case c == floating:
		return FloatWord(f)
	case c == signed && f >= 1<<63, f >= 1<<64:
		return math.MaxUint64
	case c == signed && f >= -1<<63:
		return IntWord(int64(f))
	case c == unsigned && f >= 0:
		return uint64(f)
	}
	return 0
}

// Range is a set of words: those in [Low, Low+Width], or all the others.
type Range struct {
	Low, Width uint64
	Outside    bool
}

// Has reports whether the range holds a word.
func (r Range) Has(word uint64) bool { return (word-r.Low <= r.Width) != r.Outside }

// Satisfying returns the words w of kind k for which `w op x` is true.
func Satisfying(k catalog.Kind, op value.Op, x any) Range {
	word, side := Nearest(k, x)
	below, at, above := op.Holds(-1), op.Holds(side), op.Holds(1)
	switch {
	case below == at && at == above:
		return Range{Width: math.MaxUint64, Outside: !at}
	case below == above:
		return Range{Low: word, Outside: !at}
	case below == at:
		return Range{Width: word, Outside: !at}
	}
	return Range{Low: word, Width: math.MaxUint64 - word, Outside: !at}
}
