package op

import (
	"cmp"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/index/topology"
)

func (s link) checker() operator {
	arm := s.step.Arms[0]
	from, to := arm.From().Index, s.step.Var.Index
	switch {
	case arm.Edge == nil:
		return s.walk()
	case arm.Var != nil:
		return &edgesBetween{fan: s.fan(), adjacency: s.adjacency(arm)}
	case arm.OneHop():
		return &filter{link: s, test: &adjacent{heldList: heldList{adjacency: s.adjacency(arm), from: from}, to: to}}
	}
	return &filter{link: s, test: &within{walker: s.walker(), from: from, to: to}}
}

// adjacent tests whether an edge joins two bound nodes.
type adjacent struct {
	heldList
	to int
}

func (t *adjacent) keep(b *batch, rows []int32) ([]int32, error) {
	if err := t.expect(len(rows)); err != nil {
		return nil, err
	}
	from, to := b.cols[t.from], b.cols[t.to]
	kept := rows[:0]
	for k, i := range rows {
		// A node's list is worth holding only for a run of rows at that node.
		const run = 16
		var found bool
		if t.valid && t.node == from[i] || k+run < len(rows) && from[rows[k+run]] == from[i] {
			_, found = slices.BinarySearch(t.moveTo(from[i]), uint32(to[i]))
		} else {
			t.valid, found = false, t.joins(uint32(from[i]), uint32(to[i]))
		}
		if found {
			kept = append(kept, i)
		}
	}
	return kept, t.err()
}

// edgesBetween binds each edge that joins two bound nodes.
type edgesBetween struct {
	fan
	adjacency adjacency
}

func (x *edgesBetween) push(in *batch) error {
	err := x.adjacency.expect(in.n)
	x.begin(in)
	from, to := in.cols[x.step.Arms[0].From().Index], in.cols[x.step.Var.Index]
	for i := 0; i < in.n && err == nil; i++ {
		w := topology.Only(uint32(to[i]))
		nodes, edges := x.adjacency.edgesIn(uint32(from[i]), &w)
		err = give(&x.fan, i, nodes, edges)
	}
	if err = cmp.Or(err, x.adjacency.err()); err != nil {
		return err
	}
	return x.end()
}
