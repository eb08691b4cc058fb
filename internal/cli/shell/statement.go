// Package shell is the typing side of `omnigraph shell`: where a statement ends,
// what it is, line editing, history and completion. It runs nothing.
package shell

import (
	"errors"
	"regexp"
	"slices"
	"strings"
	"sync"
)

var (
	// declared is a whole query, and bare the inside of one.
	declared = pattern(`^query\s+\w+\s*\(`)
	bare     = pattern(`^((match|(with|return)(\s+distinct)?)\s*(\{|$)|(insert|upsert|update|delete|require)\s)`)

	tokens        = pattern(`[$\w]+|[{}()[\]]`)
	statementWord = pattern(`^(insert|upsert|update|rekey|delete|require)$`)
	returns       = pattern(`(^|[\s}])return\s*(distinct\s*)?\{`)
	union         = pattern(`[\s}]union(\s+all)?\s*($|(match|with)\b)`)
)

// pattern compiles on first use, so that other verbs do not pay for it.
func pattern(expr string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(expr) })
}

// Statement is the lines typed so far of a query or a command.
type Statement string

// scan walks text in the query language. It returns the text without comments,
// that without the insides of strings either, and whether a string or a comment is open.
func scan(text string) (code, skeleton string, open bool) {
	var c, s strings.Builder
	for text != "" {
		n := 1
		switch {
		case strings.HasPrefix(text, "//"):
			if n = strings.IndexByte(text, '\n'); n < 0 {
				n = len(text)
			}
		case strings.HasPrefix(text, "/*"):
			if n = strings.Index(text[2:], "*/") + 4; n < 4 {
				return c.String(), s.String(), true
			}
			c.WriteByte(' ')
			s.WriteByte(' ')
		case text[0] == '"':
			for ; n < len(text) && text[n] != '"'; n++ {
				if text[n] == '\\' {
					n++
				}
			}
			if n++; n > len(text) {
				return c.String() + text, s.String(), true
			}
			c.WriteString(text[:n])
			s.WriteString(`""`)
		default:
			c.WriteByte(text[0])
			s.WriteByte(text[0])
		}
		text = text[n:]
	}
	return c.String(), s.String(), false
}

func (s Statement) skeleton() string {
	_, skeleton, _ := scan(string(s))
	return strings.TrimSpace(skeleton)
}

// Blank reports whether there is nothing but space and comments.
func (s Statement) Blank() bool {
	return strings.Trim(s.skeleton(), ";") == "" || strings.HasPrefix(strings.TrimSpace(string(s)), "#")
}

// IsQuery tells the query language from a command.
func (s Statement) IsQuery() bool { return s.Declared() || bare().MatchString(s.skeleton()) }

// Declared reports whether a query has its own name and parameters.
func (s Statement) Declared() bool { return declared().MatchString(s.skeleton()) }

// outerWords returns the words of a query's body that stand outside all brackets,
// and whether the text ends inside one.
func (s Statement) outerWords() (words []string, inside bool) {
	depth, inBody := 0, !s.Declared()
	for _, token := range tokens().FindAllString(s.skeleton(), -1) {
		switch {
		case token == "{" && depth == 0 && !inBody:
			inBody = true
		case strings.Contains("{([", token):
			depth++
		case strings.Contains("})]", token):
			depth--
		case depth == 0 && inBody:
			words = append(words, token)
		}
	}
	return words, depth > 0
}

// IsRead tells a read from a mutation, which may also start with a match.
func (s Statement) IsRead() bool {
	words, _ := s.outerWords()
	return s.IsQuery() && len(words) > 0 && !slices.ContainsFunc(words, statementWord().MatchString)
}

// Complete reports whether the statement is ready to run. A command is one line,
// and a declared query ends with its brace. A bare one could always go on, so it
// ends with a semicolon or an empty line. A read or an insert that is whole on its
// first line ends there; an update or a delete never does, as the next line may narrow it.
func (s Statement) Complete() bool {
	_, skeleton, open := scan(string(s))
	skeleton = strings.TrimSpace(skeleton)
	if !s.IsQuery() {
		return skeleton != "" || !open
	}
	closed := strings.Count(skeleton, "{") <= strings.Count(skeleton, "}")
	lastLine := strings.LastIndexByte(string(s), '\n')
	switch {
	case open:
		return false
	case strings.HasSuffix(skeleton, ";"):
		return true
	case !closed:
		return false
	case s.Declared():
		return strings.HasSuffix(skeleton, "}")
	case lastLine >= 0:
		return strings.TrimSpace(string(s[lastLine:])) == ""
	case s.IsRead():
		queries := union().Split(skeleton, -1)
		return returns().MatchString(queries[len(queries)-1])
	}
	return strings.HasPrefix(skeleton, "insert") && strings.HasSuffix(skeleton, "}")
}

// Source returns a query as the compiler takes it.
func (s Statement) Source() string {
	code, _, _ := scan(string(s))
	code = strings.TrimSuffix(strings.TrimSpace(code), ";")
	if s.Declared() {
		return code
	}
	return "query shell() { " + code + " }"
}

// OneLine returns the statement as history keeps it, or "" if it cannot be one line.
func (s Statement) OneLine() string {
	if !strings.Contains(string(s), "\n") {
		return strings.TrimSpace(string(s))
	}
	code, skeleton, _ := scan(string(s))
	if strings.Count(code, "\n") != strings.Count(skeleton, "\n") {
		return "" // a string holds a line end
	}
	lines := strings.Split(code, "\n")
	for i, line := range lines {
		lines[i] = strings.TrimSpace(line)
	}
	return strings.TrimSpace(strings.Join(lines, " "))
}

// Words splits a command at spaces, except within quotes. A backslash is special
// only before a quote within double quotes, so Windows paths need no care.
func (s Statement) Words() ([]string, error) {
	var (
		words  []string
		word   []byte
		quote  byte
		inWord bool
	)
	text := strings.TrimSuffix(strings.TrimSpace(string(s)), ";") + " "
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case quote == '"' && strings.HasPrefix(text[i:], `\"`):
			word = append(word, '"')
			i++
		case quote != 0 && c == quote:
			quote = 0
		case quote == 0 && (c == '"' || c == '\''):
			quote, inWord = c, true
		case quote != 0 || c != ' ' && c != '\t':
			word, inWord = append(word, c), true
		case inWord:
			words, word, inWord = append(words, string(word)), nil, false
		}
	}
	if quote != 0 {
		return nil, errors.New("a quote is not closed")
	}
	return words, nil
}
