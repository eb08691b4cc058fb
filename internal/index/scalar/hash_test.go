package scalar

import (
	"hash/maphash"
	"testing"
)

func TestProbeLooksPastAnotherKeyWithTheSameHash(t *testing.T) {
	keysOf := func(key string) *Keys {
		var b Builder
		b.Add(key)
		return new(b.Keys())
	}
	h := NewHash(8)
	h.Add(keysOf("slate"))
	// Move it to where "flint" belongs, under that key's hash.
	hash, entry := maphash.String(h.seed, "flint"), *h.slot(maphash.String(h.seed, "slate"), "slate")&offsetMask
	clear(h.slots)
	*h.slot(hash, "flint") = hash&^offsetMask | entry

	var got [1]uint32
	if h.Probe(keysOf("flint"), 0, got[:]); got[0] != None {
		t.Errorf("a missing key is at %d", got[0])
	}
	h.Add(keysOf("flint"))
	if h.Probe(keysOf("flint"), 0, got[:]); got[0] != 1 {
		t.Errorf("the key is at %d, want 1", got[0])
	}
}
