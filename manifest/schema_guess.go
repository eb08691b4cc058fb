package manifest

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
)

// guessSchema finds the schema of a past version that the reference wrote, which
// records none: one that we know and that fits its tables, or else the bare
// types and columns of those tables.
func (s *Snapshot) guessSchema(ctx context.Context) (*catalog.Catalog, error) {
	tables := map[string]*arrow.Schema{}
	for _, pin := range s.Pins() {
		d, err := s.Table(ctx, pin.Key)
		if err != nil {
			return nil, err
		}
		tables[pin.Key] = d.Schema()
	}
	current, err := s.m.rootSchema(ctx)
	if err != nil {
		return nil, err
	}
	later, err := s.laterSchemas(ctx)
	if err != nil {
		return nil, err
	}
	// The likeliest is the schema that was found there next. One that we applied
	// after that may fit too, with its names swapped, so those come last.
	next := current
	if len(later) > 0 {
		if next, err = s.m.storedSchema(ctx, later[0]); err != nil {
			return nil, err
		}
	}
	if fits(next, tables) {
		return next, nil
	}
	var fallback *catalog.Catalog
	if fits(current, tables) {
		fallback = current
	}
	for cat, err := range s.m.Schemas(ctx) {
		if err != nil || fits(cat, tables) && !slices.Contains(later, HashSchema(cat)) {
			return cat, err
		}
		if fallback == nil && fits(cat, tables) {
			fallback = cat
		}
	}
	if fallback != nil {
		return fallback, nil
	}
	return s.m.compileSchema(ctx, "the schema of "+s.String(), describeTables(s.Pins(), tables, current))
}

func fits(cat *catalog.Catalog, tables map[string]*arrow.Schema) bool {
	return len(cat.Entities()) == len(tables) && !slices.ContainsFunc(cat.Entities(), func(e *catalog.Entity) bool {
		stored := tables[e.Key()]
		return stored == nil || !slices.EqualFunc(stored.Fields(), e.Columns, func(f arrow.Field, p *catalog.Property) bool {
			t := typeOf(f)
			return f.Name == p.Name && t.Kind == p.Type.Kind && t.List == p.Type.List && t.Dim == p.Type.Dim
		})
	})
}

// describeTables writes a schema for tables. An edge table does not record its
// endpoint types, so one that the current schema cannot place is left out.
func describeTables(pins []Pin, tables map[string]*arrow.Schema, current *catalog.Catalog) string {
	var source strings.Builder
	for _, pin := range pins {
		kind, name, _ := strings.Cut(pin.Key, ":")
		fields := tables[pin.Key].Fields()[1:]
		if kind == "edge" {
			e := current.Table(pin.Key)
			if e == nil || tables[e.From.Key()] == nil || tables[e.To.Key()] == nil || len(fields) < 2 {
				continue
			}
			name, fields = fmt.Sprintf("%s: %s -> %s", name, e.From.Name, e.To.Name), fields[2:]
		}
		fmt.Fprintf(&source, "%s %s {\n", kind, name)
		for _, field := range fields {
			fmt.Fprintf(&source, "  %s: %s\n", field.Name, typeOf(field))
		}
		source.WriteString("}\n")
	}
	return source.String()
}

func typeOf(field arrow.Field) catalog.Type {
	t, item := catalog.Type{Kind: catalog.Blob, Nullable: field.Nullable}, field.Type
	switch stored := item.(type) {
	case *arrow.FixedSizeListType:
		t.Kind, t.Dim = catalog.Vector, int(stored.Len())
	case *arrow.ListType:
		t.List, item = true, stored.Elem()
	}
	for kind := catalog.String; kind <= catalog.DateTime; kind++ {
		if arrow.TypeEqual(item, column.Type(catalog.Type{Kind: kind})) {
			t.Kind = kind
		}
	}
	return t
}

// ReusedName returns a property that the reference has dropped or renamed between a
// snapshot of its own and a later one, and whose name is in use again there, or "".
// It records no schema, so only the table versions in between can show that.
func (s *Snapshot) ReusedName(ctx context.Context, later *Snapshot) (string, error) {
	if s.state.Schema != "" {
		return "", nil
	}
	for r, err := range scanRows(ctx, later.data) {
		if err != nil {
			return "", err
		}
		was, had := s.Pin(r.key)
		is, has := later.Pin(r.key)
		var meta versionMetadata
		if r.kind != versionRow || r.branch != "" || !had || !has || r.version <= was.Version || is.Branch == "" && r.version == is.Version ||
			json.Unmarshal([]byte(r.metadata), &meta) != nil || meta.Op != "" {
			continue
		}
		name, err := s.reusedColumn(ctx, later, was, r.version)
		if name != "" || err != nil {
			return r.key + "." + name, err
		}
	}
	return "", nil
}

// reusedColumn returns a column that a table has in two snapshots, and lacks in a version between them.
func (s *Snapshot) reusedColumn(ctx context.Context, later *Snapshot, pin Pin, version uint64) (string, error) {
	first, err := s.Table(ctx, pin.Key)
	if err != nil {
		return "", err
	}
	last, err := later.Table(ctx, pin.Key)
	if err != nil {
		return "", err
	}
	// The reference writes a table anew for every change to its columns.
	if a, b := first.Fragments(), last.Fragments(); len(a) > 0 && len(b) > 0 && a[0].Key() == b[0].Key() {
		return "", nil
	}
	between, err := first.Checkout(ctx, "", version)
	if errors.Is(err, dataset.ErrNotExist) {
		return "", nil
	} else if err != nil {
		return "", err
	}
	for _, field := range first.Schema().Fields() {
		if between.FieldID(field.Name) < 0 && last.FieldID(field.Name) >= 0 {
			return field.Name, nil
		}
	}
	return "", nil
}
