package lanceschema

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
)

const bfloat16Extension = "lance.bfloat16"

// plainTypes are the logical types that are spelled without a free parameter.
// Where two name one Arrow type, the first is written.
var plainTypes = []struct {
	name string
	t    arrow.DataType
}{
	{"string", arrow.BinaryTypes.String},
	{"int64", arrow.PrimitiveTypes.Int64},
	{"uint64", arrow.PrimitiveTypes.Uint64},
	{"int32", arrow.PrimitiveTypes.Int32},
	{"uint32", arrow.PrimitiveTypes.Uint32},
	{"double", arrow.PrimitiveTypes.Float64},
	{"float", arrow.PrimitiveTypes.Float32},
	{"bool", arrow.FixedWidthTypes.Boolean},
	{"date32:day", arrow.FixedWidthTypes.Date32},
	{"date64:ms", arrow.FixedWidthTypes.Date64},
	{"int16", arrow.PrimitiveTypes.Int16},
	{"uint16", arrow.PrimitiveTypes.Uint16},
	{"int8", arrow.PrimitiveTypes.Int8},
	{"uint8", arrow.PrimitiveTypes.Uint8},
	{"halffloat", arrow.FixedWidthTypes.Float16},
	{"null", arrow.Null},
	{"binary", arrow.BinaryTypes.Binary},
	{"large_string", arrow.BinaryTypes.LargeString},
	{"large_binary", arrow.BinaryTypes.LargeBinary},
	{"blob", arrow.BinaryTypes.LargeBinary},
	{"json", arrow.BinaryTypes.LargeBinary},
	{"time32:s", arrow.FixedWidthTypes.Time32s},
	{"time32:ms", arrow.FixedWidthTypes.Time32ms},
	{"time64:us", arrow.FixedWidthTypes.Time64us},
	{"time64:ns", arrow.FixedWidthTypes.Time64ns},
	{"duration:s", arrow.FixedWidthTypes.Duration_s},
	{"duration:ms", arrow.FixedWidthTypes.Duration_ms},
	{"duration:us", arrow.FixedWidthTypes.Duration_us},
	{"duration:ns", arrow.FixedWidthTypes.Duration_ns},
}

// timeUnits is indexed by [arrow.TimeUnit].
var timeUnits = []string{"s", "ms", "us", "ns"}

func logicalType(t arrow.DataType) (string, error) {
	switch t := t.(type) {
	case *arrow.StructType:
		return "struct", nil
	case *arrow.MapType:
		if t.KeysSorted {
			return "", errors.New("a Lance map cannot promise sorted keys; clear KeysSorted")
		}
		return "map", nil
	case *arrow.ListType:
		return listType("list", t.Elem()), nil
	case *arrow.LargeListType:
		return listType("large_list", t.Elem()), nil
	case *arrow.FixedSizeListType:
		return fixedListType(t)
	case *arrow.FixedSizeBinaryType:
		if t.ByteWidth > 0 {
			return "fixed_size_binary:" + strconv.Itoa(t.ByteWidth), nil
		}
	case *arrow.Decimal128Type:
		return fmt.Sprintf("decimal:128:%d:%d", t.Precision, t.Scale), nil
	case *arrow.Decimal256Type:
		return fmt.Sprintf("decimal:256:%d:%d", t.Precision, t.Scale), nil
	case *arrow.TimestampType:
		zone := t.TimeZone
		if zone == "" {
			zone = "-"
		}
		return "timestamp:" + timeUnits[t.Unit] + ":" + zone, nil
	case *arrow.DictionaryType:
		value, _ := logicalType(t.ValueType)
		index, _ := logicalType(t.IndexType)
		name := "dict:" + value + ":" + index + ":false"
		if _, err := arrowType(name, nil); err == nil {
			return name, nil
		}
	default:
		for _, plain := range plainTypes {
			if plain.t.ID() == t.ID() && arrow.TypeEqual(plain.t, t) {
				return plain.name, nil
			}
		}
	}
	return "", unsupported(t)
}

func unsupported(t arrow.DataType) error {
	return fmt.Errorf("the Lance format has no type for %s", t)
}

func listType(name string, item arrow.DataType) string {
	if item.ID() == arrow.STRUCT {
		return name + ".struct"
	}
	return name
}

func fixedListType(t *arrow.FixedSizeListType) (string, error) {
	item := Storage(t.ElemField())
	name, err := logicalType(item.Type)
	if err != nil {
		return "", err
	}
	if extension, _ := item.Metadata.GetValue(ExtensionKey); extension == bfloat16Extension {
		name = bfloat16Extension
	}
	if item.Type.ID() != arrow.STRUCT && !fitsFixedList(item.Type, t.Len()) {
		return "", unsupported(t)
	}
	return "fixed_size_list:" + name + ":" + strconv.Itoa(int(t.Len())), nil
}

