package manifest

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/commitgraph"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
)

// The values of the object_type column. Readers skip those they do not know,
// which is how ancestor rows stay out of other implementations' way.
const (
	tableRow     = "table"           // registers a table's folder
	versionRow   = "table_version"   // the highest for a key is its pin
	tombstoneRow = "table_tombstone" // hides a key's versions up to its own
	commitRow    = "graph_commit"    // a commit of this branch, or of its parents before the fork
	headRow      = "graph_head"      // replaced by every commit
	ancestorRow  = "graph_ancestor"  // a commit of another branch that a merge brought in
)

const primaryKeyMetadata = "lance-schema:unenforced-primary-key"

// row is one row of the manifest. Empty strings and zero versions are stored as null.
type row struct {
	rowID                           uint64 // set by scanRows only
	id, kind                        string
	location, metadata, key, branch string
	version                         uint64
	count                           int64
}

func rowSchema() *arrow.Schema {
	text, number := arrow.BinaryTypes.String, arrow.PrimitiveTypes.Uint64
	stamp := arrow.MetadataFrom(map[string]string{stampMetadata: fmt.Sprint(Stamp)})
	return arrow.NewSchema([]arrow.Field{
		{Name: "object_id", Type: text, Metadata: arrow.MetadataFrom(map[string]string{primaryKeyMetadata: "true"})},
		{Name: "object_type", Type: text},
		{Name: "location", Type: text, Nullable: true},
		{Name: "metadata", Type: text, Nullable: true},
		{Name: "base_objects", Type: arrow.ListOf(text), Nullable: true},
		{Name: "table_key", Type: text},
		{Name: "table_version", Type: number, Nullable: true},
		{Name: "table_branch", Type: text, Nullable: true},
		{Name: "row_count", Type: number, Nullable: true},
	}, &stamp)
}

func rowBatch(schema *arrow.Schema, rows []row) arrow.RecordBatch {
	b := array.NewRecordBuilder(memory.DefaultAllocator, schema)
	text := func(column int, s string, present bool) {
		b.Field(column).(*array.StringBuilder).AppendValues([]string{s}, []bool{present})
	}
	number := func(column int, n uint64, present bool) {
		b.Field(column).(*array.Uint64Builder).AppendValues([]uint64{n}, []bool{present})
	}
	for _, r := range rows {
		text(0, r.id, true)
		text(1, r.kind, true)
		text(2, r.location, r.location != "")
		text(3, r.metadata, r.metadata != "")
		b.Field(4).AppendNull()
		text(5, r.key, true)
		number(6, r.version, r.version != 0)
		text(7, r.branch, r.branch != "")
		number(8, uint64(r.count), r.kind == versionRow)
	}
	return b.NewRecordBatch()
}

// rowColumns reads what [decodeRows] takes.
func rowColumns() *dataset.ReadOptions {
	columns := []string{"object_id", "object_type", "location", "metadata", "table_key", "table_branch", "table_version", "row_count"}
	return &dataset.ReadOptions{Columns: columns, WithRowID: true}
}

func scanRows(ctx context.Context, d *dataset.Dataset) iter.Seq2[row, error] {
	return func(yield func(row, error) bool) {
		for batch, err := range d.Scan(ctx, rowColumns()) {
			if err != nil {
				yield(row{}, fmt.Errorf("read %s: %w", d.URI(), err))
				return
			}
			for r, err := range decodeRows(d, batch) {
				if !yield(r, err) || err != nil {
					return
				}
			}
		}
	}
}

func decodeRows(d *dataset.Dataset, batch arrow.RecordBatch) iter.Seq2[row, error] {
	return func(yield func(row, error) bool) {
		var texts [6]*array.String
		var numbers [3]*array.Uint64
		for c, values := range batch.Columns() {
			var ok bool
			if c < len(texts) {
				texts[c], ok = values.(*array.String)
			} else {
				numbers[c-len(texts)], ok = values.(*array.Uint64)
			}
			if !ok {
				yield(row{}, fault.New(fault.Damaged, "%s: column %s has the type %s", d.URI(), batch.ColumnName(c), values.DataType()))
				return
			}
		}
		for i := range int(batch.NumRows()) {
			text := func(c int) string { return strings.Clone(valueOrZero(texts[c], i)) }
			r := row{
				id: text(0), kind: text(1), location: text(2), metadata: text(3), key: text(4), branch: text(5),
				version: valueOrZero(numbers[0], i), count: int64(valueOrZero(numbers[1], i)), rowID: numbers[2].Value(i),
			}
			if !yield(r, nil) {
				return
			}
		}
	}
}

func valueOrZero[T any](a interface {
	IsNull(int) bool
	Value(int) T
}, i int,
) (v T) {
	if a.IsNull(i) {
		return v
	}
	return a.Value(i)
}

