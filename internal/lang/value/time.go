package value

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// Date counts days since 1970-01-01.
type Date int32

// DateTime counts milliseconds since 1970-01-01T00:00:00Z.
type DateTime int64

const (
	secondsPerDay = 24 * 60 * 60
	maxYear       = 292_278_994 // a DateTime ends in this year
)

// Time returns the start of the day in UTC.
func (d Date) Time() time.Time { return time.Unix(int64(d)*secondsPerDay, 0).UTC() }

// Time returns the instant in UTC.
func (t DateTime) Time() time.Time { return time.UnixMilli(int64(t)).UTC() }

// String prints "2006-01-02". A year outside 0 to 9999 carries a sign.
func (d Date) String() string { return string(appendTime(nil, d.Time(), time.DateOnly)) }

// String prints "2006-01-02T15:04:05.000Z".
func (t DateTime) String() string { return string(appendTime(nil, t.Time(), dateTimeLayout)) }

const dateTimeLayout = "2006-01-02T15:04:05.000Z"

func appendTime(dst []byte, t time.Time, layout string) []byte {
	if t.Year() > 9999 {
		dst = append(dst, '+')
	}
	return t.AppendFormat(dst, layout)
}

// DateOf returns the day that t falls on in its own location.
func DateOf(t time.Time) (Date, error) {
	year, month, day := t.Date()
	days := time.Date(year, month, day, 0, 0, 0, 0, time.UTC).Unix() / secondsPerDay
	if days < math.MinInt32 || days > math.MaxInt32 {
		return 0, fmt.Errorf("the year %d is out of range for a Date", year)
	}
	return Date(days), nil
}

// ParseDate reads what ParseDateTime reads, and returns the day in UTC.
func ParseDate(s string) (Date, error) {
	t, ok := parseTime(s)
	if !ok {
		return 0, fmt.Errorf("%s is not a valid Date; write it as 2030-01-31", Describe(s))
	}
	return DateOf(t)
}

// ParseDateTime reads an RFC 3339 time. The zone may be left out, meaning UTC,
// and so may the time, meaning midnight. A space may stand for the T. Digits
// below the millisecond are dropped.
func ParseDateTime(s string) (DateTime, error) {
	t, ok := parseTime(s)
	if !ok {
		return 0, fmt.Errorf("%s is not a valid DateTime; write it as 2030-01-31T23:59:59Z", Describe(s))
	}
	return DateTimeOf(t)
}

// DateTimeOf returns t, rounded down to the millisecond.
func DateTimeOf(t time.Time) (DateTime, error) {
	millis := DateTime(t.UnixMilli())
	if millis.Time().Unix() != t.Unix() {
		return 0, fmt.Errorf("the year %d is out of range for a DateTime", t.Year())
	}
	return millis, nil
}

// timeScanner reads a time from left to right; bad is set at the first fault.
type timeScanner struct {
	rest string
	bad  bool
	cut  bool // digits below the millisecond were dropped, and not all were 0
}

func (s *timeScanner) skip(anyOf string) bool {
	if s.rest == "" || strings.IndexByte(anyOf, s.rest[0]) < 0 {
		return false
	}
	s.rest = s.rest[1:]
	return true
}

func (s *timeScanner) number(minDigits, maxDigits, limit int) int {
	n, i := 0, 0
	for ; i < maxDigits && i < len(s.rest) && s.rest[i]-'0' <= 9; i++ {
		n = n*10 + int(s.rest[i]-'0')
	}
	s.rest = s.rest[i:]
	s.bad = s.bad || i < minDigits || n > limit
	return n
}

func (s *timeScanner) day() time.Time {
	var year, month, day int
	switch {
	case s.skip("+"):
		year = s.number(4, 9, maxYear)
	case s.skip("-"):
		year = -s.number(4, 9, maxYear)
	default:
		year = s.number(4, 4, 9999)
	}
	if s.skip("-") {
		month = s.number(1, 2, 12)
		s.bad = !s.skip("-") || s.bad
		day = s.number(1, 2, 31)
	} else {
		month, day = s.number(2, 2, 12), s.number(2, 2, 31)
	}
	t := time.Date(year, time.Month(month), day, 0, 0, 0, 0, time.UTC)
	s.bad = s.bad || month == 0 || t.Day() != day
	return t
}

func (s *timeScanner) clock() time.Duration {
	d := time.Duration(s.number(2, 2, 23)) * time.Hour
	colons := s.skip(":")
	d += time.Duration(s.number(2, 2, 59)) * time.Minute
	s.bad = s.skip(":") != colons || s.bad
	d += time.Duration(s.number(2, 2, 60)) * time.Second
	if s.skip(".") {
		before := len(s.rest)
		millis := s.number(1, 3, 999)
		for range 3 - (before - len(s.rest)) {
			millis *= 10
		}
		d += time.Duration(millis) * time.Millisecond
		rest := strings.TrimLeft(s.rest, "0123456789")
		s.rest, s.cut = rest, len(strings.TrimLeft(s.rest, "0")) > len(rest)
	}
	return d
}

func (s *timeScanner) zone() time.Duration {
	s.rest = strings.TrimLeft(s.rest, " ")
	if s.rest == "" || s.skip("Zz") {
		return 0
	}
	west := s.skip("-")
	s.bad = !west && !s.skip("+") || s.bad
	d := time.Duration(s.number(2, 2, 23)) * time.Hour
	if s.skip(":") || s.rest != "" {
		d += time.Duration(s.number(2, 2, 59)) * time.Minute
	}
	if west {
		return -d
	}
	return d
}

func parseTime(text string) (time.Time, bool) {
	s := timeScanner{rest: text}
	t := s.time()
	return t, !s.bad && s.rest == ""
}

func (s *timeScanner) time() time.Time {
	t := s.day()
	if s.skip("Tt ") {
		t = t.Add(s.clock())
		t = t.Add(-s.zone())
	}
	return t
}

// CutsTime reports whether Coerce, which must take v, drops some of a time in it: what is
// finer than a millisecond of a DateTime, or the time of day of a Date.
func CutsTime(v any, t catalog.Type) bool {
	if !holdsTimes(t) {
		return false
	}
	var given time.Time
	switch v := plain(v, t).(type) {
	case []any:
		return slices.ContainsFunc(v, func(item any) bool { return CutsTime(item, t.Item()) })
	case time.Time:
		given = v
	case string:
		s := timeScanner{rest: v}
		if given = s.time(); s.cut {
			return true
		}
	default:
		o, _ := spreadFields(v, t)
		for i, f := range t.Fields() {
			if CutsTime(o.Values[i], f.Type) {
				return true
			}
		}
	}
	if hour, minute, second := given.Clock(); t.Kind == catalog.Date && hour+minute+second+given.Nanosecond() > 0 {
		return true
	}
	return given.Nanosecond()%int(time.Millisecond) != 0
}

func holdsTimes(t catalog.Type) bool {
	if t.List {
		return holdsTimes(t.Item())
	}
	return t.Kind == catalog.Date || t.Kind == catalog.DateTime || slices.ContainsFunc(t.Fields(), func(f catalog.Field) bool { return holdsTimes(f.Type) })
}

// CutTimeWarning follows the name of a value for which CutsTime is true.
const CutTimeWarning = "loses part of a time: a DateTime holds whole milliseconds, and a Date whole days"
