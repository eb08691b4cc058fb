package spelling

import (
	"bytes"
	"errors"
	"math"
	"time"
)

// An Order says which of the first two numbers of 03/04/2026 is the day.
type Order uint8

const (
	// AnyOrder reads each date by itself, and refuses 03/04/2026.
	AnyOrder Order = iota
	// DayFirst reads 31/01/2026.
	DayFirst
	// MonthFirst reads 01/31/2026.
	MonthFirst
)

// DayMillis is the length of a day in milliseconds.
const DayMillis = 86_400_000

var (
	errNotDate   = errors.New("is not a date; write it as 2026-01-31")
	errNotTime   = errors.New("has no valid time of day; write it as 2026-01-31T14:30:00Z or 2026-01-31 14:30+02:00")
	errNoSuchDay = errors.New("is not a day in the calendar")
	errNotDMY    = errors.New("is not a date with the day first; if the month comes first, pass --date-order mdy")
	errNotMDY    = errors.New("is not a date with the month first; if the day comes first, pass --date-order dmy")
	errShortYear = errors.New("does not show its century; save dates with four-digit years")
	errSerial    = errors.New("is a bare number, perhaps a spreadsheet's count of days; format the column as a date, such as 2026-01-31")

	// ErrAmbiguousDate is returned for a date that needs an Order.
	ErrAmbiguousDate = errors.New("is ambiguous, as either number may be the day; pass --date-order dmy or --date-order mdy")
	// ErrTimeOfDay is returned for an instant that should be a date.
	ErrTimeOfDay = errors.New("has a time of day, which a Date cannot keep; make the property a DateTime")
	// ErrTooFine is returned for a time that a DateTime would round.
	ErrTooFine = errors.New("is finer than the milliseconds that a DateTime keeps; pass --truncate-times to drop the rest")
)

// Date reads a date as days since 1970-01-01. It may be followed by a time of
// midnight, as spreadsheets and data frames write it.
func Date(text []byte, style Style) (int32, error) {
	c := cursor{text}
	days, err := c.date(style.Order)
	if err != nil {
		return 0, err
	}
	clock, _, err := c.timeOfDay(false)
	switch {
	case clock != 0 || errors.Is(err, ErrTooFine):
		return 0, ErrTimeOfDay
	case days < math.MinInt32 || days > math.MaxInt32:
		return 0, ErrRange
	}
	return int32(days), err
}

// DateTime reads an instant as milliseconds since 1970-01-01T00:00:00Z. A time
// with no offset is in UTC, whatever the machine's zone.
func DateTime(text []byte, style Style) (int64, error) {
	c := cursor{text}
	days, err := c.date(style.Order)
	if err != nil {
		return 0, err
	}
	clock, offset, err := c.timeOfDay(style.TruncateTimes)
	if err != nil {
		return 0, err
	}
	// On overflow the sum wraps, and no longer divides back to its seconds.
	seconds := days*(DayMillis/1000) + (clock-offset+DayMillis)/1000 - DayMillis/1000
	fraction := clock % 1000
	millis := seconds*1000 + fraction
	if time.UnixMilli(millis).Unix() != seconds {
		return 0, ErrRange
	}
	return millis, nil
}

// OrderOf returns the order that a date shows by itself, or AnyOrder.
func OrderOf(text []byte) Order {
	dmy, mdy := cursor{text}, cursor{text}
	_, notDMY := dmy.date(DayFirst)
	_, notMDY := mdy.date(MonthFirst)
	switch {
	case notDMY == nil && notMDY != nil:
		return DayFirst
	case notDMY != nil && notMDY == nil:
		return MonthFirst
	}
	return AnyOrder
}

// A cursor is the part of a text that is still to be read.
type cursor struct{ rest []byte }

// accept consumes one of the given characters and returns it, or else 0.
func (c *cursor) accept(chars string) byte {
	if len(c.rest) > 0 {
		for i := range len(chars) {
			if chars[i] == c.rest[0] {
				c.rest = c.rest[1:]
				return chars[i]
			}
		}
	}
	return 0
}

// number consumes up to nine digits.
func (c *cursor) number() (value, digits int) {
	for ; digits < min(9, len(c.rest)) && isDigit(c.rest[digits]); digits++ {
		value = value*10 + int(c.rest[digits]-'0')
	}
	c.rest = c.rest[digits:]
	return value, digits
}

// word consumes a run of letters if it is one of words, and returns which.
func (c *cursor) word(words ...string) int {
	n := 0
	for n < len(c.rest) && c.rest[n]|0x20-'a' < 26 {
		n++
	}
	i := indexFold(words, c.rest[:n])
	if i >= 0 {
		c.rest = c.rest[n:]
	}
	return i
}

func (c *cursor) spaces() {
	if len(c.rest) > 0 && !isDigit(c.rest[0]) {
		c.rest = bytes.TrimLeft(c.rest, " \u00a0\u202f")
	}
}

var (
	months = []string{
		"jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec",
		"january", "february", "march", "april", "may", "june", "july", "august", "september", "october", "november", "december",
	}
	weekdays = []string{
		"mon", "tue", "wed", "thu", "fri", "sat", "sun",
		"monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday",
	}
)

// A part is one of a date's three: a number, or a month's name.
type part struct {
	value, digits int
	named         bool
}

func (p part) short() bool { return p.digits == 1 || p.digits == 2 }

func (c *cursor) part() (p part) {
	if p.value, p.digits = c.number(); p.digits > 0 {
		return p
	}
	if i := c.word(months...); i >= 0 {
		return part{value: i%12 + 1, named: true}
	}
	if c.word("sept") >= 0 {
		return part{value: 9, named: true}
	}
	return p
}

