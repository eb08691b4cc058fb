package spelling

import (
	"errors"
	"math"
	"testing"
	"time"
)

func TestInt(t *testing.T) {
	for _, c := range []struct {
		text     string
		mark     Mark
		negative bool
		want     uint64
		err      error
	}{
		{"007", AnyMark, false, 7, nil},
		{"+7", AnyMark, false, 7, nil},
		{"−3", AnyMark, true, 3, nil},
		{"9007199254740993", Point, false, 9007199254740993, nil},
		{"9007199254740993.00", Point, false, 9007199254740993, nil},
		{"18446744073709551615", Point, false, math.MaxUint64, nil},
		{"18446744073709551616", Point, false, 0, ErrRange},
		{"1e2000000000", Exact, false, 0, ErrRange},
		{"0e-2000000000", Exact, false, 0, nil},
		{"1.2E+3", LikelyPoint, false, 1200, nil},
		{"1200e-2", Point, false, 12, nil},
		{"1.23457E+15", Point, false, 0, errShortened},
		{"1e15", Exact, false, 1e15, nil},
		{"1.5", Point, false, 0, ErrFraction},
		{"1,200", Point, false, 1200, nil},
		{"1.200", Comma, false, 1200, nil},
		{"1.200", Point, false, 0, ErrFraction},
		{"1,200", LikelyPoint, false, 0, ErrAmbiguousNumber},
		{"1.000", LikelyPoint, false, 0, ErrAmbiguousNumber},
		{"1,234,567", LikelyPoint, false, 1234567, nil},
		{"1\u00a0234\u00a0567", AnyMark, false, 1234567, nil},
		{"1'234", AnyMark, false, 1234, nil},
		{"1,2,3", AnyMark, false, 0, errNotNumber},
		{"12 34", AnyMark, false, 0, errNotNumber},
		{"", AnyMark, false, 0, errNotNumber},
		{"-", AnyMark, false, 0, errNotNumber},
		{"(3)", AnyMark, false, 0, errNotNumber},
		{"3-", AnyMark, false, 0, errNotNumber},
	} {
		negative, got, err := Int([]byte(c.text), c.mark)
		if !errors.Is(err, c.err) || err == nil && (negative != c.negative || got != c.want) {
			t.Errorf("Int(%q, %d) = %t, %d, %v; want %t, %d, %v", c.text, c.mark, negative, got, err, c.negative, c.want, c.err)
		}
	}
}

func TestFloat(t *testing.T) {
	for _, c := range []struct {
		text  string
		mark  Mark
		width int
		want  float64
		err   error
	}{
		{"1.234", LikelyPoint, 64, 1.234, nil},
		{"1.234", AnyMark, 64, 0, ErrAmbiguousNumber},
		{"1.234", Comma, 64, 1234, nil},
		{"1,234", Comma, 64, 1.234, nil},
		{"1,234", LikelyPoint, 64, 0, ErrAmbiguousNumber},
		{"0,234", AnyMark, 64, 0.234, nil},
		{"-12,5", AnyMark, 64, -12.5, nil},
		{"1,5E-3", AnyMark, 64, 0.0015, nil},
		{"1.234,5", AnyMark, 64, 1234.5, nil},
		{"1,234.5", LikelyPoint, 64, 1234.5, nil},
		{".5", Point, 64, 0.5, nil},
		{"12,5", Point, 64, 0, errNeedsComma},
		{"1.234.567", Point, 64, 0, errNeedsComma},
		{"12.5", Comma, 64, 0, errNeedsPoint},
		{"0.1", Point, 32, float64(float32(0.1)), nil},
		{"1e39", Point, 32, 0, ErrRange},
		{"1e309", Point, 64, 0, ErrRange},
		{"16777217", Point, 32, 0, ErrInexact},
		{"123456790", Point, 32, 123456792, nil},
		{"123456792", Point, 32, 123456792, nil},
		{"9007199254740993", Point, 64, 0, ErrInexact},
		{"NaN", Point, 64, 0, errNotNumber},
		{"inf", Point, 64, 0, errNotNumber},
		{"0x1p2", Point, 64, 0, errNotNumber},
		{"1_000", Point, 64, 0, errNotNumber},
		{".", AnyMark, 64, 0, errNotNumber},
		{"1e", AnyMark, 64, 0, errNotNumber},
	} {
		if got, err := Float([]byte(c.text), c.mark, c.width); !errors.Is(err, c.err) || got != c.want {
			t.Errorf("Float(%q, %d, %d) = %v, %v; want %v, %v", c.text, c.mark, c.width, got, err, c.want, c.err)
		}
	}
}