// fitsFixedList reports whether n items of a type make one fixed-width value
// whose size in bits the format can state.
func fitsFixedList(item arrow.DataType, n int32) bool {
	bits := int64(n)
	for bits > 0 && bits <= math.MaxInt32 {
		switch t := item.(type) {
		case *arrow.FixedSizeListType:
			bits, item = bits*int64(t.Len()), t.Elem()
		case *arrow.DictionaryType:
			return false
		case arrow.FixedWidthDataType:
			return bits*int64(t.BitWidth()) <= math.MaxInt32
		default:
			return false
		}
	}
	return false
}

func legacyEncoding(t arrow.DataType) int32 {
	switch t.ID() {
	case arrow.NULL, arrow.STRUCT:
		return 0
	case arrow.STRING, arrow.BINARY, arrow.LARGE_STRING, arrow.LARGE_BINARY:
		return 2
	case arrow.DICTIONARY:
		return 3
	}
	return 1
}

func arrowType(logical string, children []arrow.Field) (arrow.DataType, error) {
	var t arrow.DataType
	switch {
	case logical == "struct":
		t = arrow.StructOf(children...)
	case len(children) == 0:
		t = leafType(logical, 0)
	case len(children) == 1:
		t = listOf(logical, children[0])
	}
	if t == nil {
		return nil, fmt.Errorf("type %.100q with %d child fields is not supported", logical, len(children))
	}
	return t, nil
}

// listOf returns nil for a type that it does not know.
func listOf(logical string, item arrow.Field) arrow.DataType {
	switch logical {
	case "list", "list.struct":
		return arrow.ListOfField(item)
	case "large_list", "large_list.struct":
		return arrow.LargeListOfField(item)
	}
	entries, ok := item.Type.(*arrow.StructType)
	if !ok {
		return nil
	}
	if logical == "map" && entries.NumFields() == 2 && !entries.Field(0).Nullable {
		return arrow.MapOfFields(entries.Field(0), entries.Field(1))
	}
	if size, ok := strings.CutPrefix(logical, "fixed_size_list:struct:"); ok && positive(size) > 0 {
		return arrow.FixedSizeListOfField(positive(size), item)
	}
	return nil
}

// leafType returns nil for a type that it does not know.
func leafType(logical string, depth int) arrow.DataType {
	for _, plain := range plainTypes {
		if plain.name == logical {
			return plain.t
		}
	}
	kind, rest, _ := strings.Cut(logical, ":")
	switch kind {
	case "fixed_size_binary":
		if n := positive(rest); n > 0 && n <= math.MaxInt32/8 {
			return &arrow.FixedSizeBinaryType{ByteWidth: int(n)}
		}
	case "fixed_size_list":
		if i := strings.LastIndexByte(rest, ':'); i > 0 && depth < MaxDepth {
			return fixedListOf(rest[:i], positive(rest[i+1:]), depth)
		}
	case "timestamp":
		name, zone, ok := strings.Cut(rest, ":")
		if zone == "-" {
			zone = ""
		}
		if unit := slices.Index(timeUnits, name); ok && unit >= 0 {
			return &arrow.TimestampType{Unit: arrow.TimeUnit(unit), TimeZone: zone}
		}
	case "decimal":
		var bits, precision, scale int32
		if _, err := fmt.Sscanf(rest, "%d:%d:%d", &bits, &precision, &scale); err != nil || precision < 1 || scale != int32(int8(scale)) {
			return nil
		}
		if bits == 128 && precision <= 38 {
			return &arrow.Decimal128Type{Precision: precision, Scale: scale}
		}
		if bits == 256 && precision <= 76 {
			return &arrow.Decimal256Type{Precision: precision, Scale: scale}
		}
	case "dict":
		if parts := strings.Split(rest, ":"); len(parts) == 3 {
			value, index := leafType(parts[0], depth), leafType(parts[1], depth)
			if value != nil && index != nil && arrow.IsInteger(index.ID()) {
				return &arrow.DictionaryType{IndexType: index, ValueType: value}
			}
		}
	}
	return nil
}

func fixedListOf(itemType string, n int32, depth int) arrow.DataType {
	item := arrow.Field{Name: "item", Nullable: true}
	if itemType == bfloat16Extension {
		item.Type = &arrow.FixedSizeBinaryType{ByteWidth: 2}
		item.Metadata = arrow.NewMetadata([]string{extensionMetadataKey, ExtensionKey}, []string{"", bfloat16Extension})
	} else {
		item.Type = leafType(itemType, depth+1)
	}
	if item.Type == nil || !fitsFixedList(item.Type, n) {
		return nil
	}
	return arrow.FixedSizeListOfField(n, item)
}

// positive parses a size, and returns 0 for anything else.
func positive(s string) int32 {
	n, err := strconv.ParseInt(s, 10, 32)
	if err != nil || n < 0 {
		return 0
	}
	return int32(n)
}
