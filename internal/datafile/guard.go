package datafile

import "strings"

// A spreadsheet runs a cell that starts with one of these as a formula, unless
// an apostrophe comes first. Text that already starts with apostrophes before
// one of them gets another, so that taking one off always restores it.
const formulaStarts = "=+-@\t\r"

func needsGuard[T string | []byte](text T) bool {
	for i := range len(text) {
		if c := text[i]; c != '\'' && c != ' ' {
			return strings.IndexByte(formulaStarts, c) >= 0
		}
	}
	return false
}

func unguard(text []byte) []byte {
	if len(text) > 0 && text[0] == '\'' && needsGuard(text) {
		return text[1:]
	}
	return text
}
