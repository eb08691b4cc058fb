package omnigraph

import (
	"cmp"
	"context"
	"io"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/datafile"
	"github.com/omnigraph-go/omnigraph/internal/exec"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

// ExportOptions says what to export.
type ExportOptions struct {
	// Types are names of types or keys of tables. None means all.
	Types []string
	// Format is [JSONL] if it is empty. The others hold exactly one type.
	Format Format
	// Files applies to CSV and TSV, which use its Delimiter and RawText.
	Files FileOptions
}

// Export writes rows in a form that [Graph.Load] reads back exactly: nodes and
// then edges, each type in order of ID.
func (s *Snapshot) Export(ctx context.Context, w io.Writer, opts *ExportOptions) error {
	o := orZero(opts)
	o.Format = cmp.Or(o.Format, JSONL)
	view, err := exec.View(ctx, s.s)
	if err != nil {
		return s.readError(err)
	}
	entities, err := selectTypes(o.Types, view.Catalog())
	if err != nil {
		return err
	}
	if o.Format != JSONL && len(entities) != 1 {
		return invalid("a %s file holds one type, and %d are chosen", o.Format, len(entities))
	}
	for _, e := range entities {
		if err := exportTable(ctx, w, view, e, o); err != nil {
			return s.readError(err)
		}
	}
	return nil
}

// selectTypes returns the entities that names stand for, once each, taking each
// from the first catalog that has it. No names mean all.
func selectTypes(names []string, catalogs ...*catalog.Catalog) ([]*catalog.Entity, error) {
	var chosen []*catalog.Entity
	for _, cat := range catalogs {
		if len(names) == 0 {
			chosen = append(chosen, cat.Entities()...)
		}
	}
	for _, name := range names {
		before := len(chosen)
		for _, cat := range catalogs {
			chosen = append(chosen, entitiesNamed(cat, name)...)
		}
		if len(chosen) == before {
			return nil, noType(name)
		}
	}
	slices.SortStableFunc(chosen, func(a, b *catalog.Entity) int {
		return cmp.Or(cmp.Compare(b.Kind(), a.Kind()), cmp.Compare(a.Name, b.Name))
	})
	return slices.CompactFunc(chosen, func(a, b *catalog.Entity) bool { return a.Key() == b.Key() }), nil
}

func exportTable(ctx context.Context, w io.Writer, view *table.View, e *catalog.Entity, o ExportOptions) error {
	out, err := datafile.NewWriter(w, string(o.Format), e, datafile.Options(o.Files))
	if err != nil {
		return fault.Mark(fault.Invalid, err)
	}
	for batch, err := range exec.ByID(ctx, view, e) {
		if err == nil {
			err = out.Write(batch)
		}
		if err != nil {
			return err
		}
	}
	return out.Close()
}
