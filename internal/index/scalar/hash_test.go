package scalar

import (
	"strings"
	"testing"
)

func keysOf(texts ...string) *Keys {
	var b Builder
	for _, text := range texts {
		b.Add(text)
	}
	return new(b.Keys())
}

func TestEveryByteAndTheLengthTellKeysApart(t *testing.T) {
	var texts []string
	for n := range 2 * shortKey {
		zeros := strings.Repeat("\x00", n)
		texts = append(texts, zeros)
		for i := range n {
			texts = append(texts, zeros[:i]+"\x80"+zeros[i+1:])
		}
	}
	h, got := NewHash(len(texts)), make([]uint32, len(texts))
	h.Add(keysOf(texts...))
	h.Probe(keysOf(texts...), 0, got)
	for i, at := range got {
		if at != uint32(i) || h.Previous(at) != None {
			t.Errorf("%q is taken for another key", texts[i])
		}
	}
}

func TestProbeLooksPastAnotherKeyWithTheSameHash(t *testing.T) {
	const slate, flint = "a piece of slate", "a piece of flint"
	h := NewHash(2)
	h.Add(keysOf(slate))
	// Move it to where the other belongs, under that one's hash.
	word, home := h.locate(flint)
	clear(h.slots)
	h.slots[home] = slot{word: word, size: uint32(len(slate)), last: 1}

	var got [1]uint32
	if h.Probe(keysOf(flint), 0, got[:]); got[0] != None {
		t.Errorf("a missing key is at %d", got[0])
	}
	h.Add(keysOf(flint))
	if h.Probe(keysOf(flint), 0, got[:]); got[0] != 1 {
		t.Errorf("the key is at %d, want 1", got[0])
	}
}
