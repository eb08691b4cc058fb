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

// propose writes the schema, nodes first.
func (s *survey) propose() string {
	var nodes []*seenType
	var blocks []string
	for _, t := range s.types {
		if !t.isEdge {
			nodes, blocks = append(nodes, t), append(blocks, "node "+t.name+" {\n"+t.properties()+"}\n")
		}
	}
	const unknown = "Node"
	needsUnknown := false
	for _, t := range s.types {
		if !t.isEdge {
			continue
		}
		var notes string
		endpoint := func(col int, role string) string {
			if node := nodeHolding(nodes, t.ids[col]); node != nil {
				return node.name
			}
			needsUnknown = true
			notes += fmt.Sprintf("// No node in these files has the IDs that %s %s; put their type in place of %s.\n", t.name, role, unknown)
			return unknown
		}
		block := fmt.Sprintf("edge %s: %s -> %s", t.name, endpoint(catalog.SrcColumn, "leaves"), endpoint(catalog.DstColumn, "enters"))
		if body := t.properties(); body != "" {
			block += " {\n" + body + "}"
		}
		blocks = append(blocks, notes+block+"\n")
	}
	if needsUnknown && !slices.ContainsFunc(nodes, func(t *seenType) bool { return t.name == unknown }) {
		blocks = slices.Insert(blocks, len(nodes), "node "+unknown+" {\n}\n")
	}
	return strings.Join(blocks, "\n")
}

func (t *seenType) properties() string {
	var body strings.Builder
	key := t.key()
	taken := map[string]bool{"id": true, "src": t.isEdge, "dst": t.isEdge}
	for _, c := range t.columns {
		typ, ok := c.proposal(t.rows)
		if !ok {
			fmt.Fprintf(&body, "  // %q holds values of no one type; load with --map %q\n", c.name, t.name+"."+c.name+"=")
			continue
		}
		name := propertyIdentifier(c.name)
		for n, stem := 2, name; taken[name]; n++ {
			name = fmt.Sprintf("%s_%d", stem, n)
		}
		taken[name] = true
		fmt.Fprintf(&body, "  %s: %s", name, typ)
		if c == key {
			body.WriteString(" @key")
		}
		var notes []string
		if fold(name) != fold(c.name) {
			notes = append(notes, fmt.Sprintf("load with --map %q", t.name+"."+c.name+"="+name))
		}
		if c.needs != nil && typ.Kind != catalog.String {
			notes = append(notes, "a value "+c.needs.Error())
		}
		if notes != nil {
			body.WriteString(" // " + strings.Join(notes, "; "))
		}
		body.WriteByte('\n')
	}
	return body.String()
}

// key returns the column to mark @key, if one has a distinct string or integer
// in every row and agrees with any IDs that the rows give.
func (t *seenType) key() (best *seenColumn) {
	for _, c := range t.columns {
		typ, ok := c.proposal(t.rows)
		if !ok || c.distinct == nil || typ.Nullable || typ.List || typ.Kind != catalog.String && !typ.Kind.Integer() {
			continue
		}
		if id := t.ids[catalog.IDColumn]; id != nil && (id.values != c.values || id.digest != c.digest) {
			continue
		}
		if best == nil || keyRank(t.name, c.name) > keyRank(t.name, best.name) {
			best = c
		}
	}
	return best
}

// keyRank says how much a column's name sounds like a key.
func keyRank(typeName, column string) int {
	name := strings.TrimPrefix(fold(column), fold(typeName))
	return 1 + slices.Index([]string{"name", "number", "sku", "code", "slug", "uuid", "key", "id"}, name)
}

// nodeHolding returns the node type that has the most of an endpoint's IDs.
func nodeHolding(nodes []*seenType, endpoint *seenColumn) (best *seenType) {
	most := 0
	for _, node := range nodes {
		ids := cmp.Or(node.ids[catalog.IDColumn], node.key())
		if ids == nil || endpoint == nil {
			continue
		}
		found := 0
		for _, hash := range endpoint.sample {
			if _, ok := ids.distinct[hash]; ok {
				found++
			}
		}
		if found > most {
			best, most = node, found
		}
	}
	return best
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
