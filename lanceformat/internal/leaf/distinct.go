package leaf

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/maphash"
	"math"
	"math/bits"
	"slices"
)

// Dictionary finds the distinct values of a sequence. It can be reused.
type Dictionary struct {
	Values  Values   // in order of first appearance
	Indices []uint32 // one for each value of the sequence

	table []slot // open addressing, at most half full
	shift uint
}

// slot tells values of up to 8 bytes apart by key and size alone.
type slot struct {
	key   uint64
	size  uint32
	index uint32 // 1 + the value's index, or 0 if the slot is free
}

// Values are taken to be unique if so many at the start nearly all are.
const (
	probeValues   = 8192
	probeDistinct = probeValues * 15 / 16
)

var seed = maphash.MakeSeed()

// Build indexes the values of v, which have Data. A placeholder, flagged in
// nulls, repeats the index before it. Build gives up, returning false, beyond
// maxKeys distinct values or, if it may guess, when they look unique.
func (d *Dictionary) Build(v *Values, nulls []byte, maxKeys int, guess bool) bool {
	d.Values.Reset(v.Shape, 0, MaxBytes)
	d.Indices = slices.Grow(d.Indices[:0], v.N)[:v.N]
	if len(nulls) == 0 && v.Kind == Variable {
		if ok, ascend := d.buildAscending(v, maxKeys, guess); ascend {
			return ok
		}
		d.Values.Reset(v.Shape, 0, MaxBytes)
	}
	d.table = d.table[:0]
	d.resize(64)
	var index uint32
	for i := range d.Indices {
		if i >= len(nulls) || nulls[i] == 0 {
			b := v.At(i)
			s := d.find(keyOf(b), b)
			if s.index == 0 {
				if d.Values.N == maxKeys || guess && d.Values.N == probeDistinct && isHopeless(v, nulls, i, maxKeys) ||
					d.Values.AppendSlice(v, i, i+1) != nil {
					return false
				}
				*s = slot{keyOf(b), uint32(len(b)), uint32(d.Values.N)}
			}
			index = s.index - 1
			if 2*d.Values.N > len(d.table) {
				d.resize(4 * len(d.table))
			}
		}
		d.Indices[i] = index
	}
	return true
}

// buildAscending is Build for sorted strings, such as an index's, which need no
// table. It stops at the first that is out of order.
func (d *Dictionary) buildAscending(v *Values, maxKeys int, guess bool) (ok, ascend bool) {
	var last []byte
	for i := range d.Indices {
		if b := v.Data[v.Offsets[i]:v.Offsets[i+1]]; i == 0 || !bytes.Equal(b, last) {
			if bytes.Compare(b, last) < 0 {
				return false, false
			}
			if d.Values.N == maxKeys || guess && d.Values.N == probeDistinct && i < probeValues || d.Values.AppendBytes(b) != nil {
				return false, true
			}
			last = b
		}
		d.Indices[i] = uint32(d.Values.N - 1)
	}
	return true, true
}

// isHopeless reports whether v, whose first n values had probeDistinct distinct
// ones, looks unique or has over maxKeys.
func isHopeless(v *Values, nulls []byte, n, maxKeys int) bool {
	if n < probeValues {
		return true
	}
	// The margin is many times the estimate's error, so the hash's seed never decides.
	return probeDistinct*int64(v.N)/int64(n) > int64(maxKeys) && estimateDistinct(v, nulls) > 1.03*float64(maxKeys)
}

// estimateDistinct goes by how many bits the values' hashes set. The bits stay in
// cache where a table of the values does not, so this costs a fraction of filling one.
func estimateDistinct(v *Values, nulls []byte) float64 {
	const size = 1 << 18
	var seen [size / 64]uint64
	for i := range v.N {
		if i >= len(nulls) || nulls[i] == 0 {
			// Two rounds, because the estimate needs hashes that collide as random ones do.
			at := mix(mix(keyOf(v.At(i)))) / (1 << 64 / size)
			seen[at/64] |= 1 << (at % 64)
		}
	}
	free := size
	for _, word := range seen {
		free -= bits.OnesCount64(word)
	}
	return size * math.Log(size/float64(free))
}

func mix(key uint64) uint64 { return (key ^ key>>32) * 0x9E3779B97F4A7C15 }

func keyOf(b []byte) uint64 {
	switch {
	case len(b) > 8:
		return maphash.Bytes(seed, b)
	case cap(b) >= 8:
		return binary.LittleEndian.Uint64(b[:8]) & (1<<(8*len(b)) - 1)
	}
	var word [8]byte
	copy(word[:], b)
	return binary.LittleEndian.Uint64(word[:])
}

func (d *Dictionary) home(key uint64) int { return int(mix(key) >> (d.shift & 63)) }

// find returns the slot of a value, or the free one where it belongs.
func (d *Dictionary) find(key uint64, b []byte) *slot {
	for at := d.home(key); ; at = (at + 1) & (len(d.table) - 1) {
		s := &d.table[at]
		if s.index == 0 || s.key == key && int(s.size) == len(b) && (len(b) <= 8 || bytes.Equal(b, d.Values.At(int(s.index-1)))) {
			return s
		}
	}
}

// resize rehashes into the spare capacity after the old table, then moves down.
func (d *Dictionary) resize(n int) {
	used := len(d.table)
	all := slices.Grow(d.table, n)[:used+n]
	table := all[used:]
	clear(table)
	d.shift = uint(64 - bits.TrailingZeros(uint(n)))
	for _, s := range all[:used] {
		if s.index != 0 {
			at := d.home(s.key)
			for table[at].index != 0 {
				at = (at + 1) & (n - 1)
			}
			table[at] = s
		}
	}
	d.table = all[:copy(all, table)]
}

// PutIndices makes out the indices, as integers of width bytes.
func (d *Dictionary) PutIndices(out *Values, width int) {
	out.Reset(Integer(uint64(8*width)), 0, MaxBytes)
	out.N = len(d.Indices)
	out.Data = slices.Grow(out.Data, (out.N*width+7)&^7)[:out.N*width]
	if width == 1 {
		for i, index := range d.Indices {
			out.Data[i] = byte(index)
		}
		return
	}
	for i, index := range d.Indices {
		PutUint(out.Data[i*width:], width, uint64(index))
	}
}

// Indices widens the integers of v into dst, and checks that all are below n.
func Indices(dst []uint32, v *Values, n int) ([]uint32, error) {
	dst = slices.Grow(dst[:0], v.N)[:v.N]
	var highest uint64
	switch v.Width {
	case 1:
		for i, x := range v.Data[:len(dst)] {
			dst[i], highest = uint32(x), max(highest, uint64(x))
		}
	case 4:
		for i := range dst {
			x := binary.LittleEndian.Uint32(v.Data[4*i:])
			dst[i], highest = x, max(highest, uint64(x))
		}
	default:
		for i := range dst {
			x := Uint(v.Data[i*v.Width:], v.Width)
			dst[i], highest = uint32(x), max(highest, x)
		}
	}
	if v.N > 0 && highest >= uint64(n) {
		return nil, errors.New("an index lies outside its dictionary")
	}
	return dst, nil
}
