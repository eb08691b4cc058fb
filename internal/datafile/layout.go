package datafile

import (
	"bytes"
	"regexp"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// This file knows the ways in which published graphs and relational exports name
// their files and columns. Inference and loading share it, so that files load
// under the schema that was inferred from them.

// The roles of a column in a header of Neo4j's bulk import.
const (
	roleID     = "ID"
	roleStart  = "START_ID"
	roleEnd    = "END_ID"
	roleLabel  = "LABEL"
	roleType   = "TYPE"
	roleIgnore = "IGNORE"
)

// A heading is one cell of a header. Outside Neo4j's layout it has only a name.
type heading struct {
	name     string
	role     string
	space    string // the group of IDs that a role names, which stands for a node type
	declared string // the type after the colon, in lower case
	list     bool   // its items are separated by semicolons
}

var neo4jHeading = regexp.MustCompile(`^(.*?):([A-Za-z_]+)(?:\((.*)\))?(\[\])?(?:\{.*\})?$`)

// headingsOf takes a header apart if it is in Neo4j's layout, which has an ID or an endpoint.
func headingsOf(headers []string) []heading {
	plain, parsed, isNeo4j := make([]heading, len(headers)), make([]heading, len(headers)), false
	for i, text := range headers {
		plain[i], parsed[i] = heading{name: text}, heading{name: text}
		m := neo4jHeading.FindStringSubmatch(text)
		if m == nil {
			continue
		}
		h := heading{name: m[1], space: m[3], list: m[4] != ""}
		switch word := strings.ToUpper(m[2]); word {
		case roleID, roleStart, roleEnd:
			h.role, isNeo4j = word, isNeo4j || word == m[2] || h.name == ""
		case roleLabel:
			h.role, h.name, h.list = word, "labels", true
		case roleType, roleIgnore:
			h.role = word
		default:
			h.declared = strings.ToLower(word)
		}
		parsed[i] = h
	}
	if isNeo4j {
		return parsed
	}
	return plain
}

func withRole(headings []heading, role string) int {
	return slices.IndexFunc(headings, func(h heading) bool { return h.role == role })
}

// squash is fold for names that may also hold dots, brackets and the like.
func squash(name string) string { return strings.ToLower(strings.Join(words(name), "")) }

// splitWords returns the words of a name in lower case: "replyOfPost.id" has four.
func splitWords(name string) (list []string) {
	isUpper := func(c byte) bool { return c-'A' < 26 }
	isLower := func(c byte) bool { return c-'a' < 26 }
	for _, word := range words(name) {
		start := 0
		for i := 1; i < len(word); i++ {
			before, c := word[i-1], word[i]
			if isUpper(c) && (!isUpper(before) || i+1 < len(word) && isLower(word[i+1])) || isDigit(c) != isDigit(before) {
				list, start = append(list, strings.ToLower(word[start:i])), i
			}
		}
		list = append(list, strings.ToLower(word[start:]))
	}
	return list
}

func isDigit(c byte) bool { return c-'0' <= 9 }

var (
	idWords     = []string{"id", "key", "fk", "uuid", "code", "no", "number"}
	sourceWords = []string{"from", "src", "source", "origin", "start"}
	targetWords = []string{"to", "dst", "target", "dest", "destination", "end"}
)

// A reference is what a column's name says of the node that it names, as
// "source_airport_id" does.
type reference struct {
	end     int      // catalog.SrcColumn, catalog.DstColumn or 0
	subject []string // the words between that and the ID
	isID    bool     // the name ends in one of idWords
}

func referenceOf(header string) (r reference) {
	r.subject = slices.DeleteFunc(splitWords(header), func(word string) bool { return isDigit(word[0]) })
	if n := len(r.subject); n > 0 && slices.Contains(idWords, r.subject[n-1]) {
		r.subject, r.isID = r.subject[:n-1], true
	} else if n > 1 && slices.Contains(idWords[:3], r.subject[0]) {
		r.subject, r.isID = r.subject[1:], true
	}
	for end, list := range map[int][]string{catalog.SrcColumn: sourceWords, catalog.DstColumn: targetWords} {
		if len(r.subject) > 0 && slices.Contains(list, r.subject[0]) {
			r.end = end
		}
	}
	if r.end != 0 {
		r.subject = r.subject[1:]
	}
	return r
}

// names reports whether the column's name ends in that of a type, with or without an ID after it.
func (r reference) names(typeName string) bool {
	typeName = squash(typeName)
	for i := range r.subject {
		if name := strings.Join(r.subject[i:], ""); name == typeName || name == typeName+"id" || r.isID && singular(name) == typeName {
			return true
		}
	}
	return false
}

// isBare reports a name such as "source_id" or "start_node", which says only which end it is.
func (r reference) isBare() bool {
	return r.end != 0 && (len(r.subject) == 0 && r.isID || slices.Equal(r.subject, []string{"node"}))
}

// refersTo reports whether a header names a node of a type, by the type's name or by its key's.
func refersTo(header, typeName, keyName string) bool {
	generic := keyName == "" || keyRank("", keyName) > 0
	return referenceOf(header).names(typeName) || !generic && squash(header) == squash(keyName)
}

// endpointsNamed returns those of an edge's endpoints that a header could stand for.
func endpointsNamed(e *catalog.Entity, header string) (cols []int) {
	r := referenceOf(header)
	for i, node := range []*catalog.Entity{e.From, e.To} {
		col, key := catalog.SrcColumn+i, ""
		if len(node.KeyProps) == 1 {
			key = node.KeyProps[0].Name
		}
		if r.end == col && r.isBare() || (r.end == 0 || r.end == col) && refersTo(header, node.Name, key) {
			cols = append(cols, col)
		}
	}
	return cols
}

// linkName is the name of the edge type that a column of a node type's file stands for:
// "OrderCustomer" for the column customerID of Order.
func linkName(typeName, header string) string {
	list := splitWords(header)
	if n := len(list); n > 1 && slices.Contains(idWords[:3], list[n-1]) {
		list = list[:n-1]
	}
	name := typeIdentifier("x " + strings.Join(list, " "))[1:]
	if len(name) > len(typeName) && strings.HasPrefix(name, typeName) {
		return name
	}
	return typeName + name
}

// A triple is the name of an edge in three parts, as LDBC's person_knows_person.
type triple struct{ from, verb, to string }

func tripleOf(stem string) (triple, bool) {
	parts := strings.FieldsFunc(unnumbered(stem), func(r rune) bool { return r == '_' || r == '-' })
	if len(parts) < 3 {
		return triple{}, false
	}
	return triple{parts[0], strings.Join(parts[1:len(parts)-1], "_"), parts[len(parts)-1]}, true
}

// spellings returns the names that an edge type may have, the shortest first.
func (t triple) spellings() []string {
	from, verb, to := typeIdentifier(t.from), verbIdentifier(t.verb), typeIdentifier(t.to)
	return []string{verb, from + verb, from + verb + to, verb + to}
}

// verbIdentifier turns ACTED_IN into ActedIn.
func verbIdentifier(verb string) string {
	if verb == strings.ToUpper(verb) {
		verb = strings.ToLower(verb)
	}
	return typeIdentifier(verb)
}

// edgeNamed returns the one edge type that a triple names. An empty end stands for any type.
func edgeNamed(cat *catalog.Catalog, t triple) (found *catalog.Entity) {
	for _, e := range cat.Edges {
		if t.from != "" && !isNameOf(t.from, e.From.Name) || t.to != "" && !isNameOf(t.to, e.To.Name) {
			continue
		}
		if slices.ContainsFunc(triple{e.From.Name, t.verb, e.To.Name}.spellings(), func(name string) bool { return fold(name) == fold(e.Name) }) {
			if found != nil {
				return nil
			}
			found = e
		}
	}
	return found
}

func isNameOf(word, typeName string) bool {
	return fold(word) == fold(typeName) || fold(singular(word)) == fold(typeName)
}

var headerSuffix = regexp.MustCompile(`(?i)[-_.]headers?$`)

// HeaderFor returns what the names of the files start with whose header a file may hold:
// "data/movies" for data/movies_header.csv. It returns "" for any other name.
func HeaderFor(name string) string {
	stem, _ := splitName(name)
	at := headerSuffix.FindStringIndex(stem)
	if at == nil {
		return ""
	}
	return name[:strings.LastIndex(name, stem)] + stem[:at[0]]
}

var partSuffix = regexp.MustCompile(`(?i)^([-_.]?(part)?[-_.]?[0-9]+)*(\.[a-z]+)*$`)

// IsPartOf reports a name such as movies.csv or movies-part2.csv.gz, given the prefix "movies".
func IsPartOf(name, prefix string) bool {
	rest, ok := strings.CutPrefix(name, prefix)
	return ok && partSuffix.MatchString(rest) && HeaderFor(name) == ""
}

// LoneHeader returns the cells of a text that is nothing but a header in Neo4j's layout, or else nil.
func LoneHeader(text []byte) []string {
	in := &input{set: &settings{quote: '"'}, text: &chunker{buf: bytes.TrimPrefix(text, []byte("\ufeff")), eof: true}}
	splits := likelySplits(in)
	if len(splits) == 0 {
		return nil
	}
	rows := steadiest(splits).rows
	if len(rows) != 1 || !slices.ContainsFunc(headingsOf(rows[0].names), func(h heading) bool { return h.role != "" }) {
		return nil
	}
	return rows[0].names
}
