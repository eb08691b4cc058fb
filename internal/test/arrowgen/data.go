package arrowgen

import (
	"encoding/binary"
	"math"
	"slices"
	"strconv"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/bitutil"
	"github.com/apache/arrow-go/v18/arrow/endian"
	"github.com/apache/arrow-go/v18/arrow/memory"
)

// Field metadata that fixes what is otherwise drawn for each array.
const (
	// StyleKey is one of the styles below.
	StyleKey = "arrowgen:style"
	// NullsKey is the share of nulls, from 0 to 1.
	NullsKey = "arrowgen:nulls"
	// LengthKey is the longest string, in bytes, or list.
	LengthKey = "arrowgen:length"
)

// Styles of values.
const (
	Random   = "random"   // any bits; for strings, words
	Small    = "small"    // below 1000
	Runs     = "runs"     // long runs of equal values
	Few      = "few"      // five distinct values
	Constant = "constant" // one value
	Rising   = "rising"   // counting up
)

// Batch returns random rows of a schema.
func (g *Gen) Batch(schema *arrow.Schema, rows int) arrow.RecordBatch {
	columns := make([]arrow.Array, schema.NumFields())
	for i := range columns {
		columns[i] = g.Array(schema.Field(i), rows)
	}
	return array.NewRecordBatch(schema, columns, int64(rows))
}

// Array returns n random values of a field.
func (g *Gen) Array(f arrow.Field, n int) arrow.Array {
	skip := pick(g, 0, 0, 3, 8)
	return array.MakeFromData(array.NewSliceData(g.data(f, n+skip), int64(skip), int64(skip+n)))
}

func setting(f arrow.Field, key string, otherwise float64) float64 {
	text, _ := f.Metadata.GetValue(key)
	if x, err := strconv.ParseFloat(text, 64); err == nil {
		return x
	}
	return otherwise
}

func (g *Gen) validity(f arrow.Field, n int) (*memory.Buffer, int) {
	share := setting(f, NullsKey, pick(g, 0, 0, 0, 0.002, 0.1, 0.1, 0.5, 0.97, 1))
	if !f.Nullable || share == 0 {
		return nil, 0
	}
	bitmap, nulls := make([]byte, (n+7)/8), 0
	for i := range n {
		if g.Float64() < share {
			nulls++
		} else {
			bitutil.SetBit(bitmap, i)
		}
	}
	return memory.NewBufferBytes(bitmap), nulls
}

func (g *Gen) data(f arrow.Field, n int) arrow.ArrayData {
	validity, nulls := g.validity(f, n)
	buffers := []*memory.Buffer{validity}
	var children []arrow.ArrayData
	switch t := f.Type.(type) {
	case *arrow.NullType:
		buffers[0], nulls = nil, n
	case *arrow.StructType:
		for _, child := range t.Fields() {
			children = append(children, g.data(child, n))
		}
	case *arrow.FixedSizeListType:
		item := t.ElemField()
		if item.Metadata.FindKey(NullsKey) < 0 {
			item = With(item, NullsKey, pick(g, "0", "0", "0.2"))
		}
		children = append(children, g.data(item, n*int(t.Len())))
	case arrow.ListLikeType:
		longest := int(setting(f, LengthKey, pick[float64](g, 0, 1, 3, 3, 6, float64(min(20_000/(n+1)+2, 3000)))))
		shortest := min(longest, pick(g, 0, 0, 1))
		ends := make([]int, n+1)
		for i := range n {
			ends[i+1] = ends[i] + shortest + g.IntN(longest-shortest+1)
		}
		buffers, children = append(buffers, offsets(ends, t.ID() == arrow.LARGE_LIST)), append(children, g.data(t.ElemField(), ends[n]))
	case *arrow.DictionaryType:
		values := g.data(With(arrow.Field{Type: t.ValueType}, StyleKey, Random, LengthKey, "20"), 1+g.IntN(20))
		keys := g.keys(f, n)
		for i := range keys {
			keys[i] %= uint64(values.Len())
		}
		return array.NewDataWithDictionary(t, n, append(buffers, fixed(t.IndexType, keys)), nulls, 0, values.(*array.Data))
	case arrow.BinaryDataType:
		buffers = append(buffers, g.strings(f, t, n)...)
	default:
		buffers = append(buffers, fixed(t, g.keys(f, n)))
	}
	return array.NewData(f.Type, n, buffers, children, nulls, 0)
}

