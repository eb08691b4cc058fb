package main

import (
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/bench/internal/harness"
	"github.com/omnigraph-go/omnigraph/fragments"
	"github.com/omnigraph-go/omnigraph/internal/test/arrowgen"
	"github.com/omnigraph-go/omnigraph/objstore"
)

const (
	merges    = 5
	mergeRows = 1000
)

// filterCase is a scan of every column of the rows that pass.
type filterCase struct {
	name  string
	Where string `json:"where"`
}

// outcome is a median in milliseconds, and a sum that shows which rows there were.
type outcome struct {
	Millis float64 `json:"millis"`
	Sum    int64   `json:"sum"`
	// Unsynced is the time of a write of pylance's before its files are synced.
	Unsynced float64 `json:"unsynced"`
}

var indexedColumns = []string{"count", "number", "key"}

// compareFilters gives each side a dataset that it has written and indexed itself.
func compareFilters(ctx context.Context, r *harness.Run, rows []arrow.RecordBatch) error {
	dir, n := filepath.Join(r.Dir, "filters"), arrowgen.CountRows(rows)
	defer os.RemoveAll(dir)
	cases := []filterCase{
		{"50% pass", "count < 5000"},
		{"1% pass", "count < 100"},
		{"one row, by an integer", fmt.Sprint("number = ", n*2/3)},
		{"one row, by a string", fmt.Sprintf("key = '%s'", rows[len(rows)/3].Column(1).ValueStr(77))},
	}
	changes, err := mergeInputs(ctx, rows)
	if err == nil {
		err = saveInputs(dir, slices.Concat(rows, changes), nil)
	}
	if err != nil {
		return err
	}
	var ours []outcome
	for _, indexed := range []bool{false, true} {
		some, err := measureFilters(ctx, filepath.Join(dir, fmt.Sprint("ours-", indexed)), rows, changes, cases, indexed)
		if ours = append(ours, some...); err != nil {
			return err
		}
	}
	debug.FreeOSMemory()
	plan, err := json.Marshal(map[string]any{"rows": n, "cases": cases, "indexed": indexedColumns, "scans": scans, "mergeRows": mergeRows})
	if err != nil {
		return err
	}
	var theirs []outcome
	if _, err := harness.Python(ctx, &theirs, "lance/filters_peer.py", dir, string(plan)); err != nil {
		return err
	}
	for i, got := range ours {
		name, note := fmt.Sprintf("merge-insert of %d rows", mergeRows), "both synced to disk"
		if k := i % (len(cases) + 1); k < len(cases) {
			name, note = cases[k].name, "pylance's fastest settings"
		}
		if i > len(cases) {
			name += ", BTREE"
		}
		if got.Sum != theirs[i].Sum {
			return fmt.Errorf("%s: our rows add up to %d, and pylance's to %d", name, got.Sum, theirs[i].Sum)
		}
		row := harness.Row{Case: fmt.Sprintf("mixed, %d rows: %s", n, name), Unit: "ms", Ours: got.Millis, PeerName: "pylance", Peer: theirs[i].Millis, Target: 1.5, Note: note}
		r.Report(row)
		if theirs[i].Unsynced > 0 {
			row.Case, row.Peer, row.Target, row.Note = row.Case+", pylance not synced", theirs[i].Unsynced, 0, "as each does by default"
			r.Report(row)
		}
	}
	return nil
}

// mergeInputs returns a batch for each merge-insert. Half of its keys are stored, at random places, and half are new.
func mergeInputs(ctx context.Context, rows []arrow.RecordBatch) (changes []arrow.RecordBatch, _ error) {
	d, err := fragments.Create(ctx, objstore.NewMemory(), "", rows[0].Schema(), fragments.Rows(rows...), nil)
	if err != nil {
		return nil, err
	}
	order := rand.New(rand.NewPCG(7, 8)).Perm(int(d.NumRows()))
	for range merges {
		ids := make([]uint64, 2*mergeRows)
		for i := range ids {
			ids[i], order = uint64(order[0]), order[1:]
		}
		picked, err := d.Take(ctx, ids, nil)
		if err != nil {
			return nil, err
		}
		keys := array.NewStringBuilder(memory.DefaultAllocator)
		for i := range mergeRows {
			keys.Append(picked.Column(1).ValueStr(mergeRows+i) + strings.Repeat("+", i%2))
		}
		batch, err := picked.NewSlice(0, mergeRows).SetColumn(1, keys.NewArray())
		if changes = append(changes, batch); err != nil {
			return nil, err
		}
	}
	return changes, nil
}

// measureFilters returns an outcome for each case, and then that of the merge-inserts.
func measureFilters(ctx context.Context, dir string, rows, changes []arrow.RecordBatch, cases []filterCase, indexed bool) (outcomes []outcome, _ error) {
	store := objstore.NewLocal(dir)
	d, err := fragments.Create(ctx, store, "", rows[0].Schema(), fragments.Rows(rows...), nil)
	for i := 0; indexed && i < len(indexedColumns) && err == nil; i++ {
		d, err = d.CreateIndex(ctx, indexedColumns[i], fragments.BTreeIndex, nil)
	}
	if err == nil {
		d, err = fragments.Open(ctx, store, "", nil)
	}
	if err != nil {
		return nil, err
	}
	var sum int64
	scan := func(where fragments.Expr) error {
		sum = 0
		for batch, err := range d.Scan(ctx, &fragments.ReadOptions{Where: where}) {
			if err != nil {
				return err
			}
			for _, number := range batch.Column(0).(*array.Int64).Int64Values() {
				sum += number
			}
		}
		return nil
	}
	for _, c := range cases {
		median, err := harness.Median(scans, func() error { return scan(fragments.SQL(c.Where)) })
		if err != nil {
			return nil, err
		}
		outcomes = append(outcomes, outcome{Millis: harness.Millis(median), Sum: sum})
	}
	median, err := harness.Median(merges, func() (err error) {
		d, _, err = d.MergeInsert(ctx, []string{"key"}, fragments.Rows(changes[0]), nil)
		changes = changes[1:]
		return err
	})
	if err == nil {
		err = scan(fragments.Expr{})
	}
	return append(outcomes, outcome{Millis: harness.Millis(median), Sum: sum}), err
}
