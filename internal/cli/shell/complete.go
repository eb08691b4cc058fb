package shell

import (
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

const (
	// stageWords stand outside all braces, and operatorWords after a value.
	stageWords    = `match with return distinct order offset limit union all insert upsert update rekey delete require set where as`
	operatorWords = `as asc desc not and or in is contains starts_with ends_with order`
	valueWords    = `not null true false distinct exists let for optional through shortest all_shortest cheapest paths
		count sum avg min max exact_sum stddev percentile collect
		search fuzzy websearch highlight match_text bm25 nearest rrf embed pagerank component strong_component community
		if coalesce cast div abs floor ceil round sqrt power ln exp
		concat lower upper trim length substring replace split contains starts_with ends_with matches json
		now date datetime year month day hour minute second date_trunc date_add date_diff
		size range properties nodes edges cost`
)

// route is the start of a traversal's edges, such as `(a | <b`, up to where a name may come.
const route = `[(<][\w\s|*<>()]*`

var (
	lastWord = pattern(`(\b(nodes|edges)\(\s*\$\w+\s*\)\.)?[$\w.@]*$`)
	variable = pattern(`\$\w+`)
	// A binding is `$p: Part`, and an edge's is `$e:uses` or `$e:(uses | needs)`.
	binding  = pattern(`(\$\w+)\s*:\s*(\w+|` + route + `)`)
	hop      = pattern(`^(\$\w+)\s+(?:\$\w+\s*:\s*)?(\w+|` + route + `)\s*(?:\{[\d,\s]*\})?\s*(\$\w+)`)
	edgeName = pattern(`\w+|\*`)
	// These end where a type, an edge, an option or a property's bare name comes next.
	beforeType     = pattern(`(\$\w+\s*:|\b(insert|upsert|update|delete))\s*$`)
	beforeKind     = pattern(`\bcast\((?:[^(),]|\([^()]*\))*,\s*$`)
	beforeProperty = pattern(`\b([A-Z]\w*)\s*(?:set\s*)?\{(?:[^{}]*,)?\s*$|\b(?:update|delete)\s+(\w+)[^;]*\b(?:where|and|or)\s+$`)
	beforeAssigned = pattern(`\b(?:update|rekey)\s+(\$\w+)\s*(?:set\s*)?\{(?:[^{}]*,)?\s*$`)
	beforeEdge     = pattern(`\$\w+\s*:?\s*` + route + `$|\b(pagerank|component|strong_component|community)\(\s*\$\w+\s*,[\w\s|*<>(]*$`)
	beforeOption   = pattern(`\b(pagerank|community)\(\s*\$\w+\s*,([^,]*),(?:[^()]*,)?\s*(weight\s*:\s*)?$`)
	afterVariable  = pattern(`\$\w+\s+$`)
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
		for _, property := range members(typesOf(cat, before, name)) {
			candidates = append(candidates, name+"."+property)
		}
	case strings.HasPrefix(word, "$"):
		candidates = variable().FindAllString(before, -1)
	case beforeType().MatchString(before):
		candidates = typeNames(cat, strings.HasSuffix(strings.TrimSpace(before), ":"))
	case beforeKind().MatchString(before):
		candidates = slices.DeleteFunc(slices.Clone(catalog.KindNames()), func(kind string) bool { return kind == "Vector" || kind == "Blob" })
	case beforeProperty().MatchString(before):
		named := beforeProperty().FindStringSubmatch(before)
		types := typesNamed(cat, named[1]+named[2])
		if candidates = propertiesOf(types); slices.ContainsFunc(types, (*catalog.Entity).IsEdge) {
			candidates = append(candidates, "from", "to")
		}
	case beforeAssigned().MatchString(before):
		candidates = propertiesOf(typesOf(cat, before, beforeAssigned().FindStringSubmatch(before)[1]))
	case beforeOption().MatchString(before):
		call := beforeOption().FindStringSubmatch(before)
		if candidates = propertiesOf(edgesOf(cat, call[2])); call[3] == "" {
			candidates = []string{"weight:", map[string]string{"pagerank": "from:", "community": "resolution:"}[call[1]]}
		}
	case beforeEdge().MatchString(before), afterVariable().MatchString(before):
		for _, e := range cat.Edges {
			candidates = append(candidates, asHop(e))
		}
		// A variable may also end a clause or be a value, and its < may compare it.
		if len(Matching(word, slices.Clone(candidates))) > 0 {
			break
		}
		fallthrough
	default:
		candidates = wordsAfter(Statement(before))
	}
	return word, Matching(word, candidates)
}

