package manifest

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"iter"
	"path"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/schemair"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// schemasDir holds every accepted schema as HASH.pg, and each version names its own.
const schemasDir = "_schemas"

// The reference keeps one schema for the whole graph, in three files at the
// root. For us they are a copy of main's, read only for versions that it wrote.
const (
	rootSource = "_schema.pg"
	rootIR     = "_schema.ir.json"
	rootState  = "__schema_state.json"
)

// HashSchema returns the name under which a schema is stored.
func HashSchema(cat *catalog.Catalog) string { return hashSource(cat.Source) }

func hashSource(source string) string {
	sum := sha256.Sum256([]byte(source))
	return hex.EncodeToString(sum[:])
}

func schemaKey(hash string) string { return schemasDir + "/" + hash + ".pg" }

// compiledSchema is the cache key of a catalog. Snapshots with one schema share
// one catalog, and so the queries compiled against it.
type compiledSchema struct{ hash string }

// Catalog returns the schema that holds in the snapshot.
func (s *Snapshot) Catalog(ctx context.Context) (cat *catalog.Catalog, err error) {
	if cat = s.catalog.Load(); cat != nil {
		return cat, nil
	}
	switch {
	case s.state.Schema != "":
		cat, err = s.m.storedSchema(ctx, s.state.Schema)
	case s.past:
		cat, err = s.guessSchema(ctx)
	default:
		cat, err = s.m.rootSchema(ctx)
	}
	if err != nil {
		return nil, err
	}
	s.catalog.CompareAndSwap(nil, cat)
	return s.catalog.Load(), nil
}

// SchemaHash returns the hash of the snapshot's schema.
func (s *Snapshot) SchemaHash(ctx context.Context) (string, error) {
	if s.state.Schema != "" {
		return s.state.Schema, nil
	}
	cat, err := s.Catalog(ctx)
	if err != nil {
		return "", err
	}
	return HashSchema(cat), nil
}

// KeepSchema makes sure that the snapshot's schema is stored under its hash,
// as it must be before a version of ours names it.
func (s *Snapshot) KeepSchema(ctx context.Context) error {
	if s.state.Schema != "" {
		return nil
	}
	cat, err := s.Catalog(ctx)
	if err != nil {
		return err
	}
	return s.m.StoreSchema(ctx, cat)
}

// StoreSchema stores a schema under its hash.
func (m *Manifest) StoreSchema(ctx context.Context, cat *catalog.Catalog) error {
	if err := m.store.Put(ctx, schemaKey(HashSchema(cat)), []byte(cat.Source)); err != nil {
		return fmt.Errorf("store the schema: %w", err)
	}
	return nil
}

// Schemas yields every schema that has been stored, in no particular order.
func (m *Manifest) Schemas(ctx context.Context) iter.Seq2[*catalog.Catalog, error] {
	return func(yield func(*catalog.Catalog, error) bool) {
		for info, err := range m.store.List(ctx, schemasDir) {
			var cat *catalog.Catalog
			if err == nil {
				cat, err = m.storedSchema(ctx, strings.TrimSuffix(path.Base(info.Key), ".pg"))
			}
			if !yield(cat, err) || err != nil {
				return
			}
		}
	}
}

func (m *Manifest) storedSchema(ctx context.Context, hash string) (*catalog.Catalog, error) {
	if cat, warm := cache.Peek[*catalog.Catalog](m.cache, compiledSchema{hash}); warm {
		return cat, nil
	}
	source, err := m.readSchema(ctx, schemaKey(hash))
	if err != nil {
		return nil, err
	}
	if hashSource(source) != hash {
		return nil, fault.New(fault.Damaged, "%s/%s has been edited: put it back, and change the schema with `omnigraph schema apply`", m.store.URI(), schemaKey(hash))
	}
	return m.compileSchema(ctx, schemaKey(hash), source)
}

func (m *Manifest) rootSchema(ctx context.Context) (*catalog.Catalog, error) {
	source, err := m.readSchema(ctx, rootSource)
	if err != nil {
		return nil, err
	}
	return m.compileSchema(ctx, rootSource, source)
}

func (m *Manifest) readSchema(ctx context.Context, key string) (string, error) {
	source, err := m.store.Get(ctx, key)
	if errors.Is(err, objstore.ErrNotExist) {
		return "", fault.New(fault.Damaged, "the schema %s/%s is missing", m.store.URI(), key)
	}
	return string(source), err
}

func (m *Manifest) compileSchema(ctx context.Context, name, source string) (*catalog.Catalog, error) {
	return cache.Get(ctx, m.cache, compiledSchema{hashSource(source)}, func() (*catalog.Catalog, int64, error) {
		cat, err := compiler.StoredSchema(name, source)
		return cat, 8 * int64(len(source)), fault.Mark(fault.Damaged, err)
	})
}

// CopySchemaToRoot brings the reference's three files up to main's schema. It
// looks again after writing, so a caller that stalled cannot leave an old one.
func (m *Manifest) CopySchemaToRoot(ctx context.Context) error {
	for written := ""; ; {
		head, err := m.Head(ctx, "")
		if err != nil || head.state.Schema == "" || head.state.Schema == written {
			return err
		}
		cat, err := head.Catalog(ctx)
		if err != nil {
			return err
		}
		if err := writeRootSchema(ctx, m.store, cat); err != nil {
			return err
		}
		written = head.state.Schema
	}
}

func writeRootSchema(ctx context.Context, store objstore.Store, cat *catalog.Catalog) error {
	var group errgroup.Group
	group.Go(func() error { return store.Put(ctx, rootSource, []byte(cat.Source)) })
	group.Go(func() error { return store.Put(ctx, rootIR, schemair.JSON(cat)) })
	group.Go(func() error { return store.Put(ctx, rootState, schemair.State(cat)) })
	if err := group.Wait(); err != nil {
		return fmt.Errorf("copy the schema to the graph's root: %w", err)
	}
	return nil
}

// SettleStagedSchema ends a schema change that the reference began. It stages
// its three files, publishes, and then renames them; promote says whether it
// got as far as the publish.
func (m *Manifest) SettleStagedSchema(ctx context.Context, promote bool) error {
	for _, key := range []string{rootSource, rootIR, rootState} {
		staged, err := m.store.Get(ctx, key+".staging")
		if errors.Is(err, objstore.ErrNotExist) {
			continue
		}
		if err == nil && promote {
			err = m.store.Put(ctx, key, staged)
		}
		if err == nil {
			err = m.store.Delete(ctx, key+".staging")
		}
		if err != nil {
			return err
		}
	}
	cache.Put[*Snapshot](m.cache, lastHead{}, nil, 0) // it may hold the old schema
	return nil
}
