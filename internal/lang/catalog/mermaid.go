package catalog

import (
	"fmt"
	"slices"
	"strings"
)

// Mermaid draws the catalog as a Mermaid flowchart: a box for each node type
// and an arrow for each edge type, labelled with their properties.
func (c *Catalog) Mermaid() string {
	var b strings.Builder
	b.WriteString("flowchart LR\n")
	// The prefix keeps a type named End or Graph from being read as a keyword.
	for _, e := range c.Nodes {
		fmt.Fprintf(&b, "  n_%s[\"%s\"]\n", e.Name, mermaidLabel(e, "<b>"+e.Name+"</b>"))
	}
	for _, e := range c.Edges {
		title := e.Name
		if e.Card != (Cardinality{}) {
			title += " " + e.Card.String()
		}
		fmt.Fprintf(&b, "  n_%s -->|\"%s\"| n_%s\n", e.From.Name, mermaidLabel(e, title), e.To.Name)
	}
	return b.String()
}

// mermaidLabel needs no escaping: names and types hold no quotes or angle brackets.
func mermaidLabel(e *Entity, title string) string {
	lines := []string{title}
	for _, p := range e.KeyProps {
		lines = append(lines, fmt.Sprintf("%s: %s (key)", p.Name, p.Type))
	}
	for _, p := range e.Properties {
		if !slices.Contains(e.KeyProps, p) {
			lines = append(lines, fmt.Sprintf("%s: %s", p.Name, p.Type))
		}
	}
	return strings.Join(lines, "<br/>")
}
