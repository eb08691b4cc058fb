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

func longSlot(word uint64) uint32 { return uint32(word&0xFFFFFF) * 0x9E3779B1 >> 21 }

// match returns code | length<<8 for the start of word, of which left bytes count.
func (e *Encoder) match(word uint64, left int) uint16 {
	s := &e.long[longSlot(word)]
	if word<<(s.unused&63) == s.value && uint(s.match>>8)-1 < uint(left) {
		return s.match
	}
	if left == 1 {
		return e.single[byte(word)]
	}
	return e.pair[uint16(word)]
}

// Encode appends the codes of the strings between offsets to dst, and the end
// of each in dst to ends. data must have 8 bytes of capacity to spare.
func (e *Encoder) Encode(dst []byte, ends []int32, data []byte, offsets []int32) ([]byte, []int32) {
	data = data[:len(data)+MaxSymbol]
	n := len(dst)
	dst = slices.Grow(dst, 2*int(offsets[len(offsets)-1]-offsets[0])+2)
	dst = dst[:cap(dst)]
	at := int(offsets[0])
	for _, end := range offsets[1:] {
		for at < int(end) {
			word := binary.LittleEndian.Uint64(data[at : at+8])
			m := e.match(word, int(end)-at)
			binary.LittleEndian.PutUint16(dst[n:n+2], m&0xFF|uint16(word)<<8)
			n += 1 + int(m&0xFF+1)>>8 // the second byte stays only after an escape
			at += int(m >> 8)
		}
		ends = append(ends, int32(n))
	}
	return dst[:n], ends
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
	clear(e.long[:])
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
