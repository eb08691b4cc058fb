// Package fsst compresses short strings with a table of up to 255 symbols of
// one to eight bytes (Boncz, Neumann and Leis, "FSST: Fast Random Access
// String Compression"). A compressed string is a sequence of one-byte codes;
// code 255 says that the next byte stands for itself.
//
// Lance stores a table in 2312 bytes, of which the end is padding:
//
//	| n u8 | 2 bytes of encoder state | in use u8 | "TSSF" | n symbols, 8 bytes each | n lengths u8 |
//
// Strings under a table that is not in use are stored as they are.
package fsst

import (
	"encoding/binary"
	"errors"
)

const (
	// TableSize is the length of a stored table.
	TableSize = 8 + 256*8 + 256
	// MaxSymbol is the most bytes that one code stands for.
	MaxSymbol = 8

	escape = 255
	magic  = "TSSF"
)

// Table maps codes to symbols.
type Table struct {
	n       int
	symbols [256]uint64 // first byte lowest
	lengths [256]uint8  // 0 for a code without a symbol
}

// Parse reads a stored table. It returns nil for one that is not in use.
func Parse(b []byte) (*Table, error) {
	if len(b) != TableSize || string(b[4:8]) != magic {
		return nil, errors.New("malformed FSST symbol table")
	}
	if b[3]&1 == 0 {
		return nil, nil
	}
	t := &Table{n: int(b[0])}
	for i := range t.n {
		t.symbols[i] = binary.LittleEndian.Uint64(b[8+8*i:])
		t.lengths[i] = b[8+8*t.n+i]
		if t.lengths[i] > MaxSymbol {
			return nil, errors.New("an FSST symbol is longer than 8 bytes")
		}
	}
	return t, nil
}

// Bytes returns the table as it is stored.
func (t *Table) Bytes() []byte {
	b := make([]byte, TableSize)
	b[0], b[3] = byte(t.n), 1
	copy(b[4:], magic)
	for i := range t.n {
		binary.LittleEndian.PutUint64(b[8+8*i:], t.symbols[i])
		b[8+8*t.n+i] = t.lengths[i]
	}
	return b
}

// Decode expands codes, which may span many strings, into dst and returns the
// number of bytes that they stand for. dst needs room for [MaxSymbol] bytes a
// code. starts[i] becomes the place in dst of the code at i, up to and
// including len(codes), and so the caller finds the ends of its strings
// without a branch for each in this loop. Damaged codes give wrong bytes, never a fault.
func (t *Table) Decode(dst, codes []byte, starts []int32) int {
	starts = starts[:len(codes)+1]
	done, n := t.decodeMost(dst, codes, starts)
	return t.decodeFrom(dst, codes, starts, done, n)
}

// decodeFrom is Decode for the codes from done on, when those before them have given n bytes.
func (t *Table) decodeFrom(dst, codes []byte, starts []int32, done, n int) int {
	for i := done; i < len(codes); i++ {
		code := codes[i]
		starts[i] = int32(n)
		if code != escape {
			binary.LittleEndian.PutUint64(dst[n:n+8], t.symbols[code])
			n += int(t.lengths[code])
		} else if i+1 < len(codes) {
			i++
			starts[i] = int32(n)
			dst[n] = codes[i]
			n++
		}
	}
	starts[len(codes)] = int32(n)
	return n
}
