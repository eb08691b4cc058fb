package querytest

import (
	"encoding/json"
	"math"
	"math/big"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// call applies an operator or a function to arguments of which none is null.
func call(e *expr, x []any) any {
	switch e.op {
	case "and", "or":
		return e.op == "and" // the caller has dealt with the deciding value
	case "not":
		return x[0] == false
	case "=", "!=", "<", "<=", ">", ">=":
		order := compare(x[0], x[1])
		if e.op == "!=" {
			return order != 0
		}
		return strings.Contains(e.op, []string{"<", "=", ">"}[order+1])
	case "in", "not in":
		return has(x[1], x[0]) == (e.op == "in")
	case "property":
		return property(x[0], e.name, e.t)
	case "properties":
		o := object{}
		for _, f := range e.t.fields {
			if o[f.name] = property(x[0], f.name, f.t); failed(o[f.name]) {
				return failure{}
			}
		}
		return o
	case "+", "-", "*", "/", "%", "div":
		return arithmetic(e.op, x[0], x[1])
	case "negate", "abs", "floor", "ceil", "round", "sqrt", "power", "ln", "exp":
		return numeric(e, x)
	case "cast":
		return cast(x[0], e.args[0].t, e.t)
	case "concat":
		text := ""
		for i, arg := range e.args {
			text += spell(x[i], arg.t.kind)
		}
		return text
	case "range":
		items := []any{}
		for i := x[0].(int64); i < x[1].(int64); i++ {
			items = append(items, i)
		}
		return items
	}
	switch first := x[0].(type) {
	case string:
		return textual(e.op, first, x[1:])
	case *path:
		return map[string]any{"length": int64(len(first.edges)), "cost": first.cost, "nodes": first.nodes, "edges": first.edges}[e.op]
	case []any:
		switch e.op {
		case "contains":
			return has(first, x[1])
		case "item":
			for i, item := range first {
				if equal(x[1], int64(i+1)) || equal(x[1], int64(i-len(first))) {
					return item
				}
			}
			return nil
		}
		return int64(len(first))
	}
	return temporal(e, x)
}

func has(list, x any) bool {
	return slices.ContainsFunc(list.([]any), func(item any) bool { return equal(item, x) })
}

func property(x any, name string, t typ) any {
	switch x := x.(type) {
	case []any:
		return whole(each(x, func(item any) any { return property(item, name, *t.item) }))
	case object:
		return x[name]
	case *row:
		switch name {
		case "@id":
			return x.id
		case "@type":
			return x.table.name
		case "@src":
			return x.src.id
		case "@dst":
			return x.dst.id
		}
		return widen(x.cells[name], t)
	}
	return nil
}

func arithmetic(op string, a, b any) any {
	_, aFloat := a.(float64)
	_, bFloat := b.(float64)
	x, y := floatOf(a), floatOf(b)
	if y == 0 && (op == "/" || op == "%" || op == "div") {
		return failure{}
	}
	if aFloat || bFloat || op == "/" {
		switch op {
		case "+":
			return finite(x + y)
		case "-":
			return finite(x - y)
		case "*":
			return finite(x * y)
		case "/":
			return finite(x / y)
		}
		return math.Mod(x, y)
	}
	return fit(exactly[op](new(big.Int), bigOf(a), bigOf(b)), kI64)
}

var exactly = map[string]func(z, x, y *big.Int) *big.Int{
	"+": (*big.Int).Add, "-": (*big.Int).Sub, "*": (*big.Int).Mul, "%": (*big.Int).Rem, "div": (*big.Int).Quo,
}

var ofFloat = map[string]func(float64) float64{
	"negate": func(f float64) float64 { return -f },
	"abs":    math.Abs, "floor": math.Floor, "ceil": math.Ceil, "round": math.Round, "sqrt": math.Sqrt, "ln": math.Log, "exp": math.Exp,
}

func numeric(e *expr, x []any) any {
	switch {
	case e.op == "power":
		return finite(math.Pow(floatOf(x[0]), floatOf(x[1])))
	case len(x) == 2: // round, to so many digits
		scale := ratOf(int64(math.Pow(10, math.Abs(floatOf(x[1])))))
		if x[1].(int64) < 0 {
			scale.Inv(scale)
		}
		r := ratOf(x[0])
		r.Mul(r, scale).Add(r, big.NewRat(int64(r.Sign()), 2))
		r.SetInt(new(big.Int).Quo(r.Num(), r.Denom())).Quo(r, scale)
		if e.t.float() {
			return math.Copysign(nearestFloat(r), x[0].(float64))
		}
		return fit(r.Num(), kI64)
	case e.t.float():
		return finite(ofFloat[e.op](floatOf(x[0])))
	}
	n := bigOf(x[0])
	if e.op == "negate" || e.op == "abs" && n.Sign() < 0 {
		n.Neg(n)
	}
	return fit(n, kI64)
}

func cast(x any, from, to typ) any {
	if to.text() {
		return spell(x, from.kind)
	}
	switch value := x.(type) {
	case string:
		return parse(value, to)
	case day, instant:
		return timeAs(timeOf(x), to)
	case bool:
		x = int64(compareBools(value, false))
	}
	switch f, isFloat := x.(float64); {
	case to.boolean():
		return floatOf(x) != 0
	case to.kind == kF32:
		return finite(float64(float32(floatOf(x))))
	case to.float():
		return floatOf(x)
	case isFloat:
		return fit(ratOf(math.RoundToEven(f)).Num(), to.kind)
	}
	return fit(bigOf(x), to.kind)
}

// parse reads a value as spell writes it.
func parse(s string, t typ) any {
	if n, ok := new(big.Int).SetString(s, 10); ok && t.integer() {
		return fit(n, t.kind)
	}
	if f, err := strconv.ParseFloat(s, 64); err == nil && t.float() {
		return cast(f, typ{kind: kF64}, t)
	}
	if t.boolean() && (s == "true" || s == "false") {
		return s == "true"
	}
	for _, layout := range []string{time.DateOnly, time.RFC3339, "2006-01-02T15:04:05"} {
		if when, err := time.Parse(layout, s); err == nil && t.time() {
			return timeAs(when, t)
		}
	}
	return failure{}
}

func textual(op, s string, x []any) any {
	second := func() string { return x[0].(string) }
	switch op {
	case "contains":
		return strings.Contains(s, second())
	case "starts_with":
		return strings.HasPrefix(s, second())
	case "ends_with":
		return strings.HasSuffix(s, second())
	case "matches":
		matched, err := regexp.MatchString(second(), s)
		if err != nil {
			return failure{}
		}
		return matched
	case "lower":
		return strings.ToLower(s)
	case "upper":
		return strings.ToUpper(s)
	case "trim":
		if len(x) == 0 {
			return strings.Trim(s, " ")
		}
		return strings.Trim(s, second())
	case "replace":
		if second() == "" {
			return s
		}
		return strings.Join(strings.Split(s, second()), x[1].(string))
	case "split":
		if s == "" {
			return []any{""}
		}
		return each(strings.Split(s, second()), func(part string) any { return part })
	case "json":
		return jsonAt(s, second())
	case "substring":
		return substring([]rune(s), x)
	}
	return int64(len([]rune(s)))
}

// substring keeps the characters whose positions lie in a range, which may reach
// past either end.
func substring(s []rune, x []any) string {
	from, to := x[0].(int64), int64(math.MaxInt64)
	if from < 0 {
		from += int64(len(s)) + 1
	}
	if len(x) > 1 {
		to = from + x[1].(int64)
		from, to = min(from, to), max(from, to)
	}
	var kept []rune
	for i, r := range s {
		if position := int64(i + 1); from <= position && position < to {
			kept = append(kept, r)
		}
	}
	return string(kept)
}

var jsonStep = regexp.MustCompile(`\.(\w+)|\."([^"]*)"|\[(\d+)\]`)

func jsonAt(text, at string) any {
	raw := json.RawMessage(text)
	if !json.Valid(raw) {
		return failure{}
	}
	for _, s := range jsonStep.FindAllStringSubmatch(at, -1) {
		var fields map[string]json.RawMessage
		var items []json.RawMessage
		if i, err := strconv.Atoi(s[3]); err != nil && json.Unmarshal(raw, &fields) == nil {
			raw = fields[s[1]+s[2]]
		} else if err == nil && json.Unmarshal(raw, &items) == nil && i < len(items) {
			raw = items[i]
		} else {
			return nil
		}
	}
	s := string(raw)
	if s == "" || s == "null" {
		return nil
	}
	_ = json.Unmarshal(raw, &s) // anything but a string stays as written
	return s
}

var (
	monthsIn = map[string]int{"year": 12, "quarter": 3, "month": 1}
	millisIn = map[string]int64{"week": 604_800_000, "day": 86_400_000, "hour": 3_600_000, "minute": 60_000, "second": 1000, "millisecond": 1}
)

func timeAs(t time.Time, as typ) any {
	if as.kind == kDate {
		return day(t.Truncate(24*time.Hour).Unix() / 86400)
	}
	return instant(t.UnixMilli())
}

func addMonths(t time.Time, n int) time.Time {
	moved := t.AddDate(0, n, 0)
	if moved.Day() != t.Day() { // it ran over into the month after
		return moved.AddDate(0, 0, -moved.Day())
	}
	return moved
}

func temporal(e *expr, x []any) any {
	t, months, millis := timeOf(x[0]), monthsIn[e.name], millisIn[e.name]
	switch e.op {
	case "date_trunc":
		if months > 0 {
			return timeAs(time.Date(t.Year(), t.Month()-(t.Month()-1)%time.Month(months), 1, 0, 0, 0, 0, time.UTC), e.t)
		}
		return timeAs(t.Truncate(time.Duration(millis)*time.Millisecond), e.t) // Go's zero time is a Monday
	case "date_add":
		if months > 0 {
			return timeAs(addMonths(t, months*int(x[1].(int64))), e.t)
		}
		return timeAs(time.UnixMilli(t.UnixMilli()+millis*x[1].(int64)), e.t)
	case "date_diff":
		to, sign := timeOf(x[1]), int64(1)
		if months == 0 {
			return (to.UnixMilli() - t.UnixMilli()) / millis
		}
		if to.Before(t) {
			t, to, sign = to, t, -1
		}
		n := 12 * (to.Year() - t.Year() + 1)
		for addMonths(t, n).After(to) {
			n--
		}
		return sign * int64(n/months)
	}
	return int64(map[string]int{"year": t.Year(), "month": int(t.Month()), "day": t.Day(), "hour": t.Hour(), "minute": t.Minute(), "second": t.Second()}[e.op])
}
