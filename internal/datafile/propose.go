package datafile

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// propose names what has been found, and writes the plan.
func (s *survey) propose() *Plan {
	edgeNames := s.nameEdges()
	var nodes, edges []string
	for _, t := range s.types {
		if t.isEdge {
			edges = append(edges, s.edgeBlock(t))
		} else {
			nodes, edges = append(nodes, s.nodeBlock(t, edgeNames)), append(edges, s.linkBlocks(t)...)
		}
	}
	s.plan.Mapping.CreateNodes = s.plan.Mapping.CreateNodes || s.hints.CreateNodes
	var flags []string
	for _, f := range s.files {
		m := f.mapping()
		for _, word := range slices.Concat(m.Nulls[len(f.set.Null):], m.Missing) {
			if flag := "--null '" + word + "'"; !slices.Contains(flags, flag) {
				flags = append(flags, flag)
			}
		}
		s.plan.Mapping.Files = append(s.plan.Mapping.Files, m)
	}
	s.noteNulls()
	if flags != nil {
		nodes[0] = "// The files have words for a missing value; load with " + strings.Join(flags, " ") + "\n" + nodes[0]
	}
	s.plan.Schema = strings.Join(slices.Concat(nodes, edges), "\n")
	return s.plan
}

// nameEdges gives each edge type the shortest name that no other could have, and returns those taken, in lower case.
func (s *survey) nameEdges() map[string]bool {
	wanted, choices := map[string]int{}, map[*seenType][]string{}
	for _, t := range s.types {
		if !t.isEdge {
			continue
		}
		if choices[t] = []string{t.name}; t.ends.verb != "" {
			choices[t] = triple{t.nodes[catalog.SrcColumn].name, t.ends.verb, t.nodes[catalog.DstColumn].name}.spellings()[:3]
			if t.files[0].flat != t {
				choices[t][0] = t.name
			}
		}
		for _, name := range choices[t] {
			wanted[strings.ToLower(name)]++
		}
	}
	taken := map[string]bool{}
	for _, t := range s.types {
		if list := choices[t]; list != nil {
			i := slices.IndexFunc(list[:len(list)-1], func(name string) bool { return wanted[strings.ToLower(name)] == 1 })
			t.name = unique(list[(i+len(list))%len(list)], taken)
		}
	}
	return taken
}

// unique returns name, with a number after it if it is taken, and takes it.
func unique(name string, taken map[string]bool) string {
	for n, stem := 2, name; taken[strings.ToLower(name)]; n++ {
		name = fmt.Sprintf("%s_%d", stem, n)
	}
	taken[strings.ToLower(name)] = true
	return name
}

func (t *seenType) origin() string {
	return listing(names(t.files, func(f *seenFile) string { return lastParts(cmp.Or(f.name, "the data"), 1) }))
}

func (s *survey) nodeBlock(t *seenType, edgeNames map[string]bool) string {
	for _, c := range t.columns {
		if c.link != nil {
			c.property = linkPrefix + unique(linkName(t.name, c.name), edgeNames)
		}
	}
	block := "node " + t.name + " {\n" + s.properties(t) + "}\n"
	if s.plan.Origins["node:"+t.name] = t.origin(); !t.created {
		return block
	}
	s.plan.Origins["node:"+t.name] = "the edges that name them"
	if s.hints.CreateNodes {
		return block
	}
	// With no nodes at all there is nothing else that the IDs could have meant.
	if slices.ContainsFunc(s.nodes(), func(t *seenType) bool { return !t.created }) {
		edge := s.types[slices.IndexFunc(s.types, func(e *seenType) bool { return slices.Contains(e.nodes[:], t) })]
		end := edge.ids[slices.Index(edge.nodes[:], t)]
		s.plan.Doubts = append(s.plan.Doubts, Fault{Source: edge.files[0].name, Type: edge.name, Property: end.name, Message: fmt.Sprintf(
			"no node in these files has the IDs that it holds; add their file, or pass --create-nodes to make them, or if these rows are no edges, --map %q", end.name+"=PROPERTY")})
	} else {
		s.plan.Mapping.CreateNodes = true
	}
	return "// No file has the nodes that edges name here; load with --create-nodes, or put their type in place of " + t.name + ".\n" + block
}

func (s *survey) linkBlocks(t *seenType) (blocks []string) {
	for _, c := range t.columns {
		if c.link == nil {
			continue
		}
		name := strings.TrimPrefix(c.property, linkPrefix)
		note := fmt.Sprintf(" // the column %q of %s", c.name, t.name)
		if name != linkName(t.name, c.name) {
			note = fmt.Sprintf(" // load with --map %q", t.name+"."+c.name+"="+c.property)
		}
		blocks = append(blocks, fmt.Sprintf("edge %s: %s -> %s%s\n", name, t.name, c.link.name, note))
		s.plan.Origins["edge:"+name] = fmt.Sprintf("%s in %s", shorten(c.name), t.origin())
	}
	return blocks
}