// keys returns a number for each value, equal for equal values.
func (g *Gen) keys(f arrow.Field, n int) []uint64 {
	style, ok := f.Metadata.GetValue(StyleKey)
	if !ok {
		style = pick(g, Random, Random, Small, Small, Runs, Few, Constant, Rising)
	}
	few := []uint64{g.Uint64(), g.Uint64(), g.Uint64(), g.Uint64(), 0}
	keys := make([]uint64, n)
	for i := range keys {
		switch {
		case style == Small:
			keys[i] = g.Uint64N(1000)
		case style == Few:
			keys[i] = pick(g, few...)
		case style == Constant:
			keys[i] = few[0]
		case style == Rising:
			keys[i] = few[0]%100_000 + uint64(i)
		case style == Runs && i > 0 && g.IntN(150) > 0:
			keys[i] = keys[i-1]
		default:
			keys[i] = g.Uint64()
		}
	}
	return keys
}

// fixed returns a valid value of t for each key.
func fixed(t arrow.DataType, keys []uint64) *memory.Buffer {
	bits := t.(arrow.FixedWidthDataType).BitWidth()
	out := make([]byte, (len(keys)*bits+7)/8, (len(keys)*bits+63)/64*8)
	for i, key := range keys {
		switch t.ID() {
		case arrow.BOOL:
			bitutil.SetBitTo(out, i, key&1 == 1)
			continue
		case arrow.FLOAT32:
			key = uint64(math.Float32bits(float32(int32(key)) / 8))
		case arrow.FLOAT64:
			key = math.Float64bits(float64(int64(key)) / 8)
		case arrow.FLOAT16:
			key &= 0xBFFF // finite
		case arrow.TIME32, arrow.TIME64:
			key %= 86_400
		case arrow.DATE64:
			key = key % 100_000 * 86_400_000
		}
		value := out[i*bits/8 : (i+1)*bits/8]
		word := binary.LittleEndian.AppendUint64(nil, key)
		if t.ID() == arrow.FIXED_SIZE_BINARY {
			for j := range value {
				value[j] = word[j%8] + byte(j/8)
			}
		} else if n := copy(value, word); endian.IsBigEndian {
			slices.Reverse(value[:n])
		}
	}
	return memory.NewBufferBytes(out)
}

func offsets(ends []int, large bool) *memory.Buffer {
	keys := make([]uint64, len(ends))
	for i, end := range ends {
		keys[i] = uint64(end)
	}
	if large {
		return fixed(arrow.PrimitiveTypes.Int64, keys)
	}
	return fixed(arrow.PrimitiveTypes.Int32, keys)
}

var words = []string{
	"amber", "basalt", "cobalt", "delta", "ember", "fjord", "granite", "harbour", "isthmus", "jasper", "kelp", "lagoon",
	"moraine", "nickel", "obsidian", "pumice", "quartz", "ridge", "slate", "tundra", "the", "of", "and", "größe", "水", "7",
}

func (g *Gen) strings(f arrow.Field, t arrow.BinaryDataType, n int) []*memory.Buffer {
	budget := float64(400_000/(n+1) + 8)
	longest := uint64(setting(f, LengthKey, min(budget, pick[float64](g, 3, 12, 40, 40, 120, 900, 100_000))))
	var data []byte
	ends := make([]int, 1, n+1)
	for _, key := range g.keys(f, n) {
		next := func() uint64 {
			key = key*6364136223846793005 + 1442695040888963407
			return key >> 33
		}
		for end := len(data) + int(next()%(longest+1)); len(data) < end; {
			if t.IsUtf8() {
				data = append(append(data, words[next()%uint64(len(words))]...), ' ')
			} else {
				data = append(data, byte(next()))
			}
		}
		ends = append(ends, len(data))
	}
	return []*memory.Buffer{offsets(ends, t.ID() == arrow.LARGE_STRING || t.ID() == arrow.LARGE_BINARY), memory.NewBufferBytes(data)}
}
