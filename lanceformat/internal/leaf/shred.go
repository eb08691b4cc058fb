package leaf

import (
	"errors"
	"fmt"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/bitutil"
)

// Shredder turns the rows of an Arrow array into entries and values of one leaf.
type Shredder struct {
	Place
	// Store, if set, adds slots lo to hi of the leaf's array to out in place of a plain copy.
	Store func(out *Values, leaf arrow.ArrayData, lo, hi int) error

	layers     []arrowLayer
	dictionary *Values // the values of a dictionary leaf
	out        *Column
	pending    Range // slots of the leaf whose entries are out and whose values are not
}

// arrowLayer is an array with its offset made explicit.
type arrowLayer struct {
	data     arrow.ArrayData
	validity []byte // nil if there are no nulls
	offset   int
	offsets  []int32
	large    []int64
}

func newArrowLayer(data arrow.ArrayData) arrowLayer {
	l := arrowLayer{data: data, offset: data.Offset()}
	buffers := data.Buffers()
	if data.Len() == 0 {
		return l
	}
	if len(buffers) > 0 && buffers[0] != nil && buffers[0].Len() > 0 && data.NullN() != 0 {
		l.validity = buffers[0].Bytes()
	}
	switch storage(data.DataType()).ID() {
	case arrow.NULL:
		l.validity, l.offset = make([]byte, (data.Len()+7)/8), 0
	case arrow.LIST, arrow.MAP, arrow.STRING, arrow.BINARY:
		l.offsets = arrow.Int32Traits.CastFromBytes(buffers[1].Bytes())[l.offset:]
	case arrow.LARGE_LIST, arrow.LARGE_STRING, arrow.LARGE_BINARY:
		l.large = arrow.Int64Traits.CastFromBytes(buffers[1].Bytes())[l.offset:]
	}
	return l
}

func (l *arrowLayer) isNull(i int) bool {
	return l.validity != nil && bitutil.BitIsNotSet(l.validity, l.offset+i)
}

func (l *arrowLayer) nulls(lo, hi int) int {
	if l.validity == nil {
		return 0
	}
	return hi - lo - bitutil.CountSetBits(l.validity, l.offset+lo, hi-lo)
}

// start returns where slot i begins in the items of a list or the bytes of a string.
func (l *arrowLayer) start(i int) int {
	if l.large != nil {
		return int(l.large[i])
	}
	return int(l.offsets[i])
}

// below returns where slot i of layer k begins in layer k+1.
func (s *Shredder) below(k, i int) int {
	if s.Path[k].List {
		return s.layers[k].start(i)
	}
	return (s.layers[k].offset + i) * max(s.Path[k].Dim, 1)
}

// Unbind drops the array.
func (s *Shredder) Unbind() {
	clear(s.layers)
	s.layers, s.dictionary = s.layers[:0], nil
}

// Bind sets the top-level array to read, until [Shredder.Unbind].
func (s *Shredder) Bind(data arrow.ArrayData) error {
	for k, step := range s.Path {
		if k > 0 {
			data = data.Children()[step.Child]
		}
		s.layers = append(s.layers, newArrowLayer(data))
	}
	if t, ok := storage(data.DataType()).(*arrow.DictionaryType); ok && data.Len() > 0 {
		return s.bindDictionary(t, &s.layers[len(s.layers)-1])
	}
	return nil
}

// bindDictionary copies the dictionary, and makes a slot null if its value is.
func (s *Shredder) bindDictionary(t *arrow.DictionaryType, leaf *arrowLayer) error {
	shape, err := ShapeOf(t.ValueType)
	if err != nil {
		return err
	}
	values := newArrowLayer(leaf.data.Dictionary())
	s.dictionary = new(Values)
	s.dictionary.Reset(shape, values.data.Len()+1, MaxBytes)
	if err := s.dictionary.AppendArrow(values.data, 0, values.data.Len()); err != nil {
		return err
	}
	if values.validity != nil {
		validity := make([]byte, (leaf.offset+leaf.data.Len()+7)/8)
		for i, index := range s.indices(0, leaf.data.Len()) {
			bitutil.SetBitTo(validity, leaf.offset+i, int(index) < values.data.Len() && !values.isNull(int(index)))
		}
		leaf.validity = validity
	}
	return s.dictionary.AppendZeros(1)
}

