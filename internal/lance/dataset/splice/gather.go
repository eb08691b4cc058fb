package splice

import (
	"math"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/bitutil"
	"github.com/apache/arrow-go/v18/arrow/memory"
)

// Field returns the field at a path of names inside a struct, which must have it. A
// value is null wherever a struct around it is. The empty path gives a itself.
func Field(a arrow.Array, path []string) arrow.Array {
	for _, name := range path {
		if extension, ok := a.(array.ExtensionArray); ok {
			a = extension.Storage()
		}
		parent := a.(*array.Struct)
		i, _ := parent.DataType().(*arrow.StructType).FieldIdx(name)
		if a = parent.Field(i); parent.NullN() == 0 || a.DataType().ID() == arrow.NULL {
			continue
		}
		d := a.Data()
		valid, nulls := make([]byte, (d.Offset()+d.Len()+7)/8), 0
		for row := range d.Len() {
			if at := d.Offset() + row; parent.IsValid(row) && a.IsValid(row) {
				valid[at/8] |= 1 << (at % 8)
			} else {
				nulls++
			}
		}
		buffers := append([]*memory.Buffer{memory.NewBufferBytes(valid)}, d.Buffers()[1:]...)
		masked := array.NewData(d.DataType(), d.Len(), buffers, d.Children(), nulls, d.Offset())
		if d.DataType().ID() == arrow.DICTIONARY {
			masked.SetDictionary(d.Dictionary())
		}
		a = array.MakeFromData(masked)
	}
	return a
}

// Gather returns the values at some positions. Where those seldom follow each other it
// is faster than [Array], as it needs no run for each.
func Gather(a arrow.Array, positions []uint32) (arrow.Array, error) {
	out, err := gather(a.Data(), positions)
	if err != nil {
		return nil, err
	}
	return array.MakeFromData(out), nil
}

func gather(d arrow.ArrayData, positions []uint32) (_ arrow.ArrayData, err error) {
	var values, content []byte
	var child arrow.ArrayData
	switch t := d.DataType(); {
	case len(positions) == 0 || t.ID() == arrow.DICTIONARY || t.ID() == arrow.EXTENSION:
	case t.ID() == arrow.BOOL:
		values = gatherBits(d, 1, positions)
	case t.ID() == arrow.STRING || t.ID() == arrow.BINARY:
		values, content = gatherStrings(d, positions)
	case t.ID() == arrow.LIST:
		if values, child, err = gatherLists(d, positions); err != nil {
			return nil, err
		}
	default:
		values = gatherFixed(d, positions)
	}
	if values == nil {
		var runs []Run
		for _, at := range positions {
			runs = Add(runs, 0, int(at), int(at)+1)
		}
		return join(d.DataType(), []arrow.ArrayData{d}, runs)
	}
	buffers, nulls := []*memory.Buffer{nil, memory.NewBufferBytes(values)}, 0
	if d.NullN() != 0 && bytesOf(d, 0) != nil {
		buffers[0] = memory.NewBufferBytes(gatherBits(d, 0, positions))
		nulls = len(positions) - bitutil.CountSetBits(buffers[0].Bytes(), 0, len(positions))
	}
	var children []arrow.ArrayData
	if child != nil {
		children = append(children, child)
	} else if content != nil {
		buffers = append(buffers, memory.NewBufferBytes(content))
	}
	return array.NewData(d.DataType(), len(positions), buffers, children, nulls, 0), nil
}

func gatherBits(d arrow.ArrayData, buffer int, positions []uint32) []byte {
	out, bits, offset := make([]byte, (len(positions)+7)/8), bytesOf(d, buffer), uint(d.Offset())
	for i, at := range positions {
		from := offset + uint(at)
		out[uint(i)/8] |= bits[from/8] >> (from % 8) & 1 << (uint(i) % 8)
	}
	return out
}

// gatherFixed returns nil unless each value is one machine integer wide.
func gatherFixed(d arrow.ArrayData, positions []uint32) []byte {
	if t, ok := d.DataType().(arrow.FixedWidthDataType); ok {
		switch t.BitWidth() {
		case 8:
			return gatherValues[uint8](d, positions)
		case 16:
			return gatherValues[uint16](d, positions)
		case 32:
			return gatherValues[uint32](d, positions)
		case 64:
			return gatherValues[uint64](d, positions)
		}
	}
	return nil
}

func gatherValues[T arrow.UintType](d arrow.ArrayData, positions []uint32) []byte {
	out, values := make([]T, len(positions)), arrow.GetData[T](bytesOf(d, 1))[d.Offset():]
	for i, at := range positions {
		out[i] = values[at]
	}
	return arrow.GetBytes(out)
}

// gatherOffsets returns the offsets of the result and those of d, or nils if the result would pass 2 GiB.
func gatherOffsets(d arrow.ArrayData, positions []uint32) (out, offsets []int32) {
	out, offsets = make([]int32, len(positions)+1), arrow.GetData[int32](bytesOf(d, 1))[d.Offset():]
	var size int64
	for i, at := range positions {
		size += int64(offsets[at+1] - offsets[at])
		out[i+1] = int32(size)
	}
	if size > math.MaxInt32-longBlock {
		return nil, nil
	}
	return out, offsets
}

// A string is copied as a block of one of these sizes, with whatever follows it, if it fits. The
// next string overwrites the excess. That spares a branch on its length, which is hard to predict.
const shortBlock, longBlock = 32, 128

func gatherStrings(d arrow.ArrayData, positions []uint32) (_, content []byte) {
	out, offsets := gatherOffsets(d, positions)
	if out == nil {
		return nil, nil
	}
	size, from := out[len(positions)], bytesOf(d, 2)
	content = make([]byte, size+longBlock)
	long := int(size)/len(positions) > shortBlock*3/4
	for i, at := range positions {
		to, value := content[out[i]:], from[offsets[at]:]
		switch n := offsets[at+1] - offsets[at]; {
		case len(value) < longBlock || n > longBlock:
			copy(to, value[:n])
		case long || n > shortBlock:
			block := [longBlock]byte(value)
			*(*[longBlock]byte)(to) = block
		default:
			block := [shortBlock]byte(value)
			*(*[shortBlock]byte)(to) = block
		}
	}
	return arrow.GetBytes(out), content[:size:size]
}

func gatherLists(d arrow.ArrayData, positions []uint32) ([]byte, arrow.ArrayData, error) {
	out, offsets := gatherOffsets(d, positions)
	if out == nil {
		return nil, nil, nil
	}
	// Each item follows the last, but for the first of a list, which also skips those left out.
	items, skipped := make([]uint32, out[len(positions)]+1), int32(0)
	for i, at := range positions {
		items[out[i]] += uint32(offsets[at] - out[i] - skipped)
		skipped = offsets[at] - out[i]
	}
	var shift uint32
	for i, skip := range items {
		shift += skip
		items[i] = uint32(i) + shift
	}
	child, err := gather(d.Children()[0], items[:len(items)-1])
	return arrow.GetBytes(out), child, err
}
