package manifest

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/oklog/ulid/v2"
	"golang.org/x/sync/errgroup"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// NewID returns an ID for a commit or an operation. IDs sort by time.
func NewID() string { return ulid.MustNew(ulid.Now(), rand.Reader).String() }

// Init makes an empty graph at the root of a store. The first version of the
// manifest decides, so an Init that was cut short can simply be run again.
func Init(ctx context.Context, store objstore.Store, c *cache.Cache, cat *catalog.Catalog) (*Manifest, error) {
	exists := fault.New(fault.Exists, "there is already a graph at %s", store.URI())
	if _, err := Open(ctx, store, c, true); err == nil {
		return nil, exists
	} else if !errors.Is(err, fault.NotFound) {
		return nil, err
	}
	m := &Manifest{store: store, cache: c}
	genesis := &Change{Commit: NewID(), Schema: HashSchema(cat), IDs: firstIDs, Pins: make([]Pin, len(cat.Entities()))}
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(8)
	group.Go(func() error { return m.StoreSchema(groupCtx, cat) })
	group.Go(func() error { return writeRootSchema(groupCtx, store, cat) })
	for i, e := range cat.Entities() {
		group.Go(func() (err error) {
			genesis.Pins[i], err = m.initTable(groupCtx, e, genesis.Commit)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}

	st := genesis.apply(state{}, "", 1, time.Now().UnixMicro())
	var rows []row
	for _, pin := range st.Pins {
		rows = append(rows, registerTable(pin), pinTable(pin, m.manifestPath(pin)))
	}
	rows = append(rows, recordCommit(st.Head, commitRow, schemaRecord{Schema: st.Schema}), recordHead(st.Head, ""))
	st.HeadRows = map[string]uint64{"": uint64(len(rows) - 1)}
	schema := rowSchema()
	root, err := dataset.Create(ctx, store, Dir, schema, dataset.Rows(rowBatch(schema, rows)), &dataset.CreateOptions{
		Config:     map[string]string{"table_version_management": "true"},
		Properties: map[string]string{stateProperty: st.encode()},
		Cache:      (*dataset.Cache)(c),
	})
	if errors.Is(err, dataset.ErrExist) {
		// A racing Init won, and this one may have written over its copy of the schema.
		if winner, err := Open(ctx, store, c, false); err == nil {
			_ = winner.CopySchemaToRoot(ctx) // only the reference reads the copy
		}
		return nil, exists
	}
	if err != nil {
		return nil, fmt.Errorf("create the graph at %s: %w", store.URI(), err)
	}
	m.root = root
	m.remember(m.newSnapshot(root, lineage{}, st, Stamp))
	return m, nil
}

// initTable returns the pin of an empty table with an entity's columns.
func (m *Manifest) initTable(ctx context.Context, e *catalog.Entity, op string) (Pin, error) {
	d, err := m.EnsureTable(ctx, e, op)
	if err != nil {
		return Pin{}, err
	}
	if d.NumRows() > 0 {
		return Pin{}, fault.New(fault.Exists, "%s holds rows, but %s is missing: restore it, or choose an empty place for the new graph", d.URI(), Dir)
	}
	if d.Properties()[OpProperty] != op {
		// An Init that was cut short left it, perhaps with other columns.
		tx := d.BeginAfter(d)
		tx.SetProperty(OpProperty, op)
		if err = tx.Overwrite(column.Schema(e)); err == nil {
			d, err = tx.Commit(ctx)
		}
		if err != nil {
			return Pin{}, fmt.Errorf("create the table %s: %w", e.Key(), err)
		}
	}
	pin := PinOf(e.Key(), TablePath(e.Key()), d)
	m.RememberTable(pin, d)
	return pin, nil
}

// EnsureTable returns the newest version in an entity's folder, after making an
// empty first one if there is none. What it finds may be a table that was dropped.
func (m *Manifest) EnsureTable(ctx context.Context, e *catalog.Entity, op string) (*dataset.Dataset, error) {
	path := TablePath(e.Key())
	d, err := dataset.Create(ctx, m.store, path, column.Schema(e), nil, &dataset.CreateOptions{
		Properties: map[string]string{OpProperty: op}, Cache: (*dataset.Cache)(m.cache),
	})
	if errors.Is(err, dataset.ErrExist) {
		d, err = m.OpenTable(ctx, path, "", 0)
	}
	if err != nil {
		return nil, fmt.Errorf("create the table %s: %w", e.Key(), err)
	}
	return d, nil
}
