package datafile

import (
	"fmt"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// A link is a column of a node type's file that holds the key of another node, and
// so stands for an edge. Links are numbered after the entity's own columns, one for
// each edge type that leaves it, so that every parser fills them like any column.
// The edge takes the ID of the node that it leaves: loading a row again replaces it.

// linkPrefix starts what --map sends a link to.
const linkPrefix = "edge:"

// linksOf returns the edge types that leave a node type.
func (s *settings) linksOf(e *catalog.Entity) (edges []*catalog.Entity) {
	if s.cat == nil {
		return nil
	}
	for _, edge := range s.cat.Edges {
		if edge.From == e {
			edges = append(edges, edge)
		}
	}
	return edges
}

// linkColumn returns the link that is named by --map, or else by its header.
func (s *settings) linkColumn(e *catalog.Entity, name string) (col int, found bool, _ error) {
	edgeName, explicit := strings.CutPrefix(name, linkPrefix)
	edges := s.linksOf(e)
	for i, edge := range edges {
		if fold(edge.Name) != fold(edgeName) && (explicit || fold(edge.Name) != fold(linkName(e.Name, name))) {
			continue
		}
		for _, p := range edge.Properties {
			if s.required(edge, p) {
				return 0, true, fmt.Errorf("it cannot stand for the edge %s, which also needs %s; load those edges from a file of their own", edge.Name, p.Name)
			}
		}
		return len(e.Columns) + i, true, nil
	}
	if explicit {
		return 0, true, fmt.Errorf("--map sends it to %q, which is no edge type that leaves %s; %s", name, e.Name, hint(edgeName, names(edges, entityName)))
	}
	return 0, false, nil
}

// isLink reports whether a column is a link.
func (t *table) isLink(col int) bool { return col >= len(t.entity.Columns) }

// lastID returns the ID of the row that was just completed.
func (t *table) lastID() []byte {
	if t.idIsKey {
		return t.columns[t.entity.KeyProps[0].Column].last()
	}
	return t.columns[catalog.IDColumn].last()
}

// keepLinks adds the edges of the row that t has just completed. nulled has the columns
// that the row named with a null.
func (s *sink) keepLinks(t *table, line int64, nulled []int) {
	for i, edge := range t.links {
		col := len(t.entity.Columns) + i
		target := t.columns[col]
		if target.n == 0 {
			if t.set.omissions != Fill && len(edge.KeyProps) == 0 && (slices.Contains(t.header, col) || slices.Contains(nulled, col)) {
				edges := s.linkTable(edge)
				edges.unlinked = append(edges.unlinked, Unlinked{string(t.lastID()), line, len(edges.lines)})
			}
			continue
		}
		edges := s.linkTable(edge)
		if len(edge.KeyProps) == 0 {
			edges.columns[catalog.IDColumn].addString(t.lastID())
		}
		edges.columns[catalog.SrcColumn].addString(t.lastID())
		edges.columns[catalog.DstColumn].addString(target.last())
		target.truncate(0)
		if col, err := edges.complete(line, &s.ids); err != nil {
			s.reject(edges, line, edges.label(col), err)
		}
		s.bytes += edges.rowBytes
	}
}

// linkTable returns the table of the edges that come from links, and makes the next flush hand it over.
func (s *sink) linkTable(edge *catalog.Entity) *table {
	t := s.linked[edge]
	if t == nil {
		t = newTable(edge, s.set)
		t.header, t.fromLinks = []int{catalog.IDColumn, catalog.SrcColumn, catalog.DstColumn}, true
		s.linked[edge] = t
	}
	s.include(t)
	return t
}

// NodesWithIDs returns a node of a type for each of ids that its key can give, and no
// values but the key. It fails if the type needs others.
func NodesWithIDs(e *catalog.Entity, ids []string) (Batch, error) {
	t := newTable(e, &settings{})
	for _, p := range e.Properties {
		if isKey := len(e.KeyProps) == 1 && p == e.KeyProps[0]; !isKey && !p.Type.Nullable && p.Default == nil {
			return Batch{}, Fault{Type: e.Name, Property: p.Name, Message: fmt.Sprintf("--create-nodes cannot make the node %q, which would need a value here; load the node, or make the property optional", ids[0])}
		}
	}
	for _, id := range ids {
		t.columns[catalog.IDColumn].addValue(id)
		var err error
		if len(e.KeyProps) == 1 {
			err = t.columns[e.KeyProps[0].Column].addKey([]byte(id), t.set.typedStyle())
		}
		if err == nil {
			_, err = t.complete(0, nil)
		}
		if err != nil {
			t.abandon() // its edges are then refused as any others are that lack a node
		}
	}
	return t.finish(), nil
}
