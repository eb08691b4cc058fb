package op

import (
	"cmp"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
	"github.com/omnigraph-go/omnigraph/internal/table"
)

// cross pairs each row with every row of a set.
type cross struct{ fan }

func (x *cross) push(in *batch) error {
	rows, err := x.rows(x.step.Set)
	x.begin(in)
	for i := 0; i < in.n && err == nil; i++ {
		if !x.settled(in, i) {
			err = give(&x.fan, i, rows, nil)
		}
	}
	if err != nil {
		return err
	}
	return x.end()
}

// join pairs each row with those of another table that have its key.
type join struct {
	fan
	key   values
	found []uint64

	hashed *hashTable // of a HashJoin
	probe  vec.Vec
	bytes  []byte
}

func (s link) join() (_ operator, err error) {
	x := &join{fan: s.fan(), probe: vec.Vec{Kind: s.step.Prop.Type().Kind}}
	x.key, err = s.compiler(nil).values(s.step.Key)
	return x, err
}

func (x *join) push(in *batch) (err error) {
	if x.step.Kind == plan.HashJoin && x.hashed == nil {
		if x.hashed, err = x.hashTable(x.step); err != nil {
			return err
		}
	}
	x.begin(in)
	if err := x.pair(everyRow[:in.n]); err != nil {
		return err
	}
	return x.end()
}

// pair gives the rows that some of the input's are joined with.
func (x *join) pair(rows []int32) error {
	keys, err := x.key.eval(x.in, rows)
	if isValueError(err) {
		return x.pairFailing(rows)
	}
	for at := 0; at < len(rows) && err == nil; at++ {
		if keys.IsNull(at) || x.done(int(rows[at])) {
			continue
		}
		if x.hashed != nil {
			x.findHashed(keys, at)
		} else if x.found, err = x.lookup(x.step.Prop, keys.Value(at), x.found); err != nil {
			break
		}
		err = give(&x.fan, int(rows[at]), x.found, nil)
	}
	return err
}

// pairFailing is pair for rows among which some key fails. Such a row is paired with all,
// as a Filter would leave it, for an Assert to judge.
func (x *join) pairFailing(rows []int32) error {
	if len(rows) > 1 {
		if err := x.pair(rows[:len(rows)/2]); err != nil {
			return err
		}
		return x.pair(rows[len(rows)/2:])
	}
	x.faulted.Store(true)
	all, err := x.rows(x.step.Set)
	if err != nil {
		return err
	}
	return give(&x.fan, int(rows[0]), all, nil)
}

func (x *join) findHashed(keys *vec.Vec, i int) {
	x.found = x.found[:0]
	if keys.HasWords() && !vec.SameWords(keys.Kind, x.probe.Kind) {
		word, side := vec.Nearest(x.probe.Kind, keys.Value(i))
		if side != 0 {
			return
		}
		x.probe.Words = append(x.probe.Words[:0], word)
		keys, i = &x.probe, 0
	}
	x.bytes = keys.AppendKey(x.bytes[:0], i)
	if id, ok := x.hashed.keys.ids[string(x.bytes)]; ok {
		for at := x.hashed.first[id]; at >= 0; at = x.hashed.next[at] {
			x.found = append(x.found, x.hashed.rows[at])
		}
	}
}

// keyTable numbers byte strings from 0, in the order in which it first sees them.
type keyTable struct {
	ids   map[string]uint32
	bytes int64
}

func (t *keyTable) number(key []byte) uint32 {
	id, ok := t.ids[string(key)]
	if !ok {
		if t.ids == nil {
			t.ids = map[string]uint32{}
		}
		id = uint32(len(t.ids))
		t.ids[string(key)] = id
		t.bytes += int64(len(key))
	}
	return id
}

// entrySize is the mean number of bytes that a key takes.
func (t *keyTable) entrySize() int64 { return 48 + t.bytes/int64(max(len(t.ids), 1)) }

// hashTable lists, for each key, the rows that have it in ascending order.
type hashTable struct {
	keys  keyTable
	rows  []uint64
	first []int32 // by key, a position in rows
	next  []int32 // by position, the next with the same key, or -1
}

func (r *run) hashTable(step *plan.Step) (*hashTable, error) {
	return shared(r, step, func() (*hashTable, error) {
		const task = "join on a property"
		rows, err := r.rows(step.Set)
		if err == nil {
			err = r.reserve(task, len(rows), 4)
		}
		if err != nil {
			return nil, err
		}
		cells, err := r.loner().compiler(nil).values(step.Prop)
		if err != nil {
			return nil, err
		}
		t := &hashTable{rows: rows, next: make([]int32, len(rows))}
		held := r.lease(task)
		var key []byte
		b := r.newBatch()
		for end := len(rows); end > 0; end -= r.batchRows {
			begin := max(end-r.batchRows, 0)
			b.n, b.cols[step.Var.Index] = end-begin, rows[begin:end]
			keys, err := cells.eval(&b, everyRow[:b.n])
			if err != nil {
				return nil, err
			}
			for at := end - 1; at >= begin; at-- {
				key = keys.AppendKey(key[:0], at-begin)
				t.prepend(key, at)
			}
			if err := cmp.Or(r.ctx.Err(), held.resize(len(t.first), t.keys.entrySize()+4)); err != nil {
				return nil, err
			}
		}
		return t, nil
	})
}

// ends binds the nodes that an edge's src and dst columns name.
type ends struct {
	link
	sides [2]struct {
		names *cells
		ids   *table.Column
		nodes []uint64
	}
	rows []int32
}

func (s link) ends() (_ operator, err error) {
	x := &ends{link: s}
	arm := s.step.Arms[0]
	for i, v := range []*ir.Var{arm.Src, arm.Dst} {
		side := &x.sides[i]
		if side.names, err = s.cells(arm.Edge, arm.Edge.Columns[catalog.SrcColumn+i]); err != nil {
			return nil, err
		}
		if side.ids, err = s.Table(v.Entity).Column("id"); err != nil {
			return nil, err
		}
	}
	return x, nil
}

func (x *ends) push(in *batch) error {
	arm := x.step.Arms[0]
	var names [2]*vec.Vec
	src, dst := &x.sides[0], &x.sides[1]
	for i := range x.sides {
		var err error
		if names[i], err = x.sides[i].names.fetch(in.cols[arm.Var.Index][:in.n]); err != nil {
			return err
		}
	}
	x.rows, src.nodes, dst.nodes = x.rows[:0], src.nodes[:0], dst.nodes[:0]
	for row := range in.n {
		n := len(x.rows)
		for i := range x.sides {
			var err error
			side := &x.sides[i]
			if side.nodes, err = side.ids.Lookup(x.ctx, names[i].Strings[row], side.nodes[:n]); err != nil {
				return err
			}
		}
		if len(src.nodes) > n && len(dst.nodes) > n && (arm.Src != arm.Dst || src.nodes[n] == dst.nodes[n]) {
			x.rows = append(x.rows, int32(row))
		}
	}
	if len(x.rows) == 0 {
		return nil
	}
	x.out.take(in, x.carry, x.rows)
	x.out.cols[arm.Src.Index], x.out.cols[arm.Dst.Index] = src.nodes[:x.out.n], dst.nodes[:x.out.n]
	return x.next.push(&x.out)
}

// prepend puts a position at the head of the chain of its key.
func (t *hashTable) prepend(key []byte, at int) {
	id := t.keys.number(key)
	if int(id) == len(t.first) {
		t.first = append(t.first, -1)
	}
	t.next[at], t.first[id] = t.first[id], int32(at)
}
