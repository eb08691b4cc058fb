package fts

import (
	"cmp"
	"encoding/binary"
	"slices"
	"strings"
)

const (
	noKey    = 1<<32 - 1
	manyKeys = 1<<32 - 2
)

// wordKeys are the numbers of the keys that a word is listed under. A stop word
// has neither, and a word that is its own stem has only the term. For any word that is
// less simple, term is manyKeys and word is a place in vocabulary.compounds.
type wordKeys struct{ term, word uint32 }

// event is an occurrence of a key in a row.
type event struct{ key, position uint32 }

// compound is the analysis of a word that has several tokens.
type compound struct {
	events        []event // counted from the word's position
	width, length uint32
}

// rawWord is a word as it stands in a text.
type rawWord struct {
	text     string
	spelling spelling
}

// vocabulary numbers the keys that one worker meets, and analyses each spelling once.
type vocabulary struct {
	analyzer *Analyzer
	size     int // about the bytes held

	keys      []string
	numbers   wordTable[uint32]
	sorted    []sortKey
	analyzed  wordTable[wordKeys]
	compounds []compound
	tokens    []token

	waiting []rawWord
	warmed  uint64 // keeps the loads of placeWaiting from being optimised away

	// Of the text that is being read:
	events           []event
	position, length uint32
}

func newVocabulary(a *Analyzer) *vocabulary {
	return &vocabulary{analyzer: a, numbers: newWordTable[uint32](), analyzed: newWordTable[wordKeys]()}
}

// read appends the events of text, and returns its length. No key has two events at
// one position, and the events of each key ascend.
func (v *vocabulary) read(events []event, text string) (_ []event, length uint32) {
	v.events, v.position, v.length = events, 0, 0
	for start, end, isPaired := nextWord(text, 0); start < len(text); start, end, isPaired = nextWord(text, end) {
		if isPaired {
			v.placeWaiting()
			v.analyzer.pairs(text[:end], start, &v.position, v.placePaired)
			continue
		}
		v.waiting = append(v.waiting, rawWord{text: text[start:end]})
		if copy(v.waiting[len(v.waiting)-1].spelling[:], text[start:end]); len(v.waiting) == 128 {
			v.placeWaiting()
		}
	}
	v.placeWaiting()
	return v.events, v.length
}

func (v *vocabulary) placePaired(t token) bool {
	v.events = append(withRoom(v.events, 1), event{v.number(t.term), t.position})
	v.length += uint32(oneIf(t.is(counted)))
	return true
}

// placeWaiting loads the slots of all the waiting words before it looks at any,
// so that their cache misses overlap.
func (v *vocabulary) placeWaiting() {
	table, analyze := &v.analyzed, v.analyze
	for i := range v.waiting {
		v.warmed += table.slots[table.home(v.waiting[i].spelling.halves())].word[0]
	}
	v.events = withRoom(v.events, 4*len(v.waiting))
	for i := range v.waiting {
		w := &v.waiting[i]
		keys := table.get(w.text, &w.spelling, analyze)
		if keys.term == manyKeys {
			c := &v.compounds[keys.word]
			for _, e := range c.events {
				v.events = append(v.events, event{e.key, v.position + e.position})
			}
			v.position, v.length = v.position+c.width, v.length+c.length
			continue
		}
		if keys.term != noKey {
			v.events, v.length = append(v.events, event{keys.term, v.position}), v.length+1
		}
		if keys.word != noKey {
			v.events = append(v.events, event{keys.word, v.position})
		}
		v.position++
	}
	clear(v.waiting) // or they would keep their batch alive
	v.waiting = v.waiting[:0]
}

func (v *vocabulary) analyze(raw string) wordKeys {
	var c compound
	v.tokens, c.width = v.analyzer.analyze(v.tokens[:0], raw)
	defer clear(v.tokens)
	v.size += 64 + len(raw)
	if first := &v.tokens[0]; len(v.tokens) == 1 && (first.term == "" || first.is(counted)) {
		return v.keysOf(first)
	}
	for i := range v.tokens {
		t := &v.tokens[i]
		keys := v.keysOf(t)
		for _, key := range [...]uint32{keys.term, keys.word} {
			if key != noKey {
				c.events = append(c.events, event{key, t.position})
			}
		}
		c.length += uint32(oneIf(t.is(counted)))
	}
	slices.SortFunc(c.events, func(a, b event) int { return cmp.Or(cmp.Compare(a.position, b.position), cmp.Compare(a.key, b.key)) })
	c.events = slices.Compact(c.events)
	v.compounds, v.size = append(v.compounds, c), v.size+32+8*cap(c.events)
	return wordKeys{manyKeys, uint32(len(v.compounds) - 1)}
}

func (v *vocabulary) keysOf(t *token) wordKeys {
	switch t.term {
	case "":
		return wordKeys{noKey, noKey}
	case t.word:
		return wordKeys{v.number(t.term), noKey}
	}
	return wordKeys{v.number(t.term), v.number(wordMark + t.word)}
}

func (v *vocabulary) number(key string) uint32 {
	var s spelling
	copy(s[:], key)
	return v.numbers.get(key, &s, func(key string) uint32 {
		v.keys, v.size = append(withRoom(v.keys, 1), strings.Clone(key)), v.size+128+len(key) // a key outlives its text
		return uint32(len(v.keys) - 1)
	})
}

// sortKey settles nearly every comparison without reading the key itself.
type sortKey struct {
	head   uint64
	neck   uint32
	number uint32
}

// inOrder returns the keys in ascending order.
func (v *vocabulary) inOrder() []sortKey {
	v.sorted = slices.Grow(v.sorted, len(v.keys)-len(v.sorted))
	for n := len(v.sorted); n < len(v.keys); n++ {
		var start [12]byte
		copy(start[:], v.keys[n])
		v.sorted = append(v.sorted, sortKey{binary.BigEndian.Uint64(start[:]), binary.BigEndian.Uint32(start[8:]), uint32(n)})
	}
	slices.SortFunc(v.sorted, func(a, b sortKey) int {
		switch {
		case a.head != b.head:
			return 1 - 2*oneIf(a.head < b.head)
		case a.neck != b.neck:
			return 1 - 2*oneIf(a.neck < b.neck)
		}
		return strings.Compare(v.keys[a.number], v.keys[b.number])
	})
	return v.sorted
}
