package checksum

import "github.com/google/uuid"

// An index segment whose files have checksums says so by its ID, which is a UUID
// of version 8: the version that is left to applications. Lance makes only version 4.
const summedVersion = 8

// NewSummedID returns a random ID for such a segment.
func NewSummedID() string {
	id := uuid.New()
	id[6] = id[6]&0x0f | summedVersion<<4
	return id.String()
}

// IsSummedID reports whether [NewSummedID] made an ID.
func IsSummedID(text string) bool {
	id, err := uuid.Parse(text)
	return err == nil && id.Version() == summedVersion
}
