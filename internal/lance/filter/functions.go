package filter

import (
	"maps"
	"math"
	"slices"
	"strings"
	"unicode/utf8"
)

// function is null if an argument is.
type function struct {
	takes []kind
	gives kind
	apply func(x, y value) value
}

var (
	oneText  = []kind{kindText}
	twoTexts = []kind{kindText, kindText}
)

var functions = map[string]function{
	"lower":       {oneText, kindText, func(x, _ value) value { return textValue(strings.ToLower(x.s)) }},
	"upper":       {oneText, kindText, func(x, _ value) value { return textValue(strings.ToUpper(x.s)) }},
	"length":      {oneText, kindInt, func(x, _ value) value { return intValue(int64(utf8.RuneCountInString(x.s))) }},
	"starts_with": {twoTexts, kindBool, func(x, y value) value { return boolValue(strings.HasPrefix(x.s, y.s)) }},
	"ends_with":   {twoTexts, kindBool, func(x, y value) value { return boolValue(strings.HasSuffix(x.s, y.s)) }},
	"contains":    {twoTexts, kindBool, func(x, y value) value { return boolValue(strings.Contains(x.s, y.s)) }},
	"isnan":       {[]kind{kindFloat}, kindBool, func(x, _ value) value { return boolValue(math.IsNaN(x.f)) }},
}

func (b *binder) call(e *expr) error {
	if e.name == "coalesce" {
		return b.coalesce(e)
	}
	f, known := functions[e.name]
	if !known {
		return b.errorAt(e.at, "there is no function %s; there are coalesce, %s", e.name, strings.Join(slices.Sorted(maps.Keys(functions)), ", "))
	}
	if err := b.arity(e, len(f.takes)); err != nil {
		return err
	}
	for k, arg := range e.args {
		if err := b.need(f.takes[k], arg); err != nil {
			return err
		}
	}
	e.kind = f.gives
	b.strict(e, func(x, y value) (value, error) { return f.apply(x, y), nil })
	return nil
}

func (b *binder) coalesce(e *expr) error {
	if len(e.args) == 0 {
		return b.arity(e, 2)
	}
	e.kind, e.typ = kindNull, e.args[0].typ
	for k := range e.args {
		if err := b.align(e.args[k].at, &e.args[0], &e.args[k]); err != nil {
			return err
		}
		arg := e.args[k]
		if !comparableKinds(e.kind, arg.kind) {
			return b.errorAt(arg.at, "coalesce cannot choose between %s and %s", e.kind, arg.kind)
		}
		if e.kind = max(e.kind, arg.kind); !arg.constant && (arg.typ == nil || e.typ == nil || arg.typ.Fingerprint() != e.typ.Fingerprint()) {
			e.typ = nil
		}
	}
	if e.kind == kindFloat {
		e.typ, e.bits = nil, widest(e.args...)
	}
	e.eval = func(row []cell, i int) (v value, err error) {
		for k := 0; k < len(e.args) && v.null() && err == nil; k++ {
			v, err = e.args[k].eval(row, i)
		}
		// The value takes the kind of the whole, which decides how it divides.
		switch {
		case !v.null() && e.kind == kindFloat:
			v = asFloat(v, e.bits)
		case !v.null() && e.kind == kindExact:
			v = value{kind: kindExact, r: v.rat()}
		}
		return v, err
	}
	return nil
}
