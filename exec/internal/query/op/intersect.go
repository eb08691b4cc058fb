package op

import (
	"cmp"
	"math"
	"slices"

	"github.com/omnigraph-go/omnigraph/exec/internal/query/plan"
)

func (s link) intersection() operator {
	x := &intersection{fan: s.fan()}
	for _, a := range s.step.Arms {
		x.arms = append(x.arms, &heldList{adjacency: s.adjacency(a), arm: a, from: a.From().Index})
	}
	return x
}

// gallopFrom is how many times as long as its partner a list must be for galloping to pay.
const gallopFrom = 24

// heldList is the neighbours of the last node that an arm was at.
type heldList struct {
	adjacency
	arm   plan.Arm
	from  int
	node  uint64
	list  []uint32
	valid bool
	moves int        // how often the current batch takes it to another node
	back  *adjacency // the arm from its far end, once that is needed
}

func (h *heldList) moveTo(node uint64) []uint32 {
	if !h.valid || h.node != node {
		h.node, h.list, h.valid = node, h.neighbors(uint32(node)), true
	}
	return h.list
}

// intersection binds the nodes that several arms all lead to, which closes
// cycles without making the paths that do not close. The arm that moves least in a batch
// goes first. While it stays
// at one node, its neighbours are marked in a bitset, against which the second
// arm's are tested with no branches.
type intersection struct {
	fan
	stepMask
	arms   []*heldList
	common []uint32

	marks  *bitset
	marked bool

	pairs []uint64 // see turn
}

func (x *intersection) push(in *batch) error {
	err := x.load(&x.link)
	for i := range x.arms {
		h := x.arms[i]
		err, h.moves = cmp.Or(err, h.expect(in.n)), 0
		for j, nodes := 1, in.cols[h.from][:in.n]; j < len(nodes); j++ {
			if nodes[j] != nodes[j-1] {
				h.moves++
			}
		}
	}
	slices.SortStableFunc(x.arms, func(a, b *heldList) int { return a.moves - b.moves })
	x.begin(in)
	x.marks, x.marked = x.borrow(x.step.Var), false
	first, second := in.cols[x.arms[0].from][:in.n], in.cols[x.arms[1].from][:in.n]
	approach(&x.arms[1].adjacency, second, false)
	for begin, end := 0, 0; begin < in.n && err == nil; begin = end {
		for end < in.n && first[end] == first[begin] {
			end++
		}
		if first[begin] != x.arms[0].node {
			x.unmark()
		}
		var turned bool
		turned, err = x.turn(first[begin], second[begin:end])
		for i := begin; i < end && err == nil; i++ {
			switch {
			case x.settled(in, i):
			case turned:
				err = x.rest(in, i, x.paired(second[i]))
			default:
				err = x.row(in, i)
			}
		}
	}
	if err == nil {
		x.unmark()
		scratch.Put(x.marks)
	}
	for i := range x.arms {
		if err = cmp.Or(err, x.arms[i].err()); x.arms[i].back != nil {
			err = cmp.Or(err, x.arms[i].back.err())
		}
	}
	if err != nil {
		return err
	}
	return x.end()
}

func (x *intersection) unmark() {
	if x.marked {
		x.marks.empty(x.arms[0].list)
		x.marked = false
	}
}

func (x *intersection) row(in *batch, i int) error {
	first, second := x.arms[0], x.arms[1]
	from := in.cols[first.from]
	held := first.moveTo(from[i])
	if len(held) == 0 {
		return nil
	}
	other := second.moveTo(in.cols[second.from][i])
	marking := len(other) < gallopFrom*len(held)
	if marking && !x.marked {
		if marking = len(held) < gallopFrom*len(other) || i+8 < in.n && from[i+8] == from[i]; marking {
			x.marked = true
			if err := x.marks.addAll(held); err != nil {
				return err
			}
		}
	}
	switch {
	case marking && x.mask == nil && len(x.arms) == 2:
		return x.giveThrough(x.marks, &x.fan, i, other)
	case marking:
		x.common = x.marks.members(x.common, other)
	default:
		x.common = intersect(x.common, held, other)
	}
	return x.rest(in, i, x.common)
}

// rest gives those of the nodes that the first two arms share which the others lead to as well.
func (x *intersection) rest(in *batch, i int, common []uint32) error {
	for j := 2; j < len(x.arms); j++ {
		common = intersect(common, common, x.arms[j].moveTo(in.cols[x.arms[j].from][i]))
	}
	return x.giveThrough(x.mask, &x.fan, i, common)
}

// turn is for rows whose first arm is at one node, and whose second is at others. If it is
// cheaper than reading the lists of those, it follows the second arm backwards from the one
// node's neighbours, and puts in x.pairs where it arrives and from where, in ascending order.
// So a person's posts are sorted into forums once, and no forum's posts are read.
func (x *intersection) turn(node uint64, others []uint64) (turned bool, err error) {
	const (
		costPair = 24 // in tests of one entry of a list
		maxPairs = 64 * maxBatch
	)
	second := x.arms[1]
	pairsEach := int(1 + second.graph.Len()/max(x.Len(x.step.Var), 1))
	if len(others) < 4*pairsEach && x.Tiny%2 == 0 || second.arm.Undirected {
		return false, nil
	}
	held := x.arms[0].moveTo(node)
	expected := len(held) * pairsEach
	if len(held) == 0 || expected > maxPairs {
		return false, nil
	}
	direct := 0
	if x.Tiny%2 == 1 {
		direct = math.MaxInt
	}
	for i := 0; i < len(others) && direct <= costPair*expected; i++ {
		direct += min(second.cursor.Entries(uint32(others[i])), gallopFrom*len(held))
	}
	if direct <= costPair*expected {
		return false, nil
	}
	if second.back == nil {
		second.back = new(x.oneWay(second.arm.Edge, reverse(second.direction)))
	}
	if err := second.back.expect(len(held)); err != nil {
		return false, err
	}
	approach(second.back, held, false)
	x.pairs = x.pairs[:0]
	for _, near := range held {
		ends := second.back.neighbors(near)
		if len(x.pairs)+len(ends) > 4*expected {
			return false, nil // these nodes have far more edges than most
		}
		for _, far := range ends {
			x.pairs = append(x.pairs, uint64(far)<<32|uint64(near))
		}
	}
	slices.Sort(x.pairs)
	return true, nil
}

// paired returns the nodes that turn found to lead to one.
func (x *intersection) paired(node uint64) []uint32 {
	x.common = x.common[:0]
	at, _ := slices.BinarySearch(x.pairs, node<<32)
	for ; at < len(x.pairs) && x.pairs[at]>>32 == node; at++ {
		x.common = append(x.common, uint32(x.pairs[at]))
	}
	return x.common
}
