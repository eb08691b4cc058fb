package jsonscan

import "bytes"

// A record holds no array of objects, so an opening brace that is outside
// strings and comments and does not follow a colon starts a record. That lets
// a text be cut into pieces, and a broken record be skipped, without parsing.

// Cut returns the start of the last record that begins in text after its
// first byte, or 0. The text must itself start between records.
func Cut(text []byte) int {
	// Strings and comments end with their line, so a brace that opens a line
	// is outside both.
	for end := len(text); ; {
		end = bytes.LastIndexByte(text[:end], '{')
		if end <= 0 {
			break
		}
		before := bytes.TrimRight(text[:end], " \t")
		if rest := bytes.TrimRight(before, " \t\r\n"); len(rest) < len(before) && !bytes.HasSuffix(rest, []byte(":")) {
			return end
		}
	}
	last := 0
	for next := nextRecord(text, 0); next > 0; next = nextRecord(text, next) {
		last = next
	}
	return last
}

// nextRecord returns the start of the first record after text[from], or 0.
func nextRecord(text []byte, from int) int {
	afterColon := false
	for i := from; i < len(text); i++ {
		switch c := text[i]; {
		case c <= ' ':
			continue
		case c == '/' && i+1 < len(text) && text[i+1] == '/':
			i = lineEnd(text, i)
			continue
		case c == '{' && !afterColon && i > from:
			return i
		case c == '"':
			for i = plainEnd(text, i+1); i < len(text) && text[i] != '"' && text[i] != '\n' && text[i] != '\r'; {
				if text[i] == '\\' {
					i++
				}
				i = plainEnd(text, i+1)
			}
			afterColon = false
			continue
		}
		afterColon = text[i] == ':'
	}
	return 0
}
