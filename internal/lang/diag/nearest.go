package diag

import "strings"

// Nearest returns the known name that name is most likely a slip for, or "".
// Letter case is free, and one edit is allowed for every three characters, up
// to three.
func Nearest(name string, known []string) string {
	best, allowed := "", min(len(name)/3, 3)
	for _, candidate := range known {
		if candidate == name || len(candidate) > len(name)+allowed || len(name) > len(candidate)+allowed || len(name) > 100 {
			continue
		}
		if d := distance(strings.ToLower(name), strings.ToLower(candidate)); d <= allowed {
			best, allowed = candidate, d-1
		}
	}
	return best
}

// distance counts the insertions, deletions, replacements and swaps of
// neighbours that turn a into b.
func distance(a, b string) int {
	older, last, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range last {
		last[j] = j
	}
	for i := 1; i <= len(a); i++ {
		row[0] = i
		for j := 1; j <= len(b); j++ {
			row[j] = min(last[j], row[j-1], last[j-1]) + 1
			if a[i-1] == b[j-1] {
				row[j] = min(row[j], last[j-1])
			} else if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				row[j] = min(row[j], older[j-2]+1)
			}
		}
		older, last, row = last, row, older
	}
	return last[len(b)]
}
