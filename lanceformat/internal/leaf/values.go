package leaf

import (
	"encoding/binary"
	"errors"
	"math"
	"slices"
)

// MaxBytes is the most that one buffer of values may hold.
const MaxBytes = math.MaxInt32 - 64

// ErrTooLarge reports that values would outgrow their limit.
var ErrTooLarge = errors.New("the rows do not fit one Arrow array; take fewer at a time")

// Range is the rows, entries or values from Lo up to Hi.
type Range struct{ Lo, Hi int }

// Len returns the number of elements.
func (r Range) Len() int { return r.Hi - r.Lo }

// Count returns the number of elements in all ranges.
func Count(ranges []Range) int {
	n := 0
	for _, r := range ranges {
		n += r.Len()
	}
	return n
}

// AppendRange adds a range to a list, joining it to the last if they touch.
func AppendRange(ranges []Range, lo, hi int) []Range {
	if n := len(ranges); n > 0 && ranges[n-1].Hi == lo {
		ranges[n-1].Hi = hi
		return ranges
	}
	if lo == hi {
		return ranges
	}
	return append(ranges, Range{lo, hi})
}

// Values is a sequence of values of one shape, with a placeholder for each null.
type Values struct {
	*Shape
	N       int
	Data    []byte
	Offsets []int32 // N+1 for a Variable shape, from 0
	// Nulls flags the null items inside each of Dims. A list of flags may be
	// short, and the items beyond it are valid.
	Nulls    [][]byte
	Children []Values // for a Struct shape

	// Expect is the N that is foreseen, so that buffers are allocated once.
	Expect int
	// Limit bounds each buffer, and so every allocation that a file asks for.
	Limit int
}

// Reset empties v and keeps its memory.
func (v *Values) Reset(s *Shape, expect, limit int) {
	v.Shape, v.N, v.Data, v.Offsets = s, 0, v.Data[:0], v.Offsets[:0]
	v.Expect, v.Limit = expect, limit
	v.Nulls = slices.Grow(v.Nulls[:0], len(s.Dims))[:len(s.Dims)]
	for i := range v.Nulls {
		v.Nulls[i] = v.Nulls[i][:0]
	}
	v.Children = slices.Grow(v.Children[:0], len(s.Fields))[:len(s.Fields)]
	for i, f := range s.Fields {
		v.Children[i].Reset(f, expect, limit)
	}
	if s.Kind == Variable {
		v.Offsets = append(slices.Grow(v.Offsets, min(expect, 1<<16)+1), 0)
	}
}

// Bytes returns the memory that the values use.
func (v *Values) Bytes() int {
	n := len(v.Data) + 4*len(v.Offsets)
	for i := range v.Children {
		n += v.Children[i].Bytes()
	}
	return n
}

// At returns value i of a shape that has Data.
func (v *Values) At(i int) []byte {
	if v.Kind == Variable {
		return v.Data[v.Offsets[i]:v.Offsets[i+1]]
	}
	size := v.Size()
	return v.Data[i*size : (i+1)*size]
}

// Reserve makes room for n more bytes of Data, and for 8 to spare.
func (v *Values) Reserve(n int) error {
	if n > v.Limit-len(v.Data) {
		return ErrTooLarge
	}
	need := int64(len(v.Data) + n)
	if need+8 <= int64(cap(v.Data)) {
		return nil
	}
	want := 2 * int64(len(v.Data))
	if v.Kind != Variable && v.N < v.Expect {
		want = int64(v.Expect) * int64(v.Size())
	} else if v.N > 0 && v.N < v.Expect {
		// The first values may be far from typical, hence the ceiling.
		projected := int64(len(v.Data)) * int64(v.Expect) / int64(v.N)
		want = min(projected+projected/16+int64(n), max(32*need, 4<<20))
		want = max(want, need+need/4)
	}
	want = min(max(want, need), int64(v.Limit))
	v.Data = append(make([]byte, 0, (want+15)&^7), v.Data...)
	return nil
}

