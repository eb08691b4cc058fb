package manifest

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"path"
	"reflect"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/migrate"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// IDsDir holds the IDs of each schema's types and properties, as HASH.json. A
// version's state names its own, and so does the row of a commit that changes them.
// Other writers name none, and then the IDs are worked out from the history.
const IDsDir = "_schema_ids"

// firstIDs stands in a state for [migrate.FirstIDs], which need no file.
const firstIDs = "0"

// HashIDs returns the name under which the IDs of a schema are stored.
func HashIDs(s migrate.Schema) string {
	if s.IDs.Lineage == "" && reflect.DeepEqual(s.IDs, migrate.FirstIDs(s.Catalog)) {
		return firstIDs
	}
	return hashIDs(mustJSON(s.IDs))
}

func hashIDs(text string) string { return hashSource(text)[:24] }

func idsKey(hash string) string { return IDsDir + "/" + hash + ".json" }

// Schema returns the snapshot's catalog with the IDs of its types and properties.
func (s *Snapshot) Schema(ctx context.Context) (schema migrate.Schema, err error) {
	if schema.Catalog, err = s.Catalog(ctx); err != nil {
		return schema, err
	}
	if s.state.IDs == "" {
		schema.IDs, err = s.deriveIDs(ctx, schema.Catalog)
	} else {
		schema.IDs, err = s.m.storedIDs(ctx, s.state.IDs, schema.Catalog)
	}
	return schema, err
}

// Align says which type and property of one snapshot is which of another, whatever
// they have been renamed to. It reads nothing unless the schema has changed between
// them, or another writer made one. Snapshots of different graphs are aligned by name.
func Align(ctx context.Context, from, to *Snapshot) (*migrate.Alignment, error) {
	before, err := from.Catalog(ctx)
	if err != nil {
		return nil, err
	}
	after, err := to.Catalog(ctx)
	if err != nil {
		return nil, err
	}
	if sameSchema(from, to) || from.m != to.m && from.m.store.URI() != to.m.store.URI() {
		return migrate.ByName(before, after), nil
	}
	old, err := from.Schema(ctx)
	if err != nil {
		return nil, err
	}
	next, err := to.Schema(ctx)
	if err != nil {
		return nil, err
	}
	return migrate.Align(old, next), nil
}

// sameSchema reports whether two states show by themselves that their schemas and IDs are the same.
func sameSchema(a, b *Snapshot) bool {
	switch {
	case a.state.Schema == "" || a.state.Schema != b.state.Schema:
		return a == b
	case a.state.IDs != "" && b.state.IDs != "":
		return a.state.IDs == b.state.IDs
	}
	// The first release changes no ID without changing the text.
	x, y := a.Head(), b.Head()
	return x.ID == y.ID || b.state.IDs == "" && y.Parent == x.ID || a.state.IDs == "" && x.Parent == y.ID
}

// StoreIDs stores the IDs of a schema under their hash.
func (m *Manifest) StoreIDs(ctx context.Context, s migrate.Schema) error {
	hash := HashIDs(s)
	if hash == firstIDs {
		return nil
	}
	if err := m.store.Put(ctx, idsKey(hash), []byte(mustJSON(s.IDs))); err != nil {
		return fmt.Errorf("store the IDs of the schema: %w", err)
	}
	return nil
}

// keepIDs returns what the state of the next version with the same schema is to say
// of its IDs. So the history is read for them once after another writer, and not by every merge.
// It returns "" if that fails, as a write does not need them.
func (s *Snapshot) keepIDs(ctx context.Context) string {
	if s.state.IDs != "" {
		return s.state.IDs
	}
	schema, err := s.Schema(ctx)
	if err != nil || s.m.StoreIDs(ctx, schema) != nil {
		return ""
	}
	return HashIDs(schema)
}

type idsOfSchema struct{ hash string }

// storedIDs reads the IDs with a hash. It needs their catalog only if they may be a graph's first.
func (m *Manifest) storedIDs(ctx context.Context, hash string, cat *catalog.Catalog) (*migrate.IDs, error) {
	if hash == firstIDs {
		return migrate.FirstIDs(cat), nil
	}
	return cache.Get(ctx, m.cache, idsOfSchema{hash}, func() (*migrate.IDs, int64, error) {
		ids, err := m.readIDs(ctx, hash)
		if err != nil {
			return nil, 0, err
		}
		return ids, 1024 * int64(len(ids.Types)+1), nil
	})
}

// readIDs returns nil for a graph's first IDs, which have no file.
func (m *Manifest) readIDs(ctx context.Context, hash string) (*migrate.IDs, error) {
	if hash == firstIDs {
		return nil, nil
	}
	text, err := m.store.Get(ctx, idsKey(hash))
	if err != nil && !errors.Is(err, objstore.ErrNotExist) {
		return nil, err
	}
	var ids migrate.IDs
	if err != nil || hashIDs(string(text)) != hash || json.Unmarshal(text, &ids) != nil {
		return nil, fault.New(fault.Damaged, "%s/%s, which has the IDs of a schema, is missing or damaged: run `omnigraph repair --confirm`, and if it stays so, put it back from a backup",
			m.store.URI(), idsKey(hash))
	}
	return &ids, nil
}

// MendIDs writes again the damaged files of IDs that follow from the snapshot's
// history. Those that a merge made do not.
func (s *Snapshot) MendIDs(ctx context.Context) error {
	h, err := s.schemaHistory(ctx)
	if err != nil {
		return err
	}
	records, _ := h.split(s.Head().ID)
	mend := func(hash string, derive func() ([]migrate.Schema, error)) error {
		if _, err := s.m.readIDs(ctx, hash); !errors.Is(err, fault.Damaged) {
			return err
		}
		schemas, err := derive()
		if n := len(schemas); err == nil && n > 0 && HashIDs(schemas[n-1]) == hash {
			return s.m.StoreIDs(ctx, schemas[n-1])
		}
		if errors.Is(err, fault.Damaged) {
			return nil // verify goes on reporting it
		}
		return err
	}
	for i, r := range records {
		if r.IDs == "" {
			continue
		}
		err := mend(r.IDs, func() ([]migrate.Schema, error) {
			return s.m.replay(ctx, append(slices.Clip(records[:i]), schemaRecord{Schema: r.Before}, schemaRecord{Schema: r.Schema}))
		})
		if err != nil {
			return err
		}
	}
	if s.state.IDs == "" {
		return nil
	}
	return mend(s.state.IDs, func() ([]migrate.Schema, error) {
		return s.m.replay(ctx, append(slices.Clip(records), schemaRecord{Schema: s.state.Schema}))
	})
}

// AllIDs yields the IDs of every schema that has them stored, in no particular order.
func (m *Manifest) AllIDs(ctx context.Context) iter.Seq2[*migrate.IDs, error] {
	return func(yield func(*migrate.IDs, error) bool) {
		for info, err := range m.store.List(ctx, IDsDir) {
			var ids *migrate.IDs
			if hash := strings.TrimSuffix(path.Base(info.Key), ".json"); err == nil {
				ids, err = m.storedIDs(ctx, hash, &catalog.Catalog{})
			}
			if !yield(ids, err) || err != nil {
				return
			}
		}
	}
}

// SchemaFiles returns the keys of the files that hold the snapshot's schema and its IDs.
func (s *Snapshot) SchemaFiles() []string {
	if s.state.IDs == "" || s.state.IDs == firstIDs {
		return []string{s.SchemaFile()}
	}
	return []string{s.SchemaFile(), idsKey(s.state.IDs)}
}
