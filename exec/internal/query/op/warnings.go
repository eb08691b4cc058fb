package op

import (
	"fmt"
	"slices"
	"sync"

	"github.com/omnigraph-go/omnigraph/internal/table"
)

// Warnings collects what a run meets that its author may not expect. A nil one collects nothing.
type Warnings struct {
	mu   sync.Mutex
	list []string
}

// List returns each warning once.
func (w *Warnings) List() []string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Sorted(slices.Values(w.list))
}

// noVectors warns of a search of a column with no vector, unless its table is empty.
func (w *Warnings) noVectors(col *table.Column) {
	t, p := col.Table(), col.Property()
	if w == nil || t.Len() == 0 {
		return
	}
	text := fmt.Sprintf("nearest finds nothing in %s.%s, which has no vectors in any of its %d rows", t.Entity().Name, p.Name, t.Len())
	if p.Embed != nil {
		text += "; `omnigraph embed --store` makes them from " + p.Embed.Source.Name
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if !slices.Contains(w.list, text) {
		w.list = append(w.list, text)
	}
}
