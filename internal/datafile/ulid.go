package datafile

import (
	"encoding/binary"
	"math/bits"

	"github.com/oklog/ulid/v2"

	"github.com/omnigraph-go/omnigraph/internal/lang/column"
)

// ulids counts up from a new ID.
type ulids struct {
	hi, lo uint64
	text   [ulid.EncodedSize]byte // of the ID before but for its last digit, or zeros
}

func newULIDs() ulids {
	id := column.NewID()
	return ulids{hi: binary.BigEndian.Uint64(id[:8]), lo: binary.BigEndian.Uint64(id[8:])}
}

func (u *ulids) add(n uint64) {
	var carry uint64
	u.lo, carry = bits.Add64(u.lo, n, 0)
	u.hi += carry
}

// reserve returns the start of a range longer than any one job can use.
func (u *ulids) reserve() ulids {
	start := ulids{hi: u.hi, lo: u.lo}
	u.add(1 << 40)
	return start
}

// appendNext appends the next ID's text.
func (u *ulids) appendNext(dst []byte) []byte {
	// Only the last digit differs from the ID before, unless it wraps.
	digit := u.lo % uint64(len(ulid.Encoding))
	if digit == 0 || u.text[0] == 0 {
		var id ulid.ULID
		binary.BigEndian.PutUint64(id[:8], u.hi)
		binary.BigEndian.PutUint64(id[8:], u.lo)
		_ = id.MarshalTextTo(u.text[:]) // fails only on a buffer of another size
	}
	u.add(1)
	dst = append(dst, u.text[:]...)
	dst[len(dst)-1] = ulid.Encoding[digit]
	return dst
}
