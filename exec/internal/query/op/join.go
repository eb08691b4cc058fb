package op

import (
	"cmp"
	"slices"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
	"github.com/omnigraph-go/omnigraph/exec/internal/query/vec"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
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
	key       values
	positions []int32
	found     []uint64

	column *table.Column // of an IndexJoin
	hashed *hashTable    // of a HashJoin
	probe  vec.Vec
	bytes  []byte
}

func (s stage) join() (_ operator, err error) {
	x := &join{fan: s.fan(), probe: vec.Vec{Kind: s.step.Prop.Type().Kind}}
	if x.key, err = s.compiler(nil).values(s.step.Key); err != nil {
		return nil, err
	}
	x.column, err = s.Column(s.step.Prop)
	return x, err
}

func (x *join) push(in *batch) (err error) {
	if x.step.Kind == plan.HashJoin && x.hashed == nil {
		if x.hashed, err = x.hashTable(x.step); err != nil {
			return err
		}
	}
	x.positions = counting(x.positions, in.n)
	keys, err := x.key.eval(in, x.positions)
	x.begin(in)
	for i := 0; i < in.n && err == nil; i++ {
		if keys.IsNull(i) || x.settled(in, i) {
			continue
		}
		if x.hashed != nil {
			x.findHashed(keys, i)
		} else if x.found, err = x.column.Lookup(x.ctx, keys.Value(i), x.found[:0]); err != nil {
			break
		} else {
			slices.Sort(x.found)
		}
		err = give(&x.fan, i, x.found, nil)
	}
	if err != nil {
		return err
	}
	return x.end()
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
		cells, err := r.property(step.Prop)
		if err != nil {
			return nil, err
		}
		t := &hashTable{rows: rows, next: make([]int32, len(rows))}
		held := r.lease(task)
		var key []byte
		for end := len(rows); end > 0; end -= r.batchRows {
			begin := max(end-r.batchRows, 0)
			keys, err := cells.fetch(rows[begin:end])
			if err != nil {
				return nil, err
			}
			for at := end - 1; at >= begin; at-- {
				key = keys.AppendKey(key[:0], at-begin)
				id := t.keys.number(key)
				if int(id) == len(t.first) {
					t.first = append(t.first, -1)
				}
				t.next[at], t.first[id] = t.first[id], int32(at)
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
	stage
	sides [2]struct {
		names *property
		ids   *table.Column
		nodes []uint64
	}
	rows []int32
}

func (s stage) ends() (_ operator, err error) {
	x := &ends{stage: s}
	arm := s.step.Arms[0]
	for i, v := range []*ir.Var{arm.Src, arm.Dst} {
		side := &x.sides[i]
		if side.names, err = s.property(&ir.Prop{Var: arm.Var, Property: arm.Edge.Columns[catalog.SrcColumn+i]}); err != nil {
			return nil, err
		}
		if side.ids, err = s.Column(plan.IDOf(v)); err != nil {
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
