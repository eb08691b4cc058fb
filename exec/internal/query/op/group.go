package op

import (
	"cmp"
	"encoding/binary"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
)

const groupTask = "group its rows"

// grouper numbers the distinct keys of the rows it is shown. It keeps no key
// values to return, only one row of each group, from which they can be fetched
// for the groups that survive.
type grouper struct {
	keys  []plan.Key
	exprs []values  // for each key that is not a variable
	vars  ir.VarSet // that the keys read
	asked bool      // it is in a Sub, so the row asked about is a key too

	rows    batch // the first of each group
	single  bool  // no two rows are of one group
	byBytes keyTable
	byRow   *rowIndex // when the keys read one variable: its row's group, plus 1

	ids           []uint32
	unknown, born []int32
	cells         []*vec.Vec
	key           []byte
	lease         lease
}

// grouper returns one for the rows of input, or for those of a Sub if that is nil.
// shownOnce says that the rows of input are all that it will be shown.
func (c compiler) grouper(keys []plan.Key, input *plan.Step, shownOnce bool) (*grouper, error) {
	g := &grouper{keys: keys, asked: input == nil, rows: c.newBatch(), lease: c.lease(groupTask)}
	var only *ir.Var // the node or edge variable that all the keys read, if there is one
	for _, k := range keys {
		g.vars |= k.Reads()
		if only = cmp.Or(only, k.Var); k.Var != nil {
			continue
		}
		x, err := c.values(k.Expr)
		if err != nil {
			return nil, err
		}
		g.exprs = append(g.exprs, x)
		ir.Any(k.Expr, func(e ir.Expr) bool {
			if v, ok := e.(*ir.Var); ok && k.Reads() == ir.SetOf(v) {
				only = v
			}
			return only != nil
		})
	}
	if g.asked || only == nil || only.Entity == nil || g.vars != ir.SetOf(only) {
		return g, nil
	}
	repeats := input.Repeats(g.vars)
	if g.single = g.exprs == nil && !repeats && shownOnce; !g.single && (g.exprs == nil || repeats) {
		g.byRow = c.rowIndex(only, groupTask)
	}
	return g, nil
}

// restart forgets the groups of a grouper in a Sub.
func (g *grouper) restart() {
	g.rows.reset()
	clear(g.byBytes.ids)
	g.byBytes.bytes = 0
}

// assign returns the group of each row of b. perGroup is how many bytes the
// caller keeps for each.
func (g *grouper) assign(b *batch, perGroup int64) (ids []uint32, err error) {
	g.ids, g.born = sized(g.ids, b.n), g.born[:0]
	switch {
	case g.keys == nil && g.asked:
		for i, origin := range b.origin[:b.n] {
			g.ids[i] = uint32(origin)
		}
		return g.ids, nil
	case g.keys == nil:
		clear(g.ids)
		g.rows.n = 1
		return g.ids, nil
	case g.single:
		g.born = counting(g.born, b.n)
		for i := range g.ids {
			g.ids[i] = uint32(g.rows.n + i)
		}
	case g.byRow == nil:
		g.unknown = counting(g.unknown, b.n)
		err = g.hash(b)
	default:
		err = cmp.Or(g.assignByRow(b), g.byRow.account())
	}
	g.rows.add(b, g.vars, g.born)
	if g.byBytes.ids != nil {
		perGroup += g.byBytes.entrySize()
	}
	return g.ids, cmp.Or(err, g.lease.resizeWith(g.rows.n, perGroup+8*int64(g.vars.Len()), g.rows.bytes))
}

func (g *grouper) assignByRow(b *batch) error {
	col := b.cols[g.vars.First()][:b.n]
	g.unknown = g.unknown[:0]
	for i, row := range col {
		id := g.byRow.get(row)
		switch {
		case id != 0:
		case g.exprs != nil && i > 0 && row == col[i-1]: // its run is hashed once
		case g.exprs != nil:
			g.unknown = append(g.unknown, int32(i))
		default:
			g.born = append(g.born, int32(i))
			id = uint32(g.rows.n + len(g.born))
			g.byRow.put(row, id)
		}
		g.ids[i] = id - 1
	}
	if err := g.hash(b); err != nil {
		return err
	}
	for _, i := range g.unknown {
		g.byRow.put(col[i], g.ids[i]+1)
		for next := int(i) + 1; next < len(col) && col[next] == col[i]; next++ {
			g.ids[next] = g.ids[i]
		}
	}
	return nil
}

// hash finds the groups of the rows in g.unknown by the values of their keys.
func (g *grouper) hash(b *batch) (err error) {
	if len(g.unknown) == 0 {
		return nil
	}
	if g.cells, err = evalAll(g.cells, g.exprs, b, g.unknown); err != nil {
		return err
	}
	for at, i := range g.unknown {
		if g.key = g.key[:0]; g.asked {
			g.key = binary.LittleEndian.AppendUint32(g.key, uint32(b.origin[i]))
		}
		for _, k := range g.keys {
			if k.Var != nil {
				g.key = binary.LittleEndian.AppendUint64(g.key, b.cols[k.Var.Index][i])
			}
		}
		for _, cells := range g.cells {
			g.key = cells.AppendKey(g.key, at)
		}
		if g.ids[i] = g.byBytes.number(g.key); int(g.ids[i]) == g.rows.n+len(g.born) {
			g.born = append(g.born, i)
		}
	}
	return nil
}
