package fts

import (
	"encoding/binary"
	"math/bits"
	"math/rand/v2"
	"strings"
)

// spelling is a word of up to 16 bytes, padded with zeros, which no word holds.
type spelling [16]byte

func (s *spelling) halves() [2]uint64 {
	return [2]uint64{binary.LittleEndian.Uint64(s[:]), binary.LittleEndian.Uint64(s[8:])}
}

// wordTable maps words to values. Short words lie inside its slots, so finding
// one costs one cache miss, and the collector has nothing to follow.
type wordTable[V any] struct {
	slots []bucket[V] // open addressing, at most half full
	used  int
	seed  [2]uint64
	long  map[string]V
}

type bucket[V any] struct {
	word  [2]uint64
	value V
}

func newWordTable[V any]() wordTable[V] {
	return wordTable[V]{slots: make([]bucket[V], 64), seed: [2]uint64{rand.Uint64(), rand.Uint64()}, long: map[string]V{}}
}

// get returns the value of word, which is spelt s, asking create the first time.
func (t *wordTable[V]) get(word string, s *spelling, create func(string) V) V {
	if len(word) > len(s) {
		value, ok := t.long[word]
		if !ok {
			value = create(word)
			t.long[strings.Clone(word)] = value
		}
		return value
	}
	at := t.slotOf(s.halves())
	if at.word[0] == 0 {
		if *at, t.used = (bucket[V]{s.halves(), create(word)}), t.used+1; 2*t.used > len(t.slots) {
			t.grow()
		}
	}
	return at.value
}

func (t *wordTable[V]) home(word [2]uint64) int {
	hi, lo := bits.Mul64(word[0]^t.seed[0], word[1]^t.seed[1])
	return int((hi^lo)*0x9e3779b97f4a7c15>>33) & (len(t.slots) - 1)
}

// slotOf returns the slot that holds word, or the empty one where it belongs.
func (t *wordTable[V]) slotOf(word [2]uint64) *bucket[V] {
	for i := t.home(word); ; i = (i + 1) & (len(t.slots) - 1) {
		if at := &t.slots[i]; at.word == word || at.word[0] == 0 {
			return at
		}
	}
}

func (t *wordTable[V]) grow() {
	old := t.slots
	t.slots = make([]bucket[V], 2*len(old))
	for _, s := range old {
		if s.word[0] != 0 {
			*t.slotOf(s.word) = s
		}
	}
}
