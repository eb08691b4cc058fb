package fts

import (
	"cmp"
	"encoding/binary"
	"math/bits"
	"math/rand/v2"
	"slices"
	"strings"
)

const noKey = 1<<32 - 1

// wordKeys are the numbers of the keys that a word is listed under. A stop word
// has neither, and a word that is its own stem has only the term.
type wordKeys struct{ term, word uint32 }

type placedWord struct {
	wordKeys
	position uint32
}

// spelling is a word of up to 16 bytes as it stands in a text, padded with
// zeros, which no word holds.
type spelling [2]uint64

type slot struct {
	spelling spelling
	wordKeys
}

// vocabulary numbers the keys that one worker meets, and analyses each spelling
// once. Short ones lie inside its table, so finding one costs one cache miss.
type vocabulary struct {
	analyzer *Analyzer
	size     int // about the bytes held

	keys    []string
	numbers map[string]uint32
	sorted  []sortKey

	slots []slot // open addressing, at most half full
	used  int
	seed  spelling
	long  map[string]wordKeys

	placed []placedWord
}

func newVocabulary(a *Analyzer) *vocabulary {
	return &vocabulary{
		analyzer: a, numbers: map[string]uint32{}, long: map[string]wordKeys{},
		slots: make([]slot, 64), seed: spelling{rand.Uint64(), rand.Uint64()},
	}
}

// read returns the words of text, valid until the next call.
func (v *vocabulary) read(text string) []placedWord {
	v.placed = v.placed[:0]
	if v.analyzer.wordByWord {
		splitWords(text, func(raw string, position uint32) {
			v.placed = append(v.placed, placedWord{v.find(raw), position})
		})
		return v.placed
	}
	for _, t := range v.analyzer.plainTokens(text) {
		v.placed = append(v.placed, placedWord{v.keysOf(t), t.position})
	}
	return v.placed
}

func (v *vocabulary) find(raw string) wordKeys {
	var padded [16]byte
	if len(raw) > len(padded) {
		keys, ok := v.long[raw]
		if !ok {
			keys = v.analyze(raw)
			v.long[strings.Clone(raw)] = keys
		}
		return keys
	}
	copy(padded[:], raw)
	s := spelling{binary.LittleEndian.Uint64(padded[:]), binary.LittleEndian.Uint64(padded[8:])}
	at := v.slotOf(s)
	if at.spelling != s {
		if *at, v.used = (slot{s, v.analyze(raw)}), v.used+1; 2*v.used > len(v.slots) {
			v.grow()
		}
	}
	return at.wordKeys
}

// slotOf returns the slot that holds s, or the empty one where it belongs.
func (v *vocabulary) slotOf(s spelling) *slot {
	hi, lo := bits.Mul64(s[0]^v.seed[0], s[1]^v.seed[1])
	for i := (hi ^ lo) * 0x9e3779b97f4a7c15 >> 32; ; i++ {
		if at := &v.slots[i&uint64(len(v.slots)-1)]; at.spelling == s || at.spelling[0] == 0 {
			return at
		}
	}
}

func (v *vocabulary) grow() {
	old := v.slots
	v.slots = make([]slot, 2*len(old))
	for _, s := range old {
		if s.spelling[0] != 0 {
			*v.slotOf(s.spelling) = s
		}
	}
}

func (v *vocabulary) analyze(raw string) wordKeys {
	v.size += 64 + len(raw)
	if t, ok := v.analyzer.analyzeWord(raw); ok {
		return v.keysOf(t)
	}
	return wordKeys{noKey, noKey}
}

func (v *vocabulary) keysOf(t token) wordKeys {
	if t.word == t.term {
		return wordKeys{v.number(t.term), noKey}
	}
	return wordKeys{v.number(t.term), v.number(wordMark + t.word)}
}

func (v *vocabulary) number(key string) uint32 {
	n, ok := v.numbers[key]
	if !ok {
		n = uint32(len(v.keys))
		v.numbers[key], v.keys = n, append(v.keys, key)
		v.size += 80 + len(key)
	}
	return n
}

// sortKey settles nearly every comparison without reading the key itself.
type sortKey struct {
	head   uint64
	neck   uint32
	number uint32
}

// inOrder returns the keys in ascending order.
func (v *vocabulary) inOrder() []sortKey {
	for n := len(v.sorted); n < len(v.keys); n++ {
		var start [12]byte
		copy(start[:], v.keys[n])
		v.sorted = append(v.sorted, sortKey{binary.BigEndian.Uint64(start[:]), binary.BigEndian.Uint32(start[8:]), uint32(n)})
	}
	slices.SortFunc(v.sorted, func(a, b sortKey) int {
		if order := cmp.Or(cmp.Compare(a.head, b.head), cmp.Compare(a.neck, b.neck)); order != 0 {
			return order
		}
		return strings.Compare(v.keys[a.number], v.keys[b.number])
	})
	return v.sorted
}
