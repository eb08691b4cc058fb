package syntax

import (
	"cmp"
	"slices"
	"strings"
)

// No word is reserved, so the rules here tell a keyword from a name by whether a
// value has just ended. A wrong guess costs only looks. The places where white
// space carries meaning are before a negative number, before [, and inside a column
// that is named by its text. There it is neither added nor removed.

// items is the contents of a pair of brackets, or of a file.
type items []*item

// at returns an item, or one with no text if there is none.
func (s items) at(i int) *item {
	if i < 0 || i >= len(s) {
		return new(item)
	}
	return s[i]
}

func (it *item) is(texts ...string) bool { return slices.Contains(texts, it.text) }

func startsDeclaration(t token) bool {
	return strings.HasPrefix(t.text, "node") || strings.HasPrefix(t.text, "edge") || strings.HasPrefix(t.text, "interface")
}

// enclose sets a group's form and the gaps just inside its brackets.
func (it *item) enclose(f form) {
	it.form, it.closing.gap = f, glue
	switch {
	case len(it.inner) == 0 && it.closing.comments == nil:
		it.closing.breaks = 0
	case f == tightForm:
		it.inner.at(0).gap = glue
	default:
		it.inner.at(0).gap, it.closing.gap = space, space
	}
}

// cling keeps an item on the line of the one before, with no space between them.
func (it *item) cling() {
	if it.gap = glue; it.comments == nil {
		it.breaks = 0
	}
}

func spaceSchema(file *item) {
	spaceDeclaration(file.inner)
	for i, it := range file.inner {
		if startsDeclaration(it.token) && !file.inner.at(i-1).is("@") {
			it.gap = apart
		}
	}
}

func spaceQueries(file *item) {
	for rest := file.inner; len(rest) > 0; {
		at := slices.IndexFunc(rest, func(it *item) bool { return it.is("{") })
		body := rest[at]
		spaceDeclaration(rest[:at])
		spaceValues(body.inner, inBody)
		for i, it := range body.inner {
			if before := body.inner.at(i - 1); it.is("{") && (before.is("return") || before.is("distinct") && body.inner.at(i-2).is("return")) {
				it.inner = keepColumnNames(it.inner, file.text)
			}
		}
		body.enclose(bodyForm)
		rest[0].gap, body.gap, rest = apart, joined, rest[at+1:]
	}
}

// keepColumnNames makes one item of each result column that is named by its own
// text, so that it is printed exactly as it was written.
func keepColumnNames(s items, text string) (kept items) {
	if len(s) > 1 && s[0].is("distinct") {
		kept, s = append(kept, s[0]), s[1:]
	}
	for len(s) > 0 {
		n := 1
		for n < len(s) && !s[0].is(",") && !s[n].is(",") && s[n].gap != apart {
			n++
		}
		if column := s[:n]; column.at(n-2).is("as") || hasOwnName(column) {
			kept = append(kept, column...)
		} else {
			whole, end := *s[0], cmp.Or(s[n-1].closing, s[n-1]).End
			whole.text, whole.inner, whole.closing, whole.form = text[whole.Start:end], nil, nil, tightForm
			kept = append(kept, &whole)
		}
		s = s[n:]
	}
	return kept
}

// hasOwnName reports whether a column is surely named otherwise than by its text.
// An aggregate is named after its argument, and any call may be an aggregate.
func hasOwnName(s items) bool {
	if s.at(0).kind == wordToken && s.at(len(s)-1).is("{") && (s[0].is("count") && len(s) == 2 || len(s) == 3) {
		s = s[:len(s)-1]
	}
	switch {
	case s.at(0).kind == wordToken && len(s) == 2 && s[1].is("("):
		argument := s[1].inner
		if end := slices.IndexFunc(argument, func(it *item) bool { return it.is(",") }); end >= 0 {
			argument = argument[:end]
		}
		if len(argument) > 1 && argument[0].is("distinct") {
			argument = argument[1:]
		}
		return hasOwnName(argument)
	case s.at(0).kind == variableToken && s.at(1).is("."):
		return len(s) == 3 || len(s) == 4 && s[2].is("@")
	}
	return len(s) <= 1 && s.at(0).closing == nil
}