// indices returns a dictionary leaf's indices, with one past the end for a null.
func (s *Shredder) indices(lo, hi int) []uint32 {
	leaf := &s.layers[len(s.layers)-1]
	t := storage(leaf.data.DataType()).(*arrow.DictionaryType).IndexType.(arrow.FixedWidthDataType)
	width, n := t.BitWidth()/8, uint64(leaf.data.Dictionary().Len())
	raw := slices.Clone(leaf.data.Buffers()[1].Bytes()[(leaf.offset+lo)*width : (leaf.offset+hi)*width])
	swapOnBigEndian(raw, t)
	indices := make([]uint32, hi-lo)
	for i := range indices {
		if indices[i] = uint32(n); !leaf.isNull(lo + i) {
			indices[i] = uint32(min(Uint(raw[i*width:], width), n))
		}
	}
	return indices
}

// Weigh estimates the bytes that rows lo to hi add to a column.
func (s *Shredder) Weigh(shape *Shape, lo, hi int) int64 {
	var entries int64
	for k := range len(s.Path) - 1 {
		entries += int64(hi - lo)
		if lo == hi {
			return entries
		}
		lo, hi = s.below(k, lo), s.below(k, hi)
	}
	n := int64(hi - lo)
	switch {
	case s.Store != nil:
		return entries + 32*n
	case s.dictionary != nil:
		return entries + n*int64(5+s.dictionary.Bytes()/s.dictionary.N)
	}
	return entries + n + weigh(shape, s.layers[len(s.layers)-1].data, lo, hi)
}

func weigh(shape *Shape, data arrow.ArrayData, lo, hi int) int64 {
	n := int64(hi-lo) * int64(shape.Size())
	if shape.Kind == Variable && lo < hi {
		l := newArrowLayer(data)
		n = int64(hi-lo)*4 + int64(l.start(hi)-l.start(lo))
	}
	for i, f := range shape.Fields {
		n += weigh(f, data.Children()[i], data.Offset()+lo, data.Offset()+hi)
	}
	return n
}

// Append adds rows lo to hi of the bound array to out.
func (s *Shredder) Append(out *Column, lo, hi int) error {
	s.out, s.pending = out, Range{}
	if err := s.walk(0, lo, hi, s.Path.MaxRep()); err != nil {
		return err
	}
	return s.flush()
}

// walk adds slots lo to hi of layer k, whose parents are valid. rep is the
// repetition level of the first entry.
func (s *Shredder) walk(k, lo, hi int, rep byte) error {
	if k == len(s.Path)-1 {
		return s.leaves(lo, hi, rep)
	}
	l, step := &s.layers[k], &s.Path[k]
	for i := lo; i < hi; rep = step.Lists {
		next := i + 1
		var err error
		switch {
		case l.isNull(i):
			err = s.absent(k, rep, step.Null)
		case step.List && l.start(i) == l.start(next):
			err = s.absent(k, rep, step.Null+1)
		default:
			// Valid structs in a row are one range of their children.
			for !step.List && next < hi && !l.isNull(next) {
				next++
			}
			err = s.walk(k+1, s.below(k, i), s.below(k, next), rep)
		}
		if err != nil {
			return err
		}
		i = next
	}
	return nil
}

// absent adds what stands for a null or an empty list in layer k.
func (s *Shredder) absent(k int, rep, def byte) error {
	step := &s.Path[k]
	if def == step.Null && !s.Fields[k].Nullable {
		return errNull(s.Fields[k])
	}
	if err := s.entries(step.Stride, rep); err != nil {
		return err
	}
	defs := s.out.LastDefs(step.Stride)
	defs[0] = def
	Fill(defs, 1)
	if step.Lists > 0 {
		return nil
	}
	if err := s.flush(); err != nil {
		return err
	}
	return s.out.AppendZeros(step.Stride)
}

func errNull(f arrow.Field) error {
	return fmt.Errorf("%q holds a null but is not nullable", f.Name)
}

func (s *Shredder) entries(n int, rep byte) error {
	c := s.out
	if err := c.AddEntries(n); err != nil {
		return err
	}
	if s.Path.HasLists() {
		c.Rep = Pad(c.Rep, c.Entries)
		c.Rep[c.Entries-n] = rep
	}
	return nil
}

func (s *Shredder) leaves(lo, hi int, rep byte) error {
	if err := s.entries(hi-lo, rep); err != nil {
		return err
	}
	if l := &s.layers[len(s.layers)-1]; l.nulls(lo, hi) > 0 {
		if f := s.Field(); !f.Nullable && f.Type.ID() != arrow.NULL {
			return errNull(f)
		}
		ExpandBits(s.out.LastDefs(hi-lo), l.validity, l.offset+lo, Clear)
	}
	if s.pending.Hi != lo {
		if err := s.flush(); err != nil {
			return err
		}
		s.pending.Lo = lo
	}
	s.pending.Hi = hi
	return nil
}

