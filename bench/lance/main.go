// Command lance measures package fragments beside pylance: writing a dataset,
// its size, a full scan and a take of 100 random rows, on mixed rows and on
// vectors. Each side also reads the other's dataset and must get the same rows.
// It also measures filtered scans, merge-inserts, and what checking checksums costs.
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"sync"
	"time"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/ipc"

	"github.com/omnigraph-go/omnigraph/bench/internal/harness"
	"github.com/omnigraph-go/omnigraph/fragments"
	"github.com/omnigraph-go/omnigraph/internal/test/arrowgen"
	"github.com/omnigraph-go/omnigraph/objstore"
)

const (
	writes   = 5
	scans    = 7
	takes    = 101
	takeRows = 100
)

// figures are one side's medians, in milliseconds, and its size in bytes.
type figures struct {
	Write         float64 `json:"write"`
	UnsyncedWrite float64 `json:"unsyncedWrite"`
	Scan          float64 `json:"scan"`
	Take          float64 `json:"take"`
	Size          float64 `json:"size"`
}

func main() {
	harness.Main("lance", func(ctx context.Context, r *harness.Run) error {
		for _, data := range []struct {
			name string
			rows func() []arrow.RecordBatch
		}{
			{"mixed", func() []arrow.RecordBatch { return mixedRows(harness.Pick(r, 200_000, 1_000_000, 10_000_000)) }},
			{"vectors", func() []arrow.RecordBatch { return vectorRows(harness.Pick(r, 20_000, 200_000, 1_000_000)) }},
		} {
			rows := sync.OnceValue(data.rows)
			if r.Wants(data.name) {
				if err := compare(ctx, r, data.name, rows()); err != nil {
					return err
				}
			}
			if r.Wants("checksums") {
				if err := checksumCost(ctx, r, data.name, rows()); err != nil {
					return err
				}
			}
		}
		if r.Wants("filters") {
			return compareFilters(ctx, r, mixedRows(harness.Pick(r, 200_000, 1_000_000, 10_000_000)))
		}
		return nil
	})
}

func compare(ctx context.Context, r *harness.Run, name string, rows []arrow.RecordBatch) error {
	dir, n := filepath.Join(r.Dir, name), arrowgen.CountRows(rows)
	defer os.RemoveAll(dir)
	picks := make([][]uint64, takes)
	random := rand.New(rand.NewPCG(1, 2))
	for i := range picks {
		for range takeRows {
			picks[i] = append(picks[i], random.Uint64N(uint64(n)))
		}
	}
	if err := saveInputs(dir, rows, picks); err != nil {
		return err
	}
	store, err := objstore.Open(ctx, dir)
	if err != nil {
		return err
	}
	ours, err := measure(ctx, store, dir, rows, picks)
	if err != nil {
		return err
	}
	debug.FreeOSMemory()
	var theirs figures
	if _, err := harness.Python(ctx, &theirs, "lance/peer.py", dir, fmt.Sprint(writes), fmt.Sprint(scans)); err != nil {
		return err
	}
	for _, dataset := range []string{"ours", "theirs"} {
		if err := check(ctx, store, dataset, rows, picks[0]); err != nil {
			return fmt.Errorf("%s, %s: %w", name, dataset, err)
		}
	}

	report := func(what, unit string, a, b, target float64, note string) {
		r.Report(harness.Row{Case: fmt.Sprintf("%s, %d rows: %s", name, n, what), Unit: unit, Ours: a, PeerName: "pylance", Peer: b, Target: target, Note: note})
	}
	report("write", "ms", ours.Write, theirs.Write, 1, "both synced to disk")
	report("write, pylance not synced", "ms", ours.Write, theirs.UnsyncedWrite, 0, "as each does by default")
	report("size", "MB", ours.Size/1e6, theirs.Size/1e6, 1/1.1, "")
	report("full scan", "ms", ours.Scan, theirs.Scan, 1, "pylance's faster of to_batches and to_table")
	report(fmt.Sprintf("take %d rows", takeRows), "ms", ours.Take, theirs.Take, 2, "")
	return nil
}

// saveInputs leaves the rows and the takes where the peer finds them.
func saveInputs(dir string, rows []arrow.RecordBatch, picks [][]uint64) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	file, err := os.Create(filepath.Join(dir, "rows.arrow"))
	if err != nil {
		return err
	}
	defer file.Close()
	w := ipc.NewWriter(file, ipc.WithSchema(rows[0].Schema()))
	for _, batch := range rows {
		if err := w.Write(batch); err != nil {
			return err
		}
	}
	if err := w.Close(); err != nil {
		return err
	}
	// Otherwise its pages would reach the disk during a timed write.
	if err := file.Sync(); err != nil {
		return err
	}
	list, err := json.Marshal(picks)
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(dir, "takes.json"), list, 0o644)
}

func measure(ctx context.Context, store objstore.Store, dir string, rows []arrow.RecordBatch, picks [][]uint64) (f figures, err error) {
	median := func(n int, do func(i int) error) float64 {
		var d time.Duration
		if i := -1; err == nil {
			d, err = harness.Median(n, func() error { i++; return do(i) })
		}
		return harness.Millis(d)
	}
	// As in the peer, each write follows the removal of the last, and so can reuse its pages of memory.
	times := make([]time.Duration, writes)
	for i := range times {
		if err := os.RemoveAll(filepath.Join(dir, "ours")); err != nil {
			return f, err
		}
		start := time.Now()
		if _, err := fragments.Create(ctx, store, "ours", rows[0].Schema(), fragments.Rows(rows...), nil); err != nil {
			return f, err
		}
		times[i] = time.Since(start)
	}
	slices.Sort(times)
	f.Write = harness.Millis(times[writes/2])
	if f.Size, err = folderSize(filepath.Join(dir, "ours")); err != nil {
		return f, err
	}
	d, err := fragments.Open(ctx, store, "ours", nil)
	f.Scan = median(scans, func(int) error {
		for _, err := range d.Scan(ctx, nil) {
			if err != nil {
				return err
			}
		}
		return nil
	})
	f.Take = median(len(picks), func(i int) error {
		_, err := d.Take(ctx, picks[i], nil)
		return err
	})
	return f, err
}

func folderSize(dir string) (size float64, err error) {
	err = filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		info, err := entry.Info()
		if err == nil {
			size += float64(info.Size())
		}
		return err
	})
	return size, err
}

// check compares our reading of a dataset with the rows that went into it.
// Row IDs are row numbers, as both sides write stable ones and delete nothing.
func check(ctx context.Context, store objstore.Store, dataset string, rows []arrow.RecordBatch, pick []uint64) error {
	d, err := fragments.Open(ctx, store, dataset, nil)
	if err != nil {
		return err
	}
	var scanned []arrow.RecordBatch
	for batch, err := range d.Scan(ctx, nil) {
		if err != nil {
			return err
		}
		scanned = append(scanned, batch)
	}
	if err := arrowgen.Diff(rows, scanned); err != nil {
		return err
	}
	taken, err := d.Take(ctx, pick, nil)
	if err != nil {
		return err
	}
	return arrowgen.Diff(arrowgen.Pick(rows, pick), []arrow.RecordBatch{taken})
}
