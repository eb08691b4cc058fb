package algo

import (
	"strings"
	"sync"
	"sync/atomic"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// scanIDs calls visit, on all cores, with the numbers and the IDs of some nodes,
// until it has given them all. The IDs share memory with decoded columns.
func (g *graph) scanIDs(visit func(nodes *rows, rows []uint64, ids *array.String, at []int32)) error {
	for i, t := range g.tables {
		err := scan(g.work, t, t.Entity().Columns[catalog.IDColumn].Name, func(values arrow.Array, rows []uint64, at []int32) error {
			visit(g.nodes[i], rows, values.(*array.String), at)
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// label numbers a result's groups from 0 and finds the least ID in each.
func (g *graph) label(r *Result) error {
	if err := g.need(4 * int64(g.n)); err != nil {
		return err
	}
	count := renumber(r.groups, make([]uint32, g.n))
	// The length of the IDs is known only once they are read, so it is added below.
	if err := g.need((16 + 1 + 8) * int64(count)); err != nil {
		return err
	}
	var (
		least, seen = make([]string, count), make([]bool, count)
		locks       [256]sync.Mutex // each guards the groups whose numbers end alike
		size        atomic.Int64
	)
	err := g.scanIDs(func(nodes *rows, rows []uint64, ids *array.String, at []int32) {
		var grown int
		// Neighbouring rows are often of one group, and then take its lock once.
		for i := 0; i < len(rows); {
			group, id := r.groups[nodes.number(rows[i])], ids.Value(int(at[i]))
			for i++; i < len(rows) && r.groups[nodes.number(rows[i])] == group; i++ {
				id = min(id, ids.Value(int(at[i])))
			}
			lock := &locks[group%uint32(len(locks))]
			lock.Lock()
			if !seen[group] || id < least[group] {
				grown += len(id) - len(least[group])
				least[group], seen[group] = strings.Clone(id), true
			}
			lock.Unlock()
		}
		size.Add(int64(grown))
	})
	if err != nil {
		return err
	}
	if err := g.need(2 * size.Load()); err != nil {
		return err
	}
	var labels strings.Builder
	labels.Grow(int(size.Load()))
	r.starts = make([]int, count+1)
	for group, id := range least {
		labels.WriteString(id)
		r.starts[group+1] = labels.Len()
	}
	r.labels = labels.String()
	return nil
}

// renumber numbers groups from 0 in order of appearance, and counts them. Each
// old number must be an index of scratch.
func renumber(groups, scratch []uint32) int {
	clear(scratch)
	var count uint32
	for v, group := range groups {
		if scratch[group] == 0 {
			count++
			scratch[group] = count
		}
		groups[v] = scratch[group] - 1
	}
	return int(count)
}
