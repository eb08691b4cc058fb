// Package jsonscan splits a stream of JSON objects into members without
// allocating. It checks JSON's syntax exactly, and allows three things more:
// "//" comments, commas between the records, and the NaN and Infinity that Python writes.
//
// The text must be valid UTF-8. Values point into it, or into the scanner's
// scratch space, and last until the next record is read.
package jsonscan

import (
	"bytes"
	"fmt"
	"unicode/utf8"

	"github.com/omnigraph-go/omnigraph/internal/datafile/textenc"
)

// MaxDepth is how deeply arrays and objects may nest.
const MaxDepth = 64

// A Kind is one of JSON's types.
type Kind uint8

// The kinds of value.
const (
	Null Kind = iota
	Bool
	Number
	String
	Array
	Object
	NonFinite // NaN, Infinity or -Infinity
)

// A Value is a string's content with its escapes resolved, or any other value
// as it is written.
type Value struct {
	Kind Kind
	Text []byte
}

// A Member is a key and its value.
type Member struct {
	Key []byte
	Value
}

// A Record is one top-level object.
type Record struct {
	Members []Member
	Text    []byte   // as it is written, or what was skipped of a broken one
	Data    []Member // the members of the object under the key "data"
}

// maxMembers keeps a record of countless tiny members from taking many times
// its size in memory.
const maxMembers = 1 << 16

// A Scanner reads records from a piece of text.
type Scanner struct {
	text    []byte
	pos     int
	line    int64
	scratch []byte
	problem string // set when a method reports failure
}

// Reset starts on text, whose first line has the given number.
func (s *Scanner) Reset(text []byte, line int64) {
	s.text, s.pos, s.line, s.scratch = text, 0, line, s.scratch[:0]
}

// Line returns the number of the line that the scanner is on.
func (s *Scanner) Line() int64 { return s.line }

// More skips to whatever follows the last record, and reports whether there
// is anything.
func (s *Scanner) More() bool {
	for s.peek() == ',' {
		s.pos++
	}
	return s.pos < len(s.text)
}

// Accept consumes the next token if it is the character c.
func (s *Scanner) Accept(c byte) bool {
	if s.peek() != c {
		return false
	}
	s.pos++
	return true
}

// Record reads the next object into r. After an error the scanner is at the
// start of the record that follows.
func (s *Scanner) Record(r *Record) error {
	r.Members, r.Data, s.scratch = r.Members[:0], r.Data[:0], s.scratch[:0]
	c := s.peek()
	start, line := s.pos, s.line
	if c != '{' {
		s.expected("a JSON object")
	} else if s.object(&r.Members, &r.Data, 1) {
		r.Text = s.text[start:s.pos]
		return nil
	}
	err := s.syntaxError(line)
	if s.pos = len(s.text); start < s.pos {
		if next := nextRecord(s.text, start); next > 0 {
			s.pos = next
		}
	}
	r.Text = s.text[start:s.pos]
	s.line = line + textenc.LineEnds(s.text[start:s.pos])
	return err
}

func (s *Scanner) syntaxError(recordLine int64) error {
	if s.line != recordLine && s.pos < len(s.text) {
		return fmt.Errorf("invalid JSON: %s on line %d", s.problem, s.line)
	}
	return fmt.Errorf("invalid JSON: %s", s.problem)
}

// Items calls visit with each item of the array that text holds, and stops at
// its first error.
func (s *Scanner) Items(text []byte, visit func(Value) error) error {
	s.Reset(text, 1)
	var err error
	switch {
	case s.peek() != '[':
		s.expected(`"["`)
	case !s.array(1, func(v Value) bool { err = visit(v); return err == nil }):
		if err != nil {
			return err
		}
	case s.peek() == 0 && s.pos == len(text):
		return nil
	default:
		s.expected("nothing after the array")
	}
	return fmt.Errorf(`not a JSON array such as ["a","b"] or [1,2]: %s`, s.problem)
}

// peek returns the next token's first byte, or 0 at the end.
func (s *Scanner) peek() byte {
	if s.pos < len(s.text) {
		if c := s.text[s.pos]; c > ' ' && c != '/' {
			return c
		}
	}
	return s.skipSpace()
}

func (s *Scanner) skipSpace() byte {
	for ; s.pos < len(s.text); s.pos++ {
		switch c := s.text[s.pos]; c {
		case ' ', '\t':
		case '\n':
			s.line++
		case '\r':
			if s.pos+1 == len(s.text) || s.text[s.pos+1] != '\n' {
				s.line++
			}
		case '/':
			if !bytes.HasPrefix(s.text[s.pos:], []byte("//")) {
				return c
			}
			s.pos = lineEnd(s.text, s.pos) - 1
		case 0xef: // the byte-order mark of a file that was appended to another
			if !bytes.HasPrefix(s.text[s.pos:], []byte("\ufeff")) {
				return c
			}
			s.pos += 2
		default:
			return c
		}
	}
	return 0
}