// flush copies the pending values, which for a list of numbers is one copy for all rows.
func (s *Shredder) flush() error {
	lo, hi := s.pending.Lo, s.pending.Hi
	s.pending.Lo = hi
	data := s.layers[len(s.layers)-1].data
	switch {
	case lo == hi:
		return nil
	case s.Store != nil:
		return s.Store(&s.out.Values, data, lo, hi)
	case s.dictionary != nil:
		return s.out.AppendIndexed(s.dictionary, s.indices(lo, hi))
	}
	return s.out.AppendArrow(data, lo, hi)
}

// AppendArrow adds slots lo to hi of an array of v's shape.
func (v *Values) AppendArrow(data arrow.ArrayData, lo, hi int) error {
	if lo == hi {
		return nil
	}
	l := newArrowLayer(data)
	switch v.Kind {
	case Fixed, Bool:
		return v.appendItems(l, lo, hi)
	case Variable:
		return v.appendArrowStrings(l, lo, hi)
	}
	return v.eachChild(hi-lo, func(i int) error {
		child := newArrowLayer(data.Children()[i])
		if child.nulls(l.offset+lo, l.offset+hi) > 0 {
			for row := lo; row < hi; row++ {
				if child.isNull(l.offset+row) && !l.isNull(row) {
					return errPackedNull
				}
			}
		}
		return v.Children[i].AppendArrow(child.data, l.offset+lo, l.offset+hi)
	})
}

var errPackedNull = errors.New("a field of a packed struct cannot be null; only the whole struct can")

func (v *Values) appendArrowStrings(l arrowLayer, lo, hi int) error {
	var data []byte
	if b := l.data.Buffers()[2]; b != nil {
		data = b.Bytes()
	}
	if l.large == nil {
		return v.AppendStrings(data, l.offsets[lo:hi+1])
	}
	for i := lo; i < hi; i++ {
		if err := v.AppendBytes(data[l.large[i]:l.large[i+1]]); err != nil {
			return err
		}
	}
	return nil
}

func (v *Values) appendItems(l arrowLayer, lo, hi int) error {
	first := v.N
	dst, err := v.Extend(hi - lo)
	if err != nil {
		return err
	}
	top, topLo := l, lo
	for depth, dim := range v.Dims {
		lo, hi = (l.offset+lo)*dim, (l.offset+hi)*dim
		l = newArrowLayer(l.data.Children()[0])
		if l.nulls(lo, hi) == 0 {
			continue
		}
		// Null lists often have null items too, which need not be stored.
		items := v.ItemsAt(depth)
		for i := range v.N - first {
			if at := lo + i*items; !top.isNull(topLo+i) && l.nulls(at, at+items) > 0 {
				ExpandBits(v.ItemNulls(depth, first+i, first+i+1), l.validity, l.offset+at, Clear)
			}
		}
	}
	src := l.data.Buffers()[1].Bytes()
	if v.Kind == Bool {
		ExpandBits(dst, src, l.offset+lo, Set)
		return nil
	}
	copy(dst, src[(l.offset+lo)*v.Width:(l.offset+hi)*v.Width])
	swapOnBigEndian(dst, l.data.DataType())
	return nil
}

// Scrub replaces whatever lay under the nulls by placeholders that compress
// well: the value before for an integer, and otherwise zeros or nothing.
func (v *Values) Scrub(nulls []byte) {
	for i := range v.Children {
		v.Children[i].Scrub(nulls)
	}
	if v.Kind == Variable {
		v.scrubStrings(nulls)
		return
	}
	size, repeat := v.Size(), v.IsInteger()
	for i, null := range nulls {
		switch {
		case null == 0:
		case repeat && i > 0:
			PutUint(v.Data[i*size:], size, Uint(v.Data[(i-1)*size:], size))
		default:
			clear(v.Data[i*size : (i+1)*size])
		}
	}
}

func (v *Values) scrubStrings(nulls []byte) {
	var hidden int32
	for i, null := range nulls {
		hidden |= (v.Offsets[i+1] - v.Offsets[i]) * int32(min(null, 1))
	}
	if hidden == 0 {
		return
	}
	var from, to int32
	for i, end := range v.Offsets[1:] {
		if i >= len(nulls) || nulls[i] == 0 {
			to += int32(copy(v.Data[to:], v.Data[from:end]))
		}
		from, v.Offsets[i+1] = end, to
	}
	v.Data = v.Data[:to]
}
