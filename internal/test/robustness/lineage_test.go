package robustness

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// noteState is a note's value, and the table versions that created and last wrote it.
type noteState struct {
	n                int
	created, updated uint64
}

type noteModel map[string]noteState

// change makes one random write to a note whose number has the given parity.
func (m noteModel) change(t *testing.T, g *omnigraph.Graph, random *rand.Rand, branch string, parity int) {
	key, n := fmt.Sprint("p", 2*random.IntN(1600)+parity), 1+random.IntN(1e9)
	old, exists := m[key]
	switch {
	case !exists:
		note(t, g, branch, insertNote, key, n)
	case random.IntN(8) == 0:
		note(t, g, branch, deleteNote, key, n)
		delete(m, key)
		return
	default:
		note(t, g, branch, updateNote, key, n)
	}
	version := snapshotOf(t, g, branch).Tables()[0].Version
	if !exists {
		old.created = version
	}
	m[key] = noteState{n, old.created, version}
}

func snapshotOf(t *testing.T, g *omnigraph.Graph, branch string) *omnigraph.Snapshot {
	s, err := g.Snapshot(t.Context(), omnigraph.At{Branch: branch})
	storetest.Must(t, err)
	return s
}

// checkLineage reads a table as an outside Lance reader does, and returns how many rows are rounded.
func (m noteModel) checkLineage(t *testing.T, store objstore.Store, table omnigraph.Table) (rounded int) {
	d, err := dataset.Open(t.Context(), store, table.Path, &dataset.OpenOptions{Branch: table.Branch, Version: table.Version})
	storetest.Must(t, err)
	if d.NumRows() != int64(len(m)) {
		t.Fatalf("version %d has %d rows, want %d", d.Version(), d.NumRows(), len(m))
	}
	horizon := max(d.Version(), 64) - 64
	for batch, err := range d.Scan(t.Context(), &dataset.ReadOptions{Columns: []string{"key", "n"}, WithLineage: true}) {
		storetest.Must(t, err)
		for i := range int(batch.NumRows()) {
			want := m[batch.Column(0).ValueStr(i)]
			got := noteState{0, batch.Column(2).(*array.Uint64).Value(i), batch.Column(3).(*array.Uint64).Value(i)}
			if batch.Column(1).IsValid(i) {
				got.n = int(batch.Column(1).(*array.Int64).Value(i))
			}
			if got.n != want.n || got.created < want.created || got.created > max(want.created, horizon) ||
				got.updated < want.updated || got.updated > max(want.updated, horizon) || got.created > got.updated {
				t.Fatalf("version %d has %s as %v, want %v", d.Version(), batch.Column(0).ValueStr(i), got, want)
			}
			if got != want {
				rounded++
			}
		}
	}
	return rounded
}

func checkDiff(t *testing.T, from, to *omnigraph.Snapshot, before, after noteModel) {
	t.Helper()
	var got, want []string
	for c, err := range to.Diff(t.Context(), from, nil) {
		storetest.Must(t, err)
		got = append(got, fmt.Sprint(c.ID, c.Before != nil, c.After != nil))
	}
	all := maps.Clone(before)
	maps.Copy(all, after)
	for key := range all {
		old, was := before[key]
		if now, is := after[key]; was != is || old.n != now.n {
			want = append(want, fmt.Sprint(key, was, is))
		}
	}
	slices.Sort(got)
	if slices.Sort(want); !slices.Equal(got, want) {
		t.Fatalf("from version %d to %d the diff is\n%v, want\n%v", from.Version(), to.Version(), got, want)
	}
}

// Both branches are written for long enough that their lineage is rounded and their tables are purged.
func TestDiffsAndMergesAreExactWhenLineageIsRounded(t *testing.T) {
	t.Parallel()
	const loaded = 3000
	random := rand.New(rand.NewPCG(3, 4))
	g, store := notes(t, notesSchema, loaded)
	ours := noteModel{}
	for i := range loaded {
		ours[fmt.Sprint("p", i)] = noteState{0, 2, 2}
	}
	for range 100 {
		ours.change(t, g, random, "", 1)
	}
	storetest.Must(t, createSide(t.Context(), g))
	theirs := maps.Clone(ours)
	var snapshots []*omnigraph.Snapshot
	var models []noteModel
	rounded := 0
	for i := range 800 {
		for parity, side := range []noteModel{ours, theirs} {
			branch := []string{"", "side"}[parity]
			if side.change(t, g, random, branch, parity); i%160 == 0 || i == 799 {
				s := snapshotOf(t, g, branch)
				snapshots, models = append(snapshots, s), append(models, maps.Clone(side))
				rounded += side.checkLineage(t, store, s.Tables()[0])
			}
		}
	}
	last := snapshots[len(snapshots)-1].Tables()[0]
	d, err := dataset.Open(t.Context(), store, last.Path, &dataset.OpenOptions{Branch: last.Branch})
	storetest.Must(t, err)
	if rounded == 0 || d.Fragments()[0].ID() == 0 {
		t.Fatalf("%d rows were rounded, and the oldest fragment is %d", rounded, d.Fragments()[0].ID())
	}
	for i := range snapshots {
		for _, j := range []int{0, max(i-2, 0), len(snapshots) - 1} {
			checkDiff(t, snapshots[j], snapshots[i], models[j], models[i])
		}
	}

	before := snapshotOf(t, g, "")
	storetest.Must(t, drop(g.Merge(t.Context(), "side", nil)))
	merged := maps.Clone(ours)
	for i := 1; i < 3200; i += 2 {
		key := fmt.Sprint("p", i)
		if delete(merged, key); theirs[key].created != 0 {
			merged[key] = theirs[key]
		}
	}
	checkDiff(t, before, snapshotOf(t, g, ""), ours, merged)
	checkDiff(t, snapshots[len(snapshots)-1], snapshotOf(t, g, ""), theirs, merged)
	storetest.Must(t, atRest(t.Context(), g, store))
}
