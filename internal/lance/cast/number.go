package cast

import (
	"math"
	"math/big"
	"strconv"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/decimal128"
	"github.com/apache/arrow-go/v18/arrow/decimal256"
	"github.com/apache/arrow-go/v18/arrow/float16"
	"github.com/apache/arrow-go/v18/arrow/memory"
)

// number is a boolean, a number, or a time as a count of some unit.
type number struct {
	integer int64
	float   float64
	bits    int      // of the float, or 0 if it is none
	ratio   *big.Rat // if it is neither a float nor an int64
}

// exact returns n as a ratio, or nil if it is not finite. A float is taken as its shortest spelling.
func (n number) exact() *big.Rat {
	switch {
	case n.ratio != nil:
		return n.ratio
	case n.bits == 0:
		return new(big.Rat).SetInt64(n.integer)
	case n.float == math.Trunc(n.float):
		return new(big.Rat).SetFloat64(n.float)
	}
	r, _ := new(big.Rat).SetString(strconv.FormatFloat(n.float, 'e', -1, n.bits))
	return r
}

func (n number) int64() (int64, bool) {
	if n.bits == 0 && n.ratio == nil {
		return n.integer, true
	}
	if n.bits > 0 && math.Abs(n.float) < 1<<63 {
		return int64(n.float), n.float == math.Trunc(n.float)
	}
	if r := n.exact(); r != nil && r.IsInt() && r.Num().IsInt64() {
		return r.Num().Int64(), true
	}
	return 0, false
}

// toNumbers casts to booleans, numbers or times.
func toNumbers(a arrow.Array, to arrow.DataType) (arrow.Array, error) {
	b := array.NewBuilder(memory.DefaultAllocator, to)
	read, write := reader(a, to), writer(b, arrow.IsInteger(a.DataType().ID()))
	if read == nil || write == nil {
		return nil, noCast(a.DataType(), to)
	}
	b.Reserve(a.Len())
	for i := range a.Len() {
		if a.IsNull(i) {
			b.AppendNull()
		} else if n, ok := read(i); !ok || !write(n) {
			return nil, misfit(a, i, to)
		}
	}
	return b.NewArray(), nil
}

// reader returns what reads a's values as numbers that suit a type, or nil if none do.
func reader(a arrow.Array, to arrow.DataType) func(int) (number, bool) {
	if text, ok := a.(array.StringLike); ok {
		return parser(text, to)
	}
	read := numbers(a)
	fromClock, fromUnit := clockOf(a.DataType())
	toClock, toUnit := clockOf(to)
	switch {
	case read == nil:
		return nil
	case fromClock != noClock && fromClock == toClock:
		return func(i int) (number, bool) { return rescale(read(i).integer, fromUnit, toUnit) }
	case fromClock == toClock, arrow.IsInteger(a.DataType().ID()), arrow.IsInteger(to.ID()):
		return func(i int) (number, bool) { return read(i), true }
	}
	return nil
}

func integers[T ~int8 | ~int16 | ~int32 | ~int64 | ~uint8 | ~uint16 | ~uint32](values []T) func(int) number {
	return func(i int) number { return number{integer: int64(values[i])} }
}

// numbers returns nil for an array of another kind.
func numbers(a arrow.Array) func(int) number {
	switch a := a.(type) {
	case *array.Boolean:
		return func(i int) (n number) {
			if a.Value(i) {
				n.integer = 1
			}
			return n
		}
	case *array.Int8:
		return integers(a.Values())
	case *array.Int16:
		return integers(a.Values())
	case *array.Uint8:
		return integers(a.Values())
	case *array.Uint16:
		return integers(a.Values())
	case *array.Uint32:
		return integers(a.Values())
	case *array.Int32, *array.Date32, *array.Time32:
		return integers(arrow.GetValues[int32](a.Data(), 1))
	case *array.Int64, *array.Date64, *array.Time64, *array.Timestamp, *array.Duration:
		return integers(arrow.GetValues[int64](a.Data(), 1))
	case *array.Uint64:
		return func(i int) number {
			if a.Value(i) > math.MaxInt64 {
				return number{ratio: new(big.Rat).SetUint64(a.Value(i))}
			}
			return number{integer: int64(a.Value(i))}
		}
	case *array.Float16:
		return func(i int) number { return number{float: fromHalf(a.Value(i).Uint16()), bits: 32} }
	case *array.Float32:
		return func(i int) number { return number{float: float64(a.Value(i)), bits: 32} }
	case *array.Float64:
		return func(i int) number { return number{float: a.Value(i), bits: 64} }
	case *array.Decimal128:
		return decimals(a.DataType(), func(i int) *big.Int { return a.Value(i).BigInt() })
	case *array.Decimal256:
		return decimals(a.DataType(), func(i int) *big.Int { return a.Value(i).BigInt() })
	}
	return nil
}

func powerOfTen(n int32) *big.Rat {
	r, _ := new(big.Rat).SetString("1e" + strconv.Itoa(int(n)))
	return r
}

func decimals(t arrow.DataType, digits func(int) *big.Int) func(int) number {
	unit := powerOfTen(-t.(arrow.DecimalType).GetScale())
	return func(i int) number {
		r := new(big.Rat).SetInt(digits(i))
		return number{ratio: r.Mul(r, unit)}
	}
}