func lineEnd(text []byte, from int) int {
	if i := bytes.IndexAny(text[from:], "\r\n"); i >= 0 {
		return from + i
	}
	return len(text)
}

func (s *Scanner) fail(problem string) bool {
	s.problem = problem
	return false
}

func (s *Scanner) expected(what string) bool {
	if s.pos >= len(s.text) {
		return s.fail("the record is cut short: expected " + what)
	}
	found := s.text[s.pos:min(len(s.text), s.pos+24)]
	for found = found[:max(1, lineEnd(found, 0))]; len(found) > 1 && !utf8.Valid(found); {
		found = found[:len(found)-1]
	}
	return s.fail(fmt.Sprintf("expected %s, found %#q", what, found))
}

// object reads the object that the scanner is at. Its members go to members,
// and those of its "data" object to data; either may be nil.
func (s *Scanner) object(members, data *[]Member, depth int) bool {
	s.pos++
	if s.Accept('}') {
		return true
	}
	for {
		var m Member
		if s.peek() != '"' {
			return s.expected("a key in double quotes")
		}
		var ok bool
		if m.Key, ok = s.quoted(); !ok {
			return false
		}
		if !s.Accept(':') {
			return s.expected(`":"`)
		}
		switch c := s.peek(); {
		case c == '"':
			m.Kind = String
			m.Text, ok = s.quoted()
		case c == '{' && data != nil && string(m.Key) == "data":
			start := s.pos
			ok = s.object(data, nil, depth+1)
			m.Value = Value{Object, s.text[start:s.pos]}
		default:
			m.Value, ok = s.value(depth)
		}
		if !ok {
			return false
		}
		if members != nil {
			if len(*members) == maxMembers {
				return s.fail(fmt.Sprintf("an object has more than the limit of %d keys", maxMembers))
			}
			*members = append(*members, m)
		}
		switch s.peek() {
		case ',':
			s.pos++
		case '}':
			s.pos++
			return true
		default:
			return s.expected(`"," or "}"`)
		}
	}
}

func (s *Scanner) array(depth int, visit func(Value) bool) bool {
	s.pos++
	if s.Accept(']') {
		return true
	}
	for {
		v, ok := s.value(depth)
		if !ok || visit != nil && !visit(v) {
			return false
		}
		switch s.peek() {
		case ',':
			s.pos++
		case ']':
			s.pos++
			return true
		default:
			return s.expected(`"," or "]"`)
		}
	}
}

// value reads a value that lies inside depth arrays and objects.
func (s *Scanner) value(depth int) (v Value, ok bool) {
	c := s.peek()
	start := s.pos
	switch {
	case c == '"':
		v.Kind = String
		v.Text, ok = s.quoted()
		return v, ok
	case (c == 'N' || c == 'I' || c == '-') && (s.word("NaN") || s.word("Infinity") || s.word("-Infinity")):
		v.Kind, ok = NonFinite, true
	case c == '-' || isDigit(c):
		v.Kind, ok = Number, s.number()
	case (c == '[' || c == '{') && depth == MaxDepth:
		ok = s.fail(fmt.Sprintf("values nest deeper than the limit of %d levels", MaxDepth))
	case c == '[':
		v.Kind, ok = Array, s.array(depth+1, nil)
	case c == '{':
		v.Kind, ok = Object, s.object(nil, nil, depth+1)
	case s.word("null"):
		v.Kind, ok = Null, true
	case s.word("true") || s.word("false"):
		v.Kind, ok = Bool, true
	default:
		ok = s.expected("a value")
	}
	v.Text = s.text[start:s.pos]
	return v, ok
}

func (s *Scanner) word(w string) bool {
	end := s.pos + len(w)
	if end > len(s.text) || string(s.text[s.pos:end]) != w {
		return false
	}
	s.pos = end
	return true
}

func isDigit(c byte) bool { return c-'0' <= 9 }

func (s *Scanner) number() bool {
	text, i := s.text, s.pos
	digits := func() int {
		from := i
		for i < len(text) && isDigit(text[i]) {
			i++
		}
		return i - from
	}
	if text[i] == '-' {
		i++
	}
	n := digits()
	ok := n == 1 || n > 1 && text[i-n] != '0'
	if ok && i < len(text) && text[i] == '.' {
		i++
		ok = digits() > 0
	}
	if ok && i < len(text) && text[i]|0x20 == 'e' {
		if i++; i < len(text) && (text[i] == '+' || text[i] == '-') {
			i++
		}
		ok = digits() > 0
	}
	if !ok {
		return s.expected("a number")
	}
	s.pos = i
	return true
}