// wordsAfter returns the keywords and functions that may follow a text.
func wordsAfter(before Statement) []string {
	outer, inside := before.outerWords()
	switch {
	case inside:
		return strings.Fields(operatorWords + " " + valueWords)
	case slices.Contains(outer, "where"), slices.Contains(outer, "require"):
		return strings.Fields(stageWords + " " + operatorWords + " " + valueWords)
	}
	return strings.Fields(stageWords)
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
		if inPattern {
			names = append(names, e.Implements...)
		}
	}
	return names
}

// typesNamed returns the node type of a name, the node types of an interface, or the edge types of a route.
func typesNamed(cat *catalog.Catalog, name string) (types []*catalog.Entity) {
	for _, node := range cat.Nodes {
		if node.Name == name || slices.Contains(node.Implements, name) {
			types = append(types, node)
		}
	}
	if types == nil {
		return edgesOf(cat, name)
	}
	return types
}

func edgesOf(cat *catalog.Catalog, route string) (edges []*catalog.Entity) {
	for _, name := range edgeName().FindAllString(route, -1) {
		if name == "*" {
			return cat.Edges
		} else if edge := cat.Edge(name); edge != nil {
			edges = append(edges, edge)
		}
	}
	return edges
}

// typesOf finds the types of a variable, from its binding or from edges that
// touch it. It also takes nodes($p) and edges($p), for the path $p.
func typesOf(cat *catalog.Catalog, text, name string) (types []*catalog.Entity) {
	if function, path, ok := strings.Cut(strings.TrimSuffix(name, ")"), "("); ok {
		return typesAlong(cat, text, function, strings.TrimSpace(path))
	}
	for _, m := range binding().FindAllStringSubmatch(text, -1) {
		if m[1] == name {
			return typesNamed(cat, m[2])
		}
	}
	for _, m := range hops(text) {
		for _, edge := range edgesOf(cat, m[2]) {
			either := strings.Contains(m[2], "<")
			if m[1] == name || either && m[3] == name {
				types = append(types, edge.From)
			}
			if m[3] == name || either && m[1] == name {
				types = append(types, edge.To)
			}
		}
		if types != nil {
			break
		}
	}
	return types
}

func typesAlong(cat *catalog.Catalog, text, function, path string) (types []*catalog.Entity) {
	for _, at := range variable().FindAllStringIndex(text, -1) {
		rest := text[at[1]:]
		if text[at[0]:at[1]] != path || !strings.HasPrefix(strings.TrimSpace(rest), "=") {
			continue
		}
		for _, m := range hops(rest) {
			for _, edge := range edgesOf(cat, m[2]) {
				if function == "edges" {
					types = append(types, edge)
				} else {
					types = append(types, edge.From, edge.To)
				}
			}
			if types != nil {
				return types
			}
		}
	}
	return nil
}

// hops returns whatever looks like a traversal, as its whole text, its near end, its route and its far end.
func hops(text string) (all [][]string) {
	for _, at := range variable().FindAllStringIndex(text, -1) {
		if m := hop().FindStringSubmatch(text[at[0]:]); m != nil {
			all = append(all, m)
		}
	}
	return all
}

func propertiesOf(types []*catalog.Entity) (names []string) {
	for _, e := range types {
		for _, p := range e.Properties {
			names = append(names, p.Name)
		}
	}
	return names
}

// members returns all that may follow the dot after a node or an edge.
func members(types []*catalog.Entity) []string {
	names := propertiesOf(types)
	for _, e := range types {
		if names = append(names, "@id", "@type"); e.IsEdge() {
			names = append(names, "@src", "@dst")
		}
	}
	return names
}
