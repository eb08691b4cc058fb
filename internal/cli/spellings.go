package cli

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"
)

// renamed are the verbs that had other names, which go on working.
var renamed = []struct{ old, now string }{
	{"query lint", "lint"},
	{"query check", "lint"},
	{"check", "lint"},
	{"read", "query"},
	{"change", "mutate"},
}

// modernize rewrites the spellings that the flag parser cannot express.
func (a *app) modernize(root *cobra.Command, args []string) []string {
	for _, verb := range renamed {
		old := strings.Fields(verb.old)
		if len(args) >= len(old) && slices.Equal(args[:len(old)], old) {
			a.notef("warning: `omnigraph %s` is deprecated; use `omnigraph %s`", verb.old, verb.now)
			args = append([]string{verb.now}, args[len(old):]...)
			break
		}
	}
	// A type and an ID may follow --entity as two words, as they follow blame.
	if i := slices.Index(args, "--entity"); i >= 0 && i+2 < len(args) {
		if _, _, whole := splitEntity(args[i+1]); !whole && !strings.HasPrefix(args[i+2], "-") {
			args = slices.Concat(args[:i+1], []string{args[i+1] + "/" + args[i+2]}, args[i+3:])
		}
	}
	// On `commit list`, a --graph that no graph's ID follows asks for a drawing.
	for i, arg := range args {
		if arg != "--graph" || i+1 < len(args) && isGraphID(args[i+1]) {
			continue
		}
		drawing := slices.Concat(args[:i], []string{"--draw=true"}, args[i+1:])
		if cmd, _, _ := root.Find(drawing); cmd.Flags().Lookup("draw") != nil {
			args = drawing
		}
	}
	return args
}

// isGraphID tells an ID from a flag, a path and a URI.
func isGraphID(word string) bool {
	return !strings.HasPrefix(word, "-") && !strings.ContainsAny(word, `./\:`)
}
