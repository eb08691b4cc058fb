package fsst

import (
	"cmp"
	"encoding/binary"
	"slices"
)

const (
	sampleBytes = 24 << 10
	samplePiece = 256
	generations = 6
	longSlots   = 1 << 11

	// In training, an escaped byte b counts as code 256+b.
	trainingCodes = 512
)

// Encoder finds the longest symbol at each place of a string. Its zero value
// is ready for [Encoder.Train], and reusing one saves most of a megabyte.
type Encoder struct {
	Table

	// Symbols of three bytes or more, by a hash of the first three. Training
	// drops a symbol whose slot is taken, so a look-up is a single probe.
	long [longSlots]longSymbol
	// The match, as code | length<<8, for the next two bytes and for a last byte.
	pair   [1 << 16]uint16
	single [1 << 8]uint16

	counts     [trainingCodes]int32
	pairCounts [trainingCodes * trainingCodes]uint16
	pairsSeen  []int32
}

type longSymbol struct {
	value  uint64
	unused uint8 // high bits of a word that are not part of the symbol
	match  uint16
}

// noSymbol matches no word, as a shifted word ends in zeros.
var noSymbol = longSymbol{value: 1, unused: 8}

func longSlot(word uint64) uint32 { return uint32(word&0xFFFFFF) * 0x9E3779B1 >> 21 }

// match returns code | length<<8 for the start of word, of which left bytes count.
func (e *Encoder) match(word uint64, left int) uint64 {
	if left == 1 {
		return uint64(e.single[byte(word)])
	}
	return e.long[longSlot(word)].or(uint64(e.pair[uint16(word)]), word, left)
}

// or returns the symbol's match if it starts word and fits, and otherwise
// short. That is as good as random, and so it is settled with masks.
func (s *longSymbol) or(short, word uint64, left int) uint64 {
	long, diff := uint64(s.match), word<<(s.unused&63)^s.value
	return long ^ (long^short)&uint64(int64(diff|-diff|(uint64(left)-long>>8))>>63)
}

// put writes a match's code at dst[n:] and returns its end. The byte after the
// code stays only if that is an escape.
func put(dst []byte, n int, m, word uint64) int {
	binary.LittleEndian.PutUint16(dst[n:n+2], uint16(m&0xFF|word<<8))
	return n + 1 + int(m&0xFF+1)>>8
}

// lane is a run of strings on its way through [Encoder.Encode].
type lane struct {
	offsets []int32 // the ends of the strings that are left
	ends    []int32 // for the ends of their codes
	at, n   int     // the next byte to read and to write
}

// next closes the strings that are done, and reports whether any is left with
// two bytes or more. Last bytes are encoded here.
func (l *lane) next(e *Encoder, dst, data []byte) bool {
	for ; len(l.offsets) > 0; l.offsets, l.ends = l.offsets[1:], l.ends[1:] {
		switch left := int(l.offsets[0]) - l.at; {
		case left > 1:
			return true
		case left == 1:
			l.at, l.n = l.at+1, put(dst, l.n, uint64(e.single[data[l.at]]), uint64(data[l.at]))
		}
		l.ends[0] = int32(l.n)
	}
	return false
}

// Encode returns the codes of the strings between offsets, and the offsets of
// those, reusing dst and ends. data must have 8 bytes of capacity to spare.
//
// Each match waits for the one before, so two halves of the strings go side by
// side to keep the processor busy.
func (e *Encoder) Encode(dst []byte, ends []int32, data []byte, offsets []int32) ([]byte, []int32) {
	data = data[:len(data)+MaxSymbol]
	size := 2*int(offsets[len(offsets)-1]-offsets[0]) + 2
	dst, ends = slices.Grow(dst[:0], size)[:size], slices.Grow(ends[:0], len(offsets))[:len(offsets)]
	half, _ := slices.BinarySearch(offsets, offsets[0]+(offsets[len(offsets)-1]-offsets[0])/2)
	second := 2 * int(offsets[half]-offsets[0])
	a := lane{offsets[1 : half+1], ends[1 : half+1], int(offsets[0]), 0}
	b := lane{offsets[half+1:], ends[half+1:], int(offsets[half]), second}
	for a.next(e, dst, data) && b.next(e, dst, data) {
		e.encodeBoth(dst, data, &a, &b)
	}
	for _, l := range []*lane{&a, &b} {
		for l.next(e, dst, data) {
			word := binary.LittleEndian.Uint64(data[l.at:])
			m := e.match(word, int(l.offsets[0])-l.at)
			l.at, l.n = l.at+int(m>>8), put(dst, l.n, m, word)
		}
	}
	ends[0] = 0
	for i := half + 1; i < len(ends); i++ {
		ends[i] -= int32(second - a.n)
	}
	return append(dst[:a.n], dst[second:b.n]...), ends
}

// encodeBoth goes on until a lane has under two bytes of its string left.
func (e *Encoder) encodeBoth(dst, data []byte, a, b *lane) {
	i, j, m, n := a.at, b.at, a.n, b.n
	for endA, endB := int(a.offsets[0]), int(b.offsets[0]); i+1 < endA && j+1 < endB; {
		x, y := binary.LittleEndian.Uint64(data[i:i+8]), binary.LittleEndian.Uint64(data[j:j+8])
		p := e.long[longSlot(x)].or(uint64(e.pair[uint16(x)]), x, endA-i)
		q := e.long[longSlot(y)].or(uint64(e.pair[uint16(y)]), y, endB-j)
		i, j, m, n = i+int(p>>8), j+int(q>>8), put(dst, m, p, x), put(dst, n, q, y)
	}
	a.at, b.at, a.n, b.n = i, j, m, n
}

