package stage

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

// pendingOf returns the changes to a table that wait to be validated, or nil.
func (a *Area) pendingOf(e *catalog.Entity) *pending {
	if c := a.tables[e]; c != nil {
		return c.pending
	}
	return nil
}

// scope returns the fragments that hold the rows to validate.
func (c *changes) scope() []*dataset.Fragment {
	all := c.tx.Preview().Fragments()
	if c.pending.checkAll {
		return all
	}
	old := map[string]bool{}
	for _, f := range c.pending.since.Fragments() {
		old[f.Key()] = true
	}
	return slices.DeleteFunc(slices.Clone(all), func(f *dataset.Fragment) bool { return old[f.Key()] })
}

// validateValues applies the rules on one row to the rows that were not cleared as they came.
func (a *Area) validateValues(ctx context.Context) error {
	v := validator{view: a.current(), found: &a.found}
	for _, e := range a.cat.Entities() {
		if p := a.pendingOf(e); p != nil && (p.suspect || p.checkAll) {
			if err := v.values(ctx, e, a.tables[e].tx.Preview(), a.tables[e].scope()); err != nil {
				return err
			}
		}
	}
	return nil
}

// validate applies the rules across rows to whatever the changes could have broken.
func (a *Area) validate(ctx context.Context) error {
	v := validator{view: a.current(), found: &a.found}
	a.kept = 0
	for _, c := range a.tables {
		c.ends = nil // their nodes may have changed
	}
	for _, e := range a.cat.Entities() {
		p := a.pendingOf(e)
		if p != nil {
			if err := a.validateWritten(ctx, v, e, a.tables[e]); err != nil {
				return err
			}
		}
		if !e.IsEdge() {
			continue
		}
		for _, node := range slices.Compact([]*catalog.Entity{e.From, e.To}) {
			if err := a.validateRemoved(ctx, v, e, node); err != nil {
				return err
			}
		}
		if p != nil && e.Card.Min > 0 {
			if err := a.validateFormerSources(ctx, v, e, p); err != nil {
				return err
			}
		}
		if e.Required {
			if err := a.validateRequired(ctx, v, e); err != nil {
				return err
			}
		}
	}
	return nil
}

// validateWritten checks the rows that the write adds to a table or changes in it.
func (a *Area) validateWritten(ctx context.Context, v validator, e *catalog.Entity, c *changes) error {
	scope := c.scope()
	if len(scope) > 0 && e.IsEdge() {
		a.attempt.FindsIDs(e.From.Key())
		a.attempt.FindsIDs(e.To.Key())
		if err := a.keepEnds(ctx, v.view, e, c, scope); err != nil {
			return err
		}
	}
	return v.rows(ctx, e, c.tx.Preview(), scope, c.ends != nil)
}

// maxKeptEdges bounds the memory that the ends of all a write's tables take together.
const maxKeptEdges = 1 << 25

// keepEnds finds the nodes of edges that are enough to be indexed, once for the
// check and the topology both.
func (a *Area) keepEnds(ctx context.Context, view *table.View, edge *catalog.Entity, c *changes, scope []*dataset.Fragment) (err error) {
	var n int64
	for _, f := range scope {
		n += int64(f.Len())
	}
	if !a.dryRun && n >= table.TailRows && a.kept+n <= maxKeptEdges {
		a.kept += n
		c.ends, err = view.Ends(ctx, edge, scope)
	}
	return err
}

// validateRemoved checks that no edge is left on a node that the write removes.
func (a *Area) validateRemoved(ctx context.Context, v validator, edge, node *catalog.Entity) error {
	c, edges := a.pendingOf(node), a.pendingOf(edge)
	if c == nil || !c.overwritten && len(c.deleted) == 0 || edges != nil && edges.overwritten {
		return nil
	}
	a.Reads(edge)
	t, err := v.view.Table(ctx, edge)
	if err != nil {
		return err
	}
	if c.overwritten {
		return v.endpoints(ctx, edge, t.Dataset(), t.Dataset().Fragments())
	}
	return eachChunk(ctx, c.since, c.deleted, node.Columns[catalog.IDColumn], func(ids arrow.Array) error {
		var orphans []uint64
		if err := touching(ctx, v.view, edge, node, ids, func(row uint64) { orphans = append(orphans, row) }); err != nil || len(orphans) == 0 {
			return err
		}
		slices.Sort(orphans)
		orphans, err := a.unwritten(ctx, edge, slices.Compact(orphans))
		if err != nil || len(orphans) == 0 {
			return err
		}
		batch, err := t.Dataset().Take(ctx, orphans, &dataset.ReadOptions{Columns: edgeColumns})
		if err == nil {
			err = v.endpointsOf(ctx, edge, batch)
		}
		if err == nil && len(v.found.List) == 0 {
			// The ID is another row's now, and the edge index would still lead to the old one.
			err = fmt.Errorf("the %s %q was kept though its %s was deleted", edge.Name, batch.Column(catalog.IDColumn).ValueStr(0), node.Name)
		}
		return err
	})
}

