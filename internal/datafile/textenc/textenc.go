// Package textenc decodes text as people save it: UTF-8 with or without a
// byte-order mark, UTF-16, UTF-32, and the legacy code pages.
//
// What a file marks is detected. A code page is never guessed, because most
// bytes are valid in all of them: it has to be named. Bytes that cannot be
// decoded are never replaced; they end in an [Error].
package textenc

import (
	"bytes"
	"fmt"
	"io"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// Decode returns a whole text as UTF-8 with "\n" line ends and no byte-order
// mark. The encoding is as for [NewReader].
func Decode(data []byte, encoding string) (string, error) {
	r, err := NewReader(bytes.NewReader(data), encoding)
	if err != nil {
		return "", err
	}
	text, err := io.ReadAll(r)
	if err != nil {
		return "", err
	}
	if bad := Check(text); bad != nil {
		return "", bad
	}
	text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
	return string(bytes.ReplaceAll(text, []byte("\r"), []byte("\n"))), nil
}

// An Error is the first place where a text could not be decoded.
type Error struct {
	Line    int64 // from 1
	Message string
}

func (e *Error) Error() string { return fmt.Sprintf("line %d: %s", e.Line, e.Message) }

// Check returns nil if text, which came from [NewReader], is valid UTF-8.
func Check(text []byte) *Error {
	if utf8.Valid(text) {
		return nil
	}
	at := 0
	for {
		r, n := utf8.DecodeRune(text[at:])
		if r == utf8.RuneError && n == 1 {
			break
		}
		at += n
	}
	return &Error{Line: 1 + LineEnds(text[:at]), Message: describe(text, at)}
}

// describe shows the word around the bad byte at text[at].
func describe(text []byte, at int) string {
	const reach, breaks = 16, " \t\r\n\",;:|"
	before, after := text[max(0, at-reach):at], text[at:min(len(text), at+reach)]
	before = before[bytes.LastIndexAny(before, breaks)+1:]
	if end := bytes.IndexAny(after, breaks); end >= 0 {
		after = after[:end]
	}
	if bytes.HasPrefix(text[at:], []byte(undecodable)) {
		return fmt.Sprintf("the bytes after %q are not valid in the file's encoding; the file is damaged, or --encoding names the wrong one", before)
	}
	word := text[at-len(before) : at+len(after)]
	western := make([]rune, len(word))
	for i, b := range word {
		western[i] = charmap.Windows1252.DecodeByte(b)
	}
	return fmt.Sprintf("%q is not UTF-8; save the file as UTF-8, or name its encoding (with --encoding windows-1252 this reads %q)", word, string(western))
}

// LineEnds counts the line ends in text: "\n", "\r\n" and a lone "\r".
func LineEnds(text []byte) int64 {
	n := bytes.Count(text, []byte("\n"))
	for {
		i := bytes.IndexByte(text, '\r')
		if i < 0 {
			return int64(n)
		}
		if text = text[i+1:]; len(text) == 0 || text[0] != '\n' {
			n++
		}
	}
}
