// Command algorithms measures PageRank, components and communities beside igraph,
// on all the edges of the social network.
//
// Each of our runs opens a new handle, so it finds no result in a cache, and it
// pays for opening the tables and their edge indexes. Its query reads the value of
// every node. igraph has the graph in memory before its clock starts.
package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/bench/internal/harness"
	"github.com/omnigraph-go/omnigraph/bench/internal/social"
)

func main() { harness.Main("algorithms", suite) }

type algorithm struct {
	name   string // peer.py knows it by this
	call   string
	target float64
	// compare checks our value for each node, by its key, against igraph's.
	compare func(n *network, ours []any, theirs []float64) (note string, err error)
}

var algorithms = []algorithm{
	{"PageRank", "pagerank($n, *)", 1, sameScores},
	{"PageRank, undirected", "pagerank($n, <*>)", 1, sameScores},
	{"components", "component($n, *)", 1, sameGroups},
	{"strong components", "strong_component($n, *)", 1, sameGroups},
	{"communities", "community($n, *)", 0, asModular},
}

type network struct {
	*social.Network
	nodes int
	dir   string
}

func (n *network) store() string { return filepath.Join(n.dir, "graph") }

func suite(ctx context.Context, r *harness.Run) error {
	n := &network{nodes: harness.Pick(r, social.Quick, social.Full, social.Large), dir: r.Dir}
	n.Network = social.Generate(n.nodes)
	files := filepath.Join(r.Dir, "files")
	if err := errors.Join(n.Write(files), n.writeEnds()); err != nil {
		return err
	}
	if err := social.Load(ctx, files, n.store()); err != nil {
		return err
	}
	runs := harness.Pick(r, 5, 5, 1)
	wanted := slices.DeleteFunc(algorithms, func(a algorithm) bool { return !r.Wants(a.name) })
	args := []string{r.Dir, strconv.Itoa(n.nodes), strconv.Itoa(runs)}
	for _, a := range wanted {
		args = append(args, a.name)
	}
	var peerMillis map[string]float64
	if _, err := harness.Python(ctx, &peerMillis, "algorithms/peer.py", args...); err != nil {
		return err
	}
	for _, a := range wanted {
		row, err := n.measure(ctx, a, runs)
		if err != nil {
			return fmt.Errorf("%s: %w", a.name, err)
		}
		row.PeerName, row.Peer = "igraph", peerMillis[a.name]
		r.Report(row)
	}
	return nil
}

// writeEnds gives igraph the two ends of every edge.
func (n *network) writeEnds() error {
	var ends []byte
	for _, edges := range n.EdgeTypes() {
		for i, from := range edges.From {
			ends = binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(ends, uint32(from)), uint32(edges.To[i]))
		}
	}
	return os.WriteFile(filepath.Join(n.dir, "ends"), ends, 0o644)
}

// query reads some columns of the nodes of every type.
func (n *network) query(ctx context.Context, db *omnigraph.Graph, columns string, visit func(row []any)) error {
	var parts []string
	for _, nodes := range n.NodeTypes() {
		parts = append(parts, fmt.Sprintf("match { $n: %s } return { %s }", nodes.Name, columns))
	}
	source := "query q() { " + strings.Join(parts, " union all ") + " }"
	rows, err := db.Query(ctx, omnigraph.At{}, omnigraph.Query{Source: source}, &omnigraph.QueryOptions{MemoryLimit: -1})
	if err != nil {
		return err
	}
	for row, err := range rows.Values() {
		if err != nil {
			return err
		}
		visit(row)
	}
	return nil
}

func (n *network) measure(ctx context.Context, a algorithm, runs int) (row harness.Row, err error) {
	var db *omnigraph.Graph
	read := func() error { return n.query(ctx, db, "max("+a.call+") as most", func([]any) {}) }
	times := make([]time.Duration, runs)
	for i := range times {
		runtime.GC()
		start := time.Now()
		if db, err = omnigraph.Open(ctx, n.store(), nil); err != nil {
			return row, err
		}
		if err := read(); err != nil {
			return row, err
		}
		times[i] = time.Since(start)
	}
	slices.Sort(times)
	cached, err := harness.Median(3, read)
	if err != nil {
		return row, err
	}

	ours, theirs := make([]any, n.nodes), make([]float64, n.nodes)
	if err := n.query(ctx, db, "$n.num, "+a.call, func(row []any) { ours[row[0].(int64)] = row[1] }); err != nil {
		return row, err
	}
	if i := slices.Index(ours, nil); i >= 0 {
		return row, fmt.Errorf("we have no value for node %d", i)
	}
	answer, err := os.ReadFile(filepath.Join(n.dir, a.name))
	if err != nil {
		return row, err
	}
	if _, err := binary.Decode(answer, binary.LittleEndian, theirs); err != nil {
		return row, err
	}
	note, err := a.compare(n, ours, theirs)
	note = fmt.Sprintf("%.3g ms when cached; %s", harness.Millis(cached), note)
	return harness.Row{Case: a.name, Unit: "ms", Ours: harness.Millis(times[runs/2]), Target: a.target, Note: note}, err
}

func sameScores(_ *network, ours []any, theirs []float64) (string, error) {
	var apart float64
	for i, score := range theirs {
		apart += math.Abs(ours[i].(float64) - score)
	}
	note := fmt.Sprintf("the scores differ by %.1g in all", apart)
	if !(apart < 1e-8) {
		return "", errors.New(note)
	}
	return note, nil
}

func sameGroups(_ *network, ours []any, theirs []float64) (string, error) {
	least := make([]string, len(theirs))
	var groups int
	for i, group := range theirs {
		if id := strconv.Itoa(i); least[int(group)] == "" {
			least[int(group)], groups = id, groups+1
		} else {
			least[int(group)] = min(least[int(group)], id)
		}
	}
	for i, group := range theirs {
		if ours[i] != least[int(group)] {
			return "", fmt.Errorf("we put node %d with %v, and igraph puts it with %s", i, ours[i], least[int(group)])
		}
	}
	return fmt.Sprint(groups, " in all"), nil
}

// asModular compares qualities, since no two programs find the same communities.
func asModular(n *network, ours []any, theirs []float64) (string, error) {
	a, b := modularity(n, ours), modularity(n, theirs)
	note := fmt.Sprintf("modularity %.4f beside %.4f", a, b)
	if a < 0.97*b {
		return "", errors.New(note)
	}
	return note, nil
}

func modularity[T comparable](n *network, groups []T) float64 {
	var total, inside float64
	volumes := map[T]float64{}
	for _, edges := range n.EdgeTypes() {
		for i, from := range edges.From {
			a, b := groups[from], groups[edges.To[i]]
			total++
			volumes[a]++
			if volumes[b]++; a == b {
				inside++
			}
		}
	}
	score := inside / total
	for _, volume := range volumes {
		score -= volume * volume / (4 * total * total)
	}
	return score
}
