package column

import (
	"crypto/rand"
	"encoding/binary"

	"github.com/oklog/ulid/v2"
	"github.com/zeebo/xxh3"
)

// A merge may take two equal edges for one only if their IDs were generated, and
// users may give ULIDs too. So a generated ID carries a mark:
//
//	| time, 48 bits | hash of the time, 16 bits | 0 | random, 63 bits |
//
// The zero bit lets a load count up from an ID without reaching the mark.

// NewID returns an ID for a node or an edge that is given none.
func NewID() ulid.ULID {
	id := ulid.MustNew(ulid.Now(), rand.Reader)
	binary.BigEndian.PutUint16(id[6:], markOf(id))
	id[8] &= 0x7f
	return id
}

func markOf(id ulid.ULID) uint16 { return uint16(xxh3.Hash(id[:6])) }

// IDForm is what the text of an ID says of where it came from.
type IDForm int

const (
	// GivenID is no ULID, so the data gave it.
	GivenID IDForm = iota
	// UnmarkedID is a ULID that the data gave, or that an earlier release or Omnigraph 0.8.0 generated.
	UnmarkedID
	// MarkedID came from [NewID].
	MarkedID
)

// FormOf returns the form of an ID.
func FormOf(text string) IDForm {
	if len(text) != ulid.EncodedSize {
		return GivenID
	}
	id, err := ulid.ParseStrict(text)
	switch {
	case err != nil || id.String() != text:
		return GivenID
	case binary.BigEndian.Uint16(id[6:]) != markOf(id):
		return UnmarkedID
	}
	return MarkedID
}
