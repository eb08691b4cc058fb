package datafile

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/datafile/spelling"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// A table builds batches of one entity. A parser adds the values that a row
// has, in any order and leaving out nulls, and then completes or abandons it.
type table struct {
	entity    *catalog.Entity
	set       *settings
	schema    *arrow.Schema
	columns   []*builder // those of the entity, and then one for each of links
	links     []*catalog.Entity
	rowBytes  int // about what a row takes besides its strings and lists
	lines     []int64
	given     bool // some row's ID was not generated
	generated bool // some row's was
	open      bool // see sink.open

	// header has the columns that every row names, and nulled those that the
	// pending row names with a null.
	header, nulled []int
	omitted        [][]uint32 // see [Batch]

	fromLinks bool       // see [Batch]
	unlinked  []Unlinked // likewise

	// idIsKey says that the key is one String, whose column serves as the IDs.
	idIsKey bool
	// keys has a spare builder for each column that names nodes whose key is one
	// value other than a String.
	keys    []*builder
	scratch []byte
}

func newTable(e *catalog.Entity, set *settings) *table {
	t := &table{entity: e, set: set, schema: column.Schema(e), omitted: make([][]uint32, len(e.Columns))}
	for _, p := range e.Columns {
		t.columns = append(t.columns, newBuilder(p.Type))
		t.rowBytes += 8 + 4*p.Type.Dim
	}
	t.idIsKey = len(e.KeyProps) == 1 && e.KeyProps[0].Type.Kind == catalog.String
	named := map[int]*catalog.Entity{catalog.IDColumn: e}
	if e.IsEdge() {
		named[catalog.SrcColumn], named[catalog.DstColumn] = e.From, e.To
	}
	t.links = set.linksOf(e)
	for _, edge := range t.links {
		named[len(t.columns)] = edge.To
		t.columns = append(t.columns, newBuilder(catalog.Type{Kind: catalog.String}))
	}
	t.keys = make([]*builder, len(t.columns))
	for i, node := range named {
		if len(node.KeyProps) == 1 && node.KeyProps[0].Type.Kind != catalog.String {
			t.keys[i] = newBuilder(node.KeyProps[0].Type)
		}
	}
	return t
}

// has reports whether the pending row has a value in a column.
func (t *table) has(col int) bool { return t.columns[col].n > t.held(col) }

// held returns how many values a column holds for completed rows. Those of a link have moved on.
func (t *table) held(col int) int {
	if t.isLink(col) {
		return 0
	}
	return len(t.lines)
}

// holdsID reports whether a column is id, src, dst or a link.
func (t *table) holdsID(col int) bool {
	return col < len(t.entity.Columns)-len(t.entity.Properties) || t.isLink(col)
}

func (t *table) label(col int) string { return t.set.label(t.entity, col) }

// typeOf returns the type of a column's values.
func (t *table) typeOf(col int) catalog.Type { return t.columns[col].typ }

// respell rewrites the ID just added to a column as its node's key would
// render it, so that "007" names the node whose integer key is 7. What is no
// such key stays, to be reported as a mismatch or an unknown endpoint.
// For floatIDs see [FileMapping].
func (t *table) respell(col int, style spelling.Style, floatIDs bool) {
	key, b := t.keys[col], t.columns[col]
	if floatIDs && col != catalog.IDColumn && len(t.nodeAt(col).KeyProps) == 0 {
		if digits, ok := wholeDigits(b.last()); ok {
			t.scratch = append(t.scratch[:0], digits...)
			b.truncate(b.n - 1)
			b.addString(t.scratch)
		}
	}
	if key == nil {
		return
	}
	key.truncate(0)
	if key.addKey(b.last(), style) == nil {
		b.truncate(b.n - 1)
		b.bytes = key.appendKey(b.bytes)
		b.endString()
	}
}

// nodeAt returns the type of the nodes that src, dst or a link names.
func (t *table) nodeAt(col int) *catalog.Entity {
	switch {
	case t.isLink(col):
		return t.links[col-len(t.entity.Columns)].To
	case col == catalog.SrcColumn:
		return t.entity.From
	}
	return t.entity.To
}

// addKey is addText for the value in an ID, where a time may be a count.
func (b *builder) addKey(text []byte, style spelling.Style) error {
	if kind := b.typ.Kind; (kind == catalog.Date || kind == catalog.DateTime) && b.parseInteger(text, spelling.Exact) == nil {
		return nil
	}
	return b.addText(text, style)
}

// complete adds the pending row's nulls and its ID, or says which column is at
// fault.
func (t *table) complete(line int64, ids *ulids) (int, error) {
	for col := catalog.IDColumn + 1; col < len(t.entity.Columns); col++ {
		if t.has(col) {
			continue
		}
		if err := t.fill(col); err != nil {
			return col, err
		}
	}
	t.nulled = t.nulled[:0]
	switch id := t.columns[catalog.IDColumn]; {
	case len(t.entity.KeyProps) > 0:
		if err := t.deriveID(); err != nil {
			return catalog.IDColumn, err
		}
		t.given = true
	case t.has(catalog.IDColumn):
		t.given = true
	default:
		t.generated = true
		id.bytes = ids.appendNext(id.bytes)
		id.endString()
	}
	if t.lines = append(t.lines, line); len(t.lines) == cap(t.lines) && len(t.lines) >= manyRows {
		t.lines = doubled(t.lines)
		for _, b := range t.columns {
			b.double()
		}
	}
	return 0, nil
}

