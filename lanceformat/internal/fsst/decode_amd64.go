package fsst

// decodeMost does the work of [Table.Decode] for all but the last few codes. It returns how
// many codes that was, and how many bytes they gave.
func (t *Table) decodeMost(dst, codes []byte, starts []int32) (done, n int) {
	return decodeGroups(&t.symbols, &t.lengths, dst[:MaxSymbol*len(codes)], codes, starts[:len(codes)])
}

//go:noescape
func decodeGroups(symbols *[256]uint64, lengths *[256]uint8, dst, codes []byte, starts []int32) (done, n int)