func (s *survey) edgeBlock(t *seenType) string {
	from, to := t.nodes[catalog.SrcColumn], t.nodes[catalog.DstColumn]
	var notes string
	for col := catalog.SrcColumn; col <= catalog.DstColumn; col++ {
		c, node := t.ids[col], t.nodes[col]
		c.property = endNames[col]
		if implicitColumn(c.name) == col {
			continue
		}
		if r := referenceOf(c.name); !r.isBare() && !refersTo(c.name, node.name, node.keyName()) {
			notes += fmt.Sprintf("// Load with --map %q\n", t.name+"."+c.name+"="+c.property)
		}
	}
	if s.plan.Origins["edge:"+t.name] = t.origin(); implicitColumn(t.ids[catalog.SrcColumn].name) < 0 && !strings.HasSuffix(t.ids[catalog.SrcColumn].name, ".id") {
		s.plan.Origins["edge:"+t.name] += fmt.Sprintf(", %s to %s", shorten(t.ids[catalog.SrcColumn].name), shorten(t.ids[catalog.DstColumn].name))
	}
	if from == to && slices.ContainsFunc(t.columns, func(c *seenColumn) bool {
		return fold(c.name) == "type" && c.values > 0 && (c.holdsOnly("Undirected") || c.holdsOnly("undirected"))
	}) {
		s.note(t.files[0].name, "the edges are undirected and each is stored once; match them either way with $a <%s> $b", strings.ToLower(t.name[:1])+t.name[1:])
	}
	block := fmt.Sprintf("edge %s: %s -> %s", t.name, from.name, to.name)
	if body := s.properties(t); body != "" {
		block += " {\n" + body + "}"
	}
	return notes + block + "\n"
}

// properties names a type's other columns, and declares them.
func (s *survey) properties(t *seenType) string {
	var body strings.Builder
	taken := map[string]bool{"id": true, "src": t.isEdge, "dst": t.isEdge, "from": t.isEdge, "to": t.isEdge}
	if id := t.ids[catalog.IDColumn]; id != nil {
		id.property = "id"
	}
	for _, c := range t.columns {
		if c.property != "" {
			continue
		}
		typ, ok := c.proposal(t.rows)
		c.property = unique(propertyIdentifier(c.name), taken)
		if c == t.key {
			typ.Nullable = false
		}
		fmt.Fprintf(&body, "  %s: %s", c.property, typ)
		if c == t.key {
			body.WriteString(" @key")
		}
		if notes := s.notesOn(t, c, typ, ok); notes != nil {
			body.WriteString(" // " + strings.Join(notes, "; "))
		}
		body.WriteByte('\n')
	}
	return body.String()
}

// notesOn returns the comments on a property, and records those that the plan reports.
func (s *survey) notesOn(t *seenType, c *seenColumn, typ catalog.Type, fits bool) (notes []string) {
	source := t.files[0].name
	if c.property != propertyIdentifier(c.name) && !c.mapped {
		notes = append(notes, fmt.Sprintf("load with --map %q", t.name+"."+c.name+"="+c.property))
	}
	if !c.mapped && (c.name == "Unnamed: 0" || c.name == position(0)) {
		s.note(source, `the first column has no name, and is kept as %s; --map "#1=" leaves it out if it is a data frame's index, and --map "#1=PROPERTY" names it`, c.property)
	}
	if !fits {
		c.asJSON = true
		s.note(source, "%q holds values of no one type, which are kept as their JSON text", shorten(c.name))
		notes = append(notes, fmt.Sprintf("values of no one type, which import keeps as JSON; load with its --mapping, or with --map %q", t.name+"."+c.name+"="))
	}
	if c.needs != nil && typ.Kind != catalog.String {
		notes = append(notes, "a value "+c.needs.Error())
		needs := c.needs
		if len(s.files) > 1 {
			needs = withEntryHint(needs, source)
		}
		s.plan.Doubts = append(s.plan.Doubts, Fault{Source: source, Type: t.name, Property: c.property, Message: "a value " + needs.Error()})
	}
	if typ.Kind == catalog.String && !c.fixed && !c.isCode && c.odd != "" && 3*c.numbers >= 2*min(c.values, sampleRows) {
		s.note(source, "%s is mostly numbers, and is kept as text because of values such as %q", shorten(c.name), c.odd)
	}
	if c.link != nil && !c.linkGiven {
		s.note(source, "%s holds keys of %s, and stays a property, since an edge has only two ends", shorten(c.name), c.link.name)
	}
	if c.possible != nil && !t.isEdge {
		text := fmt.Sprintf("may hold keys of %s; --link %s.%s=%s makes it an edge", strings.Join(names(c.possible, seenName), " or "), t.name, shorten(c.name), c.possible[0].name)
		s.note(source, "%s stays a property, but %s", shorten(c.name), text)
		notes = append(notes, text)
	}
	return notes
}

