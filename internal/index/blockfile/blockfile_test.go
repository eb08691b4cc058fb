package blockfile

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

var must = storetest.Must

func open(t *testing.T, store objstore.Store, data []byte, c *cache.Cache) *File {
	must(t, store.Put(t.Context(), "index", data, objstore.NoSync))
	f, err := Open(t.Context(), store, "index", int64(len(data)), c)
	must(t, err)
	return f
}

func remote() *storetest.Counter { return storetest.Count(objstore.NewMemory(), 0) }

func TestEveryKindOfFileGivesTheSameBytes(t *testing.T) {
	for _, size := range []int64{0, 100, blockSize, 5*blockSize + 17} {
		data := storetest.Noise(int(size))
		for name, f := range map[string]*File{
			"bytes":       FromBytes(data),
			"local":       open(t, objstore.NewLocal(t.TempDir()), data, nil),
			"memory":      open(t, objstore.NewMemory(), data, nil),
			"no cache":    open(t, remote(), data, nil),
			"small cache": open(t, remote(), data, cache.New(3*blockSize)),
			"large cache": open(t, remote(), data, cache.New(1<<30)),
		} {
			random := rand.New(rand.NewPCG(1, 2))
			position := func() int64 { // on or beside a block's edge, half of the time
				if random.IntN(2) == 0 {
					return random.Int64N(size + 1)
				}
				return min(max(random.Int64N(7)*blockSize+random.Int64N(3)-1, 0), size)
			}
			for range 100 {
				a, b := position(), position()
				lo, hi := min(a, b), max(a, b)
				got, err := f.Bytes(t.Context(), lo, hi-lo)
				if err != nil || !bytes.Equal(got, data[lo:hi]) || cap(got) != len(got) {
					t.Fatalf("%s of %d bytes: range %d to %d is wrong: %v", name, size, lo, hi, err)
				}
			}
			for _, r := range []Range{{-1, 1}, {0, -1}, {0, size + 1}, {size + 1, 0}, {1, math.MaxInt64}} {
				_, err := f.Bytes(t.Context(), r.Off, r.Len)
				if !errors.Is(err, io.ErrUnexpectedEOF) || !strings.Contains(err.Error(), f.Name()) || f.Prefetch(t.Context(), []Range{r}) == nil {
					t.Errorf("%s of %d bytes: range %v gave %v", name, size, r, err)
				}
			}
			runtime.KeepAlive(f)
		}
	}
}

func TestRemoteReadsFetchOnlyMissingBlocks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, store := t.Context(), storetest.Count(objstore.NewMemory(), time.Millisecond)
		f := open(t, store, make([]byte, 20*blockSize), cache.New(1<<30))
		store.Take()
		costs := func(requests int, blocks int64) {
			t.Helper()
			if c := store.Take(); c.Requests != requests || c.RoundTrips > 1 || c.BytesRead != blocks*blockSize {
				t.Errorf("want %d blocks in %d parallel requests, got %v", blocks, requests, c)
			}
		}
		read := func(off, n int64) {
			_, err := f.Bytes(ctx, off, n)
			must(t, err)
		}
		read(2*blockSize+5, 10)
		read(2*blockSize+500, 10)
		costs(1, 1)
		read(5, 4*blockSize)
		costs(2, 4)
		must(t, f.Prefetch(ctx, []Range{{15 * blockSize, 1}, {9 * blockSize, 2}, {9*blockSize - 1, 2}, {0, 9}, {19 * blockSize, 0}}))
		costs(2, 3)
		read(8*blockSize, 2*blockSize)
		costs(0, 0)
	})
}

func TestAFailedReadIsNotCached(t *testing.T) {
	data, failing := storetest.Noise(2*blockSize), false
	f := open(t, storetest.Wrap(objstore.NewMemory(), storetest.Hooks{Before: func(context.Context, storetest.Op) error {
		if failing {
			return storetest.ErrInjected
		}
		return nil
	}}), data, cache.New(1<<30))
	for _, n := range []int64{10, blockSize + 10} {
		failing = true
		if _, err := f.Bytes(t.Context(), 0, n); !errors.Is(err, storetest.ErrInjected) {
			t.Errorf("reading %d bytes gave %v", n, err)
		}
		failing = false
		if got, err := f.Bytes(t.Context(), 0, n); err != nil || !bytes.Equal(got, data[:n]) {
			t.Errorf("reading %d bytes again went wrong: %v", n, err)
		}
	}
}

func TestATruncatedFileIsRefused(t *testing.T) {
	store := objstore.NewLocal(t.TempDir())
	must(t, store.Put(t.Context(), "index", make([]byte, blockSize)))
	if _, err := Open(t.Context(), store, "index", 2*blockSize, nil); err == nil || !strings.Contains(err.Error(), "index has 65536 bytes") {
		t.Errorf("got %v", err)
	}
}

func TestAMappingOutlivesItsNameButNotItsFile(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("needs /proc/self/maps")
	}
	store, data := objstore.NewLocal(t.TempDir()), storetest.Noise(blockSize)
	mapped := func() bool {
		maps, err := os.ReadFile("/proc/self/maps")
		must(t, err)
		return bytes.Contains(maps, []byte(store.URI()))
	}
	f := open(t, store, data, nil)
	must(t, store.Delete(t.Context(), "index"))
	runtime.GC()
	if !mapped() || !bytes.Equal(f.Mapped(), data) {
		t.Fatal("the file is not mapped")
	}
	runtime.KeepAlive(f)
	for tries := 0; mapped(); tries++ {
		if tries == 1000 {
			t.Fatal("the mapping was never released")
		}
		runtime.GC()
		time.Sleep(10 * time.Millisecond)
	}
}