// unwritten returns those of some live rows that the pending changes have not
// written. The others are validated as written rows.
func (a *Area) unwritten(ctx context.Context, e *catalog.Entity, rows []uint64) ([]uint64, error) {
	if a.pendingOf(e) == nil {
		return rows, nil
	}
	d, scope := a.tables[e].tx.Preview(), a.tables[e].scope()
	var kept []uint64
	for _, row := range rows {
		at, _, err := d.Locate(ctx, row)
		if err != nil {
			return nil, err
		}
		if !slices.Contains(scope, d.Fragments()[at]) {
			kept = append(kept, row)
		}
	}
	return kept, nil
}

// validateFormerSources checks that nodes which lose edges keep enough.
func (a *Area) validateFormerSources(ctx context.Context, v validator, edge *catalog.Entity, c *pending) error {
	a.Reads(edge.From)
	count, base := v.counter(ctx, edge), c.since
	if c.overwritten {
		if _, existed := a.attempt.Base.Pin(edge.Key()); !existed {
			return nil
		}
		return v.scan(ctx, base, base.Fragments(), []string{"src"}, func(batch arrow.RecordBatch) error { return count(batch.Column(0)) })
	}
	return eachChunk(ctx, base, slices.Concat(c.deleted, c.replaced), edge.Columns[catalog.SrcColumn], count)
}

// CheckTable applies every rule to every row of a table.
func CheckTable(ctx context.Context, view *table.View, e *catalog.Entity, found *Violations) error {
	t, err := view.Table(ctx, e)
	if err != nil {
		return err
	}
	v, d := validator{view, found}, t.Dataset()
	if err := v.values(ctx, e, d, d.Fragments()); err != nil {
		return err
	}
	if err := v.ids(ctx, e, d); err != nil {
		return err
	}
	return v.rows(ctx, e, d, d.Fragments(), false)
}

// validator checks rows against one state of the graph.
type validator struct {
	view  *table.View
	found *Violations
}

var edgeColumns = []string{"id", "src", "dst"}

// rows applies the rules across rows to those in some fragments of a table.
// joined says that every edge among them is known to have both its nodes.
func (v validator) rows(ctx context.Context, e *catalog.Entity, d *dataset.Dataset, scope []*dataset.Fragment, joined bool) error {
	for _, tuple := range e.Unique {
		if err := v.unique(ctx, e, tuple, d, scope); err != nil {
			return err
		}
	}
	if !e.IsEdge() {
		// A merge, or another writer, can bring one key under two IDs.
		if held, err := mayHoldFormerIDs(ctx, v.view, e); err != nil || !held {
			return err
		}
		return v.unique(ctx, e, e.KeyProps, d, scope)
	}
	if !joined {
		if err := v.endpoints(ctx, e, d, scope); err != nil {
			return err
		}
	}
	if e.Card == (catalog.Cardinality{}) {
		return nil
	}
	count := v.counter(ctx, e)
	return v.scan(ctx, d, scope, []string{"src"}, func(batch arrow.RecordBatch) error { return count(batch.Column(0)) })
}

// scan visits some columns of some fragments, with the row ID as a last column.
func (v validator) scan(ctx context.Context, d *dataset.Dataset, scope []*dataset.Fragment, columns []string, visit func(arrow.RecordBatch) error) error {
	if len(scope) == 0 {
		return nil
	}
	for batch, err := range d.Scan(ctx, &dataset.ReadOptions{Columns: columns, Fragments: scope, WithRowID: true}) {
		if err == nil {
			err = visit(batch)
		}
		if err != nil || v.found.Full() {
			return err
		}
	}
	return nil
}

func (v validator) values(ctx context.Context, e *catalog.Entity, d *dataset.Dataset, scope []*dataset.Fragment) error {
	return v.scan(ctx, d, scope, access.Names(e.Columns), func(batch arrow.RecordBatch) error {
		CheckValues(e, batch, func(_ int, violation Violation) { v.found.Add(violation) })
		return nil
	})
}

