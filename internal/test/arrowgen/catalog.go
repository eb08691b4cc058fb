package arrowgen

import (
	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/lance/lanceschema"
)

// Sample is a table that is the same on every run.
type Sample struct {
	Name  string
	Batch arrow.RecordBatch
}

// Samples returns small tables that together hold every type that format
// 2.minor has, and lead a Lance writer to every layout and encoding.
// Files that pylance wrote from them are committed, so a change here or to the
// data of a seed means writing those again.
func Samples(minor int) []Sample {
	sample := func(name string, rows int, fields []arrow.Field) Sample {
		return Sample{name, New(uint64(rows)).Batch(arrow.NewSchema(fields, nil), rows)}
	}
	return []Sample{
		sample("types", 20, everyType(minor)),
		sample("narrow", 1100, narrowColumns(minor)),
		sample("wide", 70, wideColumns()),
	}
}

const compressionKey = "lance-encoding:compression"

// column returns a nullable field with the given style, share of nulls and more metadata.
func column(name string, t arrow.DataType, style, nulls string, more ...string) arrow.Field {
	return With(With(arrow.Field{Name: name, Type: t, Nullable: true}, StyleKey, style, NullsKey, nulls), more...)
}

func listOf(name string, item arrow.Field, nulls, longest string) arrow.Field {
	item.Name = "item"
	return column(name, arrow.ListOfField(item), Random, nulls, LengthKey, longest)
}

func everyType(minor int) []arrow.Field {
	text, number := arrow.BinaryTypes.String, arrow.PrimitiveTypes.Int32
	fields := []arrow.Field{{Name: "null", Type: arrow.Null, Nullable: true}}
	for _, t := range Scalars() {
		fields = append(fields, column(t.String(), t, Random, "0.2", LengthKey, "20"))
	}
	structNulls := "0.2"
	if minor == 0 {
		structNulls = "0"
	}
	word, count := column("word", text, Random, "0.2", LengthKey, "9"), column("count", number, Small, "0.2")
	pair := column("struct", arrow.StructOf(word, listOf("counts", count, "0.2", "3")), Random, structNulls)
	fields = append(fields,
		pair,
		listOf("structs", pair, "0.2", "3"),
		listOf("lists", listOf("", word, "0.2", "3"), "0.2", "3"),
		column("large list", arrow.LargeListOf(number), Random, "0.2", LengthKey, "3"),
		column("fixed list", arrow.FixedSizeListOfField(3, column("item", number, Small, "0.2")), Random, "0.2"),
		column("fixed flags", arrow.FixedSizeListOfField(3, column("item", arrow.FixedWidthTypes.Boolean, Random, "0")), Random, "0.2"),
		column("matrix", arrow.FixedSizeListOf(2, arrow.FixedSizeListOf(3, number)), Random, "0"),
		column("dictionary", &arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Int8, ValueType: text}, Random, "0.2"),
		column("packed", arrow.StructOf(arrow.Field{Name: "a", Type: number}, arrow.Field{Name: "b", Type: arrow.PrimitiveTypes.Float64}),
			Random, structNulls, lanceschema.PackedKey, "true"),
		column("blob", arrow.BinaryTypes.LargeBinary, Random, "0.2", LengthKey, "6", lanceschema.BlobKey, "true"),
	)
	if minor < 2 {
		return fields
	}
	return append(fields,
		column("map", arrow.MapOfFields(With(arrow.Field{Type: text}, LengthKey, "9"), count), Random, "0.2", LengthKey, "3"),
		column("fixed structs", arrow.FixedSizeListOfField(2, column("item", arrow.StructOf(word, count), Random, "0.2")), Random, "0.2"),
		column("packed strings", arrow.StructOf(arrow.Field{Name: "a", Type: number}, With(arrow.Field{Name: "b", Type: text}, LengthKey, "9")),
			Random, "0.2", lanceschema.PackedKey, "true"),
	)
}

func narrowColumns(minor int) []arrow.Field {
	p, text := arrow.PrimitiveTypes, arrow.BinaryTypes.String
	fields := []arrow.Field{
		column("flat", p.Int16, Random, "0"),
		column("flags", arrow.FixedWidthTypes.Boolean, Random, "0.5"),
		column("packed 16", p.Uint16, Small, "0.5"),
		column("packed 32", p.Int32, Small, "0.01"),
		column("packed 64", p.Int64, Rising, "0"),
		column("runs", p.Int32, Runs, "0"),
		column("few numbers", p.Float64, Few, "0.1"),
		column("few words", text, Few, "0.1", LengthKey, "20"),
		column("same number", p.Int64, Constant, "0"),
		column("same word", text, Constant, "0", LengthKey, "20"),
		column("same or null", p.Int32, Constant, "0.5"),
		column("nulls", p.Int32, Random, "1"),
		column("words", text, Random, "0.1", LengthKey, "60", compressionKey, "fsst"),
		column("zstd words", text, Random, "0.1", LengthKey, "30", compressionKey, "zstd"),
		column("lz4 words", text, Random, "0.1", LengthKey, "30", compressionKey, "lz4"),
		column("split", p.Float32, Small, "0", compressionKey, "zstd", "lance-encoding:bss", "on"),
		listOf("lists", column("", p.Int16, Small, "0.1"), "0.1", "6"),
		listOf("empty lists", column("", p.Int16, Small, "0"), "0.5", "0"),
	}
	if minor == 2 {
		fields = append(fields, listOf("same lists", column("", p.Int8, Constant, "0"), "0.1", "2"))
	}
	return fields
}

func wideColumns() []arrow.Field {
	text := arrow.BinaryTypes.String
	vector := func(itemNulls string) arrow.DataType {
		return arrow.FixedSizeListOfField(64, column("item", arrow.PrimitiveTypes.Float32, Small, itemNulls))
	}
	return []arrow.Field{
		column("vector", vector("0"), Random, "0"),
		column("vector with nulls", vector("0.1"), Random, "0.2"),
		column("text", text, Random, "0.1", LengthKey, "1200"),
		column("zstd text", text, Random, "0.1", LengthKey, "1200", compressionKey, "zstd"),
		listOf("texts", column("", text, Random, "0.2", LengthKey, "700"), "0.5", "2"),
	}
}
