package filter

import (
	"fmt"
	"math"
	"math/big"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

// target is the type that a cast gives.
type target struct {
	kind      kind
	bits      int // of an integer or a float
	unsigned  bool
	date      bool
	precision int // of a decimal
	scale     int // digits after the point, of a decimal or of seconds
}

var typeNames = map[string]target{
	"boolean":   {kind: kindBool},
	"tinyint":   {kind: kindInt, bits: 8},
	"smallint":  {kind: kindInt, bits: 16},
	"int":       {kind: kindInt, bits: 32},
	"integer":   {kind: kindInt, bits: 32},
	"bigint":    {kind: kindInt, bits: 64},
	"float":     {kind: kindFloat, bits: 32},
	"double":    {kind: kindFloat, bits: 64},
	"decimal":   {kind: kindExact},
	"string":    {kind: kindText},
	"binary":    {kind: kindBytes},
	"date":      {kind: kindInstant, date: true},
	"timestamp": {kind: kindInstant, scale: 6},
	"datetime":  {kind: kindInstant, scale: 6},
	"time":      {kind: kindTime, scale: 9},
}

const secondsPerDay = 24 * 60 * 60

// takes reports whether some values of a kind can be cast.
func (t target) takes(from kind) bool {
	switch {
	case from == kindNull || from == kindText || from == t.kind:
		return true
	case t.kind == kindText:
		return from == kindBool || from == kindInt || from == kindBytes
	}
	return t.kind.numeric() && (from.numeric() || from == kindBool)
}

// cast takes a value of a kind that t takes. It fails if the value is out of range.
func (t target) cast(v value) (_ value, err error) {
	if v.kind == kindText && t.kind != kindText {
		if v, err = parseAs(t.kind, v.s); err != nil {
			return v, err
		}
	}
	switch {
	case v.null() || t.kind == kindBool || t.kind == kindBytes:
		return v, nil
	case t.kind == kindText && v.kind == kindBytes:
		if !utf8.ValidString(v.s) {
			return v, fmt.Errorf("the bytes %x are not UTF-8", v.s)
		}
		return textValue(v.s), nil
	case t.kind == kindText:
		return textValue(v.String()), nil
	case t.kind == kindFloat:
		return asFloat(v, t.bits), nil
	case t.date:
		v = v.onItsClock()
		return value{kind: kindInstant, i: v.i - (v.i%secondsPerDay+secondsPerDay)%secondsPerDay}, nil
	case t.kind.temporal():
		v.nanos -= v.nanos % int32(math.Pow10(9-t.scale))
		return v, nil
	}
	return t.castNumber(v)
}

// castNumber rounds to a decimal, and drops the fraction for an integer.
func (t target) castNumber(v value) (value, error) {
	exact, ok := exactly(v, t.kind)
	if ok && t.kind == kindExact {
		digits := round(new(big.Rat).Mul(exact.rat(), power10(t.scale)))
		if digits.CmpAbs(power10(t.precision).Num()) < 0 {
			return value{kind: kindExact, r: new(big.Rat).Quo(new(big.Rat).SetInt(digits), power10(t.scale))}, nil
		}
		return v, fmt.Errorf("%s does not fit in decimal(%d, %d)", v, t.precision, t.scale)
	}
	if ok {
		if n := truncate(exact.rat()); fits(n, t.bits, t.unsigned) {
			return bigValue(n), nil
		}
	}
	return v, fmt.Errorf("%s is out of the range of the type", v)
}

func fits(n *big.Int, bits int, unsigned bool) bool {
	switch {
	case unsigned:
		return n.Sign() >= 0 && n.BitLen() <= bits
	case n.Sign() < 0:
		return new(big.Int).Not(n).BitLen() < bits
	}
	return n.BitLen() < bits
}

// exactly turns a finite float into a decimal: the number itself to go beside an
// integer, and the shortest that rounds to it to go beside a decimal, so that 1.1 is 1.10.
func exactly(v value, beside kind) (_ value, finite bool) {
	switch {
	case v.kind != kindFloat:
		return v, true
	case math.IsNaN(v.f) || math.IsInf(v.f, 0):
		return v, false
	case beside == kindExact:
		return parseNumber(v.String())
	}
	return value{kind: kindExact, r: new(big.Rat).SetFloat64(v.f)}, true
}

// parseAs reads a value of a kind, or any number for a numeric one.
func parseAs(k kind, text string) (value, error) {
	example := "12.5"
	switch k {
	case kindBytes:
		return value{kind: kindBytes, s: text}, nil
	case kindBool:
		if b, err := strconv.ParseBool(text); err == nil {
			return boolValue(b), nil
		}
		example = "true"
	case kindFloat:
		if f, err := strconv.ParseFloat(text, 64); err == nil {
			return floatValue(f), nil
		}
	case kindInstant:
		if v, ok := parseInstant(text); ok {
			return v, nil
		}
		example = "2024-12-31, 2024-12-31 23:59:59.5 or 2024-12-31T23:59:59+01:00"
	case kindTime:
		if t, err := time.Parse(time.DateTime, "1970-01-01 "+text); err == nil {
			return value{kind: kindTime, i: t.Unix(), nanos: int32(t.Nanosecond())}, nil
		}
		example = "23:59:59.5"
	default:
		if v, ok := parseNumber(text); ok {
			return v, nil
		}
	}
	return value{}, fmt.Errorf("%q is not %s, such as %s", text, k, example)
}

func parseInstant(text string) (value, bool) {
	text = strings.Replace(text, "T", " ", 1)
	for _, layout := range []string{time.DateOnly, time.DateTime, "2006-01-02 15:04", time.DateTime + "Z07:00", time.DateTime + "Z0700", time.DateTime + "Z07"} {
		if t, err := time.Parse(layout, text); err == nil {
			v := timeValue(t)
			v.local = !strings.Contains(layout, "Z")
			return v, true
		}
	}
	return value{}, false
}