// versionMetadata is the JSON of a table_version row.
type versionMetadata struct {
	ManifestPath string `json:"manifest_path"`
	NamingScheme string `json:"naming_scheme"`
	Op           string `json:"op,omitempty"`
}

// commitMetadata is the JSON of a graph_commit or graph_ancestor row.
type commitMetadata struct {
	Parent    string `json:"parent_commit_id,omitempty"`
	Merged    string `json:"merged_parent_commit_id,omitempty"`
	Actor     string `json:"actor_id,omitempty"`
	CreatedAt int64  `json:"created_at"`
	schemaRecord
	Message  string              `json:"message,omitempty"`
	Rewrites commitgraph.Rewrite `json:"rewrites,omitempty"`
}

func registerTable(pin Pin) row {
	return row{id: pin.Key, kind: tableRow, location: pin.Path, key: pin.Key}
}

func pinTable(pin Pin, manifestPath string) row {
	return row{
		id: fmt.Sprintf("%s$%020d", pin.Key, pin.Version), kind: versionRow,
		key: pin.Key, branch: pin.Branch, version: pin.Version, count: pin.Rows,
		metadata: mustJSON(versionMetadata{manifestPath, "V2", pin.Op}),
	}
}

func dropTable(pin Pin) row {
	return row{id: fmt.Sprintf("%s$tombstone$%020d", pin.Key, pin.Version), kind: tombstoneRow, key: pin.Key, version: pin.Version}
}

func recordCommit(c commitgraph.Commit, kind string, schema schemaRecord) row {
	id := c.ID
	if kind == ancestorRow {
		id = ancestorRow + ":" + id
	}
	return row{
		id: id, kind: kind, branch: c.Branch, version: c.Version,
		metadata: mustJSON(commitMetadata{c.Parent, c.Merged, c.Actor, c.CreatedAt, schema, c.Message, c.Rewrites}),
	}
}

func recordHead(c commitgraph.Commit, branch string) row {
	return row{id: headRow + ":" + BranchName(branch), kind: headRow, metadata: mustJSON(struct {
		Head   string `json:"head_commit_id"`
		Parent string `json:"parent_commit_id,omitempty"`
	}{c.ID, c.Parent})}
}

func (r row) commit() (commitgraph.Commit, string, error) {
	var meta commitMetadata
	if err := json.Unmarshal([]byte(r.metadata), &meta); err != nil {
		return commitgraph.Commit{}, "", fault.New(fault.Damaged, "%s: the row of commit %s is unreadable: %w", Dir, r.id, err)
	}
	return commitgraph.Commit{
		ID: strings.TrimPrefix(r.id, ancestorRow+":"), Branch: r.branch, Version: r.version,
		Parent: meta.Parent, Merged: meta.Merged, Actor: meta.Actor, Message: meta.Message, CreatedAt: meta.CreatedAt, Rewrites: meta.Rewrites,
	}, meta.Schema, nil
}

// byVersion is the order of the commits of one branch; the last is its head.
func byVersion(a, b commitgraph.Commit) int {
	return cmp.Or(cmp.Compare(a.Version, b.Version), cmp.Compare(a.CreatedAt, b.CreatedAt), cmp.Compare(a.ID, b.ID))
}

// stateFromRows adds up the rows of a version.
func stateFromRows(ctx context.Context, d *dataset.Dataset) (state, error) {
	s := state{KeysAfter: d.Version(), HeadRows: map[string]uint64{}}
	paths, newest, dropped := map[string]string{}, map[string]row{}, map[string]uint64{}
	for r, err := range scanRows(ctx, d) {
		if err != nil {
			return s, err
		}
		switch r.kind {
		case tableRow:
			paths[r.key] = r.location
		case versionRow:
			if r.version > newest[r.key].version {
				newest[r.key] = r
			}
		case tombstoneRow:
			dropped[r.key] = max(dropped[r.key], r.version)
		case headRow:
			if r.id == headRow+":"+BranchName(d.Branch()) {
				s.HeadRows[d.Branch()] = r.rowID
			}
		case commitRow:
			c, schema, err := r.commit()
			if err != nil {
				return s, err
			}
			if byVersion(c, s.Head) > 0 {
				s.Head, s.Schema = c, schema
			}
		}
	}
	for key, r := range newest {
		if r.version <= dropped[key] {
			continue
		}
		var meta versionMetadata
		if err := json.Unmarshal([]byte(r.metadata), &meta); err != nil || paths[key] == "" {
			return s, fault.New(fault.Damaged, "%s version %d: the rows of table %s are incomplete", d.URI(), d.Version(), key)
		}
		pin := Pin{Key: key, Path: paths[key], Branch: r.branch, Version: r.version, Rows: r.count, Op: meta.Op, Shrunk: r.version}
		if pin.Op == "" {
			pin.Tag = shortHash(r.metadata)
		}
		s.setPin(pin)
	}
	return s, nil
}
