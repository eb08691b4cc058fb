package jsonscan

import (
	"encoding/binary"
	"math/bits"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// plainEnd returns the index of the first quote, backslash or control
// character at or after i, testing eight bytes at a time.
func plainEnd(text []byte, i int) int {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	for ; i+8 <= len(text); i += 8 {
		w := binary.LittleEndian.Uint64(text[i:])
		// A byte below n borrows when n is taken from it. The borrow can spoil
		// only the bytes after the first hit.
		hits := ((w ^ ones*'"' - ones) | (w ^ ones*'\\' - ones) | (w - ones*' ')) &^ w & highs
		if hits != 0 {
			return i + bits.TrailingZeros64(hits)/8
		}
	}
	for i < len(text) && text[i] != '"' && text[i] != '\\' && text[i] >= ' ' {
		i++
	}
	return i
}

// quoted reads the string that the scanner is at.
func (s *Scanner) quoted() ([]byte, bool) {
	start := s.pos + 1
	end := plainEnd(s.text, start)
	if end < len(s.text) && s.text[end] == '"' {
		s.pos = end + 1
		return s.text[start:end], true
	}
	from := len(s.scratch)
	for {
		s.scratch = append(s.scratch, s.text[start:end]...)
		switch s.pos = end; {
		case end == len(s.text) || s.text[end] == '\n' || s.text[end] == '\r':
			return nil, s.fail(`a string has no closing quote on its line; write a line break as \n`)
		case s.text[end] == '"':
			s.pos++
			return s.scratch[from:], true
		case s.text[end] != '\\':
			return nil, s.fail("a string holds the control character " + strconv.QuoteRune(rune(s.text[end])) + ", which must be escaped")
		case !s.escape():
			return nil, false
		}
		start = s.pos
		end = plainEnd(s.text, start)
	}
}

func (s *Scanner) escape() bool {
	rest := s.text[s.pos:]
	if len(rest) >= 2 {
		if i := strings.IndexByte(`"\/bfnrt`, rest[1]); i >= 0 {
			s.scratch = append(s.scratch, "\"\\/\b\f\n\r\t"[i])
			s.pos += 2
			return true
		}
	}
	r, size := codeUnit(rest), 6
	if r < 0 {
		return s.expected(`an escape such as \n, \\ or \u00e9`)
	}
	if utf16.IsSurrogate(r) {
		if r, size = utf16.DecodeRune(r, codeUnit(rest[6:])), 12; r == utf8.RuneError {
			return s.expected("both halves of a surrogate pair")
		}
	}
	s.scratch = utf8.AppendRune(s.scratch, r)
	s.pos += size
	return true
}

// codeUnit returns the value of a leading \uXXXX, or -1.
func codeUnit(text []byte) rune {
	if len(text) < 6 || text[0] != '\\' || text[1] != 'u' {
		return -1
	}
	n, err := strconv.ParseUint(string(text[2:6]), 16, 16)
	if err != nil {
		return -1
	}
	return rune(n)
}
