// Package jsonb converts between JSON text and JSONB, the form in which Lance stores it.
//
// A document is one container. Its numbers are big-endian, and each word has a kind
// in its top four bits and a count or a length in the rest:
//
//	array    | kind, items u32   | an entry u32 for each item                     | their bytes |
//	object   | kind, members u32 | an entry u32 for each key, then for each value | their bytes |
//	scalar   | kind u32          | one entry u32                                  | its bytes   |
//
// An entry has a value's kind and the length of its bytes. Those are a string's own,
// a container, or a number: a byte for its kind, and then as few as hold it. Keys are in order.
package jsonb

// The kinds of container.
const (
	scalarWord = 0x2 << 28
	objectWord = 0x4 << 28
	arrayWord  = 0x8 << 28
)

// The kinds of entry.
const (
	nullEntry = iota << 28
	stringEntry
	numberEntry
	falseEntry
	trueEntry
	containerEntry
)

// The kinds of number.
const (
	zero = iota << 4
	notANumber
	infinity
	negativeInfinity
	signed
	unsigned
	float
	decimal
)

const (
	lengthMask = 1<<28 - 1
	// maxDepth is that of encoding/json.
	maxDepth = 10_000
)
