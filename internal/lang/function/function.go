// Package function is the table of the query language's operators and functions.
//
// Each entry says which types it takes and gives, and how it works on columns of
// values. The compiler uses the first part and the engine the second, for values
// and for conditions alike. docs/functions.md describes each entry.
package function

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
)

// Arg is what is known of an argument before the query runs.
type Arg struct {
	catalog.Type
	Literal any // its value, if it is written out and is not null
}

// Func is a function whose argument types are settled. It is safe for concurrent use.
type Func struct {
	Name string
	Type catalog.Type
	// Fallible says that some values of the arguments give an error.
	Fallible bool

	kernel    kernel
	seesNulls bool // otherwise a null argument gives null, and the kernel is not called
	// size, if set, bounds the bytes of one result, for functions whose results can be
	// much larger than their arguments.
	size func(args []*vec.Vec, i int) int64
}

// A kernel appends to out the result for row i of the arguments.
type kernel func(out *vec.Vec, args []*vec.Vec, i int) error

// Apply makes out the results for the first n rows of the arguments.
func (f *Func) Apply(out *vec.Vec, args []*vec.Vec, n int) error {
	out.Reset()
	nulls := !f.seesNulls && slices.ContainsFunc(args, (*vec.Vec).HasNulls)
	for i := range n {
		if nulls && anyNull(args, i) {
			out.AppendNull()
		} else if err := f.kernel(out, args, i); err != nil {
			return err
		}
	}
	return nil
}

// Size bounds the bytes that Apply would add to those of the arguments. It is 0
// for most functions.
func (f *Func) Size(args []*vec.Vec, n int) (size int64) {
	const huge = 1 << 48 // more than any budget, and small enough to add up
	for i := 0; f.size != nil && i < n && size < huge; i++ {
		if f.seesNulls || !anyNull(args, i) {
			size += min(f.size(args, i), huge)
		}
	}
	return size
}

func anyNull(args []*vec.Vec, i int) bool {
	for _, arg := range args {
		if arg.IsNull(i) {
			return true
		}
	}
	return false
}

// entry is one row of the table.
type entry struct {
	usage    string
	takes    []class // the last repeats if variadic
	optional int     // how many of the last may be left out
	variadic bool
	resolve  func(args []Arg) (Func, error)
}

// class is a set of types that an argument may have.
type class struct {
	name    string
	typical catalog.Type // the one that the word null takes
	has     func(catalog.Type) bool
}

func plain(k catalog.Kind) catalog.Type { return catalog.Type{Kind: k} }

var (
	text    = class{"a String", plain(catalog.String), catalog.Type.Text}
	number  = class{"a number", plain(catalog.I64), catalog.Type.Number}
	integer = class{"an integer", plain(catalog.I64), func(t catalog.Type) bool { return !t.List && t.Kind.Integer() }}
	scalar  = class{"a single value", plain(catalog.String), catalog.Type.Scalar}
	instant = class{"a Date or a DateTime", plain(catalog.DateTime), func(t catalog.Type) bool {
		return !t.List && (t.Kind == catalog.Date || t.Kind == catalog.DateTime)
	}}
	list = class{"a list", catalog.ListOf(plain(catalog.String)), func(t catalog.Type) bool { return t.List }}
	path = class{"a path", plain(catalog.Null), func(t catalog.Type) bool { return t.Kind == catalog.Path }}
	long = class{"a String, a list or a path", plain(catalog.String), func(t catalog.Type) bool {
		return t.Text() || t.List || t.Kind == catalog.Path || t.Kind == catalog.Vector
	}}
)

// The operators, by the names under which Resolve knows them.
const (
	Negate = "-x"
	Index  = "[]"
)

