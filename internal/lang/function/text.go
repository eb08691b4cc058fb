package function

import (
	"fmt"
	"math"
	"regexp"
	"regexp/syntax"
	"strings"
	"sync/atomic"
	"unicode"
	"unicode/utf8"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
)

// texts is a function that gives a String and cannot fail.
func texts(compute func(args []*vec.Vec, i int) string) Func {
	return Func{Type: plain(catalog.String), kernel: func(out *vec.Vec, args []*vec.Vec, i int) error {
		out.Strings = append(out.Strings, compute(args, i))
		return nil
	}}
}

// sizeOfAll is the size of a result that holds a copy of every argument.
func sizeOfAll(args []*vec.Vec, i int) (size int64) {
	for _, arg := range args {
		size += arg.Size(i, i+1)
	}
	return size
}

func mapText(change func(string) string) func([]Arg) (Func, error) {
	return func([]Arg) (Func, error) {
		f := texts(func(args []*vec.Vec, i int) string { return change(args[0].Strings[i]) })
		f.size = sizeOfAll
		return f, nil
	}
}

func testText(holds func(s, part string) bool) func([]Arg) (Func, error) {
	return func([]Arg) (Func, error) {
		return Func{Type: plain(catalog.Bool), kernel: func(out *vec.Vec, args []*vec.Vec, i int) error {
			out.AppendBool(holds(args[0].Strings[i], args[1].Strings[i]))
			return nil
		}}, nil
	}
}

// textAt spells a single value as a result prints it, without quotes.
func textAt(v *vec.Vec, i int) string {
	if v.Kind == catalog.String {
		return v.Strings[i]
	}
	return strings.Trim(string(value.AppendJSON(nil, v.Value(i))), `"`)
}

func concat([]Arg) (Func, error) {
	f := texts(func(args []*vec.Vec, i int) string {
		var joined strings.Builder
		for _, arg := range args {
			joined.WriteString(textAt(arg, i))
		}
		return joined.String()
	})
	f.size = sizeOfAll
	return f, nil
}

func trim([]Arg) (Func, error) {
	return texts(func(args []*vec.Vec, i int) string {
		if len(args) > 1 {
			return strings.Trim(args[0].Strings[i], args[1].Strings[i])
		}
		return strings.TrimFunc(args[0].Strings[i], func(r rune) bool { return unicode.Is(unicode.Zs, r) })
	}), nil
}

func substring([]Arg) (Func, error) {
	const far = 1 << 61 // beyond any text, and safe to add twice
	return texts(func(args []*vec.Vec, i int) string {
		s := args[0].Strings[i]
		begin := clampedAt(args[1], i, far) - 1
		if begin < -1 {
			begin += 1 + int64(utf8.RuneCountInString(s))
		}
		end := int64(math.MaxInt64)
		if len(args) > 2 {
			end = begin + clampedAt(args[2], i, far)
		}
		begin, end = max(min(begin, end), 0), max(begin, end, 0)
		s = s[offsetOf(s, begin):]
		return s[:offsetOf(s, end-begin)]
	}), nil
}

// offsetOf returns where the first n characters of s end.
func offsetOf(s string, n int64) int {
	if n < int64(len(s)) {
		for at := range s {
			if n--; n < 0 {
				return at
			}
		}
	}
	return len(s)
}

func replace([]Arg) (Func, error) {
	f := texts(func(args []*vec.Vec, i int) string {
		if args[1].Strings[i] == "" {
			return args[0].Strings[i]
		}
		return strings.ReplaceAll(args[0].Strings[i], args[1].Strings[i], args[2].Strings[i])
	})
	f.size = func(args []*vec.Vec, i int) int64 {
		s, from := args[0].Strings[i], args[1].Strings[i]
		if from == "" {
			return 0
		}
		return int64(len(s)) + int64(strings.Count(s, from))*int64(len(args[2].Strings[i]))
	}
	return f, nil
}

func split([]Arg) (Func, error) {
	return Func{
		Type: catalog.ListOf(plain(catalog.String)),
		kernel: func(out *vec.Vec, args []*vec.Vec, i int) error {
			s := args[0].Strings[i]
			if s == "" {
				out.Items.Strings = append(out.Items.Strings, "")
			} else {
				for part := range strings.SplitSeq(s, args[1].Strings[i]) {
					out.Items.Strings = append(out.Items.Strings, part)
				}
			}
			out.EndList()
			return nil
		},
		size: func(args []*vec.Vec, i int) int64 {
			return 16 * int64(1+strings.Count(args[0].Strings[i], args[1].Strings[i]))
		},
	}, nil
}

// lastParsed remembers what the last text that it was given parses to. The second
// argument of matches and json is nearly always the same in every row.
type lastParsed[T any] struct {
	parse func(string) (T, error)
	last  atomic.Pointer[parsed[T]]
}

type parsed[T any] struct {
	text  string
	value T
	err   error
}

func (p *lastParsed[T]) of(text string) (T, error) {
	last := p.last.Load()
	if last == nil || last.text != text {
		last = &parsed[T]{text: strings.Clone(text)}
		last.value, last.err = p.parse(last.text)
		p.last.Store(last)
	}
	return last.value, last.err
}

// check parses the second argument now if it is a literal, and reports whether it is.
func (p *lastParsed[T]) check(args []Arg) (literal bool, _ error) {
	text, literal := args[1].Literal.(string)
	if !literal {
		return false, nil
	}
	if _, err := p.of(text); err != nil {
		return true, &ArgError{1, err}
	}
	return true, nil
}

// maxPatternSize keeps a short pattern from compiling to a gigabyte.
const maxPatternSize = 100_000

func patternSize(re *syntax.Regexp) int {
	size := 1
	if re.Op == syntax.OpLiteral {
		size = len(re.Rune)
	}
	for _, sub := range re.Sub {
		size += patternSize(sub)
	}
	if re.Op == syntax.OpRepeat {
		size *= max(re.Min, re.Max, 1)
	}
	return min(size, maxPatternSize+1)
}

func matches(args []Arg) (Func, error) {
	patterns := &lastParsed[*regexp.Regexp]{parse: func(text string) (*regexp.Regexp, error) {
		if tree, err := syntax.Parse(text, syntax.Perl); err == nil && patternSize(tree) > maxPatternSize {
			return nil, fmt.Errorf("the regular expression %s has over %d parts once its repetitions are written out", value.Describe(text), maxPatternSize)
		}
		pattern, err := regexp.Compile(text)
		if err != nil {
			return nil, fmt.Errorf("%s is not a regular expression: %w", value.Describe(text), err)
		}
		return pattern, nil
	}}
	literal, err := patterns.check(args)
	return Func{Type: plain(catalog.Bool), Fallible: !literal, kernel: func(out *vec.Vec, args []*vec.Vec, i int) error {
		pattern, err := patterns.of(args[1].Strings[i])
		if err == nil {
			out.AppendBool(pattern.MatchString(args[0].Strings[i]))
		}
		return err
	}}, err
}
