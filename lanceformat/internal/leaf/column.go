package leaf

import (
	"bytes"
	"errors"
	"slices"
)

// Column is whole rows of one leaf: entries, as [Step] describes, and values.
type Column struct {
	Path    Path
	Entries int
	Rep     []byte // empty in a path without lists
	Def     []byte // may be short; the levels beyond it are 0
	Values
}

// Reset empties c and keeps its memory.
func (c *Column) Reset(p Path, s *Shape, expect, limit int) {
	c.Path, c.Entries, c.Rep, c.Def = p, 0, c.Rep[:0], c.Def[:0]
	c.Values.Reset(s, expect, limit)
}

// Bytes returns the memory that the column uses, counting a byte for each
// entry even where its levels are implied.
func (c *Column) Bytes() int { return c.Entries + c.Values.Bytes() }

// Rows counts the rows as a page does: one for each item of a fixed-size list of structs.
func (c *Column) Rows() int {
	if !c.Path.HasLists() {
		return c.Entries
	}
	return bytes.Count(c.Rep, []byte{c.Path.MaxRep()})
}

// AddEntries counts n more entries, at definition level 0 until [Column.LastDefs] is used.
func (c *Column) AddEntries(n int) error {
	if n > c.Limit-c.Entries {
		return ErrTooLarge
	}
	c.Entries += n
	return nil
}

// LastDefs returns the definition levels of the last n entries, for the caller to set.
func (c *Column) LastDefs(n int) []byte {
	if c.Entries > cap(c.Def) {
		c.Def = slices.Grow(c.Def, max(c.Entries, min(c.Expect, c.Limit))-len(c.Def))
	}
	c.Def = Pad(c.Def, c.Entries)
	return c.Def[c.Entries-n:]
}

// AppendLevels adds entries lo to hi of src, without their values.
func (c *Column) AppendLevels(src *Column, lo, hi int) error {
	if err := c.AddEntries(hi - lo); err != nil {
		return err
	}
	c.Rep = append(c.Rep, Window(src.Rep, lo, hi)...)
	if def := Window(src.Def, lo, hi); len(def) > 0 {
		copy(c.LastDefs(hi-lo), def)
	}
	return nil
}

// Append adds entries lo to hi of src with their values.
func (c *Column) Append(src *Column, lo, hi int) error {
	if err := c.AppendLevels(src, lo, hi); err != nil {
		return err
	}
	first := src.Visible(0, lo)
	return c.AppendSlice(&src.Values, first, first+src.Visible(lo, hi))
}

// Visible counts the entries from lo to hi that have a value.
func (c *Column) Visible(lo, hi int) int {
	n := hi - lo
	if c.Path.HasLists() {
		n -= countAbove(Window(c.Def, lo, hi), c.Path.MaxVisible())
	}
	return n
}

// ValueNulls returns a short list with a level for each value: not 0 for a
// placeholder. It may use scratch.
func (c *Column) ValueNulls(scratch []byte) []byte {
	if !c.Path.HasLists() {
		return c.Def
	}
	nulls, n, highest := slices.Grow(scratch[:0], len(c.Def))[:len(c.Def)], 0, c.Path.MaxVisible()
	for _, def := range c.Def {
		nulls[n] = def
		n += 1 - int((highest-def)>>7)
	}
	return nulls[:n]
}

// Layer is one layer of nesting as Arrow has it.
type Layer struct {
	N        int
	Validity []byte // nil if there are no nulls
	Nulls    int
	Offsets  []int32 // N+1 for a list
}

// NewLayer returns a layer of n slots with a short list of null flags.
func NewLayer(n int, nulls []byte) Layer { return layerOf(n, nulls, 1) }

func layerOf(n int, levels []byte, null byte) Layer {
	l := Layer{N: n}
	if !AllZero(levels) {
		if l.Validity, l.Nulls = appendBitmap(nil, levels, n, null, Clear); l.Nulls == 0 {
			l.Validity = nil
		}
	}
	return l
}

// NullFlags undoes [NewLayer].
func (l *Layer) NullFlags() []byte {
	if l.Validity == nil {
		return nil
	}
	flags := make([]byte, l.N)
	ExpandBits(flags, l.Validity, 0, Clear)
	return flags
}

var errLevels = errors.New("the levels do not match the number of rows or values")

// AppendLayers turns the levels into one layer for each step of the path.
func (c *Column) AppendLayers(layers []Layer, rows int) ([]Layer, error) {
	first, expect := len(layers), rows
	for k, step := range c.Path {
		switch {
		case c.Path.HasLists():
			layers = append(layers, c.nestedLayer(k, expect))
			if l := &layers[len(layers)-1]; step.List {
				expect = int(l.Offsets[l.N])
			}
		case step.Stride == 1:
			layers = append(layers, layerOf(c.Entries, c.Def, step.Null))
		default:
			levels := make([]byte, c.Entries/step.Stride)
			for i := 0; i < len(levels) && i*step.Stride < len(c.Def); i++ {
				levels[i] = c.Def[i*step.Stride]
			}
			layers = append(layers, layerOf(len(levels), levels, step.Null))
		}
	}
	if layers[first].N != rows || layers[len(layers)-1].N != c.N || c.Path.HasLists() && c.Entries > 0 && c.Rep[0] != c.Path.MaxRep() {
		return nil, errLevels
	}
	return layers, nil
}

// nestedLayer builds layer k of a path that has lists. The loops add 0 or 1
// where they could branch, as list lengths are rarely predictable.
func (c *Column) nestedLayer(k, expect int) Layer {
	step := c.Path[k]
	if step.Lists == 0 && len(c.Def) == 0 {
		return Layer{N: c.Entries}
	}
	c.Def = Pad(c.Def, c.Entries)
	rep, def := c.Rep[:c.Entries], c.Def[:c.Entries]
	levels, n := make([]byte, c.Entries+1), 0
	if !step.List {
		for i, d := range def {
			levels[n] = d
			n += step.slots(rep[i], d)
		}
		return layerOf(n, levels[:n], step.Null)
	}
	offsets, items, below := make([]int32, min(expect, c.Entries)+1), 0, c.Path[k+1]
	for i, d := range def {
		levels[n], offsets[n] = d, int32(items)
		n += step.slots(rep[i], d)
		items += below.slots(rep[i], d)
		if n == len(offsets) {
			offsets = append(offsets, 0)
		}
	}
	offsets[n] = int32(items)
	for i, d := range levels[:n] {
		if d == step.Null+1 {
			levels[i] = 0 // empty, and so not null
		}
	}
	l := layerOf(n, levels[:n], step.Null)
	l.Offsets = offsets[:n+1]
	return l
}

// slots returns 1 if an entry opens a slot in the step's layer, else 0.
func (s *Step) slots(rep, def byte) int {
	return int(^((rep - s.Lists) | (s.Reach - def)) >> 7)
}