// writer returns what appends a number and reports whether it fits, or nil for a builder of
// another kind. With exact set, a float must not round it.
func writer(b array.Builder, exact bool) func(number) bool {
	_, unit := clockOf(b.Type())
	switch b := b.(type) {
	case *array.BooleanBuilder:
		return within(0, 1, func(n int8) { b.Append(n == 1) })
	case *array.Int8Builder:
		return within(math.MinInt8, math.MaxInt8, b.Append)
	case *array.Int16Builder:
		return within(math.MinInt16, math.MaxInt16, b.Append)
	case *array.Int32Builder:
		return within(math.MinInt32, math.MaxInt32, b.Append)
	case *array.Int64Builder:
		return within(math.MinInt64, math.MaxInt64, b.Append)
	case *array.Uint8Builder:
		return within(0, math.MaxUint8, b.Append)
	case *array.Uint16Builder:
		return within(0, math.MaxUint16, b.Append)
	case *array.Uint32Builder:
		return within(0, math.MaxUint32, b.Append)
	case *array.Uint64Builder:
		small := within(0, math.MaxInt64, b.Append)
		return func(n number) bool {
			if small(n) {
				return true
			}
			r := n.exact()
			fits := r != nil && r.IsInt() && r.Num().IsUint64()
			if fits {
				b.Append(r.Num().Uint64())
			}
			return fits
		}
	case *array.Date32Builder:
		return within(math.MinInt32, math.MaxInt32, b.Append)
	case *array.Date64Builder:
		write := within(math.MinInt64, math.MaxInt64, b.Append)
		return func(n number) bool { return n.integer%int64(day/unit) == 0 && write(n) }
	case *array.Time32Builder:
		return within(0, int64(day/unit)-1, b.Append)
	case *array.Time64Builder:
		return within(0, int64(day/unit)-1, b.Append)
	case *array.TimestampBuilder:
		return within(math.MinInt64, math.MaxInt64, b.Append)
	case *array.DurationBuilder:
		return within(math.MinInt64, math.MaxInt64, b.Append)
	case *array.Float16Builder:
		return rounding(exact, func(x float64) float64 { b.Append(float16.FromBits(toHalf(x))); return fromHalf(toHalf(x)) })
	case *array.Float32Builder:
		return rounding(exact, func(x float64) float64 { b.Append(float32(x)); return float64(float32(x)) })
	case *array.Float64Builder:
		return rounding(exact, func(x float64) float64 { b.Append(x); return x })
	case *array.Decimal128Builder:
		return scaling(b.Type(), func(digits *big.Int) { b.Append(decimal128.FromBigInt(digits)) })
	case *array.Decimal256Builder:
		return scaling(b.Type(), func(digits *big.Int) { b.Append(decimal256.FromBigInt(digits)) })
	}
	return nil
}

func within[T arrow.IntType | arrow.UintType](lo, hi int64, add func(T)) func(number) bool {
	return func(n number) bool {
		value, ok := n.int64()
		if ok = ok && value >= lo && value <= hi; ok {
			add(T(value))
		}
		return ok
	}
}

// rounding takes what appends a float and returns it as it was rounded.
func rounding(exact bool, add func(float64) float64) func(number) bool {
	return func(n number) bool {
		x := n.float
		if n.ratio != nil {
			x, _ = n.ratio.Float64()
		} else if n.bits == 0 {
			x = float64(n.integer)
		}
		rounded := add(x)
		switch {
		case math.IsInf(rounded, 0):
			return n.bits > 0 && math.IsInf(x, 0)
		case !exact, rounded == x && math.Abs(x) < 1<<53:
			return true
		}
		return new(big.Rat).SetFloat64(rounded).Cmp(n.exact()) == 0
	}
}

func scaling(t arrow.DataType, add func(digits *big.Int)) func(number) bool {
	decimal := t.(arrow.DecimalType)
	scale, limit := powerOfTen(decimal.GetScale()), powerOfTen(decimal.GetPrecision()).Num()
	return func(n number) bool {
		r := n.exact()
		if r == nil {
			return false
		}
		r = new(big.Rat).Mul(r, scale)
		fits := r.IsInt() && r.Num().CmpAbs(limit) < 0
		if fits {
			add(r.Num())
		}
		return fits
	}
}

// A float16 has a sign, 5 bits of exponent and 10 of fraction. Arrow's conversions truncate,
// and get the smallest ones wrong.
const (
	halfSign     = 0x8000
	halfInfinity = 0x7C00
)

// toHalf rounds to the nearest float16, and to the even one of two.
func toHalf(x float64) uint16 {
	sign := uint16(math.Float64bits(x)>>48) & halfSign
	switch x = math.Abs(x); {
	case math.IsNaN(x):
		return sign | halfInfinity | 1<<9
	case x >= 1<<16:
		return sign | halfInfinity
	}
	exponent := max(math.Ilogb(x), -14)
	// The leading 1, and any carry from rounding, add to the exponent.
	return sign | uint16((exponent+14)<<10+int(math.RoundToEven(math.Ldexp(x, 10-exponent))))
}

func fromHalf(bits uint16) float64 {
	exponent, fraction := int(bits&halfInfinity>>10), float64(bits&(1<<10-1))
	x := math.Ldexp(fraction+float64(min(exponent, 1)<<10), max(exponent, 1)-25)
	if bits&halfInfinity == halfInfinity {
		if x = math.Inf(1); fraction != 0 {
			return math.NaN()
		}
	}
	if bits&halfSign != 0 {
		return -x
	}
	return x
}