// mapping returns the file's entry, with the options that were given for it.
func (f *seenFile) mapping() FileMapping {
	set := f.set
	m := FileMapping{
		File: f.shortName(), Encoding: set.Encoding, Delimiter: set.Delimiter, Quote: set.Quote, Escape: set.Escape, HeaderLine: set.HeaderLine,
		Columns: set.columns, Decimal: set.Decimal, DateOrder: set.DateOrder, Nulls: slices.Clone(set.Null), TruncateTimes: set.TruncateTimes, RawText: set.RawText,
		Types: map[string]string{}, Map: map[string]string{},
	}
	if d := f.header.Delimiter; d != 0 && d != ',' {
		m.Delimiter = strings.Replace(string(d), "\t", "tab", 1)
	}
	if len(f.header.titles) > 0 {
		m.HeaderLine = int(f.header.line)
	}
	if f.flat != nil {
		if m.Type = "node:" + f.flat.name; f.flat.isEdge {
			m.Type = "edge:" + f.flat.name
		}
	}
	for verb, t := range f.byVerb {
		m.Types[verb] = t.name
	}
	var missing [len(nullWords)]bool
	for _, u := range f.uses {
		key, to := u.key, ""
		if u.column != nil {
			to, m.JSONText = u.column.property, m.JSONText || u.column.asJSON
			m.FloatIDs = m.FloatIDs || u.t.namesIDsAsFloats(u.column)
			for word, is := range u.column.missing {
				missing[word] = missing[word] || is
			}
		}
		if u.t != f.flat {
			key = u.t.name + "." + key
		}
		// A column that was empty stays unbound, so that a value in a later file is refused and not dropped.
		if wasEmpty := u.column != nil && u.column.values == 0 && to == ""; u.key != to && !wasEmpty {
			m.Map[key] = to
		}
	}
	for word, seen := range f.words {
		if seen && word < firmNullWords && f.isNull[word] {
			m.Nulls = append(m.Nulls, nullWords[word])
		} else if seen && missing[word] {
			m.Missing = append(m.Missing, nullWords[word])
		}
	}
	return m
}

// shortName returns the shortest end of the file's path that names no other.
func (f *seenFile) shortName() string {
	for n := 1; ; n++ {
		name := lastParts(f.name, n)
		if name == lastParts(f.name, n+1) || !slices.ContainsFunc(f.files, func(other *seenFile) bool { return other != f && matchesFile(name, other.name) }) {
			return name
		}
	}
}

func (s *survey) noteNulls() {
	for _, word := range nullWords {
		var everywhere, typed []string
		for i, m := range s.plan.Mapping.Files {
			if slices.Contains(m.Nulls[len(s.files[i].set.Null):], word) {
				everywhere = append(everywhere, m.File)
			} else if slices.Contains(m.Missing, word) {
				typed = append(typed, m.File)
			}
		}
		if everywhere != nil {
			s.note(listing(everywhere), "%s is read as null", word)
		}
		if typed != nil {
			s.note(listing(typed), "%s is read as null, except in text", word)
		}
	}
}

// words returns the runs of ASCII letters and digits in name, without accents.
func words(name string) []string {
	name = strings.Map(func(r rune) rune {
		if unicode.Is(unicode.Mn, r) {
			return -1
		}
		return r
	}, norm.NFD.String(strings.ReplaceAll(name, "ß", "ss")))
	return strings.FieldsFunc(name, func(r rune) bool { return r > unicode.MaxASCII || !unicode.IsLetter(r) && !unicode.IsDigit(r) })
}

// typeIdentifier turns "spare parts" into "SpareParts", or gives "".
func typeIdentifier(name string) string {
	parts := words(name)
	if len(parts) == 0 || unicode.IsDigit(rune(parts[0][0])) {
		return ""
	}
	if unicode.IsUpper(rune(name[0])) && strings.Join(parts, "_") == name {
		return name
	}
	for i, word := range parts {
		parts[i] = strings.ToUpper(word[:1]) + word[1:]
	}
	return strings.Join(parts, "")
}

// propertyIdentifier turns "Unit Price" into "unit_price".
func propertyIdentifier(name string) string {
	joined := strings.Join(words(name), "_")
	switch {
	case joined == "" || unicode.IsDigit(rune(joined[0])):
		return strings.TrimSuffix("column_"+strings.ToLower(joined), "_")
	case unicode.IsLower(rune(joined[0])) && joined == name:
		return name
	}
	return strings.ToLower(joined)
}
