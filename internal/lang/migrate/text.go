package migrate

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/diag"
	"github.com/omnigraph-go/omnigraph/internal/lang/syntax"
)

// addInterfaces merges the interfaces by name. No table depends on one, and what it
// gives to a node has been merged with that node, so there is never a conflict: a
// node that no longer has all of an interface's properties stops implementing it.
func (m *Merger) addInterfaces(result map[string]draft) {
	base, ours, theirs := drafts(m.Schemas[Base].Catalog), drafts(m.Schemas[Ours].Catalog), drafts(m.Schemas[Theirs].Catalog)
	for _, i := range slices.Concat(m.Schemas[Ours].Interfaces, m.Schemas[Theirs].Interfaces) {
		key := "interface:" + i.Name
		b, o, t := base[key], ours[key], theirs[key]
		switch {
		case o.name != "" && t.name != "":
			d := o
			d.properties = maps.Clone(o.properties)
			for _, side := range []draft{b, t} {
				for name := range side.properties {
					if !maps.Equal(o.properties[name], b.properties[name]) {
						continue
					}
					if delete(d.properties, name); t.properties[name] != nil {
						d.properties[name] = t.properties[name]
					}
				}
			}
			result[key] = d
		case o.name != "" && o.String() != b.String():
			result[key] = o
		case t.name != "" && t.String() != b.String():
			result[key] = t
		}
	}
	for _, d := range result {
		for _, name := range d.facets.list(implementsFacet) {
			i, fits := result["interface:"+name]
			for property, f := range i.properties {
				fits = fits && spellType(d.properties[property]) == spellType(f)
			}
			if !fits {
				delete(d.facets, implementsFacet+name)
			}
		}
	}
}

// passage is a declaration as its author wrote it.
type passage struct {
	key     string
	comment string // all between the declaration before and this one
	text    string
}

func passages(source string) (all []passage, tail string) {
	src := diag.NewSource("", source)
	decls, _ := syntax.ParseSchema(src) // it has been compiled
	end := 0
	for _, d := range decls {
		all = append(all, passage{d.Keyword + ":" + d.Name.Text, src.Text[end:d.Start], src.Text[d.Start:d.End]})
		end = d.End
	}
	return all, src.Text[end:]
}

// compile turns the merged declarations into a catalog, keeping all of the authors' text that it can.
func (m *Merger) compile(result map[string]draft) (*catalog.Catalog, error) {
	for _, side := range []Side{Theirs, Ours} {
		if cat := m.Schemas[side].Catalog; sameDrafts(result, drafts(cat)) {
			return cat, nil
		}
	}
	// A declaration's own text means something else if an interface has changed under it.
	if cat, err := m.Compile(m.spell(result, true)); err == nil && sameDrafts(result, drafts(cat)) {
		return cat, nil
	}
	return m.Compile(m.spell(result, false))
}

// spell writes the merged declarations in the target's order, each after its comment.
// With reuse, one that is as a side has it keeps that side's text.
func (m *Merger) spell(result map[string]draft, reuse bool) string {
	var order []string
	comments, texts, tail := map[string]string{}, map[string]string{}, ""
	for _, side := range []Side{Ours, Theirs} {
		renamed := map[string]string{}
		for _, t := range m.types {
			if e := t.of[side]; e != nil {
				renamed[e.Key()] = e.Kind() + ":" + t.name
			}
		}
		own := drafts(m.Schemas[side].Catalog)
		written, end := passages(m.Schemas[side].Source)
		tail = cmp.Or(tail, end)
		for _, p := range written {
			key := cmp.Or(renamed[p.key], p.key)
			if _, kept := result[key]; !kept {
				continue
			}
			if _, placed := comments[key]; !placed {
				order, comments[key] = append(order, key), p.comment
			}
			if reuse && texts[key] == "" && own[p.key].String() == result[key].String() {
				texts[key] = p.text
			}
		}
	}
	var text strings.Builder
	for i, key := range order {
		if i > 0 && !strings.Contains(comments[key], "\n") {
			text.WriteString("\n")
		}
		text.WriteString(comments[key] + cmp.Or(texts[key], result[key].String()))
	}
	return text.String() + cmp.Or(tail, "\n")
}

// blame makes a conflict of merged declarations that do not compile.
func (m *Merger) blame(result map[string]draft, err error) Conflict {
	key, message := "", err.Error()
	if located, ok := errors.AsType[*diag.Error](err); ok {
		written, _ := passages(m.spell(result, false))
		line := 1
		for _, p := range written {
			if line += strings.Count(p.comment, "\n"); line <= located.Line {
				key = p.key
			}
			line += strings.Count(p.text, "\n")
		}
		message = located.Message
	}
	i := slices.IndexFunc(m.types, func(t *mergedType) bool { return t.known().Kind()+":"+t.name == key })
	return conflictOn(m.types[max(i, 0)], nil, "the changes of the two sides do not go together: %s", message)
}
