package filter

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/big"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/apache/arrow-go/v18/arrow"
)

// kind is the type of an expression, without its width.
type kind uint8

const (
	kindNull kind = iota
	kindBool
	kindInt   // i, or r for one beyond 64 signed bits
	kindExact // r: a decimal
	kindFloat
	kindText
	kindBytes
	kindInstant  // a date or a timestamp: i seconds and nanos after the start of 1970
	kindTime     // of day: the same after midnight
	kindDuration // the same
	kindList
	kindOpaque // of which one can only ask whether it is null
)

func (k kind) String() string {
	return [...]string{
		"null", "a boolean", "an integer", "a decimal", "a float", "a string", "bytes",
		"a date or timestamp", "a time of day", "a duration", "a list", "a nested value",
	}[k]
}

func (k kind) numeric() bool { return k == kindInt || k == kindExact || k == kindFloat }

func (k kind) temporal() bool { return k == kindInstant || k == kindTime || k == kindDuration }

// value is one SQL value. The zero value is null.
type value struct {
	kind kind
	// local marks a timestamp that was written with no zone, and is read in that of a column.
	local bool
	// zoned marks a Go time, whose clock is offset seconds ahead of UTC.
	zoned  bool
	offset int32
	nanos  int32
	i      int64
	f      float64
	s      string
	r      *big.Rat
	list   *[]value
}

func boolValue(b bool) value {
	if b {
		return value{kind: kindBool, i: 1}
	}
	return value{kind: kindBool}
}

func intValue(i int64) value     { return value{kind: kindInt, i: i} }
func floatValue(f float64) value { return value{kind: kindFloat, f: f} }
func textValue(s string) value   { return value{kind: kindText, s: s} }

func uintValue(u uint64) value { return bigValue(new(big.Int).SetUint64(u)) }

func bigValue(n *big.Int) value {
	if n.IsInt64() {
		return intValue(n.Int64())
	}
	return value{kind: kindInt, r: new(big.Rat).SetInt(n)}
}

func timeValue(t time.Time) value {
	return value{kind: kindInstant, i: t.Unix(), nanos: int32(t.Nanosecond())}
}

// ticksValue takes a count of units, of which a second has perSecond.
func ticksValue(k kind, ticks, perSecond int64) value {
	seconds, rest := ticks/perSecond, ticks%perSecond
	if rest < 0 {
		seconds, rest = seconds-1, rest+perSecond
	}
	return value{kind: k, i: seconds, nanos: int32(rest * (1e9 / perSecond))}
}

// onItsClock returns the instant at which UTC shows what a Go time's own clock does. Dates
// have no zone, so that is what a time means beside one.
func (v value) onItsClock() value {
	v.i, v.offset, v.zoned = v.i+int64(v.offset), 0, false
	return v
}

// checkMidnight fails unless an instant stands for a date.
func checkMidnight(v value) error {
	if v.onItsClock().i%secondsPerDay != 0 || v.nanos != 0 {
		return fmt.Errorf("%s has a time of day, and a date has none: give a midnight, or drop the time with CAST(... AS date)", v)
	}
	return nil
}

func (v value) null() bool { return v.kind == kindNull }

func (v value) is(b bool) bool { return v.kind == kindBool && (v.i != 0) == b }

// rat returns an integer or a decimal, or the seconds of a temporal value. It must not be changed.
func (v value) rat() *big.Rat {
	if v.r != nil {
		return v.r
	}
	r := new(big.Rat).SetInt64(v.i)
	if v.nanos != 0 {
		r.Add(r, big.NewRat(int64(v.nanos), 1e9))
	}
	return r
}

func (v value) float() float64 {
	switch {
	case v.kind == kindFloat:
		return v.f
	case v.r == nil:
		return float64(v.i)
	}
	f, _ := v.r.Float64()
	return f
}

// String spells a value for an error, and for a cast to a string.
func (v value) String() string {
	switch v.kind {
	case kindBool:
		return strconv.FormatBool(v.i != 0)
	case kindInt, kindExact:
		digits, exact := v.rat().FloatPrec()
		if !exact {
			digits = 20
		}
		return v.rat().FloatString(digits)
	case kindFloat:
		return strconv.FormatFloat(v.f, 'g', -1, 64)
	case kindText:
		return v.s
	case kindInstant:
		return time.Unix(v.i, int64(v.nanos)).In(time.FixedZone("", int(v.offset))).Format(time.RFC3339Nano)
	}
	return v.kind.String()
}

// compare orders two values that are not null, of kinds that comparableKinds allows. The
// zeros are equal. So are all NaNs, which are above every other number.
func compare(a, b value) int {
	switch {
	case a.kind == kindText || a.kind == kindBytes:
		return strings.Compare(a.s, b.s)
	case a.kind == kindFloat || b.kind == kindFloat:
		return cmp.Compare(-b.float(), -a.float())
	case a.r != nil || b.r != nil:
		return a.rat().Cmp(b.rat())
	}
	return cmp.Or(cmp.Compare(a.i, b.i), cmp.Compare(a.nanos, b.nanos))
}

func comparableKinds(a, b kind) bool {
	return a == kindNull || b == kindNull || a == b && a < kindList || a.numeric() && b.numeric()
}

// maxDigits bounds the length and the exponent of a number, and so the cost of exact arithmetic.
const maxDigits = 400

