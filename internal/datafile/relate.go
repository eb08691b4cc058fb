package datafile

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// relate finds each type's key, the columns that hold the keys of others, and so the edges.
//
// Small integers are keys of every type that counts from 1, so values alone seldom show which
// type a column means. It takes a name that the values bear out, or values beyond chance.
func (s *survey) relate() error {
	for _, t := range s.types {
		t.dropSpareColumns(s)
		if i := slices.IndexFunc(t.columns, func(c *seenColumn) bool { return fold(c.name) == "id" }); i >= 0 {
			t.ids[catalog.IDColumn] = t.columns[i]
		}
		if !t.isEdge {
			t.key = t.chooseKey(func(*seenColumn) bool { return true })
		}
	}
	// A first column may be distinct by chance, and name another type.
	for _, t := range s.nodes() {
		t.key = t.chooseKey(func(c *seenColumn) bool {
			return keyRank(t.name, c.name) > 0 || !slices.ContainsFunc(s.nodes(), func(other *seenType) bool {
				return other != t && referenceOf(c.name).names(other.name) && c.fitTo(other).most()
			})
		})
	}
	if err := s.findLinks(); err != nil {
		return err
	}
	var edges []*seenType
	for _, t := range s.types {
		if t.isEdge || !t.declared && s.joinsTwo(t) {
			edges = append(edges, t)
		}
	}
	for _, t := range edges {
		t.isEdge, t.key = true, nil
	}
	for _, t := range edges {
		if err := s.findEnds(t); err != nil {
			return err
		}
	}
	return nil
}

func (s *survey) nodes() []*seenType {
	return slices.DeleteFunc(slices.Clone(s.types), func(t *seenType) bool { return t.isEdge })
}

// dropSpareColumns removes the columns that hold nothing worth a property.
func (t *seenType) dropSpareColumns(s *survey) {
	t.columns = slices.DeleteFunc(t.columns, func(c *seenColumn) bool {
		switch {
		case c.counts && c.fits&kindsOf(catalog.I64) != 0:
			s.note(t.files[0].name, `the first column only numbers the rows, and is left out; --map "#1=PROPERTY" keeps it`)
			return true
		case c.role == roleLabel:
			return c.holdsOnly(t.name)
		}
		// The column has no header, or belongs to another type of the same file.
		return c.values == 0 && !c.mapped && (strings.HasPrefix(c.name, "#") || t.files[0].byVerb != nil && roleColumn(c.role) == 0)
	})
}

// findLinks sets the link of each column that holds the keys of a node type.
func (s *survey) findLinks() error {
	unused := maps.Clone(s.hints.Links)
	nodes := s.nodes()
	for _, t := range s.types {
		for _, c := range t.columns {
			option := s.linkOption(t, c)
			delete(unused, option)
			switch name := s.hints.Links[option]; {
			case name != "":
				i := slices.IndexFunc(nodes, func(node *seenType) bool { return isNameOf(name, node.name) })
				switch {
				case i >= 0:
					c.link = nodes[i]
				case s.hints.CreateNodes && typeIdentifier(name) != "":
					c.link = s.createdType(typeIdentifier(name))
				default:
					return fault.New(fault.Invalid, "--link %s=%s names no node type of these files; %s, or pass --create-nodes to make a new one", option, name, hint(name, names(nodes, seenName)))
				}
				c.linkGiven = true
			case option != "":
				c.linkGiven = true
			case c != t.ids[catalog.IDColumn] && c != t.key && c.role == "" && c.mayHoldKeys():
				c.link = s.linkOf(t, c, nodes)
			}
		}
	}
	if len(unused) > 0 {
		return fault.New(fault.Invalid, "--link %s names no column; write TYPE.COLUMN=TYPE, where the first is one of %s", slices.Min(slices.Collect(maps.Keys(unused))), listing(names(s.types, seenName)))
	}
	return nil
}

func seenName(t *seenType) string { return t.name }

// linkOption returns the --link that names a column, or "".
func (s *survey) linkOption(t *seenType, c *seenColumn) string {
	for _, option := range slices.Sorted(maps.Keys(s.hints.Links)) {
		for at := range len(option) {
			if option[at] != '.' || fold(option[at+1:]) != fold(c.name) {
				continue
			}
			if owner := option[:at]; isNameOf(owner, t.name) || slices.ContainsFunc(t.files, func(f *seenFile) bool { return matchesFile(owner, f.name) }) {
				return option
			}
		}
	}
	return ""
}

func (c *seenColumn) mayHoldKeys() bool {
	t, ok := c.proposal(c.values)
	return ok && !t.List && (t.Kind == catalog.String || t.Kind.Integer() || c.wholes != nil)
}

// selfLinks are the usual names of a column that points at another row of its own file.
var selfLinks = []string{"parent", "reportsto", "manager", "supervisor", "boss", "ispartof", "partof", "issubclassof", "subclassof", "replyof", "replyto", "inreplyto"}

