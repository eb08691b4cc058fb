package stage

import (
	"context"
	"maps"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// Mark is a state of an area, to which it can go back.
type Mark struct {
	tables  map[*catalog.Entity]markedTable
	found   Violations
	aliases map[alias]string
}

type markedTable struct {
	changes
	preview *dataset.Dataset
	undo    func()
}

// Mark returns the present state. It does no I/O and copies no row.
func (a *Area) Mark() Mark {
	m := Mark{make(map[*catalog.Entity]markedTable, len(a.tables)), a.found, maps.Clone(a.aliases)}
	for e, c := range a.tables {
		t := markedTable{*c, c.tx.Preview(), c.tx.Savepoint()}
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
		if t, begun := m.tables[e]; begun {
			t.undo()
			*c = t.changes
			c.ends = nil
		} else {
			a.attempt.Cancel(ctx, e.Key())
			delete(a.tables, e)
		}
	}
	a.found, a.aliases, a.stale = m.found, m.aliases, true
}

// Changed reports whether a table differs from what it was at a mark.
func (a *Area) Changed(m Mark) bool {
	for e, c := range a.tables {
		before := c.tx.Base()
		if t, begun := m.tables[e]; begun {
			before = t.preview
		}
		if !sameRows(before, c.tx.Preview()) {
			return true
		}
	}
	return false
}

// Tables returns the keys of the tables that the area has changed, or read through its view.
func (a *Area) Tables() (keys []string) {
	for e := range a.tables {
		keys = append(keys, e.Key())
	}
	for e := range a.read.Range {
		keys = append(keys, e.(*catalog.Entity).Key())
	}
	return keys
}
