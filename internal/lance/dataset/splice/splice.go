// Package splice builds Arrow arrays out of runs of others. Concatenating,
// filtering and reordering are all cases of it.
//
// It handles every type that Lance stores. Results are plain Go memory.
package splice

import (
	"fmt"
	"math"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/bitutil"
	"github.com/apache/arrow-go/v18/arrow/memory"
)

// Run is the values from Lo up to Hi of one source.
type Run struct{ Source, Lo, Hi int }

// Add appends a run, joining it to the last if it follows directly.
func Add(runs []Run, source, lo, hi int) []Run {
	if last := len(runs) - 1; last >= 0 && runs[last].Source == source && runs[last].Hi == lo {
		runs[last].Hi = hi
		return runs
	}
	if lo == hi {
		return runs
	}
	return append(runs, Run{source, lo, hi})
}

// Array returns the runs of the sources, which all have the layout of t, end to end.
func Array(t arrow.DataType, sources []arrow.Array, runs []Run) (arrow.Array, error) {
	if len(runs) == 1 && runs[0].Lo == 0 && runs[0].Hi == sources[runs[0].Source].Len() {
		return Retype(sources[runs[0].Source], t), nil
	}
	data := make([]arrow.ArrayData, len(sources))
	for i, s := range sources {
		data[i] = s.Data()
	}
	out, err := join(t, data, runs)
	if err != nil {
		return nil, err
	}
	return array.MakeFromData(out), nil
}

// Concat returns the sources end to end.
func Concat(t arrow.DataType, sources []arrow.Array) (arrow.Array, error) {
	var runs []Run
	for i, s := range sources {
		runs = Add(runs, i, 0, s.Len())
	}
	return Array(t, sources, runs)
}

func join(t arrow.DataType, sources []arrow.ArrayData, runs []Run) (arrow.ArrayData, error) {
	n := 0
	for _, r := range runs {
		n += r.Hi - r.Lo
	}
	if t.ID() == arrow.NULL {
		return array.NewNull(n).Data(), nil
	}
	buffers, nulls := []*memory.Buffer{nil}, 0
	for _, s := range sources {
		if s.NullN() != 0 && bytesOf(s, 0) != nil {
			buffers[0] = joinBits(sources, 0, runs, n)
			nulls = n - bitutil.CountSetBits(buffers[0].Bytes(), 0, n)
			break
		}
	}

	var inner []Run // of the bytes or the children
	switch t := t.(type) {
	case *arrow.BooleanType:
		buffers = append(buffers, joinBits(sources, 1, runs, n))
	case *arrow.DictionaryType:
		return joinDictionaries(t, sources, runs, buffers[0], n, nulls)
	case arrow.FixedWidthDataType:
		buffers = append(buffers, joinBytes(sources, 1, scale(sources, runs, t.Bytes())))
	case *arrow.StructType:
		inner = scale(sources, runs, 1)
	case *arrow.FixedSizeListType:
		inner = scale(sources, runs, int(t.Len()))
	case *arrow.StringType, *arrow.BinaryType, *arrow.ListType, *arrow.MapType:
		offsets, spans, ok := joinOffsets[int32](sources, runs, n, math.MaxInt32)
		if !ok {
			return nil, fmt.Errorf("%d values of type %s pass 2 GiB: read fewer at a time, or store a large type", n, t)
		}
		buffers, inner = append(buffers, offsets), spans
	case *arrow.LargeStringType, *arrow.LargeBinaryType, *arrow.LargeListType:
		offsets, spans, ok := joinOffsets[int64](sources, runs, n, math.MaxInt)
		if !ok {
			return nil, fmt.Errorf("%d values of type %s do not fit in memory: read fewer at a time", n, t)
		}
		buffers, inner = append(buffers, offsets), spans
	default:
		return nil, fmt.Errorf("values of type %s cannot be stored in Lance", t)
	}

	var children []arrow.ArrayData
	if _, ok := t.(arrow.BinaryDataType); ok {
		buffers = append(buffers, joinBytes(sources, 2, inner))
	} else if nested, ok := t.(arrow.NestedType); ok {
		below := make([]arrow.ArrayData, len(sources))
		for k, field := range nested.Fields() {
			for i, s := range sources {
				below[i] = s.Children()[k]
			}
			child, err := join(field.Type, below, inner)
			if err != nil {
				return nil, err
			}
			children = append(children, child)
		}
	}
	return array.NewData(t, n, buffers, children, nulls, 0), nil
}

func bytesOf(d arrow.ArrayData, buffer int) []byte {
	if b := d.Buffers(); buffer < len(b) && b[buffer] != nil && b[buffer].Len() > 0 {
		return b[buffer].Bytes()
	}
	return nil
}

// scale returns where runs lie in what holds width items for each value.
func scale(sources []arrow.ArrayData, runs []Run, width int) []Run {
	scaled := make([]Run, len(runs))
	for i, r := range runs {
		offset := sources[r.Source].Offset()
		scaled[i] = Run{r.Source, (offset + r.Lo) * width, (offset + r.Hi) * width}
	}
	return scaled
}

// joinBits takes a missing bitmap for all ones.
func joinBits(sources []arrow.ArrayData, buffer int, runs []Run, n int) *memory.Buffer {
	out := make([]byte, (n+7)/8)
	at := 0
	for _, r := range runs {
		s := sources[r.Source]
		bits, from := bytesOf(s, buffer), s.Offset()+r.Lo
		switch length := r.Hi - r.Lo; {
		case bits == nil:
			bitutil.SetBitsTo(out, int64(at), int64(length), true)
		case length < 64:
			for i := range length {
				bitutil.SetBitTo(out, at+i, bitutil.BitIsSet(bits, from+i))
			}
		default:
			bitutil.CopyBitmap(bits, from, length, out, at)
		}
		at += r.Hi - r.Lo
	}
	return memory.NewBufferBytes(out)
}

func joinBytes(sources []arrow.ArrayData, buffer int, spans []Run) *memory.Buffer {
	size := 0
	for _, r := range spans {
		size += r.Hi - r.Lo
	}
	// Made of words, to be aligned for any type. Arrow points at the first value of
	// any buffer that has room, so one with no values gets none.
	out := arrow.GetBytes(make([]uint64, (size+7)/8))[:0]
	for _, r := range spans {
		if r.Lo < r.Hi {
			out = append(out, bytesOf(sources[r.Source], buffer)[r.Lo:r.Hi]...)
		}
	}
	return memory.NewBufferBytes(out)
}

// joinOffsets also returns what the runs span in their sources' bytes or children.
func joinOffsets[T int32 | int64](sources []arrow.ArrayData, runs []Run, n int, limit T) (*memory.Buffer, []Run, bool) {
	out := make([]T, 1, n+1)
	spans := make([]Run, 0, len(runs))
	for _, r := range runs {
		if r.Lo == r.Hi {
			continue
		}
		s := sources[r.Source]
		offsets := arrow.GetData[T](bytesOf(s, 1))[s.Offset()+r.Lo : s.Offset()+r.Hi+1]
		start, end, base := offsets[0], offsets[len(offsets)-1], out[len(out)-1]
		if end-start > limit-base {
			return nil, nil, false
		}
		for _, o := range offsets[1:] {
			out = append(out, o-start+base)
		}
		spans = Add(spans, r.Source, int(start), int(end))
	}
	return memory.NewBufferBytes(arrow.GetBytes(out)), spans, true
}