// linkOf returns the node type whose keys a column holds, or nil.
func (s *survey) linkOf(t *seenType, c *seenColumn, nodes []*seenType) *seenType {
	r := referenceOf(c.name)
	var named, certain, possible []*seenType
	for _, node := range nodes {
		f := c.fitTo(node)
		if !f.most() || node == t && node.identity().digest == c.digest {
			continue
		}
		isNamed := refersTo(c.name, node.name, node.keyName())
		sameAsKey := node.key != nil && isNamed && squash(c.name) == squash(node.key.name)
		// As shipVia names every Shipper, and nothing else.
		isAkin := len(r.subject) > 0 && len(r.subject[0]) > 3 && strings.HasPrefix(squash(node.name), r.subject[0]) && f.found == len(node.identity().distinct)
		switch {
		case isNamed && (r.isID || sameAsKey), f.all() && (isNamed || isAkin || node == t && slices.Contains(selfLinks, strings.TrimSuffix(squash(c.name), "id"))):
			named = append(named, node)
		case f.beyondChance():
			certain = append(certain, node)
		case isNamed || r.isID && r.end == 0 && f.all() && keyRank(t.name, c.name) == 0 || f.found-f.integers > 2 && node != t:
			possible = append(possible, node)
		}
	}
	// Of Class and TagClass, tag_class_id means the longer.
	slices.SortStableFunc(named, func(a, b *seenType) int { return len(b.name) - len(a.name) })
	switch {
	case len(named) == 1 || len(named) > 1 && strings.HasSuffix(squash(named[0].name), squash(named[1].name)):
		return named[0]
	case named == nil && len(certain) == 1:
		return certain[0]
	}
	c.possible = slices.Concat(named, certain, possible)
	return nil
}

// joinsTwo reports whether a type that might be a node is an edge: nothing refers to it, and it
// has two columns that name nodes, and either no key or names that say which end is which.
func (s *survey) joinsTwo(t *seenType) bool {
	for _, other := range s.types {
		if other != t && slices.ContainsFunc(other.columns, func(c *seenColumn) bool { return c.link == t }) {
			return false
		}
	}
	if from, to := s.namedEnds(t); from != nil && (t.key == nil || t.key == from || t.key == to || isOwnID(t.name, t.key.name) || t.key == t.columns[0] && keyRank(t.name, t.key.name) == 0) {
		t.ids[catalog.SrcColumn], t.ids[catalog.DstColumn] = from, to
		return true
	}
	links := slices.DeleteFunc(slices.Clone(t.columns), func(c *seenColumn) bool { return c.link == nil })
	if len(links) != 2 || links[0].link == t || links[1].link == t {
		return s.namesTwoTypes(t)
	}
	if t.identity() != nil && len(t.columns) > 3 || links[0].values < t.rows && links[1].values < t.rows || t.key != nil && !isOwnID(t.name, t.key.name) {
		return false
	}
	t.ids[catalog.SrcColumn], t.ids[catalog.DstColumn] = links[0], links[1]
	return true
}

// namesTwoTypes reports a header that starts like Person.id|Tag.id, whatever files of nodes there are.
func (s *survey) namesTwoTypes(t *seenType) bool {
	if len(t.columns) < 2 || !strings.HasSuffix(t.columns[0].name, ".id") || !strings.HasSuffix(t.columns[1].name, ".id") {
		return false
	}
	t.ids[catalog.SrcColumn], t.ids[catalog.DstColumn] = t.columns[0], t.columns[1]
	return true
}

// namedEnds returns two columns whose names say that they are a source and a target, and that
// name nodes. Of source and source_id, it takes the one whose values are keys.
func (s *survey) namedEnds(t *seenType) (from, to *seenColumn) {
	var ends [3]*seenColumn
	var scores [3]int
	for _, c := range t.columns {
		r, score := referenceOf(c.name), 0
		holdsKeys := slices.ContainsFunc(s.nodes(), func(node *seenType) bool { return node != t && c.fitTo(node).most() })
		switch {
		case c.role == roleEnvelope || roleColumn(c.role) != 0 || c.mapped && implicitColumn(c.name) > 0:
			score = 5
		case c.linkGiven && c.link == nil, c.link == t:
		case implicitColumn(c.name) > 0 && (c.linkGiven || holdsKeys) && t.isEdge:
			score = 4
		case c.link != nil, r.isBare() && holdsKeys, implicitColumn(c.name) > 0 && holdsKeys:
			score = 3
		case implicitColumn(c.name) > 0 && t.isEdge:
			score = 2
		case r.isBare() && (t.isEdge || s.hints.CreateNodes):
			score = 1
		}
		if r.end != 0 && score > scores[r.end] {
			ends[r.end], scores[r.end] = c, score
		}
	}
	if ends[catalog.SrcColumn] == nil || ends[catalog.DstColumn] == nil {
		return nil, nil
	}
	return ends[catalog.SrcColumn], ends[catalog.DstColumn]
}

