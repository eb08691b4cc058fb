package vec

import (
	"cmp"
	"encoding/binary"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// Compare is value.Compare of a's value i and b's value j.
func Compare(a *Vec, i int, b *Vec, j int) int {
	switch {
	case a.IsNull(i) && b.IsNull(j):
		return 0
	case a.IsNull(i):
		return -1
	case b.IsNull(j):
		return 1
	case a.Items != nil:
		x, xEnd := a.Span(i)
		y, yEnd := b.Span(j)
		for ; x < xEnd && y < yEnd; x, y = x+1, y+1 {
			if order := Compare(a.Items, x, b.Items, y); order != 0 {
				return order
			}
		}
		return cmp.Compare(xEnd-x, yEnd-y)
	case a.Fields != nil:
		for k, f := range a.Fields {
			if order := Compare(f, i, b.Fields[k], j); order != 0 {
				return order
			}
		}
		return 0
	case a.hasStrings():
		return strings.Compare(a.Strings[i], b.Strings[j])
	}
	x, y := a.Words[i], b.Words[j]
	if ca, cb := classOf(a.Kind), classOf(b.Kind); ca < cb {
		return compareAcross(ca, x, cb, y)
	} else if ca > cb {
		return -compareAcross(cb, y, ca, x)
	}
	return cmp.Compare(x, y)
}

// Prefix returns a word that sorts as value i does, except that different
// values may share it unless the column has words and no nulls.
func (v *Vec) Prefix(i int) uint64 {
	switch {
	case v.Items != nil:
		return 0
	case v.Kind == catalog.String:
		var head [8]byte
		copy(head[:], v.Strings[i])
		return binary.BigEndian.Uint64(head[:])
	}
	return v.Words[i]
}

// AppendKey adds to key the bytes of value i. Among values of one type, those
// that are equal, and no others, have the same bytes, and no value's bytes
// begin with another's.
func (v *Vec) AppendKey(key []byte, i int) []byte {
	if v.IsNull(i) {
		return append(key, 0)
	}
	key = append(key, 1)
	switch {
	case v.Items != nil:
		begin, end := v.Span(i)
		key = binary.AppendUvarint(key, uint64(end-begin))
		for j := begin; j < end; j++ {
			key = v.Items.AppendKey(key, j)
		}
		return key
	case v.Fields != nil:
		for _, f := range v.Fields {
			key = f.AppendKey(key, i)
		}
		return key
	case v.hasStrings():
		return append(binary.AppendUvarint(key, uint64(len(v.Strings[i]))), v.Strings[i]...)
	}
	return binary.LittleEndian.AppendUint64(key, v.Words[i])
}