// Train builds a table for the strings between offsets, and returns the share
// of their size that it is expected to leave. data is as for [Encoder.Encode].
func (e *Encoder) Train(data []byte, offsets []int32) float64 {
	pieces := sample(offsets)
	data = data[:len(data)+MaxSymbol]
	e.install(nil)
	var plain, coded int
	for generation := range generations {
		// Early tables are rough, and a part of the sample finds their successors.
		stride := max(1, generations-2-generation)
		plain, coded = e.count(data, pieces, stride)
		e.install(e.candidates(generation < generations-1))
	}
	return float64(coded) / float64(max(plain, 1))
}

// sample picks pieces of strings, evenly by bytes.
func sample(offsets []int32) [][2]int {
	var pieces [][2]int
	first, last := int(offsets[0]), int(offsets[len(offsets)-1])
	step := max(samplePiece, (last-first)/(sampleBytes/samplePiece))
	for at, i := first, 0; at < last; at += min(step, last-at) {
		skip, _ := slices.BinarySearch(offsets[i+1:], int32(at+1))
		i += skip
		lo := at
		if at-int(offsets[i]) < min(samplePiece, step-samplePiece) {
			lo = int(offsets[i]) // strings often start alike
		}
		for j, stop := i, lo+min(samplePiece, last-lo); lo < stop; j++ {
			if hi := min(int(offsets[j+1]), stop); hi > lo {
				pieces = append(pieces, [2]int{lo, hi})
				lo = hi
			}
		}
	}
	return pieces
}

// count compresses the sample and counts each code and each pair of neighbours.
func (e *Encoder) count(data []byte, pieces [][2]int, stride int) (plain, coded int) {
	for i := 0; i < len(pieces); i += stride {
		at, end := pieces[i][0], pieces[i][1]
		plain += end - at
		for previous := -1; at < end; coded++ {
			word := binary.LittleEndian.Uint64(data[at:])
			m := e.match(word, end-at)
			code, literal := int(m&0xFF), 256+int(byte(word))
			if code == escape {
				code = literal
				coded++
			}
			e.tally(previous, code)
			if m>>8 > 1 {
				e.tally(previous, literal) // a symbol may do better by growing one byte
			}
			previous, at = code, at+int(m>>8)
		}
	}
	return plain, coded
}

func (e *Encoder) tally(previous, code int) {
	e.counts[code]++
	if previous < 0 {
		return
	}
	pair := previous*trainingCodes + code
	if e.pairCounts[pair] == 0 {
		e.pairsSeen = append(e.pairsSeen, int32(pair))
	}
	e.pairCounts[pair]++
}

type candidate struct {
	value  uint64
	length int
	gain   int
}

// candidates turns the counts into symbols, best first, and clears them.
func (e *Encoder) candidates(joinPairs bool) []candidate {
	var all []candidate
	for code, count := range e.counts {
		if count > 0 {
			c := e.symbol(code)
			c.gain = int(count) * c.length
			if c.length == 1 {
				c.gain *= 4 // a missing single byte costs an escape
			}
			all = append(all, c)
		}
	}
	for _, pair := range e.pairsSeen {
		count := int(e.pairCounts[pair])
		e.pairCounts[pair] = 0
		if a := e.symbol(int(pair) / trainingCodes); joinPairs && count > 1 && a.length < MaxSymbol {
			b := e.symbol(int(pair) % trainingCodes)
			length := min(a.length+b.length, MaxSymbol)
			all = append(all, candidate{a.value | b.value<<(8*a.length), length, count * length})
		}
	}
	clear(e.counts[:])
	e.pairsSeen = e.pairsSeen[:0]

	bySymbol := func(a, b candidate) int { return cmp.Or(cmp.Compare(a.value, b.value), a.length-b.length) }
	slices.SortFunc(all, bySymbol)
	merged := all[:0]
	for _, c := range all {
		if last := len(merged) - 1; last >= 0 && bySymbol(merged[last], c) == 0 {
			merged[last].gain += c.gain
		} else {
			merged = append(merged, c)
		}
	}
	slices.SortFunc(merged, func(a, b candidate) int {
		if a.gain != b.gain {
			return b.gain - a.gain
		}
		return bySymbol(a, b)
	})
	return merged
}

func (e *Encoder) symbol(code int) candidate {
	if code >= 256 {
		return candidate{value: uint64(code - 256), length: 1}
	}
	return candidate{value: e.symbols[code], length: int(e.lengths[code])}
}

// install makes the table from the first candidates that fit.
func (e *Encoder) install(candidates []candidate) {
	e.Table = Table{}
	for i := range e.long {
		e.long[i] = noSymbol
	}
	for b := range e.single {
		e.single[b] = escape | 1<<8
	}
	for _, c := range candidates {
		if e.n == escape {
			break
		}
		m := uint16(e.n | c.length<<8)
		if c.length == 1 {
			e.single[c.value] = m
		} else if c.length > 2 {
			slot, unused := &e.long[longSlot(c.value)], uint8(64-8*c.length)
			if slot.match != 0 {
				continue
			}
			*slot = longSymbol{c.value << unused, unused, m}
		}
		e.symbols[e.n], e.lengths[e.n] = c.value, uint8(c.length)
		e.n++
	}
	for second := range 256 {
		copy(e.pair[second<<8:], e.single[:])
	}
	for code := range e.n {
		if e.lengths[code] == 2 {
			e.pair[e.symbols[code]] = uint16(code | 2<<8)
		}
	}
}