// findEnds settles the columns and the node types of an edge's endpoints.
func (s *survey) findEnds(t *seenType) error {
	source := t.files[0].name
	if t.ids[catalog.SrcColumn] == nil || t.ids[catalog.DstColumn] == nil {
		from, to := s.namedEnds(t)
		if links := slices.DeleteFunc(slices.Clone(t.columns), func(c *seenColumn) bool { return c.link == nil }); from == nil && len(links) == 2 {
			from, to = links[0], links[1]
		}
		if from == nil {
			return Fault{Source: source, Type: t.name, Message: `the file holds edges, and no two columns are plainly their ends; name them with --map "COLUMN=from" --map "COLUMN=to"`}
		}
		t.ids[catalog.SrcColumn], t.ids[catalog.DstColumn] = from, to
	}
	stem, _ := splitName(source)
	_, stem = cutKind(stem)
	inName, _ := tripleOf(stem)
	for i, word := range []string{inName.from, inName.to} {
		col := catalog.SrcColumn + i
		var err error
		if t.nodes[col], err = s.nodeAt(t, t.ids[col], word); err != nil {
			return err
		}
	}
	from, to := t.nodes[catalog.SrcColumn], t.nodes[catalog.DstColumn]
	if t.ends.verb == "" && t.files[0].given == "" && t.files[0].flat == t && isNameOf(inName.from, from.name) && isNameOf(inName.to, to.name) && verbIdentifier(inName.verb) != "" {
		t.ends.verb = inName.verb
	}
	return nil
}

// nodeAt returns the node type at one end of an edge. word is what the file's name may call it.
func (s *survey) nodeAt(t *seenType, c *seenColumn, word string) (*seenType, error) {
	prefix, dotted := strings.CutSuffix(c.name, ".id")
	if !dotted {
		prefix = ""
	}
	stated := cmp.Or(c.space, strings.TrimRight(prefix, "0123456789"))
	if c.linkGiven && c.link != nil {
		return c.link, nil
	}
	var fits []fit
	for _, node := range s.nodes() {
		if stated != "" && fold(stated) == fold(node.name) {
			if node.files != nil && node.files[0].given == "" && !node.files[0].isJSON {
				node.name = typeIdentifier(stated) // TagClass, for tagclass.csv
			}
			return node, nil
		}
		if f := c.fitTo(node); f.found > 0 && stated == "" {
			fits = append(fits, f)
		}
	}
	if c.link != nil && !c.link.isEdge && stated == "" {
		return c.link, nil
	}
	for _, f := range fits {
		if f.most() && (isNameOf(word, f.node.name) || isTwin(t, f.node)) {
			return f.node, nil
		}
	}
	slices.SortStableFunc(fits, func(a, b fit) int { return b.found - a.found })
	rivals := slices.DeleteFunc(slices.Clone(fits), func(f fit) bool { return 10*f.found < 9*fits[0].found })
	switch nodes := s.nodes(); {
	case len(rivals) == 1 && (rivals[0].most() || len(nodes) == 1):
		return rivals[0].node, nil
	case len(rivals) > 0:
		choices := names(rivals, func(f fit) string { return f.node.name })
		return nil, Fault{Source: t.files[0].name, Type: t.name, Property: c.name, Message: fmt.Sprintf(
			"its values do not show which type it names, as they are IDs of %s; choose with --link %s.%s=%s", strings.Join(choices, " and of "), t.name, c.name, choices[0])}
	case c.values == 0 && len(nodes) == 1:
		return nodes[0], nil
	}
	if r := referenceOf(c.name); stated == "" && !r.isBare() && r.isID {
		stated = strings.Join(r.subject, " ")
	}
	return s.createdType(cmp.Or(typeIdentifier(stated), "Node")), nil
}

// isTwin reports files named as Gephi's are: book1-edges.csv beside book1-nodes.csv.
func isTwin(edge, node *seenType) bool {
	if node.files == nil {
		return false
	}
	twin := strings.NewReplacer("edges", "nodes", "edge", "node", "links", "nodes", "relationships", "nodes").Replace
	return !strings.EqualFold(node.files[0].name, edge.files[0].name) && twin(strings.ToLower(node.files[0].name)) == twin(strings.ToLower(edge.files[0].name))
}

// createdType returns the node type with a name whose nodes come from the edges that name them.
func (s *survey) createdType(name string) *seenType {
	for slices.ContainsFunc(s.nodes(), func(t *seenType) bool { return t.name == name && !t.created }) {
		name = "Other" + name
	}
	if i := slices.IndexFunc(s.types, func(t *seenType) bool { return t.name == name && t.created }); i >= 0 {
		return s.types[i]
	}
	s.types = append(s.types, &seenType{name: name, created: true, declared: true})
	return s.types[len(s.types)-1]
}
