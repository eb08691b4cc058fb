package querytest

import (
	"math"
	"slices"
)

// algorithm returns the result of a graph algorithm for each node of its graph.
func (v *evaluator) algorithm(e *expr) map[*row]any {
	if v.computed[e] != nil {
		return v.computed[e]
	}
	var nodes []*row
	for _, a := range e.edges.arms {
		nodes = include(nodes, slices.Concat(a.edge.from.rows, a.edge.to.rows)...)
	}
	if e.op == "pagerank" {
		v.computed[e] = v.pagerank(e, nodes)
		return v.computed[e]
	}
	s := step{arms: each(e.edges.arms, func(a arm) arm { return arm{a.edge, true, a.backwards || e.op == "component"} })}
	t := &traversal{steps: []step{s}, most: unbounded}
	v.computed[e] = map[*row]any{}
	for _, n := range nodes {
		mutual := where(v.reach(t, n), func(m *row) bool { return slices.Contains(v.reach(t, m), n) })
		v.computed[e][n] = slices.Min(each(mutual, func(m *row) string { return m.id }))
	}
	return v.computed[e]
}

// pagerank iterates until nothing moves. A node with no weight on its way out
// hands its rank to the nodes where a walk starts.
func (v *evaluator) pagerank(e *expr, nodes []*row) map[*row]any {
	starts := nodes
	if len(e.args) > 1 {
		ids, _ := v.eval(e.args[1]).([]any)
		starts = where(nodes, func(n *row) bool { return slices.Contains(ids, any(n.id)) })
		if len(starts) != len(ids) || starts == nil {
			v.mayFail, v.vague = true, true // the manual does not say what an unknown ID does
		}
	}
	weight := func(m move) float64 {
		if e.name == "" {
			return 1
		}
		return floatOf(m.edge.cells[e.name])
	}
	rank, moves, total := map[*row]float64{}, map[*row][]move{}, map[*row]float64{}
	for _, n := range nodes {
		rank[n], moves[n] = 1/float64(len(nodes)), v.moves(e.edges, n)
		for _, m := range moves[n] {
			total[n] += weight(m)
		}
	}
	for moved := 1.0; moved > 1e-10; {
		next, restart := map[*row]float64{}, 0.15
		for _, n := range nodes {
			if total[n] == 0 {
				restart += 0.85 * rank[n]
				continue
			}
			for _, m := range moves[n] {
				next[m.to] += 0.85 * rank[n] * weight(m) / total[n]
			}
		}
		for _, n := range starts {
			next[n] += restart / float64(len(starts))
		}
		moved = 0
		for _, n := range nodes {
			moved += math.Abs(next[n] - rank[n])
		}
		rank = next
	}
	result := map[*row]any{}
	for _, n := range nodes {
		result[n] = rank[n]
	}
	return result
}
