package datafile

import (
	"crypto/rand"
	"encoding/binary"
	"math/bits"

	"github.com/oklog/ulid/v2"
)

// ulids counts up from a random ULID.
type ulids struct{ hi, lo uint64 }

func newULIDs() ulids {
	id := ulid.MustNew(ulid.Now(), rand.Reader)
	return ulids{hi: binary.BigEndian.Uint64(id[:8]), lo: binary.BigEndian.Uint64(id[8:])}
}

func (u *ulids) add(n uint64) {
	var carry uint64
	u.lo, carry = bits.Add64(u.lo, n, 0)
	u.hi += carry
}

// reserve returns the start of a range longer than any one job can use.
func (u *ulids) reserve() ulids {
	start := *u
	u.add(1 << 40)
	return start
}

// appendNext appends the next ID's text.
func (u *ulids) appendNext(dst []byte) []byte {
	var id ulid.ULID
	binary.BigEndian.PutUint64(id[:8], u.hi)
	binary.BigEndian.PutUint64(id[8:], u.lo)
	u.add(1)
	dst = append(dst, make([]byte, ulid.EncodedSize)...)
	_ = id.MarshalTextTo(dst[len(dst)-ulid.EncodedSize:]) // fails only on a buffer of another size
	return dst
}
