package lanceschema

import (
	"fmt"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb"
)

func TestFieldsBothWays(t *testing.T) {
	p := arrow.PrimitiveTypes
	point := arrow.StructOf(arrow.Field{Name: "x", Type: p.Float32}, arrow.Field{Name: "y", Type: p.Float32, Nullable: true})
	schema := arrow.NewSchema([]arrow.Field{
		{Name: "id", Type: arrow.BinaryTypes.String, Metadata: arrow.MetadataFrom(map[string]string{primaryKeyKey: "true"})},
		{Name: "path", Type: arrow.ListOf(point), Nullable: true},
		{Name: "packed", Type: point, Metadata: arrow.MetadataFrom(map[string]string{PackedKey: "true"})},
		{Name: "at", Type: &arrow.TimestampType{Unit: arrow.Microsecond, TimeZone: "+08:00"}},
		{Name: "price", Type: &arrow.Decimal128Type{Precision: 9, Scale: -2}},
		{Name: "matrix", Type: arrow.FixedSizeListOf(2, arrow.FixedSizeListOf(3, p.Float64))},
		{Name: "kind", Type: &arrow.DictionaryType{IndexType: p.Int8, ValueType: arrow.BinaryTypes.String}},
		{Name: "sizes", Type: arrow.MapOf(arrow.BinaryTypes.String, p.Int32)},
	}, new(arrow.MetadataFrom(map[string]string{"origin": "quarry"})))
	fields, err := FromArrow(schema.Fields(), 10)
	if err != nil {
		t.Fatal(err)
	}
	roots, err := Tree(fields)
	if err != nil {
		t.Fatal(err)
	}
	var got strings.Builder
	for _, f := range Flatten(roots) {
		fmt.Fprintf(&got, "%d<%d %s; ", f.Id, f.ParentId, f.LogicalType)
	}
	for _, leaf := range Leaves(roots...) {
		fmt.Fprint(&got, leaf.Id, " ")
	}
	want := "10<-1 string; 11<-1 list.struct; 12<11 struct; 13<12 float; 14<12 float; 15<-1 struct; 16<15 float; 17<15 float; " +
		"18<-1 timestamp:us:+08:00; 19<-1 decimal:128:9:-2; 20<-1 fixed_size_list:fixed_size_list:double:3:2; " +
		"21<-1 dict:string:int8:false; 22<-1 map; 23<22 struct; 24<23 string; 25<23 int32; 10 13 14 15 18 19 20 21 24 25 "
	if got.String() != want || !fields[0].UnenforcedPrimaryKey {
		t.Errorf("got  %s\nwant %s", &got, want)
	}
	back, err := ToArrow(fields, FromMetadata(schema.Metadata()))
	if err != nil || !back.Equal(schema) || !back.Metadata().Equal(schema.Metadata()) {
		t.Errorf("got %v, %v", back, err)
	}
}

func TestMalformedFields(t *testing.T) {
	for _, logical := range []string{
		"", "list", "map", "int128", "timestamp:h:-", "decimal:64:5:1", "decimal:128:0:0", "dict:string:float:false",
		"fixed_size_binary:0", "fixed_size_list:float:-1", "fixed_size_list:float:2000000000", "fixed_size_list:struct:2",
	} {
		if _, err := ToArrow([]*lancepb.Field{{Name: "a", ParentId: -1, LogicalType: logical}}, nil); err == nil || !strings.Contains(err.Error(), `field "a"`) {
			t.Errorf("%q: got %v", logical, err)
		}
	}
	if _, err := Tree([]*lancepb.Field{{Name: "a", Id: 3, ParentId: 3}}); err == nil {
		t.Error("a field is its own parent")
	}
	deep := []*lancepb.Field{{ParentId: -1}}
	for id := range int32(MaxDepth + 1) {
		deep = append(deep, &lancepb.Field{Id: id + 1, ParentId: id})
	}
	if _, err := Tree(deep); err == nil {
		t.Error("nesting has no bound")
	}
}
