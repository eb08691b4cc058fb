package function

import (
	"errors"
	"math"
	"math/bits"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
)

var (
	// ErrOverflow reports an integer result that no I64 holds.
	ErrOverflow = errors.New("integer overflow: the result does not fit in an I64")
	// ErrNotFinite reports a float result that is infinite or not a number.
	ErrNotFinite = errors.New("the result is not a finite number")

	errByZero = errors.New("division by zero")
)

// whole is any value of any integer type, so that I64 and U64 mix exactly.
type whole struct {
	size     uint64
	negative bool
}

func wholeAt(v *vec.Vec, i int) whole {
	size, negative := vec.Magnitude(v.Kind, v.Words[i])
	return whole{size, negative}
}

// clampedAt returns an integer argument, with those beyond limit either way made that.
func clampedAt(v *vec.Vec, i int, limit int64) int64 {
	n := wholeAt(v, i)
	size := int64(min(n.size, uint64(limit)))
	if n.negative {
		return -size
	}
	return size
}

func (n whole) int64() (int64, error) {
	switch {
	case n.negative && n.size <= 1<<63:
		return int64(-n.size), nil
	case n.size < 1<<63:
		return int64(n.size), nil
	}
	return 0, ErrOverflow
}

func addIntegers(a, b whole) (whole, error) {
	switch {
	case a.negative == b.negative:
		sum, carry := bits.Add64(a.size, b.size, 0)
		if carry != 0 {
			return whole{}, ErrOverflow
		}
		return whole{sum, a.negative}, nil
	case a.size >= b.size:
		return whole{a.size - b.size, a.negative}, nil
	}
	return whole{b.size - a.size, b.negative}, nil
}

func subtractIntegers(a, b whole) (whole, error) { return addIntegers(a, whole{b.size, !b.negative}) }

func multiplyIntegers(a, b whole) (whole, error) {
	high, low := bits.Mul64(a.size, b.size)
	if high != 0 {
		return whole{}, ErrOverflow
	}
	return whole{low, a.negative != b.negative}, nil
}

func divideIntegers(a, b whole) (whole, error) {
	if b.size == 0 {
		return whole{}, errByZero
	}
	return whole{a.size / b.size, a.negative != b.negative}, nil
}

func remainderOfIntegers(a, b whole) (whole, error) {
	if b.size == 0 {
		return whole{}, errByZero
	}
	return whole{a.size % b.size, a.negative}, nil
}

// integers is a function that gives an I64.
func integers(compute func(args []*vec.Vec, i int) (whole, error)) (Func, error) {
	return Func{Type: plain(catalog.I64), Fallible: true, kernel: func(out *vec.Vec, args []*vec.Vec, i int) error {
		result, err := compute(args, i)
		if err != nil {
			return err
		}
		n, err := result.int64()
		out.AppendInt(n)
		return err
	}}, nil
}

// floats is a function that gives an F64.
func floats(compute func(args []*vec.Vec, i int) (float64, error)) (Func, error) {
	return Func{Type: plain(catalog.F64), Fallible: true, kernel: func(out *vec.Vec, args []*vec.Vec, i int) error {
		f, err := compute(args, i)
		if err == nil && !(math.Abs(f) <= math.MaxFloat64) {
			err = ErrNotFinite
		}
		out.AppendFloat(f)
		return err
	}}, nil
}

func arithmetic(exact func(a, b whole) (whole, error), rounded func(x, y float64) float64) func([]Arg) (Func, error) {
	return func(args []Arg) (Func, error) {
		if args[0].Kind.Integer() && args[1].Kind.Integer() {
			return integers(func(args []*vec.Vec, i int) (whole, error) { return exact(wholeAt(args[0], i), wholeAt(args[1], i)) })
		}
		return floats(func(args []*vec.Vec, i int) (float64, error) { return rounded(args[0].Float(i), args[1].Float(i)), nil })
	}
}

func dividing(by func(x, y float64) float64) (Func, error) {
	return floats(func(args []*vec.Vec, i int) (float64, error) {
		y := args[1].Float(i)
		if y == 0 {
			return 0, errByZero
		}
		return by(args[0].Float(i), y), nil
	})
}

func divide([]Arg) (Func, error) { return dividing(func(x, y float64) float64 { return x / y }) }

func remainder(args []Arg) (Func, error) {
	if args[0].Kind.Integer() && args[1].Kind.Integer() {
		return arithmetic(remainderOfIntegers, nil)(args)
	}
	return dividing(math.Mod)
}

// unary is a function of one number. With no exact form it always gives an F64.
func unary(exact func(whole) whole, rounded func(float64) float64) func([]Arg) (Func, error) {
	return func(args []Arg) (Func, error) {
		if exact != nil && args[0].Kind.Integer() {
			return integers(func(args []*vec.Vec, i int) (whole, error) { return exact(wholeAt(args[0], i)), nil })
		}
		return floats(func(args []*vec.Vec, i int) (float64, error) { return rounded(args[0].Float(i)), nil })
	}
}

func same(n whole) whole { return n }

var (
	negate = unary(func(n whole) whole { return whole{n.size, !n.negative} }, func(x float64) float64 { return -x })
	abs    = unary(func(n whole) whole { return whole{size: n.size} }, math.Abs)
	floor  = unary(same, math.Floor)
	ceil   = unary(same, math.Ceil)
	sqrt   = unary(nil, math.Sqrt)
	ln     = unary(nil, math.Log)
	exp    = unary(nil, math.Exp)
)

func power([]Arg) (Func, error) {
	return floats(func(args []*vec.Vec, i int) (float64, error) {
		return math.Pow(args[0].Float(i), args[1].Float(i)), nil
	})
}

func round(args []Arg) (Func, error) {
	digits := func(args []*vec.Vec, i int) int {
		if len(args) == 1 {
			return 0
		}
		return int(clampedAt(args[1], i, 400))
	}
	if args[0].Kind.Integer() {
		return integers(func(args []*vec.Vec, i int) (whole, error) { return roundInteger(wholeAt(args[0], i), digits(args, i)) })
	}
	return floats(func(args []*vec.Vec, i int) (float64, error) {
		return roundFloat(args[0].Float(i), digits(args, i)), nil
	})
}

func roundInteger(n whole, digits int) (whole, error) {
	if digits < -19 {
		return whole{}, nil
	}
	unit := uint64(1)
	for range -digits {
		unit *= 10
	}
	units := n.size / unit
	if rest := n.size % unit; rest >= unit-rest {
		units++
	}
	return multiplyIntegers(whole{units, n.negative}, whole{size: unit})
}

func roundFloat(x float64, digits int) float64 {
	if digits < 0 {
		unit := math.Pow10(min(-digits, 308))
		return math.Round(x/unit) * unit
	}
	scale := math.Pow10(digits)
	if scaled := x * scale; math.Abs(scaled) < 1<<53 {
		return math.Round(scaled) / scale
	}
	return x // it has no digit so far down
}
