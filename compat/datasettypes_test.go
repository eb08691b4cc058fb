package compat

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/extensions"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/fragments"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/splice"
	"github.com/omnigraph-go/omnigraph/internal/lance/lanceschema"
	"github.com/omnigraph-go/omnigraph/internal/test/arrowgen"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
)

// Whatever schema Create accepts, pylance can read, append to and compact.
func TestDatasetSchemasAreReadableOrRefused(t *testing.T) {
	i64, text, bytes := arrow.PrimitiveTypes.Int64, arrow.BinaryTypes.String, arrow.BinaryTypes.LargeBinary
	field := func(name string, t arrow.DataType, metadata ...string) arrow.Field {
		f := arrow.Field{Name: name, Type: t}
		if len(metadata) == 0 {
			return f
		}
		return arrowgen.With(f, metadata...)
	}
	a := func(t arrow.DataType, metadata ...string) arrow.Field { return field("a", t, metadata...) }
	nullable := func(f arrow.Field) arrow.Field { f.Nullable = true; return f }
	dictionary := func(values arrow.DataType) arrow.DataType {
		return &arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Int16, ValueType: values}
	}
	zoned := func(zone string) arrow.DataType { return &arrow.TimestampType{Unit: arrow.Second, TimeZone: zone} }
	const key, extension = "lance-schema:unenforced-primary-key", lanceschema.ExtensionKey
	accepted := []arrow.Field{
		a(i64, key, "true"), a(arrow.StructOf(a(i64, key, "yes"))), nullable(a(i64, key, "false")), a(text, key+":position", "1"),
		nullable(a(i64, "lance-schema:unenforced-clustering-key:position", "1")),
		field("a b-c", i64), field("Größe", i64), a(arrow.StructOf(field("x.y", i64))), a(zoned("+05:30")), a(zoned("Asia/Tokyo")),
		a(dictionary(i64)), a(arrow.ListOf(dictionary(text))), a(i64, extension, "example.unknown"), a(text, "lance-encoding:compression", "zstd"),
		a(&arrow.Decimal128Type{Precision: 5, Scale: -2}), nullable(a(arrow.Null)),
	}
	doubtful := []arrow.Field{
		nullable(a(i64, key, "true")), nullable(a(i64, key+":position", "1")), nullable(a(arrow.StructOf(a(i64, key, "true")))),
		a(arrow.StructOf(a(i64)), key, "true"), a(arrow.ListOfField(a(i64, key, "true"))), a(arrow.ListOf(i64), key, "true"),
		a(arrow.MapOfFields(field("key", text, key, "true"), field("value", i64))), a(arrow.FixedSizeListOf(2, i64), key, "true"),
		a(i64, "lance:field_id", "seven"), a(i64, "lance:field_id", "0"), a(i64, "lance:field_id", "7"),
		a(arrow.StructOf(a(i64, "lance:field_id", "3"), field("b", i64, "lance:field_id", "3"))),
		a(text, extension, "lance.json"), a(i64, extension, "lance.json"), a(bytes, extension, "arrow.json"), a(dictionary(text), extension, "arrow.json"),
		a(i64, extension, lanceschema.BlobV2Extension), a(arrow.StructOf(a(i64)), extension, lanceschema.BlobV2Extension),
		a(i64, extension, "lance.bfloat16"), a(i64, extension, "arrow.uuid"), a(arrow.FixedSizeListOfField(2, a(i64, extension, "lance.bfloat16"))),
		a(i64, lanceschema.BlobKey, "true"), a(bytes, lanceschema.BlobKey, "false"), a(arrow.StructOf(a(i64)), lanceschema.BlobKey, "true"),
		a(i64, lanceschema.PackedKey, "true"), a(arrow.ListOf(i64), lanceschema.PackedKey, "true"), a(arrow.StructOf(a(i64)), lanceschema.PackedKey, "false"),
		a(arrow.StructOf(a(i64)), "packed", "yes"), a(arrow.StructOf(a(i64)), "packed", "true"), a(arrow.StructOf(a(i64)), lanceschema.PackedKey, "1"),
		a(arrow.StructOf(), lanceschema.PackedKey, "true"),
		a(text, "lance-encoding:compression", "rot13"), a(text, "lance-encoding:structural-encoding", "odd"), a(text, "lance-encoding:compression-level", "high"),
		a(i64, "note", "\xff"), a(i64, "\xff", "note"), field("\xff", i64),
		field("a`b", i64), field("`a`", i64), field(" ", i64), field("K", i64), field("a\x00", i64), field("*", i64), field("_distance", i64), field("_score", i64),
		a(arrow.StructOf(field("", i64))), a(arrow.StructOf(field("x`y", i64))), a(arrow.StructOf(field("_rowid", i64))), a(arrow.ListOfField(field("", i64))),
		a(arrow.StructOf()), nullable(a(arrow.StructOf())), a(arrow.ListOf(arrow.StructOf())), a(arrow.StructOf(a(arrow.StructOf()))),
		a(arrow.Null), a(arrow.ListOf(arrow.Null)), a(arrow.StructOf(a(arrow.Null))),
		a(zoned("-")), a(zoned("Mars/Olympus")), a(&arrow.Decimal128Type{Precision: 5, Scale: 9}), a(&arrow.Decimal256Type{Precision: 76, Scale: 100}),
		a(dictionary(arrow.Null)), a(dictionary(arrow.FixedWidthTypes.Boolean)), a(dictionary(bytes)), a(dictionary(arrow.PrimitiveTypes.Float32)),
		a(dictionary(arrow.FixedWidthTypes.Date32)), a(dictionary(&arrow.FixedSizeBinaryType{ByteWidth: 3})),
		a(arrow.FixedSizeListOf(2, zoned("UTC"))), a(arrow.FixedSizeListOf(2, zoned("+05:30"))), a(arrow.FixedSizeListOf(2, &arrow.Decimal128Type{Precision: 5, Scale: 2})),
		a(arrow.FixedSizeListOf(2, &arrow.FixedSizeBinaryType{ByteWidth: 3})), a(arrow.FixedSizeListOf(2, arrow.FixedWidthTypes.Date32)),
		a(arrow.FixedSizeListOf(2, arrow.FixedSizeListOf(2, i64))), a(arrow.FixedSizeListOf(2, arrow.StructOf(a(arrow.ListOf(i64))))),
		a(arrow.ListOf(arrow.FixedSizeListOf(2, arrow.StructOf(a(i64))))), a(arrow.MapOf(arrow.StructOf(a(i64)), i64)),
	}
	peer := startDatasetPeer(t)
	for i, f := range append(accepted, doubtful...) {
		t.Run(fmt.Sprint(i), func(t *testing.T) {
			s, ctx := peer.share(t), t.Context()
			schema := arrow.NewSchema([]arrow.Field{keyField, f}, nil)
			d, err := fragments.Create(ctx, s.store(), "", schema, nil, nil)
			if err != nil && i >= len(accepted) {
				t.Log(err)
				return
			}
			rows := array.NewRecordBatch(schema, []arrow.Array{keyed(wordFields, 0, 3).Column(0), zeros(f.Type, 3)}, 3)
			if _, err = s.made(d, err).Append(ctx, fragments.Rows(rows)); err != nil {
				t.Fatalf("%q was accepted, and takes no rows: %v", f, err)
			}
			if failure := s.try(place{}, "exercise", nil).Error; failure != "" {
				t.Fatalf("%q: %s", f, failure)
			}
		})
	}
}

