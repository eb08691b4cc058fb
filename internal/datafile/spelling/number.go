package spelling

import (
	"bytes"
	"errors"
	"math"
	"math/bits"
	"strconv"
)

// A Mark is what separates a number's whole part from its fraction.
type Mark uint8

const (
	// AnyMark reads each number by itself, and refuses 1.234 and 1,234.
	AnyMark Mark = iota
	// LikelyPoint is Point where nothing confirms it: it refuses 1,234, and
	// 1.000 as an integer.
	LikelyPoint
	// Point reads 1,234.5.
	Point
	// Comma reads 1.234,5.
	Comma
	// LikelyComma is Comma where nothing shows that points separate thousands: it refuses 1.234.
	LikelyComma
	// Exact is Point in a format that no spreadsheet has rounded.
	Exact
)

var (
	errNotNumber  = errors.New("is not a number; write it as -1234.5, in plain digits with no brackets or units")
	errNeedsComma = errors.New("is not a number with a decimal point; if the file has decimal commas, pass --decimal comma")
	errNeedsPoint = errors.New("is not a number with a decimal comma; if the file has decimal points, pass --decimal point")
	errShortened  = errors.New("has probably lost digits in a spreadsheet; format the column as text and write every digit")

	// ErrAmbiguousNumber is returned for a number that needs a Mark.
	ErrAmbiguousNumber = errors.New("is ambiguous, as its separator may mark decimals or thousands; name the decimal mark with --decimal point or --decimal comma")
	// ErrFraction is returned for a number that should be whole and is not.
	ErrFraction = errors.New("is not a whole number")
	// ErrRange is returned for a number that is too large for its type.
	ErrRange = errors.New("is out of range")
	// ErrInexact is returned for an integer that a float would round.
	ErrInexact = errors.New("has more digits than the property's floating-point type keeps")
)

// Int reads a whole number exactly, as a sign and a magnitude.
func Int(text []byte, mark Mark) (negative bool, magnitude uint64, err error) {
	digits, negative := bytes.CutPrefix(text, []byte("-"))
	if n := len(digits); n > 0 && n < 20 && digitRun(digits) == n {
		for _, c := range digits {
			magnitude = magnitude*10 + uint64(c-'0')
		}
		return negative, magnitude, nil
	}
	n, err := read(text, mark, true)
	if err != nil {
		return false, 0, err
	}
	magnitude, err = n.whole(mark)
	return n.negative, magnitude, err
}

// Float reads a finite number, rounded once to the given width of 32 or 64
// bits. An integer is not rounded.
func Float(text []byte, mark Mark, width int) (float64, error) {
	plain := text
	if mark == AnyMark || mark.IsComma() || !isPlain(text) {
		n, err := read(text, mark, false)
		if err != nil {
			return 0, err
		}
		var buf [48]byte
		plain = n.appendPlain(buf[:0])
	}
	f, err := strconv.ParseFloat(string(plain), width)
	switch {
	case math.IsInf(f, 0):
		return 0, ErrRange
	case err != nil:
		return 0, errNotNumber
	case math.Abs(f) >= 1<<53 || width == 32 && math.Abs(f) >= 1<<24:
		if digits := bytes.TrimLeft(plain, "+-0"); digitRun(digits) == len(digits) && !spells(digits, math.Abs(f), width) {
			return 0, ErrInexact
		}
	}
	return f, nil
}

// spells reports whether digits are f exactly, or f as a program prints it.
func spells(digits []byte, f float64, width int) bool {
	var buf [48]byte
	return bytes.Equal(digits, strconv.AppendFloat(buf[:0], f, 'f', 0, 64)) ||
		bytes.Equal(digits, strconv.AppendFloat(buf[:0], f, 'f', -1, width)) ||
		bytes.Equal(digits, strconv.AppendFloat(buf[:0], f, 'f', -1, 64))
}

// isPlain keeps from strconv what only it takes for a number: NaN, infinities,
// hexadecimal and underscores. It also keeps back repeated points.
func isPlain(text []byte) bool {
	points := 0
	for _, c := range text {
		switch {
		case isDigit(c):
		case c == '.':
			points++
		case c != '-' && c != '+' && c|0x20 != 'e':
			return false
		}
	}
	return points <= 1
}

// IsComma reports whether a comma marks the fraction.
func (m Mark) IsComma() bool { return m == Comma || m == LikelyComma }

// MarkOf returns the mark that a text shows by itself, which is AnyMark, Point or Comma, and
// whether the other of the two separates its thousands.
func MarkOf(text []byte) (mark Mark, grouped, isNumber bool) {
	n, err := read(text, AnyMark, false)
	return n.mark, bytes.ContainsAny(n.integer, ".,"), err == nil || errors.Is(err, ErrAmbiguousNumber)
}