// Extend adds n values of a Fixed or Bool shape and returns their bytes,
// which the caller must fill.
func (v *Values) Extend(n int) ([]byte, error) {
	size := v.Size()
	if n > v.Limit/size {
		return nil, ErrTooLarge
	}
	if err := v.Reserve(n * size); err != nil {
		return nil, err
	}
	at := len(v.Data)
	v.Data, v.N = v.Data[:at+n*size], v.N+n
	return v.Data[at:], nil
}

// ExtendOffsets adds n values of a Variable shape and returns their ends,
// which the caller must fill.
func (v *Values) ExtendOffsets(n int) ([]int32, error) {
	if n > v.Limit/4-v.N {
		return nil, ErrTooLarge
	}
	at := len(v.Offsets)
	if at+n > cap(v.Offsets) {
		want := v.Expect
		if want < v.N+n {
			want = 2 * v.N
		}
		v.Offsets = slices.Grow(v.Offsets, max(n, min(want, v.Limit/4)-v.N))
	}
	v.Offsets, v.N = v.Offsets[:at+n], v.N+n
	return v.Offsets[at:], nil
}

// AppendBytes adds one value of a Variable shape.
func (v *Values) AppendBytes(b []byte) error {
	if err := v.Reserve(len(b)); err != nil {
		return err
	}
	v.Data = append(v.Data, b...)
	v.Offsets, v.N = append(v.Offsets, int32(len(v.Data))), v.N+1
	return nil
}

// AppendStrings adds the values of a Variable shape that ascending offsets mark in data.
func (v *Values) AppendStrings(data []byte, offsets []int32) error {
	data = data[offsets[0]:offsets[len(offsets)-1]]
	if err := v.Reserve(len(data)); err != nil {
		return err
	}
	ends, err := v.ExtendOffsets(len(offsets) - 1)
	if err != nil {
		return err
	}
	shift := int32(len(v.Data)) - offsets[0]
	for i, end := range offsets[1:][:len(ends)] {
		ends[i] = end + shift
	}
	v.Data = append(v.Data, data...)
	return nil
}

// AppendZeros adds n placeholders.
func (v *Values) AppendZeros(n int) error {
	switch v.Kind {
	case Fixed, Bool:
		b, err := v.Extend(n)
		clear(b)
		return err
	case Variable:
		ends, err := v.ExtendOffsets(n)
		for i := range ends {
			ends[i] = int32(len(v.Data))
		}
		return err
	}
	return v.eachChild(n, func(i int) error { return v.Children[i].AppendZeros(n) })
}

// eachChild adds n values of a Struct or Null shape.
func (v *Values) eachChild(n int, add func(int) error) error {
	if n > v.Limit-v.N {
		return ErrTooLarge
	}
	v.N += n
	for i := range v.Children {
		if err := add(i); err != nil {
			return err
		}
	}
	return nil
}

// ItemNulls returns the flags of the items inside Dims[depth] of values lo to
// hi, for the caller to set. Those values must have been added.
func (v *Values) ItemNulls(depth, lo, hi int) []byte {
	items := v.ItemsAt(depth)
	v.Nulls[depth] = Pad(v.Nulls[depth], hi*items)
	return v.Nulls[depth][lo*items : hi*items]
}

// Pad extends b with zeros to at least n bytes.
func Pad(b []byte, n int) []byte {
	if n <= len(b) {
		return b
	}
	return append(b, make([]byte, n-len(b))...)
}

// Window returns what a short list of flags or levels has from lo to hi.
func Window(b []byte, lo, hi int) []byte { return b[min(lo, len(b)):min(hi, len(b))] }

// AppendSlice adds values lo to hi of src.
func (v *Values) AppendSlice(src *Values, lo, hi int) error {
	switch v.Kind {
	case Fixed, Bool:
		b, err := v.Extend(hi - lo)
		if err != nil {
			return err
		}
		copy(b, src.Data[lo*v.Size():])
		for depth, nulls := range src.Nulls {
			items := v.ItemsAt(depth)
			if nulls = Window(nulls, lo*items, hi*items); len(nulls) > 0 {
				copy(v.ItemNulls(depth, v.N-(hi-lo), v.N), nulls)
			}
		}
		return nil
	case Variable:
		return v.AppendStrings(src.Data, src.Offsets[lo:hi+1])
	}
	return v.eachChild(hi-lo, func(i int) error { return v.Children[i].AppendSlice(&src.Children[i], lo, hi) })
}

