package op

import (
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
)

func (c compiler) in(e *ir.In, want bool) (_ test, err error) {
	t := &memberTest{want: want}
	if t.x, err = c.values(e.Item); err != nil {
		return nil, err
	}
	if !c.Args.Known(e.List) {
		t.lists, err = c.values(e.List)
		return t, err
	}
	items, known := c.Args.Value(e.List).([]any)
	if !known {
		return c.pair(e.Item, e.List, want, nil) // which is null for every row, unless the item fails
	}
	build := func() (*members, error) {
		m := newMembers(e.Item.Type().Kind)
		for _, item := range items {
			m.add(item)
		}
		return m, nil
	}
	if len(items) < longList {
		t.constant, err = build()
	} else {
		t.constant, err = shared(c.run, e, build)
	}
	return t, err
}

// longList is the length from which hashing a list for a run of rows pays.
const longList = 16

// members is a set of single values, or of references, in which to look up values of one kind.
type members struct {
	kind    catalog.Kind
	words   refMap
	strings map[string]bool
}

func newMembers(kind catalog.Kind) *members { return &members{kind: kind, strings: map[string]bool{}} }

func (m *members) add(item any) {
	if text, ok := item.(string); ok {
		m.strings[text] = true
	} else if item != nil {
		if word, side := vec.Nearest(m.kind, item); side == 0 {
			m.words.put(word, 1)
		}
	}
}

func (m *members) has(x *vec.Vec, i int) bool {
	if m.kind == catalog.String {
		return m.strings[x.Strings[i]]
	}
	return m.words.get(x.Words[i]) != 0
}

// memberTest looks a value up in a constant list, or else in each row's own.
type memberTest struct {
	x, lists values
	constant *members
	want     bool
}

func (t *memberTest) keep(b *batch, rows []int32) ([]int32, error) {
	x, err := t.x.eval(b, rows)
	if err != nil {
		return nil, err
	}
	if t.constant != nil {
		return keepIf(rows, func(i int) bool { return !x.IsNull(i) && t.constant.has(x, i) == t.want }), nil
	}
	lists, err := t.lists.eval(b, rows)
	if err != nil {
		return nil, err
	}
	var hashed *members
	var hashedAt int // where in lists.Items the hashed list begins
	return keepIf(rows, func(i int) bool {
		if x.IsNull(i) || lists.IsNull(i) {
			return false
		}
		begin, end := lists.Span(i)
		if end-begin >= longList && (hashed == nil || hashedAt != begin) && i+longList < len(rows) {
			if again, _ := lists.Span(i + longList); again == begin { // many rows share this list
				hashed, hashedAt = newMembers(x.Kind), begin
				for j := begin; j < end; j++ {
					hashed.add(lists.Items.Value(j))
				}
			}
		}
		if hashed != nil && hashedAt == begin && end-begin >= longList {
			return hashed.has(x, i) == t.want
		}
		for j := begin; j < end; j++ {
			if !lists.Items.IsNull(j) && vec.Compare(x, i, lists.Items, j) == 0 {
				return t.want
			}
		}
		return !t.want
	}), nil
}
