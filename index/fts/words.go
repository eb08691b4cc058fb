package fts

import (
	"strings"

	"github.com/blevesearch/segment"
)

// The classes of ASCII in the word-boundary rules of Unicode (UAX #29).
const (
	letter = 1 << iota
	digit
	underscore
	joinsLetters // "can't", "a.b"
	joinsDigits  // "3.14", "1,000"
	space
	nonASCII

	inWord = letter | digit | underscore
)

var classes = func() (table [256]uint8) {
	for class, members := range map[uint8]string{
		letter:       "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ",
		digit:        "0123456789",
		underscore:   "_",
		joinsLetters: ".':",
		joinsDigits:  ".',;",
		space:        " \t\r\n",
	} {
		for _, c := range []byte(members) {
			table[c] |= class
		}
	}
	for c := 128; c < 256; c++ {
		table[c] = nonASCII
	}
	return table
}()

// splitWords yields the words that bleve's Unicode tokenizer finds, numbered
// from zero. No word spans a space, so only the stretches between spaces that
// hold more than ASCII need its state machine.
func splitWords(text string, yield func(word string, position uint32)) {
	var position uint32
	emit := func(word string) {
		yield(word, position)
		position++
	}
	for start := 0; start < len(text); start++ {
		end, seen := start, uint8(0)
		for ; end < len(text) && classes[text[end]] != space; end++ {
			class := classes[text[end]]
			if seen |= class; class == 0 {
				seen |= joinsDigits // any mark of punctuation takes the middle path
			}
		}
		switch stretch := text[start:end]; {
		case seen == 0:
		case seen&^inWord == 0:
			emit(stretch)
		case seen&nonASCII == 0:
			splitASCII(stretch, emit)
		default:
			splitUnicode(stretch, emit)
		}
		start = end
	}
}

// isPlain reports whether word is short enough for a term and holds only ASCII
// letters, digits and underscores.
func isPlain(word string) bool {
	for i := range len(word) {
		if classes[word[i]]&inWord == 0 {
			return false
		}
	}
	return len(word) <= maxTermBytes
}

func splitASCII(text string, emit func(string)) {
	for start := 0; start < len(text); start++ {
		end := start
		for ; end < len(text); end++ {
			class := classes[text[end]]
			if class&inWord != 0 {
				continue
			}
			if end == start || end+1 == len(text) {
				break
			}
			around := classes[text[end-1]] & classes[text[end+1]]
			if joins := around == letter && class&joinsLetters != 0 || around == digit && class&joinsDigits != 0; !joins {
				break
			}
		}
		if end > start {
			emit(text[start:end])
		}
		start = end
	}
}

func splitUnicode(text string, emit func(string)) {
	text = strings.ToValidUTF8(text, " ")
	for words := segment.NewWordSegmenterDirect([]byte(text)); words.Segment(); {
		n := len(words.Bytes())
		if words.Type() != segment.None {
			emit(text[:n])
		}
		text = text[n:]
	}
}