// zeros returns n values that are not null, unless the type has no other.
func zeros(t arrow.DataType, n int) arrow.Array {
	var valid func(d arrow.ArrayData) arrow.ArrayData
	valid = func(d arrow.ArrayData) arrow.ArrayData {
		if d.DataType().ID() == arrow.NULL {
			return d
		}
		buffers := append([]*memory.Buffer{nil}, d.Buffers()[1:]...)
		if dictionary, ok := d.DataType().(*arrow.DictionaryType); ok {
			return array.NewDataWithDictionary(dictionary, d.Len(), buffers, 0, 0, zeros(dictionary.ValueType, 1).Data().(*array.Data))
		}
		var children []arrow.ArrayData
		for _, child := range d.Children() {
			children = append(children, valid(child))
		}
		return array.NewData(d.DataType(), d.Len(), buffers, children, 0, 0)
	}
	return array.MakeFromData(valid(splice.Nulls(t, n).Data()))
}

func randomJSON(r *rand.Rand, depth int) any {
	word := func() string {
		return strings.Repeat([]string{"a", "B", "é", "😀", "\"\\", "\n\x01/", "<"}[r.IntN(7)], r.IntN(3))
	}
	switch kind := r.IntN(9 - min(depth, 2)); kind {
	case 0:
		return []any{nil, true, false}[r.IntN(3)]
	case 1:
		return r.Uint64() >> r.IntN(65)
	case 2:
		return -r.Int64() >> r.IntN(64)
	case 3:
		return json.RawMessage(fmt.Sprintf("%.*fe%d", r.IntN(6), r.NormFloat64(), r.IntN(50)-25))
	case 4, 5:
		return word()
	case 6:
		items := []any{}
		for range r.IntN(4) {
			items = append(items, randomJSON(r, depth+1))
		}
		return items
	}
	members := map[string]any{}
	for range r.IntN(5) {
		members[word()] = randomJSON(r, depth+1)
	}
	return members
}

// cells spells every value, whatever its column's name and extension type.
func cells(batches []arrow.RecordBatch) (all []string) {
	for _, batch := range batches {
		for i := range int(batch.NumRows()) {
			for _, column := range batch.Columns() {
				all = append(all, string(arrowgen.AppendCell(nil, column, i)))
			}
		}
	}
	return all
}

