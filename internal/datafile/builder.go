package datafile

import (
	"math"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/bitutil"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/internal/datafile/jsonscan"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// A layout is how a builder keeps its values.
type layout uint8

const (
	boolLayout   layout = iota // bytes, one a value
	narrowLayout               // narrow
	wideLayout                 // wide
	stringLayout               // offsets into bytes
	listLayout                 // offsets into items
	vectorLayout               // items, Dim a value
	blobLayout                 // items for the data, and uris
)

// A builder fills one column's buffers. Unlike Arrow's builders it can take
// back a row, which a fault in a later column calls for.
type builder struct {
	typ    catalog.Type
	layout layout
	n      int
	nulls  []int32 // their positions, ascending

	bytes   []byte
	narrow  []uint32
	wide    []uint64
	offsets []int32
	items   *builder
	uris    *builder

	scanner *jsonscan.Scanner // for the text of a list or vector
}

func newBuilder(t catalog.Type) *builder {
	b := &builder{typ: t}
	switch {
	case t.List:
		b.layout, b.offsets, b.items, b.scanner = listLayout, []int32{0}, newBuilder(t.Item()), new(jsonscan.Scanner)
	case t.Kind == catalog.Vector:
		b.layout, b.items, b.scanner = vectorLayout, newBuilder(catalog.Type{Kind: catalog.F32}), new(jsonscan.Scanner)
	case t.Kind == catalog.Blob:
		text := catalog.Type{Kind: catalog.String}
		b.layout, b.items, b.uris = blobLayout, newBuilder(text), newBuilder(text)
	case t.Kind == catalog.String:
		b.layout, b.offsets = stringLayout, []int32{0}
	case t.Kind == catalog.Bool:
		b.layout = boolLayout
	case t.Kind == catalog.I32, t.Kind == catalog.U32, t.Kind == catalog.F32, t.Kind == catalog.Date:
		b.layout = narrowLayout
	default:
		b.layout = wideLayout
	}
	return b
}

// addBits appends a boolean, or the bit pattern of a number or a time.
func (b *builder) addBits(bits uint64) {
	switch b.n++; b.layout {
	case boolLayout:
		b.bytes = append(b.bytes, byte(bits))
	case narrowLayout:
		b.narrow = append(b.narrow, uint32(bits))
	default:
		b.wide = append(b.wide, bits)
	}
}

func (b *builder) addString(text []byte) {
	b.bytes = append(b.bytes, text...)
	b.endString()
}

// endString makes a value of what was appended to b.bytes.
func (b *builder) endString() {
	b.offsets = append(b.offsets, int32(len(b.bytes)))
	b.n++
}

// endList makes a value of what was added to b.items.
func (b *builder) endList() {
	if b.n++; b.layout == listLayout {
		b.offsets = append(b.offsets, int32(b.items.n))
	}
}

// endBlob makes a value of what was added to either b.items or b.uris.
func (b *builder) endBlob() {
	b.n++
	for _, child := range [...]*builder{b.items, b.uris} {
		if child.n < b.n {
			child.addNull()
		}
	}
}

func (b *builder) addNull() {
	b.nulls = append(b.nulls, int32(b.n))
	if b.layout == blobLayout {
		b.endBlob()
	} else {
		b.addZero()
	}
}

// addZero appends the zero or empty value of the column's type.
func (b *builder) addZero() {
	switch b.layout {
	case stringLayout:
		b.endString()
	case listLayout:
		b.endList()
	case vectorLayout:
		b.items.narrow = append(b.items.narrow, make([]uint32, b.typ.Dim)...)
		b.items.n += b.typ.Dim
		b.endList()
	case blobLayout:
		b.items.endString()
		b.endBlob()
	default:
		b.addBits(0)
	}
}

// addValue appends a value of the column's type, as value.Coerce returns it.
func (b *builder) addValue(v any) {
	switch v := v.(type) {
	case nil:
		b.addNull()
	case string:
		b.bytes = append(b.bytes, v...)
		b.endString()
	case bool:
		if b.addBits(0); v {
			b.bytes[b.n-1] = 1
		}
	case int64:
		b.addBits(uint64(v))
	case uint64:
		b.addBits(v)
	case value.Date:
		b.addBits(uint64(v))
	case value.DateTime:
		b.addBits(uint64(v))
	case float64:
		if b.layout == narrowLayout {
			b.addBits(uint64(math.Float32bits(float32(v))))
		} else {
			b.addBits(math.Float64bits(v))
		}
	case []float32:
		for _, f := range v {
			b.items.addBits(uint64(math.Float32bits(f)))
		}
		b.endList()
	case []any:
		for _, item := range v {
			b.items.addValue(item)
		}
		b.endList()
	case value.Blob:
		if v.URI != "" {
			b.uris.addValue(v.URI)
		} else {
			b.items.addString(v.Data)
		}
		b.endBlob()
	}
}

// double makes room for as many values again.
func (b *builder) double() {
	b.bytes, b.narrow, b.wide, b.offsets = doubled(b.bytes), doubled(b.narrow), doubled(b.wide), doubled(b.offsets)
}

func doubled[T any](values []T) []T { return slices.Grow(values, len(values)) }

// last returns the last value of a String column.
func (b *builder) last() []byte { return b.bytes[b.offsets[b.n-1]:] }

// truncate keeps the first n values, and nothing of a value half added.
func (b *builder) truncate(n int) {
	b.n = n
	for len(b.nulls) > 0 && int(b.nulls[len(b.nulls)-1]) >= n {
		b.nulls = b.nulls[:len(b.nulls)-1]
	}
	switch b.layout {
	case boolLayout:
		b.bytes = b.bytes[:n]
	case narrowLayout:
		b.narrow = b.narrow[:n]
	case wideLayout:
		b.wide = b.wide[:n]
	case stringLayout:
		b.offsets, b.bytes = b.offsets[:n+1], b.bytes[:b.offsets[n]]
	case listLayout:
		b.offsets = b.offsets[:n+1]
		b.items.truncate(int(b.offsets[n]))
	case vectorLayout:
		b.items.truncate(n * b.typ.Dim)
	case blobLayout:
		b.items.truncate(n)
		b.uris.truncate(n)
	}
}

// finish gives the buffers away as a column of type t, and starts afresh.
func (b *builder) finish(t arrow.DataType) arrow.ArrayData {
	buffers := []*memory.Buffer{b.validity()}
	var children []arrow.ArrayData
	switch b.layout {
	case boolLayout:
		packed := make([]byte, bitutil.BytesForBits(int64(b.n)))
		for i, bit := range b.bytes {
			packed[i/8] |= bit << (i % 8)
		}
		buffers, b.bytes = append(buffers, memory.NewBufferBytes(packed)), b.bytes[:0]
	case narrowLayout:
		buffers = append(buffers, buffer(&b.narrow))
	case wideLayout:
		buffers = append(buffers, buffer(&b.wide))
	case stringLayout:
		buffers = append(buffers, b.finishOffsets(t.ID() == arrow.LARGE_BINARY), buffer(&b.bytes))
	case listLayout:
		buffers = append(buffers, b.finishOffsets(false))
		fallthrough
	case vectorLayout:
		children = append(children, b.items.finish(t.(arrow.ListLikeType).Elem()))
	case blobLayout:
		fields := t.(*arrow.StructType).Fields()
		children = append(children, b.items.finish(fields[0].Type), b.uris.finish(fields[1].Type))
	}
	data := array.NewData(t, b.n, buffers, children, len(b.nulls), 0)
	b.n, b.nulls = 0, b.nulls[:0]
	return data
}

func (b *builder) finishOffsets(large bool) *memory.Buffer {
	if !large {
		offsets := buffer(&b.offsets)
		b.offsets = append(b.offsets, 0)
		return offsets
	}
	wide := make([]int64, len(b.offsets))
	for i, offset := range b.offsets {
		wide[i] = int64(offset)
	}
	b.offsets = b.offsets[:1]
	return memory.NewBufferBytes(arrow.GetBytes(wide))
}

func (b *builder) validity() *memory.Buffer {
	if len(b.nulls) == 0 {
		return nil
	}
	bitmap := make([]byte, bitutil.BytesForBits(int64(b.n)))
	bitutil.SetBitsTo(bitmap, 0, int64(b.n), true)
	for _, i := range b.nulls {
		bitutil.ClearBit(bitmap, int(i))
	}
	return memory.NewBufferBytes(bitmap)
}

func buffer[T byte | int32 | uint32 | uint64](values *[]T) *memory.Buffer {
	return memory.NewBufferBytes(arrow.GetBytes(handOver(values)))
}

// handOver returns the values and leaves room for as many again, since one
// chunk of a file is much like the next.
func handOver[T any](values *[]T) []T {
	old := *values
	*values = make([]T, 0, min(len(old)+len(old)/16, batchBytes))
	return old
}