func (c *cursor) separator() bool {
	before := len(c.rest)
	if c.accept("-/") == 0 {
		c.word("st", "nd", "rd", "th")
		c.accept(".")
		c.accept(",")
		c.spaces()
	}
	return len(c.rest) < before
}

func (c *cursor) date(order Order) (days int64, err error) {
	if len(c.rest) > 0 && !isDigit(c.rest[0]) && c.word(weekdays...) >= 0 {
		c.separator()
	}
	sign := c.accept("+-") // of a year outside 0000 to 9999
	first := c.part()
	if first.digits == 8 && sign == 0 && first.value/1e4 >= 1000 && (len(c.rest) == 0 || c.rest[0] != '-') {
		return civil(first.value/1e4, first.value/100%100, first.value%100)
	}
	bare := first.digits > 0 && (len(c.rest) == 0 || (c.rest[0] == '.' || c.rest[0] == ',') && digitRun(c.rest[1:]) == len(c.rest)-1)
	if bare {
		return 0, errSerial
	}
	separated := c.separator()
	second := c.part()
	separated = c.separator() && separated
	third := c.part()
	switch {
	case !separated || !second.named && !second.short():
		return 0, errNotDate
	case first.digits >= 4 && third.short():
		if sign == '-' {
			first.value = -first.value
		}
		return civil(first.value, second.value, third.value)
	case sign != 0 || !first.named && !first.short() || first.named && second.named:
		return 0, errNotDate
	case third.short():
		return 0, errShortYear
	case third.digits != 4:
		return 0, errNotDate
	case first.named:
		return civil(third.value, first.value, second.value)
	case second.named:
		return civil(third.value, second.value, first.value)
	}
	return numericDate(first.value, second.value, third.value, order)
}

func numericDate(first, second, year int, order Order) (days int64, err error) {
	switch {
	case order == DayFirst && second > 12:
		return 0, errNotDMY
	case order == MonthFirst && first > 12:
		return 0, errNotMDY
	case order == DayFirst || first > 12 || first == second:
		return civil(year, second, first)
	case order == MonthFirst || second > 12:
		return civil(year, first, second)
	}
	return 0, ErrAmbiguousDate
}

func civil(year, month, day int) (days int64, err error) {
	t := time.Date(year, time.Month(month), day, 0, 0, 0, 0, time.UTC)
	if month < 1 || month > 12 || day < 1 || day > 31 || day > 28 && t.Day() != day {
		return 0, errNoSuchDay
	}
	return t.Unix() / (DayMillis / 1000), nil
}

// timeOfDay reads the rest of the text as a time and its offset from UTC, both
// in milliseconds and both optional.
func (c *cursor) timeOfDay(truncate bool) (clock, offset int64, err error) {
	if len(c.rest) == 0 {
		return 0, 0, nil
	}
	if c.accept("Tt, ") == 0 {
		return 0, 0, errNotDate
	}
	c.spaces()
	hour, minute, second, ok := c.clock()
	if !ok {
		return 0, 0, errNotTime
	}
	millis := 0
	if second >= 0 && c.accept(".,") != 0 {
		n := digitRun(c.rest)
		if n == 0 {
			return 0, 0, errNotTime
		}
		for i := range 3 {
			if millis *= 10; i < n {
				millis += int(c.rest[i] - '0')
			}
		}
		if n > 3 && !truncate && len(bytes.TrimLeft(c.rest[3:n], "0")) > 0 {
			return 0, 0, ErrTooFine
		}
		c.rest = c.rest[n:]
	}
	c.spaces()
	if half := c.word("am", "pm"); half >= 0 {
		ok = hour >= 1 && hour <= 12
		hour = hour%12 + 12*half
		c.spaces()
	}
	minutesEast, zoned := c.zone()
	if !ok || !zoned || hour > 23 || minute > 59 || second > 59 {
		return 0, 0, errNotTime
	}
	return int64(((hour*60+minute)*60+max(second, 0))*1000 + millis), int64(minutesEast) * 60_000, nil
}

// clock reads 9:30, 09:30:15 or 093015. With no seconds, second is -1.
func (c *cursor) clock() (hour, minute, second int, ok bool) {
	hour, digits := c.number()
	if digits == 6 {
		return hour / 1e4, hour / 100 % 100, hour % 100, true
	}
	if digits == 0 || digits > 2 || c.accept(":") == 0 {
		return 0, 0, 0, false
	}
	if minute, digits = c.number(); digits != 2 || c.accept(":") == 0 {
		return hour, minute, -1, digits == 2
	}
	second, digits = c.number()
	return hour, minute, second, digits == 2
}

// zone reads the rest of the text: nothing, Z, UTC, +02, +0200 or +02:00.
func (c *cursor) zone() (minutesEast int, ok bool) {
	c.word("z", "utc", "gmt")
	sign := c.accept("+-")
	if sign == 0 {
		return 0, len(c.rest) == 0
	}
	hours, digits := c.number()
	minutes := 0
	ok = digits == 1 || digits == 2
	if digits == 4 {
		hours, minutes, ok = hours/100, hours%100, true
	} else if ok && c.accept(":") != 0 {
		minutes, digits = c.number()
		ok = digits == 2
	}
	if minutesEast = hours*60 + minutes; sign == '-' {
		minutesEast = -minutesEast
	}
	return minutesEast, ok && hours < 24 && minutes < 60 && len(c.rest) == 0
}
