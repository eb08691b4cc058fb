package function

import (
	"errors"
	"math"
	"strings"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
)

// Lengths of time, in milliseconds.
const (
	second = 1000
	minute = 60 * second
	hour   = 60 * minute
	day    = 24 * hour
	week   = 7 * day
)

// unit is a fixed number of milliseconds or else a number of calendar months.
type unit struct{ millis, months int64 }

var units = map[string]unit{
	"year": {months: 12}, "quarter": {months: 3}, "month": {months: 1},
	"week": {millis: week}, "day": {millis: day}, "hour": {millis: hour},
	"minute": {millis: minute}, "second": {millis: second}, "millisecond": {millis: 1},
}

var errTimeRange = errors.New("time overflow: the result lies outside the range of its type")

// unitOf reads the last argument.
func unitOf(args []Arg) (unit, error) {
	name, _ := args[len(args)-1].Literal.(string)
	u, known := units[strings.TrimSuffix(name, "s")]
	if !known {
		return u, argError(len(args)-1, `the unit is one of the literals "year", "quarter", "month", "week", "day", "hour", "minute", "second" and "millisecond"`)
	}
	return u, nil
}

// millisAt returns a Date or a DateTime as an instant.
func millisAt(v *vec.Vec, i int) int64 {
	if v.Kind == catalog.Date {
		return vec.Int(v.Words[i]) * day
	}
	return vec.Int(v.Words[i])
}

func timeAt(v *vec.Vec, i int) time.Time { return value.DateTime(millisAt(v, i)).Time() }

// modulo is the remainder that is never negative.
func modulo(n, by int64) int64 { return (n%by + by) % by }

func wholeOf(n int64) whole {
	size, negative := vec.Magnitude(catalog.I64, vec.IntWord(n))
	return whole{size, negative}
}

// appendInstant adds an instant to a column of DateTime, or its day to one of Date.
func appendInstant(out *vec.Vec, millis int64) error {
	if out.Kind == catalog.Date {
		days := millis / day
		if millis%day < 0 {
			days--
		}
		if days < math.MinInt32 || days > math.MaxInt32 {
			return errTimeRange
		}
		millis = days
	}
	out.AppendInt(millis)
	return nil
}

func appendTime(out *vec.Vec, t time.Time) error {
	if t.Before(value.DateTime(math.MinInt64).Time()) || t.After(value.DateTime(math.MaxInt64).Time()) {
		return errTimeRange
	}
	return appendInstant(out, t.UnixMilli())
}

// appendShifted adds an instant moved by n times a number of milliseconds.
func appendShifted(out *vec.Vec, millis int64, n whole, times int64) error {
	moved, err := multiplyIntegers(n, wholeOf(times))
	if err == nil {
		moved, err = addIntegers(moved, wholeOf(millis))
	}
	if err == nil {
		millis, err = moved.int64()
	}
	if err != nil {
		return errTimeRange
	}
	return appendInstant(out, millis)
}

func timePart(part func(v *vec.Vec, i int) int64) func([]Arg) (Func, error) {
	return func([]Arg) (Func, error) {
		return Func{Type: plain(catalog.I64), kernel: func(out *vec.Vec, args []*vec.Vec, i int) error {
			out.AppendInt(part(args[0], i))
			return nil
		}}, nil
	}
}

var (
	yearOf  = timePart(func(v *vec.Vec, i int) int64 { return int64(timeAt(v, i).Year()) })
	monthOf = timePart(func(v *vec.Vec, i int) int64 { return int64(timeAt(v, i).Month()) })
	dayOf   = timePart(func(v *vec.Vec, i int) int64 { return int64(timeAt(v, i).Day()) })
)

func clockPart(part, of int64) func([]Arg) (Func, error) {
	return timePart(func(v *vec.Vec, i int) int64 { return modulo(millisAt(v, i), of) / part })
}

func dateTrunc(args []Arg) (Func, error) {
	u, err := unitOf(args)
	return Func{Type: plain(args[0].Kind), Fallible: true, kernel: func(out *vec.Vec, args []*vec.Vec, i int) error {
		if u.months > 0 {
			year, month, _ := timeAt(args[0], i).Date()
			return appendTime(out, time.Date(year, month-(month-1)%time.Month(u.months), 1, 0, 0, 0, 0, time.UTC))
		}
		millis := millisAt(args[0], i)
		past := modulo(millis, u.millis)
		if u.millis == week {
			past = (past + 3*day) % week // 1970 began on a Thursday
		}
		return appendShifted(out, millis, wholeOf(past), -1)
	}}, err
}

// addMonths moves t by some months, to the month's last day if it has not t's own.
func addMonths(t time.Time, months int64) time.Time {
	year, month, date := t.Date()
	first := time.Date(year+int(months/12), month+time.Month(months%12), 1, t.Hour(), t.Minute(), t.Second(), t.Nanosecond(), time.UTC)
	return first.AddDate(0, 0, min(date, first.AddDate(0, 1, -1).Day())-1)
}

func dateAdd(args []Arg) (Func, error) {
	u, err := unitOf(args)
	t := plain(args[0].Kind)
	if u.millis%day != 0 {
		t.Kind = catalog.DateTime
	}
	return Func{Type: t, Fallible: true, kernel: func(out *vec.Vec, args []*vec.Vec, i int) error {
		if u.months == 0 {
			return appendShifted(out, millisAt(args[0], i), wholeAt(args[1], i), u.millis)
		}
		const tooMany = 12 * 1_000_000_000 // months, which lead from any instant to none
		return appendTime(out, addMonths(timeAt(args[0], i), clampedAt(args[1], i, tooMany/u.months)*u.months))
	}}, err
}

func dateDiff(args []Arg) (Func, error) {
	u, err := unitOf(args)
	if err != nil {
		return Func{}, err
	}
	f, err := integers(func(args []*vec.Vec, i int) (whole, error) {
		from, to := millisAt(args[0], i), millisAt(args[1], i)
		early, late := min(from, to), max(from, to)
		if u.months == 0 {
			return whole{(uint64(late) - uint64(early)) / uint64(u.millis), from > to}, nil
		}
		begin, end := value.DateTime(early).Time(), value.DateTime(late).Time()
		months := 12*(int64(end.Year())-int64(begin.Year())) + int64(end.Month()-begin.Month())
		if addMonths(begin, months).After(end) {
			months--
		}
		return whole{uint64(months / u.months), from > to}, nil
	})
	f.Fallible = u.millis == 1
	return f, err
}