// parseNumber gives an integer, or else the decimal that the text spells exactly.
func parseNumber(text string) (value, bool) {
	if i, err := strconv.ParseInt(text, 10, 64); err == nil {
		return intValue(i), true
	}
	unsigned := strings.TrimPrefix(text, "-")
	if len(text) > maxDigits || numberLength(unsigned) != len(unsigned) {
		return value{}, false
	}
	if _, exponent, ok := strings.Cut(strings.ToLower(text), "e"); ok {
		if e, err := strconv.Atoi(exponent); err != nil || e > maxDigits || e < -maxDigits {
			return value{}, false
		}
	}
	r, ok := new(big.Rat).SetString(text)
	if ok && !strings.ContainsAny(text, ".eE") {
		return bigValue(r.Num()), true
	}
	return value{kind: kindExact, r: r}, ok
}

// valueOf converts a Go value.
func valueOf(arg any, depth int) (value, error) {
	if depth > maxDepth {
		return value{}, errors.New("it is nested too deep")
	}
	switch arg := arg.(type) {
	case nil:
		return value{}, nil
	case time.Time:
		v := timeValue(arg)
		_, offset := arg.Zone()
		v.zoned, v.offset = true, int32(offset)
		return v, nil
	case time.Duration:
		return ticksValue(kindDuration, int64(arg), 1e9), nil
	case arrow.Date32:
		return timeValue(arg.ToTime()), nil
	case arrow.Date64:
		return ticksValue(kindInstant, int64(arg), 1e3), nil
	case big.Int:
		return bigValue(&arg), nil
	case big.Rat:
		return value{kind: kindExact, r: new(big.Rat).Set(&arg)}, nil
	}
	v := reflect.ValueOf(arg)
	switch k := v.Kind(); {
	case k == reflect.Bool:
		return boolValue(v.Bool()), nil
	case v.CanInt():
		return intValue(v.Int()), nil
	case v.CanUint():
		return uintValue(v.Uint()), nil
	case v.CanFloat():
		return floatValue(v.Float()), nil
	case k == reflect.String:
		return textValue(v.String()), nil
	case k == reflect.Pointer && v.IsNil():
		return value{}, nil
	case k == reflect.Pointer:
		return valueOf(v.Elem().Interface(), depth+1)
	case k != reflect.Slice && k != reflect.Array:
		return value{}, fmt.Errorf("a %T is not a boolean, a number, a string, bytes, a time, a duration or a slice of those", arg)
	case v.Type().Elem().Kind() == reflect.Uint8:
		b := make([]byte, v.Len())
		for i := range b {
			b[i] = byte(v.Index(i).Uint())
		}
		return value{kind: kindBytes, s: string(b)}, nil
	}
	items := make([]value, v.Len())
	for i := range items {
		var err error
		if items[i], err = valueOf(v.Index(i).Interface(), depth+1); err != nil {
			return value{}, err
		}
	}
	return value{kind: kindList, list: &items}, nil
}

var errDivision = errors.New("division by zero")

// arithmetic takes two numbers. Integers never overflow, and divide towards zero.
func arithmetic(operator byte, a, b value) (value, error) {
	if a.kind == kindFloat || b.kind == kindFloat {
		return floatValue(floatArithmetic(operator, a.float(), b.float())), nil
	}
	if divides := operator == '/' || operator == '%'; divides && compare(b, intValue(0)) == 0 {
		return value{}, errDivision
	}
	if a.r == nil && b.r == nil {
		if result, fits := intArithmetic(operator, a.i, b.i); fits {
			return intValue(result), nil
		}
	}
	x, y, r := a.rat(), b.rat(), new(big.Rat)
	switch operator {
	case '+':
		r.Add(x, y)
	case '-':
		r.Sub(x, y)
	case '*':
		r.Mul(x, y)
	case '/':
		r.Quo(x, y)
	default:
		r.Sub(x, r.Mul(y, r.SetInt(truncate(r.Quo(x, y)))))
	}
	switch {
	case r.Num().BitLen()+r.Denom().BitLen() > 16*maxDigits:
		return value{}, errors.New("the result has too many digits")
	case a.kind == kindInt && b.kind == kindInt:
		return bigValue(truncate(r)), nil
	}
	return value{kind: kindExact, r: r}, nil
}

func floatArithmetic(operator byte, a, b float64) float64 {
	switch operator {
	case '+':
		return a + b
	case '-':
		return a - b
	case '*':
		return a * b
	case '/':
		return a / b
	}
	return math.Mod(a, b)
}

func intArithmetic(operator byte, a, b int64) (result int64, fits bool) {
	switch operator {
	case '+':
		return a + b, (a+b > a) == (b > 0)
	case '-':
		return a - b, (a-b < a) == (b > 0)
	case '*':
		return a * b, math.Abs(float64(a)*float64(b)) < 1<<62
	case '/':
		return a / b, a != math.MinInt64
	}
	return a % b, true
}

func truncate(r *big.Rat) *big.Int { return new(big.Int).Quo(r.Num(), r.Denom()) }

func floor(r *big.Rat) *big.Int { return new(big.Int).Div(r.Num(), r.Denom()) }

// round takes a half away from zero.
func round(r *big.Rat) *big.Int {
	return truncate(new(big.Rat).Add(r, big.NewRat(int64(r.Sign()), 2)))
}

// power10 takes an exponent of either sign.
func power10(exponent int) *big.Rat {
	r := new(big.Rat).SetInt(new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(max(exponent, -exponent))), nil))
	if exponent < 0 {
		r.Inv(r)
	}
	return r
}
