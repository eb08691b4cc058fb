package exec

import (
	"cmp"
	"context"
	"io"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/internal/datafile"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/manifest"
)

// Row is one node or edge: a value for each column of its type. Values is nil if there is no such row.
type Row struct {
	Type   *catalog.Entity
	Values []any
}

// Entity returns the node or edge of a type with an ID.
func (e *Engine) Entity(ctx context.Context, s *manifest.Snapshot, typeName, id string) (Row, error) {
	view, err := access.View(ctx, s)
	if err != nil {
		return Row{}, err
	}
	return entityIn(ctx, view, s, typeName, id)
}

// entityIn reads an entity through a view that is of s, or of changes to it.
func entityIn(ctx context.Context, view *table.View, s *manifest.Snapshot, typeName, id string) (Row, error) {
	kind, err := oneNamed(view.Catalog(), typeName)
	if err != nil {
		return Row{}, err
	}
	values, err := access.Row(ctx, view, kind, id)
	if err == nil && values == nil {
		err = noEntity(s, kind, id)
	}
	return Row{kind, values}, err
}

// Blob returns a Blob property of a node or edge without reading its bytes, or nil if it is null.
func (e *Engine) Blob(ctx context.Context, s *manifest.Snapshot, typeName, id, property string) (*dataset.Blob, error) {
	view, kind, err := typeNamed(ctx, s, typeName)
	if err != nil {
		return nil, err
	}
	if p := kind.Property(property); p == nil || p.Type.Kind != catalog.Blob {
		return nil, invalid("%s has no Blob property %q", kind.Name, property)
	}
	d, row, err := access.Locate(ctx, view, kind, id)
	if err != nil {
		return nil, err
	}
	if row == access.NoRow {
		return nil, noEntity(s, kind, id)
	}
	return d.Blob(ctx, row, property)
}

func noEntity(s *manifest.Snapshot, e *catalog.Entity, id string) error {
	return fault.New(fault.NotFound, "%s has no %s %q", s, e.Name, id)
}

// Export writes the rows of some types, or of all if none is named: nodes and then
// edges, each type in order of ID.
func (e *Engine) Export(ctx context.Context, s *manifest.Snapshot, w io.Writer, types []string, format string, opts datafile.Options) error {
	view, err := access.View(ctx, s)
	if err != nil {
		return err
	}
	entities, err := selectTypes(types, view.Catalog())
	if err != nil {
		return err
	}
	if format == datafile.GraphML {
		return exportGraphML(ctx, view, w, entities)
	}
	if format != "jsonl" && len(entities) != 1 {
		return invalid("a %s file holds one type, and %d are chosen", format, len(entities))
	}
	for _, kind := range entities {
		out, err := datafile.NewWriter(w, format, kind, opts)
		if err != nil {
			return fault.Mark(fault.Invalid, err)
		}
		if err := exportRows(ctx, view, kind, out); err != nil {
			return err
		}
	}
	return nil
}

// exportRows writes a type's rows in order of ID, and closes the writer.
func exportRows(ctx context.Context, view *table.View, e *catalog.Entity, out datafile.Writer) error {
	for batch, err := range access.ByID(ctx, view, e) {
		if err == nil {
			err = out.Write(batch)
		}
		if err != nil {
			return err
		}
	}
	return out.Close()
}

// Indexes calls visit with the state of each table's indexes.
func (e *Engine) Indexes(ctx context.Context, s *manifest.Snapshot, visit func(*catalog.Entity, table.Status)) error {
	view, err := access.View(ctx, s)
	if err != nil {
		return err
	}
	for _, kind := range view.Catalog().Entities() {
		status, err := view.Status(ctx, kind)
		if err != nil {
			return err
		}
		visit(kind, status)
	}
	return nil
}

// typeNamed returns the view of a snapshot and its type with a name.
func typeNamed(ctx context.Context, s *manifest.Snapshot, name string) (*table.View, *catalog.Entity, error) {
	view, err := access.View(ctx, s)
	if err != nil {
		return nil, nil, err
	}
	kind, err := oneNamed(view.Catalog(), name)
	return view, kind, err
}

func oneNamed(cat *catalog.Catalog, name string) (*catalog.Entity, error) {
	switch named := entitiesNamed(cat, name); len(named) {
	case 0:
		return nil, noType(name)
	case 1:
		return named[0], nil
	default:
		return nil, invalid("%s is both a node type and an edge type: say %s or %s", name, named[0].Key(), named[1].Key())
	}
}

// entitiesNamed returns the types that a name or a table key stands for.
func entitiesNamed(cat *catalog.Catalog, name string) (named []*catalog.Entity) {
	for _, e := range cat.Entities() {
		if name == e.Name || strings.Contains(name, ":") && name == e.Key() {
			named = append(named, e)
		}
	}
	return named
}

func noType(name string) error {
	return fault.New(fault.NotFound, "the schema has no type %q: see `omnigraph schema show`", name)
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
