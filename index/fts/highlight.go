package fts

import (
	"cmp"
	"slices"
	"strings"
	"unicode/utf8"
)

const (
	snippetChars = 200     // the length of a snippet, marks aside
	maxSearched  = 1 << 20 // how many bytes of a text are searched for matches
	maxMarked    = 256     // how many words of a query are looked for, which bounds the time for one text
)

// Highlighter makes the snippets of one query. It is not safe for concurrent use.
type Highlighter struct {
	analyzer *Analyzer
	items    []item
	tokens   []token
}

// Highlighter reads query as [Searcher.Websearch] does.
func (a *Analyzer) Highlighter(query string) *Highlighter {
	h, words := &Highlighter{analyzer: a}, 0
	for _, it := range slices.Concat(a.parseWeb(query)...) {
		if size := max(len(it.ways[0]), len(it.terms)); !it.negated && words+size <= maxMarked {
			h.items, words = append(h.items, it), words+size
		}
	}
	return h
}

// span is a stretch of a text, in bytes, that matches one item of a query.
type span struct{ start, end, item int }

var escapeHTML = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;")

// Snippet returns the stretch of text, of some 200 characters, that holds most of the words
// and phrases of the query, with each between the two marks. An ellipsis stands where the
// text was cut. If the first mark starts with "<", the text is escaped as HTML.
//
// A word or phrase is marked whether or not the text matches the whole query.
func (h *Highlighter) Snippet(text, before, after string) string {
	spans := h.find(text[:min(len(text), maxSearched)])
	start, end := window(text, spans)
	var out strings.Builder
	write := func(s string) {
		if strings.HasPrefix(before, "<") {
			s = escapeHTML.Replace(s)
		}
		out.WriteString(s)
	}
	if start > 0 {
		out.WriteString("…")
	}
	for i := 0; i < len(spans); {
		s := spans[i]
		for i++; i < len(spans) && spans[i].start <= s.end; i++ {
			s.end = max(s.end, spans[i].end)
		}
		if s.start, s.end = max(s.start, start), min(s.end, end); s.start < s.end {
			write(text[start:s.start])
			out.WriteString(before)
			write(text[s.start:s.end])
			out.WriteString(after)
			start = s.end
		}
	}
	if write(text[start:end]); end < len(text) {
		out.WriteString("…")
	}
	return out.String()
}

// find returns the matches in text, in the order of their starts.
func (h *Highlighter) find(text string) (spans []span) {
	if len(h.items) == 0 {
		return nil
	}
	h.tokens = h.tokens[:0]
	for t := range h.analyzer.tokens(text) {
		if t.term != "" {
			h.tokens = append(h.tokens, t)
		}
	}
	defer clear(h.tokens)
	for i, it := range h.items {
		earlier := len(spans)
		for _, way := range it.ways {
			spans = h.appendMatches(spans, way, i)
		}
		// A plain search finds "well-known" in a text that has only "known".
		if len(spans) == earlier && !it.quoted && it.terms != nil {
			spans = h.appendMatches(spans, phrase{{texts: it.terms}}, i)
		}
	}
	slices.SortStableFunc(spans, func(a, b span) int { return cmp.Compare(a.start, b.start) })
	return spans
}

func (s *slot) takes(t *token) bool {
	return slices.ContainsFunc(s.texts, func(text string) bool {
		return t.term == text || s.prefix && (strings.HasPrefix(t.term, text) || strings.HasPrefix(t.word, text))
	})
}

func (h *Highlighter) appendMatches(spans []span, p phrase, item int) []span {
	for i := 0; i < len(h.tokens); i++ {
		first := &h.tokens[i]
		if !p[0].takes(first) {
			continue
		}
		// A prefix takes both "mill" and "mill.com", of which the shorter comes first.
		for i+1 < len(h.tokens) && h.tokens[i+1].position == first.position && h.tokens[i+1].is(whole) {
			i++
		}
		if end, ok := endOf(p[1:], first, h.tokens[i+1:]); ok {
			spans = append(spans, span{first.start, end, item})
		}
	}
	return spans
}

// endOf returns where the rest of a phrase ends, if the tokens after its first have it.
func endOf(rest phrase, first *token, tokens []token) (end int, ok bool) {
	end = first.end
	for i := range rest {
		position := first.position + rest[i].offset
		for len(tokens) > 0 && (tokens[0].position < position || tokens[0].position == position && !rest[i].takes(&tokens[0])) {
			tokens = tokens[1:]
		}
		if len(tokens) == 0 || tokens[0].position != position {
			return 0, false
		}
		end = max(end, tokens[0].end)
	}
	return end, true
}

// window returns the first stretch of text that has the most different items, with as much
// of what is around them as fits in a snippet.
func window(text string, spans []span) (start, end int) {
	counts, best := map[int]int{}, 0 // of the items in spans[i:j]
	limit, at := forward(text, 0, snippetChars), 0
	for i, j := 0, 0; i < len(spans); i++ {
		limit, at = forward(text, limit, utf8.RuneCountInString(text[at:spans[i].start])), spans[i].start
		for ; j < len(spans) && (j == i || spans[j].end <= limit); j++ {
			counts[spans[j].item]++
		}
		if len(counts) > best {
			best, start, end = len(counts), at, min(max(spans[i].end, spans[j-1].end), limit)
		}
		if counts[spans[i].item]--; counts[spans[i].item] == 0 {
			delete(counts, spans[i].item)
		}
	}
	spare := snippetChars - utf8.RuneCountInString(text[start:end])
	to := forward(text, backward(text, start, spare/2), snippetChars)
	from := backward(text, to, snippetChars)
	// Cut at a space if there is one near, and otherwise anywhere, as Chinese has none.
	const near = 40
	if i := strings.IndexAny(text[max(from-1, 0):min(from+near, start)], " \n\t"); from > 0 && i >= 0 {
		from += i
	}
	if least := max(end, to-near); to < len(text) {
		if i := strings.LastIndexAny(text[least:to+1], " \n\t"); i >= 0 {
			to = least + i
		}
	}
	return from, to
}

// forward returns the place n characters after i, or the end of text.
func forward(text string, i, n int) int {
	for ; n > 0 && i < len(text); n-- {
		_, size := utf8.DecodeRuneInString(text[i:])
		i += size
	}
	return i
}

// backward returns the place n characters before i, or 0.
func backward(text string, i, n int) int {
	for ; n > 0 && i > 0; n-- {
		_, size := utf8.DecodeLastRuneInString(text[:i])
		i -= size
	}
	return i
}