// ids checks that looking up each row's ID finds that row alone, and that a
// key with one spelling is its row's ID. Writes keep both true by construction.
func (v validator) ids(ctx context.Context, e *catalog.Entity, d *dataset.Dataset) error {
	return v.scan(ctx, d, d.Fragments(), idAndKey(e).Columns, func(batch arrow.RecordBatch) error {
		ids := batch.Column(0).(*array.String)
		hits := make([]int, ids.Len())
		if err := access.Find(ctx, v.view, e, e.Columns[catalog.IDColumn], ids, func(key int, _ uint64) { hits[key]++ }); err != nil {
			return err
		}
		for i, n := range hits {
			id := strings.Clone(ids.Value(i))
			if n != 1 {
				v.found.Add(Violation{Rule: Key, Entity: e, ID: id, Property: "id", Message: fmt.Sprintf("looking up %q finds %d rows", id, n)})
			}
			if len(e.KeyProps) == 1 && !hasSpellings(e) || e.IsEdge() && len(e.KeyProps) > 0 {
				if key := access.Values(batch, i)[1 : 1+len(e.KeyProps)]; slices.Contains(key, nil) || column.NodeID(e, key...) != id {
					v.found.Add(Violation{Rule: Key, Entity: e, ID: id, Property: e.KeyProps[0].Name, Message: fmt.Sprintf("the key of %q is not its ID", id)})
				}
			}
		}
		return nil
	})
}

func (v validator) endpoints(ctx context.Context, edge *catalog.Entity, d *dataset.Dataset, scope []*dataset.Fragment) error {
	return v.scan(ctx, d, scope, edgeColumns, func(batch arrow.RecordBatch) error { return v.endpointsOf(ctx, edge, batch) })
}

func (v validator) endpointsOf(ctx context.Context, edge *catalog.Entity, batch arrow.RecordBatch) error {
	for _, end := range access.Ends(edge) {
		nodes := batch.Column(end.Column.Column).(*array.String)
		rows, err := access.RowsOf(ctx, v.view, end.Node, nodes)
		if err != nil {
			return err
		}
		for i, row := range rows {
			if row != access.NoRow {
				continue
			}
			v.found.Add(Violation{
				Rule: Endpoint, Entity: edge, ID: strings.Clone(batch.Column(catalog.IDColumn).ValueStr(i)), Property: end.Name,
				Message: fmt.Sprintf("the edge %q -> %q needs the %s %q, which would not exist",
					batch.Column(catalog.SrcColumn).ValueStr(i), batch.Column(catalog.DstColumn).ValueStr(i), end.Node.Name, nodes.Value(i)),
			})
		}
	}
	return nil
}

// counter returns a function that checks how many edges leave each of some
// nodes. It counts a node once, and passes over one that is gone.
func (v validator) counter(ctx context.Context, edge *catalog.Entity) func(sources arrow.Array) error {
	counted := roaring64.New()
	return func(sources arrow.Array) error {
		rows, err := access.RowsOf(ctx, v.view, edge.From, sources)
		if err != nil {
			return err
		}
		var ids []any
		for i, row := range rows {
			if row != access.NoRow && counted.CheckedAdd(row) {
				ids = append(ids, column.Value(sources, i))
			}
		}
		src, counts := edge.Columns[catalog.SrcColumn], make([]int64, len(ids))
		if err := access.Find(ctx, v.view, edge, src, column.Array(src.Type, ids...), func(key int, _ uint64) { counts[key]++ }); err != nil {
			return err
		}
		for i, n := range counts {
			if !edge.Card.Allows(n) {
				v.found.Add(Violation{
					Rule: Cardinality, Entity: edge, ID: ids[i].(string), Property: "from",
					Message: fmt.Sprintf("%s %q would have %d %s edges, and @card allows %s", edge.From.Name, ids[i], n, edge.Name, edge.Card),
				})
			}
		}
		return nil
	}
}

// touching visits the edges of one type that have one of the IDs at an end of a node type.
func touching(ctx context.Context, view *table.View, edge, node *catalog.Entity, ids arrow.Array, visit func(row uint64)) error {
	for _, end := range access.Ends(edge) {
		if end.Node == node {
			if err := access.Find(ctx, view, edge, end.Column, ids, func(_ int, row uint64) { visit(row) }); err != nil {
				return err
			}
		}
	}
	return nil
}

// lookupRows is how many keys are looked up at once.
const lookupRows = 1 << 16

// eachChunk visits one column of the given rows, a bounded number at a time.
func eachChunk(ctx context.Context, d *dataset.Dataset, rows []uint64, p *catalog.Property, visit func(arrow.Array) error) error {
	return access.TakeParts(ctx, d, rows, lookupRows, &dataset.ReadOptions{Columns: []string{p.Name}}, func(_ int, batch arrow.RecordBatch) error {
		return visit(batch.Column(0))
	})
}
