// Package tabletest builds graphs in memory for the tests of code that reads
// tables. It writes as the engine does, but checks no constraints and keeps no
// graph history.
package tabletest

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// Indexing is the state in which a [Graph] keeps its indexes.
type Indexing int

const (
	// None builds no index and folds no fragment.
	None Indexing = iota
	// Partial indexes the first write to each table and every third after it, so
	// there are several segments, dead entries and a tail.
	Partial
	// Full optimizes each table at each write.
	Full
)

func (i Indexing) String() string { return [...]string{"none", "partial", "full"}[i] }

// Row maps column names to what value.Coerce takes. An edge has "src" and "dst".
// A missing "id" comes from the node's key, or else is generated.
type Row = map[string]any

// Graph is a set of tables. Its methods fail the test on any error.
type Graph struct {
	// Maintain, if set, is called for each commit in place of what Indexing asks for.
	Maintain func(*dataset.Tx, *table.View, *catalog.Entity) error

	tb       testing.TB
	indexing Indexing
	cache    *cache.Cache
	view     *table.View
	tables   map[*catalog.Entity]*dataset.Dataset
	writes   map[*catalog.Entity]int
	ids      *int
}

// New returns an empty graph in memory, given the source of its schema.
func New(tb testing.TB, schema string, indexing Indexing) *Graph {
	tb.Helper()
	return NewIn(tb, objstore.NewMemory(), schema, indexing)
}

// NewIn is New in a given store. Each table's folder is its kind and name, as in "node/Part".
func NewIn(tb testing.TB, store objstore.Store, schema string, indexing Indexing) *Graph {
	tb.Helper()
	g := &Graph{tb: tb, indexing: indexing, cache: cache.New(1 << 30), writes: map[*catalog.Entity]int{}, ids: new(int)}
	cat, err := compiler.Schema("schema.pg", schema)
	g.check(err)
	g.tables = map[*catalog.Entity]*dataset.Dataset{}
	for _, e := range cat.Entities() {
		opts := &dataset.CreateOptions{Cache: (*dataset.Cache)(g.cache)}
		g.tables[e], err = dataset.Create(tb.Context(), store, folder(e), column.Schema(e), nil, opts)
		g.check(err)
	}
	g.view = table.NewView(g.cache, cat, opener(g.tables))
	return g
}

func folder(e *catalog.Entity) string { return e.Kind() + "/" + e.Name }

func opener(tables map[*catalog.Entity]*dataset.Dataset) table.Opener {
	return func(_ context.Context, e *catalog.Entity) (*dataset.Dataset, error) { return tables[e], nil }
}

func (g *Graph) check(err error) {
	g.tb.Helper()
	if err != nil {
		g.tb.Fatal(err)
	}
}

// Catalog returns the compiled schema.
func (g *Graph) Catalog() *catalog.Catalog { return g.view.Catalog() }

// View returns the graph as it is now. Later writes do not change it.
func (g *Graph) View() *table.View { return g.view }

// ColdView opens the newest version of each table anew, with an empty cache of the given size.
func (g *Graph) ColdView(cacheBytes int64) *table.View {
	c, tables := cache.New(cacheBytes), g.tables
	return table.NewView(c, g.Catalog(), func(ctx context.Context, e *catalog.Entity) (*dataset.Dataset, error) {
		opts := &dataset.OpenOptions{Branch: tables[e].Branch(), Cache: (*dataset.Cache)(c)}
		return dataset.Open(ctx, tables[e].Store(), folder(e), opts)
	})
}

// Entity returns the type of the given name or table key, preferring a node type.
func (g *Graph) Entity(name string) *catalog.Entity {
	g.tb.Helper()
	for _, key := range []string{name, "node:" + name, "edge:" + name} {
		if e := g.Catalog().Table(key); e != nil {
			return e
		}
	}
	g.tb.Fatalf("the schema has no type %q", name)
	return nil
}

// Column returns a column of a type's table as it is now.
func (g *Graph) Column(typ, name string) *table.Column {
	g.tb.Helper()
	t, err := g.view.Table(g.tb.Context(), g.Entity(typ))
	g.check(err)
	c, err := t.Column(name)
	g.check(err)
	return c
}

// Upsert commits rows, each replacing any with the same ID.
func (g *Graph) Upsert(typ string, rows ...Row) {
	g.tb.Helper()
	g.UpsertBatch(typ, g.batch(g.Entity(typ), rows))
}

// UpsertBatch is Upsert for rows in the form of column.Schema.
func (g *Graph) UpsertBatch(typ string, batch arrow.RecordBatch) {
	g.tb.Helper()
	ids := batch.Column(catalog.IDColumn).(*array.String)
	targets := slices.Repeat([]uint64{dataset.NewRow}, ids.Len())
	g.check(g.Column(typ, "id").Find(g.tb.Context(), ids, func(i int, row uint64) { targets[i] = row }))
	last := make(map[string]int, ids.Len())
	for i := range ids.Len() {
		if earlier, ok := last[ids.Value(i)]; ok {
			targets[earlier] = dataset.SkipRow
		}
		last[ids.Value(i)] = i
	}
	g.Commit(typ, func(tx *dataset.Tx) error { return tx.Merge(g.tb.Context(), g.stage(tx, batch), targets) })
}

// Overwrite replaces a table's rows. Edges to nodes that it leaves out dangle.
func (g *Graph) Overwrite(typ string, rows ...Row) {
	g.tb.Helper()
	g.OverwriteBatch(typ, g.batch(g.Entity(typ), rows))
}

