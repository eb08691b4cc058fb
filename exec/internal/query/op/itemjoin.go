package op

import (
	"cmp"

	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
)

// itemJoin is a For over a constant list whose items must equal something of each row. It
// finds those in a hash table, so comparing a table with a list takes a pass over each.
type itemJoin struct {
	*assigner
	ofRow []values
	keys  []*vec.Vec
	key   []byte
	index *itemIndex
}

// itemIndex chains the positions of the items that have each key, in ascending order.
type itemIndex struct {
	items *vec.Vec
	hashTable
}

// sides returns the two sides of the step's equalities: the item's, and the row's.
func (a *assigner) sides() (ofItem, ofRow []ir.Expr) {
	for _, e := range a.step.Conds {
		ofItem, ofRow = append(ofItem, e.(*ir.Compare).Left), append(ofRow, e.(*ir.Compare).Right)
	}
	return ofItem, ofRow
}

func (a *assigner) itemJoin() (operator, error) {
	_, ofRow := a.sides()
	keys, err := a.compiler(nil).all(ofRow)
	return &itemJoin{assigner: a, ofRow: keys}, err
}

// keyAt leaves in x.key that of row i of x.keys. Null gets a key like any other value,
// which is harmless, since the equalities are still tested afterwards.
func (x *itemJoin) keyAt(i int) {
	x.key = x.key[:0]
	for _, column := range x.keys {
		x.key = column.AppendKey(x.key, i)
	}
}

func (x *itemJoin) build(in *batch) (*itemIndex, error) {
	ofItem, _ := x.sides()
	keys, err := x.compiler(nil).all(ofItem)
	if err != nil {
		return nil, err
	}
	list, err := x.x.eval(in, everyRow[:1])
	if err != nil {
		return nil, err
	}
	t := &itemIndex{items: list.Copy(0, 1).Items}
	n, held, b := t.items.Len(), x.lease("index the items of a list"), x.newBatch()
	t.next = make([]int32, n)
	positions := counting[uint64](nil, n)
	for end := n; end > 0; end -= x.batchRows {
		begin := max(end-x.batchRows, 0)
		b.n = end - begin
		b.bind(x.v, t.items, positions[begin:end], nil)
		if x.keys, err = evalAll(x.keys, keys, &b, everyRow[:b.n]); err != nil {
			return nil, err
		}
		for at := end - 1; at >= begin; at-- {
			x.keyAt(at - begin)
			t.prepend(x.key, at)
		}
		if err := cmp.Or(x.ctx.Err(), held.resizeWith(len(t.first), t.keys.entrySize()+4, 12*int64(n))); err != nil {
			return nil, err
		}
	}
	return t, nil
}

func (x *itemJoin) push(in *batch) (err error) {
	if x.index == nil {
		if x.index, err = shared(x.run, x.step, func() (*itemIndex, error) { return x.build(in) }); err != nil {
			return err
		}
	}
	if x.keys, err = evalAll(x.keys, x.ofRow, in, everyRow[:in.n]); err != nil {
		return err
	}
	x.parents, x.positions = x.parents[:0], x.positions[:0]
	for i := range in.n {
		x.keyAt(i)
		id, found := x.index.keys.ids[string(x.key)]
		if !found {
			continue
		}
		for at := x.index.first[id]; at >= 0 && !x.settled(in, i); at = x.index.next[at] {
			if err := x.add(in, x.index.items, i, int(at)); err != nil {
				return err
			}
		}
	}
	return x.give(in, x.index.items, x.parents, x.positions)
}
