package compat

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/fragments"
)

// write is one commit as the model, this module and pylance make it.
type write struct {
	model    func(*sheet) bool // reports whether it applies to the table
	ours     func(*fragments.Dataset) error
	op       string // "" if pylance has no such commit
	args     peerArgs
	replaces bool // whether it discards every row
}

type operation struct {
	name string
	draw func(*drawing) write
}

// drawing draws a write to a table, for the first or the second writer.
type drawing struct {
	*rand.Rand
	s      *sharedDataset
	t      *sheet
	writer int64
}

func integers(name string) arrow.Field {
	return arrow.Field{Name: name, Type: arrow.PrimitiveTypes.Int64, Nullable: true}
}

// rows returns rows with the given keys. Those of a writer always have a null in a.
func (g *drawing) rows(keys ...int64) (rows []map[string]int64) {
	for i, key := range keys {
		row := map[string]int64{"k": key}
		for _, f := range g.t.fields[1:] {
			if isNull := f.Name == "b" && i%2 == 1 || f.Name == "a" && g.writer > 0 && i == 1; !isNull {
				row[f.Name] = g.Int64N(100)
			}
		}
		rows = append(rows, row)
	}
	return rows
}

// batch returns some columns of the rows.
func (g *drawing) batch(fields []arrow.Field, rows []map[string]int64) arrow.RecordBatch {
	text, _ := json.Marshal(rows)
	batch, _, err := array.RecordFromJSON(memory.DefaultAllocator, arrow.NewSchema(fields, nil), strings.NewReader(string(text)))
	if err != nil {
		panic(err)
	}
	return batch
}

// key returns a key of the table, from so few that the two writers often meet.
func (g *drawing) key() int64 { return []int64{3, 8, 10}[g.IntN(3)] }

// newKey returns a key that neither the table nor the other writer has.
func (g *drawing) newKey(i int64) int64 { return 100*g.writer + i }

func (g *drawing) name() string { return fmt.Sprint("n", g.writer) }

func (g *drawing) commit(change func(*fragments.Tx) error) func(*fragments.Dataset) error {
	return func(d *fragments.Dataset) error {
		tx := d.Begin()
		err := change(tx)
		if err == nil {
			_, err = tx.Commit(g.s.Context())
		}
		return errors.Join(err, tx.Abort(g.s.Context()))
	}
}

func (g *drawing) merge(rows arrow.RecordBatch, opts *fragments.MergeOptions) func(*fragments.Dataset) error {
	return func(d *fragments.Dataset) error {
		_, _, err := d.MergeInsert(g.s.Context(), []string{"k"}, fragments.Rows(rows), opts)
		return err
	}
}

// filter returns a filter, in SQL and in Go, that passes some rows.
func (g *drawing) filter() (string, func(row map[string]int64) bool) {
	key, below := g.key(), 20+g.Int64N(40)
	return fmt.Sprintf("k IN (%d, 1) OR (a < %d AND b IS NOT NULL)", key, below), func(row map[string]int64) bool {
		a, hasA := row["a"]
		_, hasB := row["b"]
		return row["k"] == key || row["k"] == 1 || hasA && a < below && hasB
	}
}

// put adds rows or replaces their cells in the given columns.
func put(fields []arrow.Field, rows []map[string]int64, insert bool) func(*sheet) bool {
	return func(t *sheet) bool {
		if !insert && !slices.ContainsFunc(rows, func(row map[string]int64) bool { return t.rows[row["k"]] != nil }) {
			return true
		}
		for _, f := range fields {
			if i := t.column(f.Name); i < 0 || !arrow.TypeEqual(t.fields[i].Type, f.Type) {
				return false
			}
		}
		for _, row := range rows {
			if t.rows[row["k"]] == nil && insert {
				t.rows[row["k"]] = map[string]int64{}
			}
			for _, f := range fields {
				if old := t.rows[row["k"]]; old == nil {
					break
				} else if value, ok := row[f.Name]; ok {
					old[f.Name] = value
				} else {
					delete(old, f.Name)
				}
			}
		}
		return true
	}
}

