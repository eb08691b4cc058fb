package render

import (
	"bytes"
	"iter"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

// DAG yields the lines of a drawing of commits, newest first, each commit's line
// ending in its label. The commits come each after its parents.
func DAG(commits []api.Commit, label func(api.Commit) string) iter.Seq[string] {
	return func(yield func(string) bool) {
		listed := make(map[string]bool, len(commits))
		for _, c := range commits {
			listed[c.ID] = true
		}
		// A lane is a line on its way down to the commit with that ID.
		var lanes []string
		for _, c := range slices.Backward(commits) {
			if !slices.Contains(lanes, c.ID) {
				lanes = append(lanes, c.ID)
			}
			own := slices.Index(lanes, c.ID)
			if !yield(strings.Repeat("| ", own) + "* " + strings.Repeat("| ", len(lanes)-own-1) + label(c)) {
				return
			}
			var parents []string
			for _, parent := range []*string{c.Parent, c.MergedParent} {
				if parent != nil && listed[*parent] {
					parents = append(parents, *parent)
				}
			}
			var links []link
			lanes, links = relane(lanes, own, parents)
			for slices.ContainsFunc(links, func(l link) bool { return l.at != l.to }) {
				if !yield(step(links)) {
					return
				}
			}
		}
	}
}

// link is a line that moves from one lane to another.
type link struct{ at, to int }

// relane puts a commit's parents in place of its lane, and joins lanes that lead to one commit.
func relane(lanes []string, own int, parents []string) (next []string, links []link) {
	for at, id := range lanes {
		leadsTo := []string{id}
		if at == own {
			leadsTo = parents
		}
		for _, id := range leadsTo {
			if !slices.Contains(next, id) {
				next = append(next, id)
			}
			links = append(links, link{at, slices.Index(next, id)})
		}
	}
	return next, links
}

// step moves each link by at most one lane, and draws that.
func step(links []link) string {
	row := bytes.Repeat([]byte{' '}, 2*len(links)+4)
	slant := func(cell int, stroke byte) {
		if row[cell] != ' ' && row[cell] != stroke {
			stroke = 'X'
		}
		row[cell] = stroke
	}
	for i, l := range links {
		switch {
		case l.at < l.to:
			slant(2*l.at+1, '\\')
			links[i].at++
		case l.at > l.to:
			slant(2*l.at-1, '/')
			links[i].at--
		default:
			row[2*l.at] = '|'
		}
	}
	return string(bytes.TrimRight(row, " "))
}