func (s *sharedDataset) sameCells(what string, batches []arrow.RecordBatch, want []string) {
	s.Helper()
	got := cells(batches)
	s.same(what+", in cells", len(got), len(want))
	for i := range got {
		s.same(what, got[i], want[i])
	}
}

// Both sides store the same bytes for a JSON text, and read the same text from them.
func TestDatasetJSONBothWays(t *testing.T) {
	peer, r := startDatasetPeer(t), rand.New(rand.NewPCG(1, 2))
	text := arrowgen.With(arrow.Field{Name: "text", Type: arrow.BinaryTypes.String, Nullable: true}, lanceschema.ExtensionKey, "arrow.json")
	typed, err := extensions.NewJSONType(arrow.BinaryTypes.LargeString)
	storetest.Must(t, err)
	fields := []arrow.Field{keyField, text, {Name: "typed", Type: typed, Nullable: true}}
	if !peer.old {
		fields = append(fields, arrow.Field{Name: "nested", Type: arrow.ListOf(arrow.StructOf(text)), Nullable: true})
	}
	var lines []map[string]any
	for key := range 500 {
		document, err := json.MarshalIndent(randomJSON(r, 0), "", " ")
		storetest.Must(t, err)
		line := map[string]any{"k": key, "text": string(document), "typed": string(document), "nested": []any{nil, map[string]any{"text": string(document)}}}
		if key%9 == 0 {
			line = map[string]any{"k": key}
		}
		lines = append(lines, line)
	}
	plain := append([]arrow.Field(nil), fields...)
	plain[2].Type = typed.StorageType()
	encoded, err := json.Marshal(lines)
	rows, _, failure := array.RecordFromJSON(memory.DefaultAllocator, arrow.NewSchema(plain, nil), strings.NewReader(string(encoded)))
	storetest.Must(t, errors.Join(err, failure))
	columns := rows.Columns()
	columns[2] = array.NewExtensionArrayWithStorage(typed, columns[2])
	rows = array.NewRecordBatch(arrow.NewSchema(fields, nil), columns, rows.NumRows())

	ours, theirs, ctx, form := peer.share(t), peer.share(t), t.Context(), map[bool]string{false: "2.2", true: "2.1"}[peer.old]
	ours.made(fragments.Create(ctx, ours.store(), "", rows.Schema(), fragments.Rows(rows), &fragments.CreateOptions{Format: form}))
	theirs.createThere(rows, form)
	want := cells(theirs.theirRows(place{}))
	asText := theirs.made(fragments.Open(ctx, theirs.store(), "", &fragments.OpenOptions{JSONText: true}))
	stored := func(s *sharedDataset) []arrow.RecordBatch {
		keys := s.public(1).Files()
		file := openLanceFile(t, s.dir+"/"+keys[len(keys)-1])
		batch, err := file.Read(ctx, nil, 0, file.NumRows())
		storetest.Must(t, err)
		return []arrow.RecordBatch{batch}
	}
	ours.sameCells("what we store", stored(ours), cells(stored(theirs)))
	ours.sameCells("what pylance reads of ours", ours.theirRows(place{}), want)
	ours.sameCells("what we read of ours", ours.ourRows(ours.public(0)), want)
	ours.sameCells("what we read of pylance's", theirs.ourRows(asText), want)
	ours.same("the type that pylance reads", ours.theirRows(place{})[0].Column(1).DataType().(arrow.ExtensionType).ExtensionName(), "arrow.json")
	// Without the option a column of Lance's reads as it always has, and either form may be written.
	raw := theirs.ourRows(theirs.public(0))
	ours.sameCells("what we read without the option", raw, cells(stored(theirs)))
	theirs.made(theirs.made(theirs.public(0).Append(ctx, fragments.Rows(raw[0], rows))).Compact(ctx, nil))
	ours.sameCells("what pylance reads at the end", theirs.theirRows(place{}), slices.Repeat(want, 3))
}

// A row with a null is deleted, and stays in its file, before the column is made to forbid nulls.
func TestDatasetDeletedNullsBreakNoRule(t *testing.T) {
	peer := startDatasetPeer(t)
	for minor := range 3 {
		s, ctx := peer.share(t), t.Context()
		g := &drawing{}
		rows := g.batch([]arrow.Field{keyField, integers("a"), integers("b")}, []map[string]int64{{"k": 0, "a": 50}, {"k": 1}, {"k": 2, "a": 5, "b": 6}})
		tx := s.made(fragments.Create(ctx, s.store(), "", rows.Schema(), fragments.Rows(rows), &fragments.CreateOptions{Format: lanceschema.Format(minor)})).Begin()
		storetest.Must(t, errors.Join(tx.Delete(ctx, []uint64{1}), tx.SetNullable(ctx, "a", false), errOf(tx.Commit(ctx))))
		s.same("the rows", s.agreed().rows, "map[0:map[a:50 k:0] 2:map[a:5 b:6 k:2]]")
		s.call(place{}, "exercise", nil)
	}
}
