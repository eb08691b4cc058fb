// Package diag reports a fault in a schema or a query: where it is, what it is
// and what to write instead.
//
// The parsers and checkers stop at their first fault. They do so by calling
// Source.Fail, which unwinds to the Catch at their entry point; no panic leaves
// the compiler.
package diag

import (
	"fmt"
	"strings"
	"unicode/utf8"
)

// Source is the text being compiled.
type Source struct {
	File string // may be empty
	Text string
}

// NewSource returns a Source without the byte order mark that text may start with.
func NewSource(file, text string) *Source {
	return &Source{File: file, Text: strings.TrimPrefix(text, "\ufeff")}
}

// Span is the bytes of a Source from Start up to End.
type Span struct{ Start, End int }

// At returns s, so that syntax nodes which embed a Span share one method.
func (s Span) At() Span { return s }

// Error is a fault at one place in a Source.
type Error struct {
	File       string
	Line       int    // from 1
	Column     int    // from 1, in characters
	Code       string // such as "T22"; empty for a fault that has none
	Message    string
	Suggestion string // a known name near the one written, or empty
	Excerpt    string // two lines: the source line, and carets under the place
}

// Summary is the error on one line, without the excerpt.
func (e *Error) Summary() string {
	var b strings.Builder
	if e.File != "" {
		b.WriteString(e.File + ":")
	}
	fmt.Fprintf(&b, "%d:%d: ", e.Line, e.Column)
	if e.Code != "" {
		b.WriteString(e.Code + ": ")
	}
	b.WriteString(e.Message)
	if e.Suggestion != "" {
		b.WriteString("; did you mean " + e.Suggestion + "?")
	}
	return b.String()
}

func (e *Error) Error() string { return e.Summary() + "\n" + e.Excerpt }

// Errorf returns an error at a place in s.
func (s *Source) Errorf(at Span, code, format string, args ...any) *Error {
	before, after := s.Text[:at.Start], s.Text[at.Start:]
	line := strings.Count(before, "\n") + 1
	before = before[strings.LastIndexByte(before, '\n')+1:]
	after, _, _ = strings.Cut(after, "\n")
	after = strings.TrimSuffix(after, "\r")
	width := utf8.RuneCountInString(after[:min(len(after), at.End-at.Start)])
	return &Error{
		File:    s.File,
		Line:    line,
		Column:  utf8.RuneCountInString(before) + 1,
		Code:    code,
		Message: fmt.Sprintf(format, args...),
		Excerpt: excerpt(line, []rune(before), []rune(after), width),
	}
}

// excerpt shows a window on a line, since a generated query may be one line of
// megabytes. Control characters become spaces, which keeps the carets aligned.
func excerpt(line int, before, after []rune, width int) string {
	const window = 80
	if len(before) > window {
		before = append([]rune("…"), before[len(before)-window:]...)
	}
	if len(after) > window {
		after = append(after[:window], '…')
	}
	text := strings.Map(func(r rune) rune { return max(r, ' ') }, string(before)+string(after))
	number := fmt.Sprintf("%4d", line)
	return fmt.Sprintf("%s | %s\n%s | %s%s", number, strings.TrimRight(text, " "), strings.Repeat(" ", len(number)),
		strings.Repeat(" ", len(before)), strings.Repeat("^", max(1, min(width, len(after)))))
}

type failure struct{ err *Error }

// Fail stops the compilation with an error at a place in s.
func (s *Source) Fail(at Span, code, format string, args ...any) {
	panic(failure{s.Errorf(at, code, format, args...)})
}

// FailNear is Fail for an unknown name, the text at that place: it suggests the
// nearest of the known names, if one is near.
func (s *Source) FailNear(at Span, known []string, code, format string, args ...any) {
	err := s.Errorf(at, code, format, args...)
	err.Suggestion = Nearest(s.Text[at.Start:at.End], known)
	panic(failure{err})
}

// Catch, when deferred, turns a Fail into an *Error in *err.
func Catch(err *error) {
	switch r := recover().(type) {
	case nil:
	case failure:
		*err = r.err
	default:
		panic(r)
	}
}
