package stage

import (
	"context"
	"maps"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// Mark is a state of an area, to which it can go back.
type Mark struct {
	tables  map[*catalog.Entity]markedTable
	buffers map[*catalog.Entity]buffer
	edits   int
	found   Violations
	aliases map[alias]string
}

type markedTable struct {
	changes
	undo func()
}

// Mark returns the present state. It does no I/O and copies no row.
func (a *Area) Mark() Mark {
	m := Mark{map[*catalog.Entity]markedTable{}, map[*catalog.Entity]buffer{}, a.edits, a.found, maps.Clone(a.aliases)}
	for e, b := range a.buffers {
		m.buffers[e] = buffer{rows: b.rows, given: b.given, checked: b.checked}
	}
	for e, c := range a.tables {
		t := markedTable{*c, c.tx.Savepoint()}
		if c.pending != nil {
			t.pending = new(*c.pending)
		}
		m.tables[e] = t
	}
	return m
}

// Undo drops the changes since a mark, which is then used up. What they read
// stays in the publish check, for their failure may have been acted on.
func (a *Area) Undo(ctx context.Context, m Mark) {
	for e, c := range a.tables {
		if e.IsEdge() && c.pending != nil {
			a.Reads(e.From) // the failure may rest on a node's absence
			a.Reads(e.To)
		}
		if t, begun := m.tables[e]; begun {
			t.undo()
			*c = t.changes
			c.ends = nil
		} else {
			a.attempt.Cancel(ctx, e.Key())
			delete(a.tables, e)
		}
	}
	clear(a.buffers)
	for e, b := range m.buffers {
		a.buffers[e] = &b
	}
	a.edits, a.found, a.aliases, a.failed, a.stale = m.edits, m.found, m.aliases, nil, true
}

// Changed reports whether any row has been written or deleted since a mark.
func (a *Area) Changed(m Mark) bool { return a.edits != m.edits }

// Tables returns the keys of the tables that the area has changed, or read through its view.
func (a *Area) Tables() (keys []string) {
	for e := range a.tables {
		keys = append(keys, e.Key())
	}
	for e := range a.buffers {
		keys = append(keys, e.Key())
	}
	for e := range a.read.Range {
		keys = append(keys, e.(*catalog.Entity).Key())
	}
	return keys
}