// A number is a text taken apart.
type number struct {
	negative bool
	integer  []byte // may hold separators of thousands
	fraction []byte
	exponent []byte // after the "e"
	mark     Mark   // the one that this reading implies, if any
}

func read(text []byte, mark Mark, whole bool) (number, error) {
	var n number
	for _, sign := range [...]string{"-", "−", "+"} {
		if rest, ok := bytes.CutPrefix(text, []byte(sign)); ok {
			text, n.negative = rest, sign != "+"
			break
		}
	}
	if e := bytes.IndexAny(text, "eE"); e >= 0 {
		text, n.exponent = text[:e], text[e+1:]
		if _, err := strconv.ParseInt(string(n.exponent), 10, 32); err != nil {
			return number{}, errNotNumber
		}
	}
	// The last point or comma marks either a fraction or thousands.
	grouped, isGrouped := n.asGrouped(text)
	split, isSplit := n.asFraction(text)
	switch {
	case isGrouped && isSplit:
		if mark == AnyMark || mark == LikelyPoint && (whole || split.mark == Comma) || mark == LikelyComma && (whole || split.mark == Point) {
			return number{}, ErrAmbiguousNumber
		}
		if n = grouped; (split.mark == Comma) == mark.IsComma() {
			n = split
		}
	case isGrouped:
		n = grouped
	case isSplit:
		n = split
	default:
		return number{}, errNotNumber
	}
	switch {
	case n.mark == Point && mark.IsComma():
		return number{}, errNeedsPoint
	case n.mark == Comma && !mark.IsComma() && mark != AnyMark:
		return number{}, errNeedsComma
	}
	return n, nil
}

func (n number) asGrouped(text []byte) (number, bool) {
	separator, ok := grouping(text)
	switch n.integer = text; separator {
	case ",":
		n.mark = Point
	case ".":
		n.mark = Comma
	}
	return n, ok && len(text) > 0 && (separator == "" || n.exponent == nil)
}

func (n number) asFraction(text []byte) (number, bool) {
	at := bytes.LastIndexAny(text, ".,")
	if at < 0 || len(text) == 1 {
		return n, false
	}
	n.integer, n.fraction, n.mark = text[:at], text[at+1:], Point
	if text[at] == ',' {
		n.mark = Comma
	}
	separator, ok := grouping(n.integer)
	return n, ok && separator != string(text[at:at+1]) && digitRun(n.fraction) == len(n.fraction)
}

// grouping checks that text is digits, perhaps in groups of three, and returns
// what separates the groups.
func grouping(text []byte) (separator string, ok bool) {
	first := digitRun(text)
	if first == len(text) {
		return "", true
	}
	if first == 0 || first > 3 || text[0] == '0' {
		return "", false
	}
	for _, separator := range [...]string{",", ".", " ", "\u00a0", "\u202f", "'", "’"} {
		rest := text[first:]
		for bytes.HasPrefix(rest, []byte(separator)) && digitRun(rest[len(separator):]) == 3 {
			rest = rest[len(separator)+3:]
		}
		if len(rest) == 0 {
			return separator, true
		}
	}
	return "", false
}

func (n number) appendInteger(dst []byte) []byte {
	for _, c := range n.integer {
		if isDigit(c) {
			dst = append(dst, c)
		}
	}
	return dst
}

func (n number) appendPlain(dst []byte) []byte {
	if n.negative {
		dst = append(dst, '-')
	}
	dst = n.appendInteger(dst)
	if len(n.fraction) > 0 {
		dst = append(append(dst, '.'), n.fraction...)
	}
	if n.exponent != nil {
		dst = append(append(dst, 'e'), n.exponent...)
	}
	return dst
}

// whole returns the magnitude of a number such as 12.0 or 1.2e3.
func (n number) whole(mark Mark) (uint64, error) {
	var buf [48]byte
	digits := bytes.TrimLeft(append(n.appendInteger(buf[:0]), n.fraction...), "0")
	if len(digits) == 0 {
		return 0, nil
	}
	shift := -int64(len(n.fraction))
	if n.exponent != nil {
		exponent, _ := strconv.ParseInt(string(n.exponent), 10, 32) // read has checked it
		shift += exponent
	}
	for ; shift < 0; shift++ {
		var zero bool
		if digits, zero = bytes.CutSuffix(digits, []byte("0")); !zero {
			return 0, ErrFraction
		}
	}
	value, err := strconv.ParseUint(string(digits), 10, 64)
	if err != nil {
		return 0, ErrRange
	}
	for range shift {
		var over uint64
		if over, value = bits.Mul64(value, 10); over != 0 {
			return 0, ErrRange
		}
	}
	// Spreadsheets save numbers of twelve digits and more as 1.23457E+11.
	if shift > 0 && value >= 1e11 && mark != Exact {
		return 0, errShortened
	}
	return value, nil
}