// spaceDeclaration spaces a schema or the head of a query, which have types but no expressions.
func spaceDeclaration(s items) {
	for i, it := range s {
		switch before := s.at(i - 1); {
		case it.is(",", ":", "?", "("), before.is("@"):
			it.cling()
		case before.is(","):
		case it.is("..", "="), before.is("..", "="):
			it.gap = glue
		case it.is("{"):
			it.gap = joined
		}
		if it.closing == nil {
			continue
		}
		spaceDeclaration(it.inner)
		switch {
		case it.is("{"):
			spaceProperties(it.inner)
			it.enclose(blockForm)
			continue
		case s.at(i - 1).is("enum"):
			// A value such as in-use is several tokens.
			for j, part := range it.inner {
				if part.touches && !it.inner.at(j-1).is(",") {
					part.gap = glue
				}
			}
		}
		it.enclose(tightForm)
	}
}

func spaceProperties(s items) {
	for i, it := range s {
		switch {
		case s.at(i - 1).is(","):
			it.gap = listed
		case it.kind == wordToken && s.at(i+1).is(":"), it.is("@") && s.at(i+1).is(constraintNames...) && s.at(i+2).is("("):
			it.gap = apart
		}
	}
}

// place is the kind of list that expressions stand in.
type place uint8

const (
	inBrackets place = iota // arguments, or a list's items
	inColumns               // columns, sort keys or fields, whose commas may be left out
	inClauses               // the clauses of a match or another block
	inBody                  // a query's stages and statements
)

// spacer goes through a list of expressions from left to right.
type spacer struct {
	items
	place    place
	ended    bool // a value has just ended, so an operator or a new entry comes next
	callable bool // and it is a bare word, which a parenthesis would call
}

func spaceValues(s items, in place) {
	sp := spacer{items: s, place: in}
	for i := 0; i < len(s); i++ {
		if sp.ended && sp.startsEntry(i) {
			if sp.ended = false; in != inBrackets {
				s[i].gap = apart
			}
		}
		if in == inClauses && (i == 0 || s[i].gap == apart) {
			if n := spaceTraversal(s[i:]); n > 0 {
				i, sp.ended, sp.callable = i+n-1, true, false
				continue
			}
		}
		i = sp.take(i)
	}
}

// startsEntry reports whether an item that follows a value starts the list's next entry.
func (s *spacer) startsEntry(i int) bool {
	it, next := s.at(i), s.at(i+1)
	switch {
	case s.place == inBody:
		return it.is("match", "with", "return", "order", "offset", "limit", "union", "insert", "upsert", "update", "rekey", "delete", "require")
	case it.kind == wordToken:
		return !s.isOperator(i) && !it.is("asc", "desc") || next.is(":")
	case it.is("("):
		return !s.callable
	case it.is("["), it.kind == numberToken && it.text[0] == '-':
		return !it.touches
	}
	return it.kind != symbolToken || it.is("@")
}

// isOperator reports whether a word that follows a value has another after it.
func (s *spacer) isOperator(i int) bool {
	return s.at(i).is("and", "or", "in", "is", "contains", "starts_with", "ends_with", "as", "order", "set", "where") ||
		s.at(i).is("not") && s.at(i+1).is("in")
}

// isPrefix reports whether a word that follows no value has one after it.
func (s *spacer) isPrefix(i int) bool {
	it, next := s.at(i), s.at(i+1)
	switch {
	case s.place == inBody && (i == 0 || it.gap == apart):
		return !it.is("union")
	case it.is("let", "for", "through"):
		return s.place == inClauses && next.kind == variableToken
	}
	return it.is("not") || it.is("distinct") && i == 0
}

