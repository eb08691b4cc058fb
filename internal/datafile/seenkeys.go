package datafile

import (
	"bytes"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/zeebo/xxh3"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// maxSample bounds how many distinct values of a column are looked for among a type's keys.
const maxSample = 2048

// A keyWatch learns whether a column is a key, and whether it holds those of another type.
type keyWatch struct {
	// distinct holds the hashes of a possible key's values. It is dropped when one repeats,
	// unless the column is surely meant as the key.
	distinct  map[uint64]struct{}
	surelyKey bool
	repeats   int64
	digest    uint64 // of the values in their order

	// sample has the distinct values whose hashes start with shift zero bits, so that it is
	// drawn from the whole column. Each has the hash of the next integer, or 0 if it is not one.
	sample map[uint64]uint64
	shift  uint
}

func (w *keyWatch) watchKeys(possible, sure bool) {
	if w.surelyKey = w.surelyKey || sure; (possible || sure) && w.distinct == nil && w.sample == nil {
		w.distinct = map[uint64]struct{}{}
	}
}

func (w *keyWatch) seeKey(text []byte) {
	hash := xxh3.Hash(text)
	w.digest = w.digest*31 + hash
	if w.distinct != nil {
		before := len(w.distinct)
		if w.distinct[hash] = struct{}{}; len(w.distinct) == before {
			if w.repeats++; !w.surelyKey {
				w.distinct = nil
			}
		}
	}
	if _, known := w.sample[hash]; !w.samples(hash) || known {
		return
	}
	if w.sample == nil {
		w.sample = map[uint64]uint64{}
	}
	w.sample[hash] = 0
	if len(text) < 19 && len(text) > 0 && isDigit(text[len(text)-1]) {
		if n, err := strconv.ParseInt(string(text), 10, 64); err == nil {
			w.sample[hash] = xxh3.HashString(strconv.FormatInt(n+1, 10))
		}
	}
	for len(w.sample) > maxSample {
		w.shift++
		maps.DeleteFunc(w.sample, func(hash, _ uint64) bool { return !w.samples(hash) })
	}
}

// wholeDigits returns the 7 of 7 or 7.0, which is how a data frame writes integers in a column that has nulls.
func wholeDigits(text []byte) (digits []byte, ok bool) {
	digits = bytes.TrimSuffix(text, []byte(".0"))
	unsigned := bytes.TrimPrefix(digits, []byte("-"))
	// A float with more digits may have been rounded to another key.
	return digits, len(unsigned) > 0 && len(unsigned) <= floatDigits && !slices.ContainsFunc(unsigned, func(c byte) bool { return !isDigit(c) })
}

// seeWhole must have each value before seeKey does.
func (c *seenColumn) seeWhole(text []byte) {
	if c.notWhole {
		return
	}
	digits, ok := wholeDigits(text)
	if !ok {
		c.notWhole, c.wholes = true, nil
		return
	}
	if c.wholes == nil && len(digits) < len(text) {
		c.wholes = &keyWatch{sample: maps.Clone(c.sample), shift: c.shift}
	}
	if c.wholes != nil {
		c.wholes.seeKey(digits)
	}
}

// floatsFor reports whether a column writes as 7.0 what a type's keys write as 7.
func (c *seenColumn) floatsFor(node *seenType) bool {
	if c.wholes == nil || node == nil || node.identity() == nil {
		return false
	}
	t, _ := node.identity().proposal(node.rows)
	return t.Kind.Integer()
}

// namesIDsAsFloats reports whether a link or an endpoint needs [FileMapping.FloatIDs].
func (t *seenType) namesIDsAsFloats(c *seenColumn) bool {
	node := c.link
	if end := slices.Index(t.ids[:], c); t.isEdge {
		node = t.nodes[max(end, catalog.IDColumn)]
	}
	return c.floatsFor(node) && node.key == nil
}

func (w *keyWatch) samples(hash uint64) bool { return w.shift == 0 || hash>>(64-w.shift) == 0 }

// holdsOnly reports whether every value is the given one.
func (w *keyWatch) holdsOnly(text string) bool {
	_, has := w.sample[xxh3.HashString(text)]
	return len(w.sample) == 0 || has && len(w.sample) == 1
}

// A fit says how many of a column's sampled values are keys of a type.
type fit struct {
	node         *seenType
	found, total int
	// gaps counts the integers among them whose successors are no keys. Any small integer
	// is one of the keys 1 to n, and it means something only among keys that have gaps.
	gaps, integers int
}

func (c *seenColumn) fitTo(node *seenType) fit {
	sample := c.sample
	if c.floatsFor(node) {
		sample = c.wholes.sample
	}
	f := fit{node: node, total: len(sample)}
	keys := node.identity()
	if keys == nil || keys == c {
		return f
	}
	for hash, next := range sample {
		if _, ok := keys.distinct[hash]; !ok {
			continue
		}
		if f.found++; next != 0 {
			f.integers++
			if _, ok := keys.distinct[next]; !ok {
				f.gaps++
			}
		}
	}
	return f
}

func (f fit) all() bool  { return f.found > 0 && f.found == f.total }
func (f fit) most() bool { return f.found > 0 && 2*f.found >= f.total }

// beyondChance reports whether the values alone show that the column holds these keys.
func (f fit) beyondChance() bool {
	const fewestTexts, fewestGaps = 3, 8
	return f.all() && (f.found-f.integers >= fewestTexts || f.gaps >= fewestGaps)
}

// identity returns the column that gives a node its ID, or nil.
func (t *seenType) identity() *seenColumn {
	if id := t.ids[catalog.IDColumn]; id != nil {
		return id
	}
	return t.key
}

// keyName returns the header of a node's key, or "".
func (t *seenType) keyName() string {
	if t.key == nil {
		return ""
	}
	return t.key.name
}

// chooseKey returns the column to mark @key, if one has a distinct string or integer in every
// row and agrees with any IDs that the rows give. A column such as order_id in orders may
// have a few rows that break this, which the load then refuses.
func (t *seenType) chooseKey(eligible func(*seenColumn) bool) (best *seenColumn) {
	id := t.ids[catalog.IDColumn]
	for _, c := range t.columns {
		typ, ok := c.proposal(t.rows)
		if !ok || c == id || c.counts || c.distinct == nil || typ.List || typ.Kind != catalog.String && !typ.Kind.Integer() {
			continue
		}
		if c.role == roleID {
			return c
		}
		if flaws := c.repeats + t.rows - c.values; t.rows == 0 || flaws > 0 && (!c.surelyKey || 20*flaws > t.rows) {
			continue
		}
		if id != nil && (id.values != c.values || id.digest != c.digest) || !eligible(c) {
			continue
		}
		if best == nil || keyRank(t.name, c.name) > keyRank(t.name, best.name) {
			best = c
		}
	}
	return best
}

var keyWords = []string{"name", "no", "number", "sku", "code", "slug", "uuid", "key", "id"}

// keyRank says how much a column's name sounds like a key.
func keyRank(typeName, column string) int {
	return 1 + slices.Index(keyWords, strings.TrimPrefix(squash(column), squash(typeName)))
}

// isOwnID reports a column such as id, or order_id in a file of orders.
func isOwnID(typeName, column string) bool { return keyRank(typeName, column) == len(keyWords) }
