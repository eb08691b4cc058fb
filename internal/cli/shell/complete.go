package shell

import (
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

const keywords = `match return order limit distinct as asc desc not exists and or in is null true false contains starts_with
	insert update delete set where count sum avg min max search fuzzy match_text bm25 nearest rrf now`

var (
	lastWord = pattern(`[$\w.@]*$`)
	variable = pattern(`\$\w+`)
	// A binding is `$p: Part`, or `$e:uses` on an edge.
	binding = pattern(`(\$\w+)\s*:\s*(\w+)`)
	hop     = pattern(`(\$\w+)\s+(?:\$\w+\s*:\s*)?<?(\w+)>?\s*(?:\{[\d,\s]*\})?\s*(\$\w+)`)
	// These end where a type, an edge or a property's bare name comes next.
	beforeType     = pattern(`(\$\w+\s*:|\b(insert|update|delete))\s*$`)
	beforeProperty = pattern(`\b([A-Z]\w*)\s*(?:set\s*)?\{(?:[^{}]*,)?\s*$|\b(?:update|delete)\s+(\w+)[^;]*\b(?:where|and|or)\s+$`)
	beforeEdge     = pattern(`\$\w+\s+$`)
)

// CompleteQuery returns the word that ends a query's text so far, and what it may become.
func CompleteQuery(cat *catalog.Catalog, text Statement) (word string, candidates []string) {
	_, skeleton, open := scan(string(text))
	if open {
		return "", nil
	}
	word = lastWord().FindString(skeleton)
	before := strings.TrimSuffix(skeleton, word)
	switch name, _, dotted := strings.Cut(word, "."); {
	case dotted:
		for _, property := range propertiesOf(typeOf(cat, before, name), "@id") {
			candidates = append(candidates, name+"."+property)
		}
	case strings.HasPrefix(word, "$"):
		candidates = variable().FindAllString(before, -1)
	case beforeType().MatchString(before):
		candidates = typeNames(cat, text.IsRead())
	case beforeProperty().MatchString(before):
		named := beforeProperty().FindStringSubmatch(before)
		e := typeNamed(cat, named[1]+named[2])
		if candidates = propertiesOf(e); e != nil && e.IsEdge() {
			candidates = append(candidates, "from", "to")
		}
	case beforeEdge().MatchString(before):
		for _, e := range cat.Edges {
			candidates = append(candidates, asHop(e))
		}
	default:
		candidates = strings.Fields(keywords)
	}
	return word, Matching(word, candidates)
}

// Matching returns, in order and once each, the candidates that begin with a word in any case.
func Matching(word string, candidates []string) []string {
	candidates = slices.DeleteFunc(candidates, func(c string) bool { return !strings.HasPrefix(strings.ToLower(c), strings.ToLower(word)) })
	slices.Sort(candidates)
	return slices.Compact(candidates)
}

func asHop(edge *catalog.Entity) string { return strings.ToLower(edge.Name[:1]) + edge.Name[1:] }

func typeNames(cat *catalog.Catalog, inPattern bool) (names []string) {
	for _, e := range cat.Entities() {
		if e.IsEdge() && inPattern {
			names = append(names, asHop(e))
		} else {
			names = append(names, e.Name)
		}
	}
	return names
}

func typeNamed(cat *catalog.Catalog, name string) *catalog.Entity {
	if node := cat.Node(name); node != nil {
		return node
	}
	return cat.Edge(name)
}

// typeOf finds a variable's type from its binding or from an edge that touches it.
func typeOf(cat *catalog.Catalog, text, name string) *catalog.Entity {
	for _, m := range binding().FindAllStringSubmatch(text, -1) {
		if m[1] == name {
			return typeNamed(cat, m[2])
		}
	}
	for _, m := range hop().FindAllStringSubmatch(text, -1) {
		switch edge := cat.Edge(m[2]); {
		case edge != nil && m[1] == name:
			return edge.From
		case edge != nil && m[3] == name:
			return edge.To
		}
	}
	return nil
}

func propertiesOf(e *catalog.Entity, more ...string) []string {
	if e == nil {
		return nil
	}
	for _, p := range e.Properties {
		more = append(more, p.Name)
	}
	return more
}