var table = map[string]entry{
	"+":    {usage: "a + b", takes: []class{number, number}, resolve: arithmetic(addIntegers, func(x, y float64) float64 { return x + y })},
	"-":    {usage: "a - b", takes: []class{number, number}, resolve: arithmetic(subtractIntegers, func(x, y float64) float64 { return x - y })},
	"*":    {usage: "a * b", takes: []class{number, number}, resolve: arithmetic(multiplyIntegers, func(x, y float64) float64 { return x * y })},
	"/":    {usage: "a / b", takes: []class{number, number}, resolve: divide},
	"%":    {usage: "a % b", takes: []class{number, number}, resolve: remainder},
	Negate: {usage: "-a", takes: []class{number}, resolve: negate},
	"div":  {usage: "div(a, b)", takes: []class{integer, integer}, resolve: arithmetic(divideIntegers, nil)},

	"abs":   {usage: "abs(x)", takes: []class{number}, resolve: abs},
	"floor": {usage: "floor(x)", takes: []class{number}, resolve: floor},
	"ceil":  {usage: "ceil(x)", takes: []class{number}, resolve: ceil},
	"round": {usage: "round(x) or round(x, digits)", takes: []class{number, integer}, optional: 1, resolve: round},
	"sqrt":  {usage: "sqrt(x)", takes: []class{number}, resolve: sqrt},
	"ln":    {usage: "ln(x)", takes: []class{number}, resolve: ln},
	"exp":   {usage: "exp(x)", takes: []class{number}, resolve: exp},
	"power": {usage: "power(x, y)", takes: []class{number, number}, resolve: power},

	"concat":      {usage: "concat(a, b, ...)", takes: []class{scalar}, variadic: true, resolve: concat},
	"lower":       {usage: "lower(s)", takes: []class{text}, resolve: mapText(strings.ToLower)},
	"upper":       {usage: "upper(s)", takes: []class{text}, resolve: mapText(strings.ToUpper)},
	"trim":        {usage: "trim(s) or trim(s, characters)", takes: []class{text, text}, optional: 1, resolve: trim},
	"substring":   {usage: "substring(s, start) or substring(s, start, n)", takes: []class{text, integer, integer}, optional: 1, resolve: substring},
	"replace":     {usage: "replace(s, from, to)", takes: []class{text, text, text}, resolve: replace},
	"split":       {usage: "split(s, separator)", takes: []class{text, text}, resolve: split},
	"contains":    {usage: "contains(s, part)", takes: []class{text, text}, resolve: testText(strings.Contains)},
	"starts_with": {usage: "starts_with(s, prefix)", takes: []class{text, text}, resolve: testText(strings.HasPrefix)},
	"ends_with":   {usage: "ends_with(s, suffix)", takes: []class{text, text}, resolve: testText(strings.HasSuffix)},
	"matches":     {usage: "matches(s, regex)", takes: []class{text, text}, resolve: matches},
	"json":        {usage: `json(s, "$.a.b")`, takes: []class{text, text}, resolve: jsonAt},

	"year":       {usage: "year(t)", takes: []class{instant}, resolve: yearOf},
	"month":      {usage: "month(t)", takes: []class{instant}, resolve: monthOf},
	"day":        {usage: "day(t)", takes: []class{instant}, resolve: dayOf},
	"hour":       {usage: "hour(t)", takes: []class{instant}, resolve: clockPart(hour, day)},
	"minute":     {usage: "minute(t)", takes: []class{instant}, resolve: clockPart(minute, hour)},
	"second":     {usage: "second(t)", takes: []class{instant}, resolve: clockPart(second, minute)},
	"date_trunc": {usage: `date_trunc(t, "month")`, takes: []class{instant, text}, resolve: dateTrunc},
	"date_add":   {usage: `date_add(t, n, "day")`, takes: []class{instant, integer, text}, resolve: dateAdd},
	"date_diff":  {usage: `date_diff(from, to, "minute")`, takes: []class{instant, instant, text}, resolve: dateDiff},

	"length": {usage: "length(x)", takes: []class{long}, resolve: length},
	"size":   {usage: "size(list)", takes: []class{long}, resolve: length},
	"range":  {usage: "range(from, to)", takes: []class{integer, integer}, resolve: integerRange},
	Index:    {usage: "list[position]", takes: []class{list, integer}, resolve: item},
	"nodes":  {usage: "nodes($path)", takes: []class{path}, resolve: pathPart(catalog.PathNodes)},
	"edges":  {usage: "edges($path)", takes: []class{path}, resolve: pathPart(catalog.PathEdges)},
	"cost":   {usage: "cost($path)", takes: []class{path}, resolve: pathPart(catalog.PathCost)},
}

// Names lists the functions that are called by name, sorted.
func Names() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(table)), func(name string) bool { return name[0] < 'a' })
}

// Known reports whether the table has an entry of that name.
func Known(name string) bool { return table[name].resolve != nil }

// ArgError is a fault in one argument of a call.
type ArgError struct {
	Index int
	Err   error
}

func (e *ArgError) Error() string { return e.Err.Error() }

func argError(i int, format string, args ...any) error {
	return &ArgError{i, fmt.Errorf(format, args...)}
}

// Resolve returns the function of a Known name for some arguments. It gives each
// argument that is the word null a type.
func Resolve(name string, args []Arg) (*Func, error) {
	e := table[name]
	if len(args) < len(e.takes)-e.optional || len(args) > len(e.takes) && !e.variadic {
		return nil, errors.New("the form of this function is " + e.usage)
	}
	nullable := false
	for i := range args {
		want := e.takes[min(i, len(e.takes)-1)]
		if args[i].Kind == catalog.Null && !args[i].List {
			args[i].Type = want.typical.OrNull(true)
		}
		if !want.has(args[i].Type) {
			return nil, argError(i, "%s takes %s here, not %s", e.usage, want.name, args[i].Type)
		}
		nullable = nullable || args[i].Nullable
	}
	f, err := e.resolve(args)
	f.Name, f.Type = name, f.Type.OrNull(nullable)
	return &f, err
}