// AppendIndexed adds the values of src at indices, which are below src.N.
func (v *Values) AppendIndexed(src *Values, indices []uint32) error {
	switch {
	case v.Kind == Variable:
		return v.appendIndexedStrings(src, indices)
	case v.Kind == Struct || v.Kind == Null:
		return v.eachChild(len(indices), func(i int) error { return v.Children[i].AppendIndexed(&src.Children[i], indices) })
	case v.IsInteger() || v.Size() == 1 && len(v.Dims) == 0:
		b, err := v.Extend(len(indices))
		if err == nil {
			gatherIntegers(b, src.Data, v.Width, indices)
		}
		return err
	}
	for _, i := range indices {
		if err := v.AppendSlice(src, int(i), int(i)+1); err != nil {
			return err
		}
	}
	return nil
}

func gatherIntegers(dst, src []byte, width int, indices []uint32) {
	switch width {
	case 1:
		for i, at := range indices {
			dst[i] = src[at]
		}
	case 2:
		for i, at := range indices {
			*(*[2]byte)(dst[2*i:]) = [2]byte(src[2*at:])
		}
	case 4:
		for i, at := range indices {
			*(*[4]byte)(dst[4*i:]) = [4]byte(src[4*at:])
		}
	case 8:
		for i, at := range indices {
			*(*[8]byte)(dst[8*i:]) = [8]byte(src[8*at:])
		}
	}
}

func (v *Values) appendIndexedStrings(src *Values, indices []uint32) error {
	offsets := src.Offsets
	var total int64
	for _, at := range indices {
		total += int64(offsets[at+1] - offsets[at])
	}
	if err := v.Reserve(int(min(total+8, math.MaxInt32))); err != nil {
		return err
	}
	ends, err := v.ExtendOffsets(len(indices))
	if err != nil {
		return err
	}
	n, dst, from := len(v.Data), v.Data[:cap(v.Data)], src.Data[:cap(src.Data)]
	for i, at := range indices[:len(ends)] {
		lo, hi := int(offsets[at]), int(offsets[at+1])
		if hi-lo <= 16 && lo+16 <= len(from) {
			// One wide move beats a call; the next value overwrites the excess.
			*(*[16]byte)(dst[n:]) = [16]byte(from[lo:])
		} else {
			copy(dst[n:], from[lo:hi])
		}
		n += hi - lo
		ends[i] = int32(n)
	}
	v.Data = dst[:n]
	return nil
}

// Uint reads a little-endian integer of 1, 2, 4 or 8 bytes.
func Uint(b []byte, width int) uint64 {
	switch width {
	case 8:
		return binary.LittleEndian.Uint64(b)
	case 4:
		return uint64(binary.LittleEndian.Uint32(b))
	case 2:
		return uint64(binary.LittleEndian.Uint16(b))
	}
	return uint64(b[0])
}

// PutUint writes a little-endian integer of 1, 2, 4 or 8 bytes.
func PutUint(b []byte, width int, x uint64) {
	switch width {
	case 8:
		binary.LittleEndian.PutUint64(b, x)
	case 4:
		binary.LittleEndian.PutUint32(b, uint32(x))
	case 2:
		binary.LittleEndian.PutUint16(b, uint16(x))
	default:
		b[0] = byte(x)
	}
}

// AppendUint is [PutUint] at the end of b.
func AppendUint(b []byte, width int, x uint64) []byte {
	return binary.LittleEndian.AppendUint64(b, x)[:len(b)+width]
}

// Fill repeats the first n bytes of b to its end.
func Fill(b []byte, n int) {
	for ; n < len(b); n *= 2 {
		copy(b[n:], b[:n])
	}
}
