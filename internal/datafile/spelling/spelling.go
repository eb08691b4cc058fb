// Package spelling reads numbers, dates and booleans as people and
// spreadsheets write them.
//
// A text has one meaning or none: whatever could mean two things is an error
// that names the flag which settles it. An error's text is a predicate, such
// as "is not a number", to be put after the value.
package spelling

import (
	"bytes"
	"errors"
)

// A Style is what is known about how a file spells its values.
type Style struct {
	Mark          Mark
	Order         Order
	TruncateTimes bool // drop what is finer than a millisecond
}

var errNotBool = errors.New("is not a boolean; write true or false, yes or no, or 1 or 0")

// The last words of each list are what spreadsheets save in German, French,
// Spanish, Italian, Dutch and Portuguese.
var (
	trueWords  = []string{"true", "1", "yes", "t", "y", "on", "wahr", "vrai", "verdadero", "vero", "waar", "verdadeiro"}
	falseWords = []string{"false", "0", "no", "f", "n", "off", "falsch", "faux", "falso", "onwaar"}
)

// Bool reads a boolean in any letter case.
func Bool(text []byte) (bool, error) {
	if string(text) == "false" {
		return false, nil
	}
	if indexFold(trueWords, text) >= 0 {
		return true, nil
	}
	if indexFold(falseWords, text) >= 0 {
		return false, nil
	}
	return false, errNotBool
}

func indexFold(words []string, text []byte) int {
	for i, word := range words {
		if len(word) == len(text) && bytes.EqualFold([]byte(word), text) {
			return i
		}
	}
	return -1
}

func isDigit(c byte) bool { return c-'0' <= 9 }

func digitRun(text []byte) int {
	n := 0
	for n < len(text) && isDigit(text[n]) {
		n++
	}
	return n
}
