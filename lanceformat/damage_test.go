package lanceformat_test

import (
	"context"
	"errors"
	"io"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph/internal/test/arrowgen"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/lanceformat"
	"github.com/omnigraph-go/omnigraph/objstore"
)

func wantError(t *testing.T, err, kind error, words ...string) {
	t.Helper()
	if err == nil || kind != nil && !errors.Is(err, kind) {
		t.Fatalf("got %v, want %v", err, kind)
	}
	for _, word := range words {
		if !strings.Contains(err.Error(), word) {
			t.Fatalf("%q lacks %q", err, word)
		}
	}
}

func TestOtherVersionsAreRefusedByName(t *testing.T) {
	for name, version := range map[string][]byte{"legacy Lance format 0.1": {0, 0, 2, 0}, "format 2.3": {2, 0, 3, 0}, "format 3.0": {3, 0, 0, 0}} {
		file := pylanceFile("wide", 2)
		copy(file[len(file)-8:], version)
		_, err := lanceformat.OpenBytes("old.lance", file)
		wantError(t, err, errors.ErrUnsupported, "old.lance", name)
	}
}

func TestCutFilesAreCorrupt(t *testing.T) {
	file := pylanceFile("types", 2)
	for n := 0; n < len(file); n += 1 + n/50 {
		_, err := lanceformat.Open(t.Context(), remote(t, file[:n]))
		wantError(t, err, lanceformat.ErrCorrupt, "file.lance")
		_, err = lanceformat.OpenBytes("headless.lance", file[len(file)-n:])
		wantError(t, err, lanceformat.ErrCorrupt, "headless.lance")
	}
}

func readAll(ctx context.Context, file []byte) error {
	r, err := lanceformat.OpenBytes("damaged.lance", file)
	if err != nil {
		return err
	}
	if _, err := r.Columns(); err != nil {
		return err
	}
	if r.NumRows() > 12 {
		if _, err := r.Take(ctx, nil, []uint64{r.NumRows() - 1, 2, 11, 2}); err != nil {
			return err
		}
	}
	for _, err := range r.Scan(ctx, nil) {
		if err != nil {
			return err
		}
	}
	return nil
}

func allocated(f func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

func TestDamageIsAnErrorOrOtherValues(t *testing.T) {
	tries := storetest.Rounds(100, 5000)
	g, refused, total := arrowgen.New(7), 0, 0
	for minor := range 3 {
		for _, sample := range arrowgen.Samples(minor) {
			files := [][]byte{pylanceFile(sample.Name, minor)}
			if minor == 2 {
				files = append(files, write(t, nil, sample.Batch))
			}
			for i := range tries * len(files) {
				file := slices.Clone(files[i%len(files)])
				// Headers and metadata lie at the starts of buffers and at the end.
				at := []int{g.IntN(len(file)), g.IntN(len(file))&^63 + g.IntN(16), len(file) - 1 - g.IntN(6000)}[i%3]
				for j := range 1 + g.IntN(4) {
					file[min(at+j, len(file)-1)] = []byte{0, 1, 0x7F, 0xFF, byte(g.Uint32())}[g.IntN(5)]
				}
				var err error
				if n := allocated(func() { err = readAll(t.Context(), file) }); n > 32<<20 {
					t.Errorf("%s 2.%d, damaged at %d: allocated %d bytes", sample.Name, minor, at, n)
				}
				if total++; err != nil {
					refused++
					wantError(t, err, nil, "damaged.lance")
				}
			}
		}
	}
	if refused < total/10 {
		t.Errorf("only %d of %d damaged files were refused", refused, total)
	}
}

// failing is an object whose reads fail below an offset.
type failing struct {
	objstore.Object
	below int64
}

func (f failing) ReadAt(ctx context.Context, p []byte, off int64) error {
	if off < f.below {
		return io.ErrClosedPipe
	}
	return f.Object.ReadAt(ctx, p, off)
}

func TestAFailedStoreIsNotDamage(t *testing.T) {
	rows := numbers(200_000)
	object := remote(t, write(t, nil, rows))
	footer := must(lanceformat.ReadFooter(t.Context(), object))
	_, err := lanceformat.NewReader(failing{object, object.Size()}, footer).Read(t.Context(), nil, 0, 5)
	wantError(t, err, io.ErrClosedPipe, "file.lance")
	if errors.Is(err, lanceformat.ErrCorrupt) {
		t.Errorf("%v is called damage", err)
	}
	// The footer must not remember the failure.
	same(t, batches{rows.NewSlice(0, 5)}, must(lanceformat.NewReader(object, footer).Read(t.Context(), nil, 0, 5)))
}