func TestDateTime(t *testing.T) {
	for want, texts := range map[string][]string{
		"2026-01-31T00:00:00Z": {
			"2026-01-31", "2026/1/31", "2026.01.31", "20260131", "31/01/2026", "1/31/2026", "31.01.2026", "31 Jan 2026",
			"31-JAN-2026", "January 31, 2026", "Jan. 31st, 2026", "Saturday, January 31, 2026", "1/31/2026 12:00 AM",
		},
		"2026-01-31T14:30:00Z": {
			"2026-01-31T14:30:00Z", "2026-01-31 14:30", "2026-01-31 14:30:00.000000+00", "2026-01-31T20:00:00+05:30",
			"2026-01-31T09:30:00-0500", "1/31/2026, 2:30:00\u202fPM", "Sat, 31 Jan 2026 14:30:00 GMT", "20260131T143000Z",
			"2026-02-01 00:30 UTC+10",
		},
		"1969-12-31T23:59:59.25Z": {"1969-12-31T23:59:59.25", "1970-01-01T00:59:59,250+01:00"},
		"2026-04-04T00:00:00Z":    {"04/04/2026"},
	} {
		instant, err := time.Parse(time.RFC3339, want)
		if err != nil {
			t.Fatal(err)
		}
		for _, text := range texts {
			if got, err := DateTime([]byte(text), Style{}); err != nil || got != instant.UnixMilli() {
				t.Errorf("DateTime(%q) = %v, %v; want %s", text, time.UnixMilli(got).UTC(), err, want)
			}
		}
	}
}

func TestDateTimeByStyle(t *testing.T) {
	for _, c := range []struct {
		text  string
		style Style
		want  int64
		err   error
	}{
		{"01/02/1970", Style{}, 0, ErrAmbiguousDate},
		{"01/02/1970", Style{Order: DayFirst}, 31 * DayMillis, nil},
		{"01/02/1970", Style{Order: MonthFirst}, DayMillis, nil},
		{"01/13/1970", Style{Order: DayFirst}, 0, errNotDMY},
		{"13/01/1970", Style{Order: MonthFirst}, 0, errNotMDY},
		{"31/01/26", Style{}, 0, errShortYear},
		{"45322", Style{}, 0, errSerial},
		{"45322.5", Style{}, 0, errSerial},
		{"2026-02-29", Style{}, 0, errNoSuchDay},
		{"2026-13-01", Style{}, 0, errNoSuchDay},
		{"2026-01", Style{}, 0, errNotDate},
		{"2026-01-31x", Style{}, 0, errNotDate},
		{"2026-01-31T24:00", Style{}, 0, errNotTime},
		{"2026-01-31 13:00 PM", Style{}, 0, errNotTime},
		{"2026-01-31 10:00 CST", Style{}, 0, errNotTime},
		{"1970-01-01T00:00:00.0019", Style{}, 0, ErrTooFine},
		{"1970-01-01T00:00:00.0019", Style{TruncateTimes: true}, 1, nil},
		{"+292278994-08-17T07:12:55.807Z", Style{}, math.MaxInt64, nil},
		{"+292278994-08-17T07:12:55.808Z", Style{}, 0, ErrRange},
		{"-292275055-05-16T16:47:04.192Z", Style{}, math.MinInt64, nil},
	} {
		if got, err := DateTime([]byte(c.text), c.style); !errors.Is(err, c.err) || got != c.want {
			t.Errorf("DateTime(%q, %v) = %v, %v; want %v, %v", c.text, c.style, got, err, c.want, c.err)
		}
	}
}

func TestDateKeepsNoTime(t *testing.T) {
	if got, err := Date([]byte("1969-12-31 00:00:00"), Style{}); got != -1 || err != nil {
		t.Errorf("midnight: got %d, %v", got, err)
	}
	if _, err := Date([]byte("1969-12-31 00:00:01"), Style{}); !errors.Is(err, ErrTimeOfDay) {
		t.Errorf("after midnight: got %v", err)
	}
}

func TestBool(t *testing.T) {
	for text, want := range map[string]bool{"TRUE": true, "False": false, "Y": true, "no": false, "1": true, "0": false, "WAHR": true} {
		if got, err := Bool([]byte(text)); got != want || err != nil {
			t.Errorf("Bool(%q) = %t, %v", text, got, err)
		}
	}
	if _, err := Bool([]byte("2")); err == nil {
		t.Error("2 was read as a boolean")
	}
}