// From manyRows on a table doubles its buffers. Left to append, which adds a
// quarter at a time, each value would be copied four times.
const manyRows = 256

// required reports whether every row must name a column other than id.
func (s *settings) required(e *catalog.Entity, p *catalog.Property) bool {
	return !p.Type.Nullable && p.Embed == nil && p.Default == nil && (s.omissions != Allow || slices.Contains(e.KeyProps, p))
}

// fill gives the pending row something in a column for which it has no value. An
// empty cell takes the @default, since a table file cannot leave a column out of
// just one row, and for the same reason it keeps the stored value in a patch. A null
// that is spelled out does neither.
func (t *table) fill(col int) error {
	p, b, omitted := t.entity.Columns[col], t.columns[col], false
	if t.set.omissions != Fill {
		keeps := t.set.omissions == Allow && p.Default != nil && !p.Type.Nullable
		if omitted = (keeps || !slices.Contains(t.header, col)) && !slices.Contains(t.nulled, col); omitted {
			t.omitted[col] = append(t.omitted[col], uint32(len(t.lines)))
		}
	}
	switch {
	case p.Type.Nullable || p.Embed != nil:
		b.addNull()
	case p.Default != nil && !slices.Contains(t.nulled, col):
		b.addValue(p.Default)
	case omitted && !t.set.required(t.entity, p):
		b.addZero()
	default:
		return errRequired
	}
	return nil
}

func (t *table) deriveID() error {
	id, given := t.columns[catalog.IDColumn], t.has(catalog.IDColumn)
	if t.idIsKey && !given {
		id.endString() // a placeholder
		return nil
	}
	derived := t.renderID()
	switch {
	case !given:
		id.addString(derived)
	case !bytes.Equal(id.last(), derived) && !t.isFormerID(id.last()):
		return fmt.Errorf("%s differs from the ID that the key gives, %s; leave the id out", quote(id.last()), quote(derived))
	}
	return nil
}

// isFormerID reports whether an ID is the one that Omnigraph 0.8.0 gives the
// pending row under a composite key: its first value, in any spelling. Such an ID
// is kept, for the sake of the edges that name it.
func (t *table) isFormerID(id []byte) bool {
	key := t.entity.KeyProps
	if len(key) < 2 || t.entity.IsEdge() || bytes.HasPrefix(id, []byte(column.TuplePrefix)) {
		return false
	}
	first := t.columns[key[0].Column].appendKey(nil)
	if bytes.Equal(id, first) {
		return true
	}
	spelled := newBuilder(key[0].Type)
	return spelled.addText(id, spelling.Style{Mark: spelling.Exact}) == nil && bytes.Equal(spelled.appendKey(nil), first)
}

// renderID is column.NodeID of the pending row, without its allocations.
func (t *table) renderID() []byte {
	key := t.entity.KeyProps
	if len(key) == 1 {
		t.scratch = t.columns[key[0].Column].appendKey(t.scratch[:0])
		return t.scratch
	}
	t.scratch = append(t.scratch[:0], '[')
	for _, p := range key {
		var part [64]byte
		t.scratch = append(value.AppendString(t.scratch, string(t.columns[p.Column].appendKey(part[:0]))), ',')
	}
	t.scratch[len(t.scratch)-1] = ']'
	return t.scratch
}

// appendKey appends column.KeyText of the last value.
func (b *builder) appendKey(dst []byte) []byte {
	switch i, kind := b.n-1, b.typ.Kind; kind {
	case catalog.String:
		return append(dst, b.last()...)
	case catalog.Bool:
		return strconv.AppendBool(dst, b.bytes[i] != 0)
	case catalog.I32, catalog.Date:
		return strconv.AppendInt(dst, int64(int32(b.narrow[i])), 10)
	case catalog.U32:
		return strconv.AppendUint(dst, uint64(b.narrow[i]), 10)
	case catalog.U64:
		return strconv.AppendUint(dst, b.wide[i], 10)
	case catalog.F32:
		return append(dst, column.KeyText(float64(math.Float32frombits(b.narrow[i])), kind)...)
	case catalog.F64:
		return append(dst, column.KeyText(math.Float64frombits(b.wide[i]), kind)...)
	default:
		return strconv.AppendInt(dst, int64(b.wide[i]), 10)
	}
}

func (t *table) abandon() {
	t.nulled = t.nulled[:0]
	for col, b := range t.columns {
		if b.truncate(t.held(col)); t.isLink(col) {
			continue
		}
		if n := len(t.omitted[col]); n > 0 && int(t.omitted[col][n-1]) == len(t.lines) {
			t.omitted[col] = t.omitted[col][:n-1]
		}
	}
}

func (t *table) finish() Batch {
	arrays := make([]arrow.Array, len(t.entity.Columns))
	for i, b := range t.columns[:len(arrays)] {
		arrays[i] = array.MakeFromData(b.finish(t.schema.Field(i).Type))
	}
	if t.idIsKey {
		arrays[catalog.IDColumn] = arrays[t.entity.KeyProps[0].Column]
	}
	rows := array.NewRecordBatch(t.schema, arrays, int64(len(t.lines)))
	b := Batch{Entity: t.entity, Rows: rows, Lines: handOver(&t.lines), GeneratedIDs: !t.given, Omitted: t.omitted}
	b.SomeGenerated, t.generated = t.generated, false
	b.FromLinks, b.Unlinked = t.fromLinks, t.unlinked
	t.given, t.omitted, t.unlinked = false, make([][]uint32, len(arrays)), nil
	return b
}