// take spaces the item at i, and returns the position of the last item that went with it.
func (s *spacer) take(i int) int {
	it, next := s.at(i), s.at(i+1)
	ended, callable := s.ended, s.callable
	s.ended, s.callable = true, false
	switch {
	case it.closing != nil:
		s.group(i, ended, callable)
	case it.is(","):
		it.cling()
		if s.ended = false; s.place != inBrackets {
			next.gap = listed
		}
	case it.is(":"):
		it.cling()
		s.ended = false
	case it.is("."), it.is("@"):
		if it.is(".") {
			it.cling()
		}
		if next.cling(); next.is("@") {
			i++
			s.at(i + 1).cling()
		}
		return i + 1
	case it.is("<") && !ended && angle(s.items[i:]) > 0:
		n := angle(s.items[i:])
		spaceEdges(s.items[i : i+n])
		return i + n - 1
	case it.is("-") && !ended:
		if s.ended = false; next.kind != numberToken { // which would take the sign as its own
			next.gap = glue
		}
	case it.kind == symbolToken:
		s.ended = it.is("*") && !ended
	case it.kind == numberToken && ended && it.touches && it.text[0] == '-':
		it.gap = glue
	case it.kind == wordToken && ended:
		if s.ended = !s.isOperator(i); it.is("not") && !s.ended {
			return i + 1
		}
	case it.kind == wordToken:
		s.ended = !s.isPrefix(i)
		s.callable = s.ended && !it.is("null", "true", "false") && !s.at(i-1).is("as")
	}
	return i
}

func (s *spacer) group(i int, ended, callable bool) {
	it, before := s.at(i), s.at(i-1)
	if !it.is("{") {
		if it.is("(") && callable || it.is("[") && ended && it.touches {
			it.cling()
		}
		spaceValues(it.inner, inBrackets)
		it.enclose(tightForm)
		return
	}
	inner, in := it.inner, inClauses
	if before.is("return", "with", "distinct", "order") || inner.at(0).is("@") || inner.at(0).kind == wordToken && inner.at(1).is(":") {
		in = inColumns
	}
	spaceValues(inner, in)
	it.enclose(blockForm)
	it.gap = joined
}

// spaceTraversal spaces the traversal that a list starts with, and returns its
// length, or 0 if the list starts otherwise.
func spaceTraversal(s items) int {
	first := 1
	named := s.at(1).kind == variableToken && s.at(2).is(":")
	if named {
		first = 3
	}
	end := first + 1
	switch edge, next := s.at(first), s.at(first+2); {
	case s[0].kind != variableToken:
		return 0
	case edge.is("<") && angle(s[first:]) > 0:
		end = first + angle(s[first:])
	case edge.is("(") && isEdges(edge.inner):
	case edge.kind != wordToken, !named && (edge.is("not") || edge.is("let") && next.is("=") || edge.is("for") && next.is("in")):
		return 0
	}
	hops := s.at(end)
	last := end
	if hops.is("{") && hops.inner.at(0).kind == numberToken {
		last++
	}
	if s.at(last).kind != variableToken {
		return 0
	}
	spaceEdges(s[first:end])
	if named {
		s[2].cling()
		s[3].cling()
	}
	if last > end {
		hops.cling()
		hops.enclose(tightForm)
		hops.closing.cling()
		for _, bound := range hops.inner {
			bound.cling()
		}
	}
	return last + 1
}

// angle returns the length of the <a | b> that a list starts with, or 0 if its < is a comparison.
func angle(s items) int {
	for i := 1; s.at(i).kind == wordToken || s.at(i).is("*") || s.at(i).is("(") && isEdges(s[i].inner); i += 2 {
		if s.at(i + 1).is(">") {
			return i + 2
		} else if !s.at(i + 1).is("|") {
			break
		}
	}
	return 0
}

func isEdges(s items) bool {
	return !slices.ContainsFunc(s, func(it *item) bool {
		return it.kind != wordToken && !it.is("|", "*", "<", ">") && (!it.is("(") || !isEdges(it.inner))
	})
}

func spaceEdges(s items) {
	for i, it := range s {
		if it.is(">") || s.at(i-1).is("<") {
			it.cling()
		}
		if it.closing != nil {
			spaceEdges(it.inner)
			it.enclose(tightForm)
		}
	}
}