// edit changes a column of the model, or drops it if the change clears its name.
func edit(name string, change func(*arrow.Field)) func(*sheet) bool {
	return func(t *sheet) bool {
		i := t.column(name)
		if i < 0 {
			return false
		}
		change(&t.fields[i])
		to := t.fields[i].Name
		for _, row := range t.rows {
			value, ok := row[name]
			if delete(row, name); ok && to != "" {
				row[to] = value
			}
		}
		t.fields = slices.DeleteFunc(t.fields, func(f arrow.Field) bool { return f.Name == "" })
		return true
	}
}

func drop(f *arrow.Field)   { f.Name = "" }
func unchanged(*sheet) bool { return true }

func errOf[T any](_ T, err error) error { return err }

var staleOperations = []operation{
	{"append", func(g *drawing) write {
		rows := g.rows(g.newKey(0), g.newKey(1))
		batch := g.batch(g.t.fields, rows)
		return write{model: put(g.t.fields, rows, true), op: "write", args: peerArgs{"rows": batch, "mode": "append", "file_rows": 9},
			ours: func(d *fragments.Dataset) error { return errOf(d.Append(g.s.Context(), fragments.Rows(batch))) }}
	}},
	{"upsert", func(g *drawing) write {
		rows := g.rows(g.key(), g.newKey(1))
		batch := g.batch(g.t.fields, rows)
		replace := func(t *sheet) bool {
			delete(t.rows, rows[0]["k"])
			return put(g.t.fields, rows, true)(t)
		}
		return write{model: replace, op: "upsert", args: peerArgs{"rows": batch},
			ours: func(d *fragments.Dataset) error {
				return errOf(d.Upsert(g.s.Context(), []string{"k"}, fragments.Rows(batch)))
			}}
	}},
	{"delete", func(g *drawing) write {
		keys := [][]int64{{g.key()}, {9, 10, 11}}[g.IntN(2)]
		return write{op: "delete", args: peerArgs{"where": fmt.Sprintf("k >= %d AND k <= %d", keys[0], keys[len(keys)-1])},
			model: func(t *sheet) bool {
				maps.DeleteFunc(t.rows, func(key int64, _ map[string]int64) bool { return slices.Contains(keys, key) })
				return true
			},
			ours: func(d *fragments.Dataset) error {
				var ids []uint64
				for batch, err := range d.Scan(g.s.Context(), &fragments.ReadOptions{Columns: []string{"k", fragments.RowID}}) {
					if err != nil {
						return err
					}
					for i, key := range batch.Column(0).(*array.Int64).Int64Values() {
						if slices.Contains(keys, key) {
							ids = append(ids, batch.Column(1).(*array.Uint64).Value(i))
						}
					}
				}
				return errOf(d.Delete(g.s.Context(), ids))
			}}
	}},
	{"overwrite", func(g *drawing) write {
		fields := []arrow.Field{keyField, integers("b"), integers("a")}
		rows := g.rows(3, g.newKey(5))
		batch := g.batch(fields, rows)
		return write{replaces: true, op: "write", args: peerArgs{"rows": batch, "mode": "overwrite", "file_rows": 9},
			model: func(t *sheet) bool {
				t.fields, t.rows = slices.Clone(fields), map[int64]map[string]int64{}
				return put(fields, rows, true)(t)
			},
			ours: func(d *fragments.Dataset) error {
				return errOf(d.Overwrite(g.s.Context(), batch.Schema(), fragments.Rows(batch)))
			}}
	}},
	{"restore", func(g *drawing) write {
		return write{replaces: true, op: "restore", model: func(t *sheet) bool { *t = *g.t.clone(); return true },
			ours: func(d *fragments.Dataset) error { return errOf(d.Restore(g.s.Context())) }}
	}},
	{"compact", func(g *drawing) write {
		opts := &fragments.CompactOptions{Unindex: g.IntN(2) == 0}
		return write{model: unchanged, op: "compact", args: peerArgs{"rows": 100},
			ours: func(d *fragments.Dataset) error { return errOf(d.Compact(g.s.Context(), opts)) }}
	}},
	{"upgrade", func(g *drawing) write {
		opts := &fragments.CompactOptions{Upgrade: !g.s.peer.old}
		return write{model: unchanged, ours: func(d *fragments.Dataset) error { return errOf(d.Compact(g.s.Context(), opts)) }}
	}},
	{"add", func(g *drawing) write {
		field := integers(g.name())
		return write{op: "add_columns", args: peerArgs{"rows": g.batch([]arrow.Field{field}, []map[string]int64{})},
			model: func(t *sheet) bool { t.fields = append(t.fields, field); return true },
			ours:  g.commit(func(tx *fragments.Tx) error { return tx.AddColumns(field) })}
	}},
	{"fill", func(g *drawing) write {
		from := g.t.fields[g.IntN(2)] // k is not nullable
		field := arrow.Field{Name: g.name(), Type: from.Type, Nullable: from.Nullable}
		return write{op: "fill_column", args: peerArgs{"name": field.Name, "sql": from.Name},
			model: func(t *sheet) bool {
				t.fields = append(t.fields, field)
				for _, row := range t.rows {
					if value, ok := row[from.Name]; ok {
						row[field.Name] = value
					}
				}
				return t.column(from.Name) >= 0
			},
			ours: g.commit(func(tx *fragments.Tx) error {
				return tx.FillColumns(g.s.Context(), []arrow.Field{field}, []string{from.Name}, func(batch arrow.RecordBatch) (arrow.RecordBatch, error) {
					return array.NewRecordBatch(arrow.NewSchema([]arrow.Field{field}, nil), batch.Columns(), batch.NumRows()), nil
				})
			})}
	}},
	{"drop", func(g *drawing) write {
		name := g.t.fields[1+g.IntN(3)].Name
		return write{model: edit(name, drop), op: "drop_column", args: peerArgs{"name": name},
			ours: g.commit(func(tx *fragments.Tx) error { return tx.DropColumns(name) })}
	}},
	{"rename", func(g *drawing) write {
		name := g.t.fields[1+g.IntN(3)].Name
		return write{model: edit(name, func(f *arrow.Field) { f.Name = g.name() }), op: "rename_column", args: peerArgs{"name": name, "to": g.name()},
			ours: g.commit(func(tx *fragments.Tx) error { return tx.RenameColumn(name, g.name()) })}
	}},
	{"replace", func(g *drawing) write {
		field := arrow.Field{Name: g.name(), Type: arrow.PrimitiveTypes.Int16, Nullable: true}
		w := write{model: func(t *sheet) bool { t.fields = append(t.fields, field); return edit("c", drop)(t) },
			ours: g.commit(func(tx *fragments.Tx) error { return errors.Join(tx.DropColumns("c"), tx.AddColumns(field)) })}
		if g.writer == 1 { // pylance takes two commits, so only the first could be stale
			w.op, w.args = "replace_column", peerArgs{"name": "c", "rows": g.batch([]arrow.Field{field}, []map[string]int64{})}
		}
		return w
	}},
	{"cast", func(g *drawing) write {
		name, to := g.t.fields[1+g.IntN(2)].Name, []arrow.DataType{arrow.PrimitiveTypes.Int8, arrow.PrimitiveTypes.Int32}[g.writer-1]
		return write{model: edit(name, func(f *arrow.Field) { f.Type = to }),
			op: "alter_column", args: peerArgs{"change": peerArgs{"path": name}, "to": to.Name()},
			ours: g.commit(func(tx *fragments.Tx) error { return tx.CastColumn(g.s.Context(), name, to) })}
	}},
	{"require", func(g *drawing) write {
		w := write{model: edit("a", func(f *arrow.Field) { f.Nullable = false }),
			ours: g.commit(func(tx *fragments.Tx) error { return tx.SetNullable(g.s.Context(), "a", false) })}
		if !g.s.peer.old { // which lets its own change follow an append of nulls
			w.op, w.args = "alter_column", peerArgs{"change": peerArgs{"path": "a", "nullable": false}}
		}
		return w
	}},
	{"index", func(g *drawing) write {
		column := g.t.fields[g.IntN(2)].Name
		return write{model: unchanged, op: "index", args: peerArgs{"kind": "BTREE", "column": column},
			ours: func(d *fragments.Dataset) error {
				return errOf(d.CreateIndex(g.s.Context(), column, fragments.BTreeIndex, nil))
			}}
	}},
	{"drop index", func(g *drawing) write {
		return write{model: unchanged, op: "drop_index", args: peerArgs{"name": "bitmap"},
			ours: func(d *fragments.Dataset) error { return errOf(d.DropIndex(g.s.Context(), "bitmap")) }}
	}},
	{"delete where", func(g *drawing) write {
		where, passes := g.filter()
		return write{op: "delete", args: peerArgs{"where": where},
			model: func(t *sheet) bool {
				maps.DeleteFunc(t.rows, func(_ int64, row map[string]int64) bool { return passes(row) })
				return t.column("a") >= 0 && t.column("b") >= 0
			},
			ours: func(d *fragments.Dataset) error {
				_, _, err := d.DeleteWhere(g.s.Context(), fragments.SQL(where))
				return err
			}}
	}},
	{"update", func(g *drawing) write {
		where, passes := g.filter()
		return write{op: "update", args: peerArgs{"where": where, "values": peerArgs{"c": "a + 1"}},
			model: func(t *sheet) bool {
				for _, row := range t.rows {
					if a, ok := row["a"]; passes(row) {
						if delete(row, "c"); ok {
							row["c"] = a + 1
						}
					}
				}
				return t.column("a") >= 0 && t.column("b") >= 0 && t.column("c") >= 0
			},
			ours: func(d *fragments.Dataset) error {
				_, _, err := d.Update(g.s.Context(), fragments.SQL(where), map[string]any{"c": fragments.SQL("a + 1")})
				return err
			}}
	}},
	{"merge some columns", func(g *drawing) write {
		// Pylance writes these into the fragments that have the rows.
		fields, rows := []arrow.Field{keyField, g.t.fields[1+g.IntN(3)]}, g.rows(g.key(), 13, g.newKey(2))
		batch := g.batch(fields, rows)
		return write{model: put(fields, rows, false), op: "merge", args: peerArgs{"rows": batch, "insert": false, "delete_where": ""},
			ours: g.merge(batch, &fragments.MergeOptions{Unmatched: fragments.MergeSkip})}
	}},
	{"merge and prune", func(g *drawing) write {
		rows := g.rows(g.key(), g.newKey(3))
		batch, where := g.batch(g.t.fields, rows), "k >= 10 AND k < 13"
		return write{op: "merge", args: peerArgs{"rows": batch, "insert": true, "delete_where": where},
			model: func(t *sheet) bool {
				maps.DeleteFunc(t.rows, func(key int64, _ map[string]int64) bool { return key >= 10 && key < 13 && key != rows[0]["k"] })
				return put(g.t.fields, rows, true)(t)
			},
			ours: g.merge(batch, &fragments.MergeOptions{Missing: fragments.MergeDelete, MissingIf: fragments.SQL(where)})}
	}},
	{"config", func(g *drawing) write {
		return write{model: unchanged, op: "set_config", args: peerArgs{"value": g.name()},
			ours: g.commit(func(tx *fragments.Tx) error { tx.SetConfig(g.name(), "set"); return nil })}
	}},
	{"metadata", func(g *drawing) write {
		return write{model: unchanged, op: "set_metadata", args: peerArgs{"value": g.name()},
			ours: g.commit(func(tx *fragments.Tx) error { tx.SetSchemaMetadata(g.name(), "set"); return nil })}
	}},
}
