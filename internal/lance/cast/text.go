package cast

import (
	"math/big"
	"strconv"
	"time"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
)

// clock is what a type of time counts from. A cast can change the unit, and not that.
type clock uint8

const (
	noClock clock = iota
	sinceEpoch
	sinceMidnight
	elapsed
)

const (
	day = 24 * time.Hour

	timeLayout    = "15:04:05.999999999"
	instantLayout = time.DateOnly + "T" + timeLayout
	zoneLayout    = "Z07:00"
)

var layouts = map[clock][]string{
	sinceEpoch:    {instantLayout + zoneLayout, instantLayout, time.DateTime + zoneLayout, time.DateTime, time.DateOnly},
	sinceMidnight: {timeLayout, "15:04"},
}

func clockOf(t arrow.DataType) (clock, time.Duration) {
	switch t := t.(type) {
	case *arrow.Date32Type:
		return sinceEpoch, day
	case *arrow.Date64Type:
		return sinceEpoch, time.Millisecond
	case *arrow.TimestampType:
		return sinceEpoch, t.Unit.Multiplier()
	case *arrow.DurationType:
		return elapsed, t.Unit.Multiplier()
	case arrow.TemporalWithUnit:
		return sinceMidnight, t.TimeUnit().Multiplier()
	}
	return noClock, 0
}

// rescale counts a time in another unit, if it is a whole number of those.
func rescale(n int64, from, to time.Duration) (number, bool) {
	if from < to {
		return number{integer: n / int64(to/from)}, n%int64(to/from) == 0
	}
	product := n * int64(from/to)
	return number{integer: product}, product/int64(from/to) == n
}

// parser returns what reads strings as numbers that suit a type, or nil.
func parser(text array.StringLike, to arrow.DataType) func(int) (number, bool) {
	switch clock, unit := clockOf(to); {
	case clock == elapsed:
		return nil
	case clock != noClock:
		return func(i int) (number, bool) { return parseTime(text.Value(i), clock, unit) }
	case to.ID() == arrow.BOOL:
		return func(i int) (n number, ok bool) {
			value, err := strconv.ParseBool(text.Value(i))
			if value {
				n.integer = 1
			}
			return n, err == nil
		}
	case arrow.IsFloating(to.ID()):
		return func(i int) (number, bool) {
			x, err := strconv.ParseFloat(text.Value(i), 64)
			return number{float: x, bits: 64}, err == nil
		}
	}
	return func(i int) (number, bool) {
		if n, err := strconv.ParseInt(text.Value(i), 10, 64); err == nil {
			return number{integer: n}, true
		}
		// ParseFloat keeps out fractions such as 1/3, and numbers too large for any type.
		if _, err := strconv.ParseFloat(text.Value(i), 64); err != nil {
			return number{}, false
		}
		r, ok := new(big.Rat).SetString(text.Value(i))
		return number{ratio: r}, ok
	}
}

// parseTime takes a time without a zone to be in UTC.
func parseTime(text string, c clock, unit time.Duration) (number, bool) {
	for _, layout := range layouts[c] {
		t, err := time.Parse(layout, text)
		if err != nil {
			continue
		}
		if c == sinceMidnight {
			t = t.AddDate(1970, 0, 0)
		}
		seconds, fits := rescale(t.Unix(), time.Second, unit)
		rest, whole := rescale(int64(t.Nanosecond()), time.Nanosecond, unit)
		sum := seconds.integer + rest.integer
		return number{integer: sum}, fits && whole && sum >= seconds.integer
	}
	return number{}, false
}

// speller returns what spells a's booleans, numbers or times, or nil for an array of another kind.
func speller(a arrow.Array) func(int) []byte {
	read, t := numbers(a), a.DataType()
	clock, unit := clockOf(t)
	if read == nil || clock == elapsed {
		return nil
	}
	layout := time.DateOnly
	if stamp, ok := t.(*arrow.TimestampType); ok && stamp.TimeZone != "" {
		layout = instantLayout + zoneLayout
	} else if ok {
		layout = instantLayout
	} else if clock == sinceMidnight {
		layout = timeLayout
	}
	var text []byte
	return func(i int) []byte {
		decimal, isDecimal := t.(arrow.DecimalType)
		switch n := read(i); {
		case unit == day:
			text = time.Unix(n.integer*int64(day/time.Second), 0).UTC().AppendFormat(text[:0], layout)
		case clock != noClock:
			each := int64(time.Second / unit)
			text = time.Unix(n.integer/each, n.integer%each*int64(unit)).UTC().AppendFormat(text[:0], layout)
		case isDecimal:
			text = append(text[:0], n.ratio.FloatString(max(int(decimal.GetScale()), 0))...)
		case n.bits > 0:
			text = strconv.AppendFloat(text[:0], n.float, 'g', -1, n.bits)
		default:
			text = append(text[:0], a.ValueStr(i)...)
		}
		return text
	}
}