// OverwriteBatch is Overwrite for rows in the form of column.Schema.
func (g *Graph) OverwriteBatch(typ string, batch arrow.RecordBatch) {
	g.tb.Helper()
	g.Commit(typ, func(tx *dataset.Tx) error {
		g.check(tx.Overwrite(nil))
		return tx.Append(g.tb.Context(), g.stage(tx, batch))
	})
}

// Delete removes the rows that have the given IDs, and the edges of those that are nodes.
func (g *Graph) Delete(typ string, ids ...string) {
	g.tb.Helper()
	e := g.Entity(typ)
	ids = slices.DeleteFunc(slices.Clone(ids), func(id string) bool { return g.rows(typ, "id", []string{id}) == nil })
	for _, edge := range g.Catalog().Incident(e) {
		var rows []uint64
		if edge.From == e {
			rows = g.rows(edge.Key(), "src", ids)
		}
		if edge.To == e {
			rows = append(rows, g.rows(edge.Key(), "dst", ids)...)
		}
		g.deleteRows(edge.Key(), rows)
	}
	g.deleteRows(typ, g.rows(typ, "id", ids))
}

func (g *Graph) rows(typ, name string, keys []string) (rows []uint64) {
	g.tb.Helper()
	for _, key := range keys {
		var err error
		rows, err = g.Column(typ, name).Lookup(g.tb.Context(), key, rows)
		g.check(err)
	}
	return rows
}

func (g *Graph) deleteRows(typ string, rows []uint64) {
	g.tb.Helper()
	if len(rows) > 0 {
		g.Commit(typ, func(tx *dataset.Tx) error { return tx.Delete(g.tb.Context(), rows) })
	}
}

// Commit makes one version of a table from a change, and maintains the table.
func (g *Graph) Commit(typ string, change func(*dataset.Tx) error) {
	g.tb.Helper()
	e := g.Entity(typ)
	tx := g.tables[e].BeginAfter(g.tables[e])
	g.check(change(tx))
	g.check(g.maintain(tx, e))
	ds, err := tx.Commit(g.tb.Context())
	g.check(err)
	g.writes[e]++
	g.set(e, ds)
}

func (g *Graph) maintain(tx *dataset.Tx, e *catalog.Entity) error {
	effort := table.Write
	switch {
	case g.Maintain != nil:
		return g.Maintain(tx, g.view, e)
	case g.indexing == None:
		return nil
	case g.indexing == Full:
		effort = table.Optimize
	case g.writes[e]%3 == 0:
		effort = table.Load
	}
	_, err := table.Maintain(g.tb.Context(), tx, g.view, e, effort)
	return err
}

func (g *Graph) set(e *catalog.Entity, ds *dataset.Dataset) {
	g.tables = maps.Clone(g.tables)
	g.tables[e] = ds
	g.view = g.view.Next(g.Catalog(), opener(g.tables))
}

// Refresh moves to the newest version of each table, after another writer's work.
func (g *Graph) Refresh() {
	g.tb.Helper()
	for e, ds := range g.tables {
		latest, err := ds.Latest(g.tb.Context())
		g.check(err)
		g.set(e, latest)
	}
}

// Fork returns a branch of every table, which shares the graph's cache.
func (g *Graph) Fork(name string) *Graph {
	g.tb.Helper()
	fork := *g
	fork.writes = maps.Clone(g.writes)
	for e, ds := range g.tables {
		branch, err := ds.CreateBranch(g.tb.Context(), name, &dataset.BranchOptions{Properties: ds.Properties()})
		g.check(err)
		fork.set(e, branch)
	}
	return &fork
}

func (g *Graph) stage(tx *dataset.Tx, batch arrow.RecordBatch) *dataset.Staged {
	g.tb.Helper()
	stager := tx.Base().Stage(g.tb.Context(), nil)
	g.check(stager.Write(batch))
	staged, err := stager.Finish()
	g.check(err)
	return staged
}

func (g *Graph) batch(e *catalog.Entity, rows []Row) arrow.RecordBatch {
	g.tb.Helper()
	var cells [][]any
	for _, row := range rows {
		for name := range row {
			if e.Column(name) == nil {
				g.tb.Fatalf("%s has no column %q", e.Key(), name)
			}
		}
		values := make([]any, len(e.Columns))
		for i, p := range e.Columns {
			if row[p.Name] != nil {
				var err error
				values[i], err = value.Coerce(row[p.Name], p.Type)
				g.check(err)
			}
		}
		if values[catalog.IDColumn] == nil {
			values[catalog.IDColumn] = g.newID(e, values)
		}
		cells = append(cells, values)
	}
	return Batch(e, cells)
}

// Batch returns rows, each a value for every column, in the form of column.Schema.
func Batch(e *catalog.Entity, rows [][]any) arrow.RecordBatch {
	columns := make([]arrow.Array, len(e.Columns))
	for i, p := range e.Columns {
		b := column.NewBuilder(p.Type)
		for _, row := range rows {
			column.Append(b, row[i])
		}
		columns[i] = b.NewArray()
	}
	return array.NewRecordBatch(column.Schema(e), columns, int64(len(rows)))
}

func (g *Graph) newID(e *catalog.Entity, values []any) string {
	if len(e.KeyProps) == 0 {
		*g.ids++
		return fmt.Sprintf("%026d", *g.ids)
	}
	var key []any
	for _, p := range e.KeyProps {
		key = append(key, values[p.Column])
	}
	return column.NodeID(e, key...)
}
