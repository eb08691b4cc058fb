package datafile

import (
	"encoding/binary"
	"math"
	"testing"

	"github.com/oklog/ulid/v2"
)

func TestGeneratedIDsCountUpAcrossCarries(t *testing.T) {
	ids := ulids{hi: 7, lo: math.MaxUint64 - 1100}
	for range 2 {
		want := ids.reserve()
		got := want
		for range 2200 {
			var id ulid.ULID
			binary.BigEndian.PutUint64(id[:8], want.hi)
			binary.BigEndian.PutUint64(id[8:], want.lo)
			if text := string(got.appendNext([]byte("x"))); text != "x"+id.String() {
				t.Fatalf("got %s, want x%s", text, id)
			}
			want.add(1)
		}
	}
}
