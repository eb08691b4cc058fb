package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/bench/internal/harness"
	"github.com/omnigraph-go/omnigraph/internal/test/arrowgen"
	"github.com/omnigraph-go/omnigraph/lanceformat"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// checksumCost reads one file twice over: as it was written, and with the mark of
// its checksums overwritten, so that the same code reads the same bytes unchecked.
func checksumCost(ctx context.Context, r *harness.Run, name string, rows []arrow.RecordBatch) error {
	readers, closeAll, err := openBoth(ctx, objstore.NewLocal(r.Dir), rows)
	if err != nil {
		return err
	}
	defer closeAll()
	n := uint64(arrowgen.CountRows(rows))
	take := func(size int) func(*lanceformat.Reader) func() error {
		return func(reader *lanceformat.Reader) func() error {
			random, picks := rand.New(rand.NewPCG(1, 2)), make([]uint64, size)
			return func() error {
				for i := range picks {
					picks[i] = random.Uint64N(n)
				}
				_, err := reader.Take(ctx, nil, picks)
				return err
			}
		}
	}
	scan := func(reader *lanceformat.Reader) func() error {
		return func() error {
			for _, err := range reader.Scan(ctx, nil) {
				if err != nil {
					return err
				}
			}
			return nil
		}
	}
	for _, c := range []struct {
		what   string
		times  int
		work   func(*lanceformat.Reader) func() error
		target float64
	}{
		{"full scan", 31, scan, 1 / 1.1},
		{"take 1 row", 5001, take(1), 1 / 1.2},
		{fmt.Sprintf("take %d rows", takeRows), 301, take(takeRows), 1 / 1.2},
	} {
		times, err := harness.Alternate(c.times, c.work(readers[0]), c.work(readers[1]))
		if err != nil {
			return err
		}
		r.Report(harness.Row{
			Case: fmt.Sprintf("checksums, %s, %d rows: %s", name, n, c.what), Unit: "ms", Ours: harness.Millis(times[0]),
			PeerName: "ours, unchecked", Peer: harness.Millis(times[1]), Target: c.target,
		})
	}
	return nil
}

func openBoth(ctx context.Context, store objstore.Store, rows []arrow.RecordBatch) (readers [2]*lanceformat.Reader, closeAll func(), err error) {
	var file bytes.Buffer
	w, err := lanceformat.NewWriter(&file, rows[0].Schema(), nil)
	for i := 0; i < len(rows) && err == nil; i++ {
		err = w.Write(rows[i])
	}
	if err == nil {
		err = w.Close()
	}
	var objects []objstore.Object
	closeAll = func() {
		for _, object := range objects {
			_ = object.Close()
		}
	}
	var samples [2]arrow.RecordBatch
	for i, key := range []string{"checked.lance", "unchecked.lance"} {
		if err == nil {
			err = store.Put(ctx, key, file.Bytes())
		}
		var object objstore.Object
		if err == nil {
			object, err = store.Open(ctx, key, -1)
		}
		if err == nil {
			objects = append(objects, object)
			readers[i], err = lanceformat.Open(ctx, object)
		}
		if err == nil {
			samples[i], err = readers[i].Take(ctx, nil, []uint64{0, readers[i].NumRows() / 2})
		}
		if at := bytes.LastIndex(file.Bytes(), []byte("OGCS")); i == 0 && at >= 0 {
			file.Bytes()[at] = 0
		}
	}
	if err == nil && (!readers[0].Checksummed() || readers[1].Checksummed() || !array.RecordEqual(samples[0], samples[1])) {
		err = errors.New("the two files differ in more, or less, than their checksums")
	}
	if err != nil {
		closeAll()
	}
	return readers, closeAll, err
}
